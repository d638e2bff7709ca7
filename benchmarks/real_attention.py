"""The decoders on real attended and ignored responses, through `analyze` and `compare`.

python -m benchmarks.real_attention [--seeds N]

The responses are real and visual. The decoders' constants were chosen on s6, s7 and s8.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bci_attention
from bci_attention.communication.stopping import RandomisationTest
from benchmarks.speller import PEOPLE, TRIAL_S, recast

DECODERS = ["hybrid", "pulse-lda", "pulse-xdawn"]
TUNED_ON = ("s6", "s7", "s8")
PRACTICE = 20
"""Trials that are learned from and not scored."""
CASES = {
    "as recorded": {},
    "responses 0.2 s later": {"early_s": 0.2},
    "two flashes a stream": {"max_pulses": 2},
    "both streams ignored": {"attending": False},
}
ERROR_RATE, MAX_ROUNDS = 0.05, 20
"""The shipped settings of `ask`: 5%, and 60 s of listening."""


def analyze(person, seed, case):
    """Return a row for each trial after the practice, each decided from those before it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"{person}_raw.fif")
        recast(person, seed, **CASES[case]).save(path, verbose="error")
        trials = bci_attention.analyze(path, decoders=DECODERS).to_frame()
    return trials.iloc[PRACTICE:].assign(participant=person, seed=seed, case=case)


def compare(seed):
    """Return each person's cross-validated hit rates."""
    with tempfile.TemporaryDirectory() as folder:
        for person in PEOPLE:
            recast(person, seed).save(Path(folder, f"{person}_raw.fif"), verbose="error")
        people = bci_attention.compare(folder).tables["people"]
    return people.assign(participant=people["participant"].str.split("_").str[0])


def by_person(hit_rates):
    """Return hit rates by person in per cent, with the means of those tuned on and the others."""
    table = 100 * hit_rates.unstack("participant")[list(PEOPLE)]
    held_out = [person for person in PEOPLE if person not in TUNED_ON]
    means = {"tuned on": list(TUNED_ON), "not tuned on": held_out, "all": list(PEOPLE)}
    return table.assign(**{name: table[some].mean(axis=1) for name, some in means.items()}).round(1)


def ask(trials):
    """Put one session's 20 scored trials to the stopping rule, as the rounds of one question.

    The answer is yes, and the coin that gave the attended stream its side is the one that says
    which ear means yes. Return the outcome, and the rounds that it took.
    """
    towards_yes = trials["evidence_hybrid"] * np.where(trials["side"] == "right", 1, -1)
    test = RandomisationTest(ERROR_RATE, MAX_ROUNDS)
    for log_odds in towards_yes:
        if answer := test.add(log_odds):
            return "right" if answer == "yes" else "wrong", test.rounds
    return "unsure", test.rounds


def answers_table(trials):
    sessions = trials.groupby(["case", "participant", "seed"], sort=False)
    rows = [(case, *ask(session)) for (case, _, _), session in sessions]
    answers = pd.DataFrame(rows, columns=["case", "outcome", "rounds"])
    counts = pd.crosstab(answers["case"], answers["outcome"])
    counts = counts.reindex(index=CASES, columns=["right", "wrong", "unsure"], fill_value=0)
    rounds = answers[answers["outcome"] != "unsure"].groupby("case")["rounds"]
    return counts.assign(
        median_rounds=rounds.median(), mean=rounds.mean().round(1), most=rounds.max()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10, help="recastings of each recording")
    seeds = range(100, 100 + parser.parse_args().seeds)
    jobs = [(person, seed, case) for case in CASES for person in PEOPLE for seed in seeds]
    trials = pd.concat(Parallel(-1)(delayed(analyze)(*job) for job in jobs))
    hits = trials.melt(["case", "participant"], [f"hit_{name}" for name in DECODERS], "decoder")
    hits = hits.astype({"value": float}).groupby(["case", "decoder", "participant"], sort=False)
    print(f"Real, visual responses. % of {TRIAL_S} s trials; chance is 50.")
    print(f"\n`analyze`, each trial after the first {PRACTICE} decided from those before it:")
    print(by_person(hits["value"].mean()).to_string())
    people = pd.concat(Parallel(-1)(delayed(compare)(seed) for seed in seeds))
    print("\n`compare`:")
    rates = people.groupby(["scheme", "decoder", "participant"], sort=False)["hit_rate"].mean()
    print(by_person(rates).to_string())
    print("\nThe stopping rule on the evidence of `hybrid`:")
    print(answers_table(trials).to_string())


if __name__ == "__main__":
    main()
