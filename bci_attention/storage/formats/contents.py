"""What every reader is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Final, Literal

from bci_attention.arrays import FloatArray, IntArray

MAX_CHANNELS: Final = 1024
MAX_MARKERS: Final = 200_000

Kind = Literal["eeg", "trigger", "other"]
Read = Callable[[Sequence[int], int, int], FloatArray]
"""Takes rows and ``0 <= start < stop <= count``. Returns a new array, by row and time."""


@dataclass(frozen=True)
class Hints:
    """What the user said of a file, where a reader needs it to make sense of the layout."""

    variable: str | None = None
    """The array or the stream to read."""
    channel_count: int | None = None
    """How many labels were given."""
    rate_hz: float | None = None


@dataclass(frozen=True)
class Channel:
    """``unit`` is that of the numbers which are read, as the file spells it, or empty.

    ``kind`` is ``eeg`` unless the file says otherwise. A ``trigger`` holds event codes.
    """

    label: str
    unit: str = ""
    kind: Kind = "eeg"
    bad: bool = False


@dataclass(frozen=True)
class Marker:
    """An event under the lab's own code. ``sample`` counts the file's samples from 0.

    A code that starts with ``BAD`` spoils the samples that it touches.
    """

    code: str
    sample: float
    duration_s: float = 0.0
    source: str = "annotations"
    """The column or stream that holds it."""


@dataclass(frozen=True, eq=False)
class Contents:
    """An open file. Its samples stay on disk until they are read."""

    format: str
    channels: tuple[Channel, ...]
    count: int
    read: Read
    rate_hz: float | None = None
    """The rate that the file states."""
    markers: tuple[Marker, ...] = ()
    stamps_s: FloatArray | None = None
    """Each sample's time as recorded, in seconds from any origin."""
    trusts_stamps: bool = False
    """Whether the format's stated rate is only nominal, so that the stamps' rate is used."""
    counter: IntArray | None = None
    """Each sample's packet number, which may wrap round."""
    first_sample: int = 0
    """The number that MNE's lists of events give to the first sample."""
    assumed: tuple[str, ...] = ()
    """A sentence for each guess, with the option that overrules it."""
    warnings: tuple[str, ...] = ()
    """A sentence for each fault that was worked round."""
