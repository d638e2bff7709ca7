"""Arguments that several functions share."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Final, TypedDict

from bci_attention.analysis.batch import ReadOptions
from bci_attention.dataset.paradigms import load_design
from bci_attention.eeg.clock import AUTO, Rate
from bci_attention.errors import InputError
from bci_attention.io.options import FileOptions
from bci_attention.io.readers import find_recordings
from bci_attention.messages import Message, Option
from bci_attention.protocol.design import flatten
from bci_attention.session.plan import Plan
from bci_attention.session.rigs import (
    DeviceOptions,
    Setup,
    open_replay,
    open_simulation,
    open_stream,
)
from bci_attention.simulation.presets import find_preset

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
        raise InputError(
            f"{value!r} must be names.", "Give a decoder as its name, or module:Class."
        )
    return [name.strip() for item in items for name in item.split(",") if name.strip()]


def numbers(option: str, value: float | str | Sequence[float | str]) -> list[float]:
    """Return numbers from one, from a list, or from text with commas."""
    items = [value] if isinstance(value, str | int | float) else value
    try:
        return [float(item) for item in names([str(item) for item in items]) or ()]
    except ValueError as error:
        raise InputError(
            f"{option} cannot be {value}.", "Give numbers, with a point for decimals."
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
            raise InputError(
                Message("{} cannot be {}.", Option.MODULATORS, typed),
                "Give left and right, as in 37,43.",
            )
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
        raise InputError(
            Message("{} cannot be {}.", Option.RATE, typed), "Give a number of Hz, or auto."
        ) from error


def _event_names(given: Mapping[Any, str] | Sequence[str]) -> dict[str, str]:
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, Mapping):
        texts = [f"{code}={name}" for code, name in texts.items()]
    mapping: dict[str, str] = {}
    for text in texts:
        code, _, name = (part.strip() for part in text.rpartition("="))
        if not code or not name:
            raise InputError(
                Message("{} {} is not CODE=NAME.", Option.EVENT_NAMES, text),
                'Write it as "S  2=listen/left".',
            )
        if mapping.setdefault(code, name.lower()) != name.lower():
            raise InputError(
                Message(
                    "{} calls {!r} both {} and {}.", Option.EVENT_NAMES, code, mapping[code], name
                ),
                "Keep one.",
            )
    return mapping


def make_reading(
    paradigm: StrPath | None,
    overrides: Mapping[str, Any] | None,
    windows: int | None,
    channels: str | Sequence[str] | None,
    file: FileArguments,
) -> ReadOptions:
    """Return how the user wants recordings read."""
    design = None if paradigm is None else load_design(paradigm)
    return ReadOptions(
        merge_overrides(overrides, windows, channels, file), design, file_options(file)
    )


@dataclass(frozen=True)
class EegSource:
    """The options, checked against each other. An empty ``stream`` is the only one of EEG."""

    stream: str | None
    simulate: bool
    replay: StrPath | None
    room: DeviceOptions
    file: FileOptions
    listener: str | None
    background: StrPath | None

    def __post_init__(self) -> None:
        if isinstance(self.simulate, str):
            raise InputError("simulate is True or False.", f"Write listener={self.simulate!r}.")
        given = {
            "--stream": self.stream,
            "--simulate": self.simulate or None,
            "--replay": self.replay,
        }
        sources = [option for option, value in given.items() if value is not None]
        if len(sources) != 1:
            raise InputError(
                "A session needs one source of EEG.",
                Message(
                    "Give {} NAME, {} or {} FILE.", Option.STREAM, Option.SIMULATE, Option.REPLAY
                ),
            )
        files = ("--replay", "--background")
        used = {*sources, *["--background"] * (self.background is not None)}
        dependent = {
            ("--fast", "--simulate", "--replay"): self.room.fast or None,
            ("--labels", "--stream", *files): self.file.labels,
            ("--unit", "--stream", *files): self.file.unit,
            ("--rate", *files): self.file.rate_hz,
            ("--variable", *files): self.file.variable,
            ("--events", "--replay"): self.file.events,
            ("--event", "--replay"): self.file.event_names or None,
            ("--listener", "--simulate"): self.listener,
            ("--background", "--simulate"): self.background,
        }
        for (option, *suited), value in dependent.items():
            if value is not None and not used & set(suited):
                raise InputError(
                    f"{option} goes with {' or '.join(suited)}, not {sources[0]}.", "Leave it out."
                )

    def open(self, stack: ExitStack, plan: Plan) -> Setup:
        """Open the devices, which the stack will close."""
        room, file = self.room, self.file
        if self.stream is not None:
            return open_stream(stack, plan, room, self.stream, file.labels, file.unit)
        if self.replay is not None:
            return open_replay(stack, plan, room, one_recording(self.replay), file)
        real = None if self.background is None else one_recording(self.background)
        return open_simulation(
            stack, plan, room, find_preset(self.listener or "typical"), real, file
        )


def one_recording(path: StrPath) -> Path:
    """Return the one recording at or below a path."""
    found = find_recordings(Path(path))
    if len(found) > 1:
        raise InputError(f"{path} holds {len(found)} recordings.", f"Name one, such as {found[0]}.")
    return found[0]
