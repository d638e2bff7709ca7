"""Whole sessions in virtual time, against an amplifier with the faults of real ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bci_attention
from bci_attention.devices.virtual import SilentSpeaker
from tests.lab.signals import WINDOW_S
from tests.lab.validator import assert_valid_bids
from tests.lab.virtual import TRIAL_ONSETS_S, Amplifier, Log, session


def rejected(outcomes):
    return [[item.window for item in outcome.listening.rejections] for outcome in outcomes]


GAPS = st.lists(st.tuples(st.floats(5, 88), st.floats(0.01, 3)), max_size=3)


@settings(max_examples=12)
@given(GAPS, st.sampled_from([0, 0.031]), st.integers(0, 99))
def test_analysis_repeats_the_live_indices_bit_for_bit(tmp_path_factory, gaps, jitter_s, seed):
    data = tmp_path_factory.mktemp("data")
    lost = [(start_s, start_s + length_s) for start_s, length_s in gaps]
    live, _ = session(data, Amplifier(lost, jitter_s, seed))
    (saved,) = bci_attention.analyze(data).sessions
    assert len(live) == 3
    assert [trial.outcome for trial in saved.trials] == live


def test_the_true_rate_is_fitted_and_each_trial_is_decided_as_it_ends(tmp_path):
    log = Log()
    _, saved = session(tmp_path, Amplifier(jitter_s=0.031), log)
    assert saved.recording.rate_hz == pytest.approx(601.5, abs=0.03)
    assert log.decided_s == pytest.approx(TRIAL_ONSETS_S - 2 + 6 * WINDOW_S, abs=0.3)


def test_a_gap_spoils_only_its_window_and_the_phase_survives_it(tmp_path):
    start_s = TRIAL_ONSETS_S[1] + 2.2 * WINDOW_S
    outcomes, saved = session(tmp_path, Amplifier([(start_s, start_s + 0.513)]))
    assert rejected(outcomes) == [[], [2], []]
    (gap,) = [event for event in saved.recording.events if event.label == "BAD_gap"]
    assert (gap.sample / 601.5, gap.duration_s) == pytest.approx((start_s, 0.513), abs=0.003)
    (session_result,) = bci_attention.analyze(tmp_path, channels="T4").sessions
    assert [t.outcome.index[0] for t in session_result.trials] == pytest.approx([0] * 3, abs=0.01)
    assert_valid_bids(tmp_path)


def test_an_amplifier_that_dies_ends_the_session_with_the_data_so_far(tmp_path):
    log = Log()
    outcomes, saved = session(tmp_path, Amplifier([(TRIAL_ONSETS_S[1] + 4, np.inf)]), log)
    assert len(outcomes) == 1
    assert "stopped coming" in log.notes[0]
    assert "No EEG came from test amplifier" in saved.provenance.stopped
    assert saved.recording.events[-1].label.startswith("stopped/listen/")
    assert saved.recording.duration_s == pytest.approx(TRIAL_ONSETS_S[1] + 4, abs=0.01)


def test_an_amplifier_that_never_sends_is_an_error(tmp_path):
    with pytest.raises(bci_attention.DeviceError, match="before any EEG came"):
        session(tmp_path, Amplifier([(0, np.inf)]))


@pytest.mark.parametrize(("stop_at_s", "trials"), [(0, 0), (10, 0), (60, 1), (66, 2)])
def test_stopping_keeps_the_recording_and_scores_no_half_trial(tmp_path, stop_at_s, trials):
    outcomes, saved = session(tmp_path, Amplifier(), Log(stop_at_s + 0.1))
    assert (
        len(outcomes) == sum(e.label.startswith("listen") for e in saved.recording.events) == trials
    )
    assert saved.recording.duration_s == pytest.approx(stop_at_s + 2.5, abs=0.3)
    assert "stopped by the operator" in saved.provenance.stopped


def test_a_crash_in_the_caller_s_code_still_saves(tmp_path):
    class Crashing(Log):
        def decided(self, *_):
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        session(tmp_path, Amplifier(), Crashing())
    assert bci_attention.analyze(tmp_path).scores["modular"].trials == 1


def test_markers_and_events_carry_a_sound_s_real_onset(tmp_path):
    class Late(SilentSpeaker):
        def play(self, _samples, at_s):
            return lambda: at_s + 0.013

    marks = {}
    _, saved = session(tmp_path, Amplifier(), None, Late(), marks)
    assert marks["calibration"] == pytest.approx(2.013)
    assert saved.recording.events[0].sample == pytest.approx(2.013 * 601.5, abs=0.01)


def test_weekly_trials_wait_for_a_later_calibration(tmp_path):
    overrides = {"trials.windows": 6, "calibration.windows": 20}
    overrides |= {"trials.cue_s": 1, "trials.rest_s": 1}
    overrides |= {"calibration.cue_s": 1, "calibration.rest_s": 1}
    waited = set()
    for participant in ("01", "03", "05"):
        log = Log()
        results = bci_attention.run(
            "weekly",
            participant=participant,
            simulate=True,
            fast=True,
            data=tmp_path,
            overrides=overrides,
            observer=log,
        )
        (saved,) = results.sessions
        ends_s = [trial.onset_s - 2 + 6 * WINDOW_S for trial in saved.trials]
        baseline_s = saved.trials[0].outcome.calibration.event.end_sample / 601.5 - 2
        assert log.decided_s == pytest.approx(np.maximum(ends_s, baseline_s), abs=0.3)
        assert bci_attention.analyze(saved.path).to_dict()["trials"] == results.to_dict()["trials"]
        waited.add(sum(end_s < baseline_s for end_s in ends_s))
    assert waited == {0, 1, 2}
