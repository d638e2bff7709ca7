from dataclasses import replace

import numpy as np
import pytest

from bci_attention.analysis.detection.sequential_tests import (
    run_sequential_tests,
    window_coefficients,
)
from bci_attention.dataset.recordings import read_recording
from bci_attention.detection.detectors import DEFAULT
from bci_attention.detection.sequential.evidence import p_values_by_window
from bci_attention.detection.sequential.procedure import plan_sequential_test
from bci_attention.detection.sequential.rules import Rule
from bci_attention.eeg.electrodes import TEN_TWENTY, pick_electrodes
from bci_attention.eeg.recording import Event, LazyRecording, Recording
from bci_attention.errors import InputError

RATE_HZ = 200.0
WHOLE = Event("sound", 0, 20, RATE_HZ)


def stored(samples, *events):
    return LazyRecording.of(Recording(samples, ("Fz", "Cz"), RATE_HZ, events))


def eeg(size_uv):
    tone = size_uv * np.cos(2 * np.pi * 40.3 * np.arange(4000) / RATE_HZ)
    return np.random.default_rng(0).normal(size=(2, 4000)) + tone


def test_a_response_is_found_early_and_its_neighbour_stops_for_futility():
    tests = run_sequential_tests(stored(eeg(0.3)), [0, 1], [WHOLE], [40.3, 43], 1.0)
    there, absent = tests.results
    assert (there.detected, absent.detected) == (True, False)
    assert there.p_value < 0.05 <= absent.p_value
    assert there.seconds < 6 < absent.seconds < 20
    assert tests.plan.level < 0.05


def test_the_published_rule_waits_for_three_looks_five_windows_apart():
    tests = run_sequential_tests(
        stored(eeg(1)), [0], [WHOLE], [40.3], 1.0, None, "msc", corrected=False
    )
    assert (tests.results[0].windows, tests.plan.level) == (15, 0.05)


def test_trials_are_joined_in_phase_at_their_onsets():
    samples, onsets = eeg(0), 370.4 * np.arange(10)
    for onset in onsets:
        at = np.arange(int(onset), int(onset) + 300)
        samples[:, at] += 5 * np.cos(2 * np.pi * 40.3 * (at - onset) / RATE_HZ + 1)
    trials = [Event("1", onset, 1.4, RATE_HZ) for onset in onsets]
    bins = np.array(list(window_coefficients(stored(samples), [0], trials, [40.3], 0.7)))
    assert bins[:, 0, 0, 0] == pytest.approx(np.full(20, 5 * np.exp(1j)), abs=0.6)


def test_bad_spans_and_lost_samples_reject_only_their_own_windows():
    samples = eeg(1)
    samples[:, 250] = np.nan
    recording = stored(samples, Event("BAD_blink", 450, 1.0, RATE_HZ))
    (result,) = run_sequential_tests(
        recording, [0, 1], [WHOLE], [40.3], 1.0, Rule(5, 1, 20)
    ).results
    assert (result.detected, result.windows, result.spoilt, result.seconds) == (True, 5, 3, 8)


def test_too_little_eeg_is_refused():
    with pytest.raises(InputError, match="needs 49 windows, and there are 20"):
        run_sequential_tests(stored(eeg(1)), [0], [WHOLE], [40], 1.0, Rule(9, 5, 49))
    with pytest.raises(InputError, match="Only 0 of the 20 windows"):
        run_sequential_tests(stored(0 * eeg(1)), [0, 1], [WHOLE], [40], 1.0)


def test_real_tones_are_found_and_none_in_the_silence(shared_data):
    (path,) = (shared_data / "assr-openbci").glob("*18-28-58*")
    recording = read_recording(path).recording
    names = ("Fpz", "Fz", "T7", "T8", "C3", "C4", "Cz", "Oz", *recording.channels[8:])
    recording = replace(recording, channels=names)

    def detected(start_s, *frequencies_hz):
        stretch = Event("tone", 250 * start_s, 20, 250.73)
        tests = run_sequential_tests(recording, range(8), [stretch], frequencies_hz, 1.0)
        return [result.detected for result in tests.results]

    for start_s, hz in {132: 40, 152: 43, 182: 37, 202: 40, 222: 43}.items():
        assert detected(start_s, hz) == [True]
    assert detected(88, 37, 40, 43) == [False] * 3


def test_the_default_holds_its_level_on_resting_eeg(shared_data):
    found = {1: [], 19: []}
    for name in ("rest-256hz/H S14 EC", "rest-256hz/H S3 EC", "rest-500hz/Subject00_1"):
        recording = read_recording(shared_data / f"{name}.edf").recording
        rows = pick_electrodes(recording.channels, TEN_TWENTY, name)
        rest = Event("rest", 0, 80, recording.rate_hz)
        bins = np.array(
            list(window_coefficients(recording, rows, [rest], np.arange(8.3, 44, 1.7), 1, ()))
        )
        bins = np.concatenate(np.split(bins, 4), axis=1)
        for count, detections in found.items():
            plan = plan_sequential_test(20, TEN_TWENTY[:count])
            p_values = p_values_by_window(DEFAULT, plan.channels, bins[:, :, :count])
            detections.extend(plan.rule.windows_used(p_values, plan.level) > 0)
    for detections in found.values():
        assert np.mean(detections) < 0.05 + 2 * (0.05 * 0.95 / len(detections)) ** 0.5
