"""The chance that a single test finds a response of a given size."""

from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy import optimize, stats

from bci_attention.arrays import BoolArray, FloatArray

NEIGHBOURS: Final = 16


def _power(noncentrality: FloatArray | float, above: int, below: int, alpha: float) -> FloatArray:
    critical = stats.f.isf(alpha, above, below)
    # SciPy's noncentral F is not a probability at exactly zero.
    return np.asarray(stats.ncf.sf(critical, above, below, np.maximum(noncentrality, 1e-12)))


def msc_power(
    snr: FloatArray | float, windows: int, samples: int, alpha: float = 0.05, channels: int = 1
) -> FloatArray:
    """Return the power of MSC, or of multiple MSC on independent channels that are alike.

    ``snr`` is each channel's sine power over its white-noise power; ``samples`` are a window's.
    """
    noncentrality = np.multiply(snr, channels * windows * samples)
    return _power(noncentrality, 2 * channels, 2 * (windows - channels), alpha)


def multiple_f_power(
    bin_snr: FloatArray | float, channels: int, neighbours: int = NEIGHBOURS, alpha: float = 0.05
) -> FloatArray:
    """Return the power of multiple F on independent channels, from their mean SNR in the bin."""
    freedom = 2 * channels
    return _power(np.multiply(bin_snr, freedom), freedom, freedom * neighbours, alpha)


def _noncentrality(power: float, above: int, below: int, alpha: float) -> float:
    return float(optimize.brentq(lambda size: _power(size, above, below, alpha) - power, 0, 1e7))


def msc_snr_needed(
    windows: int, samples: int, power: float = 0.95, alpha: float = 0.05, channels: int = 1
) -> float:
    """Return the ``snr`` at which ``msc_power`` reaches a power."""
    needed = _noncentrality(power, 2 * channels, 2 * (windows - channels), alpha)
    return needed / (channels * windows * samples)


def bin_snr_needed(
    channels: int, neighbours: int = NEIGHBOURS, power: float = 0.95, alpha: float = 0.05
) -> float:
    """Return the ``bin_snr`` at which ``multiple_f_power`` reaches a power."""
    freedom = 2 * channels
    return _noncentrality(power, freedom, freedom * neighbours, alpha) / freedom


def added_channel_snr(
    channels: int, neighbours: int = NEIGHBOURS, power: float = 0.95, alpha: float = 0.05
) -> float:
    """Return the least SNR in the bin of one more channel, if so many just reach a power."""
    before, after = (
        n * bin_snr_needed(n, neighbours, power, alpha) for n in (channels, channels + 1)
    )
    return after - before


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
