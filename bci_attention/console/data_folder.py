"""The console's view of the data folder.

A name that comes from the page is only ever looked up in a listing of the folder, and is never
joined to a path. The page therefore cannot reach a file that is not listed.
"""

import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

from bci_attention.api.recordings import recover_sessions
from bci_attention.console.schemas import word_for_page
from bci_attention.dataset.layout import SessionPaths, enrol, session_paths_of
from bci_attention.dataset.paradigms import load_design, shipped_paradigms
from bci_attention.dataset.participants import PARTICIPANT_COLUMNS, Participant, ParticipantsTable
from bci_attention.dataset.provenance import read_provenance
from bci_attention.errors import BciAttentionError, InputError
from bci_attention.io.text import MISSING
from bci_attention.messages import Message, Option, choices
from bci_attention.session.observer import Observer
from bci_attention.tasks.registry import session_title

_SERVED: Final = {"reports": "*_report.html", "transcripts": "*_transcript.tsv"}
"""The folders of ``derivatives`` whose files the page may open, and the pattern of their names."""


@dataclass(frozen=True)
class PastSession:
    """One row of the Past sessions view.

    ``recording``, ``report`` and ``transcript`` are file names. The last two are ``None`` where
    there is no such file.
    """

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


class DataFolder(Observer):
    """The data folder's participants, paradigms, sessions and reports.

    It is also the observer of recovery.

    Attributes
    ----------
    root : Path
        The folder, with links resolved. It need not exist yet.
    notes : list of str
        The warnings that recovery has given.
    """

    def __init__(self, data: Path) -> None:
        self.root = data.resolve()
        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"{data} is a file.", Message("Give {} a folder.", Option.DATA))
        self.notes: list[str] = []
        self._recovery_lock = threading.Lock()

    def _list_files(self, pattern: str) -> dict[str, Path]:
        """Return the matching files by name, except links and files in linked folders."""
        paths = sorted(self.root.glob(pattern))
        return {path.name: path for path in paths if path.is_file() and path.resolve() == path}

    def recover(self) -> None:
        """Save as BIDS any session that a crash or a full disk left as a journal alone."""
        with self._recovery_lock:
            try:
                recover_sessions(self.root, self)
            except BciAttentionError as error:
                self.note(error.message)
            except OSError as error:
                self.note(str(error))

    def note(self, text: str) -> None:
        """Store a warning, unless it is already there."""
        if text not in self.notes:
            self.notes.append(text)

    def served(self, kind: str) -> dict[str, Path]:
        """Return the ``"reports"`` or the ``"transcripts"``, by name. No other kind has files."""
        if kind not in _SERVED:
            return {}
        return self._list_files(f"derivatives/{kind}/{_SERVED[kind]}")

    def _paradigms(self) -> dict[str, Path]:
        return shipped_paradigms() | self._list_files("code/*.toml")

    def paradigm(self, name: str) -> Path:
        """Return the file of a shipped paradigm, or of one in the data folder's ``code``."""
        known = self._paradigms()
        if name not in known:
            raise InputError(f"There is no paradigm {name}.", choices(name, known))
        return known[name]

    def describe_paradigms(self) -> list[dict[str, str]]:
        """Return each paradigm's name, and its description or why it cannot be used."""
        described = []
        for name, path in self._paradigms().items():
            try:
                about = load_design(path).conditions[0].paradigm.description
            except InputError as error:
                about = word_for_page(error.message)
            described.append({"name": name, "about": about})
        return described

    def participants(self) -> list[dict[str, Any]]:
        """Return each participant's pseudonym, with whichever details are known."""
        roster = ParticipantsTable(self.root)
        participants = []
        for label in roster.labels:
            if label == MISSING:
                continue
            details = {
                column: value
                for column, value in roster.details(label).items()
                if column in PARTICIPANT_COLUMNS and value.lower() != MISSING
            }
            participants.append({"label": label} | details)
        return participants

    def enrol(self, participant: Participant) -> str:
        """Add a new participant, and return their pseudonym."""
        roster = ParticipantsTable(self.root)
        if (label := roster.enrolled_label(participant.label)) in roster.labels:
            raise InputError(
                f"There is a participant {label} already.",
                "Choose them from the list, or give another pseudonym.",
            )
        roster.check(participant)
        enrol(self.root, participant)
        return label

    def _sessions(self) -> dict[str, SessionPaths]:
        recordings = self._list_files("sub-*/ses-*/eeg/*_eeg.vhdr")
        return {
            name: paths for name, path in recordings.items() if (paths := session_paths_of(path))
        }

    def session_paths(self, recording: str) -> SessionPaths:
        """Return the paths of the listed session whose recording has this file name."""
        paths = self._sessions().get(recording)
        if paths is None:
            raise InputError(f"There is no session {recording}.", "Reload the page.")
        return paths

    def past_sessions(self) -> tuple[list[PastSession], list[str]]:
        """Return the sessions that we saved, newest first, and why any others could not be read."""
        files = self.served("reports") | self.served("transcripts")
        sessions: list[PastSession] = []
        problems: list[str] = []
        for name, paths in self._sessions().items():
            try:
                provenance = read_provenance(paths.recording)
            except InputError as error:
                problems.append(error.message)
                continue
            if provenance is None:
                continue
            sessions.append(
                PastSession(
                    recording=name,
                    participant=provenance.participant,
                    session=provenance.session,
                    part=paths.part,
                    started=provenance.started.isoformat(),
                    paradigm=session_title(provenance),
                    source=provenance.source.name,
                    simulated=bool(provenance.source.listener),
                    stopped=provenance.stopped,
                    report=paths.report.name if paths.report.name in files else None,
                    transcript=paths.transcript.name if paths.transcript.name in files else None,
                )
            )
        return sorted(sessions, key=lambda session: session.started, reverse=True), problems
