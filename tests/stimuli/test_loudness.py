import numpy as np
import pytest

from bci_attention.stimuli.loudness import prepare_speech

RATE = 16_000
WORD = 0.1 * np.sin(2 * np.pi * 200 * np.arange(RATE // 2) / RATE)
PAUSE = np.zeros(RATE)


@pytest.mark.parametrize("hiss", [0, 1e-4, 0.007])
def test_silence_hiss_and_the_recorders_click_are_trimmed(hiss):
    recording = np.r_[PAUSE, WORD, PAUSE]
    recording += hiss * np.random.default_rng(0).standard_normal(recording.size)
    recording[-400:-300] = 0.9
    speech = prepare_speech(np.r_[PAUSE, recording], RATE, 0.02)
    assert 0.5 <= speech.size / RATE <= 0.6
    assert speech[1000:-1000].std() == pytest.approx(0.02, rel=0.06)  # Half a decibel.


def test_pauses_between_words_stay_and_do_not_count_towards_the_level():
    speech = prepare_speech(np.r_[WORD, PAUSE, WORD], RATE, 0.02)
    assert speech.size == 2 * RATE
    assert np.abs(speech).max() == pytest.approx(0.02 * np.sqrt(2), rel=0.01)
    assert speech[0] == speech[-1] == 0


def test_a_soft_consonant_at_either_end_is_kept():
    consonant = 0.003 * np.random.default_rng(0).standard_normal(RATE // 5)
    recording = np.r_[PAUSE, consonant, WORD, consonant, PAUSE]
    recording += 1e-4 * np.random.default_rng(1).standard_normal(recording.size)
    assert 0.9 <= prepare_speech(recording, RATE, 0.02).size / RATE <= 1


def test_a_bang_is_held_to_eight_times_the_rms():
    recording = WORD / 100
    recording[4000:4010] = 1
    speech = prepare_speech(recording, RATE, 0.02)
    assert np.abs(speech).max() <= 8 * 0.02
    assert speech.std() == pytest.approx(0.02, rel=0.03)


def test_nothing_and_silence_give_nothing_and_one_sample_is_harmless():
    assert prepare_speech(np.zeros(0), RATE, 0.02).size == 0
    assert prepare_speech(PAUSE, RATE, 0.02).size == 0
    assert np.isfinite(prepare_speech(np.ones(1), RATE, 0.02)).all()
