"""Writing the journal: an XDF file that records a session as it happens, and survives a crash.

It has three streams: the EEG with its raw timestamps and clock offsets; the markers; and a
log of JSON entries, which says where among the samples each event and gap was placed.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Final

from bci_attention.dataset.disk import (
    SPARE_BYTES,
    DiskError,
    Flusher,
    describe_os_error,
    free_bytes,
)
from bci_attention.dataset.provenance import AskedQuestion, Provenance
from bci_attention.eeg.electrodes import standard_name
from bci_attention.eeg.recording import Chunk, Event
from bci_attention.eeg.timeline import Gap
from bci_attention.io.formats.xdf.chunks import XdfWriter, XmlTree, sample_dtype
from bci_attention.messages import Message, Option

EEG_STREAM: Final = 1
MARKER_STREAM: Final = 2
LOG_STREAM: Final = 3
_OFFSET_INTERVAL_S: Final = 5
"""An unchanged clock offset is written again after this long."""
_SHUTDOWN_S: Final = 5
"""Room is kept for the EEG that arrives while a session is being stopped."""
_CHUNK_HEADER_BYTES_PER_S: Final = 8000
"""The room that the chunks' own headers take, if a chunk comes every 2 ms."""

Decisions = Mapping[str, str | None]
"""What each decoder decided of one trial, by the decoder's name."""


def recording_bytes(channel_count: int, sample_count: float) -> int:
    """Return the size of a recording's float32 samples in the BIDS dataset."""
    return round(4 * channel_count * sample_count)


def session_bytes(channel_count: int, rate_hz: float, duration_s: float) -> int:
    """Return the disk space that a session takes: its journal, its BIDS files and its report."""
    journal_bytes_per_s = sample_dtype(channel_count).itemsize * rate_hz + _CHUNK_HEADER_BYTES_PER_S
    bytes_per_s = journal_bytes_per_s + recording_bytes(channel_count, rate_hz)
    return round(bytes_per_s * (duration_s + _SHUTDOWN_S)) + SPARE_BYTES


def _stream_header(name: str, kind: str, rate_hz: float, channels: list[XmlTree]) -> XmlTree:
    return {
        "name": name,
        "type": kind,
        "channel_count": len(channels),
        "nominal_srate": rate_hz,
        "channel_format": "float32" if rate_hz else "string",
        "desc": {"channels": {"channel": channels}},
    }


class Journal:
    """A new journal, open for appending.

    When the disk is nearly full or a write has failed, the next `add_chunk` raises `DiskError`.
    No other method ever does. After a failed write nothing more is written.

    Parameters
    ----------
    path : Path
        The file to create.
    provenance : Provenance
        The session's settings, which become the first entry of the log.
    channels : sequence of str
        The names of the amplifier's channels.

    Attributes
    ----------
    failure : str or None
        Why a write failed, if one has.
    """

    def __init__(self, path: Path, provenance: Provenance, channels: Sequence[str]) -> None:
        self.failure: str | None = None
        self._path, self._channel_count = path, len(channels)
        self._rate_hz = provenance.source.declared_rate_hz
        self._now_s = 0.0
        self._offset_written_at_s = 0.0
        self._written_offset_s: float | None = None
        self._sample_count = self._count_at_last_check = 0
        self._is_disk_nearly_full = self._has_raised = False
        descriptions: list[XmlTree] = [
            {"label": name, "type": "EEG", "unit": "microvolts"}
            if standard_name(name)
            else {"label": name, "type": "Misc"}
            for name in channels
        ]
        session = provenance.model_dump(mode="json") | {"channels": channels}
        self._writer = XdfWriter(path)
        try:
            for header in (
                _stream_header(provenance.source.name, "EEG", self._rate_hz, descriptions),
                _stream_header("bci-attention", "Markers", 0, [{"label": "event"}]),
                _stream_header("bci-attention log", "Log", 0, [{"label": "entry"}]),
            ):
                self._writer.add_stream(header)
            self._writer.write_text(LOG_STREAM, json.dumps({"session": session}), self._now_s)
        except OSError:
            self._writer.abandon()
            raise
        self._flusher = Flusher(self._writer.descriptor, path.absolute().parents[:5])

    def _try_write(self, write: Callable[[], None]) -> None:
        """Write unless a write has failed, and record a failure instead of raising it."""
        if self.failure:
            return
        try:
            if self._flusher.error:
                raise self._flusher.error
            write()
        except OSError as error:
            self.failure = describe_os_error(error)

    def _log(self, kind: str, content: object) -> None:
        text = json.dumps({kind: content})
        self._try_write(lambda: self._writer.write_text(LOG_STREAM, text, self._now_s))

    def add_chunk(self, chunk: Chunk) -> None:
        """Append samples, with their clock offset if that has changed or is due again."""
        self._try_write(lambda: self._write_chunk(chunk))
        if self._has_raised or not (self.failure or self._is_disk_nearly_full):
            return
        self._has_raised = True
        if self.failure:
            raise DiskError(f"{self._path} could not be written: {self.failure}.")
        raise DiskError(
            "The disk is nearly full, and the room that was left went to saving the session.",
            Message("Free some space, or choose another disk with {}.", Option.DATA),
        )

    def _write_chunk(self, chunk: Chunk) -> None:
        self._writer.write_numbers(EEG_STREAM, chunk.samples_uv, chunk.stamps_s)
        stamp_s, offset_s = float(chunk.stamps_s[-1]), chunk.clock_offset_s
        self._now_s = stamp_s + offset_s
        is_due = abs(stamp_s - self._offset_written_at_s) >= _OFFSET_INTERVAL_S
        if is_due or offset_s != self._written_offset_s:
            self._offset_written_at_s, self._written_offset_s = stamp_s, offset_s
            self._writer.write_offset(EEG_STREAM, stamp_s, offset_s)
            for stream in (MARKER_STREAM, LOG_STREAM):
                self._writer.write_offset(stream, self._now_s, 0.0)
        self._sample_count += chunk.stamps_s.size
        if self._sample_count - self._count_at_last_check >= self._rate_hz:
            self._count_at_last_check = self._sample_count
            self._check_disk_space()

    def _check_disk_space(self) -> None:
        needed_bytes = recording_bytes(self._channel_count, self._sample_count)
        needed_bytes += session_bytes(self._channel_count, self._rate_hz, 0)
        self._is_disk_nearly_full = free_bytes(self._path.parent) < needed_bytes

    def add_marker(self, label: str, onset_s: float) -> None:
        """Append an event's marker as the event begins."""
        self._try_write(lambda: self._writer.write_text(MARKER_STREAM, label, onset_s))

    def add_event(self, event: Event) -> None:
        """Append where a finished event lies among the samples."""
        self._log("event", asdict(event))

    def add_gap(self, gap: Gap) -> None:
        """Append where samples were lost, and how many."""
        self._sample_count += gap.length
        self._log("gap", asdict(gap))

    def add_decisions(self, event: Event, decisions: Decisions) -> None:
        """Append the decoders' decisions for a trial."""
        self._log("decided", {"sample": event.sample, "decisions": decisions})

    def add_question(self, question: AskedQuestion) -> None:
        """Append a question, before it is spoken."""
        self._log("question", question.model_dump())

    def add_answer(self, answer: str) -> None:
        """Append the answer that the carer was given to the last question."""
        self._log("answered", answer)

    def add_note(self, text: str) -> None:
        """Append a warning, which then survives a crash."""
        self._log("note", text)

    def sync(self) -> None:
        """Write a boundary that any XDF reader can resume from, without waiting for the disk."""
        self._try_write(self._writer.write_boundary)

    def close(self, notes: Sequence[str], stopped: str | None) -> None:
        """End the journal, with all of the session's notes. A fault only sets ``failure``."""
        self._flusher.stop()
        self._log("end", {"notes": notes, "stopped": stopped})
        self._try_write(self._writer.close)
        self._writer.abandon()
