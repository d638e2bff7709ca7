"""Every public recording opens, or gets its message. The values are those of the data's README."""

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from bci_attention import inspect
from bci_attention.dataset.recordings import read_recording
from bci_attention.io.readers import find_recordings

ELECTRODES = "Fpz,Fz,T7,T8,C3,C4,Cz,Oz"


@pytest.fixture(scope="module")
def opened(shared_data):
    found = inspect(shared_data, rate_hz="auto")
    return {one["path"].split("/")[-1]: one for one in found.recordings}, found.failures


def eeg(found):
    return [channel["name"] for channel in found["channels"] if channel["role"] == "eeg"]


def test_every_file_opens_or_gets_its_message(shared_data, opened):
    recordings, failures = opened
    causes = {
        "test_1ch.gdf": "holds no EEG, only ECG",
        "testmusemonitor.csv": "recording interval",
        "minimal.xdf": "10 samples a second",
        "empty_streams.xdf": "1 samples a second|no EEG",
    }
    # Each of these holds a training run and a test run, of which the user must choose one.
    causes |= {path.name: "several arrays" for path in shared_data.glob("speller-p300/*.mat")}
    assert len(failures) == len(causes)
    for name, cause in causes.items():
        (message,) = [text for text in failures if name in text]
        assert any(part in message for part in cause.split("|"))
    companions = ("README.md", "LICENSE.txt", ".eeg", ".vmrk", "-eve.fif")
    files = [path for path in shared_data.rglob("*.*") if not path.name.endswith(companions)]
    assert {path.name for path in files} == {*recordings, *causes}


def test_auto_finds_the_openbci_s_true_rate_and_its_eight_electrodes(opened):
    both = [found for name, found in opened[0].items() if name.startswith("OpenBCI-RAW-2015")]
    assert [found["rate_hz"] for found in both] == pytest.approx([250.73] * 2, abs=0.05)
    assert [len(eeg(found)) for found in both] == [8, 8]


def test_auto_leaves_good_clocks_alone(opened):
    for name, found in opened[0].items():
        if name.startswith(("data_2017", "subject0")):
            assert found["rate_hz"] == pytest.approx(256, rel=2e-4)


def test_numbers_that_are_not_the_volts_they_claim_are_noticed(opened):
    warned = {name for name, found in opened[0].items() if "--unit" in str(found["warnings"])}
    assert {name[:9] for name in warned} - {"test_unev"} == {"subject01", "subject03"}
    matlab = opened[0]["Wr50dB_ch1.mat"]
    assert (matlab["unit"], matlab["duration"], len(eeg(matlab))) == ("V", 240, 1)


def test_one_recording_has_the_same_events_as_markers_and_as_a_trigger(opened):
    marked, triggered = (opened[0][name]["events"] for name in ("test.vhdr", "test_bin_raw.fif"))
    counts = {event["name"]: (event["count"], event["first_onset"]) for event in marked + triggered}
    assert counts["Stimulus/S253"] == counts["253"] == (2, 0.486)
    assert counts["Event/254"] == counts["254"] == (3, 1.769)


def test_the_two_real_attention_trials_are_analysed(shared_data, cli, tmp_path):
    (path,) = (shared_data / "assr-openbci").glob("*19-04-27*")
    (tmp_path / "e.csv").write_text("onset,end,event\n43,61,listen/right\n73,91,listen/left\n")
    options = ["--labels", ELECTRODES, "--channels", "T7,T8,C3,C4,Fz,Cz", "--events", "e.csv"]
    results = cli(
        "analyze", path, *options, "--modulators", "37,43", "--rate", "auto", "--json"
    ).json
    assert [trial["side"] for trial in results["trials"]] == ["right", "left"]
    assert all(trial["index"]["left"] is not None for trial in results["trials"])
    assert results["sessions"][0]["modulators_hz"] == {"left": 37, "right": 43}
    assert any("no calibration" in note for note in results["notes"])
    moved = cli("analyze", path, *options, "--set", "left.modulator_hz=37")
    assert "read as 35.83 Hz" in moved.err
    assert "--rate auto" in moved.err


def test_the_real_deviant_is_a_microvolt_higher_at_tp10(shared_data):
    means = {"1": [], "2": []}
    for path in find_recordings(shared_data / "oddball-muse"):
        recording = read_recording(path).recording.whole()
        band = butter(4, (1, 30), "bandpass", fs=256, output="sos")
        tp10 = sosfiltfilt(band, recording.samples_uv[recording.channels.index("TP10")])
        for event in recording.events:
            epoch = tp10[round(event.sample) :][:205]
            if epoch.size == 205 and np.ptp(epoch) < 75:
                means[event.label].append(epoch[round(0.35 * 256) : round(0.45 * 256)].mean())
    assert np.mean(means["2"]) - np.mean(means["1"]) == pytest.approx(1.1, abs=0.15)


def test_inspect_says_in_words_what_it_understood(shared_data, cli):
    text = " ".join(cli("inspect", shared_data / "formats/edf-bdf/test.bdf").out.split())
    for fact in ("2048 Hz", "electrodes 64", "not EEG: REOG, LEOG, IEOG", '"128": 1'):
        assert fact in text
