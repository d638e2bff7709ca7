"""Ordinary classifiers of epoch arrays, as decoders: the field's two ERP baselines, and users'.

`PulseDecoder` has a classifier tell attended pulses from ignored ones, and adds its scores up into
a decision for each trial. `TrialDecoder` gives a classifier each trial's samples.
"""

import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Final, Self

import numpy as np
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy.special import logit
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from bci_attention.arrays import FloatArray, LabelArray
from bci_attention.decoding.base import (
    MIN_TRIALS_PER_SIDE,
    Decoder,
    OnlineDecoder,
    Prediction,
    labels_from_votes,
)
from bci_attention.decoding.erp_epochs import PulseEpochs
from bci_attention.decoding.features import Inputs
from bci_attention.decoding.trial import Trial
from bci_attention.errors import InputError
from bci_attention.protocol.events import Side

_MAX_BASELINE_VALUES: Final = 6_000_000
"""Pulses times channels times samples that a baseline is fitted on: 6,192 pulses of 19 channels."""
_MIN_PULSES_PER_CLASS: Final = 4
_REFIT_GROWTH: Final = 0.05
"""In a session, the classifier is fitted again once this share of its pulses is new."""
_MAX_PROBABILITY: Final = 1 - 1e-6
_XDAWN_FILTERS: Final = 2
"""For each class."""
_RANK_TOLERANCE: Final = 1e-5
"""A spatial component is taken to be empty below this share of the largest one's amplitude."""


class ClassifierError(InputError):
    """A classifier raised an exception, or returned what it should not."""


@contextmanager
def _catching_failures(shape: tuple[int, ...]) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Small folds are collinear; the score shows it.
            yield
    except Exception as error:
        raise ClassifierError(
            f"It raised {type(error).__name__}: {str(error).rstrip('.')}.",
            f"It must take an array of epochs by channels by samples, here of shape {shape}, with "
            "labels of 0 and 1.",
        ) from error


def _fit(estimator: Any, X: FloatArray, labels: Sequence[bool]) -> Any:
    with _catching_failures(X.shape):
        fitted = clone(estimator, safe=False)
        fitted.fit(X, np.asarray(labels, dtype=int))
    return fitted


def _call(fitted: Any, method: str, X: FloatArray, *shapes: tuple[int, ...]) -> FloatArray:
    """Return what a fitted classifier's method gives, which must have one of these shapes."""
    with _catching_failures(X.shape):
        values = np.asarray(getattr(fitted, method)(X))
    if values.shape not in shapes:
        raise ClassifierError(
            f"Its {method} returned shape {values.shape} for {len(X)} epoch(s).",
            f"It must return shape {shapes[0]}.",
        )
    is_numeric = values.dtype.kind in "biuf" and np.isfinite(values).all()
    if method == "predict" and not (is_numeric and np.isin(values, (0, 1)).all()):
        raise ClassifierError(
            "Its predict returned other labels than 0 and 1.", "Use a classifier."
        )
    if not is_numeric:
        raise ClassifierError(
            f"Its {method} returned values that are not finite numbers.",
            "Regularise it: an average reference or a flat channel makes covariances singular.",
        )
    return values.astype(float)


def _pulse_epochs(trial: Trial) -> PulseEpochs | None:
    features = trial.listening.features
    epochs = features.pulse_epochs if features else None
    return epochs if epochs and epochs.onsets_s.size else None


class PulseDecoder(Decoder):
    """Decides a trial from a classifier's scores for its pulses.

    The right ear's scores are added up, and the left ear's are subtracted. The trial's mean score
    is taken from each first, so that an ear does not win by having more pulses.

    Parameters
    ----------
    estimator : object
        An unfitted classifier of arrays of shape (n_pulses, n_channels, n_times), in µV. Its
        labels are 1 for attended and 0 for ignored. Its scores come from ``decision_function``,
        or else ``predict_proba``, or else ``predict``.
    max_values : int, optional
        If the pulses to fit on hold more values than this, a random sample is taken.
    """

    inputs = Inputs.PULSES
    supervised = True
    needs_tones = False
    needs_pulses = True
    transfers_across_people = True

    def __init__(self, estimator: Any, max_values: int | None = None) -> None:
        self.estimator = estimator
        self.max_values = max_values

    def is_cross_validated(self, *, marked_pulses: bool) -> bool:
        """Return true."""
        return True

    def fit(self, X: Sequence[Trial], y: Sequence[Side] | None = None) -> Self:
        """Fit a copy of the classifier on the pulses of some trials, given their attended sides."""
        pairs = zip(map(_pulse_epochs, X), () if y is None else y, strict=True)
        return self.fit_epochs([(epochs, side) for epochs, side in pairs if epochs])

    def fit_epochs(self, trials: Sequence[tuple[PulseEpochs, Side]]) -> Self:
        """Fit as `fit` does. With too few pulses of either class, every trial stays undecided."""
        samples = [pulse for epochs, _ in trials for pulse in epochs.samples_uv]
        attended = [
            is_right == (side == "right") for epochs, side in trials for is_right in epochs.is_right
        ]
        if samples and self.max_values and len(samples) * samples[0].size > self.max_values:
            # A fixed stride could fall in step with the alternation of the ears.
            rng = np.random.default_rng(0)
            kept = np.sort(rng.permutation(len(samples))[: self.max_values // samples[0].size])
            samples, attended = [samples[i] for i in kept], [attended[i] for i in kept]
        self.estimator_ = None
        if min(sum(attended), len(attended) - sum(attended)) >= _MIN_PULSES_PER_CLASS:
            self.estimator_ = _fit(self.estimator, np.array(samples, dtype=float), attended)
        return self

    def decision_function(self, X: Sequence[Trial]) -> FloatArray:
        """Return each trial's sum, in shape (n_trials,). It is positive for the right ear."""
        sums = np.zeros(len(X))
        for number, epochs in enumerate(map(_pulse_epochs, X)):
            if epochs and self.estimator_ is not None:
                scores = self._score_pulses(epochs.samples_uv.astype(float))
                if epochs.is_right.any() and not epochs.is_right.all():
                    scores -= scores.mean()
                sums[number] = scores @ np.where(epochs.is_right, 1, -1)
        return sums.round(9)  # Equal votes for the two ears must cancel exactly.

    def predict(self, X: Sequence[Trial]) -> LabelArray:
        """Return ``left``, ``right`` or ``undecided`` for each trial."""
        return labels_from_votes(np.sign(self.decision_function(X)).astype(int))

    def online(self, name: str) -> OnlineDecoder:
        """Return the decoder at the start of a session."""
        return _OnlinePulseDecoder(name, PulseDecoder(self.estimator))

    def _score_pulses(self, X: FloatArray) -> FloatArray:
        """Return each pulse's score, which is positive if it seems attended."""
        fitted, n = self.estimator_, len(X)
        if hasattr(fitted, "decision_function"):
            return _call(fitted, "decision_function", X, (n,), (n, 1)).ravel()
        if hasattr(fitted, "predict_proba"):
            attended = _call(fitted, "predict_proba", X, (n, 2))[:, 1]
            return np.asarray(logit(attended.clip(1 - _MAX_PROBABILITY, _MAX_PROBABILITY)))
        return _call(fitted, "predict", X, (n,)) - 0.5


class _OnlinePulseDecoder(OnlineDecoder):
    """Decides each trial with a classifier that is fitted on the latest cued trials' pulses."""

    def __init__(self, name: str, decoder: PulseDecoder) -> None:
        self._name, self._decoder = name, decoder.fit_epochs([])
        self._labelled: deque[tuple[PulseEpochs, Side]] = deque()
        self._n_values = self._n_new_values = 0
        self._latest: PulseEpochs | None = None

    def predict(self, trial: Trial) -> Prediction:
        self._latest = _pulse_epochs(trial)
        self.notes = []
        if self._latest is None:
            self.notes = [f"`{self._name}` cannot decide a trial that has no whole, clean pulse."]
        has_enough = len(self._labelled) >= 2 * MIN_TRIALS_PER_SIDE
        try:
            if has_enough and self._n_new_values > _REFIT_GROWTH * self._n_values:
                self._decoder.fit_epochs(self._labelled)
                self._n_new_values = 0
            return Prediction.from_evidence(float(self._decoder.decision_function([trial])[0]))
        except ClassifierError as error:  # A baseline's failure must not end a session.
            self.notes = [f"`{self._name}` left a trial undecided. {error.cause}"]
            return Prediction(None)

    def partial_fit(self, sides: Sequence[Side], *, cued: bool) -> None:
        epochs, self._latest = self._latest, None
        if epochs is None or not cued:
            return
        self._labelled.append((epochs, sides[-1]))
        self._n_values += epochs.samples_uv.size
        self._n_new_values += epochs.samples_uv.size
        while (
            self._n_values > _MAX_BASELINE_VALUES and len(self._labelled) > 2 * MIN_TRIALS_PER_SIDE
        ):
            self._n_values -= self._labelled.popleft()[0].samples_uv.size


class TrialDecoder(Decoder):
    """Decides a trial with a classifier of its samples. The trials must be of one length.

    Parameters
    ----------
    estimator : object
        An unfitted classifier of arrays of shape (n_trials, n_channels, n_times), in µV. Its
        labels are 0 for left and 1 for right.
    """

    inputs = Inputs.SAMPLES
    supervised = True
    needs_tones = False
    needs_equal_lengths = True
    transfers_across_people = True

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def is_cross_validated(self, *, marked_pulses: bool) -> bool:
        """Return true."""
        return True

    def fit(self, X: Sequence[Trial], y: Sequence[Side] | None = None) -> Self:
        """Fit a copy of the classifier on trials and their attended sides."""
        is_right = [side == "right" for side in (() if y is None else y)]
        self.estimator_ = _fit(self.estimator, self._stack(X), is_right)
        return self

    def predict(self, X: Sequence[Trial]) -> LabelArray:
        """Return ``left`` or ``right`` for each trial."""
        labels = _call(self.estimator_, "predict", self._stack(X), (len(X),))
        return labels_from_votes(2 * labels.astype(int) - 1)

    @staticmethod
    def _stack(trials: Sequence[Trial]) -> FloatArray:
        each = (trial.listening.features for trial in trials)
        return np.array([one.samples.samples_uv for one in each if one and one.samples], float)


def _halve_rate(X: FloatArray) -> FloatArray:
    """Return each epoch as one row, at 32 Hz."""
    return X[..., ::2].reshape(len(X), -1)


class _FullRank(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Drops the spatial directions that an average reference or a flat channel leaves empty.

    xDAWN inverts the EEG's covariance, and the Riemannian mean needs those of the epochs.
    """

    def fit(self, X: FloatArray, y: object = None) -> Self:
        variances, directions = np.linalg.eigh(np.tensordot(X, X, ([0, 2], [0, 2])))
        self.projection_ = directions[:, variances > _RANK_TOLERANCE**2 * variances[-1]].T
        return self

    def transform(self, X: FloatArray) -> FloatArray:
        return np.asarray(self.projection_ @ X)


def shrinkage_lda() -> PulseDecoder:
    """Return linear discriminant analysis of the samples, with Ledoit and Wolf's shrinkage."""
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=[0.5, 0.5])
    return PulseDecoder(make_pipeline(FunctionTransformer(_halve_rate), lda), _MAX_BASELINE_VALUES)


def xdawn_tangent_space() -> PulseDecoder:
    """Return logistic regression on xDAWN covariances, in their Riemannian tangent space."""
    pipeline = make_pipeline(
        _FullRank(),
        XdawnCovariances(_XDAWN_FILTERS, estimator="oas"),
        TangentSpace(),
        LogisticRegression(class_weight="balanced", max_iter=1000),
    )
    return PulseDecoder(pipeline, _MAX_BASELINE_VALUES)
