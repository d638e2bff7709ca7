"""A listener who is given sound and gives EEG. Of a question they know only their own answer."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.recording import Recording
from bci_attention.protocol.events import Word
from bci_attention.simulation.brainstem import follow_octaves
from bci_attention.simulation.evoked import LENGTH_S, EvokedResponses
from bci_attention.simulation.head import response_pattern
from bci_attention.simulation.hearing import Drive, Hearing
from bci_attention.simulation.onsets import Noticed
from bci_attention.simulation.presets import Preset
from bci_attention.simulation.state import State


class SimulatedListener:
    """Adds responses to a background, whose first sample is at time 0.

    A background that runs out is played backwards and forwards, which leaves no step. Without
    ``pulses`` nothing is evoked, which can save the seconds that a head model takes. A listener
    ``by_octaves`` has thresholds and does not attend, and must be given each sound whole.
    """

    def __init__(
        self,
        preset: Preset,
        background: Recording,
        sound_rate_hz: float,
        rng: np.random.Generator,
        *,
        pulses: bool = True,
        by_octaves: bool = False,
    ) -> None:
        self._preset = preset
        self._background = background
        self._octaves_rate_hz = sound_rate_hz if by_octaves else None
        plain = replace(preset, far_side_coherence=None) if by_octaves else preset
        self._pattern_uv = response_pattern(plain, background, rng)
        self._state = State(preset, background.channels, background.rate_hz, rng)
        self._evoked = EvokedResponses(preset, background.channels, rng) if pulses else None
        self._hearing = Hearing(preset, sound_rate_hz)
        self._drives: list[Drive] = []
        self._pulses: list[Noticed] = []

    def learn(self, words: Mapping[Word, FloatArray]) -> None:
        """Learn the language: how "yes" and "no" sound, as mono samples."""
        self._hearing.learn(words)

    def intend(self, answer: Word) -> None:
        """Settle on an answer. Which ear stands for it must still be heard."""
        self._hearing.attention.intention = answer

    def hear(self, samples: FloatArray, onset_s: float) -> None:
        """Take stereo samples (time by ear), the first of which sounds at ``onset_s``."""
        if self._octaves_rate_hz and self._preset.hears:
            self._drives.append(
                follow_octaves(self._preset, samples, self._octaves_rate_hz, onset_s)
            )
            return
        heard = self._hearing.hear(samples, onset_s) if self._preset.hears else None
        if heard is None:
            return
        drive, pulses = heard
        self._pulses += pulses
        if self._drives:
            last = self._drives[-1]
            # Bridge blocks that run on from each other, or EEG samples would fall between them.
            if 0 < drive.times_s[0] - last.times_s[-1] < 0.001:
                times_s = np.concatenate([last.times_s[-1:] + 1e-9, drive.times_s])
                drive = Drive(times_s, np.hstack([last.values[:, -1:], drive.values]))
        self._drives.append(drive)

    def cut_off(self, time_s: float) -> None:
        """Forget the sound from a time on, as it was stopped there."""
        parts = [(drive, drive.times_s < time_s) for drive in self._drives]
        self._drives = [
            Drive(d.times_s[kept], d.values[:, kept]) for d, kept in parts if kept.any()
        ]
        self._pulses = [pulse for pulse in self._pulses if pulse.onset_s < time_s]

    def eeg(self, start: int, stop: int) -> FloatArray:
        """Return microvolts by channel and time. Stretches must be asked for in order."""
        numbers, last = np.arange(start, stop), self._background.samples_uv.shape[1] - 1
        samples = self._background.samples_uv[:, last - np.abs(numbers % (2 * last) - last)]
        samples = samples.astype(np.float32)
        if not numbers.size:
            return samples
        times_s = numbers / self._background.rate_hz
        self._drives = [drive for drive in self._drives if drive.times_s[-1] >= times_s[0]]
        self._pulses = [pulse for pulse in self._pulses if pulse.onset_s + LENGTH_S > times_s[0]]
        driven = np.zeros((3, numbers.size))
        for drive in self._drives:
            driven += [np.interp(times_s, drive.times_s, row, 0, 0) for row in drive.values]
        gains = self._state.gains(times_s)
        samples += self._state.change(samples, times_s, driven[2])
        samples += self._pattern_uv @ (gains * driven[:2])
        for pulse in self._pulses:
            span = slice(*np.searchsorted(times_s, [pulse.onset_s, pulse.onset_s + LENGTH_S]))
            if self._evoked and span.start < span.stop:
                samples[:, span] += gains[pulse.ear, span] * self._evoked.of(pulse, times_s[span])
        return samples
