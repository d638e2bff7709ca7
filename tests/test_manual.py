"""The manual's examples, run in reading order in one folder. Those that need hardware are not.

Each keeps all its own arguments. Those that simulate long sessions get more, to shorten them.
"""

import re
import shlex

import mne
import numpy as np
import pybv
import pytest

import bci_attention
from bci_attention.protocol.design import known_keys
from tests.lab.booth import ROOT
from tests.lab.streams import streams_raw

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


@pytest.mark.renders
def test_the_tutorial_goes_from_recordings_to_a_comparison_and_its_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for program in blocks("tutorial", "python"):
        exec(program, names)  # noqa: S102
    scores = names["findings"].tables["scores"].set_index(["scheme", "decoder"])
    assert list(scores.xs("within person").index) == ["matched", "hybrid", "pulse-lda", "mine"]
    assert scores.loc[("leave one person out", "mine"), "hit_rate"] > 0.6
    assert "mine" in (tmp_path / "comparison" / "decoder_hit_rates.svg").read_text("utf-8")


def test_the_recipe_for_runs_of_one_stream_works_on_files_of_that_form(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for run, (task, ear) in enumerate([("low", "left"), ("high", "right")] * 2):
        raw = streams_raw(run, 16, effect_uv=0, common_uv=(12, 0) if ear == "left" else (0, 12))
        codes = {"pulse/left": 2, "pulse/right": 32}
        events, _ = mne.events_from_annotations(raw, codes, verbose="error")
        pybv.write_brainvision(
            data=np.vstack([raw.get_data(), raw.get_data()[:2]]),
            sfreq=raw.info["sfreq"],
            ch_names=[*raw.ch_names, "vEOG", "hEOG"],
            fname_base=f"sub-A_task-{task}_run-{run}_eeg",
            folder_out="kojima/sub-A/eeg",
            events=events[:, [0, 2]],
        )
    names = {}
    exec(*blocks("pulses", "python"), names)  # noqa: S102
    scores = names["findings"].tables["scores"]
    assert (set(scores["people"]), set(scores["trials"])) == ({1}, {12})
    assert scores["hit_rate"].min() > 0.8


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
