"""Signal quality: whether each electrode gives usable EEG, and narrow lines of interference.

SciPy is imported inside the functions that use it, because its signal package is slow to load.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, Literal

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError

Status = Literal["good", "flat", "railed", "noisy", "mains"]

_EEG_HZ: Final = (2, 45)
_MUSCLE_HZ: Final = (25, 45)
_MAINS_HZ: Final = ((48, 52), (58, 62))
# Limits on the RMS: the first two in the EEG band, and the others in their own bands.
_FLAT_UV: Final = 0.5
_NOISY_UV: Final = 50
_MUSCLE_UV: Final = 15
_MAINS_UV: Final = 20
_LOWEST_RAIL_UV: Final = 500
"""A smaller extreme is not taken for the limit of an amplifier's range."""
_CLIPPED_FRACTION: Final = 0.02
"""A channel is railed if more than this fraction of its samples stay at the limit."""
_WELCH_SEGMENT_S: Final = 2

_REMEDIES: Final[dict[Status, str]] = {
    "good": "",
    "flat": "Check that the lead is plugged in, and the channel switched on in the amplifier's "
    "program.",
    "railed": "The input is at its limit. Reseat the electrode with fresh gel, or lower the gain.",
    "noisy": "Part the hair, add gel and fix the lead. Ask the participant to keep still and "
    "loosen the jaw.",
    "mains": "Improve the contact with gel, and move the lead away from power cables and chargers.",
}

LINE_SEGMENT_S: Final = 4
"""The length of the segments in which spectral lines are looked for."""
_LINE_BAND_HZ: Final = (6, 126)
_HIGHEST_ALPHA_HZ: Final = 14
"""A peak up to this frequency may be the alpha rhythm, and is not reported."""
_NOISE_FLOOR_WIDTH_HZ: Final = 5
"""The width of the running median that a line's height is measured from."""
_MIN_LINE_SPACING_HZ: Final = 1
_FALSE_LINE_RATE: Final = 1e-4
"""The chance that noise passes for a line, in each frequency bin."""
_MIN_LINE_DB: Final = 5


@dataclass(frozen=True)
class Quality:
    """The signal quality of one electrode.

    Attributes
    ----------
    name : str
        The channel.
    status : {"good", "flat", "railed", "noisy", "mains"}
        Its fault, if it has one.
    rms_uv, mains_uv : float
        The RMS from 2 to 45 Hz, and around 50 or 60 Hz, in the median second.
    remedy : str
        What the operator should do. It is empty for a good electrode.
    """

    name: str
    status: Status
    rms_uv: float
    mains_uv: float
    remedy: str


def interpolate_missing(samples_uv: FloatArray) -> FloatArray:
    """Return a copy of shape (n_channels, n_times), with non-finite samples interpolated."""
    samples = np.array(samples_uv, dtype=float)
    for row in samples:
        known = np.isfinite(row)
        if not known.all():
            places = np.flatnonzero(known)
            row[:] = np.interp(np.arange(row.size), places, row[known]) if places.size else 0
    return samples


def spectrum(samples_uv: FloatArray, rate_hz: float) -> tuple[FloatArray, FloatArray]:
    """Estimate the power spectral density by Welch's method.

    Parameters
    ----------
    samples_uv : ndarray, shape (n_channels, n_times)
        The EEG.
    rate_hz : float
        Its sampling rate.

    Returns
    -------
    frequencies_hz : ndarray, shape (n_frequencies,)
        They are 0.5 Hz apart, given at least 2 s of EEG.
    density : ndarray, shape (n_channels, n_frequencies)
        In µV²/Hz.
    """
    from scipy import signal

    length = min(round(_WELCH_SEGMENT_S * rate_hz), samples_uv.shape[1])
    hz, density = signal.welch(
        interpolate_missing(samples_uv), rate_hz, nperseg=length, detrend="linear"
    )
    return hz, density


def assess_quality(
    samples_uv: FloatArray, rate_hz: float, channels: Sequence[str]
) -> list[Quality]:
    """Assess each electrode. Offsets, drift and passing blinks do not count as faults.

    Parameters
    ----------
    samples_uv : ndarray, shape (n_channels, n_times)
        A few seconds of unfiltered EEG.
    rate_hz : float
        Its sampling rate.
    channels : sequence of str
        The name of each channel.

    Raises
    ------
    InputError
        If there is less than a second of EEG.
    """
    if samples_uv.shape[1] < round(rate_hz):
        raise InputError("Electrodes cannot be judged on under a second of EEG.", "Give more.")
    return [
        _assess_channel(name, row, rate_hz) for name, row in zip(channels, samples_uv, strict=True)
    ]


def _assess_channel(name: str, row: FloatArray, rate_hz: float) -> Quality:
    from scipy import signal

    finite = row[np.isfinite(row)].astype(float)
    if 2 * finite.size < row.size:
        return Quality(name, "flat", 0.0, 0.0, f"It sends no numbers. {_REMEDIES['flat']}")
    second = round(rate_hz)
    hz, _, density = signal.spectrogram(
        interpolate_missing(row[np.newaxis])[0],
        rate_hz,
        "hann",
        second,
        second // 2,
        detrend="linear",
    )

    def rms_uv(band_hz: tuple[int, int], quantile: float = 0.5) -> float:
        inside = (hz > band_hz[0] - 0.5) & (hz < band_hz[1] + 0.5)
        return float(np.quantile(np.sqrt(density[inside].sum(axis=0) * hz[1]), quantile))

    median_uv, mains_uv = rms_uv(_EEG_HZ), max(map(rms_uv, _MAINS_HZ))
    status: Status = "good"
    if _is_railed(finite):
        status = "railed"
    elif mains_uv > _MAINS_UV:
        status = "mains"
    elif median_uv < _FLAT_UV:
        status = "flat"
    # Blinks can touch most seconds, so the slow band is judged by the quieter ones.
    elif rms_uv(_EEG_HZ, 0.25) > _NOISY_UV or rms_uv(_MUSCLE_HZ) > _MUSCLE_UV:
        status = "noisy"
    return Quality(name, status, median_uv, mains_uv, _REMEDIES[status])


def _is_railed(row: FloatArray) -> bool:
    """Look for samples that stay at a large extreme, since amplifiers' limits differ."""
    rails = [value for value in (row.min(), row.max()) if abs(value) >= _LOWEST_RAIL_UV]
    stuck = np.isin(row[1:], rails) & (row[1:] == row[:-1])
    # A dead input that flickers in its last bit also stays at its extremes.
    flickers = 0 < np.ptp(row) < 10 * _FLAT_UV
    return bool(stuck.mean() > _CLIPPED_FRACTION and not flickers)


@dataclass(frozen=True)
class SpectralLine:
    """A narrow spectral peak. ``height_db`` is its power over the floor, averaged over channels."""

    frequency_hz: float
    height_db: float


def line_threshold_db(duration_s: float) -> float:
    """Return the height that a line needs. Noise reaches it in at most 1 of 10,000 bins."""
    from scipy.special import gammainccinv

    # The segments overlap, so this is the number that are effectively independent.
    n_segments = max(2 * duration_s / LINE_SEGMENT_S - 1.5, 1)
    by_chance = gammainccinv(n_segments, _FALSE_LINE_RATE) / gammainccinv(n_segments, 0.5)
    return max(_MIN_LINE_DB, float(10 * np.log10(by_chance)))


def find_lines(samples_uv: FloatArray, rate_hz: float) -> list[SpectralLine]:
    """Find narrow spectral peaks above the alpha rhythm, which could pass for an ASSR.

    Parameters
    ----------
    samples_uv : ndarray, shape (n_channels, n_times)
        At least 4 s of EEG, with no flat channel.
    rate_hz : float
        Its sampling rate.

    Returns
    -------
    list of SpectralLine
        In order of frequency.
    """
    from scipy import signal
    from scipy.ndimage import median_filter

    length = round(LINE_SEGMENT_S * rate_hz)
    hz = np.fft.rfftfreq(2 * length, 1 / rate_hz)
    band = (hz > _LINE_BAND_HZ[0]) & (hz < min(_LINE_BAND_HZ[1], 0.49 * rate_hz))
    hz, step_hz, ratios = hz[band], hz[1], []
    for row in interpolate_missing(samples_uv):
        spectra = signal.spectrogram(
            row, rate_hz, "hann", length, 3 * length // 4, 2 * length, detrend="linear"
        )[2][band]
        # Segments weigh the same, or a burst of muscle activity would leave its own chance peaks.
        power = (spectra / (np.median(spectra, axis=0) + 1e-30)).mean(axis=1)
        floor = median_filter(power, round(_NOISE_FLOOR_WIDTH_HZ / step_hz) | 1, mode="mirror")
        ratios.append(power / (floor + 1e-30))
    heights_db = 10 * np.log10(np.mean(ratios, axis=0) + 1e-30)
    threshold_db = line_threshold_db(samples_uv.shape[1] / rate_hz)
    peaks, _ = signal.find_peaks(
        heights_db, threshold_db, distance=round(_MIN_LINE_SPACING_HZ / step_hz)
    )
    return [
        SpectralLine(float(hz[peak]), float(heights_db[peak]))
        for peak in peaks
        if hz[peak] > _HIGHEST_ALPHA_HZ
    ]
