"""The command that looks for steady-state responses."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from textwrap import fill
from typing import Annotated, Any, Final

from typer import Argument, Option, echo

import bci_attention
from bci_attention.cli import parameters as shared
from bci_attention.cli.output import print_json, print_scores, print_trials, printable
from bci_attention.cli.parameters import reads_recordings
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
        for heading, text in _inspection_lines(recording):
            indents = {"initial_indent": f"  {heading:<12}", "subsequent_indent": " " * 14}
            echo(fill(printable(text), 100, break_on_hyphens=False, **indents))  # type: ignore[arg-type]


def _rate(rate_hz: float, uncertainty_hz: float | None, source: str) -> str:
    margin = "" if uncertainty_hz is None else f" ± {max(uncertainty_hz, 0.001):.2g}"
    return f"{round(rate_hz, 3):.10g}{margin} Hz, by {source}"


def _inspection_lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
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


@reads_recordings()
def analyze(
    path: Annotated[Path, Argument(help="A recording, or a BIDS folder or part of one.")],
    paradigm: shared.ReadAs = None,
    settings: shared.Set = None,
    windows: shared.Windows = None,
    channels: shared.Channels = None,
    decoders: shared.Decoders = None,
    report: Annotated[Path | None, Option(metavar="FILE", help="Write an HTML report.")] = None,
    as_json: shared.Json = False,
    **file: Any,
) -> None:
    """Print each trial's indices and decisions, and the scores."""
    with Terminal() as terminal:
        results = bci_attention.analyze(
            path,
            paradigm=paradigm,
            overrides=shared.overrides(settings),
            windows=windows,
            channels=channels,
            decoders=decoders,
            **file,
            report=report,
            observer=terminal,
        )
    if as_json:
        print_json(results.to_dict())
    else:
        print_trials(results)
        print_scores(results)


_TEST: Final = "Another test"


def _option(text: str, *flags: str, metavar: str | None = None) -> Any:
    return Option(*flags, metavar=metavar, help=text, rich_help_panel=_TEST)


@reads_recordings("modulators_hz")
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
        _option(
            "msc, csm or f; those with multiple-, mean- or geometric- in front; or hotelling.",
            metavar="NAME",
        ),
    ] = "default",
    critical: Annotated[
        str | None,
        _option("exact, independent, cholesky-time, cholesky-frequency or var.", metavar="SOURCE"),
    ] = None,
    order: Annotated[int | None, _option("Of var; by default it is chosen.")] = None,
    records: Annotated[int, _option("Simulated for a critical value.")] = 100_000,
    window: Annotated[float | None, _option("A window's length; about 1.", metavar="S")] = None,
    neighbours: Annotated[int | None, _option("The bins of an F test's noise; 16.")] = None,
    resample: Annotated[bool, _option("Resample to prime cycles.", "--resample")] = False,
    sequential: Annotated[bool, _option("Stop once decided.", "--sequential")] = False,
    rule: Annotated[
        str | None, _option("When a sequential test looks.", metavar="FIRST,STEP,LAST,RUN")
    ] = None,
    uncorrected: Annotated[
        bool, _option("The published rule, with its many false positives.", "--uncorrected")
    ] = False,
    seed: Annotated[int, _option("Fixes what is simulated.")] = 0,
    **file: Any,
) -> None:
    """Say whether there is a steady-state response at each frequency."""
    # A code with no name of ours can only mean the trials to test.
    bare = [code for code in file["event_names"] or () if "=" not in code]
    if len(bare) == 1 and trials is None:
        trials = bare[0]
        file["event_names"].remove(trials)
    with Terminal() as terminal:
        found = bci_attention.detect(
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
            alpha=shared.share("--alpha", alpha) or 0.0,
            records=records,
            sequential=sequential,
            rule=rule,
            corrected=not uncorrected,
            seed=seed,
            paradigm=paradigm,
            observer=terminal,
            **file,
        )
    if as_json:
        print_json(found.to_dict())
        return
    for _, group in groupby(found.results, key=lambda result: result["path"]):
        echo(printable("\n".join(_detection_lines(list(group)))))


def _detection_lines(results: list[dict[str, Any]]) -> Iterator[str]:
    first = results[0]
    name = Path(first["path"]).name + " (simulated)" * bool(first["listener"])
    if "rule" in first:
        rate = f"{100 * first['false_positive_rate']:.2g}% false positives"
        rate = rate if first["corrected"] else f"UNCORRECTED, {rate}"
        yield f"{name}: sequential {first['detector']} test, {rate}"
        yield "       Hz  response        p  decided after"
        for one in results:
            yield f"{_start(one)}  {one['seconds']:.1f} s{', as it ran out' * one['ran_out']}"
        return
    trials = f" in {first['trials']} trials" * (first["trials"] > 1)
    rejected = f", {first['rejected_seconds']:.0f} s rejected" * bool(first["rejected_windows"])
    yield (
        f"{name}: {first['detector']} detector, {len(first['channels'])} channel(s), "
        f"{first['seconds']:.0f} s{trials}{rejected}"
    )
    yield "       Hz  response        p  amplitude  phase      noise  clearest at"
    for one in results:
        best = one["best"]
        phase = "-" if best["phase_deg"] is None else f"{best['phase_deg']:.0f}°"
        yield (
            f"{_start(one)}  {best['amplitude_uv']:>6.3f} µV  {phase:>5}  "
            f"{best['noise_uv']:>6.3f} µV  {best['channel']}"
        )


def _start(one: dict[str, Any]) -> str:
    word = "yes" if one["detected"] else "no"
    return f"  {one['frequency']:>7.3f}  {word:<8} {one['p_value']:>8.2g}"
