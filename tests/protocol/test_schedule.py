import numpy as np
import pytest
import soundfile

import bci_attention
from bci_attention import InputError
from bci_attention.io.text import read_table
from bci_attention.protocol.paradigm import Pulses
from bci_attention.protocol.schedule import draw_targets, list_pulses

PULSES = Pulses(period_s=0.5)
SHORT = {"trials.count": 4, "calibration.windows": 4}


def onsets(label, duration_s, side):
    return [p.onset_s for p in list_pulses(PULSES, label, duration_s) if p.side == side]


def test_the_ears_pulse_in_opposite_phase_and_take_turns_in_the_calibration():
    assert onsets("listen/open", 1.5, "left") == [0.1, 0.6, 1.1]
    assert onsets("listen/open", 1.5, "right") == [0.35, 0.85, 1.35]
    assert onsets("cue/right", 1, "left") == []
    assert max(onsets("calibration", 6, "left")) < 3 < min(onsets("calibration", 6, "right"))


def test_targets_are_as_rare_as_asked_and_never_first_or_in_a_row():
    targets = draw_targets(PULSES, "listen/left", 2000, np.random.default_rng(0))
    assert len(targets) / 8000 == pytest.approx(0.15, abs=0.015)
    for side in ("left", "right"):
        assert np.diff([0, *(t.onset_s for t in targets if t.side == side)]).min() > 0.55


def test_the_rendered_sound_swells_at_each_pulse_and_for_longer_at_each_marked_target(tmp_path):
    table = bci_attention.render(
        "hybrid", tmp_path / "a.wav", overrides=SHORT | {"sound.kind": "fm"}
    )
    samples, rate_hz = soundfile.read(tmp_path / "a.wav")
    rows = read_table(table, "onset")[1]

    def level(ear, at_s):
        return np.abs(samples[round(at_s * rate_hz) :][:441, ear]).max()

    targets = {(row["trial_type"], round(float(row["onset"]), 2)) for row in rows}
    long_ones = 0
    for row in (row for row in rows if row["trial_type"].startswith("listen/")):
        for pulse in list_pulses(PULSES, "listen/left", 4.4):
            ear, at_s = int(pulse.side == "right"), float(row["onset"]) + pulse.onset_s
            between = level(ear, at_s - 0.05)
            assert level(ear, at_s + 0.03) == pytest.approx(3 * between, rel=0.02)
            is_target = (f"target/{pulse.side}", round(at_s, 2)) in targets
            assert (level(ear, at_s + 0.13) > 2 * between) == is_target
            long_ones += is_target
    assert long_ones >= 3


def test_a_paradigm_s_music_lies_beside_it_and_goes_on_from_trial_to_trial(tmp_path):
    times_s = np.arange(60 * 8000) / 8000
    soundfile.write(
        tmp_path / "canção.flac", 0.3 * np.sin(2 * np.pi * (300 + 5 * times_s) * times_s), 8000
    )
    paradigm = tmp_path / "music.toml"
    paradigm.write_text('[left]\nfile = "canção.flac"\n[sound]\nkind = "Noise"\n', "utf-8")
    bci_attention.render(paradigm, tmp_path / "a.wav", overrides=SHORT | {"trials.count": 2})
    samples, rate_hz = soundfile.read(tmp_path / "a.wav")
    for row in read_table(tmp_path / "a.tsv", "onset")[1]:
        if row["trial_type"].startswith("listen/"):
            onset_s = float(row["onset"])
            second = samples[round(onset_s * rate_hz) :][:rate_hz, 0]
            assert np.abs(np.fft.rfft(second)).argmax() == pytest.approx(305 + 10 * onset_s, abs=6)
    (tmp_path / "canção.flac").unlink()
    with pytest.raises(InputError, match=r"canção\.flac"):
        bci_attention.run(paradigm, participant="01", simulate=True, fast=True, data=tmp_path / "d")
    assert not (tmp_path / "d").exists()
