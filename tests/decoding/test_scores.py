import numpy as np
import pytest
from scipy.stats import binomtest, ttest_1samp

from bci_attention.decoding.scores import (
    compare_with_chance,
    hit_rate_interval,
    information_transfer_rate,
    score,
)
from bci_attention.reports.sentences import score_sentence
from tests.lab.signals import WINDOW_S


@pytest.mark.parametrize(
    ("hit_rate", "seconds", "bits_a_minute"),
    [
        (0.75, 3 * WINDOW_S, 2.2171),
        (16 / 24, 3 * WINDOW_S, 0.9599),
        (22 / 24, 3 * WINDOW_S, 6.8865),
        (0.875, 10 * WINDOW_S, 1.6087),
        (0.75, 3 + 6 * WINDOW_S + 5, 0.6217),
        (1, 30, 2),
        (0.5, 5, 0),
        (0.1, 5, 0),
        (0, 5, 0),
    ],
)
def test_transfer_rates_match_the_reference_values(hit_rate, seconds, bits_a_minute):
    assert information_transfer_rate(hit_rate, seconds) == pytest.approx(bits_a_minute, abs=5e-5)


def test_undecided_is_a_miss_and_is_counted_apart():
    sides = ["left", "right"] * 5
    result = score(sides, [*sides[:8], None, "left"], 10, 20)
    assert (result.hits, result.undecided, result.hit_rate) == (8, 1, 0.8)
    assert result.p_value == pytest.approx((45 + 10 + 1) / 1024)
    assert result.interval == pytest.approx((0.4439, 0.9748), abs=1e-4)
    assert result.itr == pytest.approx(2 * result.itr_overall)


def test_always_naming_the_commoner_side_does_not_beat_chance():
    result = score(["left"] * 18 + ["right"] * 2, ["left"] * 20, 10, 20)
    assert result.chance == 0.9
    assert result.p_value > 0.5


@pytest.mark.parametrize(("n_left", "n_right"), [(1, 0), (6, 0), (7, 7), (15, 9)])
def test_the_p_value_and_the_interval_are_those_of_scipy_s_exact_test(n_left, n_right):
    sides = ["left"] * n_left + ["right"] * n_right
    for hits in range(len(sides) + 1):
        result = score(sides, sides[:hits] + [None] * (len(sides) - hits), 10, 20)
        one_sided = binomtest(hits, len(sides), result.chance, alternative="greater")
        interval = binomtest(hits, len(sides)).proportion_ci()
        assert result.p_value == pytest.approx(one_sided.pvalue, rel=1e-12)
        assert result.interval == pytest.approx(tuple(interval), abs=1e-11)


def test_the_interval_and_the_p_value_always_agree():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(600):
        trials = rng.integers(1, rng.choice([2, 5, 40]), rng.integers(1, 12))
        hits, chance = rng.binomial(trials, rng.beta(6, 2, trials.size)), rng.uniform(0.5, 0.6)
        test = compare_with_chance(hits, trials, chance)
        assert test.above_chance == (test.low > chance) == (test.p_value < 0.025)
        assert 0 < test.p_value <= 1
        assert test.low <= hits.sum() / trials.sum() <= test.high
        verdicts.append(test.above_chance)
    assert 100 < sum(verdicts) < 500


@pytest.mark.parametrize("spread", [0.1, 0.25])
@pytest.mark.parametrize(
    "trials", [[14] * 2, [14] * 5, [100] * 3, [14] * 30, [56, 14, 14, 14], [200] + [10] * 7]
)
def test_people_who_differ_about_chance_are_called_above_it_one_time_in_40(trials, spread):
    rng, shape = np.random.default_rng(1), (0.25 / spread**2 - 1) / 2
    hits = rng.binomial(trials, rng.beta(shape, shape, (10_000, len(trials))))
    low, _ = hit_rate_interval(hits, np.array(trials))
    assert np.mean(low > 0.5) < 0.03


def test_with_many_trials_each_it_is_a_t_test_of_people_s_hit_rates():
    hits = np.array([580, 540, 610, 560, 530])
    expected = ttest_1samp(hits / 1000, 0.5, alternative="greater").pvalue
    assert compare_with_chance(hits, np.full(5, 1000), 0.5).p_value == pytest.approx(
        expected, rel=0.1
    )


def test_one_trial_a_person_is_the_binomial_test():
    test = compare_with_chance(1 * (np.arange(24) < 18), np.ones(24, int), 0.5)
    assert test.p_value == pytest.approx(binomtest(18, 24, alternative="greater").pvalue)


def test_thousands_of_hits_do_not_give_p_0():
    assert 0 < compare_with_chance(np.array([3000]), np.array([3000]), 0.5).p_value < 1e-100
    assert 0 < compare_with_chance(np.array([3000] * 2), np.array([3000] * 2), 0.5).p_value < 1e-9


def test_one_good_listener_does_not_carry_a_cohort_and_the_sentence_names_the_unit():
    sides = ["left", "right"] * 60
    decisions = sides[:30] + ["left"] * 90
    pooled, by_person = (
        score(sides, decisions, 10, 20, people) for people in (None, [n // 30 for n in range(120)])
    )
    assert (pooled.above_chance, by_person.above_chance) == (True, False)
    assert "this person's trials as the unit" in score_sentence("x", pooled, simulated=False)
    assert "the 4 people as the unit" in score_sentence("x", by_person, simulated=False)


@pytest.mark.parametrize(("hits", "verdict"), [(11, "falls short"), (12, "That is above chance")])
def test_a_session_is_above_chance_only_if_its_interval_is(hits, verdict):
    sides = ["left", "right"] * 7
    result = score(sides, sides[:hits] + [None] * (14 - hits), 10, 18)
    assert result.p_value < 0.05
    assert verdict in score_sentence("modular", result, simulated=False)
