"""How a listener changes over time, and what that and attention do to their own rhythms."""

from collections.abc import Sequence
from typing import Final

import numpy as np
from scipy import signal

from bci_attention.arrays import FloatArray
from bci_attention.eeg.positions import unit_vectors
from bci_attention.simulation.presets import Preset

_DRIFT_PERIODS_S: Final = np.array([23, 61, 170, 500])
_FALLING_ASLEEP_S: Final = (300, 700)
_DOZING_PERIOD_S: Final = 75
# What the deepest sleep adds, as a share of the waking value.
_ASLEEP_RESPONSE: Final = -0.6
_ASLEEP_ALPHA: Final = -0.7
_ASLEEP_SLOW_WAVES: Final = 2.0


class State:
    """Stretches of background must be given in order."""

    def __init__(
        self, preset: Preset, channels: Sequence[str], rate_hz: float, rng: np.random.Generator
    ) -> None:
        self._preset = preset
        self._phases = rng.uniform(0, 2 * np.pi, (2, _DRIFT_PERIODS_S.size, 1))
        right, forward, _ = unit_vectors(channels).T
        self._lateral = preset.alpha_shift * right * (1 - forward) / 2
        self._bands = [
            signal.butter(1, band_hz, "bandpass", fs=rate_hz) for band_hz in ((7, 14), (0.5, 5))
        ]
        self._states: dict[int, FloatArray] = {}

    def _sleep(self, times_s: FloatArray) -> FloatArray:
        depth = self._preset.falls_asleep * np.interp(times_s, _FALLING_ASLEEP_S, (0, 1))
        return np.asarray(depth * (0.75 + 0.25 * np.cos(2 * np.pi * times_s / _DOZING_PERIOD_S)))

    def gains(self, times_s: FloatArray) -> FloatArray:
        """Return what multiplies the responses, by ear and time."""
        gains = np.outer(self._preset.ear_gains, 1 + _ASLEEP_RESPONSE * self._sleep(times_s))
        if self._preset.drift:
            waves = np.sin(2 * np.pi * times_s / _DRIFT_PERIODS_S[:, np.newaxis] + self._phases)
            gains *= np.exp(self._preset.drift * waves.sum(axis=1) * np.sqrt(2 / waves.shape[1]))
        return gains

    def change(self, samples: FloatArray, times_s: FloatArray, focus: FloatArray) -> FloatArray:
        """Return what is added to the background. Alpha rises on the attended side, at the back."""
        if not (self._preset.alpha_shift or self._preset.falls_asleep):
            return np.zeros_like(samples)
        sleep = self._sleep(times_s)
        added = self._band(0, samples) * (np.outer(self._lateral, focus) + _ASLEEP_ALPHA * sleep)
        if self._preset.falls_asleep:
            added += self._band(1, samples) * _ASLEEP_SLOW_WAVES * sleep
        return np.asarray(added)

    def _band(self, number: int, samples: FloatArray) -> FloatArray:
        band = self._bands[number]
        if number not in self._states:
            self._states[number] = np.outer(samples[:, 0], signal.lfilter_zi(*band))
        filtered, self._states[number] = signal.lfilter(*band, samples, zi=self._states[number])
        return np.asarray(filtered)
