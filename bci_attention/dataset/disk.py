"""The disk under a data folder: its room, its faults, and writes that survive a power cut."""

import os
import shutil
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Final

from bci_attention.errors import DeviceError

SPARE_BYTES: Final = 3_000_000
"""Room for a session's sidecars, report and decoder."""
DRAFTS: Final = ".*.draft"
_FLUSH_EVERY_S: Final = 0.25


class DiskError(DeviceError):
    """The disk cannot take more of a session. Unlike an amplifier, it is not waited for."""


def cause_of(error: OSError) -> str:
    """Return what the system says went wrong, to go inside a sentence."""
    return (error.strerror or str(error)).rstrip(".")


def free_bytes(folder: Path) -> int:
    """Return how much an ordinary user can still write."""
    return shutil.disk_usage(folder).free


def flush(path: Path) -> None:
    """Put a file on the disk, or a folder's list of names where the system can."""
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


def write_whole(path: Path, content: bytes) -> None:
    """Write a file, so that any fault leaves the old one or the new. One writer at a time."""
    draft = path.with_name(DRAFTS.replace("*", path.name))
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        draft.write_bytes(content)
        flush(draft)
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        raise


class Flusher:
    """Keeps a growing file on the disk, from a thread: a disk can take seconds to answer."""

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
                flush(folder)
            while not self._done.wait(_FLUSH_EVERY_S):
                os.fsync(descriptor)
        except OSError as error:
            self.error = error

    def stop(self) -> None:
        """Return once the file is no longer in use."""
        self._done.set()
        self._thread.join()
