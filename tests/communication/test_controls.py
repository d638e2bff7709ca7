import numpy as np
import pytest

from bci_attention.communication.controls import Answer, ControlTally, conversation_itr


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
def test_the_status_follows_from_the_counts_of_controls(counts, status):
    assert ControlTally(*counts).status == status


def test_a_guesser_is_called_communicating_under_5_percent_of_the_time_however_often_we_look():
    rights = np.random.default_rng(0).integers(2, size=(2000, 30)).cumsum(axis=1)
    ever = [
        any(ControlTally(r, n - r, 0).status == "communicating" for n, r in enumerate(row, 1))
        for row in rights
    ]
    assert 0.02 < np.mean(ever) < 0.055


def test_bits_a_minute_count_unsure_as_nothing():
    words = ["yes", "yes", "yes", "no", "unsure", "unsure"]
    answers = [Answer(1, "", word, None, 0, 0, expected="yes") for word in words]
    # Wolpaw's bits at 75% are 0.18872.
    assert conversation_itr(answers, 120) == pytest.approx(4 * 0.18872 / 2, abs=1e-4)
