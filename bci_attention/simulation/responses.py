"""How the response to each ear spreads over the scalp."""

from collections.abc import Sequence
from functools import cache
from typing import Any, Final

import mne
import numpy as np
from scipy import fft
from scipy.signal import welch

from bci_attention.arrays import FloatArray
from bci_attention.eeg.electrodes import polar_positions, unit_vectors
from bci_attention.eeg.recording import Recording
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.simulation.hearing import Drive, Noticed
from bci_attention.simulation.presets import OCTAVES_HZ, Preset
from bci_attention.stimuli.level import nominal_level_db_spl

FZ_PEAK_UV: Final = 0.35
FAR_SIDE_GAIN: Final = 1.3
_HEAD_RADIUS_M: Final = 0.095
# Left then right auditory cortex, pointing up and forward from the floor of the lateral fissure.
_CORTEX_M: Final = np.array([[-0.05, 0.0, 0.025], [0.05, 0.0, 0.025]])
_ORIENTATION: Final = np.array([[0.1, 0.45, 0.9], [-0.1, 0.45, 0.9]])
_PARIETAL_M: Final = np.array([[-0.025, -0.025, 0.035], [0.025, -0.025, 0.035]])
_PARIETAL_ORIENTATION: Final = np.array([[0.0, -0.4, 0.9], [0.0, -0.4, 0.9]])
_EARLOBES: Final = np.array([[-0.97, -0.1, -0.22], [0.97, -0.1, -0.22]])
# Standard deviations between people.
_POSITION_SD_M: Final = 0.004
_ORIENTATION_SD: Final = 0.15
_LOG_AMPLITUDE_SD: Final = 0.25


@cache
def _sphere() -> Any:
    return mne.make_sphere_model((0.0, 0.0, 0.0), _HEAD_RADIUS_M, verbose="error")


def _lead_field(
    channels: Sequence[str], positions_m: FloatArray, pointing: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Return potentials by channel and dipole, against linked ears, in one person's head."""
    directions = np.vstack([unit_vectors(channels), _EARLOBES])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    places = {str(row): _HEAD_RADIUS_M * point for row, point in enumerate(directions)}
    info = mne.create_info(list(places), 1000, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    positions = positions_m + rng.normal(0, _POSITION_SD_M, (2, 3))
    orientations = pointing + rng.normal(0, _ORIENTATION_SD, (2, 3))
    orientations /= np.linalg.norm(orientations, axis=1, keepdims=True)
    dipoles = mne.Dipole(np.arange(2.0), positions, np.ones(2), orientations, np.ones(2))
    forward, _ = mne.make_forward_dipole(dipoles, _sphere(), info, verbose="error")
    field = forward["sol"]["data"].astype(float)
    return np.asarray(field[:-2] - field[-2:].mean(axis=0))


def dipole_pattern(
    channels: Sequence[str], fz_peak_uv: float, rng: np.random.Generator
) -> FloatArray:
    """Return the auditory cortices' microvolts by channel and ear.

    ``fz_peak_uv`` is the median over people, for either ear.
    """
    field = _lead_field([*channels, "Fz"], _CORTEX_M, _ORIENTATION, rng)
    by_ear = field @ np.array([[1, FAR_SIDE_GAIN], [FAR_SIDE_GAIN, 1]])
    peak_uv = fz_peak_uv * rng.lognormal(0, _LOG_AMPLITUDE_SD)
    return np.asarray(by_ear[:-1] * peak_uv / by_ear[-1])


def parietal_pattern(channels: Sequence[str], rng: np.random.Generator) -> FloatArray:
    """Return a P3's share by channel. The median over people is 1 at Pz."""
    field = _lead_field([*channels, "Pz"], _PARIETAL_M, _PARIETAL_ORIENTATION, rng).sum(axis=1)
    return np.asarray(field[:-1] * rng.lognormal(0, _LOG_AMPLITUDE_SD) / field[-1])


def far_side_pattern(background: Recording, coherence: float) -> FloatArray:
    """Return microvolts by channel and ear that give this MSC on the far side, and 0 elsewhere.

    The size is set against each electrode's own noise in the opening 20 windows, where a
    calibration usually lies. The polarity turns over behind the ears, as it does across the
    lateral fissure; with one polarity, noise that neighbours share moves their MSCs together.
    """
    published = Paradigm()
    window_s, count = published.analysis.window_s, published.calibration.windows
    length = round(window_s * background.rate_hz)
    opening = background.samples_uv[:, : count * length]
    frequencies_hz, density = welch(opening, background.rate_hz, nperseg=length)
    noise = [
        np.median(density[:, np.abs(frequencies_hz - modulator_hz) < 1.5], axis=1)
        for modulator_hz in published.modulators_hz
    ]
    # The mean MSC is close to (snr + 1/M) / (snr + 1), and noise in a coefficient is 2 PSD / T.
    snr = (coherence - 1 / count) / (1 - coherence)
    places = polar_positions(background.channels)
    polarity = np.where(places.imag < -0.01, -1, 1)
    far_side = np.column_stack([polarity * (places.real > 0), polarity * (places.real < 0)])
    return np.asarray(far_side * np.sqrt(snr * 2 * np.column_stack(noise) / window_s))


def response_pattern(preset: Preset, background: Recording, rng: np.random.Generator) -> FloatArray:
    """Return one person's unattended response, in peak microvolts by channel and ear."""
    if preset.far_side_coherence is not None:
        return far_side_pattern(background, preset.far_side_coherence)
    return dipole_pattern(background.channels, FZ_PEAK_UV, rng)


LENGTH_S: Final = 0.8
# Peak microvolts, latency and width (SD) in seconds.
_N1: Final = (-2.0, 0.10, 0.02)
_P2: Final = (2.0, 0.19, 0.035)
# What attention adds in the typical listener. benchmarks/hybrid.py checks the size.
_NEGATIVITY: Final = (-2.1, 0.17, 0.05)
_P3: Final = (4.2, 0.42, 0.07)
_LATENCY_SD: Final = 0.08
"""Between people, as a share of the latency."""


class EvokedResponses:
    """Every pulse evokes an N1 and a P2. Attention adds a negativity, and to targets a P3."""

    def __init__(self, preset: Preset, channels: Sequence[str], rng: np.random.Generator) -> None:
        self._effort = preset.pulse_attention
        self._auditory = dipole_pattern(channels, 1, rng)
        self._attentive = dipole_pattern(channels, 1, rng)
        self._parietal = parietal_pattern(channels, rng)
        self._pace = rng.normal(1, _LATENCY_SD)

    def _wave(self, shape: tuple[float, float, float], since_s: FloatArray) -> FloatArray:
        peak_uv, latency_s, width_s = shape
        distance = (since_s / self._pace - latency_s) / width_s
        return np.asarray(peak_uv * np.exp(-0.5 * distance**2))

    def of(self, pulse: Noticed, times_s: FloatArray) -> FloatArray:
        """Return one pulse's microvolts, by channel and time."""
        since_s, effort = times_s - pulse.onset_s, self._effort * pulse.attended
        if pulse.long:
            return np.outer(self._parietal, effort * self._wave(_P3, since_s))
        obligatory = self._wave(_N1, since_s) + self._wave(_P2, since_s)
        added = effort * self._wave(_NEGATIVITY, since_s)
        patterns = np.column_stack([self._auditory[:, pulse.ear], self._attentive[:, pulse.ear]])
        return np.asarray(patterns @ np.array([obligatory, added]))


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
