"""Devices that need no hardware."""

import time
from collections.abc import Callable

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.devices.protocols import Onset
from bci_attention.eeg.recording import Chunk


class VirtualClock:
    """Time that passes without waiting."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def now(self) -> float:
        """Return the time."""
        return self._now_s

    def tick(self) -> None:
        """Skip ahead, by less than sounds are scheduled ahead."""
        self._now_s += 0.25

    def idle(self) -> None:
        """Sleep, and stay at the same time."""
        time.sleep(0.02)


class SilentSpeaker:
    """Plays nothing, always on time."""

    name = "silent"
    rate_hz = 44_100

    def play(self, samples: FloatArray, at_s: float) -> Onset:
        """Report the scheduled time as the onset."""
        del samples
        return lambda: at_s

    def poll(self) -> None:
        """Do nothing: it has no clock of its own."""

    def restore(self, meanwhile: Callable[[], object]) -> None:
        """Do nothing: it cannot fail."""

    def stop(self) -> None:
        """Do nothing: there is nothing to fade."""


class ReplayAmplifier:
    """Delivers a recording's samples as they fall due, from ``skip_s`` into it.

    ``samples`` gives a stretch by its sample numbers, or as much of it as there is.
    """

    def __init__(
        self,
        name: str,
        channels: tuple[str, ...],
        rate_hz: float,
        samples: Callable[[int, int], FloatArray],
        skip_s: float = 0.0,
    ) -> None:
        self.name = name
        self.channels = channels
        self.rate_hz = rate_hz
        self.notes: list[str] = []
        self.origin_s = 0.0
        """When the recording's first sample is due."""
        self._samples = samples
        self._skip_s = skip_s
        self._next = max(0, round(skip_s * self.rate_hz))

    def start(self, now_s: float) -> None:
        """Tie the recording to the clock."""
        self.origin_s = now_s - self._skip_s

    def read(self, now_s: float) -> Chunk:
        """Return the samples up to now."""
        due = max(self._next, int((now_s - self.origin_s) * self.rate_hz) + 1)
        samples = self._samples(self._next, due)
        numbers = self._next + np.arange(samples.shape[1])
        self._next += numbers.size
        return Chunk(samples, self.origin_s + numbers / self.rate_hz)

    def reconnect(self) -> None:
        """Do nothing: a recording that has ended stays so."""
