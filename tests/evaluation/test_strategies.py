"""The search strategies against brute force, which uses none of their code, and on noise."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_attention import InputError
from bci_attention.decoding.coherence import vote
from bci_attention.eeg.electrodes import TEN_TWENTY
from bci_attention.evaluation.channel_selection.kernels import margin
from bci_attention.evaluation.channel_selection.space import (
    Candidate,
    SearchSpace,
    evaluate_search,
    make_search_space,
)
from bci_attention.evaluation.channel_selection.strategies import (
    BeamSearch,
    ExhaustiveMarginSearch,
    ExhaustiveSearch,
    ListSearch,
)
from bci_attention.evaluation.splitters import TrialLabels


@st.composite
def problems(draw, max_channels=10):
    """Small whole numbers, so that sums are exact and ties are everywhere."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    channels = draw(st.integers(2, max_channels))
    trials = draw(st.sampled_from([4, 24, 63, 64, 65, 116, 129, 300]))
    terms = rng.integers(-3, 4, (draw(st.integers(1, 4)), 2, channels, trials)).astype(float)
    terms[..., rng.random(trials) < 0.1] = 0
    midline = ("Cz",) * draw(st.booleans())
    space = SearchSpace(terms, tuple(map(str, range(channels))), midline, draw(st.booleans()))
    return space, rng.random((7, trials)) < 0.5, rng.random((3, trials)) < 0.8


def brute_force(space):
    """Return every candidate, and whether it says left and whether right on each trial."""
    count = len(space.lateral)
    sizes = range(1 if space.midline else 2, count + 1)
    subsets = [subset for size in sizes for subset in combinations(range(count), size)]
    candidates = [(windows, subset) for windows in range(len(space.terms)) for subset in subsets]
    sums = np.array([space.terms[w][:, list(subset)].sum(axis=1) for w, subset in candidates])
    left, right = sums[:, 0], sums[:, 1]
    larger, smaller = abs(left) > abs(right), abs(left) < abs(right)
    if space.modular:
        return candidates, larger, smaller
    apart = (left < 0) & (right > 0)
    decides_left = ((left > 0) & (right > 0)) | (apart & smaller)
    return candidates, decides_left, ((left < 0) & (right < 0)) | (apart & larger)


def winner(candidates, hits, size=None):
    """Most hits, then fewest channels, then fewest windows, then the earliest last channel."""
    _, _, windows, backwards, count = min(
        (-count, len(subset), windows, subset[::-1], count)
        for (windows, subset), count in zip(candidates, hits, strict=True)
        if size in (None, len(subset))
    )
    return Candidate(count, windows, backwards[::-1])


@given(problems())
def test_the_exhaustive_search_equals_brute_force_ties_included(problem):
    space, sides, training = problem
    candidates, decides_left, decides_right = brute_force(space)
    correct = np.where(sides[0], decides_right, decides_left)
    hits = (training.astype(int) @ correct.T).tolist()
    search = ExhaustiveSearch(space)
    assert search.best(sides[0], training) == [winner(candidates, row) for row in hits]
    assert search.best_by_size(sides[0], training[:1]) == [
        [winner(candidates, hits[0], size) for size in space.lateral_counts]
    ]
    assert search.best_scores(sides).tolist() == [
        np.where(right, decides_right, decides_left).sum(axis=1).max() for right in sides
    ]


@given(problems(max_channels=5))
def test_a_beam_wide_enough_for_every_subset_finds_as_many_hits(problem):
    space, sides, training = problem
    wide, exact = BeamSearch(space, 10, by_margin=False), ExhaustiveSearch(space)
    assert wide.best_scores(sides).tolist() == exact.best_scores(sides).tolist()
    assert [one.score for one in wide.best(sides[0], training)] == [
        one.score for one in exact.best(sides[0], training)
    ]


@given(problems(), st.sampled_from([1, 3]))
def test_a_narrow_beam_claims_only_the_hits_that_its_subset_has(problem, width):
    space, sides, training = problem
    candidates, decides_left, decides_right = brute_force(space)
    hits = np.where(sides[0], decides_right, decides_left)[:, training[0]].sum(axis=1)
    for candidate in BeamSearch(space, width, by_margin=False).best_by_size(sides[0], training[:1])[
        0
    ]:
        assert (
            candidate.score == hits[candidates.index((candidate.window_index, candidate.members))]
        )


@given(problems(max_channels=4))
def test_choosing_among_all_subsets_by_list_is_the_exhaustive_search(problem):
    space, sides, training = problem
    space = SearchSpace(space.terms[:1], space.lateral, space.midline, space.modular)
    listed = ListSearch(space, [subset for _, subset in brute_force(space)[0]])
    assert listed.best(sides[0], training) == ExhaustiveSearch(space).best(sides[0], training)
    assert listed.best_scores(sides).tolist() == ExhaustiveSearch(space).best_scores(sides).tolist()


def margin_scores(space, right, chosen):
    """Return every candidate's margin score on some trials, by the manual's formula."""
    candidates, decides_left, decides_right = brute_force(space)
    terms = [space.terms[w][:, list(subset)] for w, subset in candidates]
    left_index, right_index = np.array([own.sum(axis=1) for own in terms]).swapaxes(0, 1)
    power = np.array([(own**2).sum(axis=(0, 1)) for own in terms])
    size = abs(abs(right_index) - abs(left_index) if space.modular else left_index + right_index)
    margins = size * (decides_right.astype(int) - decides_left)
    mean = (margins * np.where(right, 1, -1))[:, chosen].mean(axis=1)
    root = np.sqrt((margins**2 + 0.1 * power)[:, chosen].mean(axis=1))
    return dict(zip(candidates, mean / np.where(root, root, 1), strict=True))


@pytest.mark.parametrize("modular", [True, False])
def test_a_margin_s_sign_is_the_classifier_s_vote_in_every_cell_of_the_sign_table(modular):
    left, right = np.array(list(product([-2.0, -1.0, 0.0, 1.0, 2.0], repeat=2))).T
    margins = [margin(*pair, modular) for pair in zip(left, right, strict=True)]
    assert np.sign(margins).tolist() == vote(left, right, modular=modular).tolist()


@given(problems(max_channels=9))
def test_the_exhaustive_search_by_margin_equals_brute_force(problem):
    space, sides, training = problem
    training[:, 0] = True
    search = ExhaustiveMarginSearch(space)
    for by_size, chosen in zip(search.best_by_size(sides[0], training), training, strict=True):
        scores = margin_scores(space, sides[0], chosen)
        assert [len(one.members) for one in by_size] == list(space.lateral_counts)
        for one in by_size:
            best = max(v for (_, subset), v in scores.items() if len(subset) == len(one.members))
            own = scores[one.window_index, one.members]
            assert (one.score, own) == pytest.approx((best, best), abs=2e-6)
    expected = [max(margin_scores(space, right, slice(None)).values()) for right in sides[:2]]
    assert search.best_scores(sides[:2]) == pytest.approx(expected, abs=2e-6)


@given(problems(max_channels=5))
def test_a_beam_by_margin_claims_its_subset_s_score_and_a_wide_one_finds_the_best(problem):
    space, sides, training = problem
    training[:, 0] = True
    scores = margin_scores(space, sides[0], training[0])
    for one in BeamSearch(space, 1, by_margin=True).best_by_size(sides[0], training[:1])[0]:
        assert one.score == pytest.approx(scores[one.window_index, one.members])
    wide, exact = BeamSearch(space, 10, by_margin=True), ExhaustiveMarginSearch(space)
    assert wide.best(sides[0], training[:1])[0].score == pytest.approx(max(scores.values()))
    assert wide.best_scores(sides) == pytest.approx(exact.best_scores(sides), abs=2e-6)


def test_equal_margins_go_to_the_fewest_channels_and_windows_and_the_earliest_channel():
    right = np.arange(8) % 2 == 1
    terms = np.zeros((2, 2, 10, 8))
    terms[:, :, 8] = [~right, right]
    space = SearchSpace(terms, tuple("abcdefghij"), (), modular=True)
    (best,) = ExhaustiveMarginSearch(space).best(right, np.ones((1, 8), bool))
    assert best == Candidate(pytest.approx(1 / np.sqrt(1.1)), 0, (0, 8))


def test_more_sets_than_one_batch_are_each_scored_as_if_alone():
    space, labels = noise(30, 0, channels=TEN_TWENTY[:10])
    search, sets = ExhaustiveMarginSearch(space), np.random.default_rng(0).random((1003, 30)) < 0.6
    assert search.best_scores(sets)[998:].tolist() == search.best_scores(sets[998:]).tolist()
    assert search.best(labels.right, sets)[998:] == search.best(labels.right, sets[998:])


def test_a_shuffle_that_repeats_the_true_labels_counts_against_them():
    """Four trials have six labellings, so no effect can give a p-value much under 1/6."""
    right, one_session = np.arange(4) % 2 == 1, np.zeros(4, int)
    labels = TrialLabels(right, one_session, one_session, one_session)
    for seed in range(10):
        terms = np.random.default_rng(seed).random((1, 2, 9, 4)) / 10
        terms += np.array([~right, right])[:, np.newaxis]
        search = ExhaustiveMarginSearch(SearchSpace(terms, tuple("abcdefghi"), (), modular=True))
        assert evaluate_search(search, labels, 2, 2000, 0).p_value == pytest.approx(1 / 6, abs=0.03)


def noise(people, seed, *, modular=True, windows=(3,), channels=TEN_TWENTY):
    """The MSC of noise in M windows is Beta(1, M - 1)."""
    rng, shape = np.random.default_rng(seed), (people, 2, len(channels))
    calibration = rng.beta(1, 19, shape)
    changes = np.stack([rng.beta(1, m - 1, shape) - calibration for m in windows], axis=1)
    everyone = np.arange(people)
    labels = TrialLabels(everyone % 2 == 1, everyone, everyone, np.zeros(people, int))
    return make_search_space(changes, channels, modular=modular), labels


@pytest.mark.parametrize(
    ("people", "modular", "windows", "low", "high"),
    [
        (24, True, (3,), 0.83, 0.96),
        (24, False, (3,), 0.54, 0.79),
        (116, True, (3, 4, 5, 6), 0.66, 0.71),
    ],
)
def test_the_published_search_finds_its_published_figures_in_noise(
    people, modular, windows, low, high
):
    problems = [noise(people, seed, modular=modular, windows=windows) for seed in range(9)]
    results = [
        evaluate_search(ExhaustiveSearch(space), labels, 5, 20, 0) for space, labels in problems
    ]
    assert low <= np.median([result.in_sample.mean() for result in results]) <= high
    assert low <= np.median([result.shuffled_median for result in results]) <= high
    assert np.mean([result.held_out.mean() for result in results]) < 0.57


@pytest.mark.parametrize("search", [ExhaustiveSearch, ExhaustiveMarginSearch])
def test_in_noise_at_most_5_percent_of_p_values_are_below_005(search):
    problems = [noise(40, seed, channels=TEN_TWENTY[:10]) for seed in range(300)]
    p_values = [evaluate_search(search(s), labels, 5, 99, 0).p_value for s, labels in problems]
    # 26 is the 99.5th percentile of 300 draws at 5%.
    assert 0 < np.sum(np.array(p_values) <= 0.05) <= 26


@pytest.mark.parametrize("strategy", [ExhaustiveSearch, ExhaustiveMarginSearch])
def test_a_fold_s_own_labels_cannot_reach_its_choice(strategy):
    space, labels = noise(40, 0)
    search, training = strategy(space), np.arange(40)[np.newaxis] >= 8
    flipped = labels.right ^ ~training[0]
    assert search.best(labels.right, training) == search.best(flipped, training)


def test_too_many_channels_or_too_large_a_table_is_refused_with_a_remedy():
    for channels, trials in ((21, 4), (20, 2000)):
        space = SearchSpace(np.zeros((4, 2, channels, trials)), ("x",) * channels, (), modular=True)
        with pytest.raises(InputError) as raised:
            ExhaustiveSearch(space)
        assert "--method beam" in raised.value.message
        assert "`method='beam'`" in raised.value.remedy
