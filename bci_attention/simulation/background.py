"""The EEG that is there whatever the listener hears."""

from typing import Final

import numpy as np
from scipy import fft
from scipy.signal.windows import hann
from scipy.spatial.distance import cdist

from bci_attention.arrays import FloatArray
from bci_attention.eeg.electrodes import TEN_TWENTY, is_scalp, unit_vectors
from bci_attention.eeg.recording import Recording
from bci_attention.errors import InputError

RATE_HZ: Final = 601.5
# Density, slope and reach follow the median of nine people resting with closed eyes (Mumtaz 2016).
_DENSITY_AT_31_HZ: Final = 0.15  # µV²/Hz
_SLOPE: Final = 1.4
_REACH: Final = 1.3  # head radii over which correlation falls to 1/e
# Their slow rhythms spread further and more smoothly, by the eigenvalues at 2, 6 and 10 Hz.
_SLOW_HZ: Final = 13
_SLOW_REACH: Final = 1.0
_SLOW_ROUGHNESS: Final = 0.2
_ALPHA_DENSITY: Final = 25.0  # µV²/Hz at its peak
_MAINS_HZ: Final = 60.0
_MAINS_UV: Final = 2.0
_ARTEFACTS_PER_S: Final = 1 / 45
_SHORTEST_BACKGROUND_S: Final = 20


def synthetic_background(
    duration_s: float, rng: np.random.Generator, rate_hz: float = RATE_HZ
) -> Recording:
    """Return 1/f noise, alpha, mains and artefacts on the 19 electrodes of the 10-20 system."""
    places = unit_vectors(TEN_TWENTY)
    count = fft.next_fast_len(round(duration_s * rate_hz) + 1, real=True)
    hz = fft.rfftfreq(count, 1 / rate_hz)
    pink = _DENSITY_AT_31_HZ * (np.maximum(hz, 0.5) / 31) ** -_SLOPE
    alpha = _ALPHA_DENSITY * np.exp(-0.5 * ((hz - rng.normal(10, 0.7)) / 0.7) ** 2)
    posterior = 0.7 - 0.45 * places[:, 1:2]
    spectrum = np.sqrt((pink + posterior**2 * alpha) * rate_hz / 2).astype(np.float32)
    distances = cdist(places, places)
    rough = np.exp(-distances / _REACH)
    smooth = _SLOW_ROUGHNESS * rough + (1 - _SLOW_ROUGHNESS) * np.exp(
        -(distances**2) / 2 / _SLOW_REACH**2
    )
    white = fft.rfft(rng.standard_normal((len(places), count), dtype=np.float32))
    mixed = np.linalg.cholesky(rough).astype(np.float32) @ white
    slow = hz < _SLOW_HZ
    mixed[:, slow] = np.linalg.cholesky(smooth).astype(np.float32) @ white[:, slow]
    samples = fft.irfft(mixed * spectrum, count) * np.float32(rng.lognormal(0, 0.15))

    hum = np.sin(2 * np.pi * (_MAINS_HZ + rng.normal(0, 0.01)) * np.arange(count) / rate_hz)
    for channel in samples:
        channel += _MAINS_UV * rng.lognormal(0, 0.5) * hum
    for _ in range(rng.poisson(_ARTEFACTS_PER_S * duration_s)):
        start = rng.integers(count)
        artefact = _artefact(places, rate_hz, rng)[:, : count - start]
        samples[:, start : start + artefact.shape[1]] += artefact
    return Recording(samples, TEN_TWENTY, rate_hz)


def _artefact(places: FloatArray, rate_hz: float, rng: np.random.Generator) -> FloatArray:
    """Return an eye movement at the forehead, or a burst of muscle at one temple."""
    shape = hann(round(rng.uniform(0.3, 0.8) * rate_hz))
    if rng.random() < 0.5:
        source, wave = "Fpz", rng.uniform(80, 200) * shape
    else:
        source = str(rng.choice(["T7", "T8"]))
        wave = rng.uniform(40, 80) * shape * rng.standard_normal(shape.size)
    return np.asarray(np.exp(-cdist(places, unit_vectors([source])) / 0.6) * wave)


def recorded_background(
    recording: Recording, duration_s: float, rng: np.random.Generator, source: str
) -> Recording:
    """Return a stretch of a real recording's scalp electrodes, from a random start.

    One that is too short is played backwards and forwards, which leaves no step.
    """
    rows = [
        row for row, name in enumerate(recording.channels) if is_scalp(name) and "-" not in name
    ]
    if not rows or recording.duration_s < _SHORTEST_BACKGROUND_S:
        raise InputError(
            f"{source} has {len(rows)} scalp electrodes and lasts {recording.duration_s:.0f} s. "
            f"A background needs electrodes with standard names and {_SHORTEST_BACKGROUND_S} s."
        )
    samples = recording.samples_uv[rows]
    if not np.isfinite(samples).all():
        raise InputError(f"{source} has samples that are not numbers.", "Use another background.")
    count = round(duration_s * recording.rate_hz) + 1
    spare = samples.shape[1] - count
    start = rng.integers(spare + 1 if spare >= 0 else samples.shape[1])
    samples = np.pad(samples, ((0, 0), (0, max(0, start - spare))), mode="reflect")
    channels = tuple(recording.channels[row] for row in rows)
    return Recording(samples[:, start : start + count], channels, recording.rate_hz)
