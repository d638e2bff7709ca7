"""Finding the samples that a saved recording lost, from its sample counter and timestamps.

A counter shows short gaps exactly, but it wraps round, and so misses whole cycles. Timestamps
show long gaps, and the true sampling rate. `timeline` does the same work for a live stream.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.eeg.sampling_rate import RateEstimate
from bci_attention.eeg.timeline import BIN_S, Gap, find_stamp_jumps, fit_clock

_MAX_GAP_SAMPLES: Final = 2_000_000
"""A longer gap is filled only this far."""
_BLOCK_SAMPLES: Final = 1_000_000
"""How many timestamps are examined at once, which bounds the memory in use."""
_MAX_FIT_POINTS: Final = 30_000
_INDEPENDENT_STAMPS: Final = 8
"""Delays wander slowly, so a rate's standard error counts only this many stamps as independent."""


class GapMap:
    """The map between a file's sample numbers and those of the recording with its gaps filled.

    Parameters
    ----------
    gaps : sequence of Gap
        The gaps, in order.

    Attributes
    ----------
    total : int
        The number of samples that filling adds.
    """

    def __init__(self, gaps: Sequence[Gap]) -> None:
        self._indices = np.array([0, *(gap.index for gap in gaps)])
        self._filled = np.cumsum([0, *(gap.length for gap in gaps)])
        self._starts = self._indices[1:] + self._filled[:-1]
        self.total = int(self._filled[-1])

    def place(self, samples: FloatArray | IntArray) -> FloatArray:
        """Convert the file's sample numbers, which may be fractional, to filled ones."""
        n_gaps_before = np.searchsorted(self._indices[1:], samples, side="right")
        return np.asarray(samples + self._filled[n_gaps_before], dtype=float)

    def sources(self, start: int, stop: int) -> IntArray:
        """Return the file's sample for each filled one. A gap repeats the sample before it."""
        positions = np.arange(start, stop)
        n_gaps_begun = np.searchsorted(self._starts, positions, side="right")
        return np.asarray(
            np.maximum(positions - self._filled[n_gaps_begun], self._indices[n_gaps_begun] - 1)
        )


@dataclass(frozen=True)
class Timing:
    """What a recording's counter and timestamps show.

    Attributes
    ----------
    gaps : list of Gap
        Where samples were lost, in order.
    stamps : RateEstimate or None
        The sampling rate by the timestamps, if there are any and they increase.
    """

    gaps: list[Gap]
    stamps: RateEstimate | None = None


def find_gaps(counter: IntArray | None, stamps_s: FloatArray | None) -> Timing:
    """Find the gaps in a recording, and its sampling rate by the timestamps.

    Parameters
    ----------
    counter : ndarray of int, shape (n_times,), or None
        The amplifier's sample counter, which may wrap round. It is ignored if it does not count.
    stamps_s : ndarray, shape (n_times,), or None
        Each sample's timestamp, from any origin.

    Returns
    -------
    Timing
        The gaps and the rate.
    """
    counted = None if counter is None else _gaps_from_counter(counter)
    gaps, cycle = counted or ([], 0)
    period_s = 0.0 if stamps_s is None else _rough_period_s(stamps_s)
    if stamps_s is None or not period_s > 0:
        return Timing(gaps)
    if even := _gaps_from_even_stamps(stamps_s, period_s):
        # Timestamps that a program computed may miss gaps that the counter shows.
        by_index = {gap.index: gap for gap in (*gaps, *even.gaps)}
        return Timing([by_index[index] for index in sorted(by_index)], even.stamps)

    filling = GapMap(gaps)
    anchors, jumps = _find_anchors_and_jumps(stamps_s, period_s, filling)
    positions, cuts = filling.place(anchors), filling.place(np.array(jumps))
    estimate, intercepts = _estimate_rate(positions, stamps_s[anchors], cuts.astype(int).tolist())
    if estimate is None:
        return Timing(gaps)
    lost = {gap.index: gap.length for gap in gaps}
    indices = np.array([-np.inf, *lost])
    for index, jump_s in zip(jumps, np.nan_to_num(np.diff(intercepts)), strict=True):
        extra = round(jump_s * estimate.rate_hz)
        nearest = indices[np.abs(indices - index).argmin()]
        if abs(nearest - index) < 2 * BIN_S / period_s:
            lost[int(nearest)] += extra
        elif counted is None:
            lost[index] = extra
        elif cycle and extra > cycle / 2:
            # The counter ran on unbroken, so only whole cycles of it can have been lost.
            lost[index] = round(extra / cycle) * cycle
    return Timing([_bounded_gap(index, lost[index]) for index in sorted(lost)], estimate)


def _bounded_gap(index: float, length: float) -> Gap:
    return Gap(int(index), int(min(max(length, 0), _MAX_GAP_SAMPLES)))


def _gaps_from_counter(counter: IntArray) -> tuple[list[Gap], int] | None:
    """Return the gaps and the samples in a cycle (0 if it never wraps); None if no counter."""
    steps = np.subtract(counter[1:], counter[:-1], dtype=np.int64)
    step = int(np.median(steps[:_BLOCK_SAMPLES])) if steps.size else 0
    if step <= 0:
        return None
    irregular = np.flatnonzero(steps != step)
    odd_steps, span = steps[irregular], int(counter.max()) - int(counter.min()) + step
    wraps = odd_steps == step - span
    cycle = span if wraps.any() and 2 * wraps.sum() >= np.sum(odd_steps < 0) else 0
    irregular, odd_steps = irregular[~wraps], odd_steps[~wraps]
    if irregular.size > 0.2 * steps.size:
        return None
    lengths = (odd_steps % cycle if cycle else odd_steps) // step - 1
    return [
        _bounded_gap(at + 1, length) for at, length in zip(irregular, lengths, strict=True)
    ], cycle // step


def _fit_points(n_samples: int) -> IntArray:
    return np.arange(0, n_samples, ceil(n_samples / _MAX_FIT_POINTS))


def _rough_period_s(stamps_s: FloatArray) -> float:
    """Return the usual time between samples, which is not positive if the stamps are useless."""
    if stamps_s.size < 2 or not np.isfinite(stamps_s).all():
        return 0.0
    stride = min(max(stamps_s.size // 16, 1), 256)
    period_s = float(np.median(np.diff(stamps_s[::stride]))) / stride
    return period_s or float(stamps_s[-1] - stamps_s[0]) / stamps_s.size


def _gaps_from_even_stamps(stamps_s: FloatArray, period_s: float) -> Timing | None:
    """Return the timing of evenly spaced timestamps, or None if they are uneven.

    Where no stamp follows another too soon, none is late, so every long step is a gap.
    """
    steps = np.diff(stamps_s)
    usual = steps[:_BLOCK_SAMPLES][steps[:_BLOCK_SAMPLES] < 1.6 * period_s]
    period_s = float(usual.mean()) if usual.size else 0.0
    long = np.flatnonzero(steps > 1.5 * period_s)
    if not period_s > 0 or steps.min() < 0.5 * period_s or long.size > 0.05 * steps.size:
        return None
    gaps = [_bounded_gap(at + 1, round(steps[at] / period_s) - 1) for at in long]
    points = _fit_points(stamps_s.size)
    cuts = [gap.index for gap in gaps if gap.length > 100]
    filling = GapMap(gaps)
    jumps = filling.place(np.array(cuts)).astype(int).tolist()
    estimate = _estimate_rate(filling.place(points), stamps_s[points], jumps)[0]
    if estimate is None:
        return None
    return Timing(gaps, replace(estimate, synthetic=True))


def _find_anchors_and_jumps(
    stamps_s: FloatArray, period_s: float, filling: GapMap
) -> tuple[IntArray, list[int]]:
    """Return the least delayed samples, and the jumps that the known gaps do not explain."""
    steps = np.diff(stamps_s[:_BLOCK_SAMPLES])
    # A spreadsheet may round the stamps to whole seconds, whose steps are not gaps.
    if not steps.any() or np.median(np.abs(steps[steps != 0])) > BIN_S or period_s > BIN_S / 2:
        return _fit_points(stamps_s.size), []
    anchors, jumps, margin = [], set(), round(10 * BIN_S / period_s)
    for start in range(0, stamps_s.size, _BLOCK_SAMPLES):
        numbers = np.arange(
            max(start - margin, 0), min(start + _BLOCK_SAMPLES + margin, stamps_s.size)
        )
        own = range(max(start, 1), min(start + _BLOCK_SAMPLES, stamps_s.size))
        unbroken_s = stamps_s[numbers] - (filling.place(numbers) - numbers) * period_s
        found = find_stamp_jumps(unbroken_s, 1 / period_s)
        anchors += [at for at in numbers[found.anchors].tolist() if at in own]
        jumps |= {at + int(numbers[0]) for at in found.jumps if at + int(numbers[0]) in own}
    return np.array(anchors), sorted(jumps)


def _estimate_rate(
    positions: FloatArray, times_s: FloatArray, jumps: list[int]
) -> tuple[RateEstimate | None, FloatArray]:
    """Return the fitted rate with its standard error, and the intercept of each segment."""
    rate_hz, intercepts = fit_clock(positions.astype(int), times_s, jumps)
    if not np.isfinite(rate_hz):
        return None, intercepts
    segments = np.searchsorted(jumps, positions, side="right")
    errors_s = times_s - intercepts[segments] - positions / rate_hz
    means = np.bincount(segments, positions) / np.maximum(np.bincount(segments), 1)
    spread_s = np.std(positions - means[segments]) / rate_hz
    relative_error = 1.5 * np.median(np.abs(errors_s)) / spread_s / np.sqrt(_INDEPENDENT_STAMPS)
    return RateEstimate("its timestamps", rate_hz, float(relative_error * rate_hz)), intercepts


def fill_missing(samples_uv: FloatArray) -> FloatArray:
    """Return a copy of (n_channels, n_times), interpolated wherever a value is not finite."""
    filled_uv = samples_uv.copy()
    for row, good in zip(filled_uv, np.isfinite(samples_uv), strict=True):
        if not good.all():
            known = np.flatnonzero(good)
            row[~good] = np.interp(np.flatnonzero(~good), known, row[known]) if known.size else 0
    return filled_uv
