"""A window's coefficients at the tested frequencies, and the noise beside them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.eeg.windows import MAINS_HZ
from bci_attention.errors import InputError

NEIGHBOURS: Final = 16
_APART_CYCLES: Final = 0.9
_MAINS_GUARD_HZ: Final = 1.5
_LEAST_CYCLES: Final = 2


@dataclass(frozen=True, eq=False)
class Probe:
    """Least-squares fits to windows of one length. Make one with ``make_probe``."""

    frequencies_hz: tuple[float, ...]
    weights: ComplexArray
    """By frequency, bin and time."""

    @property
    def length(self) -> int:
        """The samples in a window."""
        return int(self.weights.shape[-1])

    def measure(self, samples_uv: FloatArray, start_s: float) -> ComplexArray:
        """Return peak microvolts by frequency, channel and bin, from samples by channel and time.

        Bin 0 is the frequency itself, with its cosine phase at time 0 of the clock on which
        the first sample lies at ``start_s``. The rest are its neighbours, nearest first.
        A sample that is not a number leaves its channel not a number.
        """
        with np.errstate(invalid="ignore"):
            # Without its offset a flat channel is exactly zero, not coherent rounding error.
            bins = (samples_uv.astype(float) - samples_uv[:, :1]) @ self.weights.mT
            turns = np.exp(-2j * np.pi * np.multiply(self.frequencies_hz, start_s))
            return np.asarray(bins * turns[:, np.newaxis, np.newaxis])


def without_lost(bins: ComplexArray) -> ComplexArray:
    """Return bins, on the last axis, with any channel that is not all numbers made flat."""
    return np.where(np.isfinite(bins).all(axis=-1, keepdims=True), bins, 0)


def _range_hz(rate_hz: float, window_s: float) -> tuple[float, float]:
    return _LEAST_CYCLES / window_s, rate_hz / 2 - 1 / window_s


def can_probe(frequencies_hz: Sequence[float], rate_hz: float, window_s: float) -> bool:
    """Return whether a window holds enough cycles of each frequency, and samples of each cycle."""
    lowest_hz, highest_hz = _range_hz(rate_hz, window_s)
    return all(lowest_hz <= hz <= highest_hz for hz in frequencies_hz)


def make_probe(
    frequencies_hz: Sequence[float],
    rate_hz: float,
    window_s: float,
    sounding_hz: Sequence[float] | None = None,
    neighbours: int = NEIGHBOURS,
) -> Probe:
    """Return the probe of some frequencies.

    What is ``sounding_hz``, by default the frequencies themselves, is fitted too, so that it
    neither leaks into another frequency nor counts as its noise.
    """
    length = round(window_s * rate_hz)
    sounding_hz = frequencies_hz if sounding_hz is None else sounding_hz
    lowest_hz, highest_hz = _range_hz(rate_hz, window_s)
    rows = []
    for hz in frequencies_hz:
        if not lowest_hz <= hz <= highest_hz:
            raise InputError(
                f"Windows of {window_s:g} s at {rate_hz:g} Hz can be tested from {lowest_hz:.3g} "
                f"to {highest_hz:.4g} Hz, not at {hz:g} Hz. Change the frequency or the window."
            )
        others_hz = sorted({other for other in sounding_hz if other != hz})
        if close := [other for other in others_hz if abs(other - hz) * window_s < _APART_CYCLES]:
            raise InputError(
                f"Windows of {window_s:g} s cannot tell {hz:g} Hz from {close[0]:g} Hz. "
                f"Use windows of {1 / abs(close[0] - hz):.3g} s or more."
            )
        steps = np.arange(1, length // 2)
        beside_hz = hz + np.column_stack([-steps, steps]).ravel() / window_s
        free = (beside_hz >= lowest_hz) & (beside_hz <= highest_hz)
        for other in others_hz:
            free &= np.abs(beside_hz - other) * window_s >= _APART_CYCLES
        for line in MAINS_HZ:
            free &= np.abs(beside_hz - line) > max(_MAINS_GUARD_HZ, _APART_CYCLES / window_s)
        if free.sum() < neighbours:
            raise InputError(
                f"Windows of {window_s:g} s at {rate_hz:g} Hz have too few frequencies to measure "
                f"the noise beside {hz:g} Hz. Use longer windows."
            )
        rows.append(_fits(hz, others_hz, beside_hz[free][:neighbours], rate_hz, length))
    return Probe(tuple(frequencies_hz), np.array(rows))


def _fits(
    hz: float, others_hz: list[float], beside_hz: FloatArray, rate_hz: float, length: int
) -> ComplexArray:
    """Return weights by bin and time. The neighbours are read from what the fit leaves."""
    # The fit is made to differences, or the strong slow rhythms would leak in at the edges.
    lag = max(1, int(rate_hz / (6 * hz)))
    times_s = np.arange(length) / rate_hz
    mains_hz = [
        line
        for line in MAINS_HZ
        if line < rate_hz / 2 and abs(line - hz) * length / rate_hz >= _APART_CYCLES
    ]
    waves = np.exp(2j * np.pi * np.outer([hz, *others_hz, *mains_hz], times_s))
    design = np.vstack([waves, waves.conj(), times_s])
    design = design[:, lag:] - design[:, :-lag]
    fit = np.linalg.pinv(design.T, rcond=1e-8)
    beside = np.exp(-2j * np.pi * np.outer(beside_hz, times_s[lag:]))
    weights = np.vstack([2 * fit[0], beside - beside @ design.T @ fit])
    weights = np.pad(weights, ((0, 0), (lag, 0))) - np.pad(weights, ((0, 0), (0, lag)))
    sizes = np.linalg.norm(weights, axis=1, keepdims=True)
    return np.asarray(weights * sizes[0] / sizes)
