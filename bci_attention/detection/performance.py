"""How well a detector performs: its statistical power, and the area under its ROC curve.

Power is the probability that a single test finds a response of a given size. With a response, MSC
and multiple F both map to a noncentral F distribution (Rocha, Mendes and Felix, for the latter).
Two detectors' ROC areas are compared by Hanley and McNeil's paired test, as in Zanotelli (2011).
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from bci_attention.arrays import BoolArray, FloatArray
from bci_attention.detection.detectors import NEIGHBOURS


def msc_power(
    snr: FloatArray | float, windows: int, samples: int, alpha: float = 0.05, channels: int = 1
) -> FloatArray:
    """Return the power of MSC, or of multiple MSC on independent channels of equal SNR.

    Parameters
    ----------
    snr : float or ndarray
        Each channel's sine power over its white-noise power, as a ratio and not in dB.
    windows : int
        The number of windows.
    samples : int
        The number of samples in a window.
    alpha : float
        The significance level.
    channels : int
        The number of channels.

    Returns
    -------
    ndarray, shaped as ``snr``
        The probability of detection.
    """
    noncentrality = np.multiply(snr, channels * windows * samples)
    return _f_test_power(noncentrality, 2 * channels, 2 * (windows - channels), alpha)


def msc_snr_needed(
    windows: int, samples: int, power: float = 0.95, alpha: float = 0.05, channels: int = 1
) -> float:
    """Return the ``snr`` at which `msc_power` reaches a given power."""
    noncentrality = _noncentrality_needed(power, 2 * channels, 2 * (windows - channels), alpha)
    return noncentrality / (channels * windows * samples)


def multiple_f_power(
    bin_snr: FloatArray | float, channels: int, neighbours: int = NEIGHBOURS, alpha: float = 0.05
) -> FloatArray:
    """Return the power of multiple F on independent channels.

    Parameters
    ----------
    bin_snr : float or ndarray
        The response's power over the noise's in the tested bin, averaged over channels.
    channels : int
        The number of channels.
    neighbours : int
        The number of neighbouring bins.
    alpha : float
        The significance level.

    Returns
    -------
    ndarray, shaped as ``bin_snr``
        The probability of detection.
    """
    df = 2 * channels
    return _f_test_power(np.multiply(bin_snr, df), df, df * neighbours, alpha)


def bin_snr_needed(
    channels: int, neighbours: int = NEIGHBOURS, power: float = 0.95, alpha: float = 0.05
) -> float:
    """Return the ``bin_snr`` at which `multiple_f_power` reaches a given power."""
    df = 2 * channels
    return _noncentrality_needed(power, df, df * neighbours, alpha) / df


def added_channel_snr(
    channels: int, neighbours: int = NEIGHBOURS, power: float = 0.95, alpha: float = 0.05
) -> float:
    """Return the least ``bin_snr`` that one more channel needs, so as not to lower the power.

    The ``channels`` that are there already are taken to reach ``power`` exactly, by multiple F.
    """
    total_before = channels * bin_snr_needed(channels, neighbours, power, alpha)
    total_after = (channels + 1) * bin_snr_needed(channels + 1, neighbours, power, alpha)
    return total_after - total_before


def _f_test_power(
    noncentrality: FloatArray | float, df_signal: int, df_noise: int, alpha: float
) -> FloatArray:
    critical_value = stats.f.isf(alpha, df_signal, df_noise)
    # SciPy's noncentral F is not a probability at exactly zero.
    above_zero = np.maximum(noncentrality, 1e-12)
    return np.asarray(stats.ncf.sf(critical_value, df_signal, df_noise, above_zero))


def _noncentrality_needed(power: float, df_signal: int, df_noise: int, alpha: float) -> float:
    def excess_power(noncentrality: float) -> FloatArray:
        return _f_test_power(noncentrality, df_signal, df_noise, alpha) - power

    return float(optimize.brentq(excess_power, 0, 1e7))


def roc_area(scores: FloatArray, positive: BoolArray) -> float:
    """Return the area under the ROC curve.

    Parameters
    ----------
    scores : ndarray, shape (n_cases,)
        A detector's score for each case, higher where a response is likelier.
    positive : ndarray of bool, shape (n_cases,)
        Which cases had a stimulus.

    Returns
    -------
    float
        The probability that a positive case outscores a negative one. A tie counts a half.
    """
    n_positive = int(positive.sum())
    wins = stats.rankdata(scores)[positive].sum() - n_positive * (n_positive + 1) / 2
    return float(wins / (n_positive * (positive.size - n_positive)))


def area_variance(area: float, n_positive: int, n_negative: int) -> float:
    """Return Hanley and McNeil's estimate of the variance of an ROC area."""
    q1, q2 = area / (2 - area), 2 * area**2 / (1 + area)
    return (
        area * (1 - area) + (n_positive - 1) * (q1 - area**2) + (n_negative - 1) * (q2 - area**2)
    ) / (n_positive * n_negative)


@dataclass(frozen=True)
class AreaComparison:
    """The paired test of two detectors' ROC areas.

    Attributes
    ----------
    areas : tuple of float
        The first detector's, and the second's.
    correlation : float
        The mean of their scores' Pearson correlations among positive and among negative cases.
    z : float
        Positive if the first detector is the better.
    p_value : float
        Two-sided.
    """

    areas: tuple[float, float]
    correlation: float
    z: float
    p_value: float


def compare_areas(first: FloatArray, second: FloatArray, positive: BoolArray) -> AreaComparison:
    """Compare two detectors' ROC areas on the same cases, by Hanley and McNeil's test.

    Parameters
    ----------
    first, second : ndarray, shape (n_cases,)
        Each detector's scores.
    positive : ndarray of bool, shape (n_cases,)
        Which cases had a stimulus.
    """
    areas = roc_area(first, positive), roc_area(second, positive)
    counts = int(positive.sum()), int((~positive).sum())
    first_variance, second_variance = (area_variance(area, *counts) for area in areas)
    correlation = sum(_pearson(first[cases], second[cases]) for cases in (positive, ~positive)) / 2
    twice_covariance = 2 * correlation * np.sqrt(first_variance * second_variance)
    variance = first_variance + second_variance - twice_covariance
    z = (areas[0] - areas[1]) / np.sqrt(variance) if variance > 1e-15 else 0.0
    return AreaComparison(areas, correlation, float(z), float(2 * stats.norm.sf(abs(z))))


def _pearson(first: FloatArray, second: FloatArray) -> float:
    """Return the correlation, or 0 if either is constant."""
    both_vary = min(np.std(first), np.std(second)) > 1e-100
    return float(np.corrcoef(first, second)[0, 1]) if both_vary else 0.0
