import gzip

import numpy as np
import pytest
import pyxdf
from scipy.stats import theilslopes, trim_mean

from bci_attention.errors import InputError
from bci_attention.io.formats.base import ReadHints
from bci_attention.io.formats.xdf.chunks import XdfWriter
from bci_attention.io.formats.xdf.clocks import _theil_sen_slope, _trimmed_mean
from bci_attention.io.readers import open_file

RATE_HZ = 200


def read(path, variable=None):
    return open_file(path, ReadHints(variable))


def markers_of(contents):
    return {marker.code: marker.sample for marker in contents.markers}


def header(name, kind, rate_hz=0, width=1, form="float32", **more):
    fields = {"name": name, "type": kind, "channel_count": width, "nominal_srate": rate_hz}
    return fields | {"channel_format": form} | more


def write(path, stamps_s, events=(), offsets_s=None, chunk=50):
    """Write samples that hold their own number. Events are a code, a sample and a time."""
    writer = XdfWriter(path)
    eeg = writer.add_stream(header("amp", "EEG", RATE_HZ))
    cues = writer.add_stream(header("cues", "Markers", form="string"))
    for start in range(0, len(stamps_s), chunk):
        own_s = stamps_s[start : start + chunk]
        writer.write_numbers(eeg, start + np.arange(len(own_s))[None], own_s)
        for code, sample, time_s in events:
            if start <= sample < start + chunk:
                writer.write_text(cues, code, time_s)
        if start % (10 * chunk) == 2 * chunk:
            writer.sync()
            for stream in (eeg, cues) if offsets_s is not None else ():
                writer.write_offset(stream, own_s[-1], offsets_s[start])
    writer.close()
    return path


def test_markers_keep_their_samples_through_bursts_a_wrong_rate_and_a_dropout(tmp_path):
    true_s = 100 + np.r_[0:4000, 4600:8600] / 200.6
    jitter_s = np.random.default_rng(0).uniform(-0.008, 0.008, 400).repeat(20)
    events = [("early", 0, 100 - 100 / 200.6), ("lost", 4000, 100 + 4300 / 200.6)]
    places = {str(sample): sample for sample in (30, 1234, 3950, 4050, 7000)}
    events += [(code, sample, true_s[sample]) for code, sample in places.items()]
    contents = read(write(tmp_path / "a.xdf", true_s + jitter_s, events))
    assert markers_of(contents) == pytest.approx(places | {"early": -100, "lost": 4000}, abs=0.5)
    assert np.array_equal(contents.stamps_s, true_s + jitter_s)
    assert (contents.rate_hz, contents.trusts_stamps, contents.warnings) == (RATE_HZ, True, ())
    assert {marker.source for marker in contents.markers} == {"cues"}


@pytest.mark.parametrize("has_offsets", [True, False])
def test_a_clock_that_repeats_its_times_leaves_markers_on_their_samples(tmp_path, has_offsets):
    stamps_s = np.tile(50 + np.arange(4000) / RATE_HZ, 2)
    offsets_s = np.repeat([1000.0, 1030.0], 4000) if has_offsets else None
    events = [(code, at, stamps_s[at]) for code, at in [("before", 1000), ("after", 7000)]]
    contents = read(write(tmp_path / "a.xdf", stamps_s, events, offsets_s))
    assert markers_of(contents) == pytest.approx(
        {"before": 1000, "BAD_boundary": 4000, "after": 7000}
    )
    jump_s = contents.stamps_s[4000] - contents.stamps_s[3999]
    assert jump_s == pytest.approx(10 * has_offsets + 1 / RATE_HZ)


def test_drifting_offsets_are_followed_and_an_outlier_is_not(tmp_path):
    stamps_s = np.arange(8000) / RATE_HZ
    offsets_s = 7 + 1e-4 * stamps_s
    strayed_s = np.where(np.arange(8000) == 3100, 9e5, offsets_s)
    contents = read(write(tmp_path / "a.xdf", stamps_s, offsets_s=strayed_s))
    assert np.allclose(contents.stamps_s, stamps_s + offsets_s, rtol=0, atol=1e-4)


@pytest.mark.parametrize("size", [2, 5, 399])
def test_the_robust_fits_equal_scipy_s_exactly(size):
    random = np.random.default_rng(0)
    x, y = np.arange(size) // 1.5 + np.arange(size) % 2, random.normal(size=size)
    assert _theil_sen_slope(x, y) == theilslopes(y, x)[0]
    assert _trimmed_mean(y) == trim_mean(y, 0.2)


def test_the_real_clock_reset_agrees_with_pyxdf(shared_data):
    path = shared_data / "formats" / "xdf" / "clock_resets.xdf"
    contents = read(path)
    cues, eeg = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    assert np.array_equal(contents.read(range(8), 0, contents.count), eeg["time_series"].T)
    assert np.allclose(contents.stamps_s, eeg["time_stamps"], rtol=0, atol=1e-3)
    expected = np.interp(cues["time_stamps"], eeg["time_stamps"], np.arange(contents.count))
    placed = [marker.sample for marker in contents.markers if marker.code != "BAD_boundary"]
    # This stream's rate wanders by 2%, which pyxdf's one line for each run cannot follow.
    line_s = pyxdf.load_xdf(path)[0][1]["time_stamps"]
    by_line = np.interp(cues["time_stamps"], line_s, np.arange(contents.count))
    assert np.abs(placed - expected).max() < np.abs(by_line - expected).max() / 2
    assert markers_of(contents)["BAD_boundary"] == np.diff(eeg["time_stamps"]).argmax() + 1


def test_a_file_cut_at_any_byte_gives_only_true_samples_and_says_so(tmp_path, capfd, caplog):
    path = write(tmp_path / "a.xdf", np.arange(8) / RATE_HZ, [("go", 1, 0.005)], np.zeros(8), 2)
    data = path.read_bytes()
    first, footer = data.rindex(b"</info>", 0, data.index(b"go")) + 7, data.index(b"<first_time")
    counts = []
    for size in [*range(0, first, 37), *range(first, footer)]:
        path.write_bytes(data[:size])
        try:
            contents = read(path)
        except InputError:
            assert not counts
            continue
        counts.append(contents.count)
        assert np.array_equal(contents.read([0], 0, contents.count)[0], range(contents.count))
        assert "cut off" in contents.warnings[0]
    assert counts == sorted(counts)
    assert set(counts) == {2, 4, 6, 8}
    assert capfd.readouterr() == ("", "")
    assert not caplog.records


def test_reading_goes_on_after_a_damaged_part(tmp_path):
    path = write(tmp_path / "a.xdf", np.arange(2000) / RATE_HZ, [("go", 1500, 7.5)])
    data = path.read_bytes()
    path.write_bytes(data[:4000] + bytes(1000) + data[5000:])
    contents = read(path)
    numbers = contents.read([0], 0, contents.count)[0]
    assert np.allclose(contents.stamps_s, numbers / RATE_HZ)
    assert numbers[round(markers_of(contents)["go"])] == 1500
    assert "damaged" in contents.warnings[0]


def test_a_gzipped_file_opens_whole_or_cut(tmp_path):
    packed = gzip.compress(write(tmp_path / "a.xdf", np.arange(4000) / RATE_HZ).read_bytes())
    (tmp_path / "a.1.XDF.GZ").write_bytes(packed)
    (tmp_path / "a.xdfz").write_bytes(packed[: len(packed) // 2])
    assert read(tmp_path / "a.1.XDF.GZ").count == 4000
    assert 1000 < read(tmp_path / "a.xdfz").count < 3000


def write_streams(path, *streams):
    writer = XdfWriter(path)
    for fields, values in streams:
        stream = writer.add_stream(fields)
        if len(values):
            stamps_s = np.arange(len(values)) / (fields["nominal_srate"] or 10)
            writer.write_numbers(stream, np.tile(values, (fields["channel_count"], 1)), stamps_s)
    writer.close()
    return path


def test_candidate_streams_are_listed_and_chosen_by_name_or_number(tmp_path):
    names = ["amp", "amp", "Other"]
    streams = [(header(name, "EEG", RATE_HZ), np.ones(n)) for n, name in enumerate(names, 11)]
    path = write_streams(tmp_path / "a.xdf", *streams)
    for variable in (None, "amp"):
        with pytest.raises(
            InputError, match=r'several.*2 "amp" \(EEG, 1-channel, 200 Hz\)'
        ) as refusal:
            read(path, variable)
        assert "--variable" in refusal.value.message
    assert (read(path, "2").count, read(path, "other").count) == (12, 13)


def test_another_stream_does_not_stand_in_for_an_empty_eeg_stream(tmp_path):
    streams = (header("amp", "EEG", RATE_HZ), []), (header("tilt", "ACC", RATE_HZ), np.ones(9))
    with pytest.raises(InputError, match=r'no EEG stream with samples.*empty.*"tilt"'):
        read(write_streams(tmp_path / "a.xdf", *streams))


def test_descriptions_and_numeric_marker_streams_are_read(tmp_path):
    described = [
        {"label": "Cz", "type": "EEG", "unit": "microvolts"},
        {"label": "X", "unit": "g"},
        {"label": "Trig1", "type": "Trigger"},
    ]
    contents = read(
        write_streams(
            tmp_path / "a.xdf",
            (header("amp", "EEG", RATE_HZ, 3, desc={"channels": {"channel": described}}), [0] * 99),
            (header("keys", "Keys"), [33025, 2]),
            (header("port", "Markers", 100), [0, 0, 5, 5, 0]),
        )
    )
    kinds = [(channel.label, channel.unit, channel.kind) for channel in contents.channels]
    assert kinds == [("Cz", "uV", "eeg"), ("X", "g", "other"), ("Trig1", "", "trigger")]
    assert [(m.code, m.sample) for m in contents.markers] == [("33025", 0), ("5", 4), ("2", 20)]


def test_a_journal_opens_without_its_log(tmp_path):
    writer = XdfWriter(tmp_path / "a.xdf")
    eeg = writer.add_stream(header("amp", "EEG", RATE_HZ))
    for name, text in [("bci-attention", "rest"), ("bci-attention log", '{"gap": 1}')]:
        writer.write_text(writer.add_stream(header(name, "Markers", form="string")), text, 0.1)
    writer.write_numbers(eeg, np.zeros((1, 99)), np.arange(99) / RATE_HZ)
    writer.close()
    assert markers_of(read(tmp_path / "a.xdf")) == {"rest": 20}
