"""The stopping rule for an answer: an exact, sequential randomisation test.

A question is asked in rounds, and a fair coin sets which ear means yes in each. The test's
statistic is the sum of the rounds' log odds of yes over no. If the listener is not answering,
then whatever their EEG does, each round's log odds are as likely to have one sign as the other.

The null distribution of the sum is therefore known exactly, given the sizes of the log odds. It
is updated after each round, leaving out the sequences of coins that would already have stopped
the test. The threshold is the lowest that an alpha-spending function allows. So the error rate
rests on no model of the EEG. It does assume that such a listener is not drawn to either word.
"""

from math import ceil, log2
from typing import Final

import numpy as np

from bci_attention.errors import InputError
from bci_attention.messages import Message, Option
from bci_attention.protocol.events import Word
from bci_attention.protocol.paradigm import Paradigm

_EARLY_SHARE: Final = 0.45
"""The share of the error rate that is spent in the first rounds."""
_GRID_STEP: Final = 0.01
"""Log odds are rounded to multiples of this, so that the null distribution is discrete."""
_MAX_ROUND_LOG_ODDS: Final = 6.0
"""One round's log odds are clipped to this size."""
_MIN_THRESHOLD: Final = 1.0
"""Log odds below this are no answer, however well the rounds agree."""


def _min_rounds(error_rate: float) -> int:
    """Return the fewest rounds that all agree by chance no more often than the error rate."""
    return ceil(log2(2 / error_rate))


def _alpha_spending(error_rate: float, rounds: int, max_rounds: int) -> float:
    """Return the error that may have been spent by a round, in the manner of Lan and DeMets.

    One share is spent almost as soon as the coins allow, for listeners whose EEG is clear. Most of
    the rest is kept for the last rounds, for those who need all of the time.
    """
    early = min(rounds / min(_min_rounds(error_rate) + 2, max_rounds), 1)
    late = min(rounds / max_rounds, 1)
    return error_rate * (_EARLY_SHARE * early**3 + (1 - _EARLY_SHARE) * late**3)


def check_answerable(paradigm: Paradigm) -> None:
    """Refuse a time limit in which even rounds that all agree could be chance."""
    needed = _min_rounds(paradigm.ask.error_rate)
    if paradigm.max_rounds < needed:
        raise InputError(
            f"At an error rate of {100 * paradigm.ask.error_rate:g}% an answer takes at least "
            f"{needed} rounds of {paradigm.round_s:.3g} s, and the time limit is "
            f"{paradigm.ask.time_limit_s:g} s.",
            Message("Give {} {} or more.", Option.TIME_LIMIT, ceil(needed * paradigm.round_s)),
        )


class RandomisationTest:
    """The sequential test for one question.

    Parameters
    ----------
    error_rate : float
        The highest probability of a yes or a no, the two together, if nobody is answering.
    max_rounds : int
        The round by which all of the error rate may have been spent.

    Attributes
    ----------
    rounds : int
        The number of rounds so far.
    threshold : float or None
        The size of log odds that would have sufficed after the last round, if any could.
    """

    def __init__(self, error_rate: float, max_rounds: int) -> None:
        self.rounds = 0
        self.threshold: float | None = None
        self._error_rate, self._max_rounds = error_rate, max_rounds
        self._sum_steps = 0
        self._alpha_spent = 0.0
        # The probability of each sum on the grid, centred on zero, with the test still running.
        self._null = np.ones(1)

    @property
    def evidence(self) -> float:
        """The log odds of yes over no so far."""
        return round(self._sum_steps * _GRID_STEP, 6)

    def add(self, log_odds: float) -> Word | None:
        """Add a round's log odds of yes over no, and return the answer if the sum now suffices."""
        clipped = float(np.clip(log_odds, -_MAX_ROUND_LOG_ODDS, _MAX_ROUND_LOG_ODDS))
        steps = round(clipped / _GRID_STEP)
        self.rounds += 1
        self._sum_steps += steps

        # Under the null hypothesis, every sum moves down or up by these steps with equal chance.
        n_before, shift = self._null.size, 2 * abs(steps)
        null = np.zeros(n_before + shift)
        null[:n_before] = self._null
        null[shift:] += self._null
        null /= 2
        centre = null.size // 2

        allowed = _alpha_spending(self._error_rate, self.rounds, self._max_rounds)
        two_sided_tails = 2 * np.cumsum(null[::-1])[::-1][centre:]
        critical_steps = int(np.sum(two_sided_tails > allowed - self._alpha_spent + 1e-15))
        critical_steps = max(critical_steps, round(_MIN_THRESHOLD / _GRID_STEP))
        self.threshold = None
        if critical_steps <= centre:
            self._alpha_spent += two_sided_tails[critical_steps]
            if two_sided_tails[critical_steps]:
                self.threshold = round(critical_steps * _GRID_STEP, 6)
            null = null[centre - critical_steps + 1 : centre + critical_steps]
        self._null = null
        if abs(self._sum_steps) < critical_steps:
            return None
        return "yes" if self._sum_steps > 0 else "no"
