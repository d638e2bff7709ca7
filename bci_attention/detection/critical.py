"""Critical values and p-values: what a detector gives when there is no response."""

from dataclasses import dataclass
from typing import Any, Final, Protocol

import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.detection.detectors import Detector
from bci_attention.detection.noise import Noise
from bci_attention.errors import InputError, choices

SOURCES: Final = ("exact", "independent", "cholesky-time", "cholesky-frequency", "var")
RECORDS: Final = 100_000
_BATCH_VALUES: Final = 2**15
"""Few enough to stay in the processor's cache."""
_LEAST_BATCH: Final = 32
_MOST_VALUES: Final = 2**21


class Null(Protocol):
    """The distribution of a statistic with no response."""

    def critical_value(self, alpha: float) -> float:
        """Return the value that noise exceeds with this probability."""

    def p_value(self, statistic: FloatArray | float) -> FloatArray:
        """Return the chance that noise gives as much, for each value."""


@dataclass(frozen=True)
class _Exact:
    law: Any

    def critical_value(self, alpha: float) -> float:
        return float(self.law.isf(alpha))

    def p_value(self, statistic: FloatArray | float) -> FloatArray:
        return np.asarray(self.law.sf(statistic))


@dataclass(frozen=True, eq=False)
class _Simulated:
    ascending: FloatArray

    def critical_value(self, alpha: float) -> float:
        beyond = int(alpha * (self.ascending.size + 1))
        return float(self.ascending[-beyond]) if beyond else np.inf

    def p_value(self, statistic: FloatArray | float) -> FloatArray:
        count = self.ascending.size
        return np.asarray((1 + count - np.searchsorted(self.ascending, statistic)) / (1 + count))


def exact_null(detector: Detector, channels: int, size: int) -> Null:
    """Return the known distribution, for so many independent channels and windows or bins."""
    if detector.law is None:
        raise InputError(
            f"{detector.name} has no exact critical value. Simulate one with --critical. "
            + choices("", SOURCES[1:])
        )
    check_size(detector, channels, size)
    return _Exact(detector.law(channels, size))


def simulated_null(
    detector: Detector, noise: Noise, size: int, *, records: int = RECORDS, seed: int = 0
) -> Null:
    """Return the distribution over simulated records, which are made a batch at a time.

    For a single-channel detector it is that of the noise's first channel.
    """
    rng = np.random.default_rng(seed)
    draw = noise.draw if detector.takes == "windows" else noise.draw_bins
    # An autoregression takes a step in Python for each window, which a larger batch repays.
    values = _BATCH_VALUES * (8 if noise.order else 1)
    record = noise.channels * max(size, noise.windows)
    batch = max(values // record, min(_LEAST_BATCH, _MOST_VALUES // record), 1)
    statistics = np.empty(records)
    for first in range(0, records, batch):
        found = detector.statistic(draw(rng, min(batch, records - first), size))
        statistics[first : first + batch] = found[:, 0] if detector.single_channel else found
    statistics.sort()
    return _Simulated(statistics)


def fit_noise(
    source: str,
    windows: ComplexArray,
    *,
    correlation: FloatArray | None = None,
    order: int | None = None,
) -> Noise:
    """Return a source's model of one record's noise, from coefficients by channel and window.

    ``cholesky-time`` needs the ``correlation`` of the channels' samples. ``var`` chooses its
    own order if given none.
    """
    match source:
        case "independent":
            return Noise.independent(len(windows))
        case "cholesky-time" if correlation is not None:
            return Noise.correlated(correlation)
        case "cholesky-frequency":
            return Noise.autoregressive(windows, 0)
        case "var":
            return Noise.autoregressive(windows, order)
    raise ValueError(f"No noise can be fitted for {source!r} from what was given.")


def check_size(detector: Detector, channels: int, size: int) -> None:
    """Refuse a record that is too short for a detector."""
    if size < (least := detector.least_size(channels)):
        raise InputError(
            f"{detector.name} on {channels} channels needs at least {least} {detector.takes}, "
            f"and has {size}. Use fewer --channels, a shorter --window or the default detector."
        )
