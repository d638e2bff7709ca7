"""`Results.to_frame`."""

import pytest

import bci_attention
from tests.lab.signals import save, textbook_raw


def test_the_frame_has_each_trial_as_the_json_has_it(strong_session):
    results = strong_session[1]
    frame, trials = results.to_frame(), results.to_dict()["trials"]
    assert len(frame) == 4
    for row, trial in zip(frame.to_dict("records"), trials, strict=True):
        for key in ("participant", "session", "trial", "onset", "side", "windows"):
            assert row[key] == trial[key]
        assert (row["index_left"], row["index_right"]) == tuple(trial["index"].values())
        assert row["decision_modular"] == trial["decisions"]["modular"]
        assert row["evidence_matched"] == trial["evidence"]["matched"]
    for name, score in results.scores.items():
        assert frame[f"hit_{name}"].mean() == pytest.approx(score.hit_rate)
    assert frame["simulated"].all()
    assert frame["evidence_modular"].isna().all()


def test_without_trials_the_frame_keeps_its_columns_and_types(strong_session):
    empty, full = bci_attention.Results(()).to_frame(), strong_session[1].to_frame()
    assert empty.shape == (0, 15)
    assert empty.dtypes.equals(full.dtypes.iloc[:15])


def test_an_undecided_trial_is_a_miss_and_an_uncued_one_is_neither(tmp_path):
    raw = textbook_raw()
    raw.annotations.append(0, 40, "BAD_cable")
    raw.annotations.rename({"listen/right": "listen/open"})
    frame = bci_attention.analyze(save(raw, tmp_path / "a_raw.fif"), decoders="modular").to_frame()
    cued = frame["side"].notna()
    assert 0 < cued.sum() < len(frame)
    assert frame.loc[cued, "hit_modular"].tolist() == [False] * cued.sum()
    assert frame.loc[~cued, "hit_modular"].isna().all()
    assert frame[["decision_modular", "index_left", "session"]].isna().all(axis=None)
    assert not frame["simulated"].any()
