"""Another lab's recording: two streams of irregular pulses in noise, with a known effect."""

import mne
import numpy as np

NAMES = ("Fz", "Cz", "Pz", "P3", "P4", "Oz")
TOPOGRAPHY = np.array([0.2, 0.6, 1.0, 0.7, 0.7, 0.3])
TRIAL_S, STEP_S, FIRST_S = 3, 4, 2


def streams_raw(
    seed=0,
    n_trials=24,
    *,
    effect_uv=6.0,
    latency_s=0.55,
    common_uv=(0.0, 0.0),
    counts=(5, 5),
    rate_hz=128,
    names=NAMES,
    trial_s=TRIAL_S,
    lead_s=FIRST_S,
):
    """Return a Raw in which each attended pulse is followed by a late parietal wave.

    ``common_uv`` is the same wave after every left and every right pulse, attended or not.
    """
    rng = np.random.default_rng(seed)
    times_s = np.arange(round((lead_s + STEP_S * n_trials + 2) * rate_hz)) / rate_hz
    samples_uv = rng.normal(0, 6, (len(NAMES), times_s.size)) + rng.normal(0, 1000, (len(NAMES), 1))
    wave, events = np.zeros(times_s.size), []
    sides = np.concatenate([rng.permutation(["left", "right"]) for _ in range(n_trials // 2)])
    for number, side in enumerate(sides):
        start_s = lead_s + STEP_S * number
        events.append((start_s, trial_s, f"listen/{side}"))
        for ear, count, always_uv in zip(("left", "right"), counts, common_uv, strict=True):
            for onset_s in start_s + rng.choice(TRIAL_S * 32, count, replace=False) / 32:
                events.append((onset_s, 0, f"pulse/{ear}"))
                height_uv = always_uv + effect_uv * (ear == side)
                wave += height_uv * np.exp(-0.5 * ((times_s - onset_s - latency_s) / 0.06) ** 2)
    samples_uv += np.outer(TOPOGRAPHY, wave)
    raw = mne.io.RawArray(
        samples_uv * 1e-6, mne.create_info(list(names), rate_hz, "eeg"), verbose=0
    )
    return raw.set_annotations(mne.Annotations(*zip(*events, strict=True)))
