"""Faults of the devices, in virtual time. test_device_faults.py has real processes."""

from queue import Queue
from types import SimpleNamespace

import numpy as np
import pytest

from bci_attention import DeviceError, Observer, analyze, ask
from bci_attention.devices.amplifier import TimestampCorrector
from bci_attention.devices.virtual import ReplayAmplifier, SilentSpeaker
from bci_attention.messages import Message, Option
from bci_attention.tasks.questions.question_queue import QuestionQueue
from tests.lab.virtual import (
    TRIAL_ONSETS_S,
    Amplifier,
    Log,
    TypingOperator,
    session,
    trial_labels,
    with_second_repeated,
)

SIMULATED = {"participant": "1", "simulate": True, "fast": True, "listener": "strong"}


def test_a_stalled_amplifier_is_noticed_within_2_s_and_its_trial_is_repeated(tmp_path):
    log, start_s = Log(), TRIAL_ONSETS_S[1] + 4
    outcomes, saved = session(tmp_path / "a", Amplifier([(start_s, start_s + 20)]), log)
    (noticed_s, reason), (resumed_s, over) = log.pauses
    assert 0 < noticed_s + 2 - start_s <= 2
    assert ("stopped coming" in reason, over) == (True, None)
    assert resumed_s + 2 >= start_s + 20
    assert trial_labels(saved) == with_second_repeated()
    assert [len(outcome.listening.kept) for outcome in outcomes] == [6] * 3
    assert [trial.outcome for trial in analyze(tmp_path / "a").sessions[0].trials] == outcomes


@pytest.mark.parametrize("attended", [False, True])
def test_a_late_sound_s_trial_is_marked_and_not_scored(tmp_path, attended):
    class Late(SilentSpeaker):
        def play(self, _samples, at_s):
            return lambda: at_s + 0.063 * (abs(at_s - TRIAL_ONSETS_S[1]) < 0.1)

    log = TypingOperator((np.inf, "/resume")) if attended else Log()
    requests = log.requests if attended else None
    outcomes, saved = session(tmp_path / "a", Amplifier(), log, Late(), requests=requests)
    assert "63 ms late" in log.pauses[0][1]
    assert any("when you resume" in str(reason) for _, reason in log.pauses) == attended
    assert (trial_labels(saved), len(outcomes)) == (with_second_repeated(), 3)


def test_a_sound_that_never_starts_ends_the_session_after_some_tries(tmp_path):
    class Dead(SilentSpeaker):
        def play(self, *_):
            return lambda: None

    outcomes, saved = session(tmp_path, Amplifier(), speaker=Dead())
    assert (outcomes, saved.recording.events) == ([], ())
    assert "did not start" in saved.provenance.stopped


def test_a_sound_device_that_stays_away_ends_the_session_with_its_trial_unscored(tmp_path):
    log = Log()

    class Unplugged(SilentSpeaker):
        def poll(self):
            if log.elapsed_s > TRIAL_ONSETS_S[1] + 7:
                raise DeviceError("It has stopped.")

        def restore(self, _meanwhile):
            self.poll()

    outcomes, saved = session(tmp_path, Amplifier(), log, Unplugged())
    assert (len(outcomes), trial_labels(saved)[-1][:8]) == (1, "stopped/")
    assert "did not come back within 60 s" in saved.provenance.stopped


def test_a_fault_s_message_reaches_the_observer_with_its_options(tmp_path):
    class Busy(SilentSpeaker):
        def play(self, *_):
            raise DeviceError("It is busy.", Message("Choose another with {}.", Option.DEVICE))

    log = Log()
    _, saved = session(tmp_path, Amplifier(), log, Busy())
    assert log.pauses[0][1].options == log.notes[0].options == (Option.DEVICE,)
    assert saved.provenance.stopped == (
        "It is busy. Choose another with --device. It kept happening."
    )


def test_a_question_that_a_fault_breaks_off_gets_no_answer_and_is_asked_afresh(
    tmp_path, monkeypatch
):
    read, silent = ReplayAmplifier.read, []

    class FailsAfterFirstRound(Observer):
        def weighed(self, *_):
            silent[:] = silent or [None]

    def failing(self, now_s):
        chunk = read(self, now_s)
        silent[:] = [now_s if since_s is None else since_s for since_s in silent]
        lost = silent and 2 < now_s - silent[0] < 8
        return type(chunk)(chunk.samples_uv[:, :0], chunk.stamps_s[:0]) if lost else chunk

    monkeypatch.setattr(ReplayAmplifier, "read", failing)
    options = {"paradigm": "repetition", "data": tmp_path, "observer": FailsAfterFirstRound()}
    results = ask(questions=["Is it day? [yes]"], **SIMULATED, **options)
    assert [answer.answer for answer in results.answers] == ["unsure", "yes"]
    assert analyze(tmp_path).answers == results.answers


@pytest.mark.parametrize("back_for", [3, 100])
def test_samples_stamped_backwards_keep_their_true_time(back_for):
    guard, errors_s = TimestampCorrector(), []
    for chunk in range(60):
        true_s = (10 * chunk + np.arange(10)) / 250
        stamps_s = true_s - 5 * (20 <= chunk < 20 + back_for)
        correction_s = guard.correction_s(stamps_s, true_s[-1] + 0.002 * (chunk % 3))
        errors_s.append(stamps_s[0] + correction_s - true_s[0])
    assert np.abs(errors_s).max() < 0.005
    assert guard.steps_back == 1


def test_a_backlog_is_not_taken_for_a_clock_that_was_set_back():
    guard = TimestampCorrector()
    corrections_s = [guard.correction_s(np.array([at / 10]), at / 10 + (at > 5)) for at in range(9)]
    assert corrections_s == [0] * 9


def test_keys_pressed_during_a_fault_never_become_questions():
    requests, told = Queue(), []
    queue = QuestionQueue([], iter([]), requests, open_ended=True)
    for line in ("", "", "Are you warm?"):
        requests.put(line)
    assert not queue.read_in_a_fault(SimpleNamespace(told=told.append))
    queue.read(Observer(), waiting=True)
    assert (list(queue.pending), len(told)) == ([], 3)
    requests.put("/stop")
    assert queue.read_in_a_fault(Observer())
