"""The ``check`` command, with its prompts and its printed checklist."""

import shutil
import sys
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final

from typer import Abort, Exit, Option, confirm, echo, prompt

import bci_attention
from bci_attention.cli import parameters as shared
from bci_attention.cli.output import print_json, printable
from bci_attention.cli.parameters import with_file_options
from bci_attention.cli.preparation import level
from bci_attention.cli.terminal import Terminal, has_keyboard

if TYPE_CHECKING:
    from bci_attention.checks.results import Checkup

_STATUS_LABELS: Final = {"ok": "ok", "problem": "PROBLEM", "skipped": "skipped"}
_TEXT_COLUMN: Final = 23
"""The column at which an item's text starts, after its status and its topic."""


@with_file_options(without=("events", "event_names"))
def check(
    paradigm: Annotated[str, Option(metavar="NAME", help="A name or a TOML file.")] = "repetition",
    stream: Annotated[
        str | None, Option(metavar="NAME", help="This LSL stream; by default the one of EEG.")
    ] = None,
    simulate: shared.Simulate = False,
    replay: shared.Replay = None,
    seconds: Annotated[float, Option(metavar="S", help="How much EEG to judge.")] = 20,
    device: shared.Device = None,
    network: shared.Network = False,
    data: shared.Data = shared.DEFAULT_DATA,
    ears: Annotated[
        bool | None,
        Option(
            "--ears/--no-ears", help="The spoken left and right test; by default at a terminal."
        ),
    ] = None,
    language: Annotated[str, Option(metavar="en|pt", help="The voice's language.")] = "en",
    loopback: Annotated[
        str | None, Option(metavar="CHANNEL", help="Time the sound, wired into this EEG channel.")
    ] = None,
    loopback_input: Annotated[
        str | None, Option(metavar="NAME", help="Time the sound, wired into this sound input.")
    ] = None,
    condition: shared.Condition = None,
    settings: shared.Set = None,
    channels: shared.Channels = None,
    decoders: shared.Decoders = None,
    as_json: shared.Json = False,
    **file_options: Any,
) -> None:
    """Check the sound, the stream, the electrodes and the data folder before a session."""
    interactive = has_keyboard() and sys.stderr.isatty()
    offers_tests = interactive and not as_json
    if ears is None:
        uses_sound = bool(device) or not (simulate or replay)
        ears = offers_tests and uses_sound
    with _CheckTerminal(seconds, interactive=interactive) as terminal:
        checkup = bci_attention.check(
            paradigm=paradigm,
            stream=stream,
            simulate=simulate,
            replay=replay,
            seconds=seconds,
            device=device,
            network=network,
            data=data,
            ears=_ask_ear if ears and interactive else ears,
            language=language,
            calibrate=partial(_offer_level_calibration, device, data) if offers_tests else None,
            loopback=loopback,
            loopback_input=loopback_input,
            condition=condition,
            overrides=shared.parse_settings(settings),
            channels=channels,
            decoders=decoders,
            observer=terminal,
            **file_options,
        )
    if as_json:
        print_json(checkup.to_dict())
    else:
        _print_checkup(checkup)
    raise Exit(0 if checkup.ok else 1)


class _CheckTerminal(Terminal):
    """A terminal that waits for the earphones to be put on, and shows the EEG being read."""

    def __init__(self, duration_s: float, *, interactive: bool) -> None:
        super().__init__()
        self._duration_s, self._interactive = duration_s, interactive
        self.prepare_bar()  # An import while the stream is read would distort its arrival times.

    def ready(self, summary: str, duration_s: float) -> None:
        del duration_s
        self.write_line(summary)
        if self._interactive:
            with _interruptible():
                prompt("Put the earphones on, and press Enter", "", show_default=False, err=True)

    def progress(self, event: str, elapsed_s: float) -> None:
        self.show_progress(event, elapsed_s, self._duration_s)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Turn Ctrl-C at a prompt into KeyboardInterrupt, so that it is not a failed check."""
    try:
        yield
    except Abort:
        echo(err=True)
        raise KeyboardInterrupt from None


def _offer_level_calibration(device: str | None, data: Path) -> None:
    with _interruptible():
        if confirm("The level is not calibrated. Do that now, with a sound level meter?", err=True):
            level(device=device, data=data)


def _ask_ear() -> str:
    """Ask where the voice was heard, until the reply begins one of the answers."""
    from bci_attention.checks.sound import ANSWERS

    question = "Which ear heard it? (l)eft, (r)ight, (b)oth, (n)either, or play it (a)gain"
    while True:
        with _interruptible():
            typed = prompt(question, err=True).strip().lower()
        for answer in ANSWERS:
            if typed and answer.startswith(typed):
                return answer


def _print_checkup(checkup: "Checkup") -> None:
    width = max(shutil.get_terminal_size().columns, 40) if sys.stdout.isatty() else 100
    for item in checkup.items:
        lines = printable(item.text).splitlines()
        if item.remedy:
            lines.append(f"Remedy: {printable(item.remedy)}")
        margin = f"{_STATUS_LABELS[item.status]:<9}{item.topic}"
        for line in lines:
            for wrapped in _wrap(line, width - _TEXT_COLUMN):
                echo(f"{margin:<{_TEXT_COLUMN}}{wrapped}")
                margin = ""
    versions = ", ".join(f"{name} {number}" for name, number in checkup.versions.items())
    echo("\n".join(["", *_wrap(f"Versions: {versions}", width), ""]))
    n_problems = sum(item.status == "problem" for item in checkup.items)
    if n_problems == 0:
        echo("No problem was found.")
    else:
        echo("1 problem." if n_problems == 1 else f"{n_problems} problems.")


def _wrap(text: str, width: int) -> list[str]:
    """Wrap text, but keep anything in backticks on one line so that it can be copied."""
    parts = text.split("`")
    parts[1::2] = [part.replace(" ", "\0") for part in parts[1::2]]
    lines = textwrap.wrap("`".join(parts), width, break_long_words=False, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]
