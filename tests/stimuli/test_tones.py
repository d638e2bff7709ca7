import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import hilbert

from bci_attention.errors import InputError
from bci_attention.stimuli.tones import Tone, prepare_source, stereo, synthesise

RATE = 16_000
TIMES = np.arange(2 * RATE) / RATE
INNER = slice(RATE // 4, -RATE // 4)
KINDS = ["am", "fm", "mixed", "noise", "file"]
HISS = prepare_source(0.01 * np.random.default_rng(0).standard_normal(3 * RATE), RATE)


def tone(kind, **changes):
    return replace(Tone(1000, 40, 1, 0.1, kind, source=HISS), **changes)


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


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("depth", [0, 0.5, 1])
def test_every_kind_has_the_am_tones_rms_and_starts_and_ends_at_zero(kind, depth):
    wave = synthesise(tone(kind, depth=depth), 2, RATE)
    assert wave.std() == pytest.approx(0.1 * np.sqrt((1 - depth + 3 * depth**2 / 8) / 2), rel=0.02)
    assert np.abs(wave[[0, 1, 2, -3, -2, -1]]).max() < 1e-4
    assert synthesise(tone(kind, depth=depth), 0, RATE).size == 0


@pytest.mark.parametrize("kind", ["mixed", "noise", "file"])
def test_the_envelope_is_lowest_at_the_onset_wherever_the_source_starts(kind):
    power = synthesise(tone(kind), 2, RATE, start_s=0.3125) ** 2
    assert np.angle(-power @ np.exp(-2j * np.pi * 40 * TIMES)) == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("kind", ["fm", "mixed"])
def test_the_frequency_swings_up_from_its_lowest_and_only_mixed_swells_with_it(kind):
    analytic = hilbert(synthesise(tone(kind, depth=0.5), 2, RATE))
    frequency_hz = np.gradient(np.unwrap(np.angle(analytic)), TIMES) / (2 * np.pi)
    cosine = np.cos(2 * np.pi * 40 * TIMES[INNER])
    assert frequency_hz[INNER] == pytest.approx(1000 - 100 * cosine, abs=1)
    loudness = np.abs(analytic[INNER])
    expected = 0.075 - 0.025 * cosine if kind == "mixed" else loudness.mean()
    assert loudness == pytest.approx(expected, abs=1e-4)


def test_noise_fills_one_octave_and_is_seeded_by_its_carrier():
    wave = synthesise(tone("noise", depth=0), 2, RATE)
    share = np.cumsum(np.abs(np.fft.rfft(wave)) ** 2)
    edges_hz = np.searchsorted(share / share[-1], [0.002, 0.998]) / 2
    assert edges_hz == pytest.approx([707, 1414], abs=5)
    assert np.array_equal(wave, synthesise(tone("noise", depth=0), 2, RATE))
    other = synthesise(tone("noise", depth=0, carrier_hz=1000.1), 2, RATE)
    assert abs(np.corrcoef(wave, other)[0, 1]) < 0.1


def test_music_goes_on_from_trial_to_trial_even_past_its_end():
    music = tone("file", depth=0)
    whole = stereo(music, None, 8, RATE)
    for start_s in (0, 2, 6):
        part = stereo(music, None, 2, RATE, start_s=start_s)
        assert np.array_equal(part[INNER], whole[start_s * RATE :][: 2 * RATE][INNER])


def test_a_short_source_loops_without_a_click_or_a_pause():
    source = prepare_source(np.cos(2 * np.pi * 101 * TIMES[:4321]), RATE)
    wave = synthesise(tone("file", depth=0, source=source), 2, RATE)
    assert np.abs(np.diff(wave)).max() < 1.1 * 0.1 * 2 * np.pi * 101 / RATE
    assert wave.reshape(8, -1).std(axis=1).min() > 0.06


def test_a_quiet_file_is_levelled_by_its_active_parts_and_its_bang_is_limited():
    quiet = np.r_[np.zeros(2 * RATE), 0.001 * np.sin(2 * np.pi * 300 * TIMES)]
    quiet[3 * RATE :][:40] = 1
    wave = synthesise(tone("file", depth=0, source=prepare_source(quiet, RATE)), 4, RATE)
    rms = 0.1 / np.sqrt(2)
    assert wave[2 * RATE :].std() == pytest.approx(rms, rel=0.02)
    assert wave[2 * RATE : 3 * RATE].std() == pytest.approx(rms, rel=0.05)
    assert np.abs(wave).max() <= 5.001 * rms


def test_an_excerpt_costs_nothing_for_the_rest_of_a_long_source():
    source = np.broadcast_to(np.float32(1), 3600 * RATE)
    tracemalloc.start()
    synthesise(tone("file", source=source), 1, RATE, start_s=3599.5)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < source.size / 10


@pytest.mark.parametrize(
    ("sound", "remedy"),
    [
        (tone("fm", carrier_hz=7500), "Lower carrier_hz"),
        (tone("noise", carrier_hz=5700), "Lower carrier_hz"),
        (tone("mixed", amplitude=1.1), "level_db_spl by 1 dB"),
        (tone("noise", amplitude=0.5), "level_db_spl by 5 dB"),
        (tone("file", amplitude=0.5), "level_db_spl by 5 dB"),
        (tone("file", source=None), "Name a sound file"),
    ],
)
def test_a_sound_that_cannot_be_played_names_the_remedy(sound, remedy):
    with pytest.raises(InputError, match=remedy):
        synthesise(sound, 0.1, RATE)


@pytest.mark.parametrize("samples", [np.zeros(0), np.zeros(99), np.full(99, np.nan)])
def test_a_source_with_no_sound_is_refused(samples):
    with pytest.raises(InputError, match="Choose another"):
        prepare_source(samples, RATE)


def test_tones_with_different_sources_are_different_keys():
    assert len({tone("file"), tone("file"), tone("file", source=-HISS)}) == 2
