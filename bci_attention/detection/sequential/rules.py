"""Stopping rules for sequential tests, and the significance level that each look needs.

A sequential test looks at the data many times, so looks at 5% would give far more than 5% false
positives. The level of each look is therefore set by Monte Carlo simulation of whole tests with no
response. The simulation's cost does not grow with the number of channels.
"""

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
from bci_attention.messages import Option

MAX_WINDOWS: Final = 10_000
"""The longest sequential test, which bounds the time that its simulation takes."""
_MAX_DEFAULT_LOOKS: Final = 600
"""The default rule looks after every window, unless that would make more looks than this."""
_DEFAULT_FIRST_LOOK: Final = 3
"""The fewest windows at the default rule's first look."""
_SIMULATED_WINDOWS: Final = 20_000_000
"""The windows simulated for one level. They set the number of records, within the limits below."""
_MIN_RECORDS: Final = 4_000
_MAX_RECORDS: Final = 100_000
_LOG_P_GRID: Final = np.linspace(0, -20, 81)
"""The natural logarithms of the p-values between which the simulation interpolates."""


@dataclass(frozen=True)
class Rule:
    """When a sequential test looks at the data, and when it stops with a response.

    Attributes
    ----------
    first, step, last : int
        It looks after ``first``, ``first + step``, … and ``last`` windows.
    run : int
        It stops once this many looks in a row are significant.
    """

    first: int
    step: int
    last: int
    run: int = 1

    def __post_init__(self) -> None:
        if not 2 <= self.first <= self.last <= MAX_WINDOWS:
            raise InputError(
                f"The rule {self} needs FIRST of 2 or more, and LAST from FIRST to "
                f"{MAX_WINDOWS:,} windows.",
                option=Option.RULE,
            )
        if not 1 <= self.step <= MAX_WINDOWS:
            raise InputError(
                f"The rule {self} needs STEP from 1 to {MAX_WINDOWS:,} windows.", option=Option.RULE
            )
        if not 1 <= self.run <= self.looks.size:
            raise InputError(
                f"The rule {self} has {self.looks.size} tests, so RUN must be from 1 to that.",
                option=Option.RULE,
            )

    def __str__(self) -> str:
        return f"{self.first},{self.step},{self.last},{self.run}"

    @property
    def looks(self) -> IntArray:
        """The number of windows at each look."""
        return np.append(np.arange(self.first, self.last, self.step), self.last)

    def windows_used(self, p_values: FloatArray, level: float) -> IntArray:
        """Apply the rule to whole records.

        Parameters
        ----------
        p_values : ndarray, shape (..., n_windows)
            The p-value after each window. Leading axes are separate records.
        level : float
            The significance level of each look.

        Returns
        -------
        ndarray, shape (...)
            The number of windows after which a response is found, or 0 if none is.
        """
        runs = sliding_window_view(p_values[..., self.looks - 1], self.run, axis=-1)
        significant = runs.max(axis=-1) < level
        run_ends = self.looks[self.run - 1 :]
        return np.where(significant.any(axis=-1), run_ends[significant.argmax(axis=-1)], 0)


def default_rule(last: int, min_windows: int = 2) -> Rule:
    """Return our rule for ``last`` windows, and a detector that needs ``min_windows`` to start."""
    first = min(max(_DEFAULT_FIRST_LOOK, min_windows, last // 50), last)
    step = -(-last // _MAX_DEFAULT_LOOKS)  # Rounded up.
    return Rule(first, step, last)


def published_rule(last: int) -> Rule:
    """Return Zanotelli's (2011) rule: a look every 5 windows, and 3 significant ones in a row."""
    if last < 15:
        raise InputError(f"The published rule needs 15 windows, and there are {last}.")
    return Rule(5, 5, last - last % 5, 3)


def parse_rule(typed: str) -> Rule:
    """Read a rule that is written as ``FIRST,STEP,LAST,RUN``."""
    parts = [part.strip() for part in typed.split(",")]
    if len(parts) != 4 or not all(re.fullmatch("[0-9]{1,9}", part) for part in parts):
        raise InputError(
            f"{typed[:40]!r} is not a rule.",
            "Give four whole numbers, FIRST,STEP,LAST,RUN, as in 9,5,49,1.",
            Option.RULE,
        )
    return Rule(*map(int, parts))


@dataclass(frozen=True)
class ComponentGroup:
    """Channels, or spatial components, that each look tests together by multiple MSC.

    Attributes
    ----------
    rank : int
        The number of channels or components.
    n_borrowed : int
        How many samples of noise from neighbouring frequencies are added to their scatter matrix.
    share : float
        The group's share of each look's significance level.
    """

    rank: int
    n_borrowed: int
    share: float

    @property
    def min_windows(self) -> int:
        """The fewest windows on which the group can be tested."""
        return max(2, self.rank + 1 - self.n_borrowed)


def coherence_p_value(
    coherence: FloatArray, rank: IntArray | int, n_samples: IntArray | int
) -> FloatArray:
    """Return the p-value of a multiple MSC, from Beta(rank, n_samples - rank).

    Parameters
    ----------
    coherence : ndarray
    rank : int or ndarray
        The number of linearly independent channels.
    n_samples : int or ndarray
        The number of samples in the scatter matrix. Unless it exceeds the rank, the p-value is 1.
    """
    n_spare = np.subtract(n_samples, rank)
    p_values = betaincc(np.maximum(rank, 1), np.maximum(n_spare, 1), np.clip(coherence, 0, 1))
    return np.where((n_spare > 0) & np.greater(rank, 0), p_values, 1.0)


@lru_cache(maxsize=64)
def simulate_null_levels(
    rule: Rule, groups: tuple[ComponentGroup, ...], seed: int, max_records: int = _MAX_RECORDS
) -> FloatArray:
    """Simulate sequential tests of records with no response.

    Parameters
    ----------
    rule : Rule
    groups : tuple of ComponentGroup
        What each look tests.
    seed : int
    max_records : int
        The most records to simulate. A long rule gets fewer.

    Returns
    -------
    ndarray, shape (n_records,)
        For each record, the level of a look above which it would give a false positive. The
        levels are in ascending order. The array is cached, and read-only.
    """
    affordable = _SIMULATED_WINDOWS // rule.last // len(groups)
    n_records = int(np.clip(affordable, _MIN_RECORDS, max_records))
    rng = np.random.default_rng(seed)
    by_group = [_simulate_log_p(group, rule, n_records, rng) for group in groups]
    run: deque[FloatArray] = deque(maxlen=rule.run)
    log_levels = np.zeros(n_records)
    for log_p in zip(*by_group, strict=True):
        run.append(np.min(log_p, axis=0))
        if len(run) == rule.run:
            log_levels = np.minimum(log_levels, np.max(run, axis=0))
    levels = np.exp(np.sort(log_levels))
    levels.flags.writeable = False
    return levels


def corrected_level(null: FloatArray, alpha: float) -> float:
    """Return the level of each look at which the whole test has a false-positive rate of ``alpha``.

    ``null`` is the result of `simulate_null_levels`.
    """
    return float(np.quantile(null, alpha, method="weibull"))


def _simulate_log_p(
    group: ComponentGroup, rule: Rule, n_records: int, rng: np.random.Generator
) -> Iterator[FloatArray]:
    """Yield ``log(p / share)`` of every simulated record, at each of a rule's looks.

    Multiple MSC is unchanged by mixing the channels, so the scatter S can be taken as the identity,
    and the sum v to lie on the first axis. The quadratic form ``vᴴ S⁻¹ v`` is then a Markov chain,
    which takes four random numbers a window.
    """
    n_windows = max(group.rank - group.n_borrowed, 0)
    form = np.full(n_records, float(n_windows))
    for look in rule.looks:
        if look < group.min_windows:
            yield np.zeros(n_records)
            continue
        while n_windows < look:
            n_windows += 1
            # The new window y, once whitened: its first element, and its squared norm.
            scale = rng.standard_gamma(n_windows + group.n_borrowed - group.rank, n_records)
            real, imaginary = rng.standard_normal((2, n_records)) / np.sqrt(2 * scale)
            norm = real**2 + imaginary**2 + rng.standard_gamma(group.rank - 1, n_records) / scale
            # The Sherman-Morrison formula, for v + y and S + y yᴴ.
            cross = np.sqrt(form) * real
            correction = (cross + norm) ** 2 + form * imaginary**2
            form = np.maximum(form + 2 * cross + norm - correction / (1 + norm), 0)
        n_spare = n_windows + group.n_borrowed - group.rank
        grid = betainccinv(group.rank, n_spare, np.exp(_LOG_P_GRID))
        log_p = np.interp(_linearised(form / n_windows), _linearised(grid), _LOG_P_GRID)
        yield log_p - np.log(group.share)


def _linearised(coherence: FloatArray) -> FloatArray:
    """Return ``-log(1 - coherence)``, against which log p is straight enough to interpolate."""
    return np.asarray(-np.log1p(-np.minimum(coherence, 1 - 1e-15)))
