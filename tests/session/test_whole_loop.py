"""The loop with nothing mocked: PsychoPy, a PulseAudio sink, a listening process, and LSL.

The sessions are those of tests/lab/realtime_sessions.py, which play while other tests run.
"""

import json
import subprocess

import numpy as np
import pytest

from bci_attention import analyze
from bci_attention.communication.answers import INTERRUPTED
from bci_attention.stimuli.tones import Tone, stereo
from tests.lab.realtime_sessions import PIPES, QUESTION
from tests.lab.signals import LEFT_HZ, RIGHT_HZ
from tests.lab.sound_card import COMMAND, RATE_HZ, sound_starts
from tests.lab.validator import assert_valid_bids

pytestmark = [pytest.mark.realtime, pytest.mark.usefixtures("shared_data")]


def check_the_loop(live):
    """The modular classifier follows the tone in either ear, so only the other sees a swap."""
    scores = live["scores"]
    assert scores["modular"]["trials"] == 14
    assert scores["modular"]["hits"] >= 11, live["trials"]
    assert scores["contralateral"]["hits"] >= 8, "the responses are on the wrong side of the head"


def test_the_modular_classifier_gets_at_least_11_of_14(background_session):
    check_the_loop(background_session("straight")[0])


def test_swapping_the_ears_makes_that_test_fail(background_session):
    with pytest.raises(AssertionError, match="wrong side of the head"):
        check_the_loop(background_session("swapped")[0])


def test_a_typed_question_gets_the_answer_that_only_the_participant_knew(background_session):
    live, _ = background_session("asked")
    # On a busy machine the sound does drop out, and that rightly interrupts a question.
    whole = [answer for answer in live["answers"] if answer["reason"] != INTERRUPTED]
    assert {(one["question"], one["answer"]) for one in whole} == {(QUESTION, "no")}
    assert min(len(one["rounds"]) for one in whole) >= 8  # Fewer cannot reach an error rate of 1%.
    assert not live["simulated"]


@pytest.mark.parametrize("name", ["straight", "swapped", "asked"])
def test_analyze_repeats_every_decision_at_the_fitted_rate(background_session, name):
    live, folder = background_session(name)
    data = folder / "data"
    again = subprocess.run([*COMMAND, "analyze", data, "--json"], check=True, **PIPES)
    for key in ("trials", "answers"):
        assert json.loads(again.stdout)[key] == live[key]
    assert live["sessions"][0]["rate_hz"] == pytest.approx(601.5, abs=0.1)
    assert_valid_bids(data)


def test_a_calibrated_session_marks_its_onsets_and_fades_out_on_ctrl_c(background_session):
    observed, folder = background_session("ctrl-c")
    markers, sound = observed["markers"], np.load(folder / "sound.npy")

    assert observed["code"] == 130, observed["err"]
    assert "pulse (ears), 48000 Hz, 75 dB SPL" in observed["err"]
    assert observed["out"].splitlines()[-1].startswith("Report: ")
    assert analyze(folder / "data").scores["modular"].trials == 1

    starts = sound_starts(sound)
    stamps_s = np.array([stamp_s for (label,), stamp_s in markers if label != "rest"])
    kinds = [label.split("/")[0] for (label,), _ in markers[:4]]
    assert kinds == ["calibration", "rest", "cue", "listen"]
    # Jitter itself is the benchmark's to measure. This bound catches a marker on the wrong sound.
    assert (starts - starts[0]) / RATE_HZ == pytest.approx(stamps_s - stamps_s[0], abs=0.2)

    # Sample for sample, so at the sink's own rate, with each ear at its own calibrated level.
    expected = stereo(Tone(500, LEFT_HZ, 1, 0.05), Tone(2000, RIGHT_HZ, 1, 0.025), 0.2, RATE_HZ)
    expected = expected[sound_starts(expected)[0] :][: RATE_HZ // 10]
    errors = [np.abs(sound[start:][: len(expected)] - expected).max() for start in starts]
    assert min(errors) < 1e-5

    end = np.flatnonzero(sound[:, 0])[-1]
    assert 0.5 < (end - starts[-1]) / RATE_HZ < 3.3
    assert np.abs(sound[end - RATE_HZ // 100 : end]).max() < 0.05 * 0.05
