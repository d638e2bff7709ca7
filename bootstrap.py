"""Set up .venv beside this file, then run a command in it. It needs only Python.

python bootstrap.py demo [OPTIONS]    the demo; any other bci-attention command works too
python bootstrap.py test [OPTIONS]    the tests; options go to pytest
python bootstrap.py install           only install, with the test tools
"""

from __future__ import annotations

import hashlib
import os
import signal
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(*, test_tools: bool) -> None:
    """Install the project, unless it is installed from this place and this pyproject.toml."""
    state = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = VENV / "bootstrap.stamp"
    enough = [f"{state} dev"] if test_tools else [f"{state} dev", state]
    if PYTHON.exists() and stamp.exists() and stamp.read_text() in enough:
        return
    print(f"Installing into {VENV}. The first time takes a few minutes.", file=sys.stderr)
    pip = [str(PYTHON), "-m", "pip"]
    if not PYTHON.exists() or subprocess.call([*pip, "-V"], stdout=subprocess.DEVNULL):
        try:
            venv.create(VENV, with_pip=True, symlinks=os.name != "nt")
        except (OSError, subprocess.CalledProcessError) as error:
            sys.exit(f"Cannot make {VENV}: {error}. On Debian or Ubuntu, install python3-venv.")
    command = [*pip, "install", "--quiet", "--editable", ".[dev]" if test_tools else "."]
    if subprocess.call(command, cwd=ROOT, stdout=sys.stderr):
        sys.exit("The install failed; pip's reason is above. Put that right, and run this again.")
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
