"""Least-squares filters that measure one frequency, and its neighbours, in a window of EEG.

A window seldom holds a whole number of cycles, so a plain Fourier transform would leak. Instead a
sine and a cosine are fitted at the frequency, together with nuisance terms that are then thrown
away: drift, mains and the other stimulus frequencies. The fit is linear, so it is computed once,
as a set of filters, and applied to every window by a matrix product.

The neighbours are the *window bins*: frequencies a whole number of cycles per window from the
tested one. They measure the noise.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Final, Self

import numpy as np
from scipy.special import eval_legendre

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.eeg.windows import MAINS_HZ

_TAPER_OVERLAP: Final = 0.06
"""The share of a tapered window's length over which it fades into the next."""
_NULLED_BINS: Final = 10
"""The tested frequency's filter has a null at each window bin out to this many on either side."""
_MAX_NULL_CORRELATION: Final = 0.1
"""A bin is nulled only if it correlates less than this with the filter, so as to cost little."""
_MAINS_HARMONICS: Final = 3
"""Mains is fitted up to this multiple of its frequency."""
_MAX_OTHER_TONES: Final = 8
"""Only this many of the other stimulus frequencies, the nearest, are fitted."""
_MIN_RESIDUAL_POWER: Final = 0.7
"""The share of the tested sinusoid's power that must be left once the nuisance terms are fitted.

A neighbouring bin needs half as much.
"""

_Term = tuple[float, int]
"""A frequency in Hz, and the degree of the Legendre polynomial that its amplitude follows."""


@dataclass(frozen=True)
class WindowFit:
    """The model that is fitted to each window. Make one with `WindowFit.plan`.

    Attributes
    ----------
    frequency_hz : float
        The tested frequency.
    window_s : float
        The time from the start of one window to the start of the next.
    rate_hz : float
        The sampling rate for which the terms were chosen.
    nuisance_terms : tuple of (float, int)
        Drift, mains and the other tones. The amplitude of mains may change within a window, as it
        is never at exactly 50 or 60 Hz.
    bin_offsets : tuple of int
        How many cycles per window each bin lies from the frequency. The first is 0, the frequency
        itself, and the rest follow nearest first.
    tapered : bool
        Whether each window fades into the next, which keeps far stronger frequencies out.
    """

    frequency_hz: float
    window_s: float
    rate_hz: float
    nuisance_terms: tuple[_Term, ...]
    bin_offsets: tuple[int, ...]
    tapered: bool = False

    @classmethod
    def plan(
        cls,
        frequency_hz: float,
        window_s: float,
        rate_hz: float,
        tones_hz: Iterable[float],
        max_bins: int,
    ) -> Self:
        """Choose the nuisance terms and the bins that a window can tell from the frequency.

        Parameters
        ----------
        frequency_hz, window_s, rate_hz : float
            As the attributes.
        tones_hz : iterable of float
            Every frequency at which there may be a response. The tested one may be among them.
        max_bins : int
            The most bins to measure, counting the frequency itself.
        """
        times_s = window_times(window_s, rate_hz)
        tested = _sinusoids(times_s, frequency_hz)
        other_tones_hz = sorted(
            set(tones_hz) - {frequency_hz}, key=lambda hz: abs(hz - frequency_hz)
        )

        terms = [(0.0, 0)]
        basis = _orthonormal_basis(_design_matrix(times_s, terms))
        basis = _extend_basis(basis, tested.conj()[:, np.newaxis])
        for term in _terms_by_priority(other_tones_hz[:_MAX_OTHER_TONES], rate_hz):
            wider = _extend_basis(basis, _design_matrix(times_s, [term]))
            distinct = _residual_power(wider, tested) >= _MIN_RESIDUAL_POWER
            if distinct and 2 * wider.shape[1] < times_s.size:
                terms.append(term)
                basis = wider

        bin_offsets = [0]
        basis = _extend_basis(basis, tested[:, np.newaxis])
        for distance, sign in product(range(1, max_bins + 2 * _MAX_OTHER_TONES), (-1, 1)):
            hz = frequency_hz + sign * distance / window_s
            if len(bin_offsets) < max_bins and 1 <= hz * window_s <= rate_hz * window_s / 2 - 1:
                neighbour = _sinusoids(times_s, hz)
                if _residual_power(basis, neighbour) >= _MIN_RESIDUAL_POWER / 2:
                    bin_offsets.append(sign * distance)
                    basis = _extend_basis(basis, neighbour[:, np.newaxis])
        return cls(frequency_hz, window_s, rate_hz, tuple(terms), tuple(bin_offsets))

    @property
    def length_s(self) -> float:
        """The length of EEG that each window reads, with any overlap."""
        return self.window_s * (1 + _TAPER_OVERLAP) if self.tapered else self.window_s

    def filters(self, rate_hz: float) -> ComplexArray:
        """Return the filters that give each bin's coefficient from a window's samples.

        Parameters
        ----------
        rate_hz : float
            The window's own sampling rate, which may differ a little from trial to trial.

        Returns
        -------
        ndarray, shape (n_times, n_bins)
            The first column gives the tested frequency's peak amplitude and cosine phase. The
            columns have equal norms and are nearly orthogonal, so noise is alike in all of them.
        """
        if rate_hz == self.rate_hz:
            return self._filters_at_planned_rate
        return self._design_filters(rate_hz)

    @cached_property
    def _filters_at_planned_rate(self) -> ComplexArray:
        return self._design_filters(self.rate_hz)

    def _design_filters(self, rate_hz: float) -> ComplexArray:
        times_s = window_times(self.length_s, rate_hz)
        from_edge_s = np.minimum(times_s, self.length_s - times_s)[:, np.newaxis]
        ramp = np.minimum(from_edge_s / (_TAPER_OVERLAP * self.window_s), 1) if self.tapered else 1
        # Weighted least squares: both the model and the samples get the taper's square root.
        root_taper = np.sin(np.pi / 2 * ramp)

        def sinusoids_at(bin_offsets: Iterable[int]) -> ComplexArray:
            offsets_hz = np.array(list(bin_offsets)) / self.window_s
            return np.asarray(root_taper * _sinusoids(times_s, self.frequency_hz + offsets_hz))

        tested = sinusoids_at([0])
        design = root_taper * _design_matrix(times_s, self.nuisance_terms)
        nuisance = _orthonormal_basis(np.hstack([design, tested.conj()]))
        columns, triangle = np.linalg.qr(_project_out(nuisance, sinusoids_at(self.bin_offsets)))
        columns *= np.sign(np.diag(triangle))

        # A line a whole number of cycles away would leak into every window with the same phase.
        lines = sinusoids_at(range(-_NULLED_BINS, _NULLED_BINS + 1))
        lines = _project_out(nuisance, np.hstack([lines, lines.conj()]))
        overlaps = np.abs(columns[:, 0].conj() @ lines)
        nulled = overlaps < _MAX_NULL_CORRELATION * np.linalg.norm(lines, axis=0) ** 2
        first = _project_out(_orthonormal_basis(lines[:, nulled]), columns[:, :1])
        columns[:, :1] = first / np.linalg.norm(first)

        gain = abs(np.vdot(columns[:, 0], tested)) * np.sqrt(times_s.size) / 2
        return np.asarray((root_taper * columns).conj() / gain)

    def frequency_response(self, offsets_hz: FloatArray) -> ComplexArray:
        """Return what each filter gives for a cosine of unit amplitude near the frequency.

        Parameters
        ----------
        offsets_hz : ndarray, shape (n_offsets,)
            The cosines' distances from the tested frequency.

        Returns
        -------
        ndarray, shape (n_offsets, n_bins)
        """
        times_s, filters = window_times(self.length_s, self.rate_hz), self.filters(self.rate_hz)
        responses = []
        for chunk_hz in np.array_split(offsets_hz, offsets_hz.size // 256 + 1):
            sinusoids = _sinusoids(times_s, self.frequency_hz + chunk_hz).T
            responses.append(sinusoids @ filters * np.sqrt(times_s.size) / 2)
        return np.vstack(responses)

    def remove_nuisance(self, samples: FloatArray, rate_hz: float) -> FloatArray:
        """Return windows of shape (..., n_times) with the nuisance terms regressed out."""
        design = _design_matrix(np.arange(samples.shape[-1]) / rate_hz, self.nuisance_terms)
        basis = _orthonormal_basis(np.hstack([design.real, design.imag])).real
        return np.asarray(samples - samples @ basis @ basis.T)


def filling_window_s(duration_s: float, about_s: float) -> float:
    """Return the window length near ``about_s`` at which tapered windows exactly fill a stretch."""
    return duration_s / (max(round(duration_s / about_s), 1) + _TAPER_OVERLAP)


def window_times(window_s: float, rate_hz: float) -> FloatArray:
    """Return the times of a window's samples, in seconds. Rounding down keeps them within it."""
    return np.arange(int(window_s * rate_hz + 1e-6)) / rate_hz


def _terms_by_priority(tones_hz: Sequence[float], rate_hz: float) -> list[_Term]:
    """List the nuisance terms, most important first, as a short window has room for only some."""
    harmonics_hz = [n * hz for n in range(2, _MAINS_HARMONICS + 1) for hz in MAINS_HZ]
    terms = [
        (0, 1),  # Linear drift.
        *product([*MAINS_HZ, *tones_hz], [0]),
        (0, 2),  # Quadratic drift.
        *product(harmonics_hz, [0]),
        *product([*MAINS_HZ, *harmonics_hz], [1, 2]),
    ]
    return [(hz, degree) for hz, degree in terms if hz < rate_hz / 2]


def _sinusoids(times_s: FloatArray, hz: FloatArray | float) -> ComplexArray:
    """Return complex sinusoids of unit norm, of shape (n_times,) or (n_times, n_frequencies)."""
    return np.asarray(np.exp(2j * np.pi * np.multiply.outer(times_s, hz)) / np.sqrt(times_s.size))


def _design_matrix(times_s: FloatArray, terms: Sequence[_Term]) -> ComplexArray:
    """Return each term at its positive and negative frequency, of shape (n_times, 2 * n_terms)."""
    frequencies_hz, degrees = np.transpose(terms)
    positions = np.linspace(-1, 1, times_s.size)[:, np.newaxis]
    columns = _sinusoids(times_s, frequencies_hz) * eval_legendre(degrees.astype(int), positions)
    return np.hstack([columns, columns.conj()])


def _orthonormal_basis(columns: ComplexArray | FloatArray) -> ComplexArray:
    vectors, singular_values, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, singular_values > 1e-8])


def _project_out(basis: ComplexArray, columns: ComplexArray) -> ComplexArray:
    return np.asarray(columns - basis @ (columns.conj().T @ basis).conj().T)


def _extend_basis(basis: ComplexArray, columns: ComplexArray) -> ComplexArray:
    # The second projection removes the rounding error of the first.
    residual = _project_out(basis, _project_out(basis, columns))
    return np.hstack([basis, _orthonormal_basis(residual)])


def _residual_power(basis: ComplexArray, sinusoid: ComplexArray) -> float:
    """Return the share of a unit sinusoid's power that lies outside a basis."""
    return float(1 - np.linalg.norm(sinusoid.conj() @ basis) ** 2)
