"""Comparing decoders on the same trials and the same cross-validation folds.

There are two schemes. Within each participant the folds are stretches of time, since shuffled folds
would profit from slow drifts in the EEG. Between participants, one is left out at a time.

A decision is held as a vote: -1 for left, 1 for right and 0 for undecided.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import combinations, product
from operator import or_
from typing import Any, Final, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from bci_attention.arrays import BoolArray, FloatArray, IntArray
from bci_attention.decoding.base import MIN_TRIALS_PER_SIDE, Decoder, Inputs, OnlineDecoder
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
from bci_attention.evaluation.parallel import Workers
from bci_attention.evaluation.splitters import TrialLabels, time_folds
from bci_attention.messages import SIGNIFICANCE_LEVEL, Option, listed, rate_with_interval

WITHIN: Final = "within person"
BETWEEN: Final = "leave one person out"
_VOTES: Final = {"left": -1, None: 0, "right": 1}
_FOLDS_PER_JOB: Final = 20
"""A worker fits this many folds at a time, since one fit takes less time than sending it."""

Fold = tuple[IntArray, IntArray]
"""The indices of the trials to train on, and of those to test."""


class _ScoreKey(NamedTuple):
    """What one row of the scores is about. The fields are that table's first columns."""

    scheme: str
    decoder: str
    windows: int


def run_comparison(
    reader: CohortReader,
    channels: Sequence[str],
    window_counts: Sequence[int],
    decoders: Mapping[str, Decoder],
    n_folds: int,
) -> Findings:
    """Score every decoder within participants and between them.

    A decoder whose features can be kept for the whole cohort is cross-validated. Any other works
    through each session in order, as it would live, and so no fold can change its decisions.

    Parameters
    ----------
    reader : CohortReader
        The recordings.
    channels : sequence of str
        The electrodes to analyse.
    window_counts : sequence of int
        The numbers of windows a trial at which to score.
    decoders : mapping of str to Decoder
        The unfitted decoders, by name.
    n_folds : int
        The folds within each participant.

    Returns
    -------
    Findings
        The tables ``scores``, ``paired_tests`` and ``people``.

    Raises
    ------
    InputError
        If there are too few trials to train on, or an estimator fails.
    """
    validated = {name: one for name, one in decoders.items() if isinstance(one, FeatureDecoder)}
    online = {name: one for name, one in decoders.items() if name not in validated}
    inputs = reduce(or_, (decoder.inputs for decoder in online.values()), Inputs.CLEAN_WINDOWS)
    extractor = _TrialExtractor(window_counts, online, needs_features=bool(validated))
    cohort = reader.load(channels, max(window_counts), extractor, inputs=inputs)
    n_played = cohort.trials["played"].max()
    window_counts = [count for count in window_counts if count <= n_played] or [min(window_counts)]
    schemes = _trainable_schemes(cohort, n_folds, reader.warn)
    validated_votes = _cross_validate(cohort, validated, window_counts, schemes, reader.workers)

    tested = {
        scheme: np.sort(np.concatenate([test for _, test in folds]))
        for scheme, folds in schemes.items()
    }
    votes: dict[_ScoreKey, IntArray] = {}
    for scheme, name, count in product(schemes, (*online, *validated), window_counts):
        key = _ScoreKey(scheme, name, count)
        if name in validated:
            votes[key] = validated_votes[key][tested[scheme]]
        # A decoder that learns from a participant's earlier cues has not left them out.
        elif scheme == WITHIN or not online[name].is_supervised:
            all_votes = np.array([trial[count].votes[name] for trial in cohort.features])
            votes[key] = all_votes[tested[scheme]]
    if not votes:
        raise InputError("There are too few trials a person.", "Add recordings, or use `analyze`.")
    return _findings(cohort, votes, tested)


@dataclass(frozen=True, eq=False)
class _ExtractedTrial:
    """One trial at one window count. It has features if it is clean and any decoder needs them."""

    votes: Mapping[str, int]
    features: SpectralFeatures | None


class _TrialExtractor:
    """Runs the online decoders through each session, and extracts features for the others."""

    def __init__(
        self, window_counts: Sequence[int], decoders: Mapping[str, Decoder], *, needs_features: bool
    ) -> None:
        self._window_counts = window_counts
        self._decoders = decoders
        self._needs_features = needs_features
        self._online: dict[tuple[int, str], OnlineDecoder] = {}

    def __call__(self, pipeline: OnlinePipeline, outcome: Outcome) -> dict[int, _ExtractedTrial]:
        if outcome is pipeline.outcomes[0]:  # Each session starts with new decoders.
            self._online = {
                (count, name): decoder.online(name)
                for count in self._window_counts
                for name, decoder in self._decoders.items()
            }
        votes = {}
        for (count, name), decoder in self._online.items():
            trial = with_windows(pipeline.latest_trials[outcome.number], count)
            votes[count, name] = _VOTES[decoder.predict(trial).side]
            if outcome.side:
                decoder.partial_fit([outcome.side], cued=True)
        clean = pipeline.clean_trial(outcome) if self._needs_features and outcome.side else None
        return {
            count: _ExtractedTrial(
                {name: votes[count, name] for name in self._decoders},
                extract_spectral_features(with_windows(clean, count)) if clean else None,
            )
            for count in self._window_counts
        }


def make_folds(labels: TrialLabels, usable: BoolArray, n_folds: int) -> dict[str, list[Fold]]:
    """Return the folds of each cross-validation scheme.

    Parameters
    ----------
    labels : Labels
        Each trial's side and participant.
    usable : ndarray of bool, shape (n_trials,)
        The trials that have enough clean windows. The others are tested, but not trained on.
    n_folds : int
        The stretches of time into which each participant's trials are cut.

    Returns
    -------
    dict of str to list of Fold
        The folds of `WITHIN` and of `BETWEEN`. A participant is tested in a scheme only if each of
        their folds has enough training trials of both sides.
    """
    schemes: dict[str, list[Fold]] = {WITHIN: [], BETWEEN: []}
    for participant in range(labels.n_participants):
        own = np.flatnonzero(labels.participant_numbers == participant)
        others = np.flatnonzero(labels.participant_numbers != participant)
        stretches = [(own[~test], own[test]) for test in time_folds(own.size, n_folds)]
        for scheme, folds in ((WITHIN, stretches), (BETWEEN, [(others, own)])):
            cleaned = [(train[usable[train]], test) for train, test in folds]
            side_counts = [np.bincount(labels.right[train], minlength=2) for train, _ in cleaned]
            if np.min(side_counts) >= MIN_TRIALS_PER_SIDE:
                schemes[scheme] += cleaned
    return schemes


def _trainable_schemes(
    cohort: Cohort, n_folds: int, warn: Callable[[str], None]
) -> dict[str, list[Fold]]:
    """Return the schemes that have any folds, and warn of the participants who are left out."""
    labels = cohort.labels
    schemes = {}
    for scheme, folds in make_folds(labels, cohort.trials["usable"].to_numpy(), n_folds).items():
        n_tested = len({labels.participant_numbers[test[0]] for _, test in folds})
        if n_tested < labels.n_participants:
            warn(
                f"{labels.n_participants - n_tested} of {labels.n_participants} people are "
                "left out of "
                f'"{scheme}": training needs {MIN_TRIALS_PER_SIDE} clean trials of each side.'
            )
        if folds:
            schemes[scheme] = folds
    if not schemes:
        raise InputError(
            "There are too few trials to train on.", "Add recordings, or use `analyze`."
        )
    return schemes


@dataclass(frozen=True, eq=False)
class _FitJob:
    """Some folds of one estimator. ``X`` has a row for each usable trial of the cohort."""

    key: _ScoreKey
    estimator: Any
    X: FloatArray
    folds: list[Fold]


def _cross_validate(
    cohort: Cohort,
    decoders: Mapping[str, FeatureDecoder],
    window_counts: Sequence[int],
    schemes: Mapping[str, list[Fold]],
    workers: Workers,
) -> dict[_ScoreKey, IntArray]:
    """Return each decoder's held-out votes, of shape (n_trials,), with 0 where it has none."""
    jobs = []
    for count in window_counts:
        features = [clean for trial in cohort.features if (clean := trial[count].features)]
        stacked = {name: decoder.stack(features) for name, decoder in decoders.items()}
        for (scheme, folds), (name, decoder) in product(schemes.items(), decoders.items()):
            key = _ScoreKey(scheme, name, count)
            jobs += [
                _FitJob(key, decoder.estimator, stacked[name], folds[start:][:_FOLDS_PER_JOB])
                for start in range(0, len(folds), _FOLDS_PER_JOB)
            ]
    run_job = partial(_fit_and_predict, cohort.labels.right, cohort.trials["usable"].to_numpy())
    votes: dict[_ScoreKey, IntArray] = {}
    for job, job_votes in zip(jobs, workers.map("training", run_job, jobs), strict=True):
        votes[job.key] = votes.get(job.key, 0) + job_votes
    return votes


def _fit_and_predict(right: BoolArray, usable: BoolArray, job: _FitJob) -> IntArray:
    """Return the votes on a job's usable test trials, and 0 on all others."""
    votes = np.zeros(right.size, dtype=int)
    row_of_trial = np.cumsum(usable) - 1
    for train, all_test in job.folds:
        test = all_test[usable[all_test]]
        if not test.size:
            continue
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Small folds are collinear; the score shows it.
                fitted = clone(job.estimator).fit(
                    job.X[row_of_trial[train]], right[train].astype(int)
                )
                predicted = np.asarray(fitted.predict(job.X[row_of_trial[test]]))
        except Exception as error:
            raise InputError(
                f"Estimator {job.key.decoder} failed: {error}.",
                "It must be a scikit-learn classifier.",
                Option.ESTIMATORS,
            ) from error
        if predicted.shape != test.shape or not np.isin(predicted, (0, 1)).all():
            raise InputError(
                f"Estimator {job.key.decoder} must predict 0 or 1.",
                "Use a classifier.",
                Option.ESTIMATORS,
            )
        votes[test] = 2 * predicted - 1
    return votes


def _findings(
    cohort: Cohort, votes: Mapping[_ScoreKey, IntArray], tested: Mapping[str, IntArray]
) -> Findings:
    """Score the votes. They are on the trials that ``tested`` lists for their scheme."""
    score_rows, hits, by_participant = [], {}, {}
    for key, key_votes in votes.items():
        trials = cohort.trials.iloc[tested[key.scheme]]
        hits[key] = key_votes == correct_votes(cohort.labels.right[tested[key.scheme]])
        columns = key._asdict()
        score = statistics.score_row(trials, hits[key], key.windows)
        score_rows.append(columns | score | {"undecided": int(np.sum(key_votes == 0))})
        groups = trials.assign(**columns, hit=hits[key]).groupby(
            [*columns, "participant"], sort=False
        )
        by_participant[key] = groups["hit"].agg(trials="size", hit_rate="mean").reset_index()
    scores = pd.DataFrame(score_rows)
    hit_rates = {key: table["hit_rate"].to_numpy() for key, table in by_participant.items()}
    tests = _paired_tests(hits, hit_rates)
    tables = {
        "scores": scores,
        "paired_tests": tests.sort_values("p_value", kind="stable", ignore_index=True),
        "people": pd.concat(list(by_participant.values()), ignore_index=True),
    }
    sentences = _sentences(scores, tests)
    return Findings("compare", "Decoder comparison", sentences, tables, {}, cohort.listeners)


def _paired_tests(
    hits: Mapping[_ScoreKey, BoolArray], hit_rates: Mapping[_ScoreKey, FloatArray]
) -> pd.DataFrame:
    """Test each pair of decoders in the same scheme and at the same window count.

    The test is Wilcoxon's over the participants' hit rates or, with one participant, McNemar's
    over the trials. Holm's correction covers all the pairs.
    """
    rows = []
    for first, second in combinations(hits, 2):
        if (first.scheme, first.windows) != (second.scheme, second.windows):
            continue
        if hit_rates[first].size > 1:
            test, p_value = "Wilcoxon", statistics.wilcoxon(hit_rates[first], hit_rates[second])
        else:
            test, p_value = "McNemar", statistics.mcnemar(hits[first], hits[second])
        difference = hits[first].mean() - hits[second].mean()
        rows.append(
            (first.scheme, first.windows, first.decoder, second.decoder, difference, test, p_value)
        )
    columns = ["scheme", "windows", "first", "second", "difference", "test", "p_value"]
    tests = pd.DataFrame(rows, columns=columns)
    tests["p_holm"] = statistics.holm(tests["p_value"])
    return tests


def _sentences(scores: pd.DataFrame, tests: pd.DataFrame) -> tuple[str, ...]:
    """Summarise each scheme at the largest window count, and then the paired tests."""
    sentences = []
    longest = scores[scores["windows"] == scores["windows"].max()]
    for scheme, table in longest.groupby("scheme", sort=False):
        rows = list(table.itertuples())
        each = [
            f"{row.decoder} {rate_with_interval(row.hit_rate, row.low, row.high)}" for row in rows
        ]
        above = [row.decoder for row in rows if row.low > row.chance]
        usable = [row.decoder for row in rows if row.low > max(row.chance, USABLE_HIT_RATE)]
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
