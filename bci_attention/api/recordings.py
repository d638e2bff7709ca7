"""Looking for steady-state responses."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from bci_attention.analysis.batch import Notes, ReadOptions
from bci_attention.analysis.detection.inputs import PLACEHOLDER_HZ, each_listening
from bci_attention.analysis.detection.request import DetectionRequest
from bci_attention.analysis.detection.results import (
    Detected,
    check_sequential,
    detect_in_sequence,
    detect_once,
)
from bci_attention.analysis.inspection import Inspection, inspect_path
from bci_attention.analysis.results import Results
from bci_attention.analysis.sessions import analyse_path
from bci_attention.api.arguments import FileArguments, StrPath, make_reading, names, numbers
from bci_attention.dataset.exports import write_transcript
from bci_attention.dataset.layout import SessionPaths, slot_of
from bci_attention.dataset.recovery import recover
from bci_attention.detection.critical_values import RECORDS
from bci_attention.detection.sequential.rules import parse_rule
from bci_attention.errors import InputError
from bci_attention.io.text import check_new, write_new
from bci_attention.session.observer import Observer


def recover_sessions(path: Path, observer: Observer) -> None:
    """Save each orphaned journal as BIDS, with a report if it holds anything to report."""
    for paths in filter(None, map(slot_of, recover(path, observer.note))):
        with suppress(InputError, OSError):
            results = analyse_path(paths.recording, ReadOptions({}), None, lambda _: None)
            write_report(paths, results)


def write_report(paths: SessionPaths, results: Results) -> Results:
    """Write a session's report and any transcript, and return the results with their paths."""
    from bci_attention.reports.pages import render_report  # Matplotlib is slow to load.

    results = replace(results, report=paths.report)
    if results.answers:
        write_transcript(paths.transcript, results.answers, simulated=results.simulated)
        results = replace(results, transcript=paths.transcript)
    write_new(paths.report, render_report(results))
    return results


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
    from bci_attention.reports.pages import render_report  # Matplotlib is slow to load.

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


Frequencies = float | str | Sequence[float | str]


def frequencies_or_own(frequencies_hz: Frequencies | None) -> tuple[float, ...]:
    """Return the typed frequencies, or the sign that each recording's own are meant."""
    return (
        PLACEHOLDER_HZ if frequencies_hz is None else tuple(numbers("--frequency", frequencies_hz))
    )


def detect(
    path: StrPath,
    *,
    frequencies_hz: Frequencies | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    trials: str | int | None = None,
    channels: str | Sequence[str] | None = None,
    bipolar: bool = False,
    detector: str = "default",
    critical: str | None = None,
    order: int | None = None,
    harmonics: int = 1,
    window_s: float | None = None,
    neighbours: int | None = None,
    resample: bool = False,
    alpha: float = 0.05,
    records: int = RECORDS,
    sequential: bool = False,
    rule: str | Sequence[int] | None = None,
    corrected: bool = True,
    seed: int = 0,
    paradigm: StrPath | None = None,
    observer: Observer | None = None,
    **file: Unpack[FileArguments],
) -> Detected:
    """Test a recording, or each in a folder, for a response at each frequency.

    Times count from the first sample or, with ``trials``, from each event of that code. A session
    of ours needs no frequencies. A ``rule``, or not ``corrected``, implies ``sequential``.
    """
    request = DetectionRequest(
        frequencies_or_own(frequencies_hz),
        start_s,
        stop_s,
        None if trials is None else str(trials),
        detector.lower(),
        critical and critical.lower(),
        order,
        harmonics,
        window_s,
        neighbours,
        resample,
        bipolar,
        alpha,
        records,
        seed,
    )
    observer = observer or Observer()
    notes = Notes(observer.note, once=True)
    warn = notes.warn

    work = partial(detect_once, warn)
    if sequential or rule is not None or not corrected:
        check_sequential(request)
        typed = rule if isinstance(rule, str | None) else ",".join(map(str, rule))
        work = partial(
            detect_in_sequence, None if typed is None else parse_rule(typed), corrected, warn
        )
    reading = make_reading(paradigm, None, None, channels, file)
    recover_sessions(Path(path), observer)
    found = each_listening([Path(path)], reading, request, work, warn)
    results = tuple(result for results in found for result in results)
    return Detected(results, tuple(notes.texts))
