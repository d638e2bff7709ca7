"""EEG and its events, as values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Final, Self

import numpy as np

from bci_attention.arrays import FloatArray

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
