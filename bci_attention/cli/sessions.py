"""The commands that run sessions: ``demo``, ``run``, ``simulate`` and ``console``."""

from typing import Annotated, Any, Final

from typer import Option, echo

import bci_attention
from bci_attention.cli import parameters as shared
from bci_attention.cli.output import print_json, print_session_and_exit
from bci_attention.cli.parameters import with_file_options
from bci_attention.cli.terminal import InputReader, SessionTerminal, Terminal

_PERSON_PANEL: Final = "The participant (all optional)"


def demo(
    listener: Annotated[str, shared.LISTENER] = "strong",
    paradigm: Annotated[str, Option(metavar="NAME", help="A name or a TOML file.")] = "repetition",
    background: shared.Background = None,
    data: shared.Data = shared.DEFAULT_DATA,
    seed: shared.Seed = 0,
    condition: shared.Condition = None,
    settings: shared.Set = None,
    windows: shared.Windows = None,
    channels: shared.Channels = None,
    decoders: shared.Decoders = None,
    as_json: shared.Json = False,
) -> None:
    """Run a whole simulated session and write its report, with no hardware."""
    with SessionTerminal() as terminal:
        results = bci_attention.run(
            paradigm,
            participant="demo",
            simulate=True,
            fast=True,
            listener=listener,
            background=background,
            data=data,
            seed=seed,
            condition=condition,
            overrides=shared.parse_settings(settings),
            windows=windows,
            channels=channels,
            decoders=decoders,
            observer=terminal,
        )
    print_session_and_exit(results, as_json=as_json)


@with_file_options()
def run(
    paradigm: shared.Paradigm,
    participant: shared.Participant,
    stream: Annotated[str | None, Option(metavar="NAME", help="EEG from this LSL stream.")] = None,
    simulate: shared.Simulate = False,
    replay: shared.Replay = None,
    fast: shared.Fast = False,
    data: shared.Data = shared.DEFAULT_DATA,
    session: Annotated[int | None, Option(help="Its number; by default the next.")] = None,
    resume: Annotated[
        bool | None, Option(help="Go on with a session that ended early; by default, ask.")
    ] = None,
    seed: shared.Seed = 0,
    condition: shared.Condition = None,
    settings: shared.Set = None,
    windows: shared.Windows = None,
    channels: shared.Channels = None,
    decoders: shared.Decoders = None,
    device: shared.Device = None,
    network: shared.Network = False,
    wait: Annotated[bool, Option("--wait", help="Wait for Enter, to start LabRecorder.")] = False,
    listener: Annotated[str | None, shared.LISTENER] = None,
    background: shared.Background = None,
    age: Annotated[int | None, Option(help="In years.", rich_help_panel=_PERSON_PANEL)] = None,
    sex: Annotated[str | None, Option(help="F, M or O.", rich_help_panel=_PERSON_PANEL)] = None,
    handedness: Annotated[
        str | None, Option(help="L, R or A.", rich_help_panel=_PERSON_PANEL)
    ] = None,
    group: Annotated[str | None, Option(help="Any name.", rich_help_panel=_PERSON_PANEL)] = None,
    as_json: shared.Json = False,
    **file_options: Any,
) -> None:
    """Run a participant's session, and save it as BIDS with a report."""
    reader = InputReader()
    takes_commands = reader.interactive and not fast
    with SessionTerminal(wait=wait, reader=reader if takes_commands else None) as terminal:
        if not fast:
            terminal.write_line("Opening the devices, which can take half a minute.")
        results = bci_attention.run(
            paradigm,
            participant=participant,
            stream=stream,
            simulate=simulate,
            replay=replay,
            fast=fast,
            data=data,
            session=session,
            seed=seed,
            condition=condition,
            overrides=shared.parse_settings(settings),
            windows=windows,
            channels=channels,
            decoders=decoders,
            device=device,
            network=network,
            **file_options,
            listener=listener,
            background=background,
            age=age,
            sex=sex,
            handedness=handedness,
            group=group,
            observer=terminal,
            requests=reader.lines if takes_commands else None,
            resume=terminal.confirm_resume if resume is None and reader.interactive else resume,
        )
    print_session_and_exit(results, as_json=as_json)


def simulate(
    paradigm: shared.Paradigm,
    participants: Annotated[int, Option(metavar="N", help="How many people.")],
    listener: Annotated[str, shared.LISTENER] = "typical",
    background: shared.Background = None,
    data: shared.Data = shared.DEFAULT_DATA,
    seed: shared.Seed = 0,
    condition: shared.Condition = None,
    settings: shared.Set = None,
    group: shared.Group = None,
    as_json: shared.Json = False,
) -> None:
    """Write a simulated cohort as BIDS."""
    with Terminal() as terminal:
        recordings = bci_attention.simulate(
            paradigm,
            participants=participants,
            listener=listener,
            background=background,
            data=data,
            seed=seed,
            condition=condition,
            overrides=shared.parse_settings(settings),
            group=group,
            observer=terminal,
            progress=terminal.show_count,
        )
    if as_json:
        paths = [str(path) for path in recordings]
        print_json({"simulated": True, "listener": listener.lower(), "recordings": paths})
    else:
        echo(f"Wrote {len(recordings)} simulated session(s) of {listener} listeners to {data}")


def console(
    data: shared.Data = shared.DEFAULT_DATA,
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
