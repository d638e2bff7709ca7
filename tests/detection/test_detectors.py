import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multivariate import test_mvmean as hotelling_test

from bci_attention.detection.critical_values import exact_null
from bci_attention.detection.detectors import DETECTORS, combine_harmonics

hotelling_test.__test__ = False


def draw(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def statistic(name, values):
    return DETECTORS[name].statistic(np.array(values, dtype=complex))


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("csm", [[1, 5j], [2, 3]], [0.5, 1]),
        ("f", [[3, 1, 1j], [2j, 2, 0]], [9, 2]),
        ("multiple-f", [[3, 1, 1j], [2j, 2, 0]], 13 / 3),
        ("mean-f", [[3, 1, 1j], [2j, 2, 0]], 5.5),
        ("geometric-f", [[3, 1, 1j], [2j, 2, 0]], 18**0.5),
        ("multiple-csm", [[1, 1], [9j, -1j]], 0.5),
        ("mean-msc", [[1, 1j], [1, 3]], 0.65),
        ("geometric-msc", [[1, 1j], [1, 3]], 0.4**0.5),
        ("mean-csm", [[1, 1j], [1, 3]], 0.75),
        ("geometric-csm", [[1, 1j], [1, 3]], 0.5**0.5),
    ],
)
def test_statistics_follow_their_formulas(name, values, expected):
    assert statistic(name, values) == pytest.approx(expected)


@pytest.mark.parametrize("name", DETECTORS)
def test_a_batch_equals_its_records_and_silence_gives_zero(name):
    records = draw(2, 3, 4, 12)
    assert statistic(name, records)[1, 2] == pytest.approx(statistic(name, records[1, 2]))
    assert not statistic(name, np.zeros((4, 12))).any()


def test_multiple_msc_is_the_msc_on_one_channel_and_ignores_complex_mixing():
    windows = draw(5, 32) + 0.3
    assert statistic("multiple-msc", windows[:1]) == pytest.approx(statistic("msc", windows)[0])
    mixed = draw(5, 5, seed=1) @ windows
    assert statistic("multiple-msc", mixed) == pytest.approx(statistic("multiple-msc", windows))


def test_hotelling_agrees_with_statsmodels():
    windows = draw(3, 20) + 0.3
    theirs = hotelling_test(np.vstack([windows.real, windows.imag]).T)
    ours = statistic("hotelling", windows)
    assert ours == pytest.approx(theirs.t2)
    assert exact_null(DETECTORS["hotelling"], 3, 20).p_value(ours) == pytest.approx(theirs.pvalue)


def test_harmonics_are_combined_by_fisher_s_method():
    theirs = stats.combine_pvalues([0.2, 0.04, 0.1])
    assert combine_harmonics(np.array([0.2, 0.04, 0.1])) == pytest.approx(tuple(theirs))
