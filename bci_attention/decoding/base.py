"""The decoder interface, which our decoders and users' share, live and offline.

A `Decoder` is an estimator whose samples are trials: ``fit(trials, sides)`` and
``predict(trials)``. In a session it is used through its `OnlineDecoder`, which is given each
trial first and that trial's side only afterwards. No decoder can therefore see the label of the
trial that it is deciding.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Final, Self

import numpy as np
from scipy.special import expit

from bci_attention.arrays import FloatArray, IntArray, LabelArray
from bci_attention.decoding.features import Inputs
from bci_attention.decoding.trial import Trial, fingerprint, is_clean
from bci_attention.errors import InputError
from bci_attention.messages import Action, Message, Option
from bci_attention.protocol.events import SIDES, Side

if TYPE_CHECKING:
    from bci_attention.decoding.hybrid import HybridModel

UNDECIDED: Final = "undecided"
MIN_TRIALS_PER_SIDE: Final = 2
"""A supervised decoder needs this many clean, labelled trials of each side before it decides."""
FOR_ORDINARY_CLASSIFIERS: Final = Message(
    "For an ordinary scikit-learn classifier, use {}.", Action.COMPARE_ESTIMATOR
)
_EVIDENCE_DECIMALS: Final = 6


@dataclass(frozen=True)
class Prediction:
    """One decoder's decision on one trial.

    Attributes
    ----------
    side : {"left", "right"} or None
        ``None`` if it is undecided.
    evidence : float or None
        The log odds of right over left, if the decoder gives them.
    parts : mapping of str to float
        The terms that add up to the evidence, by name.
    """

    side: Side | None
    evidence: float | None = None
    parts: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def from_evidence(cls, evidence: float, **parts: float) -> Self:
        """Decide by the sign of the log odds. At zero the trial is undecided."""
        evidence = round(evidence, _EVIDENCE_DECIMALS)
        rounded = {name: round(value, _EVIDENCE_DECIMALS) for name, value in parts.items()}
        return cls(SIDES[evidence > 0] if evidence else None, evidence, rounded)


class OnlineDecoder(ABC):
    """A decoder working through one session's trials, in the order in which they were heard."""

    learned_model: "HybridModel | None" = None
    """What it has learned of the participant that is worth saving for their next session."""
    notes: Sequence[str] = ()
    """What the user should know of its latest decision. Each note is shown once in a session."""

    @abstractmethod
    def predict(self, trial: Trial) -> Prediction:
        """Decide the next trial. The decoder may also adapt to it, without its label."""

    def partial_fit(self, sides: Sequence[Side], *, cued: bool) -> None:  # noqa: B027
        """Learn the labels of the latest trials, once they are decided. By default, ignore them.

        Parameters
        ----------
        sides : sequence of {"left", "right"}
            The attended side of each of the last ``len(sides)`` trials, oldest first.
        cued : bool
            True if the participant was told these sides, and False if they were inferred from
            the answer to a question.
        """


class Decoder(ABC):
    """An estimator that tells the attended ear from a trial.

    Attributes
    ----------
    inputs : Inputs
        What it reads of a trial.
    gives_evidence : bool
        Whether its predictions have log odds, which answering a question needs.
    saves_model : bool
        Whether it can start from what it learned in an earlier session.
    needs_tones : bool
        Whether it can decide only with modulated tones and a calibration.
    needs_pulses : bool
        Whether it can decide only with pulses.
    needs_equal_lengths : bool
        Whether the trials that it decides must be as long as those that it was fitted on.
    transfers_across_people : bool
        Whether, fitted on some people's trials, it can decide another's.
    """

    inputs: ClassVar[Inputs] = Inputs.CLEAN_WINDOWS
    gives_evidence: ClassVar[bool] = False
    saves_model: ClassVar[bool] = False
    needs_tones: ClassVar[bool] = True
    needs_pulses: ClassVar[bool] = False
    needs_equal_lengths: ClassVar[bool] = False
    transfers_across_people: ClassVar[bool] = False

    @abstractmethod
    def fit(self, X: Sequence[Trial], y: Sequence[Side] | None = None) -> Self:
        """Learn from trials, and from their attended sides if the decoder is supervised."""

    @abstractmethod
    def predict(self, X: Sequence[Trial]) -> LabelArray:
        """Return ``left``, ``right`` or ``undecided`` for each trial."""

    @property
    def is_supervised(self) -> bool:
        """Whether it learns from labels."""
        return wants_labels(self)

    @property
    def fitting_notes(self) -> Sequence[str]:
        """What the user should know of how it was fitted."""
        return ()

    def is_cross_validated(self, *, marked_pulses: bool) -> bool:
        """Return whether `compare` fits it on each fold's trials, rather than run it as live.

        ``marked_pulses`` says whether the recordings mark their pulses.
        """
        return False

    def online(self, name: str) -> OnlineDecoder:
        """Return the decoder at the start of a session. ``name`` is for error messages."""
        return refitted_online(name, self)

    def starting_from(self, model: "HybridModel | None") -> Self:
        """Return the decoder that starts from a saved model, if it can use one."""
        return self


def labels_from_votes(votes: IntArray) -> LabelArray:
    """Return ``left`` for each -1, ``undecided`` for each 0 and ``right`` for each 1."""
    return np.asarray(np.array(["left", UNDECIDED, "right"])[votes + 1])


class EvidenceDecoder(Decoder):
    """A decoder that adapts from trial to trial, and gives log odds for each.

    A subclass defines `online`, and ``fit`` and ``predict`` follow from it.
    """

    inputs: ClassVar[Inputs] = Inputs.ASSR
    gives_evidence = True

    @abstractmethod
    def online(self, name: str) -> OnlineDecoder:
        """Return the decoder at the start of a session."""

    def fit(self, X: Sequence[Trial], y: Sequence[Side] | None = None) -> Self:
        """Learn from one session's trials.

        Parameters
        ----------
        X : sequence of Trial
            The trials, in the order in which they were heard.
        y : sequence of {"left", "right"}, optional
            Their cued sides. Each is used only after its own trial has been decided.

        Returns
        -------
        self
        """
        self.classes_ = np.array(SIDES)
        self.online_ = self.online(type(self).__name__)
        self.predictions_: dict[str, Prediction] = {}
        for number, trial in enumerate(X):
            self.predictions_.setdefault(fingerprint(trial), self.online_.predict(trial))
            if y is not None:
                self.online_.partial_fit([y[number]], cued=True)
        return self

    @property
    def fitting_notes(self) -> Sequence[str]:
        """What it said of the last trial that it was fitted on."""
        return self.online_.notes if hasattr(self, "online_") else ()

    def decision_function(self, X: Sequence[Trial]) -> FloatArray:
        """Return each trial's log odds of right over left.

        A trial that equals one it was fitted on gets what the trials up to that one gave, so
        neither its own label nor its own signal counts twice. Any other trial is decided as if
        it came next in the session.

        Parameters
        ----------
        X : sequence of Trial

        Returns
        -------
        ndarray, shape (n_trials,)
        """
        if not hasattr(self, "online_"):
            from sklearn.exceptions import NotFittedError  # scikit-learn is slow to import.

            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        predictions = [
            self.predictions_.get(fingerprint(trial)) or deepcopy(self.online_).predict(trial)
            for trial in X
        ]
        return np.array([prediction.evidence for prediction in predictions], dtype=float)

    def predict_proba(self, X: Sequence[Trial]) -> FloatArray:
        """Return the probabilities of left and right, in shape (n_trials, 2).

        They assume that the listener attended to one ear or the other.
        """
        return np.asarray(expit(np.outer(self.decision_function(X), [-1, 1])))

    def predict(self, X: Sequence[Trial]) -> LabelArray:
        """Return ``left``, ``right`` or ``undecided`` for each trial."""
        return labels_from_votes(np.sign(self.decision_function(X)).astype(int))


def wants_labels(estimator: Any) -> bool:
    """Return an estimator's ``supervised`` attribute, or else whether ``fit`` requires ``y``."""
    if isinstance(declared := getattr(estimator, "supervised", None), bool):
        return declared
    try:
        inspect.signature(estimator.fit).bind([])
    except TypeError:
        return True
    except ValueError:  # A compiled function may have no signature.
        return False
    return False


def refitted_online(name: str, estimator: Any) -> OnlineDecoder:
    """Return anything that has ``fit`` and ``predict`` as an online decoder."""
    if wants_labels(estimator):
        return SupervisedOnline(name, estimator)
    return UnsupervisedOnline(name, estimator)


class UnsupervisedOnline(OnlineDecoder):
    """Decides each clean trial with a fresh copy, fitted on the clean trials up to and with it.

    One that learns nothing needs no ``history``, which would fill memory in a long session.
    """

    def __init__(self, name: str, estimator: Any, *, history: bool = True) -> None:
        self._name, self._estimator, self._history = name, estimator, history
        self._trials: list[Trial] = []

    def predict(self, trial: Trial) -> Prediction:
        """Decide the next trial."""
        if not is_clean(trial):
            return Prediction(None)
        self._trials = [*self._trials, trial] if self._history else [trial]
        estimator = deepcopy(self._estimator)
        with _naming_failures(self._name, "a list of trials, without labels"):
            estimator.fit(list(self._trials))
            (answer,) = estimator.predict([trial])
        return _checked_prediction(self._name, answer)


class SupervisedOnline(OnlineDecoder):
    """Decides each clean trial with a copy that has learned the earlier cued ones.

    An estimator with ``partial_fit`` is given each of those once, and any other is refitted on
    them all. Labels that were inferred from an answer are not passed on.

    Parameters
    ----------
    name : str
        What error messages call the decoder.
    estimator : object
        It has ``fit`` and ``predict``, and is left unchanged.
    transform : callable, optional
        Makes the estimator's sample from a trial. By default the sample is the trial itself.
    stack : callable, optional
        Makes the estimator's ``X`` from a list of samples. By default it is that list.
    """

    _INPUT: Final = "a list of trials and their sides"

    def __init__(
        self,
        name: str,
        estimator: Any,
        transform: Callable[[Trial], Any] = lambda trial: trial,
        stack: Callable[[list[Any]], Any] = list,
    ) -> None:
        self._name, self._estimator = name, estimator
        self._transform, self._stack = transform, stack
        self._fitted = deepcopy(estimator)
        self._samples: list[Any] = []
        self._sides: list[Side] = []
        self._unlabelled: Any = None

    def predict(self, trial: Trial) -> Prediction:
        """Decide the next trial, or leave it undecided while there are too few labels."""
        self._unlabelled = self._transform(trial) if is_clean(trial) else None
        if self._unlabelled is None or not self._has_enough_labels():
            return Prediction(None)
        with _naming_failures(self._name, self._INPUT):
            (answer,) = self._fitted.predict(self._stack([self._unlabelled]))
        return _checked_prediction(self._name, answer)

    def partial_fit(self, sides: Sequence[Side], *, cued: bool) -> None:
        """Learn the cued side of the trial that was just decided."""
        sample, self._unlabelled = self._unlabelled, None
        if sample is None or not cued:
            return
        self._sides.append(sides[-1])
        with _naming_failures(self._name, self._INPUT):
            if update := getattr(self._fitted, "partial_fit", None):
                takes_classes = "classes" in inspect.signature(update).parameters
                options = {"classes": np.array(SIDES)} if takes_classes else {}
                update(self._stack([sample]), np.array(self._sides[-1:]), **options)
                return
            self._samples.append(sample)
            if self._has_enough_labels():
                self._fitted = deepcopy(self._estimator)
                self._fitted.fit(self._stack(self._samples), np.array(self._sides))

    def _has_enough_labels(self) -> bool:
        return min(map(self._sides.count, SIDES)) >= MIN_TRIALS_PER_SIDE


@contextmanager
def _naming_failures(name: str, expected_input: str) -> Iterator[None]:
    """Turn whatever a user's code raises into an error that names the decoder."""
    try:
        yield
    except Exception as error:
        raise InputError(
            f"Decoder {name} failed with {error!r}.",
            Message("It must take {}. {}", expected_input, FOR_ORDINARY_CLASSIFIERS),
            Option.DECODERS,
        ) from error


def _checked_prediction(name: str, answer: object) -> Prediction:
    if answer not in (*SIDES, UNDECIDED, None):
        raise InputError(
            f"Decoder {name} answered {answer!r}.",
            "It must answer left, right or undecided.",
            Option.DECODERS,
        )
    return Prediction(next((side for side in SIDES if side == answer), None))
