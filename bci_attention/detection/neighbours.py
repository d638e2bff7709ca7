"""The noise at the frequencies beside a tested one, and a response's amplitude against it.

The windows are grouped into *segments*, within each of which a response is taken to keep its
phase. A Fourier transform across a segment's windows gives a fine spectrum. Its bin at the tested
frequency holds any response, and the nearest other bins sample the noise. The default detector
whitens the channels with that noise, and every detector reports amplitudes beside it.
"""

from dataclasses import dataclass, replace
from typing import Final, Self

import numpy as np
from scipy.special import betainccinv, gammaincinv

from bci_attention.arrays import ComplexArray, FloatArray, IntArray
from bci_attention.detection.coherence import power
from bci_attention.detection.measurement import Measurement

_MIN_NOISE_BINS: Final = 24
"""At least this many bins are taken as noise, however far away they lie."""
_NOISE_BAND_SHARE: Final = 0.15
"""Noise is taken to be alike within this share of the frequency, on either side of it."""
_NOISE_BINS_PER_COMPONENT: Final = 3
"""Whitening keeps one spatial component for every so many bins that its covariance rests on."""
_OUTLIER_P: Final = 1e-4
"""A bin whose power is less probable than this is a spectral line, or has been filtered out."""
_STOPBAND_POWER_RATIO: Final = 0.6
"""A window bin with less than this share of the nearer bins' power lies beyond a filter's edge."""
_REWEIGHTING_PASSES: Final = 3
"""The windows' weights and the whitener depend on each other, and are estimated in turn."""
_MIN_SIDELOBE_GAIN: Final = 0.02
"""The share of its amplitude that a line is assumed to leak, however far away it lies."""
_MAIN_LOBE_BINS: Final = 3.5
"""Nearer bins need no allowance for leakage, as they are always among the noise."""
_AMPLITUDE_NOISE_BINS: Final = 100
"""The number of bins wanted for the noise level that is reported beside an amplitude."""


@dataclass(frozen=True, eq=False)
class SegmentSpectra:
    """The segments' Fourier coefficients, divided into the tested bins and the noise.

    Every row has the same distribution if there is no response. Values are in peak microvolts,
    times the square root of the number of windows in the segment.

    Attributes
    ----------
    tested : ndarray, shape (n_segments, n_channels)
        Each segment's coefficient at the tested frequency.
    noise : ndarray, shape (n_noise_bins, n_channels)
        The coefficients of the nearest other bins, from all segments.
    noise_band_hz : float
        How far from the frequency the noise was taken.
    leakage : ndarray, shape (n_segments, n_channels)
        The most that the strongest nearby lines could have put into the tested bins.
    """

    tested: ComplexArray
    noise: ComplexArray
    noise_band_hz: float
    leakage: ComplexArray

    @classmethod
    def from_measurement(
        cls, measurement: Measurement, segments: IntArray, n_noise_bins: int
    ) -> Self:
        """Transform each segment, and take the nearest bins as noise.

        Parameters
        ----------
        measurement : Measurement
        segments : ndarray, shape (n_windows,)
            The segment of each window, counting up from 0.
        n_noise_bins : int
            About how many noise bins are wanted. There are fewer if they would lie too far away.
        """
        fit, values = measurement.fit, measurement.values
        sizes = np.bincount(segments)
        firsts = np.cumsum(sizes) - sizes
        spectra, distances_hz, durations_s = [], [], []
        # Segments of equal length are transformed together.
        for size in np.unique(sizes):
            members = firsts[sizes == size, np.newaxis] + np.arange(size)
            transformed = np.fft.fft(values[members], axis=1, norm="ortho")
            spectra.append(transformed.reshape(-1, values.shape[-1]))
            cycles = np.abs(np.add.outer(np.fft.fftfreq(size), fit.bin_offsets)).round(9)
            distances_hz.append(np.tile(cycles.ravel(), len(members)) / fit.window_s)
            durations_s.append(np.full(len(spectra[-1]), size * fit.window_s))
        bins, distance_hz = np.concatenate(spectra), np.concatenate(distances_hz)

        # A bin that is all zero was found by `normalise_noise` to lie beyond a filter's edge.
        is_noise = (distance_hz > 0) & bins.any(axis=1)
        nearest_hz = np.sort(np.append(distance_hz[is_noise], 0))
        min_band_hz, wanted_band_hz = nearest_hz.take([_MIN_NOISE_BINS, n_noise_bins], mode="clip")
        band_hz = float(max(min_band_hz, min(wanted_band_hz, _NOISE_BAND_SHARE * fit.frequency_hz)))
        tested, noise = bins[distance_hz == 0], bins[is_noise & (distance_hz <= band_hz)]
        leakage = _worst_leakage(bins, distance_hz * np.concatenate(durations_s), len(tested))
        return cls(tested.astype(complex), noise.astype(complex), band_hz, leakage)

    @property
    def n_bins(self) -> int:
        """The number of tested and noise bins together."""
        return len(self.tested) + len(self.noise)

    def without_lines(self) -> Self:
        """Leave out the noise bins that hold a line, such as a response to another tone."""
        whitened = self.noise @ _whitener(self.noise, len(self.noise))
        n_bins, rank = whitened.shape
        if not 0 < rank < n_bins:
            return self
        # In noise, a bin's whitened power follows Beta(rank, n_bins - rank).
        limit = betainccinv(rank, n_bins - rank, _OUTLIER_P)
        return replace(self, noise=self.noise[power(whitened).sum(axis=1) < limit])

    def whitener(self) -> ComplexArray:
        """Return spatial filters whose outputs are uncorrelated, with unit power over all bins.

        The tested bins count in the covariance as any other does, so a test stays exact however
        many of the filters it uses (Läuter's principle).

        Returns
        -------
        ndarray, shape (n_channels, n_components)
            The largest principal component comes first.
        """
        leakage = self.leakage * np.sqrt(len(self.noise) / len(self.tested))
        return _whitener(np.vstack([self.tested, self.noise, leakage]), len(self.noise))


def _worst_leakage(bins: ComplexArray, distances_in_bins: FloatArray, count: int) -> ComplexArray:
    """Return the ``count`` strongest bins, once each is scaled by the sidelobe at its distance."""
    sidelobes = np.maximum(1 / (np.pi * np.maximum(distances_in_bins, 1)), _MIN_SIDELOBE_GAIN)
    sidelobes[distances_in_bins <= _MAIN_LOBE_BINS] = 0
    strongest = np.argsort(power(bins).sum(axis=1) * sidelobes**2)[-count:]
    return np.asarray(bins[strongest] * sidelobes[strongest, np.newaxis], dtype=complex)


def _whitener(bins: ComplexArray, n_noise_bins: int) -> ComplexArray:
    """Return PCA whitening filters for coefficients of shape (n_bins, n_channels)."""
    scatter = bins.conj().T @ bins
    norms = np.sqrt(np.diag(scatter).real)
    norms = np.where(norms > 0, norms, 1)
    eigenvalues, eigenvectors = np.linalg.eigh(scatter / np.outer(norms, norms))
    kept = np.flatnonzero(eigenvalues > 1e-9 * eigenvalues[-1])[::-1]
    kept = kept[: max(n_noise_bins // _NOISE_BINS_PER_COMPONENT, 1)]
    return np.asarray(eigenvectors[:, kept] / np.sqrt(eigenvalues[kept]) / norms[:, np.newaxis])


def normalise_noise(measurement: Measurement) -> Measurement:
    """Make the noise alike in all windows and bins, as the default detector assumes.

    Windows with more than the median power near the frequency are scaled down to it. Window bins
    that lie beyond the edge of the recording's filter would understate the noise, and are zeroed.
    """
    values, fit = measurement.values, measurement.fit
    n_windows, n_bins, n_channels = values.shape
    near = np.abs(fit.bin_offsets) <= max(fit.frequency_hz * fit.window_s / 2, 1)
    weights: FloatArray = np.ones((n_windows, 1), dtype=np.float32)
    for _ in range(_REWEIGHTING_PASSES):
        weighted = (values[:, near] * weights[..., np.newaxis]).reshape(-1, n_channels)
        whitener = _whitener(weighted.astype(complex), len(weighted))
        whitened = (values.reshape(-1, n_channels) @ whitener).reshape(n_windows, n_bins, -1)
        powers = power(whitened).sum(axis=-1)
        window_powers = powers[:, near].sum(axis=1, keepdims=True)
        weights = np.maximum(window_powers / (np.median(window_powers) + 1e-300), 1) ** -0.5

    bin_powers = (powers * weights**2).mean(axis=0)
    # A mean of few powers is often low by chance. It follows a gamma distribution.
    n_averaged = n_windows * max(whitener.shape[1], 1)
    min_ratio = min(_STOPBAND_POWER_RATIO, gammaincinv(n_averaged, _OUTLIER_P) / n_averaged)
    in_passband = np.ones(n_bins, dtype=bool)
    if n_bins > 3:
        # The lower median, so that a line among the nearest bins cannot raise it.
        near_power = np.quantile(bin_powers[1:9], 0.5, method="lower")
        in_passband[3:] = bin_powers[3:] >= min_ratio * near_power
    scales = (weights * in_passband).astype(np.float32)
    return replace(measurement, values=values * scales[..., np.newaxis])


@dataclass(frozen=True, eq=False)
class Amplitudes:
    """The size and phase of each reported channel at the frequency.

    Attributes
    ----------
    amplitudes_uv : ndarray, shape (n_reported,)
        Peak amplitude, which includes the noise.
    phases_deg : ndarray, shape (n_reported,), or None
        Cosine phase at the event's onset. None if each segment has a phase of its own.
    noises_uv : ndarray, shape (n_reported,)
        The root mean square of the amplitudes that noise alone would give.
    """

    amplitudes_uv: FloatArray
    phases_deg: FloatArray | None
    noises_uv: FloatArray


def estimate_amplitudes(
    measurement: Measurement,
    montage: FloatArray,
    segments: IntArray | None = None,
    offset_hz: float = 0.0,
) -> Amplitudes:
    """Estimate amplitude, phase and noise level, by averaging the windows.

    Parameters
    ----------
    measurement : Measurement
    montage : ndarray, shape (n_reported, n_channels)
        Each reported channel's weights on the measured ones.
    segments : ndarray, shape (n_windows,), optional
        The segment of each window. Windows are averaged coherently within a segment, and segments
        by their power. By default all windows make one segment.
    offset_hz : float
        How far from the frequency the response lies. It applies to a single segment.
    """
    n_windows = len(measurement.values)
    if segments is None:
        segments = np.zeros(n_windows, dtype=int)
    spectra = SegmentSpectra.from_measurement(measurement, segments, _AMPLITUDE_NOISE_BINS)
    stride = len(spectra.noise) // (4 * _AMPLITUDE_NOISE_BINS) + 1
    # The median of an exponential is ln 2 of its mean, and is not moved by other tones.
    noise_power = np.median(power(spectra.noise[::stride] @ montage.T), axis=0) / np.log(2)
    noises_uv = np.sqrt(noise_power * len(spectra.tested) / n_windows)
    if segments[-1] > 0:
        scatter = (spectra.tested.conj().T @ spectra.tested).real
        powers = np.maximum(np.sum(montage @ scatter * montage, axis=1), 0)
        return Amplitudes(np.sqrt(powers / n_windows), None, noises_uv)
    mean = montage @ measurement.spectrum(np.array([offset_hz]))[:, 0]
    return Amplitudes(np.abs(mean), np.angle(mean, deg=True), noises_uv)
