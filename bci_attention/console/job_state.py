"""All that is known of one job. The page keeps nothing, and draws this."""

from copy import copy
from dataclasses import dataclass, field
from math import isfinite
from typing import Any, Literal

from bci_attention.communication.answers import INTERRUPTED
from bci_attention.console.schemas import Command, Order, Question
from bci_attention.console.wording import for_the_page
from bci_attention.errors import InputError
from bci_attention.session.observer import SessionProgress


@dataclass(frozen=True)
class Exchange:
    """A question with its own answer, so that no other can be shown beside it."""

    number: int
    question: str
    answer: str
    seconds: float
    remark: str


@dataclass
class Board:
    """The methods after ``request`` are those that a job's ``Relay`` names."""

    number: int
    order: Order
    phase: Literal["opening", "running", "ended"] = "opening"
    requested: str | None = None
    """A command that has been passed on, and has yet to act."""
    summary: str = ""
    duration_s: float = 0.0
    done_s: float = 0.0
    """How much of the duration is over, without pauses and what they spoiled."""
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
    """Of what an answer needs, once any could suffice. Which way it leans is never kept."""
    standing: Exchange | None = None
    """The answer to the question that was put last."""
    transcript: list[Exchange] = field(default_factory=list)
    verdict: str = ""
    _progress: SessionProgress = field(default_factory=SessionProgress)

    def view(self) -> dict[str, Any]:
        """Return a copy for the page."""
        plain = {key: copy(value) for key, value in vars(self).items() if key[0] != "_"}
        return plain | {"kind": self.order.kind, "simulated": self.order.form.simulated}

    def request(self, request: Command | Question) -> None:
        """Take note of a command. Questions do not queue: each is put to someone who is ready."""
        if request.asks and (self.pause or not self.wants_question):
            raise InputError("The listener is not ready for a question.", "Wait, and ask again.")
        if request.asks or request.name == "calibrate":
            self.standing, self.wants_question, self.resting = None, False, False
        if self.requested not in ("stop", "halt") or request.name == "halt":
            self.requested = request.name

    def _forget_ask_again(self) -> None:
        self.findings = [text for text in self.findings if "Ask again" not in text]

    def _acted(self, *commands: str) -> None:
        if self.requested in commands:
            self.requested = None

    def note(self, text: str) -> None:
        """Keep a warning, once."""
        if (text := for_the_page(text)) not in self.notes:
            self.notes.append(text)

    def ready(self, summary: str, duration_s: float) -> None:
        """Mark the start."""
        self.phase, self.summary, self.duration_s = "running", summary, duration_s

    def progress(self, event: str, elapsed_s: float) -> None:
        """Keep the current step."""
        if event != self.event:
            self._acted("repeat", "calibrate")
        self.event, self.done_s = event, self._progress.done_s(event, elapsed_s)

    def decided(self, number: int, side: str | None, decisions: dict[str, str | None]) -> None:
        """Keep a trial."""
        self.trials.append({"number": number, "side": side, "decisions": decisions})

    def weighed(self, evidence: float, threshold: float | None) -> None:
        """Keep how far an open question has got, or else the latest trial's evidence."""
        if not isfinite(evidence):
            return
        if self.question:
            self.rounds += 1
            if threshold:
                self.evidence_share = min(abs(evidence) / threshold, 1.0)
        elif self.trials and self.order.kind == "session":
            self.trials[-1] = self.trials[-1] | {"evidence": evidence}

    def paused(self, reason: str | None) -> None:
        """Keep why it has paused."""
        self.pause = reason and for_the_page(reason)
        self._acted("pause" if reason else "resume", "repeat")

    def told(self, text: str) -> None:
        """Keep a finding."""
        if text != self.verdict:
            self.findings.append(for_the_page(text))

    def waiting(self, resting: bool) -> None:
        """Mark that a question can be put. One that is still open was dropped."""
        self.wants_question, self.resting, self.question = True, resting, None
        self._acted("pause" if resting else "resume", "question", "again", "control", "calibrate")

    def asking(self, number: int, question: str) -> None:
        """Open a question, and take down the last answer."""
        self.question, self.standing = (number, question), None
        self._forget_ask_again()
        self.wants_question = self.resting = False
        self.rounds, self.evidence_share = 0, None
        self._acted("question", "again", "control", "resume")

    def answered(self, answer: str, seconds: float, remark: str, verdict: str) -> None:
        """Close the open question."""
        if self.question:
            self.standing = Exchange(*self.question, answer, seconds, remark)
            self.transcript.append(self.standing)
        self.question, self.verdict = None, verdict

    def finished(self, outcome: dict[str, Any]) -> None:
        """Keep the result."""
        stopped = outcome.get("stopped")
        self.outcome = outcome | {"stopped": stopped and for_the_page(stopped)}

    def failed(self, reason: str) -> None:
        """Keep why there is no result."""
        self.error = for_the_page(reason)

    def end(self) -> None:
        """Mark that the job's process has gone."""
        if self.outcome is None and self.error is None and self.requested != "halt":
            kept = " What was recorded is under Past sessions." * self.order.records
            self.error = f"It ended without warning.{kept} Start it again."
        if self.question:
            self.transcript.append(Exchange(*self.question, "unsure", 0.0, INTERRUPTED))
        self._forget_ask_again()
        self.phase, self.wants_question, self.resting = "ended", False, False
        self.requested = self.pause = self.question = self.standing = None
