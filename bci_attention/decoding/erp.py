"""The effect of attention on the event-related potentials (ERPs), by Bayesian linear regression.

A trial's epoch, less the mean of the earlier trials, is modelled as ``s · X w + noise``:

- ``s`` is 1 if the right ear is attended, and -1 if the left is.
- Each column of the design ``X`` is a temporal basis function times a scalp map. A basis function
  is a Gaussian at a fixed lag after every pulse, or after every target, positive for the right
  ear's and negative for the left's. A target is a long pulse, which the participant counts.
- ``w`` holds the 17 lags by 14 maps that are estimated. Its prior is standard normal, so no
  polarity is assumed. A template from an earlier session moves the prior's mean, and also narrows
  the prior: the more training the template has had, the more trials it takes to change it.
- The noise is a vector autoregression (VAR), which is estimated as the session goes on.

After whitening, a trial ``y`` is reduced to ``Xᵀy`` and ``XᵀX``. Neither depends on its label, so
it can be scored first and learned from afterwards.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import ceil
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.decoding.erp_epochs import ERP_RATE_HZ, ErpEpoch
from bci_attention.eeg.electrodes import TEN_TWENTY, unit_vectors
from bci_attention.eeg.windows import regularise_covariances
from bci_attention.protocol.schedule import Pulse

BASIS_WIDTH_S: Final = 0.05
"""The standard deviation of a temporal basis function, and the step from one to the next."""
_BASIS_REACH_SD: Final = 8
PULSE_LAGS_S: Final = 0.08 + BASIS_WIDTH_S * np.arange(7)
TARGET_LAGS_S: Final = 0.15 + BASIS_WIDTH_S * np.arange(10)
N_LAGS: Final = PULSE_LAGS_S.size + TARGET_LAGS_S.size
"""Along an axis of lags, those after a pulse come first, and then those after a target."""
_PRIOR_SD_UV: Final = np.repeat([1.0, 0.8], [PULSE_LAGS_S.size, TARGET_LAGS_S.size])
"""The expected size of the effect at each lag."""

_N_MAPS: Final = 14
_N_WEIGHTS: Final = N_LAGS * _N_MAPS
_LENGTH_SCALE: Final = 0.65
"""The distance, in head radii, over which the effect is expected to be smooth."""
_ANCHOR_ELECTRODES: Final = (*TEN_TWENTY, "TP9", "TP10", "Oz", "Fpz")
"""The scalp maps are defined on these, and interpolated to any others."""

VAR_ORDER: Final = 3
_VAR_MEMORY_SAMPLES: Final = 300 * ERP_RATE_HZ
"""The past counts for at most five minutes, so that the noise model follows slow changes."""
_VAR_RIDGE: Final = 0.02
"""The ridge is this, times the median channel's variance, times regressors over samples."""
_OUTLIER_POWER: Final = 1.5
"""A sample whose whitened power is above this is weighted down in proportion."""
_FLAT_VARIANCE_RATIO: Final = 1e4
"""The variance that is given to a flat channel, over the median channel's."""

_MEAN_SHRINKAGE_TRIALS: Final = 5
"""The mean of earlier trials is shrunk towards zero, by half when there are this many."""
_MEAN_CLIP_MEDIANS: Final = 4
"""A trial is clipped at this many median absolute residuals before it joins that mean."""


def temporal_basis(
    pulses: Sequence[Pulse], lags_s: FloatArray, n_times: int, width_s: float = BASIS_WIDTH_S
) -> FloatArray:
    """Return the time course of each basis function, summed over some pulses.

    Parameters
    ----------
    pulses : sequence of Pulse
        Each adds a Gaussian of height 1 if it is in the right ear, or -1 if it is in the left.
    lags_s : ndarray, shape (n_lags,)
        The times from a pulse's onset to the Gaussians' peaks.
    n_times : int
        The length of the epoch, in samples at 32 Hz.
    width_s : float
        The Gaussians' standard deviation.

    Returns
    -------
    ndarray, shape (n_lags, n_times)
    """
    onsets_s = np.array([pulse.onset_s for pulse in pulses])
    signs = np.array([1.0 if pulse.side == "right" else -1.0 for pulse in pulses])
    # Each Gaussian is computed only near its peak, so that a long trial takes little memory.
    reach = ceil(_BASIS_REACH_SD * width_s * ERP_RATE_HZ)
    peaks_s = np.add.outer(lags_s, onsets_s)[..., np.newaxis]
    columns = np.round(peaks_s * ERP_RATE_HZ).astype(int) + np.arange(-reach, reach + 1)
    heights = signs[:, np.newaxis] * np.exp(
        -0.5 * ((columns / ERP_RATE_HZ - peaks_s) / width_s) ** 2
    )
    inside = (columns >= 0) & (columns < n_times)
    cells = columns + n_times * np.arange(lags_s.size)[:, np.newaxis, np.newaxis]
    sums = np.bincount(cells[inside], heights[inside], minlength=lags_s.size * n_times)
    return sums.reshape(lags_s.size, n_times).astype(float)


def _spatial_prior(electrodes: Sequence[str]) -> FloatArray:
    """Return the effect's prior covariance, in shape (n_electrodes, n_anchors).

    It is the sum of a smooth kernel, a term for the fronto-central area where auditory responses
    are largest, and a constant, which any reference adds.
    """
    from scipy.spatial.distance import cdist  # Slow to import, and only needed here.

    positions, anchors = unit_vectors(electrodes), unit_vectors(_ANCHOR_ELECTRODES)
    smooth = np.exp(-0.5 * (cdist(positions, anchors) / _LENGTH_SCALE) ** 2)
    fronto_central, anchors_fronto_central = (
        np.exp(-0.5 * cdist(points, unit_vectors(["FCz"])) ** 2) for points in (positions, anchors)
    )
    return np.asarray(0.12 * smooth + 0.8 * fronto_central @ anchors_fronto_central.T + 0.05)


@cache
def scalp_maps(channels: tuple[str, ...]) -> FloatArray:
    """Return the spatial basis: the leading eigenvectors of the spatial prior.

    They are the same functions of position on any montage, so a template can be moved from one
    set of electrodes to another.

    Parameters
    ----------
    channels : tuple of str
        Scalp electrodes, or bipolar derivations such as ``"C3-C4"``.

    Returns
    -------
    ndarray, shape (n_channels, n_maps)
        Largest first. Each is scaled by its prior standard deviation.
    """
    values, vectors = np.linalg.eigh(_spatial_prior(_ANCHOR_ELECTRODES))
    projection = (vectors / np.sqrt(values))[:, ::-1][:, :_N_MAPS]
    by_electrode = [_spatial_prior(name.split("-")) @ projection for name in channels]
    return np.array([maps[0] - maps[1:].sum(axis=0) for maps in by_electrode])


def delay_embed(series: FloatArray) -> FloatArray:
    """Stack a signal on top of copies of itself, delayed by 1 to `VAR_ORDER` samples.

    Parameters
    ----------
    series : ndarray, shape (n_rows, n_times)

    Returns
    -------
    ndarray, shape ((VAR_ORDER + 1) * n_rows, n_times - VAR_ORDER)
    """
    n_times = series.shape[1]
    delays = range(VAR_ORDER + 1)
    return np.vstack([series[:, VAR_ORDER - delay : n_times - delay] for delay in delays])


class VarNoise:
    """A running VAR model of the background EEG, which whitens it in time and across channels.

    It is fitted by weighted ridge regression. Below, ``n_embedded`` is
    ``(VAR_ORDER + 1) * n_channels``, the number of rows that `delay_embed` gives.

    Parameters
    ----------
    calibration : ErpEpoch
        The model is fitted to it twice, the second time with its artefacts weighted down.
    """

    def __init__(self, calibration: ErpEpoch) -> None:
        embedded = delay_embed(calibration.samples_uv)
        self._scatter, self._n_samples = np.zeros((len(embedded), len(embedded))), 0.0
        self.update(embedded, _usable_after_embedding(calibration))
        weights = sample_weights(calibration, self.whitener(calibration) @ embedded)
        self._scatter, self._n_samples = np.zeros_like(self._scatter), 0.0
        self.update(embedded, weights)

    def update(self, embedded: FloatArray, weights: FloatArray) -> None:
        """Learn from delay-embedded EEG, (n_embedded, n_samples), with a weight for each sample."""
        forgetting = min(1, _VAR_MEMORY_SAMPLES / max(self._n_samples, 1))
        self._scatter = forgetting * self._scatter + (embedded * weights) @ embedded.T
        self._n_samples = forgetting * self._n_samples + weights.sum()

    def whitener(self, epoch: ErpEpoch) -> FloatArray:
        """Return `var_whitener` of the noise so far, for an epoch."""
        return var_whitener(self._scatter, self._n_samples, epoch)


def var_whitener(
    scatter: FloatArray, n_samples: float, epoch: ErpEpoch, shrinkage: float = 0.0
) -> FloatArray:
    """Return the matrix that turns delay-embedded EEG into white noise of unit variance.

    Parameters
    ----------
    scatter : ndarray, shape (n_embedded, n_embedded)
        The weighted sum of the outer products of delay-embedded noise, in µV².
    n_samples : float
        The sum of the weights.
    epoch : ErpEpoch
        The channels that are flat in it are given next to no weight.
    shrinkage : float
        This times their median eigenvalue is added to the prediction errors' variances.

    Returns
    -------
    ndarray, shape (n_channels, n_embedded)
        In 1/µV.
    """
    n_channels, n_samples = len(epoch.samples_uv), max(n_samples, 1)
    covariance = scatter / n_samples
    median_variance = float(np.median(np.diag(covariance))) + 1e-12
    is_flat = np.tile(~epoch.samples_uv.any(axis=1), VAR_ORDER + 1)
    covariance = covariance + np.diag(_FLAT_VARIANCE_RATIO * median_variance * is_flat)

    present, past = slice(n_channels), slice(n_channels, None)
    ridge = _VAR_RIDGE * median_variance * VAR_ORDER * n_channels / n_samples
    past_covariance = covariance[past, past] + ridge * np.eye(VAR_ORDER * n_channels)
    coefficients = np.linalg.solve(past_covariance, covariance[past, present])
    error_filter = np.hstack([np.eye(n_channels), -coefficients.T])
    error_covariance = error_filter @ covariance @ error_filter.T
    if shrinkage:
        typical_variance = np.median(np.linalg.eigvalsh(error_covariance))
        error_covariance += shrinkage * typical_variance * np.eye(n_channels)
    factor = np.linalg.cholesky(regularise_covariances(error_covariance))
    return np.asarray(np.linalg.solve(factor, error_filter))


def sample_weights(epoch: ErpEpoch, whitened: FloatArray) -> FloatArray:
    """Return each sample's weight: 1, less in a blink or a burst, and 0 where it is unusable.

    Parameters
    ----------
    epoch : ErpEpoch
    whitened : ndarray, shape (n_channels, n_times - VAR_ORDER)
        Its EEG after whitening.

    Returns
    -------
    ndarray, shape (n_times - VAR_ORDER,)
    """
    excess = np.maximum(np.mean(whitened**2, axis=0) / _OUTLIER_POWER, 1)
    return np.asarray(_usable_after_embedding(epoch) / excess)


def _usable_after_embedding(epoch: ErpEpoch) -> FloatArray:
    """Return 1 where a sample and all that it is predicted from are usable, and 0 elsewhere."""
    return np.asarray(delay_embed(epoch.usable[np.newaxis].astype(float)).min(axis=0))


@dataclass(frozen=True, eq=False)
class ErpTemplate:
    """The learned difference between the ERPs to attended and to ignored pulses.

    Attributes
    ----------
    channels : tuple of str
        The electrodes that it was learned on.
    amplitudes_uv : ndarray, shape (n_lags, n_channels)
        The height of each temporal basis function.
    training_s : float
        How many seconds of labelled trials it counts for, when it is used as a prior.
    """

    channels: tuple[str, ...]
    amplitudes_uv: FloatArray
    training_s: float

    def map_weights_uv(self) -> FloatArray:
        """Return the template in the basis of the scalp maps, in shape (n_lags, n_maps)."""
        return np.asarray(self.amplitudes_uv @ np.linalg.pinv(scalp_maps(self.channels), 1e-3).T)

    def interpolate(self, channels: tuple[str, ...]) -> FloatArray:
        """Return the template on other electrodes, in µV and in shape (n_lags, n_channels)."""
        return np.asarray(self.map_weights_uv() @ scalp_maps(channels).T)


@dataclass(frozen=True, eq=False)
class ErpStatistics:
    """The regression's sufficient statistics, for whitened EEG ``y`` and a whitened design ``X``.

    Attributes
    ----------
    projection : ndarray, shape (n_lags * n_maps,)
        ``Xᵀy``.
    gram : ndarray, shape (n_lags * n_maps, n_lags * n_maps)
        ``XᵀX``.
    duration_s : float
        How much of the EEG was usable.
    """

    projection: FloatArray
    gram: FloatArray
    duration_s: float


class ErpRegression:
    """The regression through one session.

    Call `measure` on each trial in order, `score` to decide it, and `learn` once its side is known.

    Parameters
    ----------
    channels : tuple of str
        The epochs' electrodes.
    calibration : ErpEpoch
        It gives the first estimate of the noise.
    start : ErpTemplate or None
        The prior's mean, on any electrodes. Its ``training_s`` narrows the prior. Without one the
        prior is standard normal.
    """

    def __init__(
        self, channels: tuple[str, ...], calibration: ErpEpoch, start: ErpTemplate | None
    ) -> None:
        self._channels = channels
        self._noise = VarNoise(calibration)
        self._epoch_sum_uv, self._epoch_counts = np.zeros((len(channels), 0)), np.zeros(0)
        self._prior_mean, self._prior_s = np.zeros(_N_WEIGHTS), 0.0
        if start:
            self._prior_mean = (start.map_weights_uv() / _PRIOR_SD_UV[:, np.newaxis]).ravel()
            self._prior_s = start.training_s
        self._weights = self._prior_mean
        self._measured_gram, self._measured_s = np.zeros((_N_WEIGHTS, _N_WEIGHTS)), 0.0
        self._labelled = ErpStatistics(
            np.zeros(_N_WEIGHTS), np.zeros_like(self._measured_gram), 0.0
        )

    @property
    def template(self) -> ErpTemplate:
        """The posterior mean, from the starting template and every labelled trial."""
        map_weights_uv = self._weights.reshape(-1, _N_MAPS) * _PRIOR_SD_UV[:, np.newaxis]
        amplitudes_uv = map_weights_uv @ scalp_maps(self._channels).T
        return ErpTemplate(self._channels, amplitudes_uv, self._prior_s + self._labelled.duration_s)

    def measure(self, epoch: ErpEpoch) -> ErpStatistics:
        """Reduce the next trial to its statistics. Call it once for each trial, in order.

        The trial also updates the running mean, the model of the noise, and the mean ``XᵀX`` per
        second, which sets the starting template's weight in `learn`.
        """
        n_times, n_channels, n_delays = epoch.usable.size, len(self._channels), VAR_ORDER + 1
        embedded = delay_embed(self._subtract_running_mean(epoch))
        whitener = self._noise.whitener(epoch)
        whitened = whitener @ embedded
        weights = sample_weights(epoch, whitened)
        self._noise.update(embedded, weights)

        basis = np.vstack(
            [
                temporal_basis(epoch.pulses, PULSE_LAGS_S, n_times),
                temporal_basis(epoch.targets, TARGET_LAGS_S, n_times),
            ]
        )
        # Attention adds the effect to one ear's pulses. About the mean of the two sides, that is
        # plus a half for that ear and minus a half for the other.
        courses = delay_embed(basis * _PRIOR_SD_UV[:, np.newaxis] / 2)
        maps = whitener.reshape(n_channels, n_delays, n_channels) @ scalp_maps(self._channels)
        maps = maps.reshape(n_channels, -1)

        # The whitened design is a sum over delays of time courses times maps. It is never formed,
        # because its products can be taken in time and in space separately.
        weighted_courses = courses * weights
        leading = (n_delays, N_LAGS, n_delays)
        by_delay = (weighted_courses @ (whitened.T @ maps)).reshape(*leading, _N_MAPS)
        projection = np.einsum("lkls->ks", by_delay)
        temporal_gram = (weighted_courses @ courses.T).reshape(*leading, N_LAGS)
        spatial_gram = (maps.T @ maps).reshape(n_delays, _N_MAPS, n_delays, _N_MAPS)
        gram = np.tensordot(temporal_gram, spatial_gram, ([0, 2], [0, 2])).transpose(0, 2, 1, 3)
        statistics = ErpStatistics(
            projection.ravel(),
            gram.reshape(_N_WEIGHTS, _N_WEIGHTS),
            epoch.usable.sum() / ERP_RATE_HZ,
        )
        self._measured_gram += statistics.gram
        self._measured_s += statistics.duration_s
        return statistics

    def score(self, trial: ErpStatistics) -> tuple[float, float]:
        """Match a measured trial with the template.

        Returns
        -------
        score : float
            ``wᵀXᵀy``, which is positive for the right ear.
        energy : float
            ``wᵀXᵀXw``. If the template is exact, the score has this variance, and a mean of plus
            or minus this.
        """
        weights = self._weights
        return float(trial.projection @ weights), float(weights @ trial.gram @ weights)

    def learn(self, trials: Sequence[ErpStatistics], signs: Sequence[int]) -> None:
        """Update the template with measured trials and their sides: -1 for left, 1 for right."""
        from scipy.linalg import solve  # Slow to import, and only needed here.

        for trial, sign in zip(trials, signs, strict=True):
            self._labelled = ErpStatistics(
                self._labelled.projection + sign * trial.projection,
                self._labelled.gram + trial.gram,
                self._labelled.duration_s + trial.duration_s,
            )
        # The starting template counts for as much as its seconds of trials like today's would.
        starting_gram = self._measured_gram * self._prior_s / max(self._measured_s, 1)
        prior_precision = np.eye(_N_WEIGHTS) + starting_gram
        self._weights = solve(
            prior_precision + self._labelled.gram,
            prior_precision @ self._prior_mean + self._labelled.projection,
            assume_a="pos",
        )

    def _subtract_running_mean(self, epoch: ErpEpoch) -> FloatArray:
        """Return an epoch less the mean of the earlier ones, and add it to that mean.

        A response that is always larger in one ear would otherwise count as evidence.
        """
        n_times = epoch.usable.size
        if (n_new := n_times - self._epoch_counts.size) > 0:
            self._epoch_sum_uv = np.pad(self._epoch_sum_uv, ((0, 0), (0, n_new)))
            self._epoch_counts = np.pad(self._epoch_counts, (0, n_new))
        counts = self._epoch_counts[:n_times] + _MEAN_SHRINKAGE_TRIALS
        mean_uv = self._epoch_sum_uv[:, :n_times] / counts
        has_signal = epoch.samples_uv.any(axis=1, keepdims=True)
        residual_uv = (epoch.samples_uv - mean_uv) * has_signal
        # Unclipped, a blink would stay in the mean, and be subtracted from every later trial.
        limit_uv = _MEAN_CLIP_MEDIANS * np.median(np.abs(residual_uv), axis=1, keepdims=True)
        clipped_uv = mean_uv + residual_uv.clip(-limit_uv, limit_uv)
        self._epoch_sum_uv[:, :n_times] += clipped_uv * epoch.usable
        self._epoch_counts[:n_times] += epoch.usable
        return np.asarray(residual_uv)
