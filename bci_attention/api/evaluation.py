"""What `compare`, `search` and `study` share: their arguments, workers and output folder."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Final

from bci_attention.analysis.batch import ReadOptions
from bci_attention.api.arguments import Paths as Paths
from bci_attention.api.arguments import (
    StrPath,
    check_range,
    parse_paths,
)
from bci_attention.api.recordings import recover_sessions
from bci_attention.dataset.exports import check_empty, write_files, write_tables
from bci_attention.decoding.scores import chance_rate
from bci_attention.errors import InputError
from bci_attention.evaluation.cohort import CohortReader
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.parallel import Progress, open_workers
from bci_attention.io.text import write_new
from bci_attention.messages import Message, Option
from bci_attention.protocol.schedule import check_seed
from bci_attention.session.observer import Observer

if TYPE_CHECKING:
    from bci_attention.evaluation.channel_selection.search import Resampling

Windows = int | str | Sequence[int]

FOLDS_RANGE: Final = (2, 1000)
_SHUFFLES_RANGE: Final = (20, 100_000)
"""With fewer than 20 shuffles, no p-value can be below 0.05."""
_WINDOWS_RANGE: Final = (2, 100)
_MAX_WINDOW_COUNTS: Final = 20


def evaluate_cohort(
    evaluate: Callable[[CohortReader], Findings],
    paths: Paths,
    options: ReadOptions,
    out: StrPath | None,
    scheduler: str | None,
    observer: Observer | None,
    progress: Progress | None,
) -> Findings:
    """Start the workers, evaluate the recordings, and write the findings if there is an ``out``."""
    from bci_attention.reports.methods import cohort_methods

    observer = observer or Observer()
    inputs = prepare_paths(paths, out, observer)
    with open_workers(scheduler, progress) as workers:
        reader = CohortReader(inputs, options, workers, observer.note)
        findings = replace(evaluate(reader), notes=tuple(reader.notes))
    if reader.cohort is not None:
        findings = replace(
            findings,
            methods=cohort_methods(findings, reader.cohort, reader),
            chance=chance_rate(reader.cohort.trials["side"]),
        )
    return write_findings(findings, out)


def prepare_paths(paths: Paths, out: StrPath | None, observer: Observer) -> list[Path]:
    """Check the output folder before any long work, and return the paths, ready to be read."""
    inputs = parse_paths(paths)
    if out is not None:
        check_empty(Path(out))
    for path in inputs:
        recover_sessions(path, observer)
    return inputs


def write_findings(findings: Findings, out: StrPath | None) -> Findings:
    """Write the tables, figures, methods and report into any ``out``.

    The findings are returned with the report's path. Those that are not of a cohort's cued trials
    get their methods paragraph here.
    """
    from bci_attention.reports.methods import recordings_methods

    findings = replace(findings, methods=findings.methods or recordings_methods(findings))
    if out is None:
        return findings
    from bci_attention.reports.pages import export_findings

    report = Path(out, "report.html")
    write_tables(Path(out), findings.tables, simulated=findings.simulated)
    page, files = export_findings(findings)
    write_files(Path(out), files)
    write_new(report, page)
    return replace(findings, report=report)


def parse_resampling(folds: int, shuffles: int, seed: int) -> "Resampling":
    """Return the settings of the cross-validation and the permutation test, checked."""
    from bci_attention.evaluation.channel_selection.search import Resampling

    check_seed(seed)
    check_range(Option.FOLDS, folds, *FOLDS_RANGE)
    check_range(Option.SHUFFLES, shuffles, *_SHUFFLES_RANGE)
    return Resampling(folds, shuffles, seed)


def parse_window_counts(windows: Windows) -> tuple[int, ...]:
    """Return the counts in ``6``, ``"3-6"``, ``"3,6"`` or ``[3, 6]``, in ascending order."""
    parts = [windows] if isinstance(windows, int | str) else windows
    counts: set[int] = set()
    for part in ",".join(map(str, parts)).split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        if not match:
            raise InputError(
                Message("{} cannot be {}.", Option.WINDOWS, windows), "Write it as 6, 3-6 or 3,6."
            )
        ends = [int(end) for end in match.groups() if end]
        for end in ends:
            check_range(Option.WINDOWS, end, *_WINDOWS_RANGE)
        counts.update(range(min(ends), max(ends) + 1))
    if len(counts) > _MAX_WINDOW_COUNTS:
        raise InputError(
            Message("{} names {} counts.", Option.WINDOWS, len(counts)),
            f"Keep to {_MAX_WINDOW_COUNTS}.",
        )
    return tuple(sorted(counts))
