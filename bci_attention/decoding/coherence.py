"""The two classifiers of Souza (2018). Neither learns from labels."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray, IntArray, LabelArray
from bci_attention.decoding.base import (
    Decoder,
    OnlineDecoder,
    UnsupervisedOnline,
    labels_from_votes,
)
from bci_attention.decoding.trial import Trial
from bci_attention.detection.coherence import bias_corrected_coherence, magnitude_squared_coherence
from bci_attention.eeg.electrodes import polar_positions
from bci_attention.protocol.events import SIDES, Side


def spatial_coherence(coherence: FloatArray, channels: Sequence[str]) -> ComplexArray:
    """Return ``Σ MSC A exp(jθ)`` over the channels on the last axis: where coherence lies."""
    return np.asarray(coherence @ polar_positions(channels))


def coherence_change(trial: Trial, *, corrected: bool = False) -> FloatArray:
    """Return the trial's coherence less the calibration's, by modulator and channel."""
    coherence = bias_corrected_coherence if corrected else magnitude_squared_coherence
    return coherence(trial.listening.coefficients) - coherence(trial.calibration.coefficients)


def attention_index(trial: Trial, *, corrected: bool = False) -> FloatArray:
    """Return the index at the left and at the right modulator.

    It is positive where coherence moved towards the right of the head.
    """
    return spatial_coherence(coherence_change(trial, corrected=corrected), trial.channels).real


def vote(left: FloatArray, right: FloatArray, *, modular: bool) -> IntArray:
    """Return -1 for the left ear, 1 for the right and 0 for undecided, from the two indices."""
    larger = np.sign(np.abs(right) - np.abs(left)).astype(np.int8)
    if modular:
        return np.asarray(larger)
    cases = [(left > 0) & (right > 0), (left < 0) & (right < 0), (left < 0) & (right > 0)]
    return np.select(cases, [-1, 1, -larger], default=0).astype(np.int8)


def correct_votes(right: BoolArray) -> IntArray:
    """Return the vote that would be a hit on each trial, from whether its side is right."""
    return np.where(right, 1, -1)


def hits_of(
    changes: FloatArray, channels: Sequence[str], right: BoolArray, decoder: str
) -> BoolArray:
    """Return hits from coherence changes given by trial, variant, modulator and channel."""
    indices = spatial_coherence(changes, channels).real
    votes = vote(indices[..., 0], indices[..., 1], modular=decoder == "modular")
    return np.asarray(votes == correct_votes(right)[:, np.newaxis])


class _IndexDecoder(Decoder):
    """Decides by a fixed rule on the two attention indices."""

    modular: ClassVar[bool]

    def __init__(self, corrected: bool = False) -> None:
        self.corrected = corrected

    def fit(self, X: Sequence[Trial], y: Sequence[Side] | None = None) -> Self:
        """Learn nothing: each trial brings its calibration."""
        self.classes_ = np.array(SIDES)
        return self

    def predict(self, X: Sequence[Trial]) -> LabelArray:
        """Return ``left``, ``right`` or ``undecided`` for each trial."""
        indices = np.reshape([attention_index(x, corrected=self.corrected) for x in X], (-1, 2))
        votes = vote(indices[:, 0], indices[:, 1], modular=self.modular)
        return labels_from_votes(votes)

    def online(self, name: str) -> OnlineDecoder:
        """Return the decoder at the start of a session."""
        if type(self).fit is not _IndexDecoder.fit:  # A user's subclass, which learns.
            return super().online(name)
        return UnsupervisedOnline(name, self, history=False)


class ContralateralDecoder(_IndexDecoder):
    """Chooses the ear opposite the side of the head that coherence moved to.

    ``corrected`` uses the bias-corrected index.
    """

    modular = False


class ModularDecoder(_IndexDecoder):
    """Chooses the ear whose modulator's index is larger in size, whatever its sign.

    ``corrected`` uses the bias-corrected index.
    """

    modular = True
