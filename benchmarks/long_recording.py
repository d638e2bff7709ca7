"""Peak memory and time of `analyze` on 64 channels at 2 kHz, against the recording's length.

    python benchmarks/long_recording.py [FORMAT ...]     # vhdr, edf, npy, xdf, csv
    python benchmarks/long_recording.py --pulses         # irregular pulses, and no calibration

With pulses it also measures `compare` and `read_epochs`.
Each file is written to the temporary folder and removed; the largest takes 4 GB.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np

from bci_attention.io.formats.xdf.chunks import XdfWriter
from bci_attention.protocol.events import SIDES

RATE_HZ, PIECE_S, TRIAL_EVERY_S = 2000, 60, 18
CHANNELS = mne.channels.make_standard_montage("biosemi64").ch_names
NOISE = np.random.default_rng(0).normal(0, 100, (PIECE_S * RATE_HZ, 64)).astype(np.int16)
"""A minute in tenths of a microvolt, which is repeated."""


def write_vhdr(path, minutes):
    channels = "".join(f"Ch{at + 1}={name},,0.1,uV\n" for at, name in enumerate(CHANNELS))
    path.write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=x.eeg\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=64\n"
        f"SamplingInterval=500\n[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n{channels}"
    )
    append(path.with_suffix(".eeg"), NOISE.tobytes(), minutes)


def write_edf(path, minutes):
    head = [("0", 8), ("", 160), ("01.01.26", 8), ("00.00.00", 8), (256 * 65, 8), ("", 44)]
    head += [(minutes * PIECE_S, 8), (1, 8), (64, 4), *((name, 16) for name in CHANNELS)]
    for field in [("", 80), ("uV", 8), (-3276.8, 8), (3276.7, 8), (-32768, 8), (32767, 8)]:
        head += [field] * 64
    head += [("", 80)] * 64 + [(RATE_HZ, 8)] * 64 + [("", 32)] * 64
    path.write_text("".join(f"{value:<{width}}" for value, width in head))
    append(path, NOISE.reshape(PIECE_S, RATE_HZ, 64).swapaxes(1, 2).tobytes(), minutes)


def write_npy(path, minutes):
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (minutes * len(NOISE), 64)}
        np.lib.format.write_array_header_1_0(file, header)
    append(path, (NOISE / np.float32(10)).tobytes(), minutes)


def write_xdf(path, minutes):
    writer = XdfWriter(path)
    header = {"name": "amplifier", "type": "EEG", "channel_count": 64, "nominal_srate": RATE_HZ}
    stream = writer.add_stream(header | {"channel_format": "float32"})
    for second in range(minutes * PIECE_S):
        piece = NOISE[second % PIECE_S * RATE_HZ :][:RATE_HZ].T / 10
        writer.write_numbers(stream, piece, second + np.arange(RATE_HZ) / RATE_HZ)
        writer.write_offset(stream, second, 0.0)
    writer.close()


def write_csv(path, minutes):
    path.write_text(",".join(CHANNELS) + "\n")
    rows = "".join(",".join(map(str, row)) + "\n" for row in (NOISE // 10).tolist())
    append(path, rows.encode(), minutes)


def append(path, data, times):
    with path.open("ab") as file:
        for _ in range(times):
            file.write(data)


READ_EPOCHS = """
import sys, bci_attention
epochs = bci_attention.read_epochs(sys.argv[1], "pulses", events=sys.argv[2])
epochs["attended"].average()
"""
PULSES_PER_TRIAL = 8


def event_rows(minutes, pulses):
    rng, rows = np.random.default_rng(0), [] if pulses else ["2,calibration"]
    for number, at in enumerate(range(40, 60 * minutes - 12, TRIAL_EVERY_S)):
        rows.append(f"{at},listen/{SIDES[number % 2]}")
        if pulses:
            onsets_s = at + 10 * rng.random(PULSES_PER_TRIAL)
            rows += [f"{onset_s:.3f},pulse/{SIDES[n % 2]}" for n, onset_s in enumerate(onsets_s)]
    return rows


def measure(ending, minutes, job="analyze", *, pulses=False):
    """Return the processor's seconds and the peak megabytes of a new process."""
    with tempfile.TemporaryDirectory() as folder:
        path, events = Path(folder, f"x.{ending}"), Path(folder, "events.csv")
        globals()[f"write_{ending}"](path, minutes)
        events.write_text("\n".join(["onset,event", *event_rows(minutes, pulses)]))
        command = ["-m", "bci_attention", job, path, "--events", events]
        command += ["--labels", ",".join(CHANNELS), "--rate", str(RATE_HZ), "--json"]
        if job == "read_epochs":
            command = ["-c", READ_EPOCHS, path, events]
        started_s = time.perf_counter()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen([sys.executable, *command], cwd=folder, **quiet) as child:  # noqa: S603
            _, status, usage = os.wait4(child.pid, 0)
        waited_s = time.perf_counter() - started_s
    if status:
        raise RuntimeError(f"{job} of {minutes} minutes as {ending} failed.")
    return min(usage.ru_utime + usage.ru_stime, waited_s), usage.ru_maxrss / 1000


def main():
    pulses = sys.argv[1:] == ["--pulses"]
    if pulses:
        cases = [("vhdr", job) for job in ("analyze", "compare", "read_epochs")]
    else:
        cases = [(end, "analyze") for end in sys.argv[1:] or ["vhdr", "edf", "npy", "xdf", "csv"]]
    print("| format | job | minutes | seconds | time ratio | peak MB | memory ratio |")
    print("| --- " * 7 + "|")
    for ending, job in cases:
        first = None
        for minutes in (30, 120):
            seconds, peak_mb = measure(ending, minutes, job, pulses=pulses)
            first = first or (seconds, peak_mb)
            print(
                f"| {ending} | {job} | {minutes} | {seconds:.0f} | {seconds / first[0]:.1f} "
                f"| {peak_mb:.0f} | {peak_mb / first[1]:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
