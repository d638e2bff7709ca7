import re
import shutil
from dataclasses import replace
from importlib.metadata import version

import pytest

import bci_attention
from bci_attention.eeg import windows
from bci_attention.evaluation.findings import Findings
from bci_attention.reports.methods import recordings_methods, session_methods
from bci_attention.reports.pages import render_report
from tests.lab.signals import save, textbook_raw
from tests.lab.streams import streams_raw


@pytest.fixture(scope="module")
def other_lab(tmp_path_factory):
    """Two people of 8 trials, with one artefact and one spoilt trial, and a file with no events."""
    folder = tmp_path_factory.mktemp("other lab")
    for seed in (0, 1):
        raw = textbook_raw(250, ["left", "right"] * 3 + ["left"] * 2, seed=seed)
        if seed:
            raw["O1", 10_300:10_500] = 2e-4
            raw.annotations.append(56, 11, "BAD_cable")
        save(raw, folder / f"p{seed}_raw.fif")
    save(raw.set_annotations(None), folder / "bare_raw.fif")
    return folder


@pytest.mark.parametrize("command", ["analyze", "compare"])
def test_another_lab_s_recordings_get_their_facts_and_no_default_sound(other_lab, command):
    found = getattr(bci_attention, command)(other_lab, decoders="modular", reference="average")
    text = found.methods if command == "compare" else session_methods(found)
    for fact in (
        "2 sessions of 2 participants, with 16 cued trials (10 left, 6 right)",
        "sampled at 250 Hz and was re-referenced to the average",
        "windows of 1.702 s, using up to 6 clean windows",
        "The decoder was modular." if command == "analyze" else "modular used no labels",
        f"Of {2 * (20 + 8 * 6)} windows examined in trials and calibrations, 7 were rejected",
        "samples lost or marked bad: 6",
        "In 1 trial there were too few clean windows",
        "1 recording could not be analysed and was excluded (“bare_raw.fif",
        f"bci-attention {version('bci-attention')}",
        f"MNE {version('mne')}",
    ):
        assert fact in text
    for untrue in ("sound", "500 Hz", "dB", "simulated", "--", "other lab"):
        assert untrue not in text


def test_our_own_session_gets_its_sound_its_simulation_and_the_rule_in_force(strong_session):
    text = session_methods(strong_session[1])
    for fact in (
        "simulated with the software's strong listener",
        "(500 Hz tone left and 2000 Hz tone right) was modulated at 31.13 and 39.36 Hz",
        "at an uncalibrated level",
        "No recording was excluded.",
        f"more than {windows._MAX_FRACTION_IN_A_ROW:.0%} of its samples in a row or "
        f"{windows._MAX_FRACTION_IN_ALL:.0%} in all lay beyond {windows._LIMIT_SIGMAS} standard "
        f"deviations of the quietest {windows._BACKGROUND_S} s",
    ):
        assert fact in text


def test_people_whom_a_study_leaves_out_are_named(cohorts, tmp_path):
    data = shutil.copytree(cohorts("carriers"), tmp_path / "data")
    rows = [f"sub-sim{n:03}\t{'ab'[n % 2]}" for n in range(1, 12)]
    (data / "participants.tsv").write_text("\n".join(["participant_id\tgroup", *rows]))
    assert "as they have no group: sim012" in bci_attention.study("groups", data).methods


def test_an_analysis_s_own_sentences_stand_between_the_data_and_the_exclusions():
    findings = Findings(
        "detectors",
        "",
        (),
        {},
        {"recordings": ["a", "b"]},
        notes=("/home/me/My Data/c.edf cannot be used. It is too short. Choose a longer stretch.",),
        analysis_methods=("Its own.",),
    )
    assert recordings_methods(findings).startswith(
        "The data were 2 recordings. Its own. A further 1 recording could not be analysed and was "
        "excluded (“c.edf: It is too short”). The analysis used"
    )


def test_trials_with_no_calibration_get_no_word_of_tones_or_windows():
    results = bci_attention.analyze(streams_raw(n_trials=4, names="abcdef"))
    page = render_report(replace(results, notes=()))
    assert "It was analysed on 6 electrodes (a, b, c, d, e, f)." in page
    text = re.sub(r'src="data:[^"]*"', "", page)
    for untrue in ("calibration", "31.13", "windows", "What was rejected"):
        assert untrue not in text


def test_a_damaged_file_is_named_without_its_folders_and_one_person_is_no_exclusion(tmp_path):
    streams_raw(n_trials=10).save(tmp_path / "good_raw.fif", verbose="error")
    (tmp_path / "bad_raw.fif").write_bytes(b"not EEG" * 100)
    methods = bci_attention.compare(tmp_path, decoders="pulse-lda").methods
    assert "excluded (“bad_raw.fif cannot be read as FIF" in methods
    assert tmp_path.name not in methods
    assert "left out of" not in methods
    assert "Pairs of decoders" not in methods
