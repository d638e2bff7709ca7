import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bci_attention.evaluation.splitters import (
    TrialLabels,
    holdout_splits,
    participant_folds,
    shuffled_sides,
)


def labels_of(right, participant, condition=None):
    participant = np.array(participant)
    return TrialLabels(
        np.array(right, bool), participant, participant, np.array(condition or 0 * participant)
    )


@given(st.lists(st.integers(1, 6), min_size=2, max_size=30), st.integers(2, 7), st.integers(0, 99))
def test_no_participant_is_in_both_training_and_test_and_each_trial_is_tested_once(
    sizes, count, seed
):
    rng = np.random.default_rng(seed)
    participant = np.repeat(3 * np.arange(len(sizes)), sizes)
    labels = labels_of(rng.random(participant.size) < 0.5, participant)
    folds = participant_folds(labels, count, rng)
    assert (folds.sum(axis=0) == 1).all()
    for test in (*folds, *holdout_splits(labels, 5, rng)):
        assert 0 < test.sum() < test.size
        assert not set(participant[test]) & set(participant[~test])


def test_the_thesis_s_116_people_are_split_80_20_with_balanced_sides():
    labels = labels_of(np.arange(116) % 2, range(116))
    tests = holdout_splits(labels, 100, np.random.default_rng(0))
    assert set(tests.sum(axis=1)) == {23, 24}
    assert set((tests & labels.right).sum(axis=1)) == {11, 12}
    assert len(np.unique(tests, axis=0)) == 100


def test_one_participant_s_folds_and_splits_are_consecutive_trials():
    labels, rng = labels_of(np.arange(14) % 2, [0] * 14), np.random.default_rng(0)
    folds, tests = participant_folds(labels, 5, rng), holdout_splits(labels, 100, rng)
    assert (np.diff(folds.argmax(axis=0)) >= 0).all()
    assert sorted(np.flatnonzero(t).tolist() for t in tests) == [
        [n, n + 1, n + 2] for n in range(12)
    ]


def test_sides_are_shuffled_within_a_session_or_exchanged_whole_within_a_condition():
    labels = labels_of(
        right=[1, 0, 0, 1, 1, 0, 0, 1],
        participant=[0, 0, 0, 1, 1, 2, 2, 3],
        condition=[0] * 7 + [1],
    )
    drawn = {
        tuple(row) for row in shuffled_sides(labels, 200, np.random.default_rng(0)).astype(int)
    }
    assert drawn == {
        (*mixed, *exchanged, 1)
        for mixed in ((1, 0, 0), (0, 1, 0), (0, 0, 1))
        for exchanged in ((1, 1, 0, 0), (0, 0, 1, 1))
    }
