"""The command that looks for steady-state responses."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any, Final

from typer import Argument, Option, echo

import bci_attention
from bci_attention.cli import options as shared
from bci_attention.cli.file_options import reads_recordings
from bci_attention.cli.output import print_json, printable
from bci_attention.cli.terminal import Terminal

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
        echo(printable("\n".join(_lines(list(group)))))


def _lines(results: list[dict[str, Any]]) -> Iterator[str]:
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
