"""Paradigm files: ours by name, and the user's by path."""

import re
import tomllib
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike, fspath
from os.path import expanduser
from pathlib import Path
from typing import Any, Final

from bci_attention.eeg.electrodes import check_names
from bci_attention.errors import InputError
from bci_attention.io.text import read_text
from bci_attention.messages import Message, Option, choices
from bci_attention.protocol.design import Design, Settings, build_design, flatten
from bci_attention.protocol.events import SIDES

MAX_BYTES: Final = 100_000


def shipped_paradigms() -> dict[str, Path]:
    """Return our paradigm files by name: from the wheel, or beside the package in a checkout."""
    package = Path(__file__).parents[1]
    folder = package / "paradigms"
    if not folder.is_dir():
        folder = package.parent / "paradigms"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_paradigm(name: str | PathLike[str]) -> Path:
    """Return the file of a paradigm of ours, or else of a path."""
    shipped = shipped_paradigms()
    if isinstance(name, str) and name.lower() in shipped:
        return shipped[name.lower()]
    for path in (Path(name), Path(f"{fspath(name)}.toml")):
        if path.is_file():
            return path
    remedy = choices(str(name), [*shipped, "the path of a TOML file"])
    raise InputError(f"There is no paradigm or file called {name}.", remedy)


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Read ``KEY=VALUE`` texts. A value is TOML, or else plain text."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise InputError(
                Message("{} {} is not KEY=VALUE.", Option.OVERRIDES, assignment),
                "Write it as trials.rest_s=10.",
            )
        literal = text.lower() if text.lower() in ("true", "false") else text
        try:
            overrides[key] = tomllib.loads(f"value = {literal}")["value"]
        except (ValueError, RecursionError):
            overrides[key] = text
    return overrides


def load_design(
    name: str | PathLike[str], overrides: Settings | None = None, condition: str | None = None
) -> Design:
    """Read and check a paradigm file, with the settings that override it."""
    path = find_paradigm(name)
    text = read_text(path, MAX_BYTES)
    try:
        design = build_design(path.stem, _parse(text), flatten(overrides or {}), condition)
        for variant in design.conditions:
            check_names(variant.paradigm.analysis.channels)
    except InputError as error:
        given = ", with the options given" if overrides else ""
        shown = path.name if path in shipped_paradigms().values() else path
        raise InputError(f"{shown}{given}: {error}") from error
    except RecursionError as error:
        raise InputError(f"{path} is nested too deeply.", "Use plain keys and values.") from error
    return _with_files_beside(design, path.parent, flatten(overrides or {}))


def _with_files_beside(design: Design, folder: Path, overrides: Settings) -> Design:
    """Take a sound file that the paradigm names to lie beside it, and a typed one as it is."""
    conditions = []
    for condition in design.conditions:
        ears: dict[str, object] = {}
        for side in SIDES:
            ear = getattr(condition.paradigm, side)
            if ear.file:
                base = Path() if f"{side}.file" in overrides else folder
                ears[side] = ear.model_copy(update={"file": str(base / expanduser(ear.file))})  # noqa: PTH111
        conditions.append(replace(condition, paradigm=condition.paradigm.model_copy(update=ears)))
    return replace(design, conditions=tuple(conditions))


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.replace("\xa0", " "))
    except ValueError as error:
        number = re.search(r"line (\d+)", str(error))
        line = f" in {text.split(chr(10))[int(number[1]) - 1].strip()!r:.100}" if number else ""
        raise InputError(
            f"{error}{line}.",
            "Write each setting once, as key = value, with a point for decimals and straight "
            "quotes around text.",
        ) from error
