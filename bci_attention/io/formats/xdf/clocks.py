"""Clock synchronisation for XDF: putting the streams on one clock, and markers on EEG samples.

pyxdf's own synchronisation keeps several copies of the timestamps, and goes wrong where the times
after a clock reset repeat those before it. Here the order of the file's chunks settles that.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.eeg.gaps import find_gaps

_RESET_S: Final = 1.0
"""A clock was reset if it steps back, or its offset changes, by more than this."""
_MIN_DRIFT_FIT_S: Final = 10.0
"""Clock offsets that span less time than this are taken to be constant."""
_MAX_FITTED_OFFSETS: Final = 400
"""The offsets are thinned to this many, because the fit compares every pair."""
_KNOT_SPACING_S: Final = 4.0
"""Fitting this much at a time averages out bursts, yet follows a rate that wanders."""
_TRIMMED_SHARE: Final = 0.2
"""The share of a knot's timestamps that is ignored at each extreme."""
_BLOCK_SAMPLES: Final = 1_000_000
"""Timestamps are handled in blocks, so that no copy of them all is made."""


def synchronise(stamps_s: FloatArray, offsets: FloatArray) -> list[int]:
    """Move a stream's timestamps to the recorder's clock, in place.

    Between one clock reset and the next, the offsets are fitted with a Theil-Sen line.

    Parameters
    ----------
    stamps_s : ndarray, shape (n_times,)
        The timestamps by the stream's own clock.
    offsets : ndarray, shape (n_offsets, 3)
        For each clock offset, the number of samples that precede it in the file, its time in
        seconds and its value in seconds.

    Returns
    -------
    list of int
        The first sample after each reset.
    """
    offsets = offsets[np.isfinite(offsets).all(axis=1)]
    if not len(offsets):
        return []
    offsets = _drop_outliers(offsets)
    count_steps, time_steps_s, offset_steps_s = np.diff(offsets, axis=0).T
    resets = np.flatnonzero((time_steps_s < -_RESET_S) | (np.abs(offset_steps_s) > _RESET_S)) + 1
    is_interleaved = count_steps.any()  # Otherwise the offsets were written all in one place.
    starts = [0]
    for old, new in zip(offsets[resets - 1], offsets[resets], strict=True):
        low = int(old[0]) if is_interleaved else starts[-1]
        high = int(new[0]) if is_interleaved else None
        starts.append(low + _first_after_reset(stamps_s[low:high], old[1], new[1]))
    for segment_s, segment_offsets in zip(
        np.split(stamps_s, starts[1:]), np.split(offsets, resets), strict=True
    ):
        _add_fitted_offsets(segment_s, segment_offsets)
    return [start for start in starts if 0 < start < len(stamps_s)]


def _drop_outliers(offsets: FloatArray) -> FloatArray:
    """Keep the offsets that are near one of their neighbours, or all of them if none is."""
    is_near_next = np.abs(np.diff(offsets[:, 2])) <= _RESET_S
    kept = np.r_[False, is_near_next] | np.r_[is_near_next, False]
    return offsets[kept] if kept.any() else offsets


def _first_after_reset(stamps_s: FloatArray, old_s: float, new_s: float) -> int:
    """Return the index of the new clock's first timestamp, given a time by each clock."""
    if new_s < old_s and (steps_back := np.flatnonzero(np.diff(stamps_s) < -_RESET_S)).size:
        return int(steps_back[0]) + 1
    is_new = np.abs(stamps_s - new_s) < np.abs(stamps_s - old_s)
    old_indices = np.flatnonzero(~is_new)
    return int(old_indices[-1]) + 1 if old_indices.size else 0


def _add_fitted_offsets(stamps_s: FloatArray, offsets: FloatArray) -> None:
    stride = -(-len(offsets) // _MAX_FITTED_OFFSETS)
    times_s, values_s = offsets[::stride, 1:].T
    origin_s = times_s[0]
    drift = 0.0
    if np.ptp(times_s) > _MIN_DRIFT_FIT_S:
        drift = _theil_sen_slope(times_s - origin_s, values_s)
    intercept_s = np.median(values_s - drift * (times_s - origin_s))
    for start in range(0, len(stamps_s), _BLOCK_SAMPLES):
        block_s = stamps_s[start : start + _BLOCK_SAMPLES]
        block_s += intercept_s + drift * (block_s - origin_s)


def _theil_sen_slope(x: FloatArray, y: FloatArray) -> float:
    """Return the slope of `scipy.stats.theilslopes`, which takes a second to import."""
    x_steps, y_steps = x[:, np.newaxis] - x, y[:, np.newaxis] - y
    return float(np.median(y_steps[x_steps > 0] / x_steps[x_steps > 0]))


def find_backward_jumps(stamps_s: FloatArray) -> list[int]:
    """Return the samples at which time still steps back, as no clock offset recorded the reset."""
    jumps = []
    for start in range(0, len(stamps_s), _BLOCK_SAMPLES):
        steps_s = np.diff(stamps_s[start : start + _BLOCK_SAMPLES + 1])
        jumps += (np.flatnonzero(steps_s < -_RESET_S) + start + 1).tolist()
    return jumps


def remove_backward_jumps(stamps_s: FloatArray, jumps: Sequence[int], rate_hz: float) -> None:
    """Move the timestamps after each backward jump, in place, to follow those before it."""
    for start, stop in pairwise([*jumps, len(stamps_s)]):
        stamps_s[start:stop] += stamps_s[start - 1] + 1 / rate_hz - stamps_s[start]


def place_markers(
    stamps_s: FloatArray,
    jumps: Sequence[int],
    rate_hz: float,
    times_s: FloatArray,
    written_near: IntArray,
) -> FloatArray:
    """Convert markers' times to positions among the EEG's samples.

    Parameters
    ----------
    stamps_s : ndarray, shape (n_times,)
        The EEG's synchronised timestamps.
    jumps : sequence of int
        The samples at which they step back.
    rate_hz : float
        The nominal sampling rate, for when the timestamps give none.
    times_s : ndarray, shape (n_markers,)
        The markers' synchronised times.
    written_near : ndarray of int, shape (n_markers,)
        The EEG sample that was written at about the same moment as each marker. It decides
        between segments whose times overlap.

    Returns
    -------
    ndarray, shape (n_markers,)
        Fractional sample numbers, which may lie before or after the recording.
    """
    samples, least_misfit = np.zeros(len(times_s)), np.full(len(times_s), np.inf)
    for start, stop in pairwise([0, *jumps, len(stamps_s)]):
        placed = start + _place_in_segment(stamps_s[start:stop], times_s, rate_hz)
        clipped = np.clip(placed, start or -np.inf, stop if stop < len(stamps_s) else np.inf)
        overshoot = np.abs(placed - np.clip(placed, start, stop))
        misfit = overshoot + np.abs(placed - written_near) / len(stamps_s)
        samples = np.where(misfit < least_misfit, clipped, samples)
        least_misfit = np.minimum(misfit, least_misfit)
    return samples


def _place_in_segment(stamps_s: FloatArray, times_s: FloatArray, rate_hz: float) -> FloatArray:
    """Place each time in the last gapless run that starts before it, no later than its end."""
    timing = find_gaps(None, stamps_s)
    period_s = 1 / (timing.stamps.rate_hz if timing.stamps else rate_hz)
    edges = np.unique([0, *(gap.index for gap in timing.gaps), len(stamps_s)]).tolist()
    order = np.argsort(times_s)
    sorted_s, samples = times_s[order], np.empty(len(times_s))
    unplaced = len(times_s)
    for start, stop in reversed(list(pairwise(edges))):
        first = int(np.searchsorted(sorted_s, stamps_s[start] - _KNOT_SPACING_S)) if start else 0
        placed = _place_in_run(stamps_s[start:stop], sorted_s[first:unplaced], period_s)
        if start:
            placed = placed[placed >= 0]
        placed = start + placed
        if stop != edges[-1]:
            placed = np.minimum(placed, stop)
        samples[order[unplaced - len(placed) : unplaced]] = placed
        unplaced -= len(placed)
    return samples


def _place_in_run(stamps_s: FloatArray, times_s: FloatArray, period_s: float) -> FloatArray:
    """Interpolate sample numbers in a piecewise linear fit to the timestamps of a gapless run."""
    knot_count = min(max(round(len(stamps_s) * period_s / _KNOT_SPACING_S), 1), len(stamps_s))
    knot_samples, knots_s = [], []
    for start, stop in pairwise(np.linspace(0, len(stamps_s), knot_count + 1).astype(int).tolist()):
        middle = (start + stop - 1) / 2
        from_middle_s = (np.arange(start, stop) - middle) * period_s
        knot_samples.append(middle)
        knots_s.append(_trimmed_mean(stamps_s[start:stop] - from_middle_s))
    rising_s = np.maximum.accumulate(knots_s)
    beyond_s = times_s - np.clip(times_s, rising_s[0], rising_s[-1])
    return np.asarray(np.interp(times_s, rising_s, knot_samples) + beyond_s / period_s)


def _trimmed_mean(values: FloatArray) -> float:
    """Return `scipy.stats.trim_mean`, which takes a second to import."""
    low = int(_TRIMMED_SHARE * len(values))
    high = len(values) - low
    return float(np.mean(np.partition(values, (low, high - 1))[low:high]))
