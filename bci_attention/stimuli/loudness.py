"""Bringing recorded sound to a known power, with no peak far above it."""

from typing import Final

import numpy as np

from bci_attention.arrays import BoolArray, FloatArray

FRAME_S: Final = 0.01
_ACTIVE_SHARE: Final = 10 ** (-20 / 10)
_KNEE: Final = 0.6


def frame_powers(samples: FloatArray, frame: int) -> FloatArray:
    """Return the mean square of each run of ``frame`` samples, and of any shorter last run."""
    starts = np.arange(0, samples.size, frame)
    return np.asarray(np.add.reduceat(samples**2, starts) / np.diff(starts, append=samples.size))


def active_frames(powers: FloatArray) -> BoolArray:
    """Return which frames lie within 20 dB of the loud ones, unmoved by a rare bang."""
    sounding = powers > powers.max() * 1e-9
    loud = np.percentile(powers[sounding], 90) if sounding.any() else 0
    return np.asarray(sounding & (powers >= loud * _ACTIVE_SHARE))


def soft_limit(samples: FloatArray, ceiling: float) -> FloatArray:
    """Return samples that stay within the ceiling; those under 0.6 of it are unchanged."""
    knee, room = _KNEE * ceiling, (1 - _KNEE) * ceiling
    limited = samples.copy()
    over = np.abs(samples) > knee
    peaks = samples[over]
    limited[over] = np.sign(peaks) * (knee + room * np.tanh((np.abs(peaks) - knee) / room))
    return limited


def to_unit_rms(samples: FloatArray, rate_hz: float, crest: float) -> FloatArray:
    """Scale the active parts to an RMS of 1, with no peak above ``crest``. Silence stays silent."""
    peak = np.abs(samples).max(initial=0)
    if peak == 0:
        return samples.copy()
    scaled = samples / peak
    frame = max(1, round(FRAME_S * rate_hz))
    powers = frame_powers(scaled, frame)
    active = active_frames(powers)
    # Limiting takes power away, so the gain is raised until it makes up for that.
    for _ in range(12):
        scaled /= np.sqrt(powers[active].mean())
        limited = soft_limit(scaled, crest)
        powers = frame_powers(limited, frame)
        if powers[active].mean() > 0.995:
            break
    return limited
