"""From the samples at two ears to each ear's loudness and rhythm, block by block."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Final

import numpy as np
from scipy import signal
from scipy.ndimage import maximum_filter1d
from scipy.signal import correlate

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.protocol.events import Word
from bci_attention.simulation.presets import Preset

AUDIBLE: Final = 1e-5
MEMORY_S: Final = 0.1
_OUTPUT_RATE_HZ: Final = 2000
_CENTRE_HZ: Final = 35
"""Where the filters' gain and delay are made up for."""
_PITCH_GAIN: Final = 3
"""A frequency that swings by 20% drives about half the response of full amplitude modulation."""


@dataclass(frozen=True, eq=False)
class Percept:
    """By ear and time, left first. Times count from the block's first sample."""

    times_s: FloatArray
    envelope: FloatArray
    loudness: FloatArray
    """The envelope's peak over the last ``MEMORY_S``."""
    rhythm: FloatArray
    """The swing of loudness and pitch. Full amplitude modulation peaks at 1."""


class Cochlea:
    """Both ears. ``rhythm`` comes ``delay_s`` late."""

    def __init__(self, sound_rate_hz: float) -> None:
        self._sound_rate_hz = sound_rate_hz
        self._stride = max(1, round(sound_rate_hz / _OUTPUT_RATE_HZ))
        self.rate_hz = sound_rate_hz / self._stride
        self._smooth = signal.bessel(6, 150, norm="mag", fs=sound_rate_hz, output="sos")
        self._centre = signal.butter(1, 5, "highpass", fs=self.rate_hz, output="sos")
        smooth = signal.freqz_sos(self._smooth, [_CENTRE_HZ], fs=sound_rate_hz)[1][0]
        centre = signal.freqz_sos(self._centre, [_CENTRE_HZ], fs=self.rate_hz)[1][0]
        self._gain = (1 + abs(smooth)) / abs(smooth * centre)
        self.delay_s = -float(np.angle(smooth * centre)) / (2 * np.pi * _CENTRE_HZ)

        self._smooth_state = np.zeros((len(self._smooth), 4, 2))
        self._centre_state = np.zeros((len(self._centre), 2, 2))
        self._recent = np.zeros((4, round(MEMORY_S * self.rate_hz)))
        self._last: FloatArray = np.zeros((2, 1))
        self._heard = 0

    def hear(self, samples: FloatArray) -> Percept | None:
        """Take the next samples, by time and ear. A very short block may give nothing yet."""
        # The slope of a sound grows with its frequency, so its envelope also follows the pitch.
        both = np.vstack([samples.T, np.diff(samples.T, prepend=self._last)])
        self._last = samples[-1:].T
        # The small constant keeps silence from decaying into slow denormal numbers.
        smoothed, self._smooth_state = signal.sosfilt(
            self._smooth, np.abs(both) + 1e-12, zi=self._smooth_state
        )
        skip = -self._heard % self._stride
        self._heard += len(samples)
        envelopes = smoothed[:, skip :: self._stride]
        if not envelopes.size:
            return None

        memory = self._recent.shape[1]
        history = np.hstack([self._recent, envelopes])
        self._recent = history[:, -memory:]
        peaks = maximum_filter1d(history, memory, origin=(memory - 1) // 2)[:, memory:]
        level, slope = np.split(envelopes / np.maximum(peaks, 1e-9), 2)
        swing = (level + _PITCH_GAIN * (slope - level)) * np.minimum(peaks[:2] / AUDIBLE, 1)
        rhythm, self._centre_state = signal.sosfilt(self._centre, swing, zi=self._centre_state)
        times_s = np.arange(skip, len(samples), self._stride) / self._sound_rate_hz
        return Percept(times_s, envelopes[:2], peaks[:2], self._gain * rhythm)


_JUMP: Final = 1.8
_STEADY: Final = 1.3
_RISE_S: Final = 0.045
_BEFORE_S: Final = 0.07
_REFRACTORY_S: Final = 0.15
_LONG_S: Final = 0.115 + MEMORY_S
"""After this, a short pulse has left the loudness and a long one has not."""
_NOTICING_S: Final = 0.015
"""The usual time from a pulse's onset to the jump in loudness."""


@dataclass(frozen=True)
class Noticed:
    """A pulse. A long one is noticed twice: as it begins, and again with ``long`` set."""

    onset_s: float
    ear: int
    attended: bool
    long: bool = False


class Onsets:
    """Follows each ear's loudness, block by block."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._recent = np.zeros((2, round(_LONG_S * rate_hz) + 1))
        self._count = 0
        self._last = [-np.inf, -np.inf]
        self._open: list[tuple[int, Noticed]] = []

    def follow(self, percept: Percept, focus: IntArray, onset_s: float) -> list[Noticed]:
        """Return what can now be told of the pulses."""
        memory, size = self._recent.shape[1], focus.size
        history = np.hstack([self._recent, percept.loudness])
        self._recent = history[:, -memory:]

        def ago(seconds: float) -> FloatArray:
            return history[:, memory - round(seconds * self._rate_hz) :][:, :size]

        steady = (ago(_BEFORE_S) > AUDIBLE) & (ago(_RISE_S) < _STEADY * ago(_BEFORE_S))
        jumping = steady & (percept.loudness > _JUMP * ago(_RISE_S))
        noticed = []
        for ear, at in np.argwhere(np.diff(jumping.astype(int), prepend=0) > 0).tolist():
            if self._count + at - self._last[ear] > _REFRACTORY_S * self._rate_hz:
                self._last[ear] = self._count + at
                began_s = onset_s + percept.times_s[at] - _NOTICING_S
                noticed.append(Noticed(began_s, ear, bool(focus[at] == 2 * ear - 1)))
                self._open.append((self._count + at + memory - 1, noticed[-1]))

        held = percept.loudness > 0.7 * ago(_LONG_S - _RISE_S)
        for due, pulse in self._open:
            if due < self._count + size and held[pulse.ear, due - self._count]:
                noticed.append(Noticed(pulse.onset_s, pulse.ear, pulse.attended, long=True))
        self._count += size
        self._open = [item for item in self._open if item[0] >= self._count]
        return noticed


_SHORTEST_CUE_S: Final = 0.3
_LONGEST_WORD_S: Final = 2.0
_LIKENESS: Final = 0.97


class Attention:
    """A cue is sound in one ear alone. It holds until the next sound in both ears is over.

    Where that sound is a word, the listener takes the ear that said what they mean to answer.
    """

    def __init__(self, rate_hz: float) -> None:
        self.intention: Word | None = None
        self.words: Mapping[Word, FloatArray] = {}
        """The envelope of each word that the listener knows."""
        self._rate_hz = rate_hz
        self._focus = 0
        self._ears = (False, False)
        self._steady_s = 0.0
        self._utterance: list[FloatArray] = []

    def follow(self, percept: Percept) -> IntArray:
        """Return, for each moment, -1 for the left ear, 1 for the right and 0 for neither."""
        audible = percept.loudness > AUDIBLE
        focus = np.zeros(percept.times_s.size, dtype=int)
        changes = np.flatnonzero(np.diff(audible).any(axis=0)) + 1
        for start, stop in pairwise([0, *changes, focus.size]):
            left, right = map(bool, audible[:, start])
            if (left, right) != self._ears:
                self._close()
                self._ears, self._steady_s = (left, right), 0.0
            self._steady_s += (stop - start) / self._rate_hz
            if left != right and self._steady_s >= _SHORTEST_CUE_S:
                self._focus = right - left
            if left != right and self._steady_s <= _LONGEST_WORD_S:
                self._utterance.append(percept.envelope[int(right), start:stop])
            if left and right:
                focus[start:stop] = self._focus
        return focus

    def _close(self) -> None:
        left, right = self._ears
        if left and right and self._steady_s >= _SHORTEST_CUE_S:
            self._focus = 0
        if self._utterance and (word := self._recognise(np.concatenate(self._utterance))):
            agreement = 0 if self.intention is None else 1 if word == self.intention else -1
            self._focus = agreement * (right - left)
        self._utterance = []

    def _recognise(self, heard: FloatArray) -> Word | None:
        likeness = {
            word: correlate(heard, known).max() / (np.linalg.norm(heard) * np.linalg.norm(known))
            for word, known in self.words.items()
        }
        best = max(likeness, key=likeness.__getitem__, default=None)
        return best if best and likeness[best] > _LIKENESS else None


LATENCY_S: Final = 0.048


@dataclass(frozen=True, eq=False)
class Drive:
    """Three rows over time: the left and right ear's rhythm, and the attended side (-1, 0, 1).

    Full modulation, unattended, peaks at 1.
    """

    times_s: FloatArray
    values: FloatArray


class Hearing:
    """Takes sound block by block."""

    def __init__(self, preset: Preset, sound_rate_hz: float) -> None:
        self._gains = np.array([preset.ignored_gain, 1, preset.attended_gain])
        self._sound_rate_hz = sound_rate_hz
        self._cochlea = Cochlea(sound_rate_hz)
        self._onsets = Onsets(self._cochlea.rate_hz)
        self.attention = Attention(self._cochlea.rate_hz)

    def learn(self, words: Mapping[Word, FloatArray]) -> None:
        """Learn how each word sounds, from its mono samples."""
        self.attention.words = {
            word: percept.envelope[0]
            for word, samples in words.items()
            if (percept := Cochlea(self._sound_rate_hz).hear(np.column_stack([samples, samples])))
        }

    def hear(self, samples: FloatArray, onset_s: float) -> tuple[Drive, list[Noticed]] | None:
        """Take the next samples (time by ear), the first of which sounds at ``onset_s``."""
        percept = self._cochlea.hear(samples)
        if percept is None:
            return None
        focus = self.attention.follow(percept)
        rhythm = percept.rhythm * self._gains[[1 - focus, 1 + focus]]
        times_s = onset_s + LATENCY_S - self._cochlea.delay_s + percept.times_s
        drive = Drive(times_s, np.vstack([rhythm, focus]))
        return drive, self._onsets.follow(percept, focus, onset_s)
