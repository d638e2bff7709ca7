"""The interfaces through which a session uses its devices, whether real, replayed or simulated.

All times are in seconds on the session's clock.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Final, Protocol

from bci_attention.arrays import FloatArray
from bci_attention.eeg.recording import Chunk
from bci_attention.errors import DeviceError

_ONSET_TIMEOUT_S: Final = 5

Onset = Callable[[], float | None]
"""Returns when a scheduled sound really began, or ``None`` before it has."""


class Clock(Protocol):
    """Real or virtual time."""

    def now(self) -> float:
        """Return the current time."""

    def tick(self) -> None:
        """Let a short time pass, between two turns of the session's loop."""

    def idle(self) -> None:
        """Wait briefly for the operator. Virtual time stands still meanwhile."""


class Speaker(Protocol):
    """A stereo sound output, with its name and sampling rate."""

    name: str
    rate_hz: int

    def play(self, samples: FloatArray, at_s: float) -> Onset:
        """Schedule samples of shape (n_samples, 2) to start at a time, and return at once."""

    def poll(self) -> None:
        """Keep track of the device's clock. The session calls this on every turn of its loop.

        Raises
        ------
        DeviceError
            If the device has stopped, or has dropped part of a sound.
        """

    def restore(self, meanwhile: Callable[[], object]) -> None:
        """Make the same device ready again after a fault, or raise `DeviceError`.

        ``meanwhile`` is called repeatedly during any wait, so that EEG can still be recorded.
        """

    def stop(self) -> None:
        """Fade out what is playing, and cancel what is scheduled."""


class Amplifier(Protocol):
    """A source of EEG.

    Attributes
    ----------
    name : str
        What messages call it.
    channels : tuple of str
        The name of each channel.
    rate_hz : float
        The sampling rate that it declares, which may not be the true one.
    notes : list of str
        Warnings about the stream. More may be added while it runs.
    """

    name: str
    channels: tuple[str, ...]
    rate_hz: float
    notes: list[str]

    def start(self, now_s: float) -> None:
        """Begin to deliver samples."""

    def read(self, now_s: float) -> Chunk:
        """Return the samples that have arrived, perhaps none, without waiting."""

    def reconnect(self) -> None:
        """Look once for the same amplifier after it has fallen silent. It may take seconds."""


@dataclass(frozen=True)
class Rig:
    """The devices of one session. ``mark`` sends a marker with an event's label and onset."""

    clock: Clock
    speaker: Speaker
    amplifier: Amplifier
    mark: Callable[[str, float], None]


def wait_for_onset(
    speaker: Speaker,
    onset: Onset,
    due_s: float,
    now: Callable[[], float],
    meanwhile: Callable[[], None],
) -> float:
    """Return when a scheduled sound began, calling ``meanwhile`` until it has.

    ``due_s`` is when it was scheduled for, on the clock ``now``. The runner does not use this,
    because it must never block.
    """
    while (onset_s := onset()) is None:
        if now() > due_s + _ONSET_TIMEOUT_S:
            raise DeviceError(f'Sound device "{speaker.name}" is not playing.', "Check its plug.")
        meanwhile()
    return onset_s
