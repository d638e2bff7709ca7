"""Critical values and p-values of the published detectors, exact or by Monte Carlo simulation.

Most exact distributions assume independent channels and windows, and EEG has neither. Following
Ribeiro, a noise model is then fitted to the recording, and the statistic is computed on many
records drawn from it. The models are independent channels, channels mixed to match a correlation
or a cross-spectrum, and a vector autoregression (VAR) over windows.
"""

from dataclasses import dataclass
from math import ceil
from typing import Any, Final, Protocol, Self

import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.detection.detectors import RECORDS, SIMULATED_SOURCES, Detector
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, choices

_MAX_AUTOMATIC_ORDER: Final = 5
"""The highest VAR order that is tried, which is also the highest that Ribeiro compares."""
_DIAGONAL_LOADING: Final = 1e-6
"""Keeps the Yule-Walker equations solvable when they have more unknowns than there are windows."""
_BATCH_VALUES: Final = 2**15
"""Complex values drawn at once: few enough to stay in the processor's cache."""
_MIN_BATCH_RECORDS: Final = 32
"""Large records are still drawn this many at once, if they fit in `_MAX_BATCH_VALUES`."""
_MAX_BATCH_VALUES: Final = 2**21
_MAX_VARIANTS: Final = 16
"""The most records for which one draw of noise stands."""


def white_noise(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Return circular complex Gaussian values of unit power, in single precision.

    The Box-Muller method is several times faster here than the generator's own normals.
    """
    bits = rng.bit_generator.random_raw(int(np.prod(shape))).view(np.int32).reshape(2, *shape)
    radius, angle = bits.astype(np.float32)
    radius = np.sqrt(-np.log(np.maximum(np.abs(radius), 0.5) * np.float32(2.0**-31)))
    angle *= np.float32(np.pi * 2.0**-31)
    values = np.empty(shape, dtype=np.complex64)
    np.multiply(radius, np.cos(angle), out=values.real)
    np.multiply(radius, np.sin(angle), out=values.imag)
    return values


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """A vector autoregression of the windows' coefficients. At order 0 it is mixed white noise.

    Each window is ``lags`` times the windows before it, plus ``mixing`` times white noise.

    Attributes
    ----------
    mixing : ndarray, shape (n_channels, rank)
        A factor of the innovations' covariance.
    lags : ndarray, shape (n_channels, order * n_channels), or None
        The weights of the preceding windows, oldest first.
    start : ndarray, shape (order * n_channels, start_rank), or None
        A factor of the covariance of ``order`` successive windows. The first windows are drawn
        with it, so that no burn-in is needed.
    n_windows : int
        How many windows it was fitted to, which sets how far apart the record's bins lie.
    """

    mixing: ComplexArray
    lags: ComplexArray | None = None
    start: ComplexArray | None = None
    n_windows: int = 0

    @classmethod
    def independent(cls, n_channels: int) -> Self:
        """Return a model of independent channels of equal power."""
        return cls(np.eye(n_channels, dtype=np.complex64))

    @classmethod
    def correlated(cls, covariance: FloatArray | ComplexArray) -> Self:
        """Return a model of channels with a given correlation or cross-spectrum, of any rank."""
        return cls(_covariance_factor(covariance))

    @classmethod
    def autoregressive(cls, windows: ComplexArray, order: int | None = None) -> Self:
        """Fit a VAR by the Yule-Walker equations, once the mean is removed (Ribeiro).

        Parameters
        ----------
        windows : ndarray, shape (n_channels, n_windows)
            Fourier coefficients at the tested frequency. Their mean is any response.
        order : int, optional
            By default, Schwarz's criterion (BIC) chooses it.
        """
        centred = windows - windows.mean(axis=1, keepdims=True)
        n_windows = centred.shape[1]
        if order is None:
            order = _order_by_bic(centred)
        if order == 0:
            return cls.correlated(centred @ centred.conj().T / n_windows)
        lags, innovation_covariance, past_covariance = _yule_walker(centred, order)
        return cls(
            _covariance_factor(innovation_covariance),
            lags.astype(np.complex64),
            _covariance_factor(past_covariance),
            n_windows,
        )

    @property
    def n_channels(self) -> int:
        """The number of channels."""
        return len(self.mixing)

    @property
    def order(self) -> int:
        """The number of preceding windows on which each window depends."""
        return 0 if self.lags is None else self.lags.shape[1] // self.n_channels

    def draw(self, rng: np.random.Generator, n_records: int, size: int) -> ComplexArray:
        """Simulate the coefficients of ``size`` windows.

        Returns
        -------
        ndarray, shape (n_records, n_channels, size)
            Records are adjacent in memory, so that sums over the two short axes are fast.
        """
        values = self.mixing @ white_noise(rng, size, self.mixing.shape[1], n_records)
        if self.lags is not None and self.start is not None:
            first = self.start @ white_noise(rng, self.start.shape[1], n_records)
            values = np.concatenate([first.reshape(self.order, -1, n_records), values])
            for window in range(size):
                past = values[window : window + self.order].reshape(-1, n_records)
                values[window + self.order] += self.lags @ past
        return values[-size:].T

    def draw_bins(self, rng: np.random.Generator, n_records: int, size: int) -> ComplexArray:
        """Simulate the whole record's coefficient at the frequency, and then at its neighbours.

        Returns
        -------
        ndarray, shape (n_records, n_channels, size)
        """
        if not self.order:
            return self.draw(rng, n_records, size)
        n_windows = max(self.n_windows, size)
        indices = np.arange(size)
        bin_offsets = (indices + 1) // 2 * (-1) ** indices  # 0, -1, 1, -2, 2, …
        cycles = np.outer(bin_offsets, np.arange(n_windows) / n_windows)
        transform = np.exp(-2j * np.pi * cycles).astype(np.complex64)
        return np.tensordot(transform, self.draw(rng, n_records, n_windows).T, 1).T


def fit_noise(
    source: str,
    windows: ComplexArray,
    *,
    correlation: FloatArray | None = None,
    order: int | None = None,
) -> NoiseModel:
    """Fit one of Ribeiro's noise models to a record.

    Parameters
    ----------
    source : str
        One of `detectors.SIMULATED_SOURCES`.
    windows : ndarray, shape (n_channels, n_windows)
        Fourier coefficients at the tested frequency.
    correlation : ndarray, shape (n_channels, n_channels), optional
        The correlation of the channels' samples, which ``cholesky-time`` needs.
    order : int, optional
        The order for ``var``, which otherwise chooses its own.
    """
    match source:
        case "independent":
            return NoiseModel.independent(len(windows))
        case "cholesky-time" if correlation is not None:
            return NoiseModel.correlated(correlation)
        case "cholesky-frequency":
            return NoiseModel.autoregressive(windows, 0)
        case "var":
            return NoiseModel.autoregressive(windows, order)
    raise ValueError(f"No noise can be fitted for {source!r} from what was given.")


def _covariance_factor(covariance: FloatArray | ComplexArray) -> ComplexArray:
    """Return F with ``F Fᴴ`` equal to a covariance. Unlike Cholesky's, it exists at any rank."""
    deviations = np.sqrt(np.abs(np.diag(covariance)))
    deviations = np.where(deviations > 0, deviations, 1)
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    kept = eigenvalues >= 1e-10 * eigenvalues[-1]
    factor = deviations[:, np.newaxis] * eigenvectors[:, kept] * np.sqrt(eigenvalues[kept])
    return np.asarray(factor, dtype=np.complex64)


def _yule_walker(
    centred: ComplexArray, order: int
) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """Return the lags' weights, the innovations' covariance, and that of the preceding windows."""
    n_channels, n_windows = centred.shape
    # Padding with zeros gives the biased autocovariances, whose model is always stable.
    shifted = np.vstack([np.pad(centred, ((0, 0), (order - n, n))) for n in range(order + 1)])
    joint = shifted @ shifted.conj().T / n_windows
    joint += np.diag(_DIAGONAL_LOADING * np.diag(joint).real + 1e-30)
    n_past = order * n_channels
    past, cross = joint[:n_past, :n_past], joint[:n_past, n_past:]
    lags = np.linalg.solve(past, cross).conj().T
    return lags, joint[n_past:, n_past:] - lags @ cross, past


def _order_by_bic(centred: ComplexArray) -> int:
    n_channels, n_windows = centred.shape
    # A fit that leaves fewer than half the windows spare looks perfect whatever the data.
    max_order = max(0, min(_MAX_AUTOMATIC_ORDER, n_windows // (2 * n_channels) - 1))
    criteria = []
    for order in range(max_order + 1):
        _, innovation_covariance, _ = _yule_walker(centred, order)
        _, log_determinant = np.linalg.slogdet(innovation_covariance)
        criteria.append(n_windows * log_determinant + order * n_channels**2 * np.log(n_windows))
    return int(np.argmin(criteria))


class NullDistribution(Protocol):
    """The distribution of a statistic when there is no response."""

    def critical_value(self, alpha: float) -> float:
        """Return the value that noise exceeds with probability ``alpha``."""

    def p_value(self, statistic: FloatArray | float) -> FloatArray:
        """Return the probability that noise gives as much, for each value."""


@dataclass(frozen=True)
class _ExactNull:
    scipy_distribution: Any

    def critical_value(self, alpha: float) -> float:
        return float(self.scipy_distribution.isf(alpha))

    def p_value(self, statistic: FloatArray | float) -> FloatArray:
        return np.asarray(self.scipy_distribution.sf(statistic))


@dataclass(frozen=True, eq=False)
class _SimulatedNull:
    sorted_statistics: FloatArray

    def critical_value(self, alpha: float) -> float:
        n_exceeding = int(alpha * (self.sorted_statistics.size + 1))
        return float(self.sorted_statistics[-n_exceeding]) if n_exceeding else np.inf

    def p_value(self, statistic: FloatArray | float) -> FloatArray:
        n_records = self.sorted_statistics.size
        n_below = np.searchsorted(self.sorted_statistics, statistic)
        return np.asarray((1 + n_records - n_below) / (1 + n_records))


def check_size(detector: Detector, n_channels: int, size: int) -> None:
    """Raise an `InputError` if ``size`` windows, or bins, are too few for a detector."""
    min_size = detector.least_size(n_channels)
    if size < min_size:
        raise InputError(
            f"{detector.name} on {n_channels} channels needs at least {min_size} {detector.takes}, "
            f"and has {size}.",
            Message(
                "Use fewer {}, a shorter {} or the default detector.",
                Option.CHANNELS,
                Option.WINDOW,
            ),
        )


def exact_null(detector: Detector, n_channels: int, size: int) -> NullDistribution:
    """Return a detector's exact distribution, for independent channels.

    Parameters
    ----------
    detector : Detector
    n_channels : int
    size : int
        The number of windows, or of bins with the tested one.

    Raises
    ------
    InputError
        If no exact distribution is known, or the size is too small.
    """
    if detector.null_distribution is None:
        raise InputError(
            f"{detector.name} has no exact critical value.",
            Message("Simulate one with {}. {}", Option.CRITICAL, choices("", SIMULATED_SOURCES)),
        )
    check_size(detector, n_channels, size)
    return _ExactNull(detector.null_distribution(n_channels, size))


def simulated_null(
    detector: Detector, noise: NoiseModel, size: int, *, records: int = RECORDS, seed: int = 0
) -> NullDistribution:
    """Estimate a detector's distribution from simulated records, drawn a batch at a time.

    Parameters
    ----------
    detector : Detector
        A single-channel detector is applied to the model's first channel.
    noise : NoiseModel
    size : int
        The number of windows, or of bins with the tested one.
    records : int
        How many records to simulate.
    seed : int
    """
    rng = np.random.default_rng(seed)
    draw = noise.draw if detector.takes == "windows" else noise.draw_bins
    batch_size = _batch_size(noise, size)
    variants = None if noise.order else _variant_weights(detector, size)
    n_variants = 1 if variants is None else variants.shape[1]
    statistics = np.empty(records)
    for first in range(0, records, batch_size * n_variants):
        count = min(batch_size * n_variants, records - first)
        batch = detector.statistic(draw(rng, ceil(count / n_variants), size), variants)
        if detector.single_channel:
            batch = batch[..., 0]
        statistics[first : first + count] = batch.ravel()[:count]
    statistics.sort()
    return _SimulatedNull(statistics)


def _batch_size(noise: NoiseModel, size: int) -> int:
    """Return how many records to draw at once."""
    # An autoregression takes a step in Python for each window, which a larger batch repays.
    batch_values = 8 * _BATCH_VALUES if noise.order else _BATCH_VALUES
    record_values = noise.n_channels * max(size, noise.n_windows)
    min_records = min(_MIN_BATCH_RECORDS, _MAX_BATCH_VALUES // record_values)
    return max(batch_values // record_values, min_records, 1)


def _variant_weights(detector: Detector, size: int) -> ComplexArray | FloatArray:
    """Return weights that make each draw serve as several records, as drawing is most of the work.

    Where windows are independent, rotating their phases gives another record of the same noise,
    and a whole number of rotations over the record keeps the variants' sums orthogonal. For a
    detector that takes bins, any bin can be the tested one.
    """
    n_variants = min(_MAX_VARIANTS, (size + 1) // 2)
    if detector.takes == "bins":
        return np.eye(size, n_variants, dtype=np.float32)
    cycles = np.outer(np.arange(size), np.arange(n_variants)) / size
    return np.asarray(np.exp(2j * np.pi * cycles), dtype=np.complex64)
