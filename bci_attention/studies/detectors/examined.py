"""What the studies of detectors are given, and where they count false alarms."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Final, TypeVar

import numpy as np

from bci_attention.arrays import ComplexArray
from bci_attention.detection.sequential.exam import check_alpha
from bci_attention.detection.sequential.probe import without_lost
from bci_attention.eeg.recording import Event
from bci_attention.eeg.stored import StoredRecording
from bci_attention.eeg.windows import MAINS_HZ, count_windows
from bci_attention.errors import InputError
from bci_attention.studies.exams import window_bins
from bci_attention.studies.workers import Progress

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
                f"A record needs {LEAST_WINDOWS} to {MOST_RECORD_WINDOWS} windows, not "
                f"{self.windows}. Change --windows."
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
                    f"{one.windows} of {one.window_s:g} s. Choose a longer stretch."
                )
            yield one.name, one.listener, work(one)
        except InputError as error:
            faults.append(f"{one.name} cannot be used. {error}")
            warn(faults[-1])
    progress("Testing recordings", done, done)
    if len(faults) == done:
        raise InputError(faults[0] if faults else "There is no recording to study. Name one.")
