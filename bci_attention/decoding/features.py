"""What the event-related and alpha decoders read of an event: the EEG below 14 Hz."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import ceil
from typing import Final, Self

import numpy as np
from scipy import signal
from scipy.ndimage import maximum_filter1d

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.windows import MAINS_HZ, cut_windows
from bci_attention.protocol.events import TARGETS, side_of
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.schedule import Pulse, list_pulses

_REACH_HZ: Final = 8.0
_LEAST_BINS: Final = 8
_MAINS_GUARD_HZ: Final = 1.5


@dataclass(frozen=True, eq=False)
class AssrFeatures:
    """Each window's response at the two modulators, and the noise beside them."""

    coefficients: ComplexArray
    """By modulator, channel and window."""
    neighbours: ComplexArray
    """By modulator, window, channel and bin, nearest first, on the coefficients' scale."""
    alive: BoolArray
    """By window and channel: whether there was any signal."""

    @property
    def usable(self) -> bool:
        """Whether it has any signal."""
        return bool(self.alive.any())

    def first(self, count: int) -> Self:
        """Return its first windows."""
        chosen = slice(count)
        return replace(
            self,
            coefficients=self.coefficients[..., chosen],
            neighbours=self.neighbours[:, chosen],
            alive=self.alive[chosen],
        )


def extract_assr_features(
    coefficients: ComplexArray,
    samples_uv: FloatArray,
    modulators_hz: Sequence[float],
    window_s: float,
) -> AssrFeatures:
    """Take coefficients by modulator, channel and window; samples by window, channel and time."""
    length = samples_uv.shape[-1]
    # Bins are counted from the window's nominal length, so that a fitted rate cannot change them.
    bins_hz = np.arange(1, length // 2) / window_s
    free = np.abs(np.subtract.outer(bins_hz, modulators_hz)).min(axis=1) > 0.99 / window_s
    free &= np.abs(np.subtract.outer(bins_hz, MAINS_HZ)).min(axis=1) > _MAINS_GUARD_HZ
    count = max(_LEAST_BINS, round(2 * _REACH_HZ * window_s) - 2)
    distances_hz = np.abs(np.subtract.outer(modulators_hz, bins_hz[free])).round(6)
    bins = np.flatnonzero(free)[distances_hz.argsort(axis=1, kind="stable")[:, :count]] + 1

    # Differencing keeps the strong slow rhythms from leaking into these bins.
    spectra = np.fft.rfft(np.diff(samples_uv), length)[..., bins]
    spectra /= length * np.sin(np.pi * bins / length)
    neighbours = np.moveaxis(spectra, 2, 0).astype(np.complex64)
    alive = np.asarray(samples_uv.any(axis=-1))
    kept = alive.any(axis=1)
    return AssrFeatures(coefficients[..., kept], neighbours[:, kept], alive[kept])


RATE_HZ: Final = 32
_TOP_HZ: Final = 14
_RINGING_S: Final = 0.15


@dataclass(frozen=True, eq=False)
class ErpEpoch:
    """An event's samples at ``RATE_HZ`` from its onset, and the pulses that played in it."""

    samples_uv: FloatArray
    """By channel and time. A dead electrode is exactly zero."""
    usable: BoolArray
    """By time."""
    pulses: tuple[Pulse, ...] = ()
    targets: tuple[Pulse, ...] = ()

    def first(self, duration_s: float) -> Self:
        """Return its beginning."""
        count = round(duration_s * RATE_HZ)
        return replace(self, samples_uv=self.samples_uv[:, :count], usable=self.usable[:count])


@cache
def _low_pass(rate_hz: float) -> FloatArray:
    return np.asarray(signal.butter(4, _TOP_HZ, fs=rate_hz, output="sos"))


def extract_erp_epoch(recording: Recording, event: Event, rows: Sequence[int]) -> ErpEpoch:
    """Filter and resample an event. No sample outside it is read, so live equals offline."""
    count = round(event.duration_s * RATE_HZ)
    numbers = np.arange(ceil(event.sample), int(event.end_sample))
    held = numbers - recording.first_sample
    good = (held >= 0) & (held < recording.samples_uv.shape[1])
    samples = np.zeros((len(rows), numbers.size))
    samples[:, good] = recording.samples_uv[np.ix_(rows, held[good])]
    good &= np.isfinite(samples).all(axis=0)
    for mark in (other for other in recording.events if other.is_bad):
        good &= (numbers + 1 <= mark.sample) | (numbers >= mark.end_sample)
    if good.sum() < _RINGING_S * event.rate_hz:
        return ErpEpoch(np.zeros((len(rows), count)), np.zeros(count, dtype=bool))

    samples -= samples[:, good.argmax(), np.newaxis]
    if not good.all():
        samples = np.array([np.interp(numbers, numbers[good], row[good]) for row in samples])
    padding = min(round(_RINGING_S * event.rate_hz), numbers.size - 1)
    low_pass = _low_pass(round(event.rate_hz, 1))
    smooth = signal.sosfiltfilt(low_pass, samples, padtype="even", padlen=padding)
    wanted = event.sample + np.arange(count) * event.rate_hz / RATE_HZ
    slow = np.array([np.interp(wanted, numbers, row) for row in smooth])
    spoiled = maximum_filter1d(~good, 2 * padding + 1)
    usable = np.interp(wanted, numbers, spoiled) == 0
    return ErpEpoch(np.asarray(signal.detrend(slow)), usable)


_SAME_PULSE_S = 0.05


@dataclass(frozen=True, eq=False)
class EpochFeatures:
    """``assr`` holds the windows that have all their samples."""

    channels: tuple[str, ...]
    window_s: float
    assr: AssrFeatures
    erp: ErpEpoch | None
    """It is left out unless some decoder reads it."""

    def first(self, count: int) -> Self:
        """Return its first windows."""
        erp = self.erp.first(count * self.window_s) if self.erp else None
        return replace(self, assr=self.assr.first(count), erp=erp)


def targets_in(events: Sequence[Event], event: Event, pulses: Sequence[Pulse]) -> tuple[Pulse, ...]:
    """Return the pulses of an event that the recording marks as targets."""
    marks = [
        (side_of(mark.label), (mark.sample - event.sample) / event.rate_hz)
        for mark in events
        if mark.label in TARGETS and event.sample <= mark.sample < event.end_sample
    ]
    return tuple(
        pulse
        for pulse in pulses
        if any(side == pulse.side and abs(at - pulse.onset_s) < _SAME_PULSE_S for side, at in marks)
    )


def extract_epoch_features(
    part: Recording, event: Event, paradigm: Paradigm, *, with_erp: bool
) -> EpochFeatures:
    """Reduce an event's own samples."""
    rows, window_s = range(len(part.channels)), paradigm.analysis.window_s
    windows = cut_windows(part, event, rows, window_s, paradigm.modulators_hz)
    whole = ~windows.broken
    steady = extract_assr_features(
        windows.coefficients[..., whole],
        windows.samples_uv[whole],
        paradigm.modulators_hz,
        window_s,
    )
    if not with_erp:
        return EpochFeatures(part.channels, window_s, steady, None)
    pulses = tuple(list_pulses(paradigm.pulses, event.label, event.duration_s))
    slow = extract_erp_epoch(part, event, rows)
    slow = replace(slow, pulses=pulses, targets=targets_in(part.events, event, pulses))
    return EpochFeatures(part.channels, window_s, steady, slow)
