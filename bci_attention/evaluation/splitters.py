"""Cross-validation splits and label permutations of a cohort's trials.

Trials of one participant resemble each other, and so do trials that are close in time. A split
therefore holds out whole participants or, where there is only one, consecutive trials. Splits are
returned as boolean masks of the test trials.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Final, Self

import numpy as np

from bci_attention.arrays import BoolArray, IntArray

_HOLDOUT_PARTS: Final = 5
"""A hold-out split tests on one of so many parts, which gives the 80/20 splits of Souza (2018)."""


@dataclass(frozen=True, eq=False)
class TrialLabels:
    """The cued side of each trial, and the groups that the trial belongs to.

    Each participant's trials are in order of time.

    Attributes
    ----------
    right : ndarray of bool, shape (n_trials,)
        Whether the right side was cued.
    participant, session, condition : ndarray of int, shape (n_trials,)
        A code for each. No two participants share a session's code.
    """

    right: BoolArray
    participant: IntArray
    session: IntArray
    condition: IntArray

    def subset(self, chosen: BoolArray) -> Self:
        """Return the labels of the trials in a mask."""
        return type(self)(
            self.right[chosen],
            self.participant[chosen],
            self.session[chosen],
            self.condition[chosen],
        )

    @cached_property
    def participant_numbers(self) -> IntArray:
        """Each trial's participant, numbered from 0 with none skipped."""
        return np.unique(self.participant, return_inverse=True)[1]

    @property
    def n_participants(self) -> int:
        """The number of participants."""
        return int(self.participant_numbers.max()) + 1


def time_folds(n_trials: int, n_folds: int) -> BoolArray:
    """Divide trials into folds of consecutive trials.

    Returns
    -------
    ndarray of bool, shape (n_folds, n_trials)
        The test trials of each fold. There are never more folds than trials.
    """
    n_folds = min(n_folds, n_trials)
    return np.eye(n_folds, dtype=bool)[:, np.arange(n_trials) * n_folds // n_trials]


def participant_folds(labels: TrialLabels, n_folds: int, rng: np.random.Generator) -> BoolArray:
    """Divide trials into folds of whole participants, stratified by side.

    Participants are sorted by their share of right-side trials, with ties broken at random, and
    are assigned to the folds in rotation. A single participant gets `time_folds`.

    Returns
    -------
    ndarray of bool, shape (n_folds, n_trials)
        The test trials of each fold. There are never more folds than participants to fill them.
    """
    if labels.n_participants == 1:
        return time_folds(labels.right.size, n_folds)
    participants = labels.participant_numbers
    right_share = np.bincount(participants, labels.right) / np.bincount(participants)
    rank = np.lexsort((rng.random(right_share.size), right_share)).argsort()
    n_folds = min(n_folds, right_share.size)
    return np.eye(n_folds, dtype=bool)[:, rank[participants] % n_folds]


def holdout_splits(labels: TrialLabels, n_splits: int, rng: np.random.Generator) -> BoolArray:
    """Draw random 80/20 splits that hold out whole participants, stratified by side.

    Returns
    -------
    ndarray of bool, shape (n_splits, n_trials)
        The test trials of each split. For a single participant they are consecutive trials, and
        no split is repeated, so there may be fewer splits than were asked for.
    """
    if labels.n_participants > 1:
        return np.array(
            [rng.choice(participant_folds(labels, _HOLDOUT_PARTS, rng)) for _ in range(n_splits)]
        )
    trials = np.arange(labels.right.size)
    length = max(1, round(trials.size / _HOLDOUT_PARTS))
    starts = rng.permutation(trials.size - length + 1)[:n_splits, np.newaxis]
    return np.asarray((trials >= starts) & (trials < starts + length))


def shuffled_sides(labels: TrialLabels, n_shuffles: int, rng: np.random.Generator) -> BoolArray:
    """Permute the cued sides, for a permutation test.

    Sides are permuted within each session. That would change nothing in a session that had only
    one side, so such sessions exchange their sides whole, within their condition.

    Returns
    -------
    ndarray of bool, shape (n_shuffles, n_trials)
        Whether each trial is labelled right.
    """
    sessions = np.unique(labels.session, return_inverse=True)[1]
    right_share = np.bincount(sessions, labels.right) / np.bincount(sessions)
    one_sided = np.isin(right_share, (0, 1))[sessions]
    # A unit is a trial or a one-sided session, and is permuted within its stratum. Negative codes
    # keep the units and strata of one-sided sessions apart from the others.
    units = np.where(one_sided, -1 - sessions, np.arange(sessions.size))
    _, first_trials, unit_of_trial = np.unique(units, return_index=True, return_inverse=True)
    strata = np.where(one_sided, -1 - labels.condition, sessions)[first_trials]
    shuffled = np.tile(labels.right[first_trials], (n_shuffles, 1))
    for stratum in np.unique(strata):
        members = strata == stratum
        shuffled[:, members] = rng.permuted(shuffled[:, members], axis=1)
    return shuffled[:, unit_of_trial]
