"""What attention adds to the responses to pulses and targets, by Bayesian regression."""

from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy.linalg import solve

from bci_attention.arrays import FloatArray
from bci_attention.decoding.hybrid.shapes import (
    MAPS,
    PULSE_LAGS_S,
    SIZES_UV,
    TARGET_LAGS_S,
    bumps,
    scalp_maps,
)
from bci_attention.decoding.hybrid.whitening import ORDER, Whitening, lagged
from bci_attention.decoding.slow import RATE_HZ, Slow

_SIZE: Final = SIZES_UV.size * MAPS
_DOUBT_TRIALS: Final = 5
"""The mean of this many trials is trusted by half."""


@dataclass(frozen=True, eq=False)
class Template:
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
class Sample:
    """One trial's whitened match with each shape, and those shapes' products with each other."""

    match: FloatArray
    products: FloatArray
    seconds: float


class Evoked:
    """Measures trials in order, and learns from those whose side it is later told."""

    def __init__(
        self, channels: tuple[str, ...], calibration: Slow, start: Template | None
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
        self._told = Sample(np.zeros(_SIZE), np.zeros((_SIZE, _SIZE)), 0.0)

    @property
    def template(self) -> Template:
        """All that has been learned."""
        by_map = self._weights.reshape(-1, MAPS) * SIZES_UV[:, np.newaxis]
        seconds = self._start_s + self._told.seconds
        return Template(self._channels, by_map @ scalp_maps(self._channels).T, seconds)

    def measure(self, slow: Slow) -> Sample:
        """Reduce a trial, and then learn its noise."""
        count, size = slow.usable.size, len(self._channels)
        rows = lagged(self._less_the_usual(slow))
        whitener = self._whitening.filter(slow)
        white = whitener @ rows
        weights = Whitening.weights(slow, white)
        self._whitening.learn(rows, weights)

        design = np.vstack(
            [bumps(slow.pulses, PULSE_LAGS_S, count), bumps(slow.targets, TARGET_LAGS_S, count)]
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
        sample = Sample(match.ravel(), products.reshape(_SIZE, _SIZE), slow.usable.sum() / RATE_HZ)
        self._seen += sample.products
        self._seen_s += sample.seconds
        return sample

    def score(self, sample: Sample) -> tuple[float, float]:
        """Return the match with the template, and the size that it should have, either way."""
        weights = self._weights
        return float(sample.match @ weights), float(weights @ sample.products @ weights)

    def learn(self, samples: list[Sample], signs: list[int]) -> None:
        """Take measured trials with their sides: -1 for left, 1 for right."""
        for sample, sign in zip(samples, signs, strict=True):
            self._told = Sample(
                self._told.match + sign * sample.match,
                self._told.products + sample.products,
                self._told.seconds + sample.seconds,
            )
        # The starting template stands for so many seconds of trials like today's.
        prior = np.eye(_SIZE) + self._seen * self._start_s / max(self._seen_s, 1)
        self._weights = solve(
            prior + self._told.products, prior @ self._start + self._told.match, assume_a="pos"
        )

    def _less_the_usual(self, slow: Slow) -> FloatArray:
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
