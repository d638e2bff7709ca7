"""One frequency's coefficients in every usable window, and what follows from them."""

from dataclasses import dataclass, replace
from typing import Final, Self

import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray, IntArray
from bci_attention.detection.coherence import power
from bci_attention.detection.fitting import WindowFit

_LEAST_GAIN: Final = 0.8
"""A bin that keeps less of its power than this lies on mains or on another tone."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """Windows are in order of time. Those that were rejected are left out."""

    fit: WindowFit
    values: ComplexArray
    """By window, step of the fit, and channel: peak microvolts, and phase at the event's onset."""
    channels: tuple[str, ...]
    trials: IntArray
    """For each window, which event it lies in."""
    times_s: FloatArray
    """For each window, how long after that event's onset it starts."""
    rejected: int = 0
    dropped: tuple[str, ...] = ()
    """The channels that were flat, railed or lost for too much of the time."""
    others_hz: tuple[float, ...] = ()
    """The other frequencies under test, at which there may be a response too."""
    covariance: FloatArray | None = None
    """Of the channels' samples, less drift and mains, if that was asked for."""

    @property
    def windows(self) -> ComplexArray:
        """The coefficients at the frequency itself, by channel and window."""
        return np.asarray(self.values[:, 0].T, dtype=complex)

    @property
    def span_s(self) -> float:
        """How long a typical event's windows last, from the first to the last."""
        firsts = np.flatnonzero(np.diff(self.trials, prepend=-1))
        spans_s = np.maximum.reduceat(self.times_s, firsts) - self.times_s[firsts]
        return float(np.median(spans_s)) + self.fit.window_s

    def of_channels(self, columns: list[int]) -> Self:
        """Return the same for some of the channels."""
        covariance = None if self.covariance is None else self.covariance[np.ix_(columns, columns)]
        names = tuple(self.channels[column] for column in columns)
        return replace(
            self, values=self.values[..., columns], channels=names, covariance=covariance
        )

    def mixed(self, weights: FloatArray, names: tuple[str, ...]) -> Self:
        """Return the same for mixtures of the channels, each a row of weights."""
        values = self.values @ weights.T.astype(np.float32)
        return replace(self, values=values, channels=names, covariance=None)

    def spectrum(self, offsets_hz: FloatArray) -> ComplexArray:
        """Return the whole record's coefficients so far from the frequency, by channel."""
        gains = self.fit.gains(offsets_hz)
        gains /= np.linalg.norm(gains, axis=1, keepdims=True)
        flat = self.values.reshape(len(self.values), -1)
        bins = np.empty((len(self.channels), offsets_hz.size), dtype=complex)
        for part in np.array_split(np.arange(offsets_hz.size), offsets_hz.size // 64 + 1):
            turns = np.exp(-2j * np.pi * np.outer(offsets_hz[part], self.times_s))
            steps = (turns.astype(flat.dtype) @ flat).reshape(part.size, *self.values.shape[1:])
            bins[:, part] = np.einsum("osc,os->co", steps, gains[part].conj())
        return np.asarray(bins / len(flat))

    def bins(self, neighbours: int) -> ComplexArray:
        """Return, by channel, the whole record's coefficient and then its nearest neighbours'.

        Bins on mains or on another tone are passed over. There may be fewer than were asked for.
        """
        reach = int(np.abs(self.fit.steps).max() + 1) * self.span_s / self.fit.window_s
        distances = np.arange(1, min(reach, 2 * neighbours + 20 * self.span_s**0.5))
        offsets_hz = np.outer(distances, [-1, 1]).ravel() / self.span_s
        clear = power(self.fit.gains(offsets_hz)).sum(axis=1) >= _LEAST_GAIN
        for other_hz in self.others_hz:
            clear &= np.abs(self.fit.frequency_hz + offsets_hz - other_hz) * self.span_s >= 0.99
        return self.spectrum(np.concatenate([[0], offsets_hz[clear][:neighbours]]))
