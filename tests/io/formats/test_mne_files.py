"""The formats that MNE decodes for us, and EEGLAB, each opened by its file's ending."""

import gzip
import re
import shutil
import sys

import edfio
import mne
import numpy as np
import pybv
import pytest
import scipy.io

from bci_attention.errors import InputError
from bci_attention.io.formats.base import ReadHints
from bci_attention.io.readers import open_file

NAMES = ["Cz", "Oz", "T7"]
SAMPLES_UV = np.random.default_rng(0).normal(0, 20, (3, 1000)).astype(np.float32)
VOLTS_IN = {"uV": 1e-6, "mV": 1e-3, "V": 1}


def read(path):
    return open_file(path, ReadHints())


def samples_of(contents, step=10**6):
    rows, count = range(len(contents.channels)), contents.count
    return np.hstack(
        [contents.read(rows, at, min(at + step, count)) for at in range(0, count, step)]
    )


def markers_of(contents):
    return [(marker.code, marker.sample) for marker in contents.markers]


def cut(path, byte_count):
    path.write_bytes(path.read_bytes()[:-byte_count])


def replace_bytes(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))


@pytest.mark.parametrize(
    "name",
    [
        "brainvision/test.vhdr",
        "brainvision/test_old_layout_latin1_software_filter.vhdr",
        "edf-bdf/chtypes_edf.edf",
        "edf-bdf/subsecond_starttime.edf",
        "edf-bdf/test_bdf_stim_channel.bdf",
        "eeglab/test_raw_2021.set",
        "fif/test_bin_raw.fif",
        "other/test_1ch.gdf",
    ],
)
def test_pieces_of_a_real_file_equal_what_mne_loads_whole(shared_data, name):
    contents = read(shared_data / "formats" / name)
    raw = mne.io.read_raw(shared_data / "formats" / name, preload=True, verbose="error")
    compared = 0
    for channel, own, volts in zip(
        contents.channels, samples_of(contents, 777), raw.get_data(), strict=True
    ):
        if channel.unit in VOLTS_IN or channel.kind == "trigger":
            np.testing.assert_allclose(own * VOLTS_IN.get(channel.unit, 1), volts, rtol=1e-6)
            compared += 1
    assert compared > len(raw.ch_names) / 2
    places = [sample for _, sample in markers_of(contents)]
    assert places == pytest.approx(raw.annotations.onset * raw.info["sfreq"], abs=0.002)


@pytest.mark.parametrize("suffix", [".edf", ".vhdr", ".set", ".fif", ".gdf", ".cnt"])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\n", "git lfs pull"),
        (b"/annex/objects/MD5E-s12--4d7a.edf\n", "datalad get"),
        (b"Dear colleague, here is the file. " * 20, r"lab\."),
    ],
)
def test_a_file_without_data_is_refused_with_the_cause(tmp_path, suffix, content, cause):
    (tmp_path / f"lab{suffix}").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / f"lab{suffix}")


def test_a_cut_gdf_is_refused(shared_data, tmp_path):
    path = shutil.copyfile(shared_data / "formats" / "other" / "test_1ch.gdf", tmp_path / "a.GDF")
    cut(path, 4000)
    with pytest.raises(InputError, match="cut off"):
        read(path)


def test_a_format_that_needs_another_package_names_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "mffpy", None)
    (tmp_path / "a.mff").mkdir()
    with pytest.raises(InputError, match="with the package mffpy"):
        read(tmp_path / "a.mff")


def test_a_broken_annex_link_says_how_to_fetch_the_data(tmp_path):
    (tmp_path / "a.edf").symlink_to(".git/annex/objects/xx/a.edf")
    with pytest.raises(InputError, match=r"broken link.*datalad get"):
        read(tmp_path / "a.edf")


@pytest.fixture
def vhdr(tmp_path):
    pybv.write_brainvision(
        data=np.zeros((3, 1000)),
        sfreq=250,
        ch_names=NAMES,
        fname_base="old",
        folder_out=tmp_path,
        resolution=1,
        events=np.array([[100, 2], [900, 3]]),
    )
    SAMPLES_UV.T.tofile(tmp_path / "old.eeg")
    return tmp_path / "old.vhdr"


def test_brainvision_floats_come_back_bit_for_bit(vhdr):
    contents = read(vhdr)
    assert np.array_equal(samples_of(contents).astype(np.float32), SAMPLES_UV)
    assert np.array_equal(contents.read([2, 0], 5, 9).astype(np.float32), SAMPLES_UV[[2, 0], 5:9])
    assert markers_of(contents) == [("Stimulus/S  2", 100), ("Stimulus/S  3", 900)]
    assert not contents.warnings + contents.assumed


def test_brainvision_files_renamed_together_are_found_in_any_case(vhdr):
    for suffix in (".vhdr", ".eeg", ".vmrk"):
        vhdr.with_suffix(suffix).rename(vhdr.with_name(f"é [1] b{suffix.upper()}"))
    vhdr.with_suffix(".eeg").write_bytes(bytes(1200))
    contents = read(vhdr.with_name("é [1] b.EEG"))
    assert np.allclose(samples_of(contents), SAMPLES_UV)
    assert len(contents.markers) == 2
    assert "é [1] b.EEG was read" in contents.assumed[0]


def test_a_new_segment_is_a_boundary_and_windows_text_is_read(vhdr):
    lines = "[Marker Infos]\nMk1=New Segment,,501,1,0\nMk2=Comment,écoute,601,1,0\n"
    vhdr.with_suffix(".vmrk").write_text(lines, "cp1252")
    assert markers_of(read(vhdr)) == [("BAD_boundary", 500), ("Comment/écoute", 600)]


def test_each_missing_brainvision_file_is_named(vhdr):
    vhdr.with_suffix(".vmrk").unlink()
    assert "old.vmrk is missing" in read(vhdr).warnings[0]
    vhdr.with_suffix(".eeg").rename(vhdr.with_name("lone.eeg"))
    with pytest.raises(InputError, match=r"old\.eeg, are missing"):
        read(vhdr)
    with pytest.raises(InputError, match=r"without its header, lone\.vhdr"):
        read(vhdr.with_name("lone.eeg"))


def test_cut_brainvision_samples_open_unless_that_would_mix_the_channels(vhdr):
    before = read(vhdr)
    cut(vhdr.with_suffix(".eeg"), 12 * 200 - 5)
    with pytest.raises(InputError, match="cut short"):
        samples_of(before)
    contents = read(vhdr)
    assert np.allclose(samples_of(contents), SAMPLES_UV[:, :800])
    assert "cut off" in contents.warnings[0]
    replace_bytes(vhdr, b"=MULTIPLEXED", b"=VECTORIZED")
    with pytest.raises(InputError, match="one channel after another"):
        read(vhdr)


def test_big_endian_brainvision_is_refused(vhdr):
    replace_bytes(vhdr, b"[Binary Infos]", b"[Binary Infos]\nUseBigEndianOrder=YES")
    with pytest.raises(InputError, match="UseBigEndianOrder"):
        read(vhdr)


def signal(values, rate_hz=250, label="EEG Cz-Ref", unit="uV"):
    values = np.asarray(values, float)
    return edfio.EdfSignal(
        values, rate_hz, label=label, physical_dimension=unit, physical_range=(-200, 200)
    )


def write_edf(path, signals, notes=None):
    annotations = notes and [edfio.EdfAnnotation(onset, None, text) for onset, text in notes]
    edfio.Edf(signals, annotations=annotations).write(path)
    return path


def test_edf_numbers_are_in_each_channels_own_unit(tmp_path):
    stated = [
        ("EEG Fp1-Ref", "uV", "uV", "eeg"),
        ("Cz", "mV", "mV", "eeg"),
        ("Pz", "nV", "nV", "eeg"),
        ("Oz", "UV", "uV", "eeg"),
        ("T7", "", "", "eeg"),
        ("ECG II", "mV", "mV", "other"),
        ("Pulse", "bpm", "bpm", "other"),
    ]
    signals = [signal(SAMPLES_UV[0], label=label, unit=unit) for label, unit, *_ in stated]
    contents = read(write_edf(tmp_path / "a.EDF", signals))
    assert [(c.label, c.unit, c.kind) for c in contents.channels] == [
        (a, *b) for a, _, *b in stated
    ]
    assert np.allclose(samples_of(contents), SAMPLES_UV[0], atol=0.01)


def test_edf_channels_of_other_rates_keep_their_time_and_leave_the_eeg_alone(tmp_path):
    pulses = np.zeros(4000)
    pulses[[1001, 3002]] = 5, 7
    signals = [
        signal(np.arange(4000) / 40, 1000, "Audio"),
        signal(SAMPLES_UV[0]),
        signal(np.arange(40), 10, "Resp belt"),
        signal(pulses, 1000, "Trigger", ""),
    ]
    contents = read(write_edf(tmp_path / "a.edf", signals, [(2, "go")]))
    assert (contents.rate_hz, markers_of(contents)) == (250, [("go", 500)])
    assert [channel.kind for channel in contents.channels] == ["other", "eeg", "other", "trigger"]
    audio, eeg, belt, trigger = samples_of(contents, 133)
    expected = [np.arange(1000) / 10, SAMPLES_UV[0], np.arange(1000) // 25]
    assert np.allclose([audio, eeg, belt], expected, atol=0.01)
    assert {at: trigger[at] for at in np.flatnonzero(trigger)} == {250: 5, 750: 7}


def test_biosemi_status_bits_are_not_part_of_the_code(tmp_path):
    codes = np.repeat([0, 3, 0, 200], 250)
    full = (-(2**23), 2**23 - 1)
    status = edfio.BdfSignal(
        (codes + 2**16 + 2**20).astype(float), 250, label="Status", physical_range=full
    )
    edfio.Bdf([edfio.BdfSignal(SAMPLES_UV[0].astype(float), 250), status]).write(tmp_path / "a.bdf")
    assert np.array_equal(samples_of(read(tmp_path / "a.bdf"), 99)[1], codes)
    with pytest.raises(InputError, match="is BDF, not EDF"):
        read(shutil.copyfile(tmp_path / "a.bdf", tmp_path / "a.edf"))


def test_a_gap_between_edf_records_is_in_the_timestamps_and_not_in_the_markers(tmp_path):
    notes = [(0.5, "first"), (2.2, "lost"), (3.5, "l_ter")]
    path = write_edf(tmp_path / "a.edf", [signal(SAMPLES_UV[0])], notes)
    replace_bytes(path, b"EDF+C", b"EDF+D")
    replace_bytes(path, b"l_ter", "läter".encode("latin-1"))
    assert read(path).stamps_s is None
    for old, new in [(b"+3\x14", b"+8\x14"), (b"+2\x14", b"+7\x14"), (b"+3.5", b"+8.5")]:
        replace_bytes(path, old, new)
    contents = read(path)
    assert contents.stamps_s[[0, 499, 500, 999]] == pytest.approx([0, 1.996, 7, 8.996])
    assert markers_of(contents) == [("first", 125), ("lost", 500), ("läter", 875)]


def test_a_cut_edf_opens_to_its_last_whole_record(tmp_path):
    path = write_edf(tmp_path / "a.edf", [signal(SAMPLES_UV[0])])
    cut(path, 100)
    contents = read(path)
    assert np.allclose(samples_of(contents), SAMPLES_UV[0, :750], atol=0.01)
    assert "3.0 s" in contents.warnings[0]


@pytest.fixture
def raw():
    info = mne.create_info(NAMES, 250, ["eeg", "eeg", "eog"])
    info["bads"] = ["Oz"]
    raw = mne.io.RawArray(SAMPLES_UV * 1e-6, info, verbose="error")
    return raw.set_annotations(mne.Annotations([2], [0.5], ["go"]))


def test_a_cropped_and_joined_fif_keeps_markers_bad_channels_and_types(tmp_path, raw):
    joined = mne.concatenate_raws([raw.copy().crop(1), raw], verbose="error")
    joined.save(tmp_path / "a_raw.fif")
    packed = gzip.compress((tmp_path / "a_raw.fif").read_bytes())
    (tmp_path / "A.FIF.GZ").write_bytes(packed)
    for name in ("a_raw.fif", "A.FIF.GZ"):
        contents = read(tmp_path / name)
        assert markers_of(contents) == [("go", 250), ("BAD_boundary", 750), ("go", 1250)]
        kinds = [(channel.kind, channel.bad) for channel in contents.channels]
        assert kinds == [("eeg", False), ("eeg", True), ("other", False)]
        assert np.allclose(contents.read([0], 750, 1750) * 1e6, SAMPLES_UV[0])
        assert not contents.warnings


@pytest.mark.parametrize("lost_bytes", [1500, 3016 + 56])
def test_a_cut_fif_opens_as_far_as_it_goes(tmp_path, raw, lost_bytes):
    raw.save(tmp_path / "a_raw.fif", buffer_size_sec=1)
    cut(tmp_path / "a_raw.fif", lost_bytes)
    contents = read(tmp_path / "a_raw.fif")
    assert 750 <= contents.count < 1000
    assert np.allclose(samples_of(contents) * 1e6, SAMPLES_UV[:, : contents.count])
    assert "cut off" in contents.warnings[0]


def test_a_split_fif_is_one_recording_and_a_missing_part_is_reported(tmp_path):
    volts = np.tile(SAMPLES_UV, 150) * 1e-6
    raw = mne.io.RawArray(volts, mne.create_info(NAMES, 2000, "eeg"), verbose="error")
    parts = raw.save(tmp_path / "a_raw.fif", split_size="2MB", verbose="error")
    assert np.array_equal(samples_of(read(parts[0])), volts)
    parts[1].unlink()
    assert "goes on in another file" in read(parts[0]).warnings[0]


def test_fif_files_that_are_not_recordings_say_what_they_are(tmp_path, raw):
    events = np.array([[300, 0, 1], [600, 0, 1]])
    epochs = mne.Epochs(raw, events, verbose="error")
    epochs.save(tmp_path / "a-epo.fif", verbose="error")
    epochs.average().save(tmp_path / "a-ave.fif")
    mne.write_events(tmp_path / "a-eve.fif", events)
    for ending, content in {"epo": "epochs", "ave": "averages", "eve": "only events"}.items():
        with pytest.raises(InputError, match=f"holds {content}"):
            read(tmp_path / f"a-{ending}.fif")


def write_set(path, **fields):
    events = [("boundary", 0.5, np.nan), (7.0, 101, 50), ("boundary", 500.5, 9000)]
    eeg = {
        "data": SAMPLES_UV,
        "srate": 250.0,
        "nbchan": 3,
        "pnts": 1000,
        "trials": 1,
        "chanlocs": np.array(
            list(zip(NAMES, ["", "EEG", "EOG"], strict=True)), [("labels", "O"), ("type", "O")]
        ),
        "event": np.array(events, [("type", "O"), ("latency", "O"), ("duration", "O")]),
    }
    scipy.io.savemat(path, {"EEG": eeg | fields}, appendmat=False)
    return path


def test_an_eeglab_boundary_rejects_none_of_the_time_that_was_cut_out(tmp_path):
    contents = read(write_set(tmp_path / "a.SET"))
    found = [(marker.code, marker.sample, marker.duration_s) for marker in contents.markers]
    assert found == [("7", 100, 0.2), ("BAD_boundary", 499.5, 0)]
    assert [channel.kind for channel in contents.channels] == ["eeg", "eeg", "other"]
    assert np.array_equal(samples_of(contents), SAMPLES_UV)


def test_eeglab_samples_are_read_from_their_own_file_as_far_as_it_goes(tmp_path):
    path = write_set(tmp_path / "a.set", data="a.fdt")
    with pytest.raises(InputError, match=re.escape("a.fdt, which is missing")):
        read(path)
    SAMPLES_UV.T.tofile(tmp_path / "A.FDT")
    assert np.array_equal(samples_of(read(path), 300), SAMPLES_UV)
    cut(tmp_path / "A.FDT", 13)
    assert np.array_equal(samples_of(read(path)), SAMPLES_UV[:, :998])
    assert "cut off" in read(path).warnings[0]


def test_eeglab_epochs_are_refused(tmp_path):
    path = write_set(tmp_path / "a.set", data=SAMPLES_UV.reshape(3, 250, 4), trials=4, pnts=250)
    with pytest.raises(InputError, match="holds 4 epochs"):
        read(path)
