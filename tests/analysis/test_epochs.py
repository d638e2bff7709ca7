"""`read_epochs`, and our estimators on what it returns."""

import pickle

import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline

import bci_attention
from bci_attention import (
    AttentionIndex,
    ContralateralClassifier,
    HybridClassifier,
    InputError,
    MagnitudeSquaredCoherence,
    MatchedClassifier,
    ModularClassifier,
    read_epochs,
)
from tests.lab.streams import NAMES, streams_raw


@pytest.fixture(scope="module")
def trials(pulsed_session):
    return read_epochs(pulsed_session[0])


def test_trials_are_the_recorded_samples_with_a_montage_and_the_rows_of_analyze(
    pulsed_session, trials
):
    data, live = pulsed_session
    raw = mne.io.read_raw(next(data.rglob("*.vhdr")), verbose="error")
    columns = ["participant", "session", "trial", "side", "onset"]
    assert isinstance(trials, mne.Epochs)
    assert trials.metadata[columns].to_dict("records") == live.to_frame()[columns].to_dict(
        "records"
    )
    assert trials.metadata["simulated"].all()
    assert len(trials.times) == round(4.5 * raw.info["sfreq"])
    for volts, onset_s in zip(trials.get_data(), trials.metadata["onset"], strict=True):
        start = round(onset_s * raw.info["sfreq"])
        expected = raw.get_data(trials.ch_names, start, start + volts.shape[1])
        np.testing.assert_allclose(volts, expected, rtol=1e-6)
    positions = trials.get_montage().get_positions()["ch_pos"]
    assert positions["T3"][0] < positions["C3"][0] < 0 < positions["T4"][0]
    assert set(trials["listen/left"].metadata["side"]) == {"left"}


def test_pulses_say_which_were_attended_and_which_were_targets(pulsed_session):
    pulses = read_epochs(pulsed_session[0], "pulses")
    table = pulses.metadata
    assert len(pulses) == 16 * 18
    assert table["attended"].dtype == bool
    assert list(table["attended"]) == list(table["ear"] == table["side"])
    assert len(pulses["attended"]) == 16 * 9
    assert 0 < len(pulses["target"]) == table["target"].sum() < len(pulses) / 3


@pytest.mark.parametrize("band_hz", [None, (0.5, 16)])
def test_the_difference_wave_peaks_where_it_was_planted(band_hz):
    pulses = read_epochs(streams_raw(latency_s=0.4), "pulses", band_hz=band_hz)
    difference = pulses["attended"].get_data().mean(0) - pulses["ignored"].get_data().mean(0)
    channel, sample = np.unravel_index(difference.argmax(), difference.shape)
    assert (NAMES[channel], pulses.times[sample]) == ("Pz", pytest.approx(0.4, abs=0.04))
    assert difference.max() == pytest.approx(6e-6, rel=0.35)


def test_recordings_of_other_rates_and_electrodes_are_brought_together_with_a_warning():
    first, second = streams_raw(0, 4), streams_raw(1, 4, rate_hz=256).drop_channels("Oz")
    with pytest.warns(RuntimeWarning) as warnings:
        epochs = read_epochs([first, second])
    assert epochs.get_data().shape == (8, 5, 3 * 128)
    assert epochs.metadata["participant"].nunique() == 2
    assert ["Oz" in str(warnings[0].message), "128 Hz" in str(warnings[1].message)] == [True, True]
    offsets = second.get_data().mean(axis=1)
    np.testing.assert_allclose(epochs.get_data()[4:].mean(axis=(0, 2)), offsets, atol=1e-5)


def test_epochs_that_stay_on_disk_equal_those_in_memory(pulsed_session, trials):
    lazy = read_epochs(pulsed_session[0], preload=False)
    assert not lazy.preload
    assert np.array_equal(lazy[3:5].get_data(verbose="error"), trials.get_data()[3:5])


def test_bad_and_lost_stretches_are_flagged_and_kept():
    raw = streams_raw(n_trials=4)
    raw.annotations.append(7, 0.2, "BAD_blink")
    raw[:, 14 * 128 : 17 * 128 - 10] = np.nan
    with pytest.warns(RuntimeWarning, match="first is trial 4, are mostly lost"):
        epochs = read_epochs(raw)
    assert list(epochs.metadata["bad"]) == [False, True, False, True]
    assert np.isfinite(epochs.get_data()).all()


def test_a_trial_that_the_recording_ends_in_does_not_shorten_the_others():
    raw = streams_raw(n_trials=8).crop(0, 32.2)
    with pytest.warns(RuntimeWarning, match="Left out: 1 of the trials"):
        assert read_epochs(raw).get_data().shape == (7, 6, 3 * 128)


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # MNE's, in its reader of metadata.
def test_epochs_are_saved_and_read_back(trials, tmp_path):
    trials.save(tmp_path / "trials-epo.fif", verbose="error")
    restored = mne.read_epochs(tmp_path / "trials-epo.fif", verbose="error")
    assert list(restored.metadata["side"]) == list(trials.metadata["side"])
    np.testing.assert_allclose(restored.get_data(), trials.get_data(), rtol=1e-6)
    with pytest.raises(InputError, match="saved to a file"):
        MatchedClassifier().fit(restored)


@pytest.mark.parametrize(("prefix", "cap"), [("E", "GSN-HydroCel-32"), ("A", "biosemi128")])
def test_a_cap_of_numbered_sockets_keeps_every_channel_and_its_own_positions(prefix, cap):
    raw = streams_raw(n_trials=4, names=[f"{prefix}{n}" for n in range(1, 7)]).set_montage(cap)
    read, given = (one.get_montage().get_positions()["ch_pos"] for one in (read_epochs(raw), raw))
    assert list(read) == list(given)
    np.testing.assert_allclose(list(read.values()), list(given.values()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "pulse"}, "pulses"),
        ({"kind": "pulses"}, "has no pulses"),
        ({"band_hz": (16, 1)}, "band_hz"),
        ({"band_hz": (1, 400)}, "too high"),
    ],
)
def test_what_cannot_be_read_is_refused(strong_session, options, message):
    with pytest.raises(InputError, match=message):
        read_epochs(strong_session[0], **options)


@pytest.mark.parametrize(
    ("classifier", "name"),
    [
        (ModularClassifier(), "modular"),
        (ContralateralClassifier(corrected=True), "contralateral-corrected"),
        (MatchedClassifier(), "matched"),
        (HybridClassifier(), "hybrid"),
    ],
)
def test_a_classifier_decides_epochs_as_analyze_decides_their_trials(
    pulsed_session, trials, classifier, name
):
    frame = bci_attention.analyze(pulsed_session[0], decoders=name).to_frame()
    fitted = clone(classifier).fit(trials, trials.metadata["side"])
    assert list(fitted.predict(trials)) == list(frame[f"decision_{name}"].fillna("undecided"))
    if hasattr(fitted, "decision_function"):
        expected = frame[f"evidence_{name}"].to_numpy()
        assert fitted.decision_function(trials) == pytest.approx(expected, rel=0.02, abs=0.05)


def test_the_hybrid_classifier_is_cross_validated_searched_and_pickled():
    epochs = read_epochs(streams_raw())
    labels = np.where(epochs.metadata["side"] == "right", 1, -1)
    assert cross_val_score(HybridClassifier(), epochs, labels, cv=KFold(2)).mean() > 0.85
    grid = {"hybrid__parts": [("alpha",), ("pulses",)]}
    search = GridSearchCV(Pipeline([("hybrid", HybridClassifier())]), grid, cv=2, scoring="roc_auc")
    search.fit(epochs, epochs.metadata["side"])
    assert search.best_params_ == {"hybrid__parts": ("pulses",)}
    restored, again = pickle.loads(pickle.dumps((search, epochs)))  # noqa: S301 - our own objects
    assert list(restored.predict(again[:4])) == list(search.predict(epochs[:4]))


def test_a_classifier_reads_the_epochs_as_the_user_left_them():
    epochs = read_epochs(streams_raw())
    sides = epochs.metadata["side"]
    changed = epochs.copy().pick(["Cz", "Pz"]).resample(64, verbose="error")
    assert np.mean(cross_val_predict(HybridClassifier(), changed, sides, cv=2) == sides) > 0.85
    silent = epochs.copy().apply_function(lambda volts: 0 * volts)
    assert set(HybridClassifier().fit(silent, sides).predict(silent)) == {"undecided"}


def test_arrays_unknown_labels_and_another_reference_are_refused_with_the_remedy(trials):
    with pytest.raises(InputError, match="read_epochs"):
        HybridClassifier().fit(trials.get_data(), trials.metadata["side"])
    with pytest.raises(InputError, match='"left" and "right"'):
        HybridClassifier().fit(trials, ["a", "b"] * 8)
    with pytest.raises(InputError, match="reference"):
        MatchedClassifier().fit(trials.copy().set_eeg_reference(verbose="error"))
    with pytest.raises(InputError, match="no part beta"):
        HybridClassifier(parts=["beta"]).fit(trials)


def test_a_classifier_that_needs_no_labels_takes_any(trials):
    assert set(ModularClassifier().fit(trials, [None] * 16).predict(trials[:4])) <= {
        "left",
        "right",
    }


def test_the_msc_of_a_steady_tone_is_one_and_that_of_noise_one_over_the_windows():
    times_s = np.arange(2500) / 250
    epochs = np.random.default_rng(0).normal(0, 1e-6, (200, 2, times_s.size))
    epochs[:, 0] += 1e-3 * np.sin(2 * np.pi * 37.3 * times_s)
    msc = MagnitudeSquaredCoherence(250, [37.3, 43], window_s=2)
    tone, noise = msc.fit_transform(epochs)[:, :2].mean(axis=0)
    assert (tone, noise) == (pytest.approx(1, abs=1e-4), pytest.approx(1 / 5, abs=0.03))
    corrected = clone(msc).set_params(corrected=True).transform(epochs)
    assert corrected[:, 1].mean() == pytest.approx(0, abs=0.04)


def test_the_attention_index_weighs_each_electrode_s_change_by_its_place():
    """T4 lies at 0.51 on the right and C3 at 0.25 on the left (Souza 2018)."""
    times_s = np.arange(1000) / 250
    tones = np.sin(2 * np.pi * np.outer([30, 40], times_s))
    cancelling = tones.sum(axis=0) * np.repeat([1, -1, 1, -1], 250)
    epoch = tones + cancelling * 1e-3
    index = AttentionIndex(["T4", "C3"], 250, (30, 40), 1, calibration=np.tile(cancelling, (2, 1)))
    assert index.fit_transform([epoch])[0] == pytest.approx([0.51, -0.25], abs=1e-3)


def test_the_attention_index_feeds_the_published_classifier_or_a_trained_one(cohorts):
    data = cohorts("repetition") / "sub-sim001"
    epochs, calibrations = (read_epochs(data, kind) for kind in ("trials", "calibrations"))
    X, y = epochs.get_data(), epochs.metadata["side"]
    index = AttentionIndex(epochs.ch_names, epochs.info["sfreq"])
    published = make_pipeline(
        clone(index).set_params(calibration=calibrations.get_data()[0]), ModularClassifier()
    )
    trained = make_pipeline(index, LinearDiscriminantAnalysis())
    for pipeline in (published, trained):
        assert cross_val_score(pipeline, X, y, cv=5).mean() >= 0.8
    with pytest.raises(InputError, match="names 19"):
        index.fit(X[:, :5])
