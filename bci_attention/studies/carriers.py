"""The ``carriers`` study: the hit rate by classifier, carrier pair and window count.

As in Souza (2018), every subset of electrodes is searched in each cell of the design: one
classifier, one carrier pair and one window count. The classifiers are then compared by Wilcoxon's
test, and the carrier pairs and window counts by the Kruskal-Wallis test. The thesis gave in-sample
hit rates only. Here each score and each test is also given held-out and on shuffled labels.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Final

import numpy as np
import pandas as pd

from bci_attention.decoding.registry import PUBLISHED_DECODERS
from bci_attention.errors import InputError
from bci_attention.evaluation import statistics
from bci_attention.evaluation.channel_selection.search import Resampling, searchable_channels
from bci_attention.evaluation.channel_selection.space import (
    SearchSpace,
    evaluate_search,
    make_search_space,
)
from bci_attention.evaluation.channel_selection.strategies import ExhaustiveSearch
from bci_attention.evaluation.cohort import Cohort, CohortReader, coherence_changes
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.splitters import TrialLabels
from bci_attention.messages import SIGNIFICANCE_LEVEL, Message, Option, format_p, listed
from bci_attention.protocol.events import SIDES

_SCORES: Final = ("in_sample", "held_out", "shuffled_median")
"""The columns of hit rates on which each test is run."""


@dataclass(frozen=True, eq=False)
class _Cell:
    """One cell of the design, with its trials."""

    decoder: str
    carriers: str
    n_windows: int
    space: SearchSpace
    labels: TrialLabels


def carriers_study(
    reader: CohortReader, window_counts: tuple[int, ...], resampling: Resampling
) -> Findings:
    """Search every cell of the design, and compare the cells.

    Parameters
    ----------
    reader : CohortReader
        The recordings.
    window_counts : tuple of int
        The numbers of windows (M) to compare, in ascending order.
    resampling : Resampling
        The cross-validation and the permutation test of each search.

    Raises
    ------
    InputError
        If no carrier pair has enough trials.
    """
    channels = searchable_channels(reader, bipolar=False, exhaustive=True)
    cohort = reader.load(channels, max(window_counts), partial(coherence_changes, window_counts))
    changes = np.array(cohort.features)
    cells = []
    for carriers, chosen in cohort.conditions("carriers", reader.warn).items():
        labels = cohort.labels.subset(chosen)
        for decoder in PUBLISHED_DECODERS:
            for index, n_windows in enumerate(window_counts):
                own_changes = changes[chosen, index : index + 1]
                space = make_search_space(own_changes, channels, modular=decoder == "modular")
                cells.append(_Cell(decoder, carriers, n_windows, space, labels))
    if not cells:
        raise InputError(
            "No carrier pair has four trials with both sides among them.",
            Message(
                "Add recordings; for files that are not ours, state their carriers with {}.",
                Option.PARADIGM,
            ),
        )
    rows = reader.workers.map("searching", partial(_search_cell, resampling), cells, threaded=True)
    searches = pd.DataFrame(rows)
    p_holm = statistics.holm(searches["p_value"])
    searches.insert(searches.columns.get_loc("p_value") + 1, "p_holm", p_holm)
    smallest_p_holm = len(cells) / (resampling.n_shuffles + 1)
    if smallest_p_holm >= SIGNIFICANCE_LEVEL:
        reader.warn(
            Message(
                "With {} shuffles, none of {} searches can pass Holm's correction. Use {} or more.",
                resampling.n_shuffles,
                len(cells),
                Option.SHUFFLES.set_to(round(len(cells) / SIGNIFICANCE_LEVEL)),
            )
        )
    tests = compare_cells(searches)
    tables = {"tests": tests, "searches": searches, "coherence_change": _mean_change(cohort)}
    sentences = _sentences(searches, tests)
    return Findings("carriers", "Classifiers and carriers", sentences, tables, {}, cohort.listeners)


def _search_cell(resampling: Resampling, cell: _Cell) -> dict[str, Any]:
    strategy = ExhaustiveSearch(cell.space)
    scores = evaluate_search(
        strategy, cell.labels, resampling.n_folds, resampling.n_shuffles, resampling.seed
    )
    return {
        "decoder": cell.decoder,
        "carriers": cell.carriers,
        "windows": cell.n_windows,
        **scores.to_row(cell.labels),
        "channels": " ".join(cell.space.channel_names(scores.best)),
    }


def compare_cells(searches: pd.DataFrame) -> pd.DataFrame:
    """Run the published tests on the cells' in-sample, held-out and shuffled hit rates.

    Parameters
    ----------
    searches : DataFrame
        A row for each cell. Both classifiers list their cells in the same order.

    Returns
    -------
    DataFrame
        Wilcoxon's test between the classifiers, if there are two. Then, for each classifier, the
        Kruskal-Wallis tests between carrier pairs and between window counts.
    """
    by_decoder = dict(iter(searches.groupby("decoder")))
    rows = []
    if len(by_decoder) > 1:
        first, second = by_decoder.values()
        p_values = [statistics.wilcoxon(first[score], second[score]) for score in _SCORES]
        rows.append(("Wilcoxon", "classifiers", "both", *p_values))
    for decoder, cells in by_decoder.items():
        for factor in ("carriers", "windows"):
            p_values = [statistics.kruskal_wallis(cells, score, factor) for score in _SCORES]
            rows.append(("Kruskal-Wallis", factor, decoder, *p_values))
    columns = ["test", "between", "decoder", "p_in_sample", "p_held_out", "p_shuffled"]
    return pd.DataFrame(rows, columns=columns)


def _mean_change(cohort: Cohort) -> pd.DataFrame:
    """Tabulate the mean coherence change at the largest window count, for the scalp maps."""
    changes, trials = np.array(cohort.features)[:, -1], cohort.trials
    rows = []
    for side in SIDES:
        chosen = (trials["usable"] & (trials["side"] == side)).to_numpy()
        if not chosen.any():
            continue
        for modulator, means in zip(SIDES, changes[chosen].mean(axis=0), strict=True):
            rows += [
                {"attended": side, "modulator": modulator, "channel": channel, "change": change}
                for channel, change in zip(cohort.channels, means, strict=True)
            ]
    return pd.DataFrame(rows)


def _sentences(searches: pd.DataFrame, tests: pd.DataFrame) -> tuple[str, ...]:
    sentences = [
        f"The {decoder} classifier's best subsets have a median of "
        f"{cells['in_sample'].median():.0%} in-sample (optimistic; at best "
        f"{cells['in_sample'].max():.0%}), {cells['held_out'].median():.0%} held-out, and "
        f"{cells['shuffled_median'].median():.0%} on shuffled labels."
        for decoder, cells in searches.groupby("decoder")
    ]
    n_significant = int((searches["p_holm"] < SIGNIFICANCE_LEVEL).sum())
    ending = "." if n_significant else ", so no effect of attention was shown."
    sentences.append(
        f"{n_significant} of {len(searches)} searches beat shuffled labels after Holm's "
        f"correction{ending}"
    )
    wilcoxon, kruskal_wallis = tests.iloc[0], tests.iloc[1:]
    sentences.append(
        f"Between the classifiers, Wilcoxon gives {format_p(wilcoxon['p_in_sample'])} in-sample, "
        f"{format_p(wilcoxon['p_held_out'])} held-out and {format_p(wilcoxon['p_shuffled'])} on "
        "shuffled labels. A gap that shuffled labels give too comes from the search and from "
        "undecided trials, not from attention."
    )
    differing = [
        f"{row.between} ({row.decoder}, {format_p(row.p_held_out)})"
        for row in kruskal_wallis.itertuples()
        if row.p_held_out < SIGNIFICANCE_LEVEL
    ]
    sentences.append(
        f"Held-out hit rates differ by Kruskal-Wallis over: {listed(differing)}. These published "
        "tests count the same people once for each window count, so their p-values run too small."
    )
    return tuple(sentences)
