"""The data folder: a BIDS dataset, and the place of each session's files in it."""

import json
import re
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Final

from filelock import FileLock, Timeout

from bci_attention.dataset.disk import write_whole
from bci_attention.dataset.participants import COLUMNS, Participant, Roster
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option

_README: Final = """\
EEG from an auditory attention experiment, saved by bci-attention.

Each ear heard its own amplitude-modulated tone, and a cue said which to attend to.
The key BCIAttention in each *_eeg.json holds the paradigm, seed, sound level and software
versions, and says whether the responses were simulated.
sourcedata/ has each session's raw journal (XDF), and derivatives/ its report,
and any transcript or decoder.
"""
_SLOT_NAME: Final = re.compile(
    r"sub-([A-Za-z0-9]+)_ses-(\d+)_task-([A-Za-z0-9]+?)(?:Part([2-9]|[1-9]\d+))?"
    r"_(?:journal\.xdf|eeg\.vhdr)"
)
LOCK: Final = Path("sourcedata", ".lock")


@dataclass(frozen=True)
class SessionPaths:
    """Where one session's files go."""

    root: Path
    participant: str
    session: int
    task: str
    part: int = 1
    """A resumed session goes on in the same folder, as part 2, 3 and so on."""

    @property
    def task_label(self) -> str:
        """The task in file names. A ``run-`` entity would inherit the first part's sidecars."""
        return self.task if self.part == 1 else f"{self.task}Part{self.part}"

    @property
    def folder(self) -> Path:
        """The session's folder, below the root or below ``sourcedata``."""
        return Path(f"sub-{self.participant}", f"ses-{self.session:02d}")

    @property
    def stem(self) -> str:
        """What its file names start with."""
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
        """The hybrid decoder, as the session's cued trials left it."""
        part = [f"part-{self.part}"] if self.part > 1 else []
        name = "_".join([*self.folder.parts, *part, "decoder.json"])
        return self.root / "derivatives" / "decoders" / name


def find_slot(root: Path, participant: Participant, name: str, session: int | None) -> SessionPaths:
    """Return a free place for a session, by default after the last. Nothing is written."""
    if root.exists() and not root.is_dir():
        raise InputError(f"{root} is a file.", Message("Give {} a folder.", Option.DATA))
    roster = Roster(root)
    roster.check(participant)
    label = roster.spelling(participant.label)
    places = [
        *root.glob(f"sub-{label}/ses-*"),
        *root.glob(f"sourcedata/sub-{label}/ses-*"),
        *root.glob(f"derivatives/*/sub-{label}_ses-*"),
    ]
    taken = {int(found[1]) for path in places if (found := re.search(r"ses-(\d+)", path.name))}
    if session is None:
        session = max(taken, default=0) + 1
    elif session in taken:
        raise InputError(
            f"Participant {label} has a session {session} in {root} already, and nothing is "
            "overwritten.",
            Message("Leave out {} to get the next one.", Option.SESSION),
        )
    task = re.sub(r"[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", name))[:40]
    return SessionPaths(root, label, session, re.sub(r"Part(?=\d+$)", "part", task) or "custom")


def slot_of(path: Path) -> SessionPaths | None:
    """Return the slot of a journal or a recording, if it is named and placed as ours are."""
    found, path = _SLOT_NAME.fullmatch(path.name), path if len(path.parents) > 3 else path.resolve()
    if not found or len(path.parents) <= 3:
        return None
    slot = SessionPaths(path.parents[3], found[1], int(found[2]), found[3], int(found[4] or 1))
    return slot if path in (slot.journal, slot.recording) else None


def next_part(slot: SessionPaths) -> SessionPaths:
    """Return the first free place in which a session can go on. Nothing is written."""
    slot = replace(slot, part=slot.part + 1)
    while any(path.exists() for path in (slot.journal, slot.recording, slot.report)):
        slot = replace(slot, part=slot.part + 1)
    return slot


def dataset_lock(root: Path) -> FileLock:
    """Return the lock on what sessions share. It is only ever held for a moment."""
    (root / LOCK).parent.mkdir(parents=True, exist_ok=True)
    return FileLock(root / LOCK, timeout=30)


def enrol(root: Path, participant: Participant) -> None:
    """List a participant, and add whichever of the dataset's own files are missing."""
    description = {
        "Name": "Auditory attention",
        "BIDSVersion": "1.10.0",
        "DatasetType": "raw",
        "GeneratedBy": [{"Name": "bci-attention", "Version": version("bci-attention")}],
    }
    with dataset_lock(root):
        roster = Roster(root)
        roster.check(participant)  # Another session may have enrolled someone since the plan.
        for name, text in (
            ("README", _README),
            ("dataset_description.json", json.dumps(description, indent=2) + "\n"),
            ("participants.json", json.dumps(COLUMNS, indent=2) + "\n"),
        ):
            if not any(root.glob(f"{name}*")):
                write_whole(root / name, text.encode())
        roster.enrol(participant)


SESSION_LOCK: Final = ".lock"


def _take(folder: Path, held: ExitStack) -> bool:
    lock = FileLock(folder / SESSION_LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        return False
    held.callback(_give_up, folder, lock)
    return True


def _give_up(folder: Path, lock: FileLock) -> None:
    """Release a folder. If nothing was left in it, its session's number is free again."""
    with suppress(OSError), dataset_lock(folder.parents[2]):
        lock.release()
        (folder / SESSION_LOCK).unlink(missing_ok=True)
        folder.rmdir()
        folder.parent.rmdir()
    lock.release()


@contextmanager
def claim(slot: SessionPaths) -> Iterator[None]:
    """Hold a new session's place, which no other session can then take."""
    folder = slot.journal.parent
    taken = (slot.journal, slot.recording) if slot.part > 1 else (folder, slot.root / slot.folder)
    with ExitStack() as held:
        with dataset_lock(slot.root):
            # Letter case does not make a new person, even where it makes a new folder.
            spellings = {path.name for path in folder.parents[1].glob("sub-*")}
            twins = {name for name in spellings if name.lower() == folder.parent.name.lower()}
            is_free = not any(path.exists() for path in taken)
            if is_free := is_free and (not twins or folder.parent.name in twins):
                folder.mkdir(parents=True, exist_ok=True)
            if not (is_free and _take(folder, held)):
                raise InputError(
                    f"Another session has just taken {slot.folder} in {slot.root}.", "Start again."
                )
        yield


@contextmanager
def take_over(folder: Path) -> Iterator[bool]:
    """Hold a journal's folder, unless it is gone or a live process has it. Yield which."""
    with ExitStack() as held:
        with dataset_lock(folder.parents[2]):
            is_ours = folder.is_dir() and _take(folder, held)
        yield is_ours
