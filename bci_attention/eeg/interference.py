"""Narrow lines in the spectrum, which a response at their frequency could not be told from."""

from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy import signal
from scipy.ndimage import median_filter
from scipy.special import gammainccinv

from bci_attention.arrays import FloatArray
from bci_attention.eeg.quality import bridged

PIECE_S: Final = 4
_BAND_HZ: Final = (6, 126)
_HIGHEST_ALPHA_HZ: Final = 14
_FLOOR_HZ: Final = 5
_WIDEST_HZ: Final = 1
_CHANCE: Final = 1e-4
_LEAST_DB: Final = 5


@dataclass(frozen=True)
class Line:
    """``height_db`` is its power over that of the spectrum around it, in the mean channel."""

    frequency_hz: float
    height_db: float


def least_height_db(duration_s: float) -> float:
    """Return how high a line must stand. Noise does so once in 10,000 bins, or more seldom."""
    pieces = max(2 * duration_s / PIECE_S - 1.5, 1)  # Those that are as good as independent.
    by_chance = gammainccinv(pieces, _CHANCE) / gammainccinv(pieces, 0.5)
    return max(_LEAST_DB, float(10 * np.log10(by_chance)))


def find_lines(samples_uv: FloatArray, rate_hz: float) -> list[Line]:
    """Return the lines above the alpha rhythm, from at least 4 s of live channels."""
    length = round(PIECE_S * rate_hz)
    hz = np.fft.rfftfreq(2 * length, 1 / rate_hz)
    band = (hz > _BAND_HZ[0]) & (hz < min(_BAND_HZ[1], 0.49 * rate_hz))
    hz, step_hz, ratios = hz[band], hz[1], []
    for row in bridged(samples_uv):
        pieces = signal.spectrogram(
            row, rate_hz, "hann", length, 3 * length // 4, 2 * length, detrend="linear"
        )[2][band]
        # Each piece has an equal say, or a burst of muscle would leave its own chance peaks.
        power = (pieces / (np.median(pieces, axis=0) + 1e-30)).mean(axis=1)
        floor = median_filter(power, round(_FLOOR_HZ / step_hz) | 1, mode="mirror")
        ratios.append(power / (floor + 1e-30))
    heights_db = 10 * np.log10(np.mean(ratios, axis=0) + 1e-30)
    least_db = least_height_db(samples_uv.shape[1] / rate_hz)
    peaks, _ = signal.find_peaks(heights_db, least_db, distance=round(_WIDEST_HZ / step_hz))
    return [
        Line(float(hz[peak]), float(heights_db[peak]))
        for peak in peaks
        if hz[peak] > _HIGHEST_ALPHA_HZ
    ]
