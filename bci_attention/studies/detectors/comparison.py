"""The ``detectors`` study: which detector, critical values and channels find an ASSR best.

It brings three published comparisons together. Sources of critical values are compared by their
detection and false-positive rates against the number of channels (Ribeiro). Channel counts are
compared by the Tukey-Kramer test, beside the power in theory (Rocha, Mendes and Felix). Detectors
are compared by ROC area and by time to detection (Zanotelli 2011). The sentences rest on
permutation p-values, and the published approximations stand beside them in the tables.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Final

import numpy as np
import pandas as pd

from bci_attention.decoding.scores import LEAST_P_VALUE
from bci_attention.detection.performance import (
    added_channel_snr,
    area_variance,
    bin_snr_needed,
    compare_areas,
    msc_power,
    multiple_f_power,
    roc_area,
)
from bci_attention.evaluation import anova, permutations
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.parallel import Progress
from bci_attention.evaluation.statistics import hit_interval, holm, paired_roc_p_value
from bci_attention.messages import SIGNIFICANCE_LEVEL, Message, Option, format_p, listed
from bci_attention.studies.detectors.detection_times import (
    MIN_TIMED_WINDOWS,
    N_BEST_CHANNELS,
    SequentialData,
    read_sequential_data,
    timing_tables,
)
from bci_attention.studies.detectors.inputs import (
    MAX_CHANNELS,
    StudyPlan,
    StudyRecording,
    Warn,
    map_recordings,
)
from bci_attention.studies.detectors.single_tests import EXACT, run_single_tests

_CORRECTED_SOURCES: Final = (EXACT, "cholesky-frequency")
"""Each detector is compared with the others under one of these, which allow for correlation."""
_MIN_ROC_RECORDS: Final = 10
"""With fewer records at the stimulus, Hanley and McNeil's normal approximation fails."""
_POWER_CHANNEL_COUNTS: Final = (1, 2, 4, 6, 8)


def detectors_study(
    recordings: Iterable[StudyRecording], plan: StudyPlan, progress: Progress, warn: Warn
) -> Findings:
    """Compare detectors, sources of critical values and channels on some recordings.

    Raises
    ------
    InputError
        If no recording can be used.
    """

    def test_recording(recording: StudyRecording) -> tuple[pd.DataFrame, SequentialData | None]:
        if len(recording.rows) > MAX_CHANNELS:
            warn(f"Only the first {MAX_CHANNELS} channels of {recording.name} are used.")
        sequential_data = read_sequential_data(recording)
        if sequential_data is None:
            warn(f"{recording.name} has under {MIN_TIMED_WINDOWS} usable windows, too few to time.")
        return run_single_tests(recording, plan), sequential_data

    used = map_recordings(test_recording, recordings, progress, warn)
    tests = pd.concat(table.assign(recording=n) for n, (table, _) in enumerate(used.results))
    tests["detected"] = tests["p_value"] <= plan.alpha
    # A count that only some recordings reach would compare participants, not channels.
    n_recordings = tests.groupby("channels")["recording"].nunique()
    incomplete = n_recordings.index[n_recordings < len(used.results)]
    if incomplete.size:
        counts = listed(incomplete, "or")
        warn(f"Not every recording has {counts} usable channels; those are left out.")
    tests = tests[~tests["channels"].isin(incomplete)]

    rates = _rates_by_channel_count(tests)
    corrected = tests[tests["source"].isin(_CORRECTED_SOURCES)]
    tables = {
        "areas": _summarise_rates(rates),
        "by_channels": rates,
        "by_recording": corrected.query("stimulus and channels == channels.max()")
        .groupby(["detector", "recording"], as_index=False, sort=False)["detected"]
        .agg(detection_rate="mean")
        .assign(recording=lambda table: table["recording"].map(dict(enumerate(used.names)))),
        "tukey": _compare_channel_counts(corrected),
        "roc": _compare_roc_areas(corrected),
        **timing_tables([data for _, data in used.results if data is not None], plan),
        "added_channel": _snr_needed(plan),
        "power": _power_curves(plan),
    }
    sentences = (
        *_rate_sentences(rates, plan),
        *_channel_count_sentences(tables["tukey"], len(used.results)),
        *_roc_sentences(tables["roc"]),
        *_timing_sentences(tables),
    )
    summary = {"recordings": used.names, "alpha": plan.alpha}
    methods = _methods(tables, plan)
    return Findings(
        "detectors",
        "Detectors",
        sentences,
        tables,
        summary,
        used.listeners,
        analysis_methods=methods,
    )


def _methods(tables: Mapping[str, pd.DataFrame], plan: StudyPlan) -> tuple[str, ...]:
    counts = listed(tables["by_channels"]["channels"].unique())
    methods = [
        f"Recordings were cut into records of at most {plan.windows} windows. Each detector tested "
        f"each record at a level of {100 * plan.alpha:g}%, on {counts} channel(s).",
        "Detections were counted at the stimulus frequencies, and false positives at nearby "
        "frequencies at which nothing was played. Critical values were exact, or simulated "
        f"(seed {plan.seed}).",
    ]
    if len(tables["tukey"]):
        methods.append(
            "Channel counts were compared on the recordings' detection rates by the largest "
            f"studentized difference, permuted within recordings: {permutations.METHOD}."
        )
    if tables["roc"]["p_holm"].notna().any():
        methods.append(
            "Each ROC area was compared with that of MSC on the first channel by a paired "
            "permutation test over records, with Holm's correction."
        )
    if len(tables["times"]):
        methods.append(
            "Time to detection was measured with sequential tests whose level was corrected on "
            f"{plan.n_simulations:,} simulated tests of noise, and a miss took the whole test."
        )
    return tuple(methods)


def _rates_by_channel_count(tests: pd.DataFrame) -> pd.DataFrame:
    """Tabulate detection and false-positive rates. ``low`` and ``high`` bound the latter."""
    keys = ["detector", "source", "channels"]
    rows = []
    for key, part in tests.groupby(keys, sort=False):
        at_stimulus, at_control = part[part["stimulus"]], part[~part["stimulus"]]
        if at_stimulus.empty or at_control.empty:
            continue
        counts = part["recording"].nunique(), len(at_stimulus), len(at_control)
        rates = at_stimulus["detected"].mean(), at_control["detected"].mean()
        interval = hit_interval(at_control["detected"].to_numpy(), at_control["recording"])
        rows.append((*key, *counts, *rates, *interval))
    count_columns = ["recordings", "with_stimulus", "without"]
    columns = [*keys, *count_columns, "detection_rate", "false_positive_rate", "low", "high"]
    return pd.DataFrame(rows, columns=columns).sort_values("channels", kind="stable")


def _summarise_rates(rates: pd.DataFrame) -> pd.DataFrame:
    """Reduce each curve of rates against the channel count to Ribeiro's measures.

    They are the area under the detection rate, divided by the span of the counts, and the mean
    and standard deviation of the false-positive rate.
    """
    keys = ["detector", "source"]
    rows = []
    for key, curve in rates.groupby(keys, sort=False):
        counts, detection = curve["channels"].to_numpy(), curve["detection_rate"].to_numpy()
        area = np.trapezoid(detection, counts) / np.ptp(counts) if len(curve) > 1 else detection[0]
        false_positives = curve["false_positive_rate"]
        rows.append((*key, counts.max(), area, false_positives.mean(), false_positives.std()))
    measures = ["most_channels", "detection_area", "false_positive_rate", "false_positive_spread"]
    return pd.DataFrame(rows, columns=[*keys, *measures])


def _compare_channel_counts(tests: pd.DataFrame) -> pd.DataFrame:
    """Compare channel counts on each recording's detection rate, permuted within the recording."""
    rows = []
    for detector in ("multiple-f", "multiple-msc"):
        own = tests[tests["stimulus"] & (tests["detector"] == detector)]
        rates = own.groupby(["channels", "recording"], as_index=False)["detected"].mean()
        rates = rates[rates.duplicated("channels", keep=False)]
        if rates["channels"].nunique() > 1:
            pairs = anova.tukey(rates["detected"], rates["channels"], rates["recording"])
            rows += [(detector, *pair) for pair in pairs.itertuples(index=False)]
    columns = ["channels", "against", "difference", "low", "high", "p_value", "p_published"]
    return pd.DataFrame(rows, columns=["detector", *columns])


def _compare_roc_areas(tests: pd.DataFrame) -> pd.DataFrame:
    """Test each detector's ROC area against that of MSC on the first channel.

    ``z`` and ``p_published`` are Hanley and McNeil's, and ``p_value`` is by permutation.
    """
    p_values = tests.pivot_table(
        "p_value", ["recording", "case", "stimulus"], ["detector", "channels"], sort=False
    )
    baseline = p_values["multiple-msc", 1]  # On one channel, multiple MSC is MSC.
    rows = []
    for (detector, count), column in p_values.items():
        scores = 1 - pd.concat([column, baseline], axis=1).dropna()
        positive = scores.index.get_level_values("stimulus").to_numpy(bool)
        if 0 < positive.sum() < positive.size:
            own_scores, baseline_scores = scores.to_numpy().T
            area = roc_area(own_scores, positive)
            error = area_variance(area, positive.sum(), (~positive).sum()) ** 0.5
            paired = compare_areas(own_scores, baseline_scores, positive)
            p_value = paired_roc_p_value(own_scores, baseline_scores, positive)
            results = paired.areas[1], paired.z, p_value, max(paired.p_value, LEAST_P_VALUE)
            rows.append((detector, count, area, error, *results))
    columns = ["roc_area", "roc_error", "single_roc_area", "z", "p_value", "p_published"]
    table = pd.DataFrame(rows, columns=["detector", "channels", *columns])
    table["p_holm"] = holm(table["p_value"].to_numpy())
    if baseline.dropna().index.get_level_values("stimulus").to_numpy().sum() < _MIN_ROC_RECORDS:
        table[["roc_error", "z", "p_value", "p_published", "p_holm"]] = np.nan
    return table


def _power_curves(plan: StudyPlan) -> pd.DataFrame:
    """Tabulate the power in theory, against each channel's SNR in the whole record's bin."""
    snr_db = np.arange(-10, 14)
    snr = 10 ** (snr_db / 10)
    curves = [
        pd.DataFrame({"detector": name, "channels": count, "snr_db": snr_db, "power": power})
        for count in _POWER_CHANNEL_COUNTS
        if count < plan.windows
        for name, power in (
            ("multiple-f", multiple_f_power(snr, count, alpha=plan.alpha)),
            ("multiple-msc", msc_power(2 * snr / plan.windows, plan.windows, 1, plan.alpha, count)),
        )
    ]
    return pd.concat(curves, ignore_index=True)


def _snr_needed(plan: StudyPlan) -> pd.DataFrame:
    """Tabulate the SNR that multiple F needs for 95% detection, on each channel and one more."""
    return pd.DataFrame(
        {
            "channels": count,
            "snr_needed": bin_snr_needed(count, alpha=plan.alpha),
            "snr_of_one_more": added_channel_snr(count, alpha=plan.alpha),
        }
        for count in range(1, max(_POWER_CHANNEL_COUNTS) + 1)
    )


def _counted(count: int, noun: str) -> str:
    return f"one {noun}" if count == 1 else f"{count} {noun}s"


def _rate_sentences(rates: pd.DataFrame, plan: StudyPlan) -> Iterator[str]:
    msc = rates[(rates["detector"] == "multiple-msc") & (rates["channels"] == 1)].iloc[0]
    yield (
        f"In {_counted(msc['recordings'], 'recording')}, MSC on the first channel found "
        f"{msc['detection_rate']:.0%} of {_counted(msc['with_stimulus'], 'record')} at a "
        f"stimulus frequency, and {msc['false_positive_rate']:.0%} of {msc['without']} beside one. "
        f"A record is at most {plan.windows} windows, and each test is at {100 * plan.alpha:g}%."
    )
    if msc["with_stimulus"] < _MIN_ROC_RECORDS:
        yield Message(
            "That is too few records to compare ROC areas. Add recordings, or lower {}.",
            Option.WINDOWS,
        )
    max_channels = rates["channels"].max()
    if max_channels > 1:
        simulated = rates[(rates["channels"] == max_channels) & (rates["source"] != EXACT)]
        by_source = simulated.groupby("source", sort=False)["false_positive_rate"].mean()
        yield (
            f"At {max_channels} channels, the detectors that assume independent "
            "channels averaged these false positives, by source of critical values: "
            f"{listed(f'{source} {rate:.0%}' for source, rate in by_source.items())}. A detection "
            "rate means little where they exceed the level."
        )


def _channel_count_sentences(tukey: pd.DataFrame, n_recordings: int) -> Iterator[str]:
    if tukey.empty:
        yield "Channel counts cannot be compared: that needs two of them, and two recordings."
        return
    n_counts = tukey["channels"].nunique() + 1
    counts_and_recordings = np.indices((n_counts, n_recordings)).reshape(2, -1)
    if anova.least_p_value(*counts_and_recordings) >= SIGNIFICANCE_LEVEL:
        yield (
            f"Channel counts cannot be compared: with {n_recordings} recordings, no permutation "
            "test can give a p-value below 0.05."
        )
        return
    test = "Tukey-Kramer, by permutation within recordings"
    for detector, pairs in tukey.groupby("detector"):
        better = pairs[
            (pairs["against"] == 1)
            & (pairs["difference"] > 0)
            & (pairs["p_value"] < SIGNIFICANCE_LEVEL)
        ]
        if better.empty:
            yield f"{detector} was not shown to detect more with more channels ({test})."
        else:
            counts = listed(better["channels"], "or")
            yield f"{detector} detects more with {counts} channels than with one ({test})."


def _roc_sentences(roc: pd.DataFrame) -> Iterator[str]:
    if roc["p_holm"].isna().all():
        return
    best = roc.loc[roc["roc_area"].idxmax()]
    yield (
        f"The largest ROC area, chosen in-sample, is {best['roc_area']:.2f}, by {best['detector']} "
        f"at N = {best['channels']}. MSC on the first channel has {best['single_roc_area']:.2f} "
        f"(permutation test with Holm's correction, {format_p(best['p_holm'])}; it takes the "
        "records as independent)."
    )


def _timing_sentences(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    times, ranking, best = tables["times"], tables["ranking_in_sample"], tables["best_channels"]
    if times.empty:
        yield (
            f"Detection was not timed, nor channels ranked: that needs {MIN_TIMED_WINDOWS} windows."
        )
        return
    msc, default = times.iloc[0], times.iloc[-1]
    yield (
        "MSC on the first channel, under the published rule with its level corrected, took "
        f"{msc['seconds']:.0f} s and found {msc['detection_rate']:.0%}. The default "
        f"sequential test took {default['seconds']:.0f} s and found "
        f"{default['detection_rate']:.0%}. That is over {_counted(msc['exams'], 'exam')}, "
        "with a miss counted as the whole exam."
    )
    if ranking.empty:
        yield "Channels were not ranked: that needs two that every recording has."
        return
    yield f"In-sample, the best channels are {listed(ranking['channel'].head(N_BEST_CHANNELS))}."
    held_out = best[best["chosen"] == "held out"]
    if len(held_out) > 1:
        single, several = held_out.iloc[0], held_out.iloc[-1]
        yield (
            f"Chosen on the other recordings, the best channel took {single['seconds']:.0f} s, and "
            f"multiple MSC on the best {several['channels']} took {several['seconds']:.0f} s."
        )
    elif held_out.empty:
        yield "With one recording that choice cannot be checked, and its times are optimistic."
