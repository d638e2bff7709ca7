"""Every rule for an exam of single-channel MSC, scored on the same exams."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from bci_attention.detection.coherence import power
from bci_attention.detection.critical_values import white_noise
from bci_attention.detection.sequential.rules import Rule

EXAM_SAMPLES: Final = 50_176
SNRS_DB: Final = tuple(range(-45, -24, 2))
"""From a response that is hardly ever found to one that always is, in a fifth of the exam."""
_AT_ONCE: Final = 1_000
_STEPS_A_NAT: Final = 1_000


@dataclass(frozen=True, eq=False)
class Scores:
    """By rule: the share of exams that detect, and their mean length as a share of the longest."""

    detection: FloatArray
    time: FloatArray


@dataclass(frozen=True, eq=False)
class Search:
    """The rules with one ``last``, each with the level that holds its false positives."""

    rules: tuple[Rule, ...]
    thresholds: IntArray
    """On the scale of ``surprises``."""

    @property
    def levels(self) -> FloatArray:
        """The level of each test, by rule."""
        return np.asarray(np.exp(-self.thresholds / _STEPS_A_NAT))

    def score(self, surprise: IntArray) -> Scores:
        """Return how each rule does on some exams' ``surprises``."""
        last, scores = self.rules[0].last, []
        for (ends, runs), threshold in zip(
            _runs(self.rules, surprise), self.thresholds, strict=True
        ):
            # The earliest significant run is the one that leaves the most windows.
            left = ((runs > threshold) * (last + 1 - ends).astype(np.int16)[:, None]).max(axis=0)
            found = np.count_nonzero(left)
            scores.append((found / left.size, 1 - (left.sum() - found) / (left.size * last)))
        return Scores(*np.transpose(scores))


def all_rules(last: int, most_run: int) -> tuple[Rule, ...]:
    """Return every rule whose steps end at ``last``, and the single test."""
    return (
        *(
            Rule(first, step, last, run)
            for first in range(2, last)
            for step in range(1, last - first + 1)
            if (last - first) % step == 0
            for run in range(1, min(most_run, (last - first) // step + 1) + 1)
        ),
        Rule(last, 1, last),
    )


def surprises(coefficients: ComplexArray) -> IntArray:
    """Return MSC's ``-log p`` after each window, from coefficients by window and exam.

    It is in thousandths, as small whole numbers are several times faster to compare.
    """
    counts = np.arange(1, len(coefficients) + 1, dtype=np.float32)[:, np.newaxis]
    ceiling = counts * power(coefficients).cumsum(axis=0)
    coherence = power(coefficients.cumsum(axis=0)) / np.where(ceiling > 0, ceiling, 1)
    nats = (1 - counts) * np.log1p(-np.minimum(coherence, 1 - 1e-6))
    return np.asarray(np.minimum(_STEPS_A_NAT * nats, 32_000), dtype=np.int16, order="C")


def _runs(rules: Sequence[Rule], surprise: IntArray) -> Iterator[tuple[IntArray, IntArray]]:
    """Yield where each rule's runs end, and their weakest tests. A run extends the rule before."""
    ends = runs = surprise
    for rule in rules:
        if rule.run == 1:
            ends, runs = rule.looks, surprise[rule.first - 1 :: rule.step]
        else:
            ends, runs = ends[1:], np.minimum(runs[1:], runs[:-1])
        yield ends, runs


def search_rules(
    most_runs: Mapping[int, int], alpha: float, exams: int, seed: int
) -> dict[int, tuple[Search, Scores]]:
    """Simulate every rule for each ``last``, up to its longest run. Scores are means over SNR.

    So many ``exams`` with no response set the levels, and a fiftieth as many are run at each SNR.
    Every ``last`` cuts the same records of white noise, so that small differences show.
    """
    rng = np.random.default_rng(seed)
    null = _simulate(list(most_runs), exams, [-np.inf], rng)
    responses = _simulate(list(most_runs), exams // 50, SNRS_DB, rng)
    place = exams - 1 - int(alpha * exams)
    found = {}
    for last, most_run in most_runs.items():
        rules = all_rules(last, most_run)
        best = (runs.max(axis=0) for _, runs in _runs(rules, null[last]))
        search = Search(rules, np.array([np.partition(one, place)[place] for one in best]))
        found[last] = search, search.score(responses[last])
    return found


def _simulate(
    lasts: Sequence[int], exams: int, snrs_db: Sequence[float], rng: np.random.Generator
) -> dict[int, IntArray]:
    edges = {last: np.round(np.arange(last + 1) / last, 12) for last in lasts}
    grid = np.unique(np.concatenate(list(edges.values())))
    sizes = np.sqrt(np.diff(grid, prepend=0), dtype=np.float32)[:, np.newaxis]
    parts: dict[int, list[IntArray]] = {last: [] for last in lasts}
    for first in range(0, exams, _AT_ONCE):
        walk = (sizes * white_noise(rng, grid.size, min(_AT_ONCE, exams - first))).cumsum(axis=0)
        for last in lasts:
            noise = np.diff(walk[np.searchsorted(grid, edges[last])], axis=0)
            for snr_db in snrs_db:
                response = (EXAM_SAMPLES * 10 ** (snr_db / 10) / 2) ** 0.5 / last
                parts[last].append(surprises(noise + response))
    return {last: np.hstack(parts[last]) for last in lasts}


def pareto_front(detection: FloatArray, time: FloatArray) -> BoolArray:
    """Return which rules no other beats in one score without losing in the other."""
    order = np.lexsort((-detection, time))
    best_so_far = np.maximum.accumulate(detection[order])
    front = np.zeros(order.size, dtype=bool)
    front[order] = np.diff(best_so_far, prepend=-np.inf) > 0
    return front
