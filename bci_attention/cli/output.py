"""Printing results on standard output.

Every command imports this module, so whatever needs the numerical libraries is imported where it
is used.
"""

import json
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Final

from typer import Exit, echo

from bci_attention.cli.tables import Column, table_lines, terminal_width, wrap_row

if TYPE_CHECKING:
    from bci_attention.analysis.results import Results
    from bci_attention.tasks.trials import TimedOutcome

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
        for line in table_lines(_trial_columns(session.trials), terminal_width(sys.stdout)):
            echo(line)


def _trial_columns(trials: "Sequence[TimedOutcome]") -> list[Column]:
    """Return a session's table. It has columns for the attention index if any trial has one."""
    outcomes = [trial.outcome for trial in trials]
    columns = [
        Column("trial", [str(outcome.number) for outcome in outcomes], ">"),
        Column("onset (s)", [f"{trial.onset_s:.1f}" for trial in trials], ">"),
        Column("cued", [outcome.side or "?" for outcome in outcomes]),
    ]
    if any(outcome.index for outcome in outcomes):
        columns.append(Column("windows", [str(len(one.listening.kept)) for one in outcomes], ">"))
        for side, heading in enumerate("LR"):
            cells = [f"{one.index[side]:+.3f}" if one.index else "-" for one in outcomes]
            columns.append(Column(heading, cells, ">"))
    return columns + [
        Column(printable(name), [outcome.decisions[name] or "undecided" for outcome in outcomes])
        for name in outcomes[0].decisions
    ]


def print_scores(results: "Results") -> None:
    """Print any transcripts and the scores in words, then the report's path."""
    from bci_attention.reports.sentences import score_sentences, simulation_notice

    echo()
    if notice := simulation_notice(results.listeners):
        echo(notice)
    for part in results.parts:
        for line in part.terminal_lines(one_of_many=len(results.sessions) > 1):
            # A task indents the rows of its table. Its sentences are left for the terminal to wrap.
            echo(wrap_row(line, terminal_width(sys.stdout)) if line.startswith(" ") else line)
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
