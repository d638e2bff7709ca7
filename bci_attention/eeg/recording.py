"""A recording too long to hold, which is read a piece at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil, floor
from typing import Final, Self

import numpy as np

from bci_attention.arrays import FloatArray

USABLE_BANDWIDTH: Final = 0.48
"""The highest frequency that can be analysed, as a fraction of the sampling rate."""

MIN_RATE_HZ: Final = 128
SAMPLE_DECIMALS: Final = 3
"""Positions are kept to a thousandth of a sample, so that they survive a text file exactly."""


@dataclass(frozen=True)
class Event:
    """A stretch of a recording.

    ``sample`` is where it starts, which may lie between two samples. ``rate_hz`` is the
    amplifier's rate as it was known then; the analysis uses it, live and offline alike.
    """

    label: str
    sample: float
    duration_s: float
    rate_hz: float

    @property
    def end_sample(self) -> float:
        """Where it ends."""
        return self.sample + self.duration_s * self.rate_hz

    def inner(self, label: str, after_s: float, duration_s: float) -> Self:
        """Return an event that begins so long after this one does."""
        sample = round(self.sample + after_s * self.rate_hz, SAMPLE_DECIMALS)
        return replace(self, label=label, sample=sample, duration_s=duration_s)

    @property
    def is_bad(self) -> bool:
        """Whether it marks unusable samples, by MNE's convention."""
        return self.label.lower().startswith("bad")


@dataclass(frozen=True, eq=False)
class Recording:
    """Samples by channel and time, in microvolts. An excerpt starts at ``first_sample``."""

    samples_uv: FloatArray
    channels: tuple[str, ...]
    rate_hz: float
    events: tuple[Event, ...] = ()
    first_sample: int = 0

    @property
    def duration_s(self) -> float:
        """How long it lasts."""
        return float(self.samples_uv.shape[1] / self.rate_hz)

    def of_event(self, event: Event, rows: Sequence[int]) -> Self:
        """Return an event's samples on some rows. One that is mostly not numbers becomes flat."""
        start = max(int(event.sample) - self.first_sample, 0)
        stop = max(int(event.end_sample) + round(event.rate_hz) - self.first_sample, start)
        samples = self.samples_uv[list(rows), start:stop]
        own = samples[:, : int(event.duration_s * event.rate_hz) - 1]
        samples[2 * np.isfinite(own).sum(axis=1) < own.shape[1]] = 0
        return replace(
            self,
            samples_uv=samples,
            channels=tuple(self.channels[row] for row in rows),
            first_sample=self.first_sample + start,
        )


@dataclass(frozen=True, eq=False)
class Chunk:
    """Samples by channel and time, as an amplifier sent them, with its own timestamps.

    Adding ``clock_offset_s`` to a timestamp gives this machine's time.
    """

    samples_uv: FloatArray
    stamps_s: FloatArray
    clock_offset_s: float = 0.0


BLOCK_VALUES: Final = 2_000_000
"""How many numbers to ask of a file at once."""


@dataclass(frozen=True, eq=False)
class StoredRecording:
    """``fetch`` takes rows and ``0 <= start < stop <= count``, and gives microvolts."""

    fetch: Callable[[Sequence[int], int, int], FloatArray]
    count: int
    channels: tuple[str, ...]
    rate_hz: float
    events: tuple[Event, ...] = ()

    @classmethod
    def of(cls, recording: Recording) -> Self:
        """Return one that is in memory after all."""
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
        """How long it lasts."""
        return self.count / self.rate_hz

    def at_rate(self, rate_hz: float) -> Self:
        """Return the same samples, taken to have been recorded at another rate."""
        events = tuple(replace(event, rate_hz=rate_hz) for event in self.events)
        return replace(self, rate_hz=rate_hz, events=events)

    def blocks(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """Yield the ends of pieces that are small enough to read."""
        size = BLOCK_VALUES // len(self.channels)
        for first in range(start, stop, size):
            yield first, min(first + size, stop)

    def read(self, start: int, stop: int, rows: Sequence[int] | None = None) -> Recording:
        """Return as much of a stretch as there is, with the events that touch it."""
        rows = range(len(self.channels)) if rows is None else rows
        start = min(max(start, 0), self.count)
        stop = min(max(stop, start), self.count)
        samples = np.empty((len(rows), stop - start), dtype=np.float32)
        with np.errstate(over="ignore"):
            for first, last in self.blocks(start, stop):
                samples[:, first - start : last - start] = self.fetch(rows, first, last)
        events = tuple(e for e in self.events if e.sample <= stop and e.end_sample > start - 1)
        channels = tuple(self.channels[row] for row in rows)
        return Recording(samples, channels, self.rate_hz, events, start)

    def around(self, event: Event, rows: Sequence[int] | None = None) -> Recording:
        """Return an event, and the two seconds after it that a last window may reach into."""
        return self.read(floor(event.sample), ceil(event.end_sample + 2 * event.rate_hz), rows)

    def whole(self) -> Recording:
        """Return all of it."""
        return replace(self.read(0, self.count), events=self.events)
