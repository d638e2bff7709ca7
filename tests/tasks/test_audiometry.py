import threading
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from bci_attention import InputError, Observer, analyze, render, run
from bci_attention.dataset.paradigms import load_design
from bci_attention.dataset.participants import parse_participant
from bci_attention.dataset.provenance import Source
from bci_attention.dataset.recordings import read_recording
from bci_attention.detection.audiometry import ToneResult, find_thresholds
from bci_attention.devices.protocols import Rig
from bci_attention.devices.virtual import ReplayAmplifier, SilentSpeaker, VirtualClock
from bci_attention.eeg.recording import Recording
from bci_attention.eeg.windows import cut_windows
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.session.plan import plan_session
from bci_attention.session.rigs import Setup
from bci_attention.session.run_session import run_session
from bci_attention.simulation.listener import SimulatedListener
from bci_attention.simulation.presets import PRESETS
from bci_attention.tasks.registry import task_for
from tests.lab.signals import WINDOW_S

CYCLES = {"right": [134, 142, 150, 158], "left": [138, 146, 154, 162]}
CARRIERS_HZ = [500, 1000, 2000, 4000]


def run_audiometry(tmp_path, listener, settings, **options):
    overrides = {f"audiometry.{key}": value for key, value in settings.items()}
    options |= {"participant": "1", "simulate": True, "fast": True, "data": tmp_path}
    return run("audiometry", listener=listener, overrides=overrides, **options)


def test_the_sound_is_the_published_formula_with_each_tone_at_its_level(tmp_path):
    render("audiometry", tmp_path / "a.wav", overrides={"audiometry.windows": 15})
    samples, rate_hz = soundfile.read(tmp_path / "a.wav")
    times_s = np.arange(rate_hz // 10, 5 * rate_hz) / rate_hz
    for ear, side in enumerate(["left", "right"]):
        tones = sum(
            np.sin(2 * np.pi * carrier_hz * times_s)
            * (np.sin(2 * np.pi * cycles / WINDOW_S * times_s) + 1)
            / 2
            for carrier_hz, cycles in zip(CARRIERS_HZ, CYCLES[side], strict=True)
        )
        # Uncalibrated, a tone of 75 dB peaks at 0.05.
        for onset_s, level_db in ((0, 60), (15 * WINDOW_S + 2, 40)):
            heard = samples[round(onset_s * rate_hz) :, ear][rate_hz // 10 : 5 * rate_hz]
            assert np.abs(heard - 0.05 * 10 ** ((level_db - 75) / 20) * tones).max() < 1e-6


@pytest.mark.renders
def test_the_listener_s_thresholds_are_found_and_the_saved_file_repeats_them(tmp_path):
    # From 500 to 4,000 Hz the right ear's are 15, 25, 45 and 70 dB, and the left ear's 15.
    settings = {"levels_db_spl": [68, 42], "windows": 40, "error_rate": 0.001}
    np.savez(
        tmp_path / "quiet.npz", eeg=np.random.default_rng(0).normal(0, 0.8, (4, 10**5)), fs=512
    )
    quiet = {"background": tmp_path / "quiet.npz", "labels": "Fz,Cz,F3,F4"}
    results = run_audiometry(tmp_path / "data", "impaired", settings, **quiet)
    lowest = {(one.ear, one.carrier_hz): one.level_db for one in results.thresholds}
    assert [lowest["left", hz] for hz in CARRIERS_HZ] == [42] * 4
    assert [lowest["right", hz] for hz in CARRIERS_HZ] == [42, 42, 68, None]
    assert analyze(tmp_path / "data").to_dict()["audiometry"] == results.to_dict()["audiometry"]
    page = results.report.read_text()
    assert "(simulated)" in page
    assert "68 (none at 42)" in page


@pytest.mark.parametrize("method", ["default", "published"])
def test_a_level_ends_once_every_tone_is_decided(tmp_path, request, method):
    if method == "default":
        request.getfixturevalue("no_report")
    settings = {"levels_db_spl": 75, "windows": 150, "method": method, "left_modulators_hz": []}
    results = run_audiometry(tmp_path, "typical", settings, channels="Fz,F3,F4,C3,Cz")
    (audiogram,) = results.to_dict()["audiometry"]
    assert [(exam["ear"], exam["finding"]) for exam in audiogram["exams"]] == [
        ("right", "response")
    ] * 4
    slowest_s = max(exam["seconds"] for exam in audiogram["exams"])
    played_s = read_recording(results.parts[0].path).recording.duration_s - 2
    assert slowest_s <= played_s < min(slowest_s + 11 * WINDOW_S, 100 * WINDOW_S)


def test_a_stopped_level_leaves_its_tones_undecided_not_deaf(tmp_path):
    stop = threading.Event()

    class Stopper(Observer):
        def progress(self, _event, elapsed_s):
            if elapsed_s > 12:
                stop.set()

    settings = {"windows": 60, "error_rate": 0.001}
    results = run_audiometry(tmp_path, "deaf", settings, observer=Stopper(), stop=stop)
    assert {(one.level_db, one.silent_db) for one in results.thresholds} == {(None, None)}
    assert analyze(tmp_path).thresholds == results.thresholds


def test_the_response_keeps_its_phase_while_both_clocks_drift(tmp_path):
    """The card is 0.03% fast and the amplifier 0.1%: in 12 sweeps, 2.5 and 8 whole cycles."""
    settings = {"audiometry.levels_db_spl": 60, "audiometry.windows": 120}
    design = load_design("audiometry", settings | {"audiometry.error_rate": 0.001})
    plan = plan_session(design, task_for, parse_participant("1"), tmp_path, None, 0)
    rng, speaker = np.random.default_rng(0), SilentSpeaker()
    quiet = Recording(rng.normal(0, 0.15, (1, 70_000)), ("Fz",), 300.3)
    listener = SimulatedListener(
        PRESETS["impaired"], quiet, speaker.rate_hz * 1.0003, rng, pulses=False, by_octaves=True
    )
    true = ReplayAmplifier("amplifier", quiet.channels, quiet.rate_hz, listener.eeg)
    declared = ReplayAmplifier("amplifier", quiet.channels, 300, None)
    declared.start, declared.read = true.start, true.read
    speaker.play = lambda sound, at_s: listener.hear(sound, at_s - true.origin_s) or (lambda: at_s)
    rig = Rig(VirtualClock(), speaker, declared, lambda *_: None)
    source = Source(kind="simulation", name="drifting", declared_rate_hz=300)
    run_session(plan, Setup(rig, source, plan.schedule, []), {}, Observer(), threading.Event())

    recording = read_recording(plan.paths.recording).recording.whole()
    assert len(recording.events) >= 12
    means = [
        cut_windows(recording, sweep, [0], WINDOW_S, [138 / WINDOW_S]).coefficients.mean()
        for sweep in recording.events
    ]
    # The listener gives 2 nV for each of 45 dB above threshold, give or take a person's size.
    assert abs(np.mean(means)) == pytest.approx(np.mean(np.abs(means)), rel=0.02)
    assert 0.045 < abs(np.mean(means)) < 0.18


def test_a_response_below_a_level_without_one_is_called_doubtful():
    tone = Paradigm().audiometry.tones(WINDOW_S)[0]
    found = ToneResult(tone, 40, "response", 0.01, 30, 0)
    (one,) = find_thresholds([replace(found, level_db=60, finding="none"), found])
    assert (one.level_db, one.silent_db, one.doubtful) == (40, None, True)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("levels_db_spl", [80], "harm hearing.*78 or less"),
        ("levels_db_spl", [60, 60], "twice"),
        ("levels_db_spl", "loud", "must be numbers"),
        ("levels_db_spl", list(range(20)), "limit is 4"),
        ("carriers_hz", [500, 750, 2000, 4000], "octave"),
        ("carriers_hz", [500], "needs a modulator"),
        ("left_modulators_hz", [79, 85.76, 90.46, 95.16], "1.3 Hz apart"),
    ],
)
def test_an_audiometry_that_is_unsafe_or_unreadable_is_refused(key, value, cause):
    with pytest.raises(InputError, match=cause):
        load_design("audiometry", {f"audiometry.{key}": value})
