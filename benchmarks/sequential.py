"""Time to detection of the default sequential test and of MSC, and their false positives.

python -m benchmarks.sequential [--parts added false alpha real search]

The default's constants and the other tests' rules were chosen on the first four resting
recordings. Times with added responses are reported on the other five.
"""

import argparse
from dataclasses import replace
from functools import cache
from itertools import product, starmap

import numpy as np
from threadpoolctl import threadpool_limits

from bci_attention.analysis.detection.sequential_tests import (
    run_sequential_tests,
    window_coefficients,
)
from bci_attention.dataset.recordings import read_recording
from bci_attention.detection.detectors import DEFAULT
from bci_attention.detection.sequential.evidence import (
    component_groups,
    p_values_by_window,
)
from bci_attention.detection.sequential.procedure import SequentialTest, plan_sequential_test
from bci_attention.detection.sequential.rules import Rule, corrected_level, simulate_null_levels
from bci_attention.eeg.electrodes import TEN_TWENTY, pick_electrodes
from bci_attention.eeg.recording import Event, LazyRecording
from bci_attention.io.options import FileOptions
from bci_attention.simulation.responses import dipole_pattern
from bci_attention.studies.detectors.inputs import StudyPlan, StudyRecording
from bci_attention.studies.detectors.sequential_rules import sequential_study
from benchmarks.simulated_session import REST, backgrounds, with_interval

LAST = 90
TUNING = 4
NEAR_40_HZ = tuple(np.arange(33.3, 44, 0.7))
SIZES_UV = (0.35, 0.2, 0.1)
FIVE = ("Fz", "F3", "F4", "C3", "Cz")
MSC_TESTS = {
    "MSC, Fz": ("msc", ("Fz",)),
    "MSC, Cz": ("msc", ("Cz",)),
    "multiple MSC, five": ("multiple-msc", FIVE),
}
DEFAULT_TESTS = {"default, Fz": ("Fz",), "default, five": FIVE, "default, 19": TEN_TWENTY}
OPENBCI = ("Fpz", "Fz", "T7", "T8", "C3", "C4", "Cz", "Oz")
TONES = {112: 37, 132: 40, 152: 43, 182: 37, 202: 40, 222: 43}


def resting(path, frequencies_hz, last):
    """Return bins by window, test, channel and bin, from epochs that do not overlap."""
    recording = read_recording(path).recording
    rows = pick_electrodes(recording.channels, TEN_TWENTY, path.name)
    event = Event("rest", 0, recording.duration_s // last * last, recording.rate_hz)
    bins = np.array(list(window_coefficients(recording, rows, [event], frequencies_hz, 1.0, ())))
    return np.concatenate(np.split(bins.astype(np.complex64), len(bins) // last), axis=1)


@cache
def responses(person, count):
    """Give each sequential test a new head, ear and phase."""
    rng = np.random.default_rng(person)
    patterns = [dipole_pattern(TEN_TWENTY, 1, rng)[:, test % 2] for test in range(count)]
    return patterns * np.exp(2j * np.pi * rng.random((count, 1)))


def with_responses(noise, size_uv, person):
    """Add to the coefficients, which equals adding to the samples, as the fit is linear."""
    bins = noise.copy()
    bins[..., 0] += size_uv * responses(person, bins.shape[1])
    return bins


def ideally_filtered(bins, person):
    """Put in every channel the best mixture, given the true pattern and the whole test's noise."""
    noise = np.einsum("weib,wejb->eij", bins[..., 1:], bins[..., 1:].conj()).real
    weights = np.linalg.solve(noise, responses(person, bins.shape[1])[..., None]).conj()
    return np.broadcast_to(np.sum(weights * bins, axis=2, keepdims=True), bins.shape)


def of(bins, names):
    return bins[..., [TEN_TWENTY.index(name) for name in names], :]


def best_rule(detector, names, bins):
    p_values, groups = (
        p_values_by_window(detector, names, of(bins, names)),
        component_groups(detector, len(names)),
    )

    def mean_windows(rule):
        used = rule.windows_used(
            p_values, corrected_level(simulate_null_levels(rule, groups, 0, 20_000), 0.05)
        )
        return np.where(used > 0, used, LAST).mean()

    grid = product((2, 4, 6, 9, 12, 16, 24), (1, 2, 5), (1, 2, 3))
    return min((Rule(first, step, LAST, run) for first, step, run in grid), key=mean_windows)


def outcomes(plan, bins):
    """Return whether each sequential test found a response, and its windows."""
    rows = []
    for windows in of(bins, plan.channels).swapaxes(0, 1):
        test = SequentialTest(plan)
        for window in windows:
            test.add(window)
        rows.append((test.verdict == "response", test.windows))
    return np.transpose(rows)


def added():
    noises = [resting(path, NEAR_40_HZ, LAST) for path in sorted(REST.glob("*.edf"))]
    sized = {s: [with_responses(n, s, p) for p, n in enumerate(noises)] for s in SIZES_UV}
    tuning = np.concatenate([one for each in sized.values() for one in each[:TUNING]], axis=1)
    plans = {
        name: plan_sequential_test(
            best_rule(detector, names, tuning), names, detector, futility=False
        )
        for name, (detector, names) in MSC_TESTS.items()
    } | {name: plan_sequential_test(LAST, names) for name, names in DEFAULT_TESTS.items()}
    print(f"Simulated responses, {noises[0].shape[1]} exams a person, 5 people held out")
    for name, plan in plans.items():
        found, windows = np.transpose([outcomes(plan, n) for n in noises[TUNING:]], (1, 0, 2))
        print(
            f"  {name}: rule {plan.rule}; with no response {with_interval(found.mean(1))}% "
            f"false, decided in {with_interval(windows.mean(1), 1)} s"
        )
    for size_uv, people in sized.items():
        compare(f"{size_uv} µV at Fz", plans, people[TUNING:])
        ideal = [ideally_filtered(bins, person) for person, bins in enumerate(people)]
        compare("  told the pattern", {"default": plans["default, Fz"]}, ideal[TUNING:])
    average = [one - one.mean(axis=2, keepdims=True) for one in sized[0.35][TUNING:]]
    compare("0.35 µV, average reference", plans, average)
    eager = {"never giving up": plan_sequential_test(LAST, TEN_TWENTY, futility=False)}
    compare("0.1 µV", eager, sized[0.1][TUNING:])


def compare(title, plans, people):
    print(f"{title}: found (%), seconds with a miss as {LAST}, saved against the first (%)")
    first = None
    for name, plan in plans.items():
        found, windows = np.transpose([outcomes(plan, bins) for bins in people], (1, 0, 2))
        seconds = np.where(found, windows, LAST).mean(axis=1)
        first = seconds if first is None else first
        pooled = f" pooled {1 - seconds.mean() / first.mean():.0%}"
        cells = (found.mean(axis=1), 100, 0), (seconds, 1, 1), (1 - seconds / first, 100, 0)
        print(f"  {name:20}", *(f"{with_interval(*cell):>13}" for cell in cells), pooled)


def false():
    print("False positives (%) at rest, 5 to 44 Hz, exams of 60 s, channels drawn at random")
    tests = [(DEFAULT, count, True) for count in (1, 2, 4, 8, 19)]
    tests += [("msc", 1, True), ("multiple-msc", 5, True), ("msc", 1, False)]
    rng = np.random.default_rng(0)
    for folder in (REST, REST.with_name("rest-500hz")):
        rates = {test: [] for test in tests}
        for path in sorted(folder.glob("*.edf")):
            bins = resting(path, np.arange(5.3, 44.5, 1.17), 60)
            for detector, count, corrected in tests:
                names = rng.permutation(TEN_TWENTY)[:count].tolist()
                rule = 60 if corrected else Rule(5, 5, 60, 3)
                plan = plan_sequential_test(rule, names, detector, corrected=corrected)
                p_values = p_values_by_window(detector, names, of(bins, names))
                found = plan.rule.windows_used(p_values, plan.level) > 0
                rates[detector, count, corrected].append(found.mean())
        for (detector, count, corrected), rate in rates.items():
            label = "" if corrected else ", uncorrected 5,5,60,3"
            print(f"  {folder.name}, {detector} on {count}{label}: {with_interval(rate)}")


def alpha():
    print("False positives (%) at 9.3 to 10.5 Hz with the eyes closed, exams of 20 s")
    people = [resting(path, (9.3, 9.7, 10.1, 10.5), 20) for path in sorted(REST.glob("*.edf"))]
    for detector, names in (MSC_TESTS["MSC, Fz"], (DEFAULT, TEN_TWENTY)):
        plan = plan_sequential_test(20, names, detector)
        print(f"  {detector}: {with_interval([outcomes(plan, one)[0].mean() for one in people])}")


def show(name, results):
    last_s = [result.seconds if result.detected else None for result in results]
    print(f"  {name:16}", *(f"{'-' if s is None else f'{s:g}':>5}" for s in last_s))


def eighty_hz():
    (path,) = REST.with_name("assr-80hz").glob("*.mat")
    recording = read_recording(path, FileOptions(rate_hz=1000)).recording
    return recording, Event("tones", 0, recording.duration_s, 1000)


def real():
    (path,) = REST.with_name("assr-openbci").glob("*18-28-58*")
    saved = read_recording(path)
    recording = saved.recording.at_rate(250.73)
    print("assr-openbci: seconds to find six tones of 20 s, then their frequencies in silence")
    onsets = [*TONES.items(), (88, 37), (88, 40), (88, 43)]
    events = [(Event("tone", saved.sample_at(start_s), 20, 250.73), hz) for start_s, hz in onsets]
    named = replace(recording, channels=(*OPENBCI, *recording.channels[8:]))
    for name, (detector, names) in {
        "MSC, Fz": MSC_TESTS["MSC, Fz"],
        "MSC, Cz": MSC_TESTS["MSC, Cz"],
        "multiple MSC, 4": ("multiple-msc", ("Fz", "C3", "C4", "Cz")),
        "default, 8": (DEFAULT, OPENBCI),
    }.items():
        rows = [OPENBCI.index(one) for one in names]
        tests = (
            run_sequential_tests(named, rows, [event], [hz], 1.0, None, detector)
            for event, hz in events
        )
        show(name, [one.results[0] for one in tests])

    recording, event = eighty_hz()
    print("assr-80hz, one channel: seconds to find 81, 83, … 95 Hz; then 82, 84, … 96 Hz")
    for detector in ("msc", DEFAULT):
        for first in (81, 82):
            tones_hz = range(first, 97, 2)
            show(
                detector,
                run_sequential_tests(
                    recording, [0], [event], tones_hz, 1.0, None, detector
                ).results,
            )


def with_tones(person, background):
    tones_hz, rate_hz = (37.0, 41.0), background.rate_hz
    times_s = np.arange(background.samples_uv.shape[1]) / rate_hz
    pattern = dipole_pattern(background.channels, 0.2, np.random.default_rng(person))
    samples = background.samples_uv + pattern @ np.cos(2 * np.pi * np.outer(tones_hz, times_s))
    recording = LazyRecording.of(replace(background, samples_uv=samples))
    rows, events = tuple(range(len(samples))), (Event("tones", 0, times_s[-1], rate_hz),)
    return StudyRecording(str(person), recording, rows, events, tones_hz, 1.0, "typical")


def search():
    recording, event = eighty_hz()
    cases = {
        "assr-80hz": [StudyRecording("", recording, (0,), (event,), tuple(range(81, 97, 2)), 1.0)],
        "rest-256hz, simulated responses": starmap(with_tones, enumerate(backgrounds())),
    }
    for name, recordings in cases.items():
        findings = sequential_study(recordings, StudyPlan(), lambda *_: None, print)
        print(name, *findings.sentences, sep="\n  ")
        print(findings.tables["window_lengths"].round(3).to_string(index=False))


def main():
    parts = {part.__name__: part for part in (added, false, alpha, real, search)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    with threadpool_limits(1):
        for name in parser.parse_args().parts:
            parts[name]()


if __name__ == "__main__":
    main()
