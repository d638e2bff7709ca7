"""Beam search, for too many channels to enumerate. A width of one is the greedy search."""

from typing import Final

import numpy as np

from bci_attention.arrays import BoolArray, IntArray
from bci_attention.decoding.published import correct_votes
from bci_attention.decoding.search.kernels import grow_beam, on_threads
from bci_attention.decoding.search.space import Choice, Space, best_of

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
