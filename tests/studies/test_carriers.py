"""What the carriers study refuses, and how it allows for few windows."""

import pytest

import bci_attention
from bci_attention import InputError

SMALL = {"channels": "T3,T4,C3,C4,P3,P4", "windows": "3,4", "shuffles": 200}


@pytest.fixture(scope="module")
def found(cohorts):
    return bci_attention.study("carriers", cohorts("carriers"), **SMALL)


def test_the_coherence_change_is_zero_where_there_is_no_response(found):
    """The strong listener has no response on the tone's own side, only noise."""
    table = found.tables["coherence_change"]
    on_the_left = table["channel"].str.endswith("3")
    silent = table[on_the_left == (table["modulator"] == "left")]
    assert silent["change"].mean() == pytest.approx(0, abs=0.05)
    # Noise averages 1/4 in a trial's four windows, and 1/M in the calibration.
    assert silent["uncorrected_change"].mean() > 0.1


def test_a_cell_has_the_figures_that_search_gives_for_its_trials(found, cohorts):
    cell = found.tables["searches"].query("decoder == 'modular' and windows == 4").iloc[0]
    people = [cohorts("carriers") / f"sub-sim00{number}" for number in (1, 2, 7, 8)]
    options = SMALL | {"windows": 4}
    alone = bci_attention.search(people, **options).tables["result"].iloc[0]
    assert cell["people"] == 4
    for column in ("in_sample", "held_out", "p_value", "margin", "chosen_channels"):
        assert cell[column] == alone[column]


def test_the_methods_name_the_settings(found):
    methods = " ".join(found.analysis_methods)
    for words in ("6 channels", "3 and 4 windows", "200 permutations", "Holm", "seed was 0"):
        assert words in methods


def test_a_single_carrier_pair_is_refused_with_the_command_that_suits_it(cohorts, tmp_path):
    with pytest.raises(InputError, match="only 500/2000 Hz has") as raised:
        bci_attention.study("carriers", cohorts("repetition"), out=tmp_path / "out", **SMALL)
    assert "`search`" in raised.value.remedy
    assert not (tmp_path / "out").exists()


def test_pairs_that_are_each_one_person_s_are_refused(cohorts, tmp_path):
    overrides = {"trials.count": 4, "trials.cue_s": 0.5, "trials.silence_s": 0}
    bci_attention.simulate(
        "carriers", participants=1, condition="1000-4000", data=tmp_path, overrides=overrides
    )
    with pytest.raises(InputError, match="cannot be told from one between people"):
        bci_attention.study("carriers", [tmp_path, cohorts("repetition") / "sub-sim001"], **SMALL)


def test_one_window_count_is_warned_of(cohorts):
    found = bci_attention.study("carriers", cohorts("carriers"), **SMALL | {"windows": 4})
    assert any("can show no difference" in note for note in found.notes)
