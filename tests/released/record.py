"""Record what a commit prints and saves, for the tests beside this file.

    python tests/released/record.py outputs COMMIT    # rewrites outputs/
    python tests/released/record.py NAME COMMIT       # adds sessions/NAME, one of SESSIONS

The commit is unpacked into a temporary folder, and runs with this Python's packages. Rewrite the
outputs only when one is meant to change, and say why in the commit. A saved session is never
rewritten: a new format gets a new entry in SESSIONS.
"""

import io
import json
import math
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import zipfile
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from unittest.mock import patch

import mne
import numpy as np

from bci_attention.cli.main import main as run_command

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
TOLERANCE = 1e-6
"""Relative. Processors differ in the last digits of what BLAS and NumPy compute."""
FLOOR = 5e-6
"""Absolute, for differences of float32 samples and for what is printed with six decimals."""
P_VALUE_TOLERANCE = 1e-4
"""Relative, with no floor. They are printed with six digits, and a tail magnifies an error."""
STORED_DIGITS = 9
SPHERE_FIT = {
    "mu": [0.9448359874179917, 0.6677604222170581, -0.29131729347978164],
    "lambda": [0.414714197195374, 2.071801714804225, -0.030850449368638705],
}
"""MNE's fit of its spherical head, as it came out on one processor with AVX2."""

SIMULATED = "--simulate --fast --listener strong"
SHORT = "--set calibration.windows=8 --set trials.cue_s=0.5 --set trials.rest_s=0"
COMMANDS = {
    "run-cued": f"run repetition --participant 01 {SIMULATED} --data cued {SHORT}"
    " --set trials.count=4",
    "run-hybrid": f"run hybrid --participant 02 {SIMULATED} --data hybrid --set trials.count=14"
    " --background rest_raw.fif",
    "ask": f"ask --participant 02 {SIMULATED} --data hybrid --questions questions.txt --controls 1"
    " --background rest_raw.fif",
    "run-audiometry": f"run audiometry --participant 03 {SIMULATED} --data hearing"
    " --set audiometry.levels_db_spl=75 --set audiometry.windows=30 --background rest_raw.fif",
    "analyze": "analyze cued --windows 3 --decoder modular-corrected --decoder matched",
    "simulate": f"simulate repetition --participants 4 --listener strong --data cohort {SHORT}"
    " --set trials.count=6 --set trials.windows=3 --set analysis.windows=3"
    " --background rest_raw.fif",
    "detect": "detect cohort/sub-sim001",
    "detect-sequential": "detect hearing --frequency 81.06,70 --sequential",
    "search": "search cohort --shuffles 20 --splits 3 --windows 3 --channels T3,T4,F3,P4",
    "compare": "compare cohort --windows 3 --decoder modular --decoder matched",
    "study": "study repetition cohort --shuffles 20 --channels T3,T4,F3,P4",
}
"""By name, in order: later ones read what earlier ones saved."""


@dataclass(frozen=True)
class SessionRecipe:
    """A session that is as small as it can be and still have results. It reads paradigm.toml."""

    command: str
    channels: tuple[str, ...]
    rate_hz: float
    paradigm: str


SESSIONS = {
    "format1": SessionRecipe(
        "run paradigm.toml",
        ("T3", "T4", "F3", "Cz"),
        128,
        """format = 1
description = "Four cued trials"
left = { carrier_hz = 500, modulator_hz = 32 }
right = { carrier_hz = 2000, modulator_hz = 38 }
calibration = { windows = 8 }
trials = { count = 4, cue_s = 0.5, silence_s = 0, windows = 4 }
analysis = { windows = 4, calibration_windows = 8, channels = ["T3", "T4", "F3", "Cz"] }

[conditions]
short = { trials.rest_s = 0.5 }
long = { trials.rest_s = 1 }
""",
    ),
    "format2": SessionRecipe(
        "ask --paradigm paradigm.toml --questions questions.txt --train",
        ("T3", "T4", "Cz"),
        128,
        """format = 1
description = "A short training, then questions"
left = { carrier_hz = 500, modulator_hz = 35.3 }
right = { carrier_hz = 2000, modulator_hz = 40.7 }
pulses = { period_s = 0.5, target_share = 0.15 }
calibration = { windows = 12, rest_s = 0 }
trials = { count = 2, cue_s = 0.5, silence_s = 0, windows = 3, rest_s = 0 }
ask = { windows = 2, time_limit_s = 30, error_rate = 0.05 }
analysis = { window_s = 1.5, windows = 3, calibration_windows = 12, channels = ["T3", "T4"] }
""",
    ),
    "format3": SessionRecipe(
        "run paradigm.toml",
        ("Fz", "Cz"),
        220,
        """format = 1
description = "Two tones an ear, loud and then too soft to hear"

[audiometry]
levels_db_spl = [75, 10]
windows = 20
rest_s = 1
carriers_hz = [1000, 2000]
left_modulators_hz = [81.06, 85.76]
right_modulators_hz = [78.71, 83.41]
""",
    ),
    "format4": SessionRecipe(
        "run paradigm.toml",
        ("T3", "T4", "Cz"),
        128,
        """format = 1
description = "Cued trials, with every pulse marked"
left = { carrier_hz = 500, modulator_hz = 35.3 }
right = { carrier_hz = 2000, modulator_hz = 40.7 }
pulses = { period_s = 0.5, target_share = 0.15 }
calibration = { windows = 8, rest_s = 0 }
trials = { count = 8, cue_s = 0.5, silence_s = 0, windows = 2, rest_s = 0 }
analysis = { window_s = 1.5, windows = 2, calibration_windows = 8, channels = ["T3", "T4"] }
""",
    ),
}
METER_READINGS_DB_SPL = (80.5, 81)


def write_inputs(channels, rate_hz, duration_s):
    """Write two questions, and white noise for the simulator to use as resting EEG."""
    Path("questions.txt").write_text("Are you warm?\nIs it day? [yes]\n")
    # NumPy promises that this generator's numbers never change.
    noise_v = np.random.RandomState(0).normal(0, 2e-6, (len(channels), round(duration_s * rate_hz)))
    info = mne.create_info(list(channels), rate_hz, "eeg")
    mne.io.RawArray(noise_v, info, verbose="error").save("rest_raw.fif", verbose="error")


def printed_json(command):
    """Run a command in this process and folder, and return its JSON with portable paths."""
    out, err, code = io.StringIO(), io.StringIO(), None
    with redirect_stdout(out), redirect_stderr(err):
        try:
            run_command([*shlex.split(command), "--json"])
        except SystemExit as exit_request:
            code = exit_request.code
    if code:
        raise RuntimeError(f"{command} ended with {code}:\n{err.getvalue()}")
    return portable(json.loads(out.getvalue()))


def portable(value):
    """Return JSON without the current folder's path or Windows' separators."""
    if isinstance(value, dict):
        # The methods paragraph names the installed versions.
        return {key: portable(item) for key, item in value.items() if key != "methods"}
    if isinstance(value, list):
        return [portable(item) for item in value]
    if isinstance(value, str):
        return value.replace(str(Path.cwd()), "FOLDER").replace("\\", "/")
    return value


def differences(found, expected, where=""):
    """Return a line for each place where two JSON values differ, beyond the floats' tolerance."""
    if isinstance(found, dict) and isinstance(expected, dict):
        lines = [f"{where}.{key} is missing" for key in expected if key not in found]
        lines += [f"{where}.{key} is new" for key in found if key not in expected]
        for key in filter(found.__contains__, expected):
            lines += differences(found[key], expected[key], f"{where}.{key}")
        return lines
    if isinstance(found, list) and isinstance(expected, list) and len(found) == len(expected):
        pairs = enumerate(zip(found, expected, strict=True))
        return [line for at, pair in pairs for line in differences(*pair, f"{where}[{at}]")]
    if not (isinstance(found, float) and isinstance(expected, float)):
        is_same = type(found) is type(expected) and found == expected
    elif where.endswith(".p_value"):
        is_same = math.isclose(found, expected, rel_tol=P_VALUE_TOLERANCE)
    else:
        is_same = math.isclose(found, expected, rel_tol=TOLERANCE, abs_tol=FLOOR)
    return [] if is_same else [f"{where} is {found!r}, and was {expected!r}"]


def command_outputs():
    """Run COMMANDS in the current folder, and return what each printed.

    It needs a process of its own, as the simulator keeps its head model. MNE fits that with an
    optimiser which ends elsewhere on each kind of processor, and so moves the simulated responses
    by 1 in 1,000. The fit is therefore replaced by SPHERE_FIT.
    """
    make_sphere_model = mne.make_sphere_model

    def make_fixed_sphere_model(*arguments, **options):
        sphere = make_sphere_model(*arguments, **options)
        sphere.update({name: np.array(values) for name, values in SPHERE_FIT.items()})
        return sphere

    write_inputs(("T3", "T4", "F3", "P3", "P4", "O1", "O2", "Fz", "Pz"), 256, 300)
    with (
        patch("mne.make_sphere_model", make_fixed_sphere_model),
        # The reports' pictures are in no JSON, and drawing them would take a quarter of the time.
        patch("matplotlib.figure.Figure.savefig", autospec=True),
    ):
        return {name: printed_json(command) for name, command in COMMANDS.items()}


def write_json(path, content):
    """Write an object with short floats, and a line for each key so that changes can be read."""
    rounded = json.loads(
        json.dumps(content), parse_float=lambda text: float(f"{float(text):.{STORED_DIGITS}g}")
    )
    lines = [f'"{key}":{json.dumps(item, separators=(",", ":"))}' for key, item in rounded.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", newline="\n")


def record_outputs(target):
    target.mkdir(exist_ok=True)
    for name, content in command_outputs().items():
        write_json(target / f"{name}.json", content)


def record_session(name, target):
    recipe = SESSIONS[name]
    if target.exists():
        sys.exit(f"{target} exists, and a released session is never rewritten.")
    write_inputs(recipe.channels, recipe.rate_hz, 300)
    Path("paradigm.toml").write_text(recipe.paradigm, newline="\n")
    if name == "format1":
        # `level` needs a sound card, so call what it called in that release.
        levels = import_module("bci_attention.storage.levels")
        levels.save_readings(Path("data"), "silent", levels.MeterReadings(*METER_READINGS_DB_SPL))
    common = f"--participant 01 {SIMULATED} --background rest_raw.fif --data data"
    if name == "format2":
        # The conversation starts from an earlier session's decoder. Only that is kept of it.
        printed_json(f"run paradigm.toml --set trials.count=16 {common}")
    earlier = [*Path("data").glob("**/ses-01")]
    printed_json(f"{recipe.command} {common}")
    for folder in earlier:
        shutil.rmtree(folder)
    analysis = printed_json("analyze data")
    shutil.copytree("data", target / "data", ignore=shutil.ignore_patterns("reports", "*.lock"))
    shutil.copy("paradigm.toml", target)
    write_json(target / "analyze.json", analysis)


def record(name, code, target):
    """Record with the package in the folder ``code``, in a new process and an empty folder."""
    environment = os.environ | {"PYTHONPATH": str(code), "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, HERE / "record.py", "--here", name, target]
        subprocess.run(command, cwd=folder, env=environment, check=True)


def main(arguments):
    match arguments:
        case ["--here", "outputs", target]:
            record_outputs(Path(target))
        case ["--here", name, target]:
            record_session(name, Path(target))
        case [name, commit] if name in ("outputs", *SESSIONS):
            archive = subprocess.check_output(["git", "archive", "--format=zip", commit], cwd=ROOT)
            with tempfile.TemporaryDirectory() as code:
                zipfile.ZipFile(io.BytesIO(archive)).extractall(code)
                record(name, code, HERE / name if name == "outputs" else HERE / "sessions" / name)
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main(sys.argv[1:])
