"""The electrode search against NumPy and mlxtend, with the same results; its scaling and memory.

python benchmarks/search.py

The problem is the thesis's: 116 people, 19 electrodes and four window counts, here on noise.
Every time includes all of the work, and is the best of a few runs.
"""

import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bci_attention.decoding.coherence import vote
from bci_attention.eeg.electrodes import TEN_TWENTY
from bci_attention.evaluation.channel_selection.kernels import THREADS
from bci_attention.evaluation.channel_selection.search import Resampling, SearchPlan, search_cohort
from bci_attention.evaluation.channel_selection.space import MARGIN_PENALTY, make_search_space
from bci_attention.evaluation.channel_selection.strategies import (
    ExhaustiveMarginSearch,
    ExhaustiveSearch,
)
from bci_attention.evaluation.cohort import Cohort
from bci_attention.evaluation.parallel import Workers
from bci_attention.evaluation.splitters import holdout_splits, shuffled_sides

WINDOWS = (3, 4, 5, 6)


def timed(work, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def noise_cohort(people):
    rng = np.random.default_rng(0)
    shape = (people, 2, len(TEN_TWENTY))
    calibration = rng.beta(1, 19, shape)
    changes = np.stack([rng.beta(1, count - 1, shape) - calibration for count in WINDOWS], axis=1)
    trials = pd.DataFrame({"participant": range(people), "session": 1, "carriers": "", "rest_s": 5})
    trials["side"] = np.where(np.arange(people) % 2, "right", "left")
    return Cohort(trials, list(changes), TEN_TWENTY, {}, ())


def blocked_best(matrix, queries, offsets, block, *, rows):
    """Return each query's largest product, and its first row only if that is wanted."""
    best, winners = np.full(len(queries), -np.inf, np.float32), np.zeros(len(queries), int)
    for start in range(0, len(matrix), block):
        scores = queries @ matrix[start : start + block].T
        if offsets is not None:
            scores += offsets[start : start + block]
        tops = scores.max(axis=1)
        if rows:
            better = np.flatnonzero(tops > best)
            winners[better] = start + scores[better].argmax(axis=1)
        best = np.maximum(best, tops)
    return best.astype(int), winners


def against_numpy(modular):
    cohort = noise_cohort(116)
    labels, rng = cohort.labels, np.random.default_rng(0)
    training, sides = ~holdout_splits(labels, 100, rng), shuffled_sides(labels, 1000, rng)
    space = make_search_space(np.array(cohort.features), TEN_TWENTY, modular=modular)
    deciding_s, search = timed(lambda: ExhaustiveSearch(space))

    # NumPy gets the same decisions, already unpacked, and the narrowest product for each job.
    decisions = np.unpackbits(search.bits.view(np.uint8), axis=-1, count=116, bitorder="little")
    correct = np.where(labels.right, decisions[:, 1], decisions[:, 0]).astype(np.float32)
    signed = decisions[:, 1].astype(np.float32) - decisions[:, 0]
    lefts = decisions[:, 0].sum(axis=1, dtype=np.float32)

    def numpy_form(block):
        hits, rows = blocked_best(correct, training.astype(np.float32), None, block, rows=True)
        shuffled, _ = blocked_best(signed, sides.astype(np.float32), lefts, block, rows=False)
        return list(map(search.candidate_at, rows, hits)), shuffled.tolist()

    def ours():
        vars(search).pop("_by_decided", None)
        return search.best(labels.right, training), search.best_scores(sides).tolist()

    ours_s, found = timed(ours)
    with threadpool_limits(THREADS):
        runs = [timed(lambda size=size: numpy_form(size), 3) for size in (256, 1024, 4096, 16384)]
    numpy_s = min(seconds for seconds, _ in runs)
    if any(result != found for _, result in runs):
        sys.exit("The results differ from NumPy's.")
    print(
        f"By hits, {'modular' if modular else 'contralateral'}: 100 splits and 1,000 shuffles in "
        f"{1000 * ours_s:.0f} ms, NumPy's best block size {1000 * numpy_s:.0f} ms: "
        f"{numpy_s / ours_s:.1f} times. Deciding, for both: {1000 * deciding_s:.0f} ms."
    )


def numpy_margins(space):
    """Return every candidate's margins and their penalised squares, as float32 matrices."""
    n_lateral = len(space.lateral)
    subsets = (np.arange(1, 1 << n_lateral)[:, None] >> np.arange(n_lateral) & 1).astype(float)
    margins, squares = [], []
    for terms in space.terms:
        left, right = subsets @ terms
        if space.modular:
            margin = np.abs(right) - np.abs(left)
        else:
            margin = np.where((left > 0) & (right < 0), 0, -(left + right))
        penalty = subsets @ (MARGIN_PENALTY * (terms**2).sum(axis=0))
        margins.append(margin.astype(np.float32))
        squares.append((margin**2 + penalty).astype(np.float32))
    return np.vstack(margins), np.vstack(squares)


def margin_against_numpy(modular):
    cohort = noise_cohort(116)
    labels, rng = cohort.labels, np.random.default_rng(0)
    training, sides = ~holdout_splits(labels, 100, rng), shuffled_sides(labels, 1000, rng)
    space = make_search_space(np.array(cohort.features), TEN_TWENTY, modular=modular)

    # NumPy's products are timed apart from making its matrices. Ours has no such step to leave out.
    with threadpool_limits(THREADS):
        making_s, (margins, squares) = timed(lambda: numpy_margins(space), 2)
    scaled = margins / np.sqrt(116 * squares.sum(axis=1, keepdims=True))
    signs, sets = np.where(sides, 1, -1).astype(np.float32), training.astype(np.float32)
    signed_sets = sets * np.where(labels.right, 1, -1).astype(np.float32)

    def numpy_form(block):
        trained, shuffled = [], []
        for start in range(0, len(margins), block):
            rows = slice(start, start + block)
            scores = signed_sets @ margins[rows].T / np.sqrt(sets @ squares[rows].T)
            trained.append(scores.max(axis=1))
            shuffled.append((signs @ scaled[rows].T).max(axis=1))
        return [*np.max(trained, axis=0) / np.sqrt(sets.sum(axis=1)), *np.max(shuffled, axis=0)]

    def ours():
        search = ExhaustiveMarginSearch(space)
        winners = search.best(labels.right, training)
        return [*(winner.score for winner in winners), *search.best_scores(sides)]

    ours_s, found = timed(ours)
    with threadpool_limits(THREADS):
        runs = [timed(lambda size=size: numpy_form(size), 3) for size in (256, 1024, 4096, 16384)]
    numpy_s = min(seconds for seconds, _ in runs)
    if not all(np.allclose(result, found, rtol=0, atol=1e-5) for _, result in runs):
        sys.exit("The margin scores differ from NumPy's.")
    print(
        f"By margin, {'modular' if modular else 'contralateral'}: 100 splits and 1,000 shuffles in "
        f"{1000 * ours_s:.0f} ms, NumPy's products alone {1000 * numpy_s:.0f} ms: "
        f"{numpy_s / ours_s:.1f} times. With making its {2 * margins.nbytes / 1e6:.0f} MB of "
        f"matrices: {(numpy_s + making_s) / ours_s:.1f} times."
    )


def against_mlxtend():
    from mlxtend.feature_selection import ExhaustiveFeatureSelector
    from sklearn.base import BaseEstimator, ClassifierMixin

    cohort = noise_cohort(116)
    channels = [name for name in TEN_TWENTY if not name.endswith("z")][:14]
    columns = [TEN_TWENTY.index(name) for name in channels]
    space = make_search_space(np.array(cohort.features)[:, :1, :, columns], channels, modular=True)
    right = cohort.labels.right

    class Modular(ClassifierMixin, BaseEstimator):
        """A column is one electrode, so each cell points to its pair of terms."""

        terms = space.terms[0].reshape(2, -1)

        def fit(self, *_):
            self.classes_ = np.array([-1, 1])
            return self

        def predict(self, X):
            return vote(*self.terms[:, X].sum(axis=-1), modular=True)

    def theirs():
        cells = np.arange(len(channels) * right.size).reshape(-1, right.size).T
        selector = ExhaustiveFeatureSelector(
            Modular(), 2, len(channels), print_progress=False, cv=0, n_jobs=THREADS
        )
        return selector.fit(cells, np.where(right, 1, -1))

    ours_s, (candidate,) = timed(lambda: ExhaustiveSearch(space).best(right, right[None] | True))
    theirs_s, selector = timed(theirs, 2)
    scores = {one["feature_idx"]: one["avg_score"] for one in selector.subsets_.values()}
    if not np.allclose(
        [selector.best_score_, scores[candidate.members]], candidate.score / right.size
    ):
        sys.exit("The results differ from mlxtend's.")
    print(
        f"mlxtend, {len(scores):,} subsets of 14 electrodes: {theirs_s:.1f} s against "
        f"{1000 * ours_s:.1f} ms: {theirs_s / ours_s:,.0f} times."
    )


def whole_study(people, rule):
    cohort = noise_cohort(people)
    plan = SearchPlan("modular", WINDOWS, None, 100, Resampling(5, 1000, 0), rule)
    seconds, _ = timed(lambda: search_cohort(cohort, plan, Workers(lambda *_: None)), 3)
    scale = 1e6 if sys.platform == "darwin" else 1e3
    print(seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / scale)


def scaling(rule):
    command = [sys.executable, __file__]
    (small_s, small_mb), (large_s, large_mb) = (
        map(float, subprocess.check_output([*command, people, rule]).split())  # noqa: S603
        for people in ("116", "1160")
    )
    print(
        f"The whole search, {rule} rule: {small_s:.2f} s and a peak of {small_mb:.0f} MB. At ten "
        f"times the trials: {large_s / small_s:.1f} times as long, and {large_mb:.0f} MB."
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        whole_study(int(sys.argv[1]), sys.argv[2])
    else:
        print(f"{THREADS} threads.")
        scaling("margin")  # First, as a child's peak memory starts from its parent's.
        scaling("published")
        margin_against_numpy(modular=True)
        margin_against_numpy(modular=False)
        against_numpy(modular=True)
        against_numpy(modular=False)
        against_mlxtend()
