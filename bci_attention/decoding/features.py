"""The features that our own decoders read from a trial or calibration.

`AssrFeatures` holds each window's Fourier coefficients at the two modulators, with the
neighbouring bins from which the noise is estimated. `EpochFeatures` joins those with what
`erp_epochs` gives. The artefact rule is applied to none of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Flag, auto
from typing import Final, Self

import numpy as np

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray
from bci_attention.decoding.erp_epochs import (
    ErpEpoch,
    PulseEpochs,
    cut_pulse_epochs,
    extract_erp_epoch,
    find_pulses,
)
from bci_attention.eeg.electrodes import channel_rows
from bci_attention.eeg.gaps import fill_missing
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.windows import MAINS_HZ, cut_windows
from bci_attention.protocol.paradigm import Paradigm

_NOISE_HALF_WIDTH_HZ: Final = 8.0
"""The noise is estimated from the bins within about this distance of a modulator."""
_MIN_NOISE_BINS: Final = 8
_MAINS_GUARD_HZ: Final = 1.5
"""Bins this close to 50 or 60 Hz are not used as noise."""


class Inputs(Flag):
    """What a decoder reads of a trial. Only what some decoder reads is computed."""

    CLEAN_WINDOWS = auto()
    """The windows that pass the artefact rule, on the attention index's electrodes."""
    ASSR = auto()
    """Every window's steady-state response and noise, on all scalp electrodes."""
    ERP = auto()
    """The low-passed epoch and the times of its pulses, on all scalp electrodes."""
    PULSES = auto()
    """An epoch for each pulse, on all scalp electrodes."""
    SAMPLES = auto()
    """The trial's samples as they were recorded, on all scalp electrodes."""


@dataclass(frozen=True, eq=False)
class AssrFeatures:
    """Each window's auditory steady-state response (ASSR), and the noise beside it.

    Windows in which every channel is flat are left out.

    Attributes
    ----------
    coefficients : ndarray, shape (2, n_channels, n_windows)
        Fourier coefficients at the left and the right modulator, in µV.
    neighbours : ndarray, shape (2, n_windows, n_channels, n_bins)
        Fourier coefficients of the bins around each modulator, nearest first, on the same scale.
    has_signal : ndarray of bool, shape (n_windows, n_channels)
        False where a channel is flat.
    """

    coefficients: ComplexArray
    neighbours: ComplexArray
    has_signal: BoolArray

    @classmethod
    def empty(cls, n_channels: int) -> Self:
        """Return the features of an event in which no tone played."""
        return cls(
            np.zeros((2, n_channels, 0), complex),
            np.zeros((2, 0, n_channels, 0), complex),
            np.zeros((0, n_channels), bool),
        )

    @property
    def usable(self) -> bool:
        """Whether any channel has a signal in any window."""
        return bool(self.has_signal.any())

    def first(self, n_windows: int) -> Self:
        """Return the features of the first windows."""
        return replace(
            self,
            coefficients=self.coefficients[..., :n_windows],
            neighbours=self.neighbours[:, :n_windows],
            has_signal=self.has_signal[:n_windows],
        )


@dataclass(frozen=True, eq=False)
class EpochFeatures:
    """The features of one trial or calibration. Those that no decoder reads are ``None``.

    Attributes
    ----------
    channels : tuple of str
        The electrodes, in the order of the arrays' channel axes.
    window_s, duration_s : float
        The length of a window, and of the event.
    assr : AssrFeatures
        The windows that have all their samples.
    erp : ErpEpoch or None
    pulse_epochs : PulseEpochs or None
    samples : Recording or None
        The event's EEG as it was recorded.
    has_tones : bool
        False if it is not known that tones played, and the calibration shows no response to any.
    """

    channels: tuple[str, ...]
    window_s: float
    duration_s: float
    assr: AssrFeatures
    erp: ErpEpoch | None = None
    pulse_epochs: PulseEpochs | None = None
    samples: Recording | None = None
    has_tones: bool = True

    @property
    def usable_erp(self) -> ErpEpoch | None:
        """The ERP epoch, if the event has any EEG to speak of."""
        if self.erp and self.erp.pulses_are_marked:  # Such a trial may be shorter than a window.
            return self.erp if self.erp.samples_uv[:, self.erp.usable].any() else None
        return self.erp if self.assr.usable else None

    @property
    def live_channels(self) -> BoolArray:
        """Whether each channel has a signal, in shape (n_channels,)."""
        if self.erp and not self.assr.has_signal.size and self.erp.pulses_are_marked:
            return np.asarray(self.erp.samples_uv.any(axis=1))
        return np.asarray(self.assr.has_signal.any(axis=0))

    def pick(self, channels: Sequence[str]) -> Self:
        """Return the features of some of the channels, which may be in their other spelling."""
        rows = channel_rows(self.channels, channels)
        if rows == list(range(len(self.channels))):
            return self
        assr, erp, pulses, samples = self.assr, self.erp, self.pulse_epochs, self.samples
        return replace(
            self,
            channels=tuple(channels),
            assr=AssrFeatures(
                assr.coefficients[:, rows], assr.neighbours[:, :, rows], assr.has_signal[:, rows]
            ),
            erp=erp and replace(erp, samples_uv=erp.samples_uv[rows]),
            pulse_epochs=pulses and replace(pulses, samples_uv=pulses.samples_uv[:, rows]),
            samples=samples
            and Recording(samples.samples_uv[rows], tuple(channels), samples.rate_hz),
        )

    @property
    def n_bytes(self) -> int:
        """About how much memory the features take."""
        parts = (self.erp, self.pulse_epochs, self.samples)
        return self.assr.neighbours.nbytes + sum(part.samples_uv.nbytes for part in parts if part)

    def first(self, n_windows: int) -> Self:
        """Return the features of the first windows."""
        duration_s = n_windows * self.window_s
        shorter = replace(self, assr=self.assr.first(n_windows))
        if duration_s >= self.duration_s:
            return shorter
        samples = self.samples
        if samples:
            n_times = round(duration_s * samples.rate_hz)
            samples = replace(samples, samples_uv=samples.samples_uv[:, :n_times])
        return replace(
            shorter,
            duration_s=duration_s,
            erp=self.erp and self.erp.first(duration_s),
            pulse_epochs=self.pulse_epochs and self.pulse_epochs.first(duration_s),
            samples=samples,
        )


def extract_epoch_features(
    recording: Recording, event: Event, paradigm: Paradigm, inputs: Inputs, tail_s: float = 0.0
) -> EpochFeatures:
    """Compute an event's features, on every channel of a recording.

    Parameters
    ----------
    recording : Recording
        EEG that covers the event, in µV.
    event : Event
        A trial or a calibration.
    paradigm : Paradigm
        It gives the modulators, the window's length, and the pulses where none are marked.
    inputs : Inputs
        The features to compute.
    tail_s : float
        How far after the event the responses to its last pulses are followed. A live decision
        cannot wait for them.

    Returns
    -------
    EpochFeatures
    """
    rows = range(len(recording.channels))
    window_s, modulators_hz = paradigm.analysis.window_s, paradigm.modulators_hz
    assr = AssrFeatures.empty(len(rows))
    if Inputs.ASSR in inputs:
        windows = cut_windows(recording, event, rows, window_s, modulators_hz)
        whole = ~windows.broken
        assr = extract_assr_features(
            windows.coefficients[..., whole], windows.samples_uv[whole], modulators_hz, window_s
        )
    features = EpochFeatures(recording.channels, window_s, event.duration_s, assr)
    if Inputs.SAMPLES in inputs:
        start = max(round(event.sample) - recording.first_sample, 0)
        samples_uv = recording.samples_uv[:, start:][:, : round(event.duration_s * event.rate_hz)]
        samples = Recording(fill_missing(samples_uv), recording.channels, event.rate_hz)
        features = replace(features, samples=samples)
    if not inputs & (Inputs.ERP | Inputs.PULSES):
        return features
    pulses, targets, are_marked = find_pulses(recording.events, event, paradigm)
    with_tail = replace(event, duration_s=event.duration_s + tail_s)
    if Inputs.ERP in inputs:
        erp = extract_erp_epoch(recording, with_tail, rows)
        erp = replace(erp, pulses=pulses, targets=targets, pulses_are_marked=are_marked)
        features = replace(features, erp=erp)
    if Inputs.PULSES in inputs:
        features = replace(features, pulse_epochs=cut_pulse_epochs(recording, with_tail, pulses))
    return features


def extract_assr_features(
    coefficients: ComplexArray,
    samples_uv: FloatArray,
    modulators_hz: Sequence[float],
    window_s: float,
) -> AssrFeatures:
    """Add the neighbouring bins to each window's coefficients at the modulators.

    The neighbours are the bins nearest a modulator that are clear of both modulators and of
    the mains.

    Parameters
    ----------
    coefficients : ndarray, shape (2, n_channels, n_windows)
        Fourier coefficients at the left and the right modulator, in µV.
    samples_uv : ndarray, shape (n_windows, n_channels, n_times)
        The same windows' samples.
    modulators_hz : sequence of float
        The left and the right modulator.
    window_s : float
        The nominal length of a window.

    Returns
    -------
    AssrFeatures
    """
    n_times = samples_uv.shape[-1]
    # Bins are counted from the window's nominal length, so that a fitted rate cannot change them.
    bins_hz = np.arange(1, n_times // 2) / window_s
    is_clear = np.abs(np.subtract.outer(bins_hz, modulators_hz)).min(axis=1) > 0.99 / window_s
    is_clear &= np.abs(np.subtract.outer(bins_hz, MAINS_HZ)).min(axis=1) > _MAINS_GUARD_HZ
    n_bins = max(_MIN_NOISE_BINS, round(2 * _NOISE_HALF_WIDTH_HZ * window_s) - 2)
    distances_hz = np.abs(np.subtract.outer(modulators_hz, bins_hz[is_clear])).round(6)
    nearest = distances_hz.argsort(axis=1, kind="stable")[:, :n_bins]
    bins = np.flatnonzero(is_clear)[nearest] + 1

    # Differencing keeps the strong slow rhythms from leaking into these bins. Its gain is then
    # divided out.
    spectra = np.fft.rfft(np.diff(samples_uv), n_times)[..., bins]
    spectra /= n_times * np.sin(np.pi * bins / n_times)
    neighbours = np.moveaxis(spectra, 2, 0).astype(np.complex64)
    has_signal = np.asarray(samples_uv.any(axis=-1))
    kept = has_signal.any(axis=1)
    return AssrFeatures(coefficients[..., kept], neighbours[:, kept], has_signal[kept])
