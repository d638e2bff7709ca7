"""Cutting an event into windows, and each window's Fourier coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import minimum_filter1d

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray
from bci_attention.eeg.recording import Event, Recording

MAINS_HZ: Final = (50, 60)
_SLACK: Final = 0.05
"""The share of a window that an event may fall short by, as typed durations are rounded."""


@dataclass(frozen=True, eq=False)
class Windows:
    """Consecutive windows of one event."""

    samples_uv: FloatArray
    """By window, channel and time, less drift and mains."""
    coefficients: ComplexArray
    """By frequency, channel and window: peak microvolts, and cosine phase at the event's onset."""
    broken: BoolArray
    """For each window, whether it has samples that are lost, marked bad or not numbers."""
    starts_s: FloatArray
    """Each window's first sample, from the event's onset."""


def count_windows(duration_s: float, window_s: float) -> int:
    """Return how many windows a stretch holds."""
    return int(duration_s / window_s + _SLACK)


def cut_windows(
    recording: Recording,
    event: Event,
    rows: Sequence[int],
    window_s: float,
    frequencies_hz: Sequence[float],
) -> Windows:
    """Fit a sine and a cosine at each exact frequency to every window of an event.

    No sample outside the event is read, so the result is the same live as offline.
    """
    length = round(window_s * event.rate_hz)
    numbers = np.arange(count_windows(event.duration_s, window_s))
    starts = np.floor(event.sample + numbers * window_s * event.rate_hz).astype(int)

    samples = np.zeros((numbers.size, len(rows), length))
    broken = np.ones(numbers.size, dtype=bool)
    bad = [other for other in recording.events if other.is_bad]
    for number, start in enumerate(starts):
        first = start - recording.first_sample
        piece = recording.samples_uv[list(rows), max(first, 0) : max(first + length, 0)]
        marked = any(start < mark.end_sample and mark.sample < start + length for mark in bad)
        if piece.shape[1] == length and not marked and np.isfinite(piece).all():
            # Without its offset a flat channel is exactly zero, not coherent rounding error.
            samples[number] = piece.astype(float) - piece[:, :1]
            broken[number] = False

    times_s = np.arange(length) / event.rate_hz
    nuisance = _nuisance(times_s, frequencies_hz, event.rate_hz, window_s)
    weights = samples @ np.linalg.pinv(np.vstack([_waves(times_s, frequencies_hz), nuisance]))
    count = len(frequencies_hz)
    cosine, sine, unwanted = np.split(weights, [count, 2 * count], axis=-1)
    since_onset_s = (starts - event.sample) / event.rate_hz
    to_onset = np.exp(-2j * np.pi * np.outer(frequencies_hz, since_onset_s))
    coefficients = (cosine - 1j * sine).T * to_onset[:, np.newaxis]
    return Windows(samples - unwanted @ nuisance, coefficients, broken, since_onset_s)


def _waves(times_s: FloatArray, frequencies_hz: Sequence[float]) -> FloatArray:
    radians = 2 * np.pi * np.outer(frequencies_hz, times_s)
    return np.vstack([np.cos(radians), np.sin(radians)])


def _nuisance(
    times_s: FloatArray, frequencies_hz: Sequence[float], rate_hz: float, window_s: float
) -> FloatArray:
    """Return drift and mains, which would leak into every window alike and look coherent."""
    mains_hz = [
        line
        for line in MAINS_HZ
        if line < rate_hz / 2 and all(abs(line - hz) * window_s >= 1 for hz in frequencies_hz)
    ]
    return np.vstack([np.ones_like(times_s), times_s - times_s.mean(), _waves(times_s, mains_hz)])


BACKGROUND_S: Final = 20
LOST: Final = "samples lost or marked bad"
_LIMIT_SIGMAS: Final = 3
_SHARE_IN_A_ROW: Final = 0.05
_SHARE_IN_ALL: Final = 0.10


@dataclass(frozen=True)
class Rejection:
    """Why a window, counted from 0, was left out, and on which channels."""

    window: int
    reason: str
    channels: tuple[str, ...] = ()


def background_sigma(calibration: Windows, window_s: float) -> FloatArray:
    """Return each channel's standard deviation over the quietest 20 s of the calibration.

    Each channel has an equal say in which stretch is quietest. A stretch in which a channel
    went flat is a fault, not quiet.
    """
    variances = calibration.samples_uv[~calibration.broken].var(axis=-1)
    alive = variances.any(axis=0)
    whole = variances[variances[:, alive].all(axis=1)]
    if not whole.size:
        return np.full(variances.shape[1], np.inf)
    span = min(round(BACKGROUND_S / window_s), len(whole))
    stretches = sliding_window_view(whole, span, axis=0).mean(axis=-1)
    loudness = np.log(stretches[:, alive]).sum(axis=1)
    return np.asarray(np.sqrt(stretches[loudness.argmin()]))


def find_artefacts(
    windows: Windows, sigma_uv: FloatArray, channels: Sequence[str]
) -> list[Rejection]:
    """Return the windows to leave out. A fault on any channel rejects a window for all."""
    length = windows.samples_uv.shape[-1]
    beyond = np.abs(windows.samples_uv) > _LIMIT_SIGMAS * sigma_uv[:, np.newaxis]
    too_long = int(_SHARE_IN_A_ROW * length) + 1
    faults = {
        "over 10% of samples beyond 3 sigma": beyond.sum(axis=-1) > _SHARE_IN_ALL * length,
        "over 5% of samples in a row beyond 3 sigma": minimum_filter1d(
            beyond, too_long, mode="constant"
        ).any(axis=-1),
        "flat signal": ~windows.samples_uv.any(axis=-1) & (sigma_uv > 0),
    }
    rejections = []
    for window, broken in enumerate(windows.broken):
        if broken:
            rejections.append(Rejection(window, LOST))
        elif reason := next((name for name, hit in faults.items() if hit[window].any()), None):
            rows = np.flatnonzero(faults[reason][window])
            rejections.append(Rejection(window, reason, tuple(channels[row] for row in rows)))
    return rejections


_RIDGE: Final = 2e-3
_FLOOR_UV2: Final = 1e-12


def regularised(covariances: FloatArray) -> FloatArray:
    """Raise the eigenvalues that a reference, a bridge or a dead electrode leaves at zero.

    The floor follows the median eigenvalue, which one wild electrode cannot move.
    """
    values, vectors = np.linalg.eigh(covariances)
    usual = np.median(values, axis=-1, keepdims=True)
    floor = np.maximum(_RIDGE * usual, 1e-9 * values[..., -1:] + _FLOOR_UV2)
    return np.asarray(vectors * np.maximum(values, floor)[..., np.newaxis, :] @ vectors.mT)
