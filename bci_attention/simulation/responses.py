"""The simulated listener's evoked responses, and their topographies on the scalp.

The auditory steady-state response (ASSR) and the event-related potentials (ERPs) come from pairs
of dipoles in MNE's spherical head model. Their position, orientation and size vary from person to
person. In audiometry, the ASSR grows with each tone's level above the hearing threshold.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.electrodes import polar_positions, unit_vectors
from bci_attention.eeg.recording import Recording
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.simulation.hearing import AssrDrive, HeardPulse
from bci_attention.simulation.presets import OCTAVES_HZ, Preset
from bci_attention.stimuli.level import nominal_level_db_spl

FZ_PEAK_UV: Final = 0.35
"""The median person's ASSR at Fz, to a fully modulated tone."""
CONTRALATERAL_GAIN: Final = 1.3
"""An ear drives the opposite auditory cortex this many times as strongly as its own."""

# The head model. Axes point right, forward and up, and the left of each pair comes first.
_HEAD_RADIUS_M: Final = 0.095
# The auditory cortices point up and forward from the floor of the lateral fissure.
_AUDITORY_M: Final = np.array([[-0.05, 0.0, 0.025], [0.05, 0.0, 0.025]])
_AUDITORY_ORIENTATION: Final = np.array([[0.1, 0.45, 0.9], [-0.1, 0.45, 0.9]])
_PARIETAL_M: Final = np.array([[-0.025, -0.025, 0.035], [0.025, -0.025, 0.035]])
_PARIETAL_ORIENTATION: Final = np.array([[0.0, -0.4, 0.9], [0.0, -0.4, 0.9]])
_EARLOBES: Final = np.array([[-0.97, -0.1, -0.22], [0.97, -0.1, -0.22]])

# Standard deviations between people.
_POSITION_SD_M: Final = 0.004
_ORIENTATION_SD: Final = 0.15
_LOG_AMPLITUDE_SD: Final = 0.25
_LATENCY_SD: Final = 0.08  # As a fraction of the latency.

ERP_DURATION_S: Final = 0.8
# Each ERP component is a Gaussian: its peak in microvolts, and its latency and SD in seconds.
_N1: Final = (-2.0, 0.10, 0.02)
_P2: Final = (2.0, 0.19, 0.035)
# What attention adds in the typical listener. benchmarks/hybrid.py checks the size.
_NEGATIVITY: Final = (-2.1, 0.17, 0.05)
_P3: Final = (4.2, 0.42, 0.07)

_UV_PER_DB: Final = 0.002
"""What each decibel above threshold adds to a fully modulated tone's response at Fz."""
_AUDIOMETRY_LATENCY_S: Final = 0.015
_DRIVE_RATE_HZ: Final = 2000
_MODULATION_BAND_HZ: Final = (20, 150)
"""The modulation frequencies that the response follows in audiometry."""


@cache
def _head_model() -> Any:
    import mne

    return mne.make_sphere_model((0.0, 0.0, 0.0), _HEAD_RADIUS_M, verbose="error")


def _lead_field(
    channels: Sequence[str],
    positions_m: FloatArray,
    mean_orientations: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    """Draw one person's pair of dipoles, and return their (n_channels, 2) linked-ear potentials."""
    import mne

    directions = np.vstack([unit_vectors(channels), _EARLOBES])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    electrodes_m = {str(row): _HEAD_RADIUS_M * point for row, point in enumerate(directions)}
    info = mne.create_info(list(electrodes_m), 1000, "eeg")
    montage = mne.channels.make_dig_montage(electrodes_m, coord_frame="head")
    info.set_montage(montage, verbose="error")
    positions = positions_m + rng.normal(0, _POSITION_SD_M, (2, 3))
    orientations = mean_orientations + rng.normal(0, _ORIENTATION_SD, (2, 3))
    orientations /= np.linalg.norm(orientations, axis=1, keepdims=True)
    dipoles = mne.Dipole(np.arange(2.0), positions, np.ones(2), orientations, np.ones(2))
    forward, _ = mne.make_forward_dipole(dipoles, _head_model(), info, verbose="error")
    field = forward["sol"]["data"].astype(float)
    return np.asarray(field[:-2] - field[-2:].mean(axis=0))


def dipole_pattern(
    channels: Sequence[str], fz_peak_uv: float, rng: np.random.Generator
) -> FloatArray:
    """Draw one person's topography for a response of the auditory cortices.

    Parameters
    ----------
    channels : sequence of str
        Standard names of scalp electrodes.
    fz_peak_uv : float
        The peak at Fz for either ear, as the median over people.
    rng : numpy.random.Generator
        Draws the person's dipoles and amplitude.

    Returns
    -------
    ndarray, shape (n_channels, 2)
        Peak microvolts against linked ears, for sound in the left and in the right ear.
    """
    field = _lead_field([*channels, "Fz"], _AUDITORY_M, _AUDITORY_ORIENTATION, rng)
    by_ear = field @ np.array([[1, CONTRALATERAL_GAIN], [CONTRALATERAL_GAIN, 1]])
    peak_uv = fz_peak_uv * rng.lognormal(0, _LOG_AMPLITUDE_SD)
    return np.asarray(by_ear[:-1] * peak_uv / by_ear[-1])


def parietal_pattern(channels: Sequence[str], rng: np.random.Generator) -> FloatArray:
    """Draw one person's P3 topography, of shape (n_channels,). Its median is 1 at Pz."""
    field = _lead_field([*channels, "Pz"], _PARIETAL_M, _PARIETAL_ORIENTATION, rng).sum(axis=1)
    return np.asarray(field[:-1] * rng.lognormal(0, _LOG_AMPLITUDE_SD) / field[-1])


def contralateral_pattern(background: Recording, coherence: float) -> FloatArray:
    """Return an idealised ASSR topography, which is zero except opposite the stimulated ear.

    The polarity reverses behind the ears, as it does across the lateral fissure. With a single
    polarity, noise that neighbouring electrodes share would move their MSCs together.

    Parameters
    ----------
    background : Recording
        Each electrode's response is sized against its own noise in the opening 20 windows of
        this, where a calibration usually lies.
    coherence : float
        The mean MSC that the calibration is to show.

    Returns
    -------
    ndarray, shape (n_channels, 2)
        Peak microvolts, for sound in the left and in the right ear.
    """
    from scipy.signal import welch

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
    positions = polar_positions(background.channels)
    polarity = np.where(positions.imag < -0.01, -1, 1)
    contralateral = np.column_stack([positions.real > 0, positions.real < 0])
    signs = np.where(contralateral, polarity[:, np.newaxis], 0)
    return np.asarray(signs * np.sqrt(snr * 2 * np.column_stack(noise) / window_s))


def assr_pattern(preset: Preset, background: Recording, rng: np.random.Generator) -> FloatArray:
    """Return one person's ASSR without attention, in peak microvolts of shape (n_channels, 2)."""
    if preset.far_side_coherence is not None:
        return contralateral_pattern(background, preset.far_side_coherence)
    return dipole_pattern(background.channels, FZ_PEAK_UV, rng)


class ErpModel:
    """One person's event-related potentials.

    Every pulse evokes an N1 and a P2. Attention adds a negativity, and a P3 to targets.
    """

    def __init__(self, preset: Preset, channels: Sequence[str], rng: np.random.Generator) -> None:
        self._attention_gain = preset.pulse_attention
        self._auditory = dipole_pattern(channels, 1, rng)
        self._negativity = dipole_pattern(channels, 1, rng)
        self._parietal = parietal_pattern(channels, rng)
        self._latency_scale = rng.normal(1, _LATENCY_SD)

    def _component(self, component: tuple[float, float, float], since_s: FloatArray) -> FloatArray:
        peak_uv, latency_s, width_s = component
        distance = (since_s / self._latency_scale - latency_s) / width_s
        return np.asarray(peak_uv * np.exp(-0.5 * distance**2))

    def response_uv(self, pulse: HeardPulse, times_s: FloatArray) -> FloatArray:
        """Return the ERP to one pulse, with shape (n_channels, n_times)."""
        since_s = times_s - pulse.onset_s
        attention_gain = self._attention_gain if pulse.attended else 0.0
        if pulse.long:
            return np.outer(self._parietal, attention_gain * self._component(_P3, since_s))
        obligatory = self._component(_N1, since_s) + self._component(_P2, since_s)
        added = attention_gain * self._component(_NEGATIVITY, since_s)
        patterns = np.column_stack([self._auditory[:, pulse.ear], self._negativity[:, pulse.ear]])
        return np.asarray(patterns @ np.array([obligatory, added]))


def audiometry_drive(
    preset: Preset, samples: FloatArray, rate_hz: float, onset_s: float
) -> AssrDrive:
    """Return the ASSR's drive for a listener with a hearing threshold in each octave band.

    Each band's envelope contributes in proportion to its level above the threshold, in decibels.

    Parameters
    ----------
    preset : Preset
        Holds the thresholds.
    samples : ndarray, shape (n_samples, 2)
        A whole sound, left ear first. It is taken to be at its nominal, uncalibrated level.
    rate_hz : float
        Its sampling rate.
    onset_s : float
        When its first sample is heard.

    Returns
    -------
    AssrDrive
        On the scale at which 1 gives `FZ_PEAK_UV`. Neither side is attended.
    """
    from scipy import fft

    n_fft = fft.next_fast_len(len(samples), real=True)
    duration_s = n_fft / rate_hz
    n_times = round(duration_s * _DRIVE_RATE_HZ)
    hz = np.arange(n_times // 2 + 1) / duration_s
    values = np.zeros((3, n_times))
    for ear, spectrum in enumerate(fft.rfft(samples.T, n_fft)):
        for centre_hz, threshold_db in zip(OCTAVES_HZ, preset.thresholds_db_spl[ear], strict=True):
            low, high = (round(centre_hz * 2**edge * duration_s) for edge in (-0.5, 0.5))
            band = spectrum[low:high]
            if not band.any():
                continue
            length = fft.next_fast_len(max(band.size, n_times))
            envelope = np.abs(fft.ifft(band, length)) * 2 * length / n_fft
            sounding = envelope[: round(length * len(samples) / n_fft)]
            above_db = nominal_level_db_spl(float(np.sqrt(np.mean(sounding**2) / 2))) - threshold_db
            if above_db > 0:
                modulation = fft.rfft(envelope / sounding.mean())[: hz.size] * n_times / length
                modulation[(hz < _MODULATION_BAND_HZ[0]) | (hz > _MODULATION_BAND_HZ[1])] = 0
                values[ear] += fft.irfft(modulation, n_times) * above_db * _UV_PER_DB / FZ_PEAK_UV
    times_s = onset_s + _AUDIOMETRY_LATENCY_S + np.arange(n_times) * duration_s / n_times
    return AssrDrive(times_s, values)
