"""Whole exams simulated with no response, at a cost that does not grow with the channels."""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import betaincc, betainccinv

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.errors import InputError

MOST_WINDOWS: Final = 10_000
_MOST_DEFAULT_TESTS: Final = 600
_DEFAULT_FIRST: Final = 3


@dataclass(frozen=True)
class Rule:
    """Test at ``first``, ``first + step``, … and ``last`` windows; stop after ``run`` in a row."""

    first: int
    step: int
    last: int
    run: int = 1

    def __post_init__(self) -> None:
        if not 2 <= self.first <= self.last <= MOST_WINDOWS:
            raise InputError(
                f"The rule {self} needs FIRST of 2 or more, and LAST from FIRST to "
                f"{MOST_WINDOWS:,} windows."
            )
        if not 1 <= self.step <= MOST_WINDOWS:
            raise InputError(f"The rule {self} needs STEP from 1 to {MOST_WINDOWS:,} windows.")
        if not 1 <= self.run <= self.looks.size:
            raise InputError(
                f"The rule {self} has {self.looks.size} tests, so RUN must be from 1 to that."
            )

    def __str__(self) -> str:
        return f"{self.first},{self.step},{self.last},{self.run}"

    @property
    def looks(self) -> IntArray:
        """The number of windows at each test."""
        return np.append(np.arange(self.first, self.last, self.step), self.last)

    def runs(self, p_values: FloatArray) -> FloatArray:
        """Return the largest p of each run of tests, from p-values by windows on the last axis.

        The runs end at ``looks[run - 1:]``, and one is significant if its largest p is.
        """
        tested = p_values[..., self.looks - 1]
        return np.asarray(sliding_window_view(tested, self.run, axis=-1).max(axis=-1))

    def windows_used(self, p_values: FloatArray, level: float) -> IntArray:
        """Return the window at which each exam finds a response, or 0 if it finds none."""
        significant = self.runs(p_values) < level
        return np.where(
            significant.any(axis=-1), self.looks[self.run - 1 + significant.argmax(axis=-1)], 0
        )


def default_rule(last: int, least: int = 2) -> Rule:
    """Return the rule for an exam of ``last`` windows, by a detector that needs ``least``."""
    first = min(max(_DEFAULT_FIRST, least, last // 50), last)
    return Rule(first, -(-last // _MOST_DEFAULT_TESTS), last)


def published_rule(last: int) -> Rule:
    """Return Zanotelli's rule: a test every 5 windows, and 3 significant ones in a row."""
    if last < 15:
        raise InputError(f"The published rule needs 15 windows, and there are {last}.")
    return Rule(5, 5, last - last % 5, 3)


def parse_rule(typed: str) -> Rule:
    """Read ``FIRST,STEP,LAST,RUN``."""
    parts = [part.strip() for part in typed.split(",")]
    if len(parts) != 4 or not all(re.fullmatch("[0-9]{1,9}", part) for part in parts):
        raise InputError(
            f"{typed[:40]!r} is not a rule.",
            "Give four whole numbers, FIRST,STEP,LAST,RUN, as in 9,5,49,1.",
        )
    return Rule(*map(int, parts))


_STEPS: Final = 20_000_000
_LEAST_EXAMS: Final = 4_000
_MOST_EXAMS: Final = 100_000
_LOG_P: Final = np.linspace(0, -20, 81)


@dataclass(frozen=True)
class Group:
    """Channels, or mixtures of them, that are tested together by multiple MSC."""

    rank: int
    borrowed: int
    """How many samples of noise from beside the frequency join the scatter."""
    share: float
    """Its share of each test's level."""

    @property
    def least_windows(self) -> int:
        """The fewest windows that it can test."""
        return max(2, self.rank + 1 - self.borrowed)


def coherence_p(coherence: FloatArray, rank: IntArray | int, samples: IntArray | int) -> FloatArray:
    """Return the p of a multiple MSC whose scatter has so many samples; 1 if they are too few."""
    spare = np.subtract(samples, rank)
    p_values = betaincc(np.maximum(rank, 1), np.maximum(spare, 1), np.clip(coherence, 0, 1))
    return np.where((spare > 0) & np.greater(rank, 0), p_values, 1.0)


def _null_log_p(
    group: Group, rule: Rule, exams: int, rng: np.random.Generator
) -> Iterator[FloatArray]:
    """Yield every exam's log p, less the log of the group's share, at each of a rule's tests.

    Mixing the channels changes nothing, so the scatter S can be taken as the identity, and the
    sum v to lie on the first axis. ``vᴴ S⁻¹ v`` is then a Markov chain, which takes four random
    numbers a window.
    """
    count = max(group.rank - group.borrowed, 0)
    energy = np.full(exams, float(count))
    for look in rule.looks:
        if look < group.least_windows:
            yield np.zeros(exams)
            continue
        while count < look:
            count += 1
            scale = rng.standard_gamma(count + group.borrowed - group.rank, exams)
            real, imaginary = rng.standard_normal((2, exams)) / np.sqrt(2 * scale)
            size = real**2 + imaginary**2 + rng.standard_gamma(group.rank - 1, exams) / scale
            along = np.sqrt(energy) * real
            overlap = (along + size) ** 2 + energy * imaginary**2
            energy = np.maximum(energy + 2 * along + size - overlap / (1 + size), 0)
        table = betainccinv(group.rank, count + group.borrowed - group.rank, np.exp(_LOG_P))
        # On this scale log p is nearly straight, so a table is as good as the slow function.
        knots, values = (-np.log1p(-np.minimum(x, 1 - 1e-15)) for x in (table, energy / count))
        yield np.interp(values, knots, _LOG_P) - np.log(group.share)


@lru_cache(maxsize=64)
def null_levels(
    rule: Rule, groups: tuple[Group, ...], seed: int, most: int = _MOST_EXAMS
) -> FloatArray:
    """Return, in order, the level of each test at which each simulated exam would just detect."""
    exams = int(np.clip(_STEPS // rule.last // len(groups), _LEAST_EXAMS, most))
    rng = np.random.default_rng(seed)
    recent: deque[FloatArray] = deque(maxlen=rule.run)
    best = np.zeros(exams)
    for log_p in zip(*(_null_log_p(group, rule, exams, rng) for group in groups), strict=True):
        recent.append(np.min(log_p, axis=0))
        if len(recent) == rule.run:
            best = np.minimum(best, np.max(recent, axis=0))
    levels = np.exp(np.sort(best))
    levels.flags.writeable = False
    return levels


def level_for(null: FloatArray, alpha: float) -> float:
    """Return the level of each test at which a share ``alpha`` of simulated exams detect."""
    return float(np.quantile(null, alpha, method="weibull"))
