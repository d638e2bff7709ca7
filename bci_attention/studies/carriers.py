"""The ``carriers`` study: the hit rate by classifier, carrier pair and window count.

As in Souza (2018), every subset of electrodes is searched in each cell of the design: one
classifier, one carrier pair and one window count. The classifiers are then compared by Wilcoxon's
test, and the carrier pairs and window counts by the Kruskal-Wallis test. The thesis gave in-sample
hit rates only. Here each score and each test is also given held-out and on shuffled labels.
The held-out hit rates and the permutation tests choose subsets by the margin rule.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Final

import numpy as np
import pandas as pd

from bci_attention.arrays import BoolArray, FloatArray
from bci_attention.decoding.coherence import coherence_change
from bci_attention.decoding.pipeline import Outcome, TrialPipeline
from bci_attention.decoding.registry import PUBLISHED_DECODERS
from bci_attention.decoding.trial import with_windows
from bci_attention.errors import InputError
from bci_attention.evaluation import statistics
from bci_attention.evaluation.channel_selection.search import Resampling, searchable_channels
from bci_attention.evaluation.channel_selection.space import (
    SearchSpace,
    evaluate_search,
    make_search_space,
    margin_row,
)
from bci_attention.evaluation.channel_selection.strategies import (
    ExhaustiveMarginSearch,
    ExhaustiveSearch,
)
from bci_attention.evaluation.channel_selection.wording import (
    IN_SAMPLE_METHOD,
    margin_method,
    permutation_method,
)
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
        If the recordings cannot compare carrier pairs.
    """
    channels = searchable_channels(reader, bipolar=False, exhaustive=True)
    cohort = reader.load(channels, max(window_counts), partial(_extract_changes, window_counts))
    pairs = cohort.conditions("carriers", reader.warn)
    _check_comparable(cohort.trials, pairs)
    if len(window_counts) == 1:
        reader.warn(
            Message(
                "One window count gives the Kruskal-Wallis test one score for each carrier pair, "
                "so it can show no difference. Give several with {}.",
                Option.WINDOWS,
            )
        )
    changes, corrected = map(np.array, zip(*cohort.features, strict=True))
    cells = []
    for carriers, chosen in pairs.items():
        labels = cohort.labels.subset(chosen)
        for decoder in PUBLISHED_DECODERS:
            for index, n_windows in enumerate(window_counts):
                own_changes = changes[chosen, index : index + 1]
                space = make_search_space(own_changes, channels, modular=decoder == "modular")
                cells.append(_Cell(decoder, carriers, n_windows, space, labels))
    rows = reader.workers.map("searching", partial(_search_cell, resampling), cells, threaded=True)
    people = pd.concat(
        cohort.trials[cohort.trials["carriers"] == row["carriers"]]
        .assign(decoder=row["decoder"], windows=row["windows"], hit=row.pop("held_out_hits"))
        .groupby(["decoder", "carriers", "windows", "participant"], as_index=False)["hit"]
        .agg(trials="size", hit_rate="mean")
        for row in rows
    ).reset_index(drop=True)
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
    mean_change = _mean_change(cohort, corrected, changes[:, -1])
    return Findings(
        "carriers",
        "Classifiers and carriers",
        _sentences(searches, tests),
        {"tests": tests, "searches": searches, "coherence_change": mean_change, "people": people},
        listeners=cohort.listeners,
        analysis_methods=_methods(len(channels), len(pairs), window_counts, resampling),
    )


def _extract_changes(
    window_counts: tuple[int, ...], pipeline: TrialPipeline, outcome: Outcome
) -> tuple[FloatArray, FloatArray]:
    """Return a trial's `coherence_changes`, and its bias-corrected change at the largest count."""
    changes = coherence_changes(window_counts, pipeline, outcome)
    trial = pipeline.clean_trial(outcome)
    if trial is None:
        return changes, np.zeros_like(changes[-1])
    return changes, coherence_change(with_windows(trial, max(window_counts)), corrected=True)


def _check_comparable(trials: pd.DataFrame, pairs: Mapping[str, BoolArray]) -> None:
    """Refuse trials that cannot say whether the carrier pair matters."""
    instead = "Use `search` for the best electrodes, or `compare` for the classifiers."
    if len(pairs) < 2:
        found = f"only {listed(pairs)} has" if pairs else "none has"
        remedy: str | Message = f"{instead} The paradigm `carriers` records six pairs."
        if trials["carriers"].isna().any():
            remedy = Message(
                "{} For files that are not ours, {} states one pair for all of them.",
                remedy,
                Option.PARADIGM,
            )
        raise InputError(
            f"The study carriers compares two or more carrier pairs, and {found} four trials with "
            "both sides among them.",
            remedy,
        )
    people = [set(trials["participant"][chosen]) for chosen in pairs.values()]
    if all(len(own) == 1 for own in people) and len(set.union(*people)) == len(people):
        raise InputError(
            "Each carrier pair was heard by one person, and no two by the same, so a difference "
            "between pairs cannot be told from one between people.",
            f"Add participants. {instead}",
        )
    undecidable = [name for name, chosen in pairs.items() if not trials["usable"][chosen].any()]
    if undecidable:
        raise InputError(
            f"No trial at {listed(undecidable)} has enough clean windows for the published "
            "classifiers.",
            Message(
                "Leave noisy electrodes out with {}, or use `compare`, whose `matched` decoder "
                "rejects no windows.",
                Option.CHANNELS,
            ),
        )


def _search_cell(resampling: Resampling, cell: _Cell) -> dict[str, Any]:
    published, margin = (
        evaluate_search(
            strategy, cell.labels, resampling.n_folds, resampling.n_shuffles, resampling.seed
        )
        for strategy in (ExhaustiveSearch(cell.space), ExhaustiveMarginSearch(cell.space))
    )
    return {
        "decoder": cell.decoder,
        "carriers": cell.carriers,
        "windows": cell.n_windows,
        **margin_row(published, margin, cell.labels),
        "held_out_hits": margin.held_out,
        "channels": " ".join(cell.space.channel_names(published.best)),
        "chosen_channels": " ".join(cell.space.channel_names(margin.best)),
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
        Kruskal-Wallis tests between carrier pairs and between window counts. ``p_published`` is
        the chi-squared approximation to the in-sample one, as the thesis gave it.
    """
    by_decoder = dict(iter(searches.groupby("decoder")))
    rows = []
    if len(by_decoder) > 1:
        first, second = by_decoder.values()
        p_values = [statistics.wilcoxon(first[score], second[score]) for score in _SCORES]
        rows.append(("Wilcoxon", "classifiers", "both", *p_values, np.nan))
    for decoder, cells in by_decoder.items():
        for factor in ("carriers", "windows"):
            p_values = [statistics.kruskal_wallis(cells, score, factor) for score in _SCORES]
            published = statistics.kruskal_wallis_published(cells, "in_sample", factor)
            rows.append(("Kruskal-Wallis", factor, decoder, *p_values, published))
    columns = [
        "test",
        "between",
        "decoder",
        "p_in_sample",
        "p_held_out",
        "p_shuffled",
        "p_published",
    ]
    return pd.DataFrame(rows, columns=columns)


def _mean_change(cohort: Cohort, corrected: FloatArray, uncorrected: FloatArray) -> pd.DataFrame:
    """Tabulate the means of changes of shape (n_trials, 2, n_channels), for the scalp maps.

    ``change`` is bias-corrected. The MSC of noise averages 1/M in M windows, which lifts
    ``uncorrected_change`` at every electrode when a trial is shorter than its calibration.
    """
    trials, rows = cohort.trials, []
    for side in SIDES:
        chosen = (trials["usable"] & (trials["side"] == side)).to_numpy()
        if not chosen.any():
            continue
        means = np.stack([corrected[chosen].mean(axis=0), uncorrected[chosen].mean(axis=0)], -1)
        rows += [
            (side, modulator, channel, *changes)
            for modulator, by_channel in zip(SIDES, means, strict=True)
            for channel, changes in zip(cohort.channels, by_channel, strict=True)
        ]
    columns = ["attended", "modulator", "channel", "change", "uncorrected_change"]
    return pd.DataFrame(rows, columns=columns)


def _methods(
    n_channels: int, n_pairs: int, window_counts: tuple[int, ...], resampling: Resampling
) -> tuple[str, ...]:
    return (
        f"Every subset of two or more of {n_channels} channels was scored, separately for the "
        f"modular and the contralateral classifier, for each of {n_pairs} carrier pairs, and at "
        f"{listed(window_counts)} windows a trial.",
        IN_SAMPLE_METHOD,
        margin_method(*PUBLISHED_DECODERS),
        f"Held-out hit rates came from up to {resampling.n_folds} folds of whole participants (of "
        "consecutive trials where a pair had one participant), with the subset chosen by the best "
        "margin score on each training set.",
        permutation_method("margin score", resampling.n_shuffles),
        "These p-values were corrected over all the searches by Holm's method.",
        "The searches' hit rates were compared between classifiers by Wilcoxon's signed-rank test, "
        "and between carrier pairs and between window counts by the Kruskal-Wallis test; these "
        "tests count each participant once for each window count.",
        "Scalp maps show the mean change from the calibration in bias-corrected magnitude-squared "
        f"coherence, (M MSC - 1) / (M - 1) for M windows, with up to {max(window_counts)} windows "
        "a trial.",
        f"The random seed was {resampling.seed}.",
    )


def _sentences(searches: pd.DataFrame, tests: pd.DataFrame) -> tuple[str, ...]:
    sentences = [
        f"The {decoder} classifier's best subsets have a median of "
        f"{cells['in_sample'].median():.0%} in-sample (optimistic; at best "
        f"{cells['in_sample'].max():.0%}), against {cells['shuffled_median'].median():.0%} on "
        f"shuffled labels. Chosen by margin, they have {cells['held_out'].median():.0%} held-out."
        for decoder, cells in searches.groupby("decoder")
    ]
    n_significant = int((searches["p_holm"] < SIGNIFICANCE_LEVEL).sum())
    ending = "." if n_significant else ", so no effect of attention was shown."
    sentences.append(
        f"{n_significant} of {len(searches)} searches beat shuffled labels in margin score, after "
        f"Holm's correction{ending}"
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
