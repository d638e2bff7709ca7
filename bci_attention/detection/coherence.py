"""Magnitude-squared coherence (MSC), of one channel and of several together.

MSC measures how constant the Fourier coefficient at a stimulus frequency is from window to window.
A steady-state response is phase-locked to the stimulus and raises it; background EEG does not.
The single-channel form follows Souza (2018), and the multiple form Zanotelli (2011).
"""

from typing import Final

import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray

VariantWeights = ComplexArray | FloatArray | None
"""Weights of shape (n_windows or n_bins, n_variants), or None for the record as it is.

Each column turns one record of simulated noise into another with the same distribution, which
saves `critical_values` from drawing it. A statistic that is given weights has a new first axis,
of length n_variants.
"""

_RANK_TOLERANCE: Final = 1e-5
"""A combination of channels whose amplitude is this share of theirs is only rounding error."""


def power(values: ComplexArray) -> FloatArray:
    """Return the squared magnitude of each value."""
    return np.asarray(np.abs(values) ** 2)


def weighted_sum(values: ComplexArray | FloatArray, variants: VariantWeights) -> ComplexArray:
    """Sum over the last axis, once for each variant.

    Parameters
    ----------
    values : ndarray, shape (..., n)
    variants : ndarray, shape (n, n_variants), or None

    Returns
    -------
    ndarray, shape (n_variants, ...)
        Without ``variants`` it is the plain sum, of shape (...).
    """
    if variants is None:
        return np.asarray(values.sum(axis=-1))
    return np.moveaxis(np.tensordot(variants, values.T, (0, 0)).T, -1, 0)


def magnitude_squared_coherence(
    coefficients: ComplexArray, variants: VariantWeights = None
) -> FloatArray:
    """Estimate the coherence between the EEG and a periodic stimulus (Souza 2018).

    For the coefficients Y of M windows it is ``|Σ Y|² / (M Σ |Y|²)``.

    Parameters
    ----------
    coefficients : ndarray, shape (..., n_windows)
        Fourier coefficient of each window at the stimulus frequency.
    variants : ndarray, shape (n_windows, n_variants), optional
        See `VariantWeights`.

    Returns
    -------
    ndarray, shape (...)
        1 where every window has the same coefficient, and 0 for a flat channel. Under noise alone
        it follows Beta(1, M - 1), whose mean is 1 / M.
    """
    locked_power = power(weighted_sum(coefficients, variants))
    total_power = coefficients.shape[-1] * power(coefficients).sum(axis=-1)
    return np.asarray(locked_power / np.where(total_power > 0, total_power, 1))


def bias_corrected_coherence(coefficients: ComplexArray) -> FloatArray:
    """Return ``(M MSC - 1) / (M - 1)``, whose mean in noise is 0 for any number of windows M.

    Parameters
    ----------
    coefficients : ndarray, shape (..., n_windows)
        Fourier coefficient of each window at the stimulus frequency.

    Returns
    -------
    ndarray, shape (...)
        From -1 / (M - 1) to 1. A flat channel gives 0.
    """
    n_windows = coefficients.shape[-1]
    corrected = (n_windows * magnitude_squared_coherence(coefficients) - 1) / (n_windows - 1)
    return np.where(coefficients.any(axis=-1), corrected, 0.0)


def multiple_magnitude_squared_coherence(
    coefficients: ComplexArray | FloatArray, variants: VariantWeights = None
) -> FloatArray:
    """Estimate the coherence of the best linear combination of channels (Zanotelli 2011).

    With y the channels' coefficients in one of M windows, ``v = Σ y`` and ``S = Σ y yᴴ``, it is
    ``vᴴ S⁻¹ v / M``. A channel that is flat, or a combination of the others, adds nothing.

    Parameters
    ----------
    coefficients : ndarray, shape (..., n_channels, n_windows)
        Fourier coefficient of each window at the stimulus frequency.
    variants : ndarray, shape (n_windows, n_variants), optional
        See `VariantWeights`.

    Returns
    -------
    ndarray, shape (...)
        From 0 to 1. Under noise alone, on N channels of full rank, it follows Beta(N, M - N).
    """
    values = np.ascontiguousarray(coefficients, dtype=np.result_type(coefficients, float))
    scatter = values @ values.conj().mT
    sums = values.sum(axis=-1, keepdims=True) if variants is None else values @ variants
    # The diagonal is a view. Loading it keeps the scatter invertible at any rank.
    diagonal = np.einsum("...ii->...i", scatter)
    diagonal += np.where(diagonal == 0, 1, 0.01 * _RANK_TOLERANCE**2 * diagonal)
    explained = np.sum(sums.conj() * np.linalg.solve(scatter, sums), axis=-2).real
    coherence = np.moveaxis(np.clip(explained / values.shape[-1], 0, 1), -1, 0)
    return np.asarray(coherence[0] if variants is None else coherence)


def orthonormal_rows(coefficients: ComplexArray) -> ComplexArray:
    """Return an orthonormal basis for the channels of one record.

    Parameters
    ----------
    coefficients : ndarray, shape (n_channels, n_windows)

    Returns
    -------
    ndarray, shape (rank, n_windows)
    """
    norms = np.linalg.norm(coefficients, axis=1, keepdims=True)
    normalised = coefficients / np.where(norms, norms, 1)
    _, singular_values, rows = np.linalg.svd(normalised, full_matrices=False)
    return np.asarray(rows[singular_values > _RANK_TOLERANCE * singular_values.max(initial=0)])


def multiple_coherence(coefficients: ComplexArray) -> tuple[float, float]:
    """Test one record for a phase-locked response, by multiple MSC.

    Parameters
    ----------
    coefficients : ndarray, shape (n_channels, n_windows)
        Fourier coefficient of each window at the stimulus frequency.

    Returns
    -------
    coherence : float
        From 0 to 1.
    p_value : float
        From Beta(rank, n_windows - rank), where rank counts the linearly independent channels.
        With no more windows than that, nothing can be shown, and it is 1.
    """
    # Every command imports this module, and not all of them need SciPy.
    from scipy.special import betaincc

    rows = orthonormal_rows(coefficients)
    rank, n_windows = rows.shape
    if rank == 0:
        return 0.0, 1.0
    coherence = float(multiple_magnitude_squared_coherence(rows))
    if rank >= n_windows:
        return coherence, 1.0
    return coherence, float(betaincc(rank, n_windows - rank, coherence))
