"""Sessions with random sources and delays, generated without the product's own simulator."""

import mne
import numpy as np

from bci_attention.decoding.pipeline import OnlinePipeline
from bci_attention.decoding.registry import make_decoders
from bci_attention.eeg.recording import Event, Recording
from bci_attention.protocol.paradigm import Paradigm
from tests.lab.signals import LEFT_HZ, RIGHT_HZ, WINDOW_S

RATE_HZ = 256
NAMES = mne.channels.make_standard_montage("biosemi64").ch_names
TRIALS = 40


class Head:
    """Correlated white noise, and responses sized so that the best filter has a known d'."""

    def __init__(self, size=16, d_prime=1.3, jitter_s=0.0, gain=1.2, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        self.channels = tuple(NAMES[:: 64 // size])
        mixing = rng.normal(size=(size, size)) * np.geomspace(1, 10, size) + 3 * np.eye(size)
        self.patterns = rng.normal(size=(size, 2)) + 0.5j * rng.normal(size=(size, 2))
        # The real part of a coefficient over n samples of unit noise has a variance of 2 / n.
        amplitude = d_prime * np.sqrt(2) / 0.2 * np.sqrt(2 / (6 * WINDOW_S * RATE_HZ))
        self.patterns *= amplitude / np.linalg.norm(self.patterns, axis=0)
        self.sides = rng.permutation(["left", "right"] * (TRIALS // 2))
        self.events = [Event("calibration", 256, 20 * WINDOW_S, RATE_HZ)] + [
            Event(f"listen/{side}", (40 + 11 * number) * RATE_HZ, 6 * WINDOW_S, RATE_HZ)
            for number, side in enumerate(self.sides)
        ]
        self.times_s = np.arange((41 + 11 * TRIALS) * RATE_HZ) / RATE_HZ
        white = rng.normal(size=(size, self.times_s.size))
        self.best = []
        for event in self.events:
            span = slice(int(event.sample), int(event.end_sample))
            since_s = self.times_s[: span.stop - span.start] - jitter_s * rng.normal()
            waves = np.exp(2j * np.pi * np.outer([LEFT_HZ, RIGHT_HZ], since_s))
            ears = (self.patterns.T[..., np.newaxis] * waves[:, np.newaxis]).real
            gains = [gain if event.label == f"listen/{side}" else 1 for side in ("left", "right")]
            white[:, span] += np.tensordot(gains, ears, 1)
            left, right = np.sum(ears * white[:, span], axis=(1, 2))
            self.best.append("right" if right > left else "left")
        self.samples = mixing @ white

    def decide(self, decoder="matched"):
        recording = Recording(self.samples.astype(np.float32), self.channels, RATE_HZ)
        pipeline = OnlinePipeline(
            Paradigm(), make_decoders([decoder]), self.channels, RATE_HZ, "head"
        )
        self.trials = []
        for event in self.events:
            pipeline.add(recording, event)
            self.trials += pipeline.latest_trials.values()
        return pipeline

    def hit_rate(self):
        return np.mean([one.decisions["matched"] == one.side for one in self.decide().outcomes])

    @property
    def informed_hit_rate(self):
        return np.mean(self.sides == self.best[1:])
