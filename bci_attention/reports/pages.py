"""A session's report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Final

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from bci_attention.analysis.results import Results
from bci_attention.communication.controls import answer_remark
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


def fill(template: str, listeners: Sequence[str], **values: object) -> str:
    """Return a page that loads nothing, and says if its data are simulated."""
    environment = Environment(
        loader=PackageLoader("bci_attention.reports", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"p": format_p, "percent": "{:.0%}".format}
    tag = " (simulated)" if listeners else ""
    return environment.get_template(template).render(
        notice=simulation_notice(listeners), tag=tag, **values
    )


_SESSION_FIGURES = {"index": index_figure, "spectra": spectrum_figure, "scalp": scalp_figure}


def _rejections(session: TrialResult) -> Iterator[tuple[str, Rejection]]:
    outcomes = [trial.outcome for trial in session.trials]
    for calibration in dict.fromkeys(outcome.calibration for outcome in outcomes):
        yield from (("calibration", rejection) for rejection in calibration.rejections)
    for outcome in outcomes:
        yield from ((f"trial {outcome.number}", item) for item in outcome.listening.rejections)


def render_report(results: Results) -> str:
    """Return the HTML report of one or more sessions, of any task."""
    first, *others = results.parts
    title = f"Participant {first.participant}"
    if first.provenance:
        title += f", session {first.provenance.session}"
    if first.provenance and first.provenance.trials_before:
        title += f", from trial {first.provenance.trials_before + 1}"
    outcomes = [trial.outcome for session in results.sessions for trial in session.trials]
    drawable = results.is_scored and any(outcome.index for outcome in outcomes)
    images = {
        name: data_url(draw(results) if drawable else None)
        for name, draw in _SESSION_FIGURES.items()
    }
    return fill(
        "report.html",
        results.listeners,
        title=f"{len(results.parts)} sessions" if others else title,
        sentences=score_sentences(results),
        notes=results.notes,
        results=results,
        several=bool(others),
        decoders=list(outcomes[0].decisions) if outcomes else [],
        images=images | {"evidence": data_url(evidence_figure(results))},
        draw_audiogram=lambda audiogram: data_url(audiogram_figure(audiogram)),
        remark=answer_remark,
        sound=describe_sound,
        any_saves_model=any_saves_model,
        responses=[session for session in results.sessions if session.responses],
        weighs=any(outcome.evidence for outcome in outcomes),
        rejections=[(s, *item) for s in results.sessions for item in _rejections(s)],
    )


_MOST_ROWS: Final = 200
_RATES: Final = {
    *("hit_rate", "low", "high", "in_sample", "held_out", "shuffled_median"),
    *("share", "chance", "difference"),
    *detector_figures.RATES,
}
_STUDY_FIGURES: Final = study_figures.FIGURES | detector_figures.FIGURES


@dataclass(frozen=True)
class _Shown:
    name: str
    columns: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    hidden: int


def _cell(column: str, value: Any) -> str:
    if pd.isna(value):
        return "n/a"
    if column in _RATES:
        return f"{value:.1%}"
    if column.startswith("p_"):
        return "< 0.001" if value < 0.001 else f"{value:.3f}"
    return f"{round(value, 2):g}" if isinstance(value, float) else str(value)


def _shown(name: str, table: pd.DataFrame) -> _Shown:
    rows = [
        [_cell(column, value) for column, value in row.items()]
        for row in table.head(_MOST_ROWS).to_dict("records")
    ]
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in table.dtypes]
    return _Shown(name, list(table.columns), numeric, rows, len(table) - len(rows))


def render_findings(findings: Findings) -> str:
    """Return the report's HTML."""
    images = [
        (data_url(draw(findings)), caption) for draw, caption in _STUDY_FIGURES[findings.kind]
    ]
    return fill(
        "findings.html",
        findings.listeners,
        title=findings.title,
        sentences=findings.sentences,
        notes=findings.notes,
        of_trials=findings.kind in study_figures.FIGURES,
        figures=[(image, caption) for image, caption in images if image],
        tables=[_shown(name, table) for name, table in findings.tables.items() if len(table)],
    )
