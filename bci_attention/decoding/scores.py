"""Scoring a decoder: its hit rate, the test against chance, and information transfer rates.

There is one rule for "above chance", which `analyze`, `compare`, the studies and `power` share:
the 95% interval of the hit rate lies above it. `compare_with_chance` applies it.
"""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from math import log2, sqrt
from typing import Final

import numpy as np

# scipy.stats has these distributions, but importing it takes longer than analysing a session does.
from scipy.special import betainc, betaincinv, stdtrit

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.protocol.events import Side

CHANCE_METHOD: Final = (
    "A hit rate was called above chance if its 95% interval (Korn and Graubard's, with people as "
    "the unit; Clopper and Pearson's for one person) lay above the share of the more often cued "
    "ear. Undecided trials counted as misses."
)
"""How a hit rate is tested against chance, for a methods paragraph."""
USABLE_HIT_RATE: Final = 0.7
"""The usual floor for usable communication."""
TAIL: Final = 0.025
"""The probability on each side of a 95% interval, and so the level of the test against chance."""
LEAST_P_VALUE: Final = 1e-300
"""A smaller p-value is given as this, so that none underflows to 0."""
_ROUNDING_VARIANCE: Final = 1 / 12
"""The variance of rounding to a whole number. Equal counts of hits may hide that much spread."""
_LEAST_STUDENT_TAIL: Final = 1e-50
"""Student's quantiles are not reliable further out, so a cohort's p-value is no smaller."""
_BISECTIONS: Final = 40


@dataclass(frozen=True)
class Score:
    """How one decoder did on the cued trials.

    Attributes
    ----------
    trials : int
        The number of cued trials.
    hits : int
        Those in which it chose the cued ear.
    undecided : int
        Those in which it chose neither ear. They count as misses.
    hit_rate : float
        Hits over trials, from 0 to 1.
    interval : tuple of float
        The 95% confidence interval of the hit rate. It is exact (Clopper-Pearson) for one person.
        For several, people are the unit, and it widens by as much as they differ.
    chance : float
        The hit rate of always choosing the ear that was cued more often.
    p_value : float
        The one-sided p-value against that chance rate, which is binomial for one person. It is
        below 0.025 exactly when the interval lies above chance.
    itr : float
        Wolpaw's information transfer rate, in bits a minute of the listening that was analysed.
    itr_overall : float
        The same in bits a minute of all the time that passed: cue, silence, listening and rest.
    people : int
        How many people the trials came from.
    """

    trials: int
    hits: int
    undecided: int
    hit_rate: float
    interval: tuple[float, float]
    chance: float
    p_value: float
    itr: float
    itr_overall: float
    people: int = 1

    @property
    def above_chance(self) -> bool:
        """Whether the interval lies above chance."""
        return self.interval[0] > self.chance


@dataclass(frozen=True)
class ChanceTest:
    """A hit rate's 95% interval, and the one-sided p-value that goes with it."""

    low: float
    high: float
    p_value: float
    above_chance: bool


def information_transfer_rate(hit_rate: float, seconds: float, n_classes: int = 2) -> float:
    """Return Wolpaw's information transfer rate (ITR).

    For hit rate P and N classes, a decision carries
    ``log₂N + P log₂P + (1 - P) log₂((1 - P) / (N - 1))`` bits.

    Parameters
    ----------
    hit_rate : float
        From 0 to 1.
    seconds : float
        The time that one decision takes.
    n_classes : int
        How many classes there are to choose from.

    Returns
    -------
    float
        Bits a minute, and 0 at or below chance.
    """
    if hit_rate <= 1 / n_classes:
        return 0.0
    bits = log2(n_classes) + hit_rate * log2(hit_rate)
    if hit_rate < 1:
        bits += (1 - hit_rate) * log2((1 - hit_rate) / (n_classes - 1))
    return 60 * bits / seconds


def chance_rate(sides: Collection[Side]) -> float:
    """Return the hit rate of always choosing the ear that was cued more often."""
    return max(Counter(sides).values()) / len(sides)


def binomial_p_value(hits: float, trials: float, chance: float) -> float:
    """Return the probability of at least so many hits, if each has the probability ``chance``."""
    if hits == 0:
        return 1.0
    return max(float(betainc(hits, trials - hits + 1, chance)), LEAST_P_VALUE)


def count_by_person(hits: Iterable[bool], people: Iterable[Hashable]) -> tuple[IntArray, IntArray]:
    """Return each person's number of hits and of trials, given each trial's hit and person."""
    numbers: dict[Hashable, int] = {}
    person = np.array([numbers.setdefault(name, len(numbers)) for name in people])
    return np.bincount(person, np.fromiter(hits, float)).astype(int), np.bincount(person)


def _effective_trials(hits: IntArray, trials: IntArray, tail: float) -> FloatArray:
    """Return how many independent trials would fix the hit rate as well as these people do.

    This is Korn and Graubard's effective sample size, which never exceeds the number of trials.
    The variance between people and its degrees of freedom are Bell and McCaffrey's. With equal
    numbers of trials they are the usual ones. With unequal numbers the usual ones would let one
    person's many trials speak for everyone.
    """
    total = trials.sum()
    rate = hits.sum(axis=-1) / total
    if not 1 < trials.size < total:  # One person, or one trial each: the trials are independent.
        return np.full(rate.shape, float(total))
    share = trials / total
    squared_residuals = (hits - rate[..., np.newaxis] * trials) ** 2
    variance = np.maximum(
        np.sum(squared_residuals / (1 - share), axis=-1), np.sum(_ROUNDING_VARIANCE / (1 - share))
    )
    leverage = share**2 / (1 - share)
    dof = 1 / (np.sum(share**2) + leverage.sum() ** 2 - np.sum(leverage**2))
    dof_correction = (stdtrit(total - 1, tail) / stdtrit(dof, tail)) ** 2
    effective = np.minimum(rate * (1 - rate) * total**2 / variance * dof_correction, total)
    return np.where((rate == 0) | (rate == 1), total, effective)


def hit_rate_interval(hits: IntArray, trials: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return the 95% confidence interval of a hit rate, with people as the unit.

    It is Clopper and Pearson's interval at the effective number of trials (Korn and Graubard).

    Parameters
    ----------
    hits : ndarray of int, shape (..., n_people)
        Each person's hits, in one cohort or in many.
    trials : ndarray of int, shape (n_people,)
        Each person's trials.

    Returns
    -------
    low, high : ndarray, shape (...)
        The ends of the interval, from 0 to 1.
    """
    effective = _effective_trials(hits, trials, TAIL)
    n_hits = hits.sum(axis=-1) * (effective / trials.sum())
    n_misses = (trials - hits).sum(axis=-1) * (effective / trials.sum())
    low = np.where(n_hits > 0, betaincinv(n_hits, n_misses + 1, TAIL), 0.0)
    high = np.where(n_misses > 0, betaincinv(n_hits + 1, n_misses, 1 - TAIL), 1.0)
    return low, high


def compare_with_chance(hits: IntArray, trials: IntArray, chance: float) -> ChanceTest:
    """Test a hit rate against chance, with people as the unit if there are several.

    Parameters
    ----------
    hits, trials : ndarray of int, shape (n_people,)
        Each person's hits and trials.
    chance : float
        The hit rate to beat.

    Returns
    -------
    ChanceTest
        The p-value is below `TAIL` exactly when the interval lies above chance. For one person,
        or one trial a person, they are the exact binomial ones.
    """

    def p_value_at(tail: float) -> float:
        effective = float(_effective_trials(hits, trials, tail))
        return binomial_p_value(hits.sum() * (effective / trials.sum()), effective, chance)

    p_value = p_value_at(TAIL)
    if p_value < TAIL and 1 < trials.size < trials.sum():
        # A wider interval has fewer effective trials, as Student's t has heavy tails. The p-value
        # is the tail of the interval that just reaches chance.
        too_small, p_value = max(p_value, _LEAST_STUDENT_TAIL), TAIL
        for _ in range(_BISECTIONS):
            middle = sqrt(too_small * p_value)
            if p_value_at(middle) > middle:
                too_small = middle
            else:
                p_value = middle
    low, high = map(float, hit_rate_interval(hits, trials))
    return ChanceTest(low, high, p_value, low > chance)


def score(
    sides: Sequence[Side],
    decisions: Sequence[Side | None],
    listening_s: float,
    overall_s: float,
    people: Sequence[Hashable] | None = None,
) -> Score:
    """Score one decoder's decisions on one or more cued trials.

    Parameters
    ----------
    sides : sequence of {"left", "right"}
        Each trial's cued ear.
    decisions : sequence of {"left", "right"} or None
        Each trial's decision, which is ``None`` where it is undecided.
    listening_s : float
        The mean time of listening that was analysed in a trial.
    overall_s : float
        The mean time that a trial took in all.
    people : sequence, optional
        Whose each trial is. By default they are all one person's.

    Returns
    -------
    Score
    """
    trials = len(sides)
    is_hit = [side == decision for side, decision in zip(sides, decisions, strict=True)]
    hits, chance = sum(is_hit), chance_rate(sides)
    own_hits, own_trials = count_by_person(is_hit, people or [None] * trials)
    test = compare_with_chance(own_hits, own_trials, chance)
    return Score(
        trials=trials,
        hits=hits,
        undecided=decisions.count(None),
        hit_rate=hits / trials,
        interval=(test.low, test.high),
        chance=chance,
        p_value=test.p_value,
        itr=information_transfer_rate(hits / trials, listening_s),
        itr_overall=information_transfer_rate(hits / trials, overall_s),
        people=own_trials.size,
    )
