import numpy as np
import pytest

from bci_attention.detection.coherence import (
    bias_corrected_coherence,
    magnitude_squared_coherence,
    multiple_coherence,
)


def noise(windows):
    real, imaginary = np.random.default_rng(windows).normal(size=(2, 50_000, windows))
    return real + 1j * imaginary


@pytest.mark.parametrize(
    ("coefficients", "expected"),
    [([2j, 2j, 2j], 1), ([1, -1], 0), ([1, 1j], 0.5), ([1, 3], 0.8), ([0, 0], 0)],
)
def test_msc_follows_its_formula(coefficients, expected):
    assert magnitude_squared_coherence(np.array(coefficients, complex)) == pytest.approx(expected)


def test_msc_in_noise_is_0_28_higher_with_three_windows_than_with_twenty():
    three, twenty = (magnitude_squared_coherence(noise(count)).mean() for count in (3, 20))
    assert (three, three - twenty) == pytest.approx((1 / 3, 0.28), abs=0.006)


@pytest.mark.parametrize("windows", [2, 3, 20])
def test_the_corrected_form_is_0_in_noise_and_1_when_locked(windows):
    assert bias_corrected_coherence(noise(windows)).mean() == pytest.approx(0, abs=0.01)
    assert bias_corrected_coherence(np.ones(windows, complex)) == pytest.approx(1)
    assert bias_corrected_coherence(np.zeros(windows, complex)) == 0


def draw(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def test_multiple_coherence_is_the_msc_on_one_channel():
    coefficients = draw(1, 20) + 0.5
    coherence, p_value = multiple_coherence(coefficients)
    assert coherence == pytest.approx(magnitude_squared_coherence(coefficients[0]))
    assert p_value == pytest.approx((1 - coherence) ** 19)


def test_multiple_coherence_ignores_mixing_and_redundant_or_flat_channels():
    coefficients = draw(5, 32) + 0.3
    mixed = np.vstack([draw(7, 5, seed=1) @ coefficients, np.zeros(32)])
    assert multiple_coherence(mixed) == pytest.approx(multiple_coherence(coefficients))


def test_multiple_coherence_has_the_published_critical_value():
    results = np.array([multiple_coherence(record) for record in draw(2000, 5, 32)])
    assert np.array_equal(results[:, 0] > 0.27137, results[:, 1] < 0.05)
    assert np.mean(results[:, 1] < 0.05) == pytest.approx(0.05, abs=0.015)
    assert multiple_coherence(draw(5, 5))[1] == 1
