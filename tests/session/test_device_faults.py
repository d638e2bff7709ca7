"""One real session, through PsychoPy and LSL, that meets each fault of a device in turn.

The faults are caused by `device_faults` in tests/lab/realtime_sessions.py.
"""

from types import SimpleNamespace

import pytest

from bci_attention import analyze
from bci_attention.dataset.recordings import read_recording
from tests.lab.realtime_sessions import TRIALS_WITH_FAULTS
from tests.lab.validator import assert_valid_bids

pytestmark = pytest.mark.realtime


@pytest.fixture(scope="module")
def session(background_session):
    pauses, folder = background_session("faults")
    data = folder / "data"
    results = analyze(data)
    saved = read_recording(results.sessions[0].path)
    return SimpleNamespace(data=data, pauses=pauses, results=results.to_dict(), saved=saved)


@pytest.mark.parametrize("fault", ["stall", "restart"])
def test_a_silent_amplifier_pauses_the_session(session, fault):
    assert "EEG stopped coming" in session.pauses[fault]["reason"]
    # The 2 s themselves are held in virtual time, where no other process can delay them.
    assert 1 < session.pauses[fault]["after_s"] < 5


def test_a_sound_that_is_gone_or_late_pauses_the_session(session):
    assert "Waiting for the sound" in session.pauses["unplugged"]["reason"]
    assert "Waiting for the sound" in session.pauses["late"]["reason"]


def test_every_aborted_trial_is_marked_and_repeated(session):
    labels = [event.label for event in session.saved.recording.events]
    heard = [label for label in labels if "listen/" in label]
    aborted = [at for at, label in enumerate(heard) if label.startswith("stopped/")]
    assert len(aborted) >= 3
    assert all(heard[at + 1].endswith(heard[at].removeprefix("stopped/")) for at in aborted)
    assert session.results["scores"]["modular"]["trials"] == TRIALS_WITH_FAULTS
    assert session.saved.provenance.stopped is None
    assert_valid_bids(session.data)


def test_samples_dropped_nan_or_stamped_backwards_cost_one_window_each(session):
    lost = [
        sum("lost" in item["reason"] for item in trial["rejected"])
        for trial in session.results["trials"]
    ]
    assert lost == [0, 0, 0, 0, 1, 1, 1, 0]
    assert any("3 window(s) were rejected" in note for note in session.results["notes"])
    assert any("went backwards" in note for note in session.saved.provenance.notes)
    assert session.saved.recording.rate_hz == pytest.approx(250, abs=0.05)
