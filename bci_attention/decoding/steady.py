"""What the matched filter reads of an event: the steady-state responses, and their noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Final, Self

import numpy as np

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray
from bci_attention.eeg.windows import MAINS_HZ

_REACH_HZ: Final = 8.0
_LEAST_BINS: Final = 8
_MAINS_GUARD_HZ: Final = 1.5


@dataclass(frozen=True, eq=False)
class Steady:
    """Each window's response at the two modulators, and the noise beside them."""

    coefficients: ComplexArray
    """By modulator, channel and window."""
    neighbours: ComplexArray
    """By modulator, window, channel and bin, nearest first, on the coefficients' scale."""
    alive: BoolArray
    """By window and channel: whether there was any signal."""

    @property
    def usable(self) -> bool:
        """Whether it has any signal."""
        return bool(self.alive.any())

    def first(self, count: int) -> Self:
        """Return its first windows."""
        chosen = slice(count)
        return replace(
            self,
            coefficients=self.coefficients[..., chosen],
            neighbours=self.neighbours[:, chosen],
            alive=self.alive[chosen],
        )


def measure_steady(
    coefficients: ComplexArray,
    samples_uv: FloatArray,
    modulators_hz: Sequence[float],
    window_s: float,
) -> Steady:
    """Take coefficients by modulator, channel and window; samples by window, channel and time."""
    length = samples_uv.shape[-1]
    # Bins are counted from the window's nominal length, so that a fitted rate cannot change them.
    bins_hz = np.arange(1, length // 2) / window_s
    free = np.abs(np.subtract.outer(bins_hz, modulators_hz)).min(axis=1) > 0.99 / window_s
    free &= np.abs(np.subtract.outer(bins_hz, MAINS_HZ)).min(axis=1) > _MAINS_GUARD_HZ
    count = max(_LEAST_BINS, round(2 * _REACH_HZ * window_s) - 2)
    distances_hz = np.abs(np.subtract.outer(modulators_hz, bins_hz[free])).round(6)
    bins = np.flatnonzero(free)[distances_hz.argsort(axis=1, kind="stable")[:, :count]] + 1

    # Differencing keeps the strong slow rhythms from leaking into these bins.
    spectra = np.fft.rfft(np.diff(samples_uv), length)[..., bins]
    spectra /= length * np.sin(np.pi * bins / length)
    neighbours = np.moveaxis(spectra, 2, 0).astype(np.complex64)
    alive = np.asarray(samples_uv.any(axis=-1))
    kept = alive.any(axis=1)
    return Steady(coefficients[..., kept], neighbours[:, kept], alive[kept])
