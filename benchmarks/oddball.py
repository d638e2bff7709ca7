"""The event-related pipeline on real oddball responses: telling deviants from standards.

python -m benchmarks.oddball

Each tone is scored by a template that was learned from the other five recordings.
"""

from dataclasses import replace

import numpy as np
from scipy.stats import mannwhitneyu
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from bci_attention.dataset.recordings import read_recording
from bci_attention.decoding.erp import PULSE_LAGS_S, TARGET_LAGS_S, ErpRegression, temporal_basis
from bci_attention.decoding.erp_epochs import ERP_RATE_HZ, extract_erp_epoch
from bci_attention.eeg.recording import Event
from bci_attention.io.readers import find_recordings
from bci_attention.protocol.schedule import Pulse
from benchmarks.simulated_session import REST

BEFORE_S = 0.25
TONE = (Pulse("right", BEFORE_S),)
ROWS = range(4)


def read(path):
    """Return the first half minute, each tone's epoch, and 1 for deviants or -1 for standards."""
    recording = read_recording(path).recording.whole()
    rate_hz = recording.rate_hz
    epochs = [
        extract_erp_epoch(recording, tone.inner("", -BEFORE_S, 1.25), ROWS)
        for tone in recording.events
    ]
    epochs = [replace(epoch, pulses=TONE, targets=TONE) for epoch in epochs]
    signs = [1 if tone.label == "2" else -1 for tone in recording.events]
    calibration = extract_erp_epoch(recording, Event("", 0, 30, rate_hz), ROWS)
    return recording.channels[:4], calibration, epochs, signs


def area(scores, signs):
    """Return the ROC area and its one-sided p-value."""
    deviant, standard = scores[signs > 0], scores[signs < 0]
    test = mannwhitneyu(deviant, standard, alternative="greater")
    return test.statistic / deviant.size / standard.size, test.pvalue


def measure(folder, shuffle=None):
    """Return our area and p, a plain LDA's, and the learned effect at TP10 at 400 ms."""
    files = [read(path) for path in find_recordings(folder)]
    if shuffle:
        files = [(*file[:3], list(shuffle.permutation(file[3]))) for file in files]
    ours, plain, effects_uv = [], [], []
    for held_out in files:
        channels, calibration, epochs, _ = held_out
        others = [file for file in files if file is not held_out]
        known, signs = ([x for file in others for x in file[part]] for part in (2, 3))
        regression = ErpRegression(channels, calibration, None)
        for _, _, known_epochs, known_signs in others:
            regression.learn([regression.measure(epoch) for epoch in known_epochs], known_signs)
        scored = [regression.score(regression.measure(epoch)) for epoch in epochs]
        ours += [match for match, _ in scored]
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
        lda.fit([epoch.samples_uv.ravel() for epoch in known], signs)
        plain += list(lda.decision_function([epoch.samples_uv.ravel() for epoch in epochs]))
        basis = temporal_basis(TONE, np.concatenate([PULSE_LAGS_S, TARGET_LAGS_S]), 40)
        wave = regression.template.amplitudes_uv[:, channels.index("TP10")] @ basis
        effects_uv.append(wave[round((BEFORE_S + 0.4) * ERP_RATE_HZ)])
    signs = np.concatenate([file[3] for file in files])
    return area(np.array(ours), signs), area(np.array(plain), signs), np.mean(effects_uv), signs


def main():
    (ours, p_value), (plain, _), effect_uv, signs = measure(REST.parent / "oddball-muse")
    print(
        f"{np.sum(signs > 0)} deviants among {signs.size} tones, each recording held out in turn."
    )
    print(f"ROC area {ours:.3f} (p = {p_value:.1g}); a plain shrinkage LDA's is {plain:.3f}.")
    print(f"The learned effect at TP10, 400 ms after the tone: {effect_uv:+.2f} µV.")


if __name__ == "__main__":
    main()
