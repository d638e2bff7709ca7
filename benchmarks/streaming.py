"""64 channels at 2 kHz from another process, through LSL into the journal, and then into BIDS.

    python benchmarks/streaming.py [MINUTES]     # 120 unless given; a quarter of it runs first

The samples count up, and each is checked in the BIDS file. The sender stays at most 20 s of EEG
ahead, as LSL drops what outruns its buffer. Two hours take 8 GB in the temporary folder.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from uuid import uuid4

import mne
import numpy as np

from bci_attention.dataset.layout import SessionPaths
from bci_attention.dataset.paradigms import load_design
from bci_attention.dataset.participants import Participant
from bci_attention.dataset.provenance import Playback, Provenance, Source
from bci_attention.devices.amplifier import LslAmplifier
from bci_attention.devices.lsl import load_lsl
from bci_attention.protocol.schedule import Step
from bci_attention.session.recorder import Recorder, check_disk_space, saved_session

RATE_HZ, CHUNK, AHEAD_S, STEP_S, PROBE_S, PATIENCE_S = 2000, 40, 20, 10, 2, 30
CHANNELS = mne.channels.make_standard_montage("biosemi64").ch_names
EXACT = 2**24
"""Float32 holds every whole number below this."""
SPAWN = multiprocessing.get_context("spawn")


def counting(first, count):
    numbers = np.arange(first, first + count)[:, np.newaxis] + np.arange(len(CHANNELS))
    return (numbers % EXACT).astype(np.float32)


def send(name, count, start_s, allowed, ready):
    """Send a probe for the amplifier to look at and, once ``start_s`` is set, the count."""
    pylsl = load_lsl()
    info = pylsl.StreamInfo(name, "EEG", len(CHANNELS), RATE_HZ, "float32", name)
    info.set_channel_labels(CHANNELS)
    outlet = pylsl.StreamOutlet(info)
    ready.set()
    outlet.wait_for_consumers(PATIENCE_S)
    outlet.push_chunk(counting(0, PROBE_S * RATE_HZ))
    for first in range(0, count, CHUNK):
        while first >= allowed.value:
            time.sleep(0.001)
        outlet.push_chunk(counting(first, CHUNK), start_s.value + (first + CHUNK - 1) / RATE_HZ)
    time.sleep(PATIENCE_S)


def provenance(amplifier):
    (condition,) = load_design("repetition", None, "rest5").conditions
    return Provenance(
        participant="01", session=1, started=datetime.now(UTC), paradigm_name="streaming",
        condition=None, paradigm=condition.paradigm, seed=0, decoders=(), versions={},
        source=Source(kind="stream", name=amplifier.name, declared_rate_hz=RATE_HZ),
        sound=Playback(
            device="none", rate_hz=48000, amplitudes=(0, 0), level_db_spl=None,
            meter_readings_db_spl=None, level="silent", modulators_hz=(),
        ),
    )  # fmt: skip


def record(recorder, clock, count, start_s, allowed):
    """Pull as a session does, and place an event every 10 s of EEG."""
    onset_s = start_s.value = heard_s = clock()
    while recorder.received < count and clock() - heard_s < PATIENCE_S:
        allowed.value = recorder.received + AHEAD_S * RATE_HZ
        if recorder.pull(clock()):
            heard_s = clock()
        else:
            time.sleep(0.002)
        if recorder.finish_event(Step("rest", 0, STEP_S), onset_s, force=False):
            onset_s += STEP_S


def count_right(path):
    """Return how many samples in a BIDS file have the numbers that were sent in their place."""
    right = first = 0
    with path.open("rb") as file:
        while data := file.read(4 * len(CHANNELS) * RATE_HZ):
            saved = np.frombuffer(data, "<f4").reshape(-1, len(CHANNELS))
            right += int((saved == counting(first, len(saved))).all(axis=1).sum())
            first += len(saved)
    return right


def measure(minutes):
    """Return the samples sent and right, the seconds of each stage, and the peak megabytes."""
    pylsl, name, count = load_lsl(), uuid4().hex, round(minutes * 60) * RATE_HZ
    start_s, allowed, ready = SPAWN.RawValue("d"), SPAWN.RawValue("q"), SPAWN.Event()
    sender = SPAWN.Process(target=send, args=(name, count, start_s, allowed, ready))
    sender.start()
    try:
        ready.wait(10 * PATIENCE_S)
        with (
            tempfile.TemporaryDirectory() as folder,
            closing(LslAmplifier(pylsl, name, None, "uV")) as amplifier,
        ):
            paths = SessionPaths(Path(folder), "01", 1, "streaming")
            check_disk_space(paths, len(CHANNELS), RATE_HZ, 60 * minutes)
            time.sleep(PROBE_S)
            amplifier.start(pylsl.local_clock())
            with saved_session(
                paths, Participant("01", {}), provenance(amplifier), CHANNELS
            ) as session:
                record(
                    Recorder(amplifier, session.journal), pylsl.local_clock, count, start_s, allowed
                )
                journalled_s = pylsl.local_clock()
            stages_s = (journalled_s - start_s.value, pylsl.local_clock() - journalled_s)
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
            return count, count_right(paths.recording.with_suffix(".eeg")), *stages_s, peak_mb
    finally:
        sender.terminate()
        sender.join()


def main():
    longest = float(sys.argv[1]) if sys.argv[1:] else 120
    print("| minutes | samples | lost or wrong | into the journal | into BIDS | peak MB | ratio |")
    print("| --- " * 7 + "|")
    first_mb = None
    for minutes in (longest / 4, longest):
        with ProcessPoolExecutor(1, SPAWN) as fresh:
            sent, right, journal_s, bids_s, peak_mb = fresh.submit(measure, minutes).result()
        first_mb = first_mb or peak_mb
        print(
            f"| {minutes:g} | {sent:,} | {sent - right:,} | {60 * minutes / journal_s:.0f} times "
            f"real time | {60 * minutes / bids_s:.0f} times | {peak_mb:.0f} "
            f"| {peak_mb / first_mb:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
