import numpy as np
import pytest

from bci_attention.errors import InputError
from bci_attention.io.formats.base import Channel, Marker, ReadHints
from bci_attention.io.formats.tables.reader import looks_like_recording, read_table_file

MUSE_HEADER = "timestamps,TP9,AF7,AF8,TP10,Right AUX,Marker0"
MUSE_ROWS = [
    f"{1000 + row / 256.5:.3f},{row / 8},-1.5,2.25,3.0,4.0,{ {100: 1, 200: 2}.get(row, 0) }"
    for row in range(256)
]
MUSE = "\n".join([MUSE_HEADER, *MUSE_ROWS, ""])
OPENBCI = "%OpenBCI Raw EXG Data\n%Number of channels = 4\n%Sample Rate = 200 Hz\n"


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8"):
        path = tmp_path / "saved.CSV"
        path.write_bytes(text.encode(encoding))
        contents = read_table_file(path, ReadHints())
        assert looks_like_recording(path)
        return contents

    return call


def samples(contents):
    return contents.read(range(len(contents.channels)), 0, contents.count)


def test_a_real_muse_file_gives_the_same_numbers_as_numpy(shared_data):
    path = min((shared_data / "assr-muse").glob("*.csv"))
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    contents = read_table_file(path, ReadHints())
    assert np.array_equal(samples(contents), table[:, 1:6].T.astype(np.float32))
    assert contents.stamps_s == pytest.approx(table[:, 0], abs=1e-9, rel=0)
    assert [marker.sample for marker in contents.markers] == list(np.flatnonzero(table[:, 6]))


def test_the_three_openbci_versions_hold_the_same_recording(shared_data):
    paths = sorted((shared_data / "formats" / "openbci").glob("*.txt"))
    assert len(paths) == 3
    table = np.loadtxt(paths[0], delimiter=",", comments="%", usecols=[*range(9), 13])
    for path in paths:
        contents = read_table_file(path, ReadHints())
        assert contents.channels == tuple(Channel(f"EXG {n}", "uV") for n in range(1, 9))
        assert (contents.rate_hz, contents.markers) == (250, ())
        assert np.array_equal(samples(contents)[:, :2499], table[:, 1:9].T.astype(np.float32))
        assert np.array_equal(contents.counter[:2499], table[:, 0])
        assert contents.stamps_s[:2499] == pytest.approx(table[:, 9] / 1000, abs=1e-5, rel=0)


def test_an_old_openbci_file_keeps_its_first_row_of_zeros_and_marks_it(shared_data):
    path = next((shared_data / "assr-openbci").glob("*twoTone*"))
    table = np.loadtxt(path, delimiter=",", comments="%")
    contents = read_table_file(path, ReadHints())
    assert np.array_equal(samples(contents), table[:, 1:17].T.astype(np.float32))
    assert contents.markers == (Marker("BAD_placeholder", 0, 1 / 250),)
    assert contents.stamps_s is None


def test_a_real_brainflow_file_is_recognised_as_from_a_cyton(shared_data):
    path = next((shared_data / "formats" / "other").glob("BrainFlow*"))
    table = np.loadtxt(path)
    contents = read_table_file(path, ReadHints())
    assert np.array_equal(samples(contents), table[:, 1:9].T.astype(np.float32))
    assert contents.rate_hz == 250
    assert [marker.sample for marker in contents.markers] == list(np.flatnonzero(table[:, 1] == 0))


def test_mind_monitor_at_a_row_a_second_is_found_and_refused(shared_data):
    path = shared_data / "formats" / "other" / "testmusemonitor.csv"
    assert looks_like_recording(path)
    with pytest.raises(InputError, match=r"1 s apart.* interval to Constant"):
        read_table_file(path, ReadHints())


def test_mind_monitor_s_event_rows_take_up_no_time(read):
    rows = [f"2024-01-31 23:59:59.{4 * n:03d},0.5,{n},2,3,4,5" for n in range(100)]
    rows[10:10] = ["2024-01-31 23:59:59.039,,,,,,,/Marker/1"] * 2
    header = "TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,AUX_RIGHT,Elements"
    contents = read("\n".join([header, *rows, ""]))
    assert [channel.label for channel in contents.channels][::4] == ["TP9", "Right AUX"]
    assert np.array_equal(samples(contents)[0], np.arange(100))
    assert np.diff(contents.stamps_s) == pytest.approx(0.004, abs=1e-6)
    assert contents.markers == (Marker("/Marker/1", 10, source="Elements"),) * 2


def test_openbci_s_named_columns_give_markers_and_the_inputs_that_switch(read):
    names = ["Sample Index", *(f"EXG Channel {n}" for n in range(4))]
    names += ["Digital Channel 0 (D11)", "Digital Channel 1 (D12)", "Timestamp", "Marker Channel"]
    rows = [
        f"{n}.0, 1.5, 2, 3, 4, 0.0, {n // 30}, {1.7e9 + n / 200:.3f}, {7 * (n == 5)}.0"
        for n in range(60)
    ]
    contents = read(OPENBCI + "\n".join([", ".join(names), *rows, ""]))
    assert contents.channels[4:] == (Channel("Digital Channel 1 (D12)", kind="other"),)
    assert list(contents.read([4, 0], 29, 31).ravel()) == [0, 1, 1.5, 1.5]
    assert contents.markers == (Marker("7", 5, source="Marker Channel"),)


def test_a_last_row_whose_timestamp_is_cut_short_is_left_out(read):
    rows = [f"{n}, 1.5, 2.5, 3.5, 4.5, {1557936053329 + 5 * n}" for n in range(60)]
    contents = read(OPENBCI + "\n".join(rows)[:-4])
    assert (contents.count, len(contents.warnings)) == (59, 1)


def test_openbci_with_decimal_commas_is_not_read_as_twice_the_columns(read):
    with pytest.raises(InputError, match=r"line 4 .* one number or two"):
        read(OPENBCI + "".join(f"{n}, 61379,36, 49492,89, 16,16, 21,75\n" for n in range(60)))


@pytest.mark.parametrize(
    ("width", "counts", "true_hz", "channel_count", "rate_hz", "counter"),
    [
        (32, np.arange(200) * 2 % 256, 125, 16, 125, np.arange(200) % 128),
        (32, np.arange(200), 250, 16, 250, np.arange(200)),
        (15, np.arange(200) // 2, 200, 4, 200, None),
        (24, np.arange(200), 1000, 8, None, np.arange(200)),
    ],
    ids=["Daisy", "synthetic", "Ganglion", "Cyton over WiFi"],
)
def test_a_brainflow_board_is_known_by_its_columns(
    width, counts, true_hz, channel_count, rate_hz, counter, read
):
    table = np.random.default_rng(0).normal(size=(200, width))
    table[:, 0], table[:, -2], table[:, -1] = counts, 1.7e9 + np.arange(200) / true_hz, 0
    table[50, -1] = 3
    contents = read("".join("\t".join(f"{x:f}" for x in row) + "\n" for row in table))
    assert (len(contents.channels), contents.rate_hz) == (channel_count, rate_hz)
    assert np.array_equal(contents.counter, counter)
    assert contents.markers == (Marker("3", 50, source="Marker"),)


RESAVED = {
    "clean": (MUSE, "utf-8"),
    "bom": (MUSE.upper().replace("\n", ",,\r\n"), "utf-8-sig"),
    "utf-16": (MUSE.lower().replace(",", "\t"), "utf-16"),
    "semicolons": ("Sessão 1;;\n\n" + MUSE.replace(",", ";").replace(".", ","), "cp1252"),
    "sep": ("sep=;\n" + MUSE.replace(",", ";").replace("-", "\u2212"), "utf-8"),
    "blank rows": (MUSE.replace("\n", "\r,,,,,,\r\r"), "utf-8"),
    "quoted": (
        '"' + MUSE.replace(",", '","').replace(".", ",").replace("\n", '"\n"')[:-1],
        "utf-8",
    ),
    "units": (MUSE.replace("\n", "\ns,-,-,-,-,-,-\n", 1), "utf-8"),
    "padded": (MUSE + "\0" * 100, "utf-8"),
    "cut": (MUSE + "1009.981,12.5,-", "utf-8"),
    "cut and resaved": (MUSE + "1009.981,12.5,,,,,\n", "utf-8"),
}


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_muse_file_reads_the_same(form, read):
    contents = read(*RESAVED[form])
    electrodes = [Channel(label, "uV") for label in ("TP9", "AF7", "AF8", "TP10")]
    assert contents.channels == (*electrodes, Channel("Right AUX", "uV", "other"))
    assert contents.rate_hz is None
    assert contents.stamps_s == pytest.approx(1000 + np.arange(256) / 256.5, abs=0.00051, rel=0)
    assert np.array_equal(samples(contents)[0], np.arange(256) / 8)
    assert list(samples(contents)[1:, -1]) == [-1.5, 2.25, 3, 4]
    assert contents.markers == (Marker("1", 100, 0, "Marker0"), Marker("2", 200, 0, "Marker0"))
    assert bool(contents.warnings) == form.startswith("cut")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([], "no samples"),
        (["1,2,3", *MUSE_ROWS], "line 2 .* 3 values for 7 columns"),
        ([row.replace(".", ",") for row in MUSE_ROWS], "line 2 .* 13 values .* decimal points"),
        (["1000.004,#VALUE!,0,0,0,0,0", *MUSE_ROWS], "line 2 .* '#VALUE!'"),
        ([MUSE_ROWS[0], "#VALUE!,0,0,0,0,0,0", *MUSE_ROWS], "line 3 .* '#VALUE!'"),
        ([MUSE_ROWS[0], ",0,0,0,0,0,0", *MUSE_ROWS], "line 3 .* blank"),
        (["1.51E+09,1,2,3,4,5,0"] * 600, r"line 2 .*'1.51E\+09'.* timestamps"),
        ([row.replace(".", "") for row in MUSE_ROWS], "timestamps .* spreadsheet"),
        (MUSE_ROWS[::-1], "timestamps .* do not rise"),
    ],
)
def test_a_damaged_muse_file_is_refused_with_its_cause(rows, cause, read):
    with pytest.raises(InputError, match=cause):
        read("\n".join([MUSE_HEADER, *rows, ""]))
