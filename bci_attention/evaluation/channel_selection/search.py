"""The ``search`` command: choose the electrodes and window count that decode a cohort best.

Souza (2018) tried every subset of 19 electrodes, and scored the winner on the trials that chose
it. On 24 trials of pure noise that gives about 88%. This module reproduces that in-sample figure,
and always reports beside it the held-out hit rate and what the search reaches on shuffled labels.
By default those two come from the margin rule, which also picks the subset to use.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Final

import numpy as np
import pandas as pd

from bci_attention.arrays import BoolArray, FloatArray
from bci_attention.decoding.scores import chance_rate
from bci_attention.eeg.electrodes import polar_positions
from bci_attention.eeg.montage import all_derivations
from bci_attention.errors import InputError
from bci_attention.evaluation.channel_selection.space import (
    Candidate,
    SearchScores,
    SearchSpace,
    SizedSearchStrategy,
    best_candidate,
    evaluate_search,
    held_out_hits,
    make_search_space,
    margin_row,
    training_sets,
)
from bci_attention.evaluation.channel_selection.strategies import (
    BeamSearch,
    ExhaustiveMarginSearch,
    ExhaustiveSearch,
    batches,
    check_enumerable,
)
from bci_attention.evaluation.channel_selection.wording import SearchWording
from bci_attention.evaluation.cohort import Cohort, CohortReader, coherence_changes
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.parallel import Workers
from bci_attention.evaluation.splitters import TrialLabels, holdout_splits
from bci_attention.evaluation.statistics import hit_interval
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.paradigm import NAMED_SETS

_MAX_CHANNELS: Final = 512
_SHUFFLES_PER_BATCH: Final = 500
"""A batch is one job for a worker, and one step of the progress display."""


@dataclass(frozen=True)
class Resampling:
    """The numbers of cross-validation folds and of label shuffles, and the seed of both."""

    n_folds: int
    n_shuffles: int
    seed: int


@dataclass(frozen=True)
class SearchPlan:
    """The settings of a search.

    Attributes
    ----------
    decoder : {"modular", "contralateral"}
        The classifier that is scored.
    window_counts : tuple of int
        The numbers of windows (M) to choose from, in ascending order.
    beam_width : int or None
        The width of a beam search, or None to try every subset.
    n_splits : int
        The number of 80/20 splits in which each subset's wins are counted.
    resampling : Resampling
        The cross-validation and the permutation test.
    rule : {"margin", "published"}
        What chooses among subsets, for all but the in-sample figure: the margin score, or hits.
    """

    decoder: str
    window_counts: tuple[int, ...]
    beam_width: int | None
    n_splits: int
    resampling: Resampling
    rule: str

    @property
    def by_margin(self) -> bool:
        """Whether the rule is the margin."""
        return self.rule == "margin"

    def make_strategy(self, space: SearchSpace) -> SizedSearchStrategy:
        """Return the planned kind of search, on a space."""
        if self.beam_width:
            return BeamSearch(space, self.beam_width, by_margin=self.by_margin)
        return ExhaustiveMarginSearch(space) if self.by_margin else ExhaustiveSearch(space)


def run_search(
    reader: CohortReader, plan: SearchPlan, *, bipolar: bool, first_only: bool
) -> Findings:
    """Read a cohort, and search it.

    Parameters
    ----------
    reader : CohortReader
        The recordings.
    plan : SearchPlan
        The settings.
    bipolar : bool
        Search every bipolar derivation of the electrodes, in place of the electrodes.
    first_only : bool
        Use only the first trial of each participant.
    """
    channels = searchable_channels(reader, bipolar=bipolar, exhaustive=not plan.beam_width)
    extract = partial(coherence_changes, plan.window_counts)
    cohort = reader.load(channels, max(plan.window_counts), extract, first_only=first_only)
    return search_cohort(cohort, plan, reader.workers)


def searchable_channels(reader: CohortReader, *, bipolar: bool, exhaustive: bool) -> list[str]:
    """Return the channels to search: the user's, or else those that all the recordings have.

    Raises
    ------
    InputError
        If there are too many or too few. This is found before any samples are read.
    """
    channels = reader.chosen_channels or reader.shared_channels()
    if bipolar:
        channels = all_derivations(channels)
    if len(channels) > _MAX_CHANNELS:
        raise InputError(
            f"That makes {len(channels)} channels, and the limit is {_MAX_CHANNELS}.",
            Message("Name fewer electrodes with {}.", Option.CHANNELS),
        )
    n_lateral = int(np.count_nonzero(polar_positions(channels).real)) if channels else 0
    if n_lateral < 2:
        raise InputError(
            f"A search needs two channels off the midline, and has {listed(channels)}.",
            Message("Name more with {}.", Option.CHANNELS),
        )
    if exhaustive:
        check_enumerable(n_lateral)
    return channels


def search_cohort(cohort: Cohort, plan: SearchPlan, workers: Workers) -> Findings:
    """Search a cohort whose features are coherence changes at the plan's window counts."""
    labels, resampling = cohort.labels, plan.resampling
    changes = np.array(cohort.features)
    space = make_search_space(changes, cohort.channels, modular=plan.decoder == "modular")
    published, published_sizes, strategy = _evaluate(
        replace(plan, rule="published"), space, labels, workers
    )
    scores, sizes, row = published, published_sizes, published.to_row(labels)
    if plan.by_margin:
        scores, margin_sizes, strategy = _evaluate(plan, space, labels, workers)
        row = margin_row(published, scores, labels)
        sizes = published_sizes.assign(
            held_out=margin_sizes["held_out"],
            chosen_channels=margin_sizes["channels"],
            chosen_windows=margin_sizes["windows"],
        )
    test_sets = holdout_splits(labels, plan.n_splits, np.random.default_rng(resampling.seed))
    winners = strategy.best(labels.right, ~test_sets)
    split_table = _split_table(space, labels, winners, test_sets, plan.window_counts)

    summary = {
        "decoder": plan.decoder,
        "rule": plan.rule,
        "people": labels.n_participants,
        "trials": labels.right.size,
        "chosen": {
            "channels": space.channel_names(scores.best),
            "windows": plan.window_counts[scores.best.window_index],
            "margin": row.get("margin"),
        },
        "in_sample": {
            "hit_rate": row["in_sample"],
            "channels": space.channel_names(published.best),
            "windows": plan.window_counts[published.best.window_index],
            "optimistic": True,
        },
        "held_out": {
            "hit_rate": row["held_out"],
            "interval": [row["low"], row["high"]],
            "chance": chance_rate(cohort.trials["side"]),
            "folds": len(scores.folds),
            "splits_hit_rate": float(split_table["held_out"].mean()),
        },
        "shuffled": {
            "median": published.shuffled_median,
            "p_value": scores.p_value,
            "statistic": "margin" if plan.by_margin else "in_sample",
            "median_margin": row.get("shuffled_margin"),
            "in_sample_p_value": published.p_value,
        },
    }
    null_rates = published.shuffled_scores / labels.right.size
    tables = {
        "result": pd.DataFrame([{"decoder": plan.decoder, **row}]),
        "sizes": sizes,
        "subset_wins": _subset_wins(split_table),
        "electrode_wins": _electrode_wins(space, winners),
        "named_sets": _named_set_table(space, labels, plan.window_counts),
        "splits": split_table,
        "shuffles": _count_shuffles(null_rates, "in_sample"),
    }
    if plan.by_margin:
        tables["result"]["chosen_channels"] = " ".join(space.channel_names(scores.best))
        tables["result"]["chosen_windows"] = plan.window_counts[scores.best.window_index]
        tables["shuffled_margins"] = _count_shuffles(scores.shuffled_scores.round(2), "margin")
    wording = SearchWording(
        summary,
        plan.window_counts,
        plan.beam_width,
        len(cohort.channels),
        len(test_sets),
        resampling.n_shuffles,
        resampling.seed,
    )
    return Findings(
        "search",
        "Electrode search",
        wording.sentences(),
        tables,
        summary,
        cohort.listeners,
        analysis_methods=wording.methods(),
    )


def _evaluate(
    plan: SearchPlan, space: SearchSpace, labels: TrialLabels, workers: Workers
) -> tuple[SearchScores, pd.DataFrame, SizedSearchStrategy]:
    """Search by the plan's rule. Return the scores, the table of sizes, and the search itself."""
    strategy, resampling = plan.make_strategy(space), plan.resampling
    best_scores = partial(_search_shuffles, strategy, plan, workers)
    scores = evaluate_search(
        strategy, labels, resampling.n_folds, resampling.n_shuffles, resampling.seed, best_scores
    )
    return scores, _size_table(strategy, labels, scores.folds, plan.window_counts), strategy


def _search_shuffles(
    strategy: SizedSearchStrategy, plan: SearchPlan, workers: Workers, shuffled_right: BoolArray
) -> FloatArray:
    """Run ``strategy.best_scores`` on the workers, a batch of shuffles at a time."""
    # A remote worker builds the decision table again, which is quicker than sending it.
    search = (
        partial(_rebuild_and_search, plan, strategy.space)
        if workers.remote
        else strategy.best_scores
    )
    stage = "shuffling, by margin" if plan.by_margin else "shuffling"
    jobs = batches(shuffled_right, _SHUFFLES_PER_BATCH)
    return np.concatenate(workers.map(stage, search, jobs, threaded=True))


def _rebuild_and_search(
    plan: SearchPlan, space: SearchSpace, shuffled_right: BoolArray
) -> FloatArray:
    return plan.make_strategy(space).best_scores(shuffled_right)


def _count_shuffles(scores: FloatArray, column: str) -> pd.DataFrame:
    """Count the shuffles that reached each score."""
    values, counts = np.unique(scores, return_counts=True)
    return pd.DataFrame({column: values, "shuffles": counts})


def _split_table(
    space: SearchSpace,
    labels: TrialLabels,
    winners: Sequence[Candidate],
    test_sets: BoolArray,
    window_counts: Sequence[int],
) -> pd.DataFrame:
    """Tabulate the winner of each 80/20 split, with its hit rates in training and in the test."""
    return pd.DataFrame(
        {
            "split": number,
            "channels": " ".join(space.channel_names(winner)),
            "windows": window_counts[winner.window_index],
            "in_sample": space.hits(winner, labels.right)[~test].mean(),
            "held_out": space.hits(winner, labels.right)[test].mean(),
        }
        for number, (winner, test) in enumerate(zip(winners, test_sets, strict=True), start=1)
    )


def _size_table(
    strategy: SizedSearchStrategy,
    labels: TrialLabels,
    folds: BoolArray,
    window_counts: Sequence[int],
) -> pd.DataFrame:
    """Tabulate the best subset of each size, with midline channels counted in the size."""
    space, right = strategy.space, labels.right
    n_midline = len(space.midline)
    by_training_set = strategy.best_by_size(right, training_sets(folds))
    max_lateral = len(by_training_set[0][-1].members)
    rows = []
    for size in range(2, max_lateral + n_midline + 1):
        best, *fold_winners = (
            best_candidate(c for c in candidates if size - n_midline <= len(c.members) <= size)
            for candidates in by_training_set
        )
        rows.append(
            {
                "size": size,
                "channels": " ".join(space.channel_names(best, size)),
                "windows": window_counts[best.window_index],
                "in_sample": space.hits(best, right).mean(),
                "held_out": held_out_hits(space, right, folds, fold_winners).mean(),
            }
        )
    return pd.DataFrame(rows)


def _subset_wins(split_table: pd.DataFrame) -> pd.DataFrame:
    """Count the splits that each subset won."""
    wins = split_table.groupby("channels", sort=False).size().rename("wins").reset_index()
    return wins.sort_values("wins", ascending=False, kind="stable", ignore_index=True)


def _electrode_wins(space: SearchSpace, winners: Sequence[Candidate]) -> pd.DataFrame:
    """Count the splits in which each lateral channel belonged to the winner."""
    wins = Counter(member for winner in winners for member in winner.members)
    rows = [
        {"channel": name, "wins": wins[member], "share": wins[member] / len(winners)}
        for member, name in enumerate(space.lateral)
    ]
    return pd.DataFrame(rows).sort_values("wins", ascending=False, kind="stable", ignore_index=True)


def _named_set_table(
    space: SearchSpace, labels: TrialLabels, window_counts: Sequence[int]
) -> pd.DataFrame:
    """Score each named set of electrodes that the recordings have, at each window count."""
    rows = []
    for name, channels in NAMED_SETS.items():
        members = space.members_of(channels)
        if members is None:
            continue
        for window_index, n_windows in enumerate(window_counts):
            hits = space.hits(Candidate(0, window_index, members), labels.right)
            low, high = hit_interval(hits, labels.participant)
            rows.append((name, " ".join(channels), n_windows, hits.mean(), low, high))
    return pd.DataFrame(rows, columns=["set", "channels", "windows", "hit_rate", "low", "high"])
