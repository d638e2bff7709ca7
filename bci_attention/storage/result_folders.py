"""A new folder of CSV tables."""

from collections.abc import Mapping
from itertools import count
from pathlib import Path

import pandas as pd

from bci_attention.errors import InputError
from bci_attention.storage.text import as_text, write_new


def next_free(parent: Path, name: str) -> Path:
    """Return the first numbered folder of this name that does not exist."""
    folders = (parent / f"{name}-{number:03d}" for number in count(1))
    return next(folder for folder in folders if not folder.exists())


def check_empty(folder: Path) -> None:
    """Refuse a place that holds anything."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is in use, and nothing is overwritten. Choose another --out.")


def _as_text(cell: object) -> object:
    return as_text(cell) if isinstance(cell, str) else cell


def write_tables(folder: Path, tables: Mapping[str, pd.DataFrame], *, simulated: bool) -> None:
    """Write each table, with a last column that says whether its data are simulated."""
    for name, table in tables.items():
        safe = table.map(_as_text).rename(columns=_as_text).assign(simulated=simulated)
        write_new(folder / f"{name}.csv", safe.to_csv(index=False, lineterminator="\n"))
