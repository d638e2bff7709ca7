"""A fourth kind of session, written in this one file and registered with one line."""

from dataclasses import dataclass
from queue import Queue

import numpy as np
import pytest

import bci_attention
from bci_attention.protocol.schedule import Step
from bci_attention.session.task import Analyzer, Task, TaskResult
from bci_attention.tasks.registry import TASKS

BEEPS = 3


class Beeps:
    amplitudes = (0.05, 0.05)

    def __init__(self, rate_hz):
        self.rate_hz = rate_hz

    def of(self, step):
        times_s = np.arange(round(step.duration_s * self.rate_hz)) / self.rate_hz
        return np.outer(np.sin(2 * np.pi * 1000 * times_s), self.amplitudes).astype(np.float32)


@dataclass(frozen=True, kw_only=True)
class BeepResult(TaskResult):
    sizes_uv: tuple

    def summary(self):
        return [f"The EEG was measured during {len(self.sizes_uv)} beeps."]

    def to_dict(self):
        return {"beeps": [{"size_uv": size_uv} for size_uv in self.sizes_uv]}


class BeepAnalyzer(Analyzer):
    """Measures the standard deviation of the EEG at Cz in each beep's first second."""

    def __init__(self, eeg):
        self.channels, self.notes, self.sizes_uv = ("Cz",), [], []
        self.row = list(eeg.channels).index("Cz")

    def add(self, recording, event):
        if event.label == "beep":
            first_second = recording.of_event(event, [self.row]).samples_uv[:, : int(event.rate_hz)]
            self.sizes_uv.append(float(first_second.std()))
        return ()

    def result(self, saved):
        return BeepResult(
            path=saved.path,
            provenance=saved.provenance,
            notes=tuple(self.notes),
            sizes_uv=tuple(self.sizes_uv),
        )


class BeepTask(Task):
    def schedule(self, **_):
        return tuple(Step("beep", 3.0 * n, 2.0, always_analysed=True) for n in range(BEEPS))

    def sounds(self, _schedule, rate_hz, _readings):
        return Beeps(rate_hz)

    def analyzer(self, eeg, _decoders):
        return BeepAnalyzer(eeg)


@pytest.fixture
def paradigm(tmp_path, monkeypatch):
    monkeypatch.setitem(TASKS, "beeps", f"{__name__}:BeepTask")
    path = tmp_path / "beeps.toml"
    path.write_text('task = "beeps"\n')
    return path


def test_a_new_task_runs_and_is_saved_analysed_and_reported(cli, paradigm, tmp_path):
    live = cli("run", paradigm, "--participant", "1", "--simulate", "--fast", "--json").json
    sizes_uv = [beep["size_uv"] for beep in live["beeps"]]
    assert len(sizes_uv) == BEEPS
    assert all(1 < size_uv < 100 for size_uv in sizes_uv)
    again = cli("analyze", "participants", "--json").json
    assert [beep["size_uv"] for beep in again["beeps"]] == pytest.approx(sizes_uv)
    sentence = f"The EEG was measured during {BEEPS} beeps."
    assert sentence in cli("analyze", "participants").out
    assert sentence in (tmp_path / live["report"]).read_text("utf-8")


def test_a_new_task_is_checked_rendered_simulated_and_replayed(paradigm, tmp_path):
    checkup = bci_attention.check(paradigm=paradigm, simulate=True, data=tmp_path / "data")
    assert "Cz" in next(item.text for item in checkup.items if item.topic == "montage")
    events = bci_attention.render(paradigm, tmp_path / "beeps.wav", data=tmp_path / "data")
    assert events.read_text().count("beep") == BEEPS
    (recording,) = bci_attention.simulate(paradigm, participants=1, data=tmp_path / "cohort")
    replayed = bci_attention.run(
        paradigm, participant="1", replay=recording, fast=True, data=tmp_path / "data"
    )
    assert len(replayed.to_dict()["beeps"]) == BEEPS


def test_a_new_task_plays_again_only_the_step_that_a_pause_broke_off(paradigm, tmp_path):
    requests = Queue()

    class PausesInTheSecondBeep(bci_attention.Observer):
        done = False

        def progress(self, _event, elapsed_s):
            if elapsed_s > 4 and not self.done:
                self.done = True
                requests.put("/pause")

        def paused(self, _reason):
            requests.put("/resume")

    results = bci_attention.run(
        paradigm,
        participant="1",
        simulate=True,
        fast=True,
        data=tmp_path,
        observer=PausesInTheSecondBeep(),
        requests=requests,
    )
    (recording,) = bci_attention.inspect(results.parts[0].path).recordings
    counts = {event["name"]: event["count"] for event in recording["events"]}
    assert counts == {"beep": BEEPS, "stopped/beep": 1}


@pytest.mark.parametrize(
    ("task", "message"),
    [
        ("beps", "There is no task beps"),
        ("questions", "no questions to ask"),
        ("audiometry", "no level to test"),
    ],
)
def test_a_task_that_cannot_run_is_refused_before_anything_is_saved(tmp_path, task, message):
    with pytest.raises(bci_attention.InputError, match=message):
        bci_attention.run(
            "repetition",
            participant="1",
            simulate=True,
            fast=True,
            data=tmp_path / "data",
            overrides={"task": task, "trials.count": 1},
        )
    assert not (tmp_path / "data").exists()
