"""Keeping a stream's time right when its own clock is set back."""

from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray

_STEP_S: Final = 0.1
"""Stamps made on arrival go back by less than this all the time."""


class StampGuard:
    """After a step back, samples are taken to be as young on arrival as they were before it."""

    def __init__(self) -> None:
        self.steps_back = 0
        self._last_s = -np.inf
        self._least_age_s = np.inf
        self._correction_s = 0.0

    def correction_s(self, times_s: FloatArray, now_s: float) -> float:
        """Return what to add to the times of samples that have just arrived."""
        if not times_s.size:
            return self._correction_s
        back = int(np.sum(np.diff(times_s, prepend=self._last_s) < -_STEP_S))
        self.steps_back += back
        self._last_s = float(times_s[-1])
        age_s = now_s - self._last_s
        excess_s = age_s - self._least_age_s
        self._correction_s = excess_s if back else min(self._correction_s, excess_s)
        if self._correction_s < _STEP_S / 2:
            self._correction_s, self._least_age_s = 0.0, min(self._least_age_s, age_s)
        return self._correction_s
