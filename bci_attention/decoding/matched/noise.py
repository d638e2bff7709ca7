"""The noise's spatial covariance at each modulator, window by window."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.decoding.steady import Steady
from bci_attention.eeg.covariance import regularised

_MEMORY_WINDOWS: Final = 200
_TRUST: Final = 30
"""How many samples a channel the session's covariance counts for, against a window's own."""
_NEAR_BINS: Final = 8
_LINE_MARGIN: Final = 1.5
_MISSING: Final = 1e8


@dataclass(frozen=True, eq=False)
class Weighed:
    """An event's windows, each weighed by the inverse of its noise, and summed."""

    precision: ComplexArray
    """By modulator, channel and channel."""
    response: ComplexArray
    """By modulator and channel."""


def _products(vectors: ComplexArray) -> ComplexArray:
    return np.asarray(vectors @ vectors.conj().swapaxes(-1, -2))


def _whitened_power(covariance: FloatArray, neighbours: ComplexArray) -> FloatArray:
    """Return the power by modulator, window and bin, where 1 is what the covariance expects."""
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))[:, np.newaxis]
    return np.asarray(np.mean(np.abs(whitener @ neighbours) ** 2, axis=2) + 1e-12)


class Noise:
    """Learns from every event that it weighs. The modulators' own bins never enter the noise."""

    def __init__(self, calibration: Steady) -> None:
        neighbours = calibration.neighbours.astype(complex)
        self._covariance = regularised(
            _products(neighbours).real.mean(axis=1) / neighbours.shape[3]
        )
        self._windows = 0.0
        self._scatter: ComplexArray = np.zeros(1, dtype=complex)
        self._scatter_windows = 0.0

    def weigh(self, steady: Steady) -> Weighed:
        """Return an event's sums. A noisy window or electrode counts for less, a dead one for 0."""
        neighbours = steady.neighbours.astype(complex)
        _, count, size, bins = neighbours.shape
        for _ in range(1 if self._windows else 3):
            power = _whitened_power(self._covariance, neighbours)
            # A line or a slope would otherwise set the covariance of the whole band.
            tilt = power.mean(axis=1, keepdims=True) if count > 1 else np.ones((2, 1, bins))
            tilt = np.maximum(tilt / np.median(tilt[..., :_NEAR_BINS], axis=-1, keepdims=True), 1)
            own = _products(neighbours / np.sqrt(tilt)[:, :, np.newaxis]).real / bins
            level = (power / tilt).mean(axis=-1)
            weights = 1 / np.maximum(level, 1)
            total = np.einsum("ew,ewij->eij", weights, own) + self._windows * self._covariance
            self._covariance = regularised(total / (count + self._windows))
        self._windows = min(self._windows + count, _MEMORY_WINDOWS)

        share = 2 * bins / (2 * bins + _TRUST * size)
        expected = self._covariance[:, np.newaxis]
        covariances = (1 - share) * expected + share * own
        covariances = covariances + self._lines(steady, weights)[:, np.newaxis]
        scale = np.trace(self._covariance, axis1=1, axis2=2).mean()
        covariances += _MISSING * scale * ~steady.alive[..., np.newaxis] * np.eye(size)
        precisions = np.linalg.inv(covariances)
        response = np.einsum("ewij,ejw->ei", precisions, steady.coefficients)
        return Weighed(precisions.sum(axis=1), response)

    def _lines(self, steady: Steady, weights: FloatArray) -> ComplexArray:
        """Return the covariance of what beats against a modulator, beyond the band's noise."""
        _, size, count = steady.coefficients.shape
        weights = weights[:, np.newaxis]
        mean = np.average(steady.coefficients, 2, np.broadcast_to(weights, (2, size, count)))
        kept = min(1, _MEMORY_WINDOWS / max(self._scatter_windows, 1))
        residuals = (steady.coefficients - mean[..., np.newaxis]) * np.sqrt(weights)
        self._scatter = kept * self._scatter + _products(residuals)
        self._scatter_windows = kept * self._scatter_windows + count - 1
        seen = max(self._scatter_windows, 1)
        colour = np.linalg.cholesky(self._covariance)
        whitener = np.linalg.inv(colour)
        values, vectors = np.linalg.eigh(whitener @ self._scatter @ whitener.swapaxes(1, 2) / seen)
        # Noise alone stays below the Marchenko-Pastur edge.
        excess = np.where(values > _LINE_MARGIN * (1 + np.sqrt(size / seen)) ** 2, values - 1, 0)
        return _products(colour @ vectors * np.sqrt(excess)[:, np.newaxis])
