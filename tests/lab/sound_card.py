"""A private PulseAudio server whose null sink stands in for earphones."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

RATE_HZ = 48_000
RECORD = [
    *("parec", "--device=ears.monitor", "--format=float32le", f"--rate={RATE_HZ}"),
    *("--channels=2", "--latency-msec=20", "--raw"),
]
COMMAND = [sys.executable, "-m", "bci_attention"]


@contextmanager
def running(command, **options):
    """Start a process, and make sure that it is gone afterwards."""
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def sound_room():
    """Yield an environment that points at a private sound server, which is not yet running."""
    with tempfile.TemporaryDirectory() as home:
        env = os.environ | {"HOME": home, "XDG_RUNTIME_DIR": home}
        env["PULSE_SERVER"] = f"unix:{Path(home, 'socket')}"
        env["MPLCONFIGDIR"] = str(Path(tempfile.gettempdir(), f"bci-attention-mpl-{os.getuid()}"))
        yield env


@contextmanager
def sound_server(env):
    """Run that server, with a null sink, and yield its process."""
    sink = f"sink_name=ears rate={RATE_HZ} channels=2 format=float32le norewinds=1"
    socket = env["PULSE_SERVER"].removeprefix("unix:")
    command = [
        *("pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm"),
        *("-L", f"module-null-sink {sink}"),
        *("-L", f"module-native-protocol-unix socket={socket} auth-anonymous=1"),
    ]
    with running(command, env=env, stderr=subprocess.DEVNULL) as server:
        deadline = time.monotonic() + 20
        while subprocess.run(["pactl", "info"], env=env, capture_output=True).returncode:
            assert time.monotonic() < deadline, "PulseAudio did not start"
            time.sleep(0.1)
        yield server


@contextmanager
def sound_card():
    """Yield the environment in which programs play to, and record from, a new null sink."""
    with sound_room() as env, sound_server(env):
        yield env


@contextmanager
def tape(env):
    """Record the sink. Yields a function that returns all heard so far, by time and ear."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tape")

        def heard():
            values = np.fromfile(path, "<f4")
            return values[: values.size // 2 * 2].reshape(-1, 2)

        with path.open("wb") as file, running(RECORD, env=env, stdout=file):
            while not path.stat().st_size:
                time.sleep(0.05)
            yield heard


def sound_starts(heard, quiet_s=0.1):
    """Return the first sample of each sound that follows silence."""
    loud = np.flatnonzero(np.abs(heard).max(axis=1) > 1e-5)
    return loud[np.diff(loud, prepend=-RATE_HZ) > quiet_s * RATE_HZ]
