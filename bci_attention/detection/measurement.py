"""Fourier coefficients of a recording's windows, at each tested frequency and beside it.

The recording is read a block at a time, so it may be of any length. Each window is measured by
the filters of `fitting`, with its phase referred to the onset of the event that it lies in.
Alternatively it is first resampled to hold a prime number of cycles (Zanotelli 2011). Windows
with artefacts are rejected, and channels with too many are dropped.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from math import ceil
from typing import Final, Self

import numpy as np

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from bci_attention.detection.coherence import power
from bci_attention.detection.fitting import WindowFit, window_times
from bci_attention.eeg.recording import BLOCK_VALUES, Event, LazyRecording
from bci_attention.eeg.windows import count_windows
from bci_attention.protocol.paradigm import is_prime

WINDOW_BINS: Final = 25
"""The usual number of bins measured in each window: the frequency, and 12 on either side."""
_MIN_WINDOW_BINS: Final = 3
_MAX_VALUES_PER_FREQUENCY: Final = 500_000
"""Bounds memory. A long record keeps fewer bins, as its many windows measure the noise well."""
_FREQUENCIES_PER_PASS: Final = 8
"""This many frequencies share one reading of the recording."""
_MAX_RAILED_SHARE: Final = 0.1
"""The share of a window for which a channel may rest at its highest or lowest value."""
_ARTEFACT_POWER_RATIO: Final = 25
"""A window with this many times a channel's median power near the frequency is an artefact."""
_MIN_POWER_GAIN: Final = 0.8
"""A whole-record bin that keeps less of its power than this lies on mains or on another tone."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """One frequency's coefficients in every accepted window, in order of time.

    Attributes
    ----------
    fit : WindowFit
        The frequency, the window length and the bins.
    values : ndarray, shape (n_windows, n_bins, n_channels)
        Peak microvolts, with cosine phase at the event's onset. Bin 0 is the frequency itself.
    channels : tuple of str
    trials : ndarray, shape (n_windows,)
        The index of the event that each window lies in.
    times_s : ndarray, shape (n_windows,)
        How long after that event's onset each window starts.
    rejected : int
        The number of windows that were left out.
    dropped : tuple of str
        The channels that were left out, as flat, railed or lost for too much of the time.
    other_tones_hz : tuple of float
        The other frequencies under test, at which there may be a response too.
    covariance : ndarray, shape (n_channels, n_channels), or None
        The covariance of the samples in µV², less drift and mains, if it was asked for.
    """

    fit: WindowFit
    values: ComplexArray
    channels: tuple[str, ...]
    trials: IntArray
    times_s: FloatArray
    rejected: int = 0
    dropped: tuple[str, ...] = ()
    other_tones_hz: tuple[float, ...] = ()
    covariance: FloatArray | None = None

    @property
    def windows(self) -> ComplexArray:
        """The coefficients at the frequency itself, of shape (n_channels, n_windows)."""
        return np.asarray(self.values[:, 0].T, dtype=complex)

    @property
    def span_s(self) -> float:
        """The median time from the start of a trial's first window to the end of its last."""
        firsts = np.flatnonzero(np.diff(self.trials, prepend=-1))
        spans_s = np.maximum.reduceat(self.times_s, firsts) - self.times_s[firsts]
        return float(np.median(spans_s)) + self.fit.window_s

    def of_channels(self, indices: list[int]) -> Self:
        """Return the measurement of some of the channels."""
        covariance = None if self.covariance is None else self.covariance[np.ix_(indices, indices)]
        names = tuple(self.channels[index] for index in indices)
        return replace(
            self, values=self.values[..., indices], channels=names, covariance=covariance
        )

    def of_derivations(self, weights: FloatArray, names: tuple[str, ...]) -> Self:
        """Return the measurement of derivations, from weights of shape (n_names, n_channels)."""
        values = self.values @ weights.T.astype(np.float32)
        return replace(self, values=values, channels=names, covariance=None)

    def spectrum(self, offsets_hz: FloatArray) -> ComplexArray:
        """Return the Fourier coefficients of the whole record, built from those of its windows.

        Parameters
        ----------
        offsets_hz : ndarray, shape (n_offsets,)
            Distances from the tested frequency.

        Returns
        -------
        ndarray, shape (n_channels, n_offsets)
            Peak microvolts.
        """
        gains = self.fit.frequency_response(offsets_hz)
        gains /= np.linalg.norm(gains, axis=1, keepdims=True)
        by_window = self.values.reshape(len(self.values), -1)
        spectrum = np.empty((len(self.channels), offsets_hz.size), dtype=complex)
        for chunk in np.array_split(np.arange(offsets_hz.size), offsets_hz.size // 64 + 1):
            rotations = np.exp(-2j * np.pi * np.outer(offsets_hz[chunk], self.times_s))
            sums = rotations.astype(by_window.dtype) @ by_window
            sums = sums.reshape(chunk.size, *self.values.shape[1:])
            spectrum[:, chunk] = np.einsum("obc,ob->co", sums, gains[chunk].conj())
        return np.asarray(spectrum / len(by_window))

    def bins(self, n_neighbours: int) -> ComplexArray:
        """Return the whole record's coefficient at the frequency, and then its neighbours'.

        Returns
        -------
        ndarray, shape (n_channels, 1 + n_neighbours)
            Peak microvolts, nearest bin first. Bins on mains or on another tone are passed over,
            so a short record may have fewer neighbours than were asked for.
        """
        span_s = self.span_s
        n_covered = int(np.abs(self.fit.bin_offsets).max() + 1) * span_s / self.fit.window_s
        distances = np.arange(1, min(n_covered, 2 * n_neighbours + 20 * span_s**0.5))
        offsets_hz = np.outer(distances, [-1, 1]).ravel() / span_s
        clear = power(self.fit.frequency_response(offsets_hz)).sum(axis=1) >= _MIN_POWER_GAIN
        for other_hz in self.other_tones_hz:
            clear &= np.abs(self.fit.frequency_hz + offsets_hz - other_hz) * span_s >= 0.99
        return self.spectrum(np.concatenate([[0], offsets_hz[clear][:n_neighbours]]))


@dataclass(frozen=True, eq=False)
class _WindowPositions:
    """Where the windows lie. Each array has shape (n_windows,)."""

    trials: IntArray
    times_s: FloatArray
    start_samples: FloatArray
    rates_hz: FloatArray


def measure(
    recording: LazyRecording,
    rows: Sequence[int],
    events: Sequence[Event],
    frequencies_hz: Sequence[float],
    window_s: float,
    *,
    resample: bool = False,
    tapered: bool = False,
    max_bins: int = WINDOW_BINS,
    covariance: bool = False,
) -> Iterator[Measurement]:
    """Measure each frequency in turn, over one event or several.

    Parameters
    ----------
    recording : StoredRecording
    rows : sequence of int
        The indices of the channels to measure.
    events : sequence of Event
        The stretch or the trials, each of which is cut into windows from its onset.
    frequencies_hz : sequence of float
        Each is fitted as a nuisance term when another is measured.
    window_s : float
    resample : bool
        Whether to lengthen each frequency's windows to a prime number of cycles, and resample.
    tapered : bool
        Whether each window fades into the next.
    max_bins : int
        The most bins to measure in each window, counting the frequency itself.
    covariance : bool
        Whether to compute the covariance of the channels' samples too.

    Yields
    ------
    Measurement
        One for each frequency. It has no windows, or no channels, if none could be used.
    """
    rate_hz = events[0].rate_hz
    n_windows = sum(count_windows(event.duration_s, window_s) for event in events)
    bins_in_memory = _MAX_VALUES_PER_FREQUENCY // max(n_windows * len(rows), 1)
    max_bins = min(max_bins, max(bins_in_memory, _MIN_WINDOW_BINS))

    def plan(hz: float) -> WindowFit:
        if resample:
            prime, new_rate_hz = prime_cycles(hz, rate_hz, round(window_s * rate_hz))
            fit = WindowFit.plan(hz, prime / hz, new_rate_hz, frequencies_hz, max_bins)
        else:
            fit = WindowFit.plan(hz, window_s, rate_hz, frequencies_hz, max_bins)
        return replace(fit, tapered=tapered)

    names = tuple(recording.channels[row] for row in rows)
    # Resampled windows have a different length for each frequency, so they cannot share a pass.
    per_pass = 1 if resample else _FREQUENCIES_PER_PASS
    for first in range(0, len(frequencies_hz), per_pass):
        fits = [plan(hz) for hz in frequencies_hz[first : first + per_pass]]
        positions = _locate_windows(events, fits[0].window_s)
        values, valid, sample_covariance = _apply_fits(
            recording, rows, positions, fits, resample, covariance
        )
        for fit, coefficients in zip(fits, values, strict=True):
            measurement = Measurement(
                fit,
                coefficients,
                names,
                positions.trials,
                positions.times_s,
                other_tones_hz=tuple(hz for hz in frequencies_hz if hz != fit.frequency_hz),
                covariance=sample_covariance,
            )
            yield _reject_artefacts(measurement, valid)


def prime_cycles(frequency_hz: float, rate_hz: float, n_times: int = 1024) -> tuple[int, float]:
    """Choose the rate at which a window holds a prime number of cycles (Zanotelli 2011).

    Returns
    -------
    prime : int
        The next prime up from the number of cycles in ``n_times`` samples at ``rate_hz``.
    new_rate_hz : float
        The rate at which ``n_times`` samples hold exactly that many.
    """
    prime = next(filter(is_prime, count(ceil(frequency_hz * n_times / rate_hz - 1e-6))))
    return prime, n_times * frequency_hz / prime


def _locate_windows(events: Sequence[Event], window_s: float) -> _WindowPositions:
    counts = [count_windows(event.duration_s, window_s) for event in events]
    trials = np.repeat(np.arange(len(events)), counts)
    times_s = np.concatenate([np.arange(n_windows) for n_windows in counts]) * window_s
    onsets, rates_hz = np.array([(event.sample, event.rate_hz) for event in events])[trials].T
    return _WindowPositions(trials, times_s, onsets + times_s * rates_hz, rates_hz)


def _apply_fits(
    recording: LazyRecording,
    rows: Sequence[int],
    positions: _WindowPositions,
    fits: Sequence[WindowFit],
    resample: bool,
    covariance: bool,
) -> tuple[list[ComplexArray], BoolArray, FloatArray | None]:
    """Read the recording once, and apply several fits that have the same window length.

    Returns
    -------
    values : list of ndarray, shape (n_windows, n_bins, n_channels)
        Each fit's coefficients.
    valid : ndarray, shape (n_windows, n_channels)
        Where a window could be read, and is finite and neither flat nor railed.
    sample_covariance : ndarray, shape (n_channels, n_channels), or None
    """

    @lru_cache(maxsize=1)
    def filters(rate_hz: float) -> FloatArray:
        # As interleaved real columns, they spare converting the samples to complex numbers.
        return np.ascontiguousarray(np.hstack([fit.filters(rate_hz) for fit in fits])).view(float)

    n_windows, n_channels, length_s = positions.trials.size, len(rows), fits[0].length_s
    bin_counts = [len(fit.bin_offsets) for fit in fits]
    values = [np.zeros((n_windows, size, n_channels), dtype=np.complex64) for size in bin_counts]
    valid = np.zeros((n_windows, n_channels), dtype=bool)
    sample_covariance = np.zeros((n_channels, n_channels)) if covariance else None
    for indices, samples in _read_windows(recording, rows, positions, length_s):
        valid[indices] = _is_valid(samples)
        samples[~valid[indices]] = 0
        samples -= samples[..., :1].copy()
        rate_hz = float(positions.rates_hz[indices[0]])
        # A window starts between samples, and is read from the sample before.
        read_times_s = positions.times_s[indices] - positions.start_samples[indices] % 1 / rate_hz
        if resample:
            samples = _resample(samples, rate_hz, fits[0])
            rate_hz = fits[0].rate_hz

        filtered = (samples.reshape(-1, samples.shape[-1]) @ filters(rate_hz)).view(complex)
        filtered = filtered.reshape(indices.size, n_channels, -1).mT
        by_fit = np.split(filtered, np.cumsum(bin_counts)[:-1], axis=1)
        for fit, coefficients, fit_values in zip(fits, by_fit, values, strict=True):
            to_onset = np.exp(-2j * np.pi * (fit.frequency_hz * read_times_s))
            fit_values[indices] = coefficients * to_onset[:, np.newaxis, np.newaxis]
        if sample_covariance is not None:
            clean = fits[0].remove_nuisance(samples, rate_hz)
            scatter = np.tensordot(clean, clean, ([0, 2], [0, 2]))
            sample_covariance += scatter / (n_windows * clean.shape[-1])
    return values, valid, sample_covariance


def _read_windows(
    recording: LazyRecording, rows: Sequence[int], positions: _WindowPositions, length_s: float
) -> Iterator[tuple[IntArray, FloatArray]]:
    """Yield blocks of one trial's windows, leaving out those marked bad or outside the recording.

    Each block is the windows' indices, and microvolts of shape (n_windows, n_channels, n_times).
    """
    starts = np.floor(positions.start_samples).astype(int)
    stops = starts + (length_s * positions.rates_hz + 1e-6).astype(int)
    readable = (starts >= 0) & (stops <= recording.count)
    for event in recording.events:
        if event.is_bad:
            readable &= (stops <= event.sample) | (starts >= event.end_sample)
    without_events = replace(recording, events=())
    for trial in np.split(np.arange(starts.size), np.flatnonzero(np.diff(positions.trials)) + 1):
        if not readable[trial].any():
            continue
        n_times = stops[trial[0]] - starts[trial[0]]
        block_size = max(BLOCK_VALUES // (n_times * len(rows)), 1)
        for block in np.split(trial, range(block_size, trial.size, block_size)):
            indices = block[readable[block]]
            if not indices.size:
                continue
            first = starts[indices[0]]
            samples_uv = without_events.read(first, stops[indices[-1]], rows).samples_uv
            windows = [samples_uv[:, start : start + n_times] for start in starts[indices] - first]
            yield indices, np.array(windows, dtype=float)


def _resample(samples: FloatArray, rate_hz: float, fit: WindowFit) -> FloatArray:
    """Resample windows, with time on the last axis, to a fit's rate by a quintic spline."""
    # scipy.interpolate is slow to import, and resampling is seldom asked for.
    from scipy.interpolate import make_interp_spline

    # Interpolation errs at a window's ends, which strong mains would turn into a response.
    clean = fit.remove_nuisance(samples, rate_hz)
    n_times = clean.shape[-1]
    spline = make_interp_spline(np.arange(n_times), clean, k=5, axis=-1)
    new_samples = window_times(fit.length_s, fit.rate_hz) * rate_hz
    return np.asarray(spline(np.minimum(new_samples, n_times - 1)))


def _is_valid(samples: FloatArray) -> BoolArray:
    """Return which windows, with time on the last axis, are finite and neither flat nor railed."""
    high, low = samples.max(axis=-1), samples.min(axis=-1)
    valid = (high < 1e15) & (low > -1e15)
    repeated = samples[..., 1:] == samples[..., :-1]
    suspect = np.count_nonzero(repeated, axis=-1) > _MAX_RAILED_SHARE * samples.shape[-1]
    values = samples[suspect][:, 1:]
    extreme = (values == high[suspect, np.newaxis]) | (values == low[suspect, np.newaxis])
    valid[suspect] &= (extreme & repeated[suspect]).mean(axis=-1) <= _MAX_RAILED_SHARE
    return np.asarray(valid)


def _reject_artefacts(measurement: Measurement, valid: BoolArray) -> Measurement:
    """Reject windows with a fault on any channel, but drop channels before losing half of them."""
    usable = valid.copy()
    # The frequency itself is left out, so that a response is never taken for an artefact.
    noise_power = power(measurement.values[:, 1:].astype(complex)).sum(axis=1)
    for channel in np.flatnonzero(valid.any(axis=0)):
        median_power = np.median(noise_power[valid[:, channel], channel])
        usable[:, channel] &= noise_power[:, channel] <= _ARTEFACT_POWER_RATIO * median_power

    best_first = np.argsort(-usable.sum(axis=0), kind="stable")
    channels = [int(channel) for channel in best_first if usable[:, channel].any()]
    n_usable = usable.any(axis=1).sum()
    while len(channels) > 1 and 2 * usable[:, channels].all(axis=1).sum() < n_usable:
        channels.pop()

    accepted = usable[:, channels].all(axis=1) & bool(channels)
    dropped = (name for index, name in enumerate(measurement.channels) if index not in channels)
    kept = measurement.of_channels(sorted(channels))
    return replace(
        kept,
        values=kept.values[accepted],
        trials=kept.trials[accepted],
        times_s=kept.times_s[accepted],
        rejected=int(np.sum(~accepted)),
        dropped=tuple(dropped),
    )
