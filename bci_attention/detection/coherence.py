"""Magnitude-squared coherence (MSC)."""

from typing import Final

import numpy as np
from scipy.stats import beta

from bci_attention.arrays import ComplexArray, FloatArray

Turns = ComplexArray | FloatArray | None
"""Weights by window, or bin, and variant, with which one record of noise stands for several."""

_NEGLIGIBLE: Final = 1e-5
"""A mixture of channels that is this much smaller than they are is rounding error."""


def power(values: ComplexArray) -> FloatArray:
    """Return squared magnitudes."""
    return np.asarray(np.abs(values) ** 2)


def summed(values: ComplexArray | FloatArray, turns: Turns) -> ComplexArray:
    """Sum over the last axis or, along a new first axis, once with each column of ``turns``."""
    if turns is None:
        return np.asarray(values.sum(axis=-1))
    return np.moveaxis(np.tensordot(turns, values.T, (0, 0)).T, -1, 0)


def magnitude_squared_coherence(coefficients: ComplexArray, turns: Turns = None) -> FloatArray:
    """Return ``|Σ Y|² / (M Σ |Y|²)`` over the M windows on the last axis.

    It is 1 where every window has the same coefficient, averages ``1 / M`` in noise,
    and is 0 for a flat channel.
    """
    locked = power(summed(coefficients, turns))
    ceiling = coefficients.shape[-1] * power(coefficients).sum(axis=-1)
    return np.asarray(locked / np.where(ceiling > 0, ceiling, 1))


def bias_corrected_coherence(coefficients: ComplexArray) -> FloatArray:
    """Return ``(M MSC - 1) / (M - 1)``, which averages 0 in noise whatever M is."""
    count = coefficients.shape[-1]
    corrected = (count * magnitude_squared_coherence(coefficients) - 1) / (count - 1)
    return np.where(coefficients.any(axis=-1), corrected, 0.0)


def multiple_magnitude_squared_coherence(
    coefficients: ComplexArray | FloatArray, turns: Turns = None
) -> FloatArray:
    """Return ``vᴴ S⁻¹ v / M`` over the channels and windows on the last two axes.

    A channel that is flat, or a mixture of the others, adds nothing.
    """
    values = np.ascontiguousarray(coefficients, dtype=np.result_type(coefficients, float))
    scatter = values @ values.conj().mT
    totals = values.sum(axis=-1, keepdims=True) if turns is None else values @ turns
    diagonal = np.einsum("...ii->...i", scatter)
    diagonal += np.where(diagonal == 0, 1, 0.01 * _NEGLIGIBLE**2 * diagonal)
    explained = np.sum(totals.conj() * np.linalg.solve(scatter, totals), axis=-2).real
    shares = np.moveaxis(np.clip(explained / values.shape[-1], 0, 1), -1, 0)
    return np.asarray(shares[0] if turns is None else shares)


def independent_series(coefficients: ComplexArray) -> ComplexArray:
    """Return orthonormal rows that span one record's channels: as many as their rank."""
    sizes = np.linalg.norm(coefficients, axis=1, keepdims=True)
    _, values, series = np.linalg.svd(coefficients / np.where(sizes, sizes, 1), full_matrices=False)
    return np.asarray(series[values > _NEGLIGIBLE * values.max(initial=0)])


def multiple_coherence(coefficients: ComplexArray) -> tuple[float, float]:
    """Return the multiple MSC of one record's coefficients by channel and window, and its p.

    With no response it is Beta(N, M - N), where N counts the channels that are not mixtures
    of the others. With no more windows than that, nothing can be shown, and p is 1.
    """
    series = independent_series(coefficients)
    rank, count = series.shape
    coherence = float(multiple_magnitude_squared_coherence(series)) if rank else 0.0
    return coherence, float(beta.sf(coherence, rank, count - rank)) if 0 < rank < count else 1.0
