"""The space of channel subsets, and the scoring of a search through it.

The attention index of Souza (2018) is a sum over channels of the change in MSC from the
calibration, weighted by how far each channel lies to the right of the midline. Each channel's
term is therefore computed once, and the index of any subset is the sum of its terms.

The best of many subsets scores well even on noise. `evaluate_search` therefore scores a search in
three ways: in-sample, by cross-validation, and by a permutation test.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bci_attention.arrays import BoolArray, FloatArray, IntArray
from bci_attention.decoding.coherence import correct_votes, vote
from bci_attention.eeg.electrodes import modern_name, polar_positions
from bci_attention.evaluation.splitters import TrialLabels, participant_folds, shuffled_sides
from bci_attention.evaluation.statistics import hit_interval


@dataclass(frozen=True)
class Candidate:
    """A subset of channels at one window count.

    Attributes
    ----------
    hits : int
        The number of training trials that it decides correctly.
    window_index : int
        The window count, as an index into the first axis of `SearchSpace.terms`.
    members : tuple of int
        The channels, as ascending indices into `SearchSpace.lateral`.
    """

    hits: int
    window_index: int
    members: tuple[int, ...]


def best_candidate(candidates: Iterable[Candidate]) -> Candidate:
    """Return the candidate with the most hits.

    Ties go to the fewest channels, then to the fewest windows, then to the earliest last channel.
    """
    return min(candidates, key=lambda c: (-c.hits, len(c.members), c.window_index, c.members[::-1]))


@dataclass(frozen=True, eq=False)
class SearchSpace:
    """The channels and window counts to choose from, with their terms of the attention index.

    Attributes
    ----------
    terms : ndarray, shape (n_window_counts, 2, n_lateral, n_trials)
        Each lateral channel's term, at the left modulator and at the right one.
    lateral : tuple of str
        The channels off the midline.
    midline : tuple of str
        The channels of zero weight. They add to a subset's size, and change none of its decisions.
    modular : bool
        Whether the modular classifier decides, or the contralateral one.
    """

    terms: FloatArray
    lateral: tuple[str, ...]
    midline: tuple[str, ...]
    modular: bool

    @property
    def lateral_counts(self) -> range:
        """The numbers of lateral channels that a subset of two or more channels can have."""
        return range(1 if self.midline else 2, len(self.lateral) + 1)

    def votes(self, candidate: Candidate) -> IntArray:
        """Return a candidate's decision on each trial: -1 left, 1 right, or 0 undecided."""
        left, right = self.terms[candidate.window_index][:, list(candidate.members)].sum(axis=1)
        return vote(left, right, modular=self.modular)

    def hits(self, candidate: Candidate, right: BoolArray) -> BoolArray:
        """Return whether a candidate decides each trial correctly, given the right-side trials."""
        return np.asarray(self.votes(candidate) == correct_votes(right))

    def channel_names(self, candidate: Candidate, size: int = 2) -> list[str]:
        """Return a candidate's channels, made up to ``size`` with the first midline channels."""
        chosen = [self.lateral[member] for member in candidate.members]
        return [*chosen, *self.midline[: max(0, size - len(chosen))]]

    def members_of(self, channels: Sequence[str]) -> tuple[int, ...] | None:
        """Return the indices of the lateral channels among these, or None if any is missing."""
        wanted = set(map(modern_name, channels))
        if not wanted <= set(map(modern_name, (*self.lateral, *self.midline))):
            return None
        return tuple(
            index for index, name in enumerate(self.lateral) if modern_name(name) in wanted
        )


def make_search_space(
    changes: FloatArray, channels: Sequence[str], *, modular: bool
) -> SearchSpace:
    """Build the search space of a cohort.

    Parameters
    ----------
    changes : ndarray, shape (n_trials, n_window_counts, 2, n_channels)
        The MSC in each trial less that in the calibration, at the left and right modulators.
    channels : sequence of str
        The channels' names, which give their positions.
    modular : bool
        Whether the modular classifier decides, or the contralateral one.
    """
    weights = polar_positions(channels).real
    terms = (changes * weights)[..., weights != 0].transpose(1, 2, 3, 0)
    lateral = tuple(name for name, weight in zip(channels, weights, strict=True) if weight != 0)
    midline = tuple(name for name, weight in zip(channels, weights, strict=True) if weight == 0)
    return SearchSpace(np.ascontiguousarray(terms, dtype=float), lateral, midline, modular)


class SearchStrategy(Protocol):
    """A way to find the best candidate in a search space."""

    space: SearchSpace

    def best(self, attended_right: BoolArray, training: BoolArray) -> list[Candidate]:
        """Return the best candidate on each of several training sets.

        Parameters
        ----------
        attended_right : ndarray of bool, shape (n_trials,)
            Whether the right side was cued.
        training : ndarray of bool, shape (n_sets, n_trials)
            The trials of each training set.
        """

    def best_hits(self, shuffled_right: BoolArray) -> IntArray:
        """Return the most hits that the search finds on all trials, for each shuffle.

        Parameters
        ----------
        shuffled_right : ndarray of bool, shape (n_shuffles, n_trials)
            Whether each trial is labelled right.

        Returns
        -------
        ndarray of int, shape (n_shuffles,)
        """


class SizedSearchStrategy(SearchStrategy, Protocol):
    """A strategy that can also find the best subset of each size."""

    def best_by_size(self, attended_right: BoolArray, training: BoolArray) -> list[list[Candidate]]:
        """Return, for each training set, the best candidate of each number of lateral channels."""


@dataclass(frozen=True, eq=False)
class SearchScores:
    """How a search scores in-sample, on held-out trials, and on shuffled labels.

    Attributes
    ----------
    best : Candidate
        The winner on all trials.
    in_sample : ndarray of bool, shape (n_trials,)
        The hits of ``best``. They are optimistic, as it was chosen on these very trials.
    held_out : ndarray of bool, shape (n_trials,)
        Each trial's hit under the candidate that was chosen without its fold.
    folds : ndarray of bool, shape (n_folds, n_trials)
        The test trials of each fold.
    shuffled_hits : ndarray of int, shape (n_shuffles,)
        The winner's number of in-sample hits when the search is run on each shuffle.
    """

    best: Candidate
    in_sample: BoolArray
    held_out: BoolArray
    folds: BoolArray
    shuffled_hits: IntArray

    @property
    def p_value(self) -> float:
        """The permutation test's p-value. The true labels count as one of the shuffles."""
        n_as_good = int(np.sum(self.shuffled_hits >= self.best.hits))
        return (1 + n_as_good) / (1 + self.shuffled_hits.size)

    @property
    def shuffled_median(self) -> float:
        """The in-sample hit rate that the search typically reaches when there is no effect."""
        return float(np.median(self.shuffled_hits) / self.in_sample.size)

    def to_row(self, labels: TrialLabels) -> dict[str, Any]:
        """Return the scores as a row of a table. ``low`` and ``high`` bound the held-out rate."""
        low, high = hit_interval(self.held_out, labels.participant)
        return {
            "people": labels.n_participants,
            "trials": labels.right.size,
            "in_sample": float(self.in_sample.mean()),
            "held_out": float(self.held_out.mean()),
            "low": low,
            "high": high,
            "shuffled_median": self.shuffled_median,
            "p_value": self.p_value,
        }


def evaluate_search(
    strategy: SearchStrategy,
    labels: TrialLabels,
    n_folds: int,
    n_shuffles: int,
    seed: int,
    best_hits: Callable[[BoolArray], IntArray] | None = None,
) -> SearchScores:
    """Run a search on all trials, on each fold's training set, and on each shuffle of the labels.

    Parameters
    ----------
    strategy : SearchStrategy
        The search.
    labels : TrialLabels
        The labels of the trials in its space.
    n_folds, n_shuffles : int
        The sizes of the cross-validation and of the permutation test.
    seed : int
        Fixes the folds and the shuffles.
    best_hits : callable, optional
        Replaces ``strategy.best_hits``, so that the shuffles can be run on other workers.
    """
    fold_rng, shuffle_rng = np.random.default_rng(seed).spawn(2)
    folds = participant_folds(labels, n_folds, fold_rng)
    best, *fold_winners = strategy.best(labels.right, training_sets(folds))
    best_hits = best_hits or strategy.best_hits
    return SearchScores(
        best=best,
        in_sample=strategy.space.hits(best, labels.right),
        held_out=held_out_hits(strategy.space, labels.right, folds, fold_winners),
        folds=folds,
        shuffled_hits=best_hits(shuffled_sides(labels, n_shuffles, shuffle_rng)),
    )


def training_sets(folds: BoolArray) -> BoolArray:
    """Return a mask of all trials, and then that of each fold's training trials."""
    return np.vstack([np.ones_like(folds[0]), ~folds])


def held_out_hits(
    space: SearchSpace, right: BoolArray, folds: BoolArray, fold_winners: Sequence[Candidate]
) -> BoolArray:
    """Return each trial's hit under the winner of the fold in which it is a test trial."""
    hits_by_fold = [space.hits(winner, right) for winner in fold_winners]
    return np.asarray((folds & hits_by_fold).any(axis=0))
