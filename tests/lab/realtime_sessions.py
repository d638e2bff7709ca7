"""The sessions that take minutes of real time, through PsychoPy, PulseAudio and LSL.

    python -m tests.lab.realtime_sessions NAME FOLDER

Each runs as a process of its own. tests/conftest.py starts them all as soon as the tests are
collected, and runs the tests that read them last, so that no worker waits for them. A session
leaves its data in FOLDER/data, and what was observed in FOLDER/observed.json.
"""

import json
import os
import signal
import subprocess
import sys
import time
import traceback
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from uuid import uuid4

import numpy as np

from bci_attention.devices.lsl import THIS_MACHINE_ONLY, load_lsl
from tests.lab.booth import ROOT, booth
from tests.lab.sound_card import COMMAND, running, sound_card, sound_room, sound_server, tape

PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
TIMEOUT_S = 600
QUESTION = "Are you in pain?"
TRIALS_WITH_FAULTS = 8


def set_options(settings):
    return [f"--set={key}={value}" for key, value in settings.items()]


def stream_options(stream, folder):
    return ["--participant", "01", "--stream", stream, "--data", folder / "data", "--json"]


def cued_trials(folder, *participant_flags):
    """Run `repetition`, with all of its calibration and listening but almost no time between."""
    pauses = {"trials.cue_s": 0.5, "trials.silence_s": 0.3, "trials.rest_s": 0.3}
    with booth(*participant_flags) as (env, stream):
        command = [*COMMAND, "run", "repetition", *stream_options(stream, folder)]
        command += set_options(pauses)
        with running(command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            out, _ = process.communicate()
    assert process.returncode == 0
    return json.loads(out)


def conversation(folder):
    """Type one question, and ask it again, at most twice, if a dropout of the sound ends it."""
    retries = iter(["/again", "/again"])
    out = folder / "out.json"
    with booth("--mean-no") as (env, stream), out.open("w") as file:
        command = [*COMMAND, "ask", *stream_options(stream, folder)]
        command += ["--set", "trials.count=4", "--error-rate", "1%"]
        pipes = PIPES | {"stdin": subprocess.PIPE, "stdout": file}
        with running(command, env=env, bufsize=1, **pipes) as process:
            process.stdin.write(f"{QUESTION}\n")
            for line in process.stderr:
                sys.stderr.write(line)
                if line.startswith("Paused. Press Enter"):
                    process.stdin.write(f"{next(retries, '/stop')}\n")
                elif line.startswith("Next question"):
                    process.stdin.write("/stop\n")
            assert process.wait() == 0
    return json.loads(out.read_text())


def device_faults(folder):
    """Take one session through each fault of a device, and return the pauses that it announced."""
    name, pauses = f"amplifier-{uuid4().hex[:8]}", {}
    with ExitStack() as stack:
        env = stack.enter_context(sound_room())

        def start(module, *arguments):
            command = [sys.executable, "-m", f"tests.lab.{module}", name, *map(str, arguments)]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            return stack.enter_context(running(command, env=env, cwd=ROOT, bufsize=1, **pipes))

        server, amplifier = stack.enter_context(sound_server(env)), start("faulty_amplifier")
        session = start("narrated_session", folder / "data", TRIALS_WITH_FAULTS)

        def wait_for(words):
            for line in session.stdout:
                time_s, text = json.loads(line)
                if text.startswith(words):
                    return time_s, text
            raise AssertionError(f"The session ended before it said {words}")

        def in_a_trial(fault, cause_it):
            wait_for("listen")
            time.sleep(1.5)
            began_s = time.monotonic()
            cause_it()
            if fault:
                noticed_s, reason = wait_for("paused:")
                pauses[fault] = {"after_s": noticed_s - began_s, "reason": reason}

        in_a_trial("stall", partial(amplifier.send_signal, signal.SIGSTOP))
        amplifier.send_signal(signal.SIGCONT)
        wait_for("rest")
        in_a_trial("restart", amplifier.kill)
        amplifier = start("faulty_amplifier")
        wait_for("rest")
        in_a_trial("unplugged", server.kill)
        stack.enter_context(sound_server(env))
        wait_for("rest")
        # Held up from a rest until after the next trial's sound was due.
        session.send_signal(signal.SIGSTOP)
        time.sleep(1.5)
        session.send_signal(signal.SIGCONT)
        pauses["late"] = {"reason": wait_for("paused:")[1]}
        wait_for("rest")
        for fault in ("drop", "nan", "back"):
            ending = "paused"
            while ending != "rest":  # A busy machine may abort a trial by itself.
                in_a_trial(None, partial(amplifier.stdin.write, f"{fault}\n"))
                ending = wait_for(("rest", "paused"))[1]
        assert session.wait(120) == 0
    return pauses


def ctrl_c(folder):
    """Set the level, run until the seventh marker, and press Ctrl-C. The sound is saved too."""
    # Every session's marker stream has the same name, so this one gets an LSL session of its own.
    config = folder / "lsl_api.cfg"
    config.write_text(f"{THIS_MACHINE_ONLY}SessionID = {uuid4().hex}\n[log]\nlevel = -3\n")
    os.environ["LSLAPICFG"] = str(config)
    for attempt in range(3):  # A busy machine can make the sound drop out, which repeats a step.
        working_folder = folder / str(attempt)
        working_folder.mkdir()
        observed, sound = interrupted_session(working_folder)
        if "dropped out" not in observed["err"]:
            break
    (working_folder / "participants").rename(folder / "data")
    np.save(folder / "sound.npy", sound)
    return observed


def interrupted_session(cwd):
    pylsl = load_lsl()
    with sound_card() as elsewhere:
        level = [*COMMAND, "level", "--right", "81.0206", "--device", "puls"]
        typed = "7\nloud\n75,0 dB\n"
        subprocess.run(level, input=typed, env=elsewhere, cwd=cwd, check=True, **PIPES)
    command = [*COMMAND, "run", "repetition", "--participant", "01", "--simulate", "--wait"]
    command += ["--device", "pulse"]
    command += set_options({"calibration.windows": 2, "calibration.rest_s": 0.5})
    command += set_options({"trials.windows": 2, "trials.rest_s": 0.5, "trials.silence_s": 0.5})
    with (
        sound_card() as env,
        tape(env) as heard,
        running(command, env=env, cwd=cwd, stdin=subprocess.PIPE, **PIPES) as process,
    ):
        early_err = ""
        while "Press Enter" not in (line := process.stderr.readline()):
            assert line, early_err
            early_err += line
        (info,) = pylsl.resolve_byprop("name", "bci-attention", timeout=30)
        inlet = pylsl.StreamInlet(info)
        inlet.open_stream(10)
        process.stdin.write("\n")
        process.stdin.flush()
        markers = [inlet.pull_sample(60) for _ in range(7)]
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
        observed = {"code": process.returncode, "out": out, "err": early_err + err}
        return observed | {"markers": markers}, heard()


SESSIONS = {
    "straight": cued_trials,
    "swapped": lambda folder: cued_trials(folder, "--swap-ears"),
    "asked": conversation,
    "faults": device_faults,
    "ctrl-c": ctrl_c,
}


@contextmanager
def in_the_background(name, folder):
    """Start a session. If it is still running on leaving, end it and all that it started."""
    folder.mkdir()
    command = [sys.executable, "-m", "tests.lab.realtime_sessions", name, folder]
    with (
        (folder / "log").open("w") as log,
        running(command, cwd=ROOT, stdin=subprocess.DEVNULL, stdout=log, stderr=log) as process,
    ):
        try:
            yield
        finally:
            process.terminate()
            process.wait(30)


def wait_for_session(folder):
    """Return what a session observed, once it has ended. If it failed, show its output."""
    deadline_s = time.monotonic() + TIMEOUT_S
    while not (folder / "ended").exists() and time.monotonic() < deadline_s:
        time.sleep(0.1)
    sys.stdout.write((folder / "log").read_text())  # Pytest shows this beside any failure.
    assert (folder / "ended").exists(), f"The session {folder.name} did not end"
    assert (folder / "observed.json").exists(), f"The session {folder.name} failed"
    return json.loads((folder / "observed.json").read_text())


def main(name, folder):
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # Unwinding ends the other processes.
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, -10)
    try:
        (folder / "observed.json").write_text(json.dumps(SESSIONS[name](folder)))
    except Exception:  # noqa: BLE001 - it must be in the log before the end is announced
        traceback.print_exc()
    finally:
        sys.stderr.flush()
        (folder / "ended").touch()


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]).resolve())
