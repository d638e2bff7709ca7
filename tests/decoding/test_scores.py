import pytest
from scipy.stats import binomtest

from bci_attention.decoding.scores import information_transfer_rate, score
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
