"""The install on a fresh machine and the first demo after it, with uv and with pip.

    python benchmarks/install.py [INSTALLER ...]     # uv, pip

Each installs a copy of this checkout with empty caches, so it downloads everything and takes 2 GB
in the temporary folder. No uv is on PATH, so fetching uv counts. The first demo counts too, since
pip compiles bytecode while it installs, and uv leaves that to the first import. Where
PYTHONDONTWRITEBYTECODE is set, bootstrap.py compiles after uv, and that install takes longer.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
NEEDED = ["bootstrap.py", "pyproject.toml", "README.md", "LICENSE", "bci_attention", "paradigms"]


def copy_project(target):
    target.mkdir()
    for name in NEEDED:
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, target / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, target)


def fresh_environment(caches):
    """Return our environment with empty caches, and without the folders of PATH that hold a uv."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    for name in ("UV_CACHE_DIR", "PIP_CACHE_DIR", "MPLCONFIGDIR"):
        environment[name] = str(caches / name)
    folders = [folder for folder in os.get_exec_path() if not shutil.which("uv", path=folder)]
    return environment | {"PATH": os.pathsep.join(folders)}


def measure(installer):
    """Return the seconds of the install, of the first demo and of the second."""
    install = f"import bootstrap; bootstrap.install(test_tools=False, try_uv={installer == 'uv'})"
    demos = [["bootstrap.py", "demo", "--data", data] for data in ("first", "second")]
    times_s = []
    with tempfile.TemporaryDirectory() as folder:
        project, environment = Path(folder, "project"), fresh_environment(Path(folder))
        copy_project(project)
        for arguments in (["-c", install], *demos):
            started_s = time.perf_counter()
            done = subprocess.run(  # noqa: S603
                [sys.executable, *arguments],
                cwd=project,
                env=environment,
                capture_output=True,
                text=True,
                check=False,
            )
            times_s.append(time.perf_counter() - started_s)
            if done.returncode:
                sys.exit(done.stderr)
        (record,) = project.glob(".venv/**/site-packages/mne-*.dist-info/INSTALLER")
        if (used := record.read_text().strip()) != installer:
            sys.exit(f"{used} did the install, not {installer}. Run bootstrap.py to see why.")
    return times_s


def main():
    installers = sys.argv[1:] or ["uv", "pip"]
    if not set(installers) <= {"uv", "pip"}:
        sys.exit(__doc__)
    print(f"PYTHONDONTWRITEBYTECODE is {os.environ.get('PYTHONDONTWRITEBYTECODE') or 'not set'}.")
    print("| installer | install | first demo | both | ratio | second demo |")
    print("| --- " * 6 + "|")
    first_s = None
    for installer in installers:
        install_s, demo_s, again_s = measure(installer)
        both_s = install_s + demo_s
        first_s = first_s or both_s
        print(
            f"| {installer} | {install_s:.0f} s | {demo_s:.0f} s | {both_s:.0f} s "
            f"| {both_s / first_s:.1f} | {again_s:.0f} s |",
            flush=True,
        )


if __name__ == "__main__":
    main()
