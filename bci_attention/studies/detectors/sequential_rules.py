"""The search for good sequential rules and window lengths, and its check on recordings."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Final

import numpy as np
import pandas as pd

from bci_attention.arrays import ComplexArray
from bci_attention.detection.sequential.exam import can_probe
from bci_attention.detection.sequential.rule_search import (
    EXAM_SAMPLES,
    Scores,
    Search,
    pareto_front,
    search_rules,
    surprises,
)
from bci_attention.errors import InputError
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.parallel import Progress
from bci_attention.messages import listed
from bci_attention.studies.detectors.records import Examined, StudyPlan, Warn, each_usable

SEARCHED: Final = (49, 224)
_MOST_RUNS: Final = dict.fromkeys((32, 56, 64, 98, 112, 128, 196, 256), 1) | {49: 10, 224: 10}
_MOST_ELECTRODES: Final = 22
_MOST_EXAMS: Final = 4
_USED_SHARE: Final = 0.9
"""Of a short recording, which leaves room for windows that are spoilt."""
_RULE: Final = ["last", "first", "step", "run"]
_REAL: Final = ["detection_rate", "time_share", "false_positive_rate"]
_LEAST_EXCESS: Final = 0.05


def sequential_study(
    recordings: Iterable[Examined], plan: StudyPlan, progress: Progress, warn: Warn
) -> Findings:
    """Find the best rules in simulation, and score every rule on the recordings' derivations."""
    progress("Simulating rules", 0, 1)
    found = search_rules(_MOST_RUNS, plan.alpha, plan.exams, plan.seed)
    progress("Simulating rules", 1, 1)
    searches = {last: search for last, (search, _) in sorted(found.items())}
    done = list(each_usable(recordings, partial(_check, searches, warn), progress, warn))
    real = pd.concat(table for *_, table in done).groupby(["last", "number"])
    means = real[_REAL].mean().assign(recordings=real.size())
    rules = pd.concat(_simulated(*found[last]) for last in searches)
    rules = rules.join(means, ["last", "number"]).drop(columns="number").reset_index(drop=True)
    rules["front"] = _front(rules, ["last"], "detection_area", "time_area")
    rules["front_of_run"] = _front(rules, ["last", "run"], "detection_area", "time_area")
    rules["real_front"] = _front(rules, ["last"], "detection_rate", "time_share")
    searched = rules[rules["last"].isin(SEARCHED)]
    tables = {
        "window_lengths": _window_lengths(rules),
        "front": searched[searched["front"]].sort_values(["last", "time_area"]),
        "rules": searched,
    }
    sentences = (*_on_simulation(tables), *_on_recordings(tables))
    listeners = tuple(sorted({listener for _, listener, _ in done if listener}))
    summary = {"recordings": [name for name, *_ in done], "alpha": plan.alpha}
    return Findings("sequential", "Sequential rules", sentences, tables, summary, listeners)


def _simulated(search: Search, scores: Scores) -> pd.DataFrame:
    table = pd.DataFrame([[getattr(r, key) for key in _RULE] for r in search.rules], columns=_RULE)
    return table.assign(
        number=table.index,
        p_each_test=search.levels,
        detection_area=scores.detection,
        time_area=scores.time,
    )


def _front(rules: pd.DataFrame, within: list[str], detection: str, time: str) -> pd.Series:
    front = pd.Series(False, rules.index)
    for _, part in rules.dropna(subset=detection).groupby(within):
        front[part.index] = pareto_front(part[detection].to_numpy(), part[time].to_numpy())
    return front


def _check(searches: Mapping[int, Search], warn: Warn, one: Examined) -> pd.DataFrame:
    """Return each rule's scores on one recording, for each ``last`` that it can be cut into."""
    if len(one.rows) > _MOST_ELECTRODES:
        warn(f"Only the first {_MOST_ELECTRODES} channels of {one.name} are used.")
    held_s = sum(event.duration_s for event in one.events)
    exam_s = min(EXAM_SAMPLES / one.recording.rate_hz, _USED_SHARE * held_s)
    if exam_s * one.recording.rate_hz < EXAM_SAMPLES - 1:
        warn(f"{one.name} is short of {EXAM_SAMPLES:,} samples, so its exams last {exam_s:.0f} s.")
    most = min(int(held_s / exam_s), _MOST_EXAMS)
    tables = []
    for last, search in searches.items():
        if not can_probe((*one.frequencies_hz, *one.off_hz), one.recording.rate_hz, exam_s / last):
            continue
        # As in the paper, each frequency is fitted alone: short windows cannot part the tones.
        windows = list(islice(one.usable_bins(_MOST_ELECTRODES, exam_s / last, (), 0), most * last))
        if len(windows) >= last:
            on, off = np.split(np.array(windows)[..., 0], [len(one.frequencies_hz)], axis=1)
            found, false = (search.score(surprises(_exams(each, last))) for each in (on, off))
            scores = zip(_REAL, (found.detection, found.time, false.detection), strict=True)
            tables.append(pd.DataFrame(dict(scores)).assign(last=last).reset_index(names="number"))
    if not tables:
        raise InputError(
            f"It cannot be cut into {min(searches)} usable windows.", "Choose a longer stretch."
        )
    if missed := sorted(set(searches) - {table["last"].iloc[0] for table in tables}):
        warn(f"{one.name} cannot be cut into {listed(missed, 'or')} usable windows.")
    return pd.concat(tables)


def _exams(windows: ComplexArray, last: int) -> ComplexArray:
    """Return coefficients by window and exam, from those by window, frequency and channel.

    Every bipolar derivation has its exams, or a lone channel.
    """
    if windows.shape[-1] > 1:
        first, second = np.triu_indices(windows.shape[-1], 1)
        windows = windows[..., first] - windows[..., second]
    return np.hstack(np.split(windows, range(last, len(windows) + 1, last))[:-1]).reshape(last, -1)


def _window_lengths(rules: pd.DataFrame) -> pd.DataFrame:
    """Return, for each ``last``, the rule that tests every window from 15% of the exam on."""
    like = (rules["run"] == 1) & (rules["step"] == 1)
    table = rules[like & (rules["first"] == np.ceil(0.15 * rules["last"]))]
    table = table.drop(columns=["front", "front_of_run", "real_front"])
    return table.assign(window_samples=EXAM_SAMPLES // table["last"])


def _name(rule: pd.Series) -> str:
    return ",".join(str(int(rule[key])) for key in ("first", "step", "last", "run"))


def _on_simulation(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    for last, rules in tables["rules"].groupby("last"):
        single = rules.loc[rules["first"].idxmax()]
        fastest = rules.loc[rules["time_area"].idxmin()]
        ones = rules[(rules["run"] == 1) & rules["front_of_run"]]
        advised = (ones["first"] > 0.15 * last) & (ones["step"] < 0.5 * last)
        front = rules[rules["front"]].sort_values("time_area")
        quick, slow = front.iloc[: len(front) // 2], front.iloc[len(front) // 2 :]
        yield (
            f"In simulation, the fastest of {len(rules):,} rules for {last} windows is "
            f"{_name(fastest)} (first, step, last, run). It takes {fastest['time_area']:.0%} of "
            f"the exam and detects {fastest['detection_area']:.0%}, against "
            f"{single['detection_area']:.0%} for one test at the end. With a run of 1, "
            f"{advised.mean():.0%} of the front has first above 15% of last and step below 50%, as "
            f"the paper advises. Longer runs make up {(quick['run'] > 1).mean():.0%} of the "
            f"faster half of the whole front, and {(slow['run'] > 1).mean():.0%} of the slower."
        )


def _on_recordings(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    for last, rules in tables["rules"].groupby("last"):
        if rules["detection_rate"].isna().all():
            yield f"The rules for {last} windows could not be checked on these recordings."
            continue
        front = rules[rules["front"]]
        fastest, false = front.loc[front["time_area"].idxmin()], front["false_positive_rate"]
        yield (
            f"On the recordings, {_name(fastest)} detects {fastest['detection_rate']:.0%} in "
            f"{fastest['time_share']:.0%} of the exam; the fastest there, chosen in-sample, takes "
            f"{rules['time_share'].min():.0%}. The simulated front gives {false.min():.1%} to "
            f"{false.max():.1%} false positives beside the stimulus."
        )
    lengths = tables["window_lengths"]
    best = lengths.loc[lengths["time_area"].idxmin()]
    yield f"In simulation, an exam is fastest when it is cut into {best['last']:.0f} windows."
    checked = lengths[lengths["recordings"] == lengths["recordings"].max()]
    if (checked["detection_rate"] - checked["false_positive_rate"]).max() < _LEAST_EXCESS:
        yield (
            "The recordings show hardly more at the stimulus than beside it, so they check the "
            "false positives alone, and cannot choose a rule or a window."
        )
    else:
        best = checked.loc[checked["time_share"].idxmin()]
        yield (
            f"On the recordings it is fastest at {best['last']:.0f} windows, chosen in-sample, "
            f"with {best['false_positive_rate']:.1%} false positives."
        )
