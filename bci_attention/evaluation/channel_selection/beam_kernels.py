"""The inner loops of the beam search, compiled by numba. They need no decision table."""

import numba
import numpy as np

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.evaluation.channel_selection.kernels import compiled, decide, margin


@compiled
def grow_beam(
    terms: FloatArray, modular: bool, by_margin: bool, sides: IntArray, width: int, depth: int
) -> tuple[FloatArray, IntArray]:
    """Add one channel at a time, keeping the best few subsets of each size.

    Parameters
    ----------
    terms : ndarray, shape (2 or 3, n_channels, n_trials)
        One window count of `SearchSpace.terms`, or of `SearchSpace.margin_terms` if ``by_margin``.
    modular : bool
        Whether the modular classifier decides, or the contralateral one.
    by_margin : bool
        Whether a subset's score is its margin score, or its hits.
    sides : ndarray of int, shape (n_trials,)
        -1 for left, 1 for right, or 0 for a trial that does not count.
    width, depth : int
        How many subsets of each size are kept, and the largest size, at most ``n_channels``.

    Returns
    -------
    best : ndarray, shape (depth,)
        The best score at each size, from one channel up.
    winners : ndarray of int8, shape (depth, n_channels)
        The subset that has it, as a flag for each channel.
    """
    _, n_channels, n_trials = terms.shape
    best, winners = np.zeros(depth), np.zeros((depth, n_channels), np.int8)
    # The beam starts as the empty subset.
    sums: FloatArray = np.zeros((1, len(terms), n_trials))
    subsets: IntArray = np.zeros((1, n_channels), np.int8)
    for step in range(depth):
        scores = _score_additions(terms, modular, by_margin, sides, sums, subsets)
        best[step] = scores[scores.argmax()]
        sums, subsets = _keep_best_additions(terms, scores, sums, subsets, width)
        for channel in range(n_channels):
            winners[step, channel] = subsets[0, channel]
    return best, winners


@compiled
def _score_additions(
    terms: FloatArray,
    modular: bool,
    by_margin: bool,
    sides: IntArray,
    sums: FloatArray,
    subsets: IntArray,
) -> FloatArray:
    """Score each subset with each channel added, flattened. A member scores ``-inf``."""
    n_channels = terms.shape[1]
    scores, signs = np.full(subsets.size, -np.inf), sides.astype(np.float64)
    for parent in range(len(subsets)):
        for channel in range(n_channels):
            if subsets[parent, channel]:
                continue
            scores[parent * n_channels + channel] = (
                _margin_score(sums, parent, terms, channel, modular, signs)
                if by_margin
                else _count_hits(sums, parent, terms, channel, modular, sides)
            )
    return scores


@compiled
def _count_hits(
    sums: FloatArray, parent: int, terms: FloatArray, channel: int, modular: bool, sides: IntArray
) -> int:
    total = 0
    for trial in range(sides.size):
        left, right = decide(
            sums[parent, 0, trial] + terms[0, channel, trial],
            sums[parent, 1, trial] + terms[1, channel, trial],
            modular,
        )
        total += (left & (sides[trial] < 0)) | (right & (sides[trial] > 0))
    return total


# Sums of floats are vectorised only if they may be taken in any order.
@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc"})
def _margin_score(
    sums: FloatArray, parent: int, terms: FloatArray, channel: int, modular: bool, signs: FloatArray
) -> float:
    total = squares = n_trials = 0.0
    for trial in range(signs.size):
        value = margin(
            sums[parent, 0, trial] + terms[0, channel, trial],
            sums[parent, 1, trial] + terms[1, channel, trial],
            modular,
        )
        counts = abs(signs[trial])
        total += signs[trial] * value
        squares += counts * (value * value + sums[parent, 2, trial] + terms[2, channel, trial])
        n_trials += counts
    return total / np.sqrt(n_trials * squares) if squares else 0.0


@compiled
def _keep_best_additions(
    terms: FloatArray, scores: FloatArray, sums: FloatArray, subsets: IntArray, width: int
) -> tuple[FloatArray, IntArray]:
    """Return the next beam's sums and subsets, best first, with no repeats. Overwrites scores."""
    _, n_channels, n_trials = terms.shape
    new_sums = np.zeros((width, len(terms), n_trials))
    new_subsets = np.zeros((width, n_channels), np.int8)
    n_kept = 0
    while n_kept < width:
        top = int(scores.argmax())
        if scores[top] == -np.inf:
            break
        scores[top] = -np.inf
        parent, added = divmod(top, n_channels)
        for channel in range(n_channels):
            new_subsets[n_kept, channel] = subsets[parent, channel]
        new_subsets[n_kept, added] = 1
        if _repeats_earlier_row(new_subsets, n_kept):
            continue
        for kind in range(len(terms)):
            for trial in range(n_trials):
                total = sums[parent, kind, trial] + terms[kind, added, trial]
                new_sums[n_kept, kind, trial] = total
        n_kept += 1
    return new_sums[:n_kept], new_subsets[:n_kept]


@compiled
def _repeats_earlier_row(subsets: IntArray, row: int) -> bool:
    for earlier in range(row):
        n_different = 0
        for channel in range(subsets.shape[1]):
            n_different += subsets[earlier, channel] != subsets[row, channel]
        if n_different == 0:
            return True
    return False
