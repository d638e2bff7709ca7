"""Decoders side by side, on the same trials and the same folds."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import combinations
from operator import or_
from typing import Any, Final

import numpy as np
import pandas as pd
from sklearn.base import clone

from bci_attention.arrays import BoolArray, FloatArray, IntArray
from bci_attention.decoding.base import LEAST_OF_EACH_SIDE, Decoder, Inputs, OnlineDecoder
from bci_attention.decoding.baselines import (
    FeatureDecoder,
    SpectralFeatures,
    extract_spectral_features,
)
from bci_attention.decoding.coherence import correct_votes
from bci_attention.decoding.pipeline import OnlinePipeline, Outcome
from bci_attention.decoding.scores import USABLE_HIT_RATE
from bci_attention.decoding.trial import with_windows
from bci_attention.errors import InputError
from bci_attention.evaluation import statistics
from bci_attention.evaluation.cohort import Cohort, CohortReader
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.splitters import Labels, time_folds
from bci_attention.messages import (
    SIGNIFICANCE_LEVEL,
    listed,
    rate_with_interval,
)

WITHIN: Final = "within person"
BETWEEN: Final = "leave one person out"
_VOTES: Final = {"left": -1, None: 0, "right": 1}
_FOLDS_A_TASK: Final = 20

Fold = tuple[IntArray, IntArray]
"""The numbers of the trials to train on, and of those to test."""


@dataclass(frozen=True, eq=False)
class _Measured:
    """One trial at one window count. It has features if it is clean and any decoder needs them."""

    votes: Mapping[str, int]
    features: SpectralFeatures | None


class _Measure:
    """Gives features, and the votes of a session's decoders, which no fold can change."""

    def __init__(
        self, windows: Sequence[int], decoders: Mapping[str, Decoder], *, features: bool
    ) -> None:
        self._windows, self._decoders, self._features = windows, decoders, features
        self._online: dict[tuple[int, str], OnlineDecoder] = {}

    def __call__(self, decider: OnlinePipeline, outcome: Outcome) -> dict[int, _Measured]:
        if outcome is decider.outcomes[0]:
            self._online = {
                (count, name): decoder.online(name)
                for count in self._windows
                for name, decoder in self._decoders.items()
            }
        votes = {}
        for (count, name), decoder in self._online.items():
            trial = with_windows(decider.latest_trials[outcome.number], count)
            votes[count, name] = _VOTES[decoder.predict(trial).side]
            if outcome.side:
                decoder.partial_fit([outcome.side], cued=True)
        clean = decider.clean(outcome) if self._features and outcome.side else None
        return {
            count: _Measured(
                {name: votes[count, name] for name in self._decoders},
                extract_spectral_features(with_windows(clean, count)) if clean else None,
            )
            for count in self._windows
        }


def make_folds(labels: Labels, usable: BoolArray, count: int) -> dict[str, list[Fold]]:
    """Return each scheme's folds. A person is tested only if all their folds can be trained."""
    schemes: dict[str, list[Fold]] = {WITHIN: [], BETWEEN: []}
    for person in range(labels.n_people):
        own = np.flatnonzero(labels.person_numbers == person)
        others = np.flatnonzero(labels.person_numbers != person)
        stretches = [(own[~test], own[test]) for test in time_folds(own.size, count)]
        for scheme, folds in ((WITHIN, stretches), (BETWEEN, [(others, own)])):
            cleaned = [(train[usable[train]], test) for train, test in folds]
            sides = [np.bincount(labels.right[train], minlength=2) for train, _ in cleaned]
            if np.min(sides) >= LEAST_OF_EACH_SIDE:
                schemes[scheme] += cleaned
    return schemes


@dataclass(frozen=True, eq=False)
class _Task:
    key: tuple[str, str, int]
    """The scheme, decoder and window count."""
    estimator: Any
    inputs: FloatArray
    folds: list[Fold]


def _predict(right: BoolArray, usable: BoolArray, task: _Task) -> IntArray:
    """Return the votes on the task's test trials, and 0 on all others."""
    votes = np.zeros(right.size, dtype=int)
    rows = np.cumsum(usable) - 1
    for train, test in task.folds:
        if not (test := test[usable[test]]).size:
            continue
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Small folds are collinear; the score shows it.
                fitted = clone(task.estimator).fit(
                    task.inputs[rows[train]], right[train].astype(int)
                )
                answers = np.asarray(fitted.predict(task.inputs[rows[test]]))
        except Exception as error:
            raise InputError(
                f"Estimator {task.key[1]} failed: {error}. It must be a scikit-learn classifier."
            ) from error
        if answers.shape != test.shape or not np.isin(answers, (0, 1)).all():
            raise InputError(f"Estimator {task.key[1]} must predict 0 or 1.", "Use a classifier.")
        votes[test] = 2 * answers - 1
    return votes


def run_comparison(
    sources: CohortReader,
    channels: Sequence[str],
    windows: Sequence[int],
    decoders: Mapping[str, Decoder],
    n_folds: int,
) -> Findings:
    """Score every decoder within people and between them.

    A decoder whose features can be kept for the whole cohort is cross-validated. Any other works
    through each session in order, as it would live, and so no fold can change its decisions.
    """
    trained = {name: one for name, one in decoders.items() if isinstance(one, FeatureDecoder)}
    decoders = {name: one for name, one in decoders.items() if name not in trained}
    personal = {name for name, one in decoders.items() if one.is_supervised}
    needed = reduce(or_, (one.inputs for one in decoders.values()), Inputs.CLEAN_WINDOWS)
    measure = _Measure(windows, decoders, features=bool(trained))
    cohort = sources.load(channels, max(windows), measure, inputs=needed)
    played = cohort.trials["played"].max()
    windows = [count for count in windows if count <= played] or [min(windows)]
    labels, usable = cohort.labels, cohort.trials["usable"].to_numpy()
    schemes = {}
    for scheme, folds in make_folds(labels, usable, n_folds).items():
        tested = {labels.person_numbers[test[0]] for _, test in folds}
        if len(tested) < labels.n_people:
            sources.warn(
                f"{labels.n_people - len(tested)} of {labels.n_people} people are left out of "
                f'"{scheme}": training needs {LEAST_OF_EACH_SIDE} clean trials of each side.'
            )
        if folds:
            schemes[scheme] = folds
    if not schemes:
        raise InputError(
            "There are too few trials to train on.", "Add recordings, or use `analyze`."
        )

    votes: dict[tuple[str, str, int], IntArray] = {}
    tasks = []
    for count in windows:
        features = [found for trial in cohort.features if (found := trial[count].features)]
        inputs = {name: one.stack(features) for name, one in trained.items()}
        for scheme, folds in schemes.items():
            for name in decoders:
                answers = [trial[count].votes[name] for trial in cohort.features]
                votes[scheme, name, count] = np.array(answers)
            tasks += [
                _Task(
                    (scheme, name, count), one.estimator, inputs[name], folds[at:][:_FOLDS_A_TASK]
                )
                for name, one in trained.items()
                for at in range(0, len(folds), _FOLDS_A_TASK)
            ]
    parts = sources.workers.map("training", partial(_predict, labels.right, usable), tasks)
    for task, part in zip(tasks, parts, strict=True):
        votes[task.key] = votes.get(task.key, 0) + part

    # A decoder that learns from the person's earlier cues has not left that person out.
    keys = [
        (scheme, name, count)
        for scheme in schemes
        for name in (*decoders, *trained)
        for count in windows
        if scheme == WITHIN or name not in personal
    ]
    if not keys:
        raise InputError("There are too few trials a person.", "Add recordings, or use `analyze`.")
    tested_in = {s: np.sort(np.concatenate([test for _, test in f])) for s, f in schemes.items()}
    return _findings(cohort, {key: votes[key][tested_in[key[0]]] for key in keys}, tested_in)


def _findings(
    cohort: Cohort,
    votes: Mapping[tuple[str, str, int], IntArray],
    tested_in: Mapping[str, IntArray],
) -> Findings:
    scores, people, hits = [], [], {}
    for key, answers in votes.items():
        trials = cohort.trials.iloc[tested_in[key[0]]]
        hits[key] = answers == correct_votes(cohort.labels.right[tested_in[key[0]]])
        named = dict(zip(("scheme", "decoder", "windows"), key, strict=True))
        row = statistics.score_row(trials, hits[key], key[2])
        scores.append(named | row | {"undecided": int(np.sum(answers == 0))})
        by_person = trials.assign(**named, hit=hits[key]).groupby(
            [*named, "participant"], sort=False
        )
        people.append(by_person["hit"].agg(trials="size", hit_rate="mean").reset_index())
    rates = {key: table["hit_rate"].to_numpy() for key, table in zip(votes, people, strict=True)}

    pairs = []
    for one, other in combinations(votes, 2):
        if (one[0], one[2]) != (other[0], other[2]):
            continue
        if rates[one].size > 1:
            test, p_value = "Wilcoxon", statistics.wilcoxon(rates[one], rates[other])
        else:
            test, p_value = "McNemar", statistics.mcnemar(hits[one], hits[other])
        gap = hits[one].mean() - hits[other].mean()
        pairs.append((one[0], one[2], one[1], other[1], gap, test, p_value))
    columns = ["scheme", "windows", "first", "second", "difference", "test", "p_value"]
    tests = pd.DataFrame(pairs, columns=columns)
    tests["p_holm"] = statistics.holm(tests["p_value"])
    tables = {
        "scores": pd.DataFrame(scores),
        "paired_tests": tests.sort_values("p_value", kind="stable", ignore_index=True),
        "people": pd.concat(people, ignore_index=True),
    }
    sentences = _sentences(tables["scores"], tests)
    return Findings("compare", "Decoder comparison", sentences, tables, {}, cohort.listeners)


def _sentences(scores: pd.DataFrame, tests: pd.DataFrame) -> tuple[str, ...]:
    sentences = []
    longest = scores[scores["windows"] == scores["windows"].max()]
    for scheme, table in longest.groupby("scheme", sort=False):
        rows = list(table.itertuples())
        each = [f"{r.decoder} {rate_with_interval(r.hit_rate, r.low, r.high)}" for r in rows]
        above = [r.decoder for r in rows if r.low > r.chance]
        usable = [r.decoder for r in rows if r.low > max(r.chance, USABLE_HIT_RATE)]
        sentences.append(
            f"{scheme.capitalize()}, on {rows[0].trials} trials at {rows[0].windows} windows: "
            f"{'; '.join(each)}. Shown above chance: {listed(above)}. "
            f"Shown above the {USABLE_HIT_RATE:.0%} that communication needs: {listed(usable)}."
        )
    significant = int((tests["p_holm"] < SIGNIFICANCE_LEVEL).sum())
    sentences.append(
        f"{significant} of {len(tests)} paired differences hold after "
        "Holm's correction. An undecided trial is a miss, so a decoder that abstains can lose to "
        "one that guesses. The intervals are not corrected, and the best score here is optimistic."
    )
    return tuple(sentences)
