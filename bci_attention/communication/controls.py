"""Answers as people are shown them, and the control questions that check them.

A control question is one whose right answer is known. The controls so far decide whether the
participant is described as communicating.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from math import log
from typing import Final, Literal

from bci_attention.communication.answers import UNSURE, Reply, Round
from bci_attention.decoding.calibration_check import ResponseTest
from bci_attention.decoding.scores import binomial_p_value, information_transfer_rate
from bci_attention.messages import SIGNIFICANCE_LEVEL, listed
from bci_attention.protocol.events import SIDES, Word

SPOKEN_ALOUD: Final = "(spoken aloud)"
"""What is shown for a question that the carer spoke and did not type."""
_MISTAKE_RATE: Final = 0.05
"""The share of controls that someone who is communicating may still get wrong."""
LEAST_CONTROLS: Final = 5
"""Fewer right answers than this could be luck, even with none wrong."""
_LAPSE_CONTROLS: Final = 3
"""After this many controls in a row without a right answer, communication has lapsed."""
_SOUND_NAMES: Final = {"steady": "the tone", "pulses": "the pulses"}

Status = Literal["unchecked", "communicating", "at times", "not shown", "unreliable", "no sign"]


@dataclass(frozen=True)
class Answer:
    """One question, and the answer that was read from the EEG.

    Attributes
    ----------
    number : int
        The question's number in its session, from 1.
    question : str
        Its text. It is empty if the carer spoke the question and did not type it.
    answer : {"yes", "no", "unsure"}
        The answer.
    reason : str or None
        Why the answer is unsure. It is ``None`` for a yes or a no.
    seconds : float
        The time spent listening, over all the rounds.
    total_seconds : float
        The time from the question's first word to the feedback's last.
    expected : {"yes", "no"} or None
        The right answer, if this is a control question.
    intended : {"yes", "no"} or None
        What the listener meant to answer, if they are simulated.
    rounds : tuple of Round
        For each round, the ear that meant yes (``yes_side``), the log odds of yes over no so far
        (``evidence``), and the size that those had to reach (``threshold``).
    """

    number: int
    question: str
    answer: Literal["yes", "no", "unsure"]
    reason: str | None
    seconds: float
    total_seconds: float
    expected: Word | None = None
    intended: Word | None = None
    rounds: tuple[Round, ...] = field(default=(), repr=False)


def make_answer(
    number: int, reply: Reply, question: str, expected: Word | None, intended: Word | None
) -> Answer:
    """Join what the EEG said with what was asked."""
    total_s = round((reply.end_sample - reply.question.sample) / reply.question.rate_hz, 3)
    return Answer(
        number=number,
        question=question,
        answer=reply.answer,
        reason=reply.reason,
        seconds=reply.listening_s,
        total_seconds=total_s,
        expected=expected,
        intended=intended,
        rounds=reply.rounds,
    )


@dataclass(frozen=True)
class ControlTally:
    """The counts of control questions, and what they show.

    Attributes
    ----------
    right, wrong, unsure : int
        How many controls had each outcome.
    since_right : int
        How many have been asked since the last right one.
    """

    right: int
    wrong: int
    unsure: int
    since_right: int = 0

    @property
    def status(self) -> Status:
        """What the controls show, by a sequential likelihood-ratio test.

        Communication is shown once the yes and no answers are 20 times likelier from someone who
        is right 95% of the time than from a coin. A coin gets there at most 5% of the time, however
        often the carer looks. It is shown only "at times" if the latest controls were not right, or
        if more were unsure than right.
        """
        answered = self.right + self.wrong
        if not answered + self.unsure:
            return "unchecked"
        log_ratio = self.right * log(2 - 2 * _MISTAKE_RATE) + self.wrong * log(2 * _MISTAKE_RATE)
        if log_ratio >= -log(SIGNIFICANCE_LEVEL):
            is_sustained = self.since_right < _LAPSE_CONTROLS and self.right >= self.unsure
            return "communicating" if is_sustained else "at times"
        if self.wrong > 1:
            return "unreliable"
        if self.unsure >= max(4 * answered, LEAST_CONTROLS - 1):
            return "no sign"
        return "not shown"

    @property
    def sentence(self) -> str:
        """The status, in plain words."""
        counts = f"Control questions: {self.right} right, {self.wrong} wrong, {self.unsure} unsure."
        return {
            "unchecked": "No control question has been asked, so nothing shows that this person "
            "is communicating today.",
            "communicating": f"{counts} This person is communicating today.",
            "at times": f"{counts} This person has communicated today, but not lately or not on "
            "most questions. They may be tired or asleep, and a yes or a no may then be chance.",
            "unreliable": f"{counts} Today's answers cannot be relied on.",
            "no sign": f"{counts} There is no sign of communication today. That does not show "
            "that they cannot hear, understand or feel.",
            "not shown": f"{counts} That does not yet show that this person is communicating "
            f"today. It takes {LEAST_CONTROLS} right answers, and more after a wrong one.",
        }[self.status]


def tally_controls(answers: Sequence[Answer]) -> ControlTally:
    """Count the control questions among some answers."""
    controls = [one for one in answers if one.expected]
    right = sum(one.answer == one.expected for one in controls)
    unsure = sum(one.answer == UNSURE for one in controls)
    since_right = len(list(takewhile(lambda one: one.answer != one.expected, reversed(controls))))
    return ControlTally(right, len(controls) - right - unsure, unsure, since_right)


def conversation_itr(answers: Sequence[Answer], seconds: float) -> float | None:
    """Return a conversation's information transfer rate.

    "Unsure" carries no information. Each yes or no carries Wolpaw's bits, at the hit rate of the
    answers whose truth is known.

    Parameters
    ----------
    answers : sequence of Answer
        The conversation's answers.
    seconds : float
        The time that they took in all.

    Returns
    -------
    float or None
        Bits a minute. It is ``None`` if no answer's truth is known, or if no time passed.
    """
    known = [one for one in answers if one.intended or one.expected]
    if not known or seconds <= 0:
        return None
    hits = [one.answer == (one.intended or one.expected) for one in known if one.answer != UNSURE]
    if not hits:
        return 0.0
    n_answered = sum(one.answer != UNSURE for one in answers)
    return information_transfer_rate(sum(hits) / len(hits), seconds / n_answered)


def describe_responses(responses: Sequence[ResponseTest]) -> str:
    """Return what a calibration found, ear by ear."""
    if not any(response.found for response in responses):
        return (
            "The calibration found no response to the sounds in either ear, so every answer is "
            '"unsure". Check the earphones, the volume and the electrodes, and calibrate again.'
        )
    ears = []
    for side in SIDES:
        found = [_SOUND_NAMES[one.kind] for one in responses if one.side == side and one.found]
        finding = f"a response to {listed(found)}" if found else "none found"
        ears.append(f"{side} ear, {finding}")
    return f"Calibration: {'; '.join(ears)}."


def describe_practice(hits: int, trials: int) -> str:
    """Return how the cued trials went."""
    counted = f"Practice: the attended ear was read right in {hits} of {trials} trials"
    if binomial_p_value(hits, trials, 0.5) < SIGNIFICANCE_LEVEL:
        return f"{counted}, which is better than chance."
    return (
        f'{counted}, which could be chance. Expect "unsure". Check that they are awake and have '
        "understood, and practise again in another session."
    )


def answer_remark(answer: Answer) -> str:
    """Return why an answer is unsure, or else how it compares with any known truth."""
    if answer.reason:
        return f"a control; {answer.reason}" if answer.expected else answer.reason
    if answer.expected:
        return f"a control, and {'right' if answer.answer == answer.expected else 'WRONG'}"
    return f"the simulated listener meant {answer.intended}" if answer.intended else ""


def answer_line(answer: Answer) -> str:
    """Return an answer, with its time or its reason."""
    details = []
    if not answer.reason:
        details.append(f"after {answer.seconds:.0f} s of listening")
    if remark := answer_remark(answer):
        details.append(remark)
    return f"{answer.answer.upper()} ({'; '.join(details)})"
