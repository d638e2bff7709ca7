"""Deciding the trials of saved recordings, one recording in memory at a time."""

from collections.abc import Callable, Sequence
from pathlib import Path

from bci_attention.analysis.batch import ReadOptions, gather, report_failures
from bci_attention.analysis.inspection import describe_clock
from bci_attention.analysis.results import Results, SessionResult, TimedOutcome
from bci_attention.dataset.provenance import Provenance
from bci_attention.dataset.recordings import SavedRecording
from bci_attention.decoding.pipeline import OnlinePipeline
from bci_attention.decoding.registry import (
    decoder_names,
    default_decoders,
    make_decoders,
)
from bci_attention.eeg.electrodes import site
from bci_attention.eeg.recording import StoredRecording
from bci_attention.eeg.windows import LOST, count_windows
from bci_attention.errors import InputError
from bci_attention.io.readers import identify
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.tasks.audiometry import Audiogram, examine_recording, make_audiogram
from bci_attention.tasks.questions.results import repeat_answers
from bci_attention.tasks.spectra import make_overview
from bci_attention.tasks.trial_events import decide_recording, session_events, time_spent_s


def analyse_path(
    path: Path, reading: ReadOptions, decoders: Sequence[str] | None, note: Callable[[str], None]
) -> Results:
    """Analyse a recording or a folder. In a folder, one that fails is named and left out."""
    notes: list[str] = []

    def warn(text: str) -> None:
        notes.append(text)
        note(text)

    usual = default_decoders(reading.paradigm_of(None))
    provenances, failures = gather([path], warn)
    names = decoders or _decoders_used(list(provenances.values()), warn) or usual
    make_decoders(names)
    reading = reading.for_many(len(provenances), warn)

    sessions, audiograms = [], []
    for file in provenances:
        try:
            saved, paradigm = reading.open(file)
            if paradigm.is_audiometry:
                audiograms.append(make_audiogram(saved, examine_recording(saved, paradigm)))
            else:
                decider = decide_recording(saved, paradigm, names)
                sessions.append(summarise(saved, paradigm, decider))
        except InputError as error:
            failures.append(error)
    report_failures(failures, warn, used=len(sessions) + len(audiograms))
    analysed: list[SessionResult | Audiogram] = [*sessions, *audiograms]
    for session in analysed:
        made = session.provenance
        for text in (
            *(made.notes if made and made.source.kind == "replay" else ()),
            *session.notes,
        ):
            warn(f"{session.path.name}: {text}" if len(provenances) > 1 else text)
    _warn_of_pooling(sessions, reading, warn)
    return Results(tuple(sessions), tuple(notes), audiograms=tuple(audiograms))


def _warn_of_pooling(
    sessions: Sequence[SessionResult], reading: ReadOptions, warn: Callable[[str], None]
) -> None:
    if mixed := _mixtures(sessions):
        warn(f"The scores pool sessions with different {listed(mixed)}. Analyse them apart too.")
    most = max((trial.played for session in sessions for trial in session.trials), default=0)
    if 0 < most < (wanted := reading.overrides.get("analysis.windows", 0)):
        warn(f"The trials hold {most} windows, so {wanted} could not be used.")


def _mixtures(sessions: Sequence[SessionResult]) -> list[str]:
    """Return what differs between sessions whose scores are pooled."""
    traits: dict[str, set[object]] = {
        "listeners": {session.listener for session in sessions},
        "modulators": {session.paradigm.modulators_hz for session in sessions},
        "electrodes": {frozenset(map(site, session.channels)) for session in sessions},
        "window counts": {session.paradigm.analysis.windows for session in sessions},
    }
    return [name for name, values in traits.items() if len(values) > 1]


def _decoders_used(
    provenances: Sequence[Provenance | None], warn: Callable[[str], None]
) -> list[str]:
    """Return the sessions' own decoders. A data file never gets to name code to import."""
    used = dict.fromkeys(name for item in provenances if item for name in item.decoders)
    registered = decoder_names()
    if unknown := [name for name in used if name not in registered]:
        warn(
            Message(
                "To repeat the decisions of {}, name each with {}.", listed(unknown), Option.DECODER
            )
        )
    return [name for name in used if name in registered]


def time_outcomes(
    recording: StoredRecording, paradigm: Paradigm, decider: OnlinePipeline
) -> tuple[TimedOutcome, ...]:
    """Return a decider's outcomes with their times."""
    window_s = paradigm.analysis.window_s
    spent_s = {e.sample: s for e, s in time_spent_s(session_events(recording, paradigm)).items()}
    trials = []
    for outcome in decider.outcomes:
        event = outcome.listening.event
        played = max(1, count_windows(event.duration_s, window_s))
        listening_s = min(played, paradigm.analysis.windows) * window_s
        overall_s = max(spent_s[event.sample], listening_s)
        onset_s = event.sample / recording.rate_hz
        trials.append(TimedOutcome(outcome, onset_s, played, listening_s, overall_s))
    return tuple(trials)


def summarise(saved: SavedRecording, paradigm: Paradigm, decider: OnlinePipeline) -> SessionResult:
    """Join a decider's outcomes, live or not, with what the saved recording adds."""
    recording, provenance = decider.montage.of_stored(saved.recording), saved.provenance
    trials = time_outcomes(recording, paradigm, decider)
    notes = list(decider.notes)
    screenings = {part for one in decider.outcomes for part in (one.listening, one.calibration)}
    if lost := sum(item.reason == LOST for part in screenings for item in part.rejections):
        notes.append(f"{lost} window(s) were rejected, as samples were lost, not numbers or bad.")
    if provenance and provenance.stopped:
        notes.append(f"The session ended early. {provenance.stopped}")
    transcript = repeat_answers(
        decider.answerer.replies, provenance.questions if provenance else ()
    )
    notes += transcript.notes
    return SessionResult(
        path=saved.path,
        participant=identify(saved.path)[1],
        provenance=provenance,
        paradigm=paradigm,
        channels=decider.channels,
        rate_hz=recording.rate_hz,
        clock=describe_clock(saved),
        trials=trials,
        overview=make_overview(recording, paradigm, decider.channels, decider.outcomes),
        notes=tuple(notes),
        filter_channels=decider.filter_channels,
        duration_s=recording.duration_s,
        responses=decider.responses,
        answers=transcript.answers,
        communication=transcript.communication,
    )
