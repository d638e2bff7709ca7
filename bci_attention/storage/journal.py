"""The journal: a session as it happens, in XDF.

It has three streams: the EEG with its raw timestamps and clock offsets; the markers; and a
log of JSON entries, which says where among the samples each event and gap was placed.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Final

import numpy as np
import pyxdf

from bci_attention.eeg.electrodes import standard_name
from bci_attention.eeg.recording import Chunk, Event, Recording
from bci_attention.eeg.timeline import Gap, fill_gaps, gap_events
from bci_attention.protocol.events import QUESTION
from bci_attention.storage.provenance import AskedQuestion, Provenance, parse_provenance
from bci_attention.storage.xdf import Tree, XdfWriter

_OFFSET_EVERY_S: Final = 5

Decisions = Mapping[str, str | None]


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
    """Appends to a new journal."""

    def __init__(self, path: Path, provenance: Provenance, channels: Sequence[str]) -> None:
        self._writer = XdfWriter(path)
        described: list[Tree] = [
            {"label": name, "type": "EEG", "unit": "microvolts"}
            if standard_name(name)
            else {"label": name, "type": "Misc"}
            for name in channels
        ]
        source = provenance.source
        self._eeg, self._markers, self._log = (
            self._writer.add_stream(header)
            for header in (
                _header(source.name, "EEG", source.declared_rate_hz, described),
                _header("bci-attention", "Markers", 0, [{"label": "event"}]),
                _header("bci-attention log", "Log", 0, [{"label": "entry"}]),
            )
        )
        self._now_s = 0.0
        self._offset: tuple[float, float] | None = None
        self._entry("session", provenance.model_dump(mode="json") | {"channels": channels})

    def _entry(self, kind: str, content: object) -> None:
        self._writer.write_text(self._log, json.dumps({kind: content}), self._now_s)

    def add_chunk(self, chunk: Chunk) -> None:
        """Append samples, and their clock offset if it is new or the last is old."""
        self._writer.write_numbers(self._eeg, chunk.samples_uv, chunk.stamps_s)
        stamp_s, offset_s = float(chunk.stamps_s[-1]), chunk.clock_offset_s
        self._now_s = stamp_s + offset_s
        last = self._offset
        if last is None or last[1] != offset_s or abs(stamp_s - last[0]) >= _OFFSET_EVERY_S:
            self._offset = (stamp_s, offset_s)
            self._writer.write_offset(self._eeg, stamp_s, offset_s)
            for stream in (self._markers, self._log):
                self._writer.write_offset(stream, self._now_s, 0.0)

    def add_marker(self, label: str, onset_s: float) -> None:
        """Append an event as it begins."""
        self._writer.write_text(self._markers, label, onset_s)

    def add_event(self, event: Event) -> None:
        """Append a finished event's place."""
        self._entry("event", asdict(event))

    def add_gap(self, gap: Gap) -> None:
        """Append a gap's place."""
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
        """Make all so far safe from a power cut. It can take many milliseconds."""
        self._writer.sync()

    def close(self, notes: Sequence[str], stopped: str | None) -> None:
        """End the journal, with all of the session's notes."""
        try:
            self._entry("end", {"notes": notes, "stopped": stopped})
        finally:
            self._writer.close()


@dataclass(frozen=True, eq=False)
class JournalledSession:
    """A journal's content. ``decisions`` are the live ones, by the trial's first sample."""

    recording: Recording
    provenance: Provenance
    decisions: Mapping[float, Decisions]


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


def read_journal(path: Path) -> JournalledSession:
    """Return the recording that the live analysis saw, at the median of its fitted rates."""
    streams, _ = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
    eeg, _, log = streams
    entries = [json.loads(text) for (text,) in log["time_series"]]

    def all_of(kind: str) -> list[Any]:
        return [entry[kind] for entry in entries if kind in entry]

    (session,) = all_of("session")
    ending = next(iter(all_of("end")), {}) | {"questions": _questions(entries)}
    provenance = parse_provenance(session | ending, str(path))
    events = [Event(**entry) for entry in all_of("event")]
    gaps = [Gap(**entry) for entry in all_of("gap")]
    rates_hz = [event.rate_hz for event in events] or [provenance.source.declared_rate_hz]
    rate_hz = round(float(np.median(rates_hz)), 6)
    events = sorted([*events, *gap_events(gaps, rate_hz)], key=lambda event: event.sample)
    channels = tuple(session["channels"])
    samples = np.reshape(eeg["time_series"], (-1, len(channels))).T
    recording = Recording(fill_gaps(samples, gaps), channels, rate_hz, tuple(events))
    decisions = {entry["sample"]: entry["decisions"] for entry in all_of("decided")}
    return JournalledSession(recording, provenance, decisions)
