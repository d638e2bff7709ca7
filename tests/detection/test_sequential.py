import numpy as np
import pytest

from bci_attention.detection.coherence import multiple_coherence
from bci_attention.detection.critical_values import white_noise
from bci_attention.detection.detectors import DEFAULT
from bci_attention.detection.sequential.evidence import Evidence, p_values_by_window
from bci_attention.detection.sequential.procedure import (
    SequentialTest,
    make_filter_bank,
    plan_sequential_test,
)
from bci_attention.detection.sequential.rule_search import pareto_front, scaled_log_p, search_rules
from bci_attention.detection.sequential.rules import Rule, parse_rule, published_rule
from bci_attention.errors import InputError

SIX = ("Fz", "Cz", "C3", "C4", "T3", "Oz")
LAST = 20


def noise(seed, records, channels, windows=LAST):
    return white_noise(np.random.default_rng(seed), windows, records, channels, 17).astype(complex)


def run_test(plan, windows):
    test = SequentialTest(plan)
    for window in windows:
        test.add(window)
    return test


def detection_windows(plan, bins):
    return plan.rule.windows_used(
        p_values_by_window(plan.detector, plan.channels, bins), plan.level
    )


@pytest.mark.parametrize(
    ("rule", "level", "uncorrected"),
    [("9,5,49,1", 0.0113, 0.18), ("9,5,49,3", 0.047, 0.053), ("2,1,49,1", 0.0046, 0.34)],
)
def test_the_levels_are_the_published_ones(rule, level, uncorrected):
    assert plan_sequential_test(parse_rule(rule), ["Cz"], "msc").level == pytest.approx(
        level, rel=0.04
    )
    published = plan_sequential_test(parse_rule(rule), ["Cz"], "msc", corrected=False)
    assert published.level == 0.05
    assert published.false_positive_rate == pytest.approx(uncorrected, abs=0.004)


def test_the_published_rule_is_labelled_with_its_false_positives():
    plan = plan_sequential_test(published_rule(560), ["Cz"], "msc", corrected=False)
    assert plan.label.startswith("uncorrected")
    assert "24% false positives" in plan.label


def test_a_single_test_needs_no_correction():
    plan = plan_sequential_test(Rule(12, 1, 12), SIX, "multiple-msc")
    assert plan.level == pytest.approx(0.05, abs=0.002)


def test_the_simulated_level_holds_on_whole_records_of_multiple_msc():
    plan = plan_sequential_test(Rule(2, 1, 12), SIX[:3], "multiple-msc", alpha=0.2)
    bins = white_noise(np.random.default_rng(0), 12, 5000, 3, 1)
    assert np.mean(detection_windows(plan, bins) > 0) == pytest.approx(0.2, abs=0.015)


def test_multiple_msc_is_the_single_test_at_every_window_whatever_the_rank():
    bins = noise(0, 1, 4)[:, 0]
    bins[:, 2], bins[:, 3] = bins[:, 0] - 2j * bins[:, 1], 0
    expected = [multiple_coherence(bins[:count, :, 0].T)[1] for count in range(1, LAST + 1)]
    assert p_values_by_window("multiple-msc", SIX[:4], bins) == pytest.approx(expected)


def with_fault(fault, bins):
    rng = np.random.default_rng(1)
    bins = (rng.normal(size=(6, 6)) + 2) @ bins
    if fault == "average reference":
        bins -= bins.mean(axis=2, keepdims=True)
    elif fault == "flat and bridged":
        bins[:, :, 0], bins[:, :, 2], bins[8:, :, 4] = 0, bins[:, :, 3], 0
    elif fault == "bursts":
        bins *= np.where(rng.random((*bins.shape[:3], 1)) < 0.05, 30, 1)
    elif fault == "growing noise":
        bins *= np.geomspace(1, 10, LAST)[:, None, None, None]
    return bins


@pytest.mark.parametrize(
    "fault", ["average reference", "flat and bridged", "bursts", "growing noise"]
)
def test_the_default_holds_its_level_and_finds_a_response_in_faulty_eeg(fault):
    plan, bins = plan_sequential_test(LAST, SIX), noise(0, 430, 6)
    bins[:, 400:, 0, 0] += 3
    used = detection_windows(plan, with_fault(fault, bins))
    assert np.mean(used[:400] > 0) < 0.07
    assert np.mean(used[400:] > 0) > 0.7


def test_the_default_is_within_its_level_in_white_noise_but_not_far_within():
    assert (
        0.015
        < np.mean(detection_windows(plan_sequential_test(LAST, SIX), noise(2, 1000, 6)) > 0)
        < 0.05
    )


def test_after_a_few_windows_a_noise_peak_at_the_frequency_is_not_a_response():
    bins = noise(3, 500, 6)
    bins[..., 0] *= 1.7
    assert np.mean(detection_windows(plan_sequential_test(Rule(10, 1, LAST), SIX), bins) > 0) < 0.07


def test_the_default_does_not_depend_on_the_unit():
    bins = noise(0, 3, 6)
    assert p_values_by_window(DEFAULT, SIX, 1e-6 * bins) == pytest.approx(
        p_values_by_window(DEFAULT, SIX, bins)
    )


@pytest.mark.parametrize(
    "channels", [SIX, tuple("abcdef"), ("Fz-Cz", "Cz-Oz", "Fz-Oz", "A1", "x", "C3")]
)
def test_a_response_on_any_one_channel_is_found(channels):
    bins = noise(0, 6, 6)
    bins[..., 0] += 3 * np.eye(6)
    assert detection_windows(plan_sequential_test(LAST, channels), bins).all()


def test_more_channels_than_windows_can_be_tested():
    evidence = Evidence(DEFAULT, [str(number) for number in range(64)])
    for window in noise(0, 20, 64, 6):
        evidence.add(window)
    assert np.median(evidence.p_values().min(axis=1)) > 0.2


def test_a_sequential_test_detects_exactly_when_its_p_is_below_the_level():
    plan, bins = (
        plan_sequential_test(Rule(4, 3, LAST, 2), ["Cz"], "msc", futility=False),
        noise(0, 60, 1),
    )
    bins[..., 0] += 0.4
    tests = [run_test(plan, windows) for windows in bins.swapaxes(0, 1)]
    detected = np.array([test.verdict == "response" for test in tests])
    assert 0.2 < detected.mean() < 0.8
    assert detected.tolist() == [test.p_value < 0.05 for test in tests]
    assert [test.windows for test in tests] == np.where(
        detected, detection_windows(plan, bins), LAST
    ).tolist()


def test_stopping_for_futility_saves_time_and_loses_few_responses():
    plan, bins = plan_sequential_test(LAST, ["Cz"], "msc"), noise(0, 200, 1)
    absent = [run_test(plan, windows) for windows in bins[:, :50].swapaxes(0, 1)]
    assert np.mean([test.windows for test in absent]) < 0.75 * LAST
    bins[..., 0] += 0.55
    kept = np.mean(
        [run_test(plan, windows).verdict == "response" for windows in bins.swapaxes(0, 1)]
    )
    assert 0 <= np.mean(detection_windows(plan, bins) > 0) - kept < 0.04


def test_rejected_windows_do_not_count_and_a_verdict_is_final():
    test, window = SequentialTest(plan_sequential_test(LAST, SIX)), noise(0, 1, 6)[:, 0]
    for rejected in (None, 0 * window[0], np.nan * window[0]):
        assert test.add(rejected) == "open"
    assert (test.windows, test.windows_seen, test.p_value) == (0, 3, 1)
    window[..., 0] += 10
    window[1, 2, 5] = np.inf
    assert [test.add(one) for one in window][-1] == test.finish() == "response"
    assert test.windows < 6
    assert SequentialTest(test.plan).finish() == "none"


def test_eight_tones_keep_their_phases_and_stay_out_of_each_others_noise():
    rate_hz, window_s = 500.3, 1024 / 601.5
    tones_hz, sizes = np.arange(134, 163, 4) / window_s, np.arange(1, 9) * np.exp(1j * np.arange(8))
    filter_bank = make_filter_bank(tones_hz, rate_hz, window_s)
    times_s = 123.4 + np.arange(filter_bank.n_times) / rate_hz
    samples = (sizes @ np.exp(2j * np.pi * np.outer(tones_hz, times_s))).real
    samples += 3e4 + 20 * times_s + 50 * np.sin(2 * np.pi * 60 * times_s)
    bins = filter_bank.measure(samples[None], 123.4)[:, 0]
    assert bins[:, 0] == pytest.approx(sizes, abs=1e-6)
    assert np.abs(bins[:, 1:]).max() < 1e-6


def test_white_noise_is_alike_in_every_bin():
    bins = make_filter_bank([40.3, 42], 256, 1).measure(
        np.random.default_rng(0).normal(size=(3000, 256)), 0
    )
    assert np.mean(np.abs(bins) ** 2, axis=1) == pytest.approx(np.full((2, 17), 4 / 256), rel=0.1)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: parse_rule("9,5,49"), "four whole numbers"),
        (lambda: parse_rule("9,-5,49,1"), "four whole numbers"),
        (lambda: parse_rule("1,1,49,1"), "FIRST of 2"),
        (lambda: parse_rule("9,5,10001,1"), "10,000"),
        (lambda: parse_rule("9,0,49,1"), "STEP from 1"),
        (lambda: parse_rule("9,5,49,10"), "has 9 tests"),
        (lambda: plan_sequential_test(6, SIX, "multiple-msc"), "needs 7 windows"),
        (lambda: plan_sequential_test(Rule(2, 1, 8, 3), SIX, "multiple-msc"), "lower RUN"),
        (lambda: plan_sequential_test(LAST, SIX, "msc"), "takes one"),
        (lambda: plan_sequential_test(LAST, SIX, "csm"), "no sequential test csm"),
        (lambda: plan_sequential_test(LAST, SIX, alpha=float("nan")), "level from"),
        (lambda: make_filter_bank([40, 40.5], 256, 1), "windows of 2 s"),
        (lambda: make_filter_bank([128], 256, 1), "not at 128 Hz"),
        (lambda: make_filter_bank([40], 256, 0.1), "longer windows"),
    ],
)
def test_what_cannot_be_tested_is_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_the_search_finds_the_published_levels_and_advice():
    ((search, scores),) = search_rules({49: 3}, 0.05, 20_000, 0).values()
    levels = dict(zip(map(str, search.rules), search.levels, strict=True))
    published = {"9,5,49,1": 0.0113, "9,5,49,3": 0.047, "2,1,49,1": 0.0046}
    assert {rule: levels[rule] for rule in published} == pytest.approx(published, rel=0.08)
    first, step, run = np.transpose([(rule.first, rule.step, rule.run) for rule in search.rules])
    front = pareto_front(scores.detection[run == 1], scores.time[run == 1])
    assert np.mean(first[run == 1][front] > 0.15 * 49) > 0.7
    assert np.mean(step[run == 1][front] < 0.5 * 49) > 0.7
    front = pareto_front(scores.detection, scores.time)
    assert np.median(scores.time[front & (run > 1)]) < np.median(scores.time[front & (run == 1)])


def test_shorter_windows_end_a_simulated_test_sooner():
    searched = search_rules({8: 1, 32: 1}, 0.05, 5000, 0)
    assert searched[32][1].time.min() < searched[8][1].time.min() - 0.03


def test_the_search_s_scores_agree_with_applying_each_rule():
    ((search, _),) = search_rules({12: 3}, 0.05, 1000, 0).values()
    bins = noise(0, 200, 1, 12) + 0.6
    scores, p_values = (
        search.score(scaled_log_p(bins[..., 0, 0])),
        p_values_by_window("msc", ["Cz"], bins),
    )
    used = np.array(
        [r.windows_used(p_values, a) for r, a in zip(search.rules, search.levels, strict=True)]
    )
    assert scores.detection == pytest.approx(np.mean(used > 0, axis=1), abs=0.011)
    assert scores.time == pytest.approx(np.where(used, used, 12).mean(axis=1) / 12, abs=0.011)


def test_the_pareto_front_is_the_rules_that_no_other_beats():
    detection, time = np.random.default_rng(0).random((2, 60))
    beaten = ((detection > detection[:, None]) & (time < time[:, None])).any(axis=1)
    assert pareto_front(detection, time).tolist() == (~beaten).tolist()
