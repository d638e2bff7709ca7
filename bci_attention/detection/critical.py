"""Critical values and p-values: what a detector gives when there is no response."""

from dataclasses import dataclass
from math import ceil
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
_VARIANTS: Final = 16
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
    turns = None if noise.order else _turns(detector, size)
    variants = 1 if turns is None else turns.shape[1]
    statistics = np.empty(records)
    for first in range(0, records, batch * variants):
        count = min(batch * variants, records - first)
        found = detector.statistic(draw(rng, ceil(count / variants), size), turns)
        found = found[..., 0] if detector.single_channel else found
        statistics[first : first + count] = found.ravel()[:count]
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


def _turns(detector: Detector, size: int) -> ComplexArray | FloatArray:
    """Make each draw serve as several records, as drawing is most of the work.

    Where windows are independent, turning their phases gives another record of the same noise,
    and whole turns over the record keep the sums orthogonal. Any bin can be the tested one.
    """
    count = min(_VARIANTS, (size + 1) // 2)
    if detector.takes == "bins":
        return np.eye(size, count, dtype=np.float32)
    cycles = np.outer(np.arange(size), np.arange(count)) / size
    return np.asarray(np.exp(2j * np.pi * cycles), dtype=np.complex64)


def check_size(detector: Detector, channels: int, size: int) -> None:
    """Refuse a record that is too short for a detector."""
    if size < (least := detector.least_size(channels)):
        raise InputError(
            f"{detector.name} on {channels} channels needs at least {least} {detector.takes}, "
            f"and has {size}. Use fewer --channels, a shorter --window or the default detector."
        )
