"""The data folder, as far as the page may see into it."""

import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

from bci_attention.api.recordings import recover_sessions
from bci_attention.dataset.layout import SessionPaths, enrol, slot_of
from bci_attention.dataset.paradigms import load_design, shipped_paradigms
from bci_attention.dataset.participants import COLUMNS, Participant, Roster
from bci_attention.dataset.provenance import read_provenance
from bci_attention.errors import BciAttentionError, InputError
from bci_attention.io.text import MISSING
from bci_attention.messages import Message, Option, choices
from bci_attention.session.observer import Observer

_SERVED: Final = {"reports": "*_report.html", "transcripts": "*_transcript.tsv"}


@dataclass(frozen=True)
class PastSession:
    """A saved session. ``report`` and ``transcript`` are file names, if there are such files."""

    recording: str
    participant: str
    session: int
    part: int
    started: str
    paradigm: str
    source: str
    simulated: bool
    stopped: str | None
    report: str | None
    transcript: str | None


class Folder(Observer):
    """A name from the page is only ever looked up in a listing, and never joined to a path."""

    def __init__(self, data: Path) -> None:
        self.root = data.resolve()
        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"{data} is a file.", Message("Give {} a folder.", Option.DATA))
        self.notes: list[str] = []
        """What recovery has had to say."""
        self._recovering = threading.Lock()

    def _listing(self, pattern: str) -> dict[str, Path]:
        """Return files by name, but none that is a link or lies behind one."""
        paths = sorted(self.root.glob(pattern))
        return {path.name: path for path in paths if path.is_file() and path.resolve() == path}

    def recover(self) -> None:
        """Save any session that was cut off before it could be."""
        with self._recovering:
            try:
                recover_sessions(self.root, self)
            except (BciAttentionError, OSError) as error:
                self.note(str(error))

    def note(self, text: str) -> None:
        """Keep a warning, once."""
        if text not in self.notes:
            self.notes.append(text)

    def served(self, kind: str) -> dict[str, Path]:
        """Return the reports or the transcripts."""
        return self._listing(f"derivatives/{kind}/{_SERVED[kind]}") if kind in _SERVED else {}

    def _paradigms(self) -> dict[str, Path]:
        return shipped_paradigms() | self._listing("code/*.toml")

    def paradigm(self, name: str) -> Path:
        """Return the file of one of ours, or of one in the folder's ``code``."""
        known = self._paradigms()
        if name not in known:
            raise InputError(f"There is no paradigm {name}.", choices(name, known))
        return known[name]

    def describe_paradigms(self) -> list[dict[str, str]]:
        """Return each paradigm's name, and what it is or why it cannot be used."""
        described = []
        for name, path in self._paradigms().items():
            try:
                about = load_design(path).conditions[0].paradigm.description
            except InputError as error:
                about = str(error)
            described.append({"name": name, "about": about})
        return described

    def participants(self) -> list[dict[str, Any]]:
        """Return the pseudonyms, each with what is known of them."""
        roster = Roster(self.root)
        return [
            {"label": label}
            | {
                column: value
                for column, value in roster.details(label).items()
                if column in COLUMNS and value.lower() != MISSING
            }
            for label in roster.labels
            if label != MISSING
        ]

    def enrol(self, person: Participant) -> str:
        """Add someone new, and return their pseudonym."""
        roster = Roster(self.root)
        if (label := roster.spelling(person.label)) in roster.labels:
            raise InputError(
                f"There is a participant {label} already.",
                "Choose them from the list, or give another pseudonym.",
            )
        roster.check(person)
        enrol(self.root, person)
        return label

    def _slots(self) -> dict[str, SessionPaths]:
        recordings = self._listing("sub-*/ses-*/eeg/*_eeg.vhdr")
        return {name: slot for name, path in recordings.items() if (slot := slot_of(path))}

    def slot(self, recording: str) -> SessionPaths:
        """Return where a listed session's files belong."""
        slot = self._slots().get(recording)
        if slot is None:
            raise InputError(f"There is no session {recording}. Reload the page.")
        return slot

    def past_sessions(self) -> tuple[list[PastSession], list[str]]:
        """Return our sessions, newest first, and why any could not be listed."""
        files = self.served("reports") | self.served("transcripts")
        sessions, faults = [], []
        for name, slot in self._slots().items():
            try:
                made = read_provenance(slot.recording)
            except InputError as error:
                faults.append(str(error))
                continue
            if made is None:
                continue
            sessions.append(
                PastSession(
                    name,
                    made.participant,
                    made.session,
                    slot.part,
                    made.started.isoformat(),
                    "questions" if made.language else made.paradigm_name,
                    made.source.name,
                    bool(made.source.listener),
                    made.stopped,
                    slot.report.name if slot.report.name in files else None,
                    slot.transcript.name if slot.transcript.name in files else None,
                )
            )
        return sorted(sessions, key=lambda one: one.started, reverse=True), faults
