"""The effect of attention as a temporal response function (TRF), whose shape is learned.

`ErpRegression` expects an early, smooth, fronto-central effect of about 1 µV, and so learns fast
where that holds. This regression assumes no latency, polarity, size or place on the scalp, and
needs no electrode's name. The EEG is whitened by a vector autoregression (VAR), and each whitened
channel is modelled as ``s · Dᵀb + Nᵀc + noise``:

- ``s`` is 1 if the right ear is attended, and -1 if the left is.
- ``D`` has a row for each lag up to 0.9 s after the pulses, and after the targets. The right
  ear's count for plus a half, and the left ear's for minus a half. ``b`` is the TRF.
- ``N`` has the responses that come whatever is attended: to the pulses and targets of both ears,
  their difference between the ears, and the response to the trial's onset. Without them, an
  unequal number of pulses or a weaker ear would count as evidence.

Over lags and channels, the TRF has a matrix normal prior whose two covariances are estimated by
expectation-maximisation (empirical Bayes). The spatial one does the work of xDAWN's filters, and
the temporal one finds the latencies. There are two such priors, one for sharp responses and one for
slow ones, and their TRFs are averaged by their marginal likelihoods. Overlapping responses are told
apart, as in any regression.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy.special import softmax

from bci_attention.arrays import BoolArray, FloatArray
from bci_attention.decoding.erp import (
    VAR_ORDER,
    VarNoise,
    delay_embed,
    sample_weights,
    temporal_basis,
    var_whitener,
)
from bci_attention.decoding.erp_epochs import ERP_RATE_HZ, ErpEpoch
from bci_attention.protocol.schedule import Pulse

_LAGS_S: Final = np.arange(1, 29) / ERP_RATE_HZ
_BASIS_WIDTH_S: Final = 0.018
"""About half a sample, which places a pulse between samples and smooths no further."""
_ENVELOPE: Final = np.exp(-0.5 * ((_LAGS_S - 0.3) / 0.5) ** 2)
"""The responses' expected size at each lag, relative to their peak."""
_N_EFFECTS: Final = 2 * _LAGS_S.size
"""The rows of ``D``: the lags after a pulse, and then those after a target."""
_N_COMMON_BLOCKS: Final = 5
_N_REGRESSORS: Final = _N_EFFECTS + _N_COMMON_BLOCKS * _LAGS_S.size

_GAIN_RIDGE: Final = 0.5
"""A common response is expected to be of about the TRF's size."""
_START_VARIANCE: Final = 0.005
"""The prior variance of a coefficient before any trial, where the whitened noise has 1."""
_START_WEIGHT: Final = 0.01
"""The share that this keeps, so that a prior variance cannot collapse to zero and stay there."""
_ISOTROPIC_WEIGHT: Final = 0.1
"""How far the spatial prior is shrunk towards a multiple of the identity."""
_FLAT_WEIGHT: Final = 0.05
"""How far the temporal prior is shrunk towards `_ENVELOPE`."""
_LAG_DISTANCES_S: Final = np.subtract.outer(_LAGS_S, _LAGS_S)
_SMOOTHING: Final = np.exp(-0.5 * (_LAG_DISTANCES_S / 0.05) ** 2)
"""Neighbouring lags pool their estimates of the temporal prior, with these weights."""
_SLOW_CORRELATION: Final = 0.9 * np.exp(-0.5 * (_LAG_DISTANCES_S / 0.07) ** 2) + 0.1 * np.eye(
    _LAGS_S.size
)
"""The correlation between the lags of a slow response, such as the P300."""
_LIKELIHOOD_POWER: Final = 0.3
"""The marginal likelihoods are tempered, since the priors were fitted to the same trials."""
_EM_ITERATIONS: Final = 4
"""For each update. The next starts where this one ended."""
_SIGNAL_RIDGE: Final = 100.0
"""The ridge of the fit that takes the responses out of the EEG before the VAR is fitted."""
_NOISE_SHRINKAGE: Final = 7.0
"""The shrinkage of `var_whitener` is this, times the VAR's regressors over its samples."""


@dataclass(frozen=True, eq=False)
class TrfTrial:
    """A scored trial, which is kept until its side is known.

    Attributes
    ----------
    epoch : ErpEpoch
    weights : ndarray, shape (n_times - VAR_ORDER,)
        Each sample's weight, which is less in a blink or a burst.
    score, energy : float
        As `ErpRegression.score` gives them.
    """

    epoch: ErpEpoch
    weights: FloatArray
    score: float
    energy: float


@dataclass(frozen=True, eq=False)
class _Fit:
    """The whitener, (n_channels, n_embedded), and the coefficients, (n_regressors, n_channels)."""

    flat_channels: bytes
    whitener: FloatArray
    coefficients: FloatArray


def _design(epoch: ErpEpoch) -> FloatArray:
    """Return ``D`` on top of ``N``, in shape (n_regressors, n_times - VAR_ORDER)."""

    def lagged(pulses: Sequence[Pulse]) -> FloatArray:
        basis = temporal_basis(pulses, _LAGS_S, epoch.usable.size, _BASIS_WIDTH_S)
        return np.asarray(_ENVELOPE[:, np.newaxis] * basis[:, VAR_ORDER:])

    streams = (epoch.pulses, epoch.targets)
    signed = [lagged(pulses) / 2 for pulses in streams]
    unsigned = [lagged([Pulse("right", pulse.onset_s) for pulse in pulses]) for pulses in streams]
    return np.vstack([*signed, *signed, *unsigned, lagged([Pulse("right", 0.0)])])


class _TrfPrior:
    """A matrix normal prior on the TRF, whose covariances are learned.

    Parameters
    ----------
    correlation : ndarray, shape (n_lags, n_lags)
        The correlation between lags, which is fixed. Each lag's variance is learned.
    n_channels : int
    """

    def __init__(self, correlation: FloatArray, n_channels: int) -> None:
        self._correlation_root = np.kron(np.eye(2), np.linalg.cholesky(correlation))
        self._lag_variances: FloatArray = np.ones(_N_EFFECTS)
        self._spatial: FloatArray = _START_VARIANCE * np.eye(n_channels)

    def update(self, gram: FloatArray, cross: FloatArray) -> tuple[FloatArray, float]:
        """Take one step of expectation-maximisation.

        Parameters
        ----------
        gram : ndarray, shape (n_effects, n_effects)
            ``DDᵀ``.
        cross : ndarray, shape (n_effects, n_channels)
            ``D`` times the whitened EEG.

        Returns
        -------
        trf : ndarray, shape (n_effects, n_channels)
            The posterior mean, under the prior as it was before the step.
        log_likelihood : float
            That prior's log marginal likelihood, less that of no effect.
        """
        # In the eigenvectors of the scaled Gram matrix and of the spatial covariance, the
        # posterior is independent from one coefficient to the next.
        root = np.sqrt(self._lag_variances)[:, np.newaxis] * self._correlation_root
        information, temporal = np.linalg.eigh(root.T @ gram @ root)
        information, temporal = information.clip(min=0), root @ temporal
        prior_variances, spatial = np.linalg.eigh(self._spatial)
        variances = 1 / np.add.outer(information, 1 / prior_variances)
        projections = temporal.T @ cross @ spatial
        means = variances * projections
        penalty = np.log1p(np.outer(information, prior_variances)).sum()
        log_likelihood = float(np.sum(means * projections) - penalty) / 2

        # Lags that the trials say nothing of, such as a target's where there is none, are left
        # out: they would only return the prior, and slow its change.
        is_seen = np.diag(gram) > 0
        if is_seen.any():
            by_lag = ((temporal @ means) ** 2 + temporal**2 @ variances) / prior_variances
            self._lag_variances = _smoothed_over_lags(by_lag.mean(axis=1), is_seen)
            seen = information > 1e-9 * information.max()
            moments = means[seen].T @ means[seen] + np.diag(variances[seen].sum(axis=0))
            covariance = spatial @ moments @ spatial.T / seen.sum()
            identity = np.eye(len(covariance))
            isotropic = np.diag(covariance).mean() * identity
            covariance = _blend(covariance, isotropic, _ISOTROPIC_WEIGHT)
            self._spatial = _blend(covariance, _START_VARIANCE * identity, _START_WEIGHT)
        return temporal @ means @ spatial.T, log_likelihood


class TrfRegression:
    """The regression through one session. Call `score` on a trial, and `learn` once it has a side.

    Parameters
    ----------
    n_channels : int
        The epochs' number of channels.
    """

    def __init__(self, n_channels: int) -> None:
        # The scatter matrix of the regressors and the delay-embedded EEG is all that is kept of
        # the trials. It is not whitened, since the whitener changes with every trial.
        size = _N_REGRESSORS + (VAR_ORDER + 1) * n_channels
        self._scatter, self._n_samples = np.zeros((size, size)), 0.0
        self._priors = [
            _TrfPrior(correlation, n_channels)
            for correlation in (np.eye(_LAGS_S.size), _SLOW_CORRELATION)
        ]
        self._common_variances: FloatArray = np.full(_N_COMMON_BLOCKS, _START_VARIANCE)
        self._fit: _Fit | None = None

    def score(self, epoch: ErpEpoch) -> TrfTrial:
        """Match a trial with the TRF that the labelled trials give. Before any, it scores zero."""
        embedded = delay_embed(epoch.samples_uv)
        if not self._n_samples:
            weights = sample_weights(epoch, VarNoise(epoch).whitener(epoch) @ embedded)
            return TrfTrial(epoch, weights, 0.0, 0.0)
        fit, design = self._fit_for(epoch), _design(epoch)
        effect = fit.coefficients[:_N_EFFECTS].T @ design[:_N_EFFECTS]
        common = fit.coefficients[_N_EFFECTS:].T @ design[_N_EFFECTS:]
        residual = fit.whitener @ embedded - common
        weights = sample_weights(epoch, residual)
        score, energy = np.sum(weights * effect * residual), np.sum(weights * effect**2)
        return TrfTrial(epoch, weights, float(score), float(energy))

    def learn(self, trial: TrfTrial, sign: int) -> None:
        """Add a scored trial and its side: -1 for left, 1 for right."""
        rows = np.vstack([_design(trial.epoch), delay_embed(trial.epoch.samples_uv)])
        rows[:_N_EFFECTS] *= sign
        self._scatter += (rows * trial.weights) @ rows.T
        self._n_samples += float(trial.weights.sum())
        self._fit = None

    def _fit_for(self, epoch: ErpEpoch) -> _Fit:
        """Return the fit, which is made again after new labels or when a channel goes flat."""
        flat_channels = epoch.samples_uv.any(axis=1).tobytes()
        if self._fit is None or self._fit.flat_channels != flat_channels:
            regressors, eeg = slice(_N_REGRESSORS), slice(_N_REGRESSORS, None)
            gram, cross = self._scatter[regressors, regressors], self._scatter[regressors, eeg]
            signal = cross.T @ np.linalg.solve(gram + _SIGNAL_RIDGE * np.eye(len(gram)), cross)
            noise = self._scatter[eeg, eeg] - signal
            shrinkage = _NOISE_SHRINKAGE * len(noise) / self._n_samples
            whitener = var_whitener(noise, self._n_samples, epoch, shrinkage)
            self._fit = _Fit(flat_channels, whitener, self._posterior(gram, cross @ whitener.T))
        return self._fit

    def _posterior(self, gram: FloatArray, cross: FloatArray) -> FloatArray:
        """Update the priors, and return the posterior mean of the coefficients.

        Parameters
        ----------
        gram : ndarray, shape (n_regressors, n_regressors)
            The regressors' products with each other.
        cross : ndarray, shape (n_regressors, n_channels)
            Their products with the whitened EEG.

        Returns
        -------
        ndarray, shape (n_regressors, n_channels)
        """
        effects, common = slice(_N_EFFECTS), slice(_N_EFFECTS, None)
        # The common responses are integrated out, which leaves a regression on the effects alone.
        common_precision = np.repeat(1 / self._common_variances, _LAGS_S.size)
        common_covariance = np.linalg.inv(gram[common, common] + np.diag(common_precision))
        explained = gram[effects, common] @ common_covariance
        net_gram = gram[effects, effects] - explained @ gram[common, effects]
        net_cross = cross[effects] - explained @ cross[common]
        for _ in range(_EM_ITERATIONS):
            fits = [prior.update(net_gram, net_cross) for prior in self._priors]
        trfs, log_likelihoods = zip(*fits, strict=True)
        trf = np.tensordot(softmax(_LIKELIHOOD_POWER * np.array(log_likelihoods)), trfs, 1)
        responses = common_covariance @ (cross[common] - gram[common, effects] @ trf)
        # MacKay's update: each block's sum of squares, over the coefficients that the data fix.
        squares = np.mean(responses**2, axis=1).reshape(_N_COMMON_BLOCKS, -1).sum(axis=1)
        fixed = (1 - np.diag(common_covariance) * common_precision).reshape(_N_COMMON_BLOCKS, -1)
        self._common_variances = (squares + _START_VARIANCE) / (fixed.sum(axis=1) + 1)
        unexplained = common_precision[:, np.newaxis] * responses
        responses += _multiples_of_trf(trf, gram[common, common], unexplained)
        return np.vstack([trf, responses])


def _multiples_of_trf(trf: FloatArray, gram: FloatArray, cross: FloatArray) -> FloatArray:
    """Fit what the shrunk common responses leave, as multiples of the TRF and without shrinkage.

    Attention often scales a response that is there anyway. Whatever of that response stayed in the
    residual would match the TRF, and count for the ear with more pulses or the larger response.

    Parameters
    ----------
    trf : ndarray, shape (n_effects, n_channels)
    gram : ndarray, shape (n_common, n_common)
        ``NNᵀ``.
    cross : ndarray, shape (n_common, n_channels)
        ``N`` times the residual.

    Returns
    -------
    ndarray, shape (n_common, n_channels)
        What to add to the common responses.
    """
    # The first four blocks of N are of pulses, targets, pulses and targets.
    shapes = np.zeros((4, _N_COMMON_BLOCKS, _LAGS_S.size, trf.shape[1]))
    for block, shape in enumerate(np.split(np.vstack([trf, trf]), len(shapes))):
        shapes[block, block] = shape
    shapes = shapes.reshape(len(shapes), *cross.shape)
    products = np.tensordot(shapes, gram @ shapes, ([1, 2], [1, 2]))
    gains = np.linalg.solve(
        products + _GAIN_RIDGE * np.eye(len(shapes)), np.tensordot(shapes, cross, 2)
    )
    return np.tensordot(gains, shapes, 1)


def _smoothed_over_lags(moments: FloatArray, is_seen: BoolArray) -> FloatArray:
    """Return the temporal prior from each lag's second moment, scaled to a mean of 1."""
    smoothed = (moments.reshape(-1, _LAGS_S.size) @ _SMOOTHING / _SMOOTHING.sum(axis=0)).ravel()
    relative = np.where(is_seen, smoothed / smoothed[is_seen].mean(), 1.0)
    return _blend(relative, 1.0, _FLAT_WEIGHT)


def _blend(estimate: FloatArray, towards: FloatArray | float, weight: float) -> FloatArray:
    return np.asarray((1 - weight) * estimate + weight * towards)
