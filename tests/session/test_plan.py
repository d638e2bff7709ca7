"""Resuming a session that ended early."""

import threading

import pytest

from bci_attention import InputError, Observer, analyze, compare, run
from tests.lab.validator import assert_valid_bids

SHORT = {"trials.count": 6, "calibration.windows": 6, "trials.windows": 3, "trials.rest_s": 1}
SHORT |= {"trials.cue_s": 0.5, "trials.silence_s": 0.2}
SIMULATED = {"participant": "1", "simulate": True, "fast": True, "listener": "strong"}


def stopped_after(count, data, **options):
    stop = threading.Event()

    class Stopper(Observer):
        def decided(self, number, *_):
            if number == count:
                stop.set()

    options |= {"overrides": SHORT, "observer": Stopper(), "stop": stop}
    return run("repetition", **SIMULATED, data=data, **options)


def test_a_stopped_session_goes_on_from_the_next_trial_in_its_own_order(tmp_path, monkeypatch):
    whole = stopped_after(None, tmp_path / "whole", seed=5).to_dict()["trials"]
    data, offers = tmp_path / "parts", []
    stopped_after(2, data, seed=5)
    stopped_after(3, data, resume=lambda offer: offers.append(offer) or True)
    monkeypatch.undo()  # The last part's report is drawn in full.
    assert not stopped_after(None, data, resume=True).stopped
    assert "after 2 of 6 trials" in offers[0]
    joined = analyze(data).to_dict()["trials"]
    assert [(t["session"], t["trial"], t["side"]) for t in joined] == [
        (1, trial["trial"], trial["side"]) for trial in whole
    ]
    assert_valid_bids(data)
    scores = compare(data, decoders="modular", windows=3, folds=6).tables["scores"]
    assert set(scores["trials"]) == {6}
    with pytest.raises(InputError, match="Leave out") as raised:
        stopped_after(None, data, resume=True)
    assert "Leave out --resume" in raised.value.message


def test_without_a_keyboard_the_offer_is_a_note_and_can_be_taken_up_later(cli, tmp_path):
    stopped_after(1, tmp_path / "participants")
    command = ["run", "repetition", "--participant", "1", "--simulate", "--fast", "--json"]
    command += ["--listener", "strong", *(f"--set={key}={value}" for key, value in SHORT.items())]
    fresh = cli(*command)
    assert "can go on from trial 2" in fresh.err
    assert fresh.json["sessions"][0]["session"] == 2
    resumed = cli(*command, "--session", "1", "--resume").json["trials"]
    assert [(trial["session"], trial["trial"]) for trial in resumed][::4] == [(1, 2), (1, 6)]
