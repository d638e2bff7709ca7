"""A conversation's questions and answers, as a table that a spreadsheet opens."""

from collections.abc import Sequence
from pathlib import Path

from bci_attention.decoding.communication import Answer
from bci_attention.storage.text import MISSING, as_text, format_table, write_new

SPOKEN = "(spoken aloud)"


def write_transcript(path: Path, answers: Sequence[Answer], *, simulated: bool) -> None:
    """Write a new file. Its byte-order mark tells spreadsheets that it is UTF-8."""
    rows = [
        {
            "number": one.number,
            "question": as_text(one.question or SPOKEN),
            "answer": one.answer,
            "reason": one.reason or MISSING,
            "expected": one.expected or MISSING,
            "listening_s": round(one.seconds, 1),
            "total_s": round(one.total_seconds, 1),
            "eeg": "simulated" if simulated else "recorded",
        }
        for one in answers
    ]
    write_new(path, "\ufeff" + format_table(list(rows[0]), rows))
