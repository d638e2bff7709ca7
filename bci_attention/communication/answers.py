"""From a conversation's events to its answers, live and offline."""

from dataclasses import dataclass, replace
from typing import Final, Literal

from bci_attention.communication.stopping import RandomisationTest
from bci_attention.decoding.base import OnlineDecoder
from bci_attention.decoding.calibration_check import Response
from bci_attention.decoding.trial import Trial
from bci_attention.eeg.recording import Event
from bci_attention.protocol.events import (
    CALIBRATION,
    FEEDBACK,
    INSTRUCTION,
    QUESTION,
    SIDES,
    YES_CUES,
    Side,
)
from bci_attention.protocol.paradigm import Paradigm

UNSURE: Final = "unsure"
NO_RESPONSE: Final = "the calibration found no response to the sounds"
TIME_LIMIT: Final = "the evidence did not suffice within the time limit"
NO_SIGNAL: Final = "the EEG was missing or flat"
RAN_OUT: Final = "the rounds that were recorded did not suffice"
INTERRUPTED: Final = "the question was interrupted"


@dataclass(frozen=True)
class Round:
    """One round of listening. Log odds are of yes over no, summed up to this round."""

    yes_side: Side
    evidence: float
    threshold: float | None
    """The size that the evidence had to reach, if any could have sufficed."""


@dataclass(frozen=True)
class Reply:
    """What one question has come to so far. Until it is settled it counts as interrupted."""

    question: Event
    end_sample: float
    rounds: tuple[Round, ...] = ()
    listening_s: float = 0.0
    answer: Literal["yes", "no", "unsure"] = UNSURE
    reason: str | None = INTERRUPTED

    @property
    def settled(self) -> bool:
        """Whether more rounds could not change it."""
        return self.reason != INTERRUPTED


class Answerer:
    """Takes events in order. A round is the open trial that follows a cue of the two words."""

    def __init__(self, paradigm: Paradigm, decoder: OnlineDecoder | None) -> None:
        self.replies: list[Reply] = []
        self._paradigm = paradigm
        self._decoder = decoder
        self._test: RandomisationTest | None = None
        self._yes_side: Side | None = None
        self._any_evidence = False

    @property
    def expects_a_round(self) -> bool:
        """Whether the last event was a cue of the two words."""
        return self._yes_side is not None

    def add(self, event: Event, responses: tuple[Response, ...]) -> None:
        """Take any event but a round, with what the latest calibration found."""
        self._yes_side = SIDES[YES_CUES.index(event.label)] if event.label in YES_CUES else None
        if event.label == QUESTION:
            hears = any(response.found for response in responses)
            reason = INTERRUPTED if hears else NO_RESPONSE
            self.replies.append(Reply(event, event.end_sample, reason=reason))
            ask = self._paradigm.ask
            self._test = RandomisationTest(ask.error_rate, self._paradigm.most_rounds)
            self._any_evidence = False
        elif event.label == FEEDBACK and self.replies and self._test:
            reply = self.replies[-1]
            closed = reply if reply.settled else replace(reply, reason=RAN_OUT)
            self.replies[-1] = replace(closed, end_sample=event.end_sample)
        if event.label in (FEEDBACK, INSTRUCTION, CALIBRATION):
            self._test = None

    def add_round(self, event: Event, trial: Trial) -> None:
        """Weigh a round. The decoder never learns which ear meant yes until the answer is in."""
        yes_side, self._yes_side = self._yes_side, None
        test = self._test
        if not (yes_side and test and self._decoder) or self.replies[-1].settled:
            return
        for_right = self._decoder.predict(trial).evidence or 0.0
        self._any_evidence |= bool(for_right)
        answer = test.add(for_right if yes_side == "right" else -for_right)
        reply = self.replies[-1]
        reply = replace(
            reply,
            end_sample=event.end_sample,
            rounds=(*reply.rounds, Round(yes_side, test.evidence, test.threshold)),
            listening_s=round(reply.listening_s + event.duration_s, 6),
        )
        if answer:
            reply = replace(reply, answer=answer, reason=None)
            turn = int(answer == "no")
            sides = [SIDES[(SIDES.index(one.yes_side) + turn) % 2] for one in reply.rounds]
            self._decoder.partial_fit(sides, cued=False)
        elif test.rounds >= self._paradigm.most_rounds:
            reply = replace(reply, reason=TIME_LIMIT if self._any_evidence else NO_SIGNAL)
        self.replies[-1] = reply
