"""The state of one job, as the console's process holds it.

The page keeps no state of its own: it polls this one and draws it, so a reload loses nothing.
Messages arrive here with their parts, and are stored in the page's wording.
"""

from copy import copy
from dataclasses import dataclass, field
from math import isfinite
from typing import Any, Literal

from bci_attention.communication.answers import INTERRUPTED
from bci_attention.console.schemas import JobRequest, OperatorRequest, word_for_page
from bci_attention.errors import InputError
from bci_attention.messages import Action, Mention, Message
from bci_attention.session.observer import SessionProgress


@dataclass(frozen=True)
class AnsweredQuestion:
    """A question and its answer, kept together so that the page cannot mismatch them."""

    number: int
    question: str
    answer: str
    seconds: float
    remark: str


@dataclass
class JobState:
    """Everything that the page shows of one job. The public fields are its JSON keys.

    The methods from `note` to `failed` are called by name, for the updates that the job's
    `PipeObserver` sends.

    Attributes
    ----------
    number : int
        The job's serial number, from 1.
    order : JobRequest
        The request that started it.
    requested : str or None
        An operator command that has been sent to the job and has not yet taken effect.
    done_s : float
        How much of ``duration_s`` is over, not counting pauses or the trials that they aborted.
    pause : str or None
        Why the session is paused, if it is.
    notes, findings : list of str
        The warnings, and what the calibration, practice or control questions showed.
    outcome, error
        The job's result, or why it has none.
    wants_question, resting : bool
        Whether a conversation is waiting for a question, and whether the carer has paused it.
    question : (int, str) or None
        The number and text of the question that is being answered.
    rounds : int
        How many rounds that question has had.
    evidence_share : float or None
        Its evidence as a fraction of the threshold, once there is a threshold. The sign is not
        kept, so that the page cannot show which way an open question leans.
    standing : AnsweredQuestion or None
        The answer on display, until the next question is sent.
    verdict : str
        What the control questions show so far.
    """

    number: int
    order: JobRequest
    phase: Literal["opening", "running", "ended"] = "opening"
    requested: str | None = None
    summary: str = ""
    duration_s: float = 0.0
    done_s: float = 0.0
    event: str = ""
    pause: str | None = None
    notes: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    trials: list[dict[str, Any]] = field(default_factory=list)
    outcome: dict[str, Any] | None = None
    error: str | None = None

    wants_question: bool = False
    resting: bool = False
    question: tuple[int, str] | None = None
    rounds: int = 0
    evidence_share: float | None = None
    standing: AnsweredQuestion | None = None
    transcript: list[AnsweredQuestion] = field(default_factory=list)
    verdict: str = ""

    _progress: SessionProgress = field(default_factory=SessionProgress)
    _offers_to_ask_again: set[str] = field(default_factory=set)

    def snapshot(self) -> dict[str, Any]:
        """Return a copy of the public fields, to be sent to the page."""
        public = {key: copy(value) for key, value in vars(self).items() if not key.startswith("_")}
        return public | {"kind": self.order.kind, "simulated": self.order.form.simulated}

    def accept(self, request: OperatorRequest) -> None:
        """Record a request that is about to be sent to the job.

        Raises
        ------
        InputError
            If it asks a question while the participant is not ready. Questions are never queued.
        """
        if request.asks_question and (self.pause or not self.wants_question):
            raise InputError("The listener is not ready for a question.", "Wait, and ask again.")
        if request.asks_question or request.name == "calibrate":
            self.standing = None
            self.wants_question = self.resting = False
        if self.requested not in ("stop", "halt") or request.name == "halt":
            self.requested = request.name

    def note(self, text: str) -> None:
        """Store a warning, unless it is already there."""
        text = word_for_page(text)
        if text not in self.notes:
            self.notes.append(text)

    def ready(self, summary: str, duration_s: float) -> None:
        """Mark the job as running."""
        self.phase, self.summary, self.duration_s = "running", word_for_page(summary), duration_s

    def progress(self, event: str, elapsed_s: float) -> None:
        """Store the current event and the time done."""
        if event != self.event:
            self._clear_requested("repeat", "calibrate")
        self.event, self.done_s = event, self._progress.done_s(event, elapsed_s)

    def decided(self, number: int, side: str | None, decisions: dict[str, str | None]) -> None:
        """Store a trial's decisions."""
        self.trials.append({"number": number, "side": side, "decisions": decisions})

    def weighed(self, evidence: float, threshold: float | None) -> None:
        """Store the evidence of the open question, or else that of the latest trial."""
        if not isfinite(evidence):
            return
        if self.question:
            self.rounds += 1
            if threshold:
                self.evidence_share = min(abs(evidence) / threshold, 1.0)
        elif self.trials and self.order.kind == "session":
            self.trials[-1] = self.trials[-1] | {"evidence": evidence}

    def paused(self, reason: str | None) -> None:
        """Store why the session has paused, or ``None`` when it resumes."""
        self.pause = reason and word_for_page(reason)
        self._clear_requested("pause" if reason else "resume", "repeat")

    def told(self, text: str) -> None:
        """Store a finding, unless the verdict already says it."""
        if text == self.verdict:
            return
        finding = word_for_page(text)
        self.findings.append(finding)
        if _mentions(text, Action.ASK_AGAIN):
            self._offers_to_ask_again.add(finding)

    def waiting(self, resting: bool) -> None:
        """Mark that a question can be asked. If one is still open, it was dropped."""
        self.wants_question, self.resting, self.question = True, resting, None
        self._clear_requested(
            "pause" if resting else "resume", "question", "again", "control", "calibrate"
        )

    def asking(self, number: int, question: str) -> None:
        """Open a question, and stop showing the last answer."""
        self.question, self.standing = (number, question), None
        self._withdraw_offers_to_ask_again()
        self.wants_question = self.resting = False
        self.rounds, self.evidence_share = 0, None
        self._clear_requested("question", "again", "control", "resume")

    def answered(self, answer: str, seconds: float, remark: str, verdict: str) -> None:
        """Close the open question, and show its answer."""
        if self.question:
            self.standing = AnsweredQuestion(*self.question, answer, seconds, remark)
            self.transcript.append(self.standing)
        self.question, self.verdict = None, verdict

    def finished(self, outcome: dict[str, Any]) -> None:
        """Store the job's result."""
        stopped = outcome.get("stopped")
        self.outcome = outcome | {"stopped": stopped and word_for_page(stopped)}
        if "sentences" in outcome:
            self.outcome["sentences"] = [word_for_page(text) for text in outcome["sentences"]]

    def failed(self, reason: str) -> None:
        """Store why the job has no result."""
        self.error = word_for_page(reason)

    def end(self) -> None:
        """Mark that the job's process has exited, and report it if that was unexpected."""
        if self.outcome is None and self.error is None and self.requested != "halt":
            sentences = ["It ended without warning."]
            if self.order.records_session:
                sentences.append("What was recorded is under Past sessions.")
            self.error = " ".join([*sentences, "Start it again."])
        if self.question:
            self.transcript.append(AnsweredQuestion(*self.question, "unsure", 0.0, INTERRUPTED))
        self._withdraw_offers_to_ask_again()
        self.phase, self.wants_question, self.resting = "ended", False, False
        self.requested = self.pause = self.question = self.standing = None

    def _clear_requested(self, *commands: str) -> None:
        """Clear the pending command if it is one of these, which have now taken effect."""
        if self.requested in commands:
            self.requested = None

    def _withdraw_offers_to_ask_again(self) -> None:
        """Remove the findings that point to "Ask again", which no longer asks their question."""
        self.findings = [text for text in self.findings if text not in self._offers_to_ask_again]


def _mentions(text: str, action: Action) -> bool:
    parts = text.parts if isinstance(text, Message) else ()
    return any(isinstance(part, Mention) and part.subject is action for part in parts)
