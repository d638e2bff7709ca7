"""The search's inner loops, compiled by numba. They release the GIL, and run on threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Final, TypeVar, cast

import numba
import numpy as np
from joblib import cpu_count
from numba.extending import intrinsic

from bci_attention.arrays import FloatArray, IntArray

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")
_BLOCK: Final = 512
"""Subsets scored at a time: with up to 128 trials, their bits fit the first-level cache."""
_LOW_BITS: Final = 8
THREADS: Final[int] = cpu_count()


def _compiled(function: _Function) -> _Function:
    return cast("_Function", numba.njit(function, cache=True, nogil=True))


def on_threads(task: Callable[[slice], _Result], count: int) -> list[_Result]:
    """Give each core a slice of ``count`` items, and return the results in order."""
    step = -(-count // THREADS)
    parts = [slice(start, start + step) for start in range(0, count, step)]
    with ThreadPoolExecutor(len(parts)) as pool:
        return list(pool.map(task, parts))


def _lower_popcount(_context: Any, _word: Any) -> Any:
    return numba.int64(numba.uint64), lambda _c, builder, _s, words: builder.ctpop(words[0])


_popcount: Any = intrinsic(_lower_popcount)


@_compiled
def _says(left: float, right: float, modular: bool) -> tuple[bool, bool]:
    """Return whether two indices say left, and whether right: ``published.vote``, unbranched."""
    lean = abs(right) - abs(left)
    if modular:
        return lean < 0, lean > 0
    apart = (left < 0) & (right > 0)
    return (
        ((left > 0) & (right > 0)) | (apart & (lean > 0)),
        ((left < 0) & (right < 0)) | (apart & (lean < 0)),
    )


@_compiled
def _subset_sums(terms: FloatArray) -> FloatArray:
    """Return the sum of every subset of channels, by mask, modulator and trial."""
    sums = np.zeros((1 << terms.shape[1], 2, terms.shape[2]))
    for channel in range(terms.shape[1]):
        for mask in range(1 << channel):
            for ear in range(2):
                for trial in range(terms.shape[2]):
                    added = sums[mask, ear, trial] + terms[ear, channel, trial]
                    sums[mask + (1 << channel), ear, trial] = added
    return sums


@_compiled
def decide_subsets(
    terms: FloatArray, modular: bool, masks: IntArray, rows: IntArray, bits: IntArray
) -> None:
    """Fill ``bits[row, side, word]`` with the trials on which each mask's subset says that side."""
    trials = terms.shape[2]
    for word in range(-(-trials // 64)):
        part = terms[:, :, 64 * word : 64 * word + 64]
        lows, highs = _subset_sums(part[:, :_LOW_BITS]), _subset_sums(part[:, _LOW_BITS:])
        for at in range(masks.size):
            low, high = masks[at] & ((1 << _LOW_BITS) - 1), masks[at] >> _LOW_BITS
            lefts = rights = np.uint64(0)
            for trial in range(part.shape[2]):
                left, right = _says(
                    lows[low, 0, trial] + highs[high, 0, trial],
                    lows[low, 1, trial] + highs[high, 1, trial],
                    modular,
                )
                lefts |= np.uint64(left) << np.uint64(trial)
                rights |= np.uint64(right) << np.uint64(trial)
            bits[rows[at], 0, word], bits[rows[at], 1, word] = lefts, rights


@_compiled
def _hits(bits: IntArray, row: int, left: IntArray, right: IntArray) -> int:
    total = 0
    for word in range(left.size):
        total += _popcount((bits[row, 0, word] & left[word]) | (bits[row, 1, word] & right[word]))
    return total


@_compiled
def rank_by_hits(bits: IntArray, left: IntArray, right: IntArray) -> tuple[IntArray, IntArray]:
    """Return the rows from most hits to fewest, and those hits. It is a counting sort."""
    hits = np.empty(len(bits), np.int32)
    most = 64 * left.size
    starts = np.zeros(most + 2, np.int64)
    for row in range(len(bits)):
        hits[row] = _hits(bits, row, left, right)
        starts[most - hits[row] + 1] += 1
    starts = np.cumsum(starts)
    order, bounds = np.empty_like(hits), np.empty_like(hits)
    for row in range(len(bits)):
        place = starts[most - hits[row]]
        order[place], bounds[place] = row, hits[row]
        starts[most - hits[row]] += 1
    return order, bounds


@_compiled
def _most_hits(block: IntArray, left: IntArray, right: IntArray, partial: IntArray) -> int:
    """Return the most hits in a block that is laid out by word, side and subset.

    Words go two at a time, in loops simple enough to become vector instructions.
    """
    last = left.size - 2
    if last:
        partial[:] = 0
    for word in range(0, last, 2):
        l0, r0, l1, r1 = left[word], right[word], left[word + 1], right[word + 1]
        for at in range(_BLOCK):
            partial[at] += _popcount(
                (block[word, 0, at] & l0) | (block[word, 1, at] & r0)
            ) + _popcount((block[word + 1, 0, at] & l1) | (block[word + 1, 1, at] & r1))
    l0, r0, l1, r1 = left[last], right[last], left[last + 1], right[last + 1]
    most = 0
    for at in range(_BLOCK):
        hits = partial[at] + _popcount((block[last, 0, at] & l0) | (block[last, 1, at] & r0))
        hits += _popcount((block[last + 1, 0, at] & l1) | (block[last + 1, 1, at] & r1))
        most = max(most, hits)
    return most


@_compiled
def scan(
    bits: IntArray, order: IntArray, bounds: IntArray, left: IntArray, right: IntArray, ties: bool
) -> tuple[IntArray, IntArray]:
    """Return each query's most hits and, with ``ties``, the first row that has them.

    A query is a row of ``left`` and of ``right``: the trials that count, by their side. Rows
    are visited in ``order``. None can score above its bound, so a query is done once the
    falling ``bounds`` are under its best.
    """
    queries, words = left.shape
    best, winners = np.full(queries, -1), np.zeros(queries, np.int64)
    block, partial = np.zeros((words, 2, _BLOCK), np.uint64), np.zeros(_BLOCK, np.int64)
    margin = 0 if ties else 1
    for start in range(0, order.size, _BLOCK):
        if bounds[start] < best.min() + margin:
            break
        rows = order[start : start + _BLOCK]
        for at in range(_BLOCK):
            row = rows[min(at, rows.size - 1)]
            for word in range(words):
                block[word, 0, at], block[word, 1, at] = bits[row, 0, word], bits[row, 1, word]
        for query in range(queries):
            if bounds[start] < best[query] + margin:
                continue
            most = _most_hits(block, left[query], right[query], partial)
            if ties and most >= best[query]:
                first = winners[query] if most == best[query] else len(bits)
                for row in rows:
                    if row < first and _hits(bits, row, left[query], right[query]) == most:
                        first = row
                winners[query] = first
            best[query] = max(best[query], most)
    return best, winners


@_compiled
def grow_beam(
    terms: FloatArray, modular: bool, sides: IntArray, width: int, depth: int
) -> tuple[IntArray, IntArray]:
    """Add one channel at a time, keeping the ``width`` best subsets of each size.

    ``sides`` is -1, 1, or 0 for a trial that does not count. Returns each size's most hits,
    and its best subset as a row of flags.
    """
    _, channels, trials = terms.shape
    sums, flags = np.zeros((1, 2, trials)), np.zeros((1, channels), np.int8)
    best, chosen = np.zeros(depth, np.int64), np.zeros((depth, channels), np.int8)
    for size in range(depth):
        hits = np.full((len(sums), channels), -1)
        for parent in range(len(sums)):
            for channel in range(channels):
                if flags[parent, channel]:
                    continue
                total = 0
                for trial in range(trials):
                    left, right = _says(
                        sums[parent, 0, trial] + terms[0, channel, trial],
                        sums[parent, 1, trial] + terms[1, channel, trial],
                        modular,
                    )
                    total += (left & (sides[trial] < 0)) | (right & (sides[trial] > 0))
                hits[parent, channel] = total
        best[size] = hits.max()
        new_sums, new_flags = np.zeros((width, 2, trials)), np.zeros((width, channels), np.int8)
        kept = 0
        while kept < width and hits.max() >= 0:
            parent, channel = divmod(int(hits.argmax()), channels)
            hits[parent, channel] = -1
            new_flags[kept] = flags[parent]
            new_flags[kept, channel] = 1
            if (new_flags[:kept] != new_flags[kept]).sum(axis=1).all():
                new_sums[kept] = sums[parent] + terms[:, channel]
                kept += 1
        sums, flags = new_sums[:kept].copy(), new_flags[:kept].copy()
        chosen[size] = flags[0]
    return best, chosen
