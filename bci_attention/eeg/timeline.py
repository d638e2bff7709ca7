"""Placing events among the samples of a live stream, from its jittered timestamps.

Many amplifiers stamp their samples on arrival, in bursts, so a stamp can be late but is seldom
early. The stamps are therefore dejittered: the least delayed one of each short bin is an anchor,
and a robust straight line is fitted to the anchors. A lasting jump in the delay means that
samples were lost, or that a clock was set, and starts a new segment of the line.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.eeg.recording import SAMPLE_DECIMALS, Event

BIN_S: Final = 0.25
"""The stretch of timestamps that gives one anchor."""
_SMOOTHING_BINS: Final = 7
"""The length of the running median that tells a lasting jump from a late burst."""
_MIN_JUMP_S: Final = 0.04
"""The floor on what counts as a jump among jittered stamps, which wander by up to 31 ms.

Among exact stamps, the threshold is half a sample instead.
"""
_HISTORY_S: Final = 120
"""How much of the stream before the last placed event enters the fit."""
_MAX_GAP_S: Final = 60
"""A longer gap is filled only this far."""
_MAX_WAIT_S: Final = 3
"""How long after its end an event waits to learn whether late stamps are a gap."""
_CLOCK_STEP_S: Final = 0.02
"""A clock offset that changes by more than this has stepped, and is not drifting."""


@dataclass(frozen=True)
class Gap:
    """A run of ``length`` samples that were lost just before the received sample ``index``.

    The length is 0 where the stamps jumped but no loss was measured, as when a clock is set back.
    """

    index: int
    length: int


def fill_gaps(samples: FloatArray, gaps: Sequence[Gap], first_index: int = 0) -> FloatArray:
    """Repeat the last value through each gap, so that the samples are evenly spaced in time.

    Parameters
    ----------
    samples : ndarray, shape (n_channels, n_times)
        The received samples.
    gaps : sequence of Gap
        The gaps. Those at or before ``first_index`` are ignored. None may lie beyond these
        samples: each ``index`` must be at most ``first_index + n_times``.
    first_index : int
        The number of the first of these samples, among all that were received.

    Returns
    -------
    ndarray, shape (n_channels, n_times + n_lost)
        The samples with their gaps filled.
    """
    inside = [gap for gap in gaps if gap.index > first_index]
    if not inside:
        return samples
    repeats = np.ones(samples.shape[1], dtype=int)
    for gap in inside:
        repeats[gap.index - first_index - 1] += gap.length
    return np.repeat(samples, repeats, axis=1)


def gap_events(gaps: Sequence[Gap], rate_hz: float) -> list[Event]:
    """Return a ``BAD_gap`` event over each filled gap.

    Each stops a little short of its ends, so that rounding cannot move it into a neighbour.
    """
    events, filled = [], 0
    for gap in gaps:
        length = max(gap.length, 1) - 0.5
        events.append(Event("BAD_gap", gap.index + filled + 0.25, length / rate_hz, rate_hz))
        filled += gap.length
    return events


@dataclass(frozen=True, eq=False)
class StampJumps:
    """The anchors and the lasting jumps in a run of timestamps.

    Attributes
    ----------
    anchors : ndarray of int, shape (n_bins,)
        The least delayed sample of each bin.
    jumps : list of int
        The first sample after each lasting jump.
    settled : bool
        False while the last stamps may be either the start of a jump or merely late.
    """

    anchors: IntArray
    jumps: list[int]
    settled: bool


def find_stamp_jumps(stamps_s: FloatArray, declared_rate_hz: float) -> StampJumps:
    """Find the anchors and the lasting jumps in a run of timestamps.

    Parameters
    ----------
    stamps_s : ndarray, shape (n_times,)
        Raw timestamps. With two bins or fewer, all are anchors and no jump is found.
    declared_rate_hz : float
        The approximate sampling rate, which sets the number of samples in a bin.
    """
    size = round(BIN_S * declared_rate_hz)
    if stamps_s.size <= 2 * size:
        return StampJumps(np.arange(stamps_s.size), [], settled=True)
    period_s = float(np.median(np.diff(stamps_s[::size]))) / size
    delays_s = stamps_s - stamps_s[0] - period_s * np.arange(stamps_s.size)
    bins = delays_s[: delays_s.size // size * size].reshape(-1, size)
    anchors = bins.argmin(axis=1) + size * np.arange(len(bins))

    jitter_s = max(
        np.percentile(np.abs(np.diff(delays_s)), 99.5, method="lower"),
        np.percentile(np.abs(np.diff(delays_s[anchors])), 80, method="lower"),
    )
    exact = jitter_s < period_s / 100
    min_jump_s = period_s / 2 if exact else max(_MIN_JUMP_S, 2.5 * jitter_s)

    # A running median. scipy.ndimage has one, but takes long to import.
    mirrored_s = np.pad(delays_s[anchors], _SMOOTHING_BINS // 2, mode="reflect")
    baseline_s = np.median(sliding_window_view(mirrored_s, _SMOOTHING_BINS), axis=1)
    jumps = []
    for before in np.flatnonzero(np.abs(np.diff(baseline_s)) > min_jump_s):
        low, high = sorted(baseline_s[before : before + 2])
        near = delays_s[before * size : (before + 2) * size]
        early = before * size + np.flatnonzero(near < (low + high) / 2)
        if early.size:
            jumps.append(int(early[-1] + 1 if baseline_s[before] == low else early[0]))
    settled = abs(delays_s[-size:].min() - baseline_s[-1]) <= min_jump_s
    return StampJumps(anchors, jumps, bool(settled))


def fit_clock(
    indices: IntArray, times_s: FloatArray, jumps: Sequence[int]
) -> tuple[float, FloatArray]:
    """Fit ``time = intercept + index / rate``, with one rate and an intercept for each segment.

    The fit is by iteratively reweighted least squares.

    Parameters
    ----------
    indices : ndarray of int, shape (n_points,)
        Sample numbers.
    times_s : ndarray, shape (n_points,)
        Their timestamps.
    jumps : sequence of int
        The first sample of each segment after the first, in order.

    Returns
    -------
    rate_hz : float
        The sampling rate, or NaN if time does not advance.
    intercepts_s : ndarray, shape (n_jumps + 1,)
        NaN for a segment with no points.
    """
    segments = np.searchsorted(jumps, indices, side="right")
    count = len(jumps) + 1

    def means(values: FloatArray, weights: FloatArray) -> FloatArray:
        totals = np.bincount(segments, weights, count)
        sums = np.bincount(segments, weights * values, count)
        return np.asarray(sums / np.where(totals > 0, totals, np.nan))

    x, y = indices.astype(float), times_s - times_s[0]
    weights = np.ones_like(x)
    for _ in range(8):
        mean_x, mean_y = means(x, weights), means(y, weights)
        dx, dy = x - mean_x[segments], y - mean_y[segments]
        covariance = np.sum(weights * dx * dy)
        if covariance <= 0:
            return np.nan, np.full(count, np.nan)
        period_s = covariance / np.sum(weights * dx * dx)
        # Cauchy weights let a burst of late stamps count for next to nothing.
        errors = np.abs(dy - period_s * dx)
        weights = 1 / (1 + (errors / (4 * np.median(errors) + 1e-9)) ** 2)
    return float(1 / period_s), times_s[0] + mean_y - period_s * mean_x


class Timeline:
    """Converts this machine's time to sample positions in the gap-filled recording.

    A placed event is never moved: a gap that is found late goes after it. The saved recording
    therefore holds, for every event, exactly the samples that the live analysis saw.

    Parameters
    ----------
    declared_rate_hz : float
        The sampling rate that the stream declares. The true rate is fitted.

    Attributes
    ----------
    gaps : list of Gap
        The gaps found so far.
    placed : int
        How many received samples lie before the end of the last placed event.
    """

    def __init__(self, declared_rate_hz: float) -> None:
        self.gaps: list[Gap] = []
        self.placed = 0
        self._first_kept = 0
        self._declared_rate_hz = declared_rate_hz
        self._stamps_s: list[FloatArray] = []
        self._offsets: list[tuple[int, float]] = []
        self._jumps: list[int] = []
        self._n_received = 0

    def add(self, stamps_s: FloatArray, clock_offset_s: float) -> None:
        """Add new samples' raw timestamps, and the offset from their clock to this machine's."""
        if self._offsets and abs(self._offsets[-1][1] - clock_offset_s) > _CLOCK_STEP_S:
            self._offsets.append((self._n_received - 1, self._offsets[-1][1]))
        if not self._offsets or self._offsets[-1][1] != clock_offset_s:
            self._offsets.append((self._n_received, clock_offset_s))
        self._stamps_s.append(stamps_s)
        self._n_received += stamps_s.size

    def place(self, label: str, onset_s: float, duration_s: float, *, force: bool) -> Event | None:
        """Locate an event among the samples, and record any gaps that have come to light.

        Parameters
        ----------
        label : str
            The event's label.
        onset_s, duration_s : float
            Its onset on this machine's clock, and its duration.
        force : bool
            Whether to place it without waiting for the rest of its samples.

        Returns
        -------
        Event or None
            None while its samples are still to come, or are too few to fit a rate. Unless it is
            forced, also None while the last stamps may be either the start of a gap or merely
            late, for up to `_MAX_WAIT_S` after its end.
        """
        if not self._n_received:
            return None
        latest_s = self._stamps_s[-1][-1] + self._offsets[-1][1]
        if not force and latest_s < onset_s + duration_s:
            return None
        n_expired = max(
            0, self.placed - round(_HISTORY_S * self._declared_rate_hz) - self._first_kept
        )
        stamps_s = np.concatenate(self._stamps_s)[n_expired:]
        self._stamps_s, self._first_kept = [stamps_s], self._first_kept + n_expired
        recent = find_stamp_jumps(stamps_s, self._declared_rate_hz)
        if not (force or recent.settled or latest_s > onset_s + duration_s + _MAX_WAIT_S):
            return None

        n_known = len(self._jumps)
        earliest_new = self._jumps[-1] + BIN_S * self._declared_rate_hz if n_known else 0
        new_jumps = [
            self._first_kept + at for at in recent.jumps if self._first_kept + at > earliest_new
        ]
        jumps = [*self._jumps, *new_jumps]
        indices = self._first_kept + recent.anchors
        offsets_s = np.interp(indices, *np.transpose(self._offsets))
        rate_hz, intercepts = fit_clock(indices, stamps_s[recent.anchors] + offsets_s, jumps)
        if np.isnan(rate_hz):
            return None
        for number, index in enumerate(new_jumps, start=n_known):
            lost_s = np.nan_to_num(intercepts[number + 1] - intercepts[number])
            length = round(float(np.clip(lost_s, 0, _MAX_GAP_S)) * rate_hz)
            self.gaps.append(Gap(max(index, self.placed), length))
        self._jumps = jumps

        begun = np.flatnonzero(intercepts + np.array([0, *jumps]) / rate_hz <= onset_s)
        segment = int(begun[-1] if begun.size else np.flatnonzero(~np.isnan(intercepts))[0])
        filled = sum(gap.length for gap in self.gaps[:segment])
        sample = float((onset_s - intercepts[segment]) * rate_hz + filled)
        event = Event(label, round(sample, SAMPLE_DECIMALS), duration_s, round(rate_hz, 6))
        needed = ceil(event.end_sample) + 1 - sum(gap.length for gap in self.gaps)
        if needed > self._n_received and not force:
            return None
        self.placed = max(self.placed, min(needed, self._n_received))
        return event
