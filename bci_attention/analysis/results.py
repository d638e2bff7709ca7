"""The results of one or more sessions, of any task."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bci_attention.decoding.scores import Score
from bci_attention.session.task import TaskResult
from bci_attention.tasks.trials import TrialResult, score_trials, scores_to_dict

if TYPE_CHECKING:
    from bci_attention.communication.controls import Answer
    from bci_attention.detection.audiometry import Threshold


@dataclass(frozen=True)
class Results:
    """What `run`, `ask` and `analyze` return.

    ``scores``, ``answers``, ``thresholds``, ``simulated``, ``to_dict`` and the attributes below
    are public. The rest is internal.

    Attributes
    ----------
    notes : tuple of str
        Warnings about the sessions and their analysis.
    report, transcript : Path or None
        The HTML report and a conversation's transcript, if they were written.
    stopped : str or None
        Why a session that was just run ended early, if it did.
    """

    parts: tuple[TaskResult, ...]
    notes: tuple[str, ...] = ()
    report: Path | None = None
    stopped: str | None = None
    transcript: Path | None = None

    @property
    def sessions(self) -> tuple[TrialResult, ...]:
        """The results that have decoded trials, and are pooled in `scores`."""
        return tuple(part for part in self.parts if isinstance(part, TrialResult))

    @property
    def scores(self) -> dict[str, Score]:
        """Each decoder's score over all cued trials. It is empty if there are none."""
        return score_trials([trial for session in self.sessions for trial in session.trials])

    @property
    def is_scored(self) -> bool:
        """Whether cued trials were the purpose of any session, and not only its practice."""
        return any(not session.is_practice for session in self.sessions)

    @property
    def answers(self) -> "list[Answer]":
        """The answers of any conversations, in order."""
        return [answer for part in self.parts for answer in part.answers]

    @property
    def thresholds(self) -> "list[Threshold]":
        """The lowest level with a response, for each ear and carrier of any audiometry."""
        return [threshold for part in self.parts for threshold in part.thresholds]

    @property
    def listeners(self) -> list[str]:
        """The presets of any simulated listeners, in alphabetical order."""
        return sorted({part.listener for part in self.parts if part.listener})

    @property
    def simulated(self) -> bool:
        """Whether any of the responses were simulated."""
        return bool(self.listeners)

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        content: dict[str, Any] = {
            "simulated": self.simulated,
            "trials": [],
            "scores": scores_to_dict(self.scores),
            "answers": [],
            "sessions": [],
            "audiometry": [],
            "notes": list(self.notes),
            "report": str(self.report) if self.report else None,
            "transcript": str(self.transcript) if self.transcript else None,
            "stopped": self.stopped,
        }
        for part in self.parts:
            for key, items in part.to_dict().items():
                content.setdefault(key, []).extend(items)
        return content
