"""The ``groups`` study: whether the hit rate depends on a column of ``participants.tsv``.

Each participant gives one hit rate. Categories, such as musicians and others, are compared by the
Kruskal-Wallis test, and then in pairs by the Mann-Whitney test with Holm's correction. A quantity,
such as age, gets Spearman's correlation.
"""

from functools import cache, partial
from itertools import combinations
from typing import Final

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from bci_attention.dataset.participants import ParticipantsTable
from bci_attention.decoding.coherence import classifier_hits
from bci_attention.errors import InputError
from bci_attention.evaluation import statistics
from bci_attention.evaluation.cohort import Cohort, CohortReader, coherence_changes
from bci_attention.evaluation.findings import Findings, chance_sentence, difference_sentence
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

_MAX_NUMBERED_GROUPS: Final = 5
"""A column of numbers with more values than this is a quantity, such as age."""
_MAX_GROUPS: Final = 20
_MIN_GROUP_SIZE: Final = 5
"""With fewer participants in a group, the Kruskal-Wallis test's p-value is only rough."""


def groups_study(reader: CohortReader, column: str, decoder: str, n_windows: int) -> Findings:
    """Compare the participants' hit rates by a column of ``participants.tsv``.

    Parameters
    ----------
    reader : CohortReader
        The recordings. Participants with no value in the column are left out, with a warning.
    column : str
        The column's name, in lower case.
    decoder : {"modular", "contralateral"}
        The classifier that is scored.
    n_windows : int
        The number of windows (M) in a decision.

    Raises
    ------
    InputError
        If the column is missing, or has too few or too many values.
    """
    cohort = reader.load(
        reader.usual_channels(), n_windows, partial(coherence_changes, [n_windows])
    )
    hits = classifier_hits(
        np.array(cohort.features), cohort.channels, cohort.labels.right, decoder
    )[:, 0]
    values = _read_column(cohort, column)
    if unknown := [name for name in cohort.people if name not in values]:
        reader.warn(f"Left out, as they have no {column}: {listed(unknown)}.")
    trials = cohort.trials.assign(hit=hits, group=cohort.trials["participant"].map(values))
    trials = trials.dropna(subset="group")
    n_groups = trials["group"].nunique()
    if n_groups < 2:
        raise InputError(
            f"The column {column} of participants.tsv has {n_groups} value(s) among these people.",
            Message("Fill it in, or choose another with {}.", Option.COLUMN),
        )
    by_person = trials.groupby(["participant", "group"], sort=False)["hit"]
    people = by_person.agg(trials="size", hit_rate="mean").reset_index()
    overall = statistics.score_row(trials, trials["hit"].to_numpy(), n_windows)
    opening = (
        f"The {decoder} classifier at {n_windows} windows scored "
        f"{rate_with_interval(overall['hit_rate'], overall['low'], overall['high'])} over "
        f"{len(people)} people. {chance_sentence(overall['low'], overall['chance'])}"
    )
    numbers = pd.to_numeric(people["group"].str.replace(",", "."), errors="coerce")
    if numbers.notna().all() and numbers.nunique() > _MAX_NUMBERED_GROUPS:
        sentences, tables = _correlate(people.assign(group=numbers), column)
    elif n_groups > _MAX_GROUPS:
        raise InputError(
            f"The column {column} has {n_groups} values, and they are not all numbers.",
            f"Use one with at most {_MAX_GROUPS} groups.",
            Option.COLUMN,
        )
    else:
        sentences, tables = _compare_groups(people, trials, column, n_windows)
    title = f"Hit rate by {column}"
    return Findings("groups", title, (opening, *sentences), tables, {}, cohort.listeners)


def _read_column(cohort: Cohort, column: str) -> dict[str, str]:
    """Return the value of each participant who has one.

    Values that differ only in letter case get the spelling that comes first.
    """
    roster = cache(ParticipantsTable)
    details = {
        name: roster(dataset).details(label) if dataset.is_dir() else {}
        for name, (dataset, label) in cohort.people.items()
    }
    columns = list(dict.fromkeys(key for row in details.values() for key in row))
    if not columns:
        raise InputError(
            "Groups come from participants.tsv.",
            "Give a BIDS folder in which it lists these people.",
        )
    if column not in columns:
        raise InputError(
            f"participants.tsv has no column {column}.", choices(column, columns), Option.COLUMN
        )
    spellings: dict[str, str] = {}
    values = {}
    for name, row in details.items():
        value = row.get(column, MISSING)
        if value.lower() != MISSING:
            values[name] = spellings.setdefault(value.casefold(), value)
    return values


def _correlate(people: pd.DataFrame, column: str) -> tuple[list[str], dict[str, pd.DataFrame]]:
    """Return the sentence and tables for a column of numbers, which is in ``people["group"]``."""
    rho, p_value = 0.0, 1.0
    if people["hit_rate"].nunique() > 1:
        rho, p_value = spearmanr(people["group"], people["hit_rate"])
    conclusion = (
        "The hit rate goes with" if p_value < SIGNIFICANCE_LEVEL else "No link was shown with"
    )
    sentence = f"{conclusion} {column} (Spearman's rho {rho:+.2f}, {format_p(p_value)})."
    tests = pd.DataFrame([{"test": "Spearman", "rho": rho, "p_value": p_value}])
    return [sentence], {"tests": tests, "people": people}


def _compare_groups(
    people: pd.DataFrame, trials: pd.DataFrame, column: str, n_windows: int
) -> tuple[list[str], dict[str, pd.DataFrame]]:
    """Return the sentences and tables for a column of categories."""
    groups = pd.DataFrame(
        {"group": name, **statistics.score_row(part, part["hit"].to_numpy(), n_windows)}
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
    scores = (
        f"{row.group} {row.hit_rate:.0%} ({row.people} people)" for row in groups.itertuples()
    )
    sentences = [
        f"By {column}: {listed(scores)}.",
        difference_sentence("between the groups", "Kruskal-Wallis over people", p_value),
    ]
    if groups["people"].min() < _MIN_GROUP_SIZE:
        sentences.append("With fewer than five people in a group, that p-value is rough.")
    tests = pd.DataFrame([{"test": "Kruskal-Wallis", "p_value": p_value}])
    return sentences, {"groups": groups, "tests": tests, "pairs": pairs, "people": people}
