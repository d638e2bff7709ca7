import json
from dataclasses import replace

import numpy as np
import pytest

from bci_attention.eeg.recording import Event, LazyRecording, Recording
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option
from bci_attention.reports.detector_figures import FIGURES
from bci_attention.reports.drawing import data_url
from bci_attention.studies.detectors.comparison import detectors_study
from bci_attention.studies.detectors.inputs import StudyPlan, StudyRecording, map_recordings
from bci_attention.studies.detectors.sequential_rules import sequential_study

RATE_HZ = 128.0
PLAN = StudyPlan(alpha=0.1, windows=8, n_simulations=1000)


def make_recording(seed, seconds=33, sizes_uv=(0.0, 0.3)):
    """The channels share most of their noise, and only Cz responds."""
    rng, times_s = np.random.default_rng(seed), np.arange(int(seconds * RATE_HZ)) / RATE_HZ
    samples = rng.normal(size=times_s.size) + 0.2 * rng.normal(size=(len(sizes_uv), times_s.size))
    samples += np.outer(sizes_uv, np.cos(2 * np.pi * 40 * times_s))
    recording = LazyRecording.of(Recording(samples, ("Fz", "Cz")[: len(samples)], RATE_HZ))
    sound = (Event("sound", 0, seconds, RATE_HZ),)
    return StudyRecording(
        f"p{seed}", recording, tuple(range(len(samples))), sound, (40,), 1.0, "typical"
    )


def run(study, *recordings):
    warnings = []
    findings = study(iter(recordings), PLAN, lambda *_: None, warnings.append)
    json.dumps(findings.to_dict(), allow_nan=False)
    return findings, " ".join([*findings.sentences, *warnings])


def figures(findings):
    drawn = [figure for draw, _ in FIGURES[findings.kind] if (figure := draw(findings))]
    for figure in drawn:
        data_url(figure)  # A figure that cannot be laid out warns only when it is rendered.
    return drawn


@pytest.fixture(scope="module")
def three_recordings():
    return run(detectors_study, *map(make_recording, range(3)))[0]


def test_a_second_channel_that_responds_raises_detection_and_the_roc_area(three_recordings):
    rates = three_recordings.tables["by_channels"].set_index(["detector", "source", "channels"])
    assert rates.loc[("multiple-msc", "exact", 1), "detection_rate"] < 0.35
    assert rates.loc[("multiple-msc", "exact", 2), "detection_rate"] == 1
    roc = three_recordings.tables["roc"].set_index(["detector", "channels"]).loc["multiple-msc", 2]
    assert roc["roc_area"] > 0.95
    assert roc["p_value"] < 0.01
    tukey = three_recordings.tables["tukey"].set_index("detector").loc["multiple-msc"]
    assert (tukey["channels"], tukey["against"]) == (2, 1)
    assert 0 < tukey["low"] < tukey["difference"]


def test_three_recordings_are_too_few_to_tell_channel_counts_apart(three_recordings):
    tukey = three_recordings.tables["tukey"].set_index("detector").loc["multiple-msc"]
    assert tukey["p_published"] < 0.05
    assert tukey["p_value"] == 2 / 2**3
    assert any("with 3 recordings, no permutation" in text for text in three_recordings.sentences)
    assert "at most 8 windows" in three_recordings.analysis_methods[0]


def test_only_critical_values_that_assume_independence_fail_on_shared_noise(three_recordings):
    rates = three_recordings.tables["by_channels"].query("channels == 2")
    false = rates.groupby("source")["false_positive_rate"].mean()
    assert false["independent"] > false["cholesky-time"] + 0.03
    assert false["cholesky-time"] == pytest.approx(PLAN.alpha, abs=0.07)


@pytest.mark.renders
def test_the_responding_channel_ranks_first_and_is_checked_on_the_others(three_recordings):
    assert three_recordings.tables["ranking_in_sample"]["channel"].tolist() == ["Cz", "Fz"]
    held = three_recordings.tables["best_channels"].query("chosen == 'held out'")
    assert held["detection_rate"].tolist() == [1, 1]
    assert three_recordings.tables["times"]["time_saved"].iloc[-1] > 0.5
    assert [("simulated" in f.get_suptitle()) for f in figures(three_recordings)] == [True] * 5 + [
        False
    ]


def test_one_short_channel_gives_what_it_can_and_says_what_it_cannot():
    findings, text = run(detectors_study, make_recording(0, 5, [2]), make_recording(1, 2, [2]))
    assert findings.tables["areas"].set_index("detector").loc["multiple-msc", "detection_area"] == 1
    for phrase in ("p1 cannot be used", "cannot be compared", "not timed", "too few records"):
        assert phrase in text
    assert len(figures(findings)) == 5


def test_a_study_with_nothing_usable_is_refused():
    flat = make_recording(0)
    flat = replace(
        flat, recording=replace(flat.recording, fetch=lambda r, a, b: np.zeros((len(r), b - a)))
    )
    with pytest.raises(InputError, match="p0 cannot be used"):
        run(detectors_study, flat)


def test_a_recording_s_error_keeps_its_option_in_the_warning_and_in_the_refusal():
    def refuse(_recording):
        raise InputError("It is odd.", Message("Change {}.", Option.CHANNELS))

    warnings = []
    with pytest.raises(InputError) as raised:
        map_recordings(refuse, [make_recording(0)], lambda *_: None, warnings.append)
    assert warnings == ["p0 cannot be used. It is odd. Change --channels."]
    assert (raised.value.option, raised.value.remedy) == ("channels", "Change `channels`.")


def test_control_frequencies_are_zanotelli_s_or_avoid_the_stimuli_and_mains():
    window_s = 1024 / 601.5
    tones_hz = (78.71, 83.41, 88.11, 92.81, 81.06, 85.76, 90.46, 95.16)
    audiometry = replace(make_recording(0), frequencies_hz=tones_hz, window_s=window_s)
    cycles = np.multiply(audiometry.control_hz, window_s)
    assert cycles == pytest.approx([136, 141, 144, 148, 152, 156, 161, 164])
    control_hz = replace(make_recording(0), frequencies_hz=(23, 47)).control_hz
    assert len(set(control_hz)) == 8
    assert not set(control_hz) & {23, 46, 47, 49, 50, 51}


@pytest.mark.renders
def test_rules_are_checked_on_the_derivations_that_the_recording_allows():
    findings, text = run(sequential_study, make_recording(0, 12))
    lengths = findings.tables["window_lengths"].set_index("last")
    assert lengths.loc[[32, 256], "window_samples"].tolist() == [1568, 196]
    assert lengths.loc[49, "detection_rate"] == 1
    assert lengths.loc[49, "false_positive_rate"] <= 0.5
    assert "rules for 224 windows could not be checked" in text
    assert len(figures(findings)) == 4
