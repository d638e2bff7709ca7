"""Whether the hit rate changes as trials are repeated, or with the rest between them."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from bci_attention.errors import InputError
from bci_attention.evaluation import statistics
from bci_attention.evaluation.channel_selection.search import Resampling, members_of, three_figures
from bci_attention.evaluation.channel_selection.space import ListedFinder, assess, make_space
from bci_attention.evaluation.cohort import CohortReader, changes_at
from bci_attention.evaluation.findings import Findings, difference
from bci_attention.messages import (
    SIGNIFICANCE_LEVEL,
    format_p,
    rate_with_interval,
)
from bci_attention.protocol.paradigm import THESIS_SETS


def repetition_study(
    sources: CohortReader, decoder: str, windows: int, checks: Resampling
) -> Findings:
    """Score each rest with the best of the thesis's four sets, or with the user's one set."""
    own = sources.chosen_channels
    sets: Mapping[str, Sequence[str]] = {"yours": own} if own else THESIS_SETS
    channels = list(dict.fromkeys(name for names in sets.values() for name in names))
    cohort = sources.load(channels, windows, partial(changes_at, [windows]))
    changes = np.array(cohort.features)
    rests, parts = [], []
    for rest_s, chosen in cohort.conditions("rest_s", sources.warn).items():
        space = make_space(changes[chosen], channels, modular=decoder == "modular")
        named = {members_of(space, names) or (): name for name, names in sets.items()}
        labels = cohort.labels.subset(chosen)
        finder = ListedFinder(space, list(named))
        result = assess(finder, labels, checks.folds, checks.shuffles, checks.seed)
        best = named[result.choice.members]
        rests.append({"rest_s": rest_s, "set": best} | three_figures(result, labels))
        parts += [
            cohort.trials[chosen].assign(figure=figure, hit=hits)
            for figure, hits in (("held-out", result.held_out), ("in-sample", result.in_sample))
        ]
    if not parts:
        raise InputError(
            "No rest has four trials with both sides among them.",
            "Add recordings; for files that are not ours, mark their rests with `rest` events.",
        )
    trials = pd.concat(parts, ignore_index=True)
    curves = pd.DataFrame(
        {"figure": figure, "rest_s": rest_s, "trial": number}
        | statistics.score_row(part, part["hit"].to_numpy(), windows)
        for (figure, rest_s, number), part in trials.groupby(["figure", "rest_s", "trial"])
    )
    if (curves.groupby("rest_s")["trials"].nunique() > 1).any():
        sources.warn("Some sessions lack repetitions. Each repetition uses those that have it.")
    tables = {
        "rests": pd.DataFrame(rests),
        "between_rests": _between_rests(trials, curves),
        "between_repetitions": _between_repetitions(trials),
        "repetitions": curves,
    }
    sentences = _sentences(tables, decoder, windows)
    return Findings("repetition", "Repetitions and rests", sentences, tables, {}, cohort.listeners)


def _between_rests(trials: pd.DataFrame, curves: pd.DataFrame) -> pd.DataFrame:
    """Return the published test over repetitions, and one over people, who are the real units."""
    rows = []
    for figure, part in trials.groupby("figure"):
        rates = curves[curves["figure"] == figure].pivot_table("hit_rate", "trial", "rest_s")
        people = part.groupby(["rest_s", "participant"])["hit"].mean()
        for short_s, long_s in combinations(rates.columns, 2):
            both = rates[[short_s, long_s]].dropna()
            short, long = people.loc[short_s], people.loc[long_s]
            # People who had both rests are their own controls.
            if set(short.index) == set(long.index):
                over_people = statistics.wilcoxon(short, long)
            else:
                over_people = statistics.mann_whitney(short.to_numpy(), long.to_numpy())
            published = statistics.wilcoxon(both[short_s], both[long_s])
            rows.append(
                (figure, short_s, long_s, short.mean() - long.mean(), published, over_people)
            )
    columns = ["figure", "rest_s", "against_s", "difference", "p_repetitions", "p_people"]
    return _with_holm(pd.DataFrame(rows, columns=columns), "p_people")


def _between_repetitions(trials: pd.DataFrame) -> pd.DataFrame:
    """Return McNemar's test of each repetition against the first."""
    rows = []
    for (figure, rest_s), part in trials.groupby(["figure", "rest_s"]):
        hits = part.pivot_table("hit", ["participant", "session"], "trial")
        for number in hits.columns[1:]:
            first, later = hits[[hits.columns[0], number]].dropna().to_numpy(bool).T
            p_value = statistics.mcnemar(first, later)
            rows.append((figure, rest_s, number, sum(first & ~later), sum(later & ~first), p_value))
    columns = ["figure", "rest_s", "trial", "first_only", "later_only", "p_value"]
    return _with_holm(pd.DataFrame(rows, columns=columns), "p_value")


def _with_holm(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.assign(p_holm=table.groupby("figure")[column].transform(statistics.holm))


def _sentences(tables: Mapping[str, pd.DataFrame], decoder: str, windows: int) -> tuple[str, ...]:
    sentences = [
        f"With {row.rest_s:g} s rests ({row.people} people), the {decoder} classifier at {windows} "
        f"windows scored {rate_with_interval(row.held_out, row.low, row.high)} held-out. In-sample "
        f"(optimistic), set {row.set} scored {row.in_sample:.0%}, against "
        f"{row.shuffled_median:.0%} on shuffled labels ({format_p(row.p_value)})."
        for row in tables["rests"].itertuples()
    ]
    if not (statistics.holm(tables["rests"]["p_value"]) < SIGNIFICANCE_LEVEL).any():
        sentences.append(
            "No rest beats shuffled labels (Holm-corrected): no effect of attention was shown."
        )
    rests, later = (
        table[table["figure"] == "held-out"]
        for table in (tables["between_rests"], tables["between_repetitions"])
    )
    if len(rests):
        test = "held-out, over people, Holm-corrected"
        sentences.append(difference("between rests", test, rests["p_holm"].min()))
    else:
        sentences.append("There is only one rest, so rests cannot be compared.")
    if len(later):
        test = f"McNemar, the least of {len(later)}, Holm-corrected"
        between = "between the first repetition and a later one"
        sentences.append(difference(between, test, later["p_holm"].min()))
    return tuple(sentences)
