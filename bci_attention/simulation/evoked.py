"""One person's responses to pulses."""

from collections.abc import Sequence
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.simulation.head import dipole_pattern, parietal_pattern
from bci_attention.simulation.onsets import Noticed
from bci_attention.simulation.presets import Preset

LENGTH_S: Final = 0.8
# Peak microvolts, latency and width (SD) in seconds.
_N1: Final = (-2.0, 0.10, 0.02)
_P2: Final = (2.0, 0.19, 0.035)
# What attention adds in the typical listener. benchmarks/hybrid.py checks the size.
_NEGATIVITY: Final = (-2.1, 0.17, 0.05)
_P3: Final = (4.2, 0.42, 0.07)
_LATENCY_SD: Final = 0.08
"""Between people, as a share of the latency."""


class EvokedResponses:
    """Every pulse evokes an N1 and a P2. Attention adds a negativity, and to targets a P3."""

    def __init__(self, preset: Preset, channels: Sequence[str], rng: np.random.Generator) -> None:
        self._effort = preset.pulse_attention
        self._auditory = dipole_pattern(channels, 1, rng)
        self._attentive = dipole_pattern(channels, 1, rng)
        self._parietal = parietal_pattern(channels, rng)
        self._pace = rng.normal(1, _LATENCY_SD)

    def _wave(self, shape: tuple[float, float, float], since_s: FloatArray) -> FloatArray:
        peak_uv, latency_s, width_s = shape
        distance = (since_s / self._pace - latency_s) / width_s
        return np.asarray(peak_uv * np.exp(-0.5 * distance**2))

    def of(self, pulse: Noticed, times_s: FloatArray) -> FloatArray:
        """Return one pulse's microvolts, by channel and time."""
        since_s, effort = times_s - pulse.onset_s, self._effort * pulse.attended
        if pulse.long:
            return np.outer(self._parietal, effort * self._wave(_P3, since_s))
        obligatory = self._wave(_N1, since_s) + self._wave(_P2, since_s)
        added = effort * self._wave(_NEGATIVITY, since_s)
        patterns = np.column_stack([self._auditory[:, pulse.ear], self._attentive[:, pulse.ear]])
        return np.asarray(patterns @ np.array([obligatory, added]))
