"""The attention index of Souza (2018), and the two classifiers that decide from it.

Each electrode has a polar position ``A exp(jθ)``, with the right ear at 0° and the nose at 90°.
With MSC the magnitude-squared coherence at one modulator, the attention index is::

    Re Σ (MSC in the trial - MSC in the calibration) · A exp(jθ)

summed over the electrodes. It is positive where coherence has moved towards the right of the
head. There is one index for each ear's modulator, and each classifier is a fixed rule on the two.
Neither learns from labels.
"""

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
from bci_attention.decoding.trial import MIN_CLEAN_WINDOWS, Trial
from bci_attention.detection.coherence import bias_corrected_coherence, magnitude_squared_coherence
from bci_attention.eeg.electrodes import polar_positions
from bci_attention.protocol.events import SIDES, Side


def spatial_coherence(coherence: FloatArray, channels: Sequence[str]) -> ComplexArray:
    """Return ``Σ MSC · A exp(jθ)``, a vector that points to where on the head coherence lies.

    Parameters
    ----------
    coherence : ndarray, shape (..., n_channels)
        Each channel's MSC, or its change in MSC.
    channels : sequence of str
        The channels' names.

    Returns
    -------
    ndarray of complex, shape (...)
        The real part is towards the right ear, and the imaginary part towards the nose.
    """
    return np.asarray(coherence @ polar_positions(channels))


def coherence_change(trial: Trial, *, corrected: bool = False) -> FloatArray:
    """Return a trial's MSC less its calibration's.

    Parameters
    ----------
    trial : Trial
    corrected : bool
        Whether to use ``(M · MSC - 1) / (M - 1)`` for M windows. The MSC of noise averages 1/M,
        so without this a short trial stands above a long calibration before anyone attends.

    Returns
    -------
    ndarray, shape (2, n_channels)
        At the left and at the right modulator.
    """
    coherence = bias_corrected_coherence if corrected else magnitude_squared_coherence
    return coherence(trial.listening.coefficients) - coherence(trial.calibration.coefficients)


def attention_index(trial: Trial, *, corrected: bool = False) -> FloatArray:
    """Return the attention index at the left and at the right modulator, in shape (2,).

    ``corrected`` is as for `coherence_change`.
    """
    return spatial_coherence(coherence_change(trial, corrected=corrected), trial.channels).real


def vote(left: FloatArray, right: FloatArray, *, modular: bool) -> IntArray:
    """Apply one of the two classifiers to attention indices.

    The modular classifier chooses the ear whose modulator has the larger absolute index. The
    contralateral one chooses left if both indices are positive, and right if both are negative.
    If only the left index is negative, it chooses the opposite of the modular one. Ties and all
    other cases are undecided.

    Parameters
    ----------
    left, right : ndarray, shape (...)
        The index at the left and at the right modulator.
    modular : bool
        True for the modular classifier, and False for the contralateral one.

    Returns
    -------
    ndarray of int8, shape (...)
        -1 for the left ear, 1 for the right, and 0 for undecided.
    """
    larger = np.sign(np.abs(right) - np.abs(left)).astype(np.int8)
    if modular:
        return np.asarray(larger)
    cases = [(left > 0) & (right > 0), (left < 0) & (right < 0), (left < 0) & (right > 0)]
    return np.select(cases, [-1, 1, -larger], default=0).astype(np.int8)


def correct_votes(right: BoolArray) -> IntArray:
    """Return the vote that would be a hit on each trial, from whether its side is right."""
    return np.where(right, 1, -1)


def classifier_hits(
    changes: FloatArray, channels: Sequence[str], right: BoolArray, decoder: str
) -> BoolArray:
    """Return which trials a published classifier decides correctly.

    Parameters
    ----------
    changes : ndarray, shape (n_trials, n_variants, 2, n_channels)
        Changes in MSC. A variant is one way to analyse a trial, such as one number of windows.
    channels : sequence of str
        The channels' names.
    right : ndarray of bool, shape (n_trials,)
        Whether the right ear was cued.
    decoder : {"contralateral", "modular"}
        The classifier.

    Returns
    -------
    ndarray of bool, shape (n_trials, n_variants)
    """
    indices = spatial_coherence(changes, channels).real
    votes = vote(indices[..., 0], indices[..., 1], modular=decoder == "modular")
    return np.asarray(votes == correct_votes(right)[:, np.newaxis])


def _has_index(trial: Trial) -> bool:
    segments = (trial.listening, trial.calibration)
    return all(segment.coefficients.shape[-1] >= MIN_CLEAN_WINDOWS for segment in segments)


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
        indices = [
            attention_index(trial, corrected=self.corrected) if _has_index(trial) else np.zeros(2)
            for trial in X
        ]
        left, right = np.reshape(indices, (-1, 2)).T
        return labels_from_votes(vote(left, right, modular=self.modular))

    def online(self, name: str) -> OnlineDecoder:
        """Return the decoder at the start of a session."""
        if not type(self).fit.__module__.startswith("bci_attention."):  # A user's, which may learn.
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
