"""What a session needs of its devices. All times are seconds on the session's clock."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from bci_attention.arrays import FloatArray
from bci_attention.eeg.recording import Chunk

Onset = Callable[[], float | None]
"""Returns when a scheduled sound really began, or ``None`` before it has."""


class Clock(Protocol):
    """Real or virtual time."""

    def now(self) -> float:
        """Return the time."""

    def tick(self) -> None:
        """Let a moment pass."""

    def idle(self) -> None:
        """Wait a moment for a person. Virtual time stands still meanwhile."""


class Speaker(Protocol):
    """Two earphones."""

    name: str
    rate_hz: int

    def play(self, samples: FloatArray, at_s: float) -> Onset:
        """Schedule stereo samples (time by ear) and return at once."""

    def poll(self) -> None:
        """Keep track of the device's clock. It is called every moment.

        It raises ``DeviceError`` if the device has stopped, or has dropped part of a sound.
        """

    def restore(self, meanwhile: Callable[[], object]) -> None:
        """Make the same device ready again after a fault, or raise ``DeviceError``."""

    def stop(self) -> None:
        """Fade out what is playing, and cancel what is scheduled."""


class Amplifier(Protocol):
    """A source of EEG. ``rate_hz`` is the rate that it declares."""

    name: str
    channels: tuple[str, ...]
    rate_hz: float
    notes: list[str]
    """What it has noticed of the stream, which may grow."""

    def start(self, now_s: float) -> None:
        """Begin to deliver samples."""

    def read(self, now_s: float) -> Chunk:
        """Return the samples that have arrived, perhaps none, without waiting."""

    def reconnect(self) -> None:
        """Look once for the same amplifier after it has fallen silent. It may take seconds."""


@dataclass(frozen=True)
class Rig:
    """The devices of one session. ``mark`` sends out an event's name and onset."""

    clock: Clock
    speaker: Speaker
    amplifier: Amplifier
    mark: Callable[[str, float], None]
