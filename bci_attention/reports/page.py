"""The report: one HTML file that loads nothing."""

from base64 import b64encode
from collections.abc import Iterator
from io import BytesIO

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from bci_attention.eeg.artefacts import Rejection
from bci_attention.reports.figures import index_figure, scalp_figure, spectrum_figure
from bci_attention.reports.sentences import format_p, score_sentences, simulation_notice
from bci_attention.studies.results import Results, SessionResult


def _data_url(figure: Figure | None) -> str | None:
    if figure is None:
        return None
    png = BytesIO()
    figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + b64encode(png.getvalue()).decode()


def _rejections(session: SessionResult) -> Iterator[tuple[str, Rejection]]:
    outcomes = [trial.outcome for trial in session.trials]
    for calibration in dict.fromkeys(outcome.calibration for outcome in outcomes):
        yield from (("calibration", rejection) for rejection in calibration.rejections)
    for outcome in outcomes:
        yield from ((f"trial {outcome.number}", item) for item in outcome.listening.rejections)


def render_report(results: Results) -> str:
    """Return the report's HTML."""
    environment = Environment(
        loader=PackageLoader("bci_attention.reports", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"p": format_p, "percent": "{:.0%}".format}
    outcomes = [trial.outcome for session in results.sessions for trial in session.trials]
    figures = {"index": index_figure, "spectra": spectrum_figure, "scalp": scalp_figure}
    drawable = any(outcome.index for outcome in outcomes)
    return environment.get_template("report.html").render(
        results=results,
        several=len(results.sessions) > 1,
        notice=simulation_notice(results),
        sentences=score_sentences(results),
        decoders=list(outcomes[0].decisions) if outcomes else [],
        images={
            name: _data_url(draw(results)) if drawable else None for name, draw in figures.items()
        },
        rejections=[(s, *item) for s in results.sessions for item in _rejections(s)],
    )
