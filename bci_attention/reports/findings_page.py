"""The report of a comparison, search or study."""

from dataclasses import dataclass
from typing import Any, Final

import pandas as pd

from bci_attention.reports import detector_figures, study_figures
from bci_attention.reports.drawing import data_url
from bci_attention.reports.environment import fill
from bci_attention.studies.findings import Findings

_MOST_ROWS: Final = 200
_RATES: Final = {
    *("hit_rate", "low", "high", "in_sample", "held_out", "shuffled_median"),
    *("share", "chance", "difference"),
    *detector_figures.RATES,
}
_FIGURES: Final = study_figures.FIGURES | detector_figures.FIGURES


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
    images = [(data_url(draw(findings)), caption) for draw, caption in _FIGURES[findings.kind]]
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
