from dataclasses import replace

import numpy as np
import pytest

from bci_attention.dataset.paradigms import load_design
from bci_attention.decoding.hybrid import HybridDecoder, ScoreStatistics, average_models
from bci_attention.decoding.pipeline import OnlinePipeline
from bci_attention.eeg.recording import Event
from bci_attention.simulation.presets import PRESETS
from benchmarks import oddball
from benchmarks.booth import backgrounds, cued_session

PARADIGM = load_design("hybrid", {"trials.count": 50}).conditions[0].paradigm


@pytest.fixture(scope="module")
def people(shared_data):
    assert shared_data.is_dir()
    return backgrounds()


@pytest.fixture(scope="module")
def sessions(people):
    return [
        list(cued_session(PARADIGM, PRESETS["typical"], background, person, 0))
        for person, background in enumerate(people)
    ]


def decide(session, start=None):
    first = session[0][0]
    decider = OnlinePipeline(
        PARADIGM, {"h": HybridDecoder(start)}, first.channels, first.rate_hz, ""
    )
    for recording, event in session:
        decider.add(recording, event)
    return decider


def towards(decider, name="h"):
    return np.array([o.evidence[name] * (1 if o.side == "right" else -1) for o in decider.outcomes])


@pytest.fixture(scope="module")
def decided(sessions):
    return [decide(session) for session in sessions]


def test_the_fused_decoder_beats_each_part_and_each_part_beats_chance(decided):
    def loss(name):
        return np.mean([np.logaddexp(0, -towards(decider, name)[20:]) for decider in decided])

    parts = [loss(f"h/{part}") for part in ("steady", "pulses", "alpha")]
    assert loss("h") < min(parts) < max(parts) < np.log(2)
    assert np.mean([towards(decider)[20:] > 0 for decider in decided]) > 0.85


def test_other_people_s_decoders_give_a_head_start_even_on_other_electrodes(sessions, decided):
    models = [decider.decoders["h"].learned_model for decider in decided]
    alone, helped = [], []
    for person, session in enumerate(sessions):
        few = [
            (replace(r, samples_uv=r.samples_uv[2:15], channels=r.channels[2:15]), e)
            for r, e in session[:7]
        ]
        alone.append(towards(decide(few), "h/pulses") > 0)
        others = average_models(models[:person] + models[person + 1 :])
        helped.append(towards(decide(few, others), "h/pulses") > 0)
    assert np.mean(helped) > max(0.8, np.mean(alone) + 0.1)


def test_a_trial_s_own_label_never_reaches_its_evidence(sessions, decided):
    *earlier, (recording, event) = sessions[0][:12]
    other = "listen/left" if event.label == "listen/right" else "listen/right"
    changed = decide([*earlier, (recording, replace(event, label=other))])
    assert changed.outcomes[-1].evidence == decided[0].outcomes[10].evidence


def test_it_learns_nothing_from_someone_who_does_not_attend(people):
    deciders = [
        decide(list(cued_session(PARADIGM, PRESETS["lopsided"], background, person, 0)))
        for person, background in enumerate(people[:4])
    ]
    assert np.mean([towards(decider) > 0 for decider in deciders]) == pytest.approx(0.5, abs=0.1)
    assert sum(decider.decoders["h"].learned_model.proven for decider in deciders) <= 1


def spoil(samples, trouble, rng):
    if trouble == "dead":
        samples[4] = 0
    elif trouble == "not numbers":
        samples[4] = np.nan
    elif trouble == "loose":
        samples[4] += rng.normal(0, 300, samples.shape[1])
    elif trouble == "blinks":
        samples[:2, 300:400] += 300 * np.hanning(100)
    else:
        samples[:, 300:310] = np.nan


@pytest.mark.parametrize("trouble", ["dead", "not numbers", "loose", "blinks", "lost samples"])
def test_it_goes_on_reading_pulses_when_trouble_begins_after_the_practice(sessions, trouble):
    rng, hits = np.random.default_rng(0), []
    for session in (sessions[0], sessions[3]):
        spoiled = [(replace(r, samples_uv=r.samples_uv.copy()), e) for r, e in session]
        for recording, _ in spoiled[31:]:
            spoil(recording.samples_uv, trouble, rng)
        hits.append(towards(decide(spoiled), "h/pulses")[30:] > 0)
    assert np.mean(hits) >= 0.8


def test_evidence_that_has_pointed_the_wrong_way_is_dropped_and_not_turned_round():
    record = ScoreStatistics()
    for _ in range(30):
        record = record.plus(-1, 1)
    assert record.weight(0.7, 10) == 0
    assert not record.proven


def test_the_calibration_finds_the_ear_that_responds_and_nothing_in_resting_eeg(people):
    one_ear = replace(PRESETS["absent"], ear_gains=(0, 3))
    found = [
        [r.found for r in decide([next(cued_session(PARADIGM, one_ear, one, 0, 0))]).responses]
        for one in people
    ]
    left_tone, right_tone, left_pulses, right_pulses = np.sum(found, axis=0)
    assert right_tone == 9
    assert right_pulses >= 6
    assert left_tone + left_pulses <= 2

    resting = [
        decide([(one, Event("calibration", 256 * 36 * part, 36, 256))]).responses
        for one in people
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
