"""Statistical power, by simulating cohorts of people who differ.

Each simulated person has a true hit rate, drawn from a beta distribution, and hits each trial with
that probability. The cohort is then given the test that real recordings would get.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, log, sqrt
from typing import Final

import numpy as np
from scipy import optimize, special, stats

from bci_attention.arrays import BoolArray, FloatArray, IntArray
from bci_attention.decoding.scores import hit_rate_interval
from bci_attention.evaluation import statistics

MAX_PEOPLE: Final = 500
MAX_TRIALS: Final = 1000
_SIZES: Final = (
    *range(1, 40),
    *range(40, 100, 2),
    *range(100, 200, 5),
    *range(200, 500, 10),
    *range(500, MAX_TRIALS + 1, 25),
)
"""The numbers of people or trials that are tried. Their steps are about the Monte Carlo error."""
_PILOT_SIMULATIONS: Final = 100
"""So few cohorts are enough to find where the full simulation should start."""
_COHORTS_AT_ONCE: Final = 2000
"""This bounds the memory."""
_DEVIATES: Final = np.linspace(-6, 6, 1201)
"""Where the true hit rate is tabulated against a standard normal deviate."""


@dataclass(frozen=True)
class Population:
    """People's true hit rates, which have a beta distribution.

    Attributes
    ----------
    mean, spread : float
        Its mean and standard deviation. With a spread of 0, everyone has the mean.
    """

    mean: float
    spread: float

    @cached_property
    def _quantiles(self) -> FloatArray:
        if self.spread < 1e-4:
            return np.full(_DEVIATES.size, self.mean)
        size = self.mean * (1 - self.mean) / self.spread**2 - 1
        shapes = self.mean * size, (1 - self.mean) * size
        return np.asarray(special.betaincinv(*shapes, special.ndtr(_DEVIATES)))

    def rates(self, deviates: FloatArray) -> FloatArray:
        """Return the hit rates that stand as high among people as these normal deviates do."""
        return np.interp(deviates, _DEVIATES, self._quantiles)


class Question(ABC):
    """Something that an experiment sets out to show."""

    @abstractmethod
    def shown(self, people: int, trials: int, cohorts: int, rng: np.random.Generator) -> BoolArray:
        """Simulate some cohorts, and return whether the test shows it in each."""


@dataclass(frozen=True)
class AboveChance(Question):
    """Whether a hit rate is above chance, and above ``floor``, as `analyze` and `compare` say."""

    population: Population
    floor: float = 0.5

    def shown(self, people: int, trials: int, cohorts: int, rng: np.random.Generator) -> BoolArray:
        """Return whether each cohort's interval lies above both."""
        hits = rng.binomial(trials, self.population.rates(rng.standard_normal((cohorts, people))))
        low, _ = hit_rate_interval(hits, np.full(people, trials))
        chance = ceil(people * trials / 2) / (people * trials)  # The cues are as even as can be.
        return low > max(chance, self.floor)


@dataclass(frozen=True)
class PairedDifference(Question):
    """Whether two decoders or conditions differ in the same people, as `compare` tests it.

    Attributes
    ----------
    first, second : Population
        The true hit rates in each.
    correlation : float
        That of the normal deviates behind a person's two rates.
    alpha : float
        The level of the test.
    """

    first: Population
    second: Population
    correlation: float
    alpha: float

    def shown(self, people: int, trials: int, cohorts: int, rng: np.random.Generator) -> BoolArray:
        """Apply Wilcoxon's test over people or, to one person, McNemar's over trials."""
        deviates = rng.standard_normal((2, cohorts, people))
        rates = _paired_rates(self.first, self.second, self.correlation, *deviates)
        if people == 1:
            first, second = (rng.random((cohorts, trials)) < rate for rate in rates)
            return np.array(list(map(statistics.mcnemar, first, second))) < self.alpha
        first_hits, second_hits = (rng.binomial(trials, rate) for rate in rates)
        return wilcoxon_below(first_hits, second_hits, self.alpha)


@dataclass(frozen=True)
class GroupDifference(Question):
    """Whether two groups of different people differ, as the study ``groups`` tests it."""

    first: Population
    second: Population
    alpha: float

    def shown(self, people: int, trials: int, cohorts: int, rng: np.random.Generator) -> BoolArray:
        """Apply the Mann-Whitney test to two groups of so many people each."""
        first, second = (
            rng.binomial(trials, group.rates(rng.standard_normal((cohorts, people)))) / trials
            for group in (self.first, self.second)
        )
        return statistics.mann_whitney_rows(first, second) < self.alpha


def wilcoxon_below(first: IntArray, second: IntArray, alpha: float) -> BoolArray:
    """Return whether `statistics.wilcoxon` is below ``alpha`` in each of many cohorts.

    Two bounds on a sum with random signs settle most cohorts, and only the rest are tested. It
    lies a standard deviation or more from 0 well over 5% of the time, and z of them or more at
    most ``2 exp(-z² / 2)`` of the time (Hoeffding's inequality).

    Parameters
    ----------
    first, second : ndarray of int, shape (n_cohorts, n_people)
        Each person's hits, of equally many trials.
    alpha : float
        The level, at most 0.05.
    """
    differences = first - second
    n_equal = np.sum(differences == 0, axis=1, keepdims=True)
    ranks = np.sign(differences) * (stats.rankdata(np.abs(differences), axis=1) - n_equal)
    squared_z = ranks.sum(axis=1) ** 2 / np.maximum(np.sum(ranks**2, axis=1), 1)
    is_below: BoolArray = squared_z > 2 * log(2 / alpha)
    for cohort in np.flatnonzero(~is_below & (squared_z > 1)):
        is_below[cohort] = statistics.wilcoxon(first[cohort], second[cohort]) < alpha
    return is_below


def _paired_rates(
    first: Population, second: Population, correlation: float, own: FloatArray, other: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return people's two true rates, from two independent normal deviates of each."""
    related = correlation * own + sqrt(1 - correlation**2) * other
    return first.rates(own), second.rates(related)


def difference_spread(first: Population, second: Population, correlation: float) -> float:
    """Return the standard deviation over people of the difference between their true rates."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(48)
    first_rates, second_rates = _paired_rates(
        first, second, correlation, nodes[:, np.newaxis], nodes
    )
    gaps, joint_weights = second_rates - first_rates, np.outer(weights, weights)
    mean = np.average(gaps, weights=joint_weights)
    return sqrt(np.average((gaps - mean) ** 2, weights=joint_weights))


def correlation_for(first: Population, second: Population, spread: float) -> float:
    """Return the correlation at which the `difference_spread` is nearest to ``spread``."""

    def excess(correlation: float) -> float:
        return difference_spread(first, second, correlation) - spread

    if excess(1) >= 0:
        return 1.0
    return float(optimize.brentq(excess, -1, 1)) if excess(-1) > 0 else -1.0


class PowerSimulation:
    """Estimates the power of designs, and searches for the smallest that has enough.

    Parameters
    ----------
    question : Question
        What is to be shown.
    n_simulations : int
        The cohorts that are simulated of each design.
    seed : int
        With a design's size it fixes the cohorts, so a design has one power however it is reached.
    """

    def __init__(self, question: Question, n_simulations: int, seed: int) -> None:
        self.question, self.n_simulations, self.seed = question, n_simulations, seed
        self._powers: dict[tuple[int, int], float] = {}

    def power(self, people: int, trials: int) -> float:
        """Return the share of simulated cohorts in which the test shows the effect."""
        if (people, trials) not in self._powers:
            rng = np.random.default_rng([self.seed, people, trials])
            starts = range(0, self.n_simulations, _COHORTS_AT_ONCE)
            batches = (min(_COHORTS_AT_ONCE, self.n_simulations - start) for start in starts)
            shown = [self.question.shown(people, trials, cohorts, rng) for cohorts in batches]
            self._powers[people, trials] = float(np.concatenate(shown).mean())
        return self._powers[people, trials]

    def error(self, power: float) -> float:
        """Return the Monte Carlo standard error of a power. Agresti and Coull's is never 0."""
        padded = (power * self.n_simulations + 2) / (self.n_simulations + 4)
        return sqrt(padded * (1 - padded) / (self.n_simulations + 4))

    def people_needed(self, trials: int, target: float) -> int | None:
        """Return how many people reach a power, or None if `MAX_PEOPLE` do not."""
        # One person's result says nothing of people, so that is never the answer.
        sizes = [size for size in _SIZES if 1 < size <= MAX_PEOPLE]
        return self._least_size(sizes, lambda by, people: by.power(people, trials) >= target)

    def trials_needed(self, people: int, target: float) -> int | None:
        """Return how many trials a person reach a power, or None if `MAX_TRIALS` do not."""
        sizes = [size for size in _SIZES if size * people % 2 == 0]  # Each ear is cued as often.
        return self._least_size(sizes, lambda by, trials: by.power(people, trials) >= target)

    def _least_size(
        self, sizes: Sequence[int], suffices: Callable[["PowerSimulation", int], bool]
    ) -> int | None:
        pilot = PowerSimulation(self.question, _PILOT_SIMULATIONS, self.seed)
        guess = _first_true(lambda at: suffices(pilot, sizes[at]), len(sizes), 0)
        found = _first_true(lambda at: suffices(self, sizes[at]), len(sizes), guess)
        return sizes[found] if found < len(sizes) else None


def _first_true(holds: Callable[[int], bool], count: int, guess: int) -> int:
    """Return the index at which a costly condition begins to hold, or ``count`` if it never does.

    The steps from the guess double until they have passed that index, and then halve.
    """
    fails_at, holds_at = -1, count
    index, step = min(guess, count - 1), 1
    while holds_at - fails_at > 1:
        if holds(index):
            holds_at, index = index, index - step
        else:
            fails_at, index = index, min(index + step, count - 1)
        step *= 2
        if not fails_at < index < holds_at:
            index = (fails_at + holds_at) // 2
    return holds_at
