"""Cross-validating the decoders that need the epochs themselves, such as users' pipelines.

A cohort's epochs need not fit in memory. Each job reads one participant's recordings again, and
fits every decoder on that participant's folds. To leave them out, it fits on a pool of the other
participants' trials, which is thinned if they would not all fit in it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Final, Literal

import numpy as np

from bci_attention.arrays import IntArray
from bci_attention.decoding.base import MIN_TRIALS_PER_SIDE, UNDECIDED, Decoder
from bci_attention.decoding.epoch_classifiers import ClassifierError
from bci_attention.decoding.features import EpochFeatures, Inputs
from bci_attention.decoding.pipeline import Outcome, TrialPipeline, inputs_of
from bci_attention.decoding.trial import Segment, Trial, with_windows
from bci_attention.eeg.electrodes import common_channels
from bci_attention.eeg.recording import needs_downsampling
from bci_attention.eeg.windows import common_duration_s
from bci_attention.errors import InputError
from bci_attention.evaluation.cohort import Cohort, CohortReader
from bci_attention.evaluation.comparison_scores import BETWEEN, WITHIN, Fold, ScoreKey
from bci_attention.evaluation.session_trials import CohortRecording
from bci_attention.evaluation.statistics import listening_s
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.events import SIDES

MAX_PERSON_BYTES: Final = 200_000_000
"""One participant's epochs, as float32. A classifier's copy of them takes twice as much."""
MAX_POOL_BYTES: Final = 120_000_000
"""The pool of all the participants' epochs, likewise."""
_VOTES: Final = {"left": -1, UNDECIDED: 0, "right": 1}

Failures = dict[str, InputError]
"""Why each decoder that has no scores failed, by its name."""


@dataclass(frozen=True, eq=False)
class _Person:
    """One participant's recordings, and the cohort's indices of their trials and folds."""

    recordings: list[CohortRecording]
    indices: IntArray
    folds: Mapping[str, list[Fold]]


@dataclass(frozen=True, eq=False)
class _Plan:
    """What all the jobs share. ``n_times`` is the length of `Inputs.SAMPLES` at each count."""

    decoders: Mapping[str, Decoder]
    read: Callable[[Path], list[Trial]]
    right: Sequence[bool]
    window_counts: Sequence[int]
    rate_hz: float
    n_times: Mapping[int, int]
    shared_channels: tuple[str, ...]


@dataclass(eq=False)
class _PersonResult:
    """What one job finds. Each fold's votes come with their key and their trials' indices."""

    votes: list[tuple[ScoreKey, IntArray, IntArray]] = field(default_factory=list)
    failures: Failures = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def refit_on_folds(
    reader: CohortReader,
    cohort: Cohort,
    decoders: Mapping[str, Decoder],
    window_counts: Sequence[int],
    schemes: Mapping[str, list[Fold]],
) -> tuple[dict[ScoreKey, IntArray], Failures]:
    """Fit each decoder on the training trials of each fold, and have it decide the test trials.

    Parameters
    ----------
    reader : CohortReader
        The recordings.
    cohort : Cohort
        Their cued trials.
    decoders : mapping of str to Decoder
        Unfitted decoders whose ``is_cross_validated`` is true.
    window_counts : sequence of int
        The numbers of windows a trial at which to score.
    schemes : mapping of str to list of Fold
        Each scheme's folds.

    Returns
    -------
    votes : dict of ScoreKey to ndarray, shape (n_trials,)
        The held-out votes, with 0 where there is none.
    failures : dict of str to InputError
        The decoders that failed anywhere. They have no votes.
    """
    failures = _too_large(cohort, decoders, max(window_counts))
    decoders = {name: decoder for name, decoder in decoders.items() if name not in failures}
    if not decoders:
        return {}, failures
    people = list(_people(cohort, schemes))
    reader.filter_channels += (_shared_channels(person.recordings) for person in people)
    plan = _make_plan(reader, cohort, decoders, window_counts)
    pool = _read_pool(reader, cohort, plan, people) if BETWEEN in schemes else {}
    votes: dict[ScoreKey, IntArray] = {}
    for result in reader.workers.map("fitting", partial(_run, plan, pool), people):
        failures = result.failures | failures
        for key, indices, some_votes in result.votes:
            votes.setdefault(key, np.zeros(len(plan.right), dtype=int))[indices] = some_votes
        for text in result.notes:
            if text not in reader.notes:
                reader.warn(text)
    return {key: one for key, one in votes.items() if key.decoder not in failures}, failures


def _people(cohort: Cohort, schemes: Mapping[str, list[Fold]]) -> Iterator[_Person]:
    for name, recordings in cohort.recordings.items():
        is_own = (cohort.trials["participant"] == name).to_numpy()
        own_folds = {
            scheme: [fold for fold in folds if is_own[fold[1][0]]]
            for scheme, folds in schemes.items()
        }
        yield _Person(recordings, np.flatnonzero(is_own), own_folds)


def _too_large(cohort: Cohort, decoders: Mapping[str, Decoder], n_windows: int) -> Failures:
    """Refuse the decoders of whole trials if any participant's samples would pass the limit."""
    trials = cohort.trials
    n_times = (listening_s(trials, n_windows) * trials["rate_hz"]).groupby(trials["participant"])
    largest = max(
        4 * total * len(cohort.recordings[name][0].eeg_channels)
        for name, total in n_times.sum().items()
    )
    if largest <= MAX_PERSON_BYTES:
        return {}
    return {
        name: _size_error()
        for name, decoder in decoders.items()
        if Inputs.SAMPLES in decoder.inputs
    }


def _size_error() -> InputError:
    return InputError(
        f"One participant's epochs take over {MAX_PERSON_BYTES / 1e6:.0f} MB.",
        Message("Use fewer {} or {}, or fewer sessions.", Option.CHANNELS, Option.WINDOWS),
    )


def _make_plan(
    reader: CohortReader,
    cohort: Cohort,
    decoders: Mapping[str, Decoder],
    window_counts: Sequence[int],
) -> _Plan:
    trials, longest = cohort.trials, max(window_counts)
    rate_hz = float(trials["rate_hz"].min())
    common_s = {
        count: common_duration_s(listening_s(trials, count).tolist()) for count in window_counts
    }
    n_times = {count: round(duration_s * rate_hz) for count, duration_s in common_s.items()}
    if cropped := [name for name, decoder in decoders.items() if decoder.needs_equal_lengths]:
        if not np.allclose(listening_s(trials, longest), common_s[longest], rtol=0.05):
            reader.warn(
                f"For {listed(cropped)}, trials are cut to {common_s[longest]:.3g} s, and any "
                "shorter one is padded with its last sample."
            )
        if needs_downsampling(trials["rate_hz"].max(), rate_hz):
            reader.warn(f"For {listed(cropped)}, trials are resampled to {rate_hz:.5g} Hz.")
    inputs = inputs_of(decoders.values(), Inputs(0))
    return _Plan(
        decoders,
        reader.feature_reader(cohort.channels, longest, _FeaturesOnly(), inputs),
        cohort.labels.right.tolist(),
        window_counts,
        rate_hz,
        n_times,
        _shared_channels([one for own in cohort.recordings.values() for one in own]),
    )


class _FeaturesOnly:
    """Extracts each trial without its windows, and stops at a recording that is too large."""

    def __init__(self) -> None:
        self._n_bytes = 0

    def __call__(self, pipeline: TrialPipeline, outcome: Outcome) -> Trial:
        trial = pipeline.latest_trials[outcome.number]
        earlier_bytes = 0 if outcome is pipeline.outcomes[0] else self._n_bytes
        self._n_bytes = earlier_bytes + _n_bytes([trial])
        if self._n_bytes > MAX_PERSON_BYTES:
            raise _size_error()
        listening, calibration = (
            Segment.without_windows(segment.rate_hz, segment.features)
            for segment in (trial.listening, trial.calibration)
        )
        return Trial(listening, calibration, (), trial.modulators_hz)


def _shared_channels(recordings: Sequence[CohortRecording]) -> tuple[str, ...]:
    return common_channels([recording.eeg_channels for recording in recordings])


def _changed(trial: Trial, change: Callable[[EpochFeatures], EpochFeatures]) -> Trial:
    listening, calibration = (
        replace(segment, features=segment.features and change(segment.features))
        for segment in (trial.listening, trial.calibration)
    )
    return replace(trial, listening=listening, calibration=calibration)


def _read_person(plan: _Plan, person: _Person, channels: Sequence[str]) -> dict[int, Trial]:
    """Return a participant's trials by their index in the cohort, at the plan's sampling rate."""

    def in_common(features: EpochFeatures) -> EpochFeatures:
        features = features.pick(channels)
        return replace(
            features, samples=features.samples and features.samples.downsampled(plan.rate_hz)
        )

    trials: list[Trial] = []
    for recording in person.recordings:
        trials += (_changed(trial, in_common) for trial in plan.read(recording.path))
        if _n_bytes(trials) > MAX_PERSON_BYTES:
            raise _size_error()
    return dict(zip(person.indices.tolist(), trials, strict=True))


def _n_bytes(trials: Sequence[Trial]) -> int:
    return sum(features.n_bytes for trial in trials if (features := trial.listening.features))


def _read_pool(
    reader: CohortReader, cohort: Cohort, plan: _Plan, people: Sequence[_Person]
) -> dict[int, Trial]:
    """Return the trials that decoders are fitted on when a participant is left out."""
    decoders = {name: one for name, one in plan.decoders.items() if one.transfers_across_people}
    if not decoders:
        return {}
    if not plan.shared_channels:
        reader.warn(f'The people share no channel, so {listed(decoders)} skip "{BETWEEN}".')
        return {}
    inputs = inputs_of(decoders.values(), Inputs(0))
    read = reader.feature_reader(cohort.channels, max(plan.window_counts), _FeaturesOnly(), inputs)
    share = partial(_share_of_pool, replace(plan, read=read), MAX_POOL_BYTES / len(people))
    pool = {
        index: trial
        for own in reader.workers.map("pooling", share, people)
        for index, trial in own.items()
    }
    if len(pool) < len(plan.right):
        reader.warn(
            f'In "{BETWEEN}", {listed(decoders)} learn from {len(pool)} of the '
            f"{len(plan.right)} trials, as all would take over {MAX_POOL_BYTES / 1e6:.0f} MB."
        )
    return pool


def _share_of_pool(plan: _Plan, max_bytes: float, person: _Person) -> dict[int, Trial]:
    """Return a participant's trials or, if they pass a size, a seeded sample of them."""
    try:
        trials = _read_person(plan, person, plan.shared_channels)
    except InputError:  # It is reported when their own job meets it.
        return {}
    n_kept = int(len(trials) * max_bytes / max(_n_bytes(list(trials.values())), 1))
    kept = np.random.default_rng(person.indices[0]).permutation(person.indices)[: max(n_kept, 1)]
    return {index: trials[index] for index in sorted(kept.tolist())}


def _run(plan: _Plan, pool: Mapping[int, Trial], person: _Person) -> _PersonResult:
    """Fit every decoder on one participant's folds."""
    channels = _shared_channels(person.recordings)
    try:
        if not channels:
            raise InputError("A participant's sessions share no channel.", "Compare them apart.")
        own = _read_person(plan, person, channels)
    except InputError as error:
        return _PersonResult(failures=dict.fromkeys(plan.decoders, error))
    trials_by_scheme = {WITHIN: own}
    if pool:
        pick = partial(EpochFeatures.pick, channels=plan.shared_channels)
        trials_by_scheme[BETWEEN] = {**pool, **{i: _changed(one, pick) for i, one in own.items()}}
    result = _PersonResult()
    for name, decoder in plan.decoders.items():
        try:
            for scheme, trials in trials_by_scheme.items():
                if scheme == BETWEEN and not decoder.transfers_across_people:
                    continue
                for fold in person.folds.get(scheme, ()):
                    for count, votes in _decide_fold(plan, decoder, trials, fold, result.notes):
                        result.votes.append((ScoreKey(scheme, name, count), fold[1], votes))
        except ClassifierError as error:
            result.failures[name] = error
    return result


def _decide_fold(
    plan: _Plan, decoder: Decoder, trials: Mapping[int, Trial], fold: Fold, notes: list[str]
) -> Iterator[tuple[int, IntArray]]:
    """Yield each window count, and the votes on a fold's test trials when they are that long.

    A decoder that can is fitted only once, on the longest trials.
    """
    train = [index for index in fold[0].tolist() if index in trials]
    sides = [SIDES[plan.right[index]] for index in train]
    can_fit, fitted = min(map(sides.count, SIDES)) >= MIN_TRIALS_PER_SIDE, None
    for count in sorted(plan.window_counts, reverse=True):
        if not can_fit:  # Only a thinned pool can leave too few.
            yield count, np.zeros(fold[1].size, dtype=int)
            continue
        cut = partial(_cut, count, plan.n_times[count])
        if fitted is None or decoder.needs_equal_lengths:
            fitted = copy(decoder).fit([cut(trials[index]) for index in train], sides)
            notes += fitted.fitting_notes
        labels = fitted.predict([cut(trials[index]) for index in fold[1]])
        yield count, np.array([_VOTES[label] for label in labels])


def _cut(n_windows: int, n_times: int, trial: Trial) -> Trial:
    """Return the first windows of a trial, with exactly so many samples if it has any."""

    def to_length(features: EpochFeatures) -> EpochFeatures:
        if features.samples is None:
            return features
        samples_uv = features.samples.samples_uv[:, :n_times]
        if n_missing := n_times - samples_uv.shape[1]:
            mode: Literal["edge", "constant"] = "edge" if samples_uv.size else "constant"
            samples_uv = np.pad(samples_uv, ((0, 0), (0, n_missing)), mode)
        return replace(features, samples=replace(features.samples, samples_uv=samples_uv))

    return _changed(with_windows(trial, n_windows), to_length)
