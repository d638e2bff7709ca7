"""Single tests of short records, by every detector, source of critical values and channel count."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Final, TypeVar

import numpy as np
import pandas as pd

from bci_attention.analysis.detection.sequential_tests import window_bins
from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.detection.critical_values import Noise, exact_null, fit_noise
from bci_attention.detection.default import find_response
from bci_attention.detection.detectors import DETECTORS, Detector
from bci_attention.detection.measurement import Measurement, measure
from bci_attention.detection.performance import NEIGHBOURS
from bci_attention.detection.sequential.exam import check_alpha, without_lost
from bci_attention.eeg.recording import Event, StoredRecording
from bci_attention.eeg.windows import MAINS_HZ, count_windows
from bci_attention.errors import InputError
from bci_attention.evaluation.parallel import Progress
from bci_attention.messages import Message, Option

LEAST_WINDOWS: Final = 4
MOST_RECORD_WINDOWS: Final = 256
_AUDIOMETRY_CYCLES: Final = range(134, 163, 4)
_AUDIOMETRY_OFF_CYCLES: Final = (136, 141, 144, 148, 152, 156, 161, 164)
_OFF_COUNT: Final = 8

Warn = Callable[[str], None]
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Examined:
    """One recording. ``rows`` are in the order in which channels are added."""

    name: str
    recording: StoredRecording
    rows: tuple[int, ...]
    events: tuple[Event, ...]
    """When the sound was on."""
    frequencies_hz: tuple[float, ...]
    window_s: float
    listener: str | None = None

    @property
    def windows(self) -> int:
        """How many windows the events hold."""
        return sum(count_windows(event.duration_s, self.window_s) for event in self.events)

    def usable_bins(
        self, most_rows: int, window_s: float, sounding_hz: Sequence[float], neighbours: int
    ) -> Iterator[ComplexArray]:
        """Yield the bins of the stimuli and then of ``off_hz``, for each window that has any."""
        rows, tested_hz = self.rows[:most_rows], (*self.frequencies_hz, *self.off_hz)
        for bins in window_bins(
            self.recording, rows, self.events, tested_hz, window_s, sounding_hz, neighbours
        ):
            if bins is not None and (whole := without_lost(bins)).any():
                yield whole

    @property
    def off_hz(self) -> tuple[float, ...]:
        """Nearby frequencies with no stimulus: Zanotelli's for his tones, else the nearest free."""
        cycles = np.multiply(self.frequencies_hz, self.window_s)
        if len(cycles) == 8 and np.allclose(np.sort(cycles), _AUDIOMETRY_CYCLES, atol=0.1, rtol=0):
            return tuple(count / self.window_s for count in _AUDIOMETRY_OFF_CYCLES)
        highest = self.recording.rate_hz * self.window_s / 2 - 1
        taken = [*cycles, *(2 * cycles), *(3 * cycles)]
        mains = np.multiply(MAINS_HZ, self.window_s)
        free: list[float] = []
        for place in np.add.outer(np.outer(range(1, 30), [-1, 1]).ravel(), cycles).ravel():
            clear = np.abs(place - np.array(taken + free)).min() > 0.99
            if clear and np.abs(place - mains).min() > 1.5 and 2.01 <= place < highest:
                free.append(float(place))
        return tuple(place / self.window_s for place in free[:_OFF_COUNT])


@dataclass(frozen=True)
class StudyPlan:
    """``windows`` make one record for a single test; ``exams`` are simulated to set a level."""

    alpha: float = 0.05
    seed: int = 0
    windows: int = 32
    exams: int = 25_000

    def __post_init__(self) -> None:
        check_alpha(self.alpha)
        if not LEAST_WINDOWS <= self.windows <= MOST_RECORD_WINDOWS:
            raise InputError(
                Message(
                    "A record needs {} to {} windows, not {}. Change {}.",
                    LEAST_WINDOWS,
                    MOST_RECORD_WINDOWS,
                    self.windows,
                    Option.WINDOWS,
                )
            )


def each_usable(
    recordings: Iterable[Examined],
    work: Callable[[Examined], _Result],
    progress: Progress,
    warn: Warn,
) -> Iterator[tuple[str, str | None, _Result]]:
    """Yield each recording's name, listener and result. One that cannot be used is left out."""
    faults, done = [], 0
    for done, one in enumerate(recordings, start=1):
        # How many there are is not known until the last has been opened.
        progress("Testing recordings", done - 1, done)
        try:
            if one.windows < LEAST_WINDOWS or not one.off_hz:
                raise InputError(
                    f"It needs {LEAST_WINDOWS} windows and a free frequency nearby, and has "
                    f"{one.windows} of {one.window_s:g} s.",
                    "Choose a longer stretch.",
                )
            yield one.name, one.listener, work(one)
        except InputError as error:
            faults.append(f"{one.name} cannot be used. {error}")
            warn(faults[-1])
    progress("Testing recordings", done, done)
    if len(faults) == done:
        raise InputError(faults[0] if faults else "There is no recording to study. Name one.")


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
