"""The results of one or more sessions, of any task."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

from bci_attention.analysis.batch import distinct_names
from bci_attention.decoding.scores import Score
from bci_attention.io.readers import identify_participant
from bci_attention.session.task import TaskResult
from bci_attention.tasks.trials import TimedOutcome, TrialResult, score_trials, scores_to_dict

if TYPE_CHECKING:
    import pandas as pd

    from bci_attention.communication.controls import Answer
    from bci_attention.detection.audiometry import Threshold

_TRIAL_COLUMNS: Final = {
    "participant": "string",
    "session": "Int64",
    "trial": "int64",
    "onset": "float64",
    "side": "string",
    "index_left": "float64",
    "index_right": "float64",
    "corrected_index_left": "float64",
    "corrected_index_right": "float64",
    "windows": "int64",
    "rejected": "int64",
    "reason": "string",
    "practice": "bool",
    "simulated": "bool",
    "path": "string",
}
"""The columns that `Results.to_frame` always has, and their types."""
_DECODER_COLUMNS: Final = {"decision": "string", "hit": "boolean", "evidence": "float64"}


@dataclass(frozen=True)
class Results:
    """What `run`, `ask` and `analyze` return.

    ``scores``, ``answers``, ``thresholds``, ``simulated``, ``to_dict``, ``to_frame`` and the
    attributes below are public. The rest is internal.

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
        """Each decoder's score over all cued trials, with people as the unit if there are several.

        It is empty if there are no cued trials.
        """
        trials: list[TimedOutcome] = []
        people: list[tuple[Path, str]] = []
        for session in self.sessions:
            trials += session.trials
            people += [identify_participant(session.path)] * len(session.trials)
        return score_trials(trials, people)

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

    def to_frame(self) -> "pd.DataFrame":
        """Return a table with a row for each trial.

        Returns
        -------
        DataFrame
            It always has the columns ``participant``, ``session``, ``trial``, ``onset`` (s),
            ``side``, ``index_left``, ``index_right``, ``corrected_index_left``,
            ``corrected_index_right``, ``windows``, ``rejected`` (a count of windows), ``reason``,
            ``practice``, ``simulated`` and ``path``. Each decoder that was given a trial adds
            ``decision_NAME``, ``hit_NAME`` and ``evidence_NAME`` (log odds of right), and each of
            its parts ``evidence_NAME/PART``. An undecided trial has no decision, and is a miss. A
            trial without a cue has no side and no hit.
        """
        import pandas as pd  # It is slow to import, and `analyze` does not need it.

        names = distinct_names(identify_participant(session.path) for session in self.sessions)
        rows = [
            {"participant": names[identify_participant(session.path)], **_trial_row(session, trial)}
            for session in self.sessions
            for trial in session.trials
        ]
        outcomes = [trial.outcome for session in self.sessions for trial in session.trials]
        types = dict(_TRIAL_COLUMNS)
        for name in dict.fromkeys(name for outcome in outcomes for name in outcome.decisions):
            types |= {f"{column}_{name}": kind for column, kind in _DECODER_COLUMNS.items()}
        types |= {f"evidence_{name}": "float64" for each in outcomes for name in each.evidence}
        return pd.DataFrame(rows, columns=list(types)).astype(types)


def _trial_row(session: TrialResult, trial: TimedOutcome) -> dict[str, Any]:
    outcome = trial.outcome
    row = {
        "session": session.session,
        "trial": outcome.number,
        "onset": trial.onset_s,
        "side": outcome.side,
        "windows": len(outcome.listening.kept),
        "rejected": len(outcome.listening.rejections),
        "reason": outcome.reason,
        "practice": session.is_practice,
        "simulated": session.listener is not None,
        "path": str(session.path),
    }
    for column, index in (("index", outcome.index), ("corrected_index", outcome.corrected_index)):
        row[f"{column}_left"], row[f"{column}_right"] = index or (None, None)
    for name, decision in outcome.decisions.items():
        row[f"decision_{name}"] = decision
        row[f"hit_{name}"] = decision == outcome.side if outcome.side else None
    return row | {f"evidence_{name}": value for name, value in outcome.evidence.items()}
