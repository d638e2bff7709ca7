"""EEG whose content is known by construction, made without the product's simulator."""

import mne
import numpy as np

WINDOW_S = 1024 / 601.5
LEFT_HZ, RIGHT_HZ = 53 / WINDOW_S, 67 / WINDOW_S
CHANNELS = ["T3", "P3", "F3", "O1", "P4", "O2", "T4", "Pz", "Fz"]
ON_THE_LEFT = np.array([1, 1, 1, 1, 0, 0, 0, 0, 0])
ON_THE_RIGHT = np.array([0, 0, 0, 0, 1, 1, 1, 0, 0])
SIDES = ["left", "right", "right", "left"]


def textbook_raw(rate_hz=601.5, sides=SIDES, names=CHANNELS, seed=0):
    """Return noise with both modulators opposite the attended ear, and its own the larger."""
    times_s = np.arange(round((40 + 15 * len(sides)) * rate_hz)) / rate_hz
    microvolts = np.random.default_rng(seed).normal(
        0, 5 * np.sqrt(rate_hz / 601.5), (len(names), times_s.size)
    )
    marks = mne.Annotations([2.0], [20 * WINDOW_S], ["calibration"])
    for number, side in enumerate(sides):
        onset_s = 41 + 15 * number
        marks.append([onset_s - 3, onset_s], [1.5, 6 * WINDOW_S], [f"cue/{side}", f"listen/{side}"])
        marks.append(onset_s + 6 * WINDOW_S, 15 - 3 - 6 * WINDOW_S, "rest")
        during = (times_s >= onset_s) & (times_s < onset_s + 6 * WINDOW_S)
        sizes = (2, 0.3) if side == "left" else (0.3, 2)
        wave = sizes @ np.sin(2 * np.pi * np.outer([LEFT_HZ, RIGHT_HZ], times_s))
        microvolts += np.outer(ON_THE_RIGHT if side == "left" else ON_THE_LEFT, wave * during)
    info = mne.create_info(list(names), rate_hz, "eeg")
    return mne.io.RawArray(microvolts * 1e-6, info, verbose="error").set_annotations(marks)


def save(raw, path):
    if path.suffix == ".fif":
        raw.save(path, verbose="error")
    else:
        raw.export(path, verbose="error")
    return path


def answers(results, decoder="modular"):
    return [trial["decisions"][decoder] for trial in results["trials"]]


def as_text(volts, path, **columns):
    """Save samples as a plain CSV in microvolts, with further columns by name."""
    table = np.column_stack([1e6 * volts.T, *columns.values()])
    np.savetxt(path, table, "%.9g", ",", header=",".join([*CHANNELS, *columns]), comments="")
    return path


def has_event_table(raw, path, scale=1):
    rows = [
        f"{mark['onset'] * scale}\t{mark['duration']}\t{mark['description']}\n"
        for mark in raw.annotations
    ]
    path.write_text("onset\tduration\ttrial_type\n" + "".join(rows))
    return path
