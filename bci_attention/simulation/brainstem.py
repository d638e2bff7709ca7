"""Hearing octave by octave, with thresholds: the fast responses that audiometry looks for."""

from typing import Final

import numpy as np
from scipy import fft

from bci_attention.arrays import FloatArray
from bci_attention.simulation.head import FZ_PEAK_UV
from bci_attention.simulation.hearing import Drive
from bci_attention.simulation.presets import OCTAVES_HZ, Preset
from bci_attention.stimuli.level import nominal_level_db_spl

_UV_A_DB: Final = 0.002
"""What each decibel above threshold adds to a fully modulated tone's response at Fz."""
_LATENCY_S: Final = 0.015
_RATE_HZ: Final = 2000
_BAND_HZ: Final = (20, 150)


def follow_octaves(preset: Preset, samples: FloatArray, rate_hz: float, onset_s: float) -> Drive:
    """Return what a whole sound (time by ear) drives, on the scale of the cortex's response."""
    size = fft.next_fast_len(len(samples), real=True)
    duration_s = size / rate_hz
    count = round(duration_s * _RATE_HZ)
    hz = np.arange(count // 2 + 1) / duration_s
    values = np.zeros((3, count))
    for ear, spectrum in enumerate(fft.rfft(samples.T, size)):
        for centre_hz, threshold_db in zip(OCTAVES_HZ, preset.thresholds_db_spl[ear], strict=True):
            band = spectrum[
                slice(*(round(centre_hz * 2**edge * duration_s) for edge in (-0.5, 0.5)))
            ]
            if not band.any():
                continue
            length = fft.next_fast_len(max(band.size, count))
            envelope = np.abs(fft.ifft(band, length)) * 2 * length / size
            sounding = envelope[: round(length * len(samples) / size)]
            above_db = nominal_level_db_spl(float(np.sqrt(np.mean(sounding**2) / 2))) - threshold_db
            if above_db > 0:
                swing = fft.rfft(envelope / sounding.mean())[: hz.size] * count / length
                swing[(hz < _BAND_HZ[0]) | (hz > _BAND_HZ[1])] = 0
                values[ear] += fft.irfft(swing, count) * above_db * _UV_A_DB / FZ_PEAK_UV
    return Drive(onset_s + _LATENCY_S + np.arange(count) * duration_s / count, values)
