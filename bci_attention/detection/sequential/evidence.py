"""The p-value at one look of a sequential test, from running sums over the windows so far.

Every sequential detector is a multiple magnitude-squared coherence (MSC). The default first weights
each window by the inverse of its noise covariance. It then orders the spatial components from the
likeliest to hold a response to the least likely, and tests them in three groups. The weights and
the components come from neighbouring frequencies alone, so a poor estimate costs time but not false
positives. A few samples of noise are borrowed from the nearest neighbours, which lets the test
start at once, however many channels there are.
"""

from collections.abc import Sequence
from typing import Final

import numpy as np

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray
from bci_attention.detection.default import spatial_prior
from bci_attention.detection.detectors import DEFAULT
from bci_attention.detection.sequential.rules import ComponentGroup, coherence_p_value
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, choices

SEQUENTIAL_DETECTORS: Final = (DEFAULT, "msc", "multiple-msc")
_MAX_CHANNELS: Final = 256

_GROUP_SHARES: Final = (0.8, 0.15, 0.05)
"""The shares of the level for the likeliest component, for the next few, and for the rest."""
_SECOND_GROUP_RANK: Final = 3
"""The number of those next few, which cover smooth departures from the likeliest topography."""
_CONTROL_BINS: Final = 4
"""The nearest neighbours set no weights, so they show what noise alone gives once weighted."""
_EXTRA_BORROWED: Final = 7
"""A group borrows this many more samples of noise than it has components."""

_MIN_SHRINKAGE: Final = 0.01
"""The least that is added to the covariance's diagonal, as a share of it."""
_WINDOW_COVARIANCE_SHARE: Final = 0.1
"""What a window's own covariance counts for, against the mean of all windows so far."""
_WARM_UP_WINDOWS: Final = 3
"""Until there are this many windows, their mean is too rough to judge a window's power by."""
_MIN_POWER_RATIO: Final = 0.25
"""The floor on a window's power over the mean power.

A quieter window is still used, but is likely faulty, and without the floor would outweigh the rest.
"""
_FLAT_VARIANCE_RATIO: Final = 1e9
"""A flat channel is given this many times the largest variance, so that it gets no weight."""


def component_groups(detector: str, n_channels: int) -> tuple[ComponentGroup, ...]:
    """Return the groups of components that a sequential detector tests at each look.

    Raises
    ------
    InputError
        If there is no such detector, or it cannot take this many channels.
    """
    if detector not in SEQUENTIAL_DETECTORS:
        raise InputError(
            f"There is no sequential test {detector}.",
            choices(detector, SEQUENTIAL_DETECTORS),
            Option.DETECTOR,
        )
    max_channels = 1 if detector == "msc" else _MAX_CHANNELS
    if not 1 <= n_channels <= max_channels:
        allowed = "one" if max_channels == 1 else f"1 to {max_channels}"
        raise InputError(
            f"There are {n_channels} channels, and the sequential {detector} test takes {allowed}.",
            Message("Choose with {}.", Option.CHANNELS),
        )
    if detector != DEFAULT:
        return (ComponentGroup(n_channels, 0, 1.0),)
    edges = np.minimum([0, 1, 1 + _SECOND_GROUP_RANK, n_channels], n_channels)
    ranks = np.diff(edges).tolist()
    groups = [(rank, share) for rank, share in zip(ranks, _GROUP_SHARES, strict=True) if rank]
    total = sum(share for _, share in groups)
    return tuple(
        ComponentGroup(rank, rank + _EXTRA_BORROWED, share / total) for rank, share in groups
    )


class _RunningCovariance:
    """The channels' noise covariance beside a frequency. Leading axes are separate records."""

    def __init__(self) -> None:
        self._sum: FloatArray = np.zeros(())
        self._windows_by_channel: FloatArray = np.zeros(())
        self._n_windows = 0

    def update(self, neighbours: ComplexArray) -> FloatArray:
        """Add a window, and return its precision matrix: the inverse of its noise covariance.

        A noisy window or channel gets less weight from it, and a flat one gets none.

        Parameters
        ----------
        neighbours : ndarray, shape (..., n_channels, n_bins)

        Returns
        -------
        ndarray, shape (..., n_channels, n_channels)
        """
        n_bins = neighbours.shape[-1]
        own = (neighbours @ neighbours.conj().mT).real / n_bins
        live = np.asarray(neighbours.any(axis=-1))
        warmed_up = self._n_windows >= _WARM_UP_WINDOWS
        power_ratio = self._power_ratio(own, live, n_bins) if warmed_up else np.ones(())
        self._n_windows += 1
        self._windows_by_channel = self._windows_by_channel + live
        self._sum = self._sum + own / np.maximum(power_ratio, 1)
        mean = power_ratio * self._shrunk_mean(live, n_bins)
        return np.linalg.inv((1 - _WINDOW_COVARIANCE_SHARE) * mean + _WINDOW_COVARIANCE_SHARE * own)

    def _shrunk_mean(self, live: BoolArray, n_bins: int) -> FloatArray:
        """Return the mean covariance, with more diagonal loading the fewer samples it rests on."""
        n_channels = live.shape[-1]
        scales = 1 / np.sqrt(np.maximum(self._windows_by_channel, 1))
        mean = self._sum * scales[..., np.newaxis] * scales[..., np.newaxis, :]
        variances = np.einsum("...ii->...i", mean)
        shrinkage = max(n_channels / (2 * n_bins * self._n_windows), _MIN_SHRINKAGE)
        flat_variance = _FLAT_VARIANCE_RATIO * (variances.max(axis=-1, keepdims=True) + 1e-100)
        loading = np.where(live & (variances > 0), shrinkage * variances, flat_variance)
        return np.asarray(mean + loading[..., np.newaxis] * np.eye(n_channels))

    def _power_ratio(self, own: FloatArray, live: BoolArray, n_bins: int) -> FloatArray:
        """Return a window's power over the mean, moved towards 1 by what chance could explain."""
        n_live = np.maximum(live.sum(axis=-1), 1)
        trace = np.einsum("...ii->...", np.linalg.solve(self._shrunk_mean(live, n_bins), own))
        log_ratio = np.log(np.maximum(trace / n_live, _MIN_POWER_RATIO))
        by_chance = 1.5 / np.sqrt(n_live * n_bins)
        ratio = np.exp(log_ratio - np.clip(log_ratio, -by_chance, by_chance))
        return np.asarray(ratio)[..., np.newaxis, np.newaxis]


class Evidence:
    """The running sums of a sequential detector, for one record or for many at once.

    Parameters
    ----------
    detector : str
        One of `SEQUENTIAL_DETECTORS`.
    channels : sequence of str
        Their names, from which the default detector takes its spatial prior.
    """

    def __init__(self, detector: str, channels: Sequence[str]) -> None:
        self._groups = component_groups(detector, len(channels))
        self._prior = spatial_prior(tuple(channels)) if detector == DEFAULT else None
        self._noise = _RunningCovariance()
        self._n_windows = 0
        self._precision: FloatArray = np.zeros(())
        self._sum: ComplexArray = np.zeros((), dtype=complex)
        self._scatter = self._control_scatter = self._sum

    def add(self, bins: ComplexArray) -> None:
        """Add one window.

        Parameters
        ----------
        bins : ndarray, shape (..., n_channels, n_bins)
            The coefficient at the frequency, and then those of its neighbours, nearest first.
            Leading axes are separate records. Only the default detector needs neighbours, and it
            needs at least five: the `_CONTROL_BINS` nearest, and one or more to set the weights.
        """
        self._n_windows += 1
        bins = bins.astype(complex)
        if self._prior is not None:
            precision = self._noise.update(bins[..., 1 + _CONTROL_BINS :])
            bins = precision @ bins[..., : 1 + _CONTROL_BINS]
            controls = bins[..., 1:]
            self._precision = self._precision + precision
            self._control_scatter = self._control_scatter + controls @ controls.conj().mT
        tested = bins[..., :1]
        self._sum = self._sum + tested
        self._scatter = self._scatter + tested * tested.conj().mT

    def p_values(self) -> FloatArray:
        """Test the windows so far.

        Returns
        -------
        ndarray, shape (..., n_groups)
            Each group's p-value divided by its share of the level, so it may exceed 1. The least
            is the p-value of this look.
        """
        if self._prior is None:
            return self._test(self._groups[0], self._sum, self._scatter, 0)[..., np.newaxis]
        # The components are ordered by their expected signal-to-noise ratio.
        _, eigenvectors = np.linalg.eigh(self._prior.T @ self._precision @ self._prior)
        components = (self._prior @ eigenvectors[..., ::-1]).mT
        by_group = np.split(components, np.cumsum([g.rank for g in self._groups])[:-1], axis=-2)
        n_controls = _CONTROL_BINS * self._n_windows
        p_values = []
        for group, filters in zip(self._groups, by_group, strict=True):
            n_borrowed = min(group.n_borrowed, n_controls)
            total, scatter = filters @ self._sum, filters @ self._scatter @ filters.mT
            noise = filters @ self._control_scatter @ filters.mT / n_controls
            scatter = scatter + n_borrowed * self._noise_peak(total, scatter, noise) * noise
            p_values.append(self._test(group, total, scatter, n_borrowed))
        return np.stack(p_values, axis=-1)

    def _noise_peak(
        self, total: ComplexArray, scatter: ComplexArray, neighbour_covariance: ComplexArray
    ) -> FloatArray:
        """Return the noise power at the frequency over its neighbours', but at least 1.

        The borrowed samples are scaled by it, or the alpha peak would pass for a response.
        """
        residual = _diagonal(scatter) - np.abs(total[..., 0]) ** 2 / self._n_windows
        variances = residual / max(self._n_windows - 1, 1)
        ratios = variances / np.maximum(_diagonal(neighbour_covariance), 1e-300)
        return np.asarray(np.maximum(ratios.mean(axis=-1), 1))[..., np.newaxis, np.newaxis]

    def _test(
        self, group: ComponentGroup, total: ComplexArray, scatter: ComplexArray, n_borrowed: int
    ) -> FloatArray:
        """Return the p-value of multiple MSC at the scatter's own rank, over the group's share."""
        norms = np.sqrt(_diagonal(scatter))[..., np.newaxis]
        norms = np.where(norms > 0, norms, 1)
        eigenvalues, eigenvectors = np.linalg.eigh(scatter / norms / norms.mT)
        nonzero = eigenvalues > 1e-9
        projected = np.abs(eigenvectors.conj().mT @ (total / norms))[..., 0] ** 2
        explained = np.sum(projected / np.where(nonzero, eigenvalues, np.inf), axis=-1)
        p_value = coherence_p_value(
            explained / self._n_windows, nonzero.sum(axis=-1), self._n_windows + n_borrowed
        )
        return p_value / group.share


def _diagonal(matrices: ComplexArray) -> FloatArray:
    return np.asarray(np.abs(np.einsum("...ii->...i", matrices)))


def p_values_by_window(detector: str, channels: Sequence[str], bins: ComplexArray) -> FloatArray:
    """Return the p-value that a look would have after each window of whole records.

    Parameters
    ----------
    detector : str
        One of `SEQUENTIAL_DETECTORS`.
    channels : sequence of str
    bins : ndarray, shape (n_windows, ..., n_channels, n_bins)
        Each window as `Evidence.add` takes it.

    Returns
    -------
    ndarray, shape (..., n_windows)
        As `Rule.windows_used` takes them.
    """
    evidence = Evidence(detector, channels)
    p_values = []
    for window in bins:
        evidence.add(window)
        p_values.append(evidence.p_values().min(axis=-1))
    return np.asarray(np.minimum(np.stack(p_values, axis=-1), 1))
