"""Watching a session."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from bci_attention.protocol.events import is_analysed

if TYPE_CHECKING:
    from bci_attention.arrays import FloatArray
    from bci_attention.communication.controls import Answer


class Observer:
    """Is told what happens. Subclass it, and override what you want to see.

    Its methods run in the session's own loop, so all but ``ready`` must return quickly.
    """

    def note(self, text: str) -> None:
        """Take a warning."""

    def ready(self, summary: str, duration_s: float) -> None:
        """Take a description of the session, which starts when this returns.

        A conversation's duration is not known, and is given as 0.
        """

    def progress(self, event: str, elapsed_s: float) -> None:
        """Take the name of the current event. It is called many times a second."""

    def decided(self, number: int, side: str | None, decisions: Mapping[str, str | None]) -> None:
        """Take a trial's number, from 1, its cued side, and each decoder's answer."""

    def weighed(self, evidence: float, threshold: float | None) -> None:
        """Take a trial's log odds of right, or a question's of yes so far and what would do."""

    def received(self, samples_uv: "FloatArray", channels: tuple[str, ...], rate_hz: float) -> None:
        """Take the newest EEG, by channel and time, and its declared rate. Do not change it."""

    def paused(self, reason: str | None) -> None:
        """Take why a session has paused and what will end that, or ``None`` as it goes on."""

    def told(self, text: str) -> None:
        """Take what a calibration, practice, controls or a level showed, in plain words."""

    def waiting(self, *, paused: bool) -> None:
        """Learn that a conversation is waiting for the carer's next line."""

    def asking(self, number: int, question: str) -> None:
        """Take the question that is about to be put. It is empty if the carer spoke it."""

    def answered(self, answer: "Answer") -> None:
        """Take an answer, just before the listener hears it."""


class SessionProgress:
    """Takes what ``Observer.progress`` is given."""

    def __init__(self) -> None:
        self._event = ""
        self._kept_s = self._lost_s = 0.0

    def done_s(self, event: str, elapsed_s: float) -> float:
        """Return the elapsed time, less pauses and whatever has to be played again."""
        if event in ("paused", "waiting"):
            self._lost_s = elapsed_s - self._kept_s
        elif event != self._event and is_analysed(self._event):
            self._kept_s = elapsed_s - self._lost_s
        self._event = event
        return elapsed_s - self._lost_s
