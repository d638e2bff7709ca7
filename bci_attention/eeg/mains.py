"""The mains line as a clock: it is at 50 or 60 Hz, wherever a wrong rate makes it appear."""

from collections.abc import Sequence
from typing import Final

import numpy as np
from scipy import fft
from scipy.signal.windows import hann

from bci_attention.arrays import FloatArray
from bci_attention.eeg.clock import Estimate

PIECE_S: Final = 8
_WANDER_HZ: Final = {50: 0.025, 60: 0.015}
"""The standard deviation allowed for a grid's own mean frequency over some minutes."""
_NEAR: Final = 0.012
_FAR: Final = 0.03
_FAR_PROMINENCE: Final = 20
"""Far from its place, as where 256 is taken for 250, only a strong line passes for mains."""
_GUARD: Final = 0.006
_HARMONICS: Final = np.arange(1, 7)
_FLANK_HZ: Final = (0.4, 1.2)
_PADDING: Final = 4
_MOST_ROWS: Final = 16


class MainsSpectrum:
    """Adds up pieces of one length, each channel of each with an equal say."""

    def __init__(self, length: int, rate_hz: float) -> None:
        self._rate_hz, self._length = rate_hz, length
        self._size = fft.next_fast_len(_PADDING * length, real=True)
        hz = fft.rfftfreq(self._size, 1 / rate_hz)
        self._band = (hz > 45) & (hz < 65)
        self._hz = hz[self._band]
        self._power = np.zeros(self._hz.size)
        self._pieces = 0

    def add(self, samples: FloatArray) -> None:
        """Take a piece, by channel and time."""
        samples = samples[np.isfinite(samples).all(axis=1) & (np.ptp(samples, axis=1) > 0)]
        if not samples.size or not self._hz.size:
            return
        slopes = np.diff(samples[:: -(-len(samples) // _MOST_ROWS)].astype(float))
        power = np.abs(fft.rfft(slopes * hann(self._length - 1), self._size)[:, self._band]) ** 2
        floor = np.maximum(np.median(power, axis=1), 1e-12 * power.max(axis=1) + 1e-300)
        self._power += (power / floor[:, np.newaxis]).mean(axis=0)
        self._pieces += 1

    def estimate(self, tested_hz: Sequence[float]) -> Estimate | None:
        """Return the rate that a line implies, unless it could be a response or its harmonic."""
        if not self._pieces or self._length < 2 * self._rate_hz:
            return None
        power = self._power
        peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        lines = [
            (self._prominence(peak), peak, mains_hz)
            for mains_hz in _WANDER_HZ
            if mains_hz <= 0.48 * self._rate_hz
            for peak in peaks[np.abs(self._hz[peaks] / mains_hz - 1) < _FAR]
        ]
        if not lines:
            return None
        # Only the strongest will do: the next is as likely one of its sidelobes.
        prominence, peak, mains_hz = max(lines)
        line_hz = self._summit_hz(peak)
        far = abs(line_hz / mains_hz - 1) > _NEAR
        if prominence <= max(4, 25 / np.sqrt(self._pieces), far * _FAR_PROMINENCE):
            return None
        if (np.abs(np.outer(tested_hz, _HARMONICS) / line_hz - 1) < _GUARD).any():
            return None
        blur_hz = self._rate_hz / self._length / np.sqrt(prominence * self._pieces)
        rate_hz = self._rate_hz * mains_hz / line_hz
        error_hz = float(rate_hz * np.hypot(_WANDER_HZ[mains_hz], blur_hz) / mains_hz)
        return Estimate(f"the {mains_hz} Hz mains", rate_hz, error_hz)

    def _prominence(self, peak: int) -> float:
        """Compare with the higher flank, so that a filter's edge is no line."""
        near_hz, far_hz = _FLANK_HZ
        offsets_hz = self._hz - self._hz[peak]
        flanks = [
            self._power[(side * offsets_hz > near_hz) & (side * offsets_hz < far_hz)]
            for side in (-1, 1)
        ]
        return float(self._power[peak] / max(np.median(one) for one in flanks if one.size))

    def _summit_hz(self, peak: int) -> float:
        below, top, above = np.log(self._power[peak - 1 : peak + 2])
        shift = 0.5 * (below - above) / (below - 2 * top + above)
        return float(self._hz[peak] + shift * self._rate_hz / self._size)
