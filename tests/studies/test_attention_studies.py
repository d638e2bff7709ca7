"""The studies weekly, carriers, repetition and groups.

They are in one file so that one test process simulates the cohorts that they share.
"""

import re
import shutil
from pathlib import Path

import pytest

import bci_attention
from bci_attention import InputError
from tests.lab.booth import ROOT

pytestmark = pytest.mark.renders


def test_weekly_sweeps_the_windows_and_reports_a_missing_session(cohorts, tmp_path):
    data = shutil.copytree(cohorts("weekly"), tmp_path / "data")
    shutil.rmtree(data / "sub-sim002" / "ses-02")
    found = bci_attention.study("weekly", data, out=tmp_path / "out")
    assert any("missing for sim002 (week 2)" in note for note in found.notes)
    assert found.tables["people"].groupby("week").size().to_dict() == {1: 3, 2: 2, 3: 3}
    assert set(found.tables["by_windows"]["windows"]) == set(range(2, 13))
    assert "That is above chance" in found.sentences[0]
    assert len(found.tables["tukey"]) == 3
    assert "contralateral classifier" in found.analysis_methods[0]
    assert "by permutation" in found.analysis_methods[-1]
    for row in found.tables["by_windows"].query("week == 3 and windows == 4").itertuples():
        scores = [
            bci_attention.analyze(s, windows=4).scores["contralateral"]
            for s in data.glob("*/ses-03")
        ]
        assert row.hit_rate == sum(score.hits for score in scores) / 6


@pytest.mark.parametrize(
    ("study", "cohort", "files", "cause", "suited"),
    [
        ("weekly", "repetition", "sub-*", "only one session", "study repetition"),
        ("weekly", "weekly", "*/ses-01", "only one session", "study repetition"),
        ("repetition", "carriers", "sub-*", "no session has more than one", "study carriers"),
        ("repetition", "repetition", "sub-sim001", "only one session has", "search"),
    ],
)
def test_a_study_refuses_data_that_cannot_answer_it_and_names_one_that_suits(
    cli, cohorts, study, cohort, files, cause, suited
):
    done = cli("study", study, *cohorts(cohort).glob(files))
    assert (done.code, done.out) == (2, "")
    assert cause in done.err
    assert f"`bci-attention {suited}`" in done.err
    assert not Path("results").exists()


def test_a_study_of_attention_sends_an_audiometry_elsewhere(tmp_path):
    data = shutil.copytree(ROOT / "tests/released/sessions/format3/data", tmp_path / "data")
    with pytest.raises(InputError, match=r"of an audiometry.*study\('detectors'"):
        bci_attention.study("carriers", data)


def test_one_person_s_weeks_are_scored_by_block_and_not_tested(cohorts):
    found = bci_attention.study("weekly", cohorts("weekly") / "sub-sim001")
    assert len(found.tables["people"]) == 3
    assert "cannot be compared" in found.sentences[1]
    # Even six blocks without a miss reach down to 54%; they are not 42 independent trials.
    assert int(re.search(r"interval (\d+)%", found.sentences[0])[1]) <= 54


def test_analyze_and_compare_give_a_cohort_one_interval_and_p_value(cohorts):
    data = cohorts("weekly")
    score = bci_attention.analyze(data, windows=2, decoders="modular").scores["modular"]
    scores = bci_attention.compare(data, windows=2, decoders="modular").tables["scores"]
    row = scores.iloc[-1]
    assert (row["people"], row["trials"]) == (score.people, score.trials) == (3, 18)
    assert (row["low"], row["high"], row["p_value"], row["above_chance"]) == pytest.approx(
        (*score.interval, score.p_value, score.above_chance)
    )


def test_sessions_of_one_bids_participant_are_one_person_but_other_datasets_are_not(
    cohorts, tmp_path
):
    weekly = cohorts("weekly")
    files = sorted(weekly.rglob("*.vhdr"))
    summary = bci_attention.search(files, channels="default", shuffles=20).to_dict()
    assert (summary["people"], summary["trials"], summary["held_out"]["folds"]) == (3, 18, 3)
    other = shutil.copytree(weekly / "sub-sim001", tmp_path / "sub-sim001")
    first = bci_attention.search([weekly, other], first_trial=True, channels="default", shuffles=20)
    assert (first.to_dict()["people"], first.to_dict()["trials"]) == (4, 4)


def test_carriers_searches_every_cell_and_reports_unequal_groups(cohorts, tmp_path):
    people = sorted(cohorts("carriers").glob("sub-*"))
    found = bci_attention.study("carriers", [*people[:-1], cohorts("repetition")], out=tmp_path)
    searches = found.tables["searches"]
    assert searches.groupby("carriers", sort=False)["people"].first().to_dict() == {
        "500/1000 Hz": 4,
        "500/2000 Hz": 10,
    }
    assert len(searches) == 2 * 4 * 2
    assert any("500/4000 Hz: too few" in note for note in found.notes)
    assert any("unequal" in note for note in found.notes)
    change = found.tables["coherence_change"].set_index(["attended", "modulator", "channel"])[
        "change"
    ]
    assert min(change["left", "left", "T4"], change["right", "right", "T3"]) > 0.4
    assert max(change["left", "left", "T3"], change["right", "left", "T4"]) < 0.25
    assert found.report.read_text("utf-8").count("data:image/png") == 3


@pytest.mark.parametrize("listener", ["strong", "absent"])
def test_repetition_tells_attention_from_none(cohorts, tmp_path, listener):
    found = bci_attention.study("repetition", cohorts("repetition", listener), out=tmp_path)
    assert found.tables["rests"]["rest_s"].tolist() == [5, 10, 20]
    assert len(found.tables["repetitions"]) == 2 * 3 * 10
    assert len(found.tables["between_repetitions"]) == 2 * 3 * 9
    shown = not any("no effect of attention was shown" in text for text in found.sentences)
    assert shown == (listener == "strong")
    assert found.sentences[-1].endswith("could not have shown one, whatever their scores.")
    assert "1,000 shuffles" in " ".join(found.analysis_methods)
    two_changed = found.tables["between_repetitions"].query("abs(first_only - later_only) == 2")
    if listener == "absent":  # 2 in 4 exactly, and chi-squared of (2 - 1)² / 2.
        assert two_changed[["p_value", "p_published"]].mean().tolist() == pytest.approx(
            [0.5, 0.4795], abs=1e-4
        )


@pytest.fixture
def two_groups(cohorts, tmp_path):
    """Six strong listeners and six who do not attend, in two datasets with typed tables."""
    folders = []
    for listener, group, age in (("strong", "<b>$\\x$", 20), ("absent", "Controls", 60)):
        folder = shutil.copytree(cohorts("repetition", listener), tmp_path / listener)
        rows = [
            f"sub-sim00{n};{group.upper() if n == 3 else group};{age + n},5" for n in range(1, 7)
        ]
        rows[-1] = rows[-1].split(";")[0] if listener == "absent" else rows[-1]
        (folder / "participants.tsv").write_text(
            "\n".join(["participant_id;Training;age", *rows]), "utf-16"
        )
        folders.append(folder)
    return folders


def test_groups_finds_a_real_difference_and_names_who_is_left_out(two_groups, tmp_path):
    found = bci_attention.study("groups", two_groups, column="TRAINING", out=tmp_path / "out")
    assert found.tables["groups"]["people"].tolist() == [6, 5]
    assert found.sentences[2].startswith("The hit rate differs between the groups")
    assert "no training: sim006" in found.notes[0]
    assert "<b>" not in found.report.read_text("utf-8")


def test_a_column_of_numbers_is_correlated(two_groups, tmp_path):
    found = bci_attention.study("groups", two_groups, column="age", out=tmp_path / "out")
    assert found.tables["tests"].loc[0, "rho"] < -0.5


def test_a_wrong_column_gets_the_nearest_name_as_its_remedy(two_groups):
    with pytest.raises(InputError, match="Did you mean training"):
        bci_attention.study("groups", two_groups[0], column="trainig")


def with_column(data, values, tmp_path):
    folder = shutil.copytree(data, tmp_path / "data")
    rows = [f"sub-sim00{number}\t{value}" for number, value in enumerate(values, start=1)]
    (folder / "participants.tsv").write_text("\n".join(["participant_id\tgroup", *rows]))
    return folder


@pytest.mark.parametrize(
    ("values", "refusal"),
    [
        ("aaaaaa", r"no groups to compare.*study\('repetition'"),
        ("aaabbb", r"3 and 3 people.*below 0\.10.*power\(\)"),
        ("aabbcc", r"2, 2 and 2 people.*below 0\.07"),
    ],
)
def test_groups_refuses_one_group_and_too_few_people(cohorts, tmp_path, values, refusal):
    with pytest.raises(InputError, match=refusal):
        bci_attention.study("groups", with_column(cohorts("repetition"), values, tmp_path))


def test_five_people_of_five_ages_are_correlated(cohorts, tmp_path):
    data = with_column(cohorts("repetition", "absent"), [20, 30, 40, 50, 60], tmp_path)
    found = bci_attention.study("groups", data)
    assert found.tables["tests"].loc[0, "test"] == "Spearman"
    assert "Spearman" in " ".join(found.analysis_methods)
