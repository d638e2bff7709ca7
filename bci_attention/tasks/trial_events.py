"""Finding the calibrations, cues and trials among a saved recording's events.

Our own recordings mark every step with its duration. Other people's may have only triggers with
no duration, codes of their own, or no calibration. This module fills in what the paradigm
implies, warns of what looks like a mistake, and refuses what cannot be decoded or replayed.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from difflib import get_close_matches
from itertools import pairwise
from math import inf
from typing import Final

from bci_attention.dataset.recordings import SavedRecording
from bci_attention.eeg.events import describe_codes
from bci_attention.eeg.recording import Event, LazyRecording
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.events import (
    CALIBRATION,
    CUES,
    EVENT_NAMES,
    INNER_NAMES,
    INSTRUCTION,
    PULSES,
    QUESTION,
    REST,
    SIDES,
    STEP_NAMES,
    STOPPED_PREFIX,
    TRIALS,
    is_analysed,
    is_known_event,
    sweep_level_db,
)
from bci_attention.protocol.paradigm import MAX_SOUND_S, Paradigm
from bci_attention.protocol.schedule import PULSE_WIDTH_S

MAX_TRIALS: Final = 10_000
_MAX_EPOCH_VALUES: Final = 12_000_000
"""Channels times samples of one calibration or trial, which bounds the memory that it takes."""
_SAME_ONSET_S: Final = 0.05
"""Events that begin closer together than this are two names for one trial."""
_MAX_TRIGGER_S: Final = 0.25
"""Among a recording's own pulses, a trial that is marked as shorter than this has no duration."""
_MAX_CODES_REPORTED: Final = 10
_MIN_SUBSTITUTE_WINDOWS: Final = 6
"""The shortest lead-in that may serve as a missing calibration."""


def session_events(recording: LazyRecording, paradigm: Paradigm) -> list[Event]:
    """Return the events that are steps of a session, each once and with a usable duration.

    A marker with no duration lasts as long as the paradigm says, or until the next event. So
    does a trial or calibration that is too short for one window, as a trigger pulse is. Events
    that start after the last sample are left out. Where the pulses are not the paradigm's, neither
    is a trial's length, and one with no duration lasts until its last pulse.
    """
    by_name_and_onset = {
        (event.label, event.sample): event
        for event in recording.events
        if event.label in STEP_NAMES and event.sample < recording.count
    }
    marked = list(by_name_and_onset.values())
    planned_s = {CALIBRATION: paradigm.calibration_s, REST: paradigm.trials.rest_s}
    planned_s |= dict.fromkeys(TRIALS, paradigm.listening_s)
    planned_s |= dict.fromkeys(CUES, paradigm.trials.cue_s)
    pulse_samples = []
    if not paradigm.pulses.period_s and marks_pulses(recording):
        pulse_samples = sorted(e.sample for e in recording.events if e.label in INNER_NAMES)
    events = []
    for position, event in enumerate(marked):
        duration_s = event.duration_s
        next_sample = marked[position + 1].sample if position + 1 < len(marked) else inf
        if is_analysed(event.label):
            shortest_s = 0.9 * paradigm.analysis.window_s
        else:
            shortest_s = 1.5 / event.rate_hz  # Some formats give every marker one sample.
        if pulse_samples and event.label in TRIALS:
            if duration_s < _MAX_TRIGGER_S:
                duration_s = _time_to_last_pulse_s(event, pulse_samples, next_sample)
        elif duration_s < shortest_s and event.label in planned_s:
            duration_s = min(planned_s[event.label], (next_sample - event.sample) / event.rate_hz)
        events.append(replace(event, duration_s=min(duration_s, recording.duration_s)))
    return events


def marks_pulses(recording: LazyRecording) -> bool:
    """Return whether a recording has any ``pulse/left`` or ``pulse/right`` event."""
    return any(event.label in PULSES for event in recording.events)


def _time_to_last_pulse_s(
    trial: Event, pulse_samples: Sequence[float], next_sample: float
) -> float:
    """Return the time from a trial's onset to the end of the last pulse before the next step."""
    last_sample = pulse_samples[max(bisect_left(pulse_samples, next_sample) - 1, 0)]
    end_sample = min(max(last_sample, trial.sample) + PULSE_WIDTH_S * trial.rate_hz, next_sample)
    return (end_sample - trial.sample) / trial.rate_hz


def overall_durations_s(events: Sequence[Event]) -> dict[float, float]:
    """Return the whole time that each trial took, by the sample at which the trial begins.

    It runs from the trial's cue to the first event after its rests. The overall information
    transfer rate counts this time.
    """
    durations_s = {}
    for position, trial in enumerate(events):
        if trial.label not in TRIALS:
            continue
        start, end = trial.sample, trial.end_sample
        if position > 0 and events[position - 1].label in CUES:
            start = events[position - 1].sample
        for later_position in range(position + 1, len(events)):
            later = events[later_position]
            if later.label != REST:
                end = max(end, later.sample)
                break
            end = max(end, later.end_sample)
        durations_s[trial.sample] = (end - start) / trial.rate_hz
    return durations_s


def events_to_decode(
    saved: SavedRecording,
    paradigm: Paradigm,
    warn: Callable[[str], None],
    *,
    needs_calibration: bool = True,
) -> list[Event]:
    """Return the events to give to the decoding pipeline.

    Parameters
    ----------
    saved : SavedRecording
        The recording.
    paradigm : Paradigm
        The settings that it is read with.
    warn : callable
        Is given each warning.
    needs_calibration : bool
        Whether one of the events must be a calibration.

    Returns
    -------
    list of Event
        The steps of the session, in order.

    Raises
    ------
    InputError
        If it has no trial, too many trials, two names for one trial, or nothing that can serve
        as a calibration. A conversation needs no trial.
    """
    recording = saved.recording
    events = session_events(recording, paradigm)
    n_trials = sum(event.label in TRIALS for event in events)
    if n_trials > MAX_TRIALS:
        raise InputError(
            f"{saved.path.name} has {n_trials:,} trials, and the limit is {MAX_TRIALS:,}.",
            Message("Check {}.", Option.EVENT_NAMES),
        )
    if not n_trials and not any(event.label == INSTRUCTION for event in events):
        raise _missing_event_error(saved, "trial", TRIALS)
    _check_distinct_onsets(saved, [event for event in events if is_analysed(event.label)])
    _warn_of_unused_codes(saved, warn)
    if needs_calibration and not any(event.label == CALIBRATION for event in events):
        events.insert(0, _substitute_calibration(saved, paradigm, events, warn))
    if saved.provenance:  # Our own sessions must be decided exactly as they were live.
        return events
    longest_s = min(MAX_SOUND_S, _MAX_EPOCH_VALUES / len(recording.channels) / recording.rate_hz)
    if any(event.duration_s > longest_s for event in events if is_analysed(event.label)):
        warn(f"Only the first {longest_s:.0f} s of each calibration or trial are read.")
    return [replace(event, duration_s=min(event.duration_s, longest_s)) for event in events]


def check_replayable(saved: SavedRecording, paradigm: Paradigm) -> None:
    """Refuse to replay a conversation or an audiometry, whose events no schedule can follow."""
    name, recording = saved.path.name, saved.recording
    if any(event.label in (INSTRUCTION, QUESTION) for event in session_events(recording, paradigm)):
        raise InputError(f"{name} is a conversation.", "Repeat its answers with `analyze`.")
    if any(sweep_level_db(event.label) is not None for event in recording.events):
        raise InputError(f"{name} is an audiometry.", "Repeat its exams with `analyze`.")


def _check_distinct_onsets(saved: SavedRecording, analysed: Sequence[Event]) -> None:
    """Refuse two names for one trial."""
    for first, second in pairwise(analysed):
        if second.sample - first.sample < _SAME_ONSET_S * first.rate_hz:
            raise InputError(
                f"In {saved.path.name}, {first.label} and {second.label} both begin at "
                f"{first.sample / first.rate_hz:.2f} s.",
                Message("Keep one, in the events or in {}.", Option.EVENT_NAMES),
            )


def _warn_of_unused_codes(saved: SavedRecording, warn: Callable[[str], None]) -> None:
    """Point out event codes that the user may have meant as one of our names."""
    counts = Counter(
        event.label
        for event in saved.recording.events
        if not (event.is_bad or is_known_event(event.label))
    )
    for code, count in counts.most_common(_MAX_CODES_REPORTED):
        if code.startswith(STOPPED_PREFIX):
            continue
        if similar := get_close_matches(code.lower()[:40], EVENT_NAMES, n=1, cutoff=0.75):
            remedy = f"Did you mean {similar[0]}?"
        elif saved.has_event_table or code.lower() in SIDES:
            remedy = Message("If it should be, name it with {}.", Option.EVENT_NAMES)
        else:
            continue
        template = "The event {!r} ({}) is not one of ours, and is not used. {}"
        warn(Message(template, code[:60], count, remedy))


def _substitute_calibration(
    saved: SavedRecording, paradigm: Paradigm, events: Sequence[Event], warn: Callable[[str], None]
) -> Event:
    """Return the EEG before the first event as a calibration.

    This is done only if the events come from the user's own table and all have our names.
    Otherwise a real calibration may be there under another code.
    """
    first = next(event for event in events if event.label != REST)
    window_s = paradigm.analysis.window_s
    n_windows = min(int(first.sample / first.rate_hz / window_s), paradigm.calibration.windows)
    has_unknown_code = _first_unknown_code(saved) is not None
    if has_unknown_code or not saved.has_event_table or n_windows < _MIN_SUBSTITUTE_WINDOWS:
        raise _missing_event_error(saved, "calibration", (CALIBRATION,))
    duration_s = n_windows * window_s
    warn(
        f"It has no calibration, so the {duration_s:.0f} s before its first event stand in. "
        "Unless both tones played then, the ear with the larger response is favoured. Add a "
        "calibration to the table if there was one."
    )
    return first.inner(CALIBRATION, -duration_s, duration_s)


def _first_unknown_code(saved: SavedRecording) -> str | None:
    codes = (event.label for event in saved.recording.events if not event.is_bad)
    return next((code for code in codes if code not in EVENT_NAMES), None)


def _missing_event_error(saved: SavedRecording, kind: str, labels: Sequence[str]) -> InputError:
    """Return the error for a recording that has no event with any of these labels."""
    name = saved.path.name
    if saved.provenance and saved.provenance.stopped:
        return InputError(f"{name} ended before it had a whole {kind}.", "Run it again.")
    cause = Message(
        "{} has no {}: no event is called {}. {}",
        name,
        kind,
        listed(labels, "or"),
        describe_codes(saved.recording.events),
    )
    in_a_table = Message(
        "the {} in a table for {}, under onset,duration,trial_type.", kind, Option.EVENTS
    )
    if code := _first_unknown_code(saved):
        example = Option.EVENT_NAMES.set_to(f'"{code}={labels[0]}"', repr({code: labels[0]}))
        remedy = Message("Name its codes, as in {}, or list {}", example, in_a_table)
    else:
        remedy = Message("List {}", in_a_table)
    if CALIBRATION in labels and not saved.provenance:
        remedy = Message("{} With pulse/left and pulse/right events it needs none.", remedy)
    return InputError(cause, remedy)
