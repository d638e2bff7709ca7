"""Whether the hit rate changes from week to week."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Final

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

from bci_attention.arrays import FloatArray
from bci_attention.decoding.coherence import coherence_change, hits_of
from bci_attention.decoding.pipeline import OnlinePipeline, Outcome
from bci_attention.decoding.scores import chance_rate
from bci_attention.decoding.trial import LEAST_WINDOWS, with_windows
from bci_attention.eeg.windows import count_windows
from bci_attention.evaluation.cohort import CohortReader, changes_at
from bci_attention.evaluation.findings import Findings, against_chance, difference
from bci_attention.evaluation.statistics import hit_interval, score_row
from bci_attention.messages import format_p, listed, rate_with_interval

_PLACES: Final = 7
_SWEEP: Final = range(2, 21)


def _measure(windows: int, decider: OnlinePipeline, outcome: Outcome) -> FloatArray:
    """Return the coherence changes of the sweep over M, then those at each place in the block."""
    moved = np.zeros((_PLACES, 2, len(decider.channels)))
    if trial := decider.clean(outcome):
        played = count_windows(outcome.listening.event.duration_s, decider.window_s)
        starts = np.linspace(0, max(0, played - windows), _PLACES).round()
        for place, first in enumerate(np.searchsorted(outcome.listening.kept, starts)):
            if len(outcome.listening.kept) - first >= LEAST_WINDOWS:
                moved[place] = coherence_change(with_windows(trial, windows, int(first)))
    return np.concatenate([changes_at(_SWEEP, decider, outcome), moved])


def weekly_study(sources: CohortReader, decoder: str, windows: int) -> Findings:
    """Score each person's weeks on an analysis that is moved through their blocks."""
    cohort = sources.load(sources.usual_channels(), None, partial(_measure, windows))
    if (played := cohort.trials["played"].max()) <= windows:
        sources.warn(f"The trials hold {played} windows, so the analysis cannot be moved in them.")
    trials = cohort.trials.rename(columns={"session": "week"})
    hits = hits_of(np.array(cohort.features), cohort.channels, cohort.labels.right, decoder)
    swept, moved = hits[:, : len(_SWEEP)], hits[:, len(_SWEEP) :]
    weeks = sorted(trials["week"].unique())
    curves = pd.DataFrame(
        {"week": week, "windows": count, **score_row(part, swept[part.index, at], count)}
        for week, part in trials.groupby("week")
        for at, count in enumerate(_SWEEP)
        if count <= max(part["played"].max(), LEAST_WINDOWS)
    )
    by_week = trials.assign(hit_rate=moved.mean(axis=1)).groupby(
        ["participant", "week"], sort=False
    )
    people = by_week["hit_rate"].mean().reset_index()
    if trials["played"].min() < _PLACES * windows:
        sources.warn(f"Some blocks are under {_PLACES * windows} windows, so the places overlap.")
    attended = people.groupby("participant", sort=False)["week"].agg(set)
    missing = [
        f"{who} (week {listed(sorted(set(weeks) - own))})"
        for who, own in attended.items()
        if len(own) < len(weeks)
    ]
    if missing:
        sources.warn(f"Sessions are missing for {listed(missing)}. The others are all used.")

    low, high = hit_interval(moved.ravel(), trials["participant"].repeat(_PLACES))
    sentences = [
        f"The {decoder} classifier, at {windows} windows moved to {_PLACES} places in each block, "
        f"scored {rate_with_interval(moved.mean(), low, high)} over {len(people)} sessions of "
        f"{len(attended)} people. {against_chance(low, chance_rate(trials['side']))}"
    ]
    tests, pairs = compare_weeks(people)
    if tests.empty:
        sentences.append("Weeks cannot be compared: that needs two, and scores that vary in them.")
    else:
        p_values = tests["p_value"].tolist()
        sentences.append(difference("between weeks", "one-way ANOVA, as published", p_values[0]))
        if len(p_values) > 1:
            sentences.append(
                "That test takes a person's weeks as independent. With each person as their own "
                f"control, {format_p(p_values[1])}."
            )
    tables = {"tests": tests, "tukey": pairs, "by_windows": curves, "people": people}
    return Findings("weekly", "Weekly sessions", tuple(sentences), tables, {}, cohort.listeners)


def compare_weeks(people: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return ANOVAs of hit rates by participant and week, and Tukey-Kramer's intervals."""
    tests: list[Sequence[object]] = []
    pairs: list[Sequence[object]] = []
    groups = {week: part.to_numpy() for week, part in people.groupby("week")["hit_rate"]}
    groups = {week: rates for week, rates in groups.items() if rates.size > 1}
    if len(groups) > 1 and any(np.ptp(rates) > 1e-9 for rates in groups.values()):
        tests.append(("one-way ANOVA", *map(float, stats.f_oneway(*groups.values()))))
        tukey = stats.tukey_hsd(*groups.values())
        interval = tukey.confidence_interval()
        pairs = [
            (
                b,
                a,
                tukey.statistic[j, i],
                interval.low[j, i],
                interval.high[j, i],
                tukey.pvalue[j, i],
            )
            for (i, a), (j, b) in combinations(enumerate(groups), 2)
        ]
        returning = people[people.duplicated("participant", keep=False)]
        spare = (
            len(returning) - returning["participant"].nunique() - returning["week"].nunique() + 1
        )
        if len(returning) and spare > 0:
            alone = ols("hit_rate ~ C(participant)", returning).fit()
            both = ols("hit_rate ~ C(participant) + C(week)", returning).fit()
            if both.ssr > 1e-12:
                row = anova_lm(alone, both).iloc[1]
                tests.append(("ANOVA with people as blocks", row["F"], row["Pr(>F)"]))
    return (
        pd.DataFrame(tests, columns=["test", "f", "p_value"]),
        pd.DataFrame(pairs, columns=["week", "against", "difference", "low", "high", "p_value"]),
    )
