"""The inner loops of the exhaustive search by hits, and what the other kernels share with them.

Sets of trials are packed into 64-bit words, one bit a trial. The decision table ``bits``, of shape
(n_candidates, 2, n_words), holds the trials that each candidate decides as left and as right. A
candidate's hits are then the popcount of its decisions ANDed with the labels. Candidates are
visited in order of an upper bound on their hits, so most of them are never scored.

Numba compiles the loops. They release the GIL, and `map_slices` runs them on threads. They copy
and compare arrays element by element, because numba takes seconds to compile each kind of array
expression.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Final, TypeVar, cast

import numba
import numpy as np
from joblib import cpu_count
from numba.extending import intrinsic

from bci_attention.arrays import BoolArray, FloatArray, IntArray

THREADS: Final[int] = cpu_count()
MAX_TRIALS: Final = 2**16 - 1
"""`_score_four_shuffles` counts hits in 16 bits."""
_LOW_CHANNELS: Final = 8
"""Subset sums are tabulated for so many channels and for the rest, to keep both tables small."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")


def map_slices(function: Callable[[slice], _Result], n_items: int) -> list[_Result]:
    """Call a function on one slice of the items for each core, and return the results in order."""
    step = -(-n_items // THREADS)
    parts = [slice(start, start + step) for start in range(0, n_items, step)]
    with ThreadPoolExecutor(len(parts)) as pool:
        return list(pool.map(function, parts))


def pack_trials(flags: BoolArray) -> IntArray:
    """Pack flags of shape (..., n_trials) into an even number of 64-bit words, (..., n_words)."""
    padding = [(0, 0)] * (flags.ndim - 1) + [(0, -flags.shape[-1] % 128)]
    packed = np.packbits(np.pad(flags, padding), axis=-1, bitorder="little")
    return np.ascontiguousarray(packed).view("<u8")


def compiled(function: _Function) -> _Function:
    """Compile a function. Division is not checked for zero, which would stop vectorisation."""
    return cast("_Function", numba.njit(function, cache=True, nogil=True, error_model="numpy"))


def _lower_popcount(_context: Any, _word: Any) -> Any:
    """Give numba LLVM's instruction that counts the set bits of a word."""
    return numba.int64(numba.uint64), lambda _c, builder, _s, words: builder.ctpop(words[0])


_popcount: Any = intrinsic(_lower_popcount)


# The decision table.


@compiled
def decide(left: float, right: float, modular: bool) -> tuple[bool, bool]:
    """Return whether two attention indices mean left, and whether they mean right.

    This is `decoding.coherence.vote`, with no branch on the indices so that it can be vectorised.
    """
    excess = abs(right) - abs(left)
    if modular:
        return excess < 0, excess > 0
    opposed = (left < 0) & (right > 0)
    return (
        ((left > 0) & (right > 0)) | (opposed & (excess > 0)),
        ((left < 0) & (right < 0)) | (opposed & (excess < 0)),
    )


@compiled
def margin(left: float, right: float, modular: bool) -> float:
    """Return how clearly two attention indices mean right (above 0) or left (below 0).

    Its sign is always the classifier's vote. Each decided row of the contralateral classifier's
    sign table chooses right when ``left + right`` is negative, so that sum is its margin.
    """
    if modular:
        return abs(right) - abs(left)
    decided = ((left < 0) | (right > 0)) & (left != 0) & (right != 0)
    return -(left + right) if decided else 0.0


@compiled
def subset_sums(terms: FloatArray) -> FloatArray:
    """Sum terms of shape (n, n_channels, n_trials) over every subset: (n_subsets, n, n_trials)."""
    sums = np.zeros((1 << terms.shape[1], len(terms), terms.shape[2]))
    for channel in range(terms.shape[1]):
        for mask in range(1 << channel):
            for kind in range(len(terms)):
                for trial in range(terms.shape[2]):
                    added = sums[mask, kind, trial] + terms[kind, channel, trial]
                    sums[mask + (1 << channel), kind, trial] = added
    return sums


@compiled
def decide_subsets(
    terms: FloatArray, modular: bool, masks: IntArray, rows: IntArray, bits: IntArray
) -> None:
    """Write the decisions of some subsets into the decision table.

    Parameters
    ----------
    terms : ndarray, shape (2, n_channels, n_trials)
        Each channel's term of the attention index, at one window count.
    modular : bool
        Whether the modular classifier decides, or the contralateral one.
    masks, rows : ndarray of int, shape (n_subsets,)
        Each subset as a bit mask of channels, and its row in the table.
    bits : ndarray of uint64, shape (n_candidates, 2, n_words)
        The table, which is changed in place.
    """
    n_trials = terms.shape[2]
    for word in range(-(-n_trials // 64)):
        part = terms[:, :, 64 * word : 64 * word + 64]
        low_sums = subset_sums(part[:, :_LOW_CHANNELS])
        high_sums = subset_sums(part[:, _LOW_CHANNELS:])
        for i in range(masks.size):
            low, high = masks[i] & ((1 << _LOW_CHANNELS) - 1), masks[i] >> _LOW_CHANNELS
            lefts = rights = np.uint64(0)
            for trial in range(part.shape[2]):
                left, right = decide(
                    low_sums[low, 0, trial] + high_sums[high, 0, trial],
                    low_sums[low, 1, trial] + high_sums[high, 1, trial],
                    modular,
                )
                lefts |= np.uint64(left) << np.uint64(trial)
                rights |= np.uint64(right) << np.uint64(trial)
            bits[rows[i], 0, word], bits[rows[i], 1, word] = lefts, rights


# Scoring the table on training sets.


@compiled
def rank_by_hits(bits: IntArray, left: IntArray, right: IntArray) -> tuple[IntArray, IntArray]:
    """Sort the rows of the decision table from most hits to fewest, by a counting sort.

    Parameters
    ----------
    bits : ndarray of uint64, shape (n_candidates, 2, n_words)
        The decision table.
    left, right : ndarray of uint64, shape (n_words,)
        The trials on which each decision counts as a hit.

    Returns
    -------
    order, bounds : ndarray of int32, shape (n_candidates,)
        The rows in that order, and the hits of each.
    """
    hits = np.zeros(len(bits), np.int32)
    max_hits = 64 * left.size
    starts = np.zeros(max_hits + 2, np.int64)
    for row in range(len(bits)):
        total = 0
        for word in range(left.size):
            correct = (bits[row, 0, word] & left[word]) | (bits[row, 1, word] & right[word])
            total += _popcount(correct)
        hits[row] = total
        starts[max_hits - total + 1] += 1
    for i in range(1, starts.size):
        starts[i] += starts[i - 1]
    order, bounds = np.zeros(len(bits), np.int32), np.zeros(len(bits), np.int32)
    for row in range(len(bits)):
        rank = starts[max_hits - hits[row]]
        order[rank], bounds[rank] = row, hits[row]
        starts[max_hits - hits[row]] += 1
    return order, bounds


@compiled
def _new_batch(n_words: int) -> tuple[IntArray, IntArray]:
    """Allocate room for the candidates that are scored at a time, and for a count of each.

    A batch is large enough to hide its set-up, and small enough to stay in cache. The spare
    columns keep rows from lying a power of two apart, where they would share cache lines.
    """
    size = 2048 if n_words <= 4 else 512
    return np.zeros((n_words, 2, size + 8), np.uint64), np.zeros(size, np.int64)


@compiled
def _load_batch(bits: IntArray, rows: IntArray, batch: IntArray) -> None:
    """Copy rows into a batch, with candidates last for vector instructions. The last row pads."""
    for i in range(batch.shape[2]):
        row = rows[min(i, rows.size - 1)]
        for word in range(len(batch)):
            batch[word, 0, i], batch[word, 1, i] = bits[row, 0, word], bits[row, 1, word]


@compiled
def _score_batch(batch: IntArray, left: IntArray, right: IntArray, hits: IntArray) -> int:
    """Fill ``hits`` with each candidate's hits on one training set, and return the largest."""
    hits[:] = 0
    for word in range(len(batch)):
        lefts, rights = left[word], right[word]
        for i in range(hits.size):
            hits[i] += _popcount((batch[word, 0, i] & lefts) | (batch[word, 1, i] & rights))
    most = 0
    for i in range(hits.size):
        most = max(most, hits[i])
    return most


@compiled
def best_on_training_sets(
    bits: IntArray, order: IntArray, bounds: IntArray, left: IntArray, right: IntArray
) -> tuple[IntArray, IntArray]:
    """Find the candidate with the most hits on each training set.

    Parameters
    ----------
    bits : ndarray of uint64, shape (n_candidates, 2, n_words)
        The decision table.
    order, bounds : ndarray of int32, shape (n_candidates,)
        From `rank_by_hits`. No row scores above its bound, so a set is finished once the bounds
        fall below its best.
    left, right : ndarray of uint64, shape (n_sets, n_words)
        Each set's left-side and right-side trials.

    Returns
    -------
    best, winners : ndarray of int, shape (n_sets,)
        The most hits on each set, and the first row of the table that has them.
    """
    n_sets, n_words = left.shape
    best, winners = np.full(n_sets, -1), np.zeros(n_sets, np.int64)
    batch, hits = _new_batch(n_words)
    for start in range(0, order.size, hits.size):
        if bounds[start] < best.min():
            break
        rows = order[start : start + hits.size]
        _load_batch(bits, rows, batch)
        for k in range(n_sets):
            if bounds[start] < best[k]:
                continue
            most = _score_batch(batch, left[k], right[k], hits)
            if most < best[k]:
                continue
            first_row = winners[k] if most == best[k] else len(bits)
            for i in range(rows.size):
                if hits[i] == most:
                    first_row = min(first_row, rows[i])
            best[k], winners[k] = most, first_row
    return best, winners


# Scoring the table on shuffled labels.


def best_on_shuffles(
    bits: IntArray, order: IntArray, bounds: IntArray, right: IntArray
) -> IntArray:
    """Find the most hits that any candidate has on each shuffle of the labels.

    Parameters
    ----------
    bits : ndarray of uint64, shape (n_candidates, 2, n_words)
        The decision table.
    order, bounds : ndarray of int32, shape (n_candidates,)
        From `rank_by_hits`, with every decided trial counted as a hit.
    right : ndarray of uint64, shape (n_shuffles, n_words)
        The trials that each shuffle labels right.

    Returns
    -------
    ndarray of int, shape (n_shuffles,)
    """
    n_shuffles = len(right)
    in_fours = np.pad(right, [(0, -n_shuffles % 4), (0, 0)])
    return _scan_shuffles(bits, order, bounds, in_fours, n_shuffles)


@compiled
def _scan_shuffles(
    bits: IntArray, order: IntArray, bounds: IntArray, right: IntArray, n_shuffles: int
) -> IntArray:
    n_words = right.shape[1]
    best = np.zeros(len(right), np.int64)
    batch, totals = _new_batch(n_words)
    for start in range(0, order.size, totals.size):
        if bounds[start] <= best[:n_shuffles].min():
            break
        _load_batch(bits, order[start : start + totals.size], batch)
        # From "decided as left" and "decided at all", one instruction gives the hits.
        for word in range(n_words):
            for i in range(totals.size):
                batch[word, 1, i] |= batch[word, 0, i]
        for k in range(0, n_shuffles, 4):
            if bounds[start] > min(best[k], best[k + 1], best[k + 2], best[k + 3]):
                _score_four_shuffles(batch, right, k, totals, best)
    return best[:n_shuffles]


@compiled
def _pair_hits(batch: IntArray, word: int, i: int, first: int, second: int) -> int:
    """Count candidate i's hits in two words, given the right-side trials of each word."""
    low = batch[word, 0, i] ^ (batch[word, 1, i] & first)
    high = batch[word + 1, 0, i] ^ (batch[word + 1, 1, i] & second)
    hits: int = _popcount(low) + _popcount(high)
    return hits


@compiled
def _score_four_shuffles(
    batch: IntArray, right: IntArray, first: int, totals: IntArray, best: IntArray
) -> None:
    """Score a batch on four consecutive shuffles, a to d, and update their ``best``.

    Loading the batch is what takes the time, so four shuffles share each load.
    """
    last = len(batch) - 2
    a, b, c, d = first, first + 1, first + 2, first + 3
    if last:
        totals[:] = 0
    for word in range(0, last, 2):
        a0, a1, b0, b1 = right[a, word], right[a, word + 1], right[b, word], right[b, word + 1]
        c0, c1, d0, d1 = right[c, word], right[c, word + 1], right[d, word], right[d, word + 1]
        for i in range(totals.size):
            # The four running totals share a word, 16 bits each.
            totals[i] += (
                _pair_hits(batch, word, i, a0, a1)
                | _pair_hits(batch, word, i, b0, b1) << 16
                | _pair_hits(batch, word, i, c0, c1) << 32
                | _pair_hits(batch, word, i, d0, d1) << 48
            )
    a0, a1, b0, b1 = right[a, last], right[a, last + 1], right[b, last], right[b, last + 1]
    c0, c1, d0, d1 = right[c, last], right[c, last + 1], right[d, last], right[d, last + 1]
    best_a, best_b, best_c, best_d = best[a], best[b], best[c], best[d]
    if last:
        for i in range(totals.size):
            so_far = totals[i]
            best_a = max(best_a, _pair_hits(batch, last, i, a0, a1) + (so_far & 0xFFFF))
            best_b = max(best_b, _pair_hits(batch, last, i, b0, b1) + (so_far >> 16 & 0xFFFF))
            best_c = max(best_c, _pair_hits(batch, last, i, c0, c1) + (so_far >> 32 & 0xFFFF))
            best_d = max(best_d, _pair_hits(batch, last, i, d0, d1) + (so_far >> 48 & 0xFFFF))
    else:
        for i in range(totals.size):
            best_a = max(best_a, _pair_hits(batch, last, i, a0, a1))
            best_b = max(best_b, _pair_hits(batch, last, i, b0, b1))
            best_c = max(best_c, _pair_hits(batch, last, i, c0, c1))
            best_d = max(best_d, _pair_hits(batch, last, i, d0, d1))
    best[a], best[b], best[c], best[d] = best_a, best_b, best_c, best_d
