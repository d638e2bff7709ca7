"""Spatial coherence and the attention index of Souza (2018)."""

from collections.abc import Sequence

import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.decoding.trial import Trial
from bci_attention.detection.coherence import bias_corrected_coherence, magnitude_squared_coherence
from bci_attention.eeg.positions import polar_positions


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
