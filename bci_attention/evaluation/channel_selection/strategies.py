"""Every subset. Decisions do not depend on the labels, so they are made once and kept as bits."""

from functools import cached_property
from typing import Final

import numpy as np

from bci_attention.arrays import BoolArray, IntArray
from bci_attention.decoding.coherence import correct_votes
from bci_attention.errors import InputError
from bci_attention.evaluation.channel_selection.kernels import (
    MAX_TRIALS,
    decide_subsets,
    grow_beam,
    on_threads,
    rank_by_hits,
    scan_sets,
    scan_shuffles,
)
from bci_attention.evaluation.channel_selection.space import Choice, Space, best_of
from bci_attention.messages import Message, Option

MAX_WEIGHTED: Final = 20
_MAX_TABLE_BYTES: Final = 600_000_000
_WAYS_OUT: Final = Message(
    "Use {} beam or {} greedy, or name fewer with {}.",
    Option.METHOD,
    Option.METHOD,
    Option.CHANNELS,
)


def check_enumerable(n_weighted: int) -> None:
    """Refuse more channels than can be enumerated."""
    if n_weighted > MAX_WEIGHTED:
        raise InputError(
            f"{n_weighted} channels lie off the midline, and every subset can be tried for at "
            f"most {MAX_WEIGHTED}. {_WAYS_OUT}"
        )


def pack(flags: BoolArray) -> IntArray:
    """Return flags, trials last, as an even number of 64-bit words."""
    padding = [(0, 0)] * (flags.ndim - 1) + [(0, -flags.shape[-1] % 128)]
    packed = np.packbits(np.pad(flags, padding), axis=-1, bitorder="little")
    return np.ascontiguousarray(packed).view("<u8")


class ExhaustiveFinder:
    """Its table has a row for each subset and window count, in the order that breaks ties."""

    def __init__(self, space: Space) -> None:
        self.space = space
        n_windows, _, n_weighted, n_trials = space.terms.shape
        check_enumerable(n_weighted)
        if n_trials > MAX_TRIALS:
            raise InputError(
                f"There are {n_trials:,} trials, and the limit is {MAX_TRIALS:,}.",
                Message("Use {} beam or {} greedy.", Option.METHOD, Option.METHOD),
            )
        self._every_trial = pack(np.ones(n_trials, dtype=bool))
        size = 2 * self._every_trial.nbytes * n_windows << n_weighted
        if size > _MAX_TABLE_BYTES:
            raise InputError(
                f"Every subset's decisions on {n_trials} trials would take {size / 1e6:,.0f} MB, "
                f"and the limit is {_MAX_TABLE_BYTES // 10**6}. {_WAYS_OUT}"
            )
        sizes = np.bitwise_count(np.arange(1 << n_weighted))
        self._masks = np.argsort(sizes, kind="stable")[np.sum(sizes < space.counts.start) :]
        self._per_count = np.bincount(sizes)[space.counts.start :]
        self._starts = np.concatenate([[0], np.cumsum(self._per_count)])
        self.bits = np.zeros((n_windows * self._masks.size, 2, self._every_trial.size), np.uint64)
        """By row, side and word: the trials on which the row's subset says that side."""
        rows = np.arange(self._masks.size)
        rows += np.repeat((n_windows - 1) * self._starts[:-1], self._per_count)
        strides = np.repeat(self._per_count, self._per_count)

        def fill(part: slice) -> None:
            for windows, terms in enumerate(space.terms):
                places = rows[part] + windows * strides[part]
                decide_subsets(terms, space.modular, self._masks[part], places, self.bits)

        on_threads(fill, self._masks.size)

    def choice(self, row: int, hits: int) -> Choice:
        """Return what a row of the table stands for."""
        n_windows = len(self.space.terms)
        group = np.searchsorted(n_windows * self._starts, row, side="right") - 1
        windows, place = divmod(row - n_windows * self._starts[group], self._per_count[group])
        mask = int(self._masks[self._starts[group] + place])
        members = tuple(bit for bit in range(mask.bit_length()) if mask >> bit & 1)
        return Choice(int(hits), int(windows), members)

    def _best_among(self, first: int, stop: int, right: BoolArray, sets: BoolArray) -> list[Choice]:
        bits = self.bits[first:stop]
        # A subset has no more hits on some trials than on all, which rules out nearly every one.
        order, bounds = rank_by_hits(bits, pack(~right), pack(right))
        lefts, rights = pack(sets & ~right), pack(sets & right)
        parts = on_threads(
            lambda part: scan_sets(bits, order, bounds, lefts[part], rights[part]), len(sets)
        )
        hits, rows = np.hstack(parts)
        return [self.choice(first + row, count) for row, count in zip(rows, hits, strict=True)]

    def best(self, right: BoolArray, training: BoolArray) -> list[Choice]:
        """Return the best choice on each training set."""
        return self._best_among(0, len(self.bits), right, training)

    def best_by_count(self, right: BoolArray, training: BoolArray) -> list[list[Choice]]:
        """Return, for each training set, the best choice for each number of weighted channels."""
        edges = len(self.space.terms) * self._starts
        by_count = [
            self._best_among(edges[group], edges[group + 1], right, training)
            for group in range(self._per_count.size)
        ]
        return [list(choices) for choices in zip(*by_count, strict=True)]

    @cached_property
    def _by_decided(self) -> tuple[IntArray, IntArray]:
        """Rank the rows by how many trials they decide, which bounds their hits on any sides."""
        return rank_by_hits(self.bits, self._every_trial, self._every_trial)

    def best_hits(self, sides: BoolArray) -> IntArray:
        """Return the most hits on all trials, for each shuffle."""
        order, bounds = self._by_decided
        rights = pack(sides)
        parts = on_threads(
            lambda part: scan_shuffles(self.bits, order, bounds, rights[part]),
            len(sides),
        )
        return np.concatenate(parts)


MAX_SIZE: Final = 19


class BeamFinder:
    """Grows subsets one channel at a time, up to 19, for each window count."""

    def __init__(self, space: Space, width: int) -> None:
        self.space = space
        self._width = width

    def _grow(self, sides: IntArray) -> list[Choice]:
        depth = min(MAX_SIZE, len(self.space.weighted))
        beams = [
            grow_beam(terms, self.space.modular, sides, self._width, depth)
            for terms in self.space.terms
        ]
        choices = []
        for size in range(self.space.counts.start - 1, depth):
            windows = int(np.argmax([hits[size] for hits, _ in beams]))
            hits, flags = beams[windows]
            choices.append(
                Choice(int(hits[size]), windows, tuple(flags[size].nonzero()[0].tolist()))
            )
        return choices

    def _grow_each(self, sides: IntArray) -> list[list[Choice]]:
        sides = np.ascontiguousarray(sides, dtype=np.int64)
        parts = on_threads(lambda part: [self._grow(row) for row in sides[part]], len(sides))
        return [choices for part in parts for choices in part]

    def best_by_count(self, right: BoolArray, training: BoolArray) -> list[list[Choice]]:
        """Return, for each training set, the best choice for each number of weighted channels."""
        return self._grow_each(training * correct_votes(right))

    def best(self, right: BoolArray, training: BoolArray) -> list[Choice]:
        """Return the best choice on each training set."""
        return [best_of(choices) for choices in self.best_by_count(right, training)]

    def best_hits(self, sides: BoolArray) -> IntArray:
        """Return the most hits on all trials, for each shuffle."""
        grown = self._grow_each(correct_votes(sides))
        return np.array([max(choice.hits for choice in choices) for choices in grown])
