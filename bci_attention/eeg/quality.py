"""Whether each electrode is giving usable EEG, from a few seconds of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, Literal

import numpy as np
from scipy import signal
from scipy.ndimage import median_filter
from scipy.special import gammainccinv

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError

Status = Literal["good", "flat", "railed", "noisy", "mains"]

_EEG_HZ: Final = (2, 45)
_MUSCLE_HZ: Final = (25, 45)
_MAINS_HZ: Final = ((48, 52), (58, 62))
_FLAT_UV: Final = 0.5
_NOISY_UV: Final = 50
_MUSCLE_UV: Final = 15
_MAINS_UV: Final = 20
_LOWEST_RAIL_UV: Final = 500
_CLIPPED_SHARE: Final = 0.02
_SPECTRUM_S: Final = 2

_REMEDIES: Final[dict[Status, str]] = {
    "good": "",
    "flat": "Check that the lead is plugged in, and the channel switched on in the amplifier's "
    "program.",
    "railed": "The input is at its limit. Reseat the electrode with fresh gel, or lower the gain.",
    "noisy": "Part the hair, add gel and fix the lead. Ask the participant to keep still and "
    "loosen the jaw.",
    "mains": "Improve the contact with gel, and move the lead away from power cables and chargers.",
}


@dataclass(frozen=True)
class Quality:
    """One electrode. ``rms_uv`` is from 2 to 45 Hz, and ``mains_uv`` is an RMS too."""

    name: str
    status: Status
    rms_uv: float
    mains_uv: float
    remedy: str


def bridged(samples_uv: FloatArray) -> FloatArray:
    """Return channels with a straight line through whatever is not a number."""
    samples = np.array(samples_uv, dtype=float)
    for row in samples:
        known = np.isfinite(row)
        if not known.all():
            places = np.flatnonzero(known)
            row[:] = np.interp(np.arange(row.size), places, row[known]) if places.size else 0
    return samples


def spectrum(samples_uv: FloatArray, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    """Return frequencies 0.5 Hz apart, and µV²/Hz by channel and frequency."""
    length = min(round(_SPECTRUM_S * rate_hz), samples_uv.shape[1])
    hz, density = signal.welch(bridged(samples_uv), rate_hz, nperseg=length, detrend="linear")
    return hz, density


def assess(samples_uv: FloatArray, rate_hz: float, channels: Sequence[str]) -> list[Quality]:
    """Judge samples by channel and time. Offsets, drift and passing blinks do not count."""
    if samples_uv.shape[1] < round(rate_hz):
        raise InputError("Electrodes cannot be judged on under a second of EEG.", "Give more.")
    return [_judge(name, row, rate_hz) for name, row in zip(channels, samples_uv, strict=True)]


def _judge(name: str, row: FloatArray, rate_hz: float) -> Quality:
    numbers = row[np.isfinite(row)].astype(float)
    if 2 * numbers.size < row.size:
        return Quality(name, "flat", 0.0, 0.0, f"It sends no numbers. {_REMEDIES['flat']}")
    second = round(rate_hz)
    hz, _, density = signal.spectrogram(
        bridged(row[np.newaxis])[0], rate_hz, "hann", second, second // 2, detrend="linear"
    )

    def rms_uv(band_hz: tuple[int, int], quantile: float = 0.5) -> float:
        inside = (hz > band_hz[0] - 0.5) & (hz < band_hz[1] + 0.5)
        return float(np.quantile(np.sqrt(density[inside].sum(axis=0) * hz[1]), quantile))

    usual_uv, mains_uv = rms_uv(_EEG_HZ), max(map(rms_uv, _MAINS_HZ))
    status: Status = "good"
    if _is_railed(numbers):
        status = "railed"
    elif mains_uv > _MAINS_UV:
        status = "mains"
    elif usual_uv < _FLAT_UV:
        status = "flat"
    # Blinks can touch most seconds, so the slow band is judged by the quieter ones.
    elif rms_uv(_EEG_HZ, 0.25) > _NOISY_UV or rms_uv(_MUSCLE_HZ) > _MUSCLE_UV:
        status = "noisy"
    return Quality(name, status, usual_uv, mains_uv, _REMEDIES[status])


def _is_railed(row: FloatArray) -> bool:
    """Amplifiers' limits differ, so look for samples that stay at a large extreme."""
    rails = [value for value in (row.min(), row.max()) if abs(value) >= _LOWEST_RAIL_UV]
    stuck = np.isin(row[1:], rails) & (row[1:] == row[:-1])
    # A dead input that flickers in its last bit also stays at its extremes.
    flickers = 0 < np.ptp(row) < 10 * _FLAT_UV
    return bool(stuck.mean() > _CLIPPED_SHARE and not flickers)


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
