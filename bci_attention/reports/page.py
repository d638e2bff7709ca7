"""A session's report."""

from collections.abc import Iterator

from bci_attention.eeg.artefacts import Rejection
from bci_attention.reports.answer_figures import evidence_figure
from bci_attention.reports.audiogram_figure import audiogram_figure
from bci_attention.reports.drawing import data_url
from bci_attention.reports.environment import fill
from bci_attention.reports.figures import index_figure, scalp_figure, spectrum_figure
from bci_attention.reports.sentences import (
    answer_remark,
    audiogram_sentences,
    conversation_sentences,
    describe_sound,
    describe_threshold,
    score_sentences,
)
from bci_attention.studies.audiograms import Audiogram
from bci_attention.studies.results import Results, SessionResult

_FIGURES = {"index": index_figure, "spectra": spectrum_figure, "scalp": scalp_figure}


def _rejections(session: SessionResult) -> Iterator[tuple[str, Rejection]]:
    outcomes = [trial.outcome for trial in session.trials]
    for calibration in dict.fromkeys(outcome.calibration for outcome in outcomes):
        yield from (("calibration", rejection) for rejection in calibration.rejections)
    for outcome in outcomes:
        yield from ((f"trial {outcome.number}", item) for item in outcome.listening.rejections)


def render_report(results: Results) -> str:
    """Return the report's HTML."""
    parts: list[SessionResult | Audiogram] = [*results.sessions, *results.audiograms]
    first, *others = parts
    title = f"Participant {first.participant}"
    title += f", session {first.provenance.session}" if first.provenance else ""
    if first.provenance and first.provenance.trials_before:
        title += f", from trial {first.provenance.trials_before + 1}"
    outcomes = [trial.outcome for session in results.sessions for trial in session.trials]
    drawable = any(outcome.index for outcome in outcomes) and not results.only_conversations
    return fill(
        "report.html",
        results.listeners,
        title=f"{len(parts)} sessions" if others else title,
        sentences=[] if results.only_conversations else score_sentences(results),
        notes=results.notes,
        results=results,
        several=bool(others),
        decoders=list(outcomes[0].decisions) if outcomes else [],
        images={
            name: data_url(draw(results) if drawable else None) for name, draw in _FIGURES.items()
        }
        | {"evidence": data_url(evidence_figure(results))},
        conversations=[
            (one, conversation_sentences(one)) for one in results.sessions if one.is_conversation
        ],
        audiograms=[
            (one, audiogram_sentences(one), data_url(audiogram_figure(one)))
            for one in results.audiograms
        ],
        threshold=describe_threshold,
        remark=answer_remark,
        sound=describe_sound,
        responses=[session for session in results.sessions if session.responses],
        weighs=any(outcome.evidence for outcome in outcomes),
        rejections=[(s, *item) for s in results.sessions for item in _rejections(s)],
    )
