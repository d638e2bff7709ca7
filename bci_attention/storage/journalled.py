"""What a journal says of its session, whether or not the session got to its end."""

import json
import struct
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.recording import Event
from bci_attention.eeg.timeline import Gap, gap_events
from bci_attention.errors import InputError
from bci_attention.protocol.events import QUESTION, STOPPED_PREFIX, TARGETS
from bci_attention.protocol.paradigm import MAX_SOUND_S
from bci_attention.storage.journal import EEG, LOG, MARKERS, Decisions
from bci_attention.storage.journal_chunks import Chunks, offset_in, read_rows, rows_in, text_in
from bci_attention.storage.provenance import Provenance, parse_provenance
from bci_attention.storage.unfinished import Tail, place_unfinished
from bci_attention.storage.xdf import row_layout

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
    damaged = InputError(f"{path} is damaged. Restore it, or move it out of the data folder.")
    try:
        found = _survey(path)
        if found.received:
            return _session(path, found)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise damaged from error
    if found.is_damaged:
        raise damaged
    return None
