"""The commands that prepare for a session: ``paradigms``, ``render`` and ``level``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, echo, prompt

import bci_attention
from bci_attention.cli import parameters as shared
from bci_attention.cli.output import print_json
from bci_attention.cli.terminal import format_duration
from bci_attention.errors import InputError

if TYPE_CHECKING:
    from bci_attention.protocol.design import Design


def paradigms(
    name: Annotated[str | None, Argument(help="Check and show this one.")] = None,
    copy: Annotated[Path | None, Option(metavar="FILE", help="Copy it here, to edit.")] = None,
    as_json: shared.Json = False,
) -> None:
    """List the paradigms, show one, or copy one to edit."""
    from bci_attention.dataset.paradigms import MAX_PARADIGM_BYTES, find_paradigm, load_design
    from bci_attention.io.text import read_text, write_new

    if copy and name is None:
        raise InputError("--copy needs a paradigm, as in: paradigms repetition --copy mine.toml")
    names = [name] if name else list(bci_attention.paradigms())
    designs = [load_design(paradigm) for paradigm in names]
    if name and copy:
        source = find_paradigm(name)
        copy = copy / source.name if copy.is_dir() else copy
        write_new(copy, read_text(source, MAX_PARADIGM_BYTES))
    if as_json:
        listing = [
            {
                "name": design.name,
                "condition": condition.name,
                "settings": condition.paradigm.model_dump(),
            }
            for design in designs
            for condition in design.conditions
        ]
        print_json({"paradigms": listing})
    elif copy:
        echo(f"Copied to {copy}. Edit it, then give its path to `bci-attention run`.")
    elif name:
        echo(read_text(find_paradigm(name), MAX_PARADIGM_BYTES), nl=False)
    else:
        for design in designs:
            _print_design(design)


def _print_design(design: "Design") -> None:
    """Print a paradigm's name, length and description, and its conditions if it has several."""
    from bci_attention.tasks.registry import task_for

    first = design.conditions[0].paradigm
    length = format_duration(task_for(first).schedule(seed=0, place=0, session=1)[-1].end_s)
    echo(f"{design.name:<11} {length:>5}  {first.description}")
    if len(design.conditions) > 1:
        conditions = ", ".join(str(condition.name) for condition in design.conditions)
        echo(f"{'':<19}conditions: {conditions}")


def render(
    paradigm: shared.Paradigm,
    out: Annotated[Path, Option(metavar="FILE.wav", help="Where to write the sound.")],
    participant: Annotated[str, Option(metavar="ID", help="Whose order and condition.")] = "01",
    session: Annotated[int, Option(help="Which of their sessions.")] = 1,
    seed: shared.Seed = 0,
    condition: shared.Condition = None,
    settings: shared.Set = None,
    sound_rate: Annotated[int, Option(metavar="HZ", help="Samples a second.")] = 44_100,
    data: shared.Data = shared.DEFAULT_DATA,
    as_json: shared.Json = False,
) -> None:
    """Write a session's sound, with its events in a TSV file beside it."""
    events = bci_attention.render(
        paradigm,
        out,
        participant=participant,
        session=session,
        seed=seed,
        condition=condition,
        overrides=shared.parse_settings(settings),
        sound_rate_hz=sound_rate,
        data=data,
    )
    if as_json:
        print_json({"sound": str(out), "events": str(events), "level": "uncalibrated"})
    else:
        echo(f"Wrote {out} (uncalibrated level) and {events}")


def level(
    left: Annotated[float | None, Option(metavar="DB", help="The left ear's reading.")] = None,
    right: Annotated[float | None, Option(metavar="DB", help="The right ear's reading.")] = None,
    device: shared.Device = None,
    data: shared.Data = shared.DEFAULT_DATA,
    as_json: shared.Json = False,
) -> None:
    """Calibrate the level: play a tone in each ear, and ask what your meter reads."""
    from bci_attention.protocol.events import SIDES

    if left is None or right is None:
        echo("Put the earphones on the meter's coupler, not in anyone's ears.", err=True)
    readings = []
    for side, given in zip(SIDES, (left, right), strict=True):
        if given is None:
            with bci_attention.reference_tone(side, device=device):
                readings.append(_ask_reading(side))
        else:
            readings.append(given)
    name = bci_attention.set_level(readings[0], readings[1], device=device, data=data)
    if as_json:
        print_json({"device": name, "readings_db_spl": dict(zip(SIDES, readings, strict=True))})
    else:
        echo(f'Sessions in {data} on "{name}" are now in dB SPL, while its volume stays as it is.')


def _ask_reading(side: str) -> float:
    """Ask for a meter reading in dB SPL, until a plausible one is typed."""
    from bci_attention.stimuli.level import check_reading

    while True:
        typed = prompt(f"A 1 kHz tone is playing in the {side} ear. Reading in dB SPL", err=True)
        try:
            return check_reading(float(typed.lower().partition("db")[0].replace(",", ".")))
        except ValueError:
            echo("Type a number, such as 72.5.", err=True)
        except InputError as error:
            echo(error.message, err=True)
