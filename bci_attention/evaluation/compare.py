"""Comparing decoders on the same trials and the same cross-validation folds.

There are two schemes. Within each participant the folds are stretches of time, since shuffled folds
would profit from slow drifts in the EEG. Between participants, one is left out at a time.

A decision is held as a vote: -1 for left, 1 for right and 0 for undecided.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, Final

import numpy as np
from sklearn.base import clone

from bci_attention.arrays import BoolArray, FloatArray, IntArray
from bci_attention.decoding.base import MIN_TRIALS_PER_SIDE, Decoder, OnlineDecoder
from bci_attention.decoding.baselines import (
    FeatureDecoder,
    SpectralFeatures,
    extract_spectral_features,
)
from bci_attention.decoding.features import Inputs
from bci_attention.decoding.pipeline import Outcome, TrialPipeline, inputs_of
from bci_attention.decoding.trial import with_windows
from bci_attention.errors import InputError
from bci_attention.evaluation.cohort import Cohort, CohortReader
from bci_attention.evaluation.comparison_scores import (
    BETWEEN,
    WITHIN,
    Comparison,
    Contrast,
    Fold,
    ScoreKey,
    comparison_findings,
)
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.parallel import Workers
from bci_attention.evaluation.refitting import refit_on_folds
from bci_attention.evaluation.session_trials import Stimuli
from bci_attention.evaluation.splitters import TrialLabels, time_folds
from bci_attention.messages import Option, listed
from bci_attention.protocol.paradigm import MAX_WINDOWS
from bci_attention.tasks.marked_pulses import no_pulses_error, no_tones_error

_VOTES: Final = {"left": -1, None: 0, "right": 1}
_FOLDS_PER_JOB: Final = 20
"""A worker fits this many folds at a time, since one fit takes less time than sending it."""


@dataclass(frozen=True)
class ComparisonPlan:
    """What to compare, and how.

    Attributes
    ----------
    decoders : mapping of str to Decoder
        The unfitted decoders, by name.
    window_counts : sequence of int or None
        The numbers of windows a trial at which to score. ``None`` scores whole trials.
    n_folds : int
        The folds within each participant.
    contrast : Contrast or None
        The one difference that was planned beforehand.
    """

    decoders: Mapping[str, Decoder]
    window_counts: Sequence[int] | None
    n_folds: int
    contrast: Contrast | None = None


def run_comparison(reader: CohortReader, stimuli: Stimuli, plan: ComparisonPlan) -> Findings:
    """Score every decoder within participants and between them.

    A decoder of spectral features is cross-validated on those, which are kept for the whole cohort.
    One whose ``is_cross_validated`` is true is fitted on each fold's epochs. Any other works
    through each session in order, as it would live, and so no fold can change its decisions.

    Parameters
    ----------
    reader : CohortReader
        The recordings.
    stimuli : Stimuli
        What they have to decode.
    plan : ComparisonPlan

    Returns
    -------
    Findings
        As `comparison_findings` gives them.

    Raises
    ------
    InputError
        If a decoder does not suit the recordings, there are too few trials to train on, an
        estimator of spectral features fails, or every decoder does.
    """
    decoders = plan.decoders
    _check_suitable(decoders, stimuli)
    spectral = {name: one for name, one in decoders.items() if isinstance(one, FeatureDecoder)}
    refitted = {
        name: decoder
        for name, decoder in decoders.items()
        if decoder.is_cross_validated(marked_pulses=stimuli.marked_pulses)
    }
    online = {name: one for name, one in decoders.items() if name not in {**spectral, **refitted}}
    # Where any decoder uses the artefact rule, or may have to, it chooses the training trials.
    is_screened = bool(spectral or online)
    inputs = inputs_of(online.values(), Inputs.CLEAN_WINDOWS if is_screened else Inputs(0))
    counts = plan.window_counts or [MAX_WINDOWS]
    cohort = reader.load(
        reader.usual_channels(),
        max(plan.window_counts) if plan.window_counts else None,
        _TrialExtractor(counts, online, needs_features=bool(spectral)),
        inputs=inputs,
        with_evoked=stimuli.pulses,
    )
    n_played = int(cohort.trials["played"].max())
    counts = [count for count in counts if count <= n_played] or [min(counts)]
    usable = cohort.trials["usable"].to_numpy() | (not is_screened)
    schemes = _trainable_schemes(cohort.labels, usable, plan.n_folds, reader.warn)

    votes = _online_votes(cohort, online, counts, schemes)
    votes |= _cross_validate(cohort, spectral, counts, schemes, reader.workers)
    refitted_votes, failures = refit_on_folds(reader, cohort, refitted, counts, schemes)
    votes |= refitted_votes
    failures = {name: error.with_context(f"{name} failed. ") for name, error in failures.items()}
    if not votes:
        raise next(iter(failures.values()), None) or InputError(
            "There are too few trials a person.", "Add recordings, or use `analyze`."
        )
    names = [*online, *(name for name in decoders if name not in online)]
    ordered = {
        key if plan.window_counts else key._replace(windows=n_played): votes[key]
        for key in map(ScoreKey._make, product(schemes, names, counts))
        if key in votes
    }
    training = dict.fromkeys(decoders, "folds") | {
        name: "earlier trials" if decoder.is_supervised else "no labels"
        for name, decoder in online.items()
    }
    comparison = Comparison(
        cohort,
        schemes,
        ordered,
        training,
        failures,
        plan.n_folds,
        whole_trials=not plan.window_counts,
    )
    return comparison_findings(comparison, plan.contrast, reader.warn)


def _check_suitable(decoders: Mapping[str, Decoder], stimuli: Stimuli) -> None:
    need_tones = [name for name, decoder in decoders.items() if decoder.needs_tones]
    if need_tones and stimuli.no_tones:
        raise no_tones_error(*stimuli.no_tones, listed(need_tones))
    need_pulses = [name for name, decoder in decoders.items() if decoder.needs_pulses]
    if need_pulses and not stimuli.pulses:
        raise no_pulses_error("Not every recording has", listed(need_pulses))


def _online_votes(
    cohort: Cohort,
    decoders: Mapping[str, Decoder],
    window_counts: Sequence[int],
    schemes: Mapping[str, list[Fold]],
) -> dict[ScoreKey, IntArray]:
    """Return the votes that decoders gave as the recordings were read, each (n_trials,)."""
    return {
        ScoreKey(scheme, name, count): np.array([one[count].votes[name] for one in cohort.features])
        for scheme, name, count in product(schemes, decoders, window_counts)
        # A decoder that learns from a participant's earlier cues has not left them out.
        if scheme == WITHIN or not decoders[name].is_supervised
    }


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

    def __call__(self, pipeline: TrialPipeline, outcome: Outcome) -> dict[int, _ExtractedTrial]:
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
            pipeline.add_notes(decoder.notes)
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
    labels: TrialLabels, usable: BoolArray, n_folds: int, warn: Callable[[str], None]
) -> dict[str, list[Fold]]:
    """Return the schemes that have any folds, and warn of the participants who are left out."""
    schemes = {}
    for scheme, folds in make_folds(labels, usable, n_folds).items():
        n_tested = len({labels.participant_numbers[test[0]] for _, test in folds})
        if n_tested < labels.n_participants and (scheme == WITHIN or labels.n_participants > 1):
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

    key: ScoreKey
    estimator: Any
    X: FloatArray
    folds: list[Fold]


def _cross_validate(
    cohort: Cohort,
    decoders: Mapping[str, FeatureDecoder],
    window_counts: Sequence[int],
    schemes: Mapping[str, list[Fold]],
    workers: Workers,
) -> dict[ScoreKey, IntArray]:
    """Return each decoder's held-out votes, of shape (n_trials,), with 0 where it has none."""
    if not decoders:
        return {}
    jobs = []
    for count in window_counts:
        features = [clean for trial in cohort.features if (clean := trial[count].features)]
        stacked = {name: decoder.stack(features) for name, decoder in decoders.items()}
        for (scheme, folds), (name, decoder) in product(schemes.items(), decoders.items()):
            key = ScoreKey(scheme, name, count)
            jobs += [
                _FitJob(key, decoder.estimator, stacked[name], folds[start:][:_FOLDS_PER_JOB])
                for start in range(0, len(folds), _FOLDS_PER_JOB)
            ]
    run_job = partial(_fit_and_predict, cohort.labels.right, cohort.trials["usable"].to_numpy())
    votes: dict[ScoreKey, IntArray] = {}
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
