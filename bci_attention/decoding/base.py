"""Decoders that take a session's trials one by one, and give evidence for each."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from bci_attention.arrays import FloatArray, LabelArray
from bci_attention.decoding.coherence import UNDECIDED
from bci_attention.decoding.trial import Trial
from bci_attention.protocol.events import SIDES, Side

_DECIMALS = 6


@dataclass(frozen=True)
class Prediction:
    """One decoder's answer to one trial. ``evidence`` is the log odds of right over left."""

    side: Side | None
    evidence: float | None = None
    parts: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, evidence: float, **parts: float) -> Self:
        """Return the verdict that some evidence gives. With none, it is undecided."""
        evidence = round(evidence, _DECIMALS)
        rounded = {name: round(value, _DECIMALS) for name, value in parts.items()}
        return cls(SIDES[evidence > 0] if evidence else None, evidence, rounded)


class OnlineDecoder(Protocol):
    """A decoder at work in one session."""

    def follow(self, trial: Trial) -> Prediction:
        """Decide the next trial."""

    def tell(self, sides: Sequence[Side], *, cued: bool) -> None:
        """Take the sides of the last trials, once decided: from their cues, or from an answer."""


class EvidenceClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """A follower as a scikit-learn estimator. It reads trials unscreened, on every electrode."""

    learns_from_cues = False

    def follower(self) -> OnlineDecoder:
        """Return one that has seen nothing of today."""
        raise NotImplementedError

    def fit(self, X: Sequence[Trial], y: Sequence[Side] | None = None) -> Self:
        """Learn from one session's trials, in the order in which they were heard."""
        self.classes_ = np.array(SIDES)
        self.follower_ = self.follower()
        self.verdicts_ = {}
        for number, trial in enumerate(X):
            self.verdicts_[trial] = self.follower_.follow(trial)
            if y is not None:
                self.follower_.tell([y[number]], cued=True)
        return self

    def decision_function(self, X: Sequence[Trial]) -> FloatArray:
        """Return each trial's log odds of right over left.

        A trial that it was fitted on gets what the trials up to it gave, and never its own label.
        """
        check_is_fitted(self)
        verdicts = [self.verdicts_.get(x) or deepcopy(self.follower_).follow(x) for x in X]
        return np.array([verdict.evidence for verdict in verdicts], dtype=float)

    def predict_proba(self, X: Sequence[Trial]) -> FloatArray:
        """Return the probabilities of left and right, if the listener attended to one."""
        return np.asarray(expit(np.outer(self.decision_function(X), [-1, 1])))

    def predict(self, X: Sequence[Trial]) -> LabelArray:
        """Return ``left``, ``right`` or ``undecided`` for each trial."""
        votes = np.sign(self.decision_function(X)).astype(int)
        return np.asarray(np.array(["left", UNDECIDED, "right"])[votes + 1])
