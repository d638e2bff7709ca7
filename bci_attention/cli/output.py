"""Results on standard output."""

import json
from typing import TYPE_CHECKING

from typer import Exit, echo

if TYPE_CHECKING:
    from bci_attention.analysis.results import Results
    from bci_attention.communication.controls import Answer


def print_json(content: object) -> None:
    """Print one object, as strict JSON."""
    echo(json.dumps(content, indent=2, allow_nan=False))


def printable(text: str) -> str:
    """Return a file's text without the codes that would steer a terminal."""
    return "".join(one if one.isprintable() or one == "\n" else " " for one in text)


def finish(results: "Results", *, as_json: bool) -> None:
    """Print a session that has just ended, and exit with why, if it ended early."""
    from bci_attention.session.run_session import STOPPED_BY_USER

    if as_json:
        print_json(results.to_dict())
    else:
        print_scores(results)
    if results.stopped:
        raise Exit(130 if results.stopped == STOPPED_BY_USER else 1)


def answer_line(answer: "Answer") -> str:
    """Return an answer, with its time or its reason."""
    from bci_attention.communication import controls

    return controls.answer_line(answer)


def print_trials(results: "Results") -> None:
    """Print each trial's indices and decisions."""
    for session in (one for one in results.sessions if one.trials and not one.is_practice):
        echo(f"{session.path.name}{' (simulated)' if session.listener else ''}")
        decoders = session.trials[0].outcome.decisions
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
    """Print any transcripts and the scores in words, then the report's path."""
    from bci_attention.reports.sentences import (
        score_sentences,
        simulation_notice,
    )

    echo()
    if notice := simulation_notice(results.listeners):
        echo(notice)
    for part in results.parts:
        for line in part.terminal_lines(one_of_many=len(results.sessions) > 1):
            echo(line)
    for sentence in score_sentences(results):
        echo(sentence)
    for name, score in results.scores.items() if results.is_scored else ():
        echo(
            f"ITR of {name}{', simulated' * results.simulated}: {score.itr:.2f} bits a minute of "
            f"listening, {score.itr_overall:.2f} overall."
        )
    if results.transcript:
        echo(f"Transcript: {results.transcript.resolve()}")
    if results.report:
        echo(f"Report: {results.report.resolve()}")
