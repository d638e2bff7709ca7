"""Set up .venv beside this file, then run a command in it. It needs only Python.

python bootstrap.py demo [OPTIONS]    the demo; any other bci-attention command works too
python bootstrap.py test [OPTIONS]    the tests; options go to pytest
python bootstrap.py install           only install, with the test tools

It installs with uv, which it fetches if need be, and with pip if uv cannot be had or fails.
"""

from __future__ import annotations

import ast
import hashlib
import os
import re
import shutil
import signal
import subprocess
import sys
import venv
from contextlib import suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PIP = [str(PYTHON), "-m", "pip"]
PIP_SECTIONS = ("global", "install", ":env:")
"""The sections of pip's configuration that an install obeys. A later one overrides an earlier."""
UV_INDEX_VARIABLES = ("UV_DEFAULT_INDEX", "UV_INDEX_URL", "UV_INDEX")
UV_INDEX_SETTING = re.compile(r"^\s*(\[\[\s*)?(pip\.)?index(-url)?\s*[=\]]", re.MULTILINE)
"""A line of a uv.toml that names an index."""


def succeeds(command: list[str], environment: dict[str, str] | None = None) -> bool:
    """Run a step of the install. It prints to stderr, since stdout may be wanted for JSON."""
    try:
        return subprocess.call(command, cwd=ROOT, env=environment, stdout=sys.stderr) == 0
    except OSError as error:
        print(f"Cannot run {command[0]}: {error}.", file=sys.stderr)
        return False


def make_venv() -> None:
    """Make an ordinary virtual environment, with pip in it, unless there is one."""
    if PYTHON.exists() and subprocess.call([*PIP, "-V"], stdout=subprocess.DEVNULL) == 0:
        return
    try:
        venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
    except (OSError, subprocess.CalledProcessError) as error:
        sys.exit(f"Cannot make {VENV}: {error}. On Debian or Ubuntu, install python3-venv.")


def read_pip_settings() -> dict[str, str]:
    """Return the options that pip's files and variables give to ``pip install``, by name."""
    listing = subprocess.run(
        [*PIP, "config", "list"],
        capture_output=True,
        encoding="utf-8",
        env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        check=False,
    )
    settings = {}
    for section in PIP_SECTIONS:
        for name, value in re.findall(rf"^{section}\.([\w-]+)=(.+)$", listing.stdout, re.MULTILINE):
            with suppress(SyntaxError, ValueError):
                settings[name] = str(ast.literal_eval(value))
    return settings


def uv_has_own_index() -> bool:
    """Return whether one of uv's variables or configuration files names a package index."""
    if any(map(os.environ.get, UV_INDEX_VARIABLES)):
        return True
    if os.name == "nt":
        folders = [os.environ.get("APPDATA", ""), os.environ.get("PROGRAMDATA", "")]
    else:
        folders = [os.environ.get("XDG_CONFIG_HOME") or str(Path.home() / ".config"), "/etc"]
        folders += (os.environ.get("XDG_CONFIG_DIRS") or "/etc/xdg").split(":")
    files = [Path(folder, "uv", "uv.toml") for folder in folders]
    files += [folder / "uv.toml" for folder in (ROOT, *ROOT.parents)]
    if named := os.environ.get("UV_CONFIG_FILE"):
        files = [Path(named)]
    for file in files:
        with suppress(OSError):
            if UV_INDEX_SETTING.search(file.read_text("utf-8", "replace")):
                return True
    return False


def uv_environment(pip_settings: dict[str, str]) -> dict[str, str]:
    """Return our environment, with pip's index and certificate wherever uv has none of its own.

    uv does not read pip's configuration. These are variables and not arguments, because an index's
    URL may hold a password, and other users can see a process's arguments.
    """
    environment = dict(os.environ)
    if pip_settings.get("index-url") and not uv_has_own_index():
        environment["UV_INDEX_URL"] = pip_settings["index-url"]  # Every version of uv reads it.
    if pip_settings.get("cert") and not environment.get("SSL_CERT_FILE"):
        environment["SSL_CERT_FILE"] = os.path.expanduser(pip_settings["cert"])  # noqa: PTH111
    return environment


def install_with_uv(requirement: str) -> bool:
    """Install with the uv on PATH, or else with one that pip fetches. Return whether it worked."""
    pip_settings = read_pip_settings()
    if pip_settings.get("no-index", "").lower() in ("1", "true", "yes", "on"):
        return False  # pip is kept to local files, and uv would go to the network.
    if on_path := shutil.which("uv"):
        uv = [on_path]
    elif succeeds([*PIP, "install", "--quiet", "--only-binary", ":all:", "uv"]):
        uv = [str(PYTHON), "-m", "uv"]
    else:
        return False
    command = [*uv, "pip", "install", "--quiet", "--python", str(PYTHON), "--editable", requirement]
    return succeeds(command, uv_environment(pip_settings))


def compile_bytecode() -> None:
    """Compile the packages and our own source, if Python may not keep what an import compiles.

    uv compiles nothing, and pip does not compile an editable project, so every command would
    otherwise take seconds longer.
    """
    if os.environ.get("PYTHONDONTWRITEBYTECODE"):
        options = ["-qq", "-j0", "-x", r"site-packages.*[/\\]tests[/\\]"]
        folders = [str(VENV), str(ROOT / "bci_attention")]
        succeeds([str(PYTHON), "-W", "ignore", "-m", "compileall", *options, *folders])


def install(*, test_tools: bool, try_uv: bool = True) -> None:
    """Install the project, unless it is installed from this place and this pyproject.toml."""
    state = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = VENV / "bootstrap.stamp"
    enough = [f"{state} dev"] if test_tools else [f"{state} dev", state]
    if PYTHON.exists() and stamp.exists() and stamp.read_text() in enough:
        return
    print(f"Installing into {VENV}. The first time takes about a minute.", file=sys.stderr)
    make_venv()
    requirement = ".[dev]" if test_tools else "."
    if not (try_uv and install_with_uv(requirement)):
        print("Installing with pip instead of uv, which takes a few minutes.", file=sys.stderr)
        if not succeeds([*PIP, "install", "--quiet", "--editable", requirement]):
            sys.exit(
                "The install failed; pip's reason is above. Put that right, and run this again."
            )
    compile_bytecode()
    stamp.write_text(enough[-1])


def main(arguments: list[str]) -> int:
    """Return the command's exit code."""
    if not arguments or arguments[0] in ("-h", "--help"):
        print(__doc__)
        return 0 if arguments else 2
    if sys.version_info < (3, 11):
        sys.exit("bci-attention needs Python 3.11 or later. Run this with a newer Python.")
    install(test_tools=arguments[0] in ("test", "install"))
    if arguments[0] == "install":
        return 0
    # Ctrl-C reaches the child too, which needs time to save.
    signal.signal(signal.SIGINT, lambda *_: None)
    if arguments[0] == "test":
        return subprocess.call([str(PYTHON), "-m", "pytest", *arguments[1:]], cwd=ROOT)
    return subprocess.call([str(PYTHON), "-m", "bci_attention", *arguments])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
