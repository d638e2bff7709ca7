"""Splitting and shuffling trials without letting a person, or a moment, leak across."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bci_attention.arrays import BoolArray, IntArray


@dataclass(frozen=True, eq=False)
class Labels:
    """Each trial's cued side and where it came from. A person's trials are in time order."""

    right: BoolArray
    person: IntArray
    session: IntArray
    condition: IntArray

    def subset(self, chosen: BoolArray) -> Self:
        """Return the labels of some of the trials."""
        parts = (self.right, self.person, self.session, self.condition)
        return type(self)(*(part[chosen] for part in parts))  # type: ignore[arg-type]

    @cached_property
    def person_numbers(self) -> IntArray:
        """The people, numbered from 0 with none skipped."""
        return np.unique(self.person, return_inverse=True)[1]

    @property
    def n_people(self) -> int:
        """How many people there are."""
        return int(self.person_numbers.max()) + 1


def time_folds(n_trials: int, count: int) -> BoolArray:
    """Return test masks, by fold and trial, that are consecutive stretches."""
    count = min(count, n_trials)
    return np.eye(count, dtype=bool)[:, np.arange(n_trials) * count // n_trials]


def k_folds(labels: Labels, count: int, rng: np.random.Generator) -> BoolArray:
    """Return test masks by fold and trial: whole people, or else one person's stretches of time.

    People are dealt out in order of their share of right trials, which stratifies the folds.
    """
    if labels.n_people == 1:
        return time_folds(labels.right.size, count)
    people = labels.person_numbers
    share = np.bincount(people, labels.right) / np.bincount(people)
    turn = np.lexsort((rng.random(share.size), share)).argsort()
    count = min(count, share.size)
    return np.eye(count, dtype=bool)[:, turn[people] % count]


def splits(labels: Labels, count: int, rng: np.random.Generator) -> BoolArray:
    """Return test masks of a fifth each. One person has only so many stretches to give."""
    if labels.n_people > 1:
        return np.array([rng.choice(k_folds(labels, 5, rng)) for _ in range(count)])
    trials = np.arange(labels.right.size)
    length = max(1, round(trials.size / 5))
    starts = rng.permutation(trials.size - length + 1)[:count, np.newaxis]
    return np.asarray((trials >= starts) & (trials < starts + length))


def shuffles(labels: Labels, count: int, rng: np.random.Generator) -> BoolArray:
    """Return shuffled sides, by shuffle and trial.

    Sides move within their session. Sessions that had only one side trade it whole,
    within their condition.
    """
    sessions = np.unique(labels.session, return_inverse=True)[1]
    share = np.bincount(sessions, labels.right) / np.bincount(sessions)
    one_sided = np.isin(share, (0, 1))[sessions]
    # What moves as one, and among what it moves.
    units = np.where(one_sided, -1 - sessions, np.arange(sessions.size))
    _, first, unit_of = np.unique(units, return_index=True, return_inverse=True)
    strata = np.where(one_sided, -1 - labels.condition, sessions)[first]
    shuffled = np.tile(labels.right[first], (count, 1))
    for stratum in np.unique(strata):
        members = strata == stratum
        shuffled[:, members] = rng.permuted(shuffled[:, members], axis=1)
    return shuffled[:, unit_of]
