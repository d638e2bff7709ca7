"""The command that opens the operator's page."""

from typing import Annotated

from typer import Option, echo

from bci_attention.cli import options as shared


def console(
    data: shared.Data = shared.DATA,
    port: Annotated[
        int, Option(min=0, max=65535, show_default=False, help="By default, any free one.")
    ] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    network: Annotated[
        bool, Option("--network", help="Use LSL across the lab's network. The page stays local.")
    ] = False,
) -> None:
    """Set up, run and review sessions in a browser."""
    import webbrowser
    from threading import Thread

    from bci_attention.console.server import serve

    def announce(address: str) -> None:
        echo(address)
        echo("Keep this window open. Closing it, or Ctrl-C, stops and saves any session.", err=True)
        if not no_browser:
            # Some browsers do not return until they are closed.
            Thread(target=webbrowser.open, args=[address], daemon=True).start()

    serve(data, port, network=network, announce=announce)
