"""The journal: a session as it happens, in XDF.

It has three streams: the EEG with its raw timestamps and clock offsets; the markers; and a
log of JSON entries, which says where among the samples each event and gap was placed.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Final

from bci_attention.dataset.disk import SPARE_BYTES, DiskError, Flusher, cause_of, free_bytes
from bci_attention.dataset.provenance import AskedQuestion, Provenance
from bci_attention.eeg.electrodes import standard_name
from bci_attention.eeg.recording import Chunk, Event
from bci_attention.eeg.timeline import Gap
from bci_attention.io.formats.xdf.chunks import Tree, XdfWriter, row_layout
from bci_attention.messages import Message, Option

EEG, MARKERS, LOG = 1, 2, 3
_OFFSET_EVERY_S: Final = 5
_WINDING_UP_S: Final = 5
_FRAMING_BYTES_A_SECOND: Final = 8000
"""The chunks' own headers, if one comes every 2 ms."""

Decisions = Mapping[str, str | None]


def recording_bytes(channel_count: int, sample_count: float) -> int:
    """Return the size of so many samples in BIDS."""
    return round(4 * channel_count * sample_count)


def session_bytes(channel_count: int, rate_hz: float, duration_s: float) -> int:
    """Return the room that a session takes: its journal, its BIDS files and its report."""
    journal = row_layout(channel_count).itemsize * rate_hz + _FRAMING_BYTES_A_SECOND
    a_second = journal + recording_bytes(channel_count, rate_hz)
    return round(a_second * (duration_s + _WINDING_UP_S)) + SPARE_BYTES


def _header(name: str, kind: str, rate_hz: float, channels: list[Tree]) -> Tree:
    return {
        "name": name,
        "type": kind,
        "channel_count": len(channels),
        "nominal_srate": rate_hz,
        "channel_format": "float32" if rate_hz else "string",
        "desc": {"channels": {"channel": channels}},
    }


class Journal:
    """Appends to a new journal.

    When the disk is nearly full or a write has failed, the next ``add_chunk`` raises ``DiskError``,
    and no other call ever does. After a failed write nothing is written, and ``failure`` says why.
    """

    def __init__(self, path: Path, provenance: Provenance, channels: Sequence[str]) -> None:
        self.failure: str | None = None
        self._path, self._channel_count = path, len(channels)
        self._rate_hz = provenance.source.declared_rate_hz
        self._now_s = 0.0
        self._offset: tuple[float, float] | None = None
        self._samples = self._samples_at_last_look = 0
        self._is_short_of_room = self._has_raised = False
        described: list[Tree] = [
            {"label": name, "type": "EEG", "unit": "microvolts"}
            if standard_name(name)
            else {"label": name, "type": "Misc"}
            for name in channels
        ]
        session = provenance.model_dump(mode="json") | {"channels": channels}
        self._writer = XdfWriter(path)
        try:
            for header in (
                _header(provenance.source.name, "EEG", self._rate_hz, described),
                _header("bci-attention", "Markers", 0, [{"label": "event"}]),
                _header("bci-attention log", "Log", 0, [{"label": "entry"}]),
            ):
                self._writer.add_stream(header)
            self._writer.write_text(LOG, json.dumps({"session": session}), self._now_s)
        except OSError:
            self._writer.abandon()
            raise
        self._flusher = Flusher(self._writer.descriptor, path.absolute().parents[:5])

    def _guarded(self, write: Callable[[], None]) -> None:
        if self.failure:
            return
        try:
            if self._flusher.error:
                raise self._flusher.error
            write()
        except OSError as error:
            self.failure = cause_of(error)

    def _entry(self, kind: str, content: object) -> None:
        text = json.dumps({kind: content})
        self._guarded(lambda: self._writer.write_text(LOG, text, self._now_s))

    def add_chunk(self, chunk: Chunk) -> None:
        """Append samples, and their clock offset if it is new or the last is old."""
        self._guarded(lambda: self._write_chunk(chunk))
        if self._has_raised or not (self.failure or self._is_short_of_room):
            return
        self._has_raised = True
        if self.failure:
            raise DiskError(f"{self._path} could not be written: {self.failure}.")
        raise DiskError(
            "The disk is nearly full, and the room that was left went to saving the session.",
            Message("Free some space, or choose another disk with {}.", Option.DATA),
        )

    def _write_chunk(self, chunk: Chunk) -> None:
        self._writer.write_numbers(EEG, chunk.samples_uv, chunk.stamps_s)
        stamp_s, offset_s = float(chunk.stamps_s[-1]), chunk.clock_offset_s
        self._now_s = stamp_s + offset_s
        last = self._offset
        if last is None or last[1] != offset_s or abs(stamp_s - last[0]) >= _OFFSET_EVERY_S:
            self._offset = (stamp_s, offset_s)
            self._writer.write_offset(EEG, stamp_s, offset_s)
            for stream in (MARKERS, LOG):
                self._writer.write_offset(stream, self._now_s, 0.0)
        self._samples += chunk.stamps_s.size
        if self._samples - self._samples_at_last_look >= self._rate_hz:
            self._samples_at_last_look = self._samples
            self._look_at_room()

    def _look_at_room(self) -> None:
        needed = recording_bytes(self._channel_count, self._samples)
        needed += session_bytes(self._channel_count, self._rate_hz, 0)
        self._is_short_of_room = free_bytes(self._path.parent) < needed

    def add_marker(self, label: str, onset_s: float) -> None:
        """Append an event as it begins."""
        self._guarded(lambda: self._writer.write_text(MARKERS, label, onset_s))

    def add_event(self, event: Event) -> None:
        """Append a finished event's place."""
        self._entry("event", asdict(event))

    def add_gap(self, gap: Gap) -> None:
        """Append a gap's place."""
        self._samples += gap.length
        self._entry("gap", asdict(gap))

    def add_decisions(self, event: Event, decisions: Decisions) -> None:
        """Append what was decided of a trial."""
        self._entry("decided", {"sample": event.sample, "decisions": decisions})

    def add_question(self, question: AskedQuestion) -> None:
        """Append a question, before it is spoken."""
        self._entry("question", question.model_dump())

    def add_answer(self, answer: str) -> None:
        """Append the answer that the carer was given to the last question."""
        self._entry("answered", answer)

    def add_note(self, text: str) -> None:
        """Append a warning, which then survives a crash."""
        self._entry("note", text)

    def sync(self) -> None:
        """Mark a place that any XDF reader can resume from. It does not wait for the disk."""
        self._guarded(self._writer.write_boundary)

    def close(self, notes: Sequence[str], stopped: str | None) -> None:
        """End the journal, with all of the session's notes. A fault only sets ``failure``."""
        self._flusher.stop()
        self._entry("end", {"notes": notes, "stopped": stopped})
        self._guarded(self._writer.close)
        self._writer.abandon()
