"""Null distributions by permutation, on which the tests of `statistics` and `anova` rest.

A small sample has few enough arrangements to go through them all, which gives the exact p-value.
A larger one gets a seeded sample of them, so the same data always give the same p-value. The
arrangement that was observed always counts, so no p-value is 0.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import combinations
from math import factorial, prod
from typing import Final

import numpy as np
from scipy.special import ndtr

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.decoding.scores import LEAST_P_VALUE

MAX_ENUMERATED: Final = 50_000
"""The most arrangements that are all gone through: 9 people against 9, or 8 in order."""
N_SAMPLED: Final = 9_999
"""How many are drawn if there are more. Near 0.05 the p-value's standard error is then 0.002."""
METHOD: Final = (
    f"exact where there were at most {MAX_ENUMERATED:,} arrangements, and otherwise from "
    f"{N_SAMPLED:,} random ones"
)
"""How these p-values are found, for a methods paragraph."""
_SEED: Final = 0
_CHUNK: Final = 2_000
"""Arrangements are scored so many at a time, which bounds the memory."""
_TOLERANCE: Final = 1e-9
"""Statistics that differ by less than this share are equal but for rounding."""
_MAX_SIGN_FLIP_WORK: Final = 2_000_000
"""The most additions for an exact sign-flip test. It allows 125 ranks, or 1,414 equal weights."""


def doubled_ranks(values: FloatArray) -> IntArray:
    """Return twice each value's rank, from 2. Ties share their mean, which is then whole."""
    ordered = np.sort(values)
    return np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right") + 1


def sign_flip_p_value(scores: IntArray) -> float:
    """Return the two-sided p-value of a sum of whole numbers whose signs are each a coin's toss.

    Parameters
    ----------
    scores : ndarray of int, shape (n_pairs,)
        Such as signed ranks, or the differences between paired hits.

    Notes
    -----
    The distribution is built by convolution, and is exact. Only past 125 signed ranks, or as much
    work, is it taken as normal, with a continuity correction.
    """
    scores = scores[scores != 0]
    if not scores.sum():
        return 1.0
    scores = scores // np.gcd.reduce(scores)
    weights = np.sort(np.abs(scores))
    total, excess = int(weights.sum()), abs(int(scores.sum()))
    if weights.size * total > _MAX_SIGN_FLIP_WORK:
        return normal_p_value((excess - 1) / np.linalg.norm(weights))
    # Count the ways to each sum of the weights on the lighter side, up to the sum that was seen.
    lighter = (total - excess) // 2
    ways = np.zeros(lighter + 1)
    # Half of the division by 2 ** n comes first, so that the counts neither overflow nor underflow.
    ways[0] = 0.5 ** (weights.size // 2)
    reach = 1
    for weight in weights[weights <= lighter].tolist():
        reach = min(reach + weight, lighter + 1)
        ways[weight:reach] += ways[: reach - weight]
    one_tail = float(ways.sum()) * 0.5 ** ((weights.size + 1) // 2)
    return min(max(2 * one_tail, LEAST_P_VALUE), 1.0)


def normal_p_value(z: float) -> float:
    """Return the two-sided p-value of a standard normal deviate, or 1 if it is negative."""
    return min(max(2 * float(ndtr(-z)), LEAST_P_VALUE), 1.0)


def count_arrangements(labels: IntArray, blocks: IntArray | None = None) -> int:
    """Return in how many ways labels can be rearranged, each staying within its block."""
    return prod(
        factorial(members.size) // prod(map(factorial, np.bincount(labels[members]).tolist()))
        for members in _members(labels, blocks)
    )


def null_distribution(
    statistic: Callable[[IntArray], FloatArray], labels: IntArray, blocks: IntArray | None = None
) -> FloatArray:
    """Return a statistic under the rearrangements of some labels, the observed one among them.

    Parameters
    ----------
    statistic : callable
        Takes labels of shape (n_arrangements, n_observations), and returns a value for each row.
    labels : ndarray of int, shape (n_observations,)
        Each observation's group, from 0.
    blocks : ndarray of int, shape (n_observations,), optional
        Labels are exchanged only within a block, such as one person's sessions.

    Returns
    -------
    ndarray, shape (n_arrangements,)
    """
    return np.concatenate([statistic(chunk) for chunk in arrangements(labels, blocks)])


def share_at_least(null: FloatArray, observed: float) -> float:
    """Return the p-value of a statistic that is never negative, from its `null_distribution`."""
    return float(np.mean(null >= observed * (1 - _TOLERANCE) - _TOLERANCE))


def permutation_p_value(
    statistic: Callable[[IntArray], FloatArray], labels: IntArray, blocks: IntArray | None = None
) -> float:
    """Return the share of a `null_distribution` that is at least the statistic of the labels."""
    (observed,) = statistic(labels[np.newaxis])
    return share_at_least(null_distribution(statistic, labels, blocks), observed)


def arrangements(labels: IntArray, blocks: IntArray | None = None) -> Iterator[IntArray]:
    """Yield every rearrangement of the labels, or else the observed one and a seeded sample.

    Yields
    ------
    ndarray of int, shape (n_arrangements, n_observations)
        Some of them at a time.
    """
    all_members = _members(labels, blocks)
    n_arrangements = count_arrangements(labels, blocks)
    if n_arrangements <= MAX_ENUMERATED:
        orders = [_all_orders(tuple(np.bincount(labels[own]).tolist())) for own in all_members]
        for start in range(0, n_arrangements, _CHUNK):
            numbers = np.arange(start, min(start + _CHUNK, n_arrangements))
            chunk = np.empty((numbers.size, labels.size), int)
            for members, own_orders in zip(all_members, orders, strict=True):
                numbers, own_number = np.divmod(numbers, len(own_orders))
                chunk[:, members] = own_orders[own_number]
            yield chunk
        return
    yield labels[np.newaxis]
    rng = np.random.default_rng(_SEED)
    for start in range(0, N_SAMPLED, _CHUNK):
        chunk = np.tile(labels, (min(_CHUNK, N_SAMPLED - start), 1))
        for members in all_members:
            chunk[:, members] = rng.permuted(chunk[:, members], axis=1)
        yield chunk


def group_sums(values: FloatArray, labels: IntArray, n_groups: int) -> FloatArray:
    """Return each group's sum under each row of labels, in shape (n_arrangements, n_groups)."""
    cells = labels + n_groups * np.arange(len(labels))[:, np.newaxis]
    sums = np.bincount(cells.ravel(), np.tile(values, len(labels)), n_groups * len(labels))
    return sums.reshape(-1, n_groups).astype(float)


def _members(labels: IntArray, blocks: IntArray | None) -> Sequence[IntArray]:
    """Return the positions in each block."""
    if blocks is None:
        return [np.arange(labels.size)]
    return [np.flatnonzero(blocks == block) for block in np.unique(blocks)]


@lru_cache(maxsize=16)
def _all_orders(counts: tuple[int, ...]) -> IntArray:
    """Return every sequence that has each label as often as ``counts`` says, one a row."""
    size, label = sum(counts), len(counts) - 1
    if label == 0 or counts[-1] == size:
        return np.full((1, size), label, np.int16)
    others = _all_orders(counts[:-1])
    places = np.array(list(combinations(range(size), size - counts[-1])))
    orders = np.full((len(places), len(others), size), label, np.int16)
    np.put_along_axis(orders, places[:, np.newaxis], others[np.newaxis], axis=2)
    return orders.reshape(-1, size)
