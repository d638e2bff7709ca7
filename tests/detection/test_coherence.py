import numpy as np
import pytest

from bci_attention.detection.coherence import bias_corrected_coherence, magnitude_squared_coherence


def noise(windows):
    real, imaginary = np.random.default_rng(windows).normal(size=(2, 50_000, windows))
    return real + 1j * imaginary


@pytest.mark.parametrize(
    ("coefficients", "expected"),
    [([2j, 2j, 2j], 1), ([1, -1], 0), ([1, 1j], 0.5), ([1, 3], 0.8), ([0, 0], 0)],
)
def test_msc_follows_its_formula(coefficients, expected):
    assert magnitude_squared_coherence(np.array(coefficients, complex)) == pytest.approx(expected)


def test_three_windows_of_noise_stand_028_above_twenty():
    three, twenty = (magnitude_squared_coherence(noise(count)).mean() for count in (3, 20))
    assert (three, three - twenty) == pytest.approx((1 / 3, 0.28), abs=0.006)


@pytest.mark.parametrize("windows", [2, 3, 20])
def test_the_corrected_form_is_0_in_noise_and_1_when_locked(windows):
    assert bias_corrected_coherence(noise(windows)).mean() == pytest.approx(0, abs=0.01)
    assert bias_corrected_coherence(np.ones(windows, complex)) == pytest.approx(1)
    assert bias_corrected_coherence(np.zeros(windows, complex)) == 0
