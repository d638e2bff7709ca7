"""The weekly study: whether the hit rate changes from one week's session to the next.

It follows Souza (2018). Each trial is a long block, which is scored at M = 2 to 20 windows, and
with a short analysis that is moved to seven places in it. The weeks are compared by a one-way ANOVA
and Tukey's intervals. We add an ANOVA with participants as blocks, and p-values by permutation.
"""

from collections.abc import Callable
from functools import partial
from typing import Final

import numpy as np
import pandas as pd

from bci_attention.arrays import BoolArray, FloatArray
from bci_attention.decoding.coherence import classifier_hits, coherence_change
from bci_attention.decoding.pipeline import Outcome, TrialPipeline
from bci_attention.decoding.scores import (
    CHANCE_METHOD,
    chance_rate,
    compare_with_chance,
    count_by_person,
)
from bci_attention.decoding.trial import MIN_CLEAN_WINDOWS, with_windows
from bci_attention.eeg.windows import count_windows
from bci_attention.evaluation import anova, permutations
from bci_attention.evaluation.cohort import CohortReader, coherence_changes
from bci_attention.evaluation.findings import Findings, chance_sentence, difference_sentence
from bci_attention.evaluation.statistics import score_row
from bci_attention.messages import SIGNIFICANCE_LEVEL, format_p, listed, rate_with_interval
from bci_attention.studies.suitability import has_returning_people, refusal

_N_POSITIONS: Final = 7
"""The evenly spaced places in each block at which the analysis starts."""
_WINDOW_COUNTS: Final = range(2, 21)
"""The values of M at which the start of each block is scored."""
_ONE_WAY: Final = "one-way ANOVA"
_BLOCKED: Final = "ANOVA with people as blocks"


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

    Raises
    ------
    InputError
        If no one has a second session, and there are not two weeks of different people either.
    """
    cohort = reader.load(reader.usual_channels(), None, partial(_extract_changes, n_windows))
    trials = cohort.trials.rename(columns={"session": "week"})
    people_each_week = trials.groupby("week")["participant"].nunique()
    if not has_returning_people(cohort.trials) and (people_each_week > 1).sum() < 2:
        raise refusal(
            "The study weekly compares weeks, and each person has only one session.",
            "Add their later sessions, in a BIDS folder: any other file is a person of its own.",
            cohort.trials,
        )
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

    # The places in a block are not independent, so with one person the unit is the block.
    units = trials["participant"] if trials["participant"].nunique() > 1 else trials.index
    chance = chance_rate(trials["side"])
    counts = count_by_person(hits_by_position.ravel(), units.repeat(_N_POSITIONS))
    test = compare_with_chance(*counts, chance)
    overall = (
        f"The {decoder} classifier, at {n_windows} windows moved to {_N_POSITIONS} places in each "
        f"block, scored {rate_with_interval(hits_by_position.mean(), test.low, test.high)} over "
        f"{len(people)} sessions of {people['participant'].nunique()} people. "
        f"{chance_sentence(test.low, chance)}"
    )
    tests, tukey = compare_weeks(people)
    tables = {
        "tests": tests,
        "tukey": tukey,
        "by_windows": _scores_by_window_count(trials, hits_by_count),
        "people": people,
    }
    sentences = (overall, *_describe_tests(tests, people))
    methods = (
        f"Trials were classified with the {decoder} classifier of Souza (2018), which needs no "
        f"training, on {listed(cohort.channels)}.",
        f"A session's hit rate was the mean over {_N_POSITIONS} evenly spaced stretches of "
        f"{n_windows} windows in each block. The start of each block was also scored at "
        f"{_WINDOW_COUNTS[0]} to {tables['by_windows']['windows'].max()} windows.",
        CHANCE_METHOD,
        *_describe_methods(tests, people),
    )
    return Findings(
        "weekly",
        "Weekly sessions",
        sentences,
        tables,
        {},
        cohort.listeners,
        analysis_methods=methods,
    )


def _extract_changes(n_windows: int, pipeline: TrialPipeline, outcome: Outcome) -> FloatArray:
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
        The one-way ANOVA and, if two participants returned, the ANOVA with participants as blocks.
        Each has ``f``, its ``p_value`` by permutation and ``p_published`` from the F distribution.
    tukey : DataFrame
        The difference between each pair of weeks, as `anova.tukey` gives it.

    Notes
    -----
    Both are empty unless two weeks have several sessions each.
    """
    shared, returning = _shared_weeks(people), _returning(people)
    tests = []
    pairs = pd.DataFrame(
        columns=["week", "against", "difference", "low", "high", "p_value", "p_published"]
    )
    if shared["week"].nunique() > 1:
        tests.append((_ONE_WAY, *anova.anova(shared["hit_rate"], shared["week"])))
        if returning["participant"].nunique() > 1:
            blocked = anova.anova(
                returning["hit_rate"], returning["week"], returning["participant"]
            )
            tests.append((_BLOCKED, *blocked))
        blocks = shared["participant"] if _blocks_can_decide(people) else None
        pairs = anova.tukey(shared["hit_rate"], shared["week"], blocks)
    return (
        pd.DataFrame(tests, columns=["test", *anova.Anova._fields]),
        pairs.rename(columns={"group": "week"}),
    )


def _shared_weeks(people: pd.DataFrame) -> pd.DataFrame:
    """Return the sessions of the weeks that have several."""
    return people[people.duplicated("week", keep=False)]


def _returning(people: pd.DataFrame) -> pd.DataFrame:
    """Return the sessions of the participants who have several."""
    return people[people.duplicated("participant", keep=False)]


def _blocks_can_decide(people: pd.DataFrame) -> bool:
    """Return whether enough people returned for a test within them to show anything.

    That depends on who came when, and not on their scores, so it can choose the test.
    """
    returning = _returning(people)
    if returning.empty:
        return False
    least = anova.least_p_value(returning["week"], returning["participant"])
    return least < SIGNIFICANCE_LEVEL


def _describe_tests(tests: pd.DataFrame, people: pd.DataFrame) -> list[str]:
    if tests.empty:
        return [
            "Weeks cannot be compared by a test: that needs two weeks with several people in each. "
            "The tables give each week's scores."
        ]
    one_way, last = tests.iloc[0], tests.iloc[-1]
    least = anova.least_p_value(_shared_weeks(people)["week"])
    if _blocks_can_decide(people):
        test = "permutation ANOVA, with each person as their own control"
        conclusion = difference_sentence("between weeks", test, last["p_value"])
    elif least < SIGNIFICANCE_LEVEL:
        test = "one-way permutation ANOVA, as too few people returned to be their own controls"
        conclusion = difference_sentence("between weeks", test, one_way["p_value"])
    else:
        conclusion = (
            f"So few sessions cannot show a difference between weeks: the least p-value that they "
            f"allow is {least:.2f} (one-way permutation ANOVA, {format_p(one_way['p_value'])})."
        )
    if np.isnan(one_way["p_published"]):
        return [conclusion]
    return [
        conclusion,
        "The one-way ANOVA as published takes a person's weeks as independent and the hit rates as "
        f"normal, and gives {format_p(one_way['p_published'])}.",
    ]


def _describe_methods(tests: pd.DataFrame, people: pd.DataFrame) -> list[str]:
    if tests.empty:
        return []
    test = _BLOCKED if _blocks_can_decide(people) else _ONE_WAY
    return [
        f"Weeks were compared by {test}, and in pairs by the largest studentized difference. "
        f"P-values were by permutation: {permutations.METHOD}. The parametric one-way ANOVA and "
        "Tukey's intervals of Souza (2018) were computed beside them."
    ]
