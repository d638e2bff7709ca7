"""The space of channel subsets, and the scoring of a search through it.

The attention index of Souza (2018) is a sum over channels of the change in MSC from the
calibration, weighted by how far each channel lies to the right of the midline. Each channel's
term is therefore computed once, and the index of any subset is the sum of its terms.

A rule gives each subset its score. The published rule counts hits. With few trials thousands of
subsets then tie, on the true labels and on shuffled ones, so the margin rule weighs how clearly
each trial is decided. With ``d`` a trial's margin (`kernels.margin`), ``y`` its cued side as
-1 or 1, and ``l`` and ``r`` a channel's two terms, the margin score is::

    mean(y d) / sqrt(mean(d² + 0.1 Σ (l² + r²)))

with means over trials, and the sum over the subset's channels. It lies between -1 and 1.

The best of many subsets scores well even on noise. `evaluate_search` therefore scores a search in
three ways: in-sample, by cross-validation, and by a permutation test.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Final, Protocol

import numpy as np

from bci_attention.arrays import BoolArray, FloatArray, IntArray
from bci_attention.decoding.coherence import correct_votes, vote
from bci_attention.eeg.electrodes import modern_name, polar_positions
from bci_attention.evaluation.splitters import TrialLabels, participant_folds, shuffled_sides
from bci_attention.evaluation.statistics import hit_interval

MARGIN_PENALTY: Final = 0.1
"""The weight of the channels' own power in the margin score's denominator.

Without it, the winner is a subset whose noise happens to cancel on the training trials. It was set
on simulated listeners other than those of ``benchmarks/search_detection.py``, where 0.1 to 0.25
did about equally well. Larger values add more idle channels to an effect that lies at only a few.
"""
_TIE_TOLERANCE: Final = 1e-5
"""Scores this close are tied. Margins are summed in single precision."""


@dataclass(frozen=True)
class Candidate:
    """A subset of channels at one window count.

    Attributes
    ----------
    score : float
        On the training trials: its margin score, or under the published rule its number of hits.
    window_index : int
        The window count, as an index into the first axis of `SearchSpace.terms`.
    members : tuple of int
        The channels, as ascending indices into `SearchSpace.lateral`.
    """

    score: float
    window_index: int
    members: tuple[int, ...]


def best_candidate(candidates: Iterable[Candidate]) -> Candidate:
    """Return the candidate with the best score.

    Ties go to the fewest channels, then to the fewest windows, then to the earliest last channel.
    """
    return min(
        candidates, key=lambda c: (-c.score, len(c.members), c.window_index, c.members[::-1])
    )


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

    @cached_property
    def margin_terms(self) -> FloatArray:
        """`terms`, with each channel's penalty as a third entry on the second axis."""
        penalties = MARGIN_PENALTY * np.sum(self.terms**2, axis=1, keepdims=True)
        return np.concatenate([self.terms, penalties], axis=1)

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

    def best_scores(self, shuffled_right: BoolArray) -> FloatArray:
        """Return the best score that the search finds on all trials, for each shuffle.

        Parameters
        ----------
        shuffled_right : ndarray of bool, shape (n_shuffles, n_trials)
            Whether each trial is labelled right.

        Returns
        -------
        ndarray, shape (n_shuffles,)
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
    shuffled_scores : ndarray, shape (n_shuffles,)
        The winner's score when the search is run on each shuffle.
    """

    best: Candidate
    in_sample: BoolArray
    held_out: BoolArray
    folds: BoolArray
    shuffled_scores: FloatArray

    @property
    def p_value(self) -> float:
        """The permutation test's p-value. The true labels count as one of the shuffles."""
        n_as_good = int(np.sum(self.shuffled_scores >= self.best.score - _TIE_TOLERANCE))
        return (1 + n_as_good) / (1 + self.shuffled_scores.size)

    @property
    def shuffled_median(self) -> float:
        """The in-sample hit rate that a search by hits typically reaches with no effect."""
        return float(np.median(self.shuffled_scores) / self.in_sample.size)

    def to_row(self, labels: TrialLabels) -> dict[str, Any]:
        """Return a search by hits as a table's row. ``low`` and ``high`` bound ``held_out``."""
        low, high = hit_interval(self.held_out, labels.participant)
        return {
            "people": labels.n_participants,
            "trials": labels.right.size,
            "in_sample": float(self.in_sample.mean()),
            "held_out": float(self.held_out.mean()),
            "low": low,
            "high": high,
            "chance": float(max(labels.right.mean(), 1 - labels.right.mean())),
            "shuffled_median": self.shuffled_median,
            "p_value": self.p_value,
        }


def margin_row(
    published: SearchScores, margin: SearchScores, labels: TrialLabels
) -> dict[str, Any]:
    """Return the searches by both rules as one row of a table.

    ``in_sample``, ``shuffled_median`` and ``in_sample_p_value`` are the published rule's, so that
    they can be compared with each other and with published searches. The rest are the margin's.
    """
    low, high = hit_interval(margin.held_out, labels.participant)
    return published.to_row(labels) | {
        "held_out": float(margin.held_out.mean()),
        "low": low,
        "high": high,
        "p_value": margin.p_value,
        "margin": margin.best.score,
        "shuffled_margin": float(np.median(margin.shuffled_scores)),
        "in_sample_p_value": published.p_value,
    }


def evaluate_search(
    strategy: SearchStrategy,
    labels: TrialLabels,
    n_folds: int,
    n_shuffles: int,
    seed: int,
    best_scores: Callable[[BoolArray], FloatArray] | None = None,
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
    best_scores : callable, optional
        Replaces ``strategy.best_scores``, so that the shuffles can be run on other workers.
    """
    fold_rng, shuffle_rng = np.random.default_rng(seed).spawn(2)
    folds = participant_folds(labels, n_folds, fold_rng)
    best, *fold_winners = strategy.best(labels.right, training_sets(folds))
    best_scores = best_scores or strategy.best_scores
    return SearchScores(
        best=best,
        in_sample=strategy.space.hits(best, labels.right),
        held_out=held_out_hits(strategy.space, labels.right, folds, fold_winners),
        folds=folds,
        shuffled_scores=best_scores(shuffled_sides(labels, n_shuffles, shuffle_rng)),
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
