"""Which ear a listener attends to, from the cues and words that they hear."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Final

import numpy as np
from scipy.signal import correlate

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.protocol.events import Word
from bci_attention.simulation.cochlea import AUDIBLE, Percept

_SHORTEST_CUE_S: Final = 0.3
_LONGEST_WORD_S: Final = 2.0
_LIKENESS: Final = 0.97


class Attention:
    """A cue is sound in one ear alone. It holds until the next sound in both ears is over.

    Where that sound is a word, the listener takes the ear that said what they mean to answer.
    """

    def __init__(self, rate_hz: float) -> None:
        self.intention: Word | None = None
        self.words: Mapping[Word, FloatArray] = {}
        """The envelope of each word that the listener knows."""
        self._rate_hz = rate_hz
        self._focus = 0
        self._ears = (False, False)
        self._steady_s = 0.0
        self._utterance: list[FloatArray] = []

    def follow(self, percept: Percept) -> IntArray:
        """Return, for each moment, -1 for the left ear, 1 for the right and 0 for neither."""
        audible = percept.loudness > AUDIBLE
        focus = np.zeros(percept.times_s.size, dtype=int)
        changes = np.flatnonzero(np.diff(audible).any(axis=0)) + 1
        for start, stop in pairwise([0, *changes, focus.size]):
            left, right = map(bool, audible[:, start])
            if (left, right) != self._ears:
                self._close()
                self._ears, self._steady_s = (left, right), 0.0
            self._steady_s += (stop - start) / self._rate_hz
            if left != right and self._steady_s >= _SHORTEST_CUE_S:
                self._focus = right - left
            if left != right and self._steady_s <= _LONGEST_WORD_S:
                self._utterance.append(percept.envelope[int(right), start:stop])
            if left and right:
                focus[start:stop] = self._focus
        return focus

    def _close(self) -> None:
        left, right = self._ears
        if left and right and self._steady_s >= _SHORTEST_CUE_S:
            self._focus = 0
        if self._utterance and (word := self._recognise(np.concatenate(self._utterance))):
            agreement = 0 if self.intention is None else 1 if word == self.intention else -1
            self._focus = agreement * (right - left)
        self._utterance = []

    def _recognise(self, heard: FloatArray) -> Word | None:
        likeness = {
            word: correlate(heard, known).max() / (np.linalg.norm(heard) * np.linalg.norm(known))
            for word, known in self.words.items()
        }
        best = max(likeness, key=likeness.__getitem__, default=None)
        return best if best and likeness[best] > _LIKENESS else None
