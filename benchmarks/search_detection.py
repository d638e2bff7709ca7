"""Whether the search finds a clear effect, and how often it claims one that is not there.

python benchmarks/search_detection.py [--strong N] [--absent N] [--method beam] [--first-head H]

Each simulated listener has 14 trials, and is searched alone, by both rules and for both
classifiers. A cohort is one trial from each of 24 listeners, who give seven such cohorts. The
margin's penalty was set on the first four real and the first four synthetic backgrounds, so those
are not used here.
"""

import argparse
from itertools import product

import numpy as np
from joblib import Parallel, delayed

from bci_attention.dataset.paradigms import load_design
from bci_attention.decoding.pipeline import OnlinePipeline
from bci_attention.eeg.electrodes import TEN_TWENTY
from bci_attention.evaluation.channel_selection.search import Resampling, SearchPlan
from bci_attention.evaluation.channel_selection.space import (
    Candidate,
    evaluate_search,
    make_search_space,
)
from bci_attention.evaluation.cohort import coherence_changes
from bci_attention.evaluation.splitters import TrialLabels
from bci_attention.protocol.paradigm import NAMED_SETS
from bci_attention.simulation.presets import PRESETS
from benchmarks.simulated_session import backgrounds, cued_session

WINDOWS = (3, 4, 5, 6)
DECODERS = ("modular", "contralateral")
RULES = ("margin", "published")
BEAM_WIDTHS = {"exhaustive": None, "beam": 10, "greedy": 1}
TUNED_ON = 4
COHORT = 24
COHORTS_A_GROUP = 7


def session(listener, background, person, head):
    """Return a listener's coherence changes and cued sides."""
    design = load_design("repetition", {"analysis.channels": list(TEN_TWENTY)}, "rest5")
    paradigm = design.conditions[0].paradigm
    pipeline = OnlinePipeline(paradigm, {}, background.channels, background.rate_hz, "simulation")
    changes = []
    for recording, event in cued_session(paradigm, PRESETS[listener], background, person, head):
        pipeline.add(recording, event)
        if len(pipeline.outcomes) > len(changes):
            changes.append(coherence_changes(WINDOWS, pipeline, pipeline.outcomes[-1]))
    return np.array(changes), np.array([outcome.side == "right" for outcome in pipeline.outcomes])


def measure(changes, right, people, beam_width, seed):
    """Return, for each classifier and rule: the default set's hit rate, the held-out one, and p."""
    labels = TrialLabels(right, people, people, np.zeros_like(people))
    rows = []
    for decoder, rule in product(DECODERS, RULES):
        space = make_search_space(changes, TEN_TWENTY, modular=decoder == "modular")
        default = Candidate(0, WINDOWS.index(6), space.members_of(NAMED_SETS["default"]))
        plan = SearchPlan(decoder, WINDOWS, beam_width, 1, Resampling(5, 1000, seed), rule)
        scores = evaluate_search(plan.make_strategy(space), labels, 5, 1000, seed)
        rows.append((space.hits(default, right).mean(), scores.held_out.mean(), scores.p_value))
    return rows


def cohorts_of(sessions):
    """Yield the changes and sides of cohorts: each group's first trials, its second, and so on."""
    for start in range(0, len(sessions) - COHORT + 1, COHORT):
        changes, right = map(np.array, zip(*sessions[start : start + COHORT], strict=True))
        for trial in range(COHORTS_A_GROUP):
            yield changes[:, trial], right[:, trial]


def with_error(values):
    """Return a mean and its standard error, in per cent."""
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{100 * np.mean(values):.1f} ± {100 * error:.1f}"


def report(name, results):
    by_search = np.transpose(results, (1, 2, 0))
    for (decoder, rule), (default, held_out, p_values) in zip(
        product(DECODERS, RULES), by_search, strict=True
    ):
        cells = map(with_error, (default, held_out, held_out - default, p_values < 0.05))
        print(f"| {name} | {len(results)} | {decoder} | {rule} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--strong", type=int, default=120, help="on each kind of background")
    parser.add_argument("--absent", type=int, default=200, help="on each kind of background")
    parser.add_argument("--drifting", type=int, default=48, help="on each kind of background")
    parser.add_argument("--method", choices=BEAM_WIDTHS, default="exhaustive")
    parser.add_argument("--first-head", type=int, default=100, help="another gives new listeners")
    options = parser.parse_args()
    width, parallel = BEAM_WIDTHS[options.method], Parallel(n_jobs=-1, max_nbytes=None)
    print("Simulated responses. Per cent, with the standard error over listeners or cohorts.")
    print("| who | number | classifier | rule | default set | held-out | difference | p < 0.05 |")
    kinds = {"real": backgrounds(), "synthetic": backgrounds(synthetic=True)}
    for listener in ("strong", "absent", "drifting"):
        count, everyone = getattr(options, listener), []
        for kind, recordings in kinds.items():
            people = range(TUNED_ON, len(recordings))
            if not (count and people):
                continue
            heads = range(options.first_head, options.first_head + count)
            sessions = parallel(
                delayed(session)(listener, recordings[person], person, head)
                for head, person in zip(heads, np.resize(people, count).tolist(), strict=True)
            )
            results = parallel(
                delayed(measure)(changes, right, np.zeros(right.size, int), width, head)
                for head, (changes, right) in zip(heads, sessions, strict=True)
            )
            report(f"one `{listener}`, {kind} background", results)
            everyone += sessions
        if len(everyone) >= COHORT:
            results = parallel(
                delayed(measure)(changes, right, np.arange(COHORT), width, seed)
                for seed, (changes, right) in enumerate(cohorts_of(everyone))
            )
            report(f"{COHORT} `{listener}`, a trial each", results)


if __name__ == "__main__":
    main()
