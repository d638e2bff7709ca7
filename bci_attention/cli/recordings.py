"""The commands that read recordings: ``inspect``, ``analyze`` and ``detect``."""

import sys
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from textwrap import fill
from typing import Annotated, Any, Final

from typer import Argument, Option, echo

import bci_attention
from bci_attention.cli import parameters as shared
from bci_attention.cli.output import print_json, print_scores, print_trials, printable
from bci_attention.cli.parameters import with_file_options
from bci_attention.cli.tables import Column, table_lines, terminal_width
from bci_attention.cli.terminal import Terminal

_LINE_WIDTH: Final = 100
_MAX_EVENTS_LISTED: Final = 30
_MAX_UNNAMED_LISTED: Final = 16
_EXCLUSION_REASONS: Final = {
    "ear": "at the ears",
    "bad": "marked bad",
    "flat": "flat or unused",
    "trigger": "triggers",
    "other": "not EEG",
}
"""Why a channel is excluded from the analysis, by its role."""
_TEST_PANEL: Final = "Another test"


@with_file_options()
def inspect(
    path: Annotated[Path, Argument(help="A recording, or a folder of them.")],
    as_json: shared.Json = False,
    **file_options: Any,
) -> None:
    """Show what was understood of a recording, and what was assumed."""
    with Terminal() as terminal:
        inspection = bci_attention.inspect(path, observer=terminal, **file_options)
    if as_json:
        print_json(inspection.to_dict())
        return
    for recording in inspection.recordings:
        echo(printable(recording["path"]))
        for heading, text in _inspection_lines(recording):
            margin = f"  {heading:<12}"
            echo(
                fill(
                    printable(text),
                    max(min(_LINE_WIDTH, terminal_width(sys.stdout)), 2 * len(margin)),
                    initial_indent=margin,
                    subsequent_indent=" " * len(margin),
                    break_on_hyphens=False,
                )
            )


def _inspection_lines(recording: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the heading and the text of each line that describes a recording."""
    simulated = " (simulated responses)" if recording["simulated"] else ""
    yield "format", recording["format"] + simulated
    yield "length", f"{recording['duration']:.1f} s, {recording['samples']:,} samples"
    yield from _rate_lines(recording)
    unit = recording["unit"]
    if recording["spread_uv"]:
        unit += f"; the EEG swings by about {recording['spread_uv']:.3g} µV"
    yield "unit", unit
    yield from _channel_lines(recording["channels"])
    if recording["reference"]:
        yield "reference", ", ".join(recording["reference"])
    yield from _event_lines(recording["events"], recording["event_sources"])
    for text in recording["assumed"]:
        yield "assumed", text
    for text in recording["warnings"]:
        yield "note", text


def _rate_lines(recording: dict[str, Any]) -> Iterator[tuple[str, str]]:
    source = recording["rate_source"]
    yield "rate", _format_rate(recording["rate_hz"], recording["rate_uncertainty_hz"], source)
    for check in recording["rate_checks"]:
        if check["source"] != source:
            text = _format_rate(check["rate_hz"], check["uncertainty_hz"], check["source"])
            yield "  check", text
    if not recording["rate_checks"]:
        yield "  check", "none, with no mains line or timestamps"


def _format_rate(rate_hz: float, uncertainty_hz: float | None, source: str) -> str:
    margin = "" if uncertainty_hz is None else f" ± {max(uncertainty_hz, 0.001):.2g}"
    return f"{round(rate_hz, 3):.10g}{margin} Hz, by {source}"


def _channel_lines(channels: list[dict[str, Any]]) -> Iterator[tuple[str, str]]:
    eeg = [channel for channel in channels if channel["role"] == "eeg"]
    if electrodes := [channel for channel in eeg if channel["placed"]]:
        text = f"{len(electrodes)}: {', '.join(channel['name'] for channel in electrodes)}"
        for channel in electrodes:
            if channel["name"].lower() != channel["label"].lower():
                text += f' ({channel["name"]} is its "{channel["label"]}")'
                break  # One example of a renamed channel is enough.
        yield "electrodes", text
    if unnamed := [channel["name"] for channel in eeg if not channel["placed"]]:
        shown = unnamed
        if len(unnamed) > _MAX_UNNAMED_LISTED:
            shown = [*unnamed[:8], "...", unnamed[-1]]
        yield "unnamed", f"{len(unnamed)}: {', '.join(shown)}. Name electrodes with --labels."
    for role, reason in _EXCLUSION_REASONS.items():
        if excluded := [channel["name"] for channel in channels if channel["role"] == role]:
            yield "set aside", f"{reason}: {', '.join(excluded)}"


def _event_lines(events: list[dict[str, Any]], sources: list[str]) -> Iterator[tuple[str, str]]:
    origin = ", ".join(sources)
    yield "events", f"from {origin}" if origin else "none; give a table with --events"
    for event in events[:_MAX_EVENTS_LISTED]:
        yield "", f'"{event["name"]}": {event["count"]}, from {event["first_onset"]:.2f} s'
    if len(events) > _MAX_EVENTS_LISTED:
        yield "", f"and {len(events) - _MAX_EVENTS_LISTED} more codes, which --json lists"
    if origin and not any(event["name"].startswith("listen/") for event in events):
        yield "", 'To analyse a code, give it one of our names, as in --event "CODE=listen/left".'


@with_file_options()
def analyze(
    path: Annotated[Path, Argument(help="A recording, or a BIDS folder or part of one.")],
    paradigm: shared.ReadAs = None,
    settings: shared.Set = None,
    windows: shared.Windows = None,
    channels: shared.Channels = None,
    decoders: shared.Decoders = None,
    report: Annotated[Path | None, Option(metavar="FILE", help="Write an HTML report.")] = None,
    as_json: shared.Json = False,
    **file_options: Any,
) -> None:
    """Print each trial's indices and decisions, and the scores."""
    with Terminal() as terminal:
        results = bci_attention.analyze(
            path,
            paradigm=paradigm,
            overrides=shared.parse_settings(settings),
            windows=windows,
            channels=channels,
            decoders=decoders,
            **file_options,
            report=report,
            observer=terminal,
        )
    if as_json:
        print_json(results.to_dict())
    else:
        print_trials(results)
        print_scores(results)


def _test_option(text: str, *flags: str, metavar: str | None = None) -> Any:
    return Option(*flags, metavar=metavar, help=text, rich_help_panel=_TEST_PANEL)


@with_file_options(without=("modulators_hz",))
def detect(
    path: Annotated[Path, Argument(help="A recording, or a folder of them.")],
    frequencies: shared.Frequencies = None,
    start: shared.Start = None,
    stop: shared.Stop = None,
    trials: shared.Trials = None,
    channels: shared.Channels = None,
    bipolar: Annotated[bool, Option("--bipolar", help="Use all their derivations.")] = False,
    harmonics: Annotated[int, Option(metavar="N", help="Combine so many multiples.")] = 1,
    alpha: Annotated[str, Option(metavar="RATE", help="The false positives allowed.")] = "5%",
    paradigm: shared.ReadAs = None,
    as_json: shared.Json = False,
    detector: Annotated[
        str,
        _test_option(
            "msc, csm or f; those with multiple-, mean- or geometric- in front; or hotelling.",
            metavar="NAME",
        ),
    ] = "default",
    critical: Annotated[
        str | None,
        _test_option(
            "exact, independent, cholesky-time, cholesky-frequency or var.", metavar="SOURCE"
        ),
    ] = None,
    order: Annotated[int | None, _test_option("Of var; by default it is chosen.")] = None,
    records: Annotated[int, _test_option("Simulated for a critical value.")] = 100_000,
    window: Annotated[
        float | None, _test_option("A window's length; about 1.", metavar="S")
    ] = None,
    neighbours: Annotated[int | None, _test_option("The bins of an F test's noise; 16.")] = None,
    resample: Annotated[bool, _test_option("Resample to prime cycles.", "--resample")] = False,
    sequential: Annotated[bool, _test_option("Stop once decided.", "--sequential")] = False,
    rule: Annotated[
        str | None, _test_option("When a sequential test looks.", metavar="FIRST,STEP,LAST,RUN")
    ] = None,
    uncorrected: Annotated[
        bool, _test_option("The published rule, with its many false positives.", "--uncorrected")
    ] = False,
    seed: Annotated[int, _test_option("Fixes what is simulated.")] = 0,
    **file_options: Any,
) -> None:
    """Say whether there is a steady-state response at each frequency."""
    # "--event CODE", with no "=NAME", can only mean the trials to test.
    unnamed_codes = [code for code in file_options["event_names"] or () if "=" not in code]
    if len(unnamed_codes) == 1 and trials is None:
        trials = unnamed_codes[0]
        file_options["event_names"].remove(trials)
    with Terminal() as terminal:
        detected = bci_attention.detect(
            path,
            frequencies_hz=frequencies,
            start_s=start,
            stop_s=stop,
            trials=trials,
            channels=channels,
            bipolar=bipolar,
            detector=detector,
            critical=critical,
            order=order,
            harmonics=harmonics,
            window_s=window,
            neighbours=neighbours,
            resample=resample,
            alpha=shared.parse_fraction("--alpha", alpha) or 0.0,
            records=records,
            sequential=sequential,
            rule=rule,
            corrected=not uncorrected,
            seed=seed,
            paradigm=paradigm,
            observer=terminal,
            **file_options,
        )
    if as_json:
        print_json(detected.to_dict())
        return
    for _, group in groupby(detected.results, key=lambda result: result["path"]):
        echo(printable("\n".join(_detection_lines(list(group)))))


def _detection_lines(results: list[dict[str, Any]]) -> Iterator[str]:
    """Yield a heading and a table for one recording, with a row for each frequency."""
    first = results[0]
    name = Path(first["path"]).name
    if first["listener"]:
        name += " (simulated)"
    if "rule" in first:
        yield from _sequential_test_lines(name, results)
    else:
        yield from _single_test_lines(name, results)


def _sequential_test_lines(name: str, results: list[dict[str, Any]]) -> Iterator[str]:
    first = results[0]
    false_positives = f"{100 * first['false_positive_rate']:.2g}% false positives"
    if not first["corrected"]:
        false_positives = f"UNCORRECTED, {false_positives}"
    yield f"{name}: sequential {first['detector']} test, {false_positives}"
    times = [
        f"{one['seconds']:.1f} s{', as it ran out' if one['ran_out'] else ''}" for one in results
    ]
    yield from _decision_table(results, Column("decided after", times))


def _single_test_lines(name: str, results: list[dict[str, Any]]) -> Iterator[str]:
    first = results[0]
    heading = (
        f"{name}: {first['detector']} detector, {len(first['channels'])} channel(s), "
        f"{first['seconds']:.0f} s"
    )
    if first["trials"] > 1:
        heading += f" in {first['trials']} trials"
    if first["rejected_windows"]:
        heading += f", {first['rejected_seconds']:.0f} s rejected"
    yield heading
    best = [result["best"] for result in results]
    phases = ["-" if one["phase_deg"] is None else f"{one['phase_deg']:.0f}°" for one in best]
    yield from _decision_table(
        results,
        Column("amplitude", [f"{one['amplitude_uv']:.3f} µV" for one in best], ">"),
        Column("phase", phases, ">"),
        Column("noise", [f"{one['noise_uv']:.3f} µV" for one in best], ">"),
        Column("clearest at", [one["channel"] for one in best]),
    )


def _decision_table(results: list[dict[str, Any]], *more: Column) -> Iterator[str]:
    """Yield a table that starts with each frequency, yes or no, and the p-value."""
    columns = [
        Column("Hz", [f"{one['frequency']:.3f}" for one in results], ">"),
        Column("response", ["yes" if one["detected"] else "no" for one in results]),
        Column("p", [f"{one['p_value']:.2g}" for one in results], ">"),
    ]
    return table_lines([*columns, *more], terminal_width(sys.stdout))
