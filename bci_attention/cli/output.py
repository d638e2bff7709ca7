"""Printing results on standard output.

Every command imports this module, so whatever needs the numerical libraries is imported where it
is used.
"""

import json
from typing import TYPE_CHECKING, Final

from typer import Exit, echo

if TYPE_CHECKING:
    from bci_attention.analysis.results import Results

_EXIT_FAULT: Final = 1
_EXIT_INTERRUPTED: Final = 130
"""The shell's exit code for Ctrl-C."""


def print_json(content: object) -> None:
    """Print one object, as strict JSON."""
    echo(json.dumps(content, indent=2, allow_nan=False))


def printable(text: str) -> str:
    """Return text from a file with its control characters, which a terminal would obey, blanked."""
    return "".join(char if char.isprintable() or char == "\n" else " " for char in text)


def print_session_and_exit(results: "Results", *, as_json: bool) -> None:
    """Print the results of a session that was just run. If it ended early, exit with a code."""
    from bci_attention.session.run_session import STOPPED_BY_USER

    if as_json:
        print_json(results.to_dict())
    else:
        print_scores(results)
    if results.stopped:
        raise Exit(_EXIT_INTERRUPTED if results.stopped == STOPPED_BY_USER else _EXIT_FAULT)


def print_trials(results: "Results") -> None:
    """Print each trial's indices and decisions."""
    for session in results.sessions:
        if not session.trials or session.is_practice:
            continue
        echo(f"{session.path.name}{' (simulated)' if session.listener else ''}")
        decoders = session.trials[0].outcome.decisions
        headings = "  ".join(f"{name:<9}" for name in decoders)
        echo(f"  trial  onset (s)  cued   windows       L       R  {headings}".rstrip())
        for trial in session.trials:
            outcome = trial.outcome
            left, right = (f"{x:+.3f}" for x in outcome.index) if outcome.index else ("-", "-")
            decisions = "  ".join(
                f"{side or 'undecided':<{max(9, len(name))}}"
                for name, side in outcome.decisions.items()
            )
            echo(
                f"  {outcome.number:>5}  {trial.onset_s:>9.1f}  {outcome.side or '?':<5}  "
                f"{len(outcome.listening.kept):>7}  {left:>6}  {right:>6}  {decisions}".rstrip()
            )


def print_scores(results: "Results") -> None:
    """Print any transcripts and the scores in words, then the report's path."""
    from bci_attention.reports.sentences import score_sentences, simulation_notice

    echo()
    if notice := simulation_notice(results.listeners):
        echo(notice)
    for part in results.parts:
        for line in part.terminal_lines(one_of_many=len(results.sessions) > 1):
            echo(line)
    for sentence in score_sentences(results):
        echo(sentence)
    if results.is_scored:
        simulated = ", simulated" if results.simulated else ""
        for name, score in results.scores.items():
            echo(
                f"ITR of {name}{simulated}: {score.itr:.2f} bits a minute of listening, "
                f"{score.itr_overall:.2f} overall."
            )
    if results.transcript:
        echo(f"Transcript: {results.transcript.resolve()}")
    if results.report:
        echo(f"Report: {results.report.resolve()}")
