import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

from bci_attention import ContralateralClassifier, ModularClassifier, Segment, Trial
from bci_attention.decoding.coherence import attention_index, spatial_coherence, vote

LOCKED, HALF, NONE = [1, 1, 1, 1], [1, 1j, 1, 1j], [1, -1, 1, -1]


def trial(listening, calibration, channels=("T3", "C4")):
    segments = (Segment(np.array(c, complex), np.zeros(0), 600) for c in (listening, calibration))
    return Trial(*segments, channels, (31, 39))


@pytest.mark.parametrize(
    ("left", "right", "contralateral", "modular"),
    [
        (-2, 1, "right", "left"),
        (-1, 2, "left", "right"),
        (-1, -2, "right", "right"),
        (2, 1, "left", "left"),
        (-2, -1, "right", "left"),
        (1, 2, "left", "right"),
        (2, -1, None, "left"),
        (1, -2, None, "right"),
        (1, 1, "left", None),
        (-1, 1, None, None),
        (0, 0, None, None),
        (0, 1, None, "right"),
    ],
)
def test_the_classifiers_follow_the_published_table(left, right, contralateral, modular):
    votes = [vote(np.array(left), np.array(right), modular=flag) for flag in (False, True)]
    assert [{-1: "left", 0: None, 1: "right"}[int(v)] for v in votes] == [contralateral, modular]


def test_spatial_coherence_is_the_weighted_vector_sum():
    vector = spatial_coherence(np.array([0.5, 1, 0.2]), ["T4", "Fz", "C3"])
    assert vector == pytest.approx(0.5 * 0.51 - 0.2 * 0.25 + 0.25j)


def test_the_index_is_the_sideways_part_of_the_change():
    one = trial([[HALF, LOCKED], [LOCKED, NONE]], [[NONE, HALF], [NONE, LOCKED]])
    assert attention_index(one) == pytest.approx([-0.51 * 0.5 + 0.25 * 0.5, -0.51 - 0.25])


def test_the_corrected_index_allows_for_each_part_s_own_window_count():
    one = trial([[HALF]] * 2, [[[1, 1j]]] * 2, ("T4",))
    assert attention_index(one) == pytest.approx([0, 0])
    assert attention_index(one, corrected=True) == pytest.approx([0.51 / 3] * 2)


@pytest.mark.parametrize("decoder", [ContralateralClassifier(), ModularClassifier(corrected=True)])
def test_decoders_work_in_scikit_learn(decoder):
    quiet = [[NONE, NONE]] * 2
    left, right = [[NONE, LOCKED], [NONE, HALF]], [[HALF, NONE], [LOCKED, NONE]]
    trials = [trial(left, quiet), trial(right, quiet)] * 2
    assert clone(decoder).get_params() == decoder.get_params()
    assert cross_val_score(decoder, trials, ["left", "right"] * 2, cv=2).tolist() == [1, 1]
