"""Parsing and checking the arguments that several public functions share.

The front ends pass on what the user typed, so a list may also be given as text with commas.
"""

import sys
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final, TypeAlias, TypedDict, Union

from bci_attention.analysis.batch import ReadOptions
from bci_attention.dataset.paradigms import load_design
from bci_attention.dataset.raws import as_paths
from bci_attention.eeg.sampling_rate import AUTO, Rate
from bci_attention.errors import InputError
from bci_attention.io.options import FileOptions
from bci_attention.messages import Message, Option, choices
from bci_attention.protocol.design import flatten_settings

if TYPE_CHECKING:
    import mne

DEFAULT_DATA: Final = "participants"
"""The data folder, relative to the working directory."""

StrPath = str | PathLike[str]
PathOrRaw: TypeAlias = Union[StrPath, "mne.io.BaseRaw"]
Paths: TypeAlias = PathOrRaw | Sequence[PathOrRaw]
Frequencies = float | str | Sequence[float | str]


class FileArguments(TypedDict, total=False):
    """The keyword arguments of every function that takes a recording. `inspect` describes them."""

    labels: str | Sequence[str] | None
    rate_hz: float | str | None
    unit: str | None
    variable: str | None
    events: StrPath | None
    event_names: Mapping[Any, str] | Sequence[str] | None
    reference: str | Sequence[str] | None
    modulators_hz: str | Sequence[float] | None


def parse_names(value: str | Sequence[str] | None) -> list[str] | None:
    """Return names from a list, from text with commas, or from a list of such texts."""
    if value is None:
        return None
    items = [value] if isinstance(value, str) else value
    if not all(isinstance(item, str) for item in items):
        raise InputError(
            f"{value!r} must be names.", "Give a decoder as its name, or module:Class."
        )
    return [name.strip() for item in items for name in item.split(",") if name.strip()]


def parse_frequencies(option: Option | str, value: Frequencies) -> tuple[float, ...]:
    """Return frequencies in Hz from one number, from a list, or from text with commas."""
    items = [value] if isinstance(value, str | int | float) else value
    try:
        return tuple(float(text) for text in parse_names([str(item) for item in items]) or ())
    except ValueError as error:
        raise InputError(
            Message("{} cannot be {}.", option, value), "Give numbers, with a point for decimals."
        ) from error


def parse_choice(option: Option | str, typed: str, known: Sequence[str]) -> str:
    """Return one of the known names, in lower case. A positional argument is named in words."""
    if typed.lower() not in known:
        raise InputError(Message("{} cannot be {}.", option, typed), choices(typed, known))
    return typed.lower()


def check_range(option: Option, value: int, low: int, high: int) -> int:
    """Return a count, and refuse it unless it is from ``low`` to ``high`` inclusive."""
    if not low <= value <= high:
        raise InputError(Message("{} cannot be {}.", option, value), f"Use {low} to {high:,}.")
    return value


def read_options(
    file: FileArguments,
    *,
    paradigm: StrPath | None = None,
    overrides: Mapping[str, Any] | None = None,
    windows: int | None = None,
    channels: str | Sequence[str] | None = None,
) -> ReadOptions:
    """Return how the user wants recordings read, from a public function's arguments."""
    design = None if paradigm is None else load_design(paradigm)
    settings = merge_overrides(overrides, file, windows=windows, channels=channels)
    return ReadOptions(settings, design, file_options(file))


def merge_overrides(
    overrides: Mapping[str, Any] | None,
    file: FileArguments,
    *,
    windows: int | None = None,
    channels: str | Sequence[str] | None = None,
) -> dict[str, Any]:
    """Return the paradigm overrides by dotted key, with those that have arguments of their own.

    Where a setting is given in both ways, its own argument wins.
    """
    settings: dict[str, Any] = {
        "analysis.windows": windows,
        "analysis.channels": parse_names(channels),
        "analysis.filter_channels": parse_names(channels),
        "analysis.reference": parse_names(file.get("reference")),
    }
    if (modulators := file.get("modulators_hz")) is not None:
        left_hz, right_hz = _parse_modulators(modulators)
        settings["left.modulator_hz"] = left_hz
        settings["right.modulator_hz"] = right_hz
        settings["sound.prime_cycles"] = False  # They are exact, and must not be moved.
    given = {key: value for key, value in settings.items() if value is not None}
    return flatten_settings(overrides or {}) | given


def file_options(file: FileArguments) -> FileOptions:
    """Return the arguments that say how to open a file, checked.

    Raises
    ------
    TypeError
        If a keyword is unknown, as Python itself would for a named parameter.
    InputError
        If a value cannot be used.
    """
    if unknown := file.keys() - FileArguments.__annotations__.keys():
        raise TypeError(f"got an unexpected keyword argument {min(unknown)!r}")
    events = file.get("events")
    if not isinstance(events, str | PathLike | None):
        raise InputError(
            Message("{} cannot be of type {}.", Option.EVENTS, type(events).__name__),
            "Give a table's path or a channel's name, or set the events as a Raw's annotations.",
        )
    return FileOptions(
        labels=parse_names(file.get("labels")),
        rate_hz=_parse_rate(file.get("rate_hz")),
        unit=file.get("unit"),
        variable=file.get("variable"),
        events=None if events is None else fspath(events),
        event_names=_parse_event_names(file.get("event_names") or ()),
    )


def parse_path(path: PathOrRaw) -> Path:
    """Return the path of one recording, folder or Raw."""
    return as_paths([_check_recording(path)])[0]


def parse_paths(paths: Paths) -> list[Path]:
    """Return the paths of one recording, folder or Raw, or of a list of at least one."""
    given: Any = paths
    # Text, epochs and arrays can be iterated too, but not for recordings.
    is_one = isinstance(given, str | bytes | PathLike) or hasattr(given, "ch_names")
    if is_one or not isinstance(given, Iterable) or getattr(given, "ndim", 1) != 1:
        return [parse_path(given)]
    parsed = as_paths([_check_recording(one) for one in given])
    if not parsed:
        raise InputError("No path was given.", "Give recordings or BIDS folders.")
    return parsed


def _check_recording(given: Any) -> Any:
    """Return a `Path` or a Raw, and refuse anything else."""
    if isinstance(given, str | PathLike):
        return given if isinstance(given, Path) else Path(given)
    mne = sys.modules.get("mne")  # It is slow to import, and whoever has a Raw has done so.
    if mne and isinstance(given, mne.io.BaseRaw):
        return given
    if mne and isinstance(given, mne.BaseEpochs | mne.Evoked):
        remedy = "Give the continuous mne.io.Raw that it was cut from, or that file's path."
    elif hasattr(given, "shape"):
        remedy = "Give an mne.io.Raw, as from mne.io.RawArray(volts, info), or a file's path."
    elif isinstance(given, list | tuple):
        remedy = "Give one path or one mne.io.Raw here."
    else:
        remedy = "Give the path of a file or a folder, or an mne.io.Raw."
    raise InputError(f"A recording cannot be of type {type(given).__name__}.", remedy)


def _parse_modulators(typed: str | Sequence[float]) -> tuple[float, ...]:
    modulators_hz = parse_frequencies(Option.MODULATORS, typed)
    if len(modulators_hz) != 2:
        raise InputError(
            Message("{} cannot be {}.", Option.MODULATORS, typed),
            "Give left and right, as in 37,43.",
        )
    return modulators_hz


def _parse_rate(typed: float | str | None) -> Rate | None:
    if typed is None:
        return None
    text = str(typed).strip().lower()
    try:
        return AUTO if text == AUTO else float(text.removesuffix("hz").replace(",", "."))
    except ValueError as error:
        raise InputError(
            Message("{} cannot be {}.", Option.RATE, typed), "Give a number of Hz, or auto."
        ) from error


def _parse_event_names(given: Mapping[Any, str] | Sequence[str]) -> dict[str, str]:
    """Return our name for each event code, from a mapping or from ``CODE=NAME`` texts."""
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, Mapping):
        texts = [f"{code}={name}" for code, name in texts.items()]
    event_names: dict[str, str] = {}
    for text in texts:
        code, _, name = (part.strip() for part in text.rpartition("="))
        if not code or not name:
            raise InputError(
                Message("{} is not CODE=NAME.", Option.EVENT_NAMES.set_to(text)),
                'Write it as "S  2=listen/left".',
            )
        earlier = event_names.setdefault(code, name.lower())
        if earlier != name.lower():
            raise InputError(
                Message("{} calls {!r} both {} and {}.", Option.EVENT_NAMES, code, earlier, name),
                "Keep one.",
            )
    return event_names
