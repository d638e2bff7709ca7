import json
import shutil

import mne_bids
import numpy as np
import pytest
import pyxdf

from bci_attention import InputError, analyze
from bci_attention.dataset.recordings import read_recording
from tests.lab.signals import WINDOW_S
from tests.lab.validator import assert_valid_bids


def only(folder, pattern):
    (path,) = folder.rglob(pattern)
    return path


@pytest.fixture
def copied(strong_session, tmp_path):
    return shutil.copytree(strong_session[0], tmp_path / "copy [1] é")


def test_the_bids_validator_passes_and_can_fail(copied):
    assert_valid_bids(copied)
    (copied / "dataset_description.json").unlink()
    with pytest.raises(AssertionError, match="MISSING_DATASET_DESCRIPTION"):
        assert_valid_bids(copied)


def test_mne_bids_reads_the_rate_events_and_participant(strong_session):
    path = mne_bids.get_bids_path_from_fname(only(strong_session[0], "*.vhdr"))
    raw = mne_bids.read_raw_bids(path, verbose="error")
    assert raw.info["sfreq"] == pytest.approx(601.5)
    assert raw.annotations.description[0] == "calibration"
    assert raw.annotations.duration[0] == pytest.approx(20 * WINDOW_S)
    assert 2e-6 < raw.get_data().std() < 5e-5
    assert raw.info["subject_info"]["sex"] == 2
    assert "sub-01\t30\tF\tR\tmusicians" in (strong_session[0] / "participants.tsv").read_text()


def test_the_paradigm_seed_versions_and_level_are_saved(strong_session):
    saved = json.loads(only(strong_session[0], "*_eeg.json").read_text())["BCIAttention"]
    assert (saved["format"], saved["seed"], saved["paradigm"]["trials"]["count"]) == (4, 0, 4)
    assert (saved["sound"]["level"], saved["source"]["listener"]) == ("uncalibrated", "strong")
    assert saved["versions"]["numpy"] == np.__version__


def test_pyxdf_reads_the_journal_with_its_defaults_and_bids_holds_the_same_samples(strong_session):
    data, _ = strong_session
    (eeg, markers, _), _ = pyxdf.load_xdf(only(data, "*.xdf"))
    assert eeg["info"]["effective_srate"] == pytest.approx(601.5)
    assert len(eeg["clock_values"]) > 10
    assert markers["time_series"][0] == ["calibration"]
    assert markers["time_stamps"][1] - markers["time_stamps"][0] == pytest.approx(20 * WINDOW_S)
    saved = read_recording(only(data, "*.vhdr")).recording.whole()
    np.testing.assert_array_equal(saved.samples_uv, eeg["time_series"].T)


def test_an_event_table_resaved_by_a_spreadsheet_gives_the_same_trials(strong_session, copied):
    table = only(copied, "*_events.tsv")
    text = table.read_text().replace("\t", ";").replace(".", ",").upper().replace("\n", "\r\n")
    table.write_bytes(text.encode("utf-16"))
    assert analyze(copied).to_dict()["trials"] == strong_session[1].to_dict()["trials"]


@pytest.mark.parametrize(
    ("pattern", "old", "new", "message"),
    [
        ("*_eeg.json", '"format": 4', '"format": 5', "Upgrade"),
        ("*_eeg.json", '"seed": 0', '"seed": "x"', "damaged at seed"),
        ("*_eeg.json", "{", "", "not valid JSON"),
        ("*_events.tsv", "2.0\t", "soon\t", "'soon' is no onset"),
        ("*_eeg.vhdr", "SamplingInterval=1662", "SamplingInterval=3324", "If it was resampled"),
    ],
)
def test_a_damaged_sidecar_is_named(copied, pattern, old, new, message):
    path = only(copied, pattern)
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        analyze(copied)


def test_a_data_file_cannot_name_code_to_import(copied):
    path = only(copied, "*_eeg.json")
    path.write_text(path.read_text().replace('"contralateral"', '"no_such_module:Decoder"'))
    results = analyze(copied)
    assert list(results.scores) == ["modular", "matched"]
    assert "--decoder" in results.notes[0]


def test_one_event_whose_rate_was_fitted_in_a_burst_does_not_make_the_session_unreadable(copied):
    path = only(copied, "*_events.tsv")
    rows = path.read_text().splitlines()
    path.write_text("\n".join([*rows[:-1], rows[-1].replace("601.5", "1370.26")]))
    assert analyze(copied).scores["modular"].trials == 4
