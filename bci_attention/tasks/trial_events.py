"""Finding the calibrations, cues and trials among a saved recording's events."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from difflib import get_close_matches
from itertools import pairwise
from math import inf
from typing import Final

from bci_attention.dataset.recordings import SavedRecording
from bci_attention.eeg.events import list_codes
from bci_attention.eeg.recording import Event, StoredRecording
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.events import (
    CALIBRATION,
    CUES,
    EVENT_NAMES,
    INSTRUCTION,
    REST,
    SIDES,
    STEP_NAMES,
    STOPPED_PREFIX,
    TRIALS,
    is_analysed,
    is_ours,
)
from bci_attention.protocol.paradigm import MAX_SOUND_S, Paradigm


def session_events(recording: StoredRecording, paradigm: Paradigm) -> list[Event]:
    """Return the events that have our names and start within the recording, each once.

    A bare marker lasts as long as the paradigm says, or until the next event. So does a trial
    or calibration that is too short for one window, as a trigger's pulse is.
    """
    named = [event for event in recording.events if event.label in STEP_NAMES]
    ours = list({(e.label, e.sample): e for e in named if e.sample < recording.count}.values())
    planned_s = {CALIBRATION: paradigm.calibration_s, REST: paradigm.trials.rest_s}
    planned_s |= dict.fromkeys(TRIALS, paradigm.listening_s)
    planned_s |= dict.fromkeys(CUES, paradigm.trials.cue_s)
    events = []
    for number, event in enumerate(ours):
        duration_s = event.duration_s
        analysed = is_analysed(event.label)
        least_s = 0.9 * paradigm.analysis.window_s if analysed else 1.5 / event.rate_hz
        if duration_s < least_s and event.label in planned_s:
            following = ours[number + 1].sample if number + 1 < len(ours) else inf
            duration_s = min(planned_s[event.label], (following - event.sample) / event.rate_hz)
        events.append(replace(event, duration_s=min(duration_s, recording.duration_s)))
    return events


def time_spent_s(events: Sequence[Event]) -> dict[Event, float]:
    """Return the time that each trial took, from its cue to whatever follows its rest."""
    spent_s = {}
    for number, trial in enumerate(events):
        if trial.label not in TRIALS:
            continue
        cued = number > 0 and events[number - 1].label in CUES
        start, end = events[number - cued].sample, trial.end_sample
        for later in map(events.__getitem__, range(number + 1, len(events))):
            end = max(end, later.end_sample if later.label == REST else later.sample)
            if later.label != REST:
                break
        spent_s[trial] = (end - start) / trial.rate_hz
    return spent_s


MAX_TRIALS: Final = 10_000
_EVENT_VALUES: Final = 12_000_000
_SAME_ONSET_S: Final = 0.05
_MOST_CODES: Final = 10
_LEAST_STAND_IN_WINDOWS: Final = 6


def events_to_decode(
    saved: SavedRecording, paradigm: Paradigm, warn: Callable[[str], None]
) -> list[Event]:
    """Return a recording's events for the pipeline, or refuse it if it has no trials to decode."""
    name, recording = saved.path.name, saved.recording
    events = session_events(recording, paradigm)
    trials = [event for event in events if event.label in TRIALS]
    if len(trials) > MAX_TRIALS:
        raise InputError(
            f"{name} has {len(trials):,} trials, and the limit is {MAX_TRIALS:,}.",
            Message("Check {}.", Option.EVENT_NAMES),
        )
    if not trials and not any(event.label == INSTRUCTION for event in events):
        raise _lacks(saved, "trial", TRIALS)
    _check_names(saved, [event for event in events if is_analysed(event.label)], warn)
    if not any(event.label == CALIBRATION for event in events):
        events.insert(0, _stand_in(saved, paradigm, events, warn))
    if saved.provenance:
        return events
    longest_s = min(MAX_SOUND_S, _EVENT_VALUES / len(recording.channels) / recording.rate_hz)
    if any(e.duration_s > longest_s for e in events if is_analysed(e.label)):
        warn(f"Only the first {longest_s:.0f} s of each calibration or trial are read.")
    return [replace(event, duration_s=min(event.duration_s, longest_s)) for event in events]


def _check_names(
    saved: SavedRecording, analysed: Sequence[Event], warn: Callable[[str], None]
) -> None:
    """Refuse two names for one trial, and point out codes that may have been meant as ours."""
    for first, second in pairwise(analysed):
        if second.sample - first.sample < _SAME_ONSET_S * first.rate_hz:
            raise InputError(
                f"In {saved.path.name}, {first.label} and {second.label} both begin at "
                f"{first.sample / first.rate_hz:.2f} s.",
                Message("Keep one, in the events or in {}.", Option.EVENT_NAMES),
            )
    counts = Counter(e.label for e in saved.recording.events if not (e.is_bad or is_ours(e.label)))
    for code, count in counts.most_common(_MOST_CODES):
        close = get_close_matches(code.lower()[:40], EVENT_NAMES, n=1, cutoff=0.75)
        if not code.startswith(STOPPED_PREFIX) and (
            close or saved.typed_events or code.lower() in SIDES
        ):
            remedy = (
                f"Did you mean {close[0]}?"
                if close
                else Message("If it should be, name it with {}.", Option.EVENT_NAMES)
            )
            warn(f"The event {code[:60]!r} ({count}) is not one of ours, and is not used. {remedy}")


def _stand_in(
    saved: SavedRecording, paradigm: Paradigm, events: Sequence[Event], warn: Callable[[str], None]
) -> Event:
    """Return the time before the first event, if the user's own table shows that it is all."""
    first = next(event for event in events if event.label != REST)
    window_s = paradigm.analysis.window_s
    windows = min(int(first.sample / first.rate_hz / window_s), paradigm.calibration.windows)
    unknown = any(not (e.is_bad or e.label in EVENT_NAMES) for e in saved.recording.events)
    if unknown or not saved.typed_events or windows < _LEAST_STAND_IN_WINDOWS:
        raise _lacks(saved, "calibration", (CALIBRATION,))
    warn(
        f"It has no calibration, so the {windows * window_s:.0f} s before its first event stand "
        "in. Unless both tones played then, the ear with the larger response is favoured. Add a "
        "calibration to the table if there was one."
    )
    return first.inner(CALIBRATION, -windows * window_s, windows * window_s)


def _lacks(saved: SavedRecording, what: str, needed: Sequence[str]) -> InputError:
    name, events = saved.path.name, saved.recording.events
    if saved.provenance and saved.provenance.stopped:
        return InputError(f"{name} ended before it had a whole {what}.", "Run it again.")
    code = next((e.label for e in events if not (e.is_bad or e.label in EVENT_NAMES)), None)
    remedy = (
        Message('Name its codes, as in {} "{}={}", or list', Option.EVENT_NAMES, code, needed[0])
        if code
        else "List"
    )
    return InputError(
        Message(
            "{} has no {}: no event is called {}. {} {} the {} in a table for {}, under "
            "onset,duration,trial_type.",
            name,
            what,
            listed(needed, "or"),
            list_codes(events),
            remedy,
            what,
            Option.EVENTS,
        )
    )
