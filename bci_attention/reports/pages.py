"""The HTML reports of sessions and of studies.

Each is one file that loads nothing: its figures are embedded, and its style is inline. The Jinja
templates are beside this module. A task's result names the template that shows it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Final

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from bci_attention.analysis.results import Results
from bci_attention.communication.controls import SPOKEN_ALOUD, answer_remark
from bci_attention.decoding.registry import any_saves_model
from bci_attention.eeg.windows import Rejection
from bci_attention.evaluation.findings import Findings
from bci_attention.messages import format_p
from bci_attention.reports import detector_figures, study_figures
from bci_attention.reports.drawing import data_url
from bci_attention.reports.sentences import describe_sound, score_sentences, simulation_notice
from bci_attention.reports.session_figures import (
    audiogram_figure,
    evidence_figure,
    index_figure,
    scalp_figure,
    spectrum_figure,
)
from bci_attention.tasks.trials import TrialResult

_SESSION_FIGURES: Final = {"index": index_figure, "spectra": spectrum_figure, "scalp": scalp_figure}
_STUDY_FIGURES: Final = study_figures.FIGURES | detector_figures.FIGURES
"""Each kind of findings' drawing functions, with their captions."""
_MAX_TABLE_ROWS: Final = 200
"""The rows of a table that a page shows. Its CSV file has them all."""
_PERCENT_COLUMNS: Final = {
    *("hit_rate", "low", "high", "in_sample", "held_out", "shuffled_median"),
    *("share", "chance", "difference"),
    *detector_figures.RATE_COLUMNS,
}


def render_report(results: Results) -> str:
    """Return the HTML report of one or more sessions, of any task."""
    outcomes = [trial.outcome for session in results.sessions for trial in session.trials]
    has_indices = results.is_scored and any(outcome.index for outcome in outcomes)
    images = {
        name: data_url(draw(results) if has_indices else None)
        for name, draw in _SESSION_FIGURES.items()
    }
    return _render(
        "report.html",
        results.listeners,
        title=_title(results),
        sentences=score_sentences(results),
        notes=results.notes,
        results=results,
        several=len(results.parts) > 1,
        decoders=list(outcomes[0].decisions) if outcomes else [],
        images=images | {"evidence": data_url(evidence_figure(results))},
        draw_audiogram=lambda audiogram: data_url(audiogram_figure(audiogram)),
        answer_remark=answer_remark,
        spoken_aloud=SPOKEN_ALOUD,
        describe_sound=describe_sound,
        any_saves_model=any_saves_model,
        sessions_with_responses=[session for session in results.sessions if session.responses],
        has_evidence=any(outcome.evidence for outcome in outcomes),
        rejections=list(_rejections(results)),
    )


def _title(results: Results) -> str:
    if len(results.parts) > 1:
        return f"{len(results.parts)} sessions"
    (session,) = results.parts
    title = f"Participant {session.participant}"
    if provenance := session.provenance:
        title += f", session {provenance.session}"
        if provenance.trials_before:
            title += f", from trial {provenance.trials_before + 1}"
    return title


def _rejections(results: Results) -> Iterator[tuple[TrialResult, str, Rejection]]:
    """Yield each rejected window, with its session and the calibration or trial that it is in."""
    for session in results.sessions:
        outcomes = [trial.outcome for trial in session.trials]
        for calibration in dict.fromkeys(outcome.calibration for outcome in outcomes):
            for rejection in calibration.rejections:
                yield session, "calibration", rejection
        for outcome in outcomes:
            for rejection in outcome.listening.rejections:
                yield session, f"trial {outcome.number}", rejection


def render_findings(findings: Findings) -> str:
    """Return the HTML report of a comparison, a search or a study."""
    images = [
        (data_url(draw(findings)), caption) for draw, caption in _STUDY_FIGURES[findings.kind]
    ]
    return _render(
        "findings.html",
        findings.listeners,
        title=findings.title,
        sentences=findings.sentences,
        notes=findings.notes,
        scores_trials=findings.kind in study_figures.FIGURES,
        figures=[(image, caption) for image, caption in images if image],
        tables=[
            _format_table(name, table) for name, table in findings.tables.items() if len(table)
        ],
    )


@dataclass(frozen=True)
class _FormattedTable:
    """The first rows of a table, as text."""

    name: str
    columns: list[str]
    is_numeric: list[bool]
    rows: list[list[str]]
    is_truncated: bool


def _format_table(name: str, table: pd.DataFrame) -> _FormattedTable:
    rows = [
        [_format_cell(column, value) for column, value in row.items()]
        for row in table.head(_MAX_TABLE_ROWS).to_dict("records")
    ]
    is_numeric = [pd.api.types.is_numeric_dtype(dtype) for dtype in table.dtypes]
    return _FormattedTable(name, list(table.columns), is_numeric, rows, len(table) > len(rows))


def _format_cell(column: str, value: Any) -> str:
    if pd.isna(value):
        return "n/a"
    if column in _PERCENT_COLUMNS:
        return f"{value:.1%}"
    if column.startswith("p_"):
        return "< 0.001" if value < 0.001 else f"{value:.3f}"
    return f"{round(value, 2):g}" if isinstance(value, float) else str(value)


@cache
def _environment() -> Environment:
    """Return the templates' environment, which compiles each once and escapes all that goes in."""
    environment = Environment(
        loader=PackageLoader("bci_attention.reports", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"p": format_p, "percent": "{:.0%}".format}
    return environment


def _render(template: str, listeners: Sequence[str], **values: object) -> str:
    """Fill in a template. The page says so if any ``listeners`` were simulated."""
    simulated_tag = " (simulated)" if listeners else ""
    return (
        _environment()
        .get_template(template)
        .render(notice=simulation_notice(listeners), simulated_tag=simulated_tag, **values)
    )
