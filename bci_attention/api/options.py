"""Arguments that several functions share."""

from collections.abc import Mapping, Sequence
from os import PathLike, fspath
from typing import Any, Final, TypedDict

from bci_attention.eeg.clock import AUTO, Rate
from bci_attention.errors import InputError
from bci_attention.protocol.settings import flatten
from bci_attention.storage.file_options import FileOptions
from bci_attention.storage.paradigms import load_design
from bci_attention.studies.reading import Reading

DEFAULT_DATA: Final = "participants"
StrPath = str | PathLike[str]


class FileArguments(TypedDict, total=False):
    """The keyword arguments of every function that takes a recording."""

    labels: str | Sequence[str] | None
    rate_hz: float | str | None
    unit: str | None
    variable: str | None
    events: StrPath | None
    event_names: Mapping[Any, str] | Sequence[str] | None
    reference: str | Sequence[str] | None
    modulators_hz: str | Sequence[float] | None


def names(value: str | Sequence[str] | None) -> list[str] | None:
    """Return names from a list, from text with commas, or from a list of such texts."""
    if value is None:
        return None
    items = [value] if isinstance(value, str) else value
    if not all(isinstance(item, str) for item in items):
        raise InputError(f"{value!r} must be names. Give a decoder as its name, or module:Class.")
    return [name.strip() for item in items for name in item.split(",") if name.strip()]


def numbers(option: str, value: float | str | Sequence[float | str]) -> list[float]:
    """Return numbers from one, from a list, or from text with commas."""
    items = [value] if isinstance(value, str | int | float) else value
    try:
        return [float(item) for item in names([str(item) for item in items]) or ()]
    except ValueError as error:
        raise InputError(
            f"{option} cannot be {value}. Give numbers, with a point for decimals."
        ) from error


def merge_overrides(
    overrides: Mapping[str, Any] | None,
    windows: int | None,
    channels: str | Sequence[str] | None,
    file: FileArguments,
) -> dict[str, Any]:
    """Return the overrides, with those that have arguments of their own."""
    short: dict[str, Any] = {"analysis.windows": windows, "analysis.channels": names(channels)}
    short["analysis.filter_channels"] = names(channels)
    short["analysis.reference"] = names(file.get("reference"))
    if (typed := file.get("modulators_hz")) is not None:
        pair = numbers("--modulators", typed)
        if len(pair) != 2:
            raise InputError(f"--modulators cannot be {typed}. Give left and right, as in 37,43.")
        short |= {"left.modulator_hz": pair[0], "right.modulator_hz": pair[1]}
        short["sound.prime_cycles"] = False
    return flatten(overrides or {}) | {key: item for key, item in short.items() if item is not None}


def file_options(file: FileArguments) -> FileOptions:
    """Return the arguments that say how to open a file, checked."""
    if unknown := file.keys() - FileArguments.__annotations__.keys():
        raise TypeError(f"got an unexpected keyword argument {min(unknown)!r}")
    events = file.get("events")
    return FileOptions(
        names(file.get("labels")),
        _rate(file.get("rate_hz")),
        file.get("unit"),
        file.get("variable"),
        None if events is None else fspath(events),
        _event_names(file.get("event_names") or ()),
    )


def _rate(typed: float | str | None) -> Rate | None:
    if typed is None:
        return None
    text = str(typed).strip().lower()
    try:
        return AUTO if text == AUTO else float(text.removesuffix("hz").replace(",", "."))
    except ValueError as error:
        raise InputError(f"--rate cannot be {typed}. Give a number of Hz, or auto.") from error


def _event_names(given: Mapping[Any, str] | Sequence[str]) -> dict[str, str]:
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, Mapping):
        texts = [f"{code}={name}" for code, name in texts.items()]
    mapping: dict[str, str] = {}
    for text in texts:
        code, _, name = (part.strip() for part in text.rpartition("="))
        if not code or not name:
            raise InputError(f'--event {text} is not CODE=NAME. Write it as "S  2=listen/left".')
        if mapping.setdefault(code, name.lower()) != name.lower():
            raise InputError(f"--event calls {code!r} both {mapping[code]} and {name}. Keep one.")
    return mapping


def make_reading(
    paradigm: StrPath | None,
    overrides: Mapping[str, Any] | None,
    windows: int | None,
    channels: str | Sequence[str] | None,
    file: FileArguments,
) -> Reading:
    """Return how the user wants recordings read."""
    design = None if paradigm is None else load_design(paradigm)
    return Reading(merge_overrides(overrides, windows, channels, file), design, file_options(file))
