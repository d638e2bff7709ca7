"""The matched decoder against the informed filter, and under each kind of disturbance.

python -m benchmarks.matched [--heads N] [--cases NAME ...]

Each head of the typical listener gives a calibration and 24 trials of 10 s, on one pass through
a real resting recording. Every case has the same heads, sounds and noise.
"""

import argparse
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from bci_attention.dataset.paradigms import load_design
from bci_attention.decoding.pipeline import OnlinePipeline
from bci_attention.decoding.registry import make_decoders
from bci_attention.eeg.windows import cut_windows
from bci_attention.simulation.presets import PRESETS
from benchmarks.simulated_session import backgrounds, cued_session, with_interval

DESIGN = load_design("repetition", {"trials.count": 24, "trials.rest_s": 0.5})
PARADIGM = DESIGN.conditions[0].paradigm
FOUR = ("Fz", "Cz", "T3", "T4")
CASES = ["plain", "larger", "jitter", "line", "dead", "noisy", "average", "Cz", "four"]


def mixing(case, channels, rng):
    """Return the matrix that makes a case's channels from the electrodes."""
    matrix = np.eye(len(channels))
    if case == "dead":
        matrix[rng.integers(len(channels))] = 0
    elif case == "average":
        matrix -= 1 / len(channels)
    elif case == "Cz":
        matrix -= matrix[channels.index("Cz")]
    return matrix[[channels.index(name) for name in FOUR]] if case == "four" else matrix


def informed(parts, clean, noise, rate_hz):
    """Return the votes of the filter that knows each ear's pattern, phase, baseline and noise."""
    rows, window_s = range(len(noise)), PARADIGM.analysis.window_s

    def means(recordings):
        windows = (cut_windows(r, e, rows, window_s, PARADIGM.modulators_hz) for r, e in recordings)
        return np.array([one.coefficients.mean(axis=-1) for one in windows])

    measured, true = means(parts), means(clean)
    spectrum, hz = np.fft.rfft(noise), np.fft.rfftfreq(noise.shape[1], 1 / rate_hz)
    evidence = 0
    for ear, sign in enumerate((-1, 1)):
        near = spectrum[:, np.abs(hz - PARADIGM.modulators_hz[ear]) < 3]
        weights = np.linalg.pinv((near @ near.conj().T).real, 1e-9) @ true[0, ear]
        midway = true[1:, ear].mean(axis=0)
        evidence += sign * ((measured[1:, ear] - midway) @ weights.conj()).real
    return np.sign(evidence)


def measure(cases, person, head, background):
    silence = replace(background, samples_uv=np.zeros_like(background.samples_uv))
    with threadpool_limits(1):
        responses = list(cued_session(PARADIGM, PRESETS["typical"], silence, person, head))
        whole = list(cued_session(PARADIGM, PRESETS["typical"], background, person, head))
        return {
            case: one_case(case, whole, responses, background, [person, head]) for case in cases
        }


def one_case(case, whole, responses, background, seed):
    rng, rate_hz = np.random.default_rng(seed), background.rate_hz
    matrix = mixing(case, background.channels, rng)
    channels = FOUR if case == "four" else background.channels
    line_hz = PARADIGM.modulators_hz[1] + rng.choice([-0.6, -0.3, 0.15, 0.9])
    line_uv, bad = rng.normal(2, 1, len(channels)), rng.integers(len(channels))
    parts, clean, marked = [], [], []
    for (recording, event), (response, _) in zip(whole, responses, strict=True):
        extra = 0.6 if case == "larger" else 0
        samples = matrix @ (recording.samples_uv + extra * response.samples_uv)
        clean.append(
            (replace(response, samples_uv=matrix @ response.samples_uv * (1 + extra)), event)
        )
        times_s = (recording.first_sample + np.arange(samples.shape[1])) / rate_hz
        if case == "line":
            samples += np.outer(line_uv, np.sin(2 * np.pi * line_hz * times_s))
        elif case == "noisy":
            samples[bad] += rng.normal(0, 150, times_s.size)
        parts.append((replace(recording, samples_uv=samples, channels=channels), event))
        # A marker that misses its sound by so much; the ends are mirrored to keep the windows.
        padded = np.pad(samples, ((0, 0), (32, 32)), mode="reflect")
        moved = replace(parts[-1][0], samples_uv=padded, first_sample=recording.first_sample - 32)
        off = rng.normal(0, 0.01) * rate_hz if case == "jitter" else 0
        marked.append((moved, replace(event, sample=event.sample + off)))

    names = ["matched", *["contralateral", "modular"] * (case in ("plain", "larger"))]
    pipeline = OnlinePipeline(PARADIGM, make_decoders(names), channels, rate_hz, "")
    for recording, event in marked:
        pipeline.add(recording, event)
    outcomes = pipeline.outcomes
    rates = {name: np.mean([o.decisions[name] == o.side for o in outcomes]) for name in names}
    rates["claimed"] = np.mean([1 / (1 + np.exp(-abs(o.evidence["matched"]))) for o in outcomes])
    if case not in ("jitter", "line", "noisy"):
        votes = informed(parts, clean, matrix @ background.samples_uv, rate_hz)
        rates["informed"] = np.mean(votes == [1 if o.side == "right" else -1 for o in outcomes])
    return rates


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--heads", type=int, default=10)
    parser.add_argument("--cases", nargs="+", default=CASES[1:], choices=CASES[1:])
    options = parser.parse_args()
    people, cases = backgrounds(), ["plain", *options.cases]
    results = Parallel(-1)(
        delayed(measure)(cases, person, head, background)
        for person, background in enumerate(people)
        for head in range(10, 10 + options.heads)
    )

    def by_person(case, name):
        return np.reshape([one[case][name] for one in results], (len(people), -1)).mean(axis=1)

    print(f"Simulated responses: % of {24 * len(results)} trials, ± 95% over the nine people.")
    for case in cases:
        cells = [f"{name} {with_interval(by_person(case, name))}" for name in results[0][case]]
        matched = by_person(case, "matched")
        cells.append(f"against plain {with_interval(matched - by_person('plain', 'matched'))}")
        if "informed" in results[0][case]:
            cells.append(f"against informed {with_interval(matched - by_person(case, 'informed'))}")
        print(f"{case}: {'; '.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
