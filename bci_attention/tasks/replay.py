"""Fitting a session of cued trials to a recording that is replayed as its EEG."""

from math import inf

from bci_attention.dataset.recordings import SavedRecording
from bci_attention.decoding.features import targets_in
from bci_attention.eeg.recording import Event, StoredRecording
from bci_attention.eeg.windows import count_windows
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option
from bci_attention.protocol.events import CALIBRATION, INSTRUCTION, QUESTION, REST, TRIALS, level_of
from bci_attention.protocol.paradigm import MAX_SESSION_S, MAX_SOUND_S, Paradigm
from bci_attention.protocol.schedule import LEAD_IN_S, Schedule, Step, list_pulses
from bci_attention.session.task import Replay
from bci_attention.tasks.trial_events import session_events


def check_replayable(saved: SavedRecording, paradigm: Paradigm) -> None:
    """Refuse the recording of a conversation or an audiometry, whose events cannot be followed."""
    name, recording = saved.path.name, saved.recording
    if any(event.label in (INSTRUCTION, QUESTION) for event in session_events(recording, paradigm)):
        raise InputError(f"{name} is a conversation.", "Repeat its answers with `analyze`.")
    if any(level_of(event.label) is not None for event in recording.events):
        raise InputError(f"{name} is an audiometry.", "Repeat its exams with `analyze`.")


def fit_to_recording(saved: SavedRecording, paradigm: Paradigm, schedule: Schedule) -> Replay:
    """Return the steps to play, how far into the recording to start, and any warnings.

    A recording of a session is followed event by event, as any other order would
    mislabel its trials. Any other recording gets as much of the schedule as it lasts.
    """
    name, recording = saved.path.name, saved.recording
    events = session_events(recording, paradigm)
    notes = []
    if any(event.label in TRIALS for event in events):
        first_s = events[0].sample / recording.rate_hz
        onsets_s = [event.sample / recording.rate_hz - first_s for event in events]
        schedule = tuple(
            _step(recording, event, onset_s, min(event.duration_s, next_s - onset_s), paradigm)
            for event, onset_s, next_s in zip(events, onsets_s, [*onsets_s[1:], inf], strict=True)
        )
        notes.append(f"{name} has events of its own, and the session follows them.")
        if saved.provenance and saved.provenance.paradigm.modulators_hz != paradigm.modulators_hz:
            left, right = saved.provenance.paradigm.modulators_hz
            raise InputError(
                f"{name} was recorded with modulators at {left:.2f} and {right:.2f} Hz, and this "
                "paradigm has others.",
                "Replay it with the paradigm and settings that made it.",
            )
    else:
        first_s = LEAD_IN_S
        notes.append(f"{name} has no trials of its own: this EEG never heard these sounds.")

    available_s = min(recording.duration_s - first_s, MAX_SESSION_S)
    steps = [step for step in schedule if step.duration_s and step.end_s <= available_s + 0.05]
    labels = {step.label for step in steps}
    if CALIBRATION not in labels or not labels & set(TRIALS):
        raise InputError(
            f"{name} lasts {recording.duration_s:.0f} s, and does not hold a calibration and a "
            "trial.",
            Message(
                "Replay a longer recording, or shorten the paradigm with {}.", Option.OVERRIDES
            ),
        )
    if any(step.label != REST for step in schedule[len(steps) :]):
        notes.append(f"{name} ends after {recording.duration_s:.0f} s, and so will the session.")
    return Replay(tuple(steps), first_s - LEAD_IN_S, notes)


def _step(
    recording: StoredRecording, event: Event, onset_s: float, duration_s: float, paradigm: Paradigm
) -> Step:
    label, duration_s = event.label, min(duration_s, MAX_SOUND_S)
    if label == CALIBRATION or label in TRIALS:
        window_s = paradigm.analysis.window_s
        duration_s = count_windows(duration_s, window_s) * window_s
    pulses = list_pulses(paradigm.pulses, label, duration_s)
    return Step(label, onset_s, duration_s, targets_in(recording.events, event, pulses))
