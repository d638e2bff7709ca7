"""The weekly study: whether the hit rate changes from one week's session to the next.

It follows Souza (2018). Each trial is a long block, which is scored at M = 2 to 20 windows, and
with a short analysis that is moved to seven places in it. The weeks are compared by a one-way ANOVA
and Tukey's intervals. We add an ANOVA with participants as blocks.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import Final

import numpy as np
import pandas as pd
from scipy import stats

from bci_attention.arrays import BoolArray, FloatArray
from bci_attention.decoding.coherence import classifier_hits, coherence_change
from bci_attention.decoding.pipeline import OnlinePipeline, Outcome
from bci_attention.decoding.scores import chance_rate
from bci_attention.decoding.trial import MIN_CLEAN_WINDOWS, with_windows
from bci_attention.eeg.windows import count_windows
from bci_attention.evaluation.cohort import CohortReader, coherence_changes
from bci_attention.evaluation.findings import Findings, chance_sentence, difference_sentence
from bci_attention.evaluation.statistics import hit_interval, score_row
from bci_attention.messages import format_p, listed, rate_with_interval

_N_POSITIONS: Final = 7
"""The evenly spaced places in each block at which the analysis starts."""
_WINDOW_COUNTS: Final = range(2, 21)
"""The values of M at which the start of each block is scored."""


def weekly_study(reader: CohortReader, decoder: str, n_windows: int) -> Findings:
    """Score each participant in each week, and compare the weeks.

    Parameters
    ----------
    reader : CohortReader
        The recordings. A session's number is its week.
    decoder : {"contralateral", "modular"}
        The classifier.
    n_windows : int
        The length of the analysis that is moved through each block.

    Returns
    -------
    Findings
        The tables ``tests``, ``tukey``, ``by_windows`` and ``people``.
    """
    cohort = reader.load(reader.usual_channels(), None, partial(_extract_changes, n_windows))
    trials = cohort.trials.rename(columns={"session": "week"})
    if (n_played := trials["played"].max()) <= n_windows:
        reader.warn(f"The trials hold {n_played} windows, so the analysis cannot be moved in them.")
    if trials["played"].min() < _N_POSITIONS * n_windows:
        reader.warn(
            f"Some blocks are under {_N_POSITIONS * n_windows} windows, so the places overlap."
        )
    hits = classifier_hits(np.array(cohort.features), cohort.channels, cohort.labels.right, decoder)
    hits_by_count, hits_by_position = np.hsplit(hits, [len(_WINDOW_COUNTS)])
    by_session = trials.assign(hit_rate=hits_by_position.mean(axis=1)).groupby(
        ["participant", "week"], sort=False
    )
    people = by_session["hit_rate"].mean().reset_index()
    _warn_of_missing_weeks(people, reader.warn)

    low, high = hit_interval(hits_by_position.ravel(), trials["participant"].repeat(_N_POSITIONS))
    overall = (
        f"The {decoder} classifier, at {n_windows} windows moved to {_N_POSITIONS} places in each "
        f"block, scored {rate_with_interval(hits_by_position.mean(), low, high)} over "
        f"{len(people)} sessions of {people['participant'].nunique()} people. "
        f"{chance_sentence(low, chance_rate(trials['side']))}"
    )
    tests, tukey = compare_weeks(people)
    tables = {
        "tests": tests,
        "tukey": tukey,
        "by_windows": _scores_by_window_count(trials, hits_by_count),
        "people": people,
    }
    sentences = (overall, *_describe_tests(tests))
    return Findings("weekly", "Weekly sessions", sentences, tables, {}, cohort.listeners)


def _extract_changes(n_windows: int, pipeline: OnlinePipeline, outcome: Outcome) -> FloatArray:
    """Return a block's change in MSC at each window count, and then at each position.

    The shape is (n_window_counts + n_positions, n_modulators, n_channels). A position with too few
    clean windows after it gets zeros, and so is undecided.
    """
    by_position = np.zeros((_N_POSITIONS, 2, len(pipeline.channels)))
    if trial := pipeline.clean_trial(outcome):
        clean_windows = outcome.listening.kept
        n_played = count_windows(outcome.listening.event.duration_s, pipeline.window_s)
        starts = np.linspace(0, max(0, n_played - n_windows), _N_POSITIONS).round()
        for position, first in enumerate(np.searchsorted(clean_windows, starts)):
            if len(clean_windows) - first >= MIN_CLEAN_WINDOWS:
                by_position[position] = coherence_change(with_windows(trial, n_windows, int(first)))
    return np.concatenate([coherence_changes(_WINDOW_COUNTS, pipeline, outcome), by_position])


def _scores_by_window_count(trials: pd.DataFrame, hits: BoolArray) -> pd.DataFrame:
    """Return each week's score at each count. ``hits`` has shape (n_trials, n_window_counts)."""
    return pd.DataFrame(
        {"week": week, "windows": count, **score_row(part, hits[part.index, column], count)}
        for week, part in trials.groupby("week")
        for column, count in enumerate(_WINDOW_COUNTS)
        if count <= max(part["played"].max(), MIN_CLEAN_WINDOWS)
    )


def _warn_of_missing_weeks(people: pd.DataFrame, warn: Callable[[str], None]) -> None:
    all_weeks = set(people["week"])
    recorded = people.groupby("participant", sort=False)["week"].agg(set)
    missing = [
        f"{participant} (week {listed(sorted(all_weeks - weeks))})"
        for participant, weeks in recorded.items()
        if weeks != all_weeks
    ]
    if missing:
        warn(f"Sessions are missing for {listed(missing)}. The others are all used.")


def compare_weeks(people: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Test whether the hit rate differs between weeks.

    Parameters
    ----------
    people : DataFrame
        A row for each session, with the columns ``participant``, ``week`` and ``hit_rate``.

    Returns
    -------
    tests : DataFrame
        F and the p-value of the one-way ANOVA and, where enough participants returned, of the
        ANOVA with participants as blocks.
    tukey : DataFrame
        The difference between each pair of weeks, with its Tukey-Kramer 95% interval and p-value.

    Notes
    -----
    Both are empty unless two weeks have several sessions each, and the hit rates vary in a week.
    """
    tests: list[Sequence[object]] = []
    pairs: list[Sequence[object]] = []
    by_week = {week: part.to_numpy() for week, part in people.groupby("week")["hit_rate"]}
    by_week = {week: rates for week, rates in by_week.items() if rates.size > 1}
    if len(by_week) > 1 and any(np.ptp(rates) > 1e-9 for rates in by_week.values()):
        tests.append(("one-way ANOVA", *map(float, stats.f_oneway(*by_week.values()))))
        if blocked := _blocked_anova(people):
            tests.append(("ANOVA with people as blocks", *blocked))
        tukey = stats.tukey_hsd(*by_week.values())
        interval = tukey.confidence_interval()
        matrices = (tukey.statistic, interval.low, interval.high, tukey.pvalue)
        for (i, earlier), (j, later) in combinations(enumerate(by_week), 2):
            pairs.append((later, earlier, *(matrix[j, i] for matrix in matrices)))
    return (
        pd.DataFrame(tests, columns=["test", "f", "p_value"]),
        pd.DataFrame(pairs, columns=["week", "against", "difference", "low", "high", "p_value"]),
    )


def _blocked_anova(people: pd.DataFrame) -> tuple[float, float] | None:
    """Return F and p for the weeks with participants as blocks, if any residual is left."""
    # The formula API is slow to import, and no other study needs it.
    from statsmodels.formula.api import ols
    from statsmodels.stats.anova import anova_lm

    returning = people[people.duplicated("participant", keep=False)]
    n_parameters = returning["participant"].nunique() + returning["week"].nunique() - 1
    if returning.empty or len(returning) <= n_parameters:
        return None
    without_weeks = ols("hit_rate ~ C(participant)", returning).fit()
    with_weeks = ols("hit_rate ~ C(participant) + C(week)", returning).fit()
    if with_weeks.ssr > 1e-12:
        row = anova_lm(without_weeks, with_weeks).iloc[1]
        return row["F"], row["Pr(>F)"]
    return None


def _describe_tests(tests: pd.DataFrame) -> list[str]:
    if tests.empty:
        return ["Weeks cannot be compared: that needs two, and scores that vary in them."]
    p_values = tests["p_value"].tolist()
    sentences = [difference_sentence("between weeks", "one-way ANOVA, as published", p_values[0])]
    if len(p_values) > 1:
        sentences.append(
            "That test takes a person's weeks as independent. With each person as their own "
            f"control, {format_p(p_values[1])}."
        )
    return sentences
