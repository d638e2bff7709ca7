"""An `mne.io.Raw` in the place of a path."""

import gc
import json
import pickle
import shutil
import tracemalloc
import weakref
from datetime import UTC, datetime

import mne
import mne_bids
import numpy as np
import pytest
from joblib import Parallel, delayed
from pandas.testing import assert_frame_equal

import bci_attention
from bci_attention import InputError
from bci_attention.analysis.batch import Batch, ReadOptions
from bci_attention.api.arguments import parse_path, parse_paths
from bci_attention.dataset.recordings import read_recording
from bci_attention.io.raw_path import full_name
from bci_attention.io.readers import identify_participant

RATE_HZ = 256
CHANNELS = ["Fz", "Cz", "C3", "C4"]
FOUR_TRIALS = {"paradigm": "repetition", "overrides": {"trials.count": 4}}


@pytest.fixture(autouse=True)
def _quiet_mne():
    with mne.use_log_level("error"):
        yield


def noise_raw(seconds=40, seed=0, first_samp=0, his_id=None):
    """Noise with a trial from 10 to 15 s, and a trigger of code 7 at 20 s."""
    info = mne.create_info([*CHANNELS, "STI 014"], RATE_HZ, ["eeg"] * 4 + ["stim"])
    volts = np.random.default_rng(seed).normal(0, 1e-5, (5, seconds * RATE_HZ))
    volts[4] = 0
    volts[4, 20 * RATE_HZ : 20 * RATE_HZ + 5] = 7.001
    if his_id:
        info["subject_info"] = {"his_id": his_id}
    raw = mne.io.RawArray(volts, info, first_samp=first_samp)
    return raw.set_annotations(mne.Annotations([10], [5], ["listen/left"]))


def saved(raw, path):
    raw.save(path, fmt="double")
    return path


def onsets_s(raw):
    (described,) = bci_attention.inspect(raw).recordings
    return {event["name"]: event["first_onset"] for event in described["events"]}


@pytest.fixture
def header(strong_session):
    return next(strong_session[0].rglob("*.vhdr"))


@pytest.fixture
def session_raw(header):
    return mne.io.read_raw_brainvision(header, preload=True)


@pytest.mark.parametrize("preload", [True, False])
@pytest.mark.parametrize("date", [None, datetime(2020, 1, 1, tzinfo=UTC)])
def test_events_count_from_the_first_sample_after_a_crop_and_a_join(tmp_path, preload, date):
    path = saved(noise_raw(first_samp=1000).set_meas_date(date), tmp_path / "a_raw.fif")
    raw = mne.io.read_raw_fif(path, preload=preload).crop(4)
    assert onsets_s(raw) == pytest.approx({"listen/left": 6, "7": 16}, abs=1e-3)
    joined = mne.concatenate_raws([raw.copy().crop(26), raw])
    expected = {"BAD_boundary": 10, "listen/left": 16, "7": 26}
    assert onsets_s(joined) == pytest.approx(expected, abs=1e-3)


def test_a_mark_that_begins_before_the_first_sample_is_trimmed():
    raw = noise_raw().crop(4)
    raw.annotations.append([1, 3], [1, 2], ["rest", "BAD_blink"])
    events = read_recording(parse_path(raw)).recording.events
    assert [(one.label, one.sample, one.duration_s) for one in events[:1]] == [("BAD_blink", 0, 1)]


def test_a_processed_session_gives_what_its_fif_file_gives(session_raw, tmp_path):
    raw = session_raw.crop(0.5).filter(1, 100).resample(300).set_eeg_reference(["Cz"])
    raw.info["bads"] = ["Fz"]
    before = raw.get_data()
    path = saved(raw, tmp_path / "a_raw.fif")
    options = {**FOUR_TRIALS, "channels": "C3,C4,T3,T4"}
    in_memory, on_disk = (bci_attention.analyze(one, **options) for one in (raw, path))
    differing = ["participant", "path", "simulated"]
    found, expected = (one.to_frame().drop(columns=differing) for one in (in_memory, on_disk))
    assert len(found) == 4
    assert_frame_equal(found, expected, rtol=1e-3)  # FIF rounds the onsets to single precision.
    assert json.loads(json.dumps(in_memory.to_dict()))
    roles = [bci_attention.inspect(one).recordings[0]["channels"] for one in (raw, path)]
    assert roles[0] == roles[1]
    assert {"name": "Fz", "label": "Fz", "role": "bad", "placed": True} in roles[0]
    np.testing.assert_array_equal(raw.get_data(), before)


def test_the_sidecars_of_its_file_are_not_used(session_raw, header, monkeypatch):
    monkeypatch.chdir(header.parent)
    session_raw.set_annotations(mne.Annotations([3], [1], ["mine"]))
    assert onsets_s(session_raw) == {"mine": pytest.approx(3)}
    (described,) = bci_attention.inspect(session_raw).recordings
    assert (described["path"], described["simulated"]) == (header.name, True)


def test_a_session_read_by_mne_bids_is_decided_as_cued(strong_session, tmp_path):
    root = shutil.copytree(strong_session[0], tmp_path / "data")
    (path,) = mne_bids.find_matching_paths(root, extensions=".vhdr")
    raw = mne_bids.read_raw_bids(path, verbose="error")
    results = bci_attention.analyze(raw, **FOUR_TRIALS)
    assert list(results.to_frame()["participant"]) == ["01"] * 4
    assert results.scores["matched"].hits == 4
    assert results.listeners == ["strong"]
    assert bci_attention.read_epochs(raw, **FOUR_TRIALS).metadata["simulated"].all()


def test_the_file_arguments_apply_and_a_preloaded_raw_needs_no_file(tmp_path):
    path = saved(noise_raw(), tmp_path / "a_raw.fif")
    preloaded, lazy = mne.io.read_raw_fif(path, preload=True), mne.io.read_raw_fif(path)
    path.unlink()
    (described,) = bci_attention.inspect(
        preloaded, labels="T7,T8,O1,O2", rate_hz=250, event_names={7: "listen/right"}
    ).recordings
    assert [one["name"] for one in described["channels"][:4]] == ["T7", "T8", "O1", "O2"]
    assert described["events"][1] == {"name": "listen/right", "count": 1, "first_onset": 20.48}
    with pytest.raises(InputError, match="not in memory"):
        bci_attention.inspect(lazy)


def test_the_samples_are_not_changed_copied_or_kept_by_a_result():
    raw = noise_raw(seconds=8000)
    bci_attention.inspect(noise_raw())  # Loads the modules.
    tracemalloc.start()
    bci_attention.inspect(raw)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < raw._data.nbytes / 2
    assert raw._data.flags.writeable
    assert raw._data[4].max() == 7.001
    name, samples = read_recording(parse_path(raw)).path, weakref.ref(raw._data)
    del raw
    gc.collect()
    assert (str(name), samples()) == ("Raw 1", None)


def test_a_raw_in_a_memory_map_keeps_its_file(tmp_path):
    path = saved(noise_raw(), tmp_path / "a_raw.fif")
    raw = mne.io.read_raw_fif(path, preload=tmp_path / "samples.dat")
    assert onsets_s(raw)["7"] == 20
    gc.collect()
    assert (tmp_path / "samples.dat").exists()


def test_lazy_epochs_outlive_a_crop_and_a_pickle_and_refuse_a_later_filter(session_raw):
    expected = bci_attention.read_epochs(session_raw, **FOUR_TRIALS).get_data()
    lazy = bci_attention.read_epochs(session_raw, preload=False, **FOUR_TRIALS)
    pickled = pickle.dumps(lazy)
    session_raw.set_annotations(None)
    np.testing.assert_array_equal(lazy.get_data(), expected)
    session_raw.filter(1, None)
    with pytest.raises(InputError, match="were changed after"):
        lazy.get_data()
    session_raw.crop(0, 1).pick([0])
    np.testing.assert_array_equal(pickle.loads(pickled).get_data(), expected)  # noqa: S301


def test_each_raw_is_a_person_unless_bids_or_its_id_says_otherwise(header, session_raw, tmp_path):
    path = saved(noise_raw(), tmp_path / "a_raw.fif")
    one, other = mne.io.read_raw_fif(path), mne.io.read_raw_fif(path)
    named = [noise_raw(his_id=his_id) for his_id in ("ann", "ann", "0", "0")]
    paths = parse_paths([header, session_raw, one, other, *named, one])
    people = [identify_participant(path) for path in paths]
    assert [people.index(person) for person in people] == [0, 0, 2, 3, 4, 4, 6, 7, 2]
    assert [label for _, label in people[3:7]] == ["a_raw", "ann", "ann", "Raw 7"]
    assert [path.name for path in paths[2:5]] == ["a_raw.fif (Raw 3)", "a_raw.fif (Raw 4)", "Raw 5"]
    assert len(set(paths)) == 8


def test_a_simulated_raw_is_left_out_from_among_real_recordings(session_raw, header):
    notes = []
    batch = Batch(parse_paths([session_raw, noise_raw()]), ReadOptions({}), notes.append)
    assert [path.name for path in batch.provenances] == ["Raw 2"]
    assert notes == [f"Left out, as simulated or replayed among real sessions: {header.name}."]


def test_raws_of_one_name_from_two_calls_can_be_told_apart():
    first, again, other = (full_name(parse_path(noise_raw(seed=seed))) for seed in (0, 0, 1))
    assert first == again != other


def test_a_cohort_may_mix_raws_and_paths(cohorts):
    headers = sorted(cohorts("repetition").rglob("*.vhdr"))[:2]
    mixed = [headers[0], mne.io.read_raw_brainvision(headers[1])]
    assert bci_attention.compare(mixed[1], decoders="matched", windows=6).simulated
    found = bci_attention.compare(mixed, decoders="matched", windows=6)
    expected = bci_attention.compare(headers, decoders="matched", windows=6)
    for name, table in expected.tables.items():
        assert_frame_equal(found.tables[name], table, rtol=1e-3)
    assert json.loads(json.dumps(found.to_dict()))


def test_a_worker_reads_it_and_gives_back_the_original():
    def first_sample(path):
        return path, read_recording(path).recording.read(0, 1).samples_uv[0, 0]

    raws = [noise_raw(seed=seed) for seed in range(2)]
    paths = parse_paths(raws)
    results = Parallel(2)(delayed(first_sample)(path.absolute()) for path in paths)
    for raw, path, (returned, sample_uv) in zip(raws, paths, results, strict=True):
        assert returned is path
        assert sample_uv == pytest.approx(raw.get_data()[0, 0] * 1e6)


def test_it_can_be_replayed_checked_and_used_as_a_background(session_raw, header, tmp_path):
    session = {"participant": "2", "fast": True, "data": tmp_path, **FOUR_TRIALS}
    replayed = bci_attention.run(replay=session_raw, **session)
    assert replayed.listeners == ["strong"]
    assert replayed.scores["matched"].hits == 4
    checked = bci_attention.check(replay=session_raw, data=tmp_path)
    assert f"{header.name} (simulated)" in json.dumps(checked.to_dict())
    short = {"trials.count": 2, "calibration.windows": 8}
    background = mne.io.RawArray(session_raw.get_data(), session_raw.info)
    (path,) = bci_attention.simulate(
        "repetition", participants=1, background=background, data=tmp_path, overrides=short
    )
    assert read_recording(path).provenance.source.name.endswith("listener on Raw 1")


@pytest.mark.parametrize("function", ["inspect", "analyze", "read_epochs", "compare"])
def test_anything_else_is_refused_with_what_to_give(function):
    raw = noise_raw()
    for given, remedy in [
        (mne.make_fixed_length_epochs(raw), "continuous mne.io.Raw"),
        (raw.get_data(), "RawArray"),
        (None, "path of a file or a folder"),
        ([raw, 3], "mne.io.Raw"),
        (raw.copy().apply_hilbert(), "before `apply_hilbert`"),
    ]:
        with pytest.raises(InputError, match=remedy):
            getattr(bci_attention, function)(given)
    with pytest.raises(InputError, match="annotations"):
        getattr(bci_attention, function)(raw, events=np.zeros((2, 3)))
