"""An exhaustive search of the stopping rules for single-channel MSC.

This follows the UFV summary on tuning sequential tests. A record of fixed length is cut into
``last`` windows. Every rule gets the level that holds its false positives, and is scored on the
same simulated records over a range of SNR. The best rules are the Pareto front of detection rate
against time.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from bci_attention.detection.coherence import power
from bci_attention.detection.critical_values import white_noise
from bci_attention.detection.sequential.rules import Rule

RECORD_SAMPLES: Final = 50_176
"""The length of every record, as published: 49 windows of 1,024 samples, or 224 of 224."""
_SNRS_DB: Final = tuple(range(-45, -24, 2))
"""From a response that is hardly ever found to one that always is, in a fifth of the record."""
_BATCH_RECORDS: Final = 1_000
_LOG_P_SCALE: Final = 1_000
"""``-ln p`` is held in thousandths, as 16-bit integers are several times faster to compare."""


@dataclass(frozen=True, eq=False)
class RuleScores:
    """How each rule does on some records.

    Attributes
    ----------
    detection : ndarray, shape (n_rules,)
        The share of the records in which it finds a response.
    time : ndarray, shape (n_rules,)
        The mean share of a record that it uses. Finding no response uses all of it.
    """

    detection: FloatArray
    time: FloatArray


@dataclass(frozen=True, eq=False)
class RuleSet:
    """Every rule with one ``last``, each with the level that holds its false positives.

    Attributes
    ----------
    rules : tuple of Rule
    thresholds : ndarray, shape (n_rules,)
        The level of each look, on the scale of `scaled_log_p`.
    """

    rules: tuple[Rule, ...]
    thresholds: IntArray

    @property
    def levels(self) -> FloatArray:
        """The significance level of each look, of shape (n_rules,)."""
        return np.asarray(np.exp(-self.thresholds / _LOG_P_SCALE))

    def score(self, log_p: IntArray) -> RuleScores:
        """Score every rule on `scaled_log_p` of some records, of shape (last, n_records)."""
        last, scores = self.rules[0].last, []
        for (ends, runs), threshold in zip(_runs(self.rules, log_p), self.thresholds, strict=True):
            # The earliest significant run is the one that leaves the most windows. Counting its
            # own last window among them keeps 0 for a record with no significant run.
            windows_left = (last + 1 - ends).astype(np.int16)[:, np.newaxis]
            left = ((runs > threshold) * windows_left).max(axis=0)
            n_found = np.count_nonzero(left)
            scores.append((n_found / left.size, 1 - (left.sum() - n_found) / (left.size * last)))
        return RuleScores(*np.transpose(scores))


def search_rules(
    max_runs: Mapping[int, int], alpha: float, n_records: int, seed: int
) -> dict[int, tuple[RuleSet, RuleScores]]:
    """Set the level of every rule by simulation, and score it on simulated responses.

    Every ``last`` cuts the same records of white noise, so that small differences show.

    Parameters
    ----------
    max_runs : mapping of int to int
        For each ``last`` to try, the longest ``run``.
    alpha : float
        The false-positive rate of a whole test.
    n_records : int
        The records with no response that set the levels. Each SNR gets a fiftieth as many.
    seed : int

    Returns
    -------
    dict
        For each ``last``, the rules and their scores averaged over SNR.
    """
    rng = np.random.default_rng(seed)
    null = _simulate(list(max_runs), n_records, [-np.inf], rng)
    responses = _simulate(list(max_runs), n_records // 50, _SNRS_DB, rng)
    rank = n_records - 1 - int(alpha * n_records)
    results = {}
    for last, max_run in max_runs.items():
        rules = _all_rules(last, max_run)
        best_runs = (runs.max(axis=0) for _, runs in _runs(rules, null[last]))
        rule_set = RuleSet(rules, np.array([np.partition(best, rank)[rank] for best in best_runs]))
        results[last] = rule_set, rule_set.score(responses[last])
    return results


def scaled_log_p(coefficients: ComplexArray) -> IntArray:
    """Return MSC's ``-ln p`` after each window, in thousandths.

    Parameters
    ----------
    coefficients : ndarray, shape (n_windows, n_records)
        Fourier coefficients at the tested frequency.

    Returns
    -------
    ndarray of int16, shape (n_windows, n_records)
    """
    n_windows = np.arange(1, len(coefficients) + 1, dtype=np.float32)[:, np.newaxis]
    total_power = n_windows * power(coefficients).cumsum(axis=0)
    coherence = power(coefficients.cumsum(axis=0)) / np.where(total_power > 0, total_power, 1)
    minus_log_p = (1 - n_windows) * np.log1p(-np.minimum(coherence, 1 - 1e-6))
    return np.asarray(np.minimum(_LOG_P_SCALE * minus_log_p, 32_000), dtype=np.int16, order="C")


def pareto_front(detection: FloatArray, time: FloatArray) -> BoolArray:
    """Return which rules no other beats in one score without losing in the other.

    Parameters
    ----------
    detection, time : ndarray, shape (n_rules,)
        More detection is better, and less time.

    Returns
    -------
    ndarray of bool, shape (n_rules,)
    """
    order = np.lexsort((-detection, time))
    best_so_far = np.maximum.accumulate(detection[order])
    front = np.zeros(order.size, dtype=bool)
    front[order] = np.diff(best_so_far, prepend=-np.inf) > 0
    return front


def _all_rules(last: int, max_run: int) -> tuple[Rule, ...]:
    """Return every rule whose steps end exactly at ``last``, and then the single test."""
    sequential = (
        Rule(first, step, last, run)
        for first in range(2, last)
        for step in range(1, last - first + 1)
        if (last - first) % step == 0
        for run in range(1, min(max_run, (last - first) // step + 1) + 1)
    )
    return (*sequential, Rule(last, 1, last))


def _runs(rules: Sequence[Rule], log_p: IntArray) -> Iterator[tuple[IntArray, IntArray]]:
    """Yield, for each rule, the window at which each run of looks ends, and its weakest look.

    They have shapes (n_runs,) and (n_runs, n_records). The rules must be in the order of
    `_all_rules`, as a longer run is built from the rule before it.
    """
    ends = runs = log_p
    for rule in rules:
        if rule.run == 1:
            ends, runs = rule.looks, log_p[rule.first - 1 :: rule.step]
        else:
            ends, runs = ends[1:], np.minimum(runs[1:], runs[:-1])
        yield ends, runs


def _simulate(
    lasts: Sequence[int], n_records: int, snrs_db: Sequence[float], rng: np.random.Generator
) -> dict[int, IntArray]:
    """Return `scaled_log_p` of simulated records for each ``last``: (last, n_records * n_snrs).

    The running Fourier sum of white noise is a random walk. It is drawn once, at every window edge
    of any ``last``, and each window's coefficient is the step between its two edges.
    """
    edges = {last: np.round(np.arange(last + 1) / last, 12) for last in lasts}
    all_edges = np.unique(np.concatenate(list(edges.values())))
    step_sizes = np.sqrt(np.diff(all_edges, prepend=0), dtype=np.float32)[:, np.newaxis]
    batches: dict[int, list[IntArray]] = {last: [] for last in lasts}
    for first in range(0, n_records, _BATCH_RECORDS):
        batch_size = min(_BATCH_RECORDS, n_records - first)
        walk = (step_sizes * white_noise(rng, all_edges.size, batch_size)).cumsum(axis=0)
        for last in lasts:
            noise = np.diff(walk[np.searchsorted(all_edges, edges[last])], axis=0)
            for snr_db in snrs_db:
                response = (RECORD_SAMPLES * 10 ** (snr_db / 10) / 2) ** 0.5 / last
                batches[last].append(scaled_log_p(noise + response))
    return {last: np.hstack(batches[last]) for last in lasts}
