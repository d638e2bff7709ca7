"""Time to detection in sequential tests, and the ranking of channels (Zanotelli 2011).

The published rule tests every 5 windows, and stops at 3 significant tests in a row. Here the
level of each test is set by simulation, so that the whole sequential test holds its false-positive
rate. Channels are ranked by the sum of their ranks in ROC area and in time to detection.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Final

import numpy as np
import pandas as pd

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray
from bci_attention.detection.coherence import magnitude_squared_coherence
from bci_attention.detection.detectors import DEFAULT
from bci_attention.detection.performance import roc_area
from bci_attention.detection.sequential.evidence import (
    component_groups,
    p_values_by_window,
)
from bci_attention.detection.sequential.procedure import NEIGHBOURS
from bci_attention.detection.sequential.rules import (
    corrected_level,
    default_rule,
    published_rule,
    simulate_null_levels,
)
from bci_attention.studies.detectors.inputs import (
    MAX_CHANNELS,
    StudyPlan,
    StudyRecording,
    channel_counts,
)

_TEST_LENGTHS: Final = (15, 20, 30, 40, 60, 80, 120, 160, 200, 280, 400, 560)
"""Tests are cut to so many windows, so that recordings of like length share their simulations."""
MIN_TIMED_WINDOWS: Final = _TEST_LENGTHS[0]
N_BEST_CHANNELS: Final = 5
"""Zanotelli (2011) ran multiple MSC on the best five channels."""


@dataclass(frozen=True, eq=False)
class SequentialData:
    """The windows of one recording, on which a sequential test is run at each frequency.

    Attributes
    ----------
    channels : tuple of str
        The channels' names.
    coefficients : ndarray, shape (n_windows, n_frequencies, n_channels)
        The Fourier coefficients at the stimulus and control frequencies.
    stimulus : ndarray of bool, shape (n_frequencies,)
        Whether each frequency is that of a stimulus.
    window_s : float
        The length of a window.
    default_p_values : ndarray, shape (n_frequencies, n_windows)
        The default detector's p-value on all channels, after each window. It needs the
        neighbouring bins, which are not kept.
    """

    channels: tuple[str, ...]
    coefficients: ComplexArray
    stimulus: BoolArray
    window_s: float
    default_p_values: FloatArray

    def run_tests(self, detector: str, channels: Sequence[str], plan: StudyPlan) -> pd.DataFrame:
        """Run a sequential test at each frequency.

        Parameters
        ----------
        detector : str
            ``"msc"`` tests each channel alone, and ``"multiple-msc"`` tests them together, both
            under the published rule. The default detector has its own rule.
        channels : sequence of str
            The channels to test. The default detector must be given all of them.
        plan : StudyPlan
            The false-positive rate, and the simulation that sets the level for it.

        Returns
        -------
        DataFrame
            A row for each frequency, repeated for each channel with ``"msc"``. The columns are
            ``stimulus``, ``detected`` and ``seconds``. A test that detects nothing counts its
            whole length.
        """
        n_windows = len(self.coefficients)
        coefficients = self.coefficients[..., [self.channels.index(name) for name in channels]]
        if detector == "msc":
            # The channels become an axis of separate tests, each of one channel.
            coefficients, channels = coefficients.mT[..., np.newaxis], channels[:1]
        if detector == DEFAULT:
            rule, p_values = default_rule(n_windows), self.default_p_values
        else:
            rule = published_rule(n_windows)
            p_values = p_values_by_window(detector, channels, coefficients[..., np.newaxis])
        groups = component_groups(detector, len(channels))
        null = simulate_null_levels(rule, groups, plan.seed, plan.n_simulations // 2)
        windows_used = rule.windows_used(p_values, corrected_level(null, plan.alpha)).ravel()
        detected = windows_used > 0
        return pd.DataFrame(
            {
                "stimulus": np.resize(self.stimulus, detected.size),
                "detected": detected,
                "seconds": np.where(detected, windows_used, n_windows) * self.window_s,
            }
        )

    def can_test(self, n_channels: int) -> bool:
        """Return whether multiple MSC on so many channels can ever meet the published rule.

        It needs more windows than channels, in each of the rule's last three tests.
        """
        return bool(n_channels < published_rule(len(self.coefficients)).looks[-3])


def read_sequential_data(recording: StudyRecording) -> SequentialData | None:
    """Read the first usable windows of a recording, or return None if it has too few."""
    usable = recording.usable_bins(
        MAX_CHANNELS, recording.window_s, recording.frequencies_hz, NEIGHBOURS
    )
    windows = list(islice(usable, _TEST_LENGTHS[-1]))
    if len(windows) < MIN_TIMED_WINDOWS:
        return None
    n_windows = max(length for length in _TEST_LENGTHS if length <= len(windows))
    bins = np.array(windows[:n_windows])
    channels = tuple(recording.recording.channels[row] for row in recording.rows[:MAX_CHANNELS])
    return SequentialData(
        channels=channels,
        coefficients=bins[..., 0].copy(),
        stimulus=np.arange(bins.shape[1]) < len(recording.frequencies_hz),
        window_s=recording.window_s,
        default_p_values=p_values_by_window(DEFAULT, channels, bins),
    )


def timing_tables(recordings: Sequence[SequentialData], plan: StudyPlan) -> dict[str, pd.DataFrame]:
    """Time the detectors, and rank the channels.

    Returns
    -------
    dict of DataFrame
        ``times``, which is empty with no recordings; and ``ranking_in_sample`` and
        ``best_channels``, which are empty unless the recordings share two channels.
    """
    tables = {name: pd.DataFrame() for name in ("times", "ranking_in_sample", "best_channels")}
    if not recordings:
        return tables
    tables["times"] = _times_by_channel_count(recordings, plan)
    shared = [
        name for name in recordings[0].channels if all(name in data.channels for data in recordings)
    ]
    if len(shared) >= 2:
        channel_tests = _test_each_channel(recordings, shared, plan)
        tables["ranking_in_sample"] = _rank_channels(channel_tests)
        tables["best_channels"] = _score_best_channels(recordings, channel_tests, plan)
    return tables


def _summarise(tests_by_recording: Sequence[pd.DataFrame]) -> dict[str, Any]:
    """Pool the outcomes of sequential tests into a row of a table."""
    tests = pd.concat(tests_by_recording)
    at_stimulus, at_control = tests[tests["stimulus"]], tests[~tests["stimulus"]]
    return {
        "recordings": len(tests_by_recording),
        "exams": len(at_stimulus),
        "detection_rate": at_stimulus["detected"].mean(),
        "false_positive_rate": at_control["detected"].mean(),
        "seconds": at_stimulus["seconds"].mean(),
    }


def _times_by_channel_count(recordings: Sequence[SequentialData], plan: StudyPlan) -> pd.DataFrame:
    """Time multiple MSC at each channel count, and then the default sequential test."""
    max_channels = min(len(data.channels) for data in recordings)
    rows = []
    for count in channel_counts(max_channels):
        if all(data.can_test(count) for data in recordings):
            tests = [
                data.run_tests("multiple-msc", data.channels[:count], plan) for data in recordings
            ]
            rows.append({"test": "multiple-msc", "channels": count, **_summarise(tests)})
    tests = [data.run_tests(DEFAULT, data.channels, plan) for data in recordings]
    rows.append({"test": DEFAULT, "channels": max_channels, **_summarise(tests)})
    table = pd.DataFrame(rows)
    return table.assign(time_saved=1 - table["seconds"] / table["seconds"].iloc[0])


def _test_each_channel(
    recordings: Sequence[SequentialData], channels: Sequence[str], plan: StudyPlan
) -> pd.DataFrame:
    """Run MSC's sequential tests on each channel alone, and add a ``score`` for the ROC area."""
    parts = []
    for number, data in enumerate(recordings):
        coefficients = data.coefficients.T[[data.channels.index(name) for name in channels]]
        # The MSC of noise averages 1/M, so this puts recordings of any length on one scale.
        scores = len(data.coefficients) * magnitude_squared_coherence(coefficients).ravel()
        names = np.repeat(channels, data.stimulus.size)
        tests = data.run_tests("msc", channels, plan)
        parts.append(tests.assign(recording=number, channel=names, score=scores))
    return pd.concat(parts)


def _rank_channels(channel_tests: pd.DataFrame) -> pd.DataFrame:
    """Order channels by the sum of their ranks in ROC area and in time to detection."""
    table = pd.DataFrame(
        {
            "channel": name,
            "roc_area": roc_area(tests["score"].to_numpy(), tests["stimulus"].to_numpy()),
            "seconds": tests.loc[tests["stimulus"], "seconds"].mean(),
        }
        for name, tests in channel_tests.groupby("channel", sort=False)
    )
    ranks = table["roc_area"].rank(ascending=False) + table["seconds"].rank()
    return table.assign(rank_sum=ranks).sort_values("rank_sum", kind="stable")


def _score_best_channels(
    recordings: Sequence[SequentialData], channel_tests: pd.DataFrame, plan: StudyPlan
) -> pd.DataFrame:
    """Time the best channel and the best few, ranked in-sample and leaving one recording out."""
    rankings = {"in-sample": [_rank_channels(channel_tests)] * len(recordings)}
    if len(recordings) > 1:
        rankings["held out"] = [
            _rank_channels(channel_tests[channel_tests["recording"] != number])
            for number in range(len(recordings))
        ]
    n_best = min(N_BEST_CHANNELS, channel_tests["channel"].nunique())
    counts = [n for n in sorted({1, n_best}) if all(data.can_test(n) for data in recordings)]
    rows = []
    for chosen, ranking_by_recording in rankings.items():
        for count in counts:
            tests = [
                data.run_tests("multiple-msc", ranking["channel"].tolist()[:count], plan)
                for data, ranking in zip(recordings, ranking_by_recording, strict=True)
            ]
            rows.append({"chosen": chosen, "channels": count, **_summarise(tests)})
    return pd.DataFrame(rows)
