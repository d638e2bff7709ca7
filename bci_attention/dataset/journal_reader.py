"""Reading a session back from its journal, whether or not the session reached its end.

The journal's log says where each finished event and each gap lies. If the session was cut off,
the events that had only begun are placed from their markers and the last timestamps. They are
labelled as stopped, with `STOPPED_PREFIX`, and their targets are left out. The samples stay in the
file, so memory does not grow with the length of the session.
"""

import json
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
from bci_attention.dataset.journal import EEG_STREAM, LOG_STREAM, MARKER_STREAM, Decisions
from bci_attention.dataset.provenance import Provenance, parse_provenance
from bci_attention.eeg.recording import SAMPLE_DECIMALS, Event
from bci_attention.eeg.timeline import Gap, Timeline, gap_events
from bci_attention.errors import InputError
from bci_attention.io.formats.xdf import chunks as xdf
from bci_attention.protocol.events import INNER_NAMES, QUESTION, STOPPED_PREFIX
from bci_attention.protocol.paradigm import MAX_SOUND_S

_STOPPED_BY_CRASH: Final = (
    "The program was killed, the power failed or the disk could not be written. "
    "The recording was recovered from its journal."
)
_STOPPED_BY_DAMAGE: Final = (
    "Its journal is damaged, and the recording was recovered as far as the damage."
)
_BLOCK_BYTES: Final = 1 << 20
_LAST_STAMPS_S: Final = MAX_SOUND_S + 60
"""How far back an unfinished event can have begun: the longest sound, and a margin."""
_SAMPLES: Final = int(xdf.Tag.SAMPLES)
_CLOCK_OFFSET: Final = int(xdf.Tag.CLOCK_OFFSET)


@dataclass(frozen=True, eq=False)
class JournalledSession:
    """The recording that the live analysis saw.

    Attributes
    ----------
    path : Path
        The journal, which holds the samples.
    provenance : Provenance
        The session's settings, notes and questions.
    channels : tuple of str
        The channels' names.
    rate_hz : float
        The median of the sampling rates that were fitted for its events.
    received : int
        The number of samples that arrived from the amplifier.
    gaps : tuple of Gap
        Where samples were lost.
    events : tuple of Event
        Every event in order, with one for each gap.
    decisions : mapping
        The live decisions, by each trial's first sample.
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
        """The length in samples, with the gaps filled."""
        return self.received + sum(gap.length for gap in self.gaps)

    def blocks(self) -> Iterator[FloatArray]:
        """Yield microvolts, shape (n_times, n_channels), with the last value held through gaps."""
        gaps, first = deque(sorted(self.gaps, key=lambda gap: gap.index)), 0
        for samples in _read_samples(self.path, len(self.channels), self.received):
            values, done = samples["values"], 0
            while gaps and gaps[0].index <= first + len(values):
                gap = gaps.popleft()
                yield values[done : gap.index - first]
                done = gap.index - first
                yield np.broadcast_to(values[done - 1], (gap.length, len(self.channels)))
            yield values[done:]
            first += len(values)


def read_journal(path: Path) -> JournalledSession | None:
    """Return a journal's session, or ``None`` if the journal ends before any EEG.

    Raises
    ------
    InputError
        If the journal is damaged before its first samples, or its log makes no sense.
    """
    damaged = InputError(f"{path} is damaged.", "Restore it, or move it out of the data folder.")
    try:
        log = _read_log(path)
        if log.received:
            return _session(path, log)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise damaged from error
    if log.is_damaged:
        raise damaged
    return None


class _TrustedChunks:
    """The stream, tag and content of a journal's XDF chunks, up to any damage.

    It yields clock offsets, and the "samples" chunks of all three streams: EEG, markers and log.

    Nothing after damage is used: past lost samples, every event would be in the wrong place.
    After iteration, ``is_damaged`` says whether damage ended it, and not the end of the file.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.is_damaged = False

    def __iter__(self) -> Iterator[tuple[int, int, bytes]]:
        size = self._path.stat().st_size
        with self._path.open("rb", buffering=_BLOCK_BYTES) as file:
            if not xdf.MAGIC.startswith(file.read(len(xdf.MAGIC))):
                self.is_damaged = True
                return
            # Damage may begin within a chunk, so each waits until the next is seen to start well.
            pending = None
            for chunk in xdf.walk_chunks(file, size):
                if chunk.start + xdf.WRITTEN_HEAD_BYTES > size:
                    break
                if not _starts_as_written(chunk):
                    self.is_damaged = True
                    return
                if pending:
                    yield pending
                file.seek(chunk.content_start)
                content = file.read(chunk.end - chunk.content_start)
                stream, pending = xdf.decode_stream(content), None
                if not chunk.is_whole:
                    # A wrong length swallows the chunks behind it, which a cut does not.
                    self.is_damaged = xdf.holds_written_samples(content, EEG_STREAM)
                    if not self.is_damaged and (stream, chunk.tag) == (EEG_STREAM, _SAMPLES):
                        yield stream, chunk.tag, content  # Its whole samples are still of use.
                    return
                if chunk.tag in (_SAMPLES, _CLOCK_OFFSET):
                    pending = stream, chunk.tag, content
            if pending:
                yield pending


def _starts_as_written(chunk: xdf.XdfChunk) -> bool:
    return (
        chunk.content_start - chunk.start == xdf.WRITTEN_HEAD_BYTES
        and chunk.tag in xdf.TAGS
        and 2 < chunk.length <= xdf.MAX_CHUNK_BYTES
    )


def _read_samples(path: Path, channel_count: int, count: int) -> Iterator[NDArray[np.void]]:
    """Yield the first ``count`` samples with their timestamps, about a megabyte at a time."""
    dtype, block = xdf.sample_dtype(channel_count), bytearray()
    sample_bytes = dtype.itemsize
    remaining_bytes = count * sample_bytes
    for stream, tag, content in _TrustedChunks(path):
        if stream != EEG_STREAM or tag != _SAMPLES:
            continue
        data = xdf.whole_written_samples(content, sample_bytes)[:remaining_bytes]
        block += data
        remaining_bytes -= len(data)
        if block and (len(block) >= _BLOCK_BYTES or not remaining_bytes):
            yield np.frombuffer(block, dtype)
            block = bytearray()
        if not remaining_bytes:
            return
    raise OSError(f"{path} became shorter while it was read")


@dataclass
class _Log:
    """All of a journal except its samples, which are only counted in ``received``."""

    entries: list[Any] = field(default_factory=list)
    markers: list[tuple[str, float]] = field(default_factory=list)
    """Each marker's label and onset in seconds."""
    offsets: list[tuple[int, float]] = field(default_factory=list)
    """The first sample that each clock offset applies to, and the offset in seconds."""
    received: int = 0
    is_damaged: bool = False

    def all_of(self, kind: str) -> list[Any]:
        return [entry[kind] for entry in self.entries if kind in entry]


def _read_log(path: Path) -> _Log:
    log, chunks = _Log(), _TrustedChunks(path)
    sample_bytes = chunk_start = 0
    try:
        for stream, tag, content in chunks:
            if stream == EEG_STREAM and tag == _SAMPLES:
                chunk_start = log.received
                data = xdf.whole_written_samples(content, sample_bytes)
                log.received += len(data) // sample_bytes
            elif stream == EEG_STREAM:
                log.offsets.append((chunk_start, xdf.decode_offset(content)[1]))
            elif stream == MARKER_STREAM and tag == _SAMPLES:
                log.markers.append(xdf.decode_written_text(content))
            elif stream == LOG_STREAM and tag == _SAMPLES:
                log.entries.append(json.loads(xdf.decode_written_text(content)[0]))
                channels = log.entries[0]["session"]["channels"]
                sample_bytes = sample_bytes or xdf.sample_dtype(len(channels)).itemsize
    except (ValueError, ZeroDivisionError, struct.error):
        log.is_damaged = True
    log.is_damaged |= chunks.is_damaged
    return log


def _session(path: Path, log: _Log) -> JournalledSession:
    provenance, channels = _provenance(path, log), tuple(log.entries[0]["session"]["channels"])
    declared_rate_hz = provenance.source.declared_rate_hz
    events = [Event(**entry) for entry in log.all_of("event")]
    gaps = [Gap(**entry) for entry in log.all_of("gap")]
    if not all(0 < gap.index <= log.received and gap.length >= 0 for gap in gaps):
        raise ValueError("a gap lies outside the samples")
    rates_hz = [event.rate_hz for event in events]
    if not log.all_of("end"):
        steps = [event for event in events if event.label not in INNER_NAMES]
        begun = [
            (STOPPED_PREFIX + name, at_s) for name, at_s in log.markers if name not in INNER_NAMES
        ]
        stamps = _read_last_stamps(path, log, len(channels), declared_rate_hz)
        unfinished, gaps = _place_unfinished(stamps, begun, steps, gaps)
        events += unfinished
    rates_hz = rates_hz or [event.rate_hz for event in events if event.duration_s >= 1]
    rate_hz = round(float(np.median(rates_hz or [declared_rate_hz])), 6)
    events = sorted([*events, *gap_events(gaps, rate_hz)], key=lambda event: event.sample)
    decisions = {entry["sample"]: entry["decisions"] for entry in log.all_of("decided")}
    return JournalledSession(
        path, provenance, channels, rate_hz, log.received, tuple(gaps), tuple(events), decisions
    )


def _provenance(path: Path, log: _Log) -> Provenance:
    """Return the settings that the session began with, and what was logged of it later."""
    stopped = _STOPPED_BY_DAMAGE if log.is_damaged else _STOPPED_BY_CRASH
    unended: dict[str, Any] = {"notes": [], "stopped": stopped}
    session, end = log.entries[0]["session"], next(iter(log.all_of("end")), unended)
    earlier = dict.fromkeys([*session.get("notes", ()), *log.all_of("note")])
    notes = [*(note for note in earlier if note not in end["notes"]), *end["notes"]]
    later = {"notes": notes, "stopped": end["stopped"], "questions": _questions(log.entries)}
    return parse_provenance(session | later, str(path))


def _questions(entries: Sequence[Any]) -> list[dict[str, Any]]:
    """Join each question with the event and the answer that follow it in the log.

    A question with no recorded event, such as one that was cut off, is left out.
    """
    questions: list[dict[str, Any]] = []
    for entry in entries:
        if "question" in entry:
            questions.append(entry["question"])
        elif "answered" in entry:
            questions[-1]["answer"] = entry["answered"]
        elif entry.get("event", {}).get("label") == QUESTION:
            questions[-1]["sample"] = entry["event"]["sample"]
    return [question for question in questions if question["sample"] is not None]


@dataclass(frozen=True, eq=False)
class _LastStamps:
    """The raw timestamps from the received sample ``first`` to the last, and all clock offsets."""

    first: int
    stamps_s: FloatArray
    offsets: Sequence[tuple[int, float]]
    declared_rate_hz: float

    @property
    def stop(self) -> int:
        """How many samples were received in all."""
        return self.first + self.stamps_s.size

    def time_s(self, index: int) -> float:
        """Return this machine's time at a received sample, or at the nearest that is held."""
        index = min(max(index, self.first), self.stop - 1)
        return float(self.stamps_s[index - self.first]) + self._offset_s(index)

    def timeline(self, start: int) -> Timeline:
        """Return the timeline that a recorder would have, had it begun at a received sample."""
        timeline = Timeline(self.declared_rate_hz)
        edges = sorted({start, self.stop, *(at for at, _ in self.offsets if start < at)})
        for low, high in pairwise(edges):
            timeline.add(self.stamps_s[low - self.first : high - self.first], self._offset_s(low))
        return timeline

    def _offset_s(self, index: int) -> float:
        return next((offset_s for at, offset_s in self.offsets[::-1] if at <= index), 0.0)


def _read_last_stamps(path: Path, log: _Log, channel_count: int, rate_hz: float) -> _LastStamps:
    first = max(log.received - round(_LAST_STAMPS_S * rate_hz), 0)
    seen, stamps_s = 0, []
    for samples in _read_samples(path, channel_count, log.received):
        if seen + len(samples) > first:
            stamps_s.append(samples["stamp"][max(first - seen, 0) :].copy())
        seen += len(samples)
    return _LastStamps(first, np.concatenate(stamps_s), log.offsets or [(0, 0.0)], rate_hz)


def _place_unfinished(
    stamps: _LastStamps,
    markers: Sequence[tuple[str, float]],
    finished: Sequence[Event],
    gaps: Sequence[Gap],
) -> tuple[list[Event], list[Gap]]:
    """Return an event for each marker after the finished events, and all gaps, old and new.

    Each such event lasts until the next marker, or until the EEG ends.
    """
    after_s, placed = -np.inf, 0
    if finished:
        last = max(finished, key=lambda event: event.sample)
        after_s = stamps.time_s(_received_before((last.sample + last.end_sample) / 2, gaps))
        placed = min(_received_before(last.end_sample + 1, gaps), stamps.stop)
    end_s = stamps.time_s(stamps.stop)
    begun = [(label, onset_s) for label, onset_s in markers if after_s < onset_s < end_s]
    # The timeline starts at the last known gap, so that no gap is found twice.
    start = min(max([stamps.first, *(gap.index for gap in gaps)]), stamps.stop - 1)
    timeline, shift = stamps.timeline(start), start + sum(gap.length for gap in gaps)
    timeline.placed = max(placed - start, 0)
    events = []
    for (label, onset_s), (_, next_s) in pairwise([*begun, ("", end_s)]):
        if event := timeline.place(label, onset_s, max(next_s - onset_s, 0), force=True):
            events.append(replace(event, sample=round(event.sample + shift, SAMPLE_DECIMALS)))
    new_gaps = [replace(gap, index=gap.index + start) for gap in timeline.gaps]
    return events, [*gaps, *new_gaps]


def _received_before(sample: float, gaps: Sequence[Gap]) -> int:
    """Return how many samples had arrived before a position in the gap-filled recording."""
    index = ceil(sample)
    for gap in gaps:
        if gap.index < index:
            index = max(gap.index, index - gap.length)
    return index
