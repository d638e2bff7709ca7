"""The study of detectors."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import Final

import numpy as np
import pandas as pd
from scipy import stats

from bci_attention.detection.performance import (
    added_channel_snr,
    area_variance,
    bin_snr_needed,
    compare_areas,
    msc_power,
    multiple_f_power,
    roc_area,
)
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.parallel import Progress
from bci_attention.evaluation.statistics import hit_interval, holm
from bci_attention.messages import SIGNIFICANCE_LEVEL, Message, Option, format_p, listed
from bci_attention.studies.detectors import detection_times as times
from bci_attention.studies.detectors.records import (
    EXACT,
    MOST_CHANNELS,
    Examined,
    StudyPlan,
    Warn,
    each_usable,
    single_tests,
)

REFERENCE_SOURCE: Final = "cholesky-frequency"
FEW_RECORDS: Final = 10
"""With fewer at the stimulus, Hanley and McNeil's normal approximation fails."""
_METHOD: Final = ["detector", "source"]


def rates_by_channels(tests: pd.DataFrame) -> pd.DataFrame:
    """Return detection and false-positive rates, with an interval over recordings for the last."""
    rows = []
    for key, part in tests.groupby([*_METHOD, "channels"], sort=False):
        on, off = part[part["stimulus"]], part[~part["stimulus"]]
        if len(on) and len(off):
            interval = hit_interval(off["detected"].to_numpy(), off["recording"])
            rates = on["detected"].mean(), off["detected"].mean()
            rows.append((*key, part["recording"].nunique(), len(on), len(off), *rates, *interval))
    counts = ["channels", "recordings", "with_stimulus", "without"]
    columns = [*_METHOD, *counts, "detection_rate", "false_positive_rate", "low", "high"]
    return pd.DataFrame(rows, columns=columns).sort_values("channels", kind="stable")


def areas_and_spreads(rates: pd.DataFrame) -> pd.DataFrame:
    """Return the area under detection, over the span of counts, and the false positives' spread."""
    rows = []
    for key, part in rates.groupby(_METHOD, sort=False):
        counts, detection = part["channels"].to_numpy(), part["detection_rate"].to_numpy()
        area = np.trapezoid(detection, counts) / np.ptp(counts) if len(part) > 1 else detection[0]
        false = part["false_positive_rate"]
        rows.append((*key, counts.max(), area, false.mean(), false.std()))
    measures = ["most_channels", "detection_area", "false_positive_rate", "false_positive_spread"]
    return pd.DataFrame(rows, columns=[*_METHOD, *measures])


def _corrected(tests: pd.DataFrame) -> pd.DataFrame:
    return tests[tests["source"].isin([EXACT, REFERENCE_SOURCE])]


def tukey_kramer(tests: pd.DataFrame) -> pd.DataFrame:
    """Compare the recordings' detection rates between channel counts."""
    chosen = _corrected(tests[tests["stimulus"]])
    rows = []
    for detector in ("multiple-f", "multiple-msc"):
        part = chosen[chosen["detector"] == detector]
        means = part.groupby(["channels", "recording"])["detected"].mean().groupby("channels")
        groups = {count: one.to_numpy() for count, one in means if len(one) > 1}
        if len(groups) > 1 and any(np.ptp(one) > 1e-9 for one in groups.values()):
            tukey = stats.tukey_hsd(*groups.values())
            ends = tukey.confidence_interval()
            rows += [
                (
                    detector,
                    more,
                    fewer,
                    *(one[j, i] for one in (tukey.statistic, *ends, tukey.pvalue)),
                )
                for (i, fewer), (j, more) in combinations(enumerate(groups), 2)
            ]
    columns = ["detector", "channels", "against", "difference", "low", "high", "p_value"]
    return pd.DataFrame(rows, columns=columns)


def roc_areas(tests: pd.DataFrame) -> pd.DataFrame:
    """Return each detector's ROC area at each count, tested against MSC on the first channel."""
    scores = _corrected(tests).pivot_table(
        "p_value", ["recording", "case", "stimulus"], ["detector", "channels"], sort=False
    )
    single = scores["multiple-msc", 1]
    rows = []
    for (detector, count), column in scores.items():
        both = 1 - pd.concat([column, single], axis=1).dropna()
        positive = both.index.get_level_values("stimulus").to_numpy(bool)
        if 0 < positive.sum() < positive.size:
            own, other = both.to_numpy().T
            area = roc_area(own, positive)
            error = area_variance(area, positive.sum(), (~positive).sum()) ** 0.5
            paired = compare_areas(own, other, positive)
            rows.append((detector, count, area, error, paired.areas[1], paired.z, paired.p_value))
    columns = ["detector", "channels", "roc_area", "roc_error", "single_roc_area", "z", "p_value"]
    table = pd.DataFrame(rows, columns=columns)
    table["p_holm"] = holm(table["p_value"].to_numpy())
    if single.dropna().index.get_level_values("stimulus").to_numpy().sum() < FEW_RECORDS:
        table[["roc_error", "z", "p_value", "p_holm"]] = np.nan
    return table


_POWER_COUNTS: Final = (1, 2, 4, 6, 8)


def detectors_study(
    recordings: Iterable[Examined], plan: StudyPlan, progress: Progress, warn: Warn
) -> Findings:
    """Compare detectors, sources of critical values and channels on the recordings."""

    def work(one: Examined) -> tuple[pd.DataFrame, times.Timed | None]:
        if len(one.rows) > MOST_CHANNELS:
            warn(f"Only the first {MOST_CHANNELS} channels of {one.name} are used.")
        timed = times.time_exams(one)
        if timed is None:
            warn(f"{one.name} has under {times.LASTS[0]} usable windows, too few to time.")
        return single_tests(one, plan), timed

    done = list(each_usable(recordings, work, progress, warn))
    tests = pd.concat(table.assign(recording=n) for n, (*_, (table, _)) in enumerate(done))
    tests["detected"] = tests["p_value"] <= plan.alpha
    # A count that only some recordings reach would compare people, not channels.
    reached = tests.groupby("channels")["recording"].nunique()
    if (partly := reached.index[reached < len(done)]).size:
        warn(f"Not every recording has {listed(partly, 'or')} usable channels; those are left out.")
    tests = tests[~tests["channels"].isin(partly)]
    by_channels = rates_by_channels(tests)
    tables = {
        "areas": areas_and_spreads(by_channels),
        "by_channels": by_channels,
        "tukey": tukey_kramer(tests),
        "roc": roc_areas(tests),
        **_timing([timed for *_, (_, timed) in done if timed is not None], plan),
        **_theory(plan),
    }
    sentences = (*_on_rates(tables, plan), *_on_channels(tables), *_on_time(tables))
    listeners = tuple(sorted({listener for _, listener, _ in done if listener}))
    summary = {"recordings": [name for name, *_ in done], "alpha": plan.alpha}
    return Findings("detectors", "Detectors", sentences, tables, summary, listeners)


def _timing(timed: Sequence[times.Timed], plan: StudyPlan) -> dict[str, pd.DataFrame]:
    tables = {name: pd.DataFrame() for name in ("times", "ranking_in_sample", "best_channels")}
    if timed:
        tables["times"] = times.detection_times(timed, plan)
        exams = times.channel_exams(timed, plan)
        if len(exams):
            tables["ranking_in_sample"] = times.rank_channels(exams)
            tables["best_channels"] = times.best_channels(timed, exams, plan)
    return tables


def _theory(plan: StudyPlan) -> dict[str, pd.DataFrame]:
    """Return power against each channel's SNR in the whole record's bin, and the SNR needed."""
    decibels = np.arange(-10, 14)
    snr = 10 ** (decibels / 10)
    curves = [
        pd.DataFrame({"detector": name, "channels": count, "snr_db": decibels, "power": power})
        for count in _POWER_COUNTS
        if count < plan.windows
        for name, power in (
            ("multiple-f", multiple_f_power(snr, count, alpha=plan.alpha)),
            ("multiple-msc", msc_power(2 * snr / plan.windows, plan.windows, 1, plan.alpha, count)),
        )
    ]
    needed = pd.DataFrame(
        {
            "channels": count,
            "snr_needed": bin_snr_needed(count, alpha=plan.alpha),
            "snr_of_one_more": added_channel_snr(count, alpha=plan.alpha),
        }
        for count in range(1, 9)
    )
    return {"added_channel": needed, "power": pd.concat(curves, ignore_index=True)}


def _counted(count: int, noun: str) -> str:
    return f"one {noun}" if count == 1 else f"{count} {noun}s"


def _on_rates(tables: dict[str, pd.DataFrame], plan: StudyPlan) -> Iterator[str]:
    table = tables["by_channels"]
    single = table[(table["detector"] == "multiple-msc") & (table["channels"] == 1)].iloc[0]
    yield (
        f"In {_counted(single['recordings'], 'recording')}, MSC on the first channel found "
        f"{single['detection_rate']:.0%} of {_counted(single['with_stimulus'], 'record')} at a "
        "stimulus frequency, and "
        f"{single['false_positive_rate']:.0%} of {single['without']} beside one. A record is at "
        f"most {plan.windows} windows, and each test is at {100 * plan.alpha:g}%."
    )
    if single["with_stimulus"] < FEW_RECORDS:
        yield Message(
            "That is too few records to compare ROC areas. Add recordings, or lower {}.",
            Option.WINDOWS,
        )
    most = table[(table["channels"] == table["channels"].max()) & (table["source"] != EXACT)]
    if table["channels"].max() > 1:
        false = most.groupby("source", sort=False)["false_positive_rate"].mean()
        yield (
            f"At {table['channels'].max()} channels, the detectors that assume independent "
            "channels averaged these false positives, by source of critical values: "
            f"{listed(f'{source} {rate:.0%}' for source, rate in false.items())}. A detection "
            "rate means little where they exceed the level."
        )


def _on_channels(tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    tukey, roc = tables["tukey"], tables["roc"]
    if tukey.empty:
        yield (
            "Channel counts cannot be compared by Tukey-Kramer: that needs two of them, and two "
            "recordings whose detection rates differ."
        )
    for detector, part in tukey.groupby("detector"):
        better = part[
            (part["against"] == 1)
            & (part["difference"] > 0)
            & (part["p_value"] < SIGNIFICANCE_LEVEL)
        ]
        yield (
            f"{detector} detects more with {listed(better['channels'], 'or')} channels than with "
            "one (Tukey-Kramer)."
            if len(better)
            else f"{detector} was not shown to detect more with more channels (Tukey-Kramer)."
        )
    if roc["p_holm"].isna().all():
        return
    best = roc.loc[roc["roc_area"].idxmax()]
    yield (
        f"The largest ROC area, chosen in-sample, is {best['roc_area']:.2f}, by {best['detector']} "
        f"at N = {best['channels']}. MSC on the first channel has {best['single_roc_area']:.2f} "
        f"(Hanley-McNeil with Holm's correction, {format_p(best['p_holm'])}; it takes the records "
        "as independent)."
    )


def _on_time(tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    if tables["times"].empty:
        yield f"Detection was not timed, nor channels ranked: that needs {times.LASTS[0]} windows."
        return
    single, default = tables["times"].iloc[0], tables["times"].iloc[-1]
    yield (
        f"MSC on the first channel, under the published rule with its level corrected, took "
        f"{single['seconds']:.0f} s and found {single['detection_rate']:.0%}. The default "
        f"sequential test took {default['seconds']:.0f} s and found "
        f"{default['detection_rate']:.0%}. That is over {_counted(single['exams'], 'exam')}, "
        "with a miss counted as the whole exam."
    )
    ranking, best = tables["ranking_in_sample"], tables["best_channels"]
    if ranking.empty:
        yield "Channels were not ranked: that needs two that every recording has."
        return
    yield f"In-sample, the best channels are {listed(ranking['channel'].head(times.BEST))}."
    held = best[best["chosen"] == "held out"]
    if len(held) > 1:
        one, few = held.iloc[0], held.iloc[-1]
        yield (
            f"Chosen on the other recordings, the best channel took {one['seconds']:.0f} s, and "
            f"multiple MSC on the best {few['channels']} took {few['seconds']:.0f} s."
        )
    elif held.empty:
        yield "With one recording that choice cannot be checked, and its times are optimistic."
