"""Results on standard output."""

import json
from typing import TYPE_CHECKING

from typer import echo

if TYPE_CHECKING:
    from bci_attention.studies.results import Results


def print_json(content: object) -> None:
    """Print one object, as strict JSON."""
    echo(json.dumps(content, indent=2, allow_nan=False))


def print_trials(results: "Results") -> None:
    """Print each trial's indices and decisions."""
    for session in results.sessions:
        echo(f"{session.path.name}{' (simulated)' if session.listener else ''}")
        decoders = session.trials[0].outcome.decisions if session.trials else {}
        heads = "  ".join(f"{name:<9}" for name in decoders)
        echo(f"  trial  onset (s)  cued   windows       L       R  {heads}".rstrip())
        for trial in session.trials:
            outcome = trial.outcome
            left, right = (f"{x:+.3f}" for x in outcome.index) if outcome.index else ("-", "-")
            answers = "  ".join(
                f"{answer or 'undecided':<{max(9, len(name))}}"
                for name, answer in outcome.decisions.items()
            )
            echo(
                f"  {outcome.number:>5}  {trial.onset_s:>9.1f}  {outcome.side or '?':<5}  "
                f"{len(outcome.listening.kept):>7}  {left:>6}  {right:>6}  {answers}".rstrip()
            )


def print_scores(results: "Results") -> None:
    """Print the scores in words, then the report's path."""
    from bci_attention.reports.sentences import score_sentences, simulation_notice

    echo()
    if notice := simulation_notice(results.listeners):
        echo(notice)
    for sentence in score_sentences(results):
        echo(sentence)
    for name, score in results.scores.items():
        echo(
            f"ITR of {name}{', simulated' * results.simulated}: {score.itr:.2f} bits a minute of "
            f"listening, {score.itr_overall:.2f} overall."
        )
    if results.report:
        echo(f"Report: {results.report.resolve()}")
