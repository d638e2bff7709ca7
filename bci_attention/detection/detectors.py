"""The published detectors, by name.

Each takes complex values by channel on the last two axes; any axes before those are records.
``windows`` are the coefficients of M windows. ``bins`` are the whole record's coefficient at
the tested frequency, followed by those of L neighbours. The last axis' length is the ``size``.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Final, Literal, Protocol

import numpy as np
from scipy import stats

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.detection.coherence import (
    Turns,
    magnitude_squared_coherence,
    multiple_magnitude_squared_coherence,
    power,
    summed,
)


class Statistic(Protocol):
    """With ``turns``, the result has a new first axis, for the variants of each record."""

    def __call__(self, values: ComplexArray, /, turns: Turns = None) -> FloatArray:
        """Reduce the last axis, and the channels unless it is a single-channel statistic."""


@dataclass(frozen=True)
class Detector:
    """A statistic that grows with the response, and what is known of it without one."""

    name: str
    takes: Literal["windows", "bins"]
    statistic: Statistic
    law: Callable[[int, int], Any] | None = None
    """From the number of independent channels and the size, a frozen SciPy distribution."""
    single_channel: bool = False
    """Whether the statistic keeps the channel axis."""
    assumes_independence: bool = False
    """Whether correlation between channels changes its distribution."""
    windows_a_channel: int = 0

    def least_size(self, channels: int) -> int:
        """Return the fewest windows, or bins, that it works on."""
        return max(2, self.windows_a_channel * channels + 1)


def component_synchrony(windows: ComplexArray, turns: Turns = None) -> FloatArray:
    """Return the CSM, ``|mean exp(j phase)|²``, of each channel."""
    return power(summed(_phasors(windows), turns) / windows.shape[-1])


def local_f(bins: ComplexArray, turns: Turns = None) -> FloatArray:
    """Return each channel's power at the frequency, over the mean power of its neighbours."""
    return _against_the_rest(power(bins), turns)


def multiple_component_synchrony(windows: ComplexArray, turns: Turns = None) -> FloatArray:
    """Return the CSM of each window's circular mean phase over channels."""
    return component_synchrony(_phasors(windows).sum(axis=-2), turns)


def multiple_f(bins: ComplexArray, turns: Turns = None) -> FloatArray:
    """Return the channels' summed power, over the sum of their neighbours' means."""
    return _against_the_rest(power(bins).sum(axis=-2), turns)


def hotelling(windows: ComplexArray, turns: Turns = None) -> FloatArray:
    """Return Hotelling's T² for a mean of zero, in the 2N real and imaginary parts."""
    parts = np.concatenate([windows.real, windows.imag], axis=-2)
    # Only a change of sign leaves the parts' scatter as it was.
    signs = None if turns is None else np.copysign(1.0, turns.real)
    share = multiple_magnitude_squared_coherence(parts, signs)
    return np.asarray((windows.shape[-1] - 1) * share / np.maximum(1 - share, 1e-15))


def combine_harmonics(p_values: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return Fisher's ``-2 Σ ln p`` over the harmonics on the last axis, and its p-value.

    Noise at different frequencies is independent, so this serves for any detector.
    """
    statistic = -2 * np.log(np.maximum(p_values, 1e-300)).sum(axis=-1)
    return statistic, stats.chi2.sf(statistic, 2 * p_values.shape[-1])


def _phasors(values: ComplexArray) -> ComplexArray:
    sizes = np.abs(values)
    return np.asarray(values * (1 / np.maximum(sizes, np.finfo(sizes.dtype).tiny)))


def _against_the_rest(powers: FloatArray, turns: Turns) -> FloatArray:
    picks = np.eye(powers.shape[-1], 1, dtype=powers.dtype) if turns is None else turns
    rest = (1 - picks) / (len(picks) - 1)
    above, below = (summed(powers, weights).real for weights in (picks, rest))
    if turns is None:
        above, below = above[0], below[0]
    return np.asarray(above / np.where(below > 0, below, np.inf))


def _arithmetic(statistic: Statistic) -> Statistic:
    def mean(values: ComplexArray, turns: Turns = None) -> FloatArray:
        return np.asarray(statistic(values, turns).mean(axis=-1))

    return mean


def _geometric(statistic: Statistic) -> Statistic:
    def mean(values: ComplexArray, turns: Turns = None) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.asarray(np.exp(np.log(statistic(values, turns)).mean(axis=-1)))

    return mean


def _synchrony_law(_channels: int, size: int) -> Any:
    return stats.chi2(2, scale=1 / (2 * size))


def _hotelling_law(channels: int, size: int) -> Any:
    parts = 2 * channels
    return stats.f(parts, size - parts, scale=parts * (size - 1) / (size - parts))


_SINGLE: Final = (
    Detector(
        "msc",
        "windows",
        magnitude_squared_coherence,
        lambda _, size: stats.beta(1, size - 1),
        single_channel=True,
    ),
    Detector("csm", "windows", component_synchrony, _synchrony_law, single_channel=True),
    Detector("f", "bins", local_f, lambda _, size: stats.f(2, 2 * size - 2), single_channel=True),
)
_MULTIPLE: Final = (
    Detector(
        "multiple-msc",
        "windows",
        multiple_magnitude_squared_coherence,
        lambda channels, size: stats.beta(channels, size - channels),
        windows_a_channel=1,
    ),
    Detector("multiple-csm", "windows", multiple_component_synchrony, _synchrony_law),
    Detector(
        "multiple-f",
        "bins",
        multiple_f,
        lambda channels, size: stats.f(2 * channels, 2 * channels * (size - 1)),
        assumes_independence=True,
    ),
    *(
        Detector(f"{kind}-{one.name}", one.takes, mean(one.statistic), assumes_independence=True)
        for kind, mean in (("mean", _arithmetic), ("geometric", _geometric))
        for one in _SINGLE
    ),
    Detector("hotelling", "windows", hotelling, _hotelling_law, windows_a_channel=2),
)
DETECTORS: Final[Mapping[str, Detector]] = {one.name: one for one in _SINGLE + _MULTIPLE}
