"""The size of the simulated responses to pulses, and the hybrid decoder against its parts.

python -m benchmarks.hybrid [--heads N] [--synthetic]

Each head hears cued trials of 5 s, laid end to end on one pass through a real resting recording.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from threadpoolctl import threadpool_limits

from bci_attention.dataset.paradigms import load_design
from bci_attention.decoding.erp_epochs import ERP_RATE_HZ
from bci_attention.decoding.hybrid import HybridDecoder
from bci_attention.decoding.pipeline import OnlinePipeline
from bci_attention.evaluation.splitters import time_folds
from bci_attention.simulation.presets import PRESETS
from benchmarks.simulated_session import backgrounds, cued_session, with_interval

SETTINGS = {"analysis.window_s": 5 / 3, "calibration.windows": 18, "trials.count": 50}
SETTINGS |= {"sound.prime_cycles": False, "left.modulator_hz": 35.4, "right.modulator_hz": 40.8}
PRACTICE = 32
"""Trials of 5 s that make the 162 s of the paradigm's practice."""
EPOCH = 20


def plain_lda(examples, signs, sides):
    """Return the hit rate over five folds in time. A trial's examples vote by their signs."""
    hits = []
    for test in time_folds(len(sides), 5):
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
        lda.fit(np.vstack(examples[~test]), np.outer(sides[~test], signs).ravel())
        scores = examples[test] @ lda.coef_[0] + lda.intercept_
        hits += list(np.sign(scores @ signs) == sides[test])
    return np.mean(hits)


def pulse_epochs(erps):
    """Return 625 ms after each pulse, at 16 Hz on every electrode, and the pulses' sides."""
    starts = {pulse: round(pulse.onset_s * ERP_RATE_HZ) for pulse in erps[0].pulses}
    starts = {pulse: at for pulse, at in starts.items() if at + EPOCH <= erps[0].usable.size}
    epochs = np.array(
        [[erp.samples_uv[:, at : at + EPOCH] for at in starts.values()] for erp in erps]
    )
    epochs = (epochs[..., ::2] + epochs[..., 1::2]).reshape(*epochs.shape[:2], -1)
    return epochs, np.array([1 if pulse.side == "right" else -1 for pulse in starts])


def alpha_asymmetries(erps, channels):
    """Return the log ratio of alpha power in each mirrored pair of electrodes behind the ears."""
    hz = np.fft.rfftfreq(erps[0].usable.size, 1 / ERP_RATE_HZ)
    spectra = np.fft.rfft([erp.samples_uv for erp in erps])[..., (hz >= 8) & (hz <= 13)]
    power = dict(zip(channels, np.log(np.sum(np.abs(spectra) ** 2, axis=-1)).T, strict=True))
    pairs = [("C3", "C4"), ("T3", "T4"), ("P3", "P4"), ("T5", "T6"), ("O1", "O2")]
    return np.array([[power[right] - power[left] for left, right in pairs]]).transpose(2, 0, 1)


def measure(person, head, background):
    paradigm = load_design("hybrid", SETTINGS).conditions[0].paradigm
    channels = background.channels
    erps = []
    with threadpool_limits(1):
        pipeline = OnlinePipeline(
            paradigm, {"fused": HybridDecoder()}, channels, background.rate_hz, ""
        )
        for recording, event in cued_session(
            paradigm, PRESETS["typical"], background, person, head
        ):
            pipeline.add(recording, event)
            erps += [trial.listening.features.erp for trial in pipeline.latest_trials.values()]
        sides = np.array([1 if outcome.side == "right" else -1 for outcome in pipeline.outcomes])
        rates = {
            "plain LDA, pulses": plain_lda(*pulse_epochs(erps), sides),
            "plain LDA, alpha": plain_lda(alpha_asymmetries(erps, channels), np.ones(1), sides),
        }
    for name in pipeline.outcomes[0].evidence:
        votes = np.sign([outcome.evidence[name] for outcome in pipeline.outcomes])
        rates[name] = np.mean((1 + votes * sides)[PRACTICE:]) / 2
    return rates


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--heads", type=int, default=16)
    parser.add_argument("--synthetic", action="store_true", help="in place of the real noise")
    options = parser.parse_args()
    heads, people = range(10, 10 + options.heads), backgrounds(synthetic=options.synthetic)
    results = Parallel(-1)(
        delayed(measure)(person, head, background)
        for person, background in enumerate(people)
        for head in heads
    )
    rates = {
        name: np.reshape([result[name] for result in results], (len(people), -1)).mean(axis=1)
        for name in results[0]
    }
    print("Simulated responses: % of 5 s trials, ± 95% over the nine people.")
    for name, by_person in rates.items():
        gain = f"; fused gains {with_interval(rates['fused'] - by_person)}" * ("/" in name)
        print(f"{name}: {with_interval(by_person)}{gain}")


if __name__ == "__main__":
    main()
