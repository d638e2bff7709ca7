"""Each ear's pattern over the scalp, and its amplitude in each event, whatever its phase there."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray

_ROUNDS: Final = 3
_TINY: Final = 1e-30


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """By event and modulator, on a scale of each modulator's own."""

    values: FloatArray
    variances: FloatArray


def fit_patterns(
    precisions: ComplexArray, responses: ComplexArray, start: ComplexArray | None
) -> ComplexArray:
    """Return the patterns by modulator and channel, from ``Weighed`` sums stacked by event.

    Every event has a complex gain of its own, so a sound card that shifts onsets does no harm.
    """
    patterns = _solve(precisions[0], responses[0]) if start is None else start
    for _ in range(_ROUNDS):
        gains, _ = _gains(precisions, responses, patterns)
        gains /= np.sqrt(np.mean(np.abs(gains) ** 2, axis=0)) + _TINY
        precision = np.einsum("se,seij->eij", np.abs(gains) ** 2 + 1e-6, precisions)
        patterns = _solve(precision, np.einsum("se,sei->ei", gains.conj(), responses))
        patterns = _denoised(patterns, precision.real)
    return patterns


def measure_amplitudes(
    precisions: ComplexArray, responses: ComplexArray, patterns: ComplexArray
) -> Amplitudes:
    """Return each event's gain along its likely phase, less what choosing that phase adds.

    Where the events' phases agree, that is their common phase, which halves the noise. The more
    they wander, the more each event's own phase counts.
    """
    gains, variances = _gains(precisions, responses, patterns)
    weights = 1 / variances / np.sum(1 / variances, axis=0)
    power = np.sum(weights * (np.abs(gains) ** 2 - variances), axis=0)
    power = np.maximum(power, variances.min(axis=0))
    common = np.sum(weights * gains, axis=0)
    along = gains * np.exp(-1j * np.angle(common))
    # The wander's variance, from the power that lies across the common phase or against it.
    astray = along.imag**2 + 4 * np.minimum(along.real, 0) ** 2 - variances / 2
    wander = np.maximum(np.sum(weights * astray, axis=0) / power, 0)
    wander = wander / np.maximum(1 - 2 * wander, 1e-3)
    own = wander * power / (wander * power + variances / 2)
    phases = np.angle(own * along + (1 - own) * np.sqrt(power))
    bias = own * (2 - own) * variances / (4 * np.sqrt(power))
    return Amplitudes((along * np.exp(-1j * phases)).real - bias, variances / 2)


def _solve(matrices: ComplexArray, vectors: ComplexArray) -> ComplexArray:
    return np.asarray(np.linalg.solve(matrices, vectors[..., np.newaxis])[..., 0])


def _gains(
    precisions: ComplexArray, responses: ComplexArray, patterns: ComplexArray
) -> tuple[ComplexArray, FloatArray]:
    weighed = (precisions @ patterns[..., np.newaxis])[..., 0]
    variances = 1 / (np.sum(patterns.conj() * weighed, axis=-1).real + _TINY)
    return np.sum(patterns.conj() * responses, axis=-1) * variances, variances


def _denoised(patterns: ComplexArray, precision: FloatArray) -> ComplexArray:
    """Keep what the two ears' real and imaginary parts share, as the same few sources drive all.

    The singular values are shrunk as in Gavish and Donoho (2017). The first is always kept.
    """
    size = patterns.shape[1]
    weights = np.sqrt(np.trace(precision, axis1=1, axis2=2))[:, np.newaxis]
    whitener = np.linalg.cholesky((precision / weights[..., np.newaxis] ** 2).mean(axis=0))
    scaled = np.sqrt(2) * weights * patterns @ whitener
    left, values, right = np.linalg.svd(np.vstack([scaled.real, scaled.imag]), full_matrices=False)
    above = np.maximum(values**2 - size - 4, 0) ** 2 - 16 * size
    shrunk = np.sqrt(np.maximum(above, 0)) / (values + _TINY)
    shrunk[0] = max(shrunk[0], values[0] / 2)
    real, imaginary = np.split(left * shrunk @ right, 2)
    return np.asarray(np.linalg.solve(whitener.T, (real + 1j * imaginary).T).T / weights / 2**0.5)
