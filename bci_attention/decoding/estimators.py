"""Our decoders as scikit-learn estimators, as the package exports them.

The decoders themselves do not inherit from scikit-learn, because importing it takes longer than
analysing a whole session does.
"""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from bci_attention.arrays import FloatArray, LabelArray
from bci_attention.decoding.base import Decoder, EvidenceDecoder, labels_from_votes
from bci_attention.decoding.coherence import (
    ContralateralDecoder,
    ModularDecoder,
    vote,
)
from bci_attention.decoding.hybrid import HybridDecoder
from bci_attention.decoding.matched_filter import MatchedDecoder
from bci_attention.decoding.trial import Trial
from bci_attention.errors import InputError
from bci_attention.protocol.events import SIDES, Side


def _as_trials(decoder: Decoder, X: Any) -> list[Trial]:
    """Return trials as they are, and turn the epochs of `read_epochs` into trials.

    Cross-validation hands on a list of `mne.Epochs`, with one trial in each.
    """
    trials = []
    for item in [X] if hasattr(X, "metadata") else X:
        if isinstance(item, Trial):
            trials.append(item)
            continue
        link = item.info.get("temp") if hasattr(item, "metadata") else None
        reader = getattr(link, "reader", None)
        if reader is None or item.metadata is None:
            raise InputError(
                f"{type(decoder).__name__} needs each trial's calibration or pulses, which an "
                "array, pulse epochs and epochs that were saved to a file do not carry.",
                'Give it what `read_epochs(path, kind="trials")` returns, or a list of `Trial`.',
            )
        trials += (
            reader.trial_of(item[number], decoder.inputs, needs_tones=decoder.needs_tones)
            for number in range(len(item))
        )
    return trials


class _Classifier(Decoder, ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Lets a decoder take MNE's epochs, and labels that are numbers. It comes first in the MRO."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn from trials.

        Parameters
        ----------
        X : mne.Epochs or sequence of Trial
            The trials, in the order in which they were heard.
        y : array-like, shape (n_trials,), optional
            Their sides: ``"left"`` and ``"right"``, or two numbers, of which the lower means left.

        Returns
        -------
        self
        """
        try:
            classes, sides = _parse_labels(y)
        except InputError:
            if self.is_supervised:
                raise
            classes, sides = _parse_labels(None)  # Labels that it does not use may be anything.
        super().fit(self._samples_to_fit(X), sides)  # type: ignore[safe-super]
        self.classes_ = classes
        return self

    def predict(self, X: Any) -> LabelArray:
        """Return each trial's label.

        An undecided trial gets ``"undecided"`` or, with numbers, the first of -1, 0 and 1 that is
        not a label.
        """
        sides = self._predict_sides(self._samples(X))
        classes = getattr(self, "classes_", np.array(SIDES))
        if classes.dtype.kind == "U":
            return sides
        undecided = next(code for code in (-1, 0, 1) if code not in classes)
        return np.select([sides == side for side in SIDES], 1 * classes, undecided)

    def _samples(self, X: Any) -> Any:
        return _as_trials(self, X)

    def _samples_to_fit(self, X: Any) -> Any:
        return self._samples(X)

    def _predict_sides(self, samples: Any) -> LabelArray:
        return super().predict(samples)  # type: ignore[safe-super]


def _parse_labels(y: Any) -> tuple[Any, list[Side] | None]:
    """Return the two classes, left first, and each label as a side."""
    labels = [] if y is None else np.asarray(y).tolist()
    if all(label in SIDES for label in labels):
        return np.array(SIDES), None if y is None else labels
    are_numbers = all(isinstance(label, int | float) for label in labels)
    if not are_numbers or len(set(labels)) != 2:
        raise InputError(
            f"The labels cannot be {sorted(set(map(str, labels)))[:5]}.",
            'Use "left" and "right", or two numbers such as 0 and 1. Leave out uncued trials.',
        )
    classes = np.unique(labels)
    return classes, [SIDES[int(label == classes[1])] for label in labels]


class _IndexClassifier(_Classifier):
    """Also takes the attention indices themselves, so that it can follow `AttentionIndex`."""

    modular: ClassVar[bool]

    def _samples(self, X: Any) -> Any:
        is_indices = isinstance(X, np.ndarray) and X.shape[1:] == (2,) and X.dtype.kind == "f"
        return X if is_indices else super()._samples(X)

    def _samples_to_fit(self, X: Any) -> Any:
        return X  # It reads nothing of them.

    def _predict_sides(self, samples: Any) -> LabelArray:
        if isinstance(samples, np.ndarray):
            return labels_from_votes(vote(samples[:, 0], samples[:, 1], modular=self.modular))
        return super()._predict_sides(samples)


class _EvidenceClassifier(_Classifier, EvidenceDecoder):
    def decision_function(self, X: Any) -> FloatArray:
        """Return each trial's log odds of right over left, in shape (n_trials,).

        A trial that it was fitted on gets what the trials before that one gave.
        """
        return super().decision_function(self._samples(X))


class ContralateralClassifier(_IndexClassifier, ContralateralDecoder):
    """Chooses the ear opposite the side of the head that coherence moved to (Souza 2018).

    Its samples are the trials of `read_epochs`, `Trial` objects, or the rows of `AttentionIndex`.
    It learns nothing, since each trial brings its calibration.

    Parameters
    ----------
    corrected : bool
        Whether to use the bias-corrected attention index.
    """


class ModularClassifier(_IndexClassifier, ModularDecoder):
    """Chooses the ear whose modulator has the larger attention index, of either sign (Souza 2018).

    Its samples are the trials of `read_epochs`, `Trial` objects, or the rows of `AttentionIndex`.
    It learns nothing, since each trial brings its calibration.

    Parameters
    ----------
    corrected : bool
        Whether to use the bias-corrected attention index.
    """


class MatchedClassifier(_EvidenceClassifier, MatchedDecoder):
    """A noise-whitened matched filter for each ear's steady-state response.

    Its samples are one session's trials, from `read_epochs` or as `Trial` objects, in the order in
    which they were heard. It learns the responses' scalp patterns and the noise without labels,
    and chooses the ear whose response has grown since the calibration.
    """


class HybridClassifier(_EvidenceClassifier, HybridDecoder):
    """Adds the log odds from steady-state responses, responses to pulses and alpha asymmetry.

    Its samples are one participant's trials, from `read_epochs` or as `Trial` objects. It learns
    the responses to pulses from their labels. A part that has no evidence gives zero.

    Parameters
    ----------
    start : object, optional
        Internal: what it learned in an earlier session.
    parts : sequence of {"steady", "pulses", "alpha"}
        The kinds of evidence to use.
    """
