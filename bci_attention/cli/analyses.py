"""The commands that read saved recordings."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bci_attention
from bci_attention.cli import options as shared
from bci_attention.cli.file_options import reads_recordings
from bci_attention.cli.output import print_json, print_scores, print_trials
from bci_attention.cli.terminal import Terminal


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
