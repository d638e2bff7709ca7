"""From a recording of any length to each frequency's coefficients, a piece at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from math import ceil
from typing import Final, Self

import numpy as np
from scipy.interpolate import make_interp_spline

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from bci_attention.detection.coherence import power
from bci_attention.detection.fitting import WindowFit, window_times
from bci_attention.eeg.recording import BLOCK_VALUES, Event, StoredRecording
from bci_attention.eeg.windows import count_windows
from bci_attention.protocol.paradigm import is_prime


def prime_cycles(frequency_hz: float, rate_hz: float, length: int = 1024) -> tuple[int, float]:
    """Return the next prime up from a window's cycles, and the rate at which it holds so many."""
    prime = next(filter(is_prime, count(ceil(frequency_hz * length / rate_hz - 1e-6))))
    return prime, length * frequency_hz / prime


def resampled(samples: FloatArray, positions: FloatArray) -> FloatArray:
    """Return the values between samples, which lie on the last axis, by a quintic spline."""
    spline = make_interp_spline(np.arange(samples.shape[-1]), samples, k=5, axis=-1)
    return np.asarray(spline(np.minimum(positions, samples.shape[-1] - 1)))


_LEAST_GAIN: Final = 0.8
"""A bin that keeps less of its power than this lies on mains or on another tone."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """Windows are in order of time. Those that were rejected are left out."""

    fit: WindowFit
    values: ComplexArray
    """By window, step of the fit, and channel: peak microvolts, and phase at the event's onset."""
    channels: tuple[str, ...]
    trials: IntArray
    """For each window, which event it lies in."""
    times_s: FloatArray
    """For each window, how long after that event's onset it starts."""
    rejected: int = 0
    dropped: tuple[str, ...] = ()
    """The channels that were flat, railed or lost for too much of the time."""
    others_hz: tuple[float, ...] = ()
    """The other frequencies under test, at which there may be a response too."""
    covariance: FloatArray | None = None
    """Of the channels' samples, less drift and mains, if that was asked for."""

    @property
    def windows(self) -> ComplexArray:
        """The coefficients at the frequency itself, by channel and window."""
        return np.asarray(self.values[:, 0].T, dtype=complex)

    @property
    def span_s(self) -> float:
        """How long a typical event's windows last, from the first to the last."""
        firsts = np.flatnonzero(np.diff(self.trials, prepend=-1))
        spans_s = np.maximum.reduceat(self.times_s, firsts) - self.times_s[firsts]
        return float(np.median(spans_s)) + self.fit.window_s

    def of_channels(self, columns: list[int]) -> Self:
        """Return the same for some of the channels."""
        covariance = None if self.covariance is None else self.covariance[np.ix_(columns, columns)]
        names = tuple(self.channels[column] for column in columns)
        return replace(
            self, values=self.values[..., columns], channels=names, covariance=covariance
        )

    def mixed(self, weights: FloatArray, names: tuple[str, ...]) -> Self:
        """Return the same for mixtures of the channels, each a row of weights."""
        values = self.values @ weights.T.astype(np.float32)
        return replace(self, values=values, channels=names, covariance=None)

    def spectrum(self, offsets_hz: FloatArray) -> ComplexArray:
        """Return the whole record's coefficients so far from the frequency, by channel."""
        gains = self.fit.gains(offsets_hz)
        gains /= np.linalg.norm(gains, axis=1, keepdims=True)
        flat = self.values.reshape(len(self.values), -1)
        bins = np.empty((len(self.channels), offsets_hz.size), dtype=complex)
        for part in np.array_split(np.arange(offsets_hz.size), offsets_hz.size // 64 + 1):
            turns = np.exp(-2j * np.pi * np.outer(offsets_hz[part], self.times_s))
            steps = (turns.astype(flat.dtype) @ flat).reshape(part.size, *self.values.shape[1:])
            bins[:, part] = np.einsum("osc,os->co", steps, gains[part].conj())
        return np.asarray(bins / len(flat))

    def bins(self, neighbours: int) -> ComplexArray:
        """Return, by channel, the whole record's coefficient and then its nearest neighbours'.

        Bins on mains or on another tone are passed over. There may be fewer than were asked for.
        """
        reach = int(np.abs(self.fit.steps).max() + 1) * self.span_s / self.fit.window_s
        distances = np.arange(1, min(reach, 2 * neighbours + 20 * self.span_s**0.5))
        offsets_hz = np.outer(distances, [-1, 1]).ravel() / self.span_s
        clear = power(self.fit.gains(offsets_hz)).sum(axis=1) >= _LEAST_GAIN
        for other_hz in self.others_hz:
            clear &= np.abs(self.fit.frequency_hz + offsets_hz - other_hz) * self.span_s >= 0.99
        return self.spectrum(np.concatenate([[0], offsets_hz[clear][:neighbours]]))


STEPS: Final = 25
_LEAST_STEPS: Final = 3
_VALUES_A_FREQUENCY: Final = 500_000
"""A long record keeps fewer neighbours of each window: it has enough in the windows alone."""
_FREQUENCIES_A_PASS: Final = 8
_RAILED: Final = 0.1
"""The share of a window that a channel may rest at its highest or lowest value."""
_BURST: Final = 25
"""How many times its usual power, near the frequency, makes a channel's window an artefact."""


@dataclass(frozen=True, eq=False)
class _Places:
    """Where every window lies."""

    trials: IntArray
    times_s: FloatArray
    samples: FloatArray
    rates_hz: FloatArray


def measure(
    recording: StoredRecording,
    rows: Sequence[int],
    events: Sequence[Event],
    frequencies_hz: Sequence[float],
    window_s: float,
    *,
    resample: bool = False,
    tapered: bool = False,
    steps: int = STEPS,
    covariance: bool = False,
) -> Iterator[Measurement]:
    """Yield a measurement of each frequency in turn, over one event or several.

    With ``resample`` each frequency's windows are lengthened to a prime number of cycles.
    A measurement may have no windows, or no channels, if none could be used.
    """
    rate_hz = events[0].rate_hz
    count = sum(count_windows(event.duration_s, window_s) for event in events)
    steps = min(steps, max(_VALUES_A_FREQUENCY // max(count * len(rows), 1), _LEAST_STEPS))

    def plan(hz: float) -> WindowFit:
        if not resample:
            return WindowFit.plan(hz, window_s, rate_hz, frequencies_hz, steps)
        prime, new_rate_hz = prime_cycles(hz, rate_hz, round(window_s * rate_hz))
        return WindowFit.plan(hz, prime / hz, new_rate_hz, frequencies_hz, steps)

    names = tuple(recording.channels[row] for row in rows)
    together = 1 if resample else _FREQUENCIES_A_PASS
    for first in range(0, len(frequencies_hz), together):
        fits = [replace(plan(hz), tapered=tapered) for hz in frequencies_hz[first:][:together]]
        places = _place(events, fits[0].window_s)
        values, usable, scatter = _fit(recording, rows, places, fits, resample, covariance)
        for fit, coefficients in zip(fits, values, strict=True):
            others_hz = tuple(hz for hz in frequencies_hz if hz != fit.frequency_hz)
            whole = Measurement(fit, coefficients, names, places.trials, places.times_s)
            yield _usable_part(replace(whole, others_hz=others_hz, covariance=scatter), usable)


def _place(events: Sequence[Event], window_s: float) -> _Places:
    counts = [count_windows(event.duration_s, window_s) for event in events]
    trials = np.repeat(np.arange(len(events)), counts)
    times_s = np.concatenate([np.arange(count) for count in counts]) * window_s
    onsets, rates_hz = np.array([(event.sample, event.rate_hz) for event in events])[trials].T
    return _Places(trials, times_s, onsets + times_s * rates_hz, rates_hz)


def _fit(
    recording: StoredRecording,
    rows: Sequence[int],
    places: _Places,
    fits: Sequence[WindowFit],
    resample: bool,
    covariance: bool,
) -> tuple[list[ComplexArray], BoolArray, FloatArray | None]:
    """Return each fit's values, which windows of which channels are sound, and the covariance."""

    @lru_cache(maxsize=1)
    def filters(rate_hz: float) -> FloatArray:
        return np.ascontiguousarray(np.hstack([fit.filters(rate_hz) for fit in fits])).view(float)

    count, length_s = places.trials.size, fits[0].length_s
    values = [np.zeros((count, len(fit.steps), len(rows)), dtype=np.complex64) for fit in fits]
    usable = np.zeros((count, len(rows)), dtype=bool)
    scatter = np.zeros((len(rows), len(rows))) if covariance else None
    edges = np.cumsum([len(fit.steps) for fit in fits])[:-1]
    for numbers, samples in _read(recording, rows, places, length_s):
        usable[numbers] = _sound(samples)
        samples[~usable[numbers]] = 0
        samples -= samples[..., :1].copy()
        rate_hz = float(places.rates_hz[numbers[0]])
        early_s = places.samples[numbers] % 1 / rate_hz
        if resample:
            positions = window_times(length_s, fits[0].rate_hz) * rate_hz
            # Interpolation errs at a window's ends, which strong mains would turn into a response.
            samples = resampled(fits[0].cleaned(samples, rate_hz), positions)
            rate_hz = fits[0].rate_hz
        found = (samples.reshape(-1, samples.shape[-1]) @ filters(rate_hz)).view(complex)
        parts = np.split(found.reshape(numbers.size, len(rows), -1).mT, edges, axis=1)
        for fit, part, kept in zip(fits, parts, values, strict=True):
            turns = fit.frequency_hz * (places.times_s[numbers] - early_s)
            kept[numbers] = part * np.exp(-2j * np.pi * turns)[:, np.newaxis, np.newaxis]
        if scatter is not None:
            clean = fits[0].cleaned(samples, rate_hz)
            scatter += np.tensordot(clean, clean, ([0, 2], [0, 2])) / (count * clean.shape[-1])
    return values, usable, scatter


def _read(
    recording: StoredRecording, rows: Sequence[int], places: _Places, length_s: float
) -> Iterator[tuple[IntArray, FloatArray]]:
    """Yield windows' numbers, and their samples by channel, but for those lost or marked bad."""
    starts = np.floor(places.samples).astype(int)
    stops = starts + (length_s * places.rates_hz + 1e-6).astype(int)
    whole = (starts >= 0) & (stops <= recording.count)
    for mark in (event for event in recording.events if event.is_bad):
        whole &= (stops <= mark.sample) | (starts >= mark.end_sample)
    bare = replace(recording, events=())
    for trial in np.split(np.arange(starts.size), np.flatnonzero(np.diff(places.trials)) + 1):
        if not whole[trial].any():
            continue
        length = stops[trial[0]] - starts[trial[0]]
        size = max(BLOCK_VALUES // (length * len(rows)), 1)
        for block in np.split(trial, range(size, trial.size, size)):
            if (numbers := block[whole[block]]).size:
                first = starts[numbers[0]]
                piece = bare.read(first, stops[numbers[-1]], rows).samples_uv
                windows = [piece[:, start : start + length] for start in starts[numbers] - first]
                yield numbers, np.array(windows, dtype=float)


def _sound(samples: FloatArray) -> BoolArray:
    """Return which windows are all numbers, and neither flat nor held at a rail."""
    high, low = samples.max(axis=-1), samples.min(axis=-1)
    sound = (high < 1e15) & (low > -1e15)
    still = samples[..., 1:] == samples[..., :-1]
    doubtful = np.count_nonzero(still, axis=-1) > _RAILED * samples.shape[-1]
    values = samples[doubtful][:, 1:]
    extreme = (values == high[doubtful, np.newaxis]) | (values == low[doubtful, np.newaxis])
    sound[doubtful] &= (extreme & still[doubtful]).mean(axis=-1) <= _RAILED
    return np.asarray(sound)


def _usable_part(whole: Measurement, sound: BoolArray) -> Measurement:
    """Reject windows with a fault on any channel, but drop channels before losing half of them."""
    usable = sound.copy()
    # The frequency itself has no say, so a response is never taken for an artefact.
    loudness = power(whole.values[:, 1:].astype(complex)).sum(axis=1)
    for column in np.flatnonzero(sound.any(axis=0)):
        usable[:, column] &= loudness[:, column] <= _BURST * np.median(
            loudness[sound[:, column], column]
        )
    columns = [int(c) for c in np.argsort(-usable.sum(axis=0), kind="stable") if usable[:, c].any()]
    while len(columns) > 1 and 2 * usable[:, columns].all(axis=1).sum() < usable.any(axis=1).sum():
        columns.pop()
    kept = usable[:, columns].all(axis=1) & bool(columns)
    part = whole.of_channels(sorted(columns))
    return replace(
        part,
        values=part.values[kept],
        trials=part.trials[kept],
        times_s=part.times_s[kept],
        rejected=int(np.sum(~kept)),
        dropped=tuple(name for c, name in enumerate(whole.channels) if c not in columns),
    )
