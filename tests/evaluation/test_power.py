"""`power`, against closed forms where people do not differ, and where there is no effect."""

import numpy as np
import pytest
from scipy import stats

import bci_attention
from bci_attention import InputError
from bci_attention.evaluation.power import (
    AboveChance,
    GroupDifference,
    PairedDifference,
    Population,
    PowerSimulation,
    correlation_for,
    wilcoxon_below,
)
from bci_attention.evaluation.statistics import wilcoxon

LOWER, HIGHER = Population(0.6, 0), Population(0.85, 0)


def assert_power(question, people, trials, expected):
    simulation = PowerSimulation(question, 3000, seed=0)
    found = simulation.power(people, trials)
    assert found == pytest.approx(expected, abs=3.5 * simulation.error(found))


def binomial_power(trials, rate):
    most_by_chance = stats.binom.isf(0.025, trials, np.ceil(trials / 2) / trials)
    return stats.binom.sf(most_by_chance, trials, rate)


@pytest.mark.parametrize(("people", "trials"), [(1, 40), (40, 1), (1, 15)])
def test_independent_trials_have_the_power_of_the_binomial_test(people, trials):
    expected = binomial_power(people * trials, 0.7)
    assert_power(AboveChance(Population(0.7, 0)), people, trials, expected)


@pytest.mark.parametrize(("people", "trials"), [(1, 50), (50, 1)])
def test_paired_single_trials_have_the_power_of_the_sign_test(people, trials):
    gain, loss = 0.85 * 0.4, 0.15 * 0.6
    expected = 0
    for n_changed in range(1, 51):
        gains = np.arange(n_changed + 1)
        shown = 2 * stats.binom.cdf(np.minimum(gains, n_changed - gains), n_changed, 0.5) < 0.05
        given = stats.binom.pmf(gains, n_changed, gain / (gain + loss)) @ shown
        expected += stats.binom.pmf(n_changed, 50, gain + loss) * given
    assert_power(PairedDifference(LOWER, HIGHER, 1, 0.05), people, trials, expected)


def test_two_groups_of_single_trials_have_the_power_of_fisher_s_test():
    first, second = np.indices((21, 21))
    p_values = 2 * stats.hypergeom.cdf(np.minimum(first, second), 40, first + second, 20)
    chances = stats.binom.pmf(first, 20, 0.6) * stats.binom.pmf(second, 20, 0.85)
    assert_power(GroupDifference(LOWER, HIGHER, 0.05), 20, 1, chances[p_values < 0.05].sum())


def test_people_who_differ_over_many_trials_have_the_power_of_the_t_test():
    deviation = np.sqrt(0.05**2 + 0.25 / 1000)
    expected = stats.nct.sf(stats.t.isf(0.025, 11), 11, 0.04 / deviation * np.sqrt(12))
    assert_power(AboveChance(Population(0.54, 0.05)), 12, 1000, expected)


@pytest.mark.parametrize(
    "question", [{}, {"difference": 0}, {"difference": 0, "between": True}], ids=str
)
def test_with_no_effect_it_is_shown_at_most_one_time_in_20(question):
    found = bci_attention.power(hit_rate=0.5, spread=0.2, participants=12, **question)
    (design,) = found.tables["design"].itertuples()
    assert 0.005 < design.power < 0.05 + 2 * design.error
    assert found.tables["people_needed"].empty
    assert "no effect to show" in found.sentences[2]


@pytest.mark.parametrize(("people", "trials"), [(6, 14), (12, 2), (30, 14)])
def test_the_bounds_never_change_wilcoxon_s_verdict(people, trials):
    first, second = np.random.default_rng(0).binomial(trials, [[[0.6]], [[0.75]]], (2, 400, people))
    p_values = np.array(list(map(wilcoxon, first / trials, second / trials)))
    for alpha in (0.05, 0.001):
        assert wilcoxon_below(first, second, alpha).tolist() == (p_values < alpha).tolist()


def test_the_simulated_people_have_the_means_and_spreads_that_were_asked_for():
    first, second = Population(0.7, 0.15), Population(0.85, 0.15)
    correlation = correlation_for(first, second, 0.08)
    covariance = [[1, correlation], [correlation, 1]]
    deviates = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 100_000).T
    rates = np.array([first.rates(deviates[0]), second.rates(deviates[1])])
    found = [*rates.mean(axis=1), *rates.std(axis=1), np.diff(rates, axis=0).std()]
    assert found == pytest.approx([0.7, 0.85, 0.15, 0.15, 0.08], abs=0.002)


def test_the_people_needed_reach_the_target_and_one_fewer_do_not(cli):
    found = cli("power", "--json").json
    needed = found["people_needed"]
    enough, fewer = (bci_attention.power(participants=n).to_dict() for n in (needed, needed - 1))
    assert fewer["power"] < 0.8 <= enough["power"]
    assert enough["trials_needed"] <= 14 < fewer["trials_needed"]
    trade = found["tables"]["people_needed"]
    assert [row["trials"] for row in trade] == [7, 14, 28, 56]
    assert trade[0]["people"] > needed > trade[-1]["people"]
    assert found["simulated"]
    assert found["sentences"][0].startswith("These figures are simulated.")


def test_a_correction_for_many_comparisons_needs_more_people():
    one, many = (
        bci_attention.power(difference=0.2, comparisons=count, simulations=200).to_dict()
        for count in (1, 100)
    )
    assert many["people_needed"] > 1.5 * one["people_needed"]


def test_it_says_when_no_size_will_do():
    found = bci_attention.power(hit_rate=0.505, participants=4, simulations=200)
    assert (found.to_dict()["people_needed"], found.to_dict()["trials_needed"]) == (None, None)
    assert "No size up to 500 people" in found.sentences[2]
    assert "No number of trials up to 1,000" in found.sentences[4]


@pytest.mark.parametrize(
    ("arguments", "option"),
    [
        ({"hit_rate": 70}, "hit_rate"),
        ({"hit_rate": float("nan")}, "hit_rate"),
        ({"hit_rate": 0.95, "spread": 0.3}, "spread"),
        ({"difference": 0.4}, "difference"),
        ({"difference": 0.1, "difference_spread": 0.3}, "difference_spread"),
        ({"difference": 0.1, "above": 0.7}, "above"),
        ({"difference": 0.1, "between": True, "participants": 1}, "participants"),
        ({"between": True}, "between"),
        ({"trials": 2.5}, "trials"),
        ({"participants": 10**9}, "participants"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_value_that_cannot_be_simulated_is_refused_by_name(arguments, option):
    with pytest.raises(InputError) as raised:
        bci_attention.power(**arguments)
    assert raised.value.option == option
