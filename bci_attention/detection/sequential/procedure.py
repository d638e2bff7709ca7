"""One sequential test, from windows of EEG to a verdict.

A `FilterBank` measures each window as it arrives. A `SequentialPlan` fixes when to look and at
what level. A `SequentialTest` follows that plan for one frequency. It stops with a response once
enough looks in a row are significant. It stops with none at the last look, or earlier for
futility, when a significant result has become too unlikely.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, Literal

import numpy as np
from scipy.special import chdtrc, chdtri, chndtrinc

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.detection.detectors import DEFAULT
from bci_attention.detection.sequential.evidence import Evidence, component_groups
from bci_attention.detection.sequential.rules import (
    ComponentGroup,
    Rule,
    corrected_level,
    default_rule,
    simulate_null_levels,
)
from bci_attention.eeg.windows import MAINS_HZ
from bci_attention.errors import InputError
from bci_attention.messages import Option

NEIGHBOURS: Final = 16
"""The neighbouring bins of each window in which the default detector measures the noise."""
_MIN_SEPARATION_CYCLES: Final = 0.9
"""Frequencies that differ by fewer cycles a window cannot be fitted apart."""
_MAINS_GUARD_HZ: Final = 1.5
"""No neighbouring bin lies this close to mains."""
_MIN_CYCLES: Final = 2
"""The fewest cycles of a frequency that a window must hold."""

_MIN_ALPHA: Final = 0.001
"""The simulations are too few to set a lower false-positive rate."""
_FUTILITY_PROBABILITY: Final = 0.03
"""A test stops when its probability of being significant at the last look falls below this."""
_MAX_FUTILITY_PROBABILITY: Final = 0.2
"""A group with a small share of the level is given up sooner, but at no more than this."""

Verdict = Literal["response", "none", "open"]


@dataclass(frozen=True, eq=False)
class FilterBank:
    """Least-squares filters for windows of one length. Make one with `make_filter_bank`.

    Attributes
    ----------
    frequencies_hz : tuple of float
    weights : ndarray, shape (n_frequencies, n_bins, n_times)
    """

    frequencies_hz: tuple[float, ...]
    weights: ComplexArray

    @property
    def n_times(self) -> int:
        """The number of samples in a window."""
        return int(self.weights.shape[-1])

    def measure(self, samples_uv: FloatArray, start_s: float) -> ComplexArray:
        """Return one window's Fourier coefficients.

        Parameters
        ----------
        samples_uv : ndarray, shape (n_channels, n_times)
        start_s : float
            The time of the first sample. Phases are those of a cosine at time 0.

        Returns
        -------
        ndarray, shape (n_frequencies, n_channels, n_bins)
            Peak microvolts. Bin 0 is the frequency itself, and the rest are its neighbours,
            nearest first. A channel with a sample that is not finite has no finite coefficient.
        """
        with np.errstate(invalid="ignore"):
            # Without its offset a flat channel is exactly zero, not coherent rounding error.
            bins = (samples_uv.astype(float) - samples_uv[:, :1]) @ self.weights.mT
            to_time_zero = np.exp(-2j * np.pi * np.multiply(self.frequencies_hz, start_s))
            return np.asarray(bins * to_time_zero[:, np.newaxis, np.newaxis])


def zero_lost_channels(bins: ComplexArray) -> ComplexArray:
    """Zero each channel that is not finite, in coefficients of shape (..., n_channels, n_bins)."""
    return np.where(np.isfinite(bins).all(axis=-1, keepdims=True), bins, 0)


def can_measure(frequencies_hz: Sequence[float], rate_hz: float, window_s: float) -> bool:
    """Return whether a window holds enough cycles of each frequency, and samples of each cycle."""
    lowest_hz, highest_hz = _measurable_range_hz(rate_hz, window_s)
    return all(lowest_hz <= hz <= highest_hz for hz in frequencies_hz)


def make_filter_bank(
    frequencies_hz: Sequence[float],
    rate_hz: float,
    window_s: float,
    tones_hz: Sequence[float] | None = None,
    n_neighbours: int = NEIGHBOURS,
) -> FilterBank:
    """Design the filters that measure some frequencies, and the noise beside each.

    Parameters
    ----------
    frequencies_hz : sequence of float
    rate_hz, window_s : float
    tones_hz : sequence of float, optional
        The frequencies that are being played, by default ``frequencies_hz``. They are fitted too,
        so that a response at one neither leaks into another frequency nor counts as its noise.
    n_neighbours : int
        The number of neighbouring bins for each frequency.

    Raises
    ------
    InputError
        If such windows cannot measure a frequency, tell it from a tone, or find it neighbours.
    """
    n_times = round(window_s * rate_hz)
    if tones_hz is None:
        tones_hz = frequencies_hz
    weights = []
    for hz in frequencies_hz:
        others_hz = sorted({other for other in tones_hz if other != hz})
        _check_measurable(hz, others_hz, rate_hz, window_s)
        neighbours_hz = _free_neighbours_hz(hz, others_hz, rate_hz, window_s)
        if neighbours_hz.size < n_neighbours:
            raise InputError(
                f"Windows of {window_s:g} s at {rate_hz:g} Hz have too few frequencies to "
                f"measure the noise beside {hz:g} Hz.",
                "Use longer windows.",
                Option.WINDOW,
            )
        weights.append(_filters(hz, others_hz, neighbours_hz[:n_neighbours], rate_hz, n_times))
    return FilterBank(tuple(frequencies_hz), np.array(weights))


def _measurable_range_hz(rate_hz: float, window_s: float) -> tuple[float, float]:
    return _MIN_CYCLES / window_s, rate_hz / 2 - 1 / window_s


def _check_measurable(hz: float, others_hz: list[float], rate_hz: float, window_s: float) -> None:
    lowest_hz, highest_hz = _measurable_range_hz(rate_hz, window_s)
    if not lowest_hz <= hz <= highest_hz:
        raise InputError(
            f"Windows of {window_s:g} s at {rate_hz:g} Hz can be tested from {lowest_hz:.3g} "
            f"to {highest_hz:.4g} Hz, not at {hz:g} Hz.",
            "Change the frequency or the window.",
            Option.FREQUENCIES,
        )
    for other_hz in others_hz:
        if abs(other_hz - hz) * window_s < _MIN_SEPARATION_CYCLES:
            raise InputError(
                f"Windows of {window_s:g} s cannot tell {hz:g} Hz from {other_hz:g} Hz.",
                f"Use windows of {1 / abs(other_hz - hz):.3g} s or more.",
                Option.WINDOW,
            )


def _free_neighbours_hz(
    hz: float, others_hz: list[float], rate_hz: float, window_s: float
) -> FloatArray:
    """Return the bins beside a frequency, nearest first, that are clear of tones and mains."""
    lowest_hz, highest_hz = _measurable_range_hz(rate_hz, window_s)
    distances = np.arange(1, round(window_s * rate_hz) // 2)
    bins_hz = hz + np.column_stack([-distances, distances]).ravel() / window_s
    free = (bins_hz >= lowest_hz) & (bins_hz <= highest_hz)
    for other_hz in others_hz:
        free &= np.abs(bins_hz - other_hz) * window_s >= _MIN_SEPARATION_CYCLES
    for mains_hz in MAINS_HZ:
        free &= np.abs(bins_hz - mains_hz) > max(_MAINS_GUARD_HZ, _MIN_SEPARATION_CYCLES / window_s)
    return np.asarray(bins_hz[free])


def _filters(
    hz: float, others_hz: list[float], neighbours_hz: FloatArray, rate_hz: float, n_times: int
) -> ComplexArray:
    """Return filters of equal norm, of shape (1 + n_neighbours, n_times).

    The frequency is fitted together with the other tones, mains and a linear drift. The neighbours
    are Fourier coefficients of the residual.
    """
    times_s = np.arange(n_times) / rate_hz
    mains_hz = [
        line_hz
        for line_hz in MAINS_HZ
        if line_hz < rate_hz / 2 and abs(line_hz - hz) * n_times / rate_hz >= _MIN_SEPARATION_CYCLES
    ]
    sinusoids = np.exp(2j * np.pi * np.outer([hz, *others_hz, *mains_hz], times_s))
    design = np.vstack([sinusoids, sinusoids.conj(), times_s])
    # The fit is made to differences, or the strong slow rhythms would leak in at the edges.
    lag = max(1, int(rate_hz / (6 * hz)))
    design = design[:, lag:] - design[:, :-lag]
    fit = np.linalg.pinv(design.T, rcond=1e-8)
    fourier = np.exp(-2j * np.pi * np.outer(neighbours_hz, times_s[lag:]))
    weights = np.vstack([2 * fit[0], fourier - fourier @ design.T @ fit])
    # The differencing is folded into the weights, so that they apply to the samples themselves.
    weights = np.pad(weights, ((0, 0), (lag, 0))) - np.pad(weights, ((0, 0), (0, lag)))
    norms = np.linalg.norm(weights, axis=1, keepdims=True)
    return np.asarray(weights * norms[0] / norms)


@dataclass(frozen=True, eq=False)
class SequentialPlan:
    """What the sequential tests of one recording share. Make one with `plan_sequential_test`.

    Attributes
    ----------
    rule : Rule
    detector : str
    channels : tuple of str
    corrected : bool
        Whether the level allows for the repeated looks.
    level : float
        The significance level of each look.
    false_positive_rate : float
        That of the whole test, which finds a response exactly when its p-value is below this.
    futility_bounds : ndarray, shape (n_looks, n_groups)
        A test stops with no response at a look where every group's p-value is above its bound.
    simulated_levels : ndarray, shape (n_records,)
        The result of `rules.simulate_null_levels`.
    """

    rule: Rule
    detector: str
    channels: tuple[str, ...]
    corrected: bool
    level: float
    false_positive_rate: float
    futility_bounds: FloatArray
    simulated_levels: FloatArray

    @property
    def label(self) -> str:
        """Words for users on whether the level is corrected, and on the false positives."""
        if self.corrected:
            return (
                f"corrected: each test at {self.level:.2g}, for at most "
                f"{100 * self.false_positive_rate:g}% false positives"
            )
        return (
            f"uncorrected, as published: each test at {self.level:g}, which gives "
            f"{self.false_positive_rate:.0%} false positives"
        )


def check_alpha(alpha: float) -> None:
    """Raise an `InputError` for a false-positive rate that the simulations cannot set."""
    if not _MIN_ALPHA <= alpha <= 0.5:
        raise InputError(
            f"A sequential test needs a level from {_MIN_ALPHA} to 0.5, not {alpha}.",
            option=Option.ALPHA,
        )


def plan_sequential_test(
    rule: Rule | int,
    channels: Sequence[str],
    detector: str = DEFAULT,
    *,
    alpha: float = 0.05,
    corrected: bool = True,
    futility: bool = True,
    seed: int = 0,
) -> SequentialPlan:
    """Set the level of each look by Monte Carlo simulation, and the bounds for stopping early.

    Parameters
    ----------
    rule : Rule or int
        A number is the last window of the default rule.
    channels : sequence of str
    detector : str
        One of `evidence.SEQUENTIAL_DETECTORS`.
    alpha : float
        The false-positive rate of the whole test.
    corrected : bool
        If false, every look is made at ``alpha`` and no test stops for futility, as published.
    futility : bool
        Whether a test may stop early with no response.
    seed : int

    Raises
    ------
    InputError
        If the rule has too few windows for the detector on these channels.
    """
    check_alpha(alpha)
    groups = component_groups(detector, len(channels))
    min_windows = groups[0].min_windows
    last = rule if isinstance(rule, int) else rule.last
    if last < min_windows:
        raise InputError(
            f"The {detector} test needs {min_windows} windows on these channels, and has {last}.",
            "Use a longer stretch, shorter windows or fewer channels.",
        )
    if isinstance(rule, int):
        rule = default_rule(rule, min_windows)
    if rule.looks[-rule.run] < min_windows:
        raise InputError(
            f"The rule {rule} has no run of tests from window {min_windows} on, which the "
            f"{detector} test needs on these channels.",
            "Raise LAST or lower RUN.",
            Option.RULE,
        )
    null = simulate_null_levels(rule, groups, seed)
    if corrected:
        level, false_positive_rate = corrected_level(null, alpha), alpha
    else:
        level, false_positive_rate = alpha, _false_positive_rate(null, alpha)
    bounds = np.full((rule.looks.size, len(groups)), np.inf)
    if corrected and futility:
        bounds[:-1] = np.column_stack([_futility_bounds(rule, group, level) for group in groups])
    return SequentialPlan(
        rule, detector, tuple(channels), corrected, level, false_positive_rate, bounds, null
    )


def _false_positive_rate(simulated_levels: FloatArray, level: float) -> float:
    """Return the false-positive rate of a whole test whose looks are made at a level."""
    if not level < 1:
        return 1.0
    rates = np.arange(1, simulated_levels.size + 1) / (simulated_levels.size + 1)
    return float(np.interp(level, np.append(0, simulated_levels), np.append(0, rates)))


def _futility_bounds(rule: Rule, group: ComponentGroup, level: float) -> FloatArray:
    """Return a group's bound on ``p / share`` at each look but the last, by predictive power.

    With a flat prior on the response, the last look's χ² given the present one is noncentral.
    """
    elapsed, df = rule.looks[:-1] / rule.last, 2 * group.rank
    min_power = min(_FUTILITY_PROBABILITY / group.share, _MAX_FUTILITY_PROBABILITY)
    needed_chi2 = chdtri(df, level * group.share) * elapsed / (1 - elapsed)
    # Early on, even a record with no sign of a response may yet become significant.
    can_stop = chdtrc(df, needed_chi2) < min_power
    present_chi2 = chndtrinc(needed_chi2[can_stop], df, 1 - min_power) * (1 - elapsed[can_stop])
    bounds = np.full(elapsed.size, np.inf)
    bounds[can_stop] = np.maximum(chdtrc(df, present_chi2) / group.share, level)
    return bounds


class SequentialTest:
    """A sequential test for a response at one frequency, fed a window at a time.

    Attributes
    ----------
    plan : SequentialPlan
    verdict : {"open", "response", "none"}
        Once it is no longer open, nothing changes it.
    windows : int
        The number of windows that have been used.
    windows_seen : int
        The number that were added while the test was open, counting the rejected ones.
    """

    def __init__(self, plan: SequentialPlan) -> None:
        self.plan = plan
        self.verdict: Verdict = "open"
        self.windows = 0
        self.windows_seen = 0
        self._evidence = Evidence(plan.detector, plan.channels)
        looks = plan.rule.looks.tolist()
        self._bounds_by_look = dict(zip(looks, plan.futility_bounds, strict=True))
        self._run_p_values = deque([1.0] * plan.rule.run, maxlen=plan.rule.run)
        self._best_run_p = 1.0

    @property
    def p_value(self) -> float:
        """The least false-positive rate at which the test would have found a response by now."""
        return _false_positive_rate(self.plan.simulated_levels, self._best_run_p)

    def add(self, bins: ComplexArray | None) -> Verdict:
        """Add a window, and look at the evidence if the rule says to.

        Parameters
        ----------
        bins : ndarray, shape (n_channels, n_bins), or None
            One frequency of `FilterBank.measure`. A channel that is not finite is taken as flat.
            None, or a window that is flat on every channel, is rejected, and does not count
            towards the rule's windows.
        """
        if self.verdict != "open":
            return self.verdict
        self.windows_seen += 1
        if bins is None:
            return self.verdict
        bins = zero_lost_channels(bins)
        if bins.any():
            self.windows += 1
            self._evidence.add(bins)
            if self.windows in self._bounds_by_look:
                self.verdict = self._look()
        return self.verdict

    def _look(self) -> Verdict:
        p_values = self._evidence.p_values()
        self._run_p_values.append(float(p_values.min()))
        self._best_run_p = min(self._best_run_p, max(self._run_p_values))
        if self._best_run_p < self.plan.level:
            return "response"
        futile = all(p_values > self._bounds_by_look[self.windows])
        return "none" if futile or self.windows == self.plan.rule.last else "open"

    def finish(self) -> Verdict:
        """End a test whose windows have run out. If it was still open, there is no response."""
        if self.verdict == "open":
            self.verdict = "none"
        return self.verdict
