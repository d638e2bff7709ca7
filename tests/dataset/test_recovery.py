"""Journals that were cut off, damaged or abandoned, and the locks that tell them from live ones."""

import json
import os
import shutil
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pybv
import pytest
import pyxdf

from bci_attention import InputError
from bci_attention.dataset.journal import Journal
from bci_attention.dataset.journal_reader import read_journal
from bci_attention.dataset.layout import (
    SessionPaths,
    new_session_paths,
    next_part,
    session_paths_of,
)
from bci_attention.dataset.participants import Participant
from bci_attention.dataset.provenance import AskedQuestion, read_provenance
from bci_attention.dataset.recovery import recover
from bci_attention.eeg.recording import Chunk
from bci_attention.eeg.timeline import Gap
from bci_attention.io.text import read_table
from tests.lab.journals import CHANNELS, RATE_HZ, Counter, counted, provenance, saved_counts, saving


@pytest.fixture
def paths(tmp_path):
    return SessionPaths(tmp_path / "data [1]", "01", 1, "x")


def abandon(paths, script):
    """Leave only the journal, as it was when the script ended."""
    paths.journal.parent.mkdir(parents=True, exist_ok=True)
    journal = Journal(paths.journal, provenance(), CHANNELS)
    script(journal, Counter(journal))
    content = paths.journal.read_bytes()
    journal.close([], None)
    paths.journal.write_bytes(content)
    return content


def into_the_second_trial(journal, counter):
    _, trial = counter.step("listen/left", 1, 2)
    journal.add_decisions(trial, {"modular": "left"})
    journal.add_note("The cap slipped.")
    counter.begin("listen/right", 4)
    counter.until(5)


def events(paths):
    rows = read_table(paths.recording.with_name(f"{paths.stem}_events.tsv"), "onset")[1]
    return [(r["trial_type"], round(float(r["onset"]), 2), r["decisions"]) for r in rows]


def recovered(path):
    notes = []
    return recover(path, notes.append), notes


@pytest.mark.parametrize("inside", ["", "sub-01", "sub-01/ses-01/eeg/x.vhdr", "sourcedata/sub-01"])
def test_an_abandoned_journal_is_recovered_once_from_any_path_in_its_dataset(paths, inside):
    content = abandon(paths, into_the_second_trial)
    made, (notes,) = recovered(paths.root / inside)
    assert made == [paths.recording]
    assert "Session 1 of participant 01" in notes
    np.testing.assert_array_equal(saved_counts(paths), np.arange(5 * RATE_HZ))
    assert events(paths) == [("listen/left", 1, "modular=left"), ("stopped/listen/right", 4, "n/a")]
    saved = read_provenance(paths.recording)
    assert "killed" in saved.stopped
    assert saved.notes == ("The cap slipped.",)
    assert paths.journal.read_bytes() == content
    assert recovered(paths.root) == ([], [])


def test_a_journal_cut_at_any_byte_gives_every_whole_sample_before_the_cut(paths):
    paths.journal.parent.mkdir(parents=True)
    journal = Journal(paths.journal, provenance(), CHANNELS)
    header_bytes = paths.journal.stat().st_size
    counter = Counter(journal, chunk=10)
    counter.step("rest", 0.04, 0.04)
    journal.close([], None)
    content = paths.journal.read_bytes()
    ends = [content.index(row.tobytes()) + 8 for row in counted(0, counter.sent).samples_uv.T[1:]]
    for size in [*range(len(content), header_bytes, -1), *range(header_bytes, -1, -7), 3, 0]:
        os.truncate(paths.journal, size)
        session = read_journal(paths.journal)
        counts = np.vstack(list(session.blocks()))[:, 0].tolist() if session else []
        assert counts[1:] == [number for number, end in enumerate(ends, 1) if end <= size]
        assert len(session.events if session else ()) <= 1


def test_samples_lost_after_the_last_finished_step_do_not_move_the_one_under_way(paths):
    def script(_journal, counter):
        counter.until(3)
        counter.sent += RATE_HZ
        counter.step("rest", 6, 2)
        counter.until(10)
        counter.sent += 2 * RATE_HZ
        counter.begin("calibration", 15)
        counter.until(17)

    abandon(paths, script)
    recovered(paths.root)
    assert [event[:2] for event in events(paths)] == [
        ("BAD_gap", 3), ("rest", 6), ("BAD_gap", 10), ("stopped/calibration", 15),
    ]  # fmt: skip
    assert saved_counts(paths)[[11 * RATE_HZ, 15 * RATE_HZ]].tolist() == [2499, 15 * RATE_HZ]


def test_a_conversation_keeps_its_answers_and_drops_the_question_that_was_being_spoken(paths):
    def script(journal, counter):
        journal.add_question(AskedQuestion(text="Cold?"))
        counter.step("speech/question", 1, 1)
        journal.add_answer("yes")
        journal.add_question(AskedQuestion(text="Tired?"))
        counter.begin("speech/question", 3)
        counter.until(4)

    abandon(paths, script)
    recovered(paths.root)
    (question,) = read_provenance(paths.recording).questions
    assert (question.text, question.answer, question.sample) == ("Cold?", "yes", RATE_HZ)


@pytest.mark.parametrize("sidecar", ["format1/sub-demo_eeg.json", "format2/sub-01_eeg.json"])
def test_a_journal_with_the_settings_of_an_earlier_format_is_recovered(paths, sidecar):
    settings = json.loads((Path(__file__).parents[1] / "released" / sidecar).read_text())[
        "BCIAttention"
    ]
    settings |= {"source": settings["source"] | {"declared_rate_hz": RATE_HZ}}
    old = SimpleNamespace(source=provenance().source, model_dump=lambda mode: settings)  # noqa: ARG005
    paths.journal.parent.mkdir(parents=True)
    journal = Journal(paths.journal, old, CHANNELS)
    Counter(journal).until(1)
    journal.close([], None)
    assert recovered(paths.root)[0] == [paths.recording]
    saved = read_provenance(paths.recording)
    assert (saved.format, saved.stopped) == (settings["format"], None)


@pytest.mark.parametrize("size", [None, 0, 300, -1])
def test_a_session_with_no_eeg_gives_its_number_back(paths, size):
    content = abandon(paths, lambda *_: None)
    (paths.root / "sourcedata" / ".lock").touch()
    paths.journal.unlink() if size is None else paths.journal.write_bytes(content[:size])
    made, (notes,) = recovered(paths.root)
    assert made == []
    assert "free again" in notes
    assert new_session_paths(paths.root, Participant("01", {}), "x", None).session == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"XDF:", b"RIFF", "damaged"),
        (b"XDF:\x04\x3a\x00\x00", b"XDF:\x04\x3a\x00\x70", "damaged"),
        (b'{"session"', b'["session"', "damaged"),
        (b'"seed": 0', b'"need": 0', "damaged at seed"),
        (b'{"format": 4', b'{"format": 9', "Upgrade"),
    ],
)
def test_a_journal_that_cannot_be_read_is_named_and_kept(paths, old, new, message):
    content = abandon(paths, into_the_second_trial)
    assert old in content
    paths.journal.write_bytes(content := content.replace(old, new, 1))
    other = replace(paths, participant="02")
    abandon(other, into_the_second_trial)
    made, notes = recovered(paths.root)
    assert made == [other.recording]
    assert message in notes[0]
    assert paths.journal.name in notes[0]
    assert paths.journal.read_bytes() == content


@pytest.mark.parametrize("zeros", [2000, 10**5])
def test_zeros_that_a_power_cut_left_do_not_become_eeg(paths, zeros):
    content = abandon(paths, into_the_second_trial)
    at = content.index(counted(1020, 1).samples_uv.tobytes())
    paths.journal.write_bytes(content[:at] + bytes(zeros) + content[at + zeros :])
    recovered(paths.root)
    np.testing.assert_array_equal(saved_counts(paths), np.arange(1000))
    assert "damaged" in read_provenance(paths.recording).stopped


def test_a_live_session_is_left_alone(paths):
    with saving(paths) as saved:
        assert recovered(paths.root) == ([], [])
        Counter(saved.journal).until(1)
        assert recovered(paths.root) == ([], [])
        with pytest.raises(InputError, match="just taken"), saving(next_part(paths)):
            pass
    assert read_provenance(paths.recording).stopped is None
    assert list(paths.journal.parent.iterdir()) == [paths.journal]


def test_of_commands_that_recover_at_once_one_does_it_and_all_see_it(paths):
    abandon(paths, into_the_second_trial)
    with ThreadPoolExecutor(4) as pool:
        seen = list(
            pool.map(lambda _: (*recovered(paths.root), paths.recording.exists()), range(4))
        )
    assert sorted(len(made) + len(notes) for made, notes, _ in seen) == [0, 0, 0, 2]
    assert all(exists for *_, exists in seen)


def test_what_is_not_ours_or_was_converted_is_not_touched(paths):
    (paths.root / "sourcedata/sub-07/ses-01").mkdir(parents=True)
    assert recovered(paths.root) == ([], [])
    assert (paths.root / "sourcedata/sub-07/ses-01").exists()
    abandon(paths, into_the_second_trial)
    paths.recording.parent.mkdir(parents=True)
    paths.recording.with_suffix(".edf").touch()
    assert recovered(paths.root) == ([], [])


def test_a_later_part_joins_its_session_and_is_recovered_as_a_part(paths):
    with saving(paths) as saved:
        Counter(saved.journal).until(1)
    second = next_part(paths)
    abandon(second, into_the_second_trial)
    assert recovered(paths.root)[0] == [second.recording]
    assert second.recording.name == "sub-01_ses-01_task-xPart2_eeg.vhdr"
    assert (session_paths_of(second.recording), next_part(paths).part) == (second, 3)
    assert second.decoder != paths.decoder
    scans = read_table(paths.root / paths.folder / "sub-01_ses-01_scans.tsv", "filename")[1]
    assert [row["filename"] for row in scans] == [
        f"eeg/{s.recording.name}" for s in (paths, second)
    ]
    assert saved_counts(paths).size == RATE_HZ


def test_the_samples_and_markers_are_the_bytes_that_pybv_writes(paths, tmp_path):
    samples = np.random.default_rng(0).bytes(4 * 2 * 70_000)
    samples = np.frombuffer(samples, np.float32).reshape(2, -1)
    gaps = [Gap(1, 2), Gap(65_000, 0), Gap(65_000, 3), Gap(70_000, 4)]
    with saving(paths) as saved:
        for first in range(0, 70_000, 5000):
            stamps_s = counted(first, 5000).stamps_s
            saved.journal.add_chunk(Chunk(samples[:, first : first + 5000], stamps_s))
        for gap in gaps:
            saved.journal.add_gap(gap)
    repeats = np.ones(70_000, int)
    repeats[[0, 64_999, 69_999]] = 3, 4, 5
    with np.errstate(invalid="ignore"):
        volts = np.repeat(samples, repeats, axis=1).astype(float) * 1e-6
    volts[~(np.abs(volts) < 1e30)] = np.nan
    marks = [
        {"onset": onset, "duration": length, "description": "BAD_gap", "type": "Comment"}
        for onset, length in [(1, 2), (65_002, 1), (65_002, 3), (70_005, 4)]
    ]
    pybv.write_brainvision(
        data=volts, sfreq=RATE_HZ, ch_names=list(CHANNELS), fname_base=paths.recording.stem,
        folder_out=tmp_path / "pybv", events=marks, resolution=1.0,
    )  # fmt: skip
    for ending in (".eeg", ".vmrk", ".vhdr"):
        ours = paths.recording.with_suffix(ending)
        assert ours.read_bytes() == (tmp_path / "pybv" / ours.name).read_bytes()
    assert len(pyxdf.load_xdf(paths.journal)[0][0]["time_series"]) == 70_000


def test_saving_takes_no_more_memory_for_a_longer_session(paths):
    def peak_bytes(seconds):
        with saving(paths) as saved:
            for first in range(0, seconds * RATE_HZ, 10_000):
                saved.journal.add_chunk(counted(first, 10_000))
            tracemalloc.start()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        shutil.rmtree(paths.root)
        return peak

    assert peak_bytes(4000) < 1.2 * peak_bytes(1000)


def test_after_a_long_wait_the_recorder_holds_only_the_last_minutes(paths):
    with saving(paths) as saved:
        excerpt, event = Counter(saved.journal, chunk=2500).step("listen/left", 3000, 10)
    assert excerpt.duration_s < 700
    assert excerpt.samples_uv[0, round(event.sample) - excerpt.first_sample] == 3000 * RATE_HZ


def test_the_journal_is_flushed_unasked_and_a_stuck_disk_holds_up_no_call(paths, monkeypatch):
    asked, freed = threading.Event(), threading.Event()

    def stuck(_descriptor):
        asked.set()
        assert threading.current_thread() is not threading.main_thread()
        freed.wait(60)

    with saving(paths) as saved, monkeypatch.context() as patch:
        counter, inode = Counter(saved.journal), paths.journal.stat().st_ino
        patch.setattr(os, "fsync", lambda fd: os.fstat(fd).st_ino == inode and stuck(fd))
        assert asked.wait(60)
        counter.step("rest", 1, 1)
        saved.journal.sync()
        freed.set()
    assert events(paths) == [("rest", 1, "n/a")]


def test_a_session_that_was_saved_and_then_deleted_stays_deleted(strong_session, tmp_path):
    data = shutil.copytree(strong_session[0], tmp_path / "data")
    shutil.rmtree(data / "sub-01")
    assert recover(data, pytest.fail) == []
