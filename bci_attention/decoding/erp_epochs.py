"""An event's pulses, and its EEG as the decoders of event-related potentials (ERPs) take it.

`ErpEpoch` holds the whole event below 14 Hz, for the hybrid decoder's regressions and the alpha
rhythm. `PulseEpochs` holds the EEG after each pulse, for an ordinary ERP classifier.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import ceil
from typing import Final, Self

import numpy as np

from bci_attention.arrays import BoolArray, FloatArray
from bci_attention.eeg.recording import Event, Recording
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
"""How far off a time may be that went through a text file."""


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


def usable_share(recording: Recording, event: Event) -> float:
    """Return the share of an event's samples that are neither lost nor marked bad."""
    samples_uv, good = _read_event(recording, event, range(len(recording.channels)))
    return float(good.mean()) if samples_uv.any() else 0.0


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
    start, stop = event.sample - _ROUNDING_SAMPLES, event.end_sample - _ROUNDING_SAMPLES
    found = {
        Pulse(side, round((marker.sample - event.sample) / event.rate_hz, 6))
        for marker in events
        if marker.label in labels and start <= marker.sample < stop
        if (side := side_of(marker.label))
    }
    return tuple(sorted(found, key=lambda pulse: (pulse.onset_s, pulse.side)))
