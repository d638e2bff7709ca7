import numpy as np
import pytest

from bci_attention import InputError
from bci_attention.stimuli.level import REFERENCE_TONE, MeterReadings, amplitudes
from bci_attention.stimuli.tones import Tone, synthesise


def decibels(tone):
    return 10 * np.log10(np.mean(synthesise(tone, 10, 48_000) ** 2))


@pytest.mark.parametrize("depth", [1, 0.4])
def test_each_ear_stands_to_the_reference_tone_as_its_level_to_its_reading(depth):
    for peak, reading in zip(amplitudes(75, depth, MeterReadings(70, 82)), (70, 82), strict=True):
        above_reference = decibels(Tone(500, 32, depth, peak)) - decibels(REFERENCE_TONE)
        assert reading + above_reference == pytest.approx(75, abs=0.02)


def test_without_readings_no_setting_exceeds_the_uncalibrated_peak():
    assert amplitudes(85, 1, None) == amplitudes(75, 1, None) == pytest.approx((0.05, 0.05))
    assert amplitudes(55, 1, None) == pytest.approx((0.005, 0.005))


def test_a_level_that_would_clip_is_refused_with_the_most_possible():
    with pytest.raises(InputError, match=r"would clip.*reaches 76\.0"):
        amplitudes(80, 1, MeterReadings(50, 70))


@pytest.mark.parametrize("reading", [7.5, 750, float("nan")])
def test_a_mistyped_reading_is_refused(reading):
    with pytest.raises(InputError, match="not plausible"):
        MeterReadings(75, reading)
