"""The default detector of a steady-state response, which needs no simulated critical values.

The channels are whitened with the noise at the nearest frequencies. The statistic is then Roy's
largest root: the greatest share of its power that any spatial filter has in the tested bins,
rather than in the noise bins. Its distribution does not depend on the correlation between the
channels. Up to three hypotheses share the significance level, by Šidák's rule:

- one phase throughout, as for a phase-locked response;
- a phase for each trial or, in a single stretch, a frequency that a clock's error has moved;
- a phase for each segment of a few seconds.

Each hypothesis is tested twice, and the two tests share its level: with any spatial filter, and
with the one filter that `spatial_prior` makes likeliest. With one component, there is one test.

The constants were tuned on resting EEG, as ``docs/detection.md`` describes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Final

import numpy as np
from scipy.special import betaincc, betaln, roots_legendre, xlog1py, xlogy

from bci_attention.arrays import ComplexArray, FloatArray, IntArray
from bci_attention.detection.coherence import power
from bci_attention.detection.measurement import Measurement
from bci_attention.detection.neighbours import SegmentSpectra, normalise_noise
from bci_attention.eeg.electrodes import is_scalp, unit_vectors
from bci_attention.eeg.windows import MAINS_HZ

_LOCKED_SHARE: Final = 0.7
"""The phase-locked hypothesis' share of the significance level. The others divide the rest."""
_SEGMENT_S: Final = 4
"""How long a response whose phase wanders is taken to keep it."""

_CLOCK_ERRORS: Final = (1e-4, 3e-3)
"""The share by which a response may lie off its stated frequency: usually, and at worst."""
_SEARCHED_BINS: Final = 4
"""Whole-record bins searched on either side, unless the usual clock error reaches further.

A larger value would turn up common faint interference. The worst clock error, a nearby line or the
window's length can narrow the search to fewer.
"""
_TESTS_PER_HALF_BIN: Final = 0.9
"""Tests half a bin apart are correlated, so each counts as this much of an independent one."""

_NOISE_BINS_PER_CHANNEL: Final = 6
_NOISE_BINS_PER_SEGMENT: Final = 3
_LOCAL_NOISE_BINS: Final = 100
"""A test asks for the most noise bins of these three, the last limited by the number of windows."""

ALPHA_BAND_HZ: Final = (7.5, 12.5)
"""Where the alpha rhythm's peak can pass for a response."""
_ALPHA_EXCESS_PER_HZ: Final = 0.35
"""The share by which alpha's power may exceed that of the noise bins, for each hertz to them."""
_BACKGROUND_EXCESS: Final = 0.05
"""The share by which any background may exceed the noise bins, in a test of several segments.

Over hundreds of segments, less than this would be significant. A test of one segment allows none.
"""
_BROADBAND_EXCESS: Final = 0.5
"""The same, against noise bins that are whole hertz away."""

_FRONTOCENTRAL: Final = np.array([0, np.sin(0.4), np.cos(0.4)])
"""The direction, between Fz and Cz, in which an ASSR is largest: right, forward and up."""
_EAR_PROJECTION: Final = -0.25
"""How far along that direction an ear or mastoid lies, on a head of unit radius."""
_PRIOR_VARIANCE: Final = 0.03
"""The variance of a common offset, and of smooth departures from the expected topography."""
_PRIOR_LENGTH_SCALE: Final = 1.2
"""The width of those departures, in head radii."""
_PRIOR_INDEPENDENT_SHARE: Final = 0.01
"""The variance of each channel's own departure, as a share of `_PRIOR_VARIANCE`."""

_QUADRATURE_NODES: Final = 160
_QUADRATURE_SIGMAS: Final = 30
"""The largest root's tail is integrated over this many standard deviations."""


@dataclass(frozen=True, eq=False)
class DefaultResult:
    """The p-value of all the hypotheses together, and the one that best supports a response.

    Attributes
    ----------
    p_value : float
    statistic : float
        The largest root: the share of the best spatial filter's power in the tested bins.
    segments : ndarray, shape (n_windows,)
        The segment of each window, within which the phase was taken to hold.
    offset_hz : float
        How far from the stated frequency the response was strongest, if the off-frequency
        hypothesis won. Otherwise it is 0.
    """

    p_value: float
    statistic: float
    segments: IntArray
    offset_hz: float = 0.0


def find_response(measurement: Measurement) -> DefaultResult:
    """Test for a response that is phase-locked, slightly off its frequency, or of varying phase.

    Parameters
    ----------
    measurement : Measurement
        It must have at least one window and one channel.
    """
    measurement = normalise_noise(measurement)
    _, trials = np.unique(measurement.trials, return_inverse=True)
    if trials[-1] > 0:
        unlocked = [_test_segments(measurement, trials)]
    else:
        unlocked = _test_off_frequency(measurement)
    segments = _short_segments(measurement, trials)
    if segments[-1] > trials[-1]:
        unlocked.append(_test_segments(measurement, segments))
    locked = _test_segments(measurement, np.zeros_like(trials))
    shares = [_LOCKED_SHARE, *((1 - _LOCKED_SHARE) / len(unlocked) for _ in unlocked)]
    return _most_significant([locked, *unlocked], shares)


def line_p_value(measurement: Measurement) -> float:
    """Test for any spectral line: a response, or interference that wanders by half a hertz."""
    each_window = np.arange(len(measurement.values))
    broadband = _test_segments(normalise_noise(measurement), each_window, _BROADBAND_EXCESS)
    return _most_significant([find_response(measurement), broadband]).p_value


def _test_segments(
    measurement: Measurement, segments: IntArray, background_excess: float = _BACKGROUND_EXCESS
) -> DefaultResult:
    """Test for one topography, with a phase and an amplitude of its own in each segment."""
    n_windows, _, n_channels = measurement.values.shape
    n_noise_bins = max(
        _NOISE_BINS_PER_CHANNEL * n_channels,
        _NOISE_BINS_PER_SEGMENT * segments[-1],
        min(n_windows - 1, _LOCAL_NOISE_BINS),
    )
    spectra = SegmentSpectra.from_measurement(measurement, segments, n_noise_bins).without_lines()
    excess = _alpha_excess(measurement, spectra)
    if segments[-1] > 0:
        excess += background_excess
    results = []
    for filters in _spatial_filters(measurement, spectra):
        whitened = spectra.tested @ filters
        root = float(np.linalg.eigvalsh(whitened.conj().T @ whitened).max(initial=0))
        p_value = _p_value(root, filters.shape[1], spectra, excess)
        results.append(DefaultResult(p_value, root, segments))
    return _most_significant(results)


def _test_off_frequency(measurement: Measurement) -> list[DefaultResult]:
    """Test every half bin within the clock's error. There is no result if none lies within it."""
    fit, span_s = measurement.fit, measurement.span_s
    usual_hz, worst_hz = (error * fit.frequency_hz for error in _CLOCK_ERRORS)
    max_offset_hz = min(
        max(usual_hz, _SEARCHED_BINS / span_s),
        worst_hz,
        _nearest_line_hz(measurement, *MAINS_HZ) / 2,
        0.3 / fit.window_s,
    )
    half_bins = np.arange(round(2 * max_offset_hz * span_s)) + 1
    offsets_hz = np.outer(half_bins, [-1, 1]).ravel() / span_s / 2
    if not offsets_hz.size:
        return []

    n_windows, _, n_channels = measurement.values.shape
    segments = np.zeros(n_windows, dtype=int)
    n_noise_bins = max(_NOISE_BINS_PER_CHANNEL * n_channels, n_windows - 1)
    spectra = SegmentSpectra.from_measurement(measurement, segments, n_noise_bins)
    excess = _alpha_excess(measurement, spectra)
    coefficients = measurement.spectrum(offsets_hz).T
    results = []
    for filters in _spatial_filters(measurement, spectra):
        roots = n_windows * power(coefficients @ filters).sum(axis=1)
        root, offset_hz = min(float(roots.max()), 1), float(offsets_hz[roots.argmax()])
        p_value = _p_value(root, filters.shape[1], spectra, excess)
        p_value = _sidak(p_value, _TESTS_PER_HALF_BIN * roots.size)
        results.append(DefaultResult(p_value, root, segments, offset_hz))
    return [_most_significant(results)]


def _short_segments(measurement: Measurement, trials: IntArray) -> IntArray:
    """Cut each trial into segments of a few seconds, but long enough to tell the tones apart."""
    window_s = measurement.fit.window_s
    segment_s = max(_SEGMENT_S, 2 / _nearest_line_hz(measurement), window_s)
    n_windows = np.bincount(trials)
    n_segments = np.maximum(np.round(n_windows * window_s / segment_s), 1).astype(int)
    first_windows = np.cumsum(n_windows) - n_windows
    first_segments = np.cumsum(n_segments) - n_segments
    in_trial = np.arange(trials.size) - first_windows[trials]
    return np.asarray(first_segments[trials] + in_trial * n_segments[trials] // n_windows[trials])


def _nearest_line_hz(measurement: Measurement, *other_lines_hz: float) -> float:
    """Return the distance to the nearest of the other tones and lines, or infinity."""
    lines_hz = np.array([*measurement.other_tones_hz, *other_lines_hz], dtype=float)
    return float(np.abs(lines_hz - measurement.fit.frequency_hz).min(initial=np.inf))


def _spatial_filters(measurement: Measurement, spectra: SegmentSpectra) -> list[ComplexArray]:
    """Return the sets of filters to test, each of shape (n_channels, n_components).

    They are all the whitened components, and the likeliest alone, which no others then dilute.
    """
    whitener = spectra.whitener()
    if whitener.shape[1] < 2:
        return [whitener]
    directions, _, _ = np.linalg.svd(whitener.conj().T @ spatial_prior(measurement.channels))
    return [whitener, whitener @ directions[:, :1]]


@lru_cache(maxsize=16)
def spatial_prior(channels: tuple[str, ...]) -> FloatArray:
    """Return the prior over an ASSR's topography, which the default sequential test uses too.

    The likeliest topography is a deep source's, which peaks between Fz and Cz against the ears.
    Next come other references and smooth departures from it, and last anything else. Channels
    with no known position are expected to be alike.

    Parameters
    ----------
    channels : tuple of str
        Electrodes, bipolar derivations such as ``Fz-Cz``, or other names.

    Returns
    -------
    ndarray, shape (n_channels, n_channels)
        The lower Cholesky factor of the prior covariance. It is cached, and read-only.
    """
    pairs = [name.split("-") if is_scalp(name) else [name] for name in channels]
    electrodes = sorted({electrode for pair in pairs for electrode in pair})
    on_scalp = np.array([is_scalp(name) for name in electrodes])
    positions = np.zeros((len(electrodes), 3))
    if on_scalp.any():
        positions[on_scalp] = unit_vectors([name for name in electrodes if is_scalp(name)])
    expected = positions @ _FRONTOCENTRAL - _EAR_PROJECTION
    distances = np.linalg.norm(positions[:, np.newaxis] - positions, axis=-1)
    smooth = np.exp(-0.5 * (distances / _PRIOR_LENGTH_SCALE) ** 2)
    covariance = np.outer(expected, expected) + _PRIOR_VARIANCE * (1 + smooth)

    montage = np.zeros((len(channels), len(electrodes)))
    for weights, pair in zip(montage, pairs, strict=True):
        weights[[electrodes.index(electrode) for electrode in pair]] = (1, -1)[: len(pair)]
    independent = _PRIOR_VARIANCE * _PRIOR_INDEPENDENT_SHARE * np.eye(len(channels))
    factor = np.linalg.cholesky(montage @ covariance @ montage.T + independent)
    factor.flags.writeable = False
    return factor


def _most_significant(
    results: Sequence[DefaultResult], shares: Sequence[float] = ()
) -> DefaultResult:
    """Correct each result for its share of the level, by default equal, and return the best."""
    shares = shares or [1] * len(results)
    p_values = [
        _sidak(result.p_value, sum(shares) / share)
        for result, share in zip(results, shares, strict=True)
    ]
    return replace(results[int(np.argmin(p_values))], p_value=min(p_values))


def _sidak(p_value: float, n_tests: float) -> float:
    """Return the probability that any of so many independent tests gives as small a p-value."""
    return abs(float(np.expm1(n_tests * np.log1p(-p_value)))) if p_value < 1 else 1.0


def _alpha_excess(measurement: Measurement, spectra: SegmentSpectra) -> float:
    """Return the share by which the alpha rhythm may raise the tested bins' power."""
    if ALPHA_BAND_HZ[0] < measurement.fit.frequency_hz < ALPHA_BAND_HZ[1]:
        return _ALPHA_EXCESS_PER_HZ * min(spectra.noise_band_hz, 2)
    return 0.0


def _p_value(root: float, n_components: int, spectra: SegmentSpectra, excess: float) -> float:
    """Return a root's p-value, as if the tested bins' power had been divided by ``1 + excess``."""
    reduced_root = root / (root + (1 - root) * (1 + excess))
    return largest_root_p_value(reduced_root, n_components, len(spectra.tested), spectra.n_bins)


def largest_root_p_value(root: float, n_channels: int, n_tested: int, n_bins: int) -> float:
    """Return the p-value of Roy's largest root, for complex Gaussian noise.

    With one tested bin or one channel this is a Beta distribution, as for multiple MSC. Otherwise
    the roots form a Jacobi ensemble. None of them exceeds ``root`` with probability ``det(I - G)``,
    where G holds the inner products of the ensemble's orthonormal polynomials from ``root`` to 1.

    Parameters
    ----------
    root : float
        The greatest share of its power that any combination of channels has in the tested bins.
    n_channels : int
        The number of linearly independent channels.
    n_tested : int
        The number of tested bins.
    n_bins : int
        The number of tested and noise bins together. If it is too small, the p-value is 1.
    """
    n_roots = min(n_channels, n_tested)
    a, b = abs(n_channels - n_tested), n_bins - n_channels - n_tested
    if n_roots < 1 or b < 0:
        return 1.0
    root = min(root, 1.0)
    if n_roots == 1:
        return float(betaincc(a + 1, b + 1, root))
    # Noise seldom puts a root far above the upper edge of the ensemble's limiting spectrum.
    edge = np.sin(np.arcsin(np.sqrt([n_channels / n_bins, n_tested / n_bins])).sum()) ** 2
    sigma = np.sqrt(edge * (1 - edge) / n_bins) + 1 / n_bins
    width = min(max(root, edge) + _QUADRATURE_SIGMAS * sigma, 1) - root
    nodes, weights = _gauss_legendre()
    functions = _jacobi_functions(root + width * nodes, n_roots, a, b)
    eigenvalues = np.linalg.eigvalsh(functions * (width * weights) @ functions.T)
    return float(-np.expm1(np.log1p(-np.clip(eigenvalues, 0, 1 - 1e-16)).sum()))


@cache
def _gauss_legendre() -> tuple[FloatArray, FloatArray]:
    """Return the nodes and weights of a quadrature from 0 to 1."""
    nodes, weights = roots_legendre(_QUADRATURE_NODES)
    return (nodes + 1) / 2, weights / 2


def _jacobi_functions(x: FloatArray, count: int, a: int, b: int) -> FloatArray:
    """Return the polynomials orthonormal under ``x^a (1 - x)^b``, times that weight's square root.

    They have shape (count, x.size), and come from the three-term recurrence. SciPy's own overflow
    at the exponents, in the thousands, that a long record brings.
    """
    n, total = np.arange(1.0, count), a + b
    sums = 2 * n + total
    diagonal = 0.5 + (a - b) / 2 * np.r_[1 / (total + 2), total / (sums * (sums + 2))]
    off_diagonal = np.r_[0, np.sqrt(n * (n + a) * (n + b) * (n + total) / (sums**2 - 1)) / sums]
    log_weight = xlogy(a, x) + xlog1py(b, -x) - betaln(a + 1, b + 1)
    functions = [np.zeros_like(x), np.exp(log_weight / 2)]
    for k in range(count - 1):
        scaled = (x - diagonal[k]) * functions[-1] - off_diagonal[k] * functions[-2]
        functions.append(scaled / off_diagonal[k + 1])
    return np.array(functions[1:])
