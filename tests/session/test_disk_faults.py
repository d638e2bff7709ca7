"""Kills, full and read-only disks, and sessions side by side, with real processes."""

import errno
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

import numpy as np
import pytest

import bci_attention
from bci_attention.dataset.disk import DiskError
from bci_attention.dataset.layout import SessionPaths, new_session_paths, next_part
from bci_attention.dataset.participants import Participant, ParticipantsTable
from bci_attention.dataset.provenance import read_provenance
from bci_attention.dataset.recovery import recover
from bci_attention.devices.lsl import load_lsl
from tests.conftest import need
from tests.lab.journals import Counter, saved_counts, saving
from tests.lab.validator import assert_valid_bids

pytestmark = pytest.mark.skipif(os.name != "posix", reason="kills by signal")
REPOSITORY = Path(__file__).parents[2]
SIMULATED = ["--simulate", "--fast", "--listener", "strong"]


@contextmanager
def session(data, participant, *flags):
    command = [sys.executable, "-m", "bci_attention", "run", "repetition", "--json"]
    command += ["--data", data, "--participant", participant, *flags]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, process):
    deadline_s = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline_s
        time.sleep(0.005)


def size(path):
    return path.stat().st_size if path.exists() else 0


def decisions(results):
    return [trial["decisions"] for trial in results["trials"]]


def test_after_a_kill_the_next_command_has_the_finished_trials(tmp_path, cli, strong_session):
    paths = SessionPaths(tmp_path / "data", "01", 1, "repetition")
    with session(paths.root, "01", *SIMULATED, "--set", "trials.count=4") as process:
        wait_for(lambda: size(paths.journal) > 3_400_000, process)
    assert not paths.recording.exists()
    finished = cli("analyze", paths.root / "sub-01", "--json")
    assert "recovered" in finished.err
    kept = decisions(finished.json)
    assert 0 < len(kept) < 4
    assert kept == decisions(strong_session[1].to_dict())[: len(kept)]
    assert paths.report.exists()
    with saving(next_part(paths)) as saved:
        Counter(saved.journal).step("rest", 1, 1)
    assert_valid_bids(paths.root)


def test_a_kill_before_any_change_to_the_folder_loses_nothing_that_was_recorded(tmp_path):
    subprocess.run([sys.executable, "-m", "tests.lab.dying", tmp_path], cwd=REPOSITORY, check=True)
    roots = [path for path in tmp_path.iterdir() if path.is_dir()]
    assert len(roots) > 50
    for root in roots:
        recover(root, print)
        parts = [SessionPaths(root, "01", 1, "x", part) for part in (1, 2)]
        for paths in parts:
            if (tmp_path / f"{root.name}-recorded-{paths.part}").exists():
                np.testing.assert_array_equal(saved_counts(paths), np.arange(550))
        saved = [paths for paths in parts if paths.recording.exists()]
        assert set(root.glob("sourcedata/*/*/*")) == {paths.journal for paths in saved}, root
        assert len(list(root.glob("sub-01/ses-01/eeg/*"))) == 7 * len(saved)
        assert not list(root.rglob("*.draft"))
        assert new_session_paths(root, Participant("01", {}), "x", None).session == 1 + bool(saved)
        if saved:
            scans = (root / "sub-01/ses-01/sub-01_ses-01_scans.tsv").read_text()
            assert (scans.count("eeg/"), ParticipantsTable(root).labels) == (len(saved), ["01"])


RECORDING_PROGRAM = """
import sys
from pathlib import Path
from bci_attention.dataset.layout import SessionPaths
from bci_attention.devices.amplifier import LslAmplifier
from bci_attention.devices.lsl import LslClock, load_lsl
from bci_attention.session.recorder import Recorder
from tests.lab.journals import CHANNELS, saving

amplifier, clock = LslAmplifier(load_lsl(), sys.argv[1], CHANNELS, "uV"), LslClock(load_lsl())
with saving(SessionPaths(Path(sys.argv[2]), "01", 1, "x")) as saved:
    recorder = Recorder(amplifier, saved.journal)
    while True:
        recorder.pull(clock.now())
        clock.tick()
"""


@pytest.mark.realtime
def test_a_kill_loses_less_than_a_second_of_a_stream_that_counts(tmp_path):
    pylsl, name, paths = load_lsl(), uuid4().hex, SessionPaths(tmp_path, "01", 1, "x")
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", 2, 250, "float32", name))
    command, sent = [sys.executable, "-c", RECORDING_PROGRAM, name, tmp_path], 0
    with subprocess.Popen(command, cwd=REPOSITORY) as process:
        try:
            while size(paths.journal) < 16_000 and process.poll() is None:
                outlet.push_chunk([[number, 0] for number in range(sent, sent + 5)])
                sent += 5
                time.sleep(0.02)
        finally:
            process.kill()
    assert recover(tmp_path, print) == [paths.recording]
    counts = saved_counts(paths)
    np.testing.assert_array_equal(counts, np.arange(counts[0], counts[-1] + 1))
    assert sent - counts[-1] < 250


def test_sessions_side_by_side_keep_each_other_s_data(tmp_path):
    (tmp_path / "participants.tsv").write_text("participant_id\tcity\nsub-09\tLima\n")
    flags = [*SIMULATED, "--set", "trials.count=2", "--set", "calibration.windows=6"]
    flags += ["--set", "trials.windows=3", "--set", "trials.rest_s=1"]
    with (
        session(tmp_path, "01", *flags, "--age", "30") as first,
        session(tmp_path, "01", *flags) as twin,
        session(tmp_path, "02", *flags, "--age", "40") as other,
    ):
        outputs = [process.communicate() for process in (first, twin, other)]
    finished = [json.loads(out) for out, _ in outputs if out]
    assert other.returncode == 0
    assert len(finished) + sum("just taken" in err for _, err in outputs) == 3
    assert [len(results["trials"]) for results in finished] in ([2, 2], [2, 2, 2])
    recordings = list(tmp_path.glob("sub-*/*/eeg/*.vhdr"))
    assert [read_provenance(path).stopped for path in recordings] == [None] * len(finished)
    roster = ParticipantsTable(tmp_path)
    assert sorted(roster.labels) == ["01", "02", "09"]
    assert (roster.details("09")["city"], roster.details("02")["age"]) == ("Lima", "40")


@pytest.fixture
def disk(tmp_path):
    """A disk of 20 MB in a mount namespace of its own, and a function that remounts it."""
    need(shutil.which("unshare") and shutil.which("nsenter"), "needs unshare and nsenter")
    point = tmp_path / "disk"
    point.mkdir()
    script = 'mount -t tmpfs -o size=20m tmpfs "$0" && echo mounted && exec cat'
    command = ["unshare", "--mount", "sh", "-c", script, point]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        need(holder.stdout.readline(), "needs the right to mount a disk")

        def remount(options):
            enter = ["nsenter", "--mount", "--target", str(holder.pid)]
            subprocess.run([*enter, "mount", "-o", f"remount,{options}", point], check=True)

        yield Path(f"/proc/{holder.pid}/root{point}/data"), remount


def fill(folder, leaving_bytes=0):
    with (folder.parent / "filler").open("ab", buffering=0) as file:
        file.write(bytes(shutil.disk_usage(folder.parent).free - leaving_bytes))


class Filler(bci_attention.Observer):
    """Fills the disk once the first trial is decided."""

    def __init__(self, data, leaving_bytes):
        self._fill = lambda: fill(data, leaving_bytes)

    def decided(self, number, *_):
        if number == 1:
            self._fill()


def run(data, observer):
    return bci_attention.run(
        "repetition", participant="01", simulate=True, fast=True, listener="strong", data=data,
        overrides={"trials.count": 4}, observer=observer,
    )  # fmt: skip


@pytest.mark.parametrize(("options", "cause"), [("ro", "Read-only"), ("size=5m", "too full")])
def test_a_disk_that_cannot_take_the_session_is_found_before_the_start(disk, cli, options, cause):
    data, remount = disk
    remount(options)
    finished = cli("run", "repetition", "--participant", "01", *SIMULATED, "--data", data)
    assert finished.code == 2
    assert cause in finished.err
    assert not data.exists()


def test_a_disk_that_fills_stops_the_session_while_it_can_still_be_saved(disk):
    results = run(disk[0], Filler(disk[0], 7_000_000))
    assert "nearly full" in results.stopped
    assert 1 <= len(results.to_dict()["trials"]) < 4
    assert size(results.report) > 0


def test_a_disk_with_no_byte_left_keeps_the_journal_until_there_is_room(disk, cli):
    data, remount = disk
    with pytest.raises(DiskError, match=r"No space left on device.*next command"):
        run(data, Filler(data, 0))
    for options, cause in (("rw", "No space left"), ("size=40m,ro", "Read-only")):
        remount(options)
        assert f"cannot be recovered yet: {cause}" in " ".join(cli("analyze", data).err.split())
    remount("rw")
    assert len(cli("analyze", data, "--json").json["trials"]) == 1


def test_a_full_disk_leaves_participants_tsv_as_it_was(disk):
    data, _ = disk
    with saving(SessionPaths(data, "01", 1, "x")):
        before = (data / "participants.tsv").read_bytes()
    fill(data)
    with (
        pytest.raises(bci_attention.InputError, match="No space"),
        saving(SessionPaths(data, "2", 1, "x")),
    ):
        pass
    assert (data / "participants.tsv").read_bytes() == before
    assert not [*data.glob(".*"), *data.glob("sourcedata/sub-*")]


def test_a_fault_that_only_the_flush_sees_stops_the_session_once(tmp_path, monkeypatch):
    paths, raised = SessionPaths(tmp_path, "01", 1, "x"), []

    def fail(_descriptor):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    def record():
        with saving(paths) as saved, monkeypatch.context() as patch:
            counter = Counter(saved.journal)
            counter.until(1)
            patch.setattr(os, "fsync", fail)
            next(thread for thread in threading.enumerate() if thread.name == "journal").join(60)
            for _ in range(3):
                saved.journal.add_note("Nothing is raised here.")
                try:
                    counter.recorder.pull(0.0)
                except DiskError as error:
                    raised.append(error)

    with pytest.raises(DiskError, match="Input/output error"):
        record()
    assert len(raised) == 1
    assert recover(tmp_path, print) == [paths.recording]
    np.testing.assert_array_equal(saved_counts(paths), np.arange(250))
