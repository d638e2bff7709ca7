"""Finishing what a killed session left undone, before any command reads its folder."""

from contextlib import suppress
from pathlib import Path

from bci_attention.errors import InputError
from bci_attention.session.observer import Observer
from bci_attention.storage.dataset import slot_of
from bci_attention.storage.recovery import recover
from bci_attention.storage.text import write_new
from bci_attention.storage.transcripts import write_transcript
from bci_attention.studies.analysis import analyse_path
from bci_attention.studies.reading import Reading


def recover_sessions(path: Path, observer: Observer) -> None:
    """Save each orphaned journal as BIDS, with a report if it holds anything to report."""
    for slot in filter(None, map(slot_of, recover(path, observer.note))):
        from bci_attention.reports.page import render_report  # Matplotlib is slow to load.

        with suppress(InputError, OSError):
            results = analyse_path(slot.recording, Reading({}), None, lambda _: None)
            if results.answers:
                write_transcript(slot.transcript, results.answers, simulated=results.simulated)
            write_new(slot.report, render_report(results))
