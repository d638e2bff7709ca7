"""Options that several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Final

from typer import Argument, Option

from bci_attention.errors import InputError

DATA = Path("participants")

Paradigm = Annotated[str, Argument(help="A paradigm's name, or the path of a TOML file.")]
ReadAs = Annotated[
    str | None,
    Option("--paradigm", metavar="NAME", help="Read with this paradigm, not the files' own."),
]
Data = Annotated[Path, Option("--data", metavar="DIR", help="The data folder, a BIDS dataset.")]
Seed = Annotated[int, Option("--seed", help="Fixes the orders, and any simulated listener.")]
Json = Annotated[bool, Option("--json", help="Print the results as one JSON object.")]
Condition = Annotated[
    str | None,
    Option("--condition", metavar="NAME", help="Use this condition, whatever the ID's number."),
]
Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a setting, such as trials.rest_s=10."),
]
Windows = Annotated[
    int | None, Option("--windows", metavar="M", help="Windows analysed in a trial; usually 6.")
]
Channels = Annotated[
    str | None,
    Option("--channels", metavar="A,B,C", help="Electrodes, or a named set such as thesis-3."),
]
Decoders = Annotated[
    list[str] | None,
    Option(
        "--decoder",
        metavar="NAME",
        help="matched, hybrid, contralateral, modular, those two with -corrected, or module:Class. "
        "Repeat for more.",
    ),
]
Frequencies = Annotated[
    list[str] | None,
    Option("--frequency", metavar="HZ", help="Repeat, or use commas. A session knows its own."),
]
Start = Annotated[float | None, Option(metavar="S", help="From this many seconds in.")]
Stop = Annotated[float | None, Option(metavar="S", help="Up to this many seconds in.")]
Trials = Annotated[
    str | None,
    Option(metavar="CODE", help="Use each event of this code; --start and --stop count from it."),
]
Device = Annotated[
    str | None, Option("--device", metavar="NAME", help="The sound device's name, or part of it.")
]
Participant = Annotated[str, Option(metavar="ID", help="A pseudonym, such as 01.")]
Simulate = Annotated[bool, Option("--simulate", help="EEG from a simulated listener.")]
Replay = Annotated[Path | None, Option(metavar="FILE", help="EEG from a recording.")]
Fast = Annotated[bool, Option("--fast", help="Simulate or replay silently, at once.")]
Network = Annotated[bool, Option("--network", help="Use LSL across the lab's network.")]
LISTENER = Option(
    "--listener",
    metavar="PRESET",
    help="typical, weak, strong, deaf, impaired, absent, lopsided, drifting or drowsy.",
)
Background = Annotated[
    Path | None,
    Option("--background", metavar="PATH", help="Real EEG to add the simulated responses to."),
]
Group = Annotated[str | None, Option("--group", metavar="NAME", help="For participants.tsv.")]


def overrides(assignments: list[str] | None) -> dict[str, Any]:
    """Return the settings given with ``--set``."""
    from bci_attention.dataset.paradigms import parse_overrides

    return parse_overrides(assignments or ())


def share(option: str, text: str | None) -> float | None:
    """Return a fraction that was typed as ``0.05`` or ``5%``."""
    if text is None:
        return None
    try:
        number = float(text.strip().removesuffix("%").replace(",", "."))
    except ValueError:
        number = None
    percent = text.strip().endswith("%")
    if number is None or (number >= 1 and not percent):
        raise InputError(f"{option} cannot be {text}.", "Write it as 5% or 0.05.")
    return number / 100 if percent else number


def _option(flag: str, metavar: str, text: str, kind: Any = str) -> Any:
    panel = "Reading a recording"
    return Annotated[kind | None, Option(flag, metavar=metavar, help=text, rich_help_panel=panel)]


_OPTIONS: Final = {
    "rate_hz": _option("--rate", "HZ|auto", "The true rate; auto finds it by mains or timestamps."),
    "labels": _option("--labels", "A,B,C", "Names for the channels, in order."),
    "unit": _option("--unit", "UNIT", "The numbers' unit: V, mV, uV or nV."),
    "variable": _option("--variable", "NAME", "The MATLAB or NumPy array, or the XDF stream."),
    "events": _option("--events", "FILE|CHANNEL", "A table of events, or a channel or column."),
    "event_names": _option(
        "--event", "CODE=NAME", 'Our name for a code, as in "S  2=listen/left". Repeat.', list[str]
    ),
    "reference": _option("--reference", "A,B|average", "Re-reference to these electrodes' mean."),
    "modulators_hz": _option("--modulators", "LEFT,RIGHT", "The exact modulators, in Hz."),
}


def reads_recordings(*without: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these options, which reach it as its ``**file``."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        signature = inspect.signature(command)
        *own, _ = signature.parameters.values()
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in _OPTIONS.items()
            if name not in without
        ]

        @wraps(command)
        def call(**arguments: Any) -> None:
            command(**arguments)

        call.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
        call.__annotations__ = {one.name: one.annotation for one in (*own, *added)}
        return call

    return decorate
