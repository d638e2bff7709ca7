"""Files that are written for other programs: transcripts, tables, figures and rendered sound."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.communication.controls import SPOKEN_ALOUD
from bci_attention.errors import InputError
from bci_attention.io.text import (
    MISSING,
    check_path_unused,
    escape_formula,
    format_table,
    write_new,
)
from bci_attention.messages import Message, Option

if TYPE_CHECKING:
    import pandas as pd

    from bci_attention.communication.controls import Answer
    from bci_attention.protocol.schedule import Schedule, Step

_MAX_WAV_BYTES: Final = 2**32 - 100
"""A WAV file's size, header included, must fit in 32 bits."""
_BYTES_PER_FRAME: Final = 6
"""Two channels of 24 bits."""


def write_transcript(path: Path, answers: Sequence["Answer"], *, simulated: bool) -> None:
    """Write a conversation's questions and answers to a new TSV file.

    It starts with a byte-order mark, which tells spreadsheets that it is UTF-8.
    """
    rows = [
        {
            "number": answer.number,
            "question": escape_formula(answer.question or SPOKEN_ALOUD),
            "answer": answer.answer,
            "reason": answer.reason or MISSING,
            "expected": answer.expected or MISSING,
            "listening_s": round(answer.seconds, 1),
            "total_s": round(answer.total_seconds, 1),
            "eeg": "simulated" if simulated else "recorded",
        }
        for answer in answers
    ]
    write_new(path, "\ufeff" + format_table(list(rows[0]), rows))


def next_numbered_folder(parent: Path, name: str) -> Path:
    """Return the first of ``name-001``, ``name-002`` and so on that does not exist in a folder."""
    folders = (parent / f"{name}-{number:03d}" for number in count(1))
    return next(folder for folder in folders if not os.path.lexists(folder))


def figure_folder(report: Path) -> Path:
    """Return an unused name for the folder of a report's figures, which goes beside it."""
    folder = report.with_name(f"{report.stem}_figures")
    return next_numbered_folder(folder.parent, folder.name) if os.path.lexists(folder) else folder


def check_empty(folder: Path) -> None:
    """Raise `InputError` unless an output folder is empty or does not exist."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(
            f"{folder} is in use, and nothing is overwritten.",
            Message("Choose another {}.", Option.OUT),
        )


def _escape_cell(cell: object) -> object:
    """Keep a spreadsheet from reading a text cell as a formula."""
    return escape_formula(cell) if isinstance(cell, str) else cell


def write_tables(folder: Path, tables: Mapping[str, "pd.DataFrame"], *, simulated: bool) -> None:
    """Write each table as ``<name>.csv``, with a last column that marks simulated data."""
    for name, table in tables.items():
        safe = table.map(_escape_cell).rename(columns=_escape_cell).assign(simulated=simulated)
        write_new(folder / f"{name}.csv", safe.to_csv(index=False, lineterminator="\n"))


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write files that do not exist yet into a folder, which is made if need be."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        check_path_unused(folder / name)
        with (folder / name).open("xb") as file:
            file.write(content)


def write_sound(
    path: Path, schedule: "Schedule", sound_of: Callable[["Step"], FloatArray | None], rate_hz: int
) -> Path:
    """Write a session's sound as 24-bit stereo WAV, and its events as a TSV file beside it.

    Parameters
    ----------
    path : Path
        The WAV file. Neither it nor the TSV file may exist.
    schedule : Schedule
        The session's steps. Only one step's sound is in memory at a time.
    sound_of : callable
        Returns a step's samples, of shape (n_times, 2), or ``None`` if it is silent.
    rate_hz : int
        The sound's sampling rate.

    Returns
    -------
    Path
        The table of events.

    Raises
    ------
    InputError
        If the name does not end in ``.wav``, a file exists, or the sound is too long for WAV.
    """
    import soundfile  # It loads libsndfile, which `analyze` should not wait for.

    if path.suffix.lower() != ".wav":
        raise InputError(f"{path} must end in .wav.", Message("Change {}.", Option.OUT))
    n_frames = round(schedule[-1].end_s * rate_hz)
    if n_frames * _BYTES_PER_FRAME > _MAX_WAV_BYTES:
        raise InputError(
            "The sound would pass WAV's limit of 4 GB.", Message("Lower {}.", Option.SOUND_RATE)
        )
    table = path.with_suffix(".tsv")
    check_path_unused(path)
    check_path_unused(table)
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = []
    with (
        path.open("xb") as file,
        soundfile.SoundFile(file, "w", rate_hz, 2, "PCM_24", format="WAV") as wav,
    ):
        for step in schedule:
            wav.write(np.zeros((max(0, round(step.onset_s * rate_hz) - wav.frames), 2)))
            for event in (replace(step, onset_s=0.0), *step.pulse_steps):
                onset_s = round(wav.frames / rate_hz + event.onset_s, 6)
                duration_s = round(event.duration_s, 6)
                rows.append({"onset": onset_s, "duration": duration_s, "trial_type": event.label})
            if (samples := sound_of(step)) is not None:
                wav.write(samples)
        wav.write(np.zeros((max(0, n_frames - wav.frames), 2)))
    write_new(table, format_table(["onset", "duration", "trial_type"], rows))
    return table
