"""Finding a saved recording's lost samples from its counter and timestamps, and its rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.eeg.clock import Estimate
from bci_attention.eeg.timeline import BIN_S, Gap, fit_clock, survey_stamps

_LONGEST_FILL: Final = 2_000_000
_BLOCK: Final = 1_000_000
_MOST_POINTS: Final = 30_000
_FREE_POINTS: Final = 8
"""Lateness wanders slowly, so a fit counts as resting on this many independent stamps."""


class Filling:
    """Maps between a file's own samples and those of the recording with its gaps filled."""

    def __init__(self, gaps: Sequence[Gap]) -> None:
        self._indices = np.array([0, *(gap.index for gap in gaps)])
        self._filled = np.cumsum([0, *(gap.length for gap in gaps)])
        self._starts = self._indices[1:] + self._filled[:-1]
        self.total = int(self._filled[-1])

    def place(self, samples: FloatArray | IntArray) -> FloatArray:
        """Return where the file's samples lie in the filled recording."""
        passed = np.searchsorted(self._indices[1:], samples, side="right")
        return np.asarray(samples + self._filled[passed], dtype=float)

    def sources(self, start: int, stop: int) -> IntArray:
        """Return the file's sample for each filled one. A gap holds the last before it."""
        places = np.arange(start, stop)
        begun = np.searchsorted(self._starts, places, side="right")
        return np.asarray(np.maximum(places - self._filled[begun], self._indices[begun] - 1))


@dataclass(frozen=True)
class Timing:
    """``stamps`` is the rate that the timestamps show, if they rise."""

    gaps: list[Gap]
    stamps: Estimate | None = None


def find_losses(counter: IntArray | None, stamps_s: FloatArray | None) -> Timing:
    """Return the gaps. A counter sees the short ones, and stamps those that outlast its cycle."""
    counted = None if counter is None else _count_losses(counter)
    gaps, cycle = counted or ([], 0)
    period_s = 0.0 if stamps_s is None else _rough_period_s(stamps_s)
    if stamps_s is None or not period_s > 0:
        return Timing(gaps)
    if even := _even_losses(stamps_s, period_s):
        # A time column that a program worked out does not show what the counter does.
        lengths = {gap.index: gap for gap in (*gaps, *even.gaps)}
        return Timing([lengths[index] for index in sorted(lengths)], even.stamps)

    filling = Filling(gaps)
    anchors, breaks = _survey(stamps_s, period_s, filling)
    places, cuts = filling.place(anchors), filling.place(np.array(breaks))
    estimate, intercepts = _fit(places, stamps_s[anchors], cuts.astype(int).tolist())
    if estimate is None:
        return Timing(gaps)
    lost = {gap.index: gap.length for gap in gaps}
    indices = np.array([-np.inf, *lost])
    for index, jump_s in zip(breaks, np.nan_to_num(np.diff(intercepts)), strict=True):
        extra, near = round(jump_s * estimate.rate_hz), indices[np.abs(indices - index).argmin()]
        if abs(near - index) < 2 * BIN_S / period_s:
            lost[int(near)] += extra
        elif counted is None:
            lost[index] = extra
        elif cycle and extra > cycle / 2:
            lost[index] = round(extra / cycle) * cycle
    return Timing([_gap(index, lost[index]) for index in sorted(lost)], estimate)


def _gap(index: float, length: float) -> Gap:
    return Gap(int(index), int(min(max(length, 0), _LONGEST_FILL)))


def _count_losses(counter: IntArray) -> tuple[list[Gap], int] | None:
    """Return the gaps and the samples in a cycle (0 for none), or ``None`` if it does not count."""
    steps = np.subtract(counter[1:], counter[:-1], dtype=np.int64)
    step = int(np.median(steps[:_BLOCK])) if steps.size else 0
    if step <= 0:
        return None
    odd = np.flatnonzero(steps != step)
    jumps, span = steps[odd], int(counter.max()) - int(counter.min()) + step
    wraps = jumps == step - span
    cycle = span if wraps.any() and 2 * wraps.sum() >= np.sum(jumps < 0) else 0
    odd, jumps = odd[~wraps], jumps[~wraps]
    if odd.size > 0.2 * steps.size:
        return None
    lengths = (jumps % cycle if cycle else jumps) // step - 1
    return [_gap(at + 1, length) for at, length in zip(odd, lengths, strict=True)], cycle // step


def _rough_period_s(stamps_s: FloatArray) -> float:
    if stamps_s.size < 2 or not np.isfinite(stamps_s).all():
        return 0.0
    stride = min(max(stamps_s.size // 16, 1), 256)
    period_s = float(np.median(np.diff(stamps_s[::stride]))) / stride
    return period_s or float(stamps_s[-1] - stamps_s[0]) / stamps_s.size


def _even_losses(stamps_s: FloatArray, period_s: float) -> Timing | None:
    """Where no stamp follows another too soon, none is late, and every long step is a loss."""
    steps = np.diff(stamps_s)
    usual = steps[:_BLOCK][steps[:_BLOCK] < 1.6 * period_s]
    period_s = float(usual.mean()) if usual.size else 0.0
    long = np.flatnonzero(steps > 1.5 * period_s)
    if not period_s > 0 or steps.min() < 0.5 * period_s or long.size > 0.05 * steps.size:
        return None
    gaps = [_gap(at + 1, round(steps[at] / period_s) - 1) for at in long]
    points = np.arange(0, stamps_s.size, -(-stamps_s.size // _MOST_POINTS))
    cuts = [gap.index for gap in gaps if gap.length > 100]
    filling = Filling(gaps)
    breaks = filling.place(np.array(cuts)).astype(int).tolist()
    estimate = _fit(filling.place(points), stamps_s[points], breaks)[0]
    if estimate is None:
        return None
    return Timing(gaps, Estimate(estimate.source, estimate.rate_hz, estimate.error_hz, True))


def _survey(stamps_s: FloatArray, period_s: float, filling: Filling) -> tuple[IntArray, list[int]]:
    """Return the punctual samples, and the jumps that the known gaps do not explain."""
    steps = np.diff(stamps_s[:_BLOCK])
    # A spreadsheet may round the stamps to whole seconds, whose steps are not gaps.
    if not steps.any() or np.median(np.abs(steps[steps != 0])) > BIN_S or period_s > BIN_S / 2:
        return np.arange(0, stamps_s.size, -(-stamps_s.size // _MOST_POINTS)), []
    anchors, breaks, margin = [], set(), round(10 * BIN_S / period_s)
    for start in range(0, stamps_s.size, _BLOCK):
        numbers = np.arange(max(start - margin, 0), min(start + _BLOCK + margin, stamps_s.size))
        own = range(max(start, 1), min(start + _BLOCK, stamps_s.size))
        unbroken_s = stamps_s[numbers] - (filling.place(numbers) - numbers) * period_s
        survey = survey_stamps(unbroken_s, 1 / period_s)
        anchors += [at for at in numbers[survey.anchors].tolist() if at in own]
        breaks |= {at + int(numbers[0]) for at in survey.breaks if at + int(numbers[0]) in own}
    return np.array(anchors), sorted(breaks)


def _fit(
    places: FloatArray, times_s: FloatArray, breaks: list[int]
) -> tuple[Estimate | None, FloatArray]:
    rate_hz, intercepts = fit_clock(places.astype(int), times_s, breaks)
    if not np.isfinite(rate_hz):
        return None, intercepts
    segments = np.searchsorted(breaks, places, side="right")
    errors_s = times_s - intercepts[segments] - places / rate_hz
    means = np.bincount(segments, places) / np.maximum(np.bincount(segments), 1)
    spread_s = np.std(places - means[segments]) / rate_hz
    share = 1.5 * np.median(np.abs(errors_s)) / spread_s / np.sqrt(_FREE_POINTS)
    return Estimate("its timestamps", rate_hz, float(share * rate_hz)), intercepts
