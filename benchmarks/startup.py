"""Whole commands, against a script that imports MNE, reads the same EDF file and takes an FFT.

    python benchmarks/startup.py [OTHER_CHECKOUT]     # measured beside this one

Each is a new process, with its bytecode already compiled. They take turns, so that a busy machine
slows them alike. It also counts our modules that one `detect` imports, and our files in which it
runs a function once they are imported. It needs the public recordings in ../shared/data.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

ROOT = Path(__file__).resolve().parents[1]
EDF = ROOT.parent / "shared" / "data" / "rest-256hz" / "H S1 EC.edf"
ROUNDS = 9
BASELINE = """
import sys, mne, numpy
numpy.fft.rfft(mne.io.read_raw_edf(sys.argv[1], preload=True, verbose="error").get_data())
"""
COUNT = """
import runpy, sys
files = set()

def is_importing(frame):
    while frame and "importlib._bootstrap" not in frame.f_code.co_filename:
        frame = frame.f_back
    return frame is not None

def note(frame, event, _):
    name = frame.f_globals.get("__name__", "")
    if event == "call" and name.startswith("bci_attention") and name not in files:
        if not is_importing(frame):
            files.add(name)

sys.setprofile(note)
try:
    runpy.run_module("bci_attention", run_name="__main__")
finally:
    sys.setprofile(None)
    print(sum(name.partition(".")[0] == "bci_attention" for name in sys.modules), len(files))
"""
DETECT = ["detect", EDF, "--frequency", "40"]


def run(arguments, checkout, folder):
    """Return the seconds that a Python process took, and what it printed."""
    # The bytecode goes to the temporary folder, so a checkout may be read-only.
    environment = os.environ | {
        "PYTHONPATH": str(checkout),
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
        "PYTHONDONTWRITEBYTECODE": "",
    }
    started_s = time.perf_counter()
    done = subprocess.run(  # noqa: S603
        [sys.executable, *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        check=False,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - started_s, done.stdout


def measure(checkouts, folder):
    """Return each process's seconds in every round, by its name and its checkout's."""
    processes = {("MNE and an FFT", ""): (["-c", BASELINE, EDF], ROOT)}
    for label, checkout in checkouts.items():
        run(["-m", "bci_attention", "demo", "--data", label], checkout, folder)
        for command in (["inspect", EDF], DETECT, ["analyze", Path(label, "sub-demo")]):
            processes[f"`{command[0]}`", label] = (["-m", "bci_attention", *command], checkout)
    for process in processes.values():
        run(*process, folder)  # This compiles the bytecode and fills the disk's cache.
    times_s = {key: [] for key in processes}
    for _ in range(ROUNDS):
        for key, process in processes.items():
            times_s[key].append(run(*process, folder)[0])
    return times_s


def main():
    checkouts = {"this": ROOT}
    if sys.argv[1:]:
        checkouts["other"] = Path(sys.argv[1]).resolve()
    for path in (EDF, *(checkout / "bci_attention" for checkout in checkouts.values())):
        if not path.exists():
            sys.exit(f"{path} is missing.")
    with tempfile.TemporaryDirectory() as folder:
        times_s = measure(checkouts, Path(folder))
        baseline_s = median(next(iter(times_s.values())))
        print(f"| process | checkout | median of {ROUNDS} | range | ratio |")
        print("| --- " * 5 + "|")
        for (name, label), seconds in times_s.items():
            print(
                f"| {name} | {label} | {median(seconds):.2f} s | {min(seconds):.2f} to "
                f"{max(seconds):.2f} s | {median(seconds) / baseline_s:.1f} |"
            )
        print("\n| checkout | modules that `detect` imports | files in which it runs a function |")
        print("| --- " * 3 + "|")
        for label, checkout in checkouts.items():
            *_, modules, files = run(["-c", COUNT, *DETECT], checkout, Path(folder))[1].split()
            print(f"| {label} | {modules} | {files} |")


if __name__ == "__main__":
    main()
