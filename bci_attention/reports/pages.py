"""The HTML reports of sessions and of studies.

Each is one file that loads nothing: its figures are embedded, and its style is inline. The Jinja
templates are beside this module. A task's result names the template that shows it. A report that is
exported also comes with files for a paper: its figures in each format, and its methods paragraph.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Final, TypeVar

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from bci_attention.analysis.results import Results
from bci_attention.communication.controls import SPOKEN_ALOUD, answer_remark
from bci_attention.decoding.registry import any_saves_model
from bci_attention.eeg.windows import Rejection
from bci_attention.evaluation.findings import Findings
from bci_attention.messages import format_p
from bci_attention.reports import detector_figures, session_figures, study_figures
from bci_attention.reports.drawing import encode, png_url
from bci_attention.reports.methods import is_screened, session_methods
from bci_attention.reports.people import score_people
from bci_attention.reports.sentences import describe_sound, score_sentences, simulation_notice
from bci_attention.tasks.audiometry import Audiogram
from bci_attention.tasks.trials import TrialResult

_STUDY_FIGURES: Final = study_figures.FIGURES | detector_figures.FIGURES
"""Each kind of findings' drawing functions, with their captions."""
_MAX_TABLE_ROWS: Final = 200
"""The rows of a table that a page shows. Its CSV file has them all."""
_PERCENT_COLUMNS: Final = {
    *("hit_rate", "low", "high", "in_sample", "held_out", "shuffled_median"),
    *("share", "chance", "difference"),
    *detector_figures.RATE_COLUMNS,
}


_Data = TypeVar("_Data")


@dataclass(frozen=True)
class _Image:
    """A figure in a page. ``name`` is that of its files, without their endings."""

    name: str
    url: str
    caption: str


class _Gallery:
    """Encodes the figures of one page. With ``vectors``, it also makes their SVG and PDF files."""

    def __init__(self, *, vectors: bool) -> None:
        self._vectors = vectors
        self.files: dict[str, bytes] = {}

    def add(self, name: str, figure: Figure | None, caption: str) -> list[_Image]:
        """Return the image of a figure, or none if there is no figure."""
        if figure is None:
            return []
        encoded = encode(figure, vectors=self._vectors)
        self.files |= {f"{name}.{ending}": content for ending, content in encoded.items()}
        return [_Image(name, png_url(encoded["png"]), caption)]

    def draw(
        self, entries: Iterable[tuple[Callable[[_Data], Figure | None], str]], data: _Data
    ) -> list[_Image]:
        """Draw the entries of a ``FIGURES`` table, one figure in memory at a time."""
        return [
            image
            for draw, caption in entries
            for image in self.add(draw.__name__.removesuffix("_figure"), draw(data), caption)
        ]

    def with_methods(self, methods: str) -> dict[str, bytes]:
        """Return the figures' files and ``methods.txt``, by name."""
        return self.files | {"methods.txt": f"{methods}\n".encode()}


def render_report(results: Results) -> str:
    """Return the HTML report of one or more sessions, of any task, and make no other file."""
    return _render_sessions(results, session_methods(results), _Gallery(vectors=False), None)


def export_report(results: Results, folder: str) -> tuple[str, dict[str, bytes]]:
    """Return the same report, and by name the files that it says are in ``folder``."""
    gallery, methods = _Gallery(vectors=True), session_methods(results)
    page = _render_sessions(results, methods, gallery, folder)
    return page, gallery.with_methods(methods)


def _render_sessions(results: Results, methods: str, gallery: _Gallery, folder: str | None) -> str:
    outcomes = [trial.outcome for session in results.sessions for trial in session.trials]
    figures = {
        section: gallery.draw(entries, results)
        for section, entries in session_figures.FIGURES.items()
    }

    def draw_audiogram(audiogram: Audiogram, number: int) -> list[_Image]:
        name = f"audiogram-{number}" if len(results.parts) > 1 else "audiogram"
        caption = "Each tone's finding at each level, by ear."
        return gallery.add(name, session_figures.audiogram_figure(audiogram), caption)

    return _render(
        "report.html",
        results.listeners,
        title=_title(results),
        sentences=score_sentences(results),
        notes=results.notes,
        methods=methods,
        exported=folder is not None,
        folder=folder,
        results=results,
        people=score_people(results),
        several=len(results.parts) > 1,
        decoders=list(outcomes[0].decisions) if outcomes else [],
        figures=figures,
        draw_audiogram=draw_audiogram,
        is_screened=is_screened,
        any_screened=any(map(is_screened, outcomes)),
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
        outcomes = [trial.outcome for trial in session.trials if is_screened(trial.outcome)]
        for calibration in dict.fromkeys(outcome.calibration for outcome in outcomes):
            for rejection in calibration.rejections:
                yield session, "calibration", rejection
        for outcome in outcomes:
            for rejection in outcome.listening.rejections:
                yield session, f"trial {outcome.number}", rejection


def export_findings(findings: Findings) -> tuple[str, dict[str, bytes]]:
    """Return the HTML report of a comparison, a search or a study, and the files beside it."""
    gallery = _Gallery(vectors=True)
    page = _render(
        "findings.html",
        findings.listeners,
        title=findings.title,
        sentences=findings.sentences,
        notes=findings.notes,
        methods=findings.methods,
        exported=True,
        scores_trials=findings.kind in study_figures.FIGURES,
        figures=gallery.draw(_STUDY_FIGURES[findings.kind], findings),
        headline=_headline(findings),
        tables=[
            _format_table(name, table) for name, table in findings.tables.items() if len(table)
        ],
    )
    return page, gallery.with_methods(findings.methods)


def _headline(findings: Findings) -> "_FormattedTable | None":
    """Return the numbers of a comparison's first figure, with which they open its report."""
    if findings.kind != "compare":
        return None
    scores = study_figures.at_most_windows(findings.tables["scores"])
    return _format_table(
        f"Scores {study_figures.longest_trials(findings)}", scores.drop(columns="windows")
    )


@dataclass(frozen=True)
class _FormattedTable:
    """The first rows of a table, as text."""

    name: str
    columns: list[str]
    is_numeric: list[bool]
    rows: list[list[str]]
    n_rows: int


def _format_table(name: str, table: pd.DataFrame) -> _FormattedTable:
    rows = [
        [_format_cell(column, value) for column, value in row.items()]
        for row in table.head(_MAX_TABLE_ROWS).to_dict("records")
    ]
    is_numeric = [pd.api.types.is_numeric_dtype(dtype) for dtype in table.dtypes]
    return _FormattedTable(name, list(table.columns), is_numeric, rows, len(table))


def _format_cell(column: str, value: Any) -> str:
    if pd.isna(value):
        return "n/a"
    if isinstance(value, bool):
        return "yes" if value else "no"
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
