"""The files that BIDS keeps beside a recording, or above it for many."""

import json
import os
from pathlib import Path
from typing import Any, Final

from bci_attention.errors import InputError
from bci_attention.io.text import read_table, read_text

_MAX_JSON_BYTES: Final = 10_000_000


def own_sidecar(path: Path, suffix: str) -> Path | None:
    """Return the sidecar that has a recording's own name, if there is one."""
    stem, found, _ = path.name.rpartition("_eeg.")
    sidecar = path.with_name(f"{stem}_{suffix}")
    return sidecar if found and os.path.lexists(sidecar) else None


def find_sidecar(path: Path, suffix: str) -> Path | None:
    """Return the nearest file that applies, by BIDS's rule of inheritance."""
    if own := own_sidecar(path, suffix):
        return own
    stem, found, _ = path.name.rpartition("_eeg.")
    if not (found and stem.startswith("sub-")):
        return None
    entities = {*stem.split("_")}
    for folder in path.absolute().parents[:4]:
        fitting = [
            other
            for other in folder.glob(f"*{suffix}")
            if {*filter(None, other.name.removesuffix(suffix).split("_"))} <= entities
        ]
        if fitting:
            return max(fitting, key=lambda other: len(other.name))
        if not folder.name.startswith(("eeg", "ses-", "sub-")):
            break
    return None


def read_json(path: Path | None) -> dict[str, Any]:
    """Return the object in a JSON sidecar, or an empty one if there is no file."""
    try:
        content = json.loads(read_text(path, _MAX_JSON_BYTES)) if path else {}
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.", "Restore the file.") from error
    return content if isinstance(content, dict) else {}


def sidecar_rate_hz(path: Path) -> float | None:
    """Return the rate that the sidecar states, if it states one."""
    rate = read_json(find_sidecar(path, "eeg.json")).get("SamplingFrequency")
    return float(rate) if isinstance(rate, int | float) and rate > 0 else None


def channel_rows(path: Path) -> dict[str, dict[str, str]]:
    """Return the rows of the table of channels, by lower-case name."""
    table = find_sidecar(path, "channels.tsv")
    return {row["name"].lower(): row for row in read_table(table, "name")[1]} if table else {}
