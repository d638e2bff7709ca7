"""Making sense of a saved recording's events."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

from bci_attention.eeg.recording import Event
from bci_attention.eeg.stored import StoredRecording
from bci_attention.protocol.events import CALIBRATION, CUES, REST, STEP_NAMES, TRIALS, is_analysed
from bci_attention.protocol.paradigm import Paradigm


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
