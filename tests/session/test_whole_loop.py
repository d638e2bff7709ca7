"""The loop with nothing mocked: PsychoPy, a PulseAudio sink, a listening process, and LSL."""

import json
import signal
import subprocess
import time
from contextlib import ExitStack

import numpy as np
import pytest

from bci_attention import analyze
from bci_attention.communication.answers import INTERRUPTED
from bci_attention.devices.lsl import load_lsl
from bci_attention.stimuli.tones import Tone, stereo
from tests.lab.booth import booth
from tests.lab.signals import LEFT_HZ, RIGHT_HZ
from tests.lab.sound_card import COMMAND, RATE_HZ, running, sound_card, sound_starts, tape
from tests.lab.validator import assert_valid_bids

pytestmark = [pytest.mark.realtime, pytest.mark.usefixtures("pulseaudio", "shared_data")]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    """Run side by side: `repetition`, the same with the earphones swapped, and a conversation."""
    commands = dict.fromkeys(("straight", "swapped"), ("run", "repetition"))
    commands["asked"] = ("ask", "--set", "trials.count=4", "--error-rate", "1%")
    with ExitStack() as stack:
        started = {}
        for name, flags in (
            ("straight", []),
            ("swapped", ["--swap-ears"]),
            ("asked", ["--mean-no"]),
        ):
            started[name] = (*stack.enter_context(booth(*flags)), tmp_path_factory.mktemp(name))
        processes = {}
        for name, (env, stream, data) in started.items():
            options = ["--participant", "01", "--stream", stream, "--data", data, "--json"]
            command = [*COMMAND, *commands[name], *options]
            process = running(command, env=env, stdin=subprocess.PIPE, **PIPES)
            processes[name] = stack.enter_context(process)
        processes["asked"].stdin.write("Are you in pain?\n/again\n/again\n/stop\n")
        processes["asked"].stdin.flush()
        finished = {}
        for name, process in processes.items():
            out, err = process.communicate(timeout=560)
            assert process.returncode == 0, err
            finished[name] = json.loads(out), started[name][2]
        return finished


def check_the_loop(live):
    """The modular classifier follows the tone in either ear, so only the other sees a swap."""
    scores = live["scores"]
    assert scores["modular"]["trials"] == 14
    assert scores["modular"]["hits"] >= 11, live["trials"]
    assert scores["contralateral"]["hits"] >= 8, "the responses are on the wrong side of the head"


def test_the_modular_classifier_gets_at_least_11_of_14(sessions):
    check_the_loop(sessions["straight"][0])


def test_swapping_the_ears_makes_that_test_fail(sessions):
    with pytest.raises(AssertionError, match="wrong side of the head"):
        check_the_loop(sessions["swapped"][0])


def test_a_typed_question_gets_the_answer_that_only_the_participant_knew(sessions):
    live, _ = sessions["asked"]
    # On a busy machine the sound does drop out, and that rightly interrupts a question.
    whole = [answer for answer in live["answers"] if answer["reason"] != INTERRUPTED]
    assert {(one["question"], one["answer"]) for one in whole} == {("Are you in pain?", "no")}
    assert min(len(one["rounds"]) for one in whole) >= 8  # Fewer cannot reach an error rate of 1%.
    assert not live["simulated"]


@pytest.mark.parametrize("name", ["straight", "swapped", "asked"])
def test_analyze_repeats_every_decision_at_the_fitted_rate(sessions, name):
    live, data = sessions[name]
    again = subprocess.run([*COMMAND, "analyze", data, "--json"], check=True, **PIPES)
    for key in ("trials", "answers"):
        assert json.loads(again.stdout)[key] == live[key]
    assert live["sessions"][0]["rate_hz"] == pytest.approx(601.5, abs=0.1)
    assert_valid_bids(data)


def interrupted_session(tmp_path):
    """Calibrate, run until the seventh marker, and press Ctrl-C."""
    pylsl = load_lsl()
    with sound_card() as env, tape(env) as heard:
        level = [*COMMAND, "level", "--right", "81.0206", "--device", "puls"]
        with sound_card() as elsewhere:
            typed = "7\nloud\n75,0 dB\n"
            subprocess.run(level, input=typed, env=elsewhere, cwd=tmp_path, check=True, **PIPES)
        command = [*COMMAND, "run", "repetition", "--participant", "01", "--simulate", "--wait"]
        command += ["--device", "pulse", "--set", "calibration.windows=2"]
        command += ["--set", "trials.windows=2", "--set", "trials.rest_s=0.5"]
        command += ["--set", "calibration.rest_s=0.5", "--set", "trials.silence_s=0.5"]
        said = ""
        with running(command, env=env, cwd=tmp_path, stdin=subprocess.PIPE, **PIPES) as process:
            while "Press Enter" not in (line := process.stderr.readline()):
                assert line, said
                said += line
            # Other tests' sessions have marker streams too, and this one was made just now.
            ours = [one for one in pylsl.resolve_streams(2) if one.name() == "bci-attention"]
            info = max(ours, key=lambda one: one.created_at())
            inlet = pylsl.StreamInlet(info)
            inlet.open_stream(10)
            process.stdin.write("\n")
            process.stdin.flush()
            markers = [inlet.pull_sample(60) for _ in range(7)]
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        return process.returncode, out, said + err, markers, heard()


def test_a_calibrated_session_marks_its_onsets_and_fades_out_on_ctrl_c(tmp_path_factory):
    for _ in range(3):  # A busy machine can make the sound drop out, which plays a step again.
        tmp_path = tmp_path_factory.mktemp("calibrated")
        code, out, said, markers, sound = interrupted_session(tmp_path)
        if "dropped out" not in said:
            break

    assert code == 130, said
    assert "pulse (ears), 48000 Hz, 75 dB SPL" in said
    assert out.splitlines()[-1].startswith("Report: ")
    assert analyze(tmp_path / "participants").scores["modular"].trials == 1

    starts = sound_starts(sound)
    stamps_s = np.array([stamp_s for (label,), stamp_s in markers if label != "rest"])
    assert [label.split("/")[0] for (label,), _ in markers[:4]] == [
        "calibration",
        "rest",
        "cue",
        "listen",
    ]
    # Jitter itself is the benchmark's to measure. This bound catches a marker on the wrong sound.
    assert (starts - starts[0]) / RATE_HZ == pytest.approx(stamps_s - stamps_s[0], abs=0.2)

    # Sample for sample, so at the sink's own rate, with each ear at its own calibrated level.
    expected = stereo(Tone(500, LEFT_HZ, 1, 0.05), Tone(2000, RIGHT_HZ, 1, 0.025), 0.2, RATE_HZ)
    expected = expected[sound_starts(expected)[0] :][: RATE_HZ // 10]
    errors = [np.abs(sound[start:][: len(expected)] - expected).max() for start in starts]
    assert min(errors) < 1e-5

    end = np.flatnonzero(sound[:, 0])[-1]
    assert 0.5 < (end - starts[-1]) / RATE_HZ < 3.3
    assert np.abs(sound[end - RATE_HZ // 100 : end]).max() < 0.05 * 0.05
