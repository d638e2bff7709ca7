"""Putting an XDF file's streams on one clock, and its markers on the EEG's samples.

pyxdf's own way keeps several copies of the stamps, and goes wrong where the times after a
clock reset repeat those before it. The order of the file's chunks settles that.
"""

import io
import logging
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, Final

import numpy as np
import pyxdf
from scipy.stats import theilslopes, trim_mean

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.eeg.losses import find_losses
from bci_attention.io.formats.base import MAX_MARKERS
from bci_attention.io.formats.file_access import Spool
from bci_attention.io.formats.xdf.chunks import Stream, Survey, WholeChunks

_RESET_S: Final = 1.0
_LEAST_FIT_S: Final = 10.0
_KNOT_S: Final = 4.0
_MOST_OFFSETS: Final = 400
_BLOCK: Final = 1_000_000


def _drop_strays(offsets: FloatArray) -> FloatArray:
    """Return the rows whose offset is near that of a neighbour, unless none is."""
    is_near = np.abs(np.diff(offsets[:, 2])) <= _RESET_S
    kept = np.r_[False, is_near] | np.r_[is_near, False]
    return offsets[kept] if kept.any() else offsets


def _add_offsets(stamps_s: FloatArray, offsets: FloatArray) -> None:
    times_s, values_s = offsets[:: -(-len(offsets) // _MOST_OFFSETS), 1:].T
    origin_s = times_s[0]
    slope = theilslopes(values_s, times_s - origin_s)[0] if np.ptp(times_s) > _LEAST_FIT_S else 0.0
    level_s = np.median(values_s - slope * (times_s - origin_s))
    for start in range(0, len(stamps_s), _BLOCK):
        block = stamps_s[start : start + _BLOCK]
        block += level_s + slope * (block - origin_s)


def _first_after_reset(stamps_s: FloatArray, old_s: float, new_s: float) -> int:
    """Return which stamp is the first of the new clock, given a time by each clock."""
    if new_s < old_s and (backs := np.flatnonzero(np.diff(stamps_s) < -_RESET_S)).size:
        return int(backs[0]) + 1
    is_new = np.abs(stamps_s - new_s) < np.abs(stamps_s - old_s)
    olds = np.flatnonzero(~is_new)
    return int(olds[-1]) + 1 if olds.size else 0


def synchronise(stamps_s: FloatArray, offsets: FloatArray) -> list[int]:
    """Add the clock offsets to the stamps in place. Return the first sample after each reset.

    Each row of ``offsets`` has the samples that precede it in the file, a time and an offset.
    """
    offsets = offsets[np.isfinite(offsets).all(axis=1)]
    if not len(offsets):
        return []
    offsets = _drop_strays(offsets)
    steps = np.diff(offsets, axis=0)
    resets = np.flatnonzero((steps[:, 1] < -_RESET_S) | (np.abs(steps[:, 2]) > _RESET_S)) + 1
    is_interleaved = steps[:, 0].any()
    cuts = [0]
    for old, new in zip(offsets[resets - 1], offsets[resets], strict=True):
        low = int(old[0]) if is_interleaved else cuts[-1]
        high = int(new[0]) if is_interleaved else None
        cuts.append(low + _first_after_reset(stamps_s[low:high], old[1], new[1]))
    for piece, own in zip(np.split(stamps_s, cuts[1:]), np.split(offsets, resets), strict=True):
        _add_offsets(piece, own)
    return [cut for cut in cuts if 0 < cut < len(stamps_s)]


def _place_in_run(stamps_s: FloatArray, times_s: FloatArray, period_s: float) -> FloatArray:
    """Fit a few seconds at a time: that averages out bursts, yet follows a rate that wanders."""
    pieces = min(max(round(len(stamps_s) * period_s / _KNOT_S), 1), len(stamps_s))
    middles, knots_s = [], []
    for start, stop in pairwise(np.linspace(0, len(stamps_s), pieces + 1).astype(int).tolist()):
        middles.append((start + stop - 1) / 2)
        from_middle_s = (np.arange(start, stop) - middles[-1]) * period_s
        knots_s.append(trim_mean(stamps_s[start:stop] - from_middle_s, 0.2))
    rising_s = np.maximum.accumulate(knots_s)
    beyond_s = times_s - np.clip(times_s, rising_s[0], rising_s[-1])
    return np.asarray(np.interp(times_s, rising_s, middles) + beyond_s / period_s)


def _place_among(stamps_s: FloatArray, times_s: FloatArray, rate_hz: float) -> FloatArray:
    """Place each time in the last unbroken run that starts before it, and no later than its end."""
    timing = find_losses(None, stamps_s)
    period_s = 1 / (timing.stamps.rate_hz if timing.stamps else rate_hz)
    edges = np.unique([0, *(gap.index for gap in timing.gaps), len(stamps_s)]).tolist()
    order = np.argsort(times_s)
    sorted_s, samples = times_s[order], np.empty(len(times_s))
    left = len(times_s)
    for start, stop in reversed(list(pairwise(edges))):
        first = int(np.searchsorted(sorted_s, stamps_s[start] - _KNOT_S)) if start else 0
        own = _place_in_run(stamps_s[start:stop], sorted_s[first:left], period_s)
        own = start + (own[own >= 0] if start else own)
        samples[order[left - len(own) : left]] = own if stop == edges[-1] else np.minimum(own, stop)
        left -= len(own)
    return samples


def backward_jumps(stamps_s: FloatArray) -> list[int]:
    """Return the samples at which time starts again, which the clock offsets have not mended."""
    jumps = []
    for start in range(0, len(stamps_s), _BLOCK):
        steps_s = np.diff(stamps_s[start : start + _BLOCK + 1])
        jumps += (np.flatnonzero(steps_s < -_RESET_S) + start + 1).tolist()
    return jumps


def place_markers(
    stamps_s: FloatArray, jumps: Sequence[int], rate_hz: float, times_s: FloatArray, near: IntArray
) -> FloatArray:
    """Return each time's sample. ``near`` is the sample that was written at about that moment."""
    samples, least = np.zeros(len(times_s)), np.full(len(times_s), np.inf)
    for start, stop in pairwise([0, *jumps, len(stamps_s)]):
        own = start + _place_among(stamps_s[start:stop], times_s, rate_hz)
        within = np.clip(own, start or -np.inf, stop if stop < len(stamps_s) else np.inf)
        misfit = np.abs(own - np.clip(own, start, stop)) + np.abs(own - near) / len(stamps_s)
        samples, least = np.where(misfit < least, within, samples), np.minimum(misfit, least)
    return samples


def close_jumps(stamps_s: FloatArray, jumps: Sequence[int], rate_hz: float) -> None:
    """Move the stamps after each backward jump, in place, to follow those before it."""
    for start, stop in pairwise([*jumps, len(stamps_s)]):
        stamps_s[start:stop] += stamps_s[start - 1] + 1 / rate_hz - stamps_s[start]


class Track:
    """One stream's stamps, and where in the file they lie."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self._stamps_s, self._ends, self._counts = array("d"), array("q"), array("q", [0])

    def add_stamps(self, stamps_s: FloatArray, end: int) -> None:
        """Append the stamps of a chunk that ends at this byte."""
        self._stamps_s.frombytes(stamps_s.tobytes())
        self._ends.append(end)
        self._counts.append(len(self._stamps_s))

    def count_before(self, places: FloatArray | IntArray) -> IntArray:
        """Return how many samples precede each of these bytes."""
        return np.asarray(self._counts)[np.searchsorted(self._ends, places, "right")]

    def places(self) -> IntArray:
        """Return the byte at which each sample's chunk ends."""
        return np.repeat(self._ends, np.diff(self._counts))

    def synchronised(self) -> tuple[FloatArray, list[int]]:
        """Return the stamps by the recorder's clock, and its resets. Call it only once."""
        stamps_s = np.frombuffer(self._stamps_s)
        offsets = np.array(self.stream.offsets, dtype=float).reshape(-1, 3)
        offsets[:, 0] = self.count_before(offsets[:, 0])
        return stamps_s, synchronise(stamps_s, offsets)


class MarkerTrack(Track):
    """A regular stream of numbers has a marker wherever it changes to a code other than 0."""

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        self.codes: list[list[str]] = []
        self._last = np.zeros((1, stream.width))

    def add(self, values: Any, stamps_s: FloatArray, end: int) -> None:
        """Append the markers of a chunk that ends at this byte."""
        if self.stream.is_numeric:
            if self.stream.rate_hz:
                both = np.vstack([self._last, np.nan_to_num(values)])
                self._last, is_new = both[-1:], (both[1:] != both[:-1]) & (both[1:] != 0)
                kept = is_new.any(axis=1)
                values, stamps_s = np.where(is_new, values, np.nan)[kept], stamps_s[kept]
            values = [["" if np.isnan(code) else f"{code:.10g}" for code in row] for row in values]
        if len(self.codes) <= MAX_MARKERS:
            self.codes += values
            self.add_stamps(stamps_s, end)


@contextmanager
def _pyxdf_errors() -> Iterator[list[logging.LogRecord]]:
    logger, handler = logging.getLogger("pyxdf"), BufferingHandler(1 << 30)
    handler.setLevel(logging.ERROR)
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.propagate = propagate
        handler.buffer = []
        logger.removeHandler(handler)


def load_tracks(
    source: Path, survey: Survey, eeg: Track, tracks: Sequence[MarkerTrack]
) -> tuple[Spool, bool]:
    """Fill the tracks. Return the EEG's samples, and whether pyxdf had to pass over damage."""
    spool = Spool(eeg.stream.width)
    others = {track.stream.identifier: track for track in tracks}
    nothing = np.empty(0)

    def keep(values: Any, stamps_s: FloatArray, header: Any, identifier: int) -> tuple[Any, ...]:
        try:
            if identifier in others:
                others[identifier].add(values, stamps_s, file.tell())
            else:
                spool.append(values)
                eeg.add_stamps(stamps_s, file.tell())
        except OSError as error:  # pyxdf would take a full disk for a damaged chunk.
            failures.append(error)
        return nothing, nothing, header

    failures: list[OSError] = []
    with (
        io.FileIO(source) as plain,
        io.BufferedReader(WholeChunks(plain, survey.spans)) as file,
        _pyxdf_errors() as errors,
    ):
        pyxdf.load_xdf(
            file,
            [eeg.stream.identifier, *others],
            on_chunk=keep,
            synchronize_clocks=False,
            dejitter_timestamps=False,
        )
    if failures:
        raise failures[0]
    return spool, bool(errors)
