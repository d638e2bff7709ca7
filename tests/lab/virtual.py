"""Whole sessions in virtual time, against an amplifier with the faults of real ones."""

import threading
from functools import cache
from pathlib import Path
from queue import Queue
from tempfile import TemporaryDirectory

import numpy as np

import bci_attention
from bci_attention.dataset.paradigms import load_design
from bci_attention.dataset.participants import parse_participant
from bci_attention.dataset.provenance import Source
from bci_attention.dataset.recordings import read_recording
from bci_attention.decoding.registry import make_decoders
from bci_attention.devices.protocols import Rig
from bci_attention.devices.virtual import SilentSpeaker, VirtualClock
from bci_attention.eeg.recording import Chunk
from bci_attention.session.plan import plan_session
from bci_attention.session.rigs import Setup
from bci_attention.session.run_session import run_session
from bci_attention.tasks.registry import task_for
from tests.lab.signals import CHANNELS, LEFT_HZ, WINDOW_S

TRIAL_ONSETS_S = 2 + 20 * WINDOW_S + 3 + np.arange(3) * (8 + 6 * WINDOW_S)


class Amplifier:
    """Declares 600 Hz, runs at 601.5 on a clock of its own, and loses the stretches given."""

    name, channels, rate_hz = "test amplifier", (*CHANNELS, "Trigger, 1"), 600

    def __init__(self, lost=(), jitter_s=0.0, seed=0):
        self.lost, self.jitter_s, self.rng = lost, jitter_s, np.random.default_rng(seed)
        self.sent, self.notes = 0, []

    def reconnect(self):
        pass

    def start(self, now_s):
        self.origin_s = now_s

    def read(self, now_s):
        times_s = np.arange(self.sent, int((now_s - self.origin_s) * 601.5)) / 601.5
        self.sent += times_s.size
        for start_s, stop_s in self.lost:
            times_s = times_s[(times_s < start_s) | (times_s >= stop_s)]
        samples = self.rng.normal(25_000, 5, (10, times_s.size))
        samples[CHANNELS.index("T4")] += 5 * np.sin(2 * np.pi * LEFT_HZ * times_s)
        late_s = np.repeat(self.rng.uniform(0, self.jitter_s, 20), 16)[: times_s.size]
        return Chunk(samples.astype(np.float32), times_s + late_s + 777, self.origin_s - 777)


class Log(bci_attention.Observer):
    """Keeps the warnings, pauses and times of decisions, and can stop the session at a time."""

    def __init__(self, stop_at_s=np.inf):
        self.stop, self.stop_at_s, self.elapsed_s = threading.Event(), stop_at_s, 0
        self.decided_s, self.notes, self.pauses = [], [], []

    def note(self, text):
        self.notes.append(text)

    def progress(self, _event, elapsed_s):
        self.elapsed_s = elapsed_s
        if elapsed_s >= self.stop_at_s:
            self.stop.set()

    def paused(self, reason):
        self.pauses.append((self.elapsed_s, reason))

    def decided(self, *_):
        self.decided_s.append(self.elapsed_s)


class TypingOperator(Log):
    """Types lines, each given as its time and its text."""

    def __init__(self, *lines):
        super().__init__()
        self.lines, self.requests = list(lines), Queue()

    def progress(self, event, elapsed_s):
        super().progress(event, elapsed_s)
        # Virtual time stands still while a person is waited for.
        if self.lines and (elapsed_s >= self.lines[0][0] or event == "waiting"):
            self.requests.put(self.lines.pop(0)[1])


def session(data, amplifier, log=None, speaker=None, marks=None, requests=None):
    """Run three trials of `repetition`, and return their live outcomes and the saved recording."""
    log = log or Log()
    design = load_design("repetition", {"trials.count": 3})
    plan = plan_session(design, task_for, parse_participant("01"), data, None, 0)
    mark = (lambda *_: None) if marks is None else marks.__setitem__
    rig = Rig(VirtualClock(), speaker or SilentSpeaker(), amplifier, mark)
    source = Source(kind="stream", name=amplifier.name, declared_rate_hz=600)
    setup = Setup(rig, source, plan.schedule, [])
    finished = run_session(
        plan, setup, make_decoders(["modular"]), log, log.stop, requests=requests
    )
    return finished.analyzer.pipeline.outcomes, read_recording(plan.paths.recording)


def trial_labels(saved):
    return [event.label for event in saved.recording.events if "listen" in event.label]


@cache
def with_second_repeated():
    """Return the trials that `session` saves if its second is aborted and played again."""
    with TemporaryDirectory() as data:
        first, second, third = trial_labels(session(Path(data), Amplifier())[1])
    return [first, f"stopped/{second}", second, third]
