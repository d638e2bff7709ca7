"""The spatial covariance of the noise at each modulator, which the matched filter whitens by.

At one modulator, window ``w`` has a vector ``y_w`` of Fourier coefficients over the channels. It
is modelled as the response plus complex Gaussian noise with covariance ``C_w``, which has three
parts:

1. The broadband noise, from the neighbouring bins. This is the window's own sample covariance,
   shrunk towards a running estimate for the session.
2. Any narrow spectral line that beats against the modulator. The neighbouring bins miss it, so
   it is found from how ``y_w`` scatters about its mean within each event.
3. A very large variance on any channel that is flat, which takes that channel out.

The response itself never enters these estimates. A noisy window or electrode counts for less,
and none is rejected.
"""

from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.decoding.features import AssrFeatures
from bci_attention.eeg.windows import regularise_covariances

_MEMORY_WINDOWS: Final = 200
"""The past counts for at most this many windows, so that the estimates follow slow changes."""
_PRIOR_SAMPLES_PER_CHANNEL: Final = 30
"""The weight of the session's covariance against a window's own, which has two samples a bin."""
_FIRST_ITERATIONS: Final = 3
"""The first event is reweighted this often, since there is no earlier estimate to judge it by."""
_REFERENCE_BINS: Final = 8
"""This many bins nearest a modulator set the noise level that the others are scaled down to."""
_LINE_MARGIN: Final = 1.5
"""An eigenvalue is taken for a line if it is this many times the largest that noise gives."""
_FLAT_VARIANCE_RATIO: Final = 1e8
"""The variance that is given to a flat channel, over the total variance of all channels."""


@dataclass(frozen=True, eq=False)
class AssrStatistics:
    """An event's sufficient statistics for a response that is the same in all its windows.

    The generalised least-squares estimate of the response is ``solve(precision, weighted_sum)``.

    Attributes
    ----------
    precision : ndarray, shape (2, n_channels, n_channels)
        The sum over windows of ``inv(C_w)`` at each modulator, in 1/µV².
    weighted_sum : ndarray, shape (2, n_channels)
        The sum over windows of ``inv(C_w) @ y_w``, in 1/µV.
    """

    precision: ComplexArray
    weighted_sum: ComplexArray


class AssrNoise:
    """A running estimate of the noise covariance at the two modulators.

    Its arrays are replaced and never changed in place, so a shallow copy is independent of it.

    Parameters
    ----------
    calibration : AssrFeatures
        Its neighbouring bins give the starting estimate.
    """

    def __init__(self, calibration: AssrFeatures) -> None:
        neighbours = calibration.neighbours.astype(complex)
        n_bins = neighbours.shape[3]
        self._covariance = regularise_covariances(_gram(neighbours).real.mean(axis=1) / n_bins)
        self._n_windows = 0.0
        self._scatter: ComplexArray = np.zeros(1, dtype=complex)
        self._scatter_dof = 0.0

    def update(self, features: AssrFeatures) -> AssrStatistics:
        """Learn an event's noise, and sum its windows, each weighted by its inverse covariance."""
        _, _, n_channels, n_bins = features.neighbours.shape
        window_covariances, weights = self._update_broadband(features)
        own_weight = 2 * n_bins / (2 * n_bins + _PRIOR_SAMPLES_PER_CHANNEL * n_channels)
        session_covariance = self._covariance[:, np.newaxis]
        covariances = (1 - own_weight) * session_covariance + own_weight * window_covariances
        covariances = covariances + self._update_lines(features, weights)[:, np.newaxis]

        total_variance = np.trace(self._covariance, axis1=1, axis2=2).mean()
        is_flat = ~features.has_signal[..., np.newaxis]
        covariances += _FLAT_VARIANCE_RATIO * total_variance * is_flat * np.eye(n_channels)
        precisions = np.linalg.inv(covariances)
        weighted_sum = np.einsum("ewij,ejw->ei", precisions, features.coefficients)
        return AssrStatistics(precisions.sum(axis=1), weighted_sum)

    def _update_broadband(self, features: AssrFeatures) -> tuple[FloatArray, FloatArray]:
        """Add an event's neighbouring bins to the session's covariance.

        Returns
        -------
        window_covariances : ndarray, shape (2, n_windows, n_channels, n_channels)
            Each window's own sample covariance, in µV².
        weights : ndarray, shape (2, n_windows)
            1 for a window that is no noisier than the session, and less for one that is.
        """
        neighbours = features.neighbours.astype(complex)
        _, n_windows, _, n_bins = neighbours.shape
        for _ in range(1 if self._n_windows else _FIRST_ITERATIONS):
            power = _whitened_power(self._covariance, neighbours)
            # Bins with more power than those nearest the modulator are scaled down. A line or a
            # slope would otherwise set the covariance of the whole band.
            if n_windows > 1:
                spectrum = power.mean(axis=1, keepdims=True)
            else:
                spectrum = np.ones((2, 1, n_bins))
            reference = np.median(spectrum[..., :_REFERENCE_BINS], axis=-1, keepdims=True)
            excess = np.maximum(spectrum / reference, 1)
            window_covariances = _gram(neighbours / np.sqrt(excess)[:, :, np.newaxis]).real / n_bins
            weights = 1 / np.maximum((power / excess).mean(axis=-1), 1)
            total = np.einsum("ew,ewij->eij", weights, window_covariances)
            total = total + self._n_windows * self._covariance
            self._covariance = regularise_covariances(total / (n_windows + self._n_windows))
        self._n_windows = min(self._n_windows + n_windows, _MEMORY_WINDOWS)
        return window_covariances, weights

    def _update_lines(self, features: AssrFeatures, weights: FloatArray) -> ComplexArray:
        """Add an event's scatter, and return the covariance that broadband noise cannot explain.

        The result has shape (2, n_channels, n_channels), and is zero where there is no line.
        """
        coefficients = features.coefficients
        _, n_channels, n_windows = coefficients.shape
        weights = weights[:, np.newaxis]
        mean = np.average(coefficients, 2, np.broadcast_to(weights, coefficients.shape))
        residuals = (coefficients - mean[..., np.newaxis]) * np.sqrt(weights)
        forgetting = min(1, _MEMORY_WINDOWS / max(self._scatter_dof, 1))
        self._scatter = forgetting * self._scatter + _gram(residuals)
        self._scatter_dof = forgetting * self._scatter_dof + n_windows - 1

        dof = max(self._scatter_dof, 1)
        cholesky = np.linalg.cholesky(self._covariance)
        whitener = np.linalg.inv(cholesky)
        values, vectors = np.linalg.eigh(whitener @ self._scatter @ whitener.swapaxes(1, 2) / dof)
        # Whitened noise alone has no eigenvalue above the Marchenko-Pastur edge.
        edge = (1 + np.sqrt(n_channels / dof)) ** 2
        excess = np.where(values > _LINE_MARGIN * edge, values - 1, 0)
        return _gram(cholesky @ vectors * np.sqrt(excess)[:, np.newaxis])


def _gram(matrices: ComplexArray) -> ComplexArray:
    """Return ``X @ Xᴴ`` for each matrix on the last two axes."""
    return np.asarray(matrices @ matrices.conj().swapaxes(-1, -2))


def _whitened_power(covariance: FloatArray, neighbours: ComplexArray) -> FloatArray:
    """Return the power, in shape (2, n_windows, n_bins), where 1 is what the covariance expects."""
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))[:, np.newaxis]
    return np.asarray(np.mean(np.abs(whitener @ neighbours) ** 2, axis=2) + 1e-12)
