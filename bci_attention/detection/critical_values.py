"""Models of a record with no response, from which critical values are simulated."""

from dataclasses import dataclass
from math import ceil
from typing import Any, Final, Protocol, Self

import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.detection.detectors import Detector
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, choices

MAX_AUTOMATIC_ORDER: Final = 5
_LOADING: Final = 1e-6
"""Keeps the Yule-Walker equations solvable when they have more unknowns than there are windows."""


def white_noise(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Return circular Gaussian values of unit power, in single precision.

    Box and Muller's method is several times faster here than the generator's own normals.
    """
    count = int(np.prod(shape))
    bits = rng.bit_generator.random_raw(count).view(np.int32).reshape(2, *shape)
    radius, angle = bits.astype(np.float32)
    radius = np.sqrt(-np.log(np.maximum(np.abs(radius), 0.5) * np.float32(2.0**-31)))
    angle *= np.float32(np.pi * 2.0**-31)
    values = np.empty(shape, dtype=np.complex64)
    np.multiply(radius, np.cos(angle), out=values.real)
    np.multiply(radius, np.sin(angle), out=values.imag)
    return values


@dataclass(frozen=True, eq=False)
class Noise:
    """A vector autoregression over windows. At order 0 it is white noise, mixed.

    Each window is ``lags`` times the windows before it, oldest first, plus ``mixing`` times
    white noise. ``start`` mixes white noise into the first windows, so no run-in is needed.
    """

    mixing: ComplexArray
    lags: ComplexArray | None = None
    start: ComplexArray | None = None
    windows: int = 0
    """How many windows it was fitted to, which sets how far apart the record's bins lie."""

    @classmethod
    def independent(cls, channels: int) -> Self:
        """Return channels of equal power that share nothing."""
        return cls(np.eye(channels, dtype=np.complex64))

    @classmethod
    def correlated(cls, covariance: FloatArray | ComplexArray) -> Self:
        """Return channels with a given correlation or cross-spectrum, of any rank."""
        return cls(_factor(covariance))

    @classmethod
    def autoregressive(cls, windows: ComplexArray, order: int | None = None) -> Self:
        """Fit coefficients by channel and window by Yule-Walker, once their mean is removed.

        With no order, Schwarz's criterion chooses it.
        """
        centred = windows - windows.mean(axis=1, keepdims=True)
        count = centred.shape[1]
        order = _best_order(centred) if order is None else order
        if order == 0:
            return cls.correlated(centred @ centred.conj().T / count)
        lags, innovation, past = _yule_walker(centred, order)
        return cls(_factor(innovation), lags.astype(np.complex64), _factor(past), count)

    @property
    def channels(self) -> int:
        """How many channels it has."""
        return len(self.mixing)

    @property
    def order(self) -> int:
        """How many windows it remembers."""
        return 0 if self.lags is None else self.lags.shape[1] // self.channels

    def draw(self, rng: np.random.Generator, records: int, size: int) -> ComplexArray:
        """Return coefficients by record, channel and window.

        Records are adjacent in memory, so that sums over the two short axes are fast.
        """
        values = self.mixing @ white_noise(rng, size, self.mixing.shape[1], records)
        if self.lags is not None and self.start is not None:
            first = self.start @ white_noise(rng, self.start.shape[1], records)
            values = np.concatenate([first.reshape(self.order, -1, records), values])
            for window in range(size):
                past = values[window : window + self.order].reshape(-1, records)
                values[window + self.order] += self.lags @ past
        return values[-size:].T

    def draw_bins(self, rng: np.random.Generator, records: int, size: int) -> ComplexArray:
        """Return the whole record's coefficient at the frequency, then at its neighbours."""
        if not self.order:
            return self.draw(rng, records, size)
        count = max(self.windows, size)
        steps = np.arange(size)
        cycles = np.outer((steps + 1) // 2 * (-1) ** steps, np.arange(count) / count)
        transform = np.exp(-2j * np.pi * cycles).astype(np.complex64)
        return np.tensordot(transform, self.draw(rng, records, count).T, 1).T


def _factor(covariance: FloatArray | ComplexArray) -> ComplexArray:
    """Return F with ``F Fᴴ`` equal to a covariance: as good as Cholesky's, at any rank."""
    sizes = np.sqrt(np.abs(np.diag(covariance)))
    sizes = np.where(sizes > 0, sizes, 1)
    values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    kept = values >= 1e-10 * values[-1]
    factor = sizes[:, np.newaxis] * vectors[:, kept] * np.sqrt(values[kept])
    return np.asarray(factor, dtype=np.complex64)


def _yule_walker(
    centred: ComplexArray, order: int
) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """Return the lags' weights, and the covariances of the innovation and of the past."""
    channels, count = centred.shape
    # Padding with zeros gives the biased autocovariances, whose model is always stable.
    shifted = np.vstack([np.pad(centred, ((0, 0), (order - n, n))) for n in range(order + 1)])
    joint = shifted @ shifted.conj().T / count
    powers = np.diag(joint).real
    joint += np.diag(_LOADING * powers + 1e-30)
    split = order * channels
    past, cross = joint[:split, :split], joint[:split, split:]
    lags = np.linalg.solve(past, cross).conj().T
    return lags, joint[split:, split:] - lags @ cross, past


def _best_order(centred: ComplexArray) -> int:
    channels, count = centred.shape
    # A fit that leaves fewer than half the windows spare looks perfect whatever the data.
    highest = max(0, min(MAX_AUTOMATIC_ORDER, count // (2 * channels) - 1))
    costs = [
        count * np.linalg.slogdet(_yule_walker(centred, order)[1])[1]
        + order * channels**2 * np.log(count)
        for order in range(highest + 1)
    ]
    return int(np.argmin(costs))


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
            Message(
                "{} has no exact critical value. Simulate one with {}. ",
                detector.name,
                Option.CRITICAL,
            )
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
            f"and has {size}.",
            Message(
                "Use fewer {}, a shorter {} or the default detector.",
                Option.CHANNELS,
                Option.WINDOW,
            ),
        )
