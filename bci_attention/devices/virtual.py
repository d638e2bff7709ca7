"""Devices that need no hardware, for simulated and replayed sessions."""

import time
from collections.abc import Callable

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.devices.protocols import Onset
from bci_attention.eeg.recording import Chunk


class VirtualClock:
    """A clock that advances without waiting, so that a session runs as fast as it can."""

    def __init__(self) -> None:
        self._now_s = 0.0

    def now(self) -> float:
        """Return the current time."""
        return self._now_s

    def tick(self) -> None:
        """Advance by a step that is shorter than the notice with which sounds are scheduled."""
        self._now_s += 0.25

    def idle(self) -> None:
        """Sleep briefly in real time, without advancing."""
        time.sleep(0.02)


class SilentSpeaker:
    """A speaker that plays nothing, and reports every sound as on time."""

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
    """An amplifier that delivers recorded or simulated samples as they fall due.

    Parameters
    ----------
    name, channels, rate_hz
        As in `Amplifier`.
    samples : callable
        ``samples(start, stop)`` returns microvolts with shape (n_channels, n_times), for as
        much of that range of sample numbers as there is.
    skip_s : float
        How far into the recording to begin.

    Attributes
    ----------
    origin_s : float
        The time on the session's clock of the recording's first sample.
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
        self._samples = samples
        self._skip_s = skip_s
        self._next = max(0, round(skip_s * self.rate_hz))

    def start(self, now_s: float) -> None:
        """Begin the replay at this time."""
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
