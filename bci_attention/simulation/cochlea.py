"""From the samples at two ears to each ear's loudness and rhythm, block by block."""

from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy import signal
from scipy.ndimage import maximum_filter1d

from bci_attention.arrays import FloatArray

AUDIBLE: Final = 1e-5
MEMORY_S: Final = 0.1
_OUTPUT_RATE_HZ: Final = 2000
_CENTRE_HZ: Final = 35
"""Where the filters' gain and delay are made up for."""
_PITCH_GAIN: Final = 3
"""A frequency that swings by 20% drives about half the response of full amplitude modulation."""


@dataclass(frozen=True, eq=False)
class Percept:
    """By ear and time, left first. Times count from the block's first sample."""

    times_s: FloatArray
    envelope: FloatArray
    loudness: FloatArray
    """The envelope's peak over the last ``MEMORY_S``."""
    rhythm: FloatArray
    """The swing of loudness and pitch. Full amplitude modulation peaks at 1."""


class Cochlea:
    """Both ears. ``rhythm`` comes ``delay_s`` late."""

    def __init__(self, sound_rate_hz: float) -> None:
        self._sound_rate_hz = sound_rate_hz
        self._stride = max(1, round(sound_rate_hz / _OUTPUT_RATE_HZ))
        self.rate_hz = sound_rate_hz / self._stride
        self._smooth = signal.bessel(6, 150, norm="mag", fs=sound_rate_hz, output="sos")
        self._centre = signal.butter(1, 5, "highpass", fs=self.rate_hz, output="sos")
        smooth = signal.freqz_sos(self._smooth, [_CENTRE_HZ], fs=sound_rate_hz)[1][0]
        centre = signal.freqz_sos(self._centre, [_CENTRE_HZ], fs=self.rate_hz)[1][0]
        self._gain = (1 + abs(smooth)) / abs(smooth * centre)
        self.delay_s = -float(np.angle(smooth * centre)) / (2 * np.pi * _CENTRE_HZ)

        self._smooth_state = np.zeros((len(self._smooth), 4, 2))
        self._centre_state = np.zeros((len(self._centre), 2, 2))
        self._recent = np.zeros((4, round(MEMORY_S * self.rate_hz)))
        self._last: FloatArray = np.zeros((2, 1))
        self._heard = 0

    def hear(self, samples: FloatArray) -> Percept | None:
        """Take the next samples, by time and ear. A very short block may give nothing yet."""
        # The slope of a sound grows with its frequency, so its envelope also follows the pitch.
        both = np.vstack([samples.T, np.diff(samples.T, prepend=self._last)])
        self._last = samples[-1:].T
        # The small constant keeps silence from decaying into slow denormal numbers.
        smoothed, self._smooth_state = signal.sosfilt(
            self._smooth, np.abs(both) + 1e-12, zi=self._smooth_state
        )
        skip = -self._heard % self._stride
        self._heard += len(samples)
        envelopes = smoothed[:, skip :: self._stride]
        if not envelopes.size:
            return None

        memory = self._recent.shape[1]
        history = np.hstack([self._recent, envelopes])
        self._recent = history[:, -memory:]
        peaks = maximum_filter1d(history, memory, origin=(memory - 1) // 2)[:, memory:]
        level, slope = np.split(envelopes / np.maximum(peaks, 1e-9), 2)
        swing = (level + _PITCH_GAIN * (slope - level)) * np.minimum(peaks[:2] / AUDIBLE, 1)
        rhythm, self._centre_state = signal.sosfilt(self._centre, swing, zi=self._centre_state)
        times_s = np.arange(skip, len(samples), self._stride) / self._sound_rate_hz
        return Percept(times_s, envelopes[:2], peaks[:2], self._gain * rhythm)
