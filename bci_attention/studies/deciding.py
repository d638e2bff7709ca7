"""Taking a saved recording through the decider, one event in memory at a time."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from difflib import get_close_matches
from itertools import pairwise
from typing import Final

from threadpoolctl import threadpool_limits

from bci_attention.decoding.decider import Decider, Outcome
from bci_attention.decoding.markers import session_events
from bci_attention.decoding.registry import make_decoders, started_from
from bci_attention.eeg.codes import list_codes
from bci_attention.eeg.electrodes import is_scalp
from bci_attention.eeg.recording import Event
from bci_attention.errors import InputError, listed
from bci_attention.protocol.events import (
    CALIBRATION,
    EVENT_NAMES,
    INSTRUCTION,
    REST,
    SIDES,
    STOPPED_PREFIX,
    TARGETS,
    TRIALS,
    is_analysed,
    is_ours,
)
from bci_attention.protocol.paradigm import MAX_SOUND_S, Paradigm
from bci_attention.storage.recordings import SavedRecording

MAX_TRIALS: Final = 10_000
_EVENT_VALUES: Final = 12_000_000
_SAME_ONSET_S: Final = 0.05
_MOST_CODES: Final = 10
_LEAST_STAND_IN_WINDOWS: Final = 6


def decide_recording(
    saved: SavedRecording,
    paradigm: Paradigm,
    decoders: Sequence[str],
    *,
    unscreened: bool = False,
    each: Callable[[Decider, Outcome], None] | None = None,
) -> Decider:
    """Decide every trial as a live session would have. ``each`` is told of each outcome."""
    recording, notes = saved.recording, saved.notes
    events = _events_to_decide(saved, paradigm, notes.append)
    start = saved.provenance.start_decoder if saved.provenance else None
    decider = Decider(
        paradigm,
        started_from(make_decoders(decoders), start.model if start else None),
        recording.channels,
        recording.rate_hz,
        saved.path.name,
        bad_channels=saved.aside,
        unscreened=unscreened,
        trials_before=saved.provenance.trials_before if saved.provenance else 0,
    )
    decider.notes[:0] = notes
    with threadpool_limits(1):  # As in a live session, whose very sums are to be repeated.
        for event in events:
            analysed = is_analysed(event.label)
            excerpt = recording.around(event) if analysed else recording.read(0, 0)
            for outcome in decider.add(excerpt, event):
                if each:
                    each(decider, outcome)
    if not paradigm.pulses.period_s and any(event.label in TARGETS for event in recording.events):
        decider.notes.append(
            "It marks targets, but is read with a paradigm that has no pulses. "
            "Name the paradigm that made it, as in --paradigm hybrid."
        )
    in_use = dict.fromkeys((*decider.channels, *decider.filter_channels))
    if bad := [channel for channel in in_use if channel in saved.aside]:
        decider.notes.append(
            f"Flat, bad or not EEG, but in use: {listed(bad)}. Leave them out with --channels."
        )
    unused = [name for name in saved.aside if is_scalp(name) and name not in in_use]
    if unused and decider.filter_channels and not paradigm.analysis.filter_channels:
        decider.notes.append(f"Set aside as flat, bad or not EEG: {listed(unused)}.")
    return decider


def _events_to_decide(
    saved: SavedRecording, paradigm: Paradigm, warn: Callable[[str], None]
) -> list[Event]:
    name, recording = saved.path.name, saved.recording
    events = session_events(recording, paradigm)
    trials = [event for event in events if event.label in TRIALS]
    if len(trials) > MAX_TRIALS:
        raise InputError(
            f"{name} has {len(trials):,} trials, and the limit is {MAX_TRIALS:,}. Check --event."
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
                f"{first.sample / first.rate_hz:.2f} s. Keep one, in the events or in --event."
            )
    counts = Counter(e.label for e in saved.recording.events if not (e.is_bad or is_ours(e.label)))
    for code, count in counts.most_common(_MOST_CODES):
        close = get_close_matches(code.lower()[:40], EVENT_NAMES, n=1, cutoff=0.75)
        if not code.startswith(STOPPED_PREFIX) and (
            close or saved.typed_events or code.lower() in SIDES
        ):
            remedy = (
                f"Did you mean {close[0]}?" if close else "If it should be, name it with --event."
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
        return InputError(f"{name} ended before it had a whole {what}. Run it again.")
    code = next((e.label for e in events if not (e.is_bad or e.label in EVENT_NAMES)), None)
    remedy = f'Name its codes, as in --event "{code}={needed[0]}", or list' if code else "List"
    return InputError(
        f"{name} has no {what}: no event is called {listed(needed, 'or')}. {list_codes(events)} "
        f"{remedy} the {what} in a table for --events, under onset,duration,trial_type."
    )
