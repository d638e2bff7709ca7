"""The commands, from their options to their output and exit status."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import bci_attention
from tests.lab.signals import LEFT_HZ, RIGHT_HZ, SIDES, WINDOW_S, answers, save, textbook_raw
from tests.lab.validator import assert_valid_bids

RUN = ["run", "carriers", "--participant", "01"]
SHORT = ["--set", "calibration.windows=12"]
FAST = [*RUN, "--simulate", "--fast", *SHORT]


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_the_demo_names_its_listener_and_ends_with_scores_and_the_report(cli):
    done = cli("demo")
    assert done.code == 0
    assert "strong listener" in done.out
    assert "of 14 simulated trials right" in done.out
    assert Path(done.out.splitlines()[-1].removeprefix("Report: ")).is_file()
    assert done.err.count("Trial ") == done.err.count(" left\n") == 14


def test_json_has_the_promised_keys_and_the_seed_fixes_it(cli):
    one, same, other = (
        cli(*FAST, "--json", "--data", data, "--seed", seed).json
        for data, seed in (("a", 1), ("b", 1), ("c", 2))
    )
    assert {"onset", "side", "index", "decisions"} <= one["trials"][0].keys()
    assert {"hit_rate", "itr"} <= one["scores"]["modular"].keys()
    assert one["trials"] == same["trials"] != other["trials"]
    assert cli("analyze", "a", "--json").json["trials"] == one["trials"]


def test_a_second_run_overwrites_nothing(cli, strong_session):
    shutil.copytree(strong_session[0], "participants")
    before = files("participants")
    assert cli(*FAST, "--json").json["sessions"][0]["session"] == 2
    assert before.items() < files("participants").items()


def test_simulate_writes_a_valid_balanced_cohort_and_adds_to_it(cli):
    cli("simulate", "carriers", "--participants", 4, *SHORT, "--group", "a")
    brief = ["trials.windows=6", "trials.rest_s=1", "calibration.rest_s=1"]
    settings = [word for setting in brief for word in ("--set", setting)]
    cli("simulate", "weekly", "--participants", 1, *SHORT, *settings, "--group", "b")
    results = cli("analyze", "participants", "--json", "--report", "all.html").json
    people = [(s["participant"], s["session"], s["condition"]) for s in results["sessions"]]
    assert people == [
        *(("sim001", 1, "500-1000"), ("sim002", 1, "500-1000")),
        *(("sim003", 1, "500-2000"), ("sim004", 1, "500-2000")),
        *(("sim005", week, None) for week in (1, 2, 3, 4)),
    ]
    assert results["scores"]["modular"]["chance"] == 0.5
    assert "8 sessions (simulated)" in Path("all.html").read_text("utf-8")
    assert_valid_bids("participants")


def test_replaying_a_session_follows_its_order_and_stays_labelled(cli, strong_session):
    original = strong_session[1].to_dict()
    path = original["sessions"][0]["path"]
    again = cli(
        "run", "repetition", "--participant", "02", "--replay", path, "--fast", "--json"
    ).json
    assert again["simulated"]
    for trial, first in zip(again["trials"], original["trials"], strict=True):
        assert (trial["side"], trial["decisions"]) == (first["side"], first["decisions"])
        assert trial["index"] == pytest.approx(first["index"], abs=0.01)


def test_replaying_a_file_that_ends_with_its_last_trial_loses_none(cli, tmp_path):
    path = save(textbook_raw().crop(1.9, 86 + 6 * WINDOW_S), tmp_path / "a_raw.fif")
    assert answers(cli(*RUN, "--replay", path, "--fast", "--json").json) == SIDES


def test_replaying_resting_eeg_plays_as_much_as_it_lasts(cli, shared_data):
    path = shared_data / "rest-500hz" / "Subject00_1.edf"
    done = cli("run", "repetition", "--participant", "01", "--replay", path, "--fast", "--json")
    assert len(done.json["trials"]) == 8
    assert "never heard these sounds" in done.err
    assert_valid_bids("participants")


def test_render_puts_each_tone_in_its_ear_at_its_event(cli):
    cli("render", "carriers", "--condition", "1000-4000", "--out", "new/a b.wav")
    sound, rate_hz = soundfile.read("new/a b.wav")
    rows = [line.split("\t") for line in Path("new/a b.tsv").read_text().splitlines()[1:]]
    (_, cue, trial) = (
        sound[round(float(row[0]) * rate_hz) :][: round(float(row[1]) * rate_hz)] for row in rows
    )
    assert (rate_hz, len(sound) / rate_hz) == pytest.approx((44_100, 26 * WINDOW_S + 3), abs=1e-4)
    assert cue.any(axis=0).tolist() == [rows[1][2] == "cue/left", rows[1][2] == "cue/right"]
    hz = np.fft.rfftfreq(len(trial), 1 / rate_hz)
    assert hz[np.abs(np.fft.rfft(trial.T)).argmax(axis=1)] == pytest.approx([1000, 4000], abs=0.1)
    rhythm = np.abs(np.fft.rfft(trial.T**2))[:, 1:1000].argmax(axis=1) + 1
    assert hz[rhythm] == pytest.approx([LEFT_HZ, RIGHT_HZ], abs=0.001)
    assert "nothing is overwritten" in cli("render", "carriers", "--out", "new/a b.wav").err


def test_a_paradigm_can_be_listed_shown_copied_and_run(cli):
    assert {"weekly", "carriers", "repetition"} < set(cli("paradigms").out.split())
    cli("paradigms", "carriers", "--copy", "mine.toml")
    assert cli("paradigms", "mine.toml").out == cli("paradigms", "carriers").out
    Path("mine.toml").write_text(Path("mine.toml").read_text().replace("count = 1", "count = 2"))
    assert cli("paradigms", "carriers", "--copy", "mine.toml").code == 2
    assert len(cli("run", "mine.toml", *FAST[2:], "--json").json["trials"]) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (RUN, "--stream NAME, --simulate or --replay FILE"),
        ([*FAST, "--stream", "x"], "one source"),
        ([*RUN, "--stream", "x", "--fast"], "--fast goes with"),
        ([*RUN, "--replay", "nothing.edf"], "nothing.edf does not exist"),
        (["run", "repetiton", *FAST[2:]], "Did you mean repetition?"),
        ([*FAST, "--set", "sound.level_db_spl=90"], "85 dB SPL"),
        ([*FAST, "--set", "rest"], "KEY=VALUE"),
        ([*FAST, "--channels", "T3,FC5"], "no electrode FC5"),
        ([*FAST, "--listener", "typcial"], "Did you mean typical?"),
        ([*FAST, "--decoder", "best"], "no decoder best"),
        ([*FAST, "--decoder", "json:JSONDecoder"], "not a decoder"),
        ([*FAST, "--seed", "-1"], "--seed"),
        ([*FAST, "--session", "0"], "--session"),
        (["simulate", "weekly", "--participants", "0"], "--participants"),
        (["analyze", "."], "holds no EEG"),
        (["analyze", ".", "--windows", "1"], "2 or more"),
        (["render", "weekly", "--out", "a.mp3"], ".wav"),
        (["level", "--left", "7", "--right", "75"], "not plausible"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_writes_nothing(cli, arguments, message):
    done = cli(*arguments)
    assert (done.code, done.out, done.err.count("Error: ")) == (2, "", 1)
    assert message in done.err
    assert not list(Path().iterdir())


def modules_after(code):
    script = f"import sys\nfrom bci_attention.cli.main import main\ntry: {code}\n"
    script += "finally: print(*sys.modules, file=sys.stderr)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(done.stderr.split())


def test_help_loads_no_numerical_library():
    assert not modules_after("main(['run', '--help'])") & {"numpy", "scipy", "mne"}


def test_a_command_that_prints_to_a_pipe_loads_neither_rich_nor_other_commands(tmp_path):
    path = save(textbook_raw().crop(0, 5), tmp_path / "a_raw.fif")
    loaded = modules_after(f"main({['inspect', str(path)]!r})")
    assert "bci_attention.cli.recordings" in loaded
    assert not loaded & {"rich", "bci_attention.cli.sessions"}


def test_recovery_loads_nothing_slow_when_there_is_nothing_to_recover(strong_session):
    imports = "from pathlib import Path; from bci_attention.dataset.recovery import recover"
    loaded = modules_after(f"{imports}; recover(Path({str(strong_session[0])!r}), print)")
    assert not loaded & {"numpy", "filelock", "pybv", "pydantic"}


def test_the_progress_bar_is_drawn_only_on_a_terminal(cli, monkeypatch):
    command = ["simulate", "carriers", "--participants", 1, *SHORT]
    assert "1 of 1" not in cli(*command).err
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert "1 of 1" in cli(*command).err


def test_offline_work_loads_no_device_library(tmp_path):
    loaded = modules_after(f"main({[*FAST, '--data', str(tmp_path)]!r})")
    assert "mne" in loaded
    assert not loaded & {"psychopy", "psychtoolbox", "pylsl"}


def test_every_public_name_loads_and_is_documented():
    assert all(getattr(bci_attention, name).__doc__ for name in bci_attention.__all__)


class Chatty(bci_attention.ModularClassifier):
    def predict(self, X):
        sys.stdout.write("thinking\n")
        return super().predict(X)


def test_what_other_code_prints_stays_out_of_the_json(cli):
    done = cli(*FAST, "--decoder", f"{__name__}:Chatty", "--json")
    assert len(done.json["trials"]) == done.err.count("thinking") == 1


def test_a_replay_under_other_modulators_is_refused(cli, strong_session):
    done = cli(*RUN, "--replay", strong_session[0], "--fast", "--set", "left.modulator_hz=20")
    assert done.code == 2
    assert "31.13 and 39.36 Hz" in done.err
