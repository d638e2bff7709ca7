"""The least-squares fit of one frequency to a window, and of its neighbours beside it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Final, Self

import numpy as np
from scipy.special import eval_legendre

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.eeg.windows import MAINS_HZ

_OVERLAP: Final = 0.06
"""The share of a window over which, if tapered, it fades into the next."""
_NULLED_STEPS: Final = 10
_CHEAP: Final = 0.1
"""A wave that correlates less than this with the frequency's costs next to nothing to fit."""
_MAINS_HARMONICS: Final = 3
_NEAREST_TONES: Final = 8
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
    """Whether each window fades into the next, which keeps far louder frequencies out."""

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

    @property
    def length_s(self) -> float:
        """How much is read for each window."""
        return self.window_s * (1 + _OVERLAP * self.tapered)

    def filters(self, rate_hz: float) -> ComplexArray:
        """Return weights by sample and step. The first column gives the peak and cosine phase.

        The columns are of one length and all but orthogonal, so noise is alike in all of them.
        """
        return self._own_filters if rate_hz == self.rate_hz else self._filters(rate_hz)

    @cached_property
    def _own_filters(self) -> ComplexArray:
        return self._filters(self.rate_hz)

    def _filters(self, rate_hz: float) -> ComplexArray:
        times_s = window_times(self.length_s, rate_hz)
        inside_s = np.minimum(times_s, self.length_s - times_s)[:, np.newaxis]
        fade = np.minimum(inside_s / (_OVERLAP * self.window_s), 1) if self.tapered else 1
        roots = np.sin(np.pi / 2 * fade)

        def waves(steps: Iterable[int]) -> ComplexArray:
            steps_hz = np.array(list(steps)) / self.window_s
            return np.asarray(roots * _wave(times_s, self.frequency_hz + steps_hz))

        wanted = waves([0])
        basis = _span(np.hstack([roots * _columns(times_s, self.unwanted), wanted.conj()]))
        columns, triangle = np.linalg.qr(_without(basis, waves(self.steps)))
        columns *= np.sign(np.diag(triangle))
        # A line a whole number of cycles away would leak into every window with the same phase.
        whole = waves(range(-_NULLED_STEPS, _NULLED_STEPS + 1))
        whole = _without(basis, np.hstack([whole, whole.conj()]))
        cheap = np.abs(columns[:, 0].conj() @ whole) < _CHEAP * np.linalg.norm(whole, axis=0) ** 2
        first = _without(_span(whole[:, cheap]), columns[:, :1])
        columns[:, :1] = first / np.linalg.norm(first)
        gain = abs(np.vdot(columns[:, 0], wanted)) * np.sqrt(times_s.size) / 2
        return np.asarray((roots * columns).conj() / gain)

    def gains(self, offsets_hz: FloatArray) -> ComplexArray:
        """Return, by offset and step, the coefficients of a unit cosine so far off."""
        times_s, filters = window_times(self.length_s, self.rate_hz), self.filters(self.rate_hz)
        parts = np.array_split(offsets_hz, offsets_hz.size // 256 + 1)
        waves = (_wave(times_s, self.frequency_hz + part).T for part in parts)
        return np.vstack([wave @ filters * np.sqrt(times_s.size) / 2 for wave in waves])

    def cleaned(self, samples: FloatArray, rate_hz: float) -> FloatArray:
        """Return windows, with time on the last axis, less what is unwanted."""
        columns = _columns(np.arange(samples.shape[-1]) / rate_hz, self.unwanted)
        basis = _span(np.hstack([columns.real, columns.imag])).real
        return np.asarray(samples - samples @ basis @ basis.T)


def filling_window_s(duration_s: float, about_s: float) -> float:
    """Return the length of tapered windows that use up a stretch, and read nothing past it."""
    return duration_s / (max(round(duration_s / about_s), 1) + _OVERLAP)


def window_times(window_s: float, rate_hz: float) -> FloatArray:
    """Return the times of a window's samples. Rounding down keeps them within it."""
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
