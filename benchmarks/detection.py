"""The detectors on real EEG: false positives, power, real responses and a long recording.

python benchmarks/detection.py [channels] [records] [power] [real] [long]
"""

import sys
import time
import tracemalloc
from collections import defaultdict
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bci_attention.analysis.detection.request import DetectionRequest
from bci_attention.analysis.detection.single_test import Tester, detect_responses
from bci_attention.dataset.recordings import read_recording
from bci_attention.detection.default import find_response
from bci_attention.detection.fitting import filling_window_s
from bci_attention.detection.measurement import measure
from bci_attention.eeg.electrodes import TEN_TWENTY, pick_electrodes
from bci_attention.eeg.recording import Event, LazyRecording, Recording
from bci_attention.io.options import FileOptions
from bci_attention.simulation.responses import dipole_pattern

DATA = Path(__file__).parents[2] / "shared" / "data"
TUNED_ON = ("H S1 EC", "H S11 EC", "H S17 EC", "H S2 EC", "Subject00_1", "Subject01_1")
COUNTS = (1, 2, 4, 8, 19)
PUBLISHED = [
    ("multiple-msc", "exact"),
    ("multiple-csm", "exact"),
    ("multiple-f", "exact"),
    ("mean-msc", "independent"),
    ("geometric-msc", "independent"),
    ("mean-msc", "cholesky-time"),
    ("mean-msc", "cholesky-frequency"),
    ("mean-msc", "var"),
]
TONES = [(132, 40), (152, 43), (182, 37), (202, 40), (222, 43)]
MARKERS = {"assr-muse": {"1": 45, "2": 40.018}, "flicker": {"2": 13, "3": 21, "4": 17}}


@cache
def resting(folder):
    people = {}
    for path in sorted((DATA / folder).glob("*.edf")):
        stored = read_recording(path).recording
        rows = pick_electrodes(stored.channels, TEN_TWENTY, path.name)
        people[path.stem] = stored.read(0, stored.count, rows)
    return people


def draw_hz(person, rng, low=14, high=44):
    """Keep clear of the real lines that wander through one recording."""
    while True:
        hz = rng.uniform(low, high)
        if person != "H S14 EC" or not 33 < hz < 40:
            return hz


def draw_events(recording, rng, trials, trial_s):
    rate_hz, spare_s = recording.rate_hz, recording.duration_s - 3
    trial_s = min(trial_s, spare_s - 1)
    onsets_s = rng.uniform(0, spare_s - trials * (trial_s + 1)) + np.arange(trials) * (trial_s + 1)
    return [Event("", (s + rng.uniform(0, 0.9)) * rate_hz, trial_s, rate_hz) for s in onsets_s]


def measured(recording, events, hz, *, tapered=True):
    window_s = filling_window_s(events[0].duration_s, 1) if tapered else 1
    stored, rows = LazyRecording.of(recording), range(len(recording.channels))
    return next(measure(stored, rows, events, [hz], window_s, tapered=tapered, covariance=True))


def some(measurement, order, count):
    return measurement.of_channels([c for c in order if c < len(measurement.channels)][:count])


def percent(found):
    return f"{100 * np.mean(found):.1f}"


def show(table):
    for label, columns in table.items():
        count = len(next(iter(columns.values())))
        print(f"| {label} | {count} | {' | '.join(map(percent, columns.values()))} |", flush=True)


def channels():
    print("False positives in %, in 32 s at 14 to 44 Hz: tests, then", COUNTS, "channels")
    testers = {
        f"{name}, {source}": Tester(
            DetectionRequest((40,), detector=name, critical=source, records=records)
        )
        for name, source in PUBLISHED
        for records in [100_000 if source == "independent" else 400]
    }
    for folder, tests in (("rest-256hz", 70), ("rest-500hz", 120)):
        rng, table = np.random.default_rng(0), defaultdict(lambda: defaultdict(list))
        for (person, recording), _ in product(resting(folder).items(), range(tests)):
            hz, events = draw_hz(person, rng), draw_events(recording, rng, 1, 32)
            ours, joined = (measured(recording, events, hz, tapered=one) for one in (True, False))
            for count in COUNTS:
                order = rng.permutation(19)
                found = find_response(some(ours, order, count)).p_value <= 0.05
                table["default"][count].append(found)
                table["tuned on" if person in TUNED_ON else "held out"][count].append(found)
                for label, tester in testers.items():
                    plain = ours if tester.request.tapered else joined
                    if len(plain.values) > 19:
                        table[label][count].append(
                            tester(some(plain, order, count)).p_values <= 0.05
                        )
        print(folder)
        show(table)


def records():
    print("The default's false positives in %, people held out: tests, then at 1 and 19 channels")
    print("for each of 7.5 to 12.5, 14 to 44 and 70 to 100 Hz")
    rng, table = np.random.default_rng(1), defaultdict(lambda: defaultdict(list))
    people = resting("rest-256hz") | resting("rest-500hz")
    shapes = {"3 s": (1, 3), "20 trials of 3 s": (20, 3), "3 to 5 minutes": (1, 300)}
    bands = ((7.5, 12.5), (14, 44), (70, 100))
    for person in sorted(people.keys() - TUNED_ON):
        for (label, shape), band, _ in product(shapes.items(), bands, range(20)):
            events = draw_events(people[person], rng, *shape)
            whole = measured(people[person], events, draw_hz(person, rng, *band))
            for count in (1, 19):
                part = some(whole, rng.permutation(19), count)
                table[label][band, count].append(find_response(part).p_value <= 0.05)
    show(table)


def with_response(recording, events, hz, size_uv, locked, rng, site=None):
    samples, pattern = recording.samples_uv.copy(), dipole_pattern(TEN_TWENTY, 1, rng)[:, :1]
    if site:
        pattern = np.equal(TEN_TWENTY, site)[:, np.newaxis]
    for event in events:
        at = np.arange(int(event.sample), int(event.end_sample))
        turns = hz * (at - event.sample) / event.rate_hz + (0 if locked else rng.random())
        samples[:, at] += (size_uv * pattern * np.exp(2j * np.pi * turns)).real
    return Recording(samples, recording.channels, recording.rate_hz)


def power():
    print("Simulated responses found in %, people held out: tests, then the default on 19 channels")
    print("and at Cz, multiple MSC on 19, and MSC at Cz")
    cases = {
        "32 s, locked, 0.15 µV": (1, 32, 0.15, 1, True),
        "32 s, 0.2% off, 0.25 µV": (1, 32, 0.25, 1.002, True),
        "12 trials of 3 s, locked, 0.15 µV": (12, 3, 0.15, 1, True),
        "12 trials of 3 s, not locked, 0.3 µV": (12, 3, 0.3, 1, False),
        "3 s, 0.5 µV": (1, 3, 0.5, 1, True),
        "32 s, locked, 0.1 µV at P3 alone": (1, 32, 0.1, 1, True, "P3"),
    }
    rng, table = np.random.default_rng(2), defaultdict(lambda: defaultdict(list))
    multiple, msc = (Tester(DetectionRequest((40,), detector=d)) for d in ("multiple-msc", "msc"))
    people = resting("rest-256hz")
    for person, label, _ in product(sorted(people.keys() - TUNED_ON), cases, range(24)):
        trials, trial_s, size_uv, clock, locked, *site = cases[label]
        hz, events = draw_hz(person, rng, 30), draw_events(people[person], rng, trials, trial_s)
        heard = with_response(people[person], events, hz * clock, size_uv, locked, rng, *site)
        ours = measured(heard, events, hz)
        p_values = [
            find_response(ours).p_value,
            find_response(ours.of_channels([ours.channels.index("Cz")])).p_value,
            multiple(ours).p_values[0] if len(ours.values) > 19 else 1,
            msc(ours.of_channels([ours.channels.index("Cz")])).p_values[0],
        ]
        for column, p_value in enumerate(p_values):
            table[label][column].append(p_value <= 0.05)
    show(table)


def detected(saved, frequencies_hz, **options):
    """Test a file's usable channels, as the command does."""
    recording, request = saved.recording, DetectionRequest(tuple(frequencies_hz), **options)
    rows = [recording.channels.index(name) for name in saved.default_channels]
    return detect_responses(
        recording, rows, request, "it", file_rate_hz=recording.rate_hz, sample_at=saved.sample_at
    )


def openbci():
    return read_recording(next(DATA.glob("assr-openbci/*AMSine.txt")), FileOptions(rate_hz="auto"))


def eighty_hz():
    options = FileOptions(rate_hz=1000, variable="x")
    return read_recording(DATA / "assr-80hz" / "Wr50dB_ch1.mat", options)


def marked(folder):
    return [read_recording(path) for path in sorted((DATA / folder).glob("*[0-9w].[cf]??"))]


def real():
    def report(label, *found):
        print(label, *(f"{one.p_value:.1g}" for each in found for one in each.results))

    saved = openbci()
    report("tones", *(detected(saved, [hz], start_s=s, stop_s=s + 20) for s, hz in TONES))
    report("faint tone", detected(saved, [37], start_s=112, stop_s=132))
    report("silence", detected(saved, [37, 40, 43], start_s=88, stop_s=108))
    for detector in ("msc", "default"):
        report(detector, detected(eighty_hz(), range(81, 96, 2), detector=detector))
    for folder, markers in MARKERS.items():
        for saved in marked(folder):
            report(saved.path.name, *(detected(saved, [hz], event=e) for e, hz in markers.items()))


def long():
    print("64 channels at 2 kHz: minutes, seconds, peak MB")
    noise = np.random.default_rng(3).standard_normal((64, 100_003), dtype=np.float32)

    def fetch(rows, start, stop):
        return noise[list(rows), start % 50_003 :][:, : stop - start]

    for minutes in (15, 120):
        recording = LazyRecording(fetch, minutes * 120_000, tuple(map(str, range(64))), 2000)
        tracemalloc.start()
        start = time.process_time()
        detect_responses(recording, range(64), DetectionRequest((40,)), "noise", file_rate_hz=2000)
        peak = tracemalloc.get_traced_memory()[1]
        print(f"| {minutes} | {time.process_time() - start:.1f} | {peak / 1e6:.0f} |", flush=True)
        tracemalloc.stop()


if __name__ == "__main__":
    threadpool_limits(1)
    for part in (channels, records, power, real, long):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
