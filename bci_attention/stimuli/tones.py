"""Amplitude-modulated tones."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError

RAMP_S: Final = 0.01


@dataclass(frozen=True)
class Tone:
    """One ear's sound. ``amplitude`` is its peak, where 1 is full scale."""

    carrier_hz: float
    modulator_hz: float
    depth: float
    amplitude: float


def rms_of_unit_tone(depth: float) -> float:
    """Return the root mean square of a tone whose peak is 1."""
    return float(np.sqrt(((1 - depth / 2) ** 2 + depth**2 / 8) / 2))


def fade_out(n_samples: int) -> FloatArray:
    """Return a raised cosine that falls from 1 to 0."""
    return np.asarray(0.5 + 0.5 * np.cos(np.linspace(0, np.pi, n_samples)))


def synthesise(tone: Tone, duration_s: float, rate_hz: float) -> FloatArray:
    """Return ``A sin(2π fc t) [1 - a (cos(2π fm t) + 1) / 2]``, ramped so that it cannot click.

    At full depth the tone rises from zero by itself, and only its end is ramped.
    """
    if tone.carrier_hz + tone.modulator_hz >= rate_hz / 2:
        raise InputError(
            f"A {tone.carrier_hz:g} Hz carrier cannot be played at {rate_hz:g} samples a second. "
            "Lower carrier_hz, or use a higher sound rate."
        )
    radians = 2 * np.pi * np.arange(round(duration_s * rate_hz)) / rate_hz
    envelope = 1 - 0.5 * tone.depth * (np.cos(tone.modulator_hz * radians) + 1)
    wave: FloatArray = tone.amplitude * envelope * np.sin(tone.carrier_hz * radians)
    ramp = fade_out(min(round(RAMP_S * rate_hz), wave.size))
    wave[wave.size - ramp.size :] *= ramp
    if tone.depth < 1:
        wave[: ramp.size] *= ramp[::-1]
    return wave


def stereo(left: Tone | None, right: Tone | None, duration_s: float, rate_hz: float) -> FloatArray:
    """Return samples by ear, left first. An ear with no tone is silent."""
    samples = np.zeros((round(duration_s * rate_hz), 2), dtype=np.float32)
    for ear, tone in enumerate((left, right)):
        if tone:
            samples[:, ear] = synthesise(tone, duration_s, rate_hz)
    return samples
