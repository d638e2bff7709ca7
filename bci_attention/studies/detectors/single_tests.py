"""Single tests of short records, by each detector, source of critical values and channel count.

A record is a run of windows at one frequency, and is tested once. Most multichannel detectors
assume independent channels, and give too many false positives on real EEG. Their p-values are
found by simulation, under each model of the noise that Ribeiro compares: independent channels, the
Cholesky factor of their correlation in time or at the tested frequency, or a vector autoregression.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Final, NamedTuple

import numpy as np
import pandas as pd

from bci_attention.arrays import FloatArray
from bci_attention.detection.critical_values import NoiseModel, exact_null, fit_noise
from bci_attention.detection.default import find_response
from bci_attention.detection.detectors import DETECTORS, NEIGHBOURS
from bci_attention.detection.measurement import Measurement, measure
from bci_attention.errors import InputError
from bci_attention.studies.detectors.inputs import (
    MAX_CHANNELS,
    MIN_RECORD_WINDOWS,
    StudyPlan,
    StudyRecording,
    channel_counts,
)

EXACT: Final = "exact"
"""The source of critical values for a detector that needs no model of the noise."""
_NOISE_MODELS: Final = {
    "independent": ("independent", None),
    "cholesky-time": ("cholesky-time", None),
    "cholesky-frequency": ("cholesky-frequency", None),
    "var-1": ("var", 1),
    "var-3": ("var", 3),
    "var-5": ("var", 5),
    "var-auto": ("var", None),
}
"""The other sources, each as a model of the noise and the order of its autoregression."""
_MAX_RECORDS: Final = 16
"""The records of a recording that the stimulus frequencies share, and likewise the controls."""
_SIMULATIONS_IN_TAIL: Final = 5
"""So many simulated records lie beyond a critical value. Any number gives an exact level."""
_MULTICHANNEL_DETECTORS: Final = [
    detector for detector in DETECTORS.values() if not detector.single_channel
]

_cached_exact_null: Final = lru_cache(maxsize=256)(exact_null)


class _Test(NamedTuple):
    """One test of a record, as columns of the table."""

    channels: int
    detector: str
    source: str
    p_value: float


def run_single_tests(recording: StudyRecording, plan: StudyPlan) -> pd.DataFrame:
    """Test records of a recording at its stimulus and control frequencies.

    Returns
    -------
    DataFrame
        A row for each test. ``case`` identifies the record, and ``stimulus`` says whether it is
        at a stimulus frequency. The other columns are ``channels`` (a count), ``detector``,
        ``source`` (of critical values) and ``p_value``.

    Raises
    ------
    InputError
        If there is no usable record at a stimulus frequency, or none at a control frequency.
    """
    rng = np.random.default_rng(plan.seed)
    read = partial(
        measure,
        recording.recording,
        recording.rows[:MAX_CHANNELS],
        recording.events,
        recording.tested_hz,
        recording.window_s,
        covariance=True,
    )
    published_rows, default_rows = [], []
    # Detectors of each window's coefficient take tapered windows, as the default detector does.
    # Detectors of the whole record's spectrum take untapered ones.
    for tapered, takes in ((True, "windows"), (False, "bins")):
        for case, stimulus, record in _records(recording, read(tapered=tapered), plan.windows):
            tests = _published_tests(record, takes, plan.alpha, rng)
            published_rows += [(case, stimulus, *test) for test in tests]
            if tapered:
                default_rows += [(case, stimulus, *test) for test in _default_tests(record)]
    table = pd.DataFrame(
        published_rows + default_rows, columns=["case", "stimulus", *_Test._fields]
    )
    if table["stimulus"].nunique() < 2:
        raise InputError("Too many of its windows are flat, lost or marked bad.")
    return table


def _records(
    recording: StudyRecording, measurements: Iterator[Measurement], n_windows: int
) -> Iterator[tuple[str, bool, Measurement]]:
    """Yield each record's name, whether it is at a stimulus frequency, and its coefficients."""
    n_stimuli, n_controls = len(recording.frequencies_hz), len(recording.control_hz)
    for index, measurement in enumerate(measurements):
        stimulus = index < n_stimuli
        max_records = max(_MAX_RECORDS // (n_stimuli if stimulus else n_controls), 1)
        for number, record in enumerate(_cut(measurement, n_windows, max_records)):
            yield f"{index}/{number}", stimulus, record


def _cut(whole: Measurement, n_windows: int, max_records: int) -> Iterator[Measurement]:
    """Yield records that share no window, spread evenly over the recording."""
    n_available = len(whole.values)
    if n_available < MIN_RECORD_WINDOWS or not whole.channels:
        return
    n_windows = min(n_windows, n_available)
    n_records = min(max_records, n_available // n_windows)
    for first in np.linspace(0, n_available - n_windows, n_records).astype(int):
        part = slice(first, first + n_windows)
        yield replace(
            whole, values=whole.values[part], trials=whole.trials[part], times_s=whole.times_s[part]
        )


def _default_tests(record: Measurement) -> Iterator[_Test]:
    """Test a record with the default detector, at each channel count."""
    for n_channels in channel_counts(len(record.channels)):
        response = find_response(record.of_channels(list(range(n_channels))))
        yield _Test(n_channels, "default", EXACT, response.p_value)


def _published_tests(
    record: Measurement, takes: str, alpha: float, rng: np.random.Generator
) -> Iterator[_Test]:
    """Test a record with each multichannel detector that takes ``"windows"``, or ``"bins"``."""
    coefficients = record.windows if takes == "windows" else record.bins(NEIGHBOURS)
    size = coefficients.shape[1]
    n_simulated = round(_SIMULATIONS_IN_TAIL / alpha) - 1
    for n_channels in channel_counts(len(record.channels)):
        observed = {
            detector: float(detector.statistic(coefficients[:n_channels]))
            for detector in _MULTICHANNEL_DETECTORS
            if detector.takes == takes and size >= detector.least_size(n_channels)
        }
        for detector, statistic in observed.items():
            if not detector.assumes_independence:
                exact = _cached_exact_null(detector, n_channels, size)
                yield _Test(n_channels, detector.name, EXACT, float(exact.p_value(statistic)))
        for source, noise in _fit_noise_models(record.of_channels(list(range(n_channels)))):
            # The detectors share the simulated records, to save drawing them again.
            draw = noise.draw if takes == "windows" else noise.draw_bins
            simulated = draw(rng, n_simulated, size)
            for detector, statistic in observed.items():
                if detector.assumes_independence:
                    null = detector.statistic(simulated)
                    p_value = (1 + np.count_nonzero(null >= statistic)) / (1 + null.size)
                    yield _Test(n_channels, detector.name, source, float(p_value))


def _fit_noise_models(record: Measurement) -> Iterator[tuple[str, NoiseModel]]:
    """Yield each model of the noise that a record has enough windows to fit, with its name."""
    correlation: FloatArray | None = None
    if record.covariance is not None:
        deviations = np.sqrt(np.diag(record.covariance))
        correlation = record.covariance / np.outer(deviations, deviations)
    for name, (model, order) in _NOISE_MODELS.items():
        if (order or 0) < len(record.values):
            yield name, fit_noise(model, record.windows, correlation=correlation, order=order)
