"""Splitting a measurement into where a response would be, and the noise beside it."""

from dataclasses import dataclass, replace
from typing import Final, Self

import numpy as np
from scipy.stats import beta, gamma

from bci_attention.arrays import ComplexArray, FloatArray, IntArray
from bci_attention.detection.coherence import power
from bci_attention.detection.measurement import Measurement

LEAST_ROWS: Final = 24
_ROWS_A_COMPONENT: Final = 3
_REACH: Final = 0.15
"""The share of the frequency within which noise is taken to be alike."""
_LINE_P: Final = 1e-4
_FILTERED: Final = 0.6
"""A step with this share of the nearer steps' power lies beyond a filter's edge."""
_PASSES: Final = 3
_LEAST_LEAK: Final = 0.02
_LOBE_BINS: Final = 3.5
"""Nearer bins are always among the noise."""


@dataclass(frozen=True, eq=False)
class Split:
    """Rows by channel, all alike if there is only noise."""

    tested: ComplexArray
    """For each run of windows, its sum at the frequency over the root of their number."""
    noise: ComplexArray
    reach_hz: float
    """How far from the frequency the noise was taken."""
    leaks: ComplexArray
    """The most that the loudest lines nearby could have put in the tested rows."""

    @classmethod
    def of(cls, measurement: Measurement, runs: IntArray, wanted: int) -> Self:
        """Transform each run of windows, and take about so many of the nearest bins as noise.

        ``runs`` numbers each window's run, counting up from 0.
        """
        fit, values = measurement.fit, measurement.values
        sizes = np.bincount(runs)
        firsts = np.cumsum(sizes) - sizes
        spectra, distances, lengths = [], [], []
        for size in np.unique(sizes):
            members = firsts[sizes == size, np.newaxis] + np.arange(size)
            bins = np.fft.fft(values[members], axis=1, norm="ortho")
            spectra.append(bins.reshape(-1, values.shape[-1]))
            cycles = np.abs(np.add.outer(np.fft.fftfreq(size), fit.steps)).round(9)
            distances.append(np.tile(cycles.ravel(), len(members)) / fit.window_s)
            lengths.append(np.full(len(spectra[-1]), size * fit.window_s))
        rows, away_hz = np.concatenate(spectra), np.concatenate(distances)
        # A step that is all zero was found to lie beyond a filter's edge.
        noisy = (away_hz > 0) & rows.any(axis=1)
        nearest_hz = np.sort(np.append(away_hz[noisy], 0))
        least_hz, wanted_hz = nearest_hz.take([LEAST_ROWS, wanted], mode="clip")
        reach_hz = float(max(least_hz, min(wanted_hz, _REACH * fit.frequency_hz)))
        tested, noise = rows[away_hz == 0], rows[noisy & (away_hz <= reach_hz)]
        leaks = _leaks(rows, away_hz * np.concatenate(lengths), len(tested))
        return cls(tested.astype(complex), noise.astype(complex), reach_hz, leaks)

    @property
    def rows(self) -> int:
        """How many there are of both kinds."""
        return len(self.tested) + len(self.noise)

    def without_lines(self) -> Self:
        """Leave out the noise bins that hold a line, such as a response to another tone."""
        white = self.noise @ _whitener(self.noise, len(self.noise))
        count, rank = white.shape
        if not 0 < rank < count:
            return self
        plain = power(white).sum(axis=1) < beta.isf(_LINE_P, rank, count - rank)
        return replace(self, noise=self.noise[plain])

    def whitener(self) -> ComplexArray:
        """Return the mixtures of channels, largest first, that have unit power over all rows.

        The tested rows have the same say in them as any other, so a test stays exact however
        many of the mixtures it uses (Läuter's principle).
        """
        leaks = self.leaks * np.sqrt(len(self.noise) / len(self.tested))
        return _whitener(np.vstack([self.tested, self.noise, leaks]), len(self.noise))


def evened(measurement: Measurement) -> Measurement:
    """Scale loud windows down to the median, and silence the steps that a filter has cut."""
    values = measurement.values
    count, steps, channels = values.shape
    cycles = measurement.fit.frequency_hz * measurement.fit.window_s
    near = np.abs(measurement.fit.steps) <= max(cycles / 2, 1)
    weights: FloatArray = np.ones((count, 1), dtype=np.float32)
    for _ in range(_PASSES):
        rows = (values[:, near] * weights[..., np.newaxis]).reshape(-1, channels)
        whitener = _whitener(rows.astype(complex), len(rows))
        white = (values.reshape(-1, channels) @ whitener).reshape(count, steps, -1)
        powers = power(white).sum(axis=-1)
        loudness = powers[:, near].sum(axis=1, keepdims=True)
        weights = np.maximum(loudness / (np.median(loudness) + 1e-300), 1) ** -0.5

    levels = (powers * weights**2).mean(axis=0)
    draws = count * max(whitener.shape[1], 1)
    floor = min(_FILTERED, gamma.ppf(_LINE_P, draws) / draws)
    passed = np.ones(steps, dtype=bool)
    if steps > 3:
        # The lower median, so that a line among the nearest steps cannot raise it.
        passed[3:] = levels[3:] >= floor * np.quantile(levels[1:9], 0.5, method="lower")
    scales = (weights * passed).astype(np.float32)
    return replace(measurement, values=values * scales[..., np.newaxis])


def _leaks(rows: ComplexArray, bins_away: FloatArray, count: int) -> ComplexArray:
    """Return the loudest rows, once each is scaled by a run's sidelobe at its distance."""
    lobes = np.maximum(1 / (np.pi * np.maximum(bins_away, 1)), _LEAST_LEAK) * (
        bins_away > _LOBE_BINS
    )
    loudest = np.argsort(power(rows).sum(axis=1) * lobes**2)[-count:]
    return np.asarray(rows[loudest] * lobes[loudest, np.newaxis], dtype=complex)


def _whitener(rows: ComplexArray, noise_rows: int) -> ComplexArray:
    scatter = rows.conj().T @ rows
    sizes = np.sqrt(np.diag(scatter).real)
    sizes = np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(scatter / np.outer(sizes, sizes))
    kept = np.flatnonzero(values > 1e-9 * values[-1])[::-1]
    kept = kept[: max(noise_rows // _ROWS_A_COMPONENT, 1)]
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, np.newaxis])


_NOISE_ROWS: Final = 100


@dataclass(frozen=True, eq=False)
class Estimates:
    """By channel. Both sizes are peak microvolts, and the amplitude includes the noise."""

    amplitudes_uv: FloatArray
    phases_deg: FloatArray | None
    """Of a cosine at the event's onset; None if there is no one phase."""
    noises_uv: FloatArray
    """The root mean square of the amplitudes that noise alone would give."""


def estimate(
    measurement: Measurement,
    montage: FloatArray,
    runs: IntArray | None = None,
    offset_hz: float = 0.0,
) -> Estimates:
    """Average all windows in phase or, given ``runs``, each run in phase and the runs in power.

    Each row of ``montage`` mixes the measured channels into one that is reported.
    """
    count = len(measurement.values)
    runs = np.zeros(count, dtype=int) if runs is None else runs
    split = Split.of(measurement, runs, _NOISE_ROWS)
    noise = power(split.noise[:: len(split.noise) // (4 * _NOISE_ROWS) + 1] @ montage.T)
    # The median of an exponential is ln 2 of its mean, and is not moved by other tones.
    noises_uv = np.sqrt(np.median(noise, axis=0) / np.log(2) * len(split.tested) / count)
    if runs[-1]:
        scatter = (split.tested.conj().T @ split.tested).real
        powers = np.maximum(np.sum(montage @ scatter * montage, axis=1), 0)
        return Estimates(np.sqrt(powers / count), None, noises_uv)
    mean = montage @ measurement.spectrum(np.array([offset_hz]))[:, 0]
    return Estimates(np.abs(mean), np.angle(mean, deg=True), noises_uv)
