import numpy as np
import pytest


@pytest.fixture
def tone(tmp_path):
    """Two unnamed channels of noise, with 0.8 µV at 40 Hz in the second from 20 to 40 s."""
    times_s = np.arange(60 * 256) / 256
    eeg = np.random.default_rng(0).normal(0, 5, (2, times_s.size))
    eeg[1] += 0.8 * np.cos(2 * np.pi * 40 * times_s) * (abs(times_s - 30) < 10)
    np.savez(tmp_path / "tone.npz", eeg=eeg, fs=256)
    (tmp_path / "e.csv").write_text("onset,duration,code\n0,20,off\n20,10,on\n30,10,on\n")
    return ["detect", "tone.npz", "--events", "e.csv", "--frequency", "40"]


@pytest.mark.parametrize(
    "flags",
    [
        ["--start", 20, "--stop", 40],
        ["--trials", "ON"],
        ["--event", "on", "--detector", "MSC", "--channels", "channel 2"],
    ],
)
def test_a_stretch_or_an_event_s_trials_show_the_tone_and_its_size(cli, tone, flags):
    (found,) = cli(*tone, *flags, "--json").json["results"]
    assert (found["frequency"], found["detected"], found["p_value"] < 0.001) == (40, True, True)
    assert found["best"]["amplitude_uv"] == pytest.approx(0.8, abs=0.25)
    assert "Channel 2" in cli(*tone, *flags).out


def test_the_silence_shows_none(cli, tone):
    assert not cli(*tone, "--trials", "off", "--json").json["results"][0]["detected"]


def test_a_sequential_test_stops_early_and_the_published_one_is_labelled(cli, tone):
    stretch = [*tone, "--start", 20, "--stop", 40]
    (found,) = cli(*stretch, "--sequential", "--json").json["results"]
    assert (found["detected"], found["seconds"] < 15) == (True, True)
    assert "UNCORRECTED" in cli(*stretch, "--uncorrected").out


def test_a_session_of_ours_is_tested_at_its_own_modulators(cli, strong_session):
    results = cli("detect", strong_session[0], "--json").json
    assert results["simulated"]
    found = [(round(one["frequency"], 2), one["detected"]) for one in results["results"]]
    assert found == [(31.13, True), (39.36, True)]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--trials", "7"], "'off' (1) and 'on' (2)"),
        (["--frequency", "forty"], "Give numbers"),
        (["--channels", "Cz"], "no channel Cz"),
        (["--sequential", "--harmonics", "2"], "does not go with --sequential"),
        (["--rule", "9,5"], "FIRST,STEP,LAST,RUN"),
    ],
)
def test_bad_options_get_one_message(cli, tone, flags, cause):
    done = cli(*tone, *flags)
    assert (done.code, cause in done.err) == (2, True), done.err


def test_the_five_clear_real_tones_are_found_with_the_rate_on_auto(cli, shared_data):
    (path,) = (shared_data / "assr-openbci").glob("*18-28-58*")

    def found(start_s, frequencies):
        flags = ["--start", start_s, "--stop", start_s + 20, "--frequency", frequencies]
        results = cli("detect", path, "--rate", "auto", *flags, "--json").json["results"]
        return [one["detected"] for one in results]

    for start_s, hz in ((132, 40), (152, 43), (182, 37), (202, 40), (222, 43)):
        assert found(start_s, hz) == [True]
    assert found(88, "37,40,43") == [False] * 3


def test_slow_waves_do_not_hide_a_real_tone_from_msc(cli, shared_data):
    (path,) = (shared_data / "assr-openbci").glob("*18-28-58*")
    flags = ["--start", 222, "--stop", 242, "--frequency", 43, "--channels", "EXG 2", "--json"]
    (found,) = cli("detect", path, "--rate", 250.73, "--detector", "msc", *flags).json["results"]
    assert found["p_value"] < 0.001
