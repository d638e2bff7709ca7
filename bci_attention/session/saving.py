"""Keeping a session: whatever ends it, what was recorded is saved."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

from bci_attention.errors import BciAttentionError, InputError
from bci_attention.storage.bids import write_session
from bci_attention.storage.claims import claim
from bci_attention.storage.dataset import Slot, enrol
from bci_attention.storage.disk import DiskError, cause_of, free_bytes
from bci_attention.storage.journal import Journal, session_bytes
from bci_attention.storage.journalled import read_journal
from bci_attention.storage.participants import Participant
from bci_attention.storage.provenance import Provenance

_SHORTEST_CONVERSATION_S: Final = 600


@dataclass
class SavedSession:
    """A session that is being recorded. The caller sets ``notes`` and ``stopped``."""

    journal: Journal
    notes: list[str] = field(default_factory=list)
    stopped: str | None = None


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"{folder} cannot be written to: {cause_of(error)}. Choose another folder with --data."
    )


def _nearest_folder(path: Path) -> Path:
    return next(filter(os.path.lexists, path.absolute().parents))


def check_room(slot: Slot, channel_count: int, rate_hz: float, duration_s: float) -> None:
    """Refuse a folder that cannot take a session. A duration of 0 is an open-ended one."""
    files = (slot.root / "participants.tsv", slot.journal, slot.recording, slot.report)
    for folder in dict.fromkeys(map(_nearest_folder, (*files, slot.decoder, slot.transcript))):
        try:
            tempfile.TemporaryFile(dir=folder, prefix=".").close()
        except OSError as error:
            raise _unwritable(folder, error) from error
    duration_s = duration_s or _SHORTEST_CONVERSATION_S
    needed = session_bytes(channel_count, rate_hz, duration_s)
    if (free := free_bytes(_nearest_folder(slot.journal))) < needed:
        raise InputError(
            f"The disk of {slot.root} is too full: it has {free / 1e6:,.1f} MB free, and "
            f"{duration_s / 60:.1f} minutes of this EEG take {needed / 1e6:,.1f} MB. "
            "Free some space, or choose another disk with --data."
        )


@contextmanager
def saved_session(
    slot: Slot, participant: Participant, provenance: Provenance, channels: Sequence[str]
) -> Iterator[SavedSession]:
    """Hold a slot and open its journal. On any exit, close it and write the BIDS files.

    With no EEG nothing is kept. If the disk fails, ``DiskError`` says how to get the recording.
    """
    with ExitStack() as held:
        try:
            held.enter_context(claim(slot))
            enrol(slot.root, participant)
            saved = SavedSession(_open_journal(slot, provenance, channels))
        except OSError as error:
            raise _unwritable(slot.root, error) from error
        try:
            yield saved
        except BaseException as error:
            is_known = isinstance(error, BciAttentionError)
            saved.stopped = saved.stopped or (str(error) if is_known else "The program failed.")
            raise
        finally:
            _save(slot, saved)


def _open_journal(slot: Slot, provenance: Provenance, channels: Sequence[str]) -> Journal:
    try:
        return Journal(slot.journal, provenance, channels)
    except FileExistsError:
        raise
    except OSError:
        with suppress(OSError):
            slot.journal.unlink()
        raise


def _save(slot: Slot, saved: SavedSession) -> None:
    saved.journal.close(saved.notes, saved.stopped)
    if saved.journal.failure:
        raise _unsaved(slot, saved.journal.failure)
    try:
        if session := read_journal(slot.journal):
            write_session(slot, session)
        else:
            slot.journal.unlink()
    except OSError as error:
        raise _unsaved(slot, cause_of(error)) from error


def _unsaved(slot: Slot, cause: str) -> DiskError:
    return DiskError(
        f"The disk of {slot.root} could not be written: {cause}. What was recorded is in "
        f"{slot.journal}. Once the disk has room and can be written, the next command on this "
        "folder recovers it."
    )
