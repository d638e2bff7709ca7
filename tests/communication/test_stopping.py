from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci_attention.communication.controls import Answer, Communication, bits_a_minute
from bci_attention.communication.stopping import RandomisationTest


def answer(scores, error_rate=0.05, most=None):
    test = RandomisationTest(error_rate, most or len(scores))
    return next(filter(None, map(test.add, scores)), None), test.rounds


@settings(max_examples=12)
@given(st.lists(st.floats(-9, 9), min_size=8, max_size=8), st.sampled_from([0.02, 0.05, 0.2]))
def test_whatever_the_eeg_does_the_coins_give_each_word_at_most_half_the_error_rate(scores, rate):
    coins = np.array(list(product((-1, 1), repeat=len(scores))))
    words = [answer(flips * scores, rate)[0] for flips in coins]
    assert words.count("yes") == words.count("no") <= rate / 2 * len(coins)


def test_it_spends_nearly_all_of_the_error_rate():
    rng = np.random.default_rng(0)
    given_words = [answer(2 * rng.normal(size=20))[0] is not None for _ in range(1500)]
    assert np.mean(given_words) == pytest.approx(0.05, abs=0.015)


def test_one_wild_round_is_no_answer_and_neither_are_five_that_agree():
    assert answer([1000] + [0] * 19)[0] is None
    assert answer([5] * 5 + [0] * 15)[0] is None


@pytest.mark.parametrize(("sign", "word"), [(1, "yes"), (-1, "no")])
def test_rounds_that_all_agree_answer_as_soon_as_the_coins_allow(sign, word):
    # 2 / 2**7 is the first chance below 0.05 (0.45 (k / 8)**3 + 0.55 (k / 20)**3).
    assert answer([3 * sign] * 20) == (word, 7)


def test_agreeing_but_negligible_evidence_is_no_answer():
    assert answer([0.02] * 20)[0] is None


@pytest.mark.parametrize(
    ("counts", "status"),
    [
        ((0, 0, 0), "unchecked"),
        ((4, 0, 0), "not shown"),
        ((5, 0, 1), "communicating"),
        ((5, 0, 3, 3), "at times"),
        ((16, 1, 63), "at times"),
        ((8, 1, 0), "not shown"),
        ((9, 1, 0), "communicating"),
        ((3, 3, 0), "unreliable"),
        ((0, 6, 0), "unreliable"),
        ((1, 0, 5), "no sign"),
    ],
)
def test_controls_are_judged(counts, status):
    assert Communication(*counts).status == status


def test_a_guesser_is_called_communicating_under_5_percent_of_the_time_however_often_we_look():
    rights = np.random.default_rng(0).integers(2, size=(2000, 30)).cumsum(axis=1)
    ever = [
        any(Communication(r, n - r, 0).status == "communicating" for n, r in enumerate(row, 1))
        for row in rights
    ]
    assert 0.02 < np.mean(ever) < 0.055


def test_bits_a_minute_count_unsure_as_nothing():
    words = ["yes", "yes", "yes", "no", "unsure", "unsure"]
    answers = [Answer(1, "", word, None, 0, 0, expected="yes") for word in words]
    # Wolpaw's bits at 75% are 0.18872.
    assert bits_a_minute(answers, 120) == pytest.approx(4 * 0.18872 / 2, abs=1e-4)
