"""The features that our own decoders read from a trial or calibration.

`AssrFeatures` holds each window's Fourier coefficients at the two modulators, with the
neighbouring bins from which the noise is estimated. `ErpEpoch` holds the EEG below 14 Hz, for the
event-related potentials (ERPs) and the alpha rhythm. `PulseEpochs` holds the EEG after each pulse,
as an ordinary ERP classifier takes it. The artefact rule is applied to none of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Flag, auto
from functools import cache
from math import ceil
from typing import Final, Self

import numpy as np

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray
from bci_attention.eeg.electrodes import modern_name
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.windows import MAINS_HZ, cut_windows
from bci_attention.protocol.events import INNER_NAMES, PULSES, TARGETS, side_of
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.schedule import Pulse, list_pulses

ERP_RATE_HZ: Final = 32
"""The sampling rate of an `ErpEpoch`."""
_LOW_PASS_HZ: Final = 14
"""This keeps the alpha band, and is below half of an ERP epoch's sampling rate."""
PULSE_EPOCH_S: Final = 0.8
"""How long after a pulse its response is taken to last."""
PULSE_RATE_HZ: Final = 64
"""The sampling rate of `PulseEpochs`."""
PULSE_BAND_HZ: Final = (0.5, 16.0)
"""Their pass band."""
_RINGING_S: Final = 0.15
"""How far the low-pass filter spreads an edge or a gap."""
_TARGET_TOLERANCE_S: Final = 0.05
"""A target's marker belongs to the pulse that starts within this time of it."""
_ROUNDING_SAMPLES: Final = 0.5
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
class ErpEpoch:
    """An event's EEG, low-passed, detrended and resampled to 32 Hz, and the pulses in it.

    Attributes
    ----------
    samples_uv : ndarray, shape (n_channels, n_times)
        The EEG from the event's onset. A flat channel is exactly zero.
    usable : ndarray of bool, shape (n_times,)
        False at and around samples that were lost or marked bad.
    pulses : tuple of Pulse
        Every pulse that was played, timed from the event's onset.
    targets : tuple of Pulse
        Those of the pulses that were targets.
    pulses_are_marked : bool
        Whether the pulses come from the recording's events, and not from the paradigm.
    """

    samples_uv: FloatArray
    usable: BoolArray
    pulses: tuple[Pulse, ...] = ()
    targets: tuple[Pulse, ...] = ()
    pulses_are_marked: bool = False

    def first(self, duration_s: float) -> Self:
        """Return the beginning of the epoch."""
        n_times = round(duration_s * ERP_RATE_HZ)
        return replace(self, samples_uv=self.samples_uv[:, :n_times], usable=self.usable[:n_times])


@dataclass(frozen=True, eq=False)
class PulseEpochs:
    """The band-passed EEG after each pulse of an event, targets included.

    A pulse is left out if its epoch has a gap, or does not end within the EEG that is read.

    Attributes
    ----------
    samples_uv : ndarray of float32, shape (n_pulses, n_channels, n_times)
        The 0.8 s from each onset, at 64 Hz.
    onsets_s : ndarray, shape (n_pulses,)
        The pulses' times from the event's onset.
    is_right : ndarray of bool, shape (n_pulses,)
        Whether each was in the right ear.
    """

    samples_uv: FloatArray
    onsets_s: FloatArray
    is_right: BoolArray

    def first(self, duration_s: float) -> Self:
        """Return the epochs that end within the beginning of the event."""
        kept = self.onsets_s + PULSE_EPOCH_S <= duration_s
        return type(self)(self.samples_uv[kept], self.onsets_s[kept], self.is_right[kept])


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
        sites = [modern_name(name) for name in self.channels]
        rows = [sites.index(modern_name(name)) for name in channels]
        if rows == list(range(len(sites))):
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


def extract_erp_epoch(recording: Recording, event: Event, rows: Sequence[int]) -> ErpEpoch:
    """Low-pass, resample and detrend an event's EEG.

    The filter is a fourth-order Butterworth, run forwards and backwards. Gaps are interpolated
    before it and marked unusable after it. No sample outside the event is read, so the result is
    the same live as offline.

    Parameters
    ----------
    recording : Recording
        EEG that covers the event, in µV.
    event : Event
        The event.
    rows : sequence of int
        The channels to take.

    Returns
    -------
    ErpEpoch
        Its ``pulses`` and ``targets`` are left empty.
    """
    from scipy.signal import detrend  # Slow to import, and only needed where there are pulses.

    times_s = np.arange(round(event.duration_s * ERP_RATE_HZ)) / ERP_RATE_HZ
    samples_uv, usable = _filter_event(recording, event, rows, (0, _LOW_PASS_HZ), times_s)
    return ErpEpoch(np.asarray(detrend(samples_uv)) if usable.any() else samples_uv, usable)


def cut_pulse_epochs(recording: Recording, event: Event, pulses: Sequence[Pulse]) -> PulseEpochs:
    """Band-pass an event's EEG as `extract_erp_epoch` low-passes it, and cut it at each pulse."""
    whole = [pulse for pulse in pulses if pulse.onset_s + PULSE_EPOCH_S <= event.duration_s]
    onsets_s = np.array([pulse.onset_s for pulse in whole])
    is_right = np.array([pulse.side == "right" for pulse in whole], dtype=bool)
    lags_s = np.arange(round(PULSE_EPOCH_S * PULSE_RATE_HZ)) / PULSE_RATE_HZ
    times_s = np.add.outer(onsets_s, lags_s)
    rows = range(len(recording.channels))
    samples_uv, usable = _filter_event(recording, event, rows, PULSE_BAND_HZ, times_s)
    epochs_uv = samples_uv.swapaxes(0, 1).astype(np.float32)
    kept = usable.all(axis=1) & epochs_uv.any(axis=(1, 2))
    return PulseEpochs(epochs_uv[kept], onsets_s[kept], is_right[kept])


def fill_missing(samples_uv: FloatArray) -> FloatArray:
    """Return a copy of (n_channels, n_times), interpolated wherever a value is not finite."""
    filled_uv = samples_uv.copy()
    for row, good in zip(filled_uv, np.isfinite(samples_uv), strict=True):
        if not good.all():
            known = np.flatnonzero(good)
            row[~good] = np.interp(np.flatnonzero(~good), known, row[known]) if known.size else 0
    return filled_uv


def _read_event(
    recording: Recording, event: Event, rows: Sequence[int]
) -> tuple[FloatArray, BoolArray]:
    """Return an event's samples, from the first that is not before its onset.

    Returns
    -------
    samples_uv : ndarray, shape (len(rows), n_times)
        They are zero beyond the recording.
    good : ndarray of bool, shape (n_times,)
        False beyond the recording, and where samples are lost, marked bad or not finite.
    """
    positions = np.arange(ceil(event.sample), int(event.end_sample))
    columns = positions - recording.first_sample
    good = (columns >= 0) & (columns < recording.samples_uv.shape[1])
    samples_uv = np.zeros((len(rows), positions.size))
    samples_uv[:, good] = recording.samples_uv[np.ix_(rows, columns[good])]
    good &= np.isfinite(samples_uv).all(axis=0)
    for marker in recording.events:
        if marker.is_bad:
            good &= (positions + 1 <= marker.sample) | (positions >= marker.end_sample)
    return samples_uv, good


def _filter_event(
    recording: Recording,
    event: Event,
    rows: Sequence[int],
    band_hz: tuple[float, float],
    times_s: FloatArray,
) -> tuple[FloatArray, BoolArray]:
    """Return the filtered EEG at some times from an event's onset, and whether each is usable.

    Their shapes are ``(len(rows), *times_s.shape)`` and ``times_s.shape``.
    """
    # These are slow to import, and only needed where there are pulses.
    from scipy.ndimage import maximum_filter1d
    from scipy.signal import sosfiltfilt

    samples_uv, good = _read_event(recording, event, rows)
    if good.sum() < _RINGING_S * event.rate_hz:
        return np.zeros((len(rows), *times_s.shape)), np.zeros(times_s.shape, dtype=bool)
    positions = ceil(event.sample) + np.arange(good.size)

    # Without its offset, a flat channel is exactly zero.
    samples_uv -= samples_uv[:, good.argmax(), np.newaxis]
    if not good.all():
        samples_uv = np.array(
            [np.interp(positions, positions[good], row[good]) for row in samples_uv]
        )
    ringing = min(round(_RINGING_S * event.rate_hz), good.size - 1)
    # A high-pass filter takes about a period of its cut-off to settle.
    padding = min(round(event.rate_hz / band_hz[0]), good.size - 1) if band_hz[0] else ringing
    sections = _design_filter(band_hz, round(event.rate_hz, 1))
    filtered_uv = sosfiltfilt(sections, samples_uv, padtype="even", padlen=padding)
    new_positions = event.sample + times_s * event.rate_hz
    resampled_uv = np.array([np.interp(new_positions, positions, row) for row in filtered_uv])
    near_gap = maximum_filter1d(~good, 2 * ringing + 1)
    return resampled_uv, np.interp(new_positions, positions, near_gap) == 0


@cache
def _design_filter(band_hz: tuple[float, float], rate_hz: float) -> FloatArray:
    """Return a fourth-order Butterworth filter. It is a low-pass if the band starts at zero."""
    from scipy.signal import butter  # Slow to import.

    if band_hz[0]:
        return np.asarray(butter(4, band_hz, "bandpass", fs=rate_hz, output="sos"))
    return np.asarray(butter(4, band_hz[1], fs=rate_hz, output="sos"))


def find_pulses(
    events: Sequence[Event], event: Event, paradigm: Paradigm
) -> tuple[tuple[Pulse, ...], tuple[Pulse, ...], bool]:
    """Return an event's pulses: those that a recording's ``events`` mark, or else the paradigm's.

    Returns
    -------
    pulses : tuple of Pulse
        All of them, targets included, timed from the event's onset.
    targets : tuple of Pulse
        The targets among them.
    are_marked : bool
        False if they are the paradigm's, as in sessions of formats 1 to 3.
    """
    if not _markers_within(events, event, PULSES):
        pulses = tuple(list_pulses(paradigm.pulses, event.label, event.duration_s))
        return pulses, marked_targets(events, event, pulses), False
    pulses = _markers_within(events, event, INNER_NAMES)
    return pulses, _markers_within(events, event, TARGETS), True


def marked_targets(
    events: Sequence[Event], event: Event, pulses: Sequence[Pulse]
) -> tuple[Pulse, ...]:
    """Return those of a paradigm's pulses that a recording's ``events`` mark as targets."""
    markers = _markers_within(events, event, TARGETS)

    def is_marked(pulse: Pulse) -> bool:
        return any(
            side == pulse.side and abs(onset_s - pulse.onset_s) < _TARGET_TOLERANCE_S
            for side, onset_s in markers
        )

    return tuple(filter(is_marked, pulses))


def _markers_within(
    events: Sequence[Event], event: Event, labels: Sequence[str]
) -> tuple[Pulse, ...]:
    """Return the markers with these labels that begin during an event, each once and in order."""
    # Times that went through a text file may be a little off.
    start, stop = event.sample - _ROUNDING_SAMPLES, event.end_sample - _ROUNDING_SAMPLES
    found = {
        Pulse(side, round((marker.sample - event.sample) / event.rate_hz, 6))
        for marker in events
        if marker.label in labels and start <= marker.sample < stop
        if (side := side_of(marker.label))
    }
    return tuple(sorted(found, key=lambda pulse: (pulse.onset_s, pulse.side)))
