"""Pulses that ride on a sound: it is soft between them, and at its full level in them."""

from collections.abc import Iterable
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.stimuli.tones import RAMP_S, fade_out

BETWEEN: Final = 1 / 3


def swell_gain(spans_s: Iterable[tuple[float, float]], count: int, rate_hz: float) -> FloatArray:
    """Return ``count`` gains, from each pulse's onset and width."""
    gain = np.full(count, BETWEEN, dtype=np.float32)
    fall = BETWEEN + (1 - BETWEEN) * fade_out(round(RAMP_S * rate_hz))
    for onset_s, width_s in spans_s:
        flat = np.ones(round(width_s * rate_hz) - 2 * fall.size)
        part = gain[round(onset_s * rate_hz) :][: flat.size + 2 * fall.size]
        part[:] = np.concatenate([fall[::-1], flat, fall])[: part.size]
    return gain
