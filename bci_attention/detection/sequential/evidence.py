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

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.detection.sequential.null import Group, coherence_p
from bci_attention.detection.sequential.spatial import RunningNoise, response_prior
from bci_attention.errors import InputError, choices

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
        raise InputError(f"There is no sequential test {detector}. {choices(detector, DETECTORS)}")
    if not 1 <= channel_count <= (most := 1 if detector == "msc" else MOST_CHANNELS):
        raise InputError(
            f"There are {channel_count} channels, and the sequential {detector} test takes "
            f"{'one' if most == 1 else f'1 to {most}'}. Choose with --channels."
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
