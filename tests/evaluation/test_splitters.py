import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bci_attention.evaluation.splitters import Labels, k_folds, shuffles, splits


def labels_of(right, person, condition=None):
    person = np.array(person)
    return Labels(np.array(right, bool), person, person, np.array(condition or 0 * person))


@given(st.lists(st.integers(1, 6), min_size=2, max_size=30), st.integers(2, 7), st.integers(0, 99))
def test_a_person_is_never_on_both_sides_and_each_trial_is_tested_once(sizes, count, seed):
    rng = np.random.default_rng(seed)
    person = np.repeat(3 * np.arange(len(sizes)), sizes)
    labels = labels_of(rng.random(person.size) < 0.5, person)
    folds = k_folds(labels, count, rng)
    assert (folds.sum(axis=0) == 1).all()
    for test in (*folds, *splits(labels, 5, rng)):
        assert 0 < test.sum() < test.size
        assert not set(person[test]) & set(person[~test])


def test_the_thesis_s_116_people_are_split_80_20_with_balanced_sides():
    labels = labels_of(np.arange(116) % 2, range(116))
    tests = splits(labels, 100, np.random.default_rng(0))
    assert set(tests.sum(axis=1)) == {23, 24}
    assert set((tests & labels.right).sum(axis=1)) == {11, 12}
    assert len(np.unique(tests, axis=0)) == 100


def test_one_person_s_folds_and_splits_are_stretches_of_time():
    labels, rng = labels_of(np.arange(14) % 2, [0] * 14), np.random.default_rng(0)
    folds, tests = k_folds(labels, 5, rng), splits(labels, 100, rng)
    assert (np.diff(folds.argmax(axis=0)) >= 0).all()
    assert sorted(np.flatnonzero(t).tolist() for t in tests) == [
        [n, n + 1, n + 2] for n in range(12)
    ]


def test_sides_are_shuffled_within_a_session_or_traded_whole_within_a_condition():
    labels = labels_of(
        right=[1, 0, 0, 1, 1, 0, 0, 1], person=[0, 0, 0, 1, 1, 2, 2, 3], condition=[0] * 7 + [1]
    )
    drawn = {tuple(row) for row in shuffles(labels, 200, np.random.default_rng(0)).astype(int)}
    assert drawn == {
        (*mixed, *traded, 1)
        for mixed in ((1, 0, 0), (0, 1, 0), (0, 0, 1))
        for traded in ((1, 1, 0, 0), (0, 0, 1, 1))
    }
