"""What a simulated listener brings to a conversation, as they cannot understand a question."""

from collections.abc import Callable

import numpy as np

from bci_attention.protocol.events import WORDS, Word
from bci_attention.session.talk import Talk
from bci_attention.simulation.listener import SimulatedListener
from bci_attention.storage.questions import Question


def mind_of(
    listener: SimulatedListener | None, talk: Talk, rng: np.random.Generator
) -> Callable[[Question], Word | None]:
    """Teach a listener the two words, and return what settles their answer to each question.

    They get every control right, toss a coin for any other, and do not change their mind.
    """
    if listener is None:
        return lambda _question: None
    listener.learn(talk.words)
    opinions: dict[str | int, tuple[Question, Word]] = {}

    def intend(question: Question) -> Word:
        key = question.text or id(question)  # A spoken question has no text to know it by.
        opinions.setdefault(key, (question, WORDS[rng.integers(2)]))
        answer = question.expected or opinions[key][1]
        listener.intend(answer)
        return answer

    return intend
