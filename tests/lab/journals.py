"""Small sessions whose samples count up, saved without a sound or a simulated listener."""

from datetime import UTC, datetime
from functools import cache

import numpy as np

from bci_attention.dataset.paradigms import load_design
from bci_attention.dataset.participants import Participant
from bci_attention.dataset.provenance import Playback, Provenance, Source
from bci_attention.eeg.recording import Chunk
from bci_attention.protocol.schedule import Step
from bci_attention.session.recorder import Recorder, saved_session

RATE_HZ, CHANNELS, START_S, OFFSET_S = 250, ("Cz", "Pz"), 500.0, 40.0


@cache
def provenance():
    """Return the settings of a silent session from a stream."""
    (condition,) = load_design("repetition", None, "rest5").conditions
    return Provenance(
        participant="01", session=1, started=datetime(2026, 1, 1, tzinfo=UTC), paradigm_name="x",
        condition=None, paradigm=condition.paradigm, seed=0, decoders=(), versions={},
        source=Source(kind="stream", name="counter", declared_rate_hz=RATE_HZ),
        sound=Playback(
            device="none", rate_hz=48000, amplitudes=(0, 0), level_db_spl=None,
            meter_readings_db_spl=None, level="silent", modulators_hz=(),
        ),
    )  # fmt: skip


def saving(slot):
    """Return the context in which a session is journalled, and saved on leaving."""
    return saved_session(slot, Participant(slot.participant, {}), provenance(), CHANNELS)


def counted(first, count):
    """Return a chunk in which each sample holds its own number."""
    numbers = np.arange(first, first + count)
    samples = np.array([numbers, -numbers], np.float32)
    return Chunk(samples, START_S - OFFSET_S + numbers / RATE_HZ, OFFSET_S)


class Counter:
    """An amplifier and its recorder. Sample n has the value n, and comes n / 250 s in."""

    channels, rate_hz = CHANNELS, RATE_HZ

    def __init__(self, journal, chunk=50):
        self.sent, self._chunk, self._journal = 0, chunk, journal
        self.recorder = Recorder(self, journal)

    def read(self, _now_s):
        self.sent += self._chunk
        return counted(self.sent - self._chunk, self._chunk)

    def until(self, time_s):
        while self.sent < time_s * RATE_HZ:
            self.recorder.pull(0.0)

    def begin(self, label, onset_s):
        self.until(onset_s)
        self._journal.add_marker(label, START_S + onset_s)

    def step(self, label, onset_s, duration_s):
        self.begin(label, onset_s)
        self.until(onset_s + duration_s + 0.1)
        step = Step(label, onset_s, duration_s)
        return self.recorder.finish_event(step, START_S + onset_s, force=True)


def saved_counts(slot):
    """Return the first channel of a saved session."""
    return np.fromfile(slot.recording.with_suffix(".eeg"), "<f4")[:: len(CHANNELS)]
