"""When the evidence suffices: an exact, sequential randomisation test.

A fair coin sets which ear means yes in each round. If the listener is not answering, then
whatever their EEG does, each round's evidence is as likely to count for yes as for no. The
test follows every way that the coins could have fallen, so its error rate rests on no model of
the EEG. It does assume that such a listener is not drawn to either word.
"""

from math import ceil, log2
from typing import Final

import numpy as np

from bci_attention.errors import InputError
from bci_attention.messages import Message, Option
from bci_attention.protocol.events import Word
from bci_attention.protocol.paradigm import Paradigm

_EARLY_SHARE: Final = 0.45
_STEP: Final = 0.01
_MOST: Final = 6.0
"""What one round's log odds count for at most."""
_LEAST: Final = 1.0
"""Log odds below this are no answer, however well the rounds agree."""


def _least_rounds(error_rate: float) -> int:
    return ceil(log2(2 / error_rate))


def _due(error_rate: float, rounds: int, most_rounds: int) -> float:
    """Return the error that may have been spent by a round, in the manner of Lan and DeMets.

    A share goes almost as soon as the coins allow, for listeners who are clear. Most of the rest
    is kept for the last rounds, for those who need all of the time.
    """
    early = min(rounds / min(_least_rounds(error_rate) + 2, most_rounds), 1)
    late = min(rounds / most_rounds, 1)
    return error_rate * (_EARLY_SHARE * early**3 + (1 - _EARLY_SHARE) * late**3)


def check_answerable(paradigm: Paradigm) -> None:
    """Refuse a time limit in which even rounds that all agree could be chance."""
    least = _least_rounds(paradigm.ask.error_rate)
    if paradigm.most_rounds < least:
        raise InputError(
            f"At an error rate of {100 * paradigm.ask.error_rate:g}% an answer takes at least "
            f"{least} rounds of {paradigm.round_s:.3g} s, and the time limit is "
            f"{paradigm.ask.time_limit_s:g} s.",
            Message("Give {} {} or more.", Option.TIME_LIMIT, ceil(least * paradigm.round_s)),
        )


class RandomisationTest:
    """Says yes or no to at most ``error_rate`` of the questions that nobody answers."""

    def __init__(self, error_rate: float, most_rounds: int) -> None:
        self.rounds = 0
        self.threshold: float | None = None
        """The log odds that would have sufficed after the last round, if any could."""
        self._error_rate, self._most_rounds = error_rate, most_rounds
        self._total = 0
        self._spent = 0.0
        self._chances = np.ones(1)
        """Of each total, from lowest to highest, among the coins that have not yet stopped it."""

    @property
    def evidence(self) -> float:
        """The log odds of yes over no so far."""
        return round(self._total * _STEP, 6)

    def add(self, for_yes: float) -> Word | None:
        """Take a round's log odds of yes over no, and return the answer if they now suffice."""
        steps = round(float(np.clip(for_yes, -_MOST, _MOST)) / _STEP)
        self.rounds += 1
        self._total += steps
        wider = 2 * abs(steps)
        chances = (np.pad(self._chances, (0, wider)) + np.pad(self._chances, (wider, 0))) / 2
        middle = chances.size // 2

        due = _due(self._error_rate, self.rounds, self._most_rounds)
        beyond = 2 * np.cumsum(chances[::-1])[::-1][middle:]
        needed = max(int(np.sum(beyond > due - self._spent + 1e-15)), round(_LEAST / _STEP))
        self.threshold = None
        if needed <= middle:
            self._spent += beyond[needed]
            self.threshold = round(needed * _STEP, 6) if beyond[needed] else None
            chances = chances[middle - needed + 1 : middle + needed]
        self._chances = chances
        if abs(self._total) < needed:
            return None
        return "yes" if self._total > 0 else "no"
