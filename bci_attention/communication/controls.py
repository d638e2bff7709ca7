"""Answers as people are shown them, and what they say of whether someone is communicating."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from math import log
from typing import Final, Literal

from scipy.stats import binom

from bci_attention.communication.answers import UNSURE, Reply, Round
from bci_attention.decoding.calibration_check import Response
from bci_attention.decoding.scores import information_transfer_rate
from bci_attention.messages import listed
from bci_attention.protocol.events import SIDES, Word

SPOKEN_ALOUD: Final = "(spoken aloud)"
"""Is shown for a question that the carer spoke and did not type."""
_LEVEL: Final = 0.05
_SLIPS: Final = 0.05
"""The share of controls that someone who is communicating may still get wrong."""
LEAST_CONTROLS: Final = 5
"""Fewer right answers than this could be luck, even with none wrong."""
_LAPSE: Final = 3
_KINDS: Final = {"steady": "the tone", "pulses": "the pulses"}

Status = Literal["unchecked", "communicating", "at times", "not shown", "unreliable", "no sign"]


@dataclass(frozen=True)
class Answer:
    """One question, and what the EEG said. ``question`` is empty if the carer spoke it."""

    number: int
    question: str
    answer: Literal["yes", "no", "unsure"]
    reason: str | None
    """Why it is unsure."""
    seconds: float
    """Of listening."""
    total_seconds: float
    """From the question's first word to the feedback's last."""
    expected: Word | None = None
    """A control question's right answer."""
    intended: Word | None = None
    """What a simulated listener meant to answer."""
    rounds: tuple[Round, ...] = field(default=(), repr=False)


def make_answer(
    number: int, reply: Reply, question: str, expected: Word | None, intended: Word | None
) -> Answer:
    """Join what the EEG said with what was asked."""
    total_s = round((reply.end_sample - reply.question.sample) / reply.question.rate_hz, 3)
    timed = (reply.answer, reply.reason, reply.listening_s, total_s)
    return Answer(number, question, *timed, expected, intended, reply.rounds)


@dataclass(frozen=True)
class Communication:
    """How the control questions went."""

    right: int
    wrong: int
    unsure: int
    since_right: int = 0
    """How many have been asked since the last right one."""

    @property
    def status(self) -> Status:
        """Communicating means answers 20 times likelier from that than from a coin.

        A coin gets there at most 5% of the time, however often the carer looks.
        """
        answered = self.right + self.wrong
        if not answered + self.unsure:
            return "unchecked"
        if self.right * log(2 - 2 * _SLIPS) + self.wrong * log(2 * _SLIPS) >= -log(_LEVEL):
            steady = self.since_right < _LAPSE and self.right >= self.unsure
            return "communicating" if steady else "at times"
        if self.wrong > 1:
            return "unreliable"
        return "no sign" if self.unsure >= max(4 * answered, LEAST_CONTROLS - 1) else "not shown"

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


def judge_controls(answers: Sequence[Answer]) -> Communication:
    """Count the control questions among some answers."""
    controls = [one for one in answers if one.expected]
    right = sum(one.answer == one.expected for one in controls)
    unsure = sum(one.answer == UNSURE for one in controls)
    since_right = len(list(takewhile(lambda one: one.answer != one.expected, reversed(controls))))
    return Communication(right, len(controls) - right - unsure, unsure, since_right)


def bits_a_minute(answers: Sequence[Answer], seconds: float) -> float | None:
    """Return the rate over so many seconds, judged by the answers whose truth is known.

    "Unsure" carries nothing, and each other answer carries Wolpaw's bits.
    """
    known = [one for one in answers if one.intended or one.expected]
    if not known or seconds <= 0:
        return None
    hits = [one.answer == (one.intended or one.expected) for one in known if one.answer != UNSURE]
    given = sum(one.answer != UNSURE for one in answers)
    return information_transfer_rate(sum(hits) / len(hits), seconds / given) if hits else 0.0


def describe_responses(responses: Sequence[Response]) -> str:
    """Return what a calibration found, ear by ear."""
    if not any(response.found for response in responses):
        return (
            "The calibration found no response to the sounds in either ear, so every answer is "
            '"unsure". Check the earphones, the volume and the electrodes, and calibrate again.'
        )
    ears = []
    for side in SIDES:
        found = [_KINDS[one.kind] for one in responses if one.side == side and one.found]
        ears.append(f"{side} ear, {f'a response to {listed(found)}' if found else 'none found'}")
    return f"Calibration: {'; '.join(ears)}."


def describe_practice(hits: int, trials: int) -> str:
    """Return how the cued trials went."""
    counted = f"Practice: the attended ear was read right in {hits} of {trials} trials"
    if binom.sf(hits - 1, trials, 0.5) < _LEVEL:
        return f"{counted}, which is better than chance."
    return (
        f'{counted}, which could be chance. Expect "unsure". Check that they are awake and have '
        "understood, and practise again in another session."
    )


def answer_remark(answer: Answer) -> str:
    """Return why an answer is unsure, or else how it compares with any known truth."""
    if answer.reason:
        return "a control; " * bool(answer.expected) + answer.reason
    if answer.expected:
        return f"a control, and {'right' if answer.answer == answer.expected else 'WRONG'}"
    return f"the simulated listener meant {answer.intended}" if answer.intended else ""


def answer_line(answer: Answer) -> str:
    """Return an answer, with its time or its reason."""
    details = [
        f"after {answer.seconds:.0f} s of listening" * (not answer.reason),
        answer_remark(answer),
    ]
    return f"{answer.answer.upper()} ({'; '.join(filter(None, details))})"
