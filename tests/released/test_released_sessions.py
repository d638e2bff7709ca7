"""Whole sessions as releases saved them, through the public API. Never edit their files.

    format1  6125021  cued trials, with a paradigm and meter readings
    format2  ffd5fde  a conversation, with the decoder that it started from and the one it saved
    format3  da51547  an audiometry
    format4  6f74a90  cued trials, with every pulse marked

All are simulated. analyze.json is what that release's ``analyze --json`` printed.
"""

import json
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import bci_attention
from tests.released.record import (
    HERE,
    METER_READINGS_DB_SPL,
    SESSIONS,
    differences,
    portable,
    write_inputs,
)

SIMULATED = {"simulate": True, "fast": True, "listener": "strong", "background": "rest_raw.fif"}
every_format = pytest.mark.parametrize("name", SESSIONS)


@pytest.fixture(autouse=True)
def copied_session(name, tmp_path, monkeypatch):
    """Work in a copy, since any command may lock a data folder or add to it."""
    shutil.copytree(HERE / "sessions" / name, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    write_inputs(SESSIONS[name].channels, SESSIONS[name].rate_hz, 60)


def changes_since_release(results):
    """Return how results differ from the release's. Later releases may only have added keys."""
    found = portable(json.loads(json.dumps(results.to_dict())))
    lines = differences(found, json.loads(Path("analyze.json").read_text()))
    return [line for line in lines if not line.endswith(" is new")]


def saved_file(ending, session="*"):
    (path,) = Path("data").glob(f"sub-01/ses-{session}/eeg/*_{ending}")
    return path


def saved_settings(session="*"):
    return json.loads(saved_file("eeg.json", session).read_text("utf-8"))["BCIAttention"]


def saved_recording():
    raw = mne.io.read_raw(saved_file("eeg.vhdr"), preload=True, verbose="error")
    return raw, pd.read_csv(saved_file("events.tsv"), sep="\t")


@every_format
def test_a_session_gives_the_trials_answers_and_thresholds_of_its_release(name):
    assert f"format{saved_settings()['format']}" == name
    results = bci_attention.analyze("data")
    assert results.scores or results.thresholds
    assert changes_since_release(results) == []


@every_format
def test_a_journal_alone_is_recovered_into_the_same_session():
    (raw, events), settings = saved_recording(), saved_settings()
    (journal,) = Path("data").rglob("*_journal.xdf")
    content = journal.read_bytes()
    shutil.rmtree("data")
    journal.parent.mkdir(parents=True)
    journal.write_bytes(content)

    assert changes_since_release(bci_attention.analyze("data")) == []
    recovered_raw, recovered_events = saved_recording()
    assert recovered_raw.ch_names == raw.ch_names
    assert recovered_raw.info["sfreq"] == raw.info["sfreq"]
    np.testing.assert_array_equal(recovered_raw.get_data(), raw.get_data())
    pd.testing.assert_frame_equal(recovered_events[events.columns], events)
    lines = differences(saved_settings(), settings)
    assert [line for line in lines if not line.endswith(" is new")] == []
    assert journal.read_bytes() == content


@pytest.mark.parametrize("name", ["format1"])
def test_a_paradigm_of_cued_trials_runs_at_the_level_of_the_saved_meter_readings():
    results = bci_attention.run(
        "paradigm.toml", participant="01", session=2, data="data", **SIMULATED
    )
    assert (results.stopped, results.scores["modular"].trials) == (None, 4)
    before, now = saved_settings("01"), saved_settings("02")
    assert now["condition"] == before["condition"] == "short"
    assert now["sound"]["meter_readings_db_spl"] == list(METER_READINGS_DB_SPL)
    assert differences(now["sound"], before["sound"]) == []


@pytest.mark.parametrize("name", ["format2"])
def test_a_new_conversation_runs_the_paradigm_and_starts_from_the_saved_decoder():
    decoder = Path("data/derivatives/decoders/sub-01_ses-02_decoder.json").read_text()
    results = bci_attention.ask(
        participant="01", questions=1, paradigm="paradigm.toml", data="data", **SIMULATED
    )
    assert saved_settings("03")["start_decoder"] == json.loads(decoder)
    assert results.to_dict()["trials"] == []  # It needed no training.
    (answer,) = results.answers
    assert answer.answer == answer.intended


@pytest.mark.parametrize("name", ["format3"])
def test_an_audiometry_paradigm_runs_with_the_same_tones_and_levels():
    results = bci_attention.run(
        "paradigm.toml", participant="01", session=2, data="data", **SIMULATED
    )
    assert results.stopped is None
    (before,) = json.loads(Path("analyze.json").read_text())["audiometry"]
    (now,) = results.to_dict()["audiometry"]
    before_tests, tests = (
        [(test["ear"], test["carrier_hz"], test["level_db"]) for test in one["exams"]]
        for one in (before, now)
    )
    assert tests == before_tests
    assert differences(saved_settings("02")["sound"], saved_settings("01")["sound"]) == []
