from itertools import combinations, permutations, product
from math import comb

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

from bci_attention.detection.performance import roc_area
from bci_attention.evaluation.anova import anova, least_p_value, tukey
from bci_attention.evaluation.statistics import (
    hit_interval,
    holm,
    kruskal_wallis,
    kruskal_wallis_published,
    mann_whitney,
    mcnemar,
    mcnemar_published,
    paired_roc_p_value,
    spearman,
    wilcoxon,
)
from bci_attention.studies.weekly import compare_weeks

THESIS_HITS = {
    3: [19, 21, 22, 21, 22, 21],
    4: [20, 22, 21, 21, 22, 19],
    5: [18, 21, 20, 22, 21, 21],
    6: [20, 22, 21, 21, 20, 22],
}


def as_table(*groups):
    return pd.DataFrame(
        {"group": number, "rate": rate} for number, group in enumerate(groups) for rate in group
    )


def share_as_large(statistics, observed):
    return np.mean(np.array(statistics) >= observed - 1e-9)


@pytest.mark.parametrize(("b", "c", "p"), [(8, 1, 0.0455), (10, 2, 0.04331), (9, 1, 0.02686)])
def test_mcnemar_is_exact_and_the_thesis_s_p_values_can_be_had(b, c, p):
    first = np.repeat([True, False, True, False], [b, c, 5, 5])
    second = np.repeat([False, True, True, False], [b, c, 5, 5])
    assert mcnemar_published(first, second) == pytest.approx(p, abs=1e-5)
    assert mcnemar(first, second) == pytest.approx(stats.binomtest(b, b + c).pvalue)


def test_kruskal_wallis_gives_the_thesis_s_p_values_beside_those_by_permutation():
    table = pd.DataFrame(
        {"windows": windows, "carriers": pair, "rate": hits / 24}
        for windows, row in THESIS_HITS.items()
        for pair, hits in enumerate(row)
    )
    published = [kruskal_wallis_published(table, "rate", by) for by in ("carriers", "windows")]
    assert published == pytest.approx([0.0875, 0.8997], abs=5e-5)

    ranks = stats.rankdata(table.sort_values("carriers")["rate"])
    shuffled = np.random.default_rng(5).permuted(np.tile(ranks, (100_000, 1)), axis=1)
    squares = (np.vstack([ranks, shuffled]).reshape(-1, 6, 4).sum(axis=2) ** 2).sum(axis=1)
    p_value = kruskal_wallis(table, "rate", "carriers")
    assert p_value == pytest.approx(share_as_large(squares, squares[0]), abs=0.008)
    assert p_value == kruskal_wallis(table.iloc[::-1], "rate", "carriers")


def test_kruskal_wallis_on_three_against_three_cannot_go_below_one_in_ten():
    table = as_table([0.5, 0.5, 0.6], [0.8, 0.9, 1])
    assert kruskal_wallis_published(table, "rate", "group") < 0.05
    assert kruskal_wallis(table, "rate", "group") == pytest.approx(2 / comb(6, 3))


def test_kruskal_wallis_with_ties_is_the_share_of_all_orders():
    rates = np.array([1, 2, 2, 4, 3, 4, 5.0])
    orders = np.array(list(permutations(stats.rankdata(rates))))
    h = sum(part.sum(axis=1) ** 2 / part.shape[1] for part in np.split(orders, [2, 4], axis=1))
    table = as_table(*np.split(rates, [2, 4]))
    assert kruskal_wallis(table, "rate", "group") == pytest.approx(share_as_large(h, h[0]))


def test_spearman_on_six_people_in_order_is_two_in_720():
    assert spearman(range(6), np.arange(6) ** 2) == pytest.approx((1, 2 / 720))
    assert spearman(range(6), np.ones(6)) == (0, 1)


def test_spearman_with_ties_is_the_share_of_all_orders():
    ages, rates = [20, 20, 31, 40, 40, 55], [0.9, 1, 1, 0.7, 0.6, 0.7]
    orders = np.array(list(permutations(stats.rankdata(rates)))) - 3.5
    products = np.abs(orders @ stats.rankdata(ages))
    expected = stats.spearmanr(ages, rates).statistic, share_as_large(products, products[0])
    assert spearman(ages, rates) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_wilcoxon_and_mann_whitney_with_ties_are_the_share_of_all_arrangements(seed):
    first, second = np.random.default_rng(seed).binomial(7, [[0.5], [0.7]], (2, 14))
    differences = (first - second)[first != second]
    ranks = stats.rankdata(np.abs(differences))
    sums = np.abs(np.array(list(product((1, -1), repeat=ranks.size))) @ ranks)
    expected = share_as_large(sums, abs(np.sign(differences) @ ranks))
    assert wilcoxon(first / 7, second / 7) == pytest.approx(expected)

    ranks = stats.rankdata([*first[:7], *second[:5]]) - 6.5
    sums = [abs(sum(some)) for some in combinations(ranks, 7)]
    assert mann_whitney(first[:7] / 7, second[:5] / 7) == pytest.approx(
        share_as_large(sums, sums[0])
    )


def test_large_samples_agree_with_the_exact_distributions():
    first, second = np.random.default_rng(0).normal([[0], [0.2]], 1, (2, 160))
    for size in (60, 160):
        exact = stats.wilcoxon(first[:size], second[:size], method="exact").pvalue
        assert wilcoxon(first[:size], second[:size]) == pytest.approx(exact, rel=0.03)
    for size in (20, 60):
        exact = stats.mannwhitneyu(first[:size], second[:size], method="exact").pvalue
        assert mann_whitney(first[:size], second[:size]) == pytest.approx(exact, abs=0.015)
    one_trial_each = (np.arange(60) < 40) * 1.0, (np.arange(60) < 29) * 1.0
    fisher = stats.fisher_exact([[40, 20], [29, 31]]).pvalue
    assert mann_whitney(*one_trial_each) == pytest.approx(fisher, abs=0.003)
    for size in (1400, 3000):
        hits = np.arange(size) < size / 2 + 40
        exact = stats.binomtest(hits.sum(), size).pvalue
        assert mcnemar(hits, ~hits) == pytest.approx(exact, rel=0.01)


def test_no_p_value_is_0_however_clear_the_data():
    rising, hits = np.arange(3000.0), np.ones(3000, bool)
    assert spearman(rising[:30], rising[:30])[1] == pytest.approx(1 / 10_000)
    apart = as_table(*rising[:60].reshape(3, -1))
    p_values = [
        kruskal_wallis(apart, "rate", "group"),
        wilcoxon(rising + 1, -rising),
        mann_whitney(rising, rising + 3000),
        mcnemar(hits, ~hits),
        mcnemar(hits[:1400], ~hits[:1400]),
        mcnemar_published(hits, ~hits),
        *anova(apart["rate"], apart["group"])[1:],
        *tukey(apart["rate"], apart["group"])[["p_value", "p_published"]].to_numpy().ravel(),
    ]
    assert all(0 < p_value < 0.01 for p_value in p_values)


def test_two_roc_areas_are_compared_over_every_exchange_of_a_case_s_ranks():
    positive = np.arange(9) < 4
    scores = np.round(np.random.default_rng(1).normal(np.outer([3, 0], positive)))
    ranks = stats.rankdata(scores, axis=1)
    gaps = []
    for exchanged in product((False, True), repeat=9):
        first, second = np.where(exchanged, ranks[::-1], ranks)
        gaps.append(abs(roc_area(first, positive) - roc_area(second, positive)))
    assert paired_roc_p_value(*scores, positive) == pytest.approx(share_as_large(gaps, gaps[0]))


def test_the_anova_with_blocks_is_the_share_of_all_orders_within_people():
    people = pd.DataFrame({"who": [*"aaabbbccdd"], "week": [1, 2, 3, 1, 2, 3, 1, 3, 2, 3]})
    people["rate"] = np.random.default_rng(2).random(10) + 0.2 * people["week"]
    models = (ols(f"rate ~ C(who){more}", people).fit() for more in ("", " + C(week)"))
    f, p_published = anova_lm(*models).loc[1, ["F", "Pr(>F)"]]
    design = pd.get_dummies(people[["who", "week"]].astype(str)).to_numpy(float)
    by_person = (permutations(rates) for _, rates in people.groupby("who")["rate"])
    orders = np.array([np.concatenate(order) for order in product(*by_person)])
    fitted = np.sum((orders @ design @ np.linalg.pinv(design)) ** 2, axis=1)
    assert anova(people["rate"], people["week"], people["who"]) == pytest.approx(
        (f, share_as_large(fitted, fitted[0]), p_published)
    )


def test_tukey_s_pairs_are_scipy_s_with_p_values_from_all_orders():
    groups = np.array([0.1, 0.3]), np.array([0.4, 0.35]), np.array([0.9, 0.7, 0.8])
    table = as_table(*groups)
    pairs, published = tukey(table["rate"], table["group"]), stats.tukey_hsd(*groups)
    at = pairs["group"], pairs["against"]
    assert pairs["p_published"].tolist() == pytest.approx(published.pvalue[at])
    assert pairs["low"].tolist() == pytest.approx(published.confidence_interval().low[at])

    parts = np.split(np.array(list(permutations(table["rate"]))), [2, 4], axis=1)
    within = sum(part.var(axis=1) * part.shape[1] for part in parts)
    squared_t = np.array(
        [
            (a.mean(axis=1) - b.mean(axis=1)) ** 2 / within / (1 / a.shape[1] + 1 / b.shape[1])
            for a, b in combinations(parts, 2)
        ]
    )
    expected = [share_as_large(squared_t.max(axis=0), one) for one in squared_t[:, 0]]
    assert pairs["p_value"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("sizes", [(3, 3), (3, 4), (1, 20), (2, 2, 2), (1, 1, 4), (1, 1, 1)])
def test_the_least_p_value_is_that_of_groups_wholly_apart(sizes):
    table = as_table(*([number] * size for number, size in enumerate(sizes)))
    assert least_p_value(table["group"]) == pytest.approx(kruskal_wallis(table, "rate", "group"))


def test_rank_tests_give_their_exact_values_and_1_for_no_difference():
    assert wilcoxon(np.arange(1, 7), np.zeros(6)) == pytest.approx(2 / 64)
    assert wilcoxon(
        np.array([1] * 9 + [0] * 21), np.array([0] * 9 + [1] + [0] * 20)
    ) == pytest.approx(22 / 1024)
    assert mann_whitney(np.arange(3.0), np.arange(3.0, 6)) == pytest.approx(2 / 20)
    same = np.ones(5)
    assert wilcoxon(same, same) == mann_whitney(same, same) == mcnemar(same > 0, same > 0) == 1


def test_holm_multiplies_each_p_value_by_the_number_of_tests_left():
    assert holm([0.04, 0.01, 0.03]) == pytest.approx([0.06, 0.03, 0.06])


def test_the_interval_is_clopper_pearson_s_and_widens_when_people_differ():
    assert hit_interval(np.arange(10) < 8, range(10)) == pytest.approx((0.4439, 0.9748), abs=1e-4)
    hits = np.arange(100) < 80
    alike, apart = hit_interval(hits, np.arange(100) % 10), hit_interval(hits, np.arange(100) // 10)
    assert alike == pytest.approx((0.7082, 0.8733), abs=1e-4)
    assert apart[0] < 0.5


def test_two_weeks_give_the_t_tests_that_the_anovas_reduce_to():
    first, second = np.random.default_rng(0).random((2, 9))
    people = pd.DataFrame(
        {
            "participant": [*range(9), *range(8)],
            "week": [1] * 9 + [2] * 8,
            "hit_rate": [*first, *second[:8]],
        }
    )
    tests, pairs = compare_weeks(people)
    apart, paired = stats.ttest_ind(second[:8], first), stats.ttest_rel(second[:8], first[:8])
    assert tests["p_published"].tolist() == pytest.approx([apart.pvalue, paired.pvalue])
    assert pairs.loc[0, ["low", "high"]].tolist() == pytest.approx(
        apart.confidence_interval(), abs=1e-6
    )
    changes = second[:8] - first[:8]
    sums = np.abs(np.array(list(product((1, -1), repeat=8))) @ changes)
    assert tests.loc[1, "p_value"] == pytest.approx(share_as_large(sums, sums[0]))


def test_weeks_that_differ_in_everyone_alike_are_still_tested():
    people = pd.DataFrame(
        {"participant": [*range(6)] * 2, "week": [1] * 6 + [2] * 6, "hit_rate": [0.5] * 6 + [1] * 6}
    )
    tests, pairs = compare_weeks(people)
    assert tests["p_value"].tolist() == pytest.approx([2 / comb(12, 6), 2 / 2**6])
    assert pairs["p_value"].tolist() == pytest.approx([2 / 2**6])
