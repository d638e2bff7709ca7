import json
import re

import mne
import numpy as np
import pytest

from bci_attention import InputError, analyze, inspect, run
from bci_attention.dataset.recordings import read_recording
from bci_attention.io.event_tables import read_event_list
from bci_attention.io.options import FileOptions
from tests.lab.signals import SIDES, answers, has_event_table, save, textbook_raw

CODES = {"calibration": 1, "listen/left": 2, "listen/right": 3}
NAMES = [f"{code}={name}" for name, code in CODES.items()]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The recording without its annotations, its events as MNE lists them, and the clean result."""
    raw, folder = textbook_raw(256), tmp_path_factory.mktemp("lab")
    clean = analyze(save(raw, folder / "clean_raw.fif"), decoders="modular").to_dict()
    events, _ = mne.events_from_annotations(raw, CODES, verbose="error")
    return raw.set_annotations(None), events, clean


def assert_same_as_annotated(lab, path, **options):
    results = analyze(path, decoders="modular", **options).to_dict()
    for trial, clean in zip(results["trials"], lab[2]["trials"], strict=True):
        assert trial["index"] == pytest.approx(clean["index"], abs=0.002)
        assert trial["side"] == clean["side"]


def with_trigger(raw, events, rest=0, name="STI 014", kind="stim"):
    codes = np.full((1, raw.n_times), float(rest))
    for sample, _, code in events:
        codes[0, sample : sample + 5] = code
    channel = mne.io.RawArray(codes, mne.create_info([name], 256, kind), verbose="error")
    return raw.copy().add_channels([channel], force_update_info=True)


def test_brainvision_codes_are_mapped_in_any_spelling(lab, tmp_path):
    raw, events, _ = lab
    names = [f"Stimulus/S  {code}" for code in events[:, 2]]
    coded = raw.copy().set_annotations(mne.Annotations(events[:, 0] / 256, 0.01, names))
    typed = ["S  1=calibration", "s2 = Listen/Left", "Stimulus/S  3=listen/right"]
    assert_same_as_annotated(lab, save(coded, tmp_path / "a.vhdr"), event_names=typed)


@pytest.mark.parametrize("rest", [0, 255])
def test_a_trigger_channel_gives_the_events_whatever_it_rests_at(lab, tmp_path, rest):
    path = save(with_trigger(*lab[:2], rest), tmp_path / "a_raw.fif")
    assert_same_as_annotated(lab, path, event_names=NAMES)
    assert [event["name"] for event in inspect(path).recordings[0]["events"]] == ["1", "2", "3"]


def test_any_channel_can_be_named_as_the_trigger(lab, tmp_path):
    path = save(with_trigger(*lab[:2], name="Box", kind="misc"), tmp_path / "a_raw.fif")
    assert_same_as_annotated(lab, path, events="box", event_names=NAMES)
    with pytest.raises(InputError, match=r"neither a file nor a channel.*choose Box"):
        analyze(path, events="events.tsv")


@pytest.mark.parametrize("name", ["a-eve.fif", "a-eve.txt"])
def test_mne_s_list_beside_a_cropped_file_allows_for_the_crop(lab, tmp_path, name):
    mne.write_events(tmp_path / name, lab[1], verbose="error")
    assert_same_as_annotated(
        lab, save(lab[0].copy().crop(1.0), tmp_path / "a_raw.fif"), event_names=NAMES
    )


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("onset\tduration\ttrial_type\n2.5\t18\tcalibration\n62\tn/a\tlisten/left\n", "utf-8"),
        (
            "Sessão 1\r\n\r\nOnset (s);End (s);Event\r\n2,5;20,5;Calibration\r\n;;\r\n"
            "62;;LISTEN/LEFT",
            "cp1252",
        ),
        ("label,start,duration\rcalibration,0:02.5,18 s\rlisten / left,1:02,0\r", "utf-16"),
        ("onset_ms,duration_ms,name\n62000,0,listen/left\n2500,18000,calibration\n", "utf-8-sig"),
        ("sample duration type\n640 18 calibration\n15872 0 listen/left\n", "utf-8"),
    ],
    ids=["bids", "spreadsheet", "minutes", "milliseconds", "samples"],
)
def test_a_typed_table_reads_the_same_however_it_was_typed(lab, tmp_path, text, encoding):
    table = tmp_path / "my évents [1].txt"
    table.write_bytes(text.encode(encoding))
    saved = read_recording(save(lab[0], tmp_path / "a_raw.fif"), FileOptions(events=str(table)))
    events = [(event.label, event.sample, event.duration_s) for event in saved.recording.events]
    assert events == [("calibration", 640, 18), ("listen/left", 15872, 0)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("43,18,listen/left\n", "no column onset.*onset,duration,trial_type"),
        ("onset,duration\n1,2\n", "no column trial_type"),
        ("onset,event\nsoon,rest\n", "'soon' is no onset"),
        ("onset,end,event\n9,5,rest\n", "ends before it starts"),
        ("onset,event\n2000,calibration\n41000,listen/left\n", "after the recording's end"),
        ("sample;event\n15.872;rest\n", "'15.872' is no sample"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(lab, tmp_path, text, cause):
    (tmp_path / "e.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        inspect(save(lab[0], tmp_path / "a_raw.fif"), events=tmp_path / "e.csv")


def test_another_fault_is_not_taken_for_a_missing_column_because_of_its_wording(tmp_path):
    table = tmp_path / "has no column.csv"
    table.write_text("onset,event,event\n1,rest,rest\n")
    with pytest.raises(InputError, match="two columns called event"):
        read_event_list(table)


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["7=listen/left"], r"no event '7'.*'1' \(1\), '2' \(2\) and '3' \(2\)"),
        ([], r"no trial.*'2' \(2\).*--event"),
        (["2=listen/lfet"], "Did you mean listen/left"),
        (["2=listen/left", "2.0=listen/right"], "both listen/left and listen/right"),
        (["2"], "not CODE=NAME"),
    ],
)
def test_a_faulty_mapping_is_refused_with_the_available_codes_or_names(lab, tmp_path, names, cause):
    with pytest.raises(InputError) as caught:
        analyze(save(with_trigger(*lab[:2]), tmp_path / "a_raw.fif"), event_names=names)
    assert re.search(cause, caught.value.message)


def test_in_a_folder_one_file_may_lack_a_code_and_is_named(lab, tmp_path):
    raw, events, _ = lab
    save(with_trigger(raw, events), tmp_path / "a_raw.fif")
    save(with_trigger(raw, events[:2]), tmp_path / "b_raw.fif")
    results = analyze(tmp_path, event_names=NAMES, decoders="modular")
    assert results.scores["modular"].trials == 5
    assert results.notes[0].startswith("b_raw.fif: It has no event '3'")


def test_another_lab_s_bids_dataset_is_read_with_its_inherited_tables(lab, tmp_path):
    raw, events, _ = lab
    folder = tmp_path / "sub-A" / "eeg"
    folder.mkdir(parents=True)
    extra = mne.io.RawArray(
        raw.get_data()[:2], mne.create_info(["Fp1", "Fp2"], 256, "eeg"), verbose=0
    )
    save(raw.copy().add_channels([extra]), folder / "sub-A_task-ears_run-1_eeg.vhdr")
    rows = "".join(f"{sample / 256}\t0\ttone\t{code}\n" for sample, _, code in events)
    (tmp_path / "task-ears_events.tsv").write_text(f"onset\tduration\ttrial_type\tvalue\n{rows}")
    (tmp_path / "task-eyes_events.tsv").write_text("onset\tduration\ttrial_type\n1\t0\tblink\n")
    (tmp_path / "task-ears_eeg.json").write_text(json.dumps({"SamplingFrequency": 250}))
    (folder / "sub-A_task-ears_channels.tsv").write_text(
        "name\ttype\tstatus\nFp1\tVEOG\tgood\nFp2\tEEG\tBad\n"
    )
    results = analyze(tmp_path, event_names=NAMES).to_dict()
    assert (answers(results), results["trials"][0]["participant"]) == (SIDES, "A")
    assert not {"Fp1", "Fp2"} & set(results["sessions"][0]["filter_channels"])
    assert "sidecar 250" in results["notes"][0]
    assert "Fp1 and Fp2" in results["notes"][1]


def test_a_table_replaces_the_file_s_events_but_not_its_bad_marks(lab, tmp_path):
    marked = lab[0].copy().set_annotations(mne.Annotations([42, 50], 0.1, ["BAD_move", "rest"]))
    table = has_event_table(textbook_raw(256), tmp_path / "e.tsv")
    path = save(marked, tmp_path / "a_raw.fif")
    offline = analyze(path, events=table).to_dict()
    replayed = run(
        "repetition", participant="1", replay=path, events=table, fast=True, data=tmp_path / "d"
    ).to_dict()
    for results in (offline, replayed):
        assert answers(results) == SIDES
        assert [item["window"] for item in results["trials"][0]["rejected"]] == [1]


def test_a_mistyped_name_is_pointed_out_and_two_names_for_one_trial_are_refused(lab, tmp_path):
    path, table = save(lab[0], tmp_path / "a_raw.fif"), tmp_path / "e.csv"
    table.write_text("onset,event\n2,calibration\n41,Listen_Left\n56,listen/rihgt\n")
    results = analyze(path, events=table, decoders="modular")
    assert results.scores["modular"].trials == 1
    assert "Did you mean listen/right?" in results.notes[0]
    table.write_text("onset,event\n2,calibration\n41,listen/left\n41,listen right\n")
    with pytest.raises(InputError, match=r"both begin at 41\.00 s"):
        analyze(path, events=table)
