"""One frequency's exam, fed a window at a time."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, Literal

import numpy as np
from scipy.special import chndtrinc
from scipy.stats import chi2

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.detection.sequential.evidence import DEFAULT, Evidence, groups_of
from bci_attention.detection.sequential.rules import (
    Group,
    Rule,
    default_rule,
    level_for,
    null_levels,
)
from bci_attention.eeg.windows import MAINS_HZ
from bci_attention.errors import InputError

NEIGHBOURS: Final = 16
_APART_CYCLES: Final = 0.9
_MAINS_GUARD_HZ: Final = 1.5
_LEAST_CYCLES: Final = 2


@dataclass(frozen=True, eq=False)
class Probe:
    """Least-squares fits to windows of one length. Make one with ``make_probe``."""

    frequencies_hz: tuple[float, ...]
    weights: ComplexArray
    """By frequency, bin and time."""

    @property
    def length(self) -> int:
        """The samples in a window."""
        return int(self.weights.shape[-1])

    def measure(self, samples_uv: FloatArray, start_s: float) -> ComplexArray:
        """Return peak microvolts by frequency, channel and bin, from samples by channel and time.

        Bin 0 is the frequency itself, with its cosine phase at time 0 of the clock on which
        the first sample lies at ``start_s``. The rest are its neighbours, nearest first.
        A sample that is not a number leaves its channel not a number.
        """
        with np.errstate(invalid="ignore"):
            # Without its offset a flat channel is exactly zero, not coherent rounding error.
            bins = (samples_uv.astype(float) - samples_uv[:, :1]) @ self.weights.mT
            turns = np.exp(-2j * np.pi * np.multiply(self.frequencies_hz, start_s))
            return np.asarray(bins * turns[:, np.newaxis, np.newaxis])


def without_lost(bins: ComplexArray) -> ComplexArray:
    """Return bins, on the last axis, with any channel that is not all numbers made flat."""
    return np.where(np.isfinite(bins).all(axis=-1, keepdims=True), bins, 0)


def _range_hz(rate_hz: float, window_s: float) -> tuple[float, float]:
    return _LEAST_CYCLES / window_s, rate_hz / 2 - 1 / window_s


def can_probe(frequencies_hz: Sequence[float], rate_hz: float, window_s: float) -> bool:
    """Return whether a window holds enough cycles of each frequency, and samples of each cycle."""
    lowest_hz, highest_hz = _range_hz(rate_hz, window_s)
    return all(lowest_hz <= hz <= highest_hz for hz in frequencies_hz)


def make_probe(
    frequencies_hz: Sequence[float],
    rate_hz: float,
    window_s: float,
    sounding_hz: Sequence[float] | None = None,
    neighbours: int = NEIGHBOURS,
) -> Probe:
    """Return the probe of some frequencies.

    What is ``sounding_hz``, by default the frequencies themselves, is fitted too, so that it
    neither leaks into another frequency nor counts as its noise.
    """
    length = round(window_s * rate_hz)
    sounding_hz = frequencies_hz if sounding_hz is None else sounding_hz
    lowest_hz, highest_hz = _range_hz(rate_hz, window_s)
    rows = []
    for hz in frequencies_hz:
        if not lowest_hz <= hz <= highest_hz:
            raise InputError(
                f"Windows of {window_s:g} s at {rate_hz:g} Hz can be tested from {lowest_hz:.3g} "
                f"to {highest_hz:.4g} Hz, not at {hz:g} Hz. Change the frequency or the window."
            )
        others_hz = sorted({other for other in sounding_hz if other != hz})
        if close := [other for other in others_hz if abs(other - hz) * window_s < _APART_CYCLES]:
            raise InputError(
                f"Windows of {window_s:g} s cannot tell {hz:g} Hz from {close[0]:g} Hz.",
                f"Use windows of {1 / abs(close[0] - hz):.3g} s or more.",
            )
        steps = np.arange(1, length // 2)
        beside_hz = hz + np.column_stack([-steps, steps]).ravel() / window_s
        free = (beside_hz >= lowest_hz) & (beside_hz <= highest_hz)
        for other in others_hz:
            free &= np.abs(beside_hz - other) * window_s >= _APART_CYCLES
        for line in MAINS_HZ:
            free &= np.abs(beside_hz - line) > max(_MAINS_GUARD_HZ, _APART_CYCLES / window_s)
        if free.sum() < neighbours:
            raise InputError(
                f"Windows of {window_s:g} s at {rate_hz:g} Hz have too few frequencies to "
                f"measure the noise beside {hz:g} Hz.",
                "Use longer windows.",
            )
        rows.append(_fits(hz, others_hz, beside_hz[free][:neighbours], rate_hz, length))
    return Probe(tuple(frequencies_hz), np.array(rows))


def _fits(
    hz: float, others_hz: list[float], beside_hz: FloatArray, rate_hz: float, length: int
) -> ComplexArray:
    """Return weights by bin and time. The neighbours are read from what the fit leaves."""
    # The fit is made to differences, or the strong slow rhythms would leak in at the edges.
    lag = max(1, int(rate_hz / (6 * hz)))
    times_s = np.arange(length) / rate_hz
    mains_hz = [
        line
        for line in MAINS_HZ
        if line < rate_hz / 2 and abs(line - hz) * length / rate_hz >= _APART_CYCLES
    ]
    waves = np.exp(2j * np.pi * np.outer([hz, *others_hz, *mains_hz], times_s))
    design = np.vstack([waves, waves.conj(), times_s])
    design = design[:, lag:] - design[:, :-lag]
    fit = np.linalg.pinv(design.T, rcond=1e-8)
    beside = np.exp(-2j * np.pi * np.outer(beside_hz, times_s[lag:]))
    weights = np.vstack([2 * fit[0], beside - beside @ design.T @ fit])
    weights = np.pad(weights, ((0, 0), (lag, 0))) - np.pad(weights, ((0, 0), (0, lag)))
    sizes = np.linalg.norm(weights, axis=1, keepdims=True)
    return np.asarray(weights * sizes[0] / sizes)


LEAST_ALPHA: Final = 0.001
_HOPE: Final = 0.03
"""An exam gives up when its chance of being significant at the last test falls below this."""
_MOST_HOPE: Final = 0.2

Verdict = Literal["response", "none", "open"]


@dataclass(frozen=True, eq=False)
class ExamPlan:
    """What the exams of a recording share. Make one with ``plan_exam``."""

    rule: Rule
    detector: str
    channels: tuple[str, ...]
    corrected: bool
    level: float
    """The level of each test."""
    false_positive_rate: float
    """Of the whole exam. An exam finds a response exactly when its p-value is below this."""
    hopeless: FloatArray
    """By test and group, the p above which there is no hope. With none left, an exam gives up."""
    null: FloatArray

    def exam_p(self, level: float) -> float:
        """Return the false-positive rate of an exam whose tests are made at this level."""
        return _exam_p(self.null, level)

    @property
    def label(self) -> str:
        """Whether the level is corrected, in words."""
        if self.corrected:
            return (
                f"corrected: each test at {self.level:.2g}, for at most "
                f"{100 * self.false_positive_rate:g}% false positives"
            )
        return (
            f"uncorrected, as published: each test at {self.level:g}, which gives "
            f"{self.false_positive_rate:.0%} false positives"
        )


def _exam_p(null: FloatArray, level: float) -> float:
    shares = np.arange(1, null.size + 1) / (null.size + 1)
    return float(np.interp(level, np.append(0, null), np.append(0, shares))) if level < 1 else 1.0


def check_alpha(alpha: float) -> None:
    """Refuse a false-positive rate that the simulations cannot set."""
    if not LEAST_ALPHA <= alpha <= 0.5:
        raise InputError(f"A sequential test needs a level from {LEAST_ALPHA} to 0.5, not {alpha}.")


def plan_exam(
    rule: Rule | int,
    channels: Sequence[str],
    detector: str = DEFAULT,
    *,
    alpha: float = 0.05,
    corrected: bool = True,
    futility: bool = True,
    seed: int = 0,
) -> ExamPlan:
    """Set the level of each test by Monte Carlo. A number for ``rule`` is the default's ``last``.

    Not ``corrected``, each test is made at ``alpha`` and no exam gives up, as published.
    """
    check_alpha(alpha)
    groups = groups_of(detector, len(channels))
    least = groups[0].least_windows
    last = rule if isinstance(rule, int) else rule.last
    if last < least:
        raise InputError(
            f"The {detector} test needs {least} windows on these channels, and has {last}.",
            "Use a longer stretch, shorter windows or fewer channels.",
        )
    if isinstance(rule, int):
        rule = default_rule(rule, least)
    if rule.looks[-rule.run] < least:
        raise InputError(
            f"The rule {rule} has no run of tests from window {least} on, which the {detector} "
            "test needs on these channels.",
            "Raise LAST or lower RUN.",
        )
    null = null_levels(rule, groups, seed)
    level = level_for(null, alpha) if corrected else alpha
    hopeless = np.full((rule.looks.size, len(groups)), np.inf)
    if corrected and futility:
        hopeless[:-1] = np.column_stack([_hopeless(rule, group, level) for group in groups])
    rate = alpha if corrected else _exam_p(null, level)
    return ExamPlan(rule, detector, tuple(channels), corrected, level, rate, hopeless, null)


def _hopeless(rule: Rule, group: Group, level: float) -> FloatArray:
    """Return the p, over the group's share, that leaves too little hope at each test but the last.

    With a flat prior on the response, the last test's χ² given the present one is noncentral.
    """
    done, freedom = rule.looks[:-1] / rule.last, 2 * group.rank
    hope = min(_HOPE / group.share, _MOST_HOPE)
    needed = chi2.isf(level * group.share, freedom) * done / (1 - done)
    late = chi2.sf(needed, freedom) < hope
    present = chndtrinc(needed[late], freedom, 1 - hope) * (1 - done[late])
    hopeless = np.full(done.size, np.inf)
    hopeless[late] = np.maximum(chi2.sf(present, freedom) / group.share, level)
    return hopeless


class Exam:
    """Says whether there is a response, as soon as the rule allows."""

    def __init__(self, plan: ExamPlan) -> None:
        self.plan = plan
        self.verdict: Verdict = "open"
        self.windows = 0
        """How many it has used."""
        self.offered = 0
        """How many it was given while open, with the spoilt ones."""
        self._evidence = Evidence(plan.detector, plan.channels)
        self._hopeless = dict(zip(plan.rule.looks.tolist(), plan.hopeless, strict=True))
        self._recent = deque([1.0] * plan.rule.run, maxlen=plan.rule.run)
        self._best = 1.0

    @property
    def p_value(self) -> float:
        """The least false-positive rate of a whole exam that would have detected by now."""
        return self.plan.exam_p(self._best)

    def add(self, bins: ComplexArray | None) -> Verdict:
        """Take one frequency of ``Probe.measure``, by channel and bin.

        A channel that is not all numbers is taken as flat. None, or a window that is flat
        throughout, does not count towards ``last``. Once there is a verdict, nothing changes it.
        """
        if self.verdict != "open":
            return self.verdict
        self.offered += 1
        if bins is None or not (bins := without_lost(bins)).any():
            return self.verdict
        self.windows += 1
        self._evidence.add(bins)
        if self.windows in self._hopeless:
            p_values = self._evidence.p_values()
            self._recent.append(float(p_values.min()))
            self._best = min(self._best, max(self._recent))
            if self._best < self.plan.level:
                self.verdict = "response"
            elif self.windows == self.plan.rule.last or all(
                p_values > self._hopeless[self.windows]
            ):
                self.verdict = "none"
        return self.verdict

    def finish(self) -> Verdict:
        """End an exam whose windows have run out."""
        if self.verdict == "open":
            self.verdict = "none"
        return self.verdict
