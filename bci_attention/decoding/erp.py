"""What attention adds to the responses to pulses and targets, by Bayesian regression."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Final

import numpy as np
from scipy.linalg import solve
from scipy.spatial.distance import cdist

from bci_attention.arrays import FloatArray
from bci_attention.decoding.features import RATE_HZ, ErpEpoch
from bci_attention.eeg.electrodes import TEN_TWENTY, unit_vectors
from bci_attention.eeg.windows import regularised
from bci_attention.protocol.schedule import Pulse

BUMP_S: Final = 0.05
PULSE_LAGS_S: Final = 0.08 + BUMP_S * np.arange(7)
TARGET_LAGS_S: Final = 0.15 + BUMP_S * np.arange(10)
SIZES_UV: Final = np.repeat([1.0, 0.8], [PULSE_LAGS_S.size, TARGET_LAGS_S.size])
"""The expected size of each bump: those that follow a pulse, then those that follow a target."""
MAPS: Final = 14
_SMOOTHNESS: Final = 0.65
_ANCHORS: Final = (*TEN_TWENTY, "TP9", "TP10", "Oz", "Fpz")


def temporal_basis(pulses: Sequence[Pulse], lags_s: FloatArray, count: int) -> FloatArray:
    """Return, by lag and time, a bump after each pulse: up for the right ear, down for the left."""
    onsets_s = np.array([pulse.onset_s for pulse in pulses])
    signs = np.array([1.0 if pulse.side == "right" else -1.0 for pulse in pulses])
    since_s = np.arange(count)[:, np.newaxis] / RATE_HZ - onsets_s
    return np.asarray(np.exp(-0.5 * ((since_s - lags_s[:, None, None]) / BUMP_S) ** 2) @ signs)


def _spatial_prior(electrodes: Sequence[str]) -> FloatArray:
    """Return how alike each electrode's response is expected to be to each anchor's.

    Auditory responses are largest over the front and centre. Any reference adds a constant.
    """
    places, anchors = unit_vectors(electrodes), unit_vectors(_ANCHORS)
    near = np.exp(-0.5 * (cdist(places, anchors) / _SMOOTHNESS) ** 2)
    central = [np.exp(-0.5 * cdist(at, unit_vectors(["FCz"])) ** 2) for at in (places, anchors)]
    return np.asarray(0.12 * near + 0.8 * central[0] @ central[1].T + 0.05)


@cache
def scalp_maps(channels: tuple[str, ...]) -> FloatArray:
    """Return the maps by channel, largest first. They are the same maps on any montage."""
    values, vectors = np.linalg.eigh(_spatial_prior(_ANCHORS))
    projection = (vectors / np.sqrt(values))[:, ::-1][:, :MAPS]
    ends = [_spatial_prior(name.split("-")) @ projection for name in channels]
    return np.array([end[0] - end[1:].sum(axis=0) for end in ends])


ORDER: Final = 3
_MEMORY_SAMPLES: Final = 300 * RATE_HZ
_RIDGE: Final = 0.02
"""Times the regressors a sample, and the median electrode's variance."""
_OUTLIER: Final = 1.5
_MISSING: Final = 1e4


def lagged(series: FloatArray) -> FloatArray:
    """Return rows by time as ``ORDER + 1`` blocks of rows, each one sample later than the last."""
    count = series.shape[1]
    return np.vstack([series[:, ORDER - lag : count - lag] for lag in range(ORDER + 1)])


def _usable(slow: ErpEpoch) -> FloatArray:
    return np.asarray(lagged(slow.usable[np.newaxis].astype(float)).min(axis=0))


class Whitening:
    """Starts from a calibration."""

    def __init__(self, calibration: ErpEpoch) -> None:
        size = len(calibration.samples_uv) * (ORDER + 1)
        self._scatter, self._count = np.zeros((size, size)), 0.0
        rows = lagged(calibration.samples_uv)
        self.learn(rows, _usable(calibration))
        weights = self.weights(calibration, self.filter(calibration) @ rows)
        self._scatter, self._count = np.zeros((size, size)), 0.0
        self.learn(rows, weights)

    def learn(self, rows: FloatArray, weights: FloatArray) -> None:
        """Take lagged samples, and how far each moment is to be trusted."""
        kept = min(1, _MEMORY_SAMPLES / max(self._count, 1))
        self._scatter = kept * self._scatter + (rows * weights) @ rows.T
        self._count = kept * self._count + weights.sum()

    def filter(self, slow: ErpEpoch) -> FloatArray:
        """Return what turns an event's lagged samples into white noise, deaf to dead electrodes."""
        size = len(slow.samples_uv)
        moments = self._scatter / max(self._count, 1)
        usual = float(np.median(np.diag(moments))) + 1e-12
        dead = np.tile(~slow.samples_uv.any(axis=1), ORDER + 1)
        moments = moments + np.diag(_MISSING * usual * dead)
        ridge = _RIDGE * usual * ORDER * size / max(self._count, 1) * np.eye(ORDER * size)
        taps = np.linalg.solve(moments[size:, size:] + ridge, moments[size:, :size])
        predictor = np.hstack([np.eye(size), -taps.T])
        errors = regularised(predictor @ moments @ predictor.T)
        return np.asarray(np.linalg.solve(np.linalg.cholesky(errors), predictor))

    @staticmethod
    def weights(slow: ErpEpoch, white: FloatArray) -> FloatArray:
        """Return each moment's weight: 1, less in a blink or a burst, and 0 where unusable."""
        return np.asarray(_usable(slow) / np.maximum(np.mean(white**2, axis=0) / _OUTLIER, 1))


_SIZE: Final = SIZES_UV.size * MAPS
_DOUBT_TRIALS: Final = 5
"""The mean of this many trials is trusted by half."""


@dataclass(frozen=True, eq=False)
class ErpTemplate:
    """A learned effect of attention, and how much listening it is worth."""

    channels: tuple[str, ...]
    bumps_uv: FloatArray
    """By lag and channel."""
    seconds: float

    def on(self, channels: tuple[str, ...]) -> FloatArray:
        """Return it by lag and channel, smoothly carried over to other electrodes."""
        return np.asarray(self.weights() @ scalp_maps(channels).T)

    def weights(self) -> FloatArray:
        """Return it by lag and scalp map."""
        return np.asarray(self.bumps_uv @ np.linalg.pinv(scalp_maps(self.channels), 1e-3).T)


@dataclass(frozen=True, eq=False)
class TrialStatistics:
    """One trial's whitened match with each shape, and those shapes' products with each other."""

    match: FloatArray
    products: FloatArray
    seconds: float


class ErpRegression:
    """Measures trials in order, and learns from those whose side it is later told."""

    def __init__(
        self, channels: tuple[str, ...], calibration: ErpEpoch, start: ErpTemplate | None
    ) -> None:
        self._channels = channels
        self._whitening = Whitening(calibration)
        self._sum, self._count = np.zeros((len(channels), 0)), np.zeros(0)
        self._start = np.zeros(_SIZE)
        self._start_s = start.seconds if start else 0.0
        if start:
            self._start = (start.weights() / SIZES_UV[:, np.newaxis]).ravel()
        self._weights = self._start
        self._seen, self._seen_s = np.zeros((_SIZE, _SIZE)), 0.0
        self._told = TrialStatistics(np.zeros(_SIZE), np.zeros((_SIZE, _SIZE)), 0.0)

    @property
    def template(self) -> ErpTemplate:
        """All that has been learned."""
        by_map = self._weights.reshape(-1, MAPS) * SIZES_UV[:, np.newaxis]
        seconds = self._start_s + self._told.seconds
        return ErpTemplate(self._channels, by_map @ scalp_maps(self._channels).T, seconds)

    def measure(self, slow: ErpEpoch) -> TrialStatistics:
        """Reduce a trial, and then learn its noise."""
        count, size = slow.usable.size, len(self._channels)
        rows = lagged(self._less_the_usual(slow))
        whitener = self._whitening.filter(slow)
        white = whitener @ rows
        weights = Whitening.weights(slow, white)
        self._whitening.learn(rows, weights)

        design = np.vstack(
            [
                temporal_basis(slow.pulses, PULSE_LAGS_S, count),
                temporal_basis(slow.targets, TARGET_LAGS_S, count),
            ]
        )
        # One side's attention adds the effect to its own pulses: half of it either way.
        times = lagged(design * SIZES_UV[:, np.newaxis] / 2)
        maps = (whitener.reshape(size, ORDER + 1, size) @ scalp_maps(self._channels)).reshape(
            size, -1
        )
        by_lag = (ORDER + 1, SIZES_UV.size, ORDER + 1)
        match = np.einsum("lkls->ks", (times * weights @ (white.T @ maps)).reshape(*by_lag, MAPS))
        in_time = (times * weights @ times.T).reshape(*by_lag, -1)
        in_space = (maps.T @ maps).reshape(ORDER + 1, MAPS, ORDER + 1, MAPS)
        products = np.tensordot(in_time, in_space, ([0, 2], [0, 2])).transpose(0, 2, 1, 3)
        sample = TrialStatistics(
            match.ravel(), products.reshape(_SIZE, _SIZE), slow.usable.sum() / RATE_HZ
        )
        self._seen += sample.products
        self._seen_s += sample.seconds
        return sample

    def score(self, sample: TrialStatistics) -> tuple[float, float]:
        """Return the match with the template, and the size that it should have, either way."""
        weights = self._weights
        return float(sample.match @ weights), float(weights @ sample.products @ weights)

    def learn(self, samples: list[TrialStatistics], signs: list[int]) -> None:
        """Take measured trials with their sides: -1 for left, 1 for right."""
        for sample, sign in zip(samples, signs, strict=True):
            self._told = TrialStatistics(
                self._told.match + sign * sample.match,
                self._told.products + sample.products,
                self._told.seconds + sample.seconds,
            )
        # The starting template stands for so many seconds of trials like today's.
        prior = np.eye(_SIZE) + self._seen * self._start_s / max(self._seen_s, 1)
        self._weights = solve(
            prior + self._told.products, prior @ self._start + self._told.match, assume_a="pos"
        )

    def _less_the_usual(self, slow: ErpEpoch) -> FloatArray:
        """Remove the mean of earlier trials, so that one ear's larger response is no evidence."""
        count = slow.usable.size
        more = max(count - self._count.size, 0)
        self._sum, self._count = (
            np.pad(self._sum, ((0, 0), (0, more))),
            np.pad(self._count, (0, more)),
        )
        usual = self._sum[:, :count] / (self._count[:count] + _DOUBT_TRIALS)
        alive = slow.samples_uv.any(axis=1, keepdims=True)
        rest = (slow.samples_uv - usual) * alive
        # A blink would otherwise stay in the mean, and be taken from every later trial.
        limit = 4 * np.median(np.abs(rest), axis=1, keepdims=True)
        self._sum[:, :count] += (usual + rest.clip(-limit, limit)) * slow.usable
        self._count[:count] += slow.usable
        return np.asarray(rest)
