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
_LOW_BITS: Final = 8
MAX_TRIALS: Final = 2**16 - 1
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
def _new_block(words: int) -> tuple[IntArray, IntArray]:
    """Return room for the subsets that are scored at a time, and for a count of each.

    They are enough to hide each block's set-up, and few enough to stay in cache. The spare
    columns keep rows from lying a power of two apart, where they would share cache lines.
    """
    size = 2048 if words <= 4 else 512
    return np.zeros((words, 2, size + 8), np.uint64), np.zeros(size, np.int64)


@_compiled
def _gather(bits: IntArray, rows: IntArray, block: IntArray) -> None:
    """Lay rows out by word, side and subset, for vector instructions. The last row pads."""
    for at in range(block.shape[2]):
        row = rows[min(at, rows.size - 1)]
        for word in range(len(block)):
            block[word, 0, at], block[word, 1, at] = bits[row, 0, word], bits[row, 1, word]


@_compiled
def scan_sets(
    bits: IntArray, order: IntArray, bounds: IntArray, left: IntArray, right: IntArray
) -> tuple[IntArray, IntArray]:
    """Return the most hits on each set of trials, and the first row that has them.

    A set is a row of ``left`` and of ``right``: its trials, by their side. Rows are visited in
    ``order``. None scores above its bound, so a set is done once ``bounds`` fall under its best.
    """
    sets, words = left.shape
    best, winners = np.full(sets, -1), np.zeros(sets, np.int64)
    block, hits = _new_block(words)
    for start in range(0, order.size, hits.size):
        if bounds[start] < best.min():
            break
        rows = order[start : start + hits.size]
        _gather(bits, rows, block)
        for one in np.flatnonzero(best <= bounds[start]):
            hits[:] = 0
            for word in range(words):
                lefts, rights = left[one, word], right[one, word]
                for at in range(hits.size):
                    agreed = (block[word, 0, at] & lefts) | (block[word, 1, at] & rights)
                    hits[at] += _popcount(agreed)
            most = 0
            for at in range(hits.size):
                most = max(most, hits[at])
            if most >= best[one]:
                first = rows[hits[: rows.size] == most].min()
                winners[one] = min(first, winners[one]) if most == best[one] else first
                best[one] = most
    return best, winners


@_compiled
def _pair_hits(block: IntArray, word: int, at: int, first: int, second: int) -> int:
    """Return a subset's hits in two words, whose right-side trials are ``first`` and ``second``."""
    low = block[word, 0, at] ^ (block[word, 1, at] & first)
    high = block[word + 1, 0, at] ^ (block[word + 1, 1, at] & second)
    hits: int = _popcount(low) + _popcount(high)
    return hits


@_compiled
def _score_four(
    block: IntArray, right: IntArray, one: int, partial: IntArray, best: IntArray
) -> None:
    """Raise four shuffles' bests by a block. Four share each load, which is what takes the time."""
    last = len(block) - 2
    a, b, c, d = one, one + 1, one + 2, one + 3
    if last:
        partial[:] = 0
    for word in range(0, last, 2):
        a0, a1, b0, b1 = right[a, word], right[a, word + 1], right[b, word], right[b, word + 1]
        c0, c1, d0, d1 = right[c, word], right[c, word + 1], right[d, word], right[d, word + 1]
        for at in range(partial.size):
            # The four running totals share a word, 16 bits each.
            partial[at] += (
                _pair_hits(block, word, at, a0, a1)
                | _pair_hits(block, word, at, b0, b1) << 16
                | _pair_hits(block, word, at, c0, c1) << 32
                | _pair_hits(block, word, at, d0, d1) << 48
            )
    a0, a1, b0, b1 = right[a, last], right[a, last + 1], right[b, last], right[b, last + 1]
    c0, c1, d0, d1 = right[c, last], right[c, last + 1], right[d, last], right[d, last + 1]
    best_a, best_b, best_c, best_d = best[a], best[b], best[c], best[d]
    if last:
        for at in range(partial.size):
            so_far = partial[at]
            best_a = max(best_a, _pair_hits(block, last, at, a0, a1) + (so_far & 0xFFFF))
            best_b = max(best_b, _pair_hits(block, last, at, b0, b1) + (so_far >> 16 & 0xFFFF))
            best_c = max(best_c, _pair_hits(block, last, at, c0, c1) + (so_far >> 32 & 0xFFFF))
            best_d = max(best_d, _pair_hits(block, last, at, d0, d1) + (so_far >> 48 & 0xFFFF))
    else:
        for at in range(partial.size):
            best_a = max(best_a, _pair_hits(block, last, at, a0, a1))
            best_b = max(best_b, _pair_hits(block, last, at, b0, b1))
            best_c = max(best_c, _pair_hits(block, last, at, c0, c1))
            best_d = max(best_d, _pair_hits(block, last, at, d0, d1))
    best[a], best[b], best[c], best[d] = best_a, best_b, best_c, best_d


@_compiled
def scan_shuffles(bits: IntArray, order: IntArray, bounds: IntArray, right: IntArray) -> IntArray:
    """Return the most hits for each row of ``right``, which flags a shuffle's right-side trials."""
    count, words = right.shape
    padded = np.zeros((count + -count % 4, words), np.uint64)
    padded[:count] = right
    best = np.zeros(len(padded), np.int64)
    block, partial = _new_block(words)
    for start in range(0, order.size, partial.size):
        if bounds[start] <= best[:count].min():
            break
        _gather(bits, order[start : start + partial.size], block)
        # With "says left" and "says either", one instruction gives the hits.
        for word in range(words):
            for at in range(partial.size):
                block[word, 1, at] |= block[word, 0, at]
        for one in range(0, count, 4):
            if bounds[start] > min(best[one], best[one + 1], best[one + 2], best[one + 3]):
                _score_four(block, padded, one, partial, best)
    return best[:count]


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
