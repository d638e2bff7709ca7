"""The least-squares fit of one frequency to a window, and of its neighbours beside it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Final, Self

import numpy as np
from scipy.signal.windows import tukey
from scipy.special import eval_legendre

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.eeg.windows import MAINS_HZ

_MAINS_HARMONICS: Final = 3
_NEAREST_TONES: Final = 8
_TAPER_CYCLES: Final = 4
_MOST_TAPERED: Final = 0.12
_LEAST_KEPT: Final = 0.7
"""The share of a wave's power that must be left once the others are fitted too."""

_Term = tuple[float, int]
"""A frequency, and the degree of the polynomial that its amplitude follows in a window."""


@dataclass(frozen=True)
class WindowFit:
    """What is fitted to each window.

    Drift, mains and the other tones are fitted and thrown away. Mains may change within a
    window, as it is never at exactly 50 or 60 Hz.
    """

    frequency_hz: float
    window_s: float
    rate_hz: float
    unwanted: tuple[_Term, ...]
    steps: tuple[int, ...]
    """How many cycles a window each neighbour lies from the frequency; nearest first, from 0."""
    tapered: bool = False
    """Whether a window's ends count for less, which keeps far louder frequencies out."""

    @classmethod
    def plan(
        cls,
        frequency_hz: float,
        window_s: float,
        rate_hz: float,
        tones_hz: Iterable[float],
        size: int,
    ) -> Self:
        """Choose the terms that can be told from the frequency, and up to ``size`` steps."""
        times_s = window_times(window_s, rate_hz)
        wanted = _wave(times_s, frequency_hz)
        unwanted, basis = [(0.0, 0)], _span(_columns(times_s, [(0.0, 0)]))
        basis = _extended(basis, wanted.conj()[:, np.newaxis])
        tones = sorted(set(tones_hz) - {frequency_hz}, key=lambda hz: abs(hz - frequency_hz))
        for term in _by_urgency(tones[:_NEAREST_TONES], rate_hz):
            wider = _extended(basis, _columns(times_s, [term]))
            if _kept(wider, wanted) >= _LEAST_KEPT and 2 * wider.shape[1] < times_s.size:
                unwanted.append(term)
                basis = wider

        steps, basis = [0], _extended(basis, wanted[:, np.newaxis])
        for distance, sign in product(range(1, size + 2 * _NEAREST_TONES), (-1, 1)):
            hz = frequency_hz + sign * distance / window_s
            if len(steps) < size and 1 <= hz * window_s <= rate_hz * window_s / 2 - 1:
                wave = _wave(times_s, hz)
                if _kept(basis, wave) >= _LEAST_KEPT / 2:
                    steps.append(sign * distance)
                    basis = _extended(basis, wave[:, np.newaxis])
        return cls(frequency_hz, window_s, rate_hz, tuple(unwanted), tuple(steps))

    def filters(self, rate_hz: float) -> ComplexArray:
        """Return weights by sample and step. The first column gives the peak and cosine phase.

        The columns are orthogonal and of one length, so white noise is alike in all of them.
        """
        times_s = window_times(self.window_s, rate_hz)
        fading = min(2 * _TAPER_CYCLES / (self.frequency_hz * self.window_s), _MOST_TAPERED)
        roots = np.sqrt(tukey(times_s.size + 2, fading * self.tapered))[1:-1, np.newaxis]
        waves = roots * _wave(times_s, self.frequency_hz + np.array(self.steps) / self.window_s)
        others = np.hstack([roots * _columns(times_s, self.unwanted), waves[:, :1].conj()])
        columns, triangle = np.linalg.qr(_without(_span(others), waves))
        columns *= roots * np.sign(np.diag(triangle))
        return np.asarray(columns.conj() * 2 / (abs(triangle[0, 0]) * np.sqrt(times_s.size)))

    def gains(self, offsets_hz: FloatArray) -> ComplexArray:
        """Return, by offset and step, the coefficients of a unit cosine so far off."""
        times_s, filters = window_times(self.window_s, self.rate_hz), self.filters(self.rate_hz)
        parts = np.array_split(offsets_hz, offsets_hz.size // 256 + 1)
        waves = (_wave(times_s, self.frequency_hz + part).T for part in parts)
        return np.vstack([wave @ filters * np.sqrt(times_s.size) / 2 for wave in waves])

    def cleaned(self, samples: FloatArray, rate_hz: float) -> FloatArray:
        """Return windows, with time on the last axis, less what is unwanted."""
        columns = _columns(window_times(self.window_s, rate_hz), self.unwanted)
        basis = _span(np.hstack([columns.real, columns.imag])).real
        return np.asarray(samples - samples @ basis @ basis.T)


def window_times(window_s: float, rate_hz: float) -> FloatArray:
    """Return the times of a window's samples. Rounding down keeps windows from sharing one."""
    return np.arange(int(window_s * rate_hz + 1e-6)) / rate_hz


def _by_urgency(tones_hz: Sequence[float], rate_hz: float) -> list[_Term]:
    lines = [n * hz for n in range(2, _MAINS_HARMONICS + 1) for hz in MAINS_HZ]
    terms = [(0, 1), *product([*MAINS_HZ, *tones_hz], [0]), (0, 2), *product(lines, [0])]
    terms += product([*MAINS_HZ, *lines], [1, 2])
    return [(hz, degree) for hz, degree in terms if hz < rate_hz / 2]


def _wave(times_s: FloatArray, hz: FloatArray | float) -> ComplexArray:
    return np.asarray(np.exp(2j * np.pi * np.multiply.outer(times_s, hz)) / np.sqrt(times_s.size))


def _columns(times_s: FloatArray, terms: Sequence[_Term]) -> ComplexArray:
    frequencies_hz, degrees = np.transpose(terms)
    across = np.linspace(-1, 1, times_s.size)[:, np.newaxis]
    waves = _wave(times_s, frequencies_hz) * eval_legendre(degrees.astype(int), across)
    return np.hstack([waves, waves.conj()])


def _span(columns: ComplexArray | FloatArray) -> ComplexArray:
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, values > 1e-8])


def _without(basis: ComplexArray, columns: ComplexArray) -> ComplexArray:
    return np.asarray(columns - basis @ (columns.conj().T @ basis).conj().T)


def _extended(basis: ComplexArray, columns: ComplexArray) -> ComplexArray:
    return np.hstack([basis, _span(_without(basis, _without(basis, columns)))])


def _kept(basis: ComplexArray, wave: ComplexArray) -> float:
    return float(1 - np.linalg.norm(wave.conj() @ basis) ** 2)
