"""Analysis windows: their Fourier coefficients, artefact rejection and background noise.

An event is cut into consecutive windows. In each, a sine and a cosine are fitted by least squares
at the exact stimulus frequencies, so a window need not hold a whole number of cycles and any
sampling rate will do. Windows with artefacts are rejected by the rule of Souza (2018).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray
from bci_attention.eeg.recording import Event, Recording

MAINS_HZ: Final = (50, 60)
_DURATION_TOLERANCE: Final = 0.05
"""The fraction of a window that an event may fall short by, as typed durations are rounded."""

# The artefact rule (Souza 2018): how much of a window may lie how far outside the background.
_BACKGROUND_S: Final = 20
_LIMIT_SIGMAS: Final = 3
_MAX_FRACTION_IN_A_ROW: Final = 0.05
_MAX_FRACTION_IN_ALL: Final = 0.10
MISSING_SAMPLES: Final = "samples lost or marked bad"
"""The reason given for rejecting a window whose samples are not all there."""

_RELATIVE_EIGENVALUE_FLOOR: Final = 2e-3
"""The least eigenvalue of a regularised covariance, as a fraction of its median eigenvalue."""
_EIGENVALUE_FLOOR_UV2: Final = 1e-12
"""Keeps even the covariance of flat channels invertible."""


@dataclass(frozen=True, eq=False)
class Windows:
    """The consecutive windows of one event.

    Attributes
    ----------
    samples_uv : ndarray, shape (n_windows, n_channels, n_times)
        The EEG, with offset, linear drift and mains removed.
    coefficients : ndarray of complex, shape (n_frequencies, n_channels, n_windows)
        Fourier coefficients: peak microvolts, and the phase of a cosine at the event's onset.
    broken : ndarray of bool, shape (n_windows,)
        Whether a window has samples that are lost, marked bad or not finite. If so, it is zero.
    starts_s : ndarray, shape (n_windows,)
        The time of each window's first sample, from the event's onset.
    """

    samples_uv: FloatArray
    coefficients: ComplexArray
    broken: BoolArray
    starts_s: FloatArray


def count_windows(duration_s: float, window_s: float) -> int:
    """Return how many whole windows fit in a duration."""
    return int(duration_s / window_s + _DURATION_TOLERANCE)


def common_duration_s(durations_s: Sequence[float]) -> float:
    """Return the length to which some events are cut, so that they fit in one array.

    That is the shortest, unless it is an exception, such as a trial that a recording ends in. If
    three quarters are of one length, any shorter event is an exception. Otherwise one is if it is
    under half the median.
    """
    lengths_s = np.array(durations_s)
    median_s = np.median(lengths_s)
    is_usual = np.abs(lengths_s - median_s) <= _DURATION_TOLERANCE * median_s
    is_kept = is_usual if is_usual.mean() >= 0.75 else lengths_s >= median_s / 2
    return float(lengths_s[is_kept].min())


def hann_window(n_samples: int) -> FloatArray:
    """Return the symmetric Hann taper of `scipy.signal`, which is slow to import.

    `numpy.hanning` rounds differently.
    """
    if n_samples <= 1:
        return np.ones(n_samples)
    return np.asarray(0.5 + 0.5 * np.cos(np.linspace(-np.pi, np.pi, n_samples)))


def cut_windows(
    recording: Recording,
    event: Event,
    rows: Sequence[int],
    window_s: float,
    frequencies_hz: Sequence[float],
) -> Windows:
    """Cut an event into windows, and fit a sine and a cosine at each frequency to each window.

    No sample outside the event is read, so the result is the same live as offline.

    Parameters
    ----------
    recording : Recording
        EEG that covers the event. Its ``BAD`` events mark unusable samples.
    event : Event
        The stretch to cut.
    rows : sequence of int
        The indices of the channels to use.
    window_s : float
        The length of a window.
    frequencies_hz : sequence of float
        The frequencies at which to take Fourier coefficients.

    Returns
    -------
    Windows
        The cleaned samples and their coefficients.
    """
    length = round(window_s * event.rate_hz)
    numbers = np.arange(count_windows(event.duration_s, window_s))
    starts = np.floor(event.sample + numbers * window_s * event.rate_hz).astype(int)

    samples = np.zeros((numbers.size, len(rows), length))
    broken = np.ones(numbers.size, dtype=bool)
    bad = [other for other in recording.events if other.is_bad]
    for number, start in enumerate(starts):
        first = start - recording.first_sample
        window = recording.samples_uv[list(rows), max(first, 0) : max(first + length, 0)]
        marked = any(start < mark.end_sample and mark.sample < start + length for mark in bad)
        if window.shape[1] == length and not marked and np.isfinite(window).all():
            # Without its offset a flat channel is exactly zero, not coherent rounding error.
            samples[number] = window.astype(float) - window[:, :1]
            broken[number] = False

    times_s = np.arange(length) / event.rate_hz
    nuisance = _nuisance_regressors(times_s, frequencies_hz, event.rate_hz, window_s)
    regressors = np.vstack([_sinusoids(times_s, frequencies_hz), nuisance])
    weights = samples @ np.linalg.pinv(regressors)
    count = len(frequencies_hz)
    cosine, sine, nuisance_weights = np.split(weights, [count, 2 * count], axis=-1)
    since_onset_s = (starts - event.sample) / event.rate_hz
    to_onset = np.exp(-2j * np.pi * np.outer(frequencies_hz, since_onset_s))
    coefficients = (cosine - 1j * sine).T * to_onset[:, np.newaxis]
    return Windows(samples - nuisance_weights @ nuisance, coefficients, broken, since_onset_s)


def _sinusoids(times_s: FloatArray, frequencies_hz: Sequence[float]) -> FloatArray:
    radians = 2 * np.pi * np.outer(frequencies_hz, times_s)
    return np.vstack([np.cos(radians), np.sin(radians)])


def _nuisance_regressors(
    times_s: FloatArray, frequencies_hz: Sequence[float], rate_hz: float, window_s: float
) -> FloatArray:
    """Return offset, drift and mains, which would leak into all windows alike and look coherent."""
    mains_hz = [
        line
        for line in MAINS_HZ
        if line < rate_hz / 2 and all(abs(line - hz) * window_s >= 1 for hz in frequencies_hz)
    ]
    return np.vstack(
        [np.ones_like(times_s), times_s - times_s.mean(), _sinusoids(times_s, mains_hz)]
    )


@dataclass(frozen=True)
class Rejection:
    """A window that was left out of the analysis.

    Attributes
    ----------
    window : int
        Its index, from 0.
    reason : str
        The rule that it broke, in words for the user.
    channels : tuple of str
        The channels that broke the rule.
    """

    window: int
    reason: str
    channels: tuple[str, ...] = ()


def background_sigma(calibration: Windows, window_s: float) -> FloatArray:
    """Estimate each channel's standard deviation from the quietest 20 s of the calibration.

    All channels weigh the same in choosing that stretch. Windows in which a channel went flat
    are a fault, not quiet, and are left out.

    Parameters
    ----------
    calibration : Windows
        The windows of the calibration.
    window_s : float
        The length of a window.

    Returns
    -------
    ndarray, shape (n_channels,)
        In microvolts. It is infinite if no window is usable.
    """
    variances = calibration.samples_uv[~calibration.broken].var(axis=-1)
    not_flat = variances.any(axis=0)
    usable = variances[variances[:, not_flat].all(axis=1)]
    if not usable.size:
        return np.full(variances.shape[1], np.inf)
    span = min(round(_BACKGROUND_S / window_s), len(usable))
    stretches = sliding_window_view(usable, span, axis=0).mean(axis=-1)
    log_power = np.log(stretches[:, not_flat]).sum(axis=1)
    return np.asarray(np.sqrt(stretches[log_power.argmin()]))


def find_artefacts(
    windows: Windows, sigma_uv: FloatArray, channels: Sequence[str]
) -> list[Rejection]:
    """Find the windows to reject. An artefact on any channel rejects the window for all.

    Parameters
    ----------
    windows : Windows
        The windows to examine.
    sigma_uv : ndarray, shape (n_channels,)
        The standard deviation of the background, from `background_sigma`.
    channels : sequence of str
        The name of each channel.

    Returns
    -------
    list of Rejection
        One for each rejected window, with the first rule that it broke.
    """
    length = windows.samples_uv.shape[-1]
    outliers = np.abs(windows.samples_uv) > _LIMIT_SIGMAS * sigma_uv[:, np.newaxis]
    run_length = int(_MAX_FRACTION_IN_A_ROW * length) + 1
    faults = {
        "over 10% of samples beyond 3 sigma": outliers.sum(axis=-1) > _MAX_FRACTION_IN_ALL * length,
        "over 5% of samples in a row beyond 3 sigma": _has_run(outliers, run_length),
        "flat signal": ~windows.samples_uv.any(axis=-1) & (sigma_uv > 0),
    }
    rejections = []
    for window, broken in enumerate(windows.broken):
        if broken:
            rejections.append(Rejection(window, MISSING_SAMPLES))
        elif reason := next((name for name, hit in faults.items() if hit[window].any()), None):
            rows = np.flatnonzero(faults[reason][window])
            rejections.append(Rejection(window, reason, tuple(channels[row] for row in rows)))
    return rejections


def _has_run(flags: BoolArray, length: int) -> BoolArray:
    """Return whether the last axis holds ``length`` true values in a row."""
    totals = np.insert(flags, 0, False, axis=-1).cumsum(axis=-1, dtype=np.int32)
    return np.asarray((totals[..., length:] - totals[..., :-length] == length).any(axis=-1))


def regularise_covariances(covariances: FloatArray) -> FloatArray:
    """Make spatial covariances invertible by putting a floor under their eigenvalues.

    A reference, a gel bridge or a dead electrode leaves an eigenvalue at zero. The floor follows
    the median eigenvalue, which one very noisy electrode cannot move.

    Parameters
    ----------
    covariances : ndarray, shape (..., n_channels, n_channels)
        Symmetric matrices, in µV².

    Returns
    -------
    ndarray, shape (..., n_channels, n_channels)
        Positive definite matrices with the same eigenvectors.
    """
    values, vectors = np.linalg.eigh(covariances)
    median = np.median(values, axis=-1, keepdims=True)
    floor = np.maximum(
        _RELATIVE_EIGENVALUE_FLOOR * median, 1e-9 * values[..., -1:] + _EIGENVALUE_FLOOR_UV2
    )
    return np.asarray(vectors * np.maximum(values, floor)[..., np.newaxis, :] @ vectors.mT)
