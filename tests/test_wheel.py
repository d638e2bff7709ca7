import json
import os
import subprocess
import sys
import zipfile

from tests.lab.booth import ROOT


def test_a_wheel_unpacked_elsewhere_runs_the_demo_with_its_own_paradigms(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")

    def python(*arguments):
        env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        command = [sys.executable, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True)

    found = python("-c", "import bci_attention; print(bci_attention.paradigms()['weekly'])")
    assert found.startswith(str(tmp_path / "site"))
    short = ["--paradigm", "carriers", "--set", "calibration.windows=6", "--decoder", "modular"]
    demo = json.loads(python("-m", "bci_attention", "demo", *short, "--json"))
    assert (tmp_path / demo["report"]).is_file()
