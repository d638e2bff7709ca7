"""The ``check`` command, from its options to its output."""

import json
import re
import shutil
import subprocess
import threading
from pathlib import Path
from uuid import uuid4

import numpy as np
import pytest

import bci_attention
from bci_attention.devices.lsl import load_lsl
from tests.conftest import need
from tests.lab.signals import CHANNELS
from tests.lab.sound_card import COMMAND, sound_card, tape


def problems(out):
    return {item["topic"]: item for item in json.loads(out)["items"] if item["status"] == "problem"}


def test_simulated_eeg_passes_with_no_hardware_and_nothing_is_written(cli, tmp_path):
    done = cli("check", "--simulate")
    assert done.code == 0
    assert re.search(r"skipped +sound", done.out)
    assert f"numpy {np.__version__}" in " ".join(done.out.split())
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "options",
    [
        "--seconds nan",
        "--simulate --stream cap",
        "--simulate --loopback AUX",
        "--replay absent.edf",
        "--paradigm absent",
        "--channels Q9",
    ],
)
def test_bad_input_is_refused_before_any_device_is_touched(cli, options):
    done = cli("check", *options.split())
    assert (done.code, done.out) == (2, "")


def test_the_option_given_for_real_interference_cures_it(cli, shared_data):
    command = ["check", "--json", "--replay", shared_data / "rest-256hz" / "H S14 EC.edf"]
    done = cli(*command)
    assert (done.code, list(problems(done.out))) == (1, ["interference"])
    (option,) = re.findall("`(.*)`", problems(done.out)["interference"]["remedy"])
    assert cli(*command, *option.split()).json["ok"]


def test_a_real_recording_s_rate_mains_and_unused_channels_are_found(shared_data):
    (path,) = (shared_data / "assr-openbci").glob("*19-04-27*")
    found = [item for item in bci_attention.check(replay=path).items if item.status == "problem"]
    faults = {
        one["name"]: one["status"] for item in found for one in item.figures.get("electrodes", ())
    }
    assert [name for name in faults if faults[name] == "flat"] == [f"EXG {n}" for n in range(9, 17)]
    assert "mains" in faults.values()
    texts = {item.topic: item.text for item in found}
    assert "250.73" in texts["rate"]
    assert "no electrode T3" in texts["montage"]


def test_a_session_s_own_responses_are_not_interference(strong_session):
    assert bci_attention.check(replay=strong_session[0], seconds=120).ok


@pytest.mark.realtime
@pytest.mark.usefixtures("pulseaudio")
def test_a_missing_library_and_a_read_only_folder_do_not_stop_a_stream_s_check(tmp_path):
    library = next(Path("/usr/lib").glob("*/libjack.so.0"), None)
    private = shutil.which("unshare") and not subprocess.run(["unshare", "-rm", "true"]).returncode
    need(library and private, "needs libjack and a private mount namespace")
    pylsl, name = load_lsl(), uuid4().hex
    info = pylsl.StreamInfo(name, "EEG", len(CHANNELS), 250, "float32", name)
    info.set_channel_labels(CHANNELS)
    outlet, finished = pylsl.StreamOutlet(info), threading.Event()

    def send():
        rng, began_s, sent = np.random.default_rng(0), pylsl.local_clock(), 0
        while not finished.wait(0.02):
            due = int((pylsl.local_clock() - began_s) * 250)
            samples = rng.normal(0, 10, (due - sent, len(CHANNELS))) * (np.array(CHANNELS) != "O1")
            outlet.push_chunk(samples.astype(np.float32), began_s + due / 250)
            sent = due

    hide = 'mount --bind /dev/null "$1" && mount -t tmpfs -o ro none "$2" && shift 2 && exec "$@"'
    command = ["unshare", "-rm", "sh", "-c", hide, "sh", library.resolve(), tmp_path, *COMMAND]
    command += ["check", "--json", "--stream", name, "--seconds", "5", "--data", tmp_path]
    thread = threading.Thread(target=send)
    thread.start()
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    finally:
        finished.set()
        thread.join()
    found = problems(done.stdout)
    assert (done.returncode, set(found)) == (1, {"sound", "electrodes", "data"})
    assert "`apt install libjack-jackd2-0`" in found["sound"]["remedy"]
    assert found["electrodes"]["text"] == "Flat: O1."


@pytest.mark.realtime
@pytest.mark.usefixtures("pulseaudio")
def test_the_voice_goes_left_then_right_and_the_sweeps_come_back(tmp_path):
    options = ["--simulate", "--ears", "--loopback-input", "default", "--json", "--data", tmp_path]
    with sound_card() as env, tape(env) as heard:
        done = subprocess.run(
            [*COMMAND, "check", *options],
            env=env,
            stdin=subprocess.PIPE,
            capture_output=True,
            timeout=180,
        )
        left, right = (np.flatnonzero(ear) for ear in np.abs(heard().T) > 1e-3)
    assert left[0] < right[0] - 48_000
    assert "bci-attention level" in problems(done.stdout)["level"]["remedy"]
    (timed,) = (item for item in json.loads(done.stdout)["items"] if item["topic"] == "loopback")
    # On a loaded machine the sink may really drop out, and the check must then say so.
    assert "dropped out" in timed["text"] or timed["figures"]["sweeps"] >= 6
    assert list(tmp_path.iterdir()) == []
