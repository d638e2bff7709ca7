"""The layout of the data folder, which is a BIDS dataset, and the locks that protect it.

Several processes may share a data folder. The dataset's lock is held briefly, for changes to what
sessions share. A session's lock is held for as long as it records, which is also how recovery
tells a live session from an abandoned one.
"""

import json
import re
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Final

from bci_attention.dataset.disk import write_atomically
from bci_attention.dataset.participants import PARTICIPANT_COLUMNS, Participant, ParticipantsTable
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option

if TYPE_CHECKING:
    from filelock import FileLock

DATASET_LOCK: Final = Path("sourcedata", ".lock")
SESSION_LOCK: Final = ".lock"
"""The lock file in a journal's folder. A process holds it while it records or recovers there."""
STAGED_SESSION: Final = "session"
"""The only entry of a staging folder: the BIDS files, before they are moved into the dataset."""
_DATASET_LOCK_TIMEOUT_S: Final = 30
_MAX_TASK_LENGTH: Final = 40

_README: Final = """\
EEG from an auditory attention experiment, saved by bci-attention.

Each ear heard its own amplitude-modulated tone, and a cue said which to attend to.
The key BCIAttention in each *_eeg.json holds the paradigm, seed, sound level and software
versions, and says whether the responses were simulated.
sourcedata/ has each session's raw journal (XDF), and derivatives/ its report,
and any transcript or decoder.
"""
_SESSION_FILE_NAME: Final = re.compile(
    r"sub-([A-Za-z0-9]+)_ses-(\d+)_task-([A-Za-z0-9]+?)(?:Part([2-9]|[1-9]\d+))?"
    r"_(?:journal\.xdf|eeg\.vhdr)"
)
"""The name of a journal or a recording. The groups are participant, session, task and part."""


@dataclass(frozen=True)
class SessionPaths:
    """The paths of one session's files, whether or not they exist yet.

    Attributes
    ----------
    root : Path
        The data folder.
    participant : str
        The participant's label, without ``sub-``.
    session : int
        The session's number, from 1.
    task : str
        The BIDS task label, which is made from the paradigm's name.
    part : int
        A resumed session goes on in the same folder, as part 2, 3 and so on.
    """

    root: Path
    participant: str
    session: int
    task: str
    part: int = 1

    @property
    def task_label(self) -> str:
        """The task with its part. A ``run-`` entity would inherit the first part's sidecars."""
        return self.task if self.part == 1 else f"{self.task}Part{self.part}"

    @property
    def folder(self) -> Path:
        """The session's folder, below the root or below ``sourcedata``."""
        return Path(f"sub-{self.participant}", f"ses-{self.session:02d}")

    @property
    def stem(self) -> str:
        """The start of the session's file names."""
        return "_".join([*self.folder.parts, f"task-{self.task_label}"])

    @property
    def journal(self) -> Path:
        """The XDF journal."""
        return self.root / "sourcedata" / self.folder / f"{self.stem}_journal.xdf"

    @property
    def recording(self) -> Path:
        """The BrainVision header."""
        return self.root / self.folder / "eeg" / f"{self.stem}_eeg.vhdr"

    @property
    def report(self) -> Path:
        """The HTML report."""
        return self.root / "derivatives" / "reports" / f"{self.stem}_report.html"

    @property
    def transcript(self) -> Path:
        """A conversation's questions and answers."""
        return self.root / "derivatives" / "transcripts" / f"{self.stem}_transcript.tsv"

    @property
    def decoder(self) -> Path:
        """The saved hybrid decoder, as it was after the session's cued trials."""
        part = [f"part-{self.part}"] if self.part > 1 else []
        name = "_".join([*self.folder.parts, *part, "decoder.json"])
        return self.root / "derivatives" / "decoders" / name


def new_session_paths(
    root: Path, participant: Participant, name: str, session: int | None
) -> SessionPaths:
    """Return the paths for a new session. Nothing is written.

    Parameters
    ----------
    root : Path
        The data folder.
    participant : Participant
        Whose session it is.
    name : str
        The paradigm's name, whose letters and digits become the BIDS task label.
    session : int or None
        The session's number, or ``None`` for the one after the participant's last.

    Raises
    ------
    InputError
        If ``root`` is a file, the participant's details conflict with the saved ones, or the
        session's number is taken.
    """
    if root.exists() and not root.is_dir():
        raise InputError(f"{root} is a file.", Message("Give {} a folder.", Option.DATA))
    roster = ParticipantsTable(root)
    roster.check(participant)
    label = roster.enrolled_label(participant.label)
    existing = [
        *root.glob(f"sub-{label}/ses-*"),
        *root.glob(f"sourcedata/sub-{label}/ses-*"),
        *root.glob(f"derivatives/*/sub-{label}_ses-*"),
    ]
    taken = {int(match[1]) for path in existing if (match := re.search(r"ses-(\d+)", path.name))}
    if session is None:
        session = max(taken, default=0) + 1
    elif session in taken:
        raise InputError(
            f"Participant {label} has a session {session} in {root} already, and nothing is "
            "overwritten.",
            Message("Leave out {} to get the next one.", Option.SESSION),
        )
    task = re.sub(r"[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", name))[:_MAX_TASK_LENGTH]
    task = re.sub(r"Part(?=\d+$)", "part", task)  # Or it would be read back as a later part.
    return SessionPaths(root, label, session, task or "custom")


def session_paths_of(path: Path) -> SessionPaths | None:
    """Return the paths of a journal's or a recording's session, if it follows our layout."""
    match = _SESSION_FILE_NAME.fullmatch(path.name)
    if len(path.parents) <= 3:  # A relative path may start below the data folder.
        path = path.resolve()
    if not match or len(path.parents) <= 3:
        return None
    participant, session, task, part = match.groups()
    paths = SessionPaths(path.parents[3], participant, int(session), task, int(part or 1))
    return paths if path in (paths.journal, paths.recording) else None


def next_part(paths: SessionPaths) -> SessionPaths:
    """Return the paths of the first unused part after this one. Nothing is written."""
    paths = replace(paths, part=paths.part + 1)
    while any(path.exists() for path in (paths.journal, paths.recording, paths.report)):
        paths = replace(paths, part=paths.part + 1)
    return paths


def staging_folders(journal_folder: Path) -> list[Path]:
    """Return the hidden folders in which BIDS files are being written, or were at a crash."""
    hidden = [path for path in journal_folder.iterdir() if re.fullmatch(r"\.\w{8}", path.name)]
    return [
        path
        for path in hidden
        if path.is_dir() and all(entry.name == STAGED_SESSION for entry in path.iterdir())
    ]


def enrol(root: Path, participant: Participant) -> None:
    """Add a participant to the dataset, and create whichever of its top-level files are missing."""
    from importlib.metadata import version  # It is slow to import.

    description = {
        "Name": "Auditory attention",
        "BIDSVersion": "1.10.0",
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "bci-attention", "Version": version("bci-attention")}],
    }
    with dataset_lock(root):
        roster = ParticipantsTable(root)
        roster.check(participant)  # Another session may have enrolled someone since the plan.
        for name, text in (
            ("README", _README),
            ("dataset_description.json", json.dumps(description, indent=2) + "\n"),
            ("participants.json", json.dumps(PARTICIPANT_COLUMNS, indent=2) + "\n"),
        ):
            if not any(root.glob(f"{name}*")):
                write_atomically(root / name, text.encode())
        roster.enrol(participant)


def dataset_lock(root: Path) -> "FileLock":
    """Return the lock on the files that sessions share. Hold it only for a moment."""
    from filelock import FileLock  # It loads asyncio, and most commands take no lock.

    (root / DATASET_LOCK).parent.mkdir(parents=True, exist_ok=True)
    return FileLock(root / DATASET_LOCK, timeout=_DATASET_LOCK_TIMEOUT_S)


@contextmanager
def lock_new_session(paths: SessionPaths) -> Iterator[None]:
    """Create and lock a new session's journal folder, so that no other session can use it.

    Raises
    ------
    InputError
        If another process has taken the session since its paths were chosen.
    """
    folder = paths.journal.parent
    with ExitStack() as stack:
        with dataset_lock(paths.root):
            is_free = _is_free(paths)
            if is_free:
                folder.mkdir(parents=True, exist_ok=True)
            if not (is_free and _try_session_lock(folder, stack)):
                raise InputError(
                    f"Another session has just taken {paths.folder} in {paths.root}.",
                    "Start again.",
                )
        yield


@contextmanager
def lock_abandoned_session(journal_folder: Path) -> Iterator[bool]:
    """Lock a journal's folder, and yield whether that worked.

    It does not if the folder is gone, or if a live process holds its lock.
    """
    with ExitStack() as stack:
        with dataset_lock(journal_folder.parents[2]):
            is_locked = journal_folder.is_dir() and _try_session_lock(journal_folder, stack)
        yield is_locked


def _is_free(paths: SessionPaths) -> bool:
    """Return whether the session is unused, and its participant has no other spelling."""
    folder = paths.journal.parent
    if paths.part > 1:
        must_be_new = (paths.journal, paths.recording)
    else:
        must_be_new = (folder, paths.root / paths.folder)
    if any(path.exists() for path in must_be_new):
        return False
    # Labels that differ only in case are one person, even where they would be two folders.
    subject = folder.parent.name
    subjects = [path.name for path in folder.parents[1].glob("sub-*")]
    spellings = [name for name in subjects if name.lower() == subject.lower()]
    return not spellings or subject in spellings


def _try_session_lock(journal_folder: Path, stack: ExitStack) -> bool:
    """Lock a journal's folder until the stack closes. Return False if it is locked already."""
    from filelock import FileLock, Timeout

    lock = FileLock(journal_folder / SESSION_LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        return False
    stack.callback(_release_session_lock, journal_folder, lock)
    return True


def _release_session_lock(journal_folder: Path, lock: "FileLock") -> None:
    """Unlock a journal's folder. An empty one is removed, which frees the session's number."""
    with suppress(OSError), dataset_lock(journal_folder.parents[2]):
        lock.release()
        (journal_folder / SESSION_LOCK).unlink(missing_ok=True)
        journal_folder.rmdir()
        journal_folder.parent.rmdir()
    lock.release()
