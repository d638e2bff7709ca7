from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
