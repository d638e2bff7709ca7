"""A recording's sampling rate is checked against its timestamps and the mains."""

import numpy as np
import pytest

from bci_attention import InputError, analyze, inspect
from tests.lab.signals import (
    CHANNELS,
    LEFT_HZ,
    SIDES,
    answers,
    as_text,
    has_event_table,
    textbook_raw,
)


def inspect_with_lines(tmp_path, true_hz, *lines_hz, stated_hz=250, **options):
    """Inspect a minute of noise with lines in it, recorded at one rate and said to be another."""
    times_s = np.arange(round(60 * true_hz)) / true_hz
    noise = np.random.default_rng(0).normal(0, 10, (3, times_s.size))
    lines = sum(3 * np.sin(2 * np.pi * hz * times_s) for hz in lines_hz)
    np.savez(tmp_path / "x.npz", eeg=noise + lines, fs=stated_hz)
    (found,) = inspect(tmp_path / "x.npz", **options).recordings
    return found


@pytest.mark.parametrize(("mains_hz", "true_hz"), [(50, 250.625), (60, 249.4), (50, 256)])
def test_the_mains_shows_a_wrong_rate_and_auto_corrects_it(tmp_path, mains_hz, true_hz):
    plain = inspect_with_lines(tmp_path, true_hz, mains_hz)
    assert plain["rate_hz"] == 250
    assert "--rate auto" in plain["warnings"][0]
    corrected = inspect_with_lines(tmp_path, true_hz, mains_hz, rate_hz="Auto")
    assert corrected["rate_hz"] == pytest.approx(true_hz, abs=0.02)
    assert 0.05 < corrected["rate_uncertainty_hz"] < 0.3


def test_a_grid_s_ordinary_wander_neither_warns_nor_moves_a_good_clock(tmp_path):
    assert inspect_with_lines(tmp_path, 250, 50.03)["warnings"] == []
    assert inspect_with_lines(tmp_path, 250, 50.03, rate_hz="auto")["rate_hz"] == 250


def test_a_response_s_harmonic_is_never_taken_for_the_mains(tmp_path):
    fooled = inspect_with_lines(tmp_path, 250, 59.7, rate_hz="auto")
    assert fooled["rate_hz"] == pytest.approx(250 * 60 / 59.7, abs=0.02)
    wary = inspect_with_lines(tmp_path, 250, 59.7, rate_hz="auto", modulators_hz=(29.85, 43))
    assert (wary["rate_hz"], wary["rate_checks"]) == (250, [])
    assert "unchecked" in wary["warnings"][0]


def test_a_response_alone_says_nothing_of_the_rate(tmp_path):
    assert inspect_with_lines(tmp_path, 250.7, LEFT_HZ, rate_hz="auto")["rate_hz"] == 250


def test_a_given_rate_is_checked_too(tmp_path):
    assert "read at 249 Hz" in inspect_with_lines(tmp_path, 250, 60, rate_hz=249)["warnings"][0]
    assert inspect_with_lines(tmp_path, 250.6, 60, rate_hz="250,6 Hz")["warnings"] == []


def test_timestamps_computed_from_the_wrong_rate_do_not_confirm_it(tmp_path):
    raw = textbook_raw()
    hum = 3e-6 * np.sin(2 * np.pi * 60 * raw.times)
    path = as_text(raw.get_data() + hum, tmp_path / "a.csv", time=np.arange(raw.n_times) / 600)
    events = has_event_table(raw, tmp_path / "e.tsv", scale=601.5 / 600)
    wrong, right = (analyze(path, events=events, rate_hz=r).to_dict() for r in (None, "auto"))
    assert "601.5" in wrong["notes"][0]
    assert right["sessions"][0]["rate_hz"] == pytest.approx(601.5, abs=0.02)
    assert wrong["trials"][0]["index"]["left"] < 0.3 < 0.5 < right["trials"][0]["index"]["left"]


@pytest.mark.parametrize("column", ["counter", "time"])
def test_dropped_packets_reject_only_the_window_that_they_touch(tmp_path, column):
    raw = textbook_raw(256)
    marker = np.zeros(raw.n_times)
    for mark in raw.annotations:
        code = {"calibration": 1, "listen/left": 2, "listen/right": 3}.get(mark["description"], 0)
        marker[round(mark["onset"] * 256)] += code
    columns = {"counter": np.arange(raw.n_times) % 256, "time": raw.times}
    kept = np.delete(np.arange(raw.n_times), range(45 * 256, 45 * 256 + 4))  # In the third window.
    options = {
        "rate_hz": 256,
        "event_names": {1: "calibration", 2: "listen/left", 3: "listen/right"},
    }
    clean, broken = (
        analyze(
            as_text(
                raw.get_data()[:, rows],
                tmp_path / f"{len(rows)}.csv",
                marker=marker[rows],
                **{column: columns[column][rows]},
            ),
            **options,
        ).to_dict()
        for rows in (np.arange(raw.n_times), kept)
    )
    assert answers(broken) == SIDES
    assert [item["window"] for item in broken["trials"][0]["rejected"]] == [3]
    assert broken["trials"][0]["index"] == pytest.approx(clean["trials"][0]["index"], abs=0.1)
    assert [t["index"] for t in broken["trials"][1:]] == [t["index"] for t in clean["trials"][1:]]


def test_a_file_with_no_rate_asks_for_one(tmp_path):
    path = as_text(np.ones((len(CHANNELS), 600)), tmp_path / "a.csv")
    with pytest.raises(InputError, match=r"does not state its sampling rate") as refusal:
        inspect(path)
    assert "--rate" in refusal.value.message


def test_no_sidelobe_stands_in_for_a_mains_line_that_may_be_a_response(shared_data):
    (path,) = (shared_data / "assr-openbci").glob("*19-04-27*")
    (found,) = inspect(path, rate_hz="auto", modulators_hz=(20, 43)).recordings
    assert (found["rate_hz"], found["rate_checks"]) == (250, [])


def test_a_given_rate_far_from_the_time_column_is_questioned(tmp_path):
    noise = np.random.default_rng(0).normal(0, 1e-5, (9, 2500))
    path = as_text(noise, tmp_path / "a.csv", time=np.arange(2500) / 250)
    assert "timestamps the rate is 250" in inspect(path, rate_hz=256).recordings[0]["warnings"][0]
    assert inspect(path, rate_hz=250.7).recordings[0]["warnings"] == []


def test_empty_rows_that_may_be_lost_samples_are_counted(tmp_path):
    path = as_text(np.random.default_rng(0).normal(0, 1e-5, (9, 600)), tmp_path / "a.csv")
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines[:99], *[",,,,,,,,"] * 3, *lines[99:], ",,,,,,,,"]))
    assert "3 row(s)" in inspect(path, rate_hz=250).recordings[0]["warnings"][0]


def test_a_clock_or_an_odd_unit_among_an_array_s_channels_is_noticed(tmp_path):
    eeg = np.random.default_rng(0).normal(0, 10, (6, 5000))
    eeg[0], eeg[1], eeg[2] = np.arange(5000) / 250, np.arange(5000) % 256, 1e6 * eeg[2]
    np.save(tmp_path / "a.npy", eeg)
    (found,) = inspect(tmp_path / "a.npy", rate_hz=250).recordings
    assert [one["role"] for one in found["channels"]] == ["other"] * 2 + ["eeg"] * 4
    assert (found["rate_checks"], found["warnings"][0][:9]) == ([], "Channel 3")
