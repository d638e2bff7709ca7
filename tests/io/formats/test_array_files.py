from itertools import permutations

import h5py
import numpy as np
import pytest
import scipy.io
from scipy.signal import lfilter
from scipy.stats import mannwhitneyu

from bci_attention.errors import InputError
from bci_attention.io.formats.arrays import containers
from bci_attention.io.formats.arrays.layout import _mann_whitney_p
from bci_attention.io.formats.base import ReadHints
from bci_attention.io.readers import open_file

NAMES = ["Cz", "Oz", "T7"]
EEG = lfilter([1], [1, -0.98], np.random.default_rng(0).normal(size=(3, 6000)))


def read(path, **hints):
    return open_file(path, ReadHints(**hints))


def samples_of(contents):
    rows, count = range(len(contents.channels)), contents.count
    return np.hstack([contents.read(rows, at, min(at + 777, count)) for at in range(0, count, 777)])


def labels_of(contents):
    return [channel.label for channel in contents.channels]


def cell(*items):
    cells = np.empty(len(items), object)
    for index, item in enumerate(items):
        cells[index] = item
    return cells


def put(group, name, value):
    """Store a value as MATLAB 7.3 does: axes reversed, text as UTF-16, cells as references."""

    def references(key, items):
        store = group.file.require_group("#refs#")
        return np.array(
            [[put(store, f"{key}{i}", x).ref] for i, x in enumerate(items)], h5py.ref_dtype
        )

    if isinstance(value, dict):
        node, kind = group.create_group(name), "struct"
        for key, item in value.items():
            put(node, key, item)
    elif isinstance(value, str):
        node, kind = group.create_dataset(name, data=np.uint16([[ord(c)] for c in value])), "char"
    elif getattr(value, "dtype", None) is not None and value.dtype.names:
        node, kind = group.create_group(name), "struct"
        for key in value.dtype.names:
            node[key] = references(name + key, value[key])
    elif np.asarray(value).dtype == object:
        node, kind = group.create_dataset(name, data=references(name, value)), "cell"
    else:
        node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def save(folder, kind, **variables):
    path = folder / ("é [1].npz" if kind == "npz" else "é [1].MAT")
    if kind == "npz":
        np.savez_compressed(path, **variables)
    elif kind == "v5":
        scipy.io.savemat(path, variables, appendmat=False, do_compression=True)
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                put(file, name, value)
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def npy(folder, array):
    np.save(folder / "a.npy", array)
    return folder / "a.npy"


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("array", [EEG, EEG.T, EEG[None].astype(">f4"), (EEG.T * 99).astype("i2")])
def test_time_is_the_longer_axis_in_any_storage(tmp_path, array, order):
    contents = read(npy(tmp_path, np.asarray(array, order=order)))
    expected = array.T if len(array) == 6000 else array.squeeze()
    assert np.array_equal(samples_of(contents), expected)
    assert np.array_equal(contents.read([2, 1], 3, 8), expected[[2, 1], 3:8])
    assert labels_of(contents) == ["Channel 1", "Channel 2", "Channel 3"]
    assert "longer axis" in contents.assumed[0]


@pytest.mark.parametrize("kind", ["v5", "v7.3", "npz"])
def test_metadata_beside_the_samples_is_used_and_reported(tmp_path, kind):
    names = np.array(NAMES) if kind == "npz" else cell(*NAMES)
    times_s = np.arange(6000) / 250
    path = save(tmp_path, kind, eeg=EEG.T, Fs=250, ch_names=names, unit="µV", times=times_s * 1e3)
    contents = read(path)
    assert np.array_equal(samples_of(contents), EEG)
    assert (contents.rate_hz, labels_of(contents), contents.channels[2].unit) == (250, NAMES, "uV")
    assert np.allclose(contents.stamps_s, times_s)
    for source in ("Fs", "ch_names", "unit", "times, in milliseconds"):
        assert f"from {source}" in " ".join(contents.assumed)


@pytest.mark.parametrize("kind", ["v5", "v7.3"])
def test_candidate_arrays_are_listed_and_one_is_chosen_by_its_dotted_name(tmp_path, kind):
    path = save(tmp_path, kind, Rec={"raw": EEG, "clean": EEG / 2, "srate": 500}, fs=100)
    with pytest.raises(InputError, match=r"Rec\.raw \(3 by 6,000\)") as refusal:
        read(path)
    assert "--variable" in refusal.value.message
    with pytest.raises(InputError, match=r"called eeg.*Rec\.clean"):
        read(path, variable="eeg")
    contents = read(path, variable="rec.CLEAN")
    assert np.array_equal(samples_of(contents), EEG / 2)
    assert contents.rate_hz == 500


@pytest.mark.parametrize("kind", ["v5", "v7.3"])
def test_a_continuous_fieldtrip_struct_opens_and_one_of_trials_is_refused(tmp_path, kind):
    times_s = np.arange(6000) / 250
    data = {"label": cell(*NAMES), "fsample": 250, "hdr": {"Fs": 1000}}
    contents = read(save(tmp_path, kind, data=data | {"trial": cell(EEG), "time": cell(times_s)}))
    assert np.array_equal(samples_of(contents), EEG)
    assert (contents.rate_hz, labels_of(contents)) == (250, NAMES)
    data |= {"trial": cell(EEG, EEG[:, :99]), "time": cell(times_s, times_s[:99])}
    path = save(tmp_path, kind, data=data)
    with pytest.raises(InputError, match="2 FieldTrip trials") as refusal:
        read(path)
    assert refusal.value.message.endswith("with --variable 'data.trial{1}'.")
    assert refusal.value.remedy.endswith("with `variable='data.trial{1}'`.")
    assert read(path, variable="data.trial{2}").count == 99


@pytest.mark.parametrize("kind", ["v5", "v7.3"])
def test_an_eeglab_struct_brings_its_labels_and_events(tmp_path, kind):
    eeg = {"data": EEG, "icaact": EEG * 2, "srate": 250, "nbchan": 3, "pnts": 6000}
    eeg["chanlocs"] = np.array([(name,) for name in NAMES], [("labels", "O")])
    eeg["event"] = np.array([("go", 11), (2, 21)], [("type", "O"), ("latency", "O")])
    contents = read(save(tmp_path, kind, EEG=eeg))
    assert np.array_equal(samples_of(contents), EEG)
    assert labels_of(contents) == NAMES
    assert [(marker.code, marker.sample) for marker in contents.markers] == [("go", 10), ("2", 20)]


def test_a_time_vector_is_not_taken_for_eeg_nor_a_sample_count_for_times(tmp_path):
    contents = read(save(tmp_path, "npz", x=EEG[0], t=np.arange(6000) / 500))
    assert np.array_equal(samples_of(contents)[0], EEG[0])
    assert contents.stamps_s[500] == 1
    assert read(save(tmp_path, "npz", x=EEG[0], t=np.arange(6000))).stamps_s is None


def test_rates_that_disagree_are_both_ignored(tmp_path):
    contents = read(save(tmp_path, "npz", x=EEG, fs=44100, srate=250))
    assert contents.rate_hz is None
    assert "fs = 44100 and srate = 250" in contents.warnings[0]


@pytest.mark.parametrize("channel_count", [None, 1])
def test_the_audiometry_recording_is_one_channel_of_windows(shared_data, channel_count):
    path = shared_data / "assr-80hz" / "Wr50dB_ch1.mat"
    contents = read(path, channel_count=channel_count)
    assert contents.rate_hz == 1000
    assert np.array_equal(contents.read([0], 0, 240_000)[0], scipy.io.loadmat(path)["x"].T.ravel())
    assert "one channel in 240 consecutive windows" in " ".join(contents.assumed)
    assert read(path, channel_count=240).count == 1000


@pytest.mark.parametrize("offset", [0, 100])
def test_short_recordings_of_many_channels_are_not_taken_for_windows(tmp_path, offset):
    random = np.random.default_rng(1)
    for width in (8, 16, 64, 240):
        noise = lfilter([1], [1, -0.98], random.normal(size=(width, 1000)))
        array = noise + 3 * EEG[0, :1000] + offset * np.arange(width)[:, None]
        assert read(npy(tmp_path, array)).count == 1000


@pytest.mark.parametrize("size", [8, 9, 255])
@pytest.mark.parametrize("decimals", [0, 9])
def test_the_continuity_test_has_scipy_s_p_value_with_and_without_ties(size, decimals):
    random = np.random.default_rng(3)
    joins, steps = random.normal(0, 2, size), random.normal(1, 2, size + 1)
    joins, steps = joins.round(decimals), steps.round(decimals)
    expected = mannwhitneyu(joins, steps, alternative="less").pvalue
    assert _mann_whitney_p(joins, steps) == pytest.approx(expected, rel=1e-12, abs=0)


def test_labels_can_make_the_longer_axis_the_channels(tmp_path):
    array = EEG[0].reshape(100, 60)
    assert np.array_equal(samples_of(read(npy(tmp_path, array), channel_count=100)), array)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_three_axes_are_told_apart_by_how_the_windows_join(tmp_path, order):
    contents = read(npy(tmp_path, EEG.reshape(3, 100, 60).transpose(order)))
    assert np.array_equal(samples_of(contents), EEG)


def test_three_axes_that_do_not_join_need_the_labels(tmp_path):
    array = np.random.default_rng(2).normal(size=(10, 3, 200))
    with pytest.raises(InputError, match=r"10 by 3 by 200") as refusal:
        read(npy(tmp_path, array))
    assert "--labels" in refusal.value.message
    assert refusal.value.option == "labels"
    assert np.array_equal(samples_of(read(npy(tmp_path, array), channel_count=3)), np.hstack(array))


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (EEG * 1j, "complex"),
        (cell({"a": 1}, 2), "objects"),
        (np.array(NAMES), "text"),
        (np.empty((3, 0)), "nothing"),
        (np.zeros((2, 3, 4, 5)), "axes cannot be told"),
        (np.zeros((1025, 1026), "i1"), "limit is 1,024"),
    ],
)
def test_an_array_that_is_not_eeg_is_refused_with_the_cause(tmp_path, array, cause):
    with pytest.raises(InputError, match=cause):
        read(npy(tmp_path, array))


@pytest.mark.parametrize("kind", ["v5", "v7.3", "npz", "npy"])
def test_a_cut_file_is_refused_on_opening_and_on_reading(tmp_path, kind):
    path = npy(tmp_path, EEG) if kind == "npy" else save(tmp_path, kind, x=EEG)
    contents = read(path)
    with path.open("r+b") as file:
        file.truncate(50_000)
    with pytest.raises(InputError, match="cut short"):
        samples_of(contents)
    with pytest.raises(InputError, match="cut off"):
        read(path)


def test_the_limit_for_old_matlab_files_counts_their_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(containers, "MAX_LOADED_BYTES", 1_000_000)
    with pytest.raises(InputError, match=r"holds 2 MB.*-v7\.3"):
        read(save(tmp_path, "v5", x=np.zeros((5, 50_000))))


def test_a_large_loaded_array_reads_the_same_from_its_temporary_file(tmp_path, monkeypatch):
    monkeypatch.setattr(containers, "_MIN_SPILLED_BYTES", 1000)
    assert np.array_equal(samples_of(read(save(tmp_path, "v5", x=EEG.T))), EEG)
