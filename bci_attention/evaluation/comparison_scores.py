"""From the votes of a comparison's decoders to its scores, tests and sentences."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Final, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bci_attention.arrays import BoolArray, FloatArray, IntArray
from bci_attention.decoding.coherence import correct_votes
from bci_attention.decoding.scores import CHANCE_METHOD, USABLE_HIT_RATE
from bci_attention.errors import InputError
from bci_attention.evaluation import statistics
from bci_attention.evaluation.cohort import Cohort
from bci_attention.evaluation.findings import Findings
from bci_attention.messages import SIGNIFICANCE_LEVEL, format_p, listed, rate_with_interval
from bci_attention.tasks.evoked import grand_average

WITHIN: Final = "within person"
BETWEEN: Final = "leave one person out"
_PAIR_COLUMNS: Final = ["scheme", "windows", "first", "second", "difference", "test", "p_value"]

Fold = tuple[IntArray, IntArray]
"""The indices of the trials to train on, and of those to test."""


class ScoreKey(NamedTuple):
    """What one row of the scores is about. The fields are that table's first columns."""

    scheme: str
    decoder: str
    windows: int


class Contrast(NamedTuple):
    """Two decoders whose difference in one scheme, at the most windows, was planned beforehand."""

    first: str
    second: str
    scheme: str = WITHIN


@dataclass(frozen=True, eq=False)
class Comparison:
    """The decisions of a comparison.

    Attributes
    ----------
    cohort : Cohort
    schemes : mapping of str to list of Fold
        Each scheme's folds.
    votes : mapping of ScoreKey to ndarray, shape (n_trials,)
        -1 for left, 1 for right and 0 for undecided. Only a scheme's test trials are scored.
    training : mapping of str to {"folds", "earlier trials", "no labels"}
        Which labels each decoder learned from.
    failures : mapping of str to InputError
        Why each decoder that has no votes failed.
    n_folds : int
        The folds within each participant.
    whole_trials : bool
        Whether the trials were used whole. The one window count is then that of the longest.
    """

    cohort: Cohort
    schemes: Mapping[str, list[Fold]]
    votes: Mapping[ScoreKey, IntArray]
    training: Mapping[str, str]
    failures: Mapping[str, InputError]
    n_folds: int
    whole_trials: bool


@dataclass(frozen=True, eq=False)
class _Hits:
    """One row's hits, of shape (n_tested_trials,), and its participants' hit rates."""

    by_trial: BoolArray
    by_person: FloatArray


def comparison_findings(
    comparison: Comparison, contrast: Contrast | None, warn: Callable[[str], None]
) -> Findings:
    """Score a comparison.

    Returns
    -------
    Findings
        With the tables ``scores``, ``paired_tests`` and ``people``, ``contrast`` if one was
        planned, and ``responses`` if there were pulses. Its summary has ``failures`` and
        ``whole_trials``.
    """
    cohort = comparison.cohort
    score_rows, hits, people = [], {}, []
    for key, votes in comparison.votes.items():
        tested = _tested(comparison, key.scheme)
        trials, columns = cohort.trials.iloc[tested], key._asdict()
        is_hit = votes[tested] == correct_votes(cohort.labels.right[tested])
        score = statistics.score_row(trials, is_hit, key.windows)
        more = {"undecided": int(np.sum(votes[tested] == 0))}
        score_rows.append(columns | score | more | {"training": comparison.training[key.decoder]})
        own = trials.assign(**columns, hit=is_hit).groupby([*columns, "participant"], sort=False)
        people.append(own["hit"].agg(trials="size", hit_rate="mean").reset_index())
        hits[key] = _Hits(is_hit, people[-1]["hit_rate"].to_numpy())
    scores, tests = pd.DataFrame(score_rows), _paired_tests(hits)
    tables = {
        "scores": scores,
        "paired_tests": tests.sort_values("p_value", kind="stable", ignore_index=True),
        "people": pd.concat(people, ignore_index=True),
    }
    sentences = _scheme_sentences(scores, comparison)
    if contrast and (row := _test_contrast(contrast, hits, warn)):
        tables = {"contrast": pd.DataFrame([row]), **tables}
        sentences.append(_contrast_sentence(row))
    sentences += _caveats(comparison, tests)
    sessions = [(name, one.evoked) for name, own in cohort.recordings.items() for one in own]
    if rows := grand_average(sessions):
        tables["responses"] = pd.DataFrame(rows)
    for error in comparison.failures.values():
        warn(error.message)
    failures = {name: str(error.message) for name, error in comparison.failures.items()}
    return Findings(
        "compare",
        "Decoder comparison",
        tuple(sentences),
        tables,
        {"failures": failures, "whole_trials": comparison.whole_trials},
        cohort.listeners,
        analysis_methods=_methods(comparison, scores, contrast if "contrast" in tables else None),
    )


def _tested(comparison: Comparison, scheme: str) -> IntArray:
    return np.sort(np.concatenate([test for _, test in comparison.schemes[scheme]]))


def _test_pair(first: ScoreKey, second: ScoreKey, hits: Mapping[ScoreKey, _Hits]) -> dict[str, Any]:
    """Test by Wilcoxon over the participants' hit rates or, with one, by McNemar over trials."""
    one, other = hits[first], hits[second]
    if one.by_person.size > 1:
        test, p_value = "Wilcoxon", statistics.wilcoxon(one.by_person, other.by_person)
    else:
        test, p_value = "McNemar", statistics.mcnemar(one.by_trial, other.by_trial)
    difference = one.by_trial.mean() - other.by_trial.mean()
    values = (first.scheme, first.windows, first.decoder, second.decoder, difference, test, p_value)
    return dict(zip(_PAIR_COLUMNS, values, strict=True))


def _paired_tests(hits: Mapping[ScoreKey, _Hits]) -> pd.DataFrame:
    """Test each pair of decoders in one scheme at one window count. Holm's covers all pairs."""
    rows = [
        _test_pair(first, second, hits)
        for first, second in combinations(hits, 2)
        if (first.scheme, first.windows) == (second.scheme, second.windows)
    ]
    tests = pd.DataFrame(rows, columns=_PAIR_COLUMNS)
    tests["p_holm"] = statistics.holm(tests["p_value"])
    return tests


def _test_contrast(
    contrast: Contrast, hits: Mapping[ScoreKey, _Hits], warn: Callable[[str], None]
) -> dict[str, Any] | None:
    """Return the planned test, with Student's interval of the mean difference over its units."""
    n_windows = max(key.windows for key in hits)
    first, second = (ScoreKey(contrast.scheme, name, n_windows) for name in contrast[:2])
    if lacking := [key.decoder for key in (first, second) if key not in hits]:
        warn(f'The contrast is not tested: no score "{contrast.scheme}" for {listed(lacking)}.')
        return None
    one, other = hits[first], hits[second]
    differences = one.by_person - other.by_person
    if differences.size == 1:
        differences = one.by_trial.astype(float) - other.by_trial
    mean = float(differences.mean())
    margin = np.nan  # Differences that are all alike give no estimate of their spread.
    if np.ptp(differences.round(9)):
        margin = stats.t.ppf(0.975, differences.size - 1) * stats.sem(differences)
    low, high = np.clip([mean - margin, mean + margin], -1, 1).tolist()
    interval = {"difference": mean, "low": low, "high": high}
    return _test_pair(first, second, hits) | interval | {"people": one.by_person.size}


def _contrast_sentence(row: Mapping[str, Any]) -> str:
    if row["p_value"] < SIGNIFICANCE_LEVEL:
        verdict = "The difference is shown"
    else:
        verdict = "No difference is shown, which does not show that there is none"
    if row["people"] > 1 and 2 ** (1 - row["people"]) >= SIGNIFICANCE_LEVEL:
        verdict += f": with {row['people']} people this test cannot reach {SIGNIFICANCE_LEVEL}"
    interval = f"{100 * row['low']:+.1f} to {100 * row['high']:+.1f}; "
    return (
        f"Planned contrast, {row['scheme']}: {row['first']} less {row['second']} is "
        f"{100 * row['difference']:+.1f} points ({'' if np.isnan(row['low']) else interval}"
        f"{row['test']}, {format_p(row['p_value'])}). {verdict}. "
        "It is not corrected, so it counts only if it was chosen before the results were seen."
    )


def _scheme_sentences(scores: pd.DataFrame, comparison: Comparison) -> list[str]:
    """Summarise each scheme at the largest window count."""
    sentences, n_windows = [], scores["windows"].max()
    mean_s = statistics.listening_s(comparison.cohort.trials, n_windows).mean()
    length = "used whole" if comparison.whole_trials else f"at {n_windows} windows"
    for scheme, table in scores[scores["windows"] == n_windows].groupby("scheme", sort=False):
        rows = list(table.itertuples())
        each = [
            f"{row.decoder} {rate_with_interval(row.hit_rate, row.low, row.high)}" for row in rows
        ]
        above = [row.decoder for row in rows if row.above_chance]
        usable = [row.decoder for row in rows if row.low > max(row.chance, USABLE_HIT_RATE)]
        sentences.append(
            f"{scheme.capitalize()}, on {rows[0].trials} trials {length} "
            f"({mean_s:.3g} s): {'; '.join(each)}. Chance is {rows[0].chance:.0%}. "
            f"Shown above chance: {listed(above)}. "
            f"Shown above the {USABLE_HIT_RATE:.0%} that communication needs: {listed(usable)}."
        )
    return sentences


def _trained(comparison: Comparison, how: str) -> list[str]:
    scored = dict.fromkeys(key.decoder for key in comparison.votes)
    return [name for name in scored if comparison.training[name] == how]


def _caveats(comparison: Comparison, tests: pd.DataFrame) -> list[str]:
    significant = int((tests["p_holm"] < SIGNIFICANCE_LEVEL).sum())
    sentences = [
        f"{significant} of {len(tests)} paired differences hold after "
        "Holm's correction. An undecided trial is a miss, so a decoder that abstains can lose to "
        "one that guesses. The intervals are not corrected, and the best score here is optimistic."
    ]
    if (as_live := _trained(comparison, "earlier trials")) and _trained(comparison, "folds"):
        sentences.append(
            f"{listed(as_live)} learned only from each session's earlier trials, and so from fewer "
            "than the decoders that were fitted on folds."
        )
    if comparison.failures:
        sentences.append(f"Failed, and so not scored: {listed(comparison.failures)}.")
    return sentences


def _methods(
    comparison: Comparison, scores: pd.DataFrame, contrast: Contrast | None
) -> tuple[str, ...]:
    """Return what a paper should say of the decoders, the folds and the tests."""
    ways = {
        "no labels": "used no labels",
        "earlier trials": "learned from each session's earlier trials",
        "folds": "learned from the training trials of each fold",
    }
    each = [
        f"{listed(names)} {way}"
        for how, way in ways.items()
        if (names := _trained(comparison, how))
    ]
    schemes = {
        WITHIN: f"within each participant, over up to {comparison.n_folds} folds of consecutive "
        "whole trials",
        BETWEEN: "with one participant left out at a time",
    }
    counts = listed(map(str, sorted(set(scores["windows"]))))
    test = "Wilcoxon's signed-rank test over participants"
    if scores["people"].max() == 1:
        test = "McNemar's exact test over trials"
    length = "used whole" if comparison.whole_trials else f"at {counts} windows a trial"
    sentences = [
        f"Every decoder was scored on the same trials, {length}, "
        f"{' and '.join(schemes[scheme] for scheme in scores['scheme'].unique())}.",
        f"In training, {'; '.join(each)}.",
        CHANCE_METHOD,
    ]
    if scores["decoder"].nunique() > 1:
        sentences.append(
            f"Pairs of decoders were compared by {test}, with Holm's correction over all pairs, "
            "window counts and schemes."
        )
    if contrast:
        sentences.append(
            f"One contrast, {contrast.first} against {contrast.second} ({contrast.scheme}, at the "
            "most windows), was tested without correction."
        )
    return tuple(sentences)
