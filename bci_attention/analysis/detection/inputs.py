"""Which parts of a recording ``detect`` tests, in what windows, and which are left as quiet."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Final, TypeVar

import numpy as np

from bci_attention.analysis.batch import Batch, ReadOptions
from bci_attention.analysis.detection.request import DetectionRequest
from bci_attention.dataset.recordings import SavedRecording, read_recording
from bci_attention.detection.fitting import filling_window_s
from bci_attention.eeg.electrodes import find_rows, is_scalp
from bci_attention.eeg.events import events_called
from bci_attention.eeg.montage import Montage
from bci_attention.eeg.recording import Event, StoredRecording
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, listed
from bci_attention.tasks.registry import task_for

_BARE_S: Final = 0.2
"""An event as short as this is a trigger's pulse, and not the sound's duration."""
_OVERSHOOT_S: Final = 1
_WINDOW_S: Final = 1
_USUAL_CYCLES: Final = 4
_LEAST_CYCLES: Final = 2
_WINDOW_SAMPLES: Final = (16, 65_536)
_SETTLING_S: Final = 1
_MOST_QUIET_S: Final = 300


def chosen_events(
    recording: StoredRecording,
    request: DetectionRequest,
    source_name: str,
    file_rate_hz: float,
    sample_at: Callable[[float], float] | None = None,
) -> list[Event]:
    """Return the one stretch, or the event's trials, none of which reaches into the next."""
    start = (request.start_s or 0) * file_rate_hz
    stop = None if request.stop_s is None else request.stop_s * file_rate_hz
    if request.event is None:
        if sample_at:
            start = sample_at(request.start_s) if request.start_s else 0
            stop = None if request.stop_s is None else sample_at(request.stop_s)
        if start >= recording.count or (stop or 0) > recording.count + _OVERSHOOT_S * file_rate_hz:
            option = "--start" if start >= recording.count else "--stop"
            lasts_s = recording.count / file_rate_hz
            raise InputError(
                f"{source_name} ends at {lasts_s:.1f} s.", f"Give an earlier {option}."
            )
        return [_between(start, min(stop or np.inf, recording.count), recording.rate_hz)]

    found = events_called(recording.events, request.event, source_name)
    markers = sorted({event.sample: event for event in found}.values(), key=lambda e: e.sample)
    onsets = np.array([marker.sample for marker in markers])
    ends = _ends(recording, markers) if stop is None else onsets + stop
    # A sample that two trials shared would count as two pieces of evidence.
    ends = np.minimum(ends, np.append(onsets[1:] + start, np.inf)).clip(max=recording.count)
    trials = [
        _between(marker.sample + start, end, marker.rate_hz)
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


def window_length_s(events: Sequence[Event], request: DetectionRequest, source_name: str) -> float:
    """Return about a second, or what was asked for. Tapered windows use up a trial."""
    rate_hz, lowest_hz = events[0].rate_hz, min(request.frequencies_hz)
    durations_s = [event.duration_s for event in events]
    trial_s = float(np.quantile(durations_s, 0.2, method="higher"))
    usual_s = max(_WINDOW_S, _USUAL_CYCLES / lowest_hz)
    if request.resample:
        usual_s = max(1024 / rate_hz, _USUAL_CYCLES / lowest_hz)
    elif request.tapered:
        usual_s = filling_window_s(trial_s, usual_s)
    window_s = request.window_s or min(usual_s, trial_s)
    least_s = max(_LEAST_CYCLES / lowest_hz, _WINDOW_SAMPLES[0] / rate_hz)
    if (longest_s := max(durations_s)) < max(least_s, 0.95 * window_s):
        raise InputError(
            Message(
                "The longest stretch chosen from {} lasts {:.3g} s, and a window takes {:.3g} "
                "s. Change {}, {} or {}.",
                source_name,
                longest_s,
                max(least_s, window_s),
                Option.START,
                Option.STOP,
                Option.WINDOW,
            )
        )
    most_s = _WINDOW_SAMPLES[1] / rate_hz
    if not least_s <= window_s <= most_s:
        raise InputError(
            f"Windows of {window_s:.3g} s cannot measure {lowest_hz:g} Hz in {source_name}.",
            Message("Give a {} from {:.3g} to {:.3g} s.", Option.WINDOW, least_s, most_s),
        )
    return window_s


def quiet_events(
    recording: StoredRecording, tested: Sequence[Event], window_s: float
) -> list[Event]:
    """Return up to five minutes from between and beside what is tested."""
    rate_hz = recording.rate_hz
    settling, most = _SETTLING_S * rate_hz, _MOST_QUIET_S * rate_hz
    starts = [max(tested[0].sample - most / 2, 0), *(e.end_sample + settling for e in tested)]
    stops = [*(e.sample - settling for e in tested), min(starts[-1] + most / 2, recording.count)]
    quiet, left_s = [], float(_MOST_QUIET_S)
    for start, stop in zip(starts, stops, strict=True):
        gap = _between(start, stop, rate_hz)
        if (duration_s := min(gap.duration_s, left_s)) >= window_s:
            quiet.append(replace(gap, duration_s=duration_s))
            left_s -= duration_s
    return quiet


def _between(start: float, stop: float, rate_hz: float) -> Event:
    return Event("", float(start), float(stop - start) / rate_hz, rate_hz)


def _ends(recording: StoredRecording, markers: Sequence[Event]) -> list[float]:
    """End a bare marker at the next event or, if there is none, after the usual time."""
    onsets = np.sort([*(e.sample for e in recording.events if not e.is_bad), np.inf])
    ends = [
        marker.end_sample
        if marker.duration_s >= _BARE_S
        else float(onsets[np.searchsorted(onsets, marker.sample + _BARE_S * marker.rate_hz)])
        for marker in markers
    ]
    lengths = np.subtract(ends, [marker.sample for marker in markers])
    usual = np.median(lengths[np.isfinite(lengths)]) if np.isfinite(lengths).any() else np.inf
    return [
        end if np.isfinite(end) else marker.sample + usual
        for marker, end in zip(markers, ends, strict=True)
    ]


PLACEHOLDER_HZ: Final = (40.0,)
"""Stands in a request for the frequencies that each recording's own paradigm is to give."""
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class DetectionInput:
    """A recording in its montage, with what is to be tested in it."""

    saved: SavedRecording
    recording: StoredRecording
    rows: list[int]
    request: DetectionRequest
    paradigm_window_s: float | None
    """Set where the frequencies are the paradigm's."""

    @property
    def listener(self) -> str | None:
        """The simulated listener's preset, if any."""
        return self.saved.provenance.source.listener if self.saved.provenance else None

    @property
    def events(self) -> list[Event]:
        """The stretch or the trials."""
        name, saved = self.saved.path.name, self.saved
        return chosen_events(
            self.recording, self.request, name, saved.file_rate_hz, saved.sample_at
        )


def each_listening(
    paths: Sequence[Path],
    options: ReadOptions,
    request: DetectionRequest,
    work: Callable[[DetectionInput], _Result],
    warn: Callable[[str], None],
) -> Iterator[_Result]:
    """Yield the work on each recording. Among several, one that fails is named and left out."""
    batch = Batch(paths, options, warn)
    yield from batch.each(lambda path: work(_open(batch, path, request)))


def _open(batch: Batch, path: Path, request: DetectionRequest) -> DetectionInput:
    """Open a recording. Where no frequency was given, its paradigm says what to test."""
    options, provenance = batch.options, batch.provenances[path]
    paradigm, window_s = options.paradigm_of(provenance), None
    if request.frequencies_hz is PLACEHOLDER_HZ:
        if not (provenance or options.design or "left.modulator_hz" in options.overrides):
            raise InputError(
                f"{path} does not say what was played.",
                Message("Give {}.", Option.FREQUENCIES.set_to("HZ", python="...")),
            )
        task, window_s = task_for(paradigm), paradigm.analysis.window_s
        request = replace(request, frequencies_hz=task.frequencies_hz)
        if request.event is None and request.start_s is None and request.stop_s is None:
            request = replace(request, event=task.steady_event)
            batch.warn(
                Message(
                    "The events {} are tested. Choose others with {}.", request.event, Option.TRIALS
                )
            )
    saved = read_recording(path, options.file, request.frequencies_hz)
    wanted, reference = paradigm.analysis.filter_channels, paradigm.analysis.reference
    recording, rows = _choose(saved, wanted, reference)
    for text in _notes(saved, chosen=bool(wanted)):
        batch.warn_of(path, text)
    return DetectionInput(saved, recording, rows, request, window_s)


def _choose(
    saved: SavedRecording, wanted: Sequence[str], reference: Sequence[str]
) -> tuple[StoredRecording, list[int]]:
    name, aside = saved.path.name, saved.named("bad", "flat", "other", "trigger")
    unnamed = [one for one in (*saved.usable, *wanted) if not is_scalp(one)]
    montage = Montage(
        saved.recording.channels, reference, wanted, name, aside=aside, unnamed=unnamed
    )
    chosen = wanted or [one for one in saved.usable if one in montage.channels]
    if not chosen:
        raise InputError(
            f"Every channel of {name} is flat or marked bad.",
            Message("Name one with {}.", Option.CHANNELS),
        )
    rows = find_rows(montage.channels, chosen, name, "--channels")
    return montage.of_stored(saved.recording), rows


def _notes(saved: SavedRecording, *, chosen: bool) -> list[str]:
    unused = [name for name in saved.named("bad", "flat", "other") if is_scalp(name) and not chosen]
    return saved.notes + [f"Set aside as flat, bad or not EEG: {listed(unused)}."] * bool(unused)
