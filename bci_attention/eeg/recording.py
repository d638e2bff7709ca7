"""The containers for EEG: events, recordings in memory or on disk, and chunks of a live stream.

Samples are in microvolts, with shape (n_channels, n_times). Positions are sample numbers, counted
from the start of the whole recording even in an excerpt.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from math import ceil, floor
from typing import Final, Self

import numpy as np

from bci_attention.arrays import FloatArray

USABLE_BANDWIDTH: Final = 0.48
"""The highest frequency that can be analysed, as a fraction of the sampling rate."""
_SAME_RATE: Final = 1e-3
"""Sampling rates that differ by less than this share are one nominal rate."""
MIN_RATE_HZ: Final = 128
"""The lowest sampling rate that a live stream may declare."""
SAMPLE_DECIMALS: Final = 3
"""Positions are kept to a thousandth of a sample, so that they survive a text file exactly."""
BLOCK_VALUES: Final = 2_000_000
"""How many values, over all channels, to read from a file at once."""


def needs_downsampling(rate_hz: float, target_hz: float) -> bool:
    """Return whether a sampling rate is above a target by more than a clock's error."""
    return rate_hz > (1 + _SAME_RATE) * target_hz


@dataclass(frozen=True)
class Event:
    """A labelled stretch of a recording, like one of MNE's annotations.

    Attributes
    ----------
    label : str
        What happened, such as ``"listen/left"``.
    sample : float
        The onset, which may lie between two samples.
    duration_s : float
        How long it lasts.
    rate_hz : float
        The sampling rate as it was known at the time. The analysis uses this rate, so that its
        results are the same live and offline.
    """

    label: str
    sample: float
    duration_s: float
    rate_hz: float

    @property
    def end_sample(self) -> float:
        """The position at which the event ends."""
        return self.sample + self.duration_s * self.rate_hz

    def inner(self, label: str, after_s: float, duration_s: float) -> Self:
        """Return another event, whose onset is ``after_s`` after this one's."""
        sample = round(self.sample + after_s * self.rate_hz, SAMPLE_DECIMALS)
        return replace(self, label=label, sample=sample, duration_s=duration_s)

    @property
    def is_bad(self) -> bool:
        """Whether it marks unusable samples, by MNE's convention."""
        return self.label.lower().startswith("bad")


@dataclass(frozen=True, eq=False)
class Recording:
    """EEG in memory: a whole recording, or an excerpt.

    Attributes
    ----------
    samples_uv : ndarray, shape (n_channels, n_times)
        The EEG.
    channels : tuple of str
        The name of each channel.
    rate_hz : float
        The sampling rate.
    events : tuple of Event
        The events, positioned in the whole recording.
    first_sample : int
        The position of the first sample in the whole recording.
    """

    samples_uv: FloatArray
    channels: tuple[str, ...]
    rate_hz: float
    events: tuple[Event, ...] = ()
    first_sample: int = 0

    @property
    def duration_s(self) -> float:
        """The length of the recording."""
        return float(self.samples_uv.shape[1] / self.rate_hz)

    def downsampled(self, rate_hz: float) -> Self:
        """Return the samples alone at a lower rate. At nearly its own rate it is unchanged."""
        if not needs_downsampling(self.rate_hz, rate_hz) or self.samples_uv.shape[1] < 2:
            return self
        from scipy.signal import resample_poly  # Slow to import.

        up, down = Fraction(rate_hz / self.rate_hz).limit_denominator(2000).as_integer_ratio()
        # The filter's ripple would turn an amplifier's offset into a large tone.
        offsets_uv = self.samples_uv[:, :1]
        samples_uv = resample_poly(self.samples_uv - offsets_uv, up, down, axis=1, padtype="line")
        return type(self)(samples_uv + offsets_uv, self.channels, rate_hz)

    def of_event(self, event: Event, rows: Sequence[int]) -> Self:
        """Return an excerpt of some channels, from an event's onset to a second after its end.

        A channel that is mostly non-finite during the event is set to zero, so that it counts
        as flat.
        """
        start = max(int(event.sample) - self.first_sample, 0)
        stop = max(int(event.end_sample) + round(event.rate_hz) - self.first_sample, start)
        samples = self.samples_uv[list(rows), start:stop]
        during_event = samples[:, : int(event.duration_s * event.rate_hz) - 1]
        samples[2 * np.isfinite(during_event).sum(axis=1) < during_event.shape[1]] = 0
        return replace(
            self,
            samples_uv=samples,
            channels=tuple(self.channels[row] for row in rows),
            first_sample=self.first_sample + start,
        )


@dataclass(frozen=True, eq=False)
class LazyRecording:
    """A recording that is read on demand, because it may be too long to hold in memory.

    Attributes
    ----------
    fetch : callable
        ``fetch(rows, start, stop)`` returns microvolts with shape (len(rows), stop - start).
        It needs ``0 <= start < stop <= count``.
    count : int
        The number of samples in each channel.
    channels, rate_hz, events
        As in `Recording`.
    """

    fetch: Callable[[Sequence[int], int, int], FloatArray]
    count: int
    channels: tuple[str, ...]
    rate_hz: float
    events: tuple[Event, ...] = ()

    @classmethod
    def of(cls, recording: Recording) -> Self:
        """Wrap a recording that is already in memory."""
        samples = recording.samples_uv
        return cls(
            lambda rows, start, stop: samples[list(rows), start:stop],
            samples.shape[1],
            recording.channels,
            recording.rate_hz,
            recording.events,
        )

    @property
    def duration_s(self) -> float:
        """The length of the recording."""
        return self.count / self.rate_hz

    @cached_property
    def _event_spans(self) -> FloatArray:
        """The events' onsets and ends, in shape (2, n_events). With pulses there are many."""
        return np.reshape([(event.sample, event.end_sample) for event in self.events], (-1, 2)).T

    def at_rate(self, rate_hz: float) -> Self:
        """Return the same samples with a corrected sampling rate. Nothing is resampled."""
        events = tuple(replace(event, rate_hz=rate_hz) for event in self.events)
        return replace(self, rate_hz=rate_hz, events=events)

    def blocks(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Split a range of samples into ranges that are small enough to read at once."""
        size = BLOCK_VALUES // len(self.channels)
        for first in range(start, stop, size):
            yield first, min(first + size, stop)

    def read(self, start: int, stop: int, rows: Sequence[int] | None = None) -> Recording:
        """Read the part of a range that exists, as float32, with the events that overlap it."""
        rows = range(len(self.channels)) if rows is None else rows
        start = min(max(start, 0), self.count)
        stop = min(max(stop, start), self.count)
        samples = np.empty((len(rows), stop - start), dtype=np.float32)
        with np.errstate(over="ignore"):
            for first, last in self.blocks(start, stop):
                samples[:, first - start : last - start] = self.fetch(rows, first, last)
        channels = tuple(self.channels[row] for row in rows)
        return Recording(samples, channels, self.rate_hz, self.events_between(start, stop), start)

    def events_between(self, start: float, stop: float) -> tuple[Event, ...]:
        """Return the events that overlap a range of samples, or touch it."""
        onsets, ends = self._event_spans
        overlapping = np.flatnonzero((onsets <= stop) & (ends > start - 1))
        return tuple(self.events[index] for index in overlapping)

    def around(self, event: Event, rows: Sequence[int] | None = None) -> Recording:
        """Read an event, and the two seconds after it that its last window may reach into."""
        return self.read(floor(event.sample), ceil(event.end_sample + 2 * event.rate_hz), rows)

    def whole(self) -> Recording:
        """Read the whole recording into memory."""
        return replace(self.read(0, self.count), events=self.events)


@dataclass(frozen=True, eq=False)
class Chunk:
    """Samples as an amplifier sent them.

    Attributes
    ----------
    samples_uv : ndarray, shape (n_channels, n_times)
        The samples, of which there may be none.
    stamps_s : ndarray, shape (n_times,)
        Their raw timestamps, on the amplifier's clock.
    clock_offset_s : float
        What to add to a timestamp to get this machine's time.
    """

    samples_uv: FloatArray
    stamps_s: FloatArray
    clock_offset_s: float = 0.0
