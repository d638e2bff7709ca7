"""Whether the hit rate differs between groups of people."""

from functools import cache, partial
from itertools import combinations
from typing import Final

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from bci_attention.dataset.participants import Roster
from bci_attention.decoding.coherence import hits_of
from bci_attention.errors import InputError
from bci_attention.evaluation import statistics
from bci_attention.evaluation.cohort import Cohort, CohortReader, changes_at
from bci_attention.evaluation.findings import Findings, against_chance, difference
from bci_attention.io.text import MISSING
from bci_attention.messages import (
    SIGNIFICANCE_LEVEL,
    Message,
    Option,
    choices,
    format_p,
    listed,
    rate_with_interval,
)

_MOST_NUMBERED_GROUPS: Final = 5
"""A column of numbers with more values than this is a quantity, such as age."""
_MOST_GROUPS: Final = 20


def _values(cohort: Cohort, column: str) -> dict[str, str]:
    """Return each participant's value where they have one, in one spelling for any letter case."""
    roster = cache(Roster)
    details = {
        name: roster(home).details(label) if home.is_dir() else {}
        for name, (home, label) in cohort.people.items()
    }
    columns = list(dict.fromkeys(key for row in details.values() for key in row))
    if not columns:
        raise InputError(
            "Groups come from participants.tsv.",
            "Give a BIDS folder in which it lists these people.",
        )
    if column not in columns:
        raise InputError(f"participants.tsv has no column {column}.", choices(column, columns))
    spellings: dict[str, str] = {}
    return {
        name: spellings.setdefault(value.casefold(), value)
        for name, row in details.items()
        if (value := row.get(column, MISSING)).lower() != MISSING
    }


def groups_study(sources: CohortReader, column: str, decoder: str, windows: int) -> Findings:
    """Compare people's hit rates by a column of participants.tsv."""
    cohort = sources.load(sources.usual_channels(), windows, partial(changes_at, [windows]))
    hits = hits_of(np.array(cohort.features), cohort.channels, cohort.labels.right, decoder)[:, 0]
    values = _values(cohort, column)
    if unknown := [name for name in cohort.people if name not in values]:
        sources.warn(f"Left out, as they have no {column}: {listed(unknown)}.")
    trials = cohort.trials.assign(hit=hits, group=cohort.trials["participant"].map(values))
    trials = trials.dropna(subset="group")
    n_groups = trials["group"].nunique()
    if n_groups < 2:
        raise InputError(
            Message(
                "The column {} of participants.tsv has {} value(s) among these people. Fill it "
                "in, or choose another with {}.",
                column,
                n_groups,
                Option.COLUMN,
            )
        )
    by_person = trials.groupby(["participant", "group"], sort=False)["hit"]
    people = by_person.agg(trials="size", hit_rate="mean").reset_index()
    overall = statistics.score_row(trials, trials["hit"].to_numpy(), windows)
    opening = (
        f"The {decoder} classifier at {windows} windows scored "
        f"{rate_with_interval(overall['hit_rate'], overall['low'], overall['high'])} over "
        f"{len(people)} people. {against_chance(overall['low'], overall['chance'])}"
    )
    numbers = pd.to_numeric(people["group"].str.replace(",", "."), errors="coerce")
    if numbers.notna().all() and numbers.nunique() > _MOST_NUMBERED_GROUPS:
        sentences, tables = _as_quantity(people.assign(group=numbers), column)
    elif n_groups > _MOST_GROUPS:
        raise InputError(
            f"The column {column} has {n_groups} values, and they are not all numbers.",
            f"Use one with at most {_MOST_GROUPS} groups.",
        )
    else:
        sentences, tables = _as_groups(people, trials, column, windows)
    title = f"Hit rate by {column}"
    return Findings("groups", title, (opening, *sentences), tables, {}, cohort.listeners)


def _as_quantity(people: pd.DataFrame, column: str) -> tuple[list[str], dict[str, pd.DataFrame]]:
    rho, p_value = 0.0, 1.0
    if people["hit_rate"].nunique() > 1:
        rho, p_value = spearmanr(people["group"], people["hit_rate"])
    verdict = "The hit rate goes with" if p_value < SIGNIFICANCE_LEVEL else "No link was shown with"
    sentence = f"{verdict} {column} (Spearman's rho {rho:+.2f}, {format_p(p_value)})."
    tests = pd.DataFrame([{"test": "Spearman", "rho": rho, "p_value": p_value}])
    return [sentence], {"tests": tests, "people": people}


def _as_groups(
    people: pd.DataFrame, trials: pd.DataFrame, column: str, windows: int
) -> tuple[list[str], dict[str, pd.DataFrame]]:
    groups = pd.DataFrame(
        {"group": name, **statistics.score_row(part, part["hit"].to_numpy(), windows)}
        for name, part in trials.groupby("group")
    )
    rates = {name: part.to_numpy() for name, part in people.groupby("group")["hit_rate"]}
    pairs = pd.DataFrame(
        {
            "group": first,
            "against": second,
            "difference": rates[first].mean() - rates[second].mean(),
            "p_value": statistics.mann_whitney(rates[first], rates[second]),
        }
        for first, second in combinations(rates, 2)
    )
    pairs["p_holm"] = statistics.holm(pairs["p_value"])
    p_value = statistics.kruskal_wallis(people, "hit_rate", "group")
    each = (f"{r.group} {r.hit_rate:.0%} ({r.people} people)" for r in groups.itertuples())
    sentences = [
        f"By {column}: {listed(each)}.",
        difference("between the groups", "Kruskal-Wallis over people", p_value),
    ]
    if groups["people"].min() < 5:
        sentences.append("With fewer than five people in a group, that p-value is rough.")
    tests = pd.DataFrame([{"test": "Kruskal-Wallis", "p_value": p_value}])
    return sentences, {"groups": groups, "tests": tests, "pairs": pairs, "people": people}
