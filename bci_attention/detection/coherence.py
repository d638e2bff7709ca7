"""Magnitude-squared coherence (MSC)."""

import numpy as np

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
