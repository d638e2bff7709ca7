"""The interface of a format's reader: what it is given, and what it returns.

A reader takes a path and `ReadHints`, and returns `FileContents`. The functions here build the
channels and markers, so that every format's units, channel types and boundaries mean the same.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Final, Literal

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.eeg.units import parse_unit

MAX_CHANNELS: Final = 1024
MAX_MARKERS: Final = 200_000
BOUNDARY: Final = "BAD_boundary"
"""The code of the marker at which two stretches of recording were joined."""

_BOUNDARY_CODES: Final = ("boundary", "edge boundary", "bad boundary", "new segment")
"""What EEGLAB, MNE and BrainVision call such a join."""
_GARBLED_MICRO: Final = re.compile("\xc2\xb5|\xce\xbc|\x83\xca")
"""The micro sign in UTF-8, and mu in UTF-8 and Shift JIS, when they are read as Latin-1."""
_UNINFORMATIVE_UNIT: Final = re.compile(
    r"|n/?a|none|unknown|[-?]+|a\.?u\.?|adc|raw|counts?|bits?|lsb|normali[sz]ed|.v|microvolt.*"
)
_EEG_TYPE: Final = re.compile(r"|eeg.*|exg|ref(erence)?|signal|electrode|data|unknown|n/a|\d+")
_TRIGGER_TYPE: Final = re.compile(r"stim.*|trig.*|markers?|events?|status")

ChannelKind = Literal["eeg", "trigger", "other"]
SampleReader = Callable[[Sequence[int], int, int], FloatArray]
"""Reads samples, given the channels' indices and ``0 <= start < stop <= count``.

It returns a new array, shape (n_channels, stop - start), with each channel in its own unit.
"""


@dataclass(frozen=True)
class ReadHints:
    """What the user said of a file, where a reader needs it to make sense of the layout.

    Attributes
    ----------
    variable : str, optional
        The array or the stream to read.
    channel_count : int, optional
        How many labels were given.
    rate_hz : float, optional
        The sampling rate that was given.
    """

    variable: str | None = None
    channel_count: int | None = None
    rate_hz: float | None = None


@dataclass(frozen=True)
class Channel:
    """One channel as its file describes it.

    Attributes
    ----------
    label : str
        The file's name for it.
    unit : str
        The unit of the numbers that are read, or empty if the file states none.
    kind : {"eeg", "trigger", "other"}
        It is EEG unless the file says otherwise. A trigger channel holds event codes.
    bad : bool
        Whether the file marks it as bad.
    position_m : tuple of float or None
        The electrode's place in MNE's head coordinates, if the file gives one.
    """

    label: str
    unit: str = ""
    kind: ChannelKind = "eeg"
    bad: bool = False
    position_m: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Marker:
    """An event under the lab's own code.

    Attributes
    ----------
    code : str
        The code. One that starts with ``BAD`` rejects the samples that the marker covers.
    sample : float
        The onset, counting the file's samples from 0.
    duration_s : float
        How long it lasts.
    source : str
        The column or stream that holds it.
    """

    code: str
    sample: float
    duration_s: float = 0.0
    source: str = "annotations"


@dataclass(frozen=True, eq=False)
class FileContents:
    """An open file. Its samples stay on disk until they are read.

    Attributes
    ----------
    format : str
        The format's name, as `inspect` reports it.
    channels : tuple of Channel
        Every channel, in the file's order.
    count : int
        The number of samples in each channel.
    read : SampleReader
        Reads some channels over a range of samples.
    rate_hz : float, optional
        The sampling rate that the file states.
    markers : tuple of Marker
        The file's own events.
    stamps_s : ndarray, shape (count,), optional
        Each sample's timestamp as recorded, in seconds from any origin.
    trusts_stamps : bool
        Whether the format's stated rate is only nominal, so that the timestamps' rate is used.
    counter : ndarray of int, shape (count,), optional
        Each sample's packet number, which may wrap round.
    first_sample : int
        The number that MNE's lists of events give to the first sample.
    assumed : tuple of str
        A sentence for each guess, with the option that overrules it.
    warnings : tuple of str
        A sentence for each fault that was worked round.
    """

    format: str
    channels: tuple[Channel, ...]
    count: int
    read: SampleReader
    rate_hz: float | None = None
    markers: tuple[Marker, ...] = ()
    stamps_s: FloatArray | None = None
    trusts_stamps: bool = False
    counter: IntArray | None = None
    first_sample: int = 0
    assumed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def make_channel(label: str, unit: str, stated_type: str = "", *, bad: bool = False) -> Channel:
    """Return a channel, which is EEG unless its stated type or its unit says otherwise."""
    unit, stated_type = unit.strip(), stated_type.strip().lower()
    if _TRIGGER_TYPE.fullmatch(stated_type):
        return Channel(label, "", "trigger", bad)
    kind: ChannelKind = "eeg" if _EEG_TYPE.fullmatch(stated_type) else "other"
    if voltage_unit := parse_unit(_GARBLED_MICRO.sub("u", unit)):
        return Channel(label, voltage_unit, kind, bad)
    if _UNINFORMATIVE_UNIT.fullmatch(unit.lower()):
        return Channel(label, "", kind, bad)
    return Channel(label, unit, kind if stated_type.startswith("eeg") else "other", bad)


def make_markers(events: Iterable[tuple[str, float, float]], count: int) -> tuple[Marker, ...]:
    """Return a file's events as markers, with one `BOUNDARY` at each join inside the recording.

    Parameters
    ----------
    events : iterable of (str, float, float)
        Each event's code, onset in samples and duration in seconds, which may be NaN.
    count : int
        The recording's length in samples.
    """
    markers = []
    boundaries = set()
    for code, onset, duration_s in events:
        sample = round(float(onset), 3)
        if code.lower().partition("/")[0] not in _BOUNDARY_CODES:
            markers.append(Marker(code, sample, 0.0 if math.isnan(duration_s) else duration_s))
        elif 0 < sample <= count - 1 and sample not in boundaries:
            boundaries.add(sample)
            markers.append(Marker(BOUNDARY, sample))
    return tuple(markers)


def markers_from_annotations(
    annotations: Any, rate_hz: float, count: int, first_s: float = 0.0
) -> tuple[Marker, ...]:
    """Return `mne.Annotations` as markers. ``first_s`` is the time of the first sample."""
    samples = (annotations.onset - first_s) * rate_hz
    codes = map(str, annotations.description)
    return make_markers(zip(codes, samples, annotations.duration.tolist(), strict=True), count)
