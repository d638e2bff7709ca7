"""Meter readings, kept by sound device in the data folder."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from bci_attention.dataset.layout import dataset_lock
from bci_attention.errors import InputError
from bci_attention.io.text import read_text, replace_text
from bci_attention.messages import Action, Message
from bci_attention.stimuli.level import MeterReadings


class _Levels(BaseModel):
    format: Literal[1] = 1
    devices: dict[str, MeterReadings] = {}


def levels_path(root: Path) -> Path:
    """Return where a data folder keeps its readings."""
    return root / "sourcedata" / "levels.json"


def _read(root: Path) -> _Levels:
    path = levels_path(root)
    if not path.exists():
        return _Levels()
    try:
        return _Levels.model_validate_json(read_text(path, 100_000))
    except ValidationError as error:
        raise InputError(
            f"{path} is damaged, or from a later version.",
            Message("Move it away, and run {} again.", Action.CALIBRATE_LEVEL),
        ) from error


def load_readings(root: Path, device: str) -> MeterReadings | None:
    """Return a device's readings, if it has any."""
    return _read(root).devices.get(device)


def save_readings(root: Path, device: str, readings: MeterReadings) -> None:
    """Make these the device's readings. Each session keeps a copy of those that it used."""
    with dataset_lock(root):
        levels = _read(root)
        levels.devices[device] = readings
        replace_text(levels_path(root), levels.model_dump_json(indent=2) + "\n")
