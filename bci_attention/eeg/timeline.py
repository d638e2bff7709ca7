"""Placing timed events among the samples of a stream that is still arriving."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Final

import numpy as np
from scipy.ndimage import median_filter

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.eeg.recording import SAMPLE_DECIMALS, Event

BIN_S: Final = 0.25
_SMOOTHING_BINS: Final = 7
_LEAST_JUMP_S: Final = 0.04
"""Stamps made on arrival wander by up to 31 ms, so a smaller jump among them proves nothing."""


@dataclass(frozen=True, eq=False)
class Survey:
    """A run of timestamps, boiled down."""

    anchors: IntArray
    """The most punctual sample of each bin."""
    breaks: list[int]
    """Each sample before which the stamps jump and stay jumped."""
    settled: bool
    """False while the last stamps may be the start of a jump, or merely late."""


def survey_stamps(stamps_s: FloatArray, declared_rate_hz: float) -> Survey:
    """Find anchors and breaks. It takes two bins to find anything."""
    size = round(BIN_S * declared_rate_hz)
    if stamps_s.size <= 2 * size:
        return Survey(np.arange(stamps_s.size), [], settled=True)
    period_s = float(np.median(np.diff(stamps_s[::size]))) / size
    lateness = stamps_s - stamps_s[0] - period_s * np.arange(stamps_s.size)
    bins = lateness[: lateness.size // size * size].reshape(-1, size)
    anchors = bins.argmin(axis=1) + size * np.arange(len(bins))

    jitter_s = max(
        np.percentile(np.abs(np.diff(lateness)), 99.5, method="lower"),
        np.percentile(np.abs(np.diff(lateness[anchors])), 80, method="lower"),
    )
    exact = jitter_s < period_s / 100
    least_jump_s = period_s / 2 if exact else max(_LEAST_JUMP_S, 2.5 * jitter_s)

    level = median_filter(lateness[anchors], _SMOOTHING_BINS, mode="mirror")
    breaks = []
    for before in np.flatnonzero(np.abs(np.diff(level)) > least_jump_s):
        low, high = sorted(level[before : before + 2])
        near = lateness[before * size : (before + 2) * size]
        early = before * size + np.flatnonzero(near < (low + high) / 2)
        if early.size:
            breaks.append(int(early[-1] + 1 if level[before] == low else early[0]))
    settled = abs(lateness[-size:].min() - level[-1]) <= least_jump_s
    return Survey(anchors, breaks, bool(settled))


def fit_clock(
    indices: IntArray, times_s: FloatArray, breaks: Sequence[int]
) -> tuple[float, FloatArray]:
    """Fit ``time = intercept + index / rate``, with one rate and an intercept between breaks.

    Returns the rate and the intercepts. The rate is NaN where time does not advance, and so is
    the intercept of a segment with no points.
    """
    segments = np.searchsorted(breaks, indices, side="right")
    count = len(breaks) + 1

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


_HISTORY_S: Final = 120
_LONGEST_FILL_S: Final = 60
_PATIENCE_S: Final = 3
_CLOCK_STEP_S: Final = 0.02
"""An offset that changes by more than this has stepped, and is not drifting."""


@dataclass(frozen=True)
class Gap:
    """``length`` samples that were lost just before the received sample ``index``."""

    index: int
    length: int


def fill_gaps(samples: FloatArray, gaps: Sequence[Gap], first_index: int = 0) -> FloatArray:
    """Hold the last value through each gap, so that time runs evenly in the result."""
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


class Timeline:
    """Turns this machine's time into positions in the gap-filled recording.

    What has been placed is never moved: a gap that is found late goes after it. So the saved
    recording holds, for every event, exactly the samples that the live analysis saw.
    """

    def __init__(self, declared_rate_hz: float) -> None:
        self.gaps: list[Gap] = []
        self.placed = 0
        """How many received samples lie before the end of the last placed event."""
        self._first = 0
        self._declared_rate_hz = declared_rate_hz
        self._stamps_s: list[FloatArray] = []
        self._offsets: list[tuple[int, float]] = []
        self._breaks: list[int] = []
        self._received = 0

    def add(self, stamps_s: FloatArray, clock_offset_s: float) -> None:
        """Take the raw timestamps of new samples."""
        if self._offsets and abs(self._offsets[-1][1] - clock_offset_s) > _CLOCK_STEP_S:
            self._offsets.append((self._received - 1, self._offsets[-1][1]))
        if not self._offsets or self._offsets[-1][1] != clock_offset_s:
            self._offsets.append((self._received, clock_offset_s))
        self._stamps_s.append(stamps_s)
        self._received += stamps_s.size

    def place(self, label: str, onset_s: float, duration_s: float, *, force: bool) -> Event | None:
        """Return an event's place, or ``None`` until its samples are all here.

        ``force`` places it with what there is, unless that is too little to fit a rate.
        """
        if not self._received:
            return None
        latest_s = self._stamps_s[-1][-1] + self._offsets[-1][1]
        if not force and latest_s < onset_s + duration_s:
            return None
        old = max(0, self.placed - round(_HISTORY_S * self._declared_rate_hz) - self._first)
        stamps_s = np.concatenate(self._stamps_s)[old:]
        self._stamps_s, self._first = [stamps_s], self._first + old
        survey = survey_stamps(stamps_s, self._declared_rate_hz)
        if not (force or survey.settled or latest_s > onset_s + duration_s + _PATIENCE_S):
            return None

        known = len(self._breaks)
        since = self._breaks[-1] + BIN_S * self._declared_rate_hz if known else 0
        found = [self._first + at for at in survey.breaks if self._first + at > since]
        breaks = [*self._breaks, *found]
        indices = self._first + survey.anchors
        offsets_s = np.interp(indices, *np.transpose(self._offsets))
        rate_hz, intercepts = fit_clock(indices, stamps_s[survey.anchors] + offsets_s, breaks)
        if np.isnan(rate_hz):
            return None
        for number, index in enumerate(found, start=known):
            lost_s = np.nan_to_num(intercepts[number + 1] - intercepts[number])
            length = round(float(np.clip(lost_s, 0, _LONGEST_FILL_S)) * rate_hz)
            self.gaps.append(Gap(max(index, self.placed), length))
        self._breaks = breaks

        begun = np.flatnonzero(intercepts + np.array([0, *breaks]) / rate_hz <= onset_s)
        segment = int(begun[-1] if begun.size else np.flatnonzero(~np.isnan(intercepts))[0])
        filled = sum(gap.length for gap in self.gaps[:segment])
        sample = float((onset_s - intercepts[segment]) * rate_hz + filled)
        event = Event(label, round(sample, SAMPLE_DECIMALS), duration_s, round(rate_hz, 6))
        needed = ceil(event.end_sample) + 1 - sum(gap.length for gap in self.gaps)
        if needed > self._received and not force:
            return None
        self.placed = max(self.placed, min(needed, self._received))
        return event
