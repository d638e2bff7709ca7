"""What the default test expects of a response's spread over the scalp, and learns of the noise."""

from collections.abc import Sequence
from typing import Final

import numpy as np

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray
from bci_attention.eeg.electrodes import is_scalp
from bci_attention.eeg.positions import unit_vectors

_FRONTOCENTRAL: Final = np.array([0, np.sin(0.4), np.cos(0.4)])
_EAR: Final = -0.25
"""How far along that direction an ear or mastoid lies."""
_SPREAD: Final = 0.03
_WIDTH: Final = 1.2
_OWN: Final = 0.01
_LEAST_SHRINKAGE: Final = 0.01
_OWN_SHARE: Final = 0.1
"""What a window's own covariance counts for, against the exam's."""
_SETTLING_WINDOWS: Final = 3
_QUIETEST: Final = 0.25
"""A window that is quieter still is more likely faulty, and would outweigh all the rest."""
_MISSING: Final = 1e9


def response_prior(channels: Sequence[str]) -> FloatArray:
    """Return a factor of the covariance of the likely patterns, by channel.

    The likeliest is a deep source's, which peaks between Fz and Cz against the ears. Next come
    other references and smooth departures, and last anything else. Channels with no known
    place are expected to be alike.
    """
    ends = [name.split("-") if is_scalp(name) else [name] for name in channels]
    sites = sorted({end for pair in ends for end in pair})
    placed = np.array([is_scalp(name) for name in sites])
    points = np.zeros((len(sites), 3))
    if placed.any():
        points[placed] = unit_vectors([name for name in sites if is_scalp(name)])
    likeliest = points @ _FRONTOCENTRAL - _EAR
    distances = np.linalg.norm(points[:, np.newaxis] - points, axis=-1)
    smooth = np.exp(-0.5 * (distances / _WIDTH) ** 2)
    covariance = np.outer(likeliest, likeliest) + _SPREAD * (1 + smooth)
    montage = np.zeros((len(channels), len(sites)))
    for row, pair in zip(montage, ends, strict=True):
        row[[sites.index(end) for end in pair]] = (1, -1)[: len(pair)]
    own = _SPREAD * _OWN * np.eye(len(channels))
    return np.linalg.cholesky(montage @ covariance @ montage.T + own)


class RunningNoise:
    """The channels' covariance beside a frequency. Leading axes are separate exams."""

    def __init__(self) -> None:
        self._summed: FloatArray = np.zeros(())
        self._heard: FloatArray = np.zeros(())
        self._count = 0

    def precision(self, neighbours: ComplexArray) -> FloatArray:
        """Learn from a window's neighbours, by channel and bin, and return its inverse noise.

        A noisy window or electrode counts for less, and a flat one for nothing.
        """
        bins = neighbours.shape[-1]
        own = (neighbours @ neighbours.conj().mT).real / bins
        alive = np.asarray(neighbours.any(axis=-1))
        settled = self._count >= _SETTLING_WINDOWS
        loudness = self._loudness(own, alive, bins) if settled else np.ones(())
        self._count += 1
        self._heard = self._heard + alive
        self._summed = self._summed + own / np.maximum(loudness, 1)
        usual = loudness * self._usual(alive, bins)
        return np.linalg.inv((1 - _OWN_SHARE) * usual + _OWN_SHARE * own)

    def _usual(self, alive: BoolArray, bins: int) -> FloatArray:
        size = alive.shape[-1]
        scales = 1 / np.sqrt(np.maximum(self._heard, 1))
        usual = self._summed * scales[..., np.newaxis] * scales[..., np.newaxis, :]
        powers = np.einsum("...ii->...i", usual)
        shrinkage = max(size / (2 * bins * self._count), _LEAST_SHRINKAGE)
        missing = _MISSING * (powers.max(axis=-1, keepdims=True) + 1e-100)
        loading = np.where(alive & (powers > 0), shrinkage * powers, missing)
        return np.asarray(usual + loading[..., np.newaxis] * np.eye(size))

    def _loudness(self, own: FloatArray, alive: BoolArray, bins: int) -> FloatArray:
        """Return a window's power against the usual, less what chance may have made of it."""
        count = np.maximum(alive.sum(axis=-1), 1)
        whitened = np.einsum("...ii->...", np.linalg.solve(self._usual(alive, bins), own))
        log, chance = np.log(np.maximum(whitened / count, _QUIETEST)), 1.5 / np.sqrt(count * bins)
        return np.asarray(np.exp(log - np.clip(log, -chance, chance)))[..., None, None]
