"""Single tests of short records, by every detector, source of critical values and channel count."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Final

import numpy as np
import pandas as pd

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.detection.critical import exact_null, fit_noise
from bci_attention.detection.default import find_response
from bci_attention.detection.detectors import DETECTORS, Detector
from bci_attention.detection.measurement import Measurement
from bci_attention.detection.measuring import measure
from bci_attention.detection.noise import Noise
from bci_attention.detection.power import NEIGHBOURS
from bci_attention.errors import InputError
from bci_attention.studies.detectors.examined import LEAST_WINDOWS, Examined, StudyPlan

EXACT: Final = "exact"
SOURCES: Final = {
    "independent": ("independent", None),
    "cholesky-time": ("cholesky-time", None),
    "cholesky-frequency": ("cholesky-frequency", None),
    "var-1": ("var", 1),
    "var-3": ("var", 3),
    "var-5": ("var", 5),
    "var-auto": ("var", None),
}
MOST_CHANNELS: Final = 32
_COUNTS: Final = (1, 2, 4, 6, 8, 12)
_CASES: Final = 16
"""How many tests of a recording there are with the stimulus, at most, and as many without."""
_SIMULATED_A_LEVEL: Final = 5
"""So many simulated records lie beyond a critical value. Any number gives an exact level."""
_MULTICHANNEL: Final = [one for one in DETECTORS.values() if not one.single_channel]
_exact_null: Final = lru_cache(maxsize=256)(exact_null)


def channel_counts(size: int) -> list[int]:
    """Return the numbers of channels to try."""
    return [*(count for count in _COUNTS if count < size), size]


def single_tests(one: Examined, plan: StudyPlan) -> pd.DataFrame:
    """Return a p-value for each case, detector, source and channel count."""
    rng = np.random.default_rng(plan.seed)
    frequencies_hz = (*one.frequencies_hz, *one.off_hz)
    rows = one.rows[:MOST_CHANNELS]
    read = partial(measure, one.recording, rows, one.events, frequencies_hz, one.window_s)
    tests: list[tuple[object, ...]] = []
    for wholes, test in (
        (read(covariance=True, tapered=True), partial(_tests, "windows", plan.alpha, rng)),
        (read(covariance=True), partial(_tests, "bins", plan.alpha, rng)),
        (read(tapered=True), _default_tests),
    ):
        for at, whole in enumerate(wholes):
            on = at < len(one.frequencies_hz)
            share = _CASES // len(one.frequencies_hz if on else one.off_hz)
            for number, record in enumerate(_records(whole, plan.windows, max(share, 1))):
                tests += ((f"{at}/{number}", on, *row) for row in test(record))
    table = pd.DataFrame(
        tests, columns=["case", "stimulus", "channels", "detector", "source", "p_value"]
    )
    if table["stimulus"].nunique() < 2:
        raise InputError("Too many of its windows are flat, lost or marked bad.")
    return table


def _records(whole: Measurement, size: int, most: int) -> Iterator[Measurement]:
    """Yield records that share no window, spread over the recording."""
    count = len(whole.values)
    if count >= LEAST_WINDOWS and whole.channels:
        size = min(size, count)
        for first in np.linspace(0, count - size, min(most, count // size)).astype(int):
            part = slice(first, first + size)
            yield replace(
                whole,
                values=whole.values[part],
                trials=whole.trials[part],
                times_s=whole.times_s[part],
            )


def _default_tests(record: Measurement) -> Iterator[tuple[int, str, str, float]]:
    for count in channel_counts(len(record.channels)):
        yield count, "default", EXACT, find_response(record.of_channels(list(range(count)))).p_value


def _tests(
    takes: str, alpha: float, rng: np.random.Generator, record: Measurement
) -> Iterator[tuple[int, str, str, float]]:
    values = {"windows": record.windows, "bins": record.bins(NEIGHBOURS)}
    simulated = round(_SIMULATED_A_LEVEL / alpha) - 1
    for count in channel_counts(len(record.channels)):
        first = {kind: one[:count] for kind, one in values.items()}
        able = [
            d
            for d in _MULTICHANNEL
            if d.takes == takes and first[takes].shape[1] >= d.least_size(count)
        ]
        found = {d: float(d.statistic(first[d.takes])) for d in able}
        for detector in (d for d in able if not d.assumes_independence):
            null = _exact_null(detector, count, first[detector.takes].shape[1])
            yield count, detector.name, EXACT, float(null.p_value(found[detector]))
        dependent = [d for d in able if d.assumes_independence]
        for source, noise in _noises(record, count):
            draw = noise.draw if takes == "windows" else noise.draw_bins
            drawn = draw(rng, simulated, first[takes].shape[1])
            for detector, p_value in _ranked(dependent, found, drawn):
                yield count, detector.name, source, p_value


def _noises(record: Measurement, count: int) -> Iterator[tuple[str, Noise]]:
    part = record.of_channels(list(range(count)))
    correlation: FloatArray | None = None
    if part.covariance is not None:
        sizes = np.sqrt(np.diag(part.covariance))
        correlation = part.covariance / np.outer(sizes, sizes)
    for name, (source, order) in SOURCES.items():
        if (order or 0) < len(part.values):
            yield name, fit_noise(source, part.windows, correlation=correlation, order=order)


def _ranked(
    detectors: Sequence[Detector], found: dict[Detector, float], drawn: ComplexArray
) -> Iterator[tuple[Detector, float]]:
    """Yield p-values among simulated records, which the detectors share to save drawing them."""
    for detector in detectors:
        null = detector.statistic(drawn)
        yield detector, (1 + np.count_nonzero(null >= found[detector])) / (1 + null.size)
