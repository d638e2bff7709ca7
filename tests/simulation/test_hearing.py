"""The simulated listener's responses to pulses, words, and stimuli other than AM tones."""

from dataclasses import replace

import numpy as np
import pytest

from bci_attention.dataset.paradigms import load_design
from bci_attention.eeg.electrodes import TEN_TWENTY
from bci_attention.eeg.recording import Recording
from bci_attention.protocol.schedule import Pulse, Step, list_pulses
from bci_attention.simulation.hearing import AuditoryModel, Cochlea
from bci_attention.simulation.listener import SimulatedListener
from bci_attention.simulation.presets import PRESETS
from bci_attention.tasks.questions.prompts import Prompts
from bci_attention.tasks.sounds import ToneSounds

RATE_HZ = 16_000
ROUND = Step("listen/open", 0, 3, (Pulse("left", 1.1), Pulse("right", 1.85)))
PAUSE = np.zeros((RATE_HZ // 2, 2), np.float32)


def paradigm(**settings):
    return load_design("hybrid", settings).conditions[0].paradigm


def sound(step, **settings):
    played = paradigm(**settings)
    return ToneSounds(played, (), RATE_HZ, None).of(step.with_pulses(played.pulses))


def eeg(preset, samples, background=None):
    background = np.zeros((19, 2500)) if background is None else background
    recording = Recording(background.astype(np.float32), TEN_TWENTY, 250)
    listener = SimulatedListener(preset, recording, RATE_HZ, np.random.default_rng(0))
    listener.hear(samples, 0)
    return listener.eeg(0, background.shape[1])


@pytest.mark.parametrize("block", [10**6, 321])
def test_every_pulse_is_detected_and_the_long_ones_are_told_apart(block):
    hearing, samples = AuditoryModel(PRESETS["typical"], RATE_HZ), np.vstack([sound(ROUND), PAUSE])
    detected = [
        pulse
        for start in range(0, len(samples), block)
        for pulse in hearing.hear(samples[start : start + block], start / RATE_HZ)[1]
    ]
    for long, played in (
        (False, list_pulses(paradigm().pulses, ROUND.label, 3)),
        (True, ROUND.targets),
    ):
        heard = sorted((p.onset_s, p.ear) for p in detected if p.long == long)
        expected = [(p.onset_s, p.side == "right") for p in played]
        assert np.array(heard) == pytest.approx(np.array(expected), abs=0.02)


def test_a_repeated_sound_is_still_heard_in_the_context_of_the_one_before():
    tone = sound(ROUND, pulses={"period_s": 0})[:RATE_HZ]
    for before in (PAUSE, tone[: RATE_HZ // 2]):
        whole, in_blocks = Cochlea(RATE_HZ), Cochlea(RATE_HZ)
        in_blocks.hear(before)
        envelope = in_blocks.hear(tone).envelope
        expected = whole.hear(np.vstack([before, tone])).envelope[:, -envelope.shape[1] :]
        np.testing.assert_allclose(envelope, expected, atol=1e-8)


def test_a_steady_tone_has_no_pulses():
    steady = sound(ROUND, pulses={"period_s": 0})
    assert AuditoryModel(PRESETS["typical"], RATE_HZ).hear(np.vstack([PAUSE, steady]), 0)[1] == []


@pytest.mark.parametrize("kind", ["fm", "mixed", "noise"])
def test_fm_mixed_and_noise_stimuli_drive_their_own_ear_s_modulator(kind):
    drive, _ = AuditoryModel(PRESETS["absent"], RATE_HZ).hear(sound(ROUND, sound={"kind": kind}), 0)
    waves = np.exp(-2j * np.pi * np.outer(drive.times_s, paradigm().modulators_hz))
    sizes = 2 * np.abs(drive.values[:2] @ waves) / drive.times_s.size
    assert np.diag(sizes).min() > 0.3
    assert np.diag(sizes[::-1]).max() < 0.06


@pytest.mark.parametrize("language", ["en", "pt"])
def test_it_attends_to_the_ear_that_said_its_answer(language):
    prompts, hearing = Prompts(language, None, RATE_HZ), AuditoryModel(PRESETS["typical"], RATE_HZ)
    hearing.learn(prompts.words)
    for intention, yes_side, attended_side in [
        ("yes", "left", -1),
        ("yes", "right", 1),
        ("no", "left", 1),
        ("no", "right", -1),
    ]:
        hearing.attention.intention = intention
        drive, _ = hearing.hear(np.vstack([prompts.cue(yes_side), PAUSE, sound(ROUND), PAUSE]), 0)
        assert set(drive.values[2]) == {0, attended_side}


def test_attention_adds_a_frontal_negativity_to_its_ear_s_pulses_and_a_p3_to_its_targets():
    samples = np.vstack([sound(Step("cue/left", 0, 0.5)), PAUSE, sound(ROUND)])
    only_pulses = replace(PRESETS["absent"], pulse_attention=1)
    added = eeg(only_pulses, samples) - eeg(PRESETS["absent"], samples)

    def after(electrode, onset_s, lag_s):
        return added[TEN_TWENTY.index(electrode), round(250 * (1 + onset_s + lag_s))]

    assert after("Fz", 0.6, 0.17) < -1 < -0.3 < after("Fz", 0.35, 0.17)
    assert after("Pz", 1.1, 0.42) > 2 > 0.5 > after("Pz", 1.85, 0.42)


def test_alpha_rises_behind_the_attended_ear():
    alpha = np.tile(100 * np.sin(2 * np.pi * 10 * np.arange(2500) / 250), (19, 1))
    samples = np.vstack([sound(Step("cue/left", 0, 0.5)), PAUSE, sound(ROUND)])
    sizes = dict(
        zip(
            TEN_TWENTY, eeg(PRESETS["typical"], samples, alpha)[:, 350:950].std(axis=1), strict=True
        )
    )
    assert sizes["T5"] > 1.01 * sizes["Pz"] > 1.02 * sizes["T6"]


def test_lopsided_drifting_and_drowsy_listeners_scale_their_responses():
    samples = sound(Step("listen/open", 0, 1.5), pulses={"period_s": 0})
    waves = np.exp(-2j * np.pi * np.outer(np.arange(375) / 250, paradigm().modulators_hz))

    def sizes(name):
        silence = Recording(np.zeros((19, 99), np.float32), TEN_TWENTY, 250)
        listener = SimulatedListener(PRESETS[name], silence, RATE_HZ, np.random.default_rng(0))
        found = []
        for onset_s in range(0, 800, 20):
            listener.hear(np.vstack([samples, PAUSE]), onset_s)
            found.append(np.abs(listener.eeg(250 * onset_s, 250 * onset_s + 375)[4] @ waves))
        return np.array(found)

    usual = sizes("absent")
    assert sizes("lopsided") / usual == pytest.approx(np.tile([0.4, 1], (40, 1)), abs=0.03)
    assert np.log(sizes("drifting") / usual).std() == pytest.approx(0.3, abs=0.06)
    drowsy = sizes("drowsy") / usual
    assert drowsy[:10].min() > 0.99 > 0.71 > drowsy[-4:].max()
