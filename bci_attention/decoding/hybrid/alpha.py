"""Alpha asymmetry: attending to one side raises alpha at the back of that side."""

from collections import deque
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.decoding.slow import RATE_HZ, Slow
from bci_attention.eeg.positions import polar_positions

_BAND_HZ: Final = (8, 13)
_PIECE: Final = 3 * RATE_HZ
_MEMORY: Final = 100
_LEAST: Final = 4
_LIMIT: Final = 3


class Alpha:
    """Judges each trial's asymmetry against the calibration's and the earlier trials'."""

    def __init__(self, channels: tuple[str, ...], calibration: Slow) -> None:
        places = polar_positions(channels)
        self._sides = np.sign(places.real) * (places.imag <= 0.01)
        self._past: deque[tuple[float, float]] = deque(maxlen=_MEMORY)
        for start in range(0, calibration.usable.size - _PIECE + 1, _PIECE):
            piece = slice(start, start + _PIECE)
            self.score(Slow(calibration.samples_uv[:, piece], calibration.usable[piece]))

    def _asymmetry(self, samples: FloatArray) -> float | None:
        hz = np.fft.rfftfreq(samples.shape[1], 1 / RATE_HZ)
        band = np.fft.rfft(samples)[:, (hz >= _BAND_HZ[0]) & (hz <= _BAND_HZ[1])]
        power = np.sum(np.abs(band) ** 2, axis=1)
        left, right = (power[(self._sides == side) & (power > 0)] for side in (-1, 1))
        return float(np.log(right).mean() - np.log(left).mean()) if left.size * right.size else None

    def score(self, slow: Slow) -> tuple[float, float]:
        """Return a score whose variance is the trial's seconds, and those seconds."""
        asymmetry = self._asymmetry(slow.samples_uv) if slow.usable.all() else None
        if asymmetry is None:
            return 0.0, 0.0
        seconds, past = slow.usable.size / RATE_HZ, np.array(self._past)
        self._past.append((asymmetry, seconds))
        if len(past) < _LEAST:
            return 0.0, 0.0
        usual = np.average(past[:, 0], weights=past[:, 1])
        variance = np.sum((past[:, 0] - usual) ** 2 * past[:, 1]) / (len(past) - 1) + 1e-12
        standard = np.clip((asymmetry - usual) * np.sqrt(seconds / variance), -_LIMIT, _LIMIT)
        return float(standard * np.sqrt(seconds)), seconds
