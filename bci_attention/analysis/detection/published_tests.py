"""A single test by one of the published detectors, with the critical value that was asked for.

This joins a request to `detection.detectors` and `detection.critical_values`. It refuses records
that are too short and simulations that would take too long, and warns where the false positives
will not hold. The default detector needs none of it.
"""

from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy.linalg import qr

from bci_attention.analysis.detection.request import DetectionRequest
from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.detection.coherence import orthonormal_rows
from bci_attention.detection.critical_values import (
    NullDistribution,
    check_size,
    exact_null,
    fit_noise,
    simulated_null,
)
from bci_attention.detection.detectors import DETECTORS, NEIGHBOURS
from bci_attention.detection.measurement import Measurement
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option

_MAX_SIMULATED_VALUES: Final = 10**10
"""The most values that are simulated for one frequency: a few minutes' work."""
_MAX_LAGGED_CHANNELS: Final = 2000
"""The most for an autoregression's order times its channels: the size of the system to solve."""


@dataclass(frozen=True, eq=False)
class PublishedResult:
    """The result of a published detector at one frequency.

    Attributes
    ----------
    statistics, p_values, critical_values : ndarray, shape (n_tests,)
        A single-channel detector makes a test of each channel, and any other makes one. The
        critical values are corrected for the number of tests by Bonferroni, and the p-values not.
    warnings : tuple of str
    """

    statistics: FloatArray
    p_values: FloatArray
    critical_values: FloatArray
    warnings: tuple[str, ...]


class PublishedTest:
    """Applies a request's published detector, and keeps the simulations that can be used again."""

    def __init__(self, request: DetectionRequest) -> None:
        self._request = request
        self._detector = DETECTORS[request.detector]
        self._independent_nulls: dict[tuple[int, int], NullDistribution] = {}

    def __call__(self, measurement: Measurement, montage: FloatArray) -> PublishedResult:
        """Test one frequency.

        Parameters
        ----------
        measurement : Measurement
        montage : ndarray, shape (n_tested, n_channels)
            Each tested channel's weights on the measured ones.

        Raises
        ------
        InputError
            If the record is too short, or the simulation too small or too large.
        """
        request, detector = self._request, self._detector
        if detector.windows_per_channel:
            montage = self._full_rank_montage(measurement, montage)
        values = montage @ self._detector_input(measurement)
        size = values.shape[1]
        check_size(detector, len(montage), size)

        test_montages = montage[:, np.newaxis] if detector.single_channel else montage[np.newaxis]
        n_tests, channels_per_test, _ = test_montages.shape
        # Single channels share one null distribution, unless each gets its own autoregression.
        n_nulls = n_tests if request.critical_source == "var" else 1
        nulls = [
            self._null_distribution(measurement, weights, size, n_nulls)
            for weights in test_montages[:n_nulls]
        ]
        statistics = np.atleast_1d(detector.statistic(values))
        by_null = zip(nulls, np.split(statistics, n_nulls), strict=True)
        p_values = np.concatenate([null.p_value(statistic) for null, statistic in by_null])
        level = request.alpha / n_tests
        critical_values = np.resize([null.critical_value(level) for null in nulls], statistics.size)
        if not np.isfinite(critical_values).all():
            raise InputError(
                Message(
                    "{} is too few for {} channels tested one by one.",
                    Option.RECORDS.set_to(request.records),
                    n_tests,
                ),
                Message("Raise it, or use fewer {}.", Option.CHANNELS),
            )
        warnings = self._warnings(channels_per_test, len(measurement.values))
        return PublishedResult(statistics, p_values, critical_values, warnings)

    def _full_rank_montage(self, measurement: Measurement, montage: FloatArray) -> FloatArray:
        """Return a largest set of the montage's channels that are linearly independent."""
        n_channels = len(measurement.channels)
        montage = montage[:n_channels]
        # The two nearest bins show the rank even where the windows are fewer than the channels.
        coefficients = montage @ measurement.values[:, :3].reshape(-1, n_channels).T
        rank = len(orthonormal_rows(coefficients))
        check_size(self._detector, rank, len(measurement.values))
        _, pivots = qr(coefficients.T, mode="r", pivoting=True)
        return np.asarray(montage[np.sort(pivots[:rank])])

    def _detector_input(self, measurement: Measurement) -> ComplexArray:
        """Return the windows or the bins, of shape (n_channels, size)."""
        if self._detector.takes == "windows":
            return measurement.windows
        n_neighbours = self._request.neighbours or NEIGHBOURS
        bins = measurement.bins(n_neighbours)
        if bins.shape[1] <= n_neighbours:
            raise InputError(
                f"{measurement.span_s:.3g} s has only {bins.shape[1] - 1} usable bins beside "
                f"{measurement.fit.frequency_hz:g} Hz.",
                Message("Give fewer {}, or a longer stretch.", Option.NEIGHBOURS),
            )
        return bins

    def _null_distribution(
        self, measurement: Measurement, montage: FloatArray, size: int, n_nulls: int
    ) -> NullDistribution:
        """Return the distribution for some channels, as one of ``n_nulls`` that are needed."""
        request, source, n_channels = self._request, self._request.critical_source, len(montage)
        if source == "exact":
            return exact_null(self._detector, n_channels, size)
        if (n_channels, size) in self._independent_nulls:
            return self._independent_nulls[n_channels, size]

        # Only an autoregression needs a new draw for every record.
        draws_per_channel = max(size, len(measurement.values)) if source == "var" else size // 8 + 1
        self._check_cost(n_nulls * n_channels * draws_per_channel)
        correlation = None
        if measurement.covariance is not None:
            covariance = montage @ measurement.covariance @ montage.T
            deviations = np.sqrt(np.maximum(np.diag(covariance), 1e-30))
            correlation = covariance / np.outer(deviations, deviations)
        windows = montage @ measurement.windows
        if source != "independent":
            self._check_noise_can_be_fitted(*windows.shape)
        noise = fit_noise(source, windows, correlation=correlation, order=request.order)
        null = simulated_null(
            self._detector, noise, size, records=request.records, seed=request.seed
        )
        if source == "independent":
            self._independent_nulls[n_channels, size] = null
        return null

    def _check_cost(self, values_per_record: int) -> None:
        n_records, max_records = self._request.records, _MAX_SIMULATED_VALUES // values_per_record
        if n_records > max_records:
            raise InputError(
                f"Simulating {n_records:,} records of this size would take too long.",
                Message(
                    "Give {} or fewer, fewer {}, or a longer {}.",
                    Option.RECORDS.set_to(max_records),
                    Option.CHANNELS,
                    Option.WINDOW,
                ),
            )

    def _check_noise_can_be_fitted(self, n_channels: int, n_windows: int) -> None:
        order = self._request.order or 0
        if n_windows < order + 2:
            raise InputError(
                Message(
                    "{} needs at least {} windows, and there are {}.",
                    Option.CRITICAL.set_to(self._request.critical_source),
                    order + 2,
                    n_windows,
                ),
                Message("Give a shorter {}, or a longer stretch.", Option.WINDOW),
            )
        if order * n_channels > _MAX_LAGGED_CHANNELS:
            raise InputError(
                Message("{} is too high for {} channels.", Option.ORDER.set_to(order), n_channels),
                Message("Lower it, or use fewer {}.", Option.CHANNELS),
            )

    def _warnings(self, n_channels: int, n_windows: int) -> tuple[str, ...]:
        """Say if the false positives will be above the level."""
        source, order = self._request.critical_source, self._request.order or 0
        ignores_correlation = source in ("exact", "independent")
        if self._detector.assumes_independence and n_channels > 1 and ignores_correlation:
            return (
                Message(
                    "The {} critical value of {} assumes independent channels. EEG channels are "
                    "correlated, so false positives will be above the level. {} allows for that.",
                    source,
                    self._detector.name,
                    Option.CRITICAL.set_to("cholesky-frequency"),
                ),
            )
        if order and n_windows < 2 * (order + 1) * n_channels:
            return (
                Message(
                    "An autoregression of order {} fits so few windows too closely, so false "
                    "positives may be far above the level. Leave out {} to have it chosen.",
                    order,
                    Option.ORDER,
                ),
            )
        return ()
