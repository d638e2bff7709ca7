"""Hit rates of the published classifiers on each simulated listener.

python benchmarks/listeners.py [--people N] [--listeners strong typical ...]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import t as student

import bci_attention

REST = Path(__file__).parents[2] / "shared" / "data" / "rest-256hz"


def measure(listener, background, people):
    with tempfile.TemporaryDirectory() as folder:
        bci_attention.simulate(
            "repetition",
            participants=people,
            listener=listener,
            background=background,
            condition="rest5",
            data=folder,
        )
        return bci_attention.analyze(folder).to_dict()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=27)
    parser.add_argument(
        "--listeners", nargs="+", default=["strong", "typical", "weak", "absent", "deaf"]
    )
    options = parser.parse_args()
    print(f"Simulated responses, {options.people} people of 14 trials; 95% interval over people.")
    print("| listener | background | contralateral | modular | windows rejected |")
    for listener in options.listeners:
        for name, background in (("synthetic", None), ("real", REST)):
            results = measure(listener, background, options.people)
            cells = []
            for decoder in ("contralateral", "modular"):
                rates = [session["scores"][decoder]["hit_rate"] for session in results["sessions"]]
                error = np.std(rates, ddof=1) / np.sqrt(len(rates))
                margin = student.ppf(0.975, len(rates) - 1) * error
                cells.append(f"{100 * np.mean(rates):.0f} ± {100 * margin:.0f}%")
            trials = results["trials"]
            cells.append(f"{np.mean([len(trial['rejected']) for trial in trials]) / 6:.0%}")
            print(f"| {listener} | {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
