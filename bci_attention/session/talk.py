"""A conversation's speech, as stereo samples."""

from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.protocol.events import SIDES, WORDS, Side, Word
from bci_attention.session.voices import Voice
from bci_attention.stimuli.tones import rms_of_unit_tone

_RMS: Final = 0.1
"""Of the voice as it is prepared. Its peaks reach eight times this."""
_BELOW_TONES: Final = 0.5
_BETWEEN_WORDS_S: Final = 0.2
_BETWEEN_PHRASES_S: Final = 0.5


class Talk:
    """Speaks 6 dB below the tones' level, in each ear."""

    def __init__(self, language: str, folder: Path | None, rate_hz: int) -> None:
        self.rate_hz = rate_hz
        self._voice = Voice(language, folder, rate_hz, _RMS)
        self.notes = self._voice.notes
        self.words: dict[Word, FloatArray] = {word: self._voice.phrase(word) for word in WORDS}
        self._gains = np.ones(2, dtype=np.float32)

    def match_level(self, amplitudes: tuple[float, float], depth: float) -> None:
        """Take the level from the tones' peaks. Speech is held below clipping."""
        gains = np.array(amplitudes) * rms_of_unit_tone(depth) * _BELOW_TONES / _RMS
        self._gains = (gains / max(gains.max(), 1)).astype(np.float32)

    def phrases(self, *keys: str) -> FloatArray:
        """Return some of the fixed phrases, in both ears."""
        pause = np.zeros(round(_BETWEEN_PHRASES_S * self.rate_hz), dtype=np.float32)
        parts = [part for key in keys for part in (pause, self._voice.phrase(key))]
        return np.outer(np.concatenate(parts[1:]), self._gains)

    def question(self, text: str) -> FloatArray:
        """Return a question in both ears, or a prompt in place of one that the carer spoke."""
        samples = self._voice.say(text) if text else np.zeros(0)
        return np.outer(samples, self._gains) if samples.size else self.phrases("answer-now")

    def cue(self, yes_side: Side) -> FloatArray:
        """Return one word in the left ear, then the other in the right.

        The order of the ears, and when each word ends, never change, so that neither can draw
        attention to yes.
        """
        slot = max(samples.size for samples in self.words.values())
        step = slot + round(_BETWEEN_WORDS_S * self.rate_hz)
        samples = np.zeros((step + slot, 2), dtype=np.float32)
        for ear, side in enumerate(SIDES):
            word = self.words["yes" if side == yes_side else "no"]
            samples[ear * step + slot - word.size : ear * step + slot, ear] = word
        return samples * self._gains
