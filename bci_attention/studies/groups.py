"""The ``groups`` study: whether the hit rate depends on a column of ``participants.tsv``.

Each participant gives one hit rate. Categories, such as musicians and others, are compared by the
Kruskal-Wallis test, and then in pairs by the Mann-Whitney test with Holm's correction. A quantity,
such as age, gets Spearman's correlation. Every p-value is exact or by permutation.
"""

from functools import cache, partial
from itertools import combinations
from typing import Final

import numpy as np
import pandas as pd

from bci_attention.dataset.participants import ParticipantsTable
from bci_attention.decoding.coherence import classifier_hits
from bci_attention.decoding.scores import CHANCE_METHOD
from bci_attention.errors import InputError
from bci_attention.evaluation import permutations, statistics
from bci_attention.evaluation.anova import least_p_value
from bci_attention.evaluation.cohort import Cohort, CohortReader, coherence_changes
from bci_attention.evaluation.findings import Findings, chance_sentence, difference_sentence
from bci_attention.io.text import MISSING
from bci_attention.messages import (
    SIGNIFICANCE_LEVEL,
    Action,
    Message,
    Option,
    choices,
    format_p,
    listed,
    rate_with_interval,
)
from bci_attention.studies.suitability import refusal

_MAX_NUMBERED_GROUPS: Final = 5
"""A column of numbers with more values than this is a quantity, such as age."""
_MAX_GROUPS: Final = 20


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
        If the column is missing, or has too few or too many values, or if the people are too few
        for any p-value below 0.05.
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
        raise refusal(
            f"The column {column} of participants.tsv has {n_groups} value(s) among these people, "
            "so there are no groups to compare.",
            Message("Fill it in, or choose another with {}.", Option.COLUMN),
            cohort.trials,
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
    if numbers.notna().all() and _is_quantity(numbers):
        sentences, tables = _correlate(people.assign(group=numbers), column)
        test = f"Each person's hit rate was related to {column} by Spearman's correlation."
    elif n_groups > _MAX_GROUPS:
        raise InputError(
            f"The column {column} has {n_groups} values, and they are not all numbers.",
            f"Use one with at most {_MAX_GROUPS} groups.",
            Option.COLUMN,
        )
    else:
        _check_enough_people(people, column, cohort)
        sentences, tables = _compare_groups(people, trials, column, n_windows)
        test = (
            f"People's hit rates were compared by {column} with the Kruskal-Wallis test, and in "
            "pairs with the Mann-Whitney test and Holm's correction."
        )
        if (tables["groups"]["people"] >= statistics.LARGE_GROUP).sum() > 1:
            test += f" Two groups of {statistics.LARGE_GROUP} or more got the normal approximation."
    methods = (
        f"Trials were classified with the {decoder} classifier of Souza (2018), which needs no "
        f"training, from their first {n_windows} clean windows on {listed(cohort.channels)}.",
        CHANCE_METHOD,
        test,
        f"Permutation p-values were two-sided, and {permutations.METHOD}.",
    )
    return Findings(
        "groups",
        f"Hit rate by {column}",
        (opening, *sentences),
        tables,
        listeners=cohort.listeners,
        analysis_methods=methods,
    )


def _is_quantity(numbers: pd.Series) -> bool:
    """Return whether people's numbers are to be correlated, and not taken as names of groups.

    Five people of five ages are too few as groups, but enough for their order to show something.
    """
    if numbers.nunique() > _MAX_NUMBERED_GROUPS:
        return True
    n_orders = permutations.count_arrangements(pd.factorize(numbers)[0])
    is_few = least_p_value(numbers) >= SIGNIFICANCE_LEVEL
    return bool(numbers.nunique() > 2 and is_few and 2 / n_orders < SIGNIFICANCE_LEVEL)


def _check_enough_people(people: pd.DataFrame, column: str, cohort: Cohort) -> None:
    """Refuse groups that no hit rates whatever could show to differ."""
    least = least_p_value(people["group"])
    if least >= SIGNIFICANCE_LEVEL:
        sizes = listed(people.groupby("group").size())
        raise refusal(
            f"By {column} the groups have {sizes} people, and so few cannot give a p-value below "
            f"{least:.2f}, whatever their hit rates.",
            Message("Add people: {} says how many a difference needs.", Action.POWER),
            cohort.trials,
        )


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
    rho, p_value = statistics.spearman(people["group"], people["hit_rate"])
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
    tests = pd.DataFrame([{"test": "Kruskal-Wallis", "p_value": p_value}])
    return sentences, {"groups": groups, "tests": tests, "pairs": pairs, "people": people}
