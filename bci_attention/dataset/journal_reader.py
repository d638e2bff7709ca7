"""What a journal says of its session, whether or not the session got to its end."""

import json
import re
import struct
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import ceil
from pathlib import Path
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from bci_attention.arrays import FloatArray
from bci_attention.dataset.journal import EEG, LOG, MARKERS, Decisions
from bci_attention.dataset.provenance import Provenance, parse_provenance
from bci_attention.eeg.recording import SAMPLE_DECIMALS, Event
from bci_attention.eeg.timeline import Gap, Timeline, gap_events
from bci_attention.errors import InputError
from bci_attention.io.formats.xdf.chunks import Tag, row_layout
from bci_attention.protocol.events import QUESTION, STOPPED_PREFIX, TARGETS
from bci_attention.protocol.paradigm import MAX_SOUND_S

_MAGIC: Final = b"XDF:"
_HEAD: Final = struct.Struct("<BIH")
_LARGEST_CHUNK_BYTES: Final = 200_000_000
_BLOCK_BYTES: Final = 1 << 20
_ROWS_AT: Final = 9
"""In a chunk of samples, after the stream's number and their count."""
_TAGS: Final = frozenset(map(int, Tag))
_SAMPLES, _CLOCK_OFFSET = int(Tag.SAMPLES), int(Tag.CLOCK_OFFSET)
_EEG_HEAD: Final = re.compile(b"(?s)\x04...." + struct.pack("<HIB", _SAMPLES, EEG, 4))


class Chunks:
    """Yields a journal's samples and clock offsets, as stream, whether samples, and content.

    The walk ends at any damage: past lost samples, every event would be in the wrong place.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.is_damaged = False
        """Whether the walk ended at something other than the end of the file."""

    def __iter__(self) -> Iterator[tuple[int, bool, bytes]]:
        with self._path.open("rb", buffering=_BLOCK_BYTES) as file:
            self.is_damaged = not _MAGIC.startswith(file.read(len(_MAGIC)))
            held = None
            while not self.is_damaged and len(head := file.read(_HEAD.size)) == _HEAD.size:
                width, length, tag = _HEAD.unpack(head)
                if width != 4 or tag not in _TAGS or not 2 < length <= _LARGEST_CHUNK_BYTES:
                    self.is_damaged = True  # It may have begun within the chunk that is held.
                    return
                if held:
                    yield held
                content, held = file.read(length - 2), None
                stream = int.from_bytes(content[:4], "little")
                if len(content) < length - 2 and _EEG_HEAD.search(content):
                    # A wrong length, which swallowed the chunks behind it, and not a cut.
                    self.is_damaged = True
                    return
                # Of a chunk that is cut off, only whole samples of EEG are any use.
                is_usable = len(content) == length - 2 or (tag, stream) == (_SAMPLES, EEG)
                if is_usable and tag in (_SAMPLES, _CLOCK_OFFSET) and EEG <= stream <= LOG:
                    held = stream, tag == _SAMPLES, content
            if held:
                yield held


def text_in(content: bytes) -> tuple[str, float]:
    """Return the one string in a chunk, and its stamp."""
    (stamp_s,) = struct.unpack_from("<d", content, _ROWS_AT + 1)
    return content[_ROWS_AT + 14 :].decode(), stamp_s


def offset_in(content: bytes) -> float:
    """Return a chunk's clock offset."""
    return float(struct.unpack_from("<d", content, 12)[0])


def rows_in(content: bytes, row_bytes: int) -> int:
    """Return how many whole samples a chunk of EEG holds."""
    return max(len(content) - _ROWS_AT, 0) // row_bytes


def read_rows(path: Path, channel_count: int, count: int) -> Iterator[NDArray[np.void]]:
    """Yield the first ``count`` samples with their stamps, about a megabyte at a time."""
    layout, block = row_layout(channel_count), bytearray()
    row_bytes = layout.itemsize
    for stream, is_samples, content in Chunks(path):
        if stream != EEG or not is_samples:
            continue
        rows = min(rows_in(content, row_bytes), count)
        block += content[_ROWS_AT : _ROWS_AT + rows * row_bytes]
        count -= rows
        if block and (len(block) >= _BLOCK_BYTES or not count):
            yield np.frombuffer(block, layout)
            block = bytearray()
        if not count:
            return
    raise OSError(f"{path} became shorter while it was read")


@dataclass(frozen=True, eq=False)
class Tail:
    """The last raw stamps, from the received sample ``first``.

    ``offsets`` holds each clock offset, after the index of the first sample that it is for.
    """

    first: int
    stamps_s: FloatArray
    offsets: Sequence[tuple[int, float]]
    declared_rate_hz: float

    @property
    def stop(self) -> int:
        """How many samples were received in all."""
        return self.first + self.stamps_s.size

    def time_s(self, index: int) -> float:
        """Return this machine's time at a received sample, or at the nearest in the tail."""
        index = min(max(index, self.first), self.stop - 1)
        return float(self.stamps_s[index - self.first]) + self._offset_s(index)

    def _offset_s(self, index: int) -> float:
        return next((offset_s for at, offset_s in self.offsets[::-1] if at <= index), 0.0)

    def timeline(self, start: int) -> Timeline:
        """Return a timeline that began at a received sample."""
        timeline = Timeline(self.declared_rate_hz)
        edges = sorted({start, self.stop, *(at for at, _ in self.offsets if start < at)})
        for low, high in pairwise(edges):
            timeline.add(self.stamps_s[low - self.first : high - self.first], self._offset_s(low))
        return timeline


def _received_before(sample: float, gaps: Sequence[Gap]) -> int:
    index = ceil(sample)
    for gap in gaps:
        if gap.index < index:
            index = max(gap.index, index - gap.length)
    return index


def place_unfinished(
    tail: Tail, markers: Sequence[tuple[str, float]], finished: Sequence[Event], gaps: Sequence[Gap]
) -> tuple[list[Event], list[Gap]]:
    """Return an event for each marker after the finished steps, and all gaps, old and new.

    Each lasts until the next, or until the EEG ends.
    """
    after_s, placed = -np.inf, 0
    if finished:
        last = max(finished, key=lambda event: event.sample)
        after_s = tail.time_s(_received_before((last.sample + last.end_sample) / 2, gaps))
        placed = min(_received_before(last.end_sample + 1, gaps), tail.stop)
    end_s = tail.time_s(tail.stop)
    begun = [(label, onset_s) for label, onset_s in markers if after_s < onset_s < end_s]
    # From the last known gap on, so that none is found twice.
    start = min(max([tail.first, *(gap.index for gap in gaps)]), tail.stop - 1)
    timeline, shift = tail.timeline(start), start + sum(gap.length for gap in gaps)
    timeline.placed = max(placed - start, 0)
    events = []
    for (label, onset_s), (_, next_s) in pairwise([*begun, ("", end_s)]):
        if event := timeline.place(label, onset_s, max(next_s - onset_s, 0), force=True):
            events.append(replace(event, sample=round(event.sample + shift, SAMPLE_DECIMALS)))
    late = [replace(gap, index=gap.index + start) for gap in timeline.gaps]
    return events, [*gaps, *late]


CUT_OFF: Final = (
    "The program was killed, the power failed or the disk could not be written. "
    "The recording was recovered from its journal."
)
DAMAGED: Final = "Its journal is damaged, and the recording was recovered as far as the damage."
_TAIL_S: Final = MAX_SOUND_S + 60


@dataclass(frozen=True, eq=False)
class JournalledSession:
    """The recording that the live analysis saw, at the median of its fitted rates.

    The samples stay in the file. ``decisions`` are the live ones, by the trial's first sample.
    """

    path: Path
    provenance: Provenance
    channels: tuple[str, ...]
    rate_hz: float
    received: int
    gaps: tuple[Gap, ...]
    events: tuple[Event, ...]
    decisions: Mapping[float, Decisions]

    @property
    def sample_count(self) -> int:
        """The length, with the gaps filled."""
        return self.received + sum(gap.length for gap in self.gaps)

    def blocks(self) -> Iterator[FloatArray]:
        """Yield the samples by time and channel, with the last value held through each gap."""
        gaps, first = deque(sorted(self.gaps, key=lambda gap: gap.index)), 0
        for rows in read_rows(self.path, len(self.channels), self.received):
            values, done = rows["values"], 0
            while gaps and gaps[0].index <= first + len(values):
                gap = gaps.popleft()
                yield values[done : gap.index - first]
                done = gap.index - first
                yield np.broadcast_to(values[done - 1], (gap.length, len(self.channels)))
            yield values[done:]
            first += len(values)


@dataclass
class _Contents:
    entries: list[Any] = field(default_factory=list)
    markers: list[tuple[str, float]] = field(default_factory=list)
    offsets: list[tuple[int, float]] = field(default_factory=list)
    """Each clock offset, after the index of the first sample that it holds for."""
    received: int = 0
    is_damaged: bool = False

    def all_of(self, kind: str) -> list[Any]:
        return [entry[kind] for entry in self.entries if kind in entry]


def _survey(path: Path) -> _Contents:
    found, chunks, row_bytes, chunk_start = _Contents(), Chunks(path), 0, 0
    try:
        for stream, is_samples, content in chunks:
            if stream == EEG and is_samples:
                chunk_start = found.received
                found.received += rows_in(content, row_bytes)
            elif stream == EEG:
                found.offsets.append((chunk_start, offset_in(content)))
            elif stream == MARKERS and is_samples:
                found.markers.append(text_in(content))
            elif stream == LOG and is_samples:
                found.entries.append(json.loads(text_in(content)[0]))
                channels = found.entries[0]["session"]["channels"]
                row_bytes = row_bytes or row_layout(len(channels)).itemsize
    except (ValueError, ZeroDivisionError, struct.error):
        found.is_damaged = True
    found.is_damaged |= chunks.is_damaged
    return found


def _questions(entries: Sequence[Any]) -> list[dict[str, Any]]:
    """Join each question with the event and the answer that follow it in the log."""
    questions: list[dict[str, Any]] = []
    for entry in entries:
        if "question" in entry:
            questions.append(entry["question"])
        elif "answered" in entry:
            questions[-1]["answer"] = entry["answered"]
        elif entry.get("event", {}).get("label") == QUESTION:
            questions[-1]["sample"] = entry["event"]["sample"]
    return [question for question in questions if question["sample"] is not None]


def _provenance(path: Path, found: _Contents) -> Provenance:
    unended: dict[str, Any] = {"notes": [], "stopped": DAMAGED if found.is_damaged else CUT_OFF}
    session, end = found.entries[0]["session"], next(iter(found.all_of("end")), unended)
    earlier = dict.fromkeys([*session.get("notes", ()), *found.all_of("note")])
    notes = [*(note for note in earlier if note not in end["notes"]), *end["notes"]]
    later = {"notes": notes, "stopped": end["stopped"], "questions": _questions(found.entries)}
    return parse_provenance(session | later, str(path))


def _tail(path: Path, found: _Contents, channel_count: int, rate_hz: float) -> Tail:
    first, seen, stamps_s = max(found.received - round(_TAIL_S * rate_hz), 0), 0, []
    for rows in read_rows(path, channel_count, found.received):
        if seen + len(rows) > first:
            stamps_s.append(rows["stamp"][max(first - seen, 0) :].copy())
        seen += len(rows)
    return Tail(first, np.concatenate(stamps_s), found.offsets or [(0, 0.0)], rate_hz)


def _session(path: Path, found: _Contents) -> JournalledSession:
    provenance, channels = _provenance(path, found), tuple(found.entries[0]["session"]["channels"])
    declared_rate_hz = provenance.source.declared_rate_hz
    events = [Event(**entry) for entry in found.all_of("event")]
    gaps = [Gap(**entry) for entry in found.all_of("gap")]
    if not all(0 < gap.index <= found.received and gap.length >= 0 for gap in gaps):
        raise ValueError("a gap lies outside the samples")
    rates_hz = [event.rate_hz for event in events]
    if not found.all_of("end"):
        steps = [event for event in events if event.label not in TARGETS]
        begun = [
            (STOPPED_PREFIX + name, at_s) for name, at_s in found.markers if name not in TARGETS
        ]
        tail = _tail(path, found, len(channels), declared_rate_hz)
        cut, gaps = place_unfinished(tail, begun, steps, gaps)
        events += cut
    rates_hz = rates_hz or [event.rate_hz for event in events if event.duration_s >= 1]
    rate_hz = round(float(np.median(rates_hz or [declared_rate_hz])), 6)
    events = sorted([*events, *gap_events(gaps, rate_hz)], key=lambda event: event.sample)
    decisions = {entry["sample"]: entry["decisions"] for entry in found.all_of("decided")}
    return JournalledSession(
        path, provenance, channels, rate_hz, found.received, tuple(gaps), tuple(events), decisions
    )


def read_journal(path: Path) -> JournalledSession | None:
    """Return a journal's session, or ``None`` if it ends before any EEG."""
    damaged = InputError(f"{path} is damaged.", "Restore it, or move it out of the data folder.")
    try:
        found = _survey(path)
        if found.received:
            return _session(path, found)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise damaged from error
    if found.is_damaged:
        raise damaged
    return None
