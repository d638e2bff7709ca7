"""From the samples that reach two ears to what they drive in the brain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.protocol.events import Word
from bci_attention.simulation.attention import Attention
from bci_attention.simulation.cochlea import Cochlea
from bci_attention.simulation.onsets import Noticed, Onsets
from bci_attention.simulation.presets import Preset

LATENCY_S: Final = 0.048


@dataclass(frozen=True, eq=False)
class Drive:
    """Three rows over time: the left and right ear's rhythm, and the attended side (-1, 0, 1).

    Full modulation, unattended, peaks at 1.
    """

    times_s: FloatArray
    values: FloatArray


class Hearing:
    """Takes sound block by block."""

    def __init__(self, preset: Preset, sound_rate_hz: float) -> None:
        self._gains = np.array([preset.ignored_gain, 1, preset.attended_gain])
        self._sound_rate_hz = sound_rate_hz
        self._cochlea = Cochlea(sound_rate_hz)
        self._onsets = Onsets(self._cochlea.rate_hz)
        self.attention = Attention(self._cochlea.rate_hz)

    def learn(self, words: Mapping[Word, FloatArray]) -> None:
        """Learn how each word sounds, from its mono samples."""
        self.attention.words = {
            word: percept.envelope[0]
            for word, samples in words.items()
            if (percept := Cochlea(self._sound_rate_hz).hear(np.column_stack([samples, samples])))
        }

    def hear(self, samples: FloatArray, onset_s: float) -> tuple[Drive, list[Noticed]] | None:
        """Take the next samples (time by ear), the first of which sounds at ``onset_s``."""
        percept = self._cochlea.hear(samples)
        if percept is None:
            return None
        focus = self.attention.follow(percept)
        rhythm = percept.rhythm * self._gains[[1 - focus, 1 + focus]]
        times_s = onset_s + LATENCY_S - self._cochlea.delay_s + percept.times_s
        drive = Drive(times_s, np.vstack([rhythm, focus]))
        return drive, self._onsets.follow(percept, focus, onset_s)
