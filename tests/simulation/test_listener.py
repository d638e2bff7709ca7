from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import welch

import bci_attention
from bci_attention.detection.coherence import magnitude_squared_coherence
from bci_attention.eeg.electrodes import TEN_TWENTY
from bci_attention.eeg.recording import Recording
from bci_attention.simulation.background import recorded_background, synthetic_background
from bci_attention.simulation.listener import SimulatedListener
from bci_attention.simulation.presets import PRESETS
from bci_attention.simulation.responses import dipole_pattern
from bci_attention.stimuli.tones import Tone, stereo
from tests.lab.signals import LEFT_HZ, RIGHT_HZ, WINDOW_S

SOUND_HZ = 24_000
LEFT, RIGHT = Tone(500, 30, 1, 0.05), Tone(2000, 40, 1, 0.05)
FZ, T3, T4 = map(TEN_TWENTY.index, ("Fz", "T3", "T4"))


def sound(*parts):
    return np.vstack([stereo(left, right, seconds, SOUND_HZ) for left, right, seconds in parts])


def response(preset, samples, block=None):
    silence = Recording(np.zeros((19, 15_000), np.float32), TEN_TWENTY, 1000)
    listener = SimulatedListener(PRESETS[preset], silence, SOUND_HZ, np.random.default_rng(0))
    for start in range(0, len(samples), block or len(samples)):
        listener.hear(samples[start : start + (block or len(samples))], start / SOUND_HZ)
    return listener.eeg(0, 15_000)


def at(eeg, hz, start_s):
    """Return the complex amplitude at Fz over one second."""
    return np.fft.rfft(eeg[FZ, round(1000 * start_s) :][:1000])[hz] / 500


def test_the_response_has_the_person_s_amplitude_and_comes_48_ms_late():
    eeg = response("absent", sound((replace(LEFT, modulator_hz=35), None, 3)))
    expected = dipole_pattern(TEN_TWENTY, 0.35, np.random.default_rng(0))[FZ, 0]
    assert abs(at(eeg, 35, 1)) == pytest.approx(expected, rel=0.02)
    loudness = -np.exp(-2j * np.pi * 35 * 0.048)
    assert np.angle(at(eeg, 35, 1) / loudness) == pytest.approx(0, abs=0.03)
    assert not eeg[:, :44].any()


def test_it_follows_the_modulator_that_was_played_and_no_other():
    eeg = response("typical", sound((replace(LEFT, modulator_hz=27), None, 3)))
    assert abs(at(eeg, 27, 1)) > 100 * abs(at(eeg, 30, 1))


@pytest.mark.parametrize(("preset", "gain"), [("typical", 1.2), ("weak", 1.07), ("absent", 1)])
@pytest.mark.parametrize("cued", [0, 1])
def test_the_cue_that_it_heard_raises_that_ear_for_one_trial(preset, gain, cued):
    both, pause = (LEFT, RIGHT, 3), (None, None, 1)
    cue = [(LEFT, None, 1), (None, RIGHT, 1)][cued]
    eeg = response(preset, sound(both, cue, pause, both, pause, both))
    before, during, after = (np.abs([at(eeg, hz, s) for hz in (30, 40)]) for s in (1, 6, 10))
    assert during / before == pytest.approx(np.where(np.arange(2) == cued, gain, 1), rel=0.005)
    assert after == pytest.approx(before, rel=0.005)


def test_a_deaf_listener_gives_nothing():
    assert not response("deaf", sound((LEFT, RIGHT, 2))).any()


def test_hearing_in_small_blocks_changes_nothing():
    samples = sound((LEFT, None, 1), (LEFT, RIGHT, 2))
    np.testing.assert_allclose(
        response("typical", samples, 487), response("typical", samples), atol=1e-4
    )


def test_people_vary_about_035_microvolts_with_the_contralateral_side_stronger():
    rng = np.random.default_rng(0)
    patterns = np.array([dipole_pattern(["Fz", "C3", "C4"], 0.35, rng) for _ in range(60)])
    assert np.median(patterns[:, 0]) == pytest.approx(0.35, rel=0.1)
    assert patterns[:, 0, 0].std() > 0.05
    _, c3, c4 = np.median(patterns, axis=0)
    assert 1.05 < c4[0] / c3[0] < 1.3
    assert 1.05 < c3[1] / c4[1] < 1.3


def test_the_strong_listener_s_calibration_has_an_msc_near_035_contralaterally_only():
    samples = sound((Tone(500, LEFT_HZ, 1, 0.05), Tone(2000, RIGHT_HZ, 1, 0.05), 20 * WINDOW_S))
    coherences = []
    for rng in map(np.random.default_rng, range(25)):
        listener = SimulatedListener(
            PRESETS["strong"], synthetic_background(40, rng), SOUND_HZ, rng
        )
        listener.hear(samples, 0)
        spectra = np.fft.rfft(listener.eeg(0, 20 * 1024)[[T3, T4]].reshape(2, 20, 1024))
        coherences.append(magnitude_squared_coherence(spectra[..., [53, 67]].transpose(0, 2, 1)))
    assert np.mean(coherences, axis=0) == pytest.approx(
        np.array([[0.05, 0.35], [0.35, 0.05]]), abs=0.06
    )


def test_the_background_has_a_slope_alpha_mains_artefacts_and_correlated_neighbours():
    samples = synthetic_background(300, np.random.default_rng(1)).samples_uv
    _, density = welch(samples[TEN_TWENTY.index("O1")], 601.5, nperseg=602, average="median")
    assert density[2] > 5 * density[20] > 10 * density[40]
    assert density[8:13].max() > 4 * density[6]
    assert density[60] > 4 * density[55]
    assert np.abs(samples).max() > 10 * samples.std()
    alike = np.corrcoef(samples[[TEN_TWENTY.index(name) for name in ("F3", "C3", "T6")]])[0]
    assert alike[1] > 0.5 > alike[2]


def test_a_short_real_background_is_reused_without_a_step():
    ramp = Recording(np.arange(6000.0)[np.newaxis].repeat(2, 0), ("Cz", "ECG"), 200)
    background = recorded_background(ramp, 100, np.random.default_rng(0), "file")
    assert background.channels == ("Cz",)
    assert background.duration_s >= 100
    assert set(np.abs(np.diff(background.samples_uv[0]))) == {1}


def cohort_scores(tmp_path, listener, people, background=None):
    bci_attention.simulate(
        "repetition",
        participants=people,
        listener=listener,
        background=background,
        data=tmp_path,
        condition="rest5",
    )
    return bci_attention.analyze(tmp_path).scores


def test_both_published_classifiers_pass_85_percent_on_strong_listeners(tmp_path, shared_data):
    # Nine people use each of the real backgrounds once.
    scores = cohort_scores(tmp_path, "strong", 9, shared_data / "rest-256hz")
    assert min(score.hit_rate for score in scores.values()) > 0.85


def test_the_published_classifiers_stay_near_chance_on_typical_listeners(tmp_path):
    scores = cohort_scores(tmp_path, "typical", 4)
    assert max(scores[name].hit_rate for name in ("contralateral", "modular")) < 0.65
