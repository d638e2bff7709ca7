"""The newest EEG, made into what the page draws. This work stays out of the session's process."""

import time
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache
from typing import Any, Final

import numpy as np
from scipy.signal import detrend

from bci_attention.arrays import FloatArray
from bci_attention.console.ipc import SHOWN_S
from bci_attention.eeg.electrodes import RIM, is_scalp, polar_positions
from bci_attention.eeg.quality import assess, bridged, spectrum

_COLUMNS: Final = 250
_LEAST_S: Final = 2
_STALE_S: Final = 2
_TOP_HZ: Final = 110
_FLOOR: Final = 1e-6  # µV²/Hz


@dataclass(frozen=True)
class Signals:
    """The last few seconds, by channel and time."""

    samples_uv: FloatArray
    channels: tuple[str, ...]
    rate_hz: float
    arrived_s: float

    @classmethod
    def after(
        cls, old: "Signals | None", new_uv: FloatArray, channels: tuple[str, ...], rate_hz: float
    ) -> "Signals":
        """Return the signals once more samples have come."""
        if old and not old.stale and (old.channels, old.rate_hz) == (channels, rate_hz):
            new_uv = np.hstack([old.samples_uv, new_uv])
        return cls(new_uv[:, -round(SHOWN_S * rate_hz) :], channels, rate_hz, time.monotonic())

    @property
    def stale(self) -> bool:
        """Whether the EEG has stopped coming, so that these would only look live."""
        return time.monotonic() - self.arrived_s > _STALE_S

    @cached_property
    def picture(self) -> dict[str, Any] | None:
        """Each electrode's quality, place and trace, and their median spectrum."""
        if self.samples_uv.shape[1] < _LEAST_S * self.rate_hz:
            return None
        places = _places(self.channels)
        # Triggers and accelerometers are no electrodes. Where none is named, any might be.
        rows = list(places) or list(range(len(self.channels)))
        samples_uv = self.samples_uv[rows]
        qualities = assess(samples_uv, self.rate_hz, [self.channels[row] for row in rows])
        hz, density = spectrum(samples_uv, self.rate_hz)
        shown = (hz >= 1) & (hz <= _TOP_HZ)
        level_db = 10 * np.log10(np.maximum(np.median(density[:, shown], axis=0), _FLOOR))
        return {
            "seconds": samples_uv.shape[1] / self.rate_hz,
            "electrodes": [
                asdict(quality) | {"place": places.get(row), "trace_uv": trace_uv}
                for row, quality, trace_uv in zip(rows, qualities, _thin(samples_uv), strict=True)
            ],
            "hz": hz[shown].round(2).tolist(),
            "level_db": level_db.round(1).tolist(),
        }


@lru_cache(maxsize=1)
def _places(channels: tuple[str, ...]) -> dict[int, tuple[float, float]]:
    """Return how far right and forward each scalp electrode lies, by row. The rim is at 1."""
    rows = [row for row, name in enumerate(channels) if is_scalp(name)]
    points = polar_positions([channels[row] for row in rows]) / RIM if rows else np.empty(0)
    return {row: (float(at.real), float(at.imag)) for row, at in zip(rows, points, strict=True)}


def _thin(samples_uv: FloatArray) -> list[list[float]]:
    """Keep each column's lowest and highest sample, so that neither a spike nor hum is lost."""
    level = detrend(bridged(samples_uv))
    starts = np.linspace(0, level.shape[1], _COLUMNS, endpoint=False).astype(int)
    ends = [extreme.reduceat(level, starts, axis=1) for extreme in (np.minimum, np.maximum)]
    traces: list[list[float]] = np.stack(ends, axis=2).reshape(len(level), -1).round().tolist()
    return traces
