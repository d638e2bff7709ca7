from dataclasses import replace

import numpy as np
import pytest

from bci_attention.dataset.paradigms import load_design
from bci_attention.decoding.hybrid import HybridDecoder, ScoreStatistics, SlopePrior, average_models
from bci_attention.decoding.pipeline import OnlinePipeline
from bci_attention.eeg.recording import Event
from bci_attention.simulation.presets import PRESETS
from benchmarks import oddball
from benchmarks.booth import backgrounds, cued_session

PARADIGM = load_design("hybrid", {"trials.count": 50}).conditions[0].paradigm


@pytest.fixture(scope="module")
def resting_eeg(shared_data):
    assert shared_data.is_dir()
    return backgrounds()


@pytest.fixture(scope="module")
def sessions(resting_eeg):
    return [
        list(cued_session(PARADIGM, PRESETS["typical"], background, person, 0))
        for person, background in enumerate(resting_eeg)
    ]


def decide(session, start=None):
    first = session[0][0]
    pipeline = OnlinePipeline(
        PARADIGM, {"h": HybridDecoder(start)}, first.channels, first.rate_hz, ""
    )
    for recording, event in session:
        pipeline.add(recording, event)
    return pipeline


def signed_evidence(pipeline, name="h"):
    return np.array(
        [o.evidence[name] * (1 if o.side == "right" else -1) for o in pipeline.outcomes]
    )


@pytest.fixture(scope="module")
def decided(sessions):
    return [decide(session) for session in sessions]


def test_the_fused_decoder_beats_each_part_and_each_part_beats_chance(decided):
    def loss(name):
        return np.mean(
            [np.logaddexp(0, -signed_evidence(pipeline, name)[20:]) for pipeline in decided]
        )

    parts = [loss(f"h/{part}") for part in ("steady", "pulses", "alpha")]
    assert loss("h") < min(parts) < max(parts) < np.log(2)
    assert np.mean([signed_evidence(pipeline)[20:] > 0 for pipeline in decided]) > 0.85


def test_other_people_s_decoders_give_a_head_start_even_on_other_electrodes(sessions, decided):
    models = [pipeline.decoders["h"].learned_model for pipeline in decided]
    alone, helped = [], []
    for person, session in enumerate(sessions):
        few = [
            (replace(r, samples_uv=r.samples_uv[2:15], channels=r.channels[2:15]), e)
            for r, e in session[:7]
        ]
        alone.append(signed_evidence(decide(few), "h/pulses") > 0)
        others = average_models(models[:person] + models[person + 1 :])
        helped.append(signed_evidence(decide(few, others), "h/pulses") > 0)
    assert np.mean(helped) > max(0.8, np.mean(alone) + 0.1)


def test_a_trial_s_own_label_never_reaches_its_evidence(sessions, decided):
    *earlier, (recording, event) = sessions[0][:12]
    other = "listen/left" if event.label == "listen/right" else "listen/right"
    changed = decide([*earlier, (recording, replace(event, label=other))])
    assert changed.outcomes[-1].evidence == decided[0].outcomes[10].evidence


def test_it_learns_nothing_from_someone_who_does_not_attend(resting_eeg):
    pipelines = [
        decide(list(cued_session(PARADIGM, PRESETS["lopsided"], background, person, 0)))
        for person, background in enumerate(resting_eeg[:4])
    ]
    assert np.mean([signed_evidence(pipeline) > 0 for pipeline in pipelines]) == pytest.approx(
        0.5, abs=0.1
    )
    assert sum(pipeline.decoders["h"].learned_model.proven for pipeline in pipelines) <= 1


def add_fault(samples, fault, rng):
    if fault == "dead":
        samples[4] = 0
    elif fault == "not numbers":
        samples[4] = np.nan
    elif fault == "loose":
        samples[4] += rng.normal(0, 300, samples.shape[1])
    elif fault == "blinks":
        samples[:2, 300:400] += 300 * np.hanning(100)
    else:
        samples[:, 300:310] = np.nan


@pytest.mark.parametrize("fault", ["dead", "not numbers", "loose", "blinks", "lost samples"])
def test_it_goes_on_reading_pulses_when_a_fault_begins_after_the_practice(sessions, fault):
    rng, hits = np.random.default_rng(0), []
    for session in (sessions[0], sessions[3]):
        spoiled = [(replace(r, samples_uv=r.samples_uv.copy()), e) for r, e in session]
        for recording, _ in spoiled[31:]:
            add_fault(recording.samples_uv, fault, rng)
        hits.append(signed_evidence(decide(spoiled), "h/pulses")[30:] > 0)
    assert np.mean(hits) >= 0.8


def test_evidence_that_has_pointed_the_wrong_way_is_dropped_and_not_turned_round():
    scores = ScoreStatistics()
    for _ in range(30):
        scores = scores.with_trial(-1, 1)
    assert scores.fusion_weight(SlopePrior(mean=0.7, precision=10)) == 0
    assert not scores.proven


def test_the_calibration_finds_the_ear_that_responds_and_nothing_in_resting_eeg(resting_eeg):
    one_ear = replace(PRESETS["absent"], ear_gains=(0, 3))
    found = [
        [r.found for r in decide([next(cued_session(PARADIGM, one_ear, one, 0, 0))]).responses]
        for one in resting_eeg
    ]
    left_tone, right_tone, left_pulses, right_pulses = np.sum(found, axis=0)
    assert right_tone == 9
    assert right_pulses >= 6
    assert left_tone + left_pulses <= 2

    resting = [
        decide([(one, Event("calibration", 256 * 36 * part, 36, 256))]).responses
        for one in resting_eeg
        for part in range(8)
    ]
    assert np.mean([[r.p_value < 0.05 for r in tests] for tests in resting]) < 0.08


def test_the_pipeline_tells_real_deviants_from_standards_and_not_on_shuffled_labels(shared_data):
    (area, p_value), _, effect_uv, _ = oddball.measure(shared_data / "oddball-muse")
    assert area > 0.56
    assert p_value < 1e-4
    assert 0.3 < effect_uv < 1.1  # The recordings' 1.1 µV, shrunk by the prior.
    shuffled = oddball.measure(shared_data / "oddball-muse", np.random.default_rng(0))
    assert shuffled[0][0] == pytest.approx(0.5, abs=0.045)
