"""Significance tests and confidence intervals of hit rates.

The tests are those of Souza (2018). Cohorts are small and their hit rates tie, so each p-value is
exact or by permutation unless the sample is large. The ``_published`` functions give the
approximations that the thesis used. Data that are all equal give p = 1.
"""

from collections.abc import Sequence
from typing import Any, Final

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.stats import contingency_tables, multitest

from bci_attention.arrays import BoolArray, FloatArray, IntArray
from bci_attention.decoding.scores import (
    LEAST_P_VALUE,
    chance_rate,
    compare_with_chance,
    count_by_person,
    hit_rate_interval,
    information_transfer_rate,
)
from bci_attention.evaluation.permutations import (
    arrangements,
    doubled_ranks,
    group_sums,
    normal_p_value,
    permutation_p_value,
    sign_flip_p_value,
)

_RANK_DECIMALS: Final = 12
"""Rates are rounded to so many decimals before they are ranked, so that equal ones tie."""
LARGE_GROUP: Final = 50
"""With so many in each of two groups, their rank sum is taken as normal."""


def _ranks(values: ArrayLike) -> IntArray:
    return doubled_ranks(np.round(np.asarray(values, float), _RANK_DECIMALS))


def mcnemar(first: BoolArray, second: BoolArray) -> float:
    """Return the two-sided p-value of McNemar's exact test.

    Parameters
    ----------
    first, second : ndarray of bool, shape (n_pairs,)
        Paired hits, such as those of two decoders on the same trials.
    """
    return sign_flip_p_value(np.asarray(first, int) - np.asarray(second, int))


def mcnemar_published(first: BoolArray, second: BoolArray) -> float:
    """Return McNemar's p-value as the thesis did: chi-squared, with the continuity correction."""
    only_first, only_second = int(np.sum(first & ~second)), int(np.sum(second & ~first))
    if only_first == only_second:
        return 1.0
    table = [[0, only_first], [only_second, 0]]
    result = contingency_tables.mcnemar(table, exact=False, correction=True)
    return max(float(result.pvalue), LEAST_P_VALUE)


def wilcoxon(first: FloatArray, second: FloatArray) -> float:
    """Return the two-sided p-value of Wilcoxon's signed-rank test.

    It is exact, with or without ties, for up to 125 pairs that differ.

    Parameters
    ----------
    first, second : ndarray, shape (n_pairs,)
        Paired values. Pairs that are equal are left out.
    """
    differences = np.round(np.asarray(first, float) - np.asarray(second, float), _RANK_DECIMALS)
    differences = differences[differences != 0]
    return sign_flip_p_value(np.where(differences > 0, 1, -1) * doubled_ranks(np.abs(differences)))


def mann_whitney(first: FloatArray, second: FloatArray) -> float:
    """Return the two-sided p-value of the Mann-Whitney U test of two independent samples."""
    return float(mann_whitney_rows(np.atleast_2d(first), np.atleast_2d(second))[0])


def mann_whitney_rows(first: FloatArray, second: FloatArray) -> FloatArray:
    """Run the Mann-Whitney test on many pairs of samples at once.

    It is by permutation, unless both samples have 50 values or more.

    Parameters
    ----------
    first, second : ndarray, shape (n_tests, n_first) and (n_tests, n_second)
        A row for each pair of independent samples.

    Returns
    -------
    ndarray, shape (n_tests,)
        Two-sided p-values.
    """
    first, second = sorted((first, second), key=lambda sample: sample.shape[1])
    n_first, n_second = first.shape[1], second.shape[1]
    size = n_first + n_second
    # Sorted, so that a sample of the arrangements does not depend on the order of the values.
    values = np.hstack([np.sort(first), np.sort(second)])
    ranks = np.array([_ranks(row) for row in values]) - (size + 1)
    observed = np.abs(ranks[:, :n_first].sum(axis=1))
    if n_first >= LARGE_GROUP:
        variances = np.sum(ranks**2, axis=1) * (n_first * n_second / (size * (size - 1)))
        steps = np.gcd.reduce(ranks - ranks[:, :1], axis=1)  # For the continuity correction.
        deviates = (observed - steps / 2) / np.sqrt(np.maximum(variances, 1))
        return np.array([normal_p_value(z) for z in deviates])
    # Sums of under 50 ranks are whole numbers that float32 holds exactly.
    ranks_32, observed_32 = ranks.astype(np.float32), observed.astype(np.float32)[:, np.newaxis]
    n_as_large, n_arrangements = np.zeros(len(ranks)), 0
    for in_first in arrangements(np.repeat([1, 0], [n_first, n_second])):
        sums = ranks_32 @ in_first.T.astype(np.float32)
        n_as_large += np.count_nonzero(np.abs(sums, out=sums) >= observed_32, axis=1)
        n_arrangements += len(in_first)
    return n_as_large / n_arrangements


def _groups(table: pd.DataFrame, value: str, by: str) -> list[FloatArray]:
    groups = table.groupby(by)[value]
    return [np.sort(part.to_numpy(float).round(_RANK_DECIMALS)) for _, part in groups]


def kruskal_wallis(table: pd.DataFrame, value: str, by: str) -> float:
    """Return the Kruskal-Wallis test's p-value by permutation, or NaN if there is only one group.

    With two groups it is the Mann-Whitney test.

    Parameters
    ----------
    table : DataFrame
        A row for each observation.
    value, by : str
        The column that is compared, and the column that defines the groups.
    """
    groups = _groups(table, value, by)
    if len(groups) < 2:
        return np.nan
    if len(groups) == 2:
        return mann_whitney(*groups)
    sizes = np.array([group.size for group in groups])
    ranks = _ranks(np.concatenate(groups)) - (sizes.sum() + 1.0)

    def between_groups(labels: IntArray) -> FloatArray:
        return np.asarray(group_sums(ranks, labels, sizes.size) ** 2 @ (1 / sizes))

    return permutation_p_value(between_groups, np.repeat(np.arange(sizes.size), sizes))


def kruskal_wallis_published(table: pd.DataFrame, value: str, by: str) -> float:
    """Return the p-value of `kruskal_wallis` as the thesis did, from chi-squared."""
    groups = _groups(table, value, by)
    if len(groups) < 2:
        return np.nan
    if np.ptp(np.concatenate(groups)) == 0:
        return 1.0
    return max(float(stats.kruskal(*groups).pvalue), LEAST_P_VALUE)


def spearman(first: ArrayLike, second: ArrayLike) -> tuple[float, float]:
    """Return Spearman's correlation, and its two-sided p-value by permutation.

    Parameters
    ----------
    first, second : array-like, shape (n_pairs,)
        Paired values. If either is constant, the correlation is 0 and the p-value 1.
    """
    x, y = (ranks - (ranks.size + 1.0) for ranks in (_ranks(first), _ranks(second)))
    if not (x.any() and y.any()):
        return 0.0, 1.0
    order = np.lexsort((y, x))
    x, y = x[order], y[order]
    levels, labels = np.unique(x, return_inverse=True)
    p_value = permutation_p_value(lambda arranged: np.abs(levels[arranged] @ y), labels)
    return float(x @ y / np.sqrt((x @ x) * (y @ y))), p_value


def paired_roc_p_value(first: FloatArray, second: FloatArray, positive: BoolArray) -> float:
    """Return the two-sided permutation p-value of a difference between two ROC areas.

    If the detectors are alike, a case's two ranks may be exchanged. The difference in area is a
    sum with a term for each case, which changes sign when they are.

    Parameters
    ----------
    first, second : ndarray, shape (n_cases,)
        Each detector's scores, on the same cases.
    positive : ndarray of bool, shape (n_cases,)
        Which cases had a stimulus.
    """
    ranks = np.array([doubled_ranks(first), doubled_ranks(second)])
    terms = []
    for cases, sign in ((positive, 1), (~positive, -1)):
        others, own = np.sort(ranks[:, ~cases].ravel()), ranks[:, cases]
        outscored = np.searchsorted(others, own) + np.searchsorted(others, own, "right")
        terms.append(sign * (outscored[0] - outscored[1]))
    return sign_flip_p_value(np.concatenate(terms))


def holm(p_values: Sequence[float] | FloatArray) -> FloatArray:
    """Correct a family of p-values for multiple comparisons, by Holm's step-down method."""
    if not len(p_values):
        return np.zeros(0)
    return np.asarray(multitest.multipletests(p_values, method="holm")[1])


def hit_interval(hits: BoolArray, participants: ArrayLike) -> tuple[float, float]:
    """Return a 95% confidence interval of a hit rate, with trials clustered by participant.

    It is the interval of `score_row`, for where no test against chance is wanted.

    Parameters
    ----------
    hits : ndarray of bool, shape (n_trials,)
        Whether each trial was decided correctly.
    participants : array-like, shape (n_trials,)
        The name or code of each trial's participant.

    Returns
    -------
    low, high : float
        The ends of the interval, from 0 to 1.
    """
    low, high = hit_rate_interval(*count_by_person(hits, np.asarray(participants).tolist()))
    return float(low), float(high)


def listening_s(trials: pd.DataFrame, n_windows: int) -> pd.Series:
    """Return how much of each of a cohort's trials a decision on so many windows uses."""
    return trials["played_s"].clip(upper=n_windows * trials["window_s"])


def score_row(trials: pd.DataFrame, hits: BoolArray, n_windows: int) -> dict[str, Any]:
    """Score some of a cohort's trials, as one row of a table.

    Parameters
    ----------
    trials : DataFrame
        Rows of ``Cohort.trials``.
    hits : ndarray of bool, shape (n_trials,)
        Whether each of them was decided correctly.
    n_windows : int
        The most windows that a decision used.

    Returns
    -------
    dict
        The counts of ``people`` and ``trials``; the ``hit_rate``, with its interval from ``low``
        to ``high`` and the ``chance`` level; the information transfer rate in bits a minute, over
        the listening time (``itr``) and over all the time that passed (``itr_overall``); and the
        one-sided ``p_value`` and ``above_chance`` of `compare_with_chance`.
    """
    chance = chance_rate(trials["side"])
    test = compare_with_chance(*count_by_person(hits, trials["participant"]), chance)
    rate = float(hits.mean())
    mean_s = float(listening_s(trials, n_windows).mean())
    return {
        "people": trials["participant"].nunique(),
        "trials": hits.size,
        "hit_rate": rate,
        "low": test.low,
        "high": test.high,
        "chance": chance,
        "itr": information_transfer_rate(rate, mean_s),
        "itr_overall": information_transfer_rate(rate, float(trials["overall_s"].mean())),
        "p_value": test.p_value,
        "above_chance": test.above_chance,
    }
