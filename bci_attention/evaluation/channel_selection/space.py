"""What is searched, and what every way of searching it offers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bci_attention.arrays import BoolArray, FloatArray, IntArray
from bci_attention.decoding.coherence import correct_votes, vote
from bci_attention.eeg.electrodes import polar_positions
from bci_attention.evaluation.splitters import Labels, k_folds, shuffles


@dataclass(frozen=True)
class Choice:
    """Some channels and a window count, as places in a ``Space``, and their training hits."""

    hits: int
    windows: int
    members: tuple[int, ...]


def best_of(choices: Iterable[Choice]) -> Choice:
    """Return the winner: most hits, fewest channels, fewest windows, earliest last channel."""
    return min(choices, key=lambda c: (-c.hits, len(c.members), c.windows, c.members[::-1]))


@dataclass(frozen=True, eq=False)
class Space:
    """Each channel's term of the attention index. A subset's index is the sum of its terms."""

    terms: FloatArray
    """By window count, modulator, weighted channel and trial."""
    weighted: tuple[str, ...]
    midline: tuple[str, ...]
    """Channels that weigh nothing: they change a subset's size, and none of its decisions."""
    modular: bool

    @property
    def counts(self) -> range:
        """The numbers of weighted channels in subsets of at least two channels."""
        return range(1 if self.midline else 2, len(self.weighted) + 1)

    def votes(self, choice: Choice) -> IntArray:
        """Return each trial's decision: -1 left, 1 right, 0 undecided."""
        left, right = self.terms[choice.windows][:, list(choice.members)].sum(axis=1)
        return vote(left, right, modular=self.modular)

    def hits(self, choice: Choice, right: BoolArray) -> BoolArray:
        """Return whether each trial is decided rightly."""
        return np.asarray(self.votes(choice) == correct_votes(right))

    def names(self, choice: Choice, size: int = 2) -> list[str]:
        """Return a choice's channels, made up to a size with the first midline ones."""
        chosen = [self.weighted[member] for member in choice.members]
        return [*chosen, *self.midline[: max(0, size - len(chosen))]]


def make_space(changes: FloatArray, channels: Sequence[str], *, modular: bool) -> Space:
    """Return the space of coherence changes given by trial, window count, modulator and channel."""
    weights = polar_positions(channels).real
    terms = (changes * weights)[..., weights != 0].transpose(1, 2, 3, 0)
    weighted, midline = (
        tuple(name for name, weight in zip(channels, weights, strict=True) if bool(weight) == flag)
        for flag in (True, False)
    )
    return Space(np.ascontiguousarray(terms, dtype=float), weighted, midline, modular)


class Finder(Protocol):
    """A way to find the best choice in a space."""

    space: Space

    def best(self, right: BoolArray, training: BoolArray) -> list[Choice]:
        """Return the best choice on each training set, given as masks by set and trial."""

    def best_hits(self, sides: BoolArray) -> IntArray:
        """Return the most hits on all trials, for sides given by shuffle and trial."""


class SizedFinder(Finder, Protocol):
    """A finder that can keep subsets of different sizes apart."""

    def best_by_count(self, right: BoolArray, training: BoolArray) -> list[list[Choice]]:
        """Return, for each training set, the best choice for each number of weighted channels."""


class ListedFinder:
    """Chooses among a few given subsets, at the first window count."""

    def __init__(self, space: Space, subsets: Sequence[tuple[int, ...]]) -> None:
        self.space = space
        self._subsets = subsets
        self._votes = np.array([space.votes(Choice(0, 0, members)) for members in subsets])

    def best(self, right: BoolArray, training: BoolArray) -> list[Choice]:
        """Return the best choice on each training set."""
        hits = training.astype(int) @ (self._votes == correct_votes(right)).T
        return [
            best_of(
                Choice(int(n), 0, members) for n, members in zip(row, self._subsets, strict=True)
            )
            for row in hits
        ]

    def best_hits(self, sides: BoolArray) -> IntArray:
        """Return the most hits on all trials, for each shuffle."""
        right, left = sides.astype(int), (~sides).astype(int)
        return np.asarray((right @ (self._votes == 1).T + left @ (self._votes == -1).T).max(axis=1))


@dataclass(frozen=True, eq=False)
class Assessment:
    """A search's best on all trials, on trials that it did not see, and on shuffled sides."""

    choice: Choice
    in_sample: BoolArray
    """Each trial's hit under ``choice``, which was chosen on these very trials."""
    held_out: BoolArray
    """Each trial's hit under the choice made without its fold."""
    folds: BoolArray
    shuffled_hits: IntArray

    @property
    def p_value(self) -> float:
        """How often shuffled sides do as well as the true ones, which count as one shuffle."""
        as_good = int(np.sum(self.shuffled_hits >= self.choice.hits))
        return (1 + as_good) / (1 + self.shuffled_hits.size)

    @property
    def shuffled_median(self) -> float:
        """The in-sample hit rate that the search typically finds in no effect at all."""
        return float(np.median(self.shuffled_hits) / self.in_sample.size)


def held_out_hits(
    space: Space, right: BoolArray, folds: BoolArray, choices: Sequence[Choice]
) -> BoolArray:
    """Return each trial's hit under its own fold's choice."""
    return np.asarray((folds & [space.hits(choice, right) for choice in choices]).any(axis=0))


def assess(
    finder: Finder,
    labels: Labels,
    n_folds: int,
    n_shuffles: int,
    seed: int,
    best_hits: Callable[[BoolArray], IntArray] | None = None,
) -> Assessment:
    """Search all trials, each fold's complement, and each shuffle.

    ``best_hits`` stands in for the finder's own, to run the shuffles elsewhere.
    """
    fold_rng, shuffle_rng = np.random.default_rng(seed).spawn(2)
    folds = k_folds(labels, n_folds, fold_rng)
    choice, *per_fold = finder.best(labels.right, np.vstack([np.ones_like(labels.right), ~folds]))
    return Assessment(
        choice,
        finder.space.hits(choice, labels.right),
        held_out_hits(finder.space, labels.right, folds, per_fold),
        folds,
        (best_hits or finder.best_hits)(shuffles(labels, n_shuffles, shuffle_rng)),
    )
