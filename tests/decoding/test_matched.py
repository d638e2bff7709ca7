from copy import deepcopy

import numpy as np
import pytest
from sklearn.base import clone

import bci_attention
from bci_attention import MatchedClassifier, Segment, Trial
from tests.lab.heads import RATE_HZ, Head
from tests.lab.signals import RIGHT_HZ, SIDES, answers, save, textbook_raw


def evidence(head):
    return np.array([outcome.evidence["matched"] for outcome in head.decide().outcomes])


@pytest.mark.parametrize("size", [4, 16, 64])
def test_it_nears_the_informed_filter_on_another_head(size):
    heads = [Head(size, d_prime=1.6, seed=seed) for seed in range(4)]
    informed = np.mean([head.informed_hit_rate for head in heads])
    assert informed == pytest.approx(0.945, abs=0.04)
    assert np.mean([head.hit_rate() for head in heads]) > informed - 0.05


def test_onsets_that_jitter_by_10_ms_cost_it_little():
    rates = [
        np.mean([Head(jitter_s=jitter_s, d_prime=1.6, seed=seed).hit_rate() for seed in range(4)])
        for jitter_s in (0, 0.01)
    ]
    assert rates[1] > rates[0] - 0.05


def add_line(head):
    wave = np.sin(2 * np.pi * (RIGHT_HZ - 0.25) * head.times_s)
    head.samples += np.outer(head.rng.normal(0, 30, 16), wave)


def kill(head):
    head.samples[3] = 4000


def kill_later(head):
    head.samples[3, 150 * RATE_HZ :] = 4000


def lose(head):
    head.samples[3] = np.nan


def loosen_later(head):
    head.samples[3, 150 * RATE_HZ :] += head.rng.normal(0, 2000, head.times_s.size - 150 * RATE_HZ)


def average(head):
    head.samples -= head.samples.mean(axis=0)


def refer_to_one(head):
    head.samples -= head.samples[5].copy()


def bridge(head):
    head.samples[2] = head.samples[3]


def clench(head):
    for event in head.events[1:]:
        start = int(event.sample) + 500
        head.samples[:, start : start + 200] += head.rng.normal(0, 500, (16, 200))


@pytest.mark.parametrize(
    "trouble",
    [add_line, kill, kill_later, lose, loosen_later, average, refer_to_one, bridge, clench],
)
def test_it_copes_with(trouble):
    head = Head(d_prime=2.6)
    trouble(head)
    assert head.hit_rate() >= 0.92


def test_an_electrode_that_goes_flat_is_named_once():
    head = Head()
    kill_later(head)
    assert [note for note in head.decide().notes if "flat" in note] == [
        f"{head.channels[3]} went flat at 150 s. Check the contact."
    ]


def test_neither_the_reference_nor_the_unit_changes_its_evidence():
    first, second = Head(), Head()
    average(first)
    refer_to_one(second)
    second.samples *= 1000
    assert np.corrcoef(evidence(first), evidence(second))[0, 1] > 0.99


def test_its_evidence_means_what_it_says():
    heads = [Head(4, d_prime=0.8, seed=seed) for seed in range(8)]
    towards = np.concatenate([evidence(h) * np.where(h.sides == "right", 1, -1) for h in heads])
    claimed = np.mean(1 / (1 + np.exp(-np.abs(towards))))
    assert claimed == pytest.approx(np.mean(towards > 0), abs=0.06)


def test_it_claims_little_where_nobody_attends():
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


def test_it_is_a_scikit_learn_estimator_of_plain_trials():
    head = Head(4, d_prime=3)

    def plain(part):
        return Segment(part.coefficients, part.samples_uv, part.rate_hz)

    head.decide()
    trials = [
        Trial(plain(one.listening), plain(one.calibration), one.channels, one.modulators_hz)
        for one in head.trials
    ]
    fitted = clone(MatchedClassifier()).fit(trials[:20])
    assert fitted.score(trials[20:], head.sides[20:]) >= 0.95
    chances = fitted.predict_proba(trials[20:])
    assert chances.sum(axis=1) == pytest.approx(1)
    assert list(fitted.classes_[chances.argmax(axis=1)]) == list(fitted.predict(trials[20:]))


def test_a_copy_of_a_trial_gets_the_same_evidence_as_the_trial():
    head = Head(4, d_prime=3)
    head.decide()
    trials = head.trials[:8]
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
