"""From the samples that reach two ears to the rhythm that each drives in the brain."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Final

import numpy as np
from scipy import signal
from scipy.ndimage import maximum_filter1d

from bci_attention.arrays import FloatArray
from bci_attention.simulation.presets import Preset

LATENCY_S: Final = 0.048
_DRIVE_RATE_HZ: Final = 2000
_CENTRE_HZ: Final = 35
"""Where the filters' gain and delay are made up for."""
_AUDIBLE: Final = 1e-5
_MEMORY_S: Final = 0.1
_SHORTEST_CUE_S: Final = 0.3


@dataclass(frozen=True, eq=False)
class Drive:
    """Each ear's response over time, left first. Full modulation, unattended, peaks at 1."""

    times_s: FloatArray
    values: FloatArray


class Hearing:
    """Follows each ear's loudness, block by block, and attends as the last cue asked.

    A cue is sound in one ear alone. It holds until the next sound in both ears is over.
    """

    def __init__(self, preset: Preset, sound_rate_hz: float) -> None:
        self._preset = preset
        self._sound_rate_hz = sound_rate_hz
        self._stride = max(1, round(sound_rate_hz / _DRIVE_RATE_HZ))
        self._rate_hz = sound_rate_hz / self._stride
        self._smooth = signal.bessel(6, 150, norm="mag", fs=sound_rate_hz, output="sos")
        self._centre = signal.butter(1, 5, "highpass", fs=self._rate_hz, output="sos")
        smooth = signal.freqz_sos(self._smooth, [_CENTRE_HZ], fs=sound_rate_hz)[1][0]
        centre = signal.freqz_sos(self._centre, [_CENTRE_HZ], fs=self._rate_hz)[1][0]
        self._gain = (1 + abs(smooth)) / abs(smooth * centre)
        self._delay_s = LATENCY_S + np.angle(smooth * centre) / (2 * np.pi * _CENTRE_HZ)

        self._smooth_state = np.zeros((len(self._smooth), 2, 2))
        self._centre_state = np.zeros((len(self._centre), 2, 2))
        self._recent = np.zeros((2, round(_MEMORY_S * self._rate_hz)))
        self._heard = 0
        self._cued: int | None = None
        self._ears = (False, False)
        self._steady_s = 0.0

    def hear(self, samples: FloatArray, onset_s: float) -> Drive:
        """Take the next samples (time by ear), the first of which sounds at ``onset_s``."""
        # The small constant keeps silence from decaying into slow denormal numbers.
        smoothed, self._smooth_state = signal.sosfilt(
            self._smooth, np.abs(samples.T) + 1e-12, zi=self._smooth_state
        )
        skip = -self._heard % self._stride
        self._heard += len(samples)
        envelope = smoothed[:, skip :: self._stride]
        times_s = np.arange(skip, len(samples), self._stride) / self._sound_rate_hz
        if not times_s.size:
            return Drive(times_s, envelope)

        memory = self._recent.shape[1]
        history = np.hstack([self._recent, envelope])
        self._recent = history[:, -memory:]
        peak = maximum_filter1d(history, memory, origin=(memory - 1) // 2)[:, memory:]
        rhythm, self._centre_state = signal.sosfilt(
            self._centre, envelope / np.maximum(peak, _AUDIBLE), zi=self._centre_state
        )
        audible = peak > _AUDIBLE
        changes = np.flatnonzero(np.diff(audible).any(axis=0)) + 1
        for start, stop in pairwise([0, *changes, times_s.size]):
            left, right = audible[:, start]
            gains = self._attend((bool(left), bool(right)), (stop - start) / self._rate_hz)
            rhythm[:, start:stop] *= self._gain * gains[:, np.newaxis]
        return Drive(onset_s + self._delay_s + times_s, rhythm)

    def _attend(self, ears: tuple[bool, bool], seconds: float) -> FloatArray:
        """Return each ear's gain for a stretch in which these ears hear something."""
        if ears != self._ears:
            if all(self._ears) and self._steady_s >= _SHORTEST_CUE_S:
                self._cued = None
            self._ears, self._steady_s = ears, 0.0
        self._steady_s += seconds
        if sum(ears) == 1 and self._steady_s >= _SHORTEST_CUE_S:
            self._cued = ears.index(True)
        if self._cued is None or not all(ears):
            return np.ones(2)
        attended = np.arange(2) == self._cued
        return np.where(attended, self._preset.attended_gain, self._preset.ignored_gain)
