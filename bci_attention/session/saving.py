"""Keeping a session: whatever ends it, what was recorded is saved."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

from bci_attention.dataset.bids import write_session
from bci_attention.dataset.disk import DiskError, cause_of, free_bytes
from bci_attention.dataset.journal import Journal, session_bytes
from bci_attention.dataset.journal_reader import read_journal
from bci_attention.dataset.layout import SessionPaths, claim, enrol
from bci_attention.dataset.participants import Participant
from bci_attention.dataset.provenance import Provenance
from bci_attention.errors import BciAttentionError, InputError
from bci_attention.messages import Message, Option

_SHORTEST_OPEN_ENDED_S: Final = 600


@dataclass
class SavedSession:
    """A session that is being recorded. The caller sets ``notes`` and ``stopped``."""

    journal: Journal
    notes: list[str] = field(default_factory=list)
    stopped: str | None = None


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"{folder} cannot be written to: {cause_of(error)}.",
        Message("Choose another folder with {}.", Option.DATA),
    )


def _nearest_folder(path: Path) -> Path:
    return next(filter(os.path.lexists, path.absolute().parents))


def check_room(paths: SessionPaths, channel_count: int, rate_hz: float, duration_s: float) -> None:
    """Refuse a folder that cannot take a session. A duration of 0 is an open-ended one."""
    files = (paths.root / "participants.tsv", paths.journal, paths.recording, paths.report)
    for folder in dict.fromkeys(map(_nearest_folder, (*files, paths.decoder, paths.transcript))):
        try:
            tempfile.TemporaryFile(dir=folder, prefix=".").close()
        except OSError as error:
            raise _unwritable(folder, error) from error
    duration_s = duration_s or _SHORTEST_OPEN_ENDED_S
    needed = session_bytes(channel_count, rate_hz, duration_s)
    if (free := free_bytes(_nearest_folder(paths.journal))) < needed:
        raise InputError(
            f"The disk of {paths.root} is too full: it has {free / 1e6:,.1f} MB free, and "
            f"{duration_s / 60:.1f} minutes of this EEG take {needed / 1e6:,.1f} MB.",
            Message("Free some space, or choose another disk with {}.", Option.DATA),
        )


@contextmanager
def saved_session(
    paths: SessionPaths, participant: Participant, provenance: Provenance, channels: Sequence[str]
) -> Iterator[SavedSession]:
    """Hold a paths and open its journal. On any exit, close it and write the BIDS files.

    With no EEG nothing is kept. If the disk fails, ``DiskError`` says how to get the recording.
    """
    with ExitStack() as held:
        try:
            held.enter_context(claim(paths))
            enrol(paths.root, participant)
            saved = SavedSession(_open_journal(paths, provenance, channels))
        except OSError as error:
            raise _unwritable(paths.root, error) from error
        try:
            yield saved
        except BaseException as error:
            reason = (
                error.message if isinstance(error, BciAttentionError) else "The program failed."
            )
            saved.stopped = saved.stopped or reason
            raise
        finally:
            _save(paths, saved)


def _open_journal(paths: SessionPaths, provenance: Provenance, channels: Sequence[str]) -> Journal:
    try:
        return Journal(paths.journal, provenance, channels)
    except FileExistsError:
        raise
    except OSError:
        with suppress(OSError):
            paths.journal.unlink()
        raise


def _save(paths: SessionPaths, saved: SavedSession) -> None:
    saved.journal.close(saved.notes, saved.stopped)
    if saved.journal.failure:
        raise _unsaved(paths, saved.journal.failure)
    try:
        if session := read_journal(paths.journal):
            write_session(paths, session)
        else:
            paths.journal.unlink()
    except OSError as error:
        raise _unsaved(paths, cause_of(error)) from error


def _unsaved(paths: SessionPaths, cause: str) -> DiskError:
    return DiskError(
        f"The disk of {paths.root} could not be written: {cause}. What was recorded is in "
        f"{paths.journal}. Once the disk has room and can be written, the next command on this "
        "folder recovers it."
    )
