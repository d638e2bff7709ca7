"""The entry point of the ``bci-attention`` command."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Annotated, Final

import typer

import bci_attention
from bci_attention.cli.output import printable
from bci_attention.cli.tables import terminal_width
from bci_attention.errors import BciAttentionError

_MIN_BOXED_HELP_WIDTH: Final = 80
"""In a narrower window, the boxes of ``--help`` cut the options' names short."""
_COMMAND_MODULES: Final = {
    "demo": "sessions",
    "paradigms": "preparation",
    "render": "preparation",
    "level": "preparation",
    "check": "checks",
    "run": "sessions",
    "ask": "questions",
    "console": "sessions",
    "simulate": "sessions",
    "inspect": "recordings",
    "analyze": "recordings",
    "detect": "recordings",
    "compare": "studies",
    "search": "studies",
    "study": "studies",
    "power": "power",
}
"""The module that holds each command's function, in the order that ``--help`` lists them."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits with status 2 and one message.

    Parameters
    ----------
    arguments : list of str, optional
        The command and its options. By default they are those of the process.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if arguments is None:
        _tune_process()
    typed = sys.argv[1:] if arguments is None else arguments
    # Typer builds every command that it is given, so give it only the one that will run.
    app = _make_app(typed[:1] if typed and typed[0] in _COMMAND_MODULES else _COMMAND_MODULES)
    try:
        app(arguments, prog_name="bci-attention")
    except BciAttentionError as error:
        typer.echo(printable(f"Error: {error.message}"), err=True)
        sys.exit(2)
    except OSError as error:
        typer.echo(f"Error: {error}. Check the path, its permissions and the free space.", err=True)
        sys.exit(2)


def _tune_process() -> None:
    """Cut two overheads that dominate a short command. Only a process that is ours is tuned."""
    # Python would search the libraries' many objects for garbage again and again, while they are
    # imported and at exit.
    gc.set_threshold(10_000)
    atexit.register(gc.freeze)
    # Our matrices are small. BLAS threads only wait for each other, and on a busy computer they
    # made `detect` four times as slow. This must be set before NumPy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _make_app(commands: Iterable[str]) -> typer.Typer:
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    if terminal_width(sys.stdout) < _MIN_BOXED_HELP_WIDTH:
        app.rich_markup_mode = None
    app.callback()(_root)
    for name in commands:
        module = import_module(f"bci_attention.cli.{_COMMAND_MODULES[name]}")
        app.command()(getattr(module, name))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(bci_attention.__version__)
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Tell from the EEG which ear a listener attends to. A research tool, not a medical device."""
