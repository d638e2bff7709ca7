"""Several modulated tones in one ear, as audiometry plays them."""

from collections.abc import Iterable

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.stimuli.tones import RAMP_S, fade_out


def chord(tones: Iterable[tuple[float, float]], duration_s: float, rate_hz: float) -> FloatArray:
    """Return the sum of ``sin(2π fc t) (sin(2π fm t) + 1) / 2`` over pairs of fc and fm, ramped."""
    radians = 2 * np.pi * np.arange(round(duration_s * rate_hz)) / rate_hz
    wave = np.zeros(radians.size)
    for carrier_hz, modulator_hz in tones:
        if carrier_hz + modulator_hz >= rate_hz / 2:
            raise InputError(
                f"A {carrier_hz:g} Hz carrier cannot be played at {rate_hz:g} samples a second. "
                "Lower audiometry.carriers_hz, or use a higher sound rate."
            )
        wave += np.sin(carrier_hz * radians) * (np.sin(modulator_hz * radians) + 1) / 2
    ramp = fade_out(min(round(RAMP_S * rate_hz), wave.size))
    wave[wave.size - ramp.size :] *= ramp
    wave[: ramp.size] *= ramp[::-1]
    return wave
