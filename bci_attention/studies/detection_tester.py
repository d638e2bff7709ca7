"""Running the chosen detector on one frequency's measurement."""

from dataclasses import dataclass, field
from itertools import combinations
from typing import Final, Self

import numpy as np
from scipy.linalg import qr

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.detection.coherence import independent_series
from bci_attention.detection.critical import (
    Null,
    check_size,
    exact_null,
    fit_noise,
    simulated_null,
)
from bci_attention.detection.default import Finding, find_response
from bci_attention.detection.detectors import DETECTORS, Detector
from bci_attention.detection.measurement import Measurement
from bci_attention.errors import InputError
from bci_attention.studies.detection_request import DEFAULT, NEIGHBOURS, DetectionRequest

_MOST_SIMULATED: Final = 10**10
"""Values for one frequency: a few minutes' work."""


@dataclass(frozen=True, eq=False)
class Montage:
    """The channels that are reported, each a row of weights on those that were measured."""

    names: tuple[str, ...]
    weights: FloatArray

    @classmethod
    def of(cls, channels: tuple[str, ...], *, bipolar: bool) -> Self:
        """Return the channels themselves, or every pair, beginning with the first's."""
        own = np.eye(len(channels))
        if not bipolar:
            return cls(channels, own)
        pairs = list(combinations(range(len(channels)), 2))
        names = tuple(f"{channels[first]}-{channels[second]}" for first, second in pairs)
        return cls(names, np.array([own[first] - own[second] for first, second in pairs]))


@dataclass(frozen=True, eq=False)
class Tested:
    """A single-channel detector has a value for each channel, and any other has one."""

    statistics: FloatArray
    p_values: FloatArray
    critical_values: FloatArray | None = None
    finding: Finding | None = None
    notes: tuple[str, ...] = ()


@dataclass
class Tester:
    """Applies a request's detector, and remembers the simulations that can be used again."""

    request: DetectionRequest
    _independent: dict[tuple[int, int], Null] = field(default_factory=dict)

    def __call__(self, measurement: Measurement) -> Tested:
        """Test a measurement that has some windows."""
        montage = Montage.of(measurement.channels, bipolar=self.request.bipolar)
        if self.request.detector != DEFAULT:
            return self._published(DETECTORS[self.request.detector], measurement, montage.weights)
        if self.request.bipolar:
            # The first electrode's derivations span all the others.
            count = len(measurement.channels) - 1
            measurement = measurement.mixed(montage.weights[:count], montage.names[:count])
        finding = find_response(measurement)
        return Tested(np.array([finding.statistic]), np.array([finding.p_value]), finding=finding)

    def _published(self, detector: Detector, measured: Measurement, weights: FloatArray) -> Tested:
        if detector.windows_a_channel:
            weights = _independent_rows(detector, measured, weights)
        values = weights @ self._values(detector, measured)
        check_size(detector, len(weights), values.shape[1])
        parts = weights[:, np.newaxis] if detector.single_channel else weights[np.newaxis]
        source = self.request.source
        # Only an autoregression can tell one lone channel from another.
        own = source == "var" or not detector.single_channel
        nulls = [
            self._null(detector, measured, part, values.shape[1], len(parts) if own else 1)
            for part in (parts if own else parts[:1])
        ]
        statistics, level = (
            np.atleast_1d(detector.statistic(values)),
            self.request.alpha / len(parts),
        )
        shares = np.split(statistics, len(nulls))
        p_values = [null.p_value(share) for null, share in zip(nulls, shares, strict=True)]
        critical = np.resize([null.critical_value(level) for null in nulls], statistics.size)
        if not np.isfinite(critical).all():
            raise InputError(
                f"--records {self.request.records} is too few for {len(parts)} channels tested "
                "one by one. Raise it, or use fewer --channels."
            )
        notes = self._notes(detector, parts.shape[1], len(measured.values))
        return Tested(statistics, np.concatenate(p_values), critical, notes=notes)

    def _values(self, detector: Detector, measured: Measurement) -> ComplexArray:
        if detector.takes == "windows":
            return measured.windows
        neighbours = self.request.neighbours or NEIGHBOURS
        bins = measured.bins(neighbours)
        if bins.shape[1] <= neighbours:
            raise InputError(
                f"{measured.span_s:.3g} s has only {bins.shape[1] - 1} usable bins beside "
                f"{measured.fit.frequency_hz:g} Hz. Give fewer --neighbours, or a longer stretch."
            )
        return bins

    def _null(
        self, detector: Detector, measured: Measurement, weights: FloatArray, size: int, times: int
    ) -> Null:
        request, channels = self.request, len(weights)
        if request.source == "exact":
            return exact_null(detector, channels, size)
        if (channels, size) in self._independent:
            return self._independent[channels, size]
        # Only an autoregression needs a new draw for every record.
        length = max(size, len(measured.values)) if request.source == "var" else size // 8 + 1
        if (most := _MOST_SIMULATED // (times * channels * length)) < request.records:
            raise InputError(
                f"Simulating {request.records:,} records of this size would take too long. Give "
                f"--records {most} or fewer, fewer --channels, or a longer --window."
            )
        correlation = None
        if measured.covariance is not None:
            covariance = weights @ measured.covariance @ weights.T
            sizes = np.sqrt(np.maximum(np.diag(covariance), 1e-30))
            correlation = covariance / np.outer(sizes, sizes)
        windows = weights @ measured.windows
        if request.source != "independent":
            _check_fit(request, *windows.shape)
        noise = fit_noise(request.source, windows, correlation=correlation, order=request.order)
        null = simulated_null(detector, noise, size, records=request.records, seed=request.seed)
        if request.source == "independent":
            self._independent[channels, size] = null
        return null

    def _notes(self, detector: Detector, channels: int, windows: int) -> tuple[str, ...]:
        source, order = self.request.source, self.request.order or 0
        if detector.assumes_independence and channels > 1 and source in ("exact", "independent"):
            return (
                f"The {source} critical value of {detector.name} assumes independent channels. "
                "EEG channels are correlated, so false positives will be above the level. "
                "--critical cholesky-frequency allows for that.",
            )
        if order and windows < 2 * (order + 1) * channels:
            return (
                f"An autoregression of order {order} fits so few windows too closely, so false "
                "positives may be far above the level. Leave out --order to have it chosen.",
            )
        return ()


def _independent_rows(detector: Detector, measured: Measurement, weights: FloatArray) -> FloatArray:
    """Return as many of the montage's channels as have anything of their own."""
    weights = weights[: len(measured.channels)]
    # The neighbours show the rank even where the windows are fewer than the channels.
    series = weights @ measured.values[:, :3].reshape(-1, len(measured.channels)).T
    rank = len(independent_series(series))
    check_size(detector, rank, len(measured.values))
    return np.asarray(weights[np.sort(qr(series.T, mode="r", pivoting=True)[1][:rank])])


def _check_fit(request: DetectionRequest, channels: int, windows: int) -> None:
    if windows < (least := (request.order or 0) + 2):
        raise InputError(
            f"--critical {request.source} needs at least {least} windows, and there are "
            f"{windows}. Give a shorter --window, or a longer stretch."
        )
    if (request.order or 0) * channels > 2000:
        raise InputError(
            f"--order {request.order} is too high for {channels} channels. Lower it, or use "
            "fewer --channels."
        )
