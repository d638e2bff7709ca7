"""The recordings and settings that the studies of detection take.

A study counts detections at the stimulus frequencies, and false positives at control frequencies:
nearby ones at which nothing was played (Zanotelli 2011).
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Final, Generic, TypeVar

import numpy as np

from bci_attention.analysis.detection.sequential_tests import window_coefficients
from bci_attention.arrays import ComplexArray
from bci_attention.detection.sequential.procedure import check_alpha, zero_lost_channels
from bci_attention.eeg.recording import Event, LazyRecording
from bci_attention.eeg.windows import MAINS_HZ, count_windows
from bci_attention.errors import InputError
from bci_attention.evaluation.parallel import Progress
from bci_attention.messages import Message, Option
from bci_attention.protocol.paradigm import PUBLISHED_WINDOW_S, Audiometry

MIN_RECORD_WINDOWS: Final = 4
_MAX_RECORD_WINDOWS: Final = 256
MAX_CHANNELS: Final = 32
"""The study ``detectors`` uses no more of a recording's channels than this."""
_CHANNEL_COUNTS: Final = (1, 2, 4, 6, 8, 12)

_AUDIOMETRY_CYCLES: Final = sorted(
    round(tone.modulator_hz * PUBLISHED_WINDOW_S) for tone in Audiometry().tones(PUBLISHED_WINDOW_S)
)
"""The modulators of Zanotelli (2011), which are the audiometry's defaults, in cycles a window."""
_AUDIOMETRY_CONTROL_CYCLES: Final = (136, 141, 144, 148, 152, 156, 161, 164)
"""Where he counted false positives, in cycles a window."""
_N_CONTROLS: Final = len(_AUDIOMETRY_CONTROL_CYCLES)
_MAX_CONTROL_DISTANCE_BINS: Final = 29

Warn = Callable[[str], None]
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class StudyPlan:
    """The settings of a study of detection.

    Attributes
    ----------
    alpha : float
        The false-positive rate that each single or sequential test aims at.
    seed : int
        Fixes the simulations.
    windows : int
        The length of a record, which is the stretch of EEG that a single test is given.
    n_simulations : int
        How many sequential tests of noise are simulated to set the level of a stopping rule.
    """

    alpha: float = 0.05
    seed: int = 0
    windows: int = 32
    n_simulations: int = 25_000

    def __post_init__(self) -> None:
        check_alpha(self.alpha)
        if not MIN_RECORD_WINDOWS <= self.windows <= _MAX_RECORD_WINDOWS:
            raise InputError(
                f"A record needs {MIN_RECORD_WINDOWS} to {_MAX_RECORD_WINDOWS} windows, "
                f"not {self.windows}.",
                Message("Change {}.", Option.WINDOWS),
            )


@dataclass(frozen=True, eq=False)
class StudyRecording:
    """One recording of a study, with what is to be tested in it.

    Attributes
    ----------
    name : str
        What warnings and results call it.
    recording : StoredRecording
        The EEG, which is read as it is needed.
    rows : tuple of int
        The channels to use, in the order in which they are added to multichannel detectors.
    events : tuple of Event
        When the sound was on.
    frequencies_hz : tuple of float
        The stimulus frequencies.
    window_s : float
        The length of a window.
    listener : str or None
        The simulated listener, or None for real EEG.
    """

    name: str
    recording: LazyRecording
    rows: tuple[int, ...]
    events: tuple[Event, ...]
    frequencies_hz: tuple[float, ...]
    window_s: float
    listener: str | None = None

    @property
    def n_windows(self) -> int:
        """The number of windows in the events."""
        return sum(count_windows(event.duration_s, self.window_s) for event in self.events)

    @property
    def control_hz(self) -> tuple[float, ...]:
        """Up to eight control frequencies.

        The tones of Zanotelli (2011) get his. Any others get the nearest bins that are clear of
        mains, of each other, and of the stimuli and their second and third harmonics.
        """
        # Frequencies are in cycles a window here, so that neighbouring bins are 1 apart.
        stimuli = np.multiply(self.frequencies_hz, self.window_s)
        if len(stimuli) == len(_AUDIOMETRY_CYCLES) and np.allclose(
            np.sort(stimuli), _AUDIOMETRY_CYCLES, atol=0.1, rtol=0
        ):
            return tuple(cycles / self.window_s for cycles in _AUDIOMETRY_CONTROL_CYCLES)
        highest = self.recording.rate_hz * self.window_s / 2 - 1
        harmonics = [*stimuli, *(2 * stimuli), *(3 * stimuli)]
        mains = np.multiply(MAINS_HZ, self.window_s)
        offsets = np.outer(range(1, _MAX_CONTROL_DISTANCE_BINS + 1), [-1, 1]).ravel()
        controls: list[float] = []
        for cycles in np.add.outer(offsets, stimuli).ravel():
            is_free = np.abs(cycles - np.array(harmonics + controls)).min() > 0.99
            avoids_mains = np.abs(cycles - mains).min() > 1.5
            if is_free and avoids_mains and 2.01 <= cycles < highest:
                controls.append(float(cycles))
        return tuple(cycles / self.window_s for cycles in controls[:_N_CONTROLS])

    @property
    def tested_hz(self) -> tuple[float, ...]:
        """The stimulus frequencies, and then the control frequencies."""
        return (*self.frequencies_hz, *self.control_hz)

    def usable_bins(
        self, max_channels: int, window_s: float, sounding_hz: Sequence[float], n_neighbours: int
    ) -> Iterator[ComplexArray]:
        """Yield the Fourier coefficients of each window that has a usable channel.

        Parameters
        ----------
        max_channels : int
            How many of the channels to read.
        window_s : float
            The length of a window, which need not be the recording's own.
        sounding_hz : sequence of float
            The stimulus frequencies that are fitted together with each tested one.
        n_neighbours : int
            How many neighbouring bins to add, as an estimate of the noise.

        Yields
        ------
        ndarray, shape (n_tested, n_channels, n_bins)
            The first bin is at the tested frequency. A channel that lost samples is all zeros.
        """
        rows = self.rows[:max_channels]
        for bins in window_coefficients(
            self.recording, rows, self.events, self.tested_hz, window_s, sounding_hz, n_neighbours
        ):
            if bins is None:
                continue
            finite = zero_lost_channels(bins)
            if finite.any():
                yield finite


def channel_counts(n_channels: int) -> list[int]:
    """Return the numbers of channels at which detectors are compared, up to ``n_channels``."""
    return [*(count for count in _CHANNEL_COUNTS if count < n_channels), n_channels]


@dataclass(frozen=True, eq=False)
class RecordingResults(Generic[_Result]):
    """The name and result of each usable recording, and the simulated listeners among them."""

    names: list[str]
    results: list[_Result]
    listeners: tuple[str, ...]


def map_recordings(
    function: Callable[[StudyRecording], _Result],
    recordings: Iterable[StudyRecording],
    progress: Progress,
    warn: Warn,
) -> RecordingResults[_Result]:
    """Apply a function to one recording at a time, and warn of any that cannot be used.

    Raises
    ------
    InputError
        If none can be used. It is that of the first recording.
    """
    names, results, listeners, failures = [], [], set(), []
    n_opened = 0
    for n_opened, recording in enumerate(recordings, start=1):
        # The total is not known until the last recording has been opened.
        progress("Testing recordings", n_opened - 1, n_opened)
        try:
            _check_testable(recording)
            results.append(function(recording))
        except InputError as error:
            failures.append(error.with_context(f"{recording.name} cannot be used. "))
            warn(failures[-1].message)
            continue
        names.append(recording.name)
        if recording.listener:
            listeners.add(recording.listener)
    progress("Testing recordings", n_opened, n_opened)
    if not results:
        raise (
            failures[0] if failures else InputError("There is no recording to study.", "Name one.")
        )
    return RecordingResults(names, results, tuple(sorted(listeners)))


def _check_testable(recording: StudyRecording) -> None:
    if recording.n_windows < MIN_RECORD_WINDOWS or not recording.control_hz:
        raise InputError(
            f"It needs {MIN_RECORD_WINDOWS} windows and a free frequency nearby, and has "
            f"{recording.n_windows} of {recording.window_s:g} s.",
            "Choose a longer stretch.",
        )
