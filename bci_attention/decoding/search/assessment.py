"""The three figures that must be read together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bci_attention.arrays import BoolArray, IntArray
from bci_attention.decoding.folds import Labels, k_folds, shuffles
from bci_attention.decoding.search.space import Choice, Finder, Space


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
