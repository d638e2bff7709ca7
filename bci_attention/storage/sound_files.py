"""A session's sound as a WAV file, with its events beside it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.protocol.schedule import Schedule, Step
from bci_attention.storage.text import check_new, format_table, write_new

_MAX_WAV_BYTES = 2**32 - 100
_BYTES_A_FRAME = 6


def write_sound(
    path: Path, schedule: Schedule, sound_of: Callable[[Step], FloatArray | None], rate_hz: int
) -> Path:
    """Write 24-bit stereo, one step at a time, and return the event table's path."""
    if path.suffix.lower() != ".wav":
        raise InputError(f"{path} must end in .wav. Change --out.")
    total = round(schedule[-1].end_s * rate_hz)
    if total * _BYTES_A_FRAME > _MAX_WAV_BYTES:
        raise InputError("The sound would pass WAV's limit of 4 GB. Lower --sound-rate.")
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
