"""The ``repetition`` study: the hit rate over repeated trials, and by the rest between them.

As in Souza (2018), each length of rest is scored with the best of the thesis's four electrode
sets. Rests are compared by Wilcoxon's test over repetitions, and each repetition with the first by
McNemar's test. The thesis chose the set on the trials that it scored, so everything is given both
that way (in-sample) and with the set chosen inside cross-validation folds (held-out). The tables'
column ``figure`` says which. P-values are exact, with the thesis's approximation to McNemar's
beside it.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from bci_attention.decoding.scores import CHANCE_METHOD
from bci_attention.errors import InputError
from bci_attention.evaluation import permutations, statistics
from bci_attention.evaluation.anova import least_p_value
from bci_attention.evaluation.channel_selection.search import Resampling
from bci_attention.evaluation.channel_selection.space import evaluate_search, make_search_space
from bci_attention.evaluation.channel_selection.strategies import ListSearch
from bci_attention.evaluation.cohort import CohortReader, coherence_changes
from bci_attention.evaluation.findings import Findings, difference_sentence
from bci_attention.messages import SIGNIFICANCE_LEVEL, format_p, listed, rate_with_interval
from bci_attention.protocol.paradigm import THESIS_SETS
from bci_attention.studies.suitability import count_repeating_sessions, refusal


def repetition_study(
    reader: CohortReader, decoder: str, n_windows: int, resampling: Resampling
) -> Findings:
    """Score each rest and each repetition, and compare them.

    Parameters
    ----------
    reader : CohortReader
        The recordings. If the user named channels, those replace the thesis's four sets.
    decoder : {"modular", "contralateral"}
        The classifier that is scored.
    n_windows : int
        The number of windows (M) in a decision.
    resampling : Resampling
        The cross-validation and the permutation test of the choice among the sets.

    Raises
    ------
    InputError
        If fewer than two sessions repeat a trial, or no length of rest has enough trials.
    """
    users_set = reader.chosen_channels
    sets: Mapping[str, Sequence[str]] = {"yours": users_set} if users_set else THESIS_SETS
    channels = list(dict.fromkeys(name for names in sets.values() for name in names))
    cohort = reader.load(channels, n_windows, partial(coherence_changes, [n_windows]))
    _check_repeated(cohort.trials)
    changes = np.array(cohort.features)
    rest_rows, scored_trials = [], []
    for rest_s, chosen in cohort.conditions("rest_s", reader.warn).items():
        space = make_search_space(changes[chosen], channels, modular=decoder == "modular")
        set_names = {space.members_of(names) or (): name for name, names in sets.items()}
        labels = cohort.labels.subset(chosen)
        strategy = ListSearch(space, list(set_names))
        scores = evaluate_search(
            strategy, labels, resampling.n_folds, resampling.n_shuffles, resampling.seed
        )
        best_set = set_names[scores.best.members]
        rest_rows.append({"rest_s": rest_s, "set": best_set, **scores.to_row(labels)})
        scored_trials += [
            cohort.trials[chosen].assign(figure="held-out", hit=scores.held_out),
            cohort.trials[chosen].assign(figure="in-sample", hit=scores.in_sample),
        ]
    if not scored_trials:
        raise InputError(
            "No rest has four trials with both sides among them.",
            "Add recordings; for files that are not ours, mark their rests with `rest` events.",
        )
    trials = pd.concat(scored_trials, ignore_index=True)
    repetitions = pd.DataFrame(
        {"figure": figure, "rest_s": rest_s, "trial": number}
        | statistics.score_row(part, part["hit"].to_numpy(), n_windows)
        for (figure, rest_s, number), part in trials.groupby(["figure", "rest_s", "trial"])
    )
    if (repetitions.groupby("rest_s")["trials"].nunique() > 1).any():
        reader.warn("Some sessions lack repetitions. Each repetition uses those that have it.")
    tables = {
        "rests": pd.DataFrame(rest_rows),
        "between_rests": _compare_rests(trials, repetitions),
        "between_repetitions": _compare_repetitions(trials),
        "repetitions": repetitions,
        "people": trials[trials["figure"] == "held-out"]
        .groupby(["rest_s", "participant"], as_index=False)["hit"]
        .agg(trials="size", hit_rate="mean"),
    }
    return Findings(
        "repetition",
        "Repetitions and rests",
        _sentences(tables, trials, decoder, n_windows),
        tables,
        listeners=cohort.listeners,
        analysis_methods=_methods(tables, decoder, n_windows, users_set, resampling),
    )


def _check_repeated(trials: pd.DataFrame) -> None:
    """Refuse a cohort in which neither repetitions nor rests can be compared."""
    n_sessions = count_repeating_sessions(trials)
    if n_sessions > 1:
        return
    lack = "only one session has" if n_sessions else "no session has"
    remedy = "Record several people with the paradigm repetition."
    if trials["rest_s"].isna().all():
        remedy += " In files that are not ours, also mark the rests with `rest` events."
    raise refusal(
        f"The study repetition compares a session's trials over people, and {lack} more than one.",
        remedy,
        trials,
    )


def _compare_rests(trials: pd.DataFrame, repetitions: pd.DataFrame) -> pd.DataFrame:
    """Test each pair of rests over repetitions, as published, and over participants.

    Only participants are independent of each other, so the conclusion rests on that test.
    """
    rows = []
    for figure, part in trials.groupby("figure"):
        own_repetitions = repetitions[repetitions["figure"] == figure]
        by_repetition = own_repetitions.pivot_table("hit_rate", "trial", "rest_s")
        by_participant = part.groupby(["rest_s", "participant"])["hit"].mean()
        for short_s, long_s in combinations(by_repetition.columns, 2):
            paired = by_repetition[[short_s, long_s]].dropna()
            p_repetitions = statistics.wilcoxon(paired[short_s], paired[long_s])
            short, long = by_participant.loc[short_s], by_participant.loc[long_s]
            # Participants who had both rests are their own controls.
            if set(short.index) == set(long.index):
                p_people = statistics.wilcoxon(short, long)
            else:
                p_people = statistics.mann_whitney(short.to_numpy(), long.to_numpy())
            gap = short.mean() - long.mean()
            rows.append((figure, short_s, long_s, gap, p_repetitions, p_people))
    columns = ["figure", "rest_s", "against_s", "difference", "p_repetitions", "p_people"]
    return _with_holm(pd.DataFrame(rows, columns=columns), "p_people")


def _compare_repetitions(trials: pd.DataFrame) -> pd.DataFrame:
    """Run McNemar's test of each repetition against the first, paired by session.

    The sessions of one person, among several, are not independent. Their pairs are exchanged
    together, which is McNemar's exact test where each person has one session.
    """
    rows = []
    for (figure, rest_s), part in trials.groupby(["figure", "rest_s"]):
        hits = part.pivot_table("hit", ["participant", "session"], "trial")
        for number in hits.columns[1:]:
            pairs = hits[[hits.columns[0], number]].dropna().astype(int)
            first, later = pairs.to_numpy(bool).T
            changes = pairs.iloc[:, 1] - pairs.iloc[:, 0]
            if part["participant"].nunique() > 1:
                changes = changes.groupby("participant").sum()
            counts = sum(first & ~later), sum(later & ~first)
            p_value = permutations.sign_flip_p_value(changes.to_numpy())
            p_published = statistics.mcnemar_published(first, later)
            rows.append((figure, rest_s, number, *counts, p_value, p_published))
    columns = ["figure", "rest_s", "trial", "first_only", "later_only", "p_value", "p_published"]
    return _with_holm(pd.DataFrame(rows, columns=columns), "p_value")


def _with_holm(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Add Holm's correction of a column. In-sample and held-out tests are separate families."""
    return table.assign(p_holm=table.groupby("figure")[column].transform(statistics.holm))


def _sentences(
    tables: Mapping[str, pd.DataFrame], trials: pd.DataFrame, decoder: str, n_windows: int
) -> tuple[str, ...]:
    sentences = [
        f"With {row.rest_s:g} s rests ({row.people} people), the {decoder} classifier at "
        f"{n_windows} windows scored {rate_with_interval(row.held_out, row.low, row.high)} "
        f"held-out. In-sample (optimistic), set {row.set} scored {row.in_sample:.0%}, against "
        f"{row.shuffled_median:.0%} on shuffled labels ({format_p(row.p_value)})."
        for row in tables["rests"].itertuples()
    ]
    if not (statistics.holm(tables["rests"]["p_value"]) < SIGNIFICANCE_LEVEL).any():
        sentences.append(
            "No rest beats shuffled labels (Holm-corrected): no effect of attention was shown."
        )
    rest_tests, repetition_tests = (
        table[table["figure"] == "held-out"]
        for table in (tables["between_rests"], tables["between_repetitions"])
    )
    by_rest = trials.groupby("rest_s")
    if len(rest_tests):
        test = "held-out, over people, Holm-corrected"
        largest = by_rest["participant"].nunique().nlargest(2)
        least = len(rest_tests) * least_p_value(largest.index.repeat(largest))
        sentences.append(_conclusion("between rests", test, rest_tests["p_holm"].min(), least))
    else:
        sentences.append("There is only one rest, so rests cannot be compared.")
    if len(repetition_tests):
        test = f"exact McNemar, the least of {len(repetition_tests)}, Holm-corrected"
        between = "between the first repetition and a later one"
        n_people = by_rest["participant"].nunique().max()
        n_units = n_people if n_people > 1 else by_rest["session"].nunique().max()
        least = len(repetition_tests) * 2 * 0.5**n_units
        sentences.append(_conclusion(between, test, repetition_tests["p_holm"].min(), least))
    return tuple(sentences)


def _conclusion(between: str, test: str, p_value: float, least_possible: float) -> str:
    """Say whether a difference was shown, and whether this cohort could have shown one at all."""
    sentence = difference_sentence(between, test, p_value)
    if least_possible >= SIGNIFICANCE_LEVEL:
        return f"{sentence} So few people could not have shown one, whatever their scores."
    return sentence


def _methods(
    tables: Mapping[str, pd.DataFrame],
    decoder: str,
    n_windows: int,
    users_set: Sequence[str] | None,
    resampling: Resampling,
) -> tuple[str, ...]:
    if users_set:
        electrodes = f"The electrodes were {listed(users_set)}."
    else:
        electrodes = (
            "For each length of rest, the best of that work's four electrode sets was chosen on "
            f"all trials (in-sample), and within cross-validation of up to {resampling.n_folds} "
            "folds (held-out)."
        )
    methods = [
        f"Trials were classified with the {decoder} classifier of Souza (2018), from their first "
        f"{n_windows} clean windows.",
        electrodes,
        f"The in-sample score was tested against {resampling.n_shuffles:,} shuffles of the labels "
        f"(seed {resampling.seed}).",
        CHANCE_METHOD,
    ]
    if len(tables["between_rests"]):
        methods.append(
            "Rests were compared on people's held-out hit rates with Holm's correction, by "
            "Wilcoxon's signed-rank test where the same people had both, and otherwise by the "
            "Mann-Whitney test. Both were exact or by permutation, unless the samples were large."
        )
    methods.append(
        "Each repetition was compared with the first by McNemar's exact test, with Holm's "
        "correction."
    )
    return tuple(methods)
