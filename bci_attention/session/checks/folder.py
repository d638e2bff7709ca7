"""The data folder."""

import os
import shutil
from pathlib import Path

from bci_attention.session.checks.checkup import Item


def check_folder(root: Path, needed_bytes: int) -> Item:
    """Say whether a session could be saved, without writing anything."""
    place = root.absolute()
    nearest = next(path for path in (place, *place.parents) if os.path.lexists(path))
    other = "Choose another with --data"
    if not nearest.is_dir():
        return Item("data", "problem", f"{nearest} is not a folder.", f"{other}.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        remedy = f"{other}, or change its permissions."
        return Item("data", "problem", f"{nearest} cannot be written to.", remedy)
    free_bytes = shutil.disk_usage(nearest).free
    figures = {"free_bytes": free_bytes, "needed_bytes": needed_bytes}
    free = f"{free_bytes / 1e9:,.1f} GB" if free_bytes >= 1e9 else f"{free_bytes / 1e6:.0f} MB"
    space = f"{free} is free, and a session needs about {needed_bytes / 1e6:,.0f} MB."
    if free_bytes < needed_bytes:
        return Item("data", "problem", f"In {place}, {space}", f"{other}, or make room.", figures)
    done = "written to" if nearest == place else "made"
    return Item("data", "ok", f"{place} can be {done}. {space}", figures=figures)
