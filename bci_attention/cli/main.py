"""The ``bci-attention`` command."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from bci_attention.cli import checks, preparation, questions, recordings, sessions, studies
from bci_attention.cli.output import printable
from bci_attention.errors import BciAttentionError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for command in (
    sessions.demo,
    preparation.paradigms,
    preparation.render,
    preparation.level,
    checks.check,
    sessions.run,
    questions.ask,
    sessions.console,
    sessions.simulate,
    recordings.inspect,
    recordings.analyze,
    recordings.detect,
    studies.compare,
    studies.search,
    studies.study,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(version("bci-attention"))
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Tell from the EEG which ear a listener attends to. A research tool, not a medical device."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits with 2 and one message."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="bci-attention")
    except BciAttentionError as error:
        typer.echo(printable(f"Error: {error.message}"), err=True)
        sys.exit(2)
    except OSError as error:
        typer.echo(f"Error: {error}. Check the path, its permissions and the free space.", err=True)
        sys.exit(2)
