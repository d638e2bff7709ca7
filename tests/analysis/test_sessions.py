import shutil

import mne
import numpy as np
import pytest

from bci_attention import InputError, analyze, inspect, run, simulate
from tests.lab.signals import (
    CHANNELS,
    SIDES,
    WINDOW_S,
    answers,
    has_event_table,
    save,
    textbook_raw,
)


def analyze_raw(raw, tmp_path, **options):
    return analyze(save(raw, tmp_path / "one_raw.fif"), **options).to_dict()


def overwrite(raw, channel, start_s, stop_s, value_uv):
    start, stop = raw.time_as_index([start_s, stop_s])
    raw[channel, start:stop] = value_uv * 1e-6
    return raw


@pytest.mark.parametrize(
    ("name", "rate_hz"),
    [("a_raw.fif", 601.5), ("a_raw.fif", 128), ("b [1] é.edf", 256), ("c.vhdr", 2000)],
)
def test_any_file_with_our_events_is_read_with_the_published_settings(tmp_path, name, rate_hz):
    results = analyze(save(textbook_raw(rate_hz), tmp_path / name)).to_dict()
    assert answers(results) == answers(results, "contralateral") == SIDES
    assert [trial["onset"] for trial in results["trials"]] == pytest.approx(
        [41, 56, 71, 86], abs=0.01
    )
    assert results["scores"]["modular"]["itr"] == pytest.approx(60 / (6 * WINDOW_S))
    assert results["scores"]["modular"]["itr_overall"] == pytest.approx(60 / 15, rel=0.001)
    assert not results["simulated"]


def test_the_index_equals_the_published_formula_on_plain_ffts(tmp_path):
    raw = textbook_raw()
    radii = np.array([0.51, 0.33, 0.33, 0.51, 0.33, 0.51, 0.51, 0.25, 0.25])
    weights = radii * np.cos(np.radians([180, 231, 129, 252, 309, 288, 0, 270, 90]))

    def msc(onset_s, count):
        windows = raw.get_data()[:, int(onset_s * 601.5) :][:, : count * 1024].reshape(9, count, -1)
        bins = np.fft.rfft(windows)[..., [53, 67]]
        return np.abs(bins.sum(axis=1)) ** 2 / (count * (np.abs(bins) ** 2).sum(axis=1))

    index = analyze_raw(raw, tmp_path, windows=3)["trials"][0]["index"]
    assert list(index.values()) == pytest.approx(weights @ (msc(41, 3) - msc(2, 20)), abs=0.01)


def test_cropping_other_spellings_and_bare_markers_change_nothing(tmp_path):
    expected = analyze(save(textbook_raw(), tmp_path / "clean_raw.fif")).to_dict()["trials"]
    names = [f"EEG {name.replace('T3', 't7').replace('T4', 'T8')}-Ref" for name in CHANNELS]
    raw = textbook_raw(names=names)
    marks = raw.annotations
    raw.set_annotations(
        mne.Annotations(marks.onset, 0, [str(d).upper() for d in marks.description])
    )
    trials = analyze_raw(raw.crop(1.0), tmp_path)["trials"]
    for trial, clean in zip(trials, expected, strict=True):
        assert trial["index"] == pytest.approx(clean["index"], abs=0.01)
        assert trial["onset"] == pytest.approx(clean["onset"] - 1, abs=0.002)


def test_a_wrong_header_rate_can_be_overridden(tmp_path):
    true = textbook_raw()
    raw = mne.io.RawArray(true.get_data(), mne.create_info(CHANNELS, 600, "eeg"), verbose="error")
    marks = true.annotations
    raw.set_annotations(
        mne.Annotations(marks.onset * 601.5 / 600, marks.duration, marks.description)
    )
    path = save(raw, tmp_path / "label_raw.fif")
    wrong, right = (analyze(path, rate_hz=rate).to_dict()["trials"][0] for rate in (None, 601.5))
    expected = analyze_raw(true, tmp_path)["trials"][0]["index"]
    assert right["index"] == pytest.approx(expected, abs=0.01)
    assert wrong["index"]["left"] < 0.3 < 0.5 < expected["left"]


def test_a_trial_uses_its_first_clean_windows_and_needs_two(tmp_path):
    raw = overwrite(overwrite(textbook_raw(), "O1", 41.2, 41.6, 200), "T4", 56, 64.2, np.nan)
    results = analyze_raw(raw, tmp_path, windows=3)
    first, second, *_ = results["trials"]
    assert first["windows"] == 3
    assert [(item["window"], item["channels"]) for item in first["rejected"]] == [(1, ["O1"])]
    assert (second["windows"], second["index"]["left"]) == (1, None)
    assert answers(results) == ["left", None, "right", "left"]
    assert (
        results["scores"]["modular"]["hit_rate"],
        results["scores"]["modular"]["undecided"],
    ) == (0.75, 1)


def test_an_artefact_on_an_electrode_that_is_not_in_use_rejects_nothing(tmp_path):
    raw = overwrite(textbook_raw(), "O1", 41.2, 41.6, 200)
    assert analyze_raw(raw, tmp_path, channels="T3,T4")["trials"][0]["rejected"] == []


def test_flat_eeg_gives_no_answer(tmp_path):
    results = analyze_raw(overwrite(textbook_raw(), slice(None), 0, 100, 1234.5), tmp_path)
    assert answers(results) == [None] * 4
    assert "No signal on T3" in results["notes"][0]


def test_an_open_trial_is_decided_but_not_scored(tmp_path):
    raw = textbook_raw()
    raw.annotations.rename({"listen/right": "listen/open"})
    results = analyze_raw(raw, tmp_path)
    assert [trial["side"] for trial in results["trials"]] == ["left", None, None, "left"]
    assert answers(results) == SIDES
    assert results["scores"]["modular"]["trials"] == 2


def test_decisions_do_not_depend_on_the_labels(tmp_path):
    raw = textbook_raw()
    raw.annotations.rename({"listen/right": "listen/left", "listen/left": "listen/right"})
    results = analyze_raw(raw, tmp_path)
    assert (answers(results), results["scores"]["modular"]["hit_rate"]) == (SIDES, 0)


def test_a_file_without_a_calibration_is_answered_with_its_events(tmp_path):
    raw = textbook_raw()
    raw.annotations.rename({"calibration": "baseline"})
    with pytest.raises(InputError, match=r"no calibration.*baseline"):
        analyze_raw(raw, tmp_path)


def test_in_a_folder_a_bad_file_is_named_and_the_rest_go_on(tmp_path):
    save(textbook_raw(), tmp_path / "good_raw.fif")
    (tmp_path / "bad.edf").write_text("not EEG")
    results = analyze(tmp_path)
    assert results.scores["modular"].trials == 4
    assert "bad.edf does not start with a whole EDF header" in results.notes[0]


def test_simulated_sessions_stay_out_of_real_people_s_scores(strong_session, tmp_path):
    data = shutil.copytree(strong_session[0], tmp_path / "data")
    (data / "sub-02" / "eeg").mkdir(parents=True)
    save(textbook_raw(256), data / "sub-02" / "eeg" / "sub-02_task-a_eeg.edf")
    results = analyze(data).to_dict()
    assert {trial["participant"] for trial in results["trials"]} == {"02"}
    assert "sub-01" in results["notes"][0]


class LeftEveryOtherTime:
    def fit(self, X, y=None):
        assert y is None
        self.seen = len(X)
        return self

    def predict(self, X):
        return ["left" if self.seen % 2 else "undecided" for _ in X]


def test_a_user_s_decoder_is_fitted_on_the_trials_so_far_without_labels(tmp_path):
    name = f"{__name__}:LeftEveryOtherTime"
    results = analyze_raw(textbook_raw(), tmp_path, decoders=[name, "Modular-Corrected"])
    assert answers(results, name) == ["left", None, "left", None]
    assert answers(results, "modular-corrected") == SIDES


def test_an_installed_package_can_add_a_decoder(tmp_path, monkeypatch):
    info = tmp_path / "site" / "plugin-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Name: plugin\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        f"[bci_attention.decoders]\nmine = {__name__}:LeftEveryOtherTime"
    )
    monkeypatch.syspath_prepend(info.parent)
    assert answers(analyze_raw(textbook_raw(), tmp_path, decoders="mine"), "mine")[0] == "left"


def test_loose_files_beside_a_dataset_are_not_passed_over(strong_session, tmp_path):
    data = shutil.copytree(strong_session[0], tmp_path / "data")
    (data / "old").mkdir()
    save(textbook_raw(), data / "old" / "a_raw.fif")
    assert [session.participant for session in analyze(data).sessions] == ["a_raw"]


def test_a_folder_of_bad_files_names_each(tmp_path):
    for name in ("a.edf", "b.fif"):
        (tmp_path / name).write_text("not EEG")
    with pytest.raises(InputError, match=r"(?s)None of the 2.*a\.edf.*b\.fif"):
        analyze(tmp_path)


def test_a_lost_calibration_is_explained_and_blames_no_trial(tmp_path):
    results = analyze_raw(textbook_raw().crop(35), tmp_path)
    assert "calibration has fewer than two clean windows" in results["notes"][0]
    assert [trial["rejected"] for trial in results["trials"]] == [[]] * 4


def test_pooling_unlike_sessions_is_pointed_out(tmp_path):
    short = {"calibration.windows": 6, "trials.windows": 2}
    for listener in ("strong", "absent"):
        simulate("carriers", participants=1, listener=listener, data=tmp_path, overrides=short)
    assert "different listeners" in analyze(tmp_path).notes[0]


def test_re_referencing_undoes_a_noisy_reference(tmp_path):
    clean = textbook_raw(256)
    noise = np.random.default_rng(1).normal(0, 50e-6, clean.n_times)
    info = mne.create_info([*CHANNELS, "Oz"], 256, "eeg")
    raw = mne.io.RawArray(np.vstack([clean.get_data() - noise, -noise]), info, verbose="error")
    path = save(raw.set_annotations(clean.annotations), tmp_path / "ears_raw.fif")
    expected = analyze_raw(clean, tmp_path)["trials"]
    for trial, same in zip(
        analyze(path, reference="oz").to_dict()["trials"], expected, strict=True
    ):
        assert trial["index"] == pytest.approx(same["index"], abs=1e-4)
    assert analyze(path).to_dict()["trials"][0]["index"]["left"] < 0.3


def test_a_session_s_reference_and_derivations_are_formed_live_and_repeated(tmp_path):
    options = {"channels": "T3-Cz,T4-Cz,F3", "reference": "average", "data": tmp_path}
    short = {"trials.count": 2, "calibration.windows": 6}
    live = run("repetition", participant="1", simulate=True, fast=True, overrides=short, **options)
    assert live.to_dict()["sessions"][0]["channels"] == ["T3-Cz", "T4-Cz", "F3"]
    assert analyze(tmp_path).to_dict()["trials"] == live.to_dict()["trials"]


@pytest.mark.parametrize(("scale", "options"), [(1e6, {}), (1, {}), (1e3, {"unit": "mV"})])
def test_an_array_in_any_unit_gives_the_same_result(tmp_path, scale, options):
    raw = textbook_raw(256)
    np.save(tmp_path / "a.npy", scale * raw.get_data().T)
    options |= {
        "rate_hz": 256,
        "labels": CHANNELS,
        "events": has_event_table(raw, tmp_path / "e.tsv"),
    }
    (found,) = inspect(tmp_path / "a.npy", **options).recordings
    assert found["spread_uv"] == pytest.approx(5 * np.sqrt(256 / 601.5), rel=0.05)
    assert answers(analyze(tmp_path / "a.npy", **options).to_dict()) == SIDES
