import json
import os
import shutil
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import scipy.linalg  # noqa: F401 - loads its BLAS, so that the limit below reaches it
from filelock import FileLock
from hypothesis import settings
from threadpoolctl import threadpool_limits

import bci_attention
from bci_attention.cli.main import main
from bci_attention.devices.lsl import load_lsl
from tests.lab.booth import SHARED_DATA
from tests.lab.realtime_sessions import in_the_background, wait_for_session

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")

# With no configuration of the developer's, the product keeps liblsl to this machine.
os.environ.pop("LSLAPICFG", None)
load_lsl()
# Each worker has one core, and idle BLAS threads would spin against the other's.
threadpool_limits(1)


BACKGROUND_SESSIONS = {
    "test_device_faults.py": ("faults",),
    "test_whole_loop.py": ("straight", "swapped", "asked", "ctrl-c"),
}
"""The sessions of tests/lab/realtime_sessions.py that each test file reads."""
SLOWEST_FILES = ("test_manual.py", "test_listener.py")
SESSIONS_FOLDER = pytest.StashKey[Path]()


def pytest_collection_modifyitems(items):
    """Run the slowest files first, and last those whose sessions play in the background."""

    def position(item):
        name = item.path.name
        return (name in BACKGROUND_SESSIONS, name not in SLOWEST_FILES)

    items.sort(key=position)


def pytest_configure(config):
    if hasattr(config, "workerinput"):
        config.stash[SESSIONS_FOLDER] = Path(config.workerinput["sessions_folder"])
    else:
        folder = TemporaryDirectory(prefix="bci-attention-sessions-")
        config.add_cleanup(folder.cleanup)
        config.stash[SESSIONS_FOLDER] = Path(folder.name)


@pytest.hookimpl(optionalhook=True)
def pytest_configure_node(node):
    node.workerinput["sessions_folder"] = str(node.config.stash[SESSIONS_FOLDER])


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_node_collection_finished(node, ids):
    start_background_sessions(node.config, ids)


def pytest_collection_finish(session):
    if not (hasattr(session.config, "workerinput") or session.config.option.collectonly):
        start_background_sessions(session.config, [item.nodeid for item in session.items])


def start_background_sessions(config, test_ids):
    """Start the sessions that these tests read, once.

    Pytest's main process does this. A fixture could not, as it belongs to one worker, which may
    exit while another still waits for a session.
    """
    if not (has_pulseaudio() and find_spec("psychopy")):
        return
    files = {Path(test_id.partition("::")[0]).name for test_id in test_ids}
    stack = ExitStack()
    config.add_cleanup(stack.close)
    for file in files & BACKGROUND_SESSIONS.keys():
        for name in BACKGROUND_SESSIONS[file]:
            folder = config.stash[SESSIONS_FOLDER] / name
            if not folder.exists():
                stack.enter_context(in_the_background(name, folder))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Where we may, put tests that play sound, and their processes, ahead of the others."""
    with suppress(PermissionError, AttributeError):
        os.setpriority(os.PRIO_PROCESS, 0, -10 if "pulseaudio" in item.fixturenames else 0)


def has_pulseaudio():
    return all(map(shutil.which, ("pulseaudio", "parec", "pactl")))


def need(present, reason):
    """Skip a test that lacks something, or fail it in CI, which has everything."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared_data():
    need(SHARED_DATA.is_dir(), "needs the public recordings in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session")
def pulseaudio():
    need(has_pulseaudio(), "needs PulseAudio")
    need(find_spec("psychopy"), "needs PsychoPy, which this Python cannot install")


@pytest.fixture(scope="session")
def background_session(pytestconfig, pulseaudio):  # noqa: ARG001
    """A function that waits for a real-time session, and returns its observations and folder."""

    def wait(name):
        folder = pytestconfig.stash[SESSIONS_FOLDER] / name
        return wait_for_session(folder), folder

    return wait


@dataclass
class Finished:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)  # It would wrap the lines.

    def call(*arguments):
        with pytest.raises(SystemExit) as exit_info:
            main([str(argument) for argument in arguments])
        return Finished(exit_info.value.code, *capsys.readouterr())

    return call


@pytest.fixture(autouse=True)
def _leave_figures_unrendered(request, monkeypatch):
    """Build each report's figures, but turn them into pixels only in a test marked `renders`.

    Rendering takes most of a short session's time. Every kind of figure is in some marked test.
    """
    if not request.node.get_closest_marker("renders"):
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture(scope="session")
def strong_session(tmp_path_factory):
    """The data folder and live results of four simulated trials. Tests must not change it."""
    data = tmp_path_factory.mktemp("lab") / "my.dataset.ds [1].eeg é"
    results = bci_attention.run(
        "repetition",
        participant="01",
        simulate=True,
        fast=True,
        listener="strong",
        data=data,
        overrides={"trials.count": 4},
        age=30,
        sex="f",
        handedness="right",
        group="musicians",
    )
    return data, results


SHORT = {"calibration.windows": 12, "trials.cue_s": 0.5, "trials.silence_s": 0.2}


@pytest.fixture(scope="session")
def cohorts(pytestconfig):
    """Small simulated cohorts, made on first use by any worker. Tests must not change them."""
    root = pytestconfig.stash[SESSIONS_FOLDER] / "cohorts"
    designs = {
        "carriers": ("carriers", 12, {"left.carrier_hz": 500}),
        "repetition": ("repetition", 6, {"trials.count": 10, "trials.silence_s": 0}),
        "weekly": (
            "weekly",
            3,
            {"sessions": 3, "trials.windows": 12, "trials.rest_s": 1, "calibration.rest_s": 1},
        ),
    }

    def get(name, listener="strong"):
        data = root / f"{name}-{listener}"
        root.mkdir(exist_ok=True)
        with FileLock(f"{data}.lock"):
            if not data.exists():
                paradigm, people, overrides = designs[name]
                bci_attention.simulate(
                    paradigm,
                    participants=people,
                    listener=listener,
                    data=data,
                    overrides=SHORT | overrides,
                )
        return data

    return get


@pytest.fixture(scope="session")
def pulsed_session(tmp_path_factory):
    """The data folder and live results of 16 simulated trials with pulses. Do not change it."""
    data = tmp_path_factory.mktemp("pulsed")
    settings = {"trials.count": 16, "calibration.windows": 12, "trials.rest_s": 0.5}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
        results = bci_attention.run(
            "hybrid",
            participant="01",
            simulate=True,
            fast=True,
            listener="strong",
            data=data,
            overrides=settings,
        )
    return data, results
