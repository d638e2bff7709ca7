"""A simulated listener's session, without devices or files: the part that benchmarks share."""

from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.stats import t as student

from bci_attention import Observer
from bci_attention.dataset.recordings import read_recording
from bci_attention.eeg.electrodes import is_scalp
from bci_attention.eeg.recording import Event, Recording
from bci_attention.protocol.events import sounding_ears
from bci_attention.simulation.background import synthetic_background
from bci_attention.simulation.listener import SimulatedListener
from bci_attention.tasks.questions.prompts import Prompts
from bci_attention.tasks.registry import task_for
from bci_attention.tasks.sounds import ToneSounds

REST = Path(__file__).parents[2] / "shared" / "data" / "rest-256hz"
SOUND_HZ = 8000


def backgrounds(*, synthetic=False):
    """Return the nine resting recordings on their scalp electrodes, or nine synthetic ones."""
    if synthetic:
        return [synthetic_background(300, np.random.default_rng(seed), 256) for seed in range(9)]
    found = []
    for path in sorted(REST.glob("*.edf")):
        whole = read_recording(path).recording.whole()
        rows = [row for row, name in enumerate(whole.channels) if is_scalp(name)]
        channels = tuple(whole.channels[row] for row in rows)
        found.append(Recording(whole.samples_uv[rows], channels, whole.rate_hz))
    return found


@cache
def english_prompts():
    return Prompts("en", None, SOUND_HZ)


def with_interval(by_person, scale=100, digits=1):
    """Return the mean over people and its 95% interval."""
    values = np.array(by_person, dtype=float)
    values = values[np.isfinite(values)]
    if values.size < 2:
        return "-"
    margin = student.ppf(0.975, values.size - 1) * values.std(ddof=1) / np.sqrt(values.size)
    return f"{scale * values.mean():.{digits}f} ± {scale * margin:.{digits}f}"


class DirectRunner:
    """Stands in for `Runner`: the listener hears each sound, and the analyzer gets each event."""

    def __init__(self, listener, background, analyzer):
        self.listener, self.background, self.analyzer = listener, background, analyzer
        self.elapsed_s = 0.0
        self.observer = Observer()
        self.journal = SimpleNamespace(add_question=lambda *_: None, add_answer=lambda *_: None)

    def record(self, step, samples):
        """Return a step's EEG and its event."""
        rate_hz = self.background.rate_hz
        if samples is not None:
            self.listener.hear(np.pad(samples, ((0, SOUND_HZ // 4), (0, 0))), step.onset_s)
        event = Event(step.label, round(step.onset_s * rate_hz, 3), step.duration_s, rate_hz)
        start = int(event.sample)
        stop = int(event.end_sample) + 2 if len(sounding_ears(step.label)) == 2 else start
        pulses = tuple(event.inner(p.label, p.onset_s, p.duration_s) for p in step.pulse_steps)
        eeg = self.listener.eeg(start, stop)
        self.elapsed_s = step.end_s
        return Recording(eeg, self.background.channels, rate_hz, pulses, start), event

    def play(self, steps, sound_of):
        """Play and analyse steps."""
        for step in steps:
            self.analyzer.add(*self.record(step, sound_of(step)))


def cued_session(paradigm, preset, background, person, head):
    """Yield a calibration and cued trials, whose noise is one pass through a real recording.

    Cues and rests use none of it. Each head starts elsewhere in it, and odd ones run backwards.
    """
    schedule = task_for(paradigm).schedule(seed=person, place=0, session=head + 1)
    analysed = [step for step in schedule if len(sounding_ears(step.label)) == 2]
    rng, rate_hz = np.random.default_rng([person, head]), background.rate_hz
    noise = background.samples_uv[:, :: (1, -1)[head % 2]]
    lengths = [int(step.duration_s * rate_hz) + 3 for step in analysed]
    taken = rng.integers(noise.shape[1] - sum(lengths) + 1)
    spread = np.zeros((len(noise), int(schedule[-1].end_s * rate_hz) + 3), dtype=np.float32)
    for step, length in zip(analysed, lengths, strict=True):
        spread[:, int(step.onset_s * rate_hz) :][:, :length] = noise[:, taken : taken + length]
        taken += length
    background = Recording(spread, background.channels, rate_hz)
    runner = DirectRunner(SimulatedListener(preset, background, SOUND_HZ, rng), background, None)
    sounds = ToneSounds(paradigm, (), SOUND_HZ, None)
    for step in schedule:
        recorded = runner.record(step, sounds.of(step))
        if step in analysed:
            yield recorded
