"""The manual's examples, run in reading order in one folder. Those that need hardware are not."""

import re
import shlex

import bci_attention
from bci_attention.protocol.design import known_keys
from tests.lab.booth import ROOT

PAGES = [
    "sessions",
    "paradigms",
    "analysis",
    "simulation",
    "carers",
    "api",
    "recordings",
    "audiometry",
    "detection",
    "sequential",
    "check",
]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def test_the_commands_and_programs_run(cli):
    lines = [line for name in PAGES for text in blocks(name, "sh") for line in text.splitlines()]
    commands = [shlex.split(line) for line in lines if " NAME" not in line]
    assert len(commands) >= 10
    for _, *arguments in commands:
        done = cli(*arguments)
        assert done.code == 0, (arguments, done.err)
    for program in blocks("api", "python"):
        exec(program, {})  # noqa: S102


def test_the_thesis_page_runs_on_small_cohorts(cli):
    small = ["sessions=2", "left.carrier_hz=500", "right.carrier_hz=2000", "calibration.windows=8"]
    small += ["trials.windows=3", "trials.cue_s=0.5", "trials.rest_s=0", "calibration.rest_s=0"]
    (block,) = blocks("thesis", "sh")
    for _, *arguments in map(shlex.split, block.splitlines()):
        if arguments[0] == "simulate":
            arguments += ["--participants", "6", *(f"--set={setting}" for setting in small)]
        done = cli(*arguments)
        assert done.code == 0, (arguments, done.err)


def test_every_setting_and_public_name_is_in_the_manual():
    assert [
        key for key in known_keys() if f"`{key}`" not in page("paradigms") + page("audiometry")
    ] == []
    assert [name for name in bci_attention.__all__ if f"`{name}" not in page("api")] == []
