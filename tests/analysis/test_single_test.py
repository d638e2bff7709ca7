from contextlib import suppress
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest

from bci_attention.analysis.detection.request import DetectionRequest
from bci_attention.analysis.detection.single_test import detect_responses
from bci_attention.dataset.recordings import read_recording
from bci_attention.detection.default import find_response
from bci_attention.detection.detectors import DETECTORS, SOURCES
from bci_attention.eeg.recording import Event, LazyRecording, Recording
from bci_attention.errors import InputError
from benchmarks import detection as real

RATE_HZ = 256
NAMES = ("Fz", "Cz", "Pz", "T3")


def noise(seconds, channels=4, seed=0):
    own, shared = np.random.default_rng(seed).normal(size=(2, channels, int(seconds * RATE_HZ)))
    return own + shared[0]


def tone(samples, hz, size_uv, start_s=0, stop_s=None, phase=0, row=1):
    at = np.arange(
        round(start_s * RATE_HZ), round(stop_s * RATE_HZ) if stop_s else samples.shape[1]
    )
    samples[row, at] += size_uv * np.cos(2 * np.pi * hz * (at - at[0]) / RATE_HZ + phase)
    return samples


def detect(samples, *frequencies_hz, events=(), file_rate_hz=RATE_HZ, **options):
    names = NAMES[: len(samples)] if len(samples) <= 4 else tuple(map(str, range(len(samples))))
    stored = LazyRecording.of(Recording(samples, names, RATE_HZ, tuple(events)))
    request = DetectionRequest(frequencies_hz, **options)
    return detect_responses(stored, range(len(names)), request, "x.edf", file_rate_hz=file_rate_hz)


def warns_of(found, words):
    return any(words in note for note in found.notes)


@pytest.mark.parametrize("detector", ["default", *DETECTORS])
def test_every_detector_finds_a_tone_and_gives_its_size_and_phase(detector):
    samples = tone(noise(30), 40, 1, phase=1, row=slice(None))
    there, absent = detect(samples, 40, 33, detector=detector, records=5000, alpha=0.01).results
    assert (there.detected, absent.detected) == (True, False)
    assert there.best.amplitude_uv == pytest.approx(1, abs=0.1)
    assert there.best.phase_deg == pytest.approx(np.degrees(1), abs=6)
    # White noise of variance 2 gives coefficients of mean square 8 / n.
    assert there.best.noise_uv == pytest.approx(np.sqrt(8 / samples.shape[1]), rel=0.25)
    if detector != "default":
        assert absent.statistic < absent.critical_value
        assert there.statistic > there.critical_value


@pytest.mark.parametrize(("source", "detector"), list(product(SOURCES, ["msc", "multiple-f"])))
def test_every_critical_source_detects_and_warns_if_it_assumes_independence(source, detector):
    found = detect(tone(noise(30), 40, 1), 40, detector=detector, critical=source, records=2000)
    assert (found.results[0].detected, found.results[0].critical_source) == (True, source)
    assumes = detector == "multiple-f" and source in ("exact", "independent")
    assert warns_of(found, "assumes independent channels") == assumes


def test_a_single_channel_detector_is_corrected_for_the_channels():
    (result,) = detect(tone(noise(20), 40, 0.3), 40, detector="msc").results
    assert [one.detected for one in result.channels] == [False, True, False, False]
    assert result.p_value == pytest.approx(4 * (1 - result.statistic) ** 19)
    assert result.critical_value == pytest.approx(1 - (0.05 / 4) ** (1 / 19))


@pytest.mark.parametrize("detector", ["default", "msc", "multiple-msc", "hotelling"])
def test_bipolar_derivations_cancel_what_the_electrodes_share(detector):
    samples = tone(tone(noise(20), 33, 5, row=slice(None)), 40, 1)
    common, own = detect(samples, 33, 40, bipolar=True, detector=detector).results
    assert (common.detected, own.detected, len(own.channels)) == (False, True, 6)
    assert "Cz" in own.best.channel.split("-")


@pytest.mark.parametrize("detector", ["default", "msc", "multiple-f"])
def test_harmonics_add_evidence_except_on_mains(detector):
    samples = tone(noise(20), 40, 1)
    assert not detect(samples, 20, detector=detector).results[0].detected
    (result,) = detect(samples, 20, harmonics=4, detector=detector).results
    assert (result.detected, result.harmonics_hz) == (True, (20, 40, 80))


def test_the_default_finds_a_line_that_the_clock_has_moved():
    samples = tone(noise(37.5), 40.08, 0.25)
    assert not detect(samples, 40, detector="multiple-msc").results[0].detected
    found = detect(samples, 40)
    assert found.results[0].best.amplitude_uv == pytest.approx(0.25, abs=0.06)
    assert warns_of(found, "strongest at 40.08")
    assert detect(tone(noise(200), 40.08, 0.25), 40).results[0].p_value < 1e-6


def test_the_default_finds_trials_whose_phases_cancel():
    samples, events = noise(50), [Event("7", RATE_HZ * 4 * n, 0, RATE_HZ) for n in range(12)]
    for n in range(12):
        tone(samples, 40, 0.5, 4 * n, 4 * n + 4, phase=np.pi * n)
    assert not detect(samples, 40, events=events, event="7", detector="msc").results[0].detected
    (result,) = detect(samples, 40, events=events, event="7").results
    assert (result.detected, result.trials, result.best.phase_deg) == (True, 12, None)
    assert result.best.amplitude_uv == pytest.approx(0.5, abs=0.07)
    assert result.seconds == pytest.approx(48, abs=1)


def test_the_default_works_in_two_seconds_with_more_channels_than_bins():
    samples = tone(noise(2, channels=64), 40, 1.5, row=slice(20))
    there, absent = detect(samples - samples.mean(axis=0), 40, 30).results
    assert (there.detected, absent.detected) == (True, False)


def test_tones_1_3_hz_apart_neither_mask_nor_leak_into_each_other():
    samples, tones_hz = noise(8, channels=2), 80 + 1.3 * np.arange(8)
    for hz, size_uv in zip(tones_hz, [20, 0.6, 20, 0, 20, 0.6, 20, 0], strict=True):
        tone(samples, hz, size_uv)
    found = detect(samples, *tones_hz, alpha=0.01)
    assert [one.detected for one in found.results] == [True, True, True, False] * 2
    assert warns_of(found, "Each of the 8 frequencies is tested at 1%")


@pytest.mark.parametrize("hz", [39, 41.08, 42.1])
def test_a_very_strong_line_is_not_found_a_hertz_or_two_away(hz):
    assert detect(tone(noise(60), 40, 10), hz).results[0].p_value > 0.01


def test_bursts_do_not_hide_a_response():
    samples = tone(noise(60), 40, 0.15)
    for start in range(100, samples.shape[1], 1000):
        samples[:, start : start + 100] *= 50 if start % 2000 == 100 else 5
    (result,) = detect(samples, 40).results
    assert result.p_value < 1e-6
    assert 8 <= result.rejected_windows <= 16


def test_times_are_on_the_file_s_clock_and_trials_never_overlap():
    samples = tone(noise(40), 40, 1, 20, 25)
    (result,) = detect(samples, 40, start_s=10, stop_s=12.5, file_rate_hz=512).results
    assert result.best.amplitude_uv == pytest.approx(1, abs=0.15)
    events = [Event("1", RATE_HZ * at, 0, RATE_HZ) for at in (0, 3, 3, 6)]
    assert (
        detect(samples, 40, events=events, event="1", stop_s=5, detector="msc").results[0].windows
        == 11
    )


def test_a_line_outside_the_stretch_or_on_mains_is_pointed_out():
    assert not warns_of(
        detect(tone(noise(60), 40, 1, 20, 40), 40, start_s=20, stop_s=40), "also a line"
    )
    assert warns_of(
        detect(tone(noise(60), 40, 1), 40, start_s=20, stop_s=40), "also a line at 40 Hz"
    )
    assert warns_of(detect(noise(10), 100.1), "a harmonic of 50 Hz mains")
    assert warns_of(detect(tone(noise(10), 76, 1), 76), "180 Hz harmonic")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": float("nan")}, "--alpha"),
        ({"start_s": -1}, "--start"),
        ({"start_s": 11}, "ends at 10.0 s"),
        ({"stop_s": 1e6}, "earlier --stop"),
        ({"start_s": 3, "stop_s": 2}, "--stop"),
        ({"stop_s": 0.01}, "lasts 0.01 s"),
        ({"window_s": 30}, "--window"),
        ({"harmonics": 4}, "fewer --harmonics"),
        ({"detector": "mcs"}, "Choose from default"),
        ({"critical": "var"}, "does not apply"),
        ({"detector": "mean-f", "critical": "exact"}, "cannot be exact"),
        ({"detector": "msc", "order": 2}, "--critical var"),
        ({"detector": "msc", "neighbours": 4}, "F test"),
        ({"detector": "f", "stop_s": 1, "neighbours": 500}, "fewer --neighbours"),
        ({"detector": "hotelling", "stop_s": 8}, "at least 9 windows"),
        ({"detector": "mean-f", "alpha": 1e-6}, "--records"),
        ({"event": "9"}, "no event"),
    ],
)
def test_what_cannot_be_done_is_refused_with_a_remedy(options, message):
    with pytest.raises(InputError) as raised:
        detect(noise(10), 40, **options)
    assert message in raised.value.message


@settings(max_examples=80)
@given(
    st.sampled_from([0.3, 1, 2.5, 12]),
    st.sampled_from([0.5, 3, 10, 40, 49.5, 60, 126.5]),
    st.lists(
        st.sampled_from(["noise", "noise", "flat", "nan", "sine", "huge", "step"]),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from(["default"] * 8 + list(DETECTORS)),
    st.sampled_from([None, "var", "cholesky-time"]),
    st.fixed_dictionaries(
        {
            "bipolar": st.booleans(),
            "resample": st.booleans(),
            "window_s": st.sampled_from([None, None, 0.1, 1]),
        }
    ),
)
def test_odd_recordings_give_numbers_or_a_refusal(seconds, hz, kinds, detector, source, options):
    plain, times_s = noise(seconds), np.arange(int(seconds * RATE_HZ)) / RATE_HZ
    made = {
        "flat": 7,
        "nan": np.nan,
        "sine": np.sin(2 * np.pi * hz * times_s),
        "step": times_s > 0.2,
    }
    for row, kind in enumerate(kinds):
        plain[row] = made.get(kind, plain[row] * (1e12 if kind == "huge" else 1))
    source = None if detector == "default" else source
    with suppress(InputError):
        found = detect(
            plain[: len(kinds)], hz, detector=detector, critical=source, records=400, **options
        )
        (result,) = found.results
        assert 0 <= result.p_value <= 1
        assert np.isfinite([result.statistic, result.best.amplitude_uv, result.best.noise_uv]).all()


@pytest.mark.usefixtures("shared_data")
def test_the_five_clear_openbci_tones_are_found_and_none_in_the_silence():
    saved = real.openbci()
    for start_s, hz in real.TONES:
        (result,) = real.detected(saved, [hz], start_s=start_s, stop_s=start_s + 20).results
        assert result.p_value < 0.001
        assert 0.2 < result.channels[6].amplitude_uv < 0.42
    silence = real.detected(saved, [37, 40, 43], start_s=88, stop_s=108)
    assert not any(one.detected for one in silence.results)


@pytest.mark.usefixtures("shared_data")
def test_msc_finds_all_eight_audiometry_tones_and_nothing_between():
    found = real.detected(real.eighty_hz(), range(80, 97), detector="msc")
    assert [one.frequency_hz for one in found.results if one.detected] == list(range(81, 96, 2))


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize(("folder", "files"), [("assr-muse", 3), ("flicker", 2)])
def test_each_marker_s_own_frequency_is_found(folder, files):
    p_values = [
        real.detected(saved, [hz], event=code).results[0].p_value
        for saved in real.marked(folder)
        for code, hz in real.MARKERS[folder].items()
    ]
    assert len(p_values) == files * len(real.MARKERS[folder])
    assert max(p_values) < 0.001


def test_real_interference_is_found_and_pointed_out(shared_data):
    saved = read_recording(shared_data / "rest-256hz" / "H S14 EC.edf")
    assert warns_of(
        real.detected(saved, [38.75], start_s=100, stop_s=160), "also a line at 38.75 Hz"
    )


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize("folder", ["rest-256hz", "rest-500hz"])
def test_the_default_holds_its_level_on_resting_eeg(folder):
    rng, people, found = np.random.default_rng(5), list(real.resting(folder).items()), []
    for number in range(90):
        person, recording = people[number % len(people)]
        events = real.draw_events(recording, rng, 1, 12)
        whole = real.measured(recording, events, real.draw_hz(person, rng))
        parts = (real.some(whole, rng.permutation(19), count) for count in (1, 5, 19))
        found.append([find_response(part).p_value <= 0.05 for part in parts])
    assert min(binomtest(hits, len(found), 0.05).pvalue for hits in np.sum(found, axis=0)) > 0.01
