import numpy as np
import pytest

from bci_attention.errors import InputError
from bci_attention.io.formats.base import Channel, Marker, ReadHints
from bci_attention.io.formats.tables.reader import looks_like_recording, read_table_file
from bci_attention.messages import in_python

COUNT = 100
SIGNALS = np.random.default_rng(0).normal(0, 20, (2, COUNT)).round(2)


def table(header, row="{a},{b}", count=COUNT):
    rows = [
        row.format(a=SIGNALS[0, n % COUNT], b=SIGNALS[1, n % COUNT], n=n, s=n / 250, ms=4 * n)
        for n in range(count)
    ]
    return "\n".join([header, *rows, ""])


def with_column(name, cells):
    rows = table(f"Cz,Fz,{name}", "{a},{b},").splitlines()
    return "\n".join(row + cells.get(n, "") for n, row in enumerate(rows, start=-1)) + "\n"


@pytest.fixture
def save(tmp_path):
    def call(text, encoding="utf-8"):
        (tmp_path / "saved.txt").write_bytes(text.encode(encoding))
        return tmp_path / "saved.txt"

    return call


@pytest.fixture
def read(save):
    def call(text, encoding="utf-8", **hints):
        """Also checks that the file is found, and that it gives the two signals alone."""
        path = save(text, encoding)
        contents = read_table_file(path, ReadHints(**hints))
        assert looks_like_recording(path)
        assert len(contents.channels) == 2
        assert np.array_equal(contents.read([0, 1], 0, contents.count), SIGNALS.astype(np.float32))
        return contents

    return call


@pytest.mark.parametrize(
    ("header", "row", "is_guess"),
    [
        ("time,Cz,Fz", "{s},{a},{b}", True),
        ("Cz,Fz,T", "{a},{b},{ms}", True),
        ("Time (ms)  Cz  Fz", " {ms}  {a} {b}", False),
        ("time_s\tCz\tFz", "{s}\t{a}\t{b}", False),
        ("time,Cz,Fz\nms,uV,uV", "{ms},{a},{b}", False),
        ("timestamp,Cz,Fz", "1700000000{ms:03d},{a},{b}", False),
        ("when,Cz,Fz", "2024-05-01T10:00:{s:06.3f}+02:00,{a},{b}", False),
        ("time;Cz;Fz", "01/05/2024 1:00:00,{ms:03d} PM;{a};{b}", False),
        ("", "{s} {a} {b}", True),
        ("", "{ms},{a},{b}", True),
        ("A title", "10:00:{s:06.3f},{a},{b}", False),
    ],
)
def test_a_time_column_in_any_form_gives_seconds(header, row, is_guess, read):
    contents = read(table(header, row))
    assert np.diff(contents.stamps_s) == pytest.approx(0.004, abs=1e-6)
    assert any("about 250 Hz" in sentence for sentence in contents.assumed) == is_guess


def test_times_of_day_go_on_rising_past_midnight(read):
    text = table("time,Cz,Fz", "23:59:59.{n:02d},{a},{b}").replace("23:59:59.99", "00:00:00.00")
    assert np.diff(read(text).stamps_s)[-1] == pytest.approx(0.02)


def test_the_user_s_rate_settles_what_a_time_column_counts(read):
    text = table("time,Cz,Fz", "{n},{a},{b}")
    assert read(text, rate_hz=1000).stamps_s[1] == 0.001
    for contents in (read(text, rate_hz=250), read(text)):
        assert (contents.stamps_s, list(contents.counter)) == (None, list(range(COUNT)))


def test_a_guess_about_the_time_column_names_the_option_that_overrules_it(read):
    (guess,) = read(table("time,Cz,Fz", "{n},{a},{b}")).assumed
    assert guess.endswith("give --rate 1000.")
    assert guess.worded(in_python).endswith("give `rate_hz=1000`.")


@pytest.mark.parametrize("header", ["Sample,Cz,Fz", ",Cz,Fz", ",0,1", "# index,Cz,Fz", ""])
def test_a_sample_counter_is_not_a_channel(header, read):
    assert list(read(table(header, "{n},{a},{b}")).counter) == list(range(COUNT))


def test_a_header_of_column_numbers_is_not_a_sample(read):
    assert [channel.label for channel in read(table("0,1")).channels] == ["0", "1"]


@pytest.mark.parametrize("header", ["Cz (µV),Fz [mV]", "Cz_µV,Fz in mV", "Cz,Fz\n[µV],mV"])
def test_units_are_taken_off_the_labels(header, read):
    assert read(table(header), "cp1252").channels == (Channel("Cz", "µV"), Channel("Fz", "mV"))


@pytest.mark.parametrize(
    ("title", "rate_hz"),
    [
        ("# Sampling rate: 250.5 Hz\nCz,Fz", 250.5),
        ("Cz,Fz\n% fs = 2 kHz", 2000),
        ("Sample rate (Hz),512", 512),
        ("Sampling frequency 1,000 Hz\nCz,Fz", 1000),
        ("# Heart rate: 60\nCz,Fz", None),
        ("Session 2, 2024\nCz,Fz", None),
    ],
)
def test_a_rate_above_the_table_is_read(title, rate_hz, read):
    assert read(table(title)).rate_hz == rate_hz


def test_a_code_starts_an_event_where_it_appears_or_changes(read):
    text = with_column("Trigger", {0: "1", 5: "0", 10: "2.0", 11: "2", 12: '"left, ear"'})
    assert read(text, rate_hz=250).markers == (
        Marker("1", 0, 0, "Trigger"),
        Marker("2", 10, 2 / 250, "Trigger"),
        Marker("left, ear", 12, 0, "Trigger"),
    )
    assert read(text).markers[1].duration_s == 0


def test_other_text_gives_markers_only_if_it_is_sparse(read):
    assert read(with_column("Notes", {70: "cough"})).markers == (Marker("cough", 70, 0, "Notes"),)
    contents = read(with_column("Who", dict.fromkeys(range(COUNT), "Ana")))
    assert contents.markers == ()
    assert "Who is left out" in contents.assumed[0]


def test_with_no_header_a_last_column_of_codes_gives_markers_unless_it_is_labelled(read, save):
    text = table("", "{a},{b},0").replace(",0\n", ",5\n", 1)
    assert read(text).markers == (Marker("5", 0, 0, "column 3"),)
    assert len(read_table_file(save(text), ReadHints(channel_count=3)).channels) == 3


def test_a_channel_that_starts_late_is_nan_until_then(save):
    text = table("Cz,Fz,Pz", "{a},NaN,", 500) + "1,2,3\n"
    samples = read_table_file(save(text), ReadHints()).read([1, 2], 499, 501)
    assert np.array_equal(samples, [[np.nan, 2], [np.nan, 3]], equal_nan=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_the_result_does_not_depend_on_where_blocks_end(end, encoding, read, monkeypatch):
    monkeypatch.setattr("bci_attention.io.formats.tables.rows._BLOCK_BYTES", 251)
    text = with_column("Event", dict.fromkeys(range(20, 80), "上ੁ")).replace("\n", end)
    assert read(text, encoding, rate_hz=60).markers == (Marker("上ੁ", 20, 1, "Event"),)
    with pytest.raises(InputError, match="line 102 has 'x'"):
        read(f"{text}x,1,{end}1,1,", encoding)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("Cz;Fz", "{a};{b}") + "1,234;5\n1;2\n", "line 102 has '1,234' .* thousands"),
        (table("Cz;Fz", "{a};{b}").replace(".", ",") + "1.234;5\n1;2\n", "line 102 has '1.234'"),
        (table("Cz,Fz", '"1,234.5",{b}'), "line 2 has '1,234.5'"),
        (table("Cz,Fz") + "inf,1\n1,2\n", "line 102 has 'inf'"),
        (table("").replace(".", ","), "one number or two"),
        (table("Cz,,Fz", "{a},{b},{a}"), "column 2 has numbers but no name"),
        (table("time,Cz", "33:05.1,{a}"), "line 2 has '33:05.1'"),
        ("\n".join(",".join(map(str, row)) for row in SIGNALS), "channels are rows"),
        (("1.5," * 5000 + "\n") * 2, "channels are rows"),
        ("1.5," * 300_000, "channels are rows"),
        (("1.5," * 1025 + "\n") * 3, "limit is 1,024 channels"),
        ("Cz,Marker\n" + "1,1\n2,2\n" * 100_001, "over 200,000 markers"),
    ],
    ids=range(12),
)
def test_a_recording_that_would_be_misread_is_found_and_refused(text, cause, save):
    assert looks_like_recording(save(text))
    with pytest.raises(InputError, match=cause):
        read_table_file(save(text), ReadHints())


def test_a_file_past_the_limit_is_refused(save, monkeypatch):
    monkeypatch.setattr("bci_attention.io.formats.tables.lines.MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match="over the limit"):
        read_table_file(save(table("Cz,Fz")), ReadHints())


@pytest.mark.parametrize(
    "text",
    [
        "",
        "name,age\nAna,30\n",
        "Is ice cold? [yes]\nAre you 30?\n",
        "Copyright 2015\n\n1. Keep this notice.\n2. No warranty.\n",
        table("participant_id\tage\tscore", "sub-{n}\t{a}\t{b}"),
        table("onset\tduration\tvalue", "{s}\t{a}\t1"),
        table("time,code", "{n},left"),
        table("", "{ms}00 0 {n}"),
        table("", "{s}\t{ms}\tleft"),
        table("trial,index_left,index_right", "{n},{a},{b}"),
        table("frequency_hz,Cz,Fz", "{n},{a},{b}"),
        table("name\tx\ty", "E{n}\t{a}\t{b}"),
    ],
    ids=range(12),
)
def test_other_text_in_a_folder_is_passed_over(text, save):
    assert not looks_like_recording(save(text))


def test_binary_junk_and_a_missing_file_are_passed_over_and_explained(tmp_path):
    (tmp_path / "junk.csv").write_bytes(np.random.default_rng(0).bytes(100_000))
    for name, cause in {"junk.csv": "not a text file", "gone.csv": "cannot be read"}.items():
        assert not looks_like_recording(tmp_path / name)
        with pytest.raises(InputError, match=cause):
            read_table_file(tmp_path / name, ReadHints())
