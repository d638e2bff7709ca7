"""What the event-related and alpha decoders read of an event: the EEG below 14 Hz."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import ceil
from typing import Final, Self

import numpy as np
from scipy import signal
from scipy.ndimage import maximum_filter1d

from bci_attention.arrays import BoolArray, FloatArray
from bci_attention.eeg.recording import Event, Recording
from bci_attention.protocol.pulses import Pulse

RATE_HZ: Final = 32
_TOP_HZ: Final = 14
_RINGING_S: Final = 0.15


@dataclass(frozen=True, eq=False)
class Slow:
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


def cut_slow(recording: Recording, event: Event, rows: Sequence[int]) -> Slow:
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
        return Slow(np.zeros((len(rows), count)), np.zeros(count, dtype=bool))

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
    return Slow(np.asarray(signal.detrend(slow)), usable)
