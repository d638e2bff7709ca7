"""The studies' tests. Data with nothing to tell apart give p = 1, not an error."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats import contingency_tables, multitest

from bci_attention.arrays import BoolArray, FloatArray
from bci_attention.decoding.scores import chance_rate, information_transfer_rate

_DECIMALS = 12
"""Rates are rounded to this before they are ranked, so that equal ones tie."""


def mcnemar(first: BoolArray, second: BoolArray) -> float:
    """Return McNemar's p for paired hits, with the continuity correction."""
    only_first, only_second = int(np.sum(first & ~second)), int(np.sum(second & ~first))
    if only_first == only_second:
        return 1.0
    table = [[0, only_first], [only_second, 0]]
    return float(contingency_tables.mcnemar(table, exact=False, correction=True).pvalue)


def wilcoxon(first: FloatArray, second: FloatArray) -> float:
    """Return the two-sided signed-rank p for paired values."""
    differences = np.round(np.asarray(first, float) - np.asarray(second, float), _DECIMALS)
    differences = differences[differences != 0]
    if not differences.size:
        return 1.0
    if np.ptp(np.abs(differences)) == 0:  # All ranks tie, which is exactly the sign test.
        return float(stats.binomtest(int(np.sum(differences > 0)), differences.size).pvalue)
    return float(stats.wilcoxon(differences).pvalue)


def mann_whitney(first: FloatArray, second: FloatArray) -> float:
    """Return the two-sided rank-sum p for independent values."""
    first, second = np.round(first, _DECIMALS), np.round(second, _DECIMALS)
    if np.ptp(np.concatenate([first, second])) == 0:
        return 1.0
    return float(stats.mannwhitneyu(first, second).pvalue)


def kruskal_wallis(table: pd.DataFrame, value: str, by: str) -> float:
    """Return the p of a column's values differing between groups; NaN with only one group."""
    groups = [part.to_numpy(float).round(_DECIMALS) for _, part in table.groupby(by)[value]]
    if len(groups) < 2:
        return np.nan
    return float(stats.kruskal(*groups).pvalue) if np.ptp(np.concatenate(groups)) else 1.0


def holm(p_values: Sequence[float] | FloatArray) -> FloatArray:
    """Return p-values corrected for being one family."""
    if not len(p_values):
        return np.zeros(0)
    return np.asarray(multitest.multipletests(p_values, method="holm")[1])


def hit_interval(hits: BoolArray, people: Any) -> tuple[float, float]:
    """Return a 95% interval of the hit rate that allows for people differing.

    It is Clopper and Pearson's, on the number of independent trials that would vary as much as
    these people do (Korn and Graubard's method).
    """
    rate, count = float(hits.mean()), float(hits.size)
    people = pd.factorize(np.asarray(people))[0]
    sizes = np.bincount(people)
    if 1 < sizes.size < hits.size:
        errors = np.bincount(people, hits) - rate * sizes
        variance = np.sum(errors**2) / count**2 * sizes.size / (sizes.size - 1)
        few_people = (stats.t.ppf(0.975, count - 1) / stats.t.ppf(0.975, sizes.size - 1)) ** 2
        if variance > 1e-12:
            count = min(count, rate * (1 - rate) / variance * few_people)
    low = stats.beta.ppf(0.025, rate * count, (1 - rate) * count + 1) if rate > 0 else 0.0
    high = stats.beta.ppf(0.975, rate * count + 1, (1 - rate) * count) if rate < 1 else 1.0
    return float(low), float(high)


def score_row(trials: pd.DataFrame, hits: BoolArray, windows: int) -> dict[str, Any]:
    """Return the hit rate of some of a cohort's trials, with its interval and both ITRs."""
    low, high = hit_interval(hits, trials["participant"])
    rate = float(hits.mean())
    listening_s = float((trials["played"].clip(upper=windows) * trials["window_s"]).mean())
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
