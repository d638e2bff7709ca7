"""Finding and reading paradigm files.

A paradigm is a TOML file of settings. Those that ship with the package are found by name, and the
user's own by path. The settings themselves are defined and checked in `bci_attention.protocol`.
"""

import re
import tomllib
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike, fspath
from os.path import expanduser
from pathlib import Path
from typing import Any, Final

from bci_attention.eeg.electrodes import check_electrodes
from bci_attention.errors import InputError
from bci_attention.io.text import read_text
from bci_attention.messages import Message, Option, choices
from bci_attention.protocol.design import Design, Settings, build_design, flatten_settings
from bci_attention.protocol.events import SIDES

MAX_PARADIGM_BYTES: Final = 100_000


def shipped_paradigms() -> dict[str, Path]:
    """Return the paradigm files that ship with the package, by name."""
    package = Path(__file__).parents[1]
    folder = package / "paradigms"
    if not folder.is_dir():  # A wheel has them inside the package, and a checkout beside it.
        folder = package.parent / "paradigms"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_paradigm(name: str | PathLike[str]) -> Path:
    """Return the shipped paradigm of this name, or else the file at this path.

    The path may lack its ``.toml``.
    """
    shipped = shipped_paradigms()
    if isinstance(name, str) and name.lower() in shipped:
        return shipped[name.lower()]
    for path in (Path(name), Path(f"{fspath(name)}.toml")):
        if path.is_file():
            return path
    remedy = choices(str(name), [*shipped, "the path of a TOML file"])
    raise InputError(f"There is no paradigm or file called {name}.", remedy, Option.PARADIGM)


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Return settings from ``KEY=VALUE`` texts. A value that is not valid TOML is plain text."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not key:
            raise InputError(
                Message("{} is not KEY=VALUE.", Option.OVERRIDES.set_to(assignment)),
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
    """Read and check a paradigm file.

    Parameters
    ----------
    name : str or path-like
        The name of a shipped paradigm, or the path of a TOML file.
    overrides : mapping, optional
        Settings that replace the file's, either nested or by dotted key such as ``trials.rest_s``.
    condition : str, optional
        The one condition to keep. By default all are kept.

    Returns
    -------
    Design
        The paradigm of each condition.

    Raises
    ------
    InputError
        If the file cannot be found or read, or a setting is not valid.
    """
    path = find_paradigm(name)
    text = read_text(path, MAX_PARADIGM_BYTES)
    try:
        design = build_design(
            path.stem, _parse_toml(text), flatten_settings(overrides or {}), condition
        )
        for variant in design.conditions:
            check_electrodes(variant.paradigm.analysis.channels)
    except InputError as error:
        source = path.name if path in shipped_paradigms().values() else str(path)
        if overrides:
            source += ", with the options given"
        raise error.with_context(f"{source}: ") from error
    except RecursionError as error:
        raise InputError(f"{path} is nested too deeply.", "Use plain keys and values.") from error
    return _resolve_sound_files(design, path.parent, flatten_settings(overrides or {}))


def _resolve_sound_files(design: Design, folder: Path, overrides: Settings) -> Design:
    """Make sound files relative to the paradigm's folder, unless an override names them."""
    conditions = []
    for condition in design.conditions:
        ears: dict[str, object] = {}
        for side in SIDES:
            ear = getattr(condition.paradigm, side)
            if ear.file:
                base = Path() if f"{side}.file" in overrides else folder
                # Path.expanduser would raise for a name that merely starts with a tilde.
                file = base / expanduser(ear.file)  # noqa: PTH111
                ears[side] = ear.model_copy(update={"file": str(file)})
        conditions.append(replace(condition, paradigm=condition.paradigm.model_copy(update=ears)))
    return replace(design, conditions=tuple(conditions))


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.replace("\xa0", " "))
    except ValueError as error:
        cause = str(error)
        if line_number := re.search(r"line (\d+)", cause):
            line = text.split("\n")[int(line_number[1]) - 1]
            cause += f" in {line.strip()!r:.100}"
        raise InputError(
            f"{cause}.",
            "Write each setting once, as key = value, with a point for decimals and straight "
            "quotes around text.",
        ) from error
