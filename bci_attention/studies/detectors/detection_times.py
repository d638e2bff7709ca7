"""Time to detection, and the ranking of channels by it and by ROC area."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Final

import numpy as np
import pandas as pd

from bci_attention.arrays import BoolArray, ComplexArray, FloatArray
from bci_attention.detection.coherence import magnitude_squared_coherence
from bci_attention.detection.performance import roc_area
from bci_attention.detection.sequential.evidence import DEFAULT, groups_of, p_by_window
from bci_attention.detection.sequential.exam import NEIGHBOURS
from bci_attention.detection.sequential.rules import (
    default_rule,
    level_for,
    null_levels,
    published_rule,
)
from bci_attention.studies.detectors.records import (
    MOST_CHANNELS,
    Examined,
    StudyPlan,
    channel_counts,
)

LASTS: Final = (15, 20, 30, 40, 60, 80, 120, 160, 200, 280, 400, 560)
"""Exams are cut to one of these, so that recordings of like length share their simulations."""
BEST: Final = 5


@dataclass(frozen=True, eq=False)
class Timed:
    """One recording's exams, a frequency each."""

    channels: tuple[str, ...]
    coefficients: ComplexArray
    """By window, frequency and channel."""
    stimulus: BoolArray
    window_s: float
    default_p: FloatArray
    """By frequency and window."""

    def exams(self, detector: str, names: Sequence[str], plan: StudyPlan) -> pd.DataFrame:
        """Return each exam's outcome. One that finds nothing counts its whole length.

        MSC gives an exam for each of the named channels, and the others one for them all.
        """
        last = len(self.coefficients)
        chosen = self.coefficients[..., [self.channels.index(name) for name in names]]
        if detector == "msc":
            chosen, names = chosen.mT[..., np.newaxis], names[:1]
        if detector == DEFAULT:
            rule, p_values = default_rule(last), self.default_p
        else:
            rule = published_rule(last)
            p_values = p_by_window(detector, names, chosen[..., np.newaxis])
        null = null_levels(rule, groups_of(detector, len(names)), plan.seed, plan.exams // 2)
        used = rule.windows_used(p_values, level_for(null, plan.alpha)).ravel()
        seconds = np.where(used > 0, used, last) * self.window_s
        stimulus = np.resize(self.stimulus, used.size)
        return pd.DataFrame({"stimulus": stimulus, "detected": used > 0, "seconds": seconds})

    def can_test(self, count: int) -> bool:
        """Whether the published rule leaves multiple MSC a run of tests on so many channels."""
        return bool(count < published_rule(len(self.coefficients)).looks[-3])


def time_exams(one: Examined) -> Timed | None:
    """Return the exams of a recording's opening windows, or None if it has too few."""
    read = one.usable_bins(MOST_CHANNELS, one.window_s, one.frequencies_hz, NEIGHBOURS)
    windows = list(islice(read, LASTS[-1]))
    if len(windows) < LASTS[0]:
        return None
    bins = np.array(windows[: max(last for last in LASTS if last <= len(windows))])
    channels = tuple(one.recording.channels[row] for row in one.rows[:MOST_CHANNELS])
    stimulus = np.arange(bins.shape[1]) < len(one.frequencies_hz)
    default_p = p_by_window(DEFAULT, channels, bins)
    return Timed(channels, bins[..., 0].copy(), stimulus, one.window_s, default_p)


def _outcome(parts: Sequence[pd.DataFrame]) -> dict[str, Any]:
    exams = pd.concat(parts)
    on, off = exams[exams["stimulus"]], exams[~exams["stimulus"]]
    return {
        "recordings": len(parts),
        "exams": len(on),
        "detection_rate": on["detected"].mean(),
        "false_positive_rate": off["detected"].mean(),
        "seconds": on["seconds"].mean(),
    }


def detection_times(timed: Sequence[Timed], plan: StudyPlan) -> pd.DataFrame:
    """Return multiple MSC by channel count, under the published rule corrected; and ours."""
    least = min(len(one.channels) for one in timed)
    rows = [
        {"test": "multiple-msc", "channels": count}
        | _outcome([one.exams("multiple-msc", one.channels[:count], plan) for one in timed])
        for count in channel_counts(least)
        if all(one.can_test(count) for one in timed)
    ]
    default = _outcome([one.exams(DEFAULT, one.channels, plan) for one in timed])
    table = pd.DataFrame([*rows, {"test": DEFAULT, "channels": least} | default])
    return table.assign(time_saved=1 - table["seconds"] / table["seconds"].iloc[0])


def channel_exams(timed: Sequence[Timed], plan: StudyPlan) -> pd.DataFrame:
    """Return every exam by MSC of each channel that all recordings have, with its final score."""
    shared = [name for name in timed[0].channels if all(name in one.channels for one in timed)]
    if len(shared) < 2:
        return pd.DataFrame()
    parts = []
    for number, one in enumerate(timed):
        chosen = one.coefficients.T[[one.channels.index(name) for name in shared]]
        scores = len(one.coefficients) * magnitude_squared_coherence(chosen).ravel()
        names = np.repeat(shared, one.stimulus.size)
        exams = one.exams("msc", shared, plan)
        parts.append(exams.assign(recording=number, channel=names, score=scores))
    return pd.concat(parts)


def rank_channels(exams: pd.DataFrame) -> pd.DataFrame:
    """Order channels by the sum of their ranks in ROC area and in time."""
    table = pd.DataFrame(
        {
            "channel": name,
            "roc_area": roc_area(part["score"].to_numpy(), part["stimulus"].to_numpy()),
            "seconds": part.loc[part["stimulus"], "seconds"].mean(),
        }
        for name, part in exams.groupby("channel", sort=False)
    )
    ranks = table["roc_area"].rank(ascending=False) + table["seconds"].rank()
    return table.assign(rank_sum=ranks).sort_values("rank_sum", kind="stable")


def best_channels(timed: Sequence[Timed], exams: pd.DataFrame, plan: StudyPlan) -> pd.DataFrame:
    """Score the best channel and the best few, chosen on all recordings and on the others."""
    rankings = {"in-sample": [rank_channels(exams)] * len(timed)}
    if len(timed) > 1:
        rankings["held out"] = [
            rank_channels(exams[exams["recording"] != number]) for number in range(len(timed))
        ]
    few = min(BEST, exams["channel"].nunique())
    counts = [n for n in sorted({1, few}) if all(one.can_test(n) for one in timed)]
    return pd.DataFrame(
        {"chosen": chosen, "channels": count}
        | _outcome(
            [
                one.exams("multiple-msc", ranking["channel"].tolist()[:count], plan)
                for one, ranking in zip(timed, each, strict=True)
            ]
        )
        for chosen, each in rankings.items()
        for count in counts
    )
