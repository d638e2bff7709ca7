"""A supervised decoder, written in this one file and registered with one line."""

from typing import ClassVar

import numpy as np
import pytest

import bci_attention
from bci_attention.decoding.registry import DECODERS

SHORT = {"trials.count": 12, "trials.rest_s": 0, "trials.silence_s": 0, "trials.cue_s": 0.5}
SHORT |= {"trials.windows": 3, "calibration.windows": 8}


def contrast(trial):
    """Return the log of the right ear's response power over the left's."""
    left, right = (abs(trial.listening.coefficients.mean(axis=2)) ** 2).sum(axis=1)
    return float(np.log(right / left))


class NearestMean:
    """Chooses the side whose earlier trials were most like this one, and logs what it is given."""

    log: ClassVar[list] = []

    def fit(self, X, y):
        self.seen = [(contrast(trial), str(side)) for trial, side in zip(X, y, strict=True)]
        return self

    def predict(self, X):
        self.log.append((contrast(X[0]), list(self.seen)))
        sides = ("left", "right")
        means = np.array([np.mean([x for x, side in self.seen if side == one]) for one in sides])
        return [sides[np.argmin(abs(means - contrast(trial)))] for trial in X]


class IncrementalNearestMean(NearestMean):
    def fit(self, _trials, _sides):
        raise AssertionError("A decoder with partial_fit is not refitted.")

    def partial_fit(self, X, y, classes):
        assert list(classes) == ["left", "right"]
        self.seen = [*getattr(self, "seen", []), (contrast(X[0]), str(y[0]))]


class DeclaredNearestMean(NearestMean):
    supervised = True

    def fit(self, X, y=None):
        return super().fit(X, y)


class Unsupervised(bci_attention.ModularClassifier):
    """Written to the first release's manual, as a subclass of a classifier that learns nothing."""

    calls: ClassVar[list] = []

    def fit(self, X, y=None):
        self.calls.append((len(X), y))
        return self


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """The data folder, the live results and the decoder's log."""
    data = tmp_path_factory.mktemp("supervised")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(DECODERS, "nearest-mean", NearestMean)
        NearestMean.log.clear()
        results = bci_attention.run(
            "repetition",
            participant="1",
            simulate=True,
            fast=True,
            listener="strong",
            data=data,
            overrides=SHORT,
            decoders=["nearest-mean", "bandpower-lda"],
        )
        yield data, results.to_dict()["trials"], list(NearestMean.log)


def first_decided(trials):
    """Return the position of the first trial that has two of each side before it."""
    sides = [trial["side"] for trial in trials]
    return next(n for n in range(len(sides)) if min(map(sides[:n].count, ("left", "right"))) >= 2)


def decisions(trials, name):
    return [trial["decisions"][name] for trial in trials]


def test_it_gets_the_labels_of_all_earlier_trials_and_never_of_the_one_it_decides(session):
    _, trials, log = session
    sides, first = [trial["side"] for trial in trials], first_decided(trials)
    assert len(log) == len(trials) - first > 0
    for position, (deciding, seen) in enumerate(log, start=first):
        assert [side for _, side in seen] == sides[:position]
        assert deciding not in [value for value, _ in seen]


@pytest.mark.parametrize("name", ["nearest-mean", "bandpower-lda"])
def test_it_is_undecided_until_it_has_two_trials_of_each_side_and_then_right(session, name):
    _, trials, _ = session
    first = first_decided(trials)
    assert decisions(trials, name)[:first] == [None] * first
    hits = [trial["decisions"][name] == trial["side"] for trial in trials[first:]]
    assert None not in decisions(trials, name)[first:]
    assert np.mean(hits) > 0.7


def test_analyze_repeats_its_live_decisions(session):
    data, trials, _ = session
    assert bci_attention.analyze(data).to_dict()["trials"] == trials


@pytest.mark.parametrize("kind", ["IncrementalNearestMean", "DeclaredNearestMean"])
def test_partial_fit_or_a_declaration_gives_the_same_decisions(session, kind):
    data, trials, _ = session
    name = f"{__name__}:{kind}"
    again = bci_attention.analyze(data, decoders=name).to_dict()["trials"]
    assert decisions(again, name) == decisions(trials, "nearest-mean")


def test_compare_scores_it_as_a_session_would_and_only_within_a_person(session, tmp_path):
    data, trials, _ = session
    bci_attention.simulate("repetition", participants=1, data=tmp_path, overrides=SHORT)
    found = bci_attention.compare([data, tmp_path], windows=3, decoders="nearest-mean,modular")
    people = found.tables["people"].query("decoder == 'nearest-mean'")
    assert set(people["scheme"]) == {"within person"}
    hits = [trial["decisions"]["nearest-mean"] == trial["side"] for trial in trials]
    assert people["hit_rate"].iloc[0] == pytest.approx(np.mean(hits))


def test_a_decoder_whose_fit_needs_no_labels_gets_the_trials_so_far_and_none(session):
    data, trials, _ = session
    bci_attention.analyze(data, decoders=f"{__name__}:Unsupervised")
    assert Unsupervised.calls == [(count + 1, None) for count in range(len(trials))]
