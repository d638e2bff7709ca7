"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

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
        help="contralateral, modular, either with -corrected, or module:Class. Repeat for more.",
    ),
]
Labels = Annotated[
    str | None,
    Option(
        "--labels", metavar="A,B,C", help="Names for all channels, in order, if they lack them."
    ),
]
Rate = Annotated[
    float | None,
    Option("--rate", metavar="HZ", help="The file's true sampling rate, if its header is wrong."),
]
Device = Annotated[
    str | None, Option("--device", metavar="NAME", help="The sound device's name, or part of it.")
]
LISTENER = Option("--listener", metavar="PRESET", help="typical, weak, absent, deaf or strong.")
Background = Annotated[
    Path | None,
    Option("--background", metavar="PATH", help="Real EEG to add the simulated responses to."),
]
Group = Annotated[str | None, Option("--group", metavar="NAME", help="For participants.tsv.")]


def overrides(assignments: list[str] | None) -> dict[str, Any]:
    """Return the settings given with ``--set``."""
    from bci_attention.storage.paradigms import parse_overrides

    return parse_overrides(assignments or ())
