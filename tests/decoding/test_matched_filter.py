from copy import deepcopy
from functools import cache

import numpy as np
import pytest
from sklearn.base import clone

import bci_attention
from bci_attention import MatchedClassifier, Segment, Trial
from tests.lab.heads import RATE_HZ, Head
from tests.lab.signals import RIGHT_HZ, SIDES, answers, save, textbook_raw


def evidence(head):
    return np.array([outcome.evidence["matched"] for outcome in head.decide().outcomes])


@cache
def hit_rates(n_channels, jitter_s):
    """Return the mean hit rates of the decoder and of a filter that knows the true model."""
    heads = (Head(n_channels, d_prime=1.6, jitter_s=jitter_s, seed=seed) for seed in range(4))
    return np.mean([(head.hit_rate(), head.informed_hit_rate) for head in heads], axis=0)


@pytest.fixture(scope="module")
def clear_head():
    """A head whose responses are large, with its trials cut."""
    head = Head(4, d_prime=3)
    head.decide()
    return head


@pytest.mark.parametrize("n_channels", [4, 16, 64])
def test_it_nears_a_filter_that_knows_the_true_model(n_channels):
    ours, informed = hit_rates(n_channels, 0)
    assert informed == pytest.approx(0.945, abs=0.04)
    assert ours > informed - 0.05


def test_onsets_that_jitter_by_10_ms_cost_it_little():
    (exact, _), (jittered, _) = hit_rates(16, 0), hit_rates(16, 0.01)
    assert jittered > exact - 0.05


def line_near_modulator(head):
    wave = np.sin(2 * np.pi * (RIGHT_HZ - 0.25) * head.times_s)
    head.samples += np.outer(head.rng.normal(0, 30, 16), wave)


def flat_channel(head):
    head.samples[3] = 4000


def flat_channel_later(head):
    head.samples[3, 150 * RATE_HZ :] = 4000


def nan_channel(head):
    head.samples[3] = np.nan


def noisy_channel_later(head):
    head.samples[3, 150 * RATE_HZ :] += head.rng.normal(0, 2000, head.times_s.size - 150 * RATE_HZ)


def average_reference(head):
    head.samples -= head.samples.mean(axis=0)


def single_reference(head):
    head.samples -= head.samples[5].copy()


def bridged_channels(head):
    head.samples[2] = head.samples[3]


def muscle_bursts(head):
    for event in head.events[1:]:
        start = int(event.sample) + 500
        head.samples[:, start : start + 200] += head.rng.normal(0, 500, (16, 200))


@pytest.mark.parametrize(
    "fault",
    [
        line_near_modulator,
        flat_channel,
        flat_channel_later,
        nan_channel,
        noisy_channel_later,
        average_reference,
        single_reference,
        bridged_channels,
        muscle_bursts,
    ],
)
def test_it_keeps_its_hit_rate_despite(fault):
    head = Head(d_prime=2.6)
    fault(head)
    assert head.hit_rate() >= 0.92


def test_an_electrode_that_goes_flat_is_named_once():
    head = Head(4)
    del head.events[16:]  # Four trials follow the one in which it goes flat.
    flat_channel_later(head)
    assert [note for note in head.decide().notes if "flat" in note] == [
        f"{head.channels[3]} went flat at 150 s. Check the contact."
    ]


def test_neither_the_reference_nor_the_unit_changes_its_evidence():
    first, second = Head(), Head()
    average_reference(first)
    single_reference(second)
    second.samples *= 1000
    assert np.corrcoef(evidence(first), evidence(second))[0, 1] > 0.99


def test_its_probabilities_match_its_hit_rate():
    heads = [Head(4, d_prime=0.8, seed=seed) for seed in range(8)]
    signed = np.concatenate([evidence(h) * np.where(h.sides == "right", 1, -1) for h in heads])
    claimed = np.mean(1 / (1 + np.exp(-np.abs(signed))))
    assert claimed == pytest.approx(np.mean(signed > 0), abs=0.06)


def test_its_evidence_is_small_when_nobody_attends():
    assert np.median(np.abs(evidence(Head(gain=1))[20:])) < 0.7


def test_a_flat_recording_is_undecided():
    head = Head(4)
    head.samples[:] = 7
    assert {outcome.decisions["matched"] for outcome in head.decide().outcomes} == {None}


def test_no_label_and_no_later_trial_changes_a_trial_s_evidence():
    whole, changed = Head(4), Head(4)
    changed.events = [
        changed.events[0],
        *(event.inner("listen/open", 0, event.duration_s) for event in changed.events[1:11]),
    ]
    assert list(evidence(changed)) == list(evidence(whole)[:10])


def test_it_is_a_scikit_learn_estimator_of_plain_trials(clear_head):
    def plain(part):
        return Segment(part.coefficients, part.samples_uv, part.rate_hz)

    trials = [
        Trial(plain(one.listening), plain(one.calibration), one.channels, one.modulators_hz)
        for one in clear_head.trials
    ]
    fitted = clone(MatchedClassifier()).fit(trials[:20])
    assert fitted.score(trials[20:], clear_head.sides[20:]) >= 0.95
    probabilities = fitted.predict_proba(trials[20:])
    assert probabilities.sum(axis=1) == pytest.approx(1)
    assert list(fitted.classes_[probabilities.argmax(axis=1)]) == list(fitted.predict(trials[20:]))


def test_a_copy_of_a_trial_gets_the_same_evidence_as_the_trial(clear_head):
    trials = clear_head.trials[:8]
    fitted = MatchedClassifier().fit(trials[:6])
    evidence = fitted.decision_function(trials)
    assert list(fitted.decision_function(deepcopy(trials))) == list(evidence)
    assert list(deepcopy(fitted).decision_function(trials)) == list(evidence)
    # A trial that it was fitted on gets what a session gave it: the trials before it, and itself.
    assert MatchedClassifier().fit(trials[:3]).decision_function(trials[3:4]) == evidence[3]


def test_analyze_uses_it_by_default_and_on_a_headset_without_the_published_electrodes(tmp_path):
    raw = textbook_raw()
    results = bci_attention.analyze(save(raw, tmp_path / "nine_raw.fif")).to_dict()
    assert answers(results, "matched") == SIDES
    assert [trial["evidence"]["matched"] > 0 for trial in results["trials"]] == [
        side == "right" for side in SIDES
    ]
    few = save(raw.pick(["T3", "T4", "Pz", "Fz"]), tmp_path / "four_raw.fif")
    assert answers(bci_attention.analyze(few, decoders="matched").to_dict(), "matched") == SIDES
