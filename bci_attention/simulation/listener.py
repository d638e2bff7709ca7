"""A listener who is given sound and gives EEG. Of a question they know only their own answer."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Final

import numpy as np
from scipy import signal

from bci_attention.arrays import FloatArray
from bci_attention.eeg.electrodes import unit_vectors
from bci_attention.eeg.recording import Recording
from bci_attention.protocol.events import Word
from bci_attention.simulation.hearing import Drive, Hearing, Noticed
from bci_attention.simulation.presets import Preset
from bci_attention.simulation.responses import (
    LENGTH_S,
    EvokedResponses,
    follow_octaves,
    response_pattern,
)

_DRIFT_PERIODS_S: Final = np.array([23, 61, 170, 500])
_FALLING_ASLEEP_S: Final = (300, 700)
_DOZING_PERIOD_S: Final = 75
# What the deepest sleep adds, as a share of the waking value.
_ASLEEP_RESPONSE: Final = -0.6
_ASLEEP_ALPHA: Final = -0.7
_ASLEEP_SLOW_WAVES: Final = 2.0


class State:
    """Stretches of background must be given in order."""

    def __init__(
        self, preset: Preset, channels: Sequence[str], rate_hz: float, rng: np.random.Generator
    ) -> None:
        self._preset = preset
        self._phases = rng.uniform(0, 2 * np.pi, (2, _DRIFT_PERIODS_S.size, 1))
        right, forward, _ = unit_vectors(channels).T
        self._lateral = preset.alpha_shift * right * (1 - forward) / 2
        self._bands = [
            signal.butter(1, band_hz, "bandpass", fs=rate_hz) for band_hz in ((7, 14), (0.5, 5))
        ]
        self._states: dict[int, FloatArray] = {}

    def _sleep(self, times_s: FloatArray) -> FloatArray:
        depth = self._preset.falls_asleep * np.interp(times_s, _FALLING_ASLEEP_S, (0, 1))
        return np.asarray(depth * (0.75 + 0.25 * np.cos(2 * np.pi * times_s / _DOZING_PERIOD_S)))

    def gains(self, times_s: FloatArray) -> FloatArray:
        """Return what multiplies the responses, by ear and time."""
        gains = np.outer(self._preset.ear_gains, 1 + _ASLEEP_RESPONSE * self._sleep(times_s))
        if self._preset.drift:
            waves = np.sin(2 * np.pi * times_s / _DRIFT_PERIODS_S[:, np.newaxis] + self._phases)
            gains *= np.exp(self._preset.drift * waves.sum(axis=1) * np.sqrt(2 / waves.shape[1]))
        return gains

    def change(self, samples: FloatArray, times_s: FloatArray, focus: FloatArray) -> FloatArray:
        """Return what is added to the background. Alpha rises on the attended side, at the back."""
        if not (self._preset.alpha_shift or self._preset.falls_asleep):
            return np.zeros_like(samples)
        sleep = self._sleep(times_s)
        added = self._band(0, samples) * (np.outer(self._lateral, focus) + _ASLEEP_ALPHA * sleep)
        if self._preset.falls_asleep:
            added += self._band(1, samples) * _ASLEEP_SLOW_WAVES * sleep
        return np.asarray(added)

    def _band(self, number: int, samples: FloatArray) -> FloatArray:
        band = self._bands[number]
        if number not in self._states:
            self._states[number] = np.outer(samples[:, 0], signal.lfilter_zi(*band))
        filtered, self._states[number] = signal.lfilter(*band, samples, zi=self._states[number])
        return np.asarray(filtered)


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
