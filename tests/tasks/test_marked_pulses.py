"""Recordings that mark their pulses: our own sessions, and other labs' with nothing else."""

import shutil

import numpy as np
import pandas as pd
import pytest

import bci_attention
from bci_attention import InputError
from bci_attention.decoding.fusion import Evidence, combine_correlated
from benchmarks.speller import recast
from tests.lab.streams import FIRST_S, STEP_S, streams_raw

THREE = ["hybrid", "pulse-lda", "pulse-xdawn"]


def late_hit_rates(results, skip=10):
    frame = results.to_frame().iloc[skip:]
    return {name: frame[f"hit_{name}"].mean() for name in results.scores}


def test_a_session_marks_every_pulse_that_is_not_a_target(pulsed_session):
    (path,) = pulsed_session[0].rglob("*_events.tsv")
    events = pd.read_csv(path, sep="\t")
    for trial in events[events["trial_type"].str.startswith("listen")].itertuples():
        inside = events[events["onset"].between(trial.onset + 0.01, trial.onset + trial.duration)]
        pulses = inside[inside["trial_type"].str.match("pulse|target")]
        # From 0.1 s, the ears alternate every quarter of a second.
        assert list(pulses["onset"] - trial.onset) == pytest.approx(
            0.1 + np.arange(18) / 4, abs=1e-3
        )
        assert [name.split("/")[1] for name in pulses["trial_type"]] == ["left", "right"] * 9
    assert {"target/left", "pulse/left", "pulse/right"} <= set(events["trial_type"])


def test_a_session_without_pulse_events_is_compared_as_it_was_decided_live(
    pulsed_session, tmp_path
):
    data = shutil.copytree(pulsed_session[0], tmp_path / "data")
    (path,) = data.rglob("*_events.tsv")
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(line for line in lines if "pulse/" not in line))
    scores = bci_attention.compare(data, windows=3).tables["scores"].set_index("decoder")
    assert "pulse-lda" not in scores.index
    assert scores.loc["hybrid", "training"] == "earlier trials"
    assert scores.loc["hybrid", "hit_rate"] == bci_attention.analyze(data).scores["hybrid"].hit_rate


def test_a_late_parietal_effect_is_found_with_no_calibration_and_no_tones():
    results = bci_attention.analyze(streams_raw(), decoders=THREE)
    assert min(late_hit_rates(results).values()) >= 0.85
    assert (results.to_frame()["evidence_hybrid/steady"] == 0).all()
    assert sum("`steady` part of `hybrid` drops out" in note for note in results.notes) == 1
    hybrid = results.scores["hybrid"]
    p = hybrid.hit_rate
    bits = 1 + p * np.log2(p) + (1 - p) * np.log2(1 - p)
    assert (hybrid.itr, hybrid.itr_overall) == pytest.approx((20 * bits, 15 * bits), rel=0.02)


@pytest.mark.parametrize(
    ("recording", "options", "note"),
    [
        ({"names": [f"EEG {n:03}" for n in range(6)]}, {}, "`alpha` part"),
        ({"names": [f"ch{n}" for n in range(6)]}, {"reference": "average"}, "`alpha` part"),
        ({"rate_hz": 64}, {}, "`steady` part"),
        ({"trial_s": 0}, {}, "`steady` part"),
        ({}, {"paradigm": "hybrid"}, "`steady` part"),
        ({}, {"channels": "Pz"}, "`alpha` part"),
    ],
)
def test_any_montage_rate_and_way_of_marking_trials_will_do(recording, options, note):
    results = bci_attention.analyze(
        streams_raw(effect_uv=12, **recording), decoders=THREE, **options
    )
    assert min(late_hit_rates(results).values()) >= 0.85
    assert any(note in text for text in results.notes)


def test_a_calibration_in_which_no_tone_played_gives_no_steady_evidence():
    raw = streams_raw(lead_s=25)
    raw.annotations.append(1, 22, "calibration")
    results = bci_attention.analyze(raw)
    assert (results.to_frame()["evidence_hybrid/steady"] == 0).all()
    assert any("shows no steady-state response" in note for note in results.notes)
    assert late_hit_rates(results)["hybrid"] >= 0.85


def test_a_response_that_is_always_larger_in_one_ear_does_not_make_that_ear_win():
    raw = streams_raw(n_trials=40, effect_uv=3, common_uv=(4, 10), counts=(4, 7), names="abcdef")
    frame = bci_attention.analyze(raw).to_frame().iloc[20:]
    by_side = frame.groupby("side")["evidence_hybrid"].mean()
    assert by_side["left"] < 0 < by_side["right"]
    assert abs(by_side.sum()) < 0.5 * (by_side["right"] - by_side["left"])


def test_no_decoder_is_given_the_side_of_the_trial_that_it_decides():
    raw, flipped = streams_raw(n_trials=12), streams_raw(n_trials=12)
    last = np.flatnonzero(np.char.startswith(list(raw.annotations.description), "listen"))[-1]
    other = {"listen/left": "listen/right", "listen/right": "listen/left"}
    onset_s, label = raw.annotations.onset[last], raw.annotations.description[last]
    flipped.annotations.delete(last)
    flipped.annotations.append(onset_s, 3, other[label])
    first, second = (
        bci_attention.analyze(one, decoders=THREE).to_dict()["trials"][-1] for one in (raw, flipped)
    )
    assert first["side"] != second["side"]
    assert first["evidence"] == second["evidence"]
    assert all(first["evidence"][name] for name in THREE)


def test_with_no_effect_the_evidence_stays_small():
    frame = bci_attention.analyze(streams_raw(n_trials=60, effect_uv=0)).to_frame().iloc[20:]
    assert frame["evidence_hybrid"].abs().mean() < 1


def test_a_flat_electrode_a_gap_and_a_trial_without_pulses_cost_no_other_trial():
    raw = streams_raw(effect_uv=12)
    raw[0, 60 * 128 :] = 0.0
    raw[2, 71 * 128 : 71 * 128 + 20] = np.nan
    last_s = FIRST_S + 23 * STEP_S
    raw.annotations.delete(np.flatnonzero(raw.annotations.onset > last_s))
    results = bci_attention.analyze(raw, decoders=THREE)
    frame = results.to_frame()
    assert frame.iloc[10:-1][[f"hit_{name}" for name in THREE]].mean().min() >= 0.75
    assert any("Fz went flat" in note for note in results.notes)
    assert any("1 of 24 trials have no pulse" in note for note in results.notes)


def test_a_long_trial_is_used_whole_unless_windows_are_given():
    raw = streams_raw(n_trials=4, trial_s=0)
    raw.annotations.delete(
        np.flatnonzero(np.char.startswith(list(raw.annotations.description), "l"))
    )
    raw.annotations.append(FIRST_S, 15, "listen/left")
    for windows, expected_s in ((None, 15), (2, 2 * 1024 / 601.5)):
        (session,) = bci_attention.analyze(raw, windows=windows).sessions
        assert session.trials[0].listening_s == pytest.approx(expected_s)


@pytest.mark.parametrize(
    "call",
    [
        lambda raw: bci_attention.analyze(raw, decoders="hybrid,matched"),
        lambda raw: bci_attention.compare(raw, decoders="modular"),
        lambda raw: bci_attention.search(raw),
    ],
)
def test_what_needs_tones_is_refused_with_the_decoders_that_do_not(call):
    with pytest.raises(InputError, match=r"has no calibration.*pulse-lda"):
        call(streams_raw(n_trials=4))


def test_streams_whose_pulses_coincide_get_a_warning():
    raw = streams_raw(n_trials=4, counts=(5, 0))
    left = raw.annotations[raw.annotations.description == "pulse/left"]
    raw.annotations.append(left.onset, 0, "pulse/right")
    assert any("same instants" in note for note in bci_attention.analyze(raw).notes)


def test_files_that_are_named_as_one_person_but_count_as_two_get_a_warning(tmp_path):
    for session in (1, 2):
        path = tmp_path / f"sub-01_ses-{session}_raw.fif"
        streams_raw(session, 4).save(path, verbose="error")
    assert any("folder called sub-01" in note for note in bci_attention.analyze(tmp_path).notes)
    (tmp_path / "sub-01").mkdir()
    for path in list(tmp_path.glob("*.fif")):
        path.rename(tmp_path / "sub-01" / path.name)
    results = bci_attention.analyze(tmp_path)
    assert results.scores["hybrid"].people == 1
    assert not any("folder called" in note for note in results.notes)


def test_pulses_that_all_lie_outside_the_trials_are_refused():
    raw = streams_raw(n_trials=4, counts=(0, 0))
    raw.annotations.append(0.5, 0, "pulse/left")
    with pytest.raises(InputError, match="no pulse lies within a trial"):
        bci_attention.analyze(raw)


@pytest.mark.parametrize(("d_primes", "correlation"), [((1, 1), 0.5), ((2, 1.5), 0.5), ((1, 3), 0)])
def test_two_correlated_scores_are_combined_as_their_linear_discriminant(d_primes, correlation):
    d, z = np.array(d_primes), np.array([0.7, -0.2])
    expected = 2 * d @ np.linalg.solve([[1, correlation], [correlation, 1]], z)
    both = (Evidence(2 * one * score, one) for one, score in zip(d, z, strict=True))
    assert combine_correlated(*both, correlation) == pytest.approx(expected)


def test_a_score_that_would_get_a_negative_weight_is_left_out():
    assert combine_correlated(Evidence(-9, 0.4), Evidence(3, 1), 0.5) == 3


@pytest.mark.usefixtures("shared_data")
def test_real_visual_responses_are_decoded_wherever_in_the_epoch_they_lie():
    """s8's responses are clear. A template of early lags alone misses trials once they are late."""
    for early_s in (0, 0.3):
        results = bci_attention.analyze(recast("s8", 0, early_s=early_s))
        assert late_hit_rates(results, skip=20)["hybrid"] == 1
