"""The commands that evaluate many recordings: ``compare``, ``search`` and ``study``."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option, echo

import bci_attention
from bci_attention.cli import parameters as shared
from bci_attention.cli.output import print_json
from bci_attention.cli.parameters import with_file_options
from bci_attention.cli.terminal import Terminal

if TYPE_CHECKING:
    from bci_attention.evaluation.findings import Findings

Paths = Annotated[
    list[Path], Argument(help="BIDS folders or recordings. Separate files are separate people.")
]
_WINDOWS = Option("--windows", metavar="M", help="Window counts: 6, 3-6 or 3,6.")
_DECODER = Option("--decoder", metavar="NAME", help="contralateral or modular.")
Folds = Annotated[int, Option("--folds", metavar="K", help="Folds of the cross-validation.")]
Shuffles = Annotated[int, Option("--shuffles", metavar="N", help="Shuffles of the labels.")]
Seed = Annotated[int, Option("--seed", help="Fixes the folds, splits and shuffles.")]
Out = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="For tables and report; by default a new one in results/."),
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
]


def _run_and_print(
    compute: Callable[..., "Findings"], name: str, out: Path | None, as_json: bool, **options: Any
) -> None:
    """Run a study with a progress bar, and print its findings and where its files are."""
    from bci_attention.dataset.exports import next_numbered_folder
    from bci_attention.reports.sentences import simulation_notice

    out = out or next_numbered_folder(Path("results"), name)
    with Terminal() as terminal:
        findings = compute(out=out, observer=terminal, progress=terminal.show_count, **options)
    if as_json:
        print_json(findings.to_dict())
        return
    for line in filter(None, (simulation_notice(findings.listeners), *findings.sentences)):
        echo(line)
    echo(f"Tables: {out.resolve()}\nReport: {out.resolve() / 'report.html'}")


@with_file_options()
def compare(
    paths: Paths,
    windows: Annotated[
        str | None,
        Option("--windows", metavar="M", help="Window counts: 6, 3-6 or 3,6. By default 2-6."),
    ] = None,
    channels: shared.Channels = None,
    decoders: Annotated[
        list[str] | None,
        Option(
            "--decoder",
            metavar="NAME",
            help="Only these: any that analyze takes, such as riemann, hybrid or pulse-xdawn.",
        ),
    ] = None,
    estimators: Annotated[
        list[str] | None,
        Option("--estimator", metavar="module:Class", help="Add a classifier of our features."),
    ] = None,
    pipelines: Annotated[
        list[str] | None,
        Option("--pipeline", metavar="module:object", help="Add a classifier of trial epochs."),
    ] = None,
    pulse_pipelines: Annotated[
        list[str] | None,
        Option(
            "--pulse-pipeline", metavar="module:object", help="Add a classifier of pulse epochs."
        ),
    ] = None,
    contrast: Annotated[
        str | None,
        Option("--contrast", metavar="A,B", help="One planned test of two decoders, uncorrected."),
    ] = None,
    folds: Folds = 5,
    paradigm: shared.ReadAs = None,
    settings: shared.Set = None,
    out: Out = None,
    scheduler: Scheduler = None,
    as_json: shared.Json = False,
    **file_options: Any,
) -> None:
    """Compare the published classifiers with the field's baselines, and with your own."""
    compute = partial(
        bci_attention.compare,
        paths,
        decoders=decoders,
        estimators=estimators,
        pipelines=pipelines,
        pulse_pipelines=pulse_pipelines,
        contrast=contrast,
        folds=folds,
    )
    options = _analysis_options(windows, channels, paradigm, settings) | file_options
    _run_and_print(compute, "compare", out, as_json, scheduler=scheduler, **options)


@with_file_options()
def search(
    paths: Paths,
    decoder: Annotated[str, _DECODER] = "modular",
    windows: Annotated[str, _WINDOWS] = "3-6",
    channels: shared.Channels = None,
    bipolar: Annotated[bool, Option("--bipolar", help="Search all their derivations.")] = False,
    method: Annotated[str, Option(help="exhaustive, beam or greedy.")] = "exhaustive",
    rule: Annotated[
        str, Option(help="How subsets are chosen: margin, or published (most hits).")
    ] = "margin",
    first_trial: Annotated[bool, Option("--first-trial", help="One trial a person.")] = False,
    folds: Folds = 5,
    splits: Annotated[int, Option(metavar="N", help="Repeated 80/20 splits.")] = 100,
    shuffles: Shuffles = 1000,
    seed: Seed = 0,
    paradigm: shared.ReadAs = None,
    settings: shared.Set = None,
    out: Out = None,
    scheduler: Scheduler = None,
    as_json: shared.Json = False,
    **file_options: Any,
) -> None:
    """Search for the best electrodes: in-sample, held-out, and on shuffled labels."""
    compute = partial(
        bci_attention.search,
        paths,
        decoder=decoder,
        bipolar=bipolar,
        method=method,
        rule=rule,
        first_trial=first_trial,
        folds=folds,
        splits=splits,
        shuffles=shuffles,
        seed=seed,
    )
    options = _analysis_options(windows, channels, paradigm, settings) | file_options
    _run_and_print(compute, "search", out, as_json, scheduler=scheduler, **options)


@with_file_options()
def study(
    name: Annotated[
        str, Argument(help="weekly, carriers, repetition, groups, detectors or sequential.")
    ],
    paths: Paths,
    column: Annotated[
        str | None, Option(help="For groups: a column of participants.tsv; by default group.")
    ] = None,
    frequencies: shared.Frequencies = None,
    start: shared.Start = None,
    stop: shared.Stop = None,
    trials: shared.Trials = None,
    decoder: Annotated[str | None, _DECODER] = None,
    windows: Annotated[str | None, _WINDOWS] = None,
    channels: shared.Channels = None,
    folds: Folds = 5,
    shuffles: Shuffles = 1000,
    seed: Seed = 0,
    paradigm: shared.ReadAs = None,
    settings: shared.Set = None,
    out: Out = None,
    scheduler: Scheduler = None,
    as_json: shared.Json = False,
    **file_options: Any,
) -> None:
    """Run one of the published studies, or compare groups of people or response detectors."""
    compute = partial(
        bci_attention.study,
        name,
        paths,
        column=column,
        frequencies_hz=frequencies,
        start_s=start,
        stop_s=stop,
        trials=trials,
        decoder=decoder,
        folds=folds,
        shuffles=shuffles,
        seed=seed,
    )
    options = _analysis_options(windows, channels, paradigm, settings) | file_options
    _run_and_print(compute, name.lower(), out, as_json, scheduler=scheduler, **options)


def _analysis_options(
    windows: str | None,
    channels: str | None,
    paradigm: str | None,
    settings: list[str] | None,
) -> dict[str, Any]:
    """Return the keyword arguments that say how each recording is analysed."""
    return {
        "windows": windows,
        "channels": channels,
        "paradigm": paradigm,
        "overrides": shared.parse_settings(settings),
    }
