"""What analysing one or more sessions gives."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

from bci_attention.communication.controls import Answer, Communication, bits_a_minute
from bci_attention.dataset.provenance import Provenance
from bci_attention.decoding.calibration_check import Response
from bci_attention.decoding.pipeline import Outcome
from bci_attention.decoding.scores import Score, score
from bci_attention.detection.audiometry import Threshold
from bci_attention.protocol.events import SIDES
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.tasks.audiometry import Audiogram
from bci_attention.tasks.spectra import Overview


@dataclass(frozen=True)
class TimedOutcome:
    """A trial's outcome, when it began, and the time that each transfer rate counts."""

    outcome: Outcome
    onset_s: float
    played: int
    """Windows in which both tones played."""
    listening_s: float
    overall_s: float


@dataclass(frozen=True)
class SessionResult:
    """One analysed recording."""

    path: Path
    participant: str
    provenance: Provenance | None
    paradigm: Paradigm
    channels: tuple[str, ...]
    rate_hz: float
    clock: Mapping[str, Any]
    trials: tuple[TimedOutcome, ...]
    overview: Overview
    notes: tuple[str, ...]
    filter_channels: tuple[str, ...]
    duration_s: float
    responses: tuple[Response, ...]
    answers: tuple[Answer, ...]
    communication: Communication

    @property
    def is_conversation(self) -> bool:
        """Whether it was one, even if it got to no question."""
        return bool(self.answers or (self.provenance and self.provenance.language))

    @property
    def itr(self) -> float | None:
        """A conversation's bits a minute, over its whole length."""
        return bits_a_minute(self.answers, self.duration_s)

    @property
    def listener(self) -> str | None:
        """The simulated listener's preset, or ``None`` if the responses were not simulated."""
        return self.provenance.source.listener if self.provenance else None

    @property
    def session(self) -> int | None:
        """The session's number, where we recorded it."""
        return self.provenance.session if self.provenance else None

    @property
    def scores(self) -> dict[str, Score]:
        """Each decoder's score."""
        return _scores(self.trials)


@dataclass(frozen=True)
class Results:
    """The trials of one or more sessions, and their pooled scores.

    ``scores``, ``answers``, ``thresholds``, ``simulated``, ``stopped``, ``notes``, ``report``,
    ``transcript`` and ``to_dict`` are public.
    """

    sessions: tuple[SessionResult, ...]
    notes: tuple[str, ...] = ()
    """Warnings about the sessions and their analysis."""
    report: Path | None = None
    stopped: str | None = None
    """Why a session that was just run ended early, if it did."""
    transcript: Path | None = None
    audiograms: tuple[Audiogram, ...] = ()

    @property
    def thresholds(self) -> list[Threshold]:
        """The lowest levels with a response of any audiometries, by ear and carrier."""
        return [one for audiogram in self.audiograms for one in audiogram.thresholds]

    @property
    def answers(self) -> list[Answer]:
        """The answers of any conversations, in order."""
        return [answer for session in self.sessions for answer in session.answers]

    @property
    def scores(self) -> dict[str, Score]:
        """Each decoder's score over all cued trials. It is empty if there are none."""
        return _scores([trial for session in self.sessions for trial in session.trials])

    @property
    def only_conversations(self) -> bool:
        """Whether every session is a conversation, whose cued trials are only its practice."""
        return all(session.is_conversation for session in self.sessions)

    @property
    def listeners(self) -> list[str]:
        """The simulated listeners' presets."""
        parts: list[SessionResult | Audiogram] = [*self.sessions, *self.audiograms]
        return sorted({one.listener for one in parts if one.listener})

    @property
    def simulated(self) -> bool:
        """Whether any of the responses were simulated."""
        return bool(self.listeners)

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        return {
            "simulated": self.simulated,
            "trials": [
                _trial_dict(session, trial) for session in self.sessions for trial in session.trials
            ],
            "scores": _scores_dict(self.scores),
            "answers": [
                _answer_dict(session, one) for session in self.sessions for one in session.answers
            ],
            "sessions": [_session_dict(session) for session in self.sessions],
            "audiometry": [audiogram.to_dict() for audiogram in self.audiograms],
            "notes": list(self.notes),
            "report": str(self.report) if self.report else None,
            "transcript": str(self.transcript) if self.transcript else None,
            "stopped": self.stopped,
        }


def _scores(trials: Sequence[TimedOutcome]) -> dict[str, Score]:
    cued = [trial for trial in trials if trial.outcome.side]
    sides = [side for trial in cued if (side := trial.outcome.side)]
    return {
        name: score(
            sides,
            [trial.outcome.decisions[name] for trial in cued],
            fmean(trial.listening_s for trial in cued),
            fmean(trial.overall_s for trial in cued),
        )
        for name in (cued[0].outcome.decisions if cued else ())
    }


def _scores_dict(scores: dict[str, Score]) -> dict[str, Any]:
    return {name: asdict(s) | {"interval": list(s.interval)} for name, s in scores.items()}


def _by_side(values: Iterable[float] | None) -> dict[str, float | None]:
    return dict(zip(SIDES, values or (None, None), strict=True))


def _trial_dict(session: SessionResult, trial: TimedOutcome) -> dict[str, Any]:
    outcome = trial.outcome
    return {
        "participant": session.participant,
        "session": session.session,
        "trial": outcome.number,
        "onset": trial.onset_s,
        "side": outcome.side,
        "index": _by_side(outcome.index),
        "corrected_index": _by_side(outcome.corrected_index),
        "decisions": dict(outcome.decisions),
        "evidence": dict(outcome.evidence),
        "windows": len(outcome.listening.kept),
        "rejected": [
            {"window": item.window + 1, "reason": item.reason, "channels": list(item.channels)}
            for item in outcome.listening.rejections
        ],
        "reason": outcome.reason,
    }


def _answer_dict(session: SessionResult, answer: Answer) -> dict[str, Any]:
    who = {"participant": session.participant, "session": session.session}
    return who | asdict(answer) | {"rounds": [asdict(one) for one in answer.rounds]}


def _communication_dict(session: SessionResult) -> dict[str, Any] | None:
    if not session.is_conversation:
        return None
    found = session.communication
    return asdict(found) | {"status": found.status, "sentence": found.sentence, "itr": session.itr}


def _session_dict(session: SessionResult) -> dict[str, Any]:
    provenance = session.provenance
    return {
        "path": str(session.path),
        "participant": session.participant,
        "session": session.session,
        "paradigm": provenance.paradigm_name if provenance else None,
        "condition": provenance.condition if provenance else None,
        "listener": session.listener,
        "level": provenance.sound.level if provenance else None,
        **session.clock,
        "reference": list(session.paradigm.analysis.reference),
        "channels": list(session.channels),
        "filter_channels": list(session.filter_channels),
        "responses": [asdict(response) for response in session.responses],
        "communication": _communication_dict(session),
        "modulators_hz": _by_side(session.paradigm.modulators_hz),
        "scores": _scores_dict(session.scores),
    }
