"""What every reader is given, and what it returns."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Final, Literal

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.eeg.units import spelt_unit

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


# The micro sign in UTF-8, and mu in UTF-8 and Shift JIS, when they are read as Latin-1.
_GARBLED_MICRO: Final = re.compile("\xc2\xb5|\xce\xbc|\x83\xca")
_NO_UNIT: Final = re.compile(
    r"|n/?a|none|unknown|[-?]+|a\.?u\.?|adc|raw|counts?|bits?|lsb|normali[sz]ed|.v|microvolt.*"
)
_EEG: Final = re.compile(r"|eeg.*|exg|ref(erence)?|signal|electrode|data|unknown|n/a|\d+")
_TRIGGER: Final = re.compile(r"stim.*|trig.*|markers?|events?|status")


def describe(label: str, unit: str, stated_type: str = "", *, bad: bool = False) -> Channel:
    """Return a channel, which is EEG unless its type or its unit says otherwise."""
    unit, stated_type = unit.strip(), stated_type.strip().lower()
    if _TRIGGER.fullmatch(stated_type):
        return Channel(label, "", "trigger", bad)
    kind: Kind = "eeg" if _EEG.fullmatch(stated_type) else "other"
    if symbol := spelt_unit(_GARBLED_MICRO.sub("u", unit)):
        return Channel(label, symbol, kind, bad)
    if _NO_UNIT.fullmatch(unit.lower()):
        return Channel(label, "", kind, bad)
    return Channel(label, unit, kind if stated_type.startswith("eeg") else "other", bad)


BOUNDARY: Final = "BAD_boundary"
_BOUNDARIES: Final = ("boundary", "edge boundary", "bad boundary", "new segment")


def make_markers(marks: Iterable[tuple[str, float, float]], count: int) -> tuple[Marker, ...]:
    """Return markers for codes with their samples and their durations in seconds."""
    markers = []
    breaks = set()
    for code, place, duration_s in marks:
        sample = round(float(place), 3)
        if code.lower().partition("/")[0] not in _BOUNDARIES:
            markers.append(Marker(code, sample, 0.0 if math.isnan(duration_s) else duration_s))
        elif 0 < sample <= count - 1 and sample not in breaks:
            breaks.add(sample)
            markers.append(Marker(BOUNDARY, sample))
    return tuple(markers)


def from_annotations(
    annotations: Any, rate_hz: float, count: int, first_s: float = 0.0
) -> tuple[Marker, ...]:
    """Return markers for MNE's annotations. ``first_s`` is the time of the first sample."""
    samples = (annotations.onset - first_s) * rate_hz
    codes = map(str, annotations.description)
    return make_markers(zip(codes, samples, annotations.duration.tolist(), strict=True), count)
