import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bci_attention.evaluation.statistics import hit_interval, holm, mann_whitney, mcnemar, wilcoxon
from bci_attention.studies.carriers import compare_cells
from bci_attention.studies.weekly import compare_weeks

THESIS_HITS = {
    3: [19, 21, 22, 21, 22, 21],
    4: [20, 22, 21, 21, 22, 19],
    5: [18, 21, 20, 22, 21, 21],
    6: [20, 22, 21, 21, 20, 22],
}


@pytest.mark.parametrize(("b", "c", "p"), [(8, 1, 0.0455), (10, 2, 0.04331), (9, 1, 0.02686)])
def test_mcnemar_gives_the_thesis_s_p_values(b, c, p):
    first = np.repeat([True, False, True, False], [b, c, 5, 5])
    second = np.repeat([False, True, True, False], [b, c, 5, 5])
    assert mcnemar(first, second) == pytest.approx(p, abs=1e-5)


def test_kruskal_wallis_gives_the_thesis_s_p_values():
    table = pd.DataFrame(
        {"decoder": "modular", "windows": windows, "carriers": pair, "in_sample": hits / 24}
        for windows, row in THESIS_HITS.items()
        for pair, hits in enumerate(row)
    ).assign(held_out=0.5, shuffled_median=0.5)
    tests = compare_cells(table).set_index("between")
    assert tests["p_in_sample"].to_dict() == pytest.approx(
        {"carriers": 0.0875, "windows": 0.8997}, abs=5e-5
    )
    assert tests["p_held_out"].tolist() == [1, 1]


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
    assert tests["p_value"].tolist() == pytest.approx([apart.pvalue, paired.pvalue])
    assert pairs.loc[0, ["low", "high"]].tolist() == pytest.approx(
        apart.confidence_interval(), abs=1e-6
    )
