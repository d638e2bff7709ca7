"""Time and memory of simulated critical values, against a NumPy loop over records.

python benchmarks/critical_values.py

The loop draws, mixes and tests one record at a time, with the same fitted noise and the plainest
NumPy for the statistic. Its time for 5,000 records is scaled up to 100,000.
"""

import time
import tracemalloc
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from bci_attention.detection.critical_values import fit_noise, simulated_null
from bci_attention.detection.detectors import DETECTORS, RECORDS

WINDOWS, BINS, LOOPED = 32, 17, 5000


def msc(y):
    return np.abs(y.sum(axis=1)) ** 2 / (WINDOWS * (np.abs(y) ** 2).sum(axis=1))


def multiple_msc(y):
    v = y.sum(axis=1)
    return (v.conj() @ np.linalg.solve(y @ y.conj().T, v)).real / WINDOWS


PLAIN = {
    "mean-msc": lambda y: msc(y).mean(),
    "geometric-msc": lambda y: np.exp(np.log(msc(y)).mean()),
    "mean-csm": lambda y: (np.abs((y / np.abs(y)).mean(axis=1)) ** 2).mean(),
    "multiple-f": lambda y: (
        (np.abs(y[:, 0]) ** 2).sum() / (np.abs(y[:, 1:]) ** 2).mean(axis=1).sum()
    ),
    "multiple-msc": multiple_msc,
}
CASES = [
    ("mean-msc", "independent"),
    ("mean-msc", "cholesky-frequency"),
    ("geometric-msc", "cholesky-frequency"),
    ("mean-csm", "cholesky-frequency"),
    ("multiple-f", "cholesky-frequency"),
    ("multiple-msc", "cholesky-frequency"),
    ("mean-msc", "var"),
    ("multiple-msc", "var"),
]


def normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def looped(name, noise, size, mixed):
    rng, found = np.random.default_rng(1), []
    mixing = noise.mixing.astype(complex)
    for _ in range(LOOPED):
        y = normal(rng, mixing.shape[1], size)
        y = mixing @ y if mixed else y
        if noise.order:
            first = noise.start @ normal(rng, noise.start.shape[1])
            series = np.vstack([first.reshape(noise.order, -1), y.T])
            for at in range(size):
                series[at + noise.order] += noise.lags @ series[at : at + noise.order].ravel()
            y = series[noise.order :].T
        found.append(PLAIN[name](y))
    return np.quantile(found, 0.95)


def timed(work):
    runs = []
    for _ in range(2):
        start = time.process_time()
        value = work()
        runs.append(time.process_time() - start)
    return value, min(runs)


def peak_bytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    threadpool_limits(1)
    print("| detector | source | channels | seconds | times faster | memory, of all at once |")
    for channels in (5, 16):
        rng = np.random.default_rng(channels)
        windows = (np.eye(channels) + 0.3) @ normal(rng, channels, 300)
        for name, source in CASES:
            size = WINDOWS if DETECTORS[name].takes == "windows" else BINS
            noise = fit_noise(source, windows, order=3)
            ours = partial(simulated_null, DETECTORS[name], noise, size)
            null, seconds = timed(ours)
            critical, loop_s = timed(partial(looped, name, noise, size, source != "independent"))
            if abs(critical / null.critical_value(0.05) - 1) > 0.05:
                raise SystemExit(f"The two disagree on {name} with {source}.")
            share = peak_bytes(ours) / (RECORDS * channels * size * 16)
            print(
                f"| {name} | {source} | {channels} | {seconds:.2f} "
                f"| {loop_s * RECORDS / LOOPED / seconds:.1f} | {share:.1%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
