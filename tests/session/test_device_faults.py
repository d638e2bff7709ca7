"""One real session, through PsychoPy and LSL, that meets each fault of a device in turn."""

import json
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from types import SimpleNamespace
from uuid import uuid4

import pytest

from bci_attention import analyze
from bci_attention.dataset.recordings import read_recording
from tests.lab.booth import ROOT
from tests.lab.sound_card import running, sound_room, sound_server
from tests.lab.validator import assert_valid_bids

pytestmark = [pytest.mark.realtime, pytest.mark.usefixtures("pulseaudio")]
TRIALS = 8


@pytest.fixture(scope="module")
def ordeal(tmp_path_factory):
    data, name = tmp_path_factory.mktemp("ordeal"), f"amplifier-{uuid4().hex[:8]}"
    with ExitStack() as stack:
        env = stack.enter_context(sound_room())

        def start(module, *arguments):
            command = [sys.executable, "-m", f"tests.lab.{module}", name, *map(str, arguments)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            return stack.enter_context(running(command, env=env, cwd=ROOT, bufsize=1, **pipes))

        server, amplifier = stack.enter_context(sound_server(env)), start("faulty_amplifier")
        session, pauses = start("narrated_session", data, TRIALS), {}

        def hear(words):
            for line in session.stdout:
                time_s, text = json.loads(line)
                if text.startswith(words):
                    return time_s, text
            pytest.fail(f"The session ended before it said {words}")

        def in_a_trial(fault, do, after_s=1.5):
            hear("listen")
            time.sleep(after_s)
            began_s = time.monotonic()
            do()
            if fault:
                noticed_s, reason = hear("paused:")
                pauses[fault] = SimpleNamespace(after_s=noticed_s - began_s, reason=reason)

        in_a_trial("stall", lambda: amplifier.send_signal(signal.SIGSTOP))
        amplifier.send_signal(signal.SIGCONT)
        hear("rest")
        in_a_trial("restart", amplifier.kill)
        amplifier = start("faulty_amplifier")
        hear("rest")
        in_a_trial("unplugged", server.kill)
        stack.enter_context(sound_server(env))
        hear("rest")
        # Held up from a rest until after the next trial's sound was due.
        session.send_signal(signal.SIGSTOP)
        time.sleep(1.5)
        session.send_signal(signal.SIGCONT)
        pauses["late"] = SimpleNamespace(reason=hear("paused:")[1])
        hear("rest")
        for fault in ("drop", "nan", "back"):
            ending = "paused"
            while ending != "rest":  # A busy machine may spoil a trial by itself.
                in_a_trial(None, lambda fault=fault: amplifier.stdin.write(f"{fault}\n"))
                ending = hear(("rest", "paused"))[1]
        assert session.wait(120) == 0
    results = analyze(data)
    saved = read_recording(results.sessions[0].path)
    return SimpleNamespace(data=data, pauses=pauses, results=results.to_dict(), saved=saved)


@pytest.mark.parametrize("fault", ["stall", "restart"])
def test_a_silent_amplifier_pauses_the_session(ordeal, fault):
    assert "EEG stopped coming" in ordeal.pauses[fault].reason
    # The 2 s themselves are held in virtual time, where no other process can delay them.
    assert 1 < ordeal.pauses[fault].after_s < 5


def test_a_sound_that_is_gone_or_late_pauses_the_session(ordeal):
    assert "Waiting for the sound" in ordeal.pauses["unplugged"].reason
    assert "Waiting for the sound" in ordeal.pauses["late"].reason


def test_every_spoiled_trial_is_marked_and_repeated(ordeal):
    labels = [event.label for event in ordeal.saved.recording.events]
    heard = [label for label in labels if "listen/" in label]
    spoiled = [at for at, label in enumerate(heard) if label.startswith("stopped/")]
    assert len(spoiled) >= 3
    assert all(heard[at + 1].endswith(heard[at].removeprefix("stopped/")) for at in spoiled)
    assert ordeal.results["scores"]["modular"]["trials"] == TRIALS
    assert ordeal.saved.provenance.stopped is None
    assert_valid_bids(ordeal.data)


def test_samples_dropped_nan_or_stamped_backwards_cost_one_window_each(ordeal):
    lost = [
        sum("lost" in item["reason"] for item in trial["rejected"])
        for trial in ordeal.results["trials"]
    ]
    assert lost == [0, 0, 0, 0, 1, 1, 1, 0]
    assert any("3 window(s) were rejected" in note for note in ordeal.results["notes"])
    assert any("went backwards" in note for note in ordeal.saved.provenance.notes)
    assert ordeal.saved.recording.rate_hz == pytest.approx(250, abs=0.05)
