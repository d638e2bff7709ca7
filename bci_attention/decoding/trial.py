"""What a decoder is given: a trial's clean windows, and those of its calibration.

Nothing in a `Trial` tells which side was cued.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Final, Self

import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.decoding.features import EpochFeatures
from bci_attention.eeg.recording import Event
from bci_attention.eeg.windows import Rejection, Windows, find_artefacts

MIN_CLEAN_WINDOWS: Final = 2
"""The coherence of a single window is always 1, so it takes two to measure any."""


@dataclass(frozen=True, eq=False)
class Segment:
    """The windows of a trial or calibration that passed the artefact rule.

    Attributes
    ----------
    coefficients : ndarray of complex, shape (2, n_channels, n_windows)
        Each window's Fourier coefficient at the left and at the right modulator. Its modulus is
        the peak amplitude in µV, and its angle is the phase of a cosine at the sound's onset.
    samples_uv : ndarray, shape (n_windows, n_channels, n_times)
        The same windows' EEG in µV, with drift and mains removed.
    rate_hz : float
        The sampling rate.
    features : EpochFeatures or None
        Internal. The same event without the artefact rule, for our own spatial decoders.
    """

    coefficients: ComplexArray
    samples_uv: FloatArray
    rate_hz: float
    features: EpochFeatures | None = field(default=None, repr=False)

    @classmethod
    def without_windows(cls, rate_hz: float, features: EpochFeatures | None = None) -> Self:
        """Return a segment that only decoders of ``features`` can use."""
        return cls(np.zeros((2, 0, 0), complex), np.zeros((0, 0, 0)), rate_hz, features)


@dataclass(frozen=True, eq=False)
class Trial:
    """One period of listening, with the calibration that it is compared with.

    Attributes
    ----------
    listening : Segment
        The EEG while the participant attended to one ear.
    calibration : Segment
        The EEG while both tones played and they attended to neither.
    channels : tuple of str
        The electrodes, in the order of both segments' channel axes.
    modulators_hz : tuple of float
        The modulation frequencies of the left and of the right ear's tone.
    """

    listening: Segment
    calibration: Segment
    channels: tuple[str, ...]
    modulators_hz: tuple[float, float]


def is_clean(trial: Trial) -> bool:
    """Return whether the artefact rule left enough of a trial and of its calibration."""
    return (
        min(len(trial.listening.samples_uv), len(trial.calibration.samples_uv)) >= MIN_CLEAN_WINDOWS
    )


def with_windows(trial: Trial, count: int, start: int = 0) -> Trial:
    """Return a shorter trial, with the same calibration.

    Parameters
    ----------
    trial : Trial
    count : int
        How many clean windows to keep, if it has so many.
    start : int
        How many clean windows to skip first. If any are, the spatial decoders' features are
        dropped, since those are timed from the trial's onset.

    Returns
    -------
    Trial
    """
    kept, whole = slice(start, start + count), trial.listening
    features = whole.features.first(count) if whole.features and not start else None
    shorter = Segment(
        whole.coefficients[..., kept], whole.samples_uv[kept], whole.rate_hz, features
    )
    return replace(trial, listening=shorter)


def fingerprint(trial: Trial) -> str:
    """Return a hash of a trial's contents, which equal trials share wherever they are in memory."""
    digest = hashlib.sha256()

    def add(value: object) -> None:
        if is_dataclass(value):
            for member in fields(value):
                add(getattr(value, member.name))
        elif isinstance(value, tuple | list):
            for item in value:
                add(item)
        else:
            array = np.asarray("" if value is None else value)
            if array.dtype.kind in "iuf":  # A rate of 250 equals a rate of 250.0.
                array = array.astype(float)
            digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())

    add(trial)
    return digest.hexdigest()


@dataclass(frozen=True)
class Screening:
    """What the artefact rule made of an event's windows.

    Attributes
    ----------
    event : Event
        The trial or calibration.
    kept : tuple of int
        The windows that are used, counted from 0.
    rejections : tuple of Rejection
        The windows that were rejected before enough clean ones had been found.
    """

    event: Event
    kept: tuple[int, ...]
    rejections: tuple[Rejection, ...]


def screen(
    event: Event, windows: Windows, sigma_uv: FloatArray, channels: Sequence[str], n_windows: int
) -> tuple[Screening, Segment]:
    """Apply the artefact rule of Souza (2018), and keep an event's first clean windows.

    Parameters
    ----------
    event : Event
        A trial or a calibration.
    windows : Windows
        All its windows.
    sigma_uv : ndarray, shape (n_channels,)
        Each channel's standard deviation in the calibration's background EEG.
    channels : sequence of str
        The channels' names.
    n_windows : int
        How many clean windows to keep, if there are so many.

    Returns
    -------
    screening : Screening
        Which windows were kept, and which were rejected.
    segment : Segment
        The windows that were kept.
    """
    rejections = find_artefacts(windows, sigma_uv, channels)
    rejected = {rejection.window for rejection in rejections}
    kept = [number for number in range(windows.broken.size) if number not in rejected][:n_windows]
    if len(kept) == n_windows:
        rejections = [rejection for rejection in rejections if rejection.window < kept[-1]]
    segment = Segment(windows.coefficients[..., kept], windows.samples_uv[kept], event.rate_hz)
    return Screening(event, tuple(kept), tuple(rejections)), segment
