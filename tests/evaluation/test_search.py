import mne
import numpy as np
import pandas as pd
import pytest

import bci_attention
from bci_attention.eeg.electrodes import TEN_TWENTY
from tests.lab.signals import LEFT_HZ, RIGHT_HZ, WINDOW_S, save, textbook_raw


def planted_raw(side, seed, channels=TEN_TWENTY, size_uv=1.5):
    """One trial, in which the left tone appears at F8 alone, or the right one at T5 alone."""
    times_s = np.arange(46 * 128) / 128
    microvolts = np.random.default_rng(seed).normal(0, 3, (len(channels), times_s.size))
    name, hz = ("F8", LEFT_HZ) if side == "left" else ("T5", RIGHT_HZ)
    if name in channels:
        microvolts[channels.index(name)] += (
            size_uv * np.sin(2 * np.pi * hz * times_s) * (times_s > 35)
        )
    raw = mne.io.RawArray(
        microvolts * 1e-6, mne.create_info(list(channels), 128, "eeg"), verbose="error"
    )
    marks = mne.Annotations(
        [0, 35], [20 * WINDOW_S, 6 * WINDOW_S], ["calibration", f"listen/{side}"]
    )
    return raw.set_annotations(marks)


def write_people(folder, count=30, **options):
    for seed in range(count):
        raw = planted_raw(("left", "right")[seed % 2], seed, **options)
        save(raw, folder / f"{'=' if seed == 0 else 'p'}{seed}_raw.fif")
    return folder


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    return write_people(tmp_path_factory.mktemp("planted"))


@pytest.fixture(scope="module")
def few_planted(tmp_path_factory):
    """A cohort for the tests that check no hit rate."""
    return write_people(tmp_path_factory.mktemp("few_planted"), 8)


@pytest.mark.parametrize("method", ["exhaustive", "beam", "greedy"])
def test_an_effect_is_found_at_its_own_electrodes(planted, method):
    found = bci_attention.search(planted, method=method, shuffles=200)
    summary = found.to_dict()
    assert summary["in_sample"]["channels"] == ["F8", "T5"]
    assert {"F8", "T5"} <= set(summary["chosen"]["channels"])
    assert summary["held_out"]["hit_rate"] > 0.85
    assert summary["shuffled"]["p_value"] < 0.05
    assert set(found.tables["electrode_wins"]["channel"][:2]) == {"F8", "T5"}
    assert found.tables["subset_wins"]["wins"].sum() == 100
    assert found.tables["sizes"]["size"].tolist() == list(range(2, 20))
    assert found.tables["sizes"]["channels"].str.split().str.len().tolist() == list(range(2, 20))


@pytest.mark.renders
def test_noise_looks_good_in_sample_and_is_reported_as_no_effect(cli, tmp_path):
    done = cli("search", write_people(tmp_path, 24, size_uv=0), "--rule", "published", "--json")
    assert done.json["in_sample"]["hit_rate"] > 0.8 > 0.7 > done.json["held_out"]["hit_rate"]
    assert done.json["shuffled"]["median"] > 0.8
    assert done.json["sentences"][-1].startswith("No effect of attention was shown")
    page = (tmp_path / done.json["report"]).read_text("utf-8")
    assert page.count("data:image/png") == 2
    assert "In-sample (optimistic)" in page


def test_by_margin_too_noise_is_seldom_reported_as_an_effect(tmp_path):
    """One cohort in 20 is a false positive, so three of five would happen once in 860 times."""
    files = sorted(write_people(tmp_path, 40, size_uv=0).iterdir())
    conclusions = [
        bci_attention.search(files[start : start + 8], windows=3, shuffles=100).sentences[-1]
        for start in range(0, 40, 8)
    ]
    assert sum(text.startswith("No effect of attention was shown") for text in conclusions) >= 3


def test_the_winner_and_the_named_sets_score_the_same_in_analyze(planted):
    found = bci_attention.search(planted, decoder="contralateral", shuffles=20)
    best = found.to_dict()["in_sample"]
    named = found.tables["named_sets"].set_index(["set", "windows"])["hit_rate"]
    assert len(named) == 5 * 4
    for channels, windows, expected in (
        (best["channels"], best["windows"], best["hit_rate"]),
        ("thesis-2", 4, named["thesis-2", 4]),
    ):
        again = bci_attention.analyze(
            planted, channels=channels, windows=windows, decoders="contralateral"
        )
        assert again.scores["contralateral"].hit_rate == expected


def test_derivations_are_formed_and_searched(planted):
    found = bci_attention.search(planted, channels="F8,T5,Cz,O2", bipolar=True, shuffles=20)
    assert set(found.tables["electrode_wins"]["channel"]) <= {
        "F8-T5",
        "F8-Cz",
        "F8-O2",
        "T5-Cz",
        "T5-O2",
        "Cz-O2",
    }
    assert found.to_dict()["held_out"]["hit_rate"] > 0.8


def test_a_derivation_is_the_difference_of_its_electrodes(tmp_path):
    raw = textbook_raw()
    formed = bci_attention.analyze(save(raw, tmp_path / "a_raw.fif"), channels="T3-Fz,T8-Pz")
    bipolar = mne.set_bipolar_reference(raw, ["T3", "T4"], ["Fz", "Pz"], verbose="error")
    stored = bci_attention.analyze(save(bipolar, tmp_path / "b_raw.fif"), channels="T3-Fz,T4-Pz")
    assert formed.to_dict()["trials"][0]["index"] == pytest.approx(
        stored.to_dict()["trials"][0]["index"], abs=1e-5
    )


def test_too_many_channels_are_refused_before_any_samples_are_read(few_planted):
    steps = []
    with pytest.raises(bci_attention.InputError, match="at most 20") as raised:
        bci_attention.search(few_planted, bipolar=True, progress=lambda *step: steps.append(step))
    assert "--method beam" in raised.value.message
    assert steps == []


def test_missing_electrodes_and_bad_files_are_reported(few_planted, tmp_path):
    save(planted_raw("left", 99, channels=TEN_TWENTY[2:]), tmp_path / "few_raw.fif")
    (tmp_path / "bad.edf").write_text("not EEG")
    found = bci_attention.search([few_planted, tmp_path, few_planted], shuffles=20)
    assert found.to_dict()["people"] == 9
    assert "not used: Fp1 and Fp2" in found.notes[0]
    assert "bad.edf does not start with" in found.notes[1]


def test_one_person_is_searched_on_stretches_of_time(strong_session):
    data, _ = strong_session
    found = bci_attention.search(data, shuffles=20)
    assert "stretches of time" in found.sentences[2]


@pytest.mark.parametrize("decoder", ["modular", "contralateral"])
@pytest.mark.parametrize("method", ["exhaustive", "beam", "greedy"])
def test_one_strong_listener_s_effect_is_shown_and_the_pick_scores_so_in_analyze(
    cohorts, decoder, method
):
    data = cohorts("repetition") / "sub-sim001"
    found = bci_attention.search(data, decoder=decoder, method=method, shuffles=200)
    summary = found.to_dict()
    assert summary["shuffled"]["p_value"] < 0.05
    assert summary["held_out"]["hit_rate"] >= 0.8
    chosen = summary["chosen"]
    assert f"picks {' '.join(chosen['channels'])} at {chosen['windows']} " in found.sentences[4]
    again = bci_attention.analyze(
        data, channels=chosen["channels"], windows=chosen["windows"], decoders=decoder
    )
    assert again.scores[decoder].hit_rate >= 0.8


def test_the_rule_leaves_the_in_sample_figure_and_its_shuffles_as_published(few_planted):
    margin, published = (
        bci_attention.search(few_planted, rule=rule, shuffles=50, seed=7)
        for rule in ("margin", "published")
    )
    new, old = margin.to_dict(), published.to_dict()
    assert new["in_sample"] == old["in_sample"]
    assert new["tables"]["shuffles"] == old["tables"]["shuffles"]
    assert new["shuffled"]["median"] == old["shuffled"]["median"]
    assert new["shuffled"]["in_sample_p_value"] == old["shuffled"]["p_value"]
    columns = ["size", "channels", "windows", "in_sample"]
    assert margin.tables["sizes"][columns].equals(published.tables["sizes"][columns])
    assert old["chosen"]["channels"] == old["in_sample"]["channels"]
    assert (new["shuffled"]["statistic"], old["shuffled"]["statistic"]) == ("margin", "in_sample")
    assert margin.tables["shuffled_margins"]["shuffles"].sum() == 50
    for found, statistic in ((margin, "margin score"), (published, "hit rate")):
        methods = " ".join(found.analysis_methods)
        assert f"best {statistic} was tested against 50 permutations" in methods
        assert "5 folds of whole participants" in methods
        assert methods.endswith("seed was 7.")


def test_a_local_dask_cluster_gives_the_same_results(few_planted):
    from distributed import LocalCluster

    works = [
        lambda **options: bci_attention.search(few_planted, shuffles=500, **options),
        lambda **options: bci_attention.compare(few_planted, windows=6, **options),
    ]
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        for work in works:
            assert work(scheduler=cluster.scheduler_address).to_dict() == work().to_dict()
        assert any("_on_one_thread" in name for name in cluster.scheduler.task_prefixes)


def test_tables_keep_users_text_as_text_and_overwrite_nothing(few_planted, cli):
    arguments = ["compare", few_planted, "--windows", "6", "--decoder", "modular", "--out", "out"]
    assert cli(*arguments).code == 0
    people = pd.read_csv("out/people.csv")
    assert "'=0_raw" in people["participant"].tolist()
    assert not people["simulated"].any()
    assert "nothing is overwritten" in cli(*arguments).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["search", "--windows", "three"], "6, 3-6 or 3,6"),
        (["search", "--windows", "1-4"], "Use 2 to 100"),
        (["search", "--shuffles", "5"], "Use 20 to"),
        (["search", "--rule", "hits"], "margin or published"),
        (["search", "--decoder", "riemann"], "contralateral or modular"),
        (["search", "--channels", "Fz,Cz,C3"], "two channels off the midline"),
        (["search", "--channels", "C3,FC6"], "no electrode FC6"),
        (["compare", "--decoder", "reimann"], "Did you mean riemann?"),
        (["compare", "--decoder", "sklearn.svm:SVC"], "--estimator"),
        (["compare", "--estimator", "SVC"], "module:Class"),
        (
            ["compare", "--estimator", "sklearn.linear_model:Ridge", "--windows", "6"],
            "predict 0 or 1",
        ),
        (["study", "weakly"], "Did you mean weekly?"),
        (["study", "groups"], "participants.tsv"),
        (["study", "carriers"], "--paradigm"),
        (["study", "repetition"], "`rest` events"),
    ],
)
def test_bad_input_exits_2_with_its_remedy_and_writes_nothing(
    few_planted, cli, tmp_path, arguments, message
):
    done = cli(*arguments, few_planted)
    assert (done.code, done.out) == (2, "")
    assert message in done.err
    assert not list(tmp_path.iterdir())
