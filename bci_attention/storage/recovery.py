"""Saving the sessions that a crash or a full disk left as journals alone."""

from collections.abc import Callable
from pathlib import Path

from bci_attention.storage.bids import write_session
from bci_attention.storage.dataset import Slot
from bci_attention.storage.journal import read_journal


def recover(path: Path, warn: Callable[[str], None]) -> list[Path]:
    """Write the BIDS files of each orphaned journal in the dataset at or above ``path``."""
    made = []
    for journal in path.glob("sourcedata/sub-*/ses-*/*_journal.xdf"):
        person, number, task = (part.partition("-")[2] for part in journal.name.split("_")[:3])
        slot = Slot(path, person, int(number), task)
        if not slot.recording.exists() and journal.read_bytes()[-200:].count(b"sample_count"):
            write_session(slot, read_journal(journal))
            warn(f"Recovered {slot.recording}.")
            made.append(slot.recording)
    return made
