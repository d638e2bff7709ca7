"""A participant and their amplifier, as a process of their own.

It records the sink, adds a strong listener's responses to real resting EEG, and streams that
over LSL, declaring 600 Hz while sending 601.5. The sound is all that it knows of the session;
with --mean-no it also knows the words "yes" and "no", and answers every question with the second.

python -m tests.lab.participant STREAM_NAME BACKGROUND [--swap-ears] [--mean-no]
"""

import subprocess
import sys
from itertools import count

import mne
import numpy as np
from scipy.signal import resample_poly

from bci_attention.devices.lsl import load_lsl
from bci_attention.devices.voice import speak
from bci_attention.eeg.electrodes import standardise_labels
from bci_attention.eeg.recording import Recording
from bci_attention.simulation.listener import SimulatedListener
from bci_attention.simulation.presets import PRESETS
from tests.lab.sound_card import RATE_HZ, RECORD, running

DECLARED_HZ = 600
TRUE_HZ = 601.5
BLOCK = RATE_HZ // 50


def main(name, background_path, *flags):
    raw = mne.io.read_raw(background_path, verbose="error")
    labels = raw.ch_names[:19]
    rest = resample_poly(raw.get_data(labels) * 1e6, round(2 * TRUE_HZ), 512, axis=1)
    rest = np.hstack([rest, rest[:, ::-1]]).astype(np.float32)
    background = Recording(rest, standardise_labels(labels), TRUE_HZ)
    rng, asked = np.random.default_rng(0), "--mean-no" in flags
    listener = SimulatedListener(PRESETS["strong"], background, RATE_HZ, rng, pulses=asked)
    if asked:
        listener.learn({word: speak(f"{word.title()}.", "en", RATE_HZ) for word in ("yes", "no")})
        listener.intend("no")

    pylsl = load_lsl()
    info = pylsl.StreamInfo(name, "EEG", len(labels), DECLARED_HZ, "float32", name)
    info.set_channel_labels(labels)
    info.set_channel_units("microvolts")
    outlet = pylsl.StreamOutlet(info)

    # The background starts afresh with the first sound, so every run meets the same noise.
    origin_s, sent = None, 0
    with running(RECORD, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as recorder:
        for block in count():
            data = recorder.stdout.read(8 * BLOCK)
            if len(data) < 8 * BLOCK:
                return
            sound = np.frombuffer(data, "<f4").reshape(-1, 2)
            if "--swap-ears" in flags:
                sound = sound[:, ::-1]
            due = int((block + 1) * BLOCK / RATE_HZ * TRUE_HZ)
            if origin_s is None and sound.any():
                origin_s = (block * BLOCK + np.flatnonzero(sound.any(axis=1))[0]) / RATE_HZ - 0.1
            if origin_s is None:
                eeg = rest[:, np.arange(sent, due) % rest.shape[1]]
            else:
                listener.hear(sound, block * BLOCK / RATE_HZ - origin_s)
                first = round(origin_s * TRUE_HZ)
                eeg = listener.eeg(sent - first, due - first)
            outlet.push_chunk(np.ascontiguousarray(eeg.T))  # Stamped on arrival, as many are.
            sent = due
            if block == 0:
                sys.stdout.write("streaming\n")
                sys.stdout.flush()


if __name__ == "__main__":
    main(*sys.argv[1:])
