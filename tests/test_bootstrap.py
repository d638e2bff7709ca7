"""bootstrap.py's choice of installer, with stand-ins for pip and uv. Nothing uses the network."""

import json
import os
import runpy
import shutil
import subprocess
import sys
import venv
from importlib.util import find_spec
from pathlib import Path

import pytest

BOOTSTRAP = Path(__file__).parents[1] / "bootstrap.py"
MIRROR = "https://mirror.invalid/simple"
PIP_CONFIG = f"global.cert='lab.pem'\nglobal.index-url='{MIRROR}'"
STAND_IN = """
import json, os, shutil, sys
from pathlib import Path

me, arguments = Path(__file__), sys.argv[1:]
if arguments == ["-V"]:
    sys.exit()
if arguments == ["config", "list"]:
    sys.exit(print(os.environ.get("STAND_IN_CONFIG", "")))
step = "fetch" if arguments[-1] == "uv" else me.stem
with open(os.environ["STAND_IN_LOG"], "a") as log:
    passed = [os.environ.get(name) for name in ("UV_INDEX_URL", "SSL_CERT_FILE")]
    print(json.dumps({"step": step, "arguments": arguments, "passed": passed}), file=log)
print(step, "is at work")
if step in os.environ.get("STAND_IN_FAILS", "").split():
    sys.exit(1)
if step == "fetch":
    shutil.copy(me, me.with_name("uv.py"))
"""
"""As pip.py, uv.py or uv_on_path.py, it logs its step, and fails if it is told to."""


class Project:
    """A folder with bootstrap.py, and a .venv whose pip is a stand-in."""

    def __init__(self, root):
        self.root, self.calls = root, []
        (root / "bin").mkdir(parents=True)
        shutil.copy(BOOTSTRAP, root)
        (root / "pyproject.toml").write_text("")
        venv.create(root / ".venv", symlinks=os.name != "nt")
        self.packages = next((root / ".venv").rglob("site-packages"))
        (self.packages / "pip.py").write_text(STAND_IN)

    def put_uv_on_path(self):
        script = self.root / "uv_on_path.py"
        script.write_text(STAND_IN)
        if os.name == "nt":
            (self.root / "bin" / "uv.bat").write_text(f'@"{sys.executable}" "{script}" %*\n')
        else:
            (self.root / "bin" / "uv").write_text(
                f'#!/bin/sh\nexec "{sys.executable}" "{script}" "$@"\n'
            )
            (self.root / "bin" / "uv").chmod(0o755)

    def run(self, *arguments, **variables):
        """Run bootstrap.py with no configuration of this machine's, and keep the calls it made."""
        log = self.root / "log"
        log.write_text("")
        environment = {name: os.environ[name] for name in ["SYSTEMROOT"] if name in os.environ}
        for name in ("XDG_CONFIG_HOME", "XDG_CONFIG_DIRS", "APPDATA", "PROGRAMDATA"):
            environment[name] = str(self.root / "config")
        environment |= {"PATH": str(self.root / "bin"), "STAND_IN_LOG": str(log)} | variables
        done = subprocess.run(
            [sys.executable, self.root / "bootstrap.py", *(arguments or ["install"])],
            cwd=self.root,
            env=environment,
            capture_output=True,
            text=True,
            check=False,
        )
        self.calls = [json.loads(line) for line in log.read_text().splitlines()]
        return done

    @property
    def steps(self):
        return [call["step"] for call in self.calls]


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path / "my project")


@pytest.mark.parametrize(
    ("has_uv", "failing", "steps"),
    [
        (True, "", ["uv_on_path"]),
        (False, "", ["fetch", "uv"]),
        (True, "uv_on_path", ["uv_on_path", "pip"]),
        (False, "uv", ["fetch", "uv", "pip"]),
        (False, "fetch", ["fetch", "pip"]),
    ],
)
def test_it_takes_the_uv_on_path_or_fetches_one_and_falls_back_on_pip(
    project, has_uv, failing, steps
):
    if has_uv:
        project.put_uv_on_path()
    done = project.run(STAND_IN_FAILS=failing)
    assert (done.returncode, done.stdout, project.steps) == (0, "", steps)
    assert project.calls[-1]["arguments"][-2:] == ["--editable", ".[dev]"]
    assert ("with pip instead of uv" in done.stderr) == ("pip" in steps)


def test_uv_installs_into_the_venv_and_not_into_an_active_one(project):
    project.put_uv_on_path()
    project.run(VIRTUAL_ENV=sys.prefix)
    arguments = project.calls[0]["arguments"]
    assert Path(arguments[arguments.index("--python") + 1]).parents[1] == project.root / ".venv"


@pytest.mark.skipif(os.name == "nt", reason="needs a script with an interpreter line")
def test_a_uv_that_cannot_start_leaves_it_to_pip(project):
    project.put_uv_on_path()
    (project.root / "bin" / "uv").write_text("#!/no/such/shell\n")
    done = project.run()
    assert (done.returncode, project.steps) == (0, ["pip"])
    assert "Cannot run" in done.stderr


def test_a_pip_that_is_kept_to_local_files_does_the_install(project):
    project.put_uv_on_path()
    project.run(STAND_IN_CONFIG=":env:.no-index='1'")
    assert project.steps == ["pip"]


def test_a_failed_install_says_so_and_is_tried_again(project):
    done = project.run(STAND_IN_FAILS="uv pip")
    assert done.returncode == 1
    assert "The install failed" in done.stderr
    assert (project.run().returncode, project.steps) == (0, ["fetch", "uv"])


def test_it_installs_again_only_for_the_test_tools_or_new_dependencies(project):
    (project.packages / "bci_attention.py").write_text("import sys; print(*sys.argv[1:]); exit(3)")
    done = project.run("demo", "--json")
    assert (done.returncode, done.stdout) == (3, "demo --json\n")
    assert project.calls[-1]["arguments"][-1] == "."
    for command, installs in [("demo", False), ("install", True), ("demo", False)]:
        project.run(command)
        assert bool(project.steps) == installs
    (project.root / "pyproject.toml").write_text("# changed")
    project.run("demo")
    assert project.steps == ["fetch", "uv"]


@pytest.mark.parametrize(
    ("variables", "passed"),
    [
        ({}, [MIRROR, "lab.pem"]),
        ({"STAND_IN_CONFIG": ""}, [None, None]),
        ({"STAND_IN_CONFIG": "download.index-url='other'"}, [None, None]),
        ({"STAND_IN_CONFIG": f":env:.index-url='later'\n{PIP_CONFIG}"}, ["later", "lab.pem"]),
        ({"UV_INDEX_URL": "own", "SSL_CERT_FILE": "own.pem"}, ["own", "own.pem"]),
        ({"UV_DEFAULT_INDEX": "own"}, [None, "lab.pem"]),
    ],
)
def test_uv_gets_pip_s_index_and_certificate_unless_it_has_its_own(project, variables, passed):
    project.run(**{"STAND_IN_CONFIG": PIP_CONFIG} | variables)
    assert project.calls[-1]["passed"] == passed


@pytest.mark.parametrize(
    ("file", "text", "index"),
    [
        ("config/uv/uv.toml", '[[index]]\nurl = "own"\ndefault = true', None),
        ("uv.toml", '[pip]\nindex-url = "own"', None),
        ("uv.toml", '# index-url = "own"\nindex-strategy = "first-index"', MIRROR),
    ],
)
def test_an_index_in_a_file_of_uv_s_is_its_own(project, file, text, index):
    (project.root / file).parent.mkdir(parents=True, exist_ok=True)
    (project.root / file).write_text(text)
    project.run(STAND_IN_CONFIG=PIP_CONFIG)
    assert project.calls[-1]["passed"][0] == index


@pytest.mark.parametrize("variables", [{}, {"PYTHONDONTWRITEBYTECODE": "1"}])
def test_bytecode_is_compiled_after_uv_only_where_an_import_would_not_keep_it(project, variables):
    (project.packages / "library.py").write_text("")
    project.run(**variables)
    assert any(project.packages.glob("__pycache__/library.*")) == bool(variables)


@pytest.mark.skipif(not find_spec("pip"), reason="needs pip")
def test_the_real_pip_s_configuration_is_understood(tmp_path, monkeypatch):
    config = tmp_path / "pip.ini"
    config.write_text(f"[global]\nindex-url = other\n[install]\nindex-url = {MIRROR}\n")
    monkeypatch.setenv("PIP_CONFIG_FILE", str(config))
    monkeypatch.setenv("PIP_CERT", r"C:\José's lab\new.pem")
    monkeypatch.delenv("PIP_INDEX_URL", raising=False)
    bootstrap = runpy.run_path(str(BOOTSTRAP))
    bootstrap["PIP"][0] = sys.executable
    settings = bootstrap["read_pip_settings"]()
    assert (settings["index-url"], settings["cert"]) == (MIRROR, r"C:\José's lab\new.pem")
