"""Finding and reading a recording's BIDS sidecars.

A sidecar, such as ``events.tsv``, ``channels.tsv`` or ``eeg.json``, describes a recording. It lies
beside the recording or, by BIDS's inheritance principle, in a folder above it, where it applies
to every recording whose name has all of its entities (``sub-01``, ``task-ears`` and so on).
"""

import json
import os
from pathlib import Path
from typing import Any, Final

from bci_attention.errors import InputError
from bci_attention.io.text import read_table, read_text

_MAX_JSON_BYTES: Final = 10_000_000
_BIDS_LEVELS: Final = 4
"""The folders that may hold a sidecar: ``eeg``, the session, the participant and the dataset."""


def own_sidecar(path: Path, suffix: str) -> Path | None:
    """Return the sidecar that lies beside a recording under the same name, if there is one."""
    stem, is_bids, _ = path.name.rpartition("_eeg.")
    sidecar = path.with_name(f"{stem}_{suffix}")
    return sidecar if is_bids and os.path.lexists(sidecar) else None


def find_sidecar(path: Path, suffix: str) -> Path | None:
    """Return the nearest sidecar that applies to a recording, if there is one.

    Parameters
    ----------
    path : Path
        The recording.
    suffix : str
        How the sidecar's name ends, such as ``"events.tsv"``.
    """
    if own := own_sidecar(path, suffix):
        return own
    stem, is_bids, _ = path.name.rpartition("_eeg.")
    if not (is_bids and stem.startswith("sub-")):
        return None
    entities = _entities(stem)
    for folder in path.absolute().parents[:_BIDS_LEVELS]:
        applicable = [
            sidecar
            for sidecar in folder.glob(f"*{suffix}")
            if _entities(sidecar.name.removesuffix(suffix)) <= entities
        ]
        if applicable:
            return max(applicable, key=lambda sidecar: len(sidecar.name))
        if not folder.name.startswith(("eeg", "ses-", "sub-")):
            break
    return None


def _entities(stem: str) -> set[str]:
    return {entity for entity in stem.split("_") if entity}


def read_json(path: Path | None) -> dict[str, Any]:
    """Return the object in a JSON sidecar, or an empty one if there is no file."""
    if path is None:
        return {}
    try:
        content = json.loads(read_text(path, _MAX_JSON_BYTES))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.", "Restore the file.") from error
    return content if isinstance(content, dict) else {}


def sidecar_rate_hz(path: Path) -> float | None:
    """Return the sampling rate in a recording's ``eeg.json``, if that states one."""
    rate_hz = read_json(find_sidecar(path, "eeg.json")).get("SamplingFrequency")
    return float(rate_hz) if isinstance(rate_hz, int | float) and rate_hz > 0 else None


def read_channels_table(path: Path) -> dict[str, dict[str, str]]:
    """Return the rows of a recording's ``channels.tsv``, by lower-case channel name."""
    table = find_sidecar(path, "channels.tsv")
    if table is None:
        return {}
    _, rows = read_table(table, "name")
    return {row["name"].lower(): row for row in rows}
