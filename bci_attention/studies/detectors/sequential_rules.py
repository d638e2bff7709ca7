"""The ``sequential`` study: which stopping rule and window length detect an ASSR soonest.

A rule tests MSC at windows ``first``, ``first + step`` and so on up to ``last``, and stops after
``run`` significant tests in a row. The method is that of the UFV summary on tuning sequential
tests. Every rule is simulated over a range of SNR, at the same false-positive rate, and the Pareto
front of detection against time is kept. The rules are then checked on every bipolar derivation of
the recordings. A sequential test always spans the same number of samples, so ``last`` also sets the
length of a window.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Final

import numpy as np
import pandas as pd

from bci_attention.arrays import ComplexArray
from bci_attention.detection.sequential.procedure import can_measure
from bci_attention.detection.sequential.rule_search import (
    RECORD_SAMPLES,
    RuleScores,
    RuleSet,
    pareto_front,
    scaled_log_p,
    search_rules,
)
from bci_attention.errors import InputError
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.parallel import Progress
from bci_attention.messages import listed
from bci_attention.studies.detectors.inputs import StudyPlan, StudyRecording, Warn, map_recordings

_TUNED_LASTS: Final = (49, 224)
"""The values of ``last`` at which the paper tunes the whole rule, with runs of up to 10."""
_OTHER_LASTS: Final = (32, 56, 64, 98, 112, 128, 196, 256)
"""Further values, with a run of 1, which serve only to compare window lengths."""
_MAX_RUN_BY_LAST: Final = dict.fromkeys(_OTHER_LASTS, 1) | dict.fromkeys(_TUNED_LASTS, 10)
_ADVISED_FIRST_SHARE: Final = 0.15
"""The paper advises a ``first`` above this share of ``last``."""
_ADVISED_STEP_SHARE: Final = 0.5
"""The paper advises a ``step`` below this share of ``last``."""
_MAX_ELECTRODES: Final = 22
"""As in the paper. They give 231 bipolar derivations."""
_MAX_REPEATS: Final = 4
"""A long recording is cut into at most so many consecutive sequential tests."""
_USED_SHARE: Final = 0.9
"""A test spans at most this share of a short recording, which leaves room for rejected windows."""
_MIN_EXCESS_RATE: Final = 0.05
"""Recordings can choose among rules only if detections exceed false positives by this much."""


def sequential_study(
    recordings: Iterable[StudyRecording], plan: StudyPlan, progress: Progress, warn: Warn
) -> Findings:
    """Find the best stopping rules in simulation, and score every rule on some recordings.

    In the tables, ``detection_area`` and ``time_area`` are from the simulation, and
    ``detection_rate``, ``time_share`` and ``false_positive_rate`` are means over the recordings.

    Raises
    ------
    InputError
        If no recording can be used.
    """
    progress("Simulating rules", 0, 1)
    simulated = search_rules(_MAX_RUN_BY_LAST, plan.alpha, plan.n_simulations, plan.seed)
    progress("Simulating rules", 1, 1)
    rules_by_last = {last: rule_set for last, (rule_set, _) in sorted(simulated.items())}
    used = map_recordings(partial(_score_rules, rules_by_last, warn), recordings, progress, warn)

    # A rule is identified by its ``last``, and its number among the rules with that ``last``.
    by_rule = pd.concat(used.results).groupby(["last", "number"])
    recorded = by_rule.mean().assign(recordings=by_rule.size())
    rules = pd.concat(_simulation_table(*simulated[last]) for last in rules_by_last)
    advised = _window_length_table(rules)[["last", "number"]]
    rules = rules.join(recorded, ["last", "number"]).drop(columns="number").reset_index(drop=True)
    window_lengths = _window_length_table(rules)
    rules["front"] = _on_pareto_front(rules, ["last"], "detection_area", "time_area")
    rules["front_of_run"] = _on_pareto_front(rules, ["last", "run"], "detection_area", "time_area")
    rules["real_front"] = _on_pareto_front(rules, ["last"], "detection_rate", "time_share")
    tuned = rules[rules["last"].isin(_TUNED_LASTS)]
    tables = {
        "window_lengths": window_lengths,
        "by_recording": pd.concat(
            table.assign(recording=name)
            for name, table in zip(used.names, used.results, strict=True)
        ).merge(advised)[["last", "recording", "detection_rate"]],
        "front": tuned[tuned["front"]].sort_values(["last", "time_area"]),
        "rules": tuned,
    }
    sentences = (
        *_simulation_sentences(tuned),
        *_recording_sentences(tuned),
        *_window_length_sentences(window_lengths),
    )
    summary = {"recordings": used.names, "alpha": plan.alpha}
    methods = (
        f"Stopping rules for sequential MSC tests of {listed(_TUNED_LASTS)} windows were simulated "
        f"over a range of SNR. Each rule's level was set on {plan.n_simulations:,} simulated tests "
        f"of noise (seed {plan.seed}), for {100 * plan.alpha:g}% false positives in a whole test.",
        "The Pareto front of detection against time was kept. The rules were then applied to every "
        f"bipolar derivation of up to {_MAX_ELECTRODES} electrodes, at the stimulus frequencies "
        "and at nearby ones at which nothing was played. Rates were averaged over recordings.",
    )
    return Findings(
        "sequential",
        "Sequential rules",
        sentences,
        tables,
        summary,
        used.listeners,
        analysis_methods=methods,
    )


def _score_rules(
    rules_by_last: Mapping[int, RuleSet], warn: Warn, recording: StudyRecording
) -> pd.DataFrame:
    """Score the rules on one recording, for each ``last`` that it can be cut into."""
    name, rate_hz = recording.name, recording.recording.rate_hz
    if len(recording.rows) > _MAX_ELECTRODES:
        warn(f"Only the first {_MAX_ELECTRODES} channels of {name} are used.")
    sound_s = sum(event.duration_s for event in recording.events)
    test_s = min(RECORD_SAMPLES / rate_hz, _USED_SHARE * sound_s)
    if test_s * rate_hz < RECORD_SAMPLES - 1:
        warn(f"{name} is short of {RECORD_SAMPLES:,} samples, so its exams last {test_s:.0f} s.")
    n_repeats = min(int(sound_s / test_s), _MAX_REPEATS)
    tables = {}
    for last, rule_set in rules_by_last.items():
        window_s = test_s / last
        if not can_measure(recording.tested_hz, rate_hz, window_s):
            continue
        # As in the paper, each frequency is fitted alone: short windows cannot resolve the tones.
        usable = recording.usable_bins(_MAX_ELECTRODES, window_s, sounding_hz=(), n_neighbours=0)
        windows = list(islice(usable, n_repeats * last))
        if len(windows) < last:
            continue
        coefficients = np.array(windows)[..., 0]
        at_stimulus, at_control = (
            rule_set.score(scaled_log_p(_cut_into_tests(part, last)))
            for part in np.split(coefficients, [len(recording.frequencies_hz)], axis=1)
        )
        scores = {
            "detection_rate": at_stimulus.detection,
            "time_share": at_stimulus.time,
            "false_positive_rate": at_control.detection,
        }
        tables[last] = pd.DataFrame(scores).assign(last=last).reset_index(names="number")
    if not tables:
        raise InputError(
            f"It cannot be cut into {min(rules_by_last)} usable windows.",
            "Choose a longer stretch.",
        )
    if skipped := sorted(rules_by_last.keys() - tables.keys()):
        warn(f"{name} cannot be cut into {listed(skipped, 'or')} usable windows.")
    return pd.concat(tables.values())


def _cut_into_tests(coefficients: ComplexArray, last: int) -> ComplexArray:
    """Arrange a recording as sequential tests of ``last`` windows each.

    Parameters
    ----------
    coefficients : ndarray, shape (n_windows, n_frequencies, n_channels)
        The Fourier coefficients. Windows that are left over at the end are dropped.
    last : int
        The number of windows in a test.

    Returns
    -------
    ndarray, shape (last, n_tests)
        A test for each stretch of time, frequency and bipolar derivation. A lone channel is
        tested as it is.
    """
    if coefficients.shape[-1] > 1:
        first, second = np.triu_indices(coefficients.shape[-1], 1)
        coefficients = coefficients[..., first] - coefficients[..., second]
    n_repeats = len(coefficients) // last
    stretches = np.split(coefficients[: n_repeats * last], n_repeats)
    return np.hstack(stretches).reshape(last, -1)


def _simulation_table(rule_set: RuleSet, scores: RuleScores) -> pd.DataFrame:
    """Tabulate the rules that share one ``last``, with their levels and simulated scores."""
    table = pd.DataFrame(
        [(rule.last, rule.first, rule.step, rule.run) for rule in rule_set.rules],
        columns=["last", "first", "step", "run"],
    )
    return table.assign(
        number=table.index,
        p_each_test=rule_set.levels,
        detection_area=scores.detection,
        time_area=scores.time,
    )


def _on_pareto_front(
    rules: pd.DataFrame, within: list[str], detection_column: str, time_column: str
) -> pd.Series:
    """Flag the rules on the Pareto front of each group that the columns ``within`` define."""
    front = pd.Series(False, rules.index)
    for _, group in rules.dropna(subset=detection_column).groupby(within):
        detection, time = group[detection_column].to_numpy(), group[time_column].to_numpy()
        front[group.index] = pareto_front(detection, time)
    return front


def _window_length_table(rules: pd.DataFrame) -> pd.DataFrame:
    """Pick, for each ``last``, the rule that tests every window from the advised ``first`` on."""
    tests_every_window = (rules["run"] == 1) & (rules["step"] == 1)
    starts_as_advised = rules["first"] == np.ceil(_ADVISED_FIRST_SHARE * rules["last"])
    table = rules[tests_every_window & starts_as_advised]
    return table.assign(window_samples=RECORD_SAMPLES // table["last"])


def _format_rule(rule: pd.Series) -> str:
    return ",".join(str(int(rule[key])) for key in ("first", "step", "last", "run"))


def _simulation_sentences(tuned: pd.DataFrame) -> Iterator[str]:
    for last, rules in tuned.groupby("last"):
        single_test = rules.loc[rules["first"].idxmax()]
        fastest = rules.loc[rules["time_area"].idxmin()]
        front_of_run_1 = rules[(rules["run"] == 1) & rules["front_of_run"]]
        starts_late = front_of_run_1["first"] > _ADVISED_FIRST_SHARE * last
        steps_short = front_of_run_1["step"] < _ADVISED_STEP_SHARE * last
        advised = starts_late & steps_short
        front = rules[rules["front"]].sort_values("time_area")
        faster, slower = front.iloc[: len(front) // 2], front.iloc[len(front) // 2 :]
        yield (
            f"In simulation, the fastest of {len(rules):,} rules for {last} windows is "
            f"{_format_rule(fastest)} (first, step, last, run). It takes "
            f"{fastest['time_area']:.0%} of the exam and detects {fastest['detection_area']:.0%}, "
            f"against {single_test['detection_area']:.0%} for one test at the end. With a run of "
            f"1, {advised.mean():.0%} of the front has first above {_ADVISED_FIRST_SHARE:.0%} of "
            f"last and step below {_ADVISED_STEP_SHARE:.0%}, as the paper advises. Longer runs "
            f"make up {(faster['run'] > 1).mean():.0%} of the faster half of the whole front, and "
            f"{(slower['run'] > 1).mean():.0%} of the slower."
        )


def _recording_sentences(tuned: pd.DataFrame) -> Iterator[str]:
    for last, rules in tuned.groupby("last"):
        if rules["detection_rate"].isna().all():
            yield f"The rules for {last} windows could not be checked on these recordings."
            continue
        front = rules[rules["front"]]
        fastest = front.loc[front["time_area"].idxmin()]
        false_positives = front["false_positive_rate"]
        yield (
            f"On the recordings, {_format_rule(fastest)} detects {fastest['detection_rate']:.0%} "
            f"in {fastest['time_share']:.0%} of the exam; the fastest there, chosen in-sample, "
            f"takes {rules['time_share'].min():.0%}. The simulated front gives "
            f"{false_positives.min():.1%} to {false_positives.max():.1%} false positives beside "
            "the stimulus."
        )


def _window_length_sentences(lengths: pd.DataFrame) -> Iterator[str]:
    best = lengths.loc[lengths["time_area"].idxmin()]
    yield f"In simulation, an exam is fastest when it is cut into {best['last']:.0f} windows."
    checked = lengths[lengths["recordings"] == lengths["recordings"].max()]
    if (checked["detection_rate"] - checked["false_positive_rate"]).max() < _MIN_EXCESS_RATE:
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
