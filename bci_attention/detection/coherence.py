"""Magnitude-squared coherence (MSC)."""

import numpy as np
from scipy.stats import beta

from bci_attention.arrays import ComplexArray, FloatArray


def magnitude_squared_coherence(coefficients: ComplexArray) -> FloatArray:
    """Return ``|Σ Y|² / (M Σ |Y|²)`` over the M windows on the last axis.

    It is 1 where every window has the same coefficient, averages ``1 / M`` in noise,
    and is 0 for a flat channel.
    """
    locked = np.abs(coefficients.sum(axis=-1)) ** 2
    ceiling = coefficients.shape[-1] * np.sum(np.abs(coefficients) ** 2, axis=-1)
    return np.asarray(locked / np.where(ceiling > 0, ceiling, 1))


def bias_corrected_coherence(coefficients: ComplexArray) -> FloatArray:
    """Return ``(M MSC - 1) / (M - 1)``, which averages 0 in noise whatever M is."""
    count = coefficients.shape[-1]
    corrected = (count * magnitude_squared_coherence(coefficients) - 1) / (count - 1)
    return np.where(coefficients.any(axis=-1), corrected, 0.0)


def multiple_coherence(coefficients: ComplexArray) -> tuple[float, float]:
    """Return the multiple MSC ``vᴴ S⁻¹ v / M`` of coefficients by channel and window, and its p.

    With no response it is Beta(N, M - N), where N counts the channels that are not mixtures
    of the others. With no more windows than that, nothing can be shown, and p is 1.
    """
    count = coefficients.shape[1]
    sizes = np.linalg.norm(coefficients, axis=1, keepdims=True)
    _, values, series = np.linalg.svd(coefficients / np.where(sizes, sizes, 1), full_matrices=False)
    series = series[values > 1e-5 * values.max(initial=0)]
    coherence = float(np.sum(np.abs(series.sum(axis=1)) ** 2) / max(count, 1))
    rank = len(series)
    return coherence, float(beta.sf(coherence, rank, count - rank)) if 0 < rank < count else 1.0
