"""The published detectors: their statistics, and their distributions when there is no response.

They are those of Zanotelli (2011), Ribeiro, and Rocha, Mendes and Felix, with Hotelling's T² added.
Each statistic takes complex values of shape (..., n_channels, size), where any leading axes are
separate records. A detector takes one of two kinds of value:

``windows``
    The Fourier coefficients of M windows at the tested frequency, so that size is M.
``bins``
    The whole record's coefficient at the tested frequency, followed by those of L neighbouring
    bins, so that size is L + 1.

This module also names the choices that go with a detector. Checking a request therefore needs
neither `default` nor the simulations of `critical_values`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Final, Literal, Protocol

import numpy as np
from scipy.special import chdtrc

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.detection.coherence import (
    VariantWeights,
    magnitude_squared_coherence,
    multiple_magnitude_squared_coherence,
    power,
    weighted_sum,
)

DEFAULT: Final = "default"
"""The name of our own detector, single or sequential. It is not among `DETECTORS`."""
NEIGHBOURS: Final = 16
"""The usual number of neighbouring bins, L, of an F test (Rocha, Mendes and Felix)."""
SIMULATED_SOURCES: Final = ("independent", "cholesky-time", "cholesky-frequency", "var")
"""The noise models from which a critical value can be simulated (Ribeiro)."""
SOURCES: Final = ("exact", *SIMULATED_SOURCES)
"""Everywhere that a critical value can come from."""
RECORDS: Final = 100_000
"""The usual number of records simulated for a critical value (Ribeiro)."""


class Statistic(Protocol):
    """A test statistic that grows with the response."""

    def __call__(self, values: ComplexArray, /, variants: VariantWeights = None) -> FloatArray:
        """Compute the statistic of each record.

        Parameters
        ----------
        values : ndarray, shape (..., n_channels, size)
        variants : ndarray, shape (size, n_variants), optional
            See `coherence.VariantWeights`.

        Returns
        -------
        ndarray, shape (...), or (..., n_channels) for a single-channel statistic
        """


@dataclass(frozen=True)
class Detector:
    """A test statistic, and what is known of it when there is no response.

    Attributes
    ----------
    name : str
        What users call it.
    takes : {"windows", "bins"}
        The kind of value that the statistic takes.
    statistic : Statistic
    null_distribution : callable or None
        From the number of independent channels and the size, it makes a frozen SciPy
        distribution. None if the distribution must be simulated.
    single_channel : bool
        Whether each channel is tested alone.
    assumes_independence : bool
        Whether correlation between channels changes the distribution.
    windows_per_channel : int
        How many windows each channel uses up in estimating the covariance.
    """

    name: str
    takes: Literal["windows", "bins"]
    statistic: Statistic
    null_distribution: Callable[[int, int], Any] | None = None
    single_channel: bool = False
    assumes_independence: bool = False
    windows_per_channel: int = 0

    def least_size(self, n_channels: int) -> int:
        """Return the fewest windows, or bins, that the detector works on."""
        return max(2, self.windows_per_channel * n_channels + 1)


def component_synchrony(windows: ComplexArray, variants: VariantWeights = None) -> FloatArray:
    """Return each channel's component synchrony measure (CSM), ``|mean exp(j phase)|²``."""
    return power(weighted_sum(_unit_phasors(windows), variants) / windows.shape[-1])


def local_f(bins: ComplexArray, variants: VariantWeights = None) -> FloatArray:
    """Return each channel's power at the frequency, over the mean power of its neighbours."""
    return _power_ratio(power(bins), variants)


def multiple_component_synchrony(
    windows: ComplexArray, variants: VariantWeights = None
) -> FloatArray:
    """Return the CSM of each window's circular mean phase over channels."""
    return component_synchrony(_unit_phasors(windows).sum(axis=-2), variants)


def multiple_f(bins: ComplexArray, variants: VariantWeights = None) -> FloatArray:
    """Return the channels' summed power, over the sum of their neighbours' mean powers."""
    return _power_ratio(power(bins).sum(axis=-2), variants)


def hotelling(windows: ComplexArray, variants: VariantWeights = None) -> FloatArray:
    """Return Hotelling's T² for a mean of zero in the channels' real and imaginary parts."""
    parts = np.concatenate([windows.real, windows.imag], axis=-2)
    # Rotating a window's phase would change the parts' scatter. Only a change of sign does not.
    signs = None if variants is None else np.copysign(1.0, variants.real)
    coherence = multiple_magnitude_squared_coherence(parts, signs)
    return np.asarray((windows.shape[-1] - 1) * coherence / np.maximum(1 - coherence, 1e-15))


def combine_harmonics(p_values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Combine the tests of a frequency's harmonics by Fisher's method.

    Noise at different frequencies is independent, so this serves for any detector.

    Parameters
    ----------
    p_values : ndarray, shape (..., n_harmonics)

    Returns
    -------
    statistic : ndarray, shape (...)
        ``-2 Σ ln p``.
    p_value : ndarray, shape (...)
        From χ² with 2 * n_harmonics degrees of freedom.
    """
    statistic = -2 * np.log(np.maximum(p_values, 1e-300)).sum(axis=-1)
    return statistic, chdtrc(2 * p_values.shape[-1], statistic)


def _unit_phasors(values: ComplexArray) -> ComplexArray:
    magnitudes = np.abs(values)
    return np.asarray(values * (1 / np.maximum(magnitudes, np.finfo(magnitudes.dtype).tiny)))


def _power_ratio(powers: FloatArray, variants: VariantWeights) -> FloatArray:
    """Divide the first bin, or the bin that each variant picks, by the mean of the others."""
    tested = np.eye(powers.shape[-1], 1, dtype=powers.dtype) if variants is None else variants
    others = (1 - tested) / (len(tested) - 1)
    signal, noise = weighted_sum(powers, tested).real, weighted_sum(powers, others).real
    if variants is None:
        signal, noise = signal[0], noise[0]
    return np.asarray(signal / np.where(noise > 0, noise, np.inf))


def _arithmetic_mean_of(statistic: Statistic) -> Statistic:
    def mean(values: ComplexArray, variants: VariantWeights = None) -> FloatArray:
        return np.asarray(statistic(values, variants).mean(axis=-1))

    return mean


def _geometric_mean_of(statistic: Statistic) -> Statistic:
    def mean(values: ComplexArray, variants: VariantWeights = None) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.asarray(np.exp(np.log(statistic(values, variants)).mean(axis=-1)))

    return mean


def _stats() -> Any:
    # scipy.stats takes a second to import, and the default detector does without it.
    from scipy import stats

    return stats


def _msc_null(_n_channels: int, size: int) -> Any:
    return _multiple_msc_null(1, size)


def _multiple_msc_null(n_channels: int, size: int) -> Any:
    return _stats().beta(n_channels, size - n_channels)


def _csm_null(_n_channels: int, size: int) -> Any:
    """Return χ²₂ / 2M, which holds for large M."""
    return _stats().chi2(2, scale=1 / (2 * size))


def _local_f_null(_n_channels: int, size: int) -> Any:
    return _multiple_f_null(1, size)


def _multiple_f_null(n_channels: int, size: int) -> Any:
    return _stats().f(2 * n_channels, 2 * n_channels * (size - 1))


def _hotelling_null(n_channels: int, size: int) -> Any:
    n_parts = 2 * n_channels
    return _stats().f(n_parts, size - n_parts, scale=n_parts * (size - 1) / (size - n_parts))


_SINGLE_CHANNEL: Final = (
    Detector("msc", "windows", magnitude_squared_coherence, _msc_null, single_channel=True),
    Detector("csm", "windows", component_synchrony, _csm_null, single_channel=True),
    Detector("f", "bins", local_f, _local_f_null, single_channel=True),
)
_CHANNEL_MEANS: Final = tuple(
    Detector(f"{kind}-{base.name}", base.takes, mean_of(base.statistic), assumes_independence=True)
    for kind, mean_of in (("mean", _arithmetic_mean_of), ("geometric", _geometric_mean_of))
    for base in _SINGLE_CHANNEL
)
_MULTICHANNEL: Final = (
    Detector(
        "multiple-msc",
        "windows",
        multiple_magnitude_squared_coherence,
        _multiple_msc_null,
        windows_per_channel=1,
    ),
    Detector("multiple-csm", "windows", multiple_component_synchrony, _csm_null),
    Detector("multiple-f", "bins", multiple_f, _multiple_f_null, assumes_independence=True),
    *_CHANNEL_MEANS,
    Detector("hotelling", "windows", hotelling, _hotelling_null, windows_per_channel=2),
)
DETECTORS: Final[Mapping[str, Detector]] = {
    detector.name: detector for detector in _SINGLE_CHANNEL + _MULTICHANNEL
}
"""The published detectors, by name."""
