"""The disk under a data folder: its free space, and writes that survive a power cut."""

import os
import shutil
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from bci_attention.errors import DeviceError

SPARE_BYTES: Final = 3_000_000
"""Room for a session's sidecars, report and decoder."""
DRAFT_PATTERN: Final = ".*.draft"
"""The names of the temporary files of `write_atomically`, where ``*`` is the target's name."""
_FLUSH_INTERVAL_S: Final = 0.25


class DiskError(DeviceError):
    """The disk cannot take more data. This ends a session, whereas other faults only pause it."""


def describe_os_error(error: OSError) -> str:
    """Return the system's description of an error, without a full stop, for use in a sentence."""
    return (error.strerror or str(error)).rstrip(".")


def free_bytes(folder: Path) -> int:
    """Return how many bytes an ordinary user can still write to an existing folder's disk."""
    return shutil.disk_usage(folder).free


@dataclass(frozen=True)
class ExistingPath:
    """The part of a path that exists already, in which the rest would be created.

    Attributes
    ----------
    path : Path
        An absolute path. It is a folder, unless a file or a broken link is in the way.
    """

    path: Path

    @property
    def free_bytes(self) -> int:
        """The free space on its disk. A broken link has no disk, and raises `OSError`."""
        return free_bytes(self.path)


def nearest_existing(folder: Path) -> ExistingPath:
    """Return the folder, or its nearest ancestor that exists, with the free space there."""
    folder = folder.absolute()
    return ExistingPath(next(filter(os.path.lexists, (folder, *folder.parents))))


def fsync_path(path: Path) -> None:
    """Force a file's contents to disk, or a folder's entries where the system allows that."""
    if not path.is_dir():
        with path.open("rb+") as file:
            os.fsync(file.fileno())
        return
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file atomically, so that any fault leaves either the old content or the new.

    The temporary file has a fixed name, so only one process may write a given path at a time.
    """
    draft = path.with_name(DRAFT_PATTERN.replace("*", path.name))
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        draft.write_bytes(content)
        fsync_path(draft)
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        raise


class Flusher:
    """Flushes a growing file to disk regularly, in a thread because that can take seconds.

    Parameters
    ----------
    descriptor : int
        The open file. It must stay open until `stop` returns.
    new_folders : sequence of Path
        The folders whose entries lead to the file. They are flushed once, first.

    Attributes
    ----------
    error : OSError or None
        The fault that ended the flushing, if there was one.
    """

    def __init__(self, descriptor: int, new_folders: Sequence[Path]) -> None:
        self.error: OSError | None = None
        self._done = threading.Event()
        self._thread = threading.Thread(
            target=self._run, args=(descriptor, new_folders), name="journal", daemon=True
        )
        self._thread.start()

    def _run(self, descriptor: int, new_folders: Sequence[Path]) -> None:
        try:
            for folder in new_folders:
                fsync_path(folder)
            while not self._done.wait(_FLUSH_INTERVAL_S):
                os.fsync(descriptor)
        except OSError as error:
            self.error = error

    def stop(self) -> None:
        """Stop flushing, and wait until the thread no longer uses the file."""
        self._done.set()
        self._thread.join()
