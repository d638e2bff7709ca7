"""Keeping a session: whatever ends it, what was recorded is saved."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from bci_attention.errors import InputError
from bci_attention.storage.bids import write_session
from bci_attention.storage.dataset import Slot, claim, enrol
from bci_attention.storage.journal import Journal, read_journal
from bci_attention.storage.participants import Participant
from bci_attention.storage.provenance import Provenance


@dataclass
class SavedSession:
    """A session that is being recorded. The caller sets ``notes`` and ``stopped``."""

    journal: Journal
    notes: list[str] = field(default_factory=list)
    stopped: str | None = None


def check_room(slot: Slot, channel_count: int, rate_hz: float, duration_s: float) -> None:
    """Refuse a folder that cannot take a session. A duration of 0 is an open-ended one."""
    folder = next(path for path in slot.journal.absolute().parents if path.exists())
    if shutil.disk_usage(folder).free < (8 * channel_count + 9) * rate_hz * duration_s:
        raise InputError(f"The disk of {slot.root} is too full. Choose another with --data.")


@contextmanager
def saved_session(
    slot: Slot, participant: Participant, provenance: Provenance, channels: Sequence[str]
) -> Iterator[SavedSession]:
    """Claim a slot and open its journal. On any exit, close it and write the BIDS files."""
    claim(slot)
    enrol(slot.root, participant)
    saved = SavedSession(Journal(slot.journal, provenance, channels))
    try:
        yield saved
    finally:
        saved.journal.close(saved.notes, saved.stopped)
        session = read_journal(slot.journal)
        if session.recording.samples_uv.size:
            write_session(slot, session)
