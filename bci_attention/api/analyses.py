"""Analysing saved recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from bci_attention.api.options import FileArguments, StrPath, make_reading, names
from bci_attention.api.recovery import recover_sessions
from bci_attention.session.observer import Observer
from bci_attention.storage.text import check_new, write_new
from bci_attention.studies.analysis import analyse_path
from bci_attention.studies.inspection import Inspection, inspect_path
from bci_attention.studies.results import Results


def analyze(
    path: StrPath,
    *,
    paradigm: StrPath | None = None,
    overrides: Mapping[str, Any] | None = None,
    windows: int | None = None,
    channels: str | Sequence[str] | None = None,
    decoders: str | Sequence[str] | None = None,
    report: StrPath | None = None,
    observer: Observer | None = None,
    **file: Unpack[FileArguments],
) -> Results:
    """Decide and score the trials of a recording, or of all in a folder.

    With no other argument a session of ours gets the very decisions that it got live, and any
    other recording is read with the published frequencies and windows. Nothing is written but
    the HTML ``report``, if one is named.
    """
    if report is not None:
        check_new(Path(report))
    reading = make_reading(paradigm, overrides, windows, channels, file)
    observer = observer or Observer()
    recover_sessions(Path(path), observer)
    results = analyse_path(Path(path), reading, names(decoders), observer.note)
    if report is None:
        return results
    from bci_attention.reports.page import render_report  # Matplotlib is slow to load.

    write_new(Path(report), render_report(results))
    return replace(results, report=Path(report))


def inspect(
    path: StrPath, *, observer: Observer | None = None, **file: Unpack[FileArguments]
) -> Inspection:
    """Return what was understood of a recording, or of each in a folder, and what was assumed."""
    reading = make_reading(None, None, None, None, file)
    observer = observer or Observer()
    recover_sessions(Path(path), observer)
    return inspect_path(Path(path), reading, observer.note)
