"""Faults, pauses and resuming, in virtual time. test_device_faults.py has real processes."""

import threading
from queue import Queue
from types import SimpleNamespace

import numpy as np
import pytest

from bci_attention import DeviceError, InputError, Observer, analyze, ask, compare, run
from bci_attention.devices.amplifier import StampGuard
from bci_attention.devices.virtual import ReplayAmplifier, SilentSpeaker
from bci_attention.tasks.questions.question_queue import QuestionQueue
from tests.lab.signals import WINDOW_S
from tests.lab.validator import assert_valid_bids
from tests.lab.virtual import TRIAL_ONSETS_S, Amplifier, Log, session

SHORT = {"trials.count": 6, "calibration.windows": 6, "trials.windows": 3, "trials.rest_s": 1}
SIMULATED = {"participant": "1", "simulate": True, "fast": True, "listener": "strong"}


def trials(saved):
    return [event.label for event in saved.recording.events if "listen" in event.label]


def with_second_repeated(tmp_path):
    first, second, third = trials(session(tmp_path / "clean", Amplifier())[1])
    return [first, f"stopped/{second}", second, third]


class Operator(Log):
    """Types each line at its time."""

    def __init__(self, *lines):
        super().__init__()
        self.lines, self.requests = list(lines), Queue()

    def progress(self, event, elapsed_s):
        super().progress(event, elapsed_s)
        # Virtual time stands still while a person is waited for.
        if self.lines and (elapsed_s >= self.lines[0][0] or event == "waiting"):
            self.requests.put(self.lines.pop(0)[1])


def test_a_stalled_amplifier_is_noticed_within_2_s_and_its_trial_is_repeated(tmp_path):
    log, start_s = Log(), TRIAL_ONSETS_S[1] + 4
    outcomes, saved = session(tmp_path / "a", Amplifier([(start_s, start_s + 20)]), log)
    (noticed_s, reason), (resumed_s, over) = log.pauses
    assert 0 < noticed_s + 2 - start_s <= 2
    assert ("stopped coming" in reason, over) == (True, None)
    assert resumed_s + 2 >= start_s + 20
    assert trials(saved) == with_second_repeated(tmp_path)
    assert [len(outcome.listening.kept) for outcome in outcomes] == [6] * 3
    assert [trial.outcome for trial in analyze(tmp_path / "a").sessions[0].trials] == outcomes


@pytest.mark.parametrize("attended", [False, True])
def test_a_late_sound_s_trial_is_marked_and_not_scored(tmp_path, attended):
    class Late(SilentSpeaker):
        def play(self, _samples, at_s):
            return lambda: at_s + 0.063 * (abs(at_s - TRIAL_ONSETS_S[1]) < 0.1)

    log = Operator(*[(np.inf, "/resume")] * attended)
    requests = log.requests if attended else None
    outcomes, saved = session(tmp_path / "a", Amplifier(), log, Late(), requests=requests)
    assert "63 ms late" in log.pauses[0][1]
    assert any("when you resume" in str(reason) for _, reason in log.pauses) == attended
    assert (trials(saved), len(outcomes)) == (with_second_repeated(tmp_path), 3)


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
    assert (len(outcomes), trials(saved)[-1][:8]) == (1, "stopped/")
    assert "did not come back within 60 s" in saved.provenance.stopped


@pytest.mark.parametrize("lines", [["/pause", "resume"], ["/repeat"], ["PAUSE", ""]])
def test_the_operator_s_pause_or_repeat_plays_the_trial_afresh(tmp_path, lines):
    log = Operator(*zip([TRIAL_ONSETS_S[1] + 3, np.inf], lines, strict=False))
    _, saved = session(tmp_path / "a", Amplifier(), log, requests=log.requests)
    assert trials(saved) == with_second_repeated(tmp_path)


def test_repeating_a_decided_trial_cannot_replace_its_result(tmp_path):
    log = Operator((TRIAL_ONSETS_S[0] + 6 * WINDOW_S, "/repeat"))
    outcomes, saved = session(tmp_path, Amplifier(), log, requests=log.requests)
    assert (len(outcomes), outcomes[0].side) == (4, outcomes[1].side)
    assert any("counts twice" in note for note in saved.provenance.notes)


def test_a_question_that_a_fault_breaks_off_gets_no_answer_and_is_asked_afresh(
    tmp_path, monkeypatch
):
    read, silent = ReplayAmplifier.read, []

    class Saboteur(Observer):
        def weighed(self, *_):
            silent[:] = silent or [None]

    def failing(self, now_s):
        chunk = read(self, now_s)
        silent[:] = [now_s if since_s is None else since_s for since_s in silent]
        lost = silent and 2 < now_s - silent[0] < 8
        return type(chunk)(chunk.samples_uv[:, :0], chunk.stamps_s[:0]) if lost else chunk

    monkeypatch.setattr(ReplayAmplifier, "read", failing)
    options = {"paradigm": "repetition", "data": tmp_path, "observer": Saboteur()}
    results = ask(questions=["Is it day? [yes]"], **SIMULATED, **options)
    assert [answer.answer for answer in results.answers] == ["unsure", "yes"]
    assert analyze(tmp_path).answers == results.answers


def stopped_after(count, data, **options):
    stop = threading.Event()

    class Stopper(Observer):
        def decided(self, number, *_):
            if number == count:
                stop.set()

    options |= {"overrides": SHORT, "observer": Stopper(), "stop": stop}
    return run("repetition", **SIMULATED, data=data, **options)


def test_a_stopped_session_goes_on_from_the_next_trial_in_its_own_order(tmp_path):
    whole = stopped_after(None, tmp_path / "whole", seed=5).to_dict()["trials"]
    data, offers = tmp_path / "parts", []
    stopped_after(2, data, seed=5)
    stopped_after(3, data, resume=lambda offer: offers.append(offer) or True)
    assert not stopped_after(None, data, resume=True).stopped
    assert "after 2 of 6 trials" in offers[0]
    joined = analyze(data).to_dict()["trials"]
    assert [(t["session"], t["trial"], t["side"]) for t in joined] == [
        (1, trial["trial"], trial["side"]) for trial in whole
    ]
    assert_valid_bids(data)
    scores = compare(data, decoders="modular", windows=3, folds=6).tables["scores"]
    assert set(scores["trials"]) == {6}
    with pytest.raises(InputError, match="Leave out --resume"):
        stopped_after(None, data, resume=True)


def test_without_a_keyboard_the_offer_is_a_note_and_can_be_taken_up_later(cli, tmp_path):
    stopped_after(1, tmp_path / "participants")
    command = ["run", "repetition", "--participant", "1", "--simulate", "--fast", "--json"]
    command += ["--listener", "strong", *(f"--set={key}={value}" for key, value in SHORT.items())]
    fresh = cli(*command)
    assert "can go on from trial 2" in fresh.err
    assert fresh.json["sessions"][0]["session"] == 2
    resumed = cli(*command, "--session", "1", "--resume").json["trials"]
    assert [(trial["session"], trial["trial"]) for trial in resumed][::4] == [(1, 2), (1, 6)]


@pytest.mark.parametrize("back_for", [3, 100])
def test_samples_stamped_backwards_keep_their_true_time(back_for):
    guard, errors_s = StampGuard(), []
    for chunk in range(60):
        true_s = (10 * chunk + np.arange(10)) / 250
        stamps_s = true_s - 5 * (20 <= chunk < 20 + back_for)
        correction_s = guard.correction_s(stamps_s, true_s[-1] + 0.002 * (chunk % 3))
        errors_s.append(stamps_s[0] + correction_s - true_s[0])
    assert np.abs(errors_s).max() < 0.005
    assert guard.steps_back == 1


def test_a_backlog_is_not_taken_for_a_clock_that_was_set_back():
    guard = StampGuard()
    assert [guard.correction_s(np.array([at / 10]), at / 10 + (at > 5)) for at in range(9)] == [
        0
    ] * 9


def test_stop_is_obeyed_while_a_device_is_awaited(tmp_path):
    log = Operator((TRIAL_ONSETS_S[1] + 10, "stop"))
    amplifier = Amplifier([(TRIAL_ONSETS_S[1] + 4, np.inf)])
    _, saved = session(tmp_path, amplifier, log, requests=log.requests)
    assert "stopped by the operator" in saved.provenance.stopped
    assert log.elapsed_s < TRIAL_ONSETS_S[1] + 11


def test_keys_pressed_during_a_fault_never_become_questions():
    requests, told = Queue(), []
    agenda = QuestionQueue([], iter([]), requests, open_ended=True)
    for line in ("", "", "Are you warm?"):
        requests.put(line)
    assert not agenda.read_in_a_fault(SimpleNamespace(told=told.append))
    agenda.read(Observer(), waiting=True)
    assert (list(agenda.pending), len(told)) == ([], 3)
    requests.put("/stop")
    assert agenda.read_in_a_fault(Observer())
