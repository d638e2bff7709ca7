import numpy as np
import pytest
from scipy import stats

from bci_attention.detection.coherence import multiple_magnitude_squared_coherence
from bci_attention.detection.performance import (
    added_channel_snr,
    area_variance,
    bin_snr_needed,
    compare_areas,
    msc_power,
    msc_snr_needed,
    multiple_f_power,
    roc_area,
)


def test_msc_has_the_published_power():
    assert msc_power(10**-3.5, 20, 1024) == pytest.approx(0.5827, abs=5e-5)
    assert 10 * np.log10(msc_snr_needed(20, 1024, 0.5827)) == pytest.approx(-35, abs=0.001)


@pytest.mark.parametrize(
    ("channels", "snr"), [(1, 8.501), (2, 5.001), (4, 3.019), (6, 2.274), (8, 1.870)]
)
def test_multiple_f_needs_the_published_snr(channels, snr):
    assert bin_snr_needed(channels) == pytest.approx(snr, abs=5e-4)
    assert multiple_f_power(snr, channels) == pytest.approx(0.95, abs=1e-4)


def test_with_no_response_the_power_is_the_level():
    assert [msc_power(0, 20, 1024, 0.01), multiple_f_power(0, 4)] == pytest.approx([0.01, 0.05])


def test_an_added_channel_makes_up_the_published_total():
    assert added_channel_snr(1) == pytest.approx(2 * 5.001 - 8.501, abs=0.002)
    assert added_channel_snr(6) + added_channel_snr(7) == pytest.approx(
        8 * 1.870 - 6 * 2.274, abs=0.005
    )


def test_multiple_msc_has_the_power_of_sines_in_white_noise():
    snr, wave = 0.01, np.exp(2j * np.pi * np.arange(32) / 8)
    samples = np.random.default_rng(0).normal(size=(3000, 3, 12, 32)) + (2 * snr) ** 0.5 * wave.real
    found = multiple_magnitude_squared_coherence(samples @ wave) > stats.beta.isf(0.05, 3, 9)
    assert msc_power(snr, 12, 32, channels=3) == pytest.approx(found.mean(), abs=0.025)


def test_the_area_and_its_error_are_those_of_hanley_and_mcneils_ratings():
    normal, abnormal = [33, 6, 6, 11, 2], [3, 2, 2, 11, 33]
    scores = np.concatenate([np.repeat(range(5), normal), np.repeat(range(5), abnormal)])
    area = roc_area(scores, np.arange(109) >= 58)
    assert area == pytest.approx(0.893, abs=5e-4)
    assert area_variance(area, 51, 58) ** 0.5 == pytest.approx(0.032, abs=0.001)


def test_the_variance_weighs_positives_and_negatives_as_the_formula_does():
    expected = (0.16 + 4 * (0.8 / 1.2 - 0.64) + 49 * (1.28 / 1.8 - 0.64)) / 250
    assert area_variance(0.8, 5, 50) == pytest.approx(expected)


def test_equally_good_correlated_detectors_give_a_standard_z():
    rng, positive = np.random.default_rng(0), np.arange(120) < 50
    shared = rng.normal(size=(300, 1, 120)) + positive
    pairs = shared + 0.6 * rng.normal(size=(300, 2, 120))
    assert np.std([compare_areas(*pair, positive).z for pair in pairs]) == pytest.approx(
        1, abs=0.13
    )


def test_a_better_detector_is_told_apart_and_a_copy_is_not():
    positive = np.arange(120) < 50
    noise = np.random.default_rng(0).normal(size=120)
    better = compare_areas(noise + 2 * positive, noise + 0.5 * positive, positive)
    assert better.z > 0
    assert better.p_value < 0.001
    assert compare_areas(noise, noise, positive).p_value == 1
    assert compare_areas(1.0 * positive, 2.0 * positive, positive).p_value == 1
