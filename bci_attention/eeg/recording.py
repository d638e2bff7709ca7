"""EEG and its events, as values."""

from dataclasses import dataclass, replace
from typing import Final, Self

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

    def at_rate(self, rate_hz: float) -> Self:
        """Return the same samples, taken to have been recorded at another rate."""
        events = tuple(replace(event, rate_hz=rate_hz) for event in self.events)
        return replace(self, rate_hz=rate_hz, events=events)


@dataclass(frozen=True, eq=False)
class Chunk:
    """Samples by channel and time, as an amplifier sent them, with its own timestamps.

    Adding ``clock_offset_s`` to a timestamp gives this machine's time.
    """

    samples_uv: FloatArray
    stamps_s: FloatArray
    clock_offset_s: float = 0.0
