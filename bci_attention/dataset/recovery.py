"""Saving the sessions that a crash or a full disk left as journals alone."""

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Final

from filelock import FileLock

from bci_attention.dataset.bids import staging_folders, write_session
from bci_attention.dataset.disk import DRAFTS, cause_of
from bci_attention.dataset.journal_reader import read_journal
from bci_attention.dataset.layout import (
    LOCK,
    SESSION_LOCK,
    SessionPaths,
    dataset_lock,
    enrol,
    slot_of,
    take_over,
)
from bci_attention.dataset.participants import Participant
from bci_attention.errors import InputError

_DEEPEST: Final = 4
"""How many folders a file can lie below its dataset."""

Warn = Callable[[str], None]


def recover(path: Path, warn: Warn) -> list[Path]:
    """Write the BIDS files of each orphaned journal, and return the recordings made.

    ``path`` is a data folder, or any path inside one, whether or not it exists. Live sessions
    are left alone. Whatever cannot be recovered is only warned of.
    """
    root = _dataset_of(path)
    if root is None:
        return []
    made: list[Path] = []
    for folder in sorted(root.glob("sourcedata/sub-*/ses-*/")):
        try:
            if _needs_care(folder):
                # A second command waits here, so that it too sees the recording.
                with FileLock(root / "sourcedata" / ".recovery.lock"), take_over(folder) as is_ours:
                    made += _mend(folder, warn) if is_ours else []
        except OSError as error:
            with suppress(OSError):
                for slot in _orphans(folder):
                    warn(_postponed(slot, error))
    return made


def _dataset_of(path: Path) -> Path | None:
    path = Path(os.path.abspath(path))  # noqa: PTH100 - a link may lead out of its dataset
    nearest_first = (path, *path.parents[:_DEEPEST])
    with suppress(OSError):
        return next((up for up in nearest_first if (up / "sourcedata").is_dir()), None)
    return None


def _orphans(folder: Path) -> list[SessionPaths]:
    slots = filter(None, map(slot_of, folder.glob("*_journal.xdf")))
    return sorted(filter(_is_orphan, slots), key=lambda slot: slot.part)


def _is_orphan(slot: SessionPaths) -> bool:
    """Leave what was saved once, as a report or renamed files show, and has been removed since."""
    if slot.recording.exists() or slot.report.exists():
        return False
    others = slot.recording.parent.glob("*_eeg.*")
    return slot.part > 1 or all(path.name.startswith(f"{slot.stem}Part") for path in others)


def _needs_care(folder: Path) -> bool:
    names = [path.name for path in folder.iterdir()]
    if set(names) <= {SESSION_LOCK}:  # Another program's dataset may have empty folders.
        return (folder.parents[2] / LOCK).exists()
    if not any(name.endswith("_journal.xdf") for name in names):
        return False
    return SESSION_LOCK in names or bool(_orphans(folder) or staging_folders(folder))


def _mend(folder: Path, warn: Warn) -> list[Path]:
    root, made = folder.parents[2], []
    is_saved = (root / folder.parent.name / folder.name).exists()
    if not (is_saved or any(folder.glob("*_journal.xdf"))):
        warn(f"The session in {folder} never began, so its number is free again.")
    for staging in staging_folders(folder):
        shutil.rmtree(staging)
    with dataset_lock(root):
        for draft in root.glob(DRAFTS):
            draft.unlink()
    for slot in _orphans(folder):
        try:
            made += _save(slot, warn)
        except InputError as error:
            warn(f"A session could not be recovered. {error}")
        except OSError as error:
            warn(_postponed(slot, error))
    return made


def _save(slot: SessionPaths, warn: Warn) -> list[Path]:
    part = f"Part {slot.part} of session" if slot.part > 1 else "Session"
    name = f"{part} {slot.session} of participant {slot.participant}"
    session = read_journal(slot.journal)
    if session is None:
        slot.journal.unlink()
        warn(f"{name} ended before any EEG came, so its number is free again.")
        return []
    try:
        enrol(slot.root, Participant(slot.participant, {}))
    except InputError as error:
        warn(str(error))
    write_session(slot, session)
    why = session.provenance.stopped or "It had run to its end."
    seconds = session.sample_count / session.rate_hz
    warn(f"{name} had only a journal. {why} Its {seconds:.0f} s are now in {slot.recording}.")
    return [slot.recording]


def _postponed(slot: SessionPaths, error: OSError) -> str:
    return (
        f"The session in {slot.journal} cannot be recovered yet: {cause_of(error)}. "
        "Make the folder writable, free some space, or copy the folder to another disk."
    )
