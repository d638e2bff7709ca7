"""Recovering the sessions that a crash or a full disk left as orphaned journals.

An orphan is a journal that was never saved as BIDS. Every command looks for orphans first and
seldom finds any, so whatever is slow to import is imported only once there is work to do.
"""

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Final

from bci_attention.dataset.disk import DRAFT_PATTERN, describe_os_error
from bci_attention.dataset.layout import (
    DATASET_LOCK,
    SESSION_LOCK,
    SessionPaths,
    dataset_lock,
    enrol,
    lock_abandoned_session,
    session_paths_of,
    staging_folders,
)
from bci_attention.dataset.participants import Participant
from bci_attention.errors import InputError
from bci_attention.messages import Message

_MAX_DEPTH: Final = 4
"""How many levels below the data folder a session's file can lie."""
_RECOVERY_LOCK: Final = Path("sourcedata", ".recovery.lock")

Warn = Callable[[str], None]


def recover(path: Path, warn: Warn) -> list[Path]:
    """Write the BIDS files of each orphaned journal in a data folder.

    Sessions that are still running are left alone.

    Parameters
    ----------
    path : Path
        A data folder, or any path inside one. It need not exist.
    warn : callable
        Called with a message for each session that was recovered or could not be. A failure is
        never raised, so that it cannot stop the command that the user asked for.

    Returns
    -------
    list of Path
        The BrainVision headers that were written.
    """
    root = _find_data_folder(path)
    if root is None:
        return []
    recordings: list[Path] = []
    for folder in sorted(root.glob("sourcedata/sub-*/ses-*/")):
        try:
            if _needs_recovery(folder):
                recordings += _recover_if_abandoned(folder, warn)
        except OSError as error:
            with suppress(OSError):
                for paths in _orphans(folder):
                    warn(_postponed_warning(paths, error))
    return recordings


def _find_data_folder(path: Path) -> Path | None:
    """Return the nearest folder at or above a path that has a ``sourcedata`` folder."""
    path = Path(os.path.abspath(path))  # noqa: PTH100 - a link may lead out of its dataset
    with suppress(OSError):
        for folder in (path, *path.parents[:_MAX_DEPTH]):
            if (folder / "sourcedata").is_dir():
                return folder
    return None


def _needs_recovery(folder: Path) -> bool:
    """Return whether a journal's folder shows any sign of an unfinished session."""
    names = [path.name for path in folder.iterdir()]
    if set(names) <= {SESSION_LOCK}:
        # Another program's dataset may have empty folders, but it will not have our lock file.
        return (folder.parents[2] / DATASET_LOCK).exists()
    if not any(name.endswith("_journal.xdf") for name in names):
        return False
    return SESSION_LOCK in names or bool(_orphans(folder) or staging_folders(folder))


def _orphans(folder: Path) -> list[SessionPaths]:
    """Return the parts of a session that have a journal and were never saved, in order."""
    parts = filter(None, map(session_paths_of, folder.glob("*_journal.xdf")))
    return sorted(filter(_is_orphan, parts), key=lambda paths: paths.part)


def _is_orphan(paths: SessionPaths) -> bool:
    """Return whether a journal was never saved as BIDS.

    A report, or a recording under another name, shows that it was saved once. Its recording was
    then removed or renamed on purpose, and must not come back.
    """
    if paths.recording.exists() or paths.report.exists():
        return False
    if paths.part > 1:
        return True
    recordings = paths.recording.parent.glob("*_eeg.*")
    return all(path.name.startswith(f"{paths.stem}Part") for path in recordings)


def _recover_if_abandoned(folder: Path, warn: Warn) -> list[Path]:
    from filelock import FileLock

    # A second command waits for the recovery lock, so that it too sees the recording.
    with FileLock(folder.parents[2] / _RECOVERY_LOCK), lock_abandoned_session(folder) as is_locked:
        return _recover_folder(folder, warn) if is_locked else []


def _recover_folder(folder: Path, warn: Warn) -> list[Path]:
    """Remove a dead process's temporary files, and save the orphans of a locked folder."""
    root = folder.parents[2]
    is_saved = (root / folder.parent.name / folder.name).exists()
    if not (is_saved or any(folder.glob("*_journal.xdf"))):
        warn(f"The session in {folder} never began, so its number is free again.")
    for staging in staging_folders(folder):
        shutil.rmtree(staging)
    with dataset_lock(root):
        for draft in root.glob(DRAFT_PATTERN):
            draft.unlink()
    recordings = []
    for paths in _orphans(folder):
        try:
            if _save_orphan(paths, warn):
                recordings.append(paths.recording)
        except InputError as error:
            warn(Message("A session could not be recovered. {}", error.message))
        except OSError as error:
            warn(_postponed_warning(paths, error))
    return recordings


def _save_orphan(paths: SessionPaths, warn: Warn) -> bool:
    """Save a journal as BIDS and return True, or delete it if it holds no EEG."""
    from bci_attention.dataset.bids import write_session
    from bci_attention.dataset.journal_reader import read_journal

    part = f"Part {paths.part} of session" if paths.part > 1 else "Session"
    name = f"{part} {paths.session} of participant {paths.participant}"
    session = read_journal(paths.journal)
    if session is None:
        paths.journal.unlink()
        warn(f"{name} ended before any EEG came, so its number is free again.")
        return False
    try:
        enrol(paths.root, Participant(paths.participant, {}))
    except InputError as error:
        warn(error.message)
    write_session(paths, session)
    why = session.provenance.stopped or "It had run to its end."
    duration_s = session.sample_count / session.rate_hz
    warn(f"{name} had only a journal. {why} Its {duration_s:.0f} s are now in {paths.recording}.")
    return True


def _postponed_warning(paths: SessionPaths, error: OSError) -> str:
    return (
        f"The session in {paths.journal} cannot be recovered yet: {describe_os_error(error)}. "
        "Make the folder writable, free some space, or copy the folder to another disk."
    )
