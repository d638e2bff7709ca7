"""Who may write in a session's folder. A lock dies with its process, however that ends.

Sessions' locks are made and removed under the dataset's, so none is removed as it is taken.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Final

from filelock import FileLock, Timeout

from bci_attention.errors import InputError
from bci_attention.storage.dataset import Slot, dataset_lock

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
def claim(slot: Slot) -> Iterator[None]:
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
                    f"Another session has just taken {slot.folder} in {slot.root}. Start again."
                )
        yield


@contextmanager
def take_over(folder: Path) -> Iterator[bool]:
    """Hold a journal's folder, unless it is gone or a live process has it. Yield which."""
    with ExitStack() as held:
        with dataset_lock(folder.parents[2]):
            is_ours = folder.is_dir() and _take(folder, held)
        yield is_ours
