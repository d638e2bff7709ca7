"""Users' pipelines in `compare`, on the same trials and folds as our decoders."""

import sys
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import bci_attention
from bci_attention import InputError
from bci_attention.evaluation import refitting
from bci_attention.evaluation.comparison_scores import BETWEEN, WITHIN
from bci_attention.reports.study_figures import pulse_responses
from tests.lab.streams import streams_raw
from tests.reports.test_legends import check_legend, lines_named


def at_the_peak(X):
    return X[:, :, 30:40].mean(axis=2)


class Spy(ClassifierMixin, BaseEstimator):
    calls: ClassVar[list] = []

    def fit(self, X, y):
        self.train_ = (X, y)
        return self

    def predict(self, X):
        self.calls.append((*self.train_, X))
        return np.zeros(len(X), dtype=int)


class Returning(BaseEstimator):
    def __init__(self, make=None):
        self.make = make

    def fit(self, *_):
        return self

    def predict(self, X):
        return self.make(len(X))


@pytest.fixture
def calls():
    Spy.calls.clear()
    return Spy.calls


def rows(epochs):
    return {epoch.tobytes() for epoch in epochs}


def test_a_pipeline_gets_the_epochs_of_read_epochs_in_folds_of_time_and_of_people(calls):
    people = [streams_raw(seed, 10) for seed in range(2)]
    epochs = bci_attention.read_epochs(people)
    X, y = epochs.get_data(units="uV"), (epochs.metadata["side"] == "right").to_numpy()
    bci_attention.compare(people, decoders="pulse-lda", pipelines={"spy": Spy()}, folds=2)
    first, second, other = np.arange(5), np.arange(5, 10), np.arange(10, 20)
    expected = [(second, first), (first, second), (other, np.arange(10))]
    assert len(calls) == 2 * len(expected)
    for (trained, train_y, tested), (train, test) in zip(calls, expected, strict=False):
        np.testing.assert_allclose(trained, X[train], rtol=1e-6)
        np.testing.assert_allclose(tested, X[test], rtol=1e-6)
        assert list(train_y) == list(y[train])


def test_a_fold_never_splits_a_trial_s_pulses(calls):
    bci_attention.compare(
        streams_raw(n_trials=10), pulse_pipelines={"spy": Spy()}, decoders="hybrid"
    )
    assert len(calls) == 10
    for trained, train_y, tested in calls:
        assert (trained.shape, tested.shape) == ((80, 6, 51), (10, 6, 51))
        assert train_y.sum() == 40
        assert not rows(trained) & rows(tested)


def test_scores_probabilities_and_labels_are_each_added_up_into_decisions():
    class OnlyLabels(BaseEstimator):
        def fit(self, *_):
            return self

        def predict(self, X):
            return at_the_peak(X)[:, 2] > 1

    peak = FunctionTransformer(at_the_peak)
    pipelines = {
        "scores": make_pipeline(peak, LinearDiscriminantAnalysis()),
        "probabilities": make_pipeline(peak, GaussianNB()),
        "labels": OnlyLabels(),
    }
    raw = streams_raw(effect_uv=12, counts=(4, 8))
    scores = bci_attention.compare(raw, pulse_pipelines=pipelines).tables["scores"]
    assert list(scores["decoder"]) == ["hybrid", "pulse-lda", "pulse-xdawn", *pipelines]
    assert scores["hit_rate"].min() > 0.85
    assert set(scores["training"]) == {"folds"}


def test_with_no_effect_every_decoder_is_near_chance():
    people = [streams_raw(seed, 40, effect_uv=0) for seed in range(3)]
    scores = bci_attention.compare(people, folds=2).tables["scores"]
    three_standard_errors = 3 * np.sqrt(0.25 / 120)
    assert list(scores["hit_rate"]) == pytest.approx([0.5] * 5, abs=three_standard_errors)


@pytest.mark.parametrize("argument", ["pipelines", "pulse_pipelines"])
def test_a_pipeline_that_fails_is_named_and_the_others_are_kept(argument):
    broken = {
        "raises": (LinearDiscriminantAnalysis(), "raised ValueError"),
        "too short": (Returning(lambda n: np.zeros(n - 1)), "returned shape"),
        "columns": (Returning(lambda n: np.zeros((n, 3))), "returned shape"),
        "words": (Returning(lambda n: ["left"] * n), "other labels"),
        "nothing": (Returning(lambda _: None), "returned shape"),
    }
    given = {argument: {name: estimator for name, (estimator, _) in broken.items()}}
    findings = bci_attention.compare(streams_raw(n_trials=10), decoders="pulse-lda", **given)
    assert list(findings.tables["scores"]["decoder"]) == ["pulse-lda"]
    failures = findings.to_dict()["failures"]
    for name, (_, cause) in broken.items():
        assert failures[name].startswith(f"{name} failed.")
        assert cause in failures[name]
        assert failures[name] in findings.notes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pipelines": "no_such_module:thing"}, "cannot be loaded"),
        ({"pipelines": {"x": 3}}, "x is not an estimator"),
        ({"pipelines": [Spy()]}, "needs a name"),
        ({"pulse_pipelines": {"hybrid": Spy()}}, "has a decoder's name"),
        ({"pipelines": {"a": Spy()}, "pulse_pipelines": {"a": Spy()}}, "has a decoder's name"),
        ({"contrast": "hybrid"}, "Name two decoders"),
        ({"contrast": "hybrid,hybrid"}, "Name two decoders"),
        ({"contrast": "hybrid,pulse-ldb"}, "pulse-lda"),
    ],
)
def test_arguments_that_cannot_be_used_are_refused_before_any_fit(options, message, calls):
    with pytest.raises(InputError, match=message):
        bci_attention.compare(streams_raw(n_trials=4), **options)
    assert not calls


def test_pulse_pipelines_are_refused_where_there_are_no_pulses(strong_session):
    with pytest.raises(InputError, match="pulses, which mine must have"):
        bci_attention.compare(strong_session[0], pulse_pipelines={"mine": Spy()})


def test_the_planned_contrast_is_the_pair_s_test_without_the_correction():
    people = [streams_raw(seed, 10, effect_uv=12) for seed in range(6)]
    findings = bci_attention.compare(
        people,
        decoders="pulse-lda",
        pipelines={"left": Spy()},
        folds=2,
        contrast="pulse-lda,left,between",
    )
    (row,) = findings.tables["contrast"].itertuples()
    (pair,) = findings.tables["paired_tests"].query("scheme == @BETWEEN").itertuples()
    assert row.p_value == pair.p_value == 2 / 2**6  # Better in all six people.
    assert pair.p_holm > 0.05
    assert row.difference == pytest.approx(0.5, abs=0.05)
    assert any("Planned contrast" in s and "is shown" in s for s in findings.sentences)


def test_past_the_limits_on_memory_the_pool_is_thinned_or_the_pipeline_refused(monkeypatch, calls):
    people, trial_bytes = [streams_raw(seed, 20) for seed in range(2)], 6 * 384 * 4
    monkeypatch.setattr(refitting, "MAX_POOL_BYTES", 24 * (trial_bytes + 10 * 6 * 51 * 4))
    options = {"decoders": "pulse-lda", "pipelines": {"spy": Spy()}, "folds": 2}
    findings = bci_attention.compare(people, **options)
    assert any("learn from 24 of the 40 trials" in note for note in findings.notes)
    assert (len(calls[2][0]), len(calls[2][2])) == (12, 20)

    monkeypatch.setattr(refitting, "MAX_PERSON_BYTES", 19 * trial_bytes)
    people = [streams_raw(seed, 20, counts=(2, 2)) for seed in range(2)]
    findings = bci_attention.compare(people, **options)
    assert list(findings.to_dict()["failures"]) == ["spy"]
    assert list(findings.tables["scores"]["scheme"]) == [WITHIN, BETWEEN]


def test_people_with_other_rates_and_electrodes_are_compared_on_what_they_share(calls):
    people = [streams_raw(0, 10), streams_raw(1, 10, rate_hz=256).drop_channels("Oz")]
    bci_attention.compare(people, decoders="pulse-lda", pipelines={"spy": Spy()}, folds=2)
    assert [call[0].shape[1:] for call in calls[:3]] == [(6, 384), (6, 384), (5, 384)]
    assert {call[0].shape[1:] for call in calls[3:]} == {(5, 384)}


@pytest.mark.renders
def test_the_command_takes_a_pipeline_from_the_working_folder_and_draws_the_responses(
    cli, monkeypatch
):
    monkeypatch.setattr("sys.path", [path for path in sys.path if path])
    Path("my_pipelines.py").write_text(
        "from mne.decoding import Vectorizer\n"
        "from sklearn.linear_model import RidgeClassifier\n"
        "from sklearn.pipeline import make_pipeline\n"
        "print('loading')\n"
        "ridge = make_pipeline(Vectorizer(), RidgeClassifier(1e4))\n"
    )
    streams_raw(effect_uv=12).save("one_raw.fif", verbose="error")
    options = ["--decoder", "pulse-lda", "--pulse-pipeline", "my_pipelines:ridge", "--out", "out"]
    scores = cli("compare", "one_raw.fif", *options, "--json").json["tables"]["scores"]
    assert (scores[1]["decoder"], scores[1]["hit_rate"] > 0.85) == ("my_pipelines:ridge", True)
    assert Path("out/pulse_responses.pdf").read_bytes().startswith(b"%PDF")


def test_the_grand_average_weighs_people_alike_and_its_legend_names_its_lines():
    people = [streams_raw(0, 40, effect_uv=12), streams_raw(1, 10, effect_uv=0)]
    findings = bci_attention.compare(people, decoders="pulse-lda", folds=2)
    at_pz = findings.tables["responses"].query("channel == 'Pz'")
    peak = at_pz.loc[at_pz.eval("attended_uv - ignored_uv").idxmax()]
    assert peak["time_s"] == pytest.approx(0.55, abs=0.03)
    assert peak["attended_uv"] - peak["ignored_uv"] == pytest.approx(12 / 2, rel=0.25)
    assert peak["difference_se_uv"] == pytest.approx(12 / 2, rel=0.25)
    figure = pulse_responses(findings)
    check_legend(figure)
    (axes,) = (axes for axes in figure.axes if axes.get_title() == "Pz")
    for name in ("attended", "ignored"):
        assert list(lines_named(axes, name)[0].get_ydata()) == list(at_pz[f"{name}_uv"])
