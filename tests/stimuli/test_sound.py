import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_attention import InputError
from bci_attention.stimuli.level import REFERENCE_TONE, MeterReadings, amplitudes
from bci_attention.stimuli.tones import Tone, stereo, synthesise


def decibels(tone):
    return 10 * np.log10(np.mean(synthesise(tone, 10, 48_000) ** 2))


def test_the_tone_is_the_published_formula():
    t = np.arange(44_100) / 44_100
    expected = 0.3 * np.sin(2 * np.pi * 500 * t) * (1 - 0.5 * (np.cos(2 * np.pi * 31.13 * t) + 1))
    wave = synthesise(Tone(500, 31.13, 1, 0.3), 2, 44_100)
    np.testing.assert_allclose(wave[:44_100], expected, atol=1e-9)


@given(st.floats(0.5, 2), st.floats(0.05, 1), st.sampled_from([500, 1000, 4000]))
def test_any_tone_starts_and_ends_softly_and_never_passes_its_amplitude(seconds, depth, carrier):
    wave = synthesise(Tone(carrier, 39.36, depth, 0.5), seconds, 48_000)
    assert np.abs(wave).max() <= 0.5
    assert np.abs(np.r_[wave[:24], wave[-24:]]).max() < 0.01 * 0.5


def test_the_left_ear_is_the_first_channel():
    samples = stereo(Tone(500, 31, 1, 0.1), None, 1, 8000)
    assert samples[:, 0].any()
    assert not samples[:, 1].any()


def test_a_carrier_that_would_alias_is_refused():
    with pytest.raises(InputError, match="cannot be played"):
        synthesise(Tone(4000, 39, 1, 0.1), 1, 8000)


@pytest.mark.parametrize("depth", [1, 0.4])
def test_each_ear_stands_to_the_reference_tone_as_its_level_to_its_reading(depth):
    for peak, reading in zip(amplitudes(75, depth, MeterReadings(70, 82)), (70, 82), strict=True):
        above_reference = decibels(Tone(500, 32, depth, peak)) - decibels(REFERENCE_TONE)
        assert reading + above_reference == pytest.approx(75, abs=0.02)


def test_without_readings_no_setting_is_louder_than_modest():
    assert amplitudes(85, 1, None) == amplitudes(75, 1, None) == pytest.approx((0.05, 0.05))
    assert amplitudes(55, 1, None) == pytest.approx((0.005, 0.005))


def test_a_level_that_would_clip_is_refused_with_the_most_possible():
    with pytest.raises(InputError, match=r"would clip.*reaches 76\.0"):
        amplitudes(80, 1, MeterReadings(50, 70))


@pytest.mark.parametrize("reading", [7.5, 750, float("nan")])
def test_a_mistyped_reading_is_refused(reading):
    with pytest.raises(InputError, match="not plausible"):
        MeterReadings(75, reading)
