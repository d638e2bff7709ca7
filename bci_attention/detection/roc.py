"""Areas under ROC curves, and Hanley and McNeil's comparison of two."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from bci_attention.arrays import BoolArray, FloatArray


def roc_area(scores: FloatArray, positive: BoolArray) -> float:
    """Return the chance that a positive case outscores a negative one. A tie counts a half."""
    count = int(positive.sum())
    wins = stats.rankdata(scores)[positive].sum() - count * (count + 1) / 2
    return float(wins / (count * (positive.size - count)))


def area_variance(area: float, positives: int, negatives: int) -> float:
    """Return Hanley and McNeil's variance of an area."""
    two_positives, two_negatives = area / (2 - area), 2 * area**2 / (1 + area)
    return (
        area * (1 - area)
        + (positives - 1) * (two_positives - area**2)
        + (negatives - 1) * (two_negatives - area**2)
    ) / (positives * negatives)


@dataclass(frozen=True)
class AreaComparison:
    """Two detectors' areas on the same cases. The p-value is two-sided."""

    areas: tuple[float, float]
    correlation: float
    z: float
    p_value: float


def compare_areas(first: FloatArray, second: FloatArray, positive: BoolArray) -> AreaComparison:
    """Return the paired test, from the mean correlation among positives and among negatives."""
    areas = roc_area(first, positive), roc_area(second, positive)
    counts = int(positive.sum()), int((~positive).sum())
    one, other = (area_variance(area, *counts) for area in areas)
    correlation = sum(_correlation(first[at], second[at]) for at in (positive, ~positive)) / 2
    variance = one + other - 2 * correlation * np.sqrt(one * other)
    z = (areas[0] - areas[1]) / np.sqrt(variance) if variance > 1e-15 else 0.0
    return AreaComparison(areas, correlation, float(z), float(2 * stats.norm.sf(abs(z))))


def _correlation(first: FloatArray, second: FloatArray) -> float:
    varied = min(np.std(first), np.std(second)) > 1e-100
    return float(np.corrcoef(first, second)[0, 1]) if varied else 0.0
