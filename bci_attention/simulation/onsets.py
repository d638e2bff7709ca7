"""Noticing pulses in a sound that was steady, and which of them last longer."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.simulation.cochlea import AUDIBLE, MEMORY_S, Percept

_JUMP: Final = 1.8
_STEADY: Final = 1.3
_RISE_S: Final = 0.045
_BEFORE_S: Final = 0.07
_REFRACTORY_S: Final = 0.15
_LONG_S: Final = 0.115 + MEMORY_S
"""After this, a short pulse has left the loudness and a long one has not."""
_NOTICING_S: Final = 0.015
"""The usual time from a pulse's onset to the jump in loudness."""


@dataclass(frozen=True)
class Noticed:
    """A pulse. A long one is noticed twice: as it begins, and again with ``long`` set."""

    onset_s: float
    ear: int
    attended: bool
    long: bool = False


class Onsets:
    """Follows each ear's loudness, block by block."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._recent = np.zeros((2, round(_LONG_S * rate_hz) + 1))
        self._count = 0
        self._last = [-np.inf, -np.inf]
        self._open: list[tuple[int, Noticed]] = []

    def follow(self, percept: Percept, focus: IntArray, onset_s: float) -> list[Noticed]:
        """Return what can now be told of the pulses."""
        memory, size = self._recent.shape[1], focus.size
        history = np.hstack([self._recent, percept.loudness])
        self._recent = history[:, -memory:]

        def ago(seconds: float) -> FloatArray:
            return history[:, memory - round(seconds * self._rate_hz) :][:, :size]

        steady = (ago(_BEFORE_S) > AUDIBLE) & (ago(_RISE_S) < _STEADY * ago(_BEFORE_S))
        jumping = steady & (percept.loudness > _JUMP * ago(_RISE_S))
        noticed = []
        for ear, at in np.argwhere(np.diff(jumping.astype(int), prepend=0) > 0).tolist():
            if self._count + at - self._last[ear] > _REFRACTORY_S * self._rate_hz:
                self._last[ear] = self._count + at
                began_s = onset_s + percept.times_s[at] - _NOTICING_S
                noticed.append(Noticed(began_s, ear, bool(focus[at] == 2 * ear - 1)))
                self._open.append((self._count + at + memory - 1, noticed[-1]))

        held = percept.loudness > 0.7 * ago(_LONG_S - _RISE_S)
        for due, pulse in self._open:
            if due < self._count + size and held[pulse.ear, due - self._count]:
                noticed.append(Noticed(pulse.onset_s, pulse.ear, pulse.attended, long=True))
        self._count += size
        self._open = [item for item in self._open if item[0] >= self._count]
        return noticed
