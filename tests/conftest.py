import json
import os
import shutil
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec

import pytest
import scipy.linalg  # noqa: F401 - loads its BLAS, so that the limit below reaches it
from hypothesis import settings
from threadpoolctl import threadpool_limits

import bci_attention
from bci_attention.cli.main import main
from bci_attention.devices.lsl import load_lsl
from tests.lab.booth import SHARED_DATA

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")

# With no configuration of the developer's, the product keeps liblsl to this machine.
os.environ.pop("LSLAPICFG", None)
load_lsl()
# Each worker has one core, and idle BLAS threads would spin against the other's.
threadpool_limits(1)


def pytest_collection_modifyitems(items):
    """Start what waits in real time first, so that the other tests run meanwhile."""
    first = ["test_whole_loop.py", "test_device_faults.py", "test_manual.py", "test_listener.py"]
    items.sort(key=lambda item: [*first, item.path.name].index(item.path.name))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Where we may, put tests that play sound, and their processes, ahead of the others."""
    with suppress(PermissionError, AttributeError):
        os.setpriority(os.PRIO_PROCESS, 0, -10 if "pulseaudio" in item.fixturenames else 0)


def need(present, reason):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared_data():
    need(SHARED_DATA.is_dir(), "needs the public recordings in ../shared/data")
    return SHARED_DATA


@pytest.fixture(scope="session")
def pulseaudio():
    need(all(map(shutil.which, ("pulseaudio", "parec", "pactl"))), "needs PulseAudio")
    need(find_spec("psychopy"), "needs PsychoPy, which this Python cannot install")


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

    def call(*arguments):
        with pytest.raises(SystemExit) as exit_info:
            main([str(argument) for argument in arguments])
        return Finished(exit_info.value.code, *capsys.readouterr())

    return call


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
def cohorts(tmp_path_factory):
    """Small simulated cohorts, made on first use. Tests must not change them."""
    root = tmp_path_factory.mktemp("cohorts")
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
