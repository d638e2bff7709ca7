"""The inner loops of the exhaustive search by margin, compiled by numba.

Margins are real numbers, and a table of them would be 16 times the size of the decision table.
So they are computed a block at a time, scored and dropped. A block is every subset of the first
few channels (the *low* ones), each joined to one subset of the rest (the *high* ones). Its subsets
lie along the last axis of every array, for vector instructions.

Scoring a block means summing its margins over many sets of trials, which is a product with a
matrix of zeros and ones. The "Four Russians" method does that in fewer steps: the trials are taken
six at a time, the 64 possible sums of each six are tabulated, and each set looks its sum up.

Indices are summed in double precision, so that a margin has the sign of the classifier's vote.
Margins are summed in single precision, in an order that no thread count or batch size changes.
"""

from typing import Final

import numpy as np

from bci_attention.arrays import BoolArray, FloatArray, IntArray
from bci_attention.evaluation.channel_selection.kernels import compiled, margin, subset_sums

_LOW_CHANNELS: Final = 7
_BLOCK_SIZE: Final = 1 << _LOW_CHANNELS
"""Buffers have this width even for fewer channels: a constant width doubles the speed."""
_GROUP_TRIALS: Final = 6
"""The trials whose sums share a table."""
_PASS_GROUPS: Final = 4
"""The tables that are read in one pass over the sets. Together they stay in cache."""
_TINY: Final = np.float32(1e-30)
"""Added to a sum of squares, so that a subset of flat channels scores 0."""


def group_trials(flags: BoolArray) -> IntArray:
    """Turn flags of shape (n_sets, n_trials) into rows of the tables, (n_passes, n_sets, 4)."""
    padded = np.pad(flags, [(0, 0), (0, -flags.shape[1] % (_PASS_GROUPS * _GROUP_TRIALS))])
    groups = padded.reshape(len(flags), -1, _PASS_GROUPS, _GROUP_TRIALS)
    return np.ascontiguousarray(np.packbits(groups, -1, bitorder="little")[..., 0].swapaxes(0, 1))


def split_channels(terms: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Prepare one window count's terms for the kernels.

    Parameters
    ----------
    terms : ndarray, shape (3, n_channels, n_trials)
        One window count of `SearchSpace.margin_terms`.

    Returns
    -------
    low_sums : ndarray, shape (n_trials, 3, n_low_subsets)
        The summed terms of every subset of the low channels, in order of bit mask.
    high_terms : ndarray, shape (3, n_high, n_trials)
        The terms of the other channels.
    """
    low_sums = subset_sums(terms[:, :_LOW_CHANNELS].copy()).T
    return np.ascontiguousarray(low_sums), terms[:, _LOW_CHANNELS:].copy()


@compiled
def _fill_block(
    low_sums: FloatArray, high_terms: FloatArray, high: int, modular: bool, block: FloatArray
) -> None:
    """Write each margin into ``block[0]``, and its square plus the penalty into ``block[1]``."""
    for trial in range(len(low_sums)):
        left = right = penalty = 0.0
        for channel in range(high_terms.shape[1]):
            if high >> channel & 1:
                left += high_terms[0, channel, trial]
                right += high_terms[1, channel, trial]
                penalty += high_terms[2, channel, trial]
        for i in range(low_sums.shape[2]):
            value = margin(low_sums[trial, 0, i] + left, low_sums[trial, 1, i] + right, modular)
            block[0, trial, i] = value
            block[1, trial, i] = value * value + (low_sums[trial, 2, i] + penalty)


@compiled
def _new_buffers(codes: IntArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Allocate a block, the tables, and two sums for each set. Trials that pad stay zero."""
    n_passes, n_sets, _ = codes.shape
    return (
        np.zeros((2, n_passes * _PASS_GROUPS * _GROUP_TRIALS, _BLOCK_SIZE), np.float32),
        np.zeros((_PASS_GROUPS, 1 << _GROUP_TRIALS, _BLOCK_SIZE), np.float32),
        np.zeros((2, n_sets, _BLOCK_SIZE), np.float32),
    )


@compiled
def _tabulate(values: FloatArray, first: int, halves: FloatArray, table: FloatArray) -> None:
    """Fill a table with the 64 sums of six trials, from the 8 sums of each three.

    Building the table from its own earlier rows would take as few steps, but is not vectorised.
    """
    for half in range(2):
        trial = first + 3 * half
        for code in range(8):
            a, b, c = np.float32(code & 1), np.float32(code >> 1 & 1), np.float32(code >> 2)
            for i in range(_BLOCK_SIZE):
                halves[half, code, i] = (
                    a * values[trial, i] + b * values[trial + 1, i] + c * values[trial + 2, i]
                )
    for code in range(64):
        for i in range(_BLOCK_SIZE):
            table[code, i] = halves[0, code & 7, i] + halves[1, code >> 3, i]


@compiled
def _sum_over_sets(
    values: FloatArray, codes: IntArray, tables: FloatArray, sums: FloatArray
) -> None:
    """Sum values of shape (n_trials, block_size) over each set, into (n_sets, block_size)."""
    halves = np.empty((2, 8, _BLOCK_SIZE), np.float32)
    for k in range(len(sums)):
        for i in range(_BLOCK_SIZE):
            sums[k, i] = 0
    for step in range(len(codes)):
        for group in range(_PASS_GROUPS):
            _tabulate(values, (step * _PASS_GROUPS + group) * _GROUP_TRIALS, halves, tables[group])
        for k in range(len(sums)):
            a, b, c, d = codes[step, k, 0], codes[step, k, 1], codes[step, k, 2], codes[step, k, 3]
            for i in range(_BLOCK_SIZE):
                sums[k, i] += tables[0, a, i] + tables[1, b, i] + tables[2, c, i] + tables[3, d, i]


@compiled
def _size(mask: int) -> int:
    """Count the channels in a bit mask."""
    size = 0
    while mask:
        size, mask = size + (mask & 1), mask >> 1
    return size


@compiled
def best_margins_on_training_sets(
    low_sums: FloatArray,
    high_terms: FloatArray,
    modular: bool,
    highs: IntArray,
    sides: FloatArray,
    codes: IntArray,
) -> tuple[FloatArray, IntArray]:
    """Find the subset of each size with the best margin score, on each training set.

    Parameters
    ----------
    low_sums, high_terms : ndarray
        From `split_channels`.
    modular : bool
        Whether the modular classifier decides, or the contralateral one.
    highs : ndarray of int, shape (n_blocks,)
        The blocks to search, as ascending bit masks of the high channels.
    sides : ndarray of float32, shape (n_trials,)
        -1 for left, and 1 for right.
    codes : ndarray of uint8
        The trials of each training set, from `group_trials`.

    Returns
    -------
    best : ndarray of float32, shape (n_sets, n_channels + 1)
        By size, the best score times the square root of the set's number of trials. It is
        ``-inf`` for a size that these blocks lack.
    winners : ndarray of int, shape (n_sets, n_channels + 1)
        The lowest bit mask of channels that has it.
    """
    n_trials, _, n_subsets = low_sums.shape
    block, tables, sums = _new_buffers(codes)
    n_sets, n_low = codes.shape[1], _size(n_subsets - 1)
    best = np.full((n_sets, n_low + high_terms.shape[1] + 1), -np.inf, np.float32)
    winners, scores = np.zeros(best.shape, np.int64), np.zeros(n_subsets, np.float32)
    low_sizes = np.zeros(n_subsets, np.int64)
    for i in range(n_subsets):
        low_sizes[i] = _size(i)
    for high in highs:
        _fill_block(low_sums, high_terms, high, modular, block)
        for trial in range(n_trials):
            for i in range(n_subsets):
                block[0, trial, i] *= sides[trial]
        _sum_over_sets(block[0], codes, tables, sums[0])
        _sum_over_sets(block[1], codes, tables, sums[1])
        high_size = _size(high)
        for k in range(n_sets):
            for i in range(n_subsets):
                scores[i] = sums[0, k, i] / np.sqrt(sums[1, k, i] + _TINY)
            for i in range(n_subsets):
                size = high_size + low_sizes[i]
                if scores[i] > best[k, size]:
                    best[k, size], winners[k, size] = scores[i], high * n_subsets + i
    return best, winners


@compiled
def best_margins_on_shuffles(
    low_sums: FloatArray,
    high_terms: FloatArray,
    modular: bool,
    highs: IntArray,
    min_size: int,
    codes: IntArray,
) -> FloatArray:
    """Find the best margin scores on each shuffle of the labels.

    Parameters
    ----------
    low_sums, high_terms, modular, highs
        As for `best_margins_on_training_sets`.
    min_size : int
        The fewest channels that a subset may have.
    codes : ndarray of uint8
        The trials that each shuffle labels right, from `group_trials`.

    Returns
    -------
    ndarray of float32, shape (n_shuffles, n_low_subsets)
        The best score of the subsets at each place in a block.
    """
    n_trials, _, n_subsets = low_sums.shape
    block, tables, sums = _new_buffers(codes)
    best = np.full((codes.shape[1], n_subsets), -np.inf, np.float32)
    slopes, offsets = np.zeros(n_subsets, np.float32), np.zeros(n_subsets, np.float32)
    for high in highs:
        _fill_block(low_sums, high_terms, high, modular, block)
        totals, squares = np.zeros(n_subsets), np.zeros(n_subsets)
        for trial in range(n_trials):
            for i in range(n_subsets):
                totals[i] += block[0, trial, i]
                squares[i] += block[1, trial, i]
        # The signed sum is twice the sum over the right-side trials, less that over all trials.
        for i in range(n_subsets):
            scale = 1 / np.sqrt(n_trials * squares[i] + _TINY)
            slopes[i] = 2 * scale
            offsets[i] = -totals[i] * scale if _size(high) + _size(i) >= min_size else -np.inf
        _sum_over_sets(block[0], codes, tables, sums[0])
        for k in range(len(best)):
            for i in range(n_subsets):
                best[k, i] = max(best[k, i], sums[0, k, i] * slopes[i] + offsets[i])
    return best
