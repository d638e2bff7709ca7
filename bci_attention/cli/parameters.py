"""The arguments and options that several commands share, and the parsing of their values."""

import inspect
from collections.abc import Callable, Collection
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Final

from typer import Argument, Option

from bci_attention.errors import InputError

DEFAULT_DATA: Final = Path("participants")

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


def parse_settings(assignments: list[str] | None) -> dict[str, Any]:
    """Return the paradigm overrides that were given with ``--set``."""
    if not assignments:
        return {}
    from bci_attention.dataset.paradigms import parse_overrides  # It is slow to import.

    return parse_overrides(assignments)


def parse_fraction(flag: str, text: str | None) -> float | None:
    """Return a fraction that was typed as ``0.05`` or ``5%``. ``flag`` names it in any error."""
    if text is None:
        return None
    try:
        number = float(text.strip().removesuffix("%").replace(",", "."))
    except ValueError:
        number = None
    is_percent = text.strip().endswith("%")
    if number is None or (number >= 1 and not is_percent):
        raise InputError(f"{flag} cannot be {text}.", "Write it as 5% or 0.05.")
    return number / 100 if is_percent else number


def _file_option(flag: str, metavar: str, text: str, kind: Any = str) -> Any:
    panel = "Reading a recording"
    return Annotated[kind | None, Option(flag, metavar=metavar, help=text, rich_help_panel=panel)]


_FILE_OPTIONS: Final = {
    "rate_hz": _file_option(
        "--rate", "HZ|auto", "The true rate; auto finds it by mains or timestamps."
    ),
    "labels": _file_option("--labels", "A,B,C", "Names for the channels, in order."),
    "unit": _file_option("--unit", "UNIT", "The numbers' unit: V, mV, uV or nV."),
    "variable": _file_option("--variable", "NAME", "The MATLAB or NumPy array, or the XDF stream."),
    "events": _file_option(
        "--events", "FILE|CHANNEL", "A table of events, or a channel or column."
    ),
    "event_names": _file_option(
        "--event", "CODE=NAME", 'Our name for a code, as in "S  2=listen/left". Repeat.', list[str]
    ),
    "reference": _file_option(
        "--reference", "A,B|average", "Re-reference to these electrodes' mean."
    ),
    "modulators_hz": _file_option("--modulators", "LEFT,RIGHT", "The exact modulators, in Hz."),
}


def with_file_options(
    *, without: Collection[str] = ()
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Return a decorator that adds the options for reading a recording to a command.

    Typer reads a command's options from its signature, so the decorator replaces the last
    parameter, ``**file_options``, with one keyword for each option.

    Parameters
    ----------
    without : collection of str
        The keywords of the options that do not apply to this command.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        signature = inspect.signature(command)
        *parameters, _ = signature.parameters.values()
        parameters += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in _FILE_OPTIONS.items()
            if name not in without
        ]

        @wraps(command)
        def wrapper(**arguments: Any) -> None:
            command(**arguments)

        wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate
