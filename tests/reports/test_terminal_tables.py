import re
import sys
from dataclasses import replace

import pytest

from bci_attention.cli.output import print_trials
from bci_attention.cli.tables import Column, table_lines, wrap_row
from bci_attention.cli.terminal import SessionTerminal, Terminal

DECISIONS = {f"decoder-{n}": ("left", "right", None)[n % 3] for n in range(16)}
WIDTHS = pytest.mark.parametrize("width", [40, 60, 80])


def read_table(lines):
    """Join the blocks of a printed table into a list of values for each heading."""
    columns = {}
    for block in "\n".join(lines).split("\n\n"):
        for heading, *cells in zip(
            *(re.split(r"\s{2,}", line.strip()) for line in block.splitlines()), strict=True
        ):
            assert columns.setdefault(heading, cells) == cells
    return columns


@WIDTHS
def test_the_trials_table_keeps_every_value_under_its_heading(
    strong_session, width, capsys, monkeypatch
):
    (session,) = strong_session[1].parts
    trials = [
        replace(one, outcome=replace(one.outcome, decisions=DECISIONS)) for one in session.trials
    ]
    monkeypatch.setenv("COLUMNS", str(width))
    print_trials(replace(strong_session[1], parts=(replace(session, trials=trials),)))
    _, *lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= width
    table = read_table(lines)
    assert list(table) == ["trial", "onset (s)", "cued", "windows", "L", "R", *DECISIONS]
    assert table["R"] == [f"{trial.outcome.index[1]:+.3f}" for trial in trials]
    for name, side in DECISIONS.items():
        assert table[name] == [side or "undecided"] * 4


@WIDTHS
def test_a_heading_that_is_wider_than_the_window_is_folded_whole(width):
    name = "lab.pipelines:" + "X" * 90
    lines = list(table_lines([Column("trial", ["1"]), Column(name, ["left"])], width))
    assert max(map(len, lines)) <= width
    assert "".join("".join(lines).split()) == f"trial{name}1left"


def test_a_table_for_a_pipe_has_one_line_for_each_row():
    columns = [Column(name, ["left"]) for name in DECISIONS]
    assert len(list(table_lines(columns, sys.maxsize))) == 2


@WIDTHS
def test_a_live_trial_s_line_breaks_only_between_values(width, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(width))
    SessionTerminal().decided(3, "left", DECISIONS)
    lines = capsys.readouterr().err.splitlines()
    assert max(map(len, lines)) <= width
    assert re.findall(r"(\S+): (\S+)", "|\n".join(line + " " for line in lines)) == [
        (name, side or "undecided") for name, side in DECISIONS.items()
    ]


def test_a_task_s_row_is_wrapped_at_its_spaces():
    row = "  left   4000 Hz  40, but none when louder: perhaps a false positive"
    wrapped = wrap_row(row, 40)
    assert wrapped.split() == row.split()
    assert max(map(len, wrapped.splitlines())) <= 40


@WIDTHS
def test_the_progress_bar_gives_way_to_its_words(width, capsys, monkeypatch):
    for name, value in {"COLUMNS": str(width), "FORCE_COLOR": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    with Terminal() as terminal:
        terminal.show_count("Testing recordings", 1000, 2000)
    shown = capsys.readouterr().err
    assert "Testing recordings" in shown
    assert "1000 of 2000" in shown
