"""Whole sessions in virtual time, against an amplifier with the faults of real ones."""

import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bci_attention
from bci_attention.decoding.registry import make_decoders
from bci_attention.devices.protocols import Rig
from bci_attention.devices.virtual import SilentSpeaker, VirtualClock
from bci_attention.eeg.recording import Chunk
from bci_attention.session.conduct import conduct
from bci_attention.session.plan import plan_session
from bci_attention.session.rigs import Setup
from bci_attention.storage.paradigms import load_design
from bci_attention.storage.participants import describe_participant
from bci_attention.storage.provenance import Source
from bci_attention.storage.recordings import read_recording
from tests.lab.signals import CHANNELS, LEFT_HZ, WINDOW_S
from tests.lab.validator import assert_valid_bids

TRIAL_ONSETS_S = 2 + 20 * WINDOW_S + 3 + np.arange(3) * (8 + 6 * WINDOW_S)


class Amplifier:
    """Declares 600 Hz, runs at 601.5 on a clock of its own, and loses the stretches given."""

    name, channels, rate_hz = "test amplifier", (*CHANNELS, "Trigger, 1"), 600

    def __init__(self, lost=(), jitter_s=0.0, seed=0):
        self.lost, self.jitter_s, self.rng, self.sent = (
            lost,
            jitter_s,
            np.random.default_rng(seed),
            0,
        )

    def start(self, now_s):
        self.origin_s = now_s

    def read(self, now_s):
        times_s = np.arange(self.sent, int((now_s - self.origin_s) * 601.5)) / 601.5
        self.sent += times_s.size
        for start_s, stop_s in self.lost:
            times_s = times_s[(times_s < start_s) | (times_s >= stop_s)]
        samples = self.rng.normal(25_000, 5, (10, times_s.size))
        samples[CHANNELS.index("T4")] += 5 * np.sin(2 * np.pi * LEFT_HZ * times_s)
        late_s = np.repeat(self.rng.uniform(0, self.jitter_s, 20), 16)[: times_s.size]
        return Chunk(samples.astype(np.float32), times_s + late_s + 777, self.origin_s - 777)


class Log(bci_attention.Observer):
    def __init__(self, stop_at_s=np.inf):
        self.stop, self.stop_at_s, self.elapsed_s = threading.Event(), stop_at_s, 0
        self.decided_s, self.notes = [], []

    def note(self, text):
        self.notes.append(text)

    def progress(self, _event, elapsed_s):
        self.elapsed_s = elapsed_s
        if elapsed_s >= self.stop_at_s:
            self.stop.set()

    def decided(self, *_):
        self.decided_s.append(self.elapsed_s)


def session(data, amplifier, log=None, speaker=None, marks=None):
    log = log or Log()
    design = load_design("repetition", {"trials.count": 3})
    plan = plan_session(design, describe_participant("01"), data, None, 0)
    mark = (lambda *_: None) if marks is None else marks.__setitem__
    rig = Rig(VirtualClock(), speaker or SilentSpeaker(), amplifier, mark)
    source = Source(kind="stream", name=amplifier.name, declared_rate_hz=600)
    setup = Setup(rig, source, plan.schedule, [])
    decider = conduct(plan, setup, make_decoders(["modular"]), log, log.stop)
    return decider.outcomes, read_recording(plan.slot.recording)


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


def test_markers_and_events_carry_the_real_onset_of_a_late_sound(tmp_path):
    class Late(SilentSpeaker):
        def play(self, _samples, at_s):
            return lambda: at_s + 0.063

    log, marks = Log(), {}
    _, saved = session(tmp_path, Amplifier(), log, Late(), marks)
    assert marks["calibration"] == pytest.approx(2.063)
    assert saved.recording.events[0].sample == pytest.approx(2.063 * 601.5, abs=0.01)
    assert "63 ms late" in log.notes[0]


def test_a_sound_that_never_starts_stops_the_session(tmp_path):
    class Dead(SilentSpeaker):
        def play(self, *_):
            return lambda: None

    outcomes, saved = session(tmp_path, Amplifier(), speaker=Dead())
    assert (outcomes, saved.recording.events) == ([], ())
    assert "did not start" in saved.provenance.stopped


def test_weekly_trials_wait_for_a_later_calibration(tmp_path):
    overrides = {"trials.windows": 6, "calibration.windows": 20}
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
