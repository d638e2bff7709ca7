"""The options of every command that takes a recording."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, Final

from typer import Option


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
