from typing import ClassVar

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin

import bci_attention
from bci_attention import Segment, Trial
from bci_attention.decoding.baselines import extract_spectral_features
from bci_attention.evaluation.compare import BETWEEN, WITHIN, make_folds
from bci_attention.evaluation.splitters import TrialLabels
from tests.lab.signals import WINDOW_S, save, textbook_raw

SEVEN = ["contralateral", "modular", "matched", "bandpower-lda", "cca", "csp-lda", "riemann"]


@pytest.mark.renders
def test_all_seven_decoders_read_strong_listeners_on_the_same_trials(cohorts, tmp_path):
    findings = bci_attention.compare(cohorts("repetition"), windows="3,6", out=tmp_path)
    scores = findings.tables["scores"].set_index(["scheme", "windows", "decoder"]).sort_index()
    assert scores.loc[BETWEEN, 6]["hit_rate"][SEVEN].min() > 0.75
    assert scores.groupby("scheme")["trials"].nunique().tolist() == [1, 1]
    assert len(findings.tables["paired_tests"]) == 2 * 2 * 21
    assert (findings.tables["paired_tests"].eval("p_holm >= p_value")).all()
    assert "(simulated)" in findings.report.read_text("utf-8")

    for windows in (3, 6):
        results = bci_attention.analyze(cohorts("repetition"), windows=windows)
        for name, score in results.scores.items():
            row = scores.loc[BETWEEN, windows, name]
            assert (row["hit_rate"], row["undecided"]) == (score.hit_rate, score.undecided)
            assert (row["itr"], row["itr_overall"]) == pytest.approx((score.itr, score.itr_overall))


def test_no_decoder_is_shown_above_chance_where_nobody_attends(cohorts):
    findings = bci_attention.compare(cohorts("repetition", "absent"), windows=6)
    assert (findings.tables["scores"]["low"] < 0.5).all()
    assert all("Shown above chance: none" in sentence for sentence in findings.sentences[:2])


def test_one_trial_a_person_allows_only_leaving_people_out(cohorts):
    findings = bci_attention.compare(cohorts("carriers"), windows=6, decoders="modular,cca")
    assert set(findings.tables["scores"]["scheme"]) == {BETWEEN}
    assert '12 of 12 people are left out of "within person"' in findings.notes[0]


class Memory(ClassifierMixin, BaseEstimator):
    """Knows the answer to any trial that it was trained on, and otherwise says left."""

    widths: ClassVar = set()

    def fit(self, X, y):
        self.widths.add(X.shape[1])
        self.seen_ = dict(zip(map(bytes, X), y, strict=True))
        return self

    def predict(self, X):
        return [self.seen_.get(bytes(row), 0) for row in X]


def test_a_user_s_estimator_is_never_tested_on_what_it_was_trained_on(cohorts):
    findings = bci_attention.compare(
        cohorts("repetition"), windows=6, decoders="modular", estimators={"memory": Memory()}
    )
    assert findings.tables["scores"].query("decoder == 'memory'")["hit_rate"].tolist() == [0.5, 0.5]
    assert Memory.widths == {2 * 9 + 2 * 9 + 2}


def test_folds_keep_to_one_person_s_time_or_leave_them_out_whole():
    person = np.repeat([0, 1, 2], [10, 10, 2])
    usable = np.arange(22) != 4
    folds = make_folds(TrialLabels(np.arange(22) % 2 == 0, person, person, 0 * person), usable, 5)
    assert [test.tolist() for _, test in folds[WITHIN]] == np.arange(20).reshape(10, 2).tolist()
    for train, test in folds[WITHIN]:
        assert set(person[train]) == set(person[test])
        assert not {4, *test} & set(train)
    assert [(set(person[train]), set(person[test])) for train, test in folds[BETWEEN]] == [
        ({1, 2}, {0}), ({0, 2}, {1}), ({0, 1}, {2}),
    ]  # fmt: skip


def test_spectral_features_match_their_definitions():
    rng, times_s = np.random.default_rng(0), np.arange(1024) / 601.5
    frequencies_hz = (53 / WINDOW_S, 67 / WINDOW_S)

    def segment(samples):
        return Segment((np.fft.rfft(samples)[..., [53, 67]] / 512).T, samples, 601.5)

    resting = rng.normal(size=(6, 3, 1024))
    doubled = extract_spectral_features(
        Trial(segment(2 * resting), segment(resting), ("C3", "Cz", "C4"), frequencies_hz)
    )
    np.testing.assert_allclose(doubled.power, np.log(4))
    np.testing.assert_allclose(doubled.covariance, [4 * np.eye(3)] * 2, atol=1e-6)
    assert np.linalg.norm(doubled.tangent, axis=1) == pytest.approx([np.sqrt(3) * np.log(4)] * 2)

    toned = resting + np.outer([0, 5, 0], np.sin(2 * np.pi * frequencies_hz[1] * times_s))
    left, right = extract_spectral_features(
        Trial(segment(toned), segment(resting), ("C3", "Cz", "C4"), frequencies_hz)
    ).correlation
    assert left < 0.35 < 0.98 < right


def test_always_naming_the_commoner_side_is_not_called_above_chance(tmp_path):
    for seed in range(3):
        save(
            textbook_raw(128, ["left"] * 12 + ["right"] * 2, seed=seed),
            tmp_path / f"{seed}_raw.fif",
        )
    findings = bci_attention.compare(
        tmp_path, windows=6, decoders="modular", estimators={"left": Memory()}
    )
    (row,) = (
        findings.tables["scores"].query(f"decoder == 'left' and scheme == '{BETWEEN}'").itertuples()
    )
    assert row.low > 0.5
    assert row.hit_rate == row.chance == 12 / 14
    assert "Shown above chance: modular." in findings.sentences[0]
