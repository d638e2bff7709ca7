"""Saves a session in two parts, and is killed just before its nth change to the data folder.

    python -m tests.lab.dying FOLDER

For n = 0, 1, 2 and so on a forked process works in FOLDER/n, until one lives to the end. In
FOLDER/n-again, a copy of the first folder with EEG and no recording, the recovery is killed.
"""

import os
import shutil
import signal
import sys
from itertools import count
from pathlib import Path

import filelock  # noqa: F401 - the product imports it on first use, which every fork would repeat

from bci_attention.dataset.layout import SessionPaths
from bci_attention.dataset.recovery import recover
from tests.lab.journals import Counter, provenance, saving

CHANGES = ("os.mkdir", "os.rename", "os.remove", "os.rmdir")


def two_parts(root):
    for part in (1, 2):
        with saving(SessionPaths(root, "01", 1, "x", part)) as saved:
            Counter(saved.journal).step("listen/left", 1, 1)
            (root.parent / f"{root.name}-recorded-{part}").touch()


def survives(work, root, moment):
    def watch(event, arguments):
        is_change = event in CHANGES or (event == "open" and arguments[2] & os.O_CREAT)
        if is_change and next(moments) == moment:
            os.kill(os.getpid(), signal.SIGKILL)

    if child := os.fork():
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert code in (0, -signal.SIGKILL)
        return code == 0
    moments = count()
    os.fsync = lambda _descriptor: None  # A kill leaves the system's cache, and this is quicker.
    sys.addaudithook(watch)
    work(root)
    os._exit(0)


def main(folder):
    provenance()
    next(n for n in count() if survives(two_parts, folder / str(n), n))
    first = min(int(path.name.split("-")[0]) for path in folder.glob("*-recorded-1"))
    for moment in count():
        root = shutil.copytree(folder / str(first), folder / f"{moment}-again")
        (folder / f"{root.name}-recorded-1").touch()
        if survives(lambda root: recover(root, print), root, moment):
            return


if __name__ == "__main__":
    main(Path(sys.argv[1]))
