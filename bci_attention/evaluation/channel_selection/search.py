"""The electrode search, and what can be believed of it."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Final

import numpy as np
import pandas as pd

from bci_attention.arrays import BoolArray, IntArray
from bci_attention.decoding.scores import chance_rate
from bci_attention.eeg.electrodes import polar_positions, site
from bci_attention.eeg.montage import all_derivations
from bci_attention.errors import InputError
from bci_attention.evaluation.channel_selection.space import (
    Assessment,
    Choice,
    SizedFinder,
    Space,
    assess,
    best_of,
    held_out_hits,
    make_space,
)
from bci_attention.evaluation.channel_selection.strategies import (
    BeamFinder,
    ExhaustiveFinder,
    check_enumerable,
)
from bci_attention.evaluation.cohort import Cohort, CohortReader, changes_at
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.parallel import Workers
from bci_attention.evaluation.splitters import Labels, splits
from bci_attention.evaluation.statistics import hit_interval
from bci_attention.messages import (
    SIGNIFICANCE_LEVEL,
    Message,
    Option,
    format_p,
    listed,
    rate_with_interval,
)
from bci_attention.protocol.paradigm import NAMED_SETS

MAX_CHANNELS: Final = 512
_BATCH: Final = 250


@dataclass(frozen=True)
class Resampling:
    """How a search is checked."""

    folds: int
    shuffles: int
    seed: int


@dataclass(frozen=True)
class SearchPlan:
    """What to search. With no ``beam_width``, every subset is tried."""

    decoder: str
    windows: tuple[int, ...]
    beam_width: int | None
    splits: int
    resampling: Resampling

    def finder(self, space: Space) -> SizedFinder:
        """Return the finder for a space."""
        return BeamFinder(space, self.beam_width) if self.beam_width else ExhaustiveFinder(space)


def searchable_channels(sources: CohortReader, *, bipolar: bool, exhaustive: bool) -> list[str]:
    """Return the channels to search, or refuse them before any samples are read."""
    channels = sources.chosen_channels or sources.shared_channels()
    if bipolar:
        channels = all_derivations(channels)
    if len(channels) > MAX_CHANNELS:
        raise InputError(
            f"That makes {len(channels)} channels, and the limit is {MAX_CHANNELS}.",
            Message("Name fewer electrodes with {}.", Option.CHANNELS),
        )
    weighted = int(np.count_nonzero(polar_positions(channels).real)) if channels else 0
    if weighted < 2:
        raise InputError(
            f"A search needs two channels off the midline, and has {listed(channels)}.",
            Message("Name more with {}.", Option.CHANNELS),
        )
    if exhaustive:
        check_enumerable(weighted)
    return channels


def run_search(
    sources: CohortReader, plan: SearchPlan, *, bipolar: bool, first_only: bool
) -> Findings:
    """Read a cohort, and search it."""
    channels = searchable_channels(sources, bipolar=bipolar, exhaustive=not plan.beam_width)
    extract = partial(changes_at, plan.windows)
    cohort = sources.load(channels, max(plan.windows), extract, first_only=first_only)
    return search_cohort(cohort, plan, sources.workers)


def search_cohort(cohort: Cohort, plan: SearchPlan, workers: Workers) -> Findings:
    """Search a cohort whose features are coherence changes."""
    space = make_space(
        np.array(cohort.features), cohort.channels, modular=plan.decoder == "modular"
    )
    finder, labels, checks = plan.finder(space), cohort.labels, plan.resampling

    def best_hits(sides: BoolArray) -> IntArray:
        # The table of decisions is quicker to make again than to send.
        task = partial(_afresh, plan.finder, space) if workers.remote else finder.best_hits
        batches = [sides[start : start + _BATCH] for start in range(0, len(sides), _BATCH)]
        return np.concatenate(workers.map("shuffling", task, batches, threaded=True))

    result = assess(finder, labels, checks.folds, checks.shuffles, checks.seed, best_hits)
    tests = splits(labels, plan.splits, np.random.default_rng(checks.seed))
    winners = finder.best(labels.right, ~tests)
    split_table = pd.DataFrame(
        {
            "split": number,
            "channels": " ".join(space.names(choice)),
            "windows": plan.windows[choice.windows],
            "in_sample": choice.hits / np.sum(~test),
            "held_out": space.hits(choice, labels.right)[test].mean(),
        }
        for number, (choice, test) in enumerate(zip(winners, tests, strict=True), start=1)
    )
    figures = three_figures(result, labels)
    summary = {
        "decoder": plan.decoder,
        "people": labels.n_people,
        "trials": labels.right.size,
        "in_sample": {
            "hit_rate": figures["in_sample"],
            "channels": space.names(result.choice),
            "windows": plan.windows[result.choice.windows],
            "optimistic": True,
        },
        "held_out": {
            "hit_rate": figures["held_out"],
            "interval": [figures["low"], figures["high"]],
            "chance": chance_rate(cohort.trials["side"]),
            "folds": len(result.folds),
            "splits_hit_rate": float(split_table["held_out"].mean()),
        },
        "shuffled": {"median": result.shuffled_median, "p_value": result.p_value},
    }
    shuffled, counts = np.unique(result.shuffled_hits / labels.right.size, return_counts=True)
    tables = {
        "result": pd.DataFrame([{"decoder": plan.decoder, **figures}]),
        "sizes": _by_size(finder, labels, result.folds, plan.windows),
        "subset_wins": _subset_wins(split_table),
        "electrode_wins": _electrode_wins(space, winners),
        "named_sets": _named_sets(space, labels, plan.windows),
        "splits": split_table,
        "shuffles": pd.DataFrame({"in_sample": shuffled, "shuffles": counts}),
    }
    sentences = _sentences(summary, plan, len(cohort.channels), len(tests))
    return Findings("search", "Electrode search", sentences, tables, summary, cohort.listeners)


def _afresh(make: Callable[[Space], SizedFinder], space: Space, sides: BoolArray) -> IntArray:
    return make(space).best_hits(sides)


def three_figures(result: Assessment, labels: Labels) -> dict[str, Any]:
    """Return an assessment as a table's row."""
    low, high = hit_interval(result.held_out, labels.person)
    return {
        "people": labels.n_people,
        "trials": labels.right.size,
        "in_sample": float(result.in_sample.mean()),
        "held_out": float(result.held_out.mean()),
        "low": low,
        "high": high,
        "shuffled_median": result.shuffled_median,
        "p_value": result.p_value,
    }


def members_of(space: Space, channels: Sequence[str]) -> tuple[int, ...] | None:
    """Return the places of some channels in a space, or ``None`` if it lacks any."""
    wanted = set(map(site, channels))
    if not wanted <= set(map(site, (*space.weighted, *space.midline))):
        return None
    return tuple(at for at, name in enumerate(space.weighted) if site(name) in wanted)


def _by_size(
    finder: SizedFinder, labels: Labels, folds: BoolArray, windows: Sequence[int]
) -> pd.DataFrame:
    space, right = finder.space, labels.right
    by_count = finder.best_by_count(right, np.vstack([np.ones_like(right), ~folds]))
    rows = []
    for size in range(2, len(by_count[0][-1].members) + len(space.midline) + 1):
        overall, *per_fold = (
            best_of(one for one in choices if 0 <= size - len(one.members) <= len(space.midline))
            for choices in by_count
        )
        rows.append(
            {
                "size": size,
                "channels": " ".join(space.names(overall, size)),
                "windows": windows[overall.windows],
                "in_sample": overall.hits / right.size,
                "held_out": held_out_hits(space, right, folds, per_fold).mean(),
            }
        )
    return pd.DataFrame(rows)


def _subset_wins(split_table: pd.DataFrame) -> pd.DataFrame:
    wins = split_table.groupby("channels", sort=False).size().rename("wins").reset_index()
    return wins.sort_values("wins", ascending=False, kind="stable", ignore_index=True)


def _electrode_wins(space: Space, winners: Sequence[Choice]) -> pd.DataFrame:
    wins = Counter(member for choice in winners for member in choice.members)
    rows = [
        {"channel": name, "wins": wins[member], "share": wins[member] / len(winners)}
        for member, name in enumerate(space.weighted)
    ]
    return pd.DataFrame(rows).sort_values("wins", ascending=False, kind="stable", ignore_index=True)


def _named_sets(space: Space, labels: Labels, windows: Sequence[int]) -> pd.DataFrame:
    rows = []
    for name, channels in NAMED_SETS.items():
        if (members := members_of(space, channels)) is None:
            continue
        for place, count in enumerate(windows):
            hits = space.hits(Choice(0, place, members), labels.right)
            interval = hit_interval(hits, labels.person)
            rows.append((name, " ".join(channels), count, hits.mean(), *interval))
    return pd.DataFrame(rows, columns=["set", "channels", "windows", "hit_rate", "low", "high"])


def _sentences(
    summary: dict[str, Any], plan: SearchPlan, n_channels: int, n_splits: int
) -> tuple[str, ...]:
    best, held_out, shuffled = (summary[key] for key in ("in_sample", "held_out", "shuffled"))
    how = f"A beam search of width {plan.beam_width}" if plan.beam_width else "Every subset"
    unit = "people" if summary["people"] > 1 else "stretches of time"
    if shuffled["p_value"] >= SIGNIFICANCE_LEVEL:
        verdict = (
            "No effect of attention was shown: the search does about as well on shuffled labels, "
            "so the winning electrodes mean nothing."
        )
    elif held_out["interval"][0] > held_out["chance"]:
        verdict = (
            "The search does better than on shuffled labels. Quote the held-out figure. "
            "Other subsets may do as well as the winner."
        )
    else:
        verdict = (
            "The search does better than on shuffled labels, but its choice is not shown to beat "
            "chance on new trials."
        )
    return (
        f"{how} of {n_channels} channels, at {listed(plan.windows)} windows, for the "
        f"{plan.decoder} classifier, on {summary['trials']} trials of {summary['people']} "
        f"{'people' if summary['people'] > 1 else 'person'}.",
        f"In-sample (optimistic): {best['hit_rate']:.0%}, with {' '.join(best['channels'])} at "
        f"{best['windows']} windows.",
        f"Held-out: {rate_with_interval(held_out['hit_rate'], *held_out['interval'])} over "
        f"{held_out['folds']} folds of {unit}, and {held_out['splits_hit_rate']:.0%} over "
        f"{n_splits} 80/20 splits.",
        f"Shuffled labels: the same search has a median of {shuffled['median']:.0%} "
        f"({format_p(shuffled['p_value'])}, {plan.resampling.shuffles} shuffles).",
        verdict,
    )
