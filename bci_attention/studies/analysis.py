"""Deciding the trials of saved recordings, one recording in memory at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from bci_attention.decoding.decider import Decider
from bci_attention.decoding.markers import session_events, time_spent_s
from bci_attention.decoding.registry import (
    decoder_names,
    default_decoders,
    make_decoders,
    started_from,
)
from bci_attention.eeg.derivations import with_derivations
from bci_attention.eeg.electrodes import site
from bci_attention.eeg.recording import Recording
from bci_attention.eeg.windows import count_windows
from bci_attention.errors import InputError, listed
from bci_attention.protocol.design import Design
from bci_attention.protocol.events import CALIBRATION, INSTRUCTION, TARGETS, TRIALS
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.settings import Settings, build_paradigm, flatten
from bci_attention.storage.provenance import Provenance
from bci_attention.storage.recordings import (
    SavedRecording,
    find_recordings,
    identify,
    read_provenance,
    read_recording,
)
from bci_attention.studies.overview import make_overview
from bci_attention.studies.results import Results, SessionResult, TimedOutcome
from bci_attention.studies.transcript import repeat_answers

_MOST_LISTED = 10


@dataclass(frozen=True)
class Reading:
    """How the user wants recordings read, where that differs from what they say themselves."""

    overrides: Settings
    design: Design | None = None
    labels: Sequence[str] | None = None
    rate_hz: float | None = None

    def paradigm_of(self, provenance: Provenance | None) -> Paradigm:
        """Return the user's paradigm, else the recording's, else the published one."""
        base = provenance.paradigm if provenance else Paradigm()
        if self.design:
            named = {condition.name: condition for condition in self.design.conditions}
            own = provenance.condition if provenance else None
            base = named.get(own, self.design.conditions[0]).paradigm
        try:
            return build_paradigm({**flatten(base.model_dump()), **self.overrides})
        except InputError as error:
            raise InputError(f"In the options given, {error}") from error


def analyse_path(
    path: Path, reading: Reading, decoders: Sequence[str] | None, note: Callable[[str], None]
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

    sessions = []
    for file in provenances:
        try:
            saved = read_recording(file, labels=reading.labels, rate_hz=reading.rate_hz)
            paradigm = reading.paradigm_of(saved.provenance)
            saved, decider = decide_recording(saved, paradigm, names)
            sessions.append(summarise(saved, paradigm, decider))
        except InputError as error:
            failures.append(error)
    if not sessions:
        raise all_failed(failures)
    for failure in failures:
        warn(f"Left out: {failure}")
    for session in sessions:
        made = session.provenance
        for text in (
            *(made.notes if made and made.source.kind == "replay" else ()),
            *session.notes,
        ):
            warn(f"{session.path.name}: {text}" if len(provenances) > 1 else text)
    if mixed := _mixtures(sessions):
        warn(f"The scores pool sessions with different {listed(mixed)}. Analyse them apart too.")
    most = max((trial.played for session in sessions for trial in session.trials), default=0)
    if 0 < most < (wanted := reading.overrides.get("analysis.windows", 0)):
        warn(f"The trials hold {most} windows, so {wanted} could not be used.")
    return Results(tuple(sessions), tuple(notes))


def all_failed(failures: Sequence[InputError]) -> InputError:
    """Return the one error for a set of recordings of which none can be used."""
    if len(failures) == 1:
        return failures[0]
    reasons = "".join(f"\n  {failure}" for failure in failures[:_MOST_LISTED])
    more = f"\n  And {len(failures) - _MOST_LISTED} more." * (len(failures) > _MOST_LISTED)
    return InputError(f"None of the {len(failures)} recordings can be used.{reasons}{more}")


def _mixtures(sessions: Sequence[SessionResult]) -> list[str]:
    """Return what differs between sessions whose scores are pooled."""
    traits: dict[str, set[object]] = {
        "listeners": {session.listener for session in sessions},
        "modulators": {session.paradigm.modulators_hz for session in sessions},
        "electrodes": {frozenset(map(site, session.channels)) for session in sessions},
        "window counts": {session.paradigm.analysis.windows for session in sessions},
    }
    return [name for name, values in traits.items() if len(values) > 1]


def gather(
    paths: Sequence[Path], warn: Callable[[str], None]
) -> tuple[dict[Path, Provenance | None], list[InputError]]:
    """Return the recordings to read, each once, and why any others cannot be."""
    found = {file.resolve(): file for path in paths for file in find_recordings(path)}
    provenances, failures = {}, []
    for file in found.values():
        try:
            provenances[file] = read_provenance(file)
        except InputError as error:
            failures.append(error)
    return _without_stand_ins(provenances, warn), failures


def _without_stand_ins(
    provenances: dict[Path, Provenance | None], warn: Callable[[str], None]
) -> dict[Path, Provenance | None]:
    """Keep simulated and replayed sessions out of real people's pooled scores."""
    real = {
        file: provenance
        for file, provenance in provenances.items()
        if provenance is None or provenance.source.kind == "stream"
    }
    if real and len(real) < len(provenances):
        left_out = listed(file.name for file in provenances if file not in real)
        warn(f"Left out, as simulated or replayed among real sessions: {left_out}.")
    return real or provenances


def _decoders_used(
    provenances: Sequence[Provenance | None], warn: Callable[[str], None]
) -> list[str]:
    """Return the sessions' own decoders. A data file never gets to name code to import."""
    used = dict.fromkeys(name for item in provenances if item for name in item.decoders)
    registered = decoder_names()
    if unknown := [name for name in used if name not in registered]:
        warn(f"To repeat the decisions of {listed(unknown)}, name each with --decoder.")
    return [name for name in used if name in registered]


def decide_recording(
    saved: SavedRecording, paradigm: Paradigm, decoders: Sequence[str], *, unscreened: bool = False
) -> tuple[SavedRecording, Decider]:
    """Decide every trial as a live session would have, after forming any derivations."""
    name = saved.path.name
    recording = saved.recording
    for wanted in (paradigm.analysis.channels, paradigm.analysis.filter_channels):
        recording = with_derivations(recording, wanted, name)
    events = session_events(recording, paradigm)
    labels = {event.label for event in events}
    for needed, what in ((TRIALS, "trial"), ((CALIBRATION,), "calibration")):
        if not labels & {*needed, *([INSTRUCTION] if what == "trial" else [])}:
            if saved.provenance and saved.provenance.stopped:
                raise InputError(f"{name} ended before it had a whole {what}. Run it again.")
            present = sorted({event.label for event in recording.events})
            raise InputError(
                f"{name} has no {what}: no event is called {listed(needed, 'or')}. Its events "
                f"are: {listed(present[:20])}. Mark the {what} with an annotation of that name."
            )
    start = saved.provenance.start_decoder if saved.provenance else None
    decider = Decider(
        paradigm,
        started_from(make_decoders(decoders), start.model if start else None),
        recording.channels,
        recording.rate_hz,
        name,
        bad_channels=saved.bad_channels,
        unscreened=unscreened,
    )
    with threadpool_limits(1):  # As in a live session, whose very sums are to be repeated.
        for event in events:
            decider.add(recording, event)
    if not paradigm.pulses.period_s and any(event.label in TARGETS for event in recording.events):
        decider.notes.append(
            "It marks targets, but is read with a paradigm that has no pulses. "
            "Name the paradigm that made it, as in --paradigm hybrid."
        )
    in_use = dict.fromkeys((*decider.channels, *decider.filter_channels))
    if bad := [channel for channel in in_use if channel in saved.bad_channels]:
        decider.notes.append(
            f"Marked bad, but in use: {listed(bad)}. Leave them out with --channels."
        )
    return replace(saved, recording=recording), decider


def time_outcomes(
    recording: Recording, paradigm: Paradigm, decider: Decider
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


def summarise(saved: SavedRecording, paradigm: Paradigm, decider: Decider) -> SessionResult:
    """Join a decider's outcomes, live or not, with what the saved recording adds."""
    recording, provenance = saved.recording, saved.provenance
    trials = time_outcomes(recording, paradigm, decider)
    notes = list(decider.notes)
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
        trials=trials,
        overview=make_overview(recording, paradigm, decider.channels, decider.outcomes),
        notes=tuple(notes),
        filter_channels=decider.filter_channels,
        duration_s=recording.duration_s,
        responses=decider.responses,
        answers=transcript.answers,
        communication=transcript.communication,
    )
