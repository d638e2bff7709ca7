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
from bci_attention.detection.sequential.null import Group, level_for, null_levels
from bci_attention.detection.sequential.probe import without_lost
from bci_attention.detection.sequential.rule import Rule, default_rule
from bci_attention.errors import InputError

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
            f"The {detector} test needs {least} windows on these channels, and has "
            f"{last}. Use a longer stretch, shorter windows or fewer channels."
        )
    if isinstance(rule, int):
        rule = default_rule(rule, least)
    if rule.looks[-rule.run] < least:
        raise InputError(
            f"The rule {rule} has no run of tests from window {least} on, which the "
            f"{detector} test needs on these channels. Raise LAST or lower RUN."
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
