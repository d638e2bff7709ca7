"""The classifier study: the best subset for each carrier pair, window count and classifier."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bci_attention.decoding.registry import PUBLISHED_DECODERS
from bci_attention.errors import InputError
from bci_attention.evaluation import statistics
from bci_attention.evaluation.channel_selection.search import (
    Resampling,
    searchable_channels,
    three_figures,
)
from bci_attention.evaluation.channel_selection.space import Space, assess, make_space
from bci_attention.evaluation.channel_selection.strategies import ExhaustiveFinder
from bci_attention.evaluation.cohort import Cohort, CohortReader, changes_at
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.splitters import Labels
from bci_attention.messages import SIGNIFICANCE_LEVEL, Message, Option, format_p, listed
from bci_attention.protocol.events import SIDES


@dataclass(frozen=True, eq=False)
class _Cell:
    name: dict[str, Any]
    space: Space
    labels: Labels


def _search(checks: Resampling, cell: _Cell) -> dict[str, Any]:
    finder = ExhaustiveFinder(cell.space)
    result = assess(finder, cell.labels, checks.folds, checks.shuffles, checks.seed)
    channels = " ".join(cell.space.names(result.choice))
    return cell.name | three_figures(result, cell.labels) | {"channels": channels}


def carriers_study(sources: CohortReader, windows: tuple[int, ...], checks: Resampling) -> Findings:
    """Run the published search in every cell, with the figures that it left out."""
    channels = searchable_channels(sources, bipolar=False, exhaustive=True)
    cohort = sources.load(channels, max(windows), partial(changes_at, windows))
    changes, labels = np.array(cohort.features), cohort.labels
    cells = []
    for pair, chosen in cohort.conditions("carriers", sources.warn).items():
        cells += [
            _Cell(
                {"decoder": decoder, "carriers": pair, "windows": count},
                make_space(changes[chosen, at : at + 1], channels, modular=decoder == "modular"),
                labels.subset(chosen),
            )
            for decoder in PUBLISHED_DECODERS
            for at, count in enumerate(windows)
        ]
    if not cells:
        raise InputError(
            "No carrier pair has four trials with both sides among them.",
            Message(
                "Add recordings; for files that are not ours, state their carriers with {}.",
                Option.PARADIGM,
            ),
        )
    table = pd.DataFrame(
        sources.workers.map("searching", partial(_search, checks), cells, threaded=True)
    )
    table.insert(table.shape[1] - 1, "p_holm", statistics.holm(table["p_value"]))
    if len(cells) / (checks.shuffles + 1) >= SIGNIFICANCE_LEVEL:
        sources.warn(
            Message(
                "With {} shuffles, none of {} searches can pass Holm's correction. Use {} "
                "{} or more.",
                checks.shuffles,
                len(cells),
                Option.SHUFFLES,
                round(len(cells) / SIGNIFICANCE_LEVEL),
            )
        )
    tests = compare_cells(table)
    tables = {"tests": tests, "searches": table, "coherence_change": _mean_change(cohort)}
    title = "Classifiers and carriers"
    return Findings("carriers", title, _sentences(table, tests), tables, {}, cohort.listeners)


def compare_cells(table: pd.DataFrame) -> pd.DataFrame:
    """Return the published tests on the cells' in-sample and held-out hit rates."""
    by_decoder = dict(iter(table.groupby("decoder")))
    figures = ["in_sample", "held_out", "shuffled_median"]
    rows = []
    if len(by_decoder) > 1:
        first, second = by_decoder.values()
        p_values = [statistics.wilcoxon(first[figure], second[figure]) for figure in figures]
        rows.append(("Wilcoxon", "classifiers", "both", *p_values))
    for decoder, part in by_decoder.items():
        for factor in ("carriers", "windows"):
            p_values = [statistics.kruskal_wallis(part, figure, factor) for figure in figures]
            rows.append(("Kruskal-Wallis", factor, decoder, *p_values))
    columns = ["test", "between", "decoder", "p_in_sample", "p_held_out", "p_shuffled"]
    return pd.DataFrame(rows, columns=columns)


def _mean_change(cohort: Cohort) -> pd.DataFrame:
    """Return the mean coherence change at the longest window count."""
    changes, trials = np.array(cohort.features)[:, -1], cohort.trials
    return pd.DataFrame(
        {"attended": side, "modulator": modulator, "channel": channel, "change": change}
        for side in SIDES
        if (chosen := (trials["usable"] & (trials["side"] == side)).to_numpy()).any()
        for modulator, row in zip(SIDES, changes[chosen].mean(axis=0), strict=True)
        for channel, change in zip(cohort.channels, row, strict=True)
    )


def _sentences(table: pd.DataFrame, tests: pd.DataFrame) -> tuple[str, ...]:
    sentences = [
        f"The {decoder} classifier's best subsets have a median of "
        f"{part['in_sample'].median():.0%} in-sample (optimistic; at best "
        f"{part['in_sample'].max():.0%}), {part['held_out'].median():.0%} held-out, and "
        f"{part['shuffled_median'].median():.0%} on shuffled labels."
        for decoder, part in table.groupby("decoder")
    ]
    shown = int((table["p_holm"] < SIGNIFICANCE_LEVEL).sum())
    sentences.append(
        f"{shown} of {len(table)} searches beat shuffled labels after Holm's correction"
        + ("." if shown else ", so no effect of attention was shown.")
    )
    gap = tests.iloc[0]
    sentences.append(
        f"Between the classifiers, Wilcoxon gives {format_p(gap['p_in_sample'])} in-sample, "
        f"{format_p(gap['p_held_out'])} held-out and {format_p(gap['p_shuffled'])} on shuffled "
        "labels. A gap that shuffled labels give too comes from the search and from undecided "
        "trials, not from attention."
    )
    differing = [
        f"{row.between} ({row.decoder}, {format_p(row.p_held_out)})"
        for row in tests.iloc[1:].itertuples()
        if row.p_held_out < SIGNIFICANCE_LEVEL
    ]
    sentences.append(
        f"Held-out hit rates differ by Kruskal-Wallis over: {listed(differing)}. These published "
        "tests count the same people once for each window count, so their p-values run too small."
    )
    return tuple(sentences)
