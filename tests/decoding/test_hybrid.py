from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from bci_attention.dataset.paradigms import load_design
from bci_attention.decoding.fusion import ScoreStatistics, SlopePrior, TrialScore
from bci_attention.decoding.hybrid import HybridDecoder, average_models
from bci_attention.decoding.matched_filter import MatchedDecoder
from bci_attention.decoding.pipeline import OnlinePipeline
from bci_attention.simulation.presets import PRESETS
from benchmarks.simulated_session import backgrounds, cued_session

PARADIGM = load_design("hybrid", {"trials.count": 50}).conditions[0].paradigm
N_TRAINING = 30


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


def feed(pipeline, session):
    for recording, event in session:
        pipeline.add(recording, event)
    return pipeline


def decide(session, start=None, **other_decoders):
    first, decoders = session[0][0], other_decoders | {"h": HybridDecoder(start)}
    return feed(OnlinePipeline(PARADIGM, decoders, first.channels, first.rate_hz, ""), session)


def signed_evidence(pipeline, name="h"):
    return np.array(
        [o.evidence[name] * (1 if o.side == "right" else -1) for o in pipeline.outcomes]
    )


@pytest.fixture(scope="module")
def trained(sessions):
    """Each session's pipeline after its calibration and the training trials."""
    return [decide(session[: 1 + N_TRAINING]) for session in sessions]


@pytest.fixture(scope="module")
def decided(sessions, trained):
    return [
        feed(deepcopy(pipeline), session[1 + N_TRAINING :])
        for pipeline, session in zip(trained, sessions, strict=True)
    ]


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
def test_it_goes_on_reading_pulses_when_a_fault_begins_after_training(sessions, trained, fault):
    rng, hits = np.random.default_rng(0), []
    for person in (0, 3):
        later = deepcopy(sessions[person][1 + N_TRAINING :])
        for recording, _ in later:
            add_fault(recording.samples_uv, fault, rng)
        pipeline = feed(deepcopy(trained[person]), later)
        hits.append(signed_evidence(pipeline, "h/pulses")[N_TRAINING:] > 0)
    assert np.mean(hits) >= 0.8


def test_hybrid_and_matched_give_the_same_evidence_together_as_apart(sessions, decided):
    alone = signed_evidence(decided[0], "h/steady")
    together = decide(sessions[0][:5], m=MatchedDecoder())
    assert list(signed_evidence(together, "h")) == list(signed_evidence(decided[0])[:4])
    # As in a conversation, one of the two now decides a trial that the other never sees.
    together.decoders["h"].predict(together.latest_trials[4])
    feed(together, sessions[0][5:8])
    assert list(signed_evidence(together, "m")) == list(alone[:7])
    assert list(signed_evidence(together, "h/steady")[4:]) != list(alone[4:7])


def test_evidence_that_has_pointed_the_wrong_way_is_dropped_and_not_turned_round():
    scores = ScoreStatistics()
    for _ in range(30):
        scores = scores.with_trial(-1, 1)
    assert scores.evidence(TrialScore(1, 1), SlopePrior(mean=0.7, precision=10)) == (0, 0)
    assert not scores.proven
