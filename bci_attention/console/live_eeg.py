"""The live EEG display: each electrode's quality, position and trace, and the spectrum.

It is computed in the console's process, when the page asks, and never in the session's.
"""

import time
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache
from typing import Any, Final

import numpy as np
from scipy.signal import detrend

from bci_attention.arrays import FloatArray
from bci_attention.console.ipc import LIVE_EEG_S
from bci_attention.eeg.electrodes import HEAD_RADIUS, is_scalp, polar_positions
from bci_attention.eeg.quality import assess_quality, interpolate_missing, spectrum

_TRACE_COLUMNS: Final = 250
"""A trace is reduced to this many pairs of a minimum and a maximum."""
_MIN_DURATION_S: Final = 2
"""Nothing is shown until there is this much EEG."""
_STALE_AFTER_S: Final = 2
_SPECTRUM_MAX_HZ: Final = 110
_DENSITY_FLOOR_UV2_PER_HZ: Final = 1e-6
"""Keeps the logarithm of a flat channel's spectrum finite."""


@dataclass(frozen=True)
class LiveEeg:
    """The last few seconds of EEG.

    Attributes
    ----------
    samples_uv : ndarray, shape (n_channels, n_times)
    channels : tuple of str
    rate_hz : float
        The declared sampling rate.
    arrived_s : float
        When the newest samples arrived, by `time.monotonic`.
    """

    samples_uv: FloatArray
    channels: tuple[str, ...]
    rate_hz: float
    arrived_s: float

    @classmethod
    def extended(
        cls, old: "LiveEeg | None", new_uv: FloatArray, channels: tuple[str, ...], rate_hz: float
    ) -> "LiveEeg":
        """Return the newest EEG after a chunk. Old samples are kept only if it continues them."""
        if old and not old.stale and (old.channels, old.rate_hz) == (channels, rate_hz):
            new_uv = np.hstack([old.samples_uv, new_uv])
        return cls(new_uv[:, -round(LIVE_EEG_S * rate_hz) :], channels, rate_hz, time.monotonic())

    @property
    def stale(self) -> bool:
        """Whether the EEG has stopped arriving, so that it must not be shown as live."""
        return time.monotonic() - self.arrived_s > _STALE_AFTER_S

    @cached_property
    def display(self) -> dict[str, Any] | None:
        """Each electrode's quality, position and trace, and their median spectrum, as JSON."""
        if self.samples_uv.shape[1] < _MIN_DURATION_S * self.rate_hz:
            return None
        positions = _scalp_positions(self.channels)
        # Leave out triggers and accelerometers. If no channel has an electrode's name, show all.
        rows = list(positions) or list(range(len(self.channels)))
        samples_uv = self.samples_uv[rows]
        qualities = assess_quality(samples_uv, self.rate_hz, [self.channels[row] for row in rows])
        traces_uv = _min_max_traces(samples_uv)
        hz, density = spectrum(samples_uv, self.rate_hz)
        shown = (hz >= 1) & (hz <= _SPECTRUM_MAX_HZ)
        median_density = np.median(density[:, shown], axis=0)
        level_db = 10 * np.log10(np.maximum(median_density, _DENSITY_FLOOR_UV2_PER_HZ))
        return {
            "seconds": samples_uv.shape[1] / self.rate_hz,
            "electrodes": [
                asdict(quality) | {"place": positions.get(row), "trace_uv": trace_uv}
                for row, quality, trace_uv in zip(rows, qualities, traces_uv, strict=True)
            ],
            "hz": hz[shown].round(2).tolist(),
            "level_db": level_db.round(1).tolist(),
        }


@lru_cache(maxsize=1)
def _scalp_positions(channels: tuple[str, ...]) -> dict[int, tuple[float, float]]:
    """Return how far right and forward each scalp electrode lies, by row. The rim is at 1."""
    rows = [row for row, name in enumerate(channels) if is_scalp(name)]
    if not rows:
        return {}
    points = polar_positions([channels[row] for row in rows]) / HEAD_RADIUS
    return {row: (float(at.real), float(at.imag)) for row, at in zip(rows, points, strict=True)}


def _min_max_traces(samples_uv: FloatArray) -> list[list[float]]:
    """Reduce each channel to its extremes in each column, which loses neither spikes nor hum."""
    detrended_uv = detrend(interpolate_missing(samples_uv))
    n_channels, n_times = detrended_uv.shape
    starts = np.linspace(0, n_times, _TRACE_COLUMNS, endpoint=False).astype(int)
    minima_uv = np.minimum.reduceat(detrended_uv, starts, axis=1)
    maxima_uv = np.maximum.reduceat(detrended_uv, starts, axis=1)
    interleaved_uv = np.stack([minima_uv, maxima_uv], axis=2).reshape(n_channels, -1)
    traces_uv: list[list[float]] = interleaved_uv.round().tolist()
    return traces_uv
