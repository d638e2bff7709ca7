import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from bci_attention.errors import InputError
from bci_attention.storage.recordings import find_recordings, read_channels, read_recording

CHANNELS = ("TP9", "AF7", "AF8", "TP10", "Right AUX")
HEADER = "timestamps,TP9,AF7,AF8,TP10,Right AUX,Marker0"
MARKERS = {100: 1, 2000: 2}
ROWS = [
    f"{1000 + row / 256.5:.3f},{row / 8},-1.5,2.25,3.0,4.0,{MARKERS.get(row, 0)}"
    for row in range(2560)
]
CLEAN = "\n".join([HEADER, *ROWS, ""])


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8"):
        path = tmp_path / "muse.CSV"
        path.write_bytes(text.encode(encoding))
        assert find_recordings(tmp_path) == [path]
        assert read_channels(path) == CHANNELS
        return read_recording(path).recording

    return call


def test_the_real_deviant_is_a_microvolt_higher_at_tp10(shared_data):
    paths = find_recordings(shared_data / "oddball-muse")
    assert len(paths) == 6
    means = {"1": [], "2": []}
    for path in paths:
        recording = read_recording(path).recording
        assert recording.rate_hz == pytest.approx(256, rel=2e-4)
        band = butter(4, (1, 30), "bandpass", fs=256, output="sos")
        tp10 = sosfiltfilt(band, recording.samples_uv[recording.channels.index("TP10")])
        for event in recording.events:
            epoch = tp10[round(event.sample) :][:205]
            if epoch.size == 205 and np.ptp(epoch) < 75:
                means[event.label].append(epoch[round(0.35 * 256) : round(0.45 * 256)].mean())
    assert np.mean(means["2"]) - np.mean(means["1"]) == pytest.approx(1.1, abs=0.15)


def test_a_real_file_gives_its_own_numbers(shared_data):
    path = find_recordings(shared_data / "assr-muse")[0]
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    recording = read_recording(path).recording
    assert np.array_equal(recording.samples_uv, table[:, 1:6].T.astype(np.float32))
    assert [event.sample for event in recording.events] == list(np.flatnonzero(table[:, 6]))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.upper().replace("\n", ",,\r\n"), "utf-8-sig"),
        (CLEAN.lower().replace(",", "\t"), "utf-16"),
        ("Sessão 1;;\n\n" + CLEAN.replace(",", ";").replace(".", ","), "cp1252"),
        (CLEAN.replace("\n", "\r,,,,,,\r\r"), "utf-8"),
        ('"' + CLEAN.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1], "utf-8"),
        (CLEAN + "1009.981,12.5,-", "utf-8"),
        (CLEAN + "1009.981,12.5,,,,,\n", "utf-8"),
    ],
    ids=["clean", "bom", "utf-16", "semicolons", "blank rows", "quoted", "cut", "cut and resaved"],
)
def test_a_resaved_file_reads_the_same(text, encoding, read):
    recording = read(text, encoding)
    assert recording.rate_hz == pytest.approx(256.5, abs=0.005)
    assert np.array_equal(recording.samples_uv[0], np.arange(2560) / 8)
    assert list(recording.samples_uv[1:, -1]) == [-1.5, 2.25, 3, 4]
    events = [(event.label, event.sample, event.duration_s) for event in recording.events]
    assert events == [("1", 100, 0), ("2", 2000, 0)]


def test_a_dropout_is_marked_and_bends_neither_the_rate_nor_later_markers(read):
    recording = read("\n".join([HEADER, *ROWS[:1000], *ROWS[1120:]]))
    assert recording.rate_hz == pytest.approx(256.5, abs=0.005)
    _, gap, last = recording.events
    assert gap.is_bad
    assert (gap.sample, gap.end_sample) == pytest.approx((1000, 1120), abs=0.5)
    assert last.sample == 2000
    assert recording.samples_uv[0, 2000] == 2000 / 8


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([], "under a second"),
        (ROWS[:100], "under a second"),
        (["1,2,3", *ROWS], "line 2 .* 3 values for 7 columns"),
        ([row.replace(".", ",") for row in ROWS], "line 2 .* 13 values"),
        ([ROWS[0], "1000.004,#VALUE!,0,0,0,0,0", *ROWS], "line 3 .* '#VALUE!'"),
        (["1000,nan,0,0,0,0,0", *ROWS], "line 2 .* 'nan'"),
        (["1.51E+09,1,2,3,4,5,0"] * 600, "timestamps"),
        ([row.replace(".", "") for row in ROWS], "timestamps"),
        (ROWS[::-1], "timestamps"),
    ],
)
def test_a_damaged_body_is_refused_with_its_cause(rows, cause, read):
    with pytest.raises(InputError, match=cause):
        read("\n".join([HEADER, *rows, ""]))


def test_another_csv_is_passed_over_in_a_folder_and_explained_when_named(tmp_path):
    (tmp_path / "people.csv").write_text("name,age\nAna,30\n")
    with pytest.raises(InputError, match="holds no EEG"):
        find_recordings(tmp_path)
    for reader in (read_channels, read_recording):
        with pytest.raises(InputError, match="not a muse-lsl recording"):
            reader(tmp_path / "people.csv")
