"""The command that shows what was understood of a recording."""

from collections.abc import Iterator
from pathlib import Path
from textwrap import fill
from typing import Annotated, Any, Final

from typer import Argument, echo

import bci_attention
from bci_attention.cli import options as shared
from bci_attention.cli.file_options import reads_recordings
from bci_attention.cli.output import print_json, printable
from bci_attention.cli.terminal import Terminal

_MOST_EVENTS: Final = 30
_ASIDE: Final = {
    "ear": "at the ears",
    "bad": "marked bad",
    "flat": "flat or unused",
    "trigger": "triggers",
    "other": "not EEG",
}


@reads_recordings()
def inspect(
    path: Annotated[Path, Argument(help="A recording, or a folder of them.")],
    as_json: shared.Json = False,
    **file: Any,
) -> None:
    """Show what was understood of a recording, and what was assumed."""
    with Terminal() as terminal:
        found = bci_attention.inspect(path, observer=terminal, **file)
    if as_json:
        print_json(found.to_dict())
        return
    for recording in found.recordings:
        echo(printable(recording["path"]))
        for heading, text in _lines(recording):
            indents = {"initial_indent": f"  {heading:<12}", "subsequent_indent": " " * 14}
            echo(fill(printable(text), 100, break_on_hyphens=False, **indents))  # type: ignore[arg-type]


def _rate(rate_hz: float, uncertainty_hz: float | None, source: str) -> str:
    margin = "" if uncertainty_hz is None else f" ± {max(uncertainty_hz, 0.001):.2g}"
    return f"{round(rate_hz, 3):.10g}{margin} Hz, by {source}"


def _lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "format", found["format"] + " (simulated responses)" * found["simulated"]
    yield "length", f"{found['duration']:.1f} s, {found['samples']:,} samples"
    yield "rate", _rate(found["rate_hz"], found["rate_uncertainty_hz"], found["rate_source"])
    checks = [one for one in found["rate_checks"] if one["source"] != found["rate_source"]]
    for one in checks:
        yield "  check", _rate(one["rate_hz"], one["uncertainty_hz"], one["source"])
    if not found["rate_checks"]:
        yield "  check", "none, with no mains line or timestamps"
    size = f"; the EEG swings by about {found['spread_uv']:.3g} µV" * bool(found["spread_uv"])
    yield "unit", found["unit"] + size
    yield from _channel_lines(found["channels"])
    if found["reference"]:
        yield "reference", ", ".join(found["reference"])
    sources = ", ".join(found["event_sources"])
    yield "events", f"from {sources}" if sources else "none; give a table with --events"
    for event in found["events"][:_MOST_EVENTS]:
        yield "", f'"{event["name"]}": {event["count"]}, from {event["first_onset"]:.2f} s'
    if len(found["events"]) > _MOST_EVENTS:
        yield "", f"and {len(found['events']) - _MOST_EVENTS} more codes, which --json lists"
    if sources and not any(event["name"].startswith("listen/") for event in found["events"]):
        yield "", 'To analyse a code, give it one of our names, as in --event "CODE=listen/left".'
    yield from (("assumed", text) for text in found["assumed"])
    yield from (("note", text) for text in found["warnings"])


def _channel_lines(channels: list[dict[str, Any]]) -> Iterator[tuple[str, str]]:
    eeg = [one for one in channels if one["role"] == "eeg"]
    if placed := [one for one in eeg if one["placed"]]:
        renamed = [one for one in placed if one["name"].lower() != one["label"].lower()]
        example = "".join(f' ({one["name"]} is its "{one["label"]}")' for one in renamed[:1])
        yield "electrodes", f"{len(placed)}: {', '.join(one['name'] for one in placed)}{example}"
    if unplaced := [one["name"] for one in eeg if not one["placed"]]:
        shown = unplaced if len(unplaced) <= 16 else [*unplaced[:8], "...", unplaced[-1]]
        yield "unnamed", f"{len(unplaced)}: {', '.join(shown)}. Name electrodes with --labels."
    for role, why in _ASIDE.items():
        if aside := [one["name"] for one in channels if one["role"] == role]:
            yield "set aside", f"{why}: {', '.join(aside)}"
