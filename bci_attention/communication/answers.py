"""From a conversation's events to its answers: the one path, live and offline.

A question is followed by rounds. In each, a cue tells the participant which ear means yes, and
they then attend to the ear of their answer. The decoder gives log odds for the right ear, the
cue turns them into log odds for yes, and `RandomisationTest` says when their sum suffices.
"""

from dataclasses import dataclass, replace
from typing import Final, Literal

from bci_attention.communication.stopping import RandomisationTest
from bci_attention.decoding.base import OnlineDecoder
from bci_attention.decoding.calibration_check import ResponseTest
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
    Word,
)
from bci_attention.protocol.paradigm import Paradigm

UNSURE: Final = "unsure"

# The reasons for which an answer can be unsure.
NO_RESPONSE: Final = "the calibration found no response to the sounds"
TIME_LIMIT: Final = "the evidence did not suffice within the time limit"
NO_SIGNAL: Final = "the EEG was missing or flat"
RAN_OUT: Final = "the rounds that were recorded did not suffice"
INTERRUPTED: Final = "the question was interrupted"


@dataclass(frozen=True)
class Round:
    """The state of the sequential test after one round of listening.

    Attributes
    ----------
    yes_side : {"left", "right"}
        The ear that meant yes in this round.
    evidence : float
        The log odds of yes over no, summed over the rounds so far.
    threshold : float or None
        The size that the evidence had to reach, if any could have sufficed.
    """

    yes_side: Side
    evidence: float
    threshold: float | None


@dataclass(frozen=True)
class Reply:
    """What the EEG has said to one question so far.

    Attributes
    ----------
    question : Event
        The question's event.
    end_sample : float
        Where its last round ended, or its feedback once that has been played.
    rounds : tuple of Round
        The rounds that were counted.
    listening_s : float
        Their total duration.
    answer : {"yes", "no", "unsure"}
        The answer.
    reason : str or None
        Why it is unsure. Until it is settled, it counts as interrupted.
    """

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
    """Takes a conversation's events in order, and answers each question as soon as it can.

    Parameters
    ----------
    paradigm : Paradigm
        It gives the error rate and the time limit.
    decoder : OnlineDecoder or None
        A decoder that gives evidence. Without one, no round is counted.

    Attributes
    ----------
    replies : list of Reply
        One for each question so far.
    """

    def __init__(self, paradigm: Paradigm, decoder: OnlineDecoder | None) -> None:
        self.replies: list[Reply] = []
        self._paradigm = paradigm
        self._decoder = decoder
        self._test: RandomisationTest | None = None
        self._yes_side: Side | None = None
        self._any_evidence = False

    @property
    def expects_a_round(self) -> bool:
        """Whether the last event was a yes/no cue, so that an open trial now would be a round."""
        return self._yes_side is not None

    def add(self, event: Event, responses: tuple[ResponseTest, ...]) -> None:
        """Take any event that is not a round.

        Parameters
        ----------
        event : Event
            The event.
        responses : tuple of Response
            The latest calibration's tests. If none found a response, a question is unsure at once.
        """
        self._yes_side = SIDES[YES_CUES.index(event.label)] if event.label in YES_CUES else None
        if event.label == QUESTION:
            has_response = any(response.found for response in responses)
            reason = INTERRUPTED if has_response else NO_RESPONSE
            self.replies.append(Reply(event, event.end_sample, reason=reason))
            ask = self._paradigm.ask
            self._test = RandomisationTest(ask.error_rate, self._paradigm.max_rounds)
            self._any_evidence = False
        elif event.label == FEEDBACK and self.replies and self._test:
            reply = self.replies[-1]
            closed = reply if reply.settled else replace(reply, reason=RAN_OUT)
            self.replies[-1] = replace(closed, end_sample=event.end_sample)
        if event.label in (FEEDBACK, INSTRUCTION, CALIBRATION):
            self._test = None

    def add_round(self, event: Event, trial: Trial) -> None:
        """Decide a round, and add its evidence to the current question's.

        The decoder is not told which ear meant yes. Once there is an answer, it is given the sides
        that the answer implies, to learn from.

        Parameters
        ----------
        event : Event
            The open trial that followed a yes/no cue.
        trial : Trial
            Its EEG.
        """
        yes_side, self._yes_side = self._yes_side, None
        test = self._test
        if not (yes_side and test and self._decoder) or self.replies[-1].settled:
            return
        log_odds_right = self._decoder.predict(trial).evidence or 0.0
        self._any_evidence |= bool(log_odds_right)
        answer = test.add(log_odds_right if yes_side == "right" else -log_odds_right)
        reply = self.replies[-1]
        reply = replace(
            reply,
            end_sample=event.end_sample,
            rounds=(*reply.rounds, Round(yes_side, test.evidence, test.threshold)),
            listening_s=round(reply.listening_s + event.duration_s, 6),
        )
        if answer:
            reply = replace(reply, answer=answer, reason=None)
            sides = [_attended_side(one.yes_side, answer) for one in reply.rounds]
            self._decoder.partial_fit(sides, cued=False)
        elif test.rounds >= self._paradigm.max_rounds:
            reply = replace(reply, reason=TIME_LIMIT if self._any_evidence else NO_SIGNAL)
        self.replies[-1] = reply


def _attended_side(yes_side: Side, answer: Word) -> Side:
    """Return the ear that someone who gave this answer attended to."""
    if answer == "yes":
        return yes_side
    return "left" if yes_side == "right" else "right"
