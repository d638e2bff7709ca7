"""Three ways to search channel subsets: all of them, a beam search, or a short list.

The exhaustive search by hits is that of Souza (2018), and the one by margin has a class of its own.
The beam search, by either rule, is for more channels than can be enumerated, and may miss the best
subset. A list is searched by hits.

All the classes follow the `SearchStrategy` protocol, which requires ``space``, ``best`` and
``best_scores``. The exhaustive and beam searches also follow `SizedSearchStrategy`, which adds
``best_by_size``. The methods take these boolean arrays:

- ``attended_right``, shape (n_trials,): whether the right ear, and not the left, was cued.
- ``training``, shape (n_sets, n_trials): the trials of each training set.
- ``shuffled_right``, shape (n_shuffles, n_trials): ``attended_right`` in each shuffle.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import chain, pairwise
from math import sqrt
from typing import Final, TypeVar

import numpy as np

from bci_attention.arrays import BoolArray, FloatArray, IntArray
from bci_attention.decoding.coherence import correct_votes
from bci_attention.errors import InputError
from bci_attention.evaluation.channel_selection.beam_kernels import grow_beam
from bci_attention.evaluation.channel_selection.kernels import (
    MAX_TRIALS,
    best_on_shuffles,
    best_on_training_sets,
    decide_subsets,
    map_slices,
    pack_trials,
    rank_by_hits,
)
from bci_attention.evaluation.channel_selection.margin_kernels import (
    best_margins_on_shuffles,
    best_margins_on_training_sets,
    group_trials,
    split_channels,
)
from bci_attention.evaluation.channel_selection.space import Candidate, SearchSpace, best_candidate
from bci_attention.messages import Message, Option

_MAX_LATERAL_CHANNELS: Final = 20
"""The limit of the exhaustive search. Each further channel doubles its time and memory."""
_MAX_TABLE_BYTES: Final = 600_000_000
_MAX_BEAM_DEPTH: Final = 19
"""The beam search's largest subset, which is also the largest in Souza (2018)."""
_SETS_AT_A_TIME: Final = 1000
"""The search by margin keeps a block's sums for so many training sets or shuffles."""

_Result = TypeVar("_Result")

_USE_ANOTHER_METHOD: Final = Message(
    "Use {} or {}", Option.METHOD.set_to("beam"), Option.METHOD.set_to("greedy")
)
_TOO_LARGE_REMEDY: Final = Message(
    "{}, or name fewer with {}.", _USE_ANOTHER_METHOD, Option.CHANNELS
)


def check_enumerable(n_lateral: int) -> None:
    """Raise `InputError` if there are too many lateral channels for an exhaustive search."""
    if n_lateral > _MAX_LATERAL_CHANNELS:
        raise InputError(
            f"{n_lateral} channels lie off the midline, and every subset can be tried for at "
            f"most {_MAX_LATERAL_CHANNELS}.",
            _TOO_LARGE_REMEDY,
        )


class ExhaustiveSearch:
    """An exact search by hits of the subsets of the lateral channels, at every window count.

    It tries every subset of each size in `SearchSpace.lateral_counts`: from two lateral channels
    up, or from one if a midline channel can be the second.

    A candidate's decisions do not depend on the labels. They are made once and kept as bits, so
    that scoring it on a training set or a shuffle takes only a few popcounts.

    Attributes
    ----------
    bits : ndarray of uint64, shape (n_candidates, 2, n_words)
        The decision table: the trials that each candidate decides as left, and as right. Rows
        are ordered by subset size, then window count, then bit mask of the channels. Ties go to
        the first row, which agrees with `best_candidate`.

    Raises
    ------
    InputError
        If there are too many channels or trials for the table.
    """

    def __init__(self, space: SearchSpace) -> None:
        self.space = space
        # The second axis of the terms is the modulator: the left ear's, and then the right's.
        n_window_counts, _, n_lateral, n_trials = space.terms.shape
        self._all_trials = pack_trials(np.ones(n_trials, dtype=bool))
        table_bytes = 2 * self._all_trials.nbytes * n_window_counts * 2**n_lateral
        _check_table(n_lateral, n_trials, table_bytes)

        # A subset is a bit mask of channels. Sort them by size, and drop those that are too small.
        sizes = np.bitwise_count(np.arange(1 << n_lateral))
        min_size = space.lateral_counts.start
        self._masks = np.argsort(sizes, kind="stable")[np.sum(sizes < min_size) :]
        self._masks_per_size = np.bincount(sizes)[min_size:]
        self._size_starts = np.concatenate([[0], np.cumsum(self._masks_per_size)])
        self.bits = self._decide_all()

    def _decide_all(self) -> IntArray:
        """Build the decision table."""
        space, masks, per_size = self.space, self._masks, self._masks_per_size
        n_window_counts = len(space.terms)
        bits = np.zeros((n_window_counts * masks.size, 2, self._all_trials.size), np.uint64)
        # Each mask's row at the first window count, and the step to its row at the next.
        first_rows = np.arange(masks.size)
        first_rows += np.repeat((n_window_counts - 1) * self._size_starts[:-1], per_size)
        strides = np.repeat(per_size, per_size)

        def fill(part: slice) -> None:
            # `window_index` picks a window count, not a window. Its `terms` have shape
            # (2, n_lateral, n_trials). `modular` picks the classifier: modular or contralateral.
            for window_index, terms in enumerate(space.terms):
                rows = first_rows[part] + window_index * strides[part]
                decide_subsets(terms, space.modular, masks[part], rows, bits)

        map_slices(fill, masks.size)
        return bits

    def candidate_at(self, row: int, hits: int) -> Candidate:
        """Return the candidate in a row of the decision table."""
        row_starts = len(self.space.terms) * self._size_starts
        size_index = np.searchsorted(row_starts, row, side="right") - 1
        window_index, offset = divmod(
            row - row_starts[size_index], self._masks_per_size[size_index]
        )
        mask = int(self._masks[self._size_starts[size_index] + offset])
        return Candidate(int(hits), int(window_index), _members(mask))

    def best(self, attended_right: BoolArray, training: BoolArray) -> list[Candidate]:
        """Return the best candidate on each training set."""
        return self._best_in_rows(0, len(self.bits), attended_right, training)

    def best_by_size(self, attended_right: BoolArray, training: BoolArray) -> list[list[Candidate]]:
        """Return, for each training set, the best candidate of each number of lateral channels."""
        row_starts = len(self.space.terms) * self._size_starts
        by_size = [
            self._best_in_rows(start, stop, attended_right, training)
            for start, stop in pairwise(row_starts)
        ]
        return [list(candidates) for candidates in zip(*by_size, strict=True)]

    def _best_in_rows(
        self, start: int, stop: int, attended_right: BoolArray, training: BoolArray
    ) -> list[Candidate]:
        bits = self.bits[start:stop]
        # A candidate has no more hits on some trials than on all, which rules out nearly every one.
        order, bounds = rank_by_hits(
            bits, pack_trials(~attended_right), pack_trials(attended_right)
        )
        lefts, rights = (
            pack_trials(training & ~attended_right),
            pack_trials(training & attended_right),
        )
        parts = map_slices(
            lambda part: best_on_training_sets(bits, order, bounds, lefts[part], rights[part]),
            len(training),
        )
        hits, rows = np.hstack(parts)
        return [
            self.candidate_at(start + row, count) for row, count in zip(rows, hits, strict=True)
        ]

    def best_scores(self, shuffled_right: BoolArray) -> FloatArray:
        """Return the most hits on all trials, for each shuffle."""
        order, bounds = self._by_decided
        rights = pack_trials(shuffled_right)
        parts = map_slices(
            lambda part: best_on_shuffles(self.bits, order, bounds, rights[part]), len(rights)
        )
        return np.concatenate(parts)

    @cached_property
    def _by_decided(self) -> tuple[IntArray, IntArray]:
        """The rows, ranked by how many trials they decide. That bounds their hits on any labels."""
        return rank_by_hits(self.bits, self._all_trials, self._all_trials)


def _members(mask: int) -> tuple[int, ...]:
    return tuple(bit for bit in range(mask.bit_length()) if mask >> bit & 1)


def _check_table(n_lateral: int, n_trials: int, table_bytes: int) -> None:
    """Refuse a decision table that is too large to build or to score."""
    check_enumerable(n_lateral)
    if n_trials > MAX_TRIALS:
        raise InputError(
            f"There are {n_trials:,} trials, and the limit is {MAX_TRIALS:,}.",
            Message("{}.", _USE_ANOTHER_METHOD),
        )
    if table_bytes > _MAX_TABLE_BYTES:
        raise InputError(
            f"Every subset's decisions on {n_trials} trials would take "
            f"{table_bytes / 1e6:,.0f} MB, and the limit is {_MAX_TABLE_BYTES // 10**6}.",
            _TOO_LARGE_REMEDY,
        )


class ExhaustiveMarginSearch:
    """An exact search by margin score, of the same candidates as `ExhaustiveSearch`.

    It keeps no table, so its memory does not grow with the number of subsets.

    Raises
    ------
    InputError
        If there are too many channels.
    """

    def __init__(self, space: SearchSpace) -> None:
        check_enumerable(len(space.lateral))
        self.space = space

    def best(self, attended_right: BoolArray, training: BoolArray) -> list[Candidate]:
        """Return the best candidate on each training set."""
        return [best_candidate(by_size) for by_size in self.best_by_size(attended_right, training)]

    def best_by_size(self, attended_right: BoolArray, training: BoolArray) -> list[list[Candidate]]:
        """Return, for each training set, the best candidate of each number of lateral channels."""
        sides = correct_votes(attended_right).astype(np.float32)
        by_set = []
        for sets in batches(training, _SETS_AT_A_TIME):
            by_window = self._scan(best_margins_on_training_sets, sides, group_trials(sets))
            n_parts = len(by_window[0])
            # Both have shape (n_window_counts * n_parts, n_sets, n_sizes). The first of the best
            # has the fewest windows and the lowest mask, which agrees with `best_candidate`.
            scores, masks = map(np.array, zip(*chain(*by_window), strict=True))
            for k, firsts in enumerate(scores.argmax(axis=0).tolist()):
                root_n = sqrt(sets[k].sum())
                candidates = [
                    Candidate(
                        float(scores[first, k, size]) / root_n,
                        first // n_parts,
                        _members(int(masks[first, k, size])),
                    )
                    for size, first in enumerate(firsts)
                ]
                by_set.append(candidates[self.space.lateral_counts.start :])
        return by_set

    def best_scores(self, shuffled_right: BoolArray) -> FloatArray:
        """Return the best margin score on all trials, for each shuffle."""
        min_size, best = self.space.lateral_counts.start, []
        for shuffles in batches(shuffled_right, _SETS_AT_A_TIME):
            by_window = self._scan(best_margins_on_shuffles, min_size, group_trials(shuffles))
            best.append(np.max([part.max(axis=1) for part in chain(*by_window)], axis=0))
        return np.concatenate(best, dtype=float)

    def _scan(self, kernel: Callable[..., _Result], *arguments: object) -> list[list[_Result]]:
        """Run a kernel on all blocks. Return, for each window count, each thread's result."""

        def scan(terms: FloatArray) -> list[_Result]:
            low_sums, high_terms = split_channels(terms)
            highs = np.arange(1 << high_terms.shape[1])
            search = partial(kernel, low_sums, high_terms, self.space.modular)
            return map_slices(lambda part: search(highs[part], *arguments), highs.size)

        return [scan(terms) for terms in self.space.margin_terms]


def batches(rows: BoolArray, size: int) -> list[BoolArray]:
    """Cut training sets or shuffles into batches of at most ``size``."""
    return [rows[start : start + size] for start in range(0, len(rows), size)]


class BeamSearch:
    """Forward selection that adds one channel at a time, separately for each window count.

    Parameters
    ----------
    space : SearchSpace
        What is searched.
    width : int
        How many subsets of each size are kept. A width of 1 is greedy selection.
    by_margin : bool
        Whether subsets are ranked by their margin score, or by their hits.
    """

    def __init__(self, space: SearchSpace, width: int, *, by_margin: bool) -> None:
        self.space = space
        self._width = width
        self._by_margin = by_margin
        self._terms = space.margin_terms if by_margin else space.terms

    def best(self, attended_right: BoolArray, training: BoolArray) -> list[Candidate]:
        """Return the best candidate on each training set."""
        return [best_candidate(by_size) for by_size in self.best_by_size(attended_right, training)]

    def best_by_size(self, attended_right: BoolArray, training: BoolArray) -> list[list[Candidate]]:
        """Return, for each training set, the best candidate of each number of lateral channels."""
        return self._search_each(training * correct_votes(attended_right))

    def best_scores(self, shuffled_right: BoolArray) -> FloatArray:
        """Return the best score on all trials, for each shuffle."""
        by_shuffle = self._search_each(correct_votes(shuffled_right))
        return np.array([max(candidate.score for candidate in by_size) for by_size in by_shuffle])

    def _search_each(self, sides: IntArray) -> list[list[Candidate]]:
        """Search once for each row of sides: -1 left, 1 right, or 0 to leave a trial out."""
        sides = np.ascontiguousarray(sides, dtype=np.int64)
        parts = map_slices(lambda part: [self._search(row) for row in sides[part]], len(sides))
        return [by_size for part in parts for by_size in part]

    def _search(self, sides: IntArray) -> list[Candidate]:
        depth = min(_MAX_BEAM_DEPTH, len(self.space.lateral))
        beams = [
            grow_beam(terms, self.space.modular, self._by_margin, sides, self._width, depth)
            for terms in self._terms
        ]
        by_size = []
        for step in range(self.space.lateral_counts.start - 1, depth):
            window_index = int(np.argmax([scores[step] for scores, _ in beams]))
            scores, subsets = beams[window_index]
            members = tuple(np.flatnonzero(subsets[step]).tolist())
            by_size.append(Candidate(float(scores[step]), window_index, members))
        return by_size


class ListSearch:
    """A choice among a few given subsets, at the first window count.

    Parameters
    ----------
    space : SearchSpace
        What is searched.
    subsets : sequence of tuple of int
        The subsets, as `SearchSpace.members_of` gives them.
    """

    def __init__(self, space: SearchSpace, subsets: Sequence[tuple[int, ...]]) -> None:
        self.space = space
        self._subsets = subsets
        self._votes = np.array([space.votes(Candidate(0, 0, members)) for members in subsets])

    def best(self, attended_right: BoolArray, training: BoolArray) -> list[Candidate]:
        """Return the best candidate on each training set."""
        hits_by_set = training.astype(int) @ (self._votes == correct_votes(attended_right)).T
        return [
            best_candidate(
                Candidate(int(count), 0, members)
                for count, members in zip(hits, self._subsets, strict=True)
            )
            for hits in hits_by_set
        ]

    def best_scores(self, shuffled_right: BoolArray) -> FloatArray:
        """Return the most hits on all trials, for each shuffle."""
        right_hits = shuffled_right.astype(int) @ (self._votes == 1).T
        left_hits = (~shuffled_right).astype(int) @ (self._votes == -1).T
        return np.asarray((right_hits + left_hits).max(axis=1))
