"""What an envelope can carry in place of a steady sine."""

from typing import Final

import numpy as np
from scipy import fft

from bci_attention.arrays import FloatArray

HALF_OCTAVE: Final = 2**0.5
_CROSS_FADE_S: Final = 0.05


def swinging_sine(
    carrier_hz: float, modulator_hz: float, fm_depth: float, n_samples: int, rate_hz: float
) -> FloatArray:
    """Return a sine whose frequency is ``fc [1 - d cos(2π fm t) / 2]``, lowest at the onset."""
    times_s = np.arange(n_samples) / rate_hz
    cycles = carrier_hz * times_s * (1 - fm_depth / 2 * np.sinc(2 * modulator_hz * times_s))
    return np.asarray(np.sin(2 * np.pi * cycles))


def octave_of_noise(centre_hz: float, n_samples: int, rate_hz: float) -> FloatArray:
    """Return a flat band of noise at no particular level, seeded by its centre."""
    # A second at least, so that even a short sound's band holds many frequencies.
    size = fft.next_fast_len(max(n_samples, round(rate_hz)), real=True)
    frequencies_hz = fft.rfftfreq(size, 1 / rate_hz)
    band = (frequencies_hz >= centre_hz / HALF_OCTAVE) & (frequencies_hz <= centre_hz * HALF_OCTAVE)
    generator = np.random.default_rng(round(1000 * centre_hz))
    spectrum = np.zeros(band.size, dtype=complex)
    spectrum[band] = np.exp(2j * np.pi * generator.random(band.sum()))
    return np.asarray(fft.irfft(spectrum, size)[:n_samples])


def looped(source: FloatArray, start_s: float, n_samples: int, rate_hz: float) -> FloatArray:
    """Return a stretch of a source that fades into its own beginning whenever it runs out."""
    start = round(start_s * rate_hz)
    if 0 <= start <= source.size - n_samples:
        return source[start : start + n_samples].astype(np.float64)
    overlap = min(round(_CROSS_FADE_S * rate_hz), source.size // 4)
    period = source.size - overlap
    laps, places = np.divmod(start + np.arange(n_samples), period)
    samples: FloatArray = source[places].astype(np.float64)
    seam = (laps != 0) & (places < overlap)
    # The two gains add up to 1, so that no seam has a higher peak than the source.
    old_share = 0.5 + 0.5 * np.cos(np.pi * places[seam] / max(overlap, 1))
    samples[seam] += old_share * (source[period + places[seam]] - samples[seam])
    return samples
