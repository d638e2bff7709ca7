"""The manual's examples, run in reading order in one folder. Those that need hardware are not.

Each keeps all its own arguments. Those that simulate long sessions get more, to shorten them.
"""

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
    "power",
]

SHORT_PAUSES = ["trials.cue_s=0.5", "trials.silence_s=0", "trials.rest_s=0", "calibration.rest_s=0"]


def as_options(settings):
    return [f"--set={setting}" for setting in settings]


def shortened(arguments):
    """Return a command with shorter sessions, if it simulates any at their full length."""
    command, *options = arguments
    if command == "power":
        return [*arguments, "--simulations=100"]
    simulates = command in ("demo", "simulate") or (command != "check" and "--simulate" in options)
    if not simulates or "--set" in options:
        return arguments
    if command == "ask":
        return [*arguments, "--time-limit=30", "--set=trials.count=4"]
    settings = [*SHORT_PAUSES, "calibration.windows=10"]
    if command != "simulate":
        settings.append("trials.count=4")
    return [*arguments, *as_options(settings)]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def test_the_commands_and_programs_run(cli):
    lines = [line for name in PAGES for text in blocks(name, "sh") for line in text.splitlines()]
    commands = [shlex.split(line) for line in lines if " NAME" not in line]
    assert len(commands) >= 10
    for _, *arguments in commands:
        done = cli(*shortened(arguments))
        assert done.code == 0, (arguments, done.err)
    for program in blocks("api", "python"):
        exec(program, {})  # noqa: S102


def test_the_thesis_page_runs_on_small_cohorts(cli):
    small = [*SHORT_PAUSES, "calibration.windows=8", "trials.windows=3"]
    by_folder = {
        "carriers": ["trials.count=2"],
        "repetition": ["trials.count=8"],
        "weekly": ["sessions=2"],
    }
    (block,) = blocks("thesis", "sh")
    for _, *arguments in map(shlex.split, block.splitlines()):
        if arguments[0] == "simulate":
            settings = [*small, *by_folder.get(arguments[-1], [])]
            arguments += ["--participants", "6", *as_options(settings)]
        done = cli(*arguments)
        assert done.code == 0, (arguments, done.err)


def test_every_setting_and_public_name_is_in_the_manual():
    assert [
        key for key in known_keys() if f"`{key}`" not in page("paradigms") + page("audiometry")
    ] == []
    assert [name for name in bci_attention.__all__ if f"`{name}" not in page("api")] == []
