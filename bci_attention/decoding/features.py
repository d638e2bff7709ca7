"""The features that the matched filter and the hybrid decoder read from a trial or calibration.

There are two kinds. `AssrFeatures` holds each window's Fourier coefficients at the two
modulators, with the neighbouring bins from which the noise is estimated. `ErpEpoch` holds the EEG
below 14 Hz, for the event-related potentials (ERPs) and the alpha rhythm. The artefact rule is
applied to neither, because these decoders weight noisy data down instead of rejecting it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import ceil
from typing import Final, Self

import numpy as np

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.windows import MAINS_HZ, cut_windows
from bci_attention.protocol.events import TARGETS, side_of
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.schedule import Pulse, list_pulses

ERP_RATE_HZ: Final = 32
"""The sampling rate of an `ErpEpoch`."""
_LOW_PASS_HZ: Final = 14
"""This keeps the alpha band, and is below half of an ERP epoch's sampling rate."""
_RINGING_S: Final = 0.15
"""How far the low-pass filter spreads an edge or a gap."""
_TARGET_TOLERANCE_S: Final = 0.05
"""A target's marker belongs to the pulse that starts within this time of it."""
_NOISE_HALF_WIDTH_HZ: Final = 8.0
"""The noise is estimated from the bins within about this distance of a modulator."""
_MIN_NOISE_BINS: Final = 8
_MAINS_GUARD_HZ: Final = 1.5
"""Bins this close to 50 or 60 Hz are not used as noise."""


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
    """

    samples_uv: FloatArray
    usable: BoolArray
    pulses: tuple[Pulse, ...] = ()
    targets: tuple[Pulse, ...] = ()

    def first(self, duration_s: float) -> Self:
        """Return the beginning of the epoch."""
        n_times = round(duration_s * ERP_RATE_HZ)
        return replace(self, samples_uv=self.samples_uv[:, :n_times], usable=self.usable[:n_times])


@dataclass(frozen=True, eq=False)
class EpochFeatures:
    """Both kinds of feature, for one trial or calibration.

    Attributes
    ----------
    channels : tuple of str
        The electrodes, in the order of the arrays' channel axes.
    window_s : float
        The length of a window.
    assr : AssrFeatures
        The windows that have all their samples.
    erp : ErpEpoch or None
        It is computed only if some decoder reads it.
    """

    channels: tuple[str, ...]
    window_s: float
    assr: AssrFeatures
    erp: ErpEpoch | None

    def first(self, n_windows: int) -> Self:
        """Return the features of the first windows."""
        erp = self.erp.first(n_windows * self.window_s) if self.erp else None
        return replace(self, assr=self.assr.first(n_windows), erp=erp)


def extract_epoch_features(
    recording: Recording, event: Event, paradigm: Paradigm, *, with_erp: bool
) -> EpochFeatures:
    """Compute an event's features, on every channel of a recording.

    Parameters
    ----------
    recording : Recording
        EEG that covers the event, in µV.
    event : Event
        A trial or a calibration.
    paradigm : Paradigm
        It gives the modulators, the window's length and the times of the pulses.
    with_erp : bool
        Whether to compute the ERP epoch too.

    Returns
    -------
    EpochFeatures
    """
    rows = range(len(recording.channels))
    window_s, modulators_hz = paradigm.analysis.window_s, paradigm.modulators_hz
    windows = cut_windows(recording, event, rows, window_s, modulators_hz)
    complete = ~windows.broken
    assr = extract_assr_features(
        windows.coefficients[..., complete], windows.samples_uv[complete], modulators_hz, window_s
    )
    erp = None
    if with_erp:
        pulses = tuple(list_pulses(paradigm.pulses, event.label, event.duration_s))
        targets = marked_targets(recording.events, event, pulses)
        erp = replace(extract_erp_epoch(recording, event, rows), pulses=pulses, targets=targets)
    return EpochFeatures(recording.channels, window_s, assr, erp)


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
    # These are slow to import, and only the hybrid decoder needs them.
    from scipy.ndimage import maximum_filter1d
    from scipy.signal import detrend, sosfiltfilt

    n_times = round(event.duration_s * ERP_RATE_HZ)
    positions = np.arange(ceil(event.sample), int(event.end_sample))
    columns = positions - recording.first_sample
    good = (columns >= 0) & (columns < recording.samples_uv.shape[1])
    samples_uv = np.zeros((len(rows), positions.size))
    samples_uv[:, good] = recording.samples_uv[np.ix_(rows, columns[good])]
    good &= np.isfinite(samples_uv).all(axis=0)
    for marker in recording.events:
        if marker.is_bad:
            good &= (positions + 1 <= marker.sample) | (positions >= marker.end_sample)
    if good.sum() < _RINGING_S * event.rate_hz:
        return ErpEpoch(np.zeros((len(rows), n_times)), np.zeros(n_times, dtype=bool))

    # Without its offset, a flat channel is exactly zero.
    samples_uv -= samples_uv[:, good.argmax(), np.newaxis]
    if not good.all():
        samples_uv = np.array(
            [np.interp(positions, positions[good], row[good]) for row in samples_uv]
        )
    padding = min(round(_RINGING_S * event.rate_hz), positions.size - 1)
    low_pass = _design_low_pass(round(event.rate_hz, 1))
    filtered_uv = sosfiltfilt(low_pass, samples_uv, padtype="even", padlen=padding)
    new_positions = event.sample + np.arange(n_times) * event.rate_hz / ERP_RATE_HZ
    resampled_uv = np.array([np.interp(new_positions, positions, row) for row in filtered_uv])
    near_gap = maximum_filter1d(~good, 2 * padding + 1)
    usable = np.interp(new_positions, positions, near_gap) == 0
    return ErpEpoch(np.asarray(detrend(resampled_uv)), usable)


@cache
def _design_low_pass(rate_hz: float) -> FloatArray:
    from scipy.signal import butter  # Slow to import.

    return np.asarray(butter(4, _LOW_PASS_HZ, fs=rate_hz, output="sos"))


def marked_targets(
    events: Sequence[Event], event: Event, pulses: Sequence[Pulse]
) -> tuple[Pulse, ...]:
    """Return those of an event's pulses that a recording's ``events`` mark as targets."""
    markers = [
        (side_of(marker.label), (marker.sample - event.sample) / event.rate_hz)
        for marker in events
        if marker.label in TARGETS and event.sample <= marker.sample < event.end_sample
    ]

    def is_marked(pulse: Pulse) -> bool:
        return any(
            side == pulse.side and abs(onset_s - pulse.onset_s) < _TARGET_TOLERANCE_S
            for side, onset_s in markers
        )

    return tuple(filter(is_marked, pulses))
