"""Saving and loading the sound level meter's readings, which calibrate each sound device.

A data folder keeps the latest readings of every device in ``sourcedata/levels.json``.
"""

from pathlib import Path
from typing import Final, Literal

from pydantic import BaseModel, ValidationError

from bci_attention.dataset.layout import dataset_lock
from bci_attention.errors import InputError
from bci_attention.io.text import read_text, replace_text
from bci_attention.messages import Action, Message
from bci_attention.stimuli.level import MeterReadings

_MAX_BYTES: Final = 100_000


class _LevelsFile(BaseModel):
    """The contents of ``levels.json``."""

    format: Literal[1] = 1
    devices: dict[str, MeterReadings] = {}


def _levels_path(root: Path) -> Path:
    return root / "sourcedata" / "levels.json"


def _read_levels_file(root: Path) -> _LevelsFile:
    path = _levels_path(root)
    if not path.exists():
        return _LevelsFile()
    try:
        return _LevelsFile.model_validate_json(read_text(path, _MAX_BYTES))
    except ValidationError as error:
        raise InputError(
            f"{path} is damaged, or from a later version.",
            Message("Move it away, and run {} again.", Action.CALIBRATE_LEVEL),
        ) from error


def load_readings(root: Path, device: str) -> MeterReadings | None:
    """Return a sound device's readings from a data folder, or None if it has none."""
    return _read_levels_file(root).devices.get(device)


def save_readings(root: Path, device: str, readings: MeterReadings) -> None:
    """Replace a sound device's readings. Each session keeps a copy of those that it used."""
    with dataset_lock(root):
        levels = _read_levels_file(root)
        levels.devices[device] = readings
        replace_text(_levels_path(root), levels.model_dump_json(indent=2) + "\n")
