"""Significance tests and confidence intervals of hit rates.

The tests are those of Souza (2018), from SciPy and statsmodels. Small cohorts often give scores
that are all equal, on which the libraries warn or fail. Here such data give p = 1.
"""

from collections.abc import Sequence
from typing import Any, Final

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.stats import contingency_tables, multitest

from bci_attention.arrays import BoolArray, FloatArray
from bci_attention.decoding.scores import chance_rate, information_transfer_rate

_RANK_DECIMALS: Final = 12
"""Rates are rounded to so many decimals before they are ranked, so that equal ones tie."""


def mcnemar(first: BoolArray, second: BoolArray) -> float:
    """Return the p-value of McNemar's test, with the continuity correction.

    Parameters
    ----------
    first, second : ndarray of bool, shape (n_pairs,)
        Paired hits, such as those of two decoders on the same trials.
    """
    only_first, only_second = int(np.sum(first & ~second)), int(np.sum(second & ~first))
    if only_first == only_second:
        return 1.0
    table = [[0, only_first], [only_second, 0]]
    return float(contingency_tables.mcnemar(table, exact=False, correction=True).pvalue)


def wilcoxon(first: FloatArray, second: FloatArray) -> float:
    """Return the two-sided p-value of Wilcoxon's signed-rank test.

    Parameters
    ----------
    first, second : ndarray, shape (n_pairs,)
        Paired values. Pairs that are equal are left out.
    """
    differences = np.round(np.asarray(first, float) - np.asarray(second, float), _RANK_DECIMALS)
    differences = differences[differences != 0]
    if not differences.size:
        return 1.0
    if np.ptp(np.abs(differences)) == 0:  # All ranks tie, which is exactly the sign test.
        return float(stats.binomtest(int(np.sum(differences > 0)), differences.size).pvalue)
    return float(stats.wilcoxon(differences).pvalue)


def mann_whitney(first: FloatArray, second: FloatArray) -> float:
    """Return the two-sided p-value of the Mann-Whitney U test of two independent samples."""
    first, second = np.round(first, _RANK_DECIMALS), np.round(second, _RANK_DECIMALS)
    if np.ptp(np.concatenate([first, second])) == 0:
        return 1.0
    return float(stats.mannwhitneyu(first, second).pvalue)


def kruskal_wallis(table: pd.DataFrame, value: str, by: str) -> float:
    """Return the p-value of the Kruskal-Wallis test, or NaN if there is only one group.

    Parameters
    ----------
    table : DataFrame
        A row for each observation.
    value, by : str
        The column that is compared, and the column that defines the groups.
    """
    groups = [part.to_numpy(float).round(_RANK_DECIMALS) for _, part in table.groupby(by)[value]]
    if len(groups) < 2:
        return np.nan
    if np.ptp(np.concatenate(groups)) == 0:
        return 1.0
    return float(stats.kruskal(*groups).pvalue)


def holm(p_values: Sequence[float] | FloatArray) -> FloatArray:
    """Correct a family of p-values for multiple comparisons, by Holm's step-down method."""
    if not len(p_values):
        return np.zeros(0)
    return np.asarray(multitest.multipletests(p_values, method="holm")[1])


def hit_interval(hits: BoolArray, participants: ArrayLike) -> tuple[float, float]:
    """Return a 95% confidence interval of a hit rate, with trials clustered by participant.

    This is Korn and Graubard's method. It takes the Clopper-Pearson interval at the effective
    sample size: the number of independent trials whose hit rate would vary as much as that of
    these participants does. The effective size never exceeds the number of trials.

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
    rate, n = float(hits.mean()), float(hits.size)
    clusters = pd.factorize(np.asarray(participants))[0]
    sizes = np.bincount(clusters)
    if 1 < sizes.size < hits.size:
        residuals = np.bincount(clusters, hits) - rate * sizes
        variance = np.sum(residuals**2) / n**2 * sizes.size / (sizes.size - 1)
        # The variance has only as many degrees of freedom as there are participants, less one.
        dof_correction = (stats.t.ppf(0.975, n - 1) / stats.t.ppf(0.975, sizes.size - 1)) ** 2
        if variance > 1e-12:
            n = min(n, rate * (1 - rate) / variance * dof_correction)
    low = stats.beta.ppf(0.025, rate * n, (1 - rate) * n + 1) if rate > 0 else 0.0
    high = stats.beta.ppf(0.975, rate * n + 1, (1 - rate) * n) if rate < 1 else 1.0
    return float(low), float(high)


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
        to ``high`` and the ``chance`` level; and the information transfer rate in bits a minute,
        over the listening time (``itr``) and over all the time that passed (``itr_overall``).
    """
    low, high = hit_interval(hits, trials["participant"])
    rate = float(hits.mean())
    listening_s = float((trials["played"].clip(upper=n_windows) * trials["window_s"]).mean())
    return {
        "people": trials["participant"].nunique(),
        "trials": hits.size,
        "hit_rate": rate,
        "low": low,
        "high": high,
        "chance": chance_rate(trials["side"]),
        "itr": information_transfer_rate(rate, listening_s),
        "itr_overall": information_transfer_rate(rate, float(trials["overall_s"].mean())),
    }
