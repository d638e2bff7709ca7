"""A session's sound as a WAV file, with its events beside it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile

from bci_attention.arrays import FloatArray
from bci_attention.communication.controls import Answer
from bci_attention.errors import InputError
from bci_attention.io.text import MISSING, as_text, check_new, format_table, write_new
from bci_attention.messages import Message, Option
from bci_attention.protocol.schedule import Schedule, Step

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


def next_free(parent: Path, name: str) -> Path:
    """Return the first numbered folder of this name that does not exist."""
    folders = (parent / f"{name}-{number:03d}" for number in count(1))
    return next(folder for folder in folders if not folder.exists())


def check_empty(folder: Path) -> None:
    """Refuse a place that holds anything."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{folder} is in use, and nothing is overwritten.",
            Message("Choose another {}.", Option.OUT),
        )


def _as_text(cell: object) -> object:
    return as_text(cell) if isinstance(cell, str) else cell


def write_tables(folder: Path, tables: Mapping[str, pd.DataFrame], *, simulated: bool) -> None:
    """Write each table, with a last column that says whether its data are simulated."""
    for name, table in tables.items():
        safe = table.map(_as_text).rename(columns=_as_text).assign(simulated=simulated)
        write_new(folder / f"{name}.csv", safe.to_csv(index=False, lineterminator="\n"))


_MAX_WAV_BYTES = 2**32 - 100
_BYTES_A_FRAME = 6


def write_sound(
    path: Path, schedule: Schedule, sound_of: Callable[[Step], FloatArray | None], rate_hz: int
) -> Path:
    """Write 24-bit stereo, one step at a time, and return the event table's path."""
    if path.suffix.lower() != ".wav":
        raise InputError(Message("{} must end in .wav. Change {}.", path, Option.OUT))
    total = round(schedule[-1].end_s * rate_hz)
    if total * _BYTES_A_FRAME > _MAX_WAV_BYTES:
        raise InputError(
            "The sound would pass WAV's limit of 4 GB.", Message("Lower {}.", Option.SOUND_RATE)
        )
    table = path.with_suffix(".tsv")
    check_new(path)
    check_new(table)
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = []
    with (
        path.open("xb") as file,
        soundfile.SoundFile(file, "w", rate_hz, 2, "PCM_24", format="WAV") as wav,
    ):
        for step in schedule:
            wav.write(np.zeros((max(0, round(step.onset_s * rate_hz) - wav.frames), 2)))
            for mark in (replace(step, onset_s=0.0), *step.target_steps):
                onset_s = round(wav.frames / rate_hz + mark.onset_s, 6)
                duration_s = round(mark.duration_s, 6)
                rows.append({"onset": onset_s, "duration": duration_s, "trial_type": mark.label})
            if (samples := sound_of(step)) is not None:
                wav.write(samples)
        wav.write(np.zeros((max(0, total - wav.frames), 2)))
    write_new(table, format_table(["onset", "duration", "trial_type"], rows))
    return table
