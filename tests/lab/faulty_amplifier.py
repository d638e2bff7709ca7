"""An amplifier as a process of its own, which does what is typed: drop, nan or back.

python -m tests.lab.faulty_amplifier STREAM_NAME
"""

import select
import sys

import numpy as np

from bci_attention.devices.lsl import load_lsl

RATE_HZ = 250
LABELS = ["T3", "T4", "C3", "C4"]


def main(name):
    pylsl, rng = load_lsl(), np.random.default_rng(0)
    info = pylsl.StreamInfo(name, "EEG", len(LABELS), RATE_HZ, "float32", "")
    info.set_channel_labels(LABELS)
    info.set_channel_units("microvolts")
    outlet = pylsl.StreamOutlet(info)
    origin_s, sent, back_s, fault = pylsl.local_clock(), 0, 0, ""
    while True:
        if select.select([sys.stdin], [], [], 0.02)[0]:
            fault = sys.stdin.readline().strip() or sys.exit()
        due = int((pylsl.local_clock() - origin_s) * RATE_HZ)
        if due == sent:
            continue
        samples = rng.normal(0, 10, (due - sent, len(LABELS))).astype(np.float32)
        samples[0, 0] = np.nan if fault == "nan" else samples[0, 0]
        back_s += 7 * (fault == "back")
        if fault != "drop":
            outlet.push_chunk(samples, list(origin_s - back_s + np.arange(sent, due) / RATE_HZ))
        sent, fault = due, ""


if __name__ == "__main__":
    main(*sys.argv[1:])
