"""What an amplifier's raw timestamps say of its true rate and of lost samples.

Stamps come late, never early, so both questions are put to the most punctual sample of
each quarter second.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy.ndimage import median_filter

from bci_attention.arrays import FloatArray, IntArray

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
