"""How often the search claims an effect in simulated listeners who do not attend.

python benchmarks/false_positives.py [--cohorts N]

Each cohort is 24 new `absent` people in one `carriers` trial. They hear the real sounds and are
analysed as a session is, but nothing is written to disk.
"""

import argparse

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import binomtest

from bci_attention.dataset.paradigms import load_design
from bci_attention.decoding.pipeline import OnlinePipeline
from bci_attention.eeg.electrodes import TEN_TWENTY
from bci_attention.eeg.recording import Event, Recording
from bci_attention.evaluation.channel_selection.space import evaluate_search, make_search_space
from bci_attention.evaluation.channel_selection.strategies import ExhaustiveSearch
from bci_attention.evaluation.cohort import coherence_changes
from bci_attention.evaluation.splitters import TrialLabels
from bci_attention.simulation.background import RATE_HZ, synthetic_background
from bci_attention.simulation.listener import SimulatedListener
from bci_attention.simulation.presets import PRESETS
from bci_attention.tasks.registry import task_for
from bci_attention.tasks.sounds import ToneSounds

SOUND_HZ = 8000
PEOPLE = 24


def person(paradigm, schedule, sounds, rng):
    background = synthetic_background(schedule[-1].end_s + 1, rng)
    listener = SimulatedListener(PRESETS["absent"], background, SOUND_HZ, rng)
    for step in schedule:
        listener.hear(np.pad(sounds.of(step), ((0, SOUND_HZ // 4), (0, 0))), step.onset_s)
    recording = Recording(listener.eeg(0, background.samples_uv.shape[1]), TEN_TWENTY, RATE_HZ)
    pipeline = OnlinePipeline(paradigm, {}, TEN_TWENTY, RATE_HZ, "simulation")
    for step in schedule:
        pipeline.add(recording, Event(step.label, step.onset_s * RATE_HZ, step.duration_s, RATE_HZ))
    (outcome,) = pipeline.outcomes
    return coherence_changes((3, 4, 5, 6), pipeline, outcome), outcome.side == "right"


def cohort(seed):
    design = load_design("carriers", {"analysis.channels": list(TEN_TWENTY)}, "500-2000")
    paradigm, rng = design.conditions[0].paradigm, np.random.default_rng(seed)
    schedules = [task_for(paradigm).schedule(seed=0, place=place, session=1) for place in (0, 1)]
    sounds = ToneSounds(paradigm, schedules[0] + schedules[1], SOUND_HZ, None)
    people = [person(paradigm, schedules[n % 2], sounds, rng) for n in range(PEOPLE)]
    changes, right = map(np.array, zip(*people, strict=True))
    labels = TrialLabels(right, np.arange(PEOPLE), np.arange(PEOPLE), np.zeros(PEOPLE, int))
    spaces = [make_search_space(changes, TEN_TWENTY, modular=flag) for flag in (True, False)]
    results = [evaluate_search(ExhaustiveSearch(space), labels, 5, 1000, seed) for space in spaces]
    return [(one.in_sample.mean(), one.held_out.mean(), one.p_value) for one in results]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=200)
    count = parser.parse_args().cohorts
    results = np.array(Parallel(n_jobs=-1)(map(delayed(cohort), range(count))))
    print(f"{count} cohorts of {PEOPLE} simulated people who do not attend.")
    for name, (in_sample, held_out, p_values) in zip(
        ("modular", "contralateral"), results.transpose(1, 2, 0), strict=True
    ):
        claims = int(np.sum(p_values < 0.05))
        low, high = binomtest(claims, count).proportion_ci()
        print(
            f"{name}: in-sample median {np.median(in_sample):.0%} ({in_sample.min():.0%} to "
            f"{in_sample.max():.0%}), held-out mean {held_out.mean():.0%}, p < 0.05 in {claims} "
            f"({claims / count:.1%}, 95% interval {low:.1%} to {high:.1%})"
        )


if __name__ == "__main__":
    main()
