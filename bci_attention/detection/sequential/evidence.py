"""The p-value of one test, on all the windows so far.

Every detector here is a multiple MSC. The default first weighs each window by the inverse of its
noise, and then orders the channels' mixtures from the likeliest to hold a response to the least.
It tests them in three groups. Weights and mixtures come from the neighbouring frequencies alone,
so a poor guess costs time but not false positives. A few samples of noise that are borrowed from
the nearest neighbours let it start at once, however many channels there are.
"""

from collections.abc import Sequence
from typing import Final

import numpy as np

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray
from bci_attention.detection.sequential.rules import Group, coherence_p
from bci_attention.eeg.electrodes import is_scalp, unit_vectors
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, choices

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


DEFAULT: Final = "default"
DETECTORS: Final = (DEFAULT, "msc", "multiple-msc")
MOST_CHANNELS: Final = 256
_SHARES: Final = (0.8, 0.15, 0.05)
_SMOOTH: Final = 3
_CONTROLS: Final = 4
"""The nearest neighbours set no weights, so they show what noise alone gives once weighed."""
_SPARE: Final = 7


def groups_of(detector: str, channel_count: int) -> tuple[Group, ...]:
    """Return the groups that a detector tests on so many channels."""
    if detector not in DETECTORS:
        raise InputError(f"There is no sequential test {detector}.", choices(detector, DETECTORS))
    if not 1 <= channel_count <= (most := 1 if detector == "msc" else MOST_CHANNELS):
        raise InputError(
            f"There are {channel_count} channels, and the sequential {detector} test takes "
            f"{'one' if most == 1 else f'1 to {most}'}.",
            Message("Choose with {}.", Option.CHANNELS),
        )
    if detector != DEFAULT:
        return (Group(channel_count, 0, 1.0),)
    ranks = np.diff(np.minimum([0, 1, 1 + _SMOOTH, channel_count], channel_count)).tolist()
    kept = [(rank, share) for rank, share in zip(ranks, _SHARES, strict=True) if rank]
    total = sum(share for _, share in kept)
    return tuple(Group(rank, rank + _SPARE, share / total) for rank, share in kept)


class Evidence:
    """Sums over the windows so far. Any axes before the channels' are separate exams."""

    def __init__(self, detector: str, channels: Sequence[str]) -> None:
        self._groups = groups_of(detector, len(channels))
        self._prior = response_prior(channels) if detector == DEFAULT else None
        self._noise = RunningNoise()
        self._count = 0
        self._precision: FloatArray = np.zeros(())
        self._total: ComplexArray = np.zeros((), dtype=complex)
        self._scatter = self._controls = self._total

    def add(self, bins: ComplexArray) -> None:
        """Take a window's coefficients by channel and bin, as ``Probe.measure`` gives them."""
        self._count += 1
        bins = bins.astype(complex)
        if self._prior is not None:
            precision = self._noise.precision(bins[..., 1 + _CONTROLS :])
            bins = precision @ bins[..., : 1 + _CONTROLS]
            self._precision = self._precision + precision
            self._controls = self._controls + bins[..., 1:] @ bins[..., 1:].conj().mT
        self._total = self._total + bins[..., :1]
        self._scatter = self._scatter + bins[..., :1] * bins[..., :1].conj().mT

    def p_values(self) -> FloatArray:
        """Return each group's p over its share, on the last axis. The least is the test's p."""
        if self._prior is None:
            return self._test(self._groups[0], self._total, self._scatter, 0)[..., np.newaxis]
        _, vectors = np.linalg.eigh(self._prior.T @ self._precision @ self._prior)
        mixtures = (self._prior @ vectors[..., ::-1]).mT
        ends = np.cumsum([group.rank for group in self._groups])
        controls = _CONTROLS * self._count
        p_values = []
        for group, mixture in zip(self._groups, np.split(mixtures, ends, axis=-2), strict=False):
            borrowed = min(group.borrowed, controls)
            total, own = mixture @ self._total, mixture @ self._scatter @ mixture.mT
            beside = mixture @ self._controls @ mixture.mT / controls
            scatter = own + borrowed * self._peak(total, own, beside) * beside
            p_values.append(self._test(group, total, scatter, borrowed))
        return np.stack(p_values, axis=-1)

    def _peak(self, total: ComplexArray, own: ComplexArray, beside: ComplexArray) -> FloatArray:
        """Return how far the frequency's noise stands above its neighbours', as alpha's does."""
        spread = _diagonal(own) - np.abs(total[..., 0]) ** 2 / self._count
        ratios = spread / max(self._count - 1, 1) / np.maximum(_diagonal(beside), 1e-300)
        return np.asarray(np.maximum(ratios.mean(axis=-1), 1))[..., np.newaxis, np.newaxis]

    def _test(
        self, group: Group, total: ComplexArray, scatter: ComplexArray, borrowed: int
    ) -> FloatArray:
        sizes = np.sqrt(_diagonal(scatter))[..., np.newaxis]
        sizes = np.where(sizes > 0, sizes, 1)
        values, vectors = np.linalg.eigh(scatter / sizes / sizes.mT)
        real = values > 1e-9
        along = np.abs(vectors.conj().mT @ (total / sizes))[..., 0] ** 2
        coherence = np.sum(along / np.where(real, values, np.inf), axis=-1) / self._count
        return coherence_p(coherence, real.sum(axis=-1), self._count + borrowed) / group.share


def _diagonal(matrices: ComplexArray) -> FloatArray:
    return np.asarray(np.abs(np.einsum("...ii->...i", matrices)))


def p_by_window(detector: str, channels: Sequence[str], bins: ComplexArray) -> FloatArray:
    """Return the p of a test after each window, from bins by window, any exams, channel and bin.

    The windows move to the last axis, as ``Rule`` takes them.
    """
    evidence = Evidence(detector, channels)
    p_values = []
    for window in bins:
        evidence.add(window)
        p_values.append(evidence.p_values().min(axis=-1))
    return np.asarray(np.minimum(np.stack(p_values, axis=-1), 1))
