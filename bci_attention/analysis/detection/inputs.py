"""What `detect` tests in each recording: the channels, frequencies, epochs and window length.

An epoch is one stretch of the recording, or one trial of a chosen event, and is held as an `Event`.
The EEG outside the epochs is used to tell a response from interference that is always there.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final, TypeVar

import numpy as np

from bci_attention.analysis.batch import Batch, ReadOptions
from bci_attention.analysis.detection.request import DetectionRequest
from bci_attention.dataset.recordings import SavedRecording, read_recording
from bci_attention.detection.fitting import filling_window_s
from bci_attention.eeg.electrodes import is_scalp, pick_channels
from bci_attention.eeg.events import select_events
from bci_attention.eeg.montage import Montage
from bci_attention.eeg.recording import Event, LazyRecording
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.paradigm import Paradigm

_MAX_MARKER_S: Final = 0.2
"""An event shorter than this is a trigger's pulse, and does not give the sound's duration."""
_STOP_TOLERANCE_S: Final = 1
"""How far beyond the recording's end a stop time may lie, so that it can be rounded up."""
_DEFAULT_WINDOW_S: Final = 1
_DEFAULT_WINDOW_CYCLES: Final = 4
"""The default window is lengthened to hold this many cycles of the lowest frequency."""
_RESAMPLED_WINDOW_SAMPLES: Final = 1024
"""The default window where each is resampled to a prime number of cycles."""
_MIN_WINDOW_CYCLES: Final = 2
_MIN_WINDOW_SAMPLES: Final = 16
_MAX_WINDOW_SAMPLES: Final = 65_536
_QUIET_MARGIN_S: Final = 1
"""EEG this close to an epoch may still hold the response, and does not count as quiet."""
_MAX_QUIET_S: Final = 300
_ANY_FREQUENCIES_HZ: Final = (40.0,)
"""Valid frequencies with which to check the other options before a recording is opened."""

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class BatchRequest:
    """What to test in every recording of a batch.

    Attributes
    ----------
    frequencies_hz : tuple of float or None
        The frequencies. None means those of each recording's own paradigm.
    make_request : callable
        Returns the request at given frequencies, with all the user's other options.
    """

    frequencies_hz: tuple[float, ...] | None
    make_request: Callable[[tuple[float, ...]], DetectionRequest]

    def check(self) -> DetectionRequest:
        """Refuse options that cannot be used, and return a request that holds them."""
        if self.frequencies_hz is None:
            return self.make_request(_ANY_FREQUENCIES_HZ)
        return self.make_request(self.frequencies_hz)


@dataclass(frozen=True, eq=False)
class DetectionInput:
    """An open recording, with what is to be tested in it.

    Attributes
    ----------
    saved : SavedRecording
        The file as it was read.
    recording : StoredRecording
        Its EEG, re-referenced and with any derivations formed.
    rows : list of int
        The channels of ``recording`` to test.
    request : DetectionRequest
        The options, with this recording's frequencies and event.
    paradigm_window_s : float or None
        The paradigm's window length, if the frequencies are the paradigm's.
    """

    saved: SavedRecording
    recording: LazyRecording
    rows: list[int]
    request: DetectionRequest
    paradigm_window_s: float | None

    @property
    def listener(self) -> str | None:
        """The simulated listener's preset, if any."""
        return self.saved.listener

    @property
    def events(self) -> list[Event]:
        """The epochs to test."""
        saved = self.saved
        return select_epochs(
            self.recording, self.request, saved.path.name, saved.file_rate_hz, saved.sample_at
        )


def map_detection_inputs(
    work: Callable[[DetectionInput], _Result],
    paths: Sequence[Path],
    options: ReadOptions,
    request: BatchRequest,
    warn: Callable[[str], None],
) -> Iterator[_Result]:
    """Open each recording in turn, and yield the result of ``work`` on it.

    Among several recordings, one that fails is named in a warning and left out.
    """
    batch = Batch(paths, options, warn)
    yield from batch.each(lambda path: work(_open(batch, path, request)))


def _open(batch: Batch, path: Path, batch_request: BatchRequest) -> DetectionInput:
    paradigm = batch.options.paradigm_of(batch.provenances[path])
    if batch_request.frequencies_hz is None:
        request = _request_from_paradigm(batch, path, paradigm, batch_request)
        paradigm_window_s = paradigm.analysis.window_s
    else:
        request = batch_request.make_request(batch_request.frequencies_hz)
        paradigm_window_s = None
    saved = read_recording(path, batch.options.file, request.frequencies_hz)
    requested = paradigm.analysis.filter_channels
    recording, rows = _pick_channels(saved, requested, paradigm.analysis.reference)
    for text in saved.notes:
        batch.warn_of(path, text)
    excluded = [name for name in saved.channels_with_role("bad", "flat", "other") if is_scalp(name)]
    if excluded and not requested:
        batch.warn_of(path, f"Set aside as flat, bad or not EEG: {listed(excluded)}.")
    return DetectionInput(saved, recording, rows, request, paradigm_window_s)


def _request_from_paradigm(
    batch: Batch, path: Path, paradigm: Paradigm, batch_request: BatchRequest
) -> DetectionRequest:
    """Return a request for the frequencies that were played and, by default, for when they were."""
    # The tasks import the decoders, which a test of given frequencies does not need.
    from bci_attention.tasks.registry import task_for

    options = batch.options
    if not (batch.provenances[path] or options.design or "left.modulator_hz" in options.overrides):
        raise InputError(
            f"{path} does not say what was played.",
            Message("Give {}.", Option.FREQUENCIES.set_to("HZ", python="...")),
        )
    task = task_for(paradigm)
    request = batch_request.make_request(task.frequencies_hz)
    if request.event is None and request.start_s is None and request.stop_s is None:
        request = replace(request, event=task.steady_event)
        batch.warn(
            Message(
                "The events {} are tested. Choose others with {}.", request.event, Option.TRIALS
            )
        )
    return request


def _pick_channels(
    saved: SavedRecording, requested: Sequence[str], reference: Sequence[str]
) -> tuple[LazyRecording, list[int]]:
    """Return the recording in its montage, and the rows of the requested or else good channels."""
    name = saved.path.name
    excluded = saved.channels_with_role("bad", "flat", "other", "trigger")
    unnamed = [
        channel for channel in (*saved.default_channels, *requested) if not is_scalp(channel)
    ]
    montage = Montage(
        saved.recording.channels, reference, requested, name, excluded=excluded, unnamed=unnamed
    )
    picked = requested or [
        channel for channel in saved.default_channels if channel in montage.channels
    ]
    if not picked:
        raise InputError(
            f"Every channel of {name} is flat or marked bad.",
            Message("Name one with {}.", Option.CHANNELS),
        )
    rows = pick_channels(montage.channels, picked, name, Option.CHANNELS)
    return montage.apply_lazy(saved.recording), rows


def select_epochs(
    recording: LazyRecording,
    request: DetectionRequest,
    source_name: str,
    file_rate_hz: float,
    sample_at: Callable[[float], float] | None = None,
) -> list[Event]:
    """Return the epochs to test: one stretch, or the trials of the requested event.

    Parameters
    ----------
    recording : StoredRecording
        The recording, with its events.
    request : DetectionRequest
        Gives the times, and any event from which they count.
    source_name : str
        What errors call the recording.
    file_rate_hz : float
        The rate that the file states. The user's times count by it, and not by the true rate.
    sample_at : callable, optional
        For a file with timestamps, returns the sample at a time in seconds.

    Returns
    -------
    list of Event
        The epochs, in order. None reaches into the next.

    Raises
    ------
    InputError
        If the times lie outside the recording or the trials, or there is no such event.
    """
    start = (request.start_s or 0) * file_rate_hz
    stop = None if request.stop_s is None else request.stop_s * file_rate_hz
    if request.event is None:
        if sample_at:
            start = sample_at(request.start_s) if request.start_s else 0
            stop = None if request.stop_s is None else sample_at(request.stop_s)
        starts_late = start >= recording.count
        if starts_late or (stop or 0) > recording.count + _STOP_TOLERANCE_S * file_rate_hz:
            raise InputError(
                f"{source_name} ends at {recording.count / file_rate_hz:.1f} s.",
                Message("Give an earlier {}.", Option.START if starts_late else Option.STOP),
            )
        return [_epoch(start, min(stop or np.inf, recording.count), recording.rate_hz)]

    matching = select_events(recording.events, request.event, source_name)
    by_onset = {event.sample: event for event in matching}
    markers = [by_onset[onset] for onset in sorted(by_onset)]
    onsets = np.array([marker.sample for marker in markers])
    ends = _trial_ends(recording, markers) if stop is None else onsets + stop
    # A sample that two trials shared would count as two pieces of evidence.
    next_starts = np.append(onsets[1:] + start, np.inf)
    ends = np.minimum(ends, next_starts).clip(max=recording.count)
    trials = [
        _epoch(marker.sample + start, end, marker.rate_hz)
        for marker, end in zip(markers, ends, strict=True)
        if end > marker.sample + start
    ]
    if not trials:
        raise InputError(
            f"Every trial of event {request.event!r} in {source_name} is over by "
            f"{request.start_s or 0:g} s.",
            Message("Give an earlier {}, or a {}.", Option.START, Option.STOP),
        )
    return trials


def _trial_ends(recording: LazyRecording, markers: Sequence[Event]) -> list[float]:
    """Return the sample at which each trial ends.

    A marker without a duration ends at the next event or, if there is none, after the median
    length of the other trials.
    """
    onsets = np.sort([*(event.sample for event in recording.events if not event.is_bad), np.inf])
    ends = []
    for marker in markers:
        if marker.duration_s >= _MAX_MARKER_S:
            ends.append(marker.end_sample)
        else:
            following = np.searchsorted(onsets, marker.sample + _MAX_MARKER_S * marker.rate_hz)
            ends.append(float(onsets[following]))
    lengths = np.subtract(ends, [marker.sample for marker in markers])
    known_lengths = lengths[np.isfinite(lengths)]
    median_length = np.median(known_lengths) if known_lengths.size else np.inf
    return [
        end if np.isfinite(end) else marker.sample + median_length
        for marker, end in zip(markers, ends, strict=True)
    ]


def window_length_s(events: Sequence[Event], request: DetectionRequest, source_name: str) -> float:
    """Return the length of the windows into which the epochs are cut, in seconds.

    It is what the user asked for, or else about a second. Tapered windows are sized so that they
    fill a trial.

    Raises
    ------
    InputError
        If no epoch holds a window, or such windows cannot measure the lowest frequency.
    """
    rate_hz, lowest_hz = events[0].rate_hz, min(request.frequencies_hz)
    durations_s = [event.duration_s for event in events]
    # The windows suit a short trial, but not the very shortest.
    trial_s = float(np.quantile(durations_s, 0.2, method="higher"))
    default_s = max(_DEFAULT_WINDOW_S, _DEFAULT_WINDOW_CYCLES / lowest_hz)
    if request.resample:
        default_s = max(_RESAMPLED_WINDOW_SAMPLES / rate_hz, _DEFAULT_WINDOW_CYCLES / lowest_hz)
    elif request.tapered:
        default_s = filling_window_s(trial_s, default_s)
    window_s = request.window_s or min(default_s, trial_s)
    min_window_s = max(_MIN_WINDOW_CYCLES / lowest_hz, _MIN_WINDOW_SAMPLES / rate_hz)
    if (longest_s := max(durations_s)) < max(min_window_s, 0.95 * window_s):
        raise InputError(
            f"The longest stretch chosen from {source_name} lasts {longest_s:.3g} s, and a "
            f"window takes {max(min_window_s, window_s):.3g} s.",
            Message("Change {}, {} or {}.", Option.START, Option.STOP, Option.WINDOW),
        )
    max_window_s = _MAX_WINDOW_SAMPLES / rate_hz
    if not min_window_s <= window_s <= max_window_s:
        raise InputError(
            f"Windows of {window_s:.3g} s cannot measure {lowest_hz:g} Hz in {source_name}.",
            Message(
                "Give a {} from {:.3g} to {:.3g} s.", Option.WINDOW, min_window_s, max_window_s
            ),
        )
    return window_s


def quiet_epochs(recording: LazyRecording, tested: Sequence[Event], window_s: float) -> list[Event]:
    """Return up to five minutes of EEG from before, between and after the tested epochs.

    Each stretch that is returned lasts at least ``window_s`` seconds.
    """
    rate_hz = recording.rate_hz
    margin = _QUIET_MARGIN_S * rate_hz
    max_at_each_end = _MAX_QUIET_S * rate_hz / 2
    starts = [max(tested[0].sample - max_at_each_end, 0)]
    starts += [epoch.end_sample + margin for epoch in tested]
    stops = [epoch.sample - margin for epoch in tested]
    stops.append(min(starts[-1] + max_at_each_end, recording.count))
    quiet = []
    remaining_s = float(_MAX_QUIET_S)
    for start, stop in zip(starts, stops, strict=True):
        stretch = _epoch(start, stop, rate_hz)
        duration_s = min(stretch.duration_s, remaining_s)
        if duration_s >= window_s:
            quiet.append(replace(stretch, duration_s=duration_s))
            remaining_s -= duration_s
    return quiet


def _epoch(start: float, stop: float, rate_hz: float) -> Event:
    """Return the time between two samples as an event without a name."""
    return Event("", float(start), float(stop - start) / rate_hz, rate_hz)
