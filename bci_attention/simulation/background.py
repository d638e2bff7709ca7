"""Background EEG for the simulated listener: synthetic, or taken from a real recording."""

from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.electrodes import TEN_TWENTY, is_scalp, unit_vectors
from bci_attention.eeg.recording import Recording
from bci_attention.eeg.windows import hann_window
from bci_attention.errors import InputError

RATE_HZ: Final = 601.5
"""The true sampling rate of the amplifier of Souza (2018)."""

# The 1/f noise follows the median of nine people resting with closed eyes (Mumtaz 2016).
_DENSITY_AT_31_HZ: Final = 0.15  # µV²/Hz
_SPECTRAL_EXPONENT: Final = 1.4
_CORRELATION_LENGTH: Final = 1.3
"""The distance between electrodes, in head radii, over which correlation falls to 1/e."""
# Their slow rhythms spread further and more smoothly, by the eigenvalues at 2, 6 and 10 Hz. Below
# this frequency, correlation is a weighted mean of that exponential and a Gaussian.
_SLOW_HZ: Final = 13
_SLOW_CORRELATION_LENGTH: Final = 1.0
_SLOW_EXPONENTIAL_WEIGHT: Final = 0.2
_ALPHA_DENSITY: Final = 25.0  # µV²/Hz at its peak
_MAINS_HZ: Final = 60.0
_MAINS_UV: Final = 2.0
_ARTEFACTS_PER_S: Final = 1 / 45

_MIN_RECORDED_S: Final = 20
"""The shortest real recording that can serve as a background."""


def synthetic_background(
    duration_s: float, rng: np.random.Generator, rate_hz: float = RATE_HZ
) -> Recording:
    """Generate spatially correlated 1/f noise, with posterior alpha, mains and artefacts.

    Parameters
    ----------
    duration_s : float
        The least duration. The result is rounded up to a length that suits the FFT.
    rng : numpy.random.Generator
        The source of randomness.
    rate_hz : float
        The sampling rate.

    Returns
    -------
    Recording
        The 19 electrodes of the 10-20 system.
    """
    from scipy import fft

    positions = unit_vectors(TEN_TWENTY)
    n_samples = fft.next_fast_len(round(duration_s * rate_hz) + 1, real=True)
    hz = fft.rfftfreq(n_samples, 1 / rate_hz)
    pink = _DENSITY_AT_31_HZ * (np.maximum(hz, 0.5) / 31) ** -_SPECTRAL_EXPONENT
    alpha = _ALPHA_DENSITY * np.exp(-0.5 * ((hz - rng.normal(10, 0.7)) / 0.7) ** 2)
    posterior = 0.7 - 0.45 * positions[:, 1:2]
    spectrum = np.sqrt((pink + posterior**2 * alpha) * rate_hz / 2).astype(np.float32)
    distances = _distances(positions, positions)
    correlation = np.exp(-distances / _CORRELATION_LENGTH)
    gaussian = np.exp(-(distances**2) / 2 / _SLOW_CORRELATION_LENGTH**2)
    weight = _SLOW_EXPONENTIAL_WEIGHT
    slow_correlation = weight * correlation + (1 - weight) * gaussian
    white = fft.rfft(rng.standard_normal((len(positions), n_samples), dtype=np.float32))
    mixed = np.linalg.cholesky(correlation).astype(np.float32) @ white
    slow = hz < _SLOW_HZ
    mixed[:, slow] = np.linalg.cholesky(slow_correlation).astype(np.float32) @ white[:, slow]
    samples = fft.irfft(mixed * spectrum, n_samples) * np.float32(rng.lognormal(0, 0.15))

    hum = np.sin(2 * np.pi * (_MAINS_HZ + rng.normal(0, 0.01)) * np.arange(n_samples) / rate_hz)
    for channel in samples:
        channel += _MAINS_UV * rng.lognormal(0, 0.5) * hum
    for _ in range(rng.poisson(_ARTEFACTS_PER_S * duration_s)):
        start = rng.integers(n_samples)
        artefact = _artefact(positions, rate_hz, rng)[:, : n_samples - start]
        samples[:, start : start + artefact.shape[1]] += artefact
    return Recording(samples, TEN_TWENTY, rate_hz)


def _distances(first: FloatArray, second: FloatArray) -> FloatArray:
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(first, second))


def _artefact(positions: FloatArray, rate_hz: float, rng: np.random.Generator) -> FloatArray:
    """Return an eye movement at the forehead, or a burst of muscle at one temple."""
    taper = hann_window(round(rng.uniform(0.3, 0.8) * rate_hz))
    if rng.random() < 0.5:
        source, wave = "Fpz", rng.uniform(80, 200) * taper
    else:
        source = str(rng.choice(["T7", "T8"]))
        wave = rng.uniform(40, 80) * taper * rng.standard_normal(taper.size)
    return np.asarray(np.exp(-_distances(positions, unit_vectors([source])) / 0.6) * wave)


def recorded_background(
    recording: Recording, duration_s: float, rng: np.random.Generator, source: str
) -> Recording:
    """Take a stretch of a real recording's scalp electrodes, from a random start.

    Parameters
    ----------
    recording : Recording
        Real EEG. If it is too short it is played backwards and forwards, which leaves no step.
    duration_s : float
        The duration of the stretch.
    rng : numpy.random.Generator
        Draws the start.
    source : str
        What errors call the recording.

    Raises
    ------
    InputError
        If it has no scalp electrode, lasts under 20 s, or has samples that are not finite.
    """
    rows = [
        row for row, name in enumerate(recording.channels) if is_scalp(name) and "-" not in name
    ]
    if not rows or recording.duration_s < _MIN_RECORDED_S:
        raise InputError(
            f"{source} has {len(rows)} scalp electrodes and lasts {recording.duration_s:.0f} s.",
            f"A background needs electrodes with standard names and {_MIN_RECORDED_S} s.",
        )
    samples = recording.samples_uv[rows]
    if not np.isfinite(samples).all():
        raise InputError(f"{source} has samples that are not numbers.", "Use another background.")
    n_samples = round(duration_s * recording.rate_hz) + 1
    spare = samples.shape[1] - n_samples
    start = rng.integers(spare + 1 if spare >= 0 else samples.shape[1])
    samples = np.pad(samples, ((0, 0), (0, max(0, start - spare))), mode="reflect")
    channels = tuple(recording.channels[row] for row in rows)
    return Recording(samples[:, start : start + n_samples], channels, recording.rate_hz)
