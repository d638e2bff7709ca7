"""The simulated listener's hearing: from stereo samples to what drives the EEG.

`Cochlea` extracts each ear's envelope. From it, `PulseDetector` finds the pulses that evoke ERPs,
and `AttentionModel` finds the cues and words that say which ear to attend. `AuditoryModel` joins
the three. Each keeps its state between blocks, so the sound may be divided in any way.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.protocol.events import Word
from bci_attention.simulation.presets import Preset

_AUDIBLE: Final = 1e-5
"""The least envelope that is heard, where 1 is full scale."""
_PEAK_HOLD_S: Final = 0.1
"""Loudness is the envelope's peak over this long, so that modulation does not change it."""
_OUTPUT_RATE_HZ: Final = 2000
_CENTRE_HZ: Final = 35
"""The modulation frequency at which the filters' gain and delay are compensated."""
_PITCH_GAIN: Final = 3
"""A frequency that swings by 20% drives about half the response of full amplitude modulation."""
_ASSR_LATENCY_S: Final = 0.048
"""Ross et al. (2000)."""

_CACHED_BLOCKS: Final = 8
"""Enough for both cues and the trial's sound, after each sound that can precede them."""
_MAX_CACHED_SAMPLES: Final = 2**19
"""A trial's sound fits, and takes about 20 MB of the cache."""

# A pulse begins where loudness rises by the onset ratio within the rise time, having grown by
# less than the steady ratio just before.
_ONSET_RATIO: Final = 1.8
_STEADY_RATIO: Final = 1.3
_RISE_S: Final = 0.045
_BEFORE_S: Final = 0.07
_REFRACTORY_S: Final = 0.15
_LONG_PULSE_S: Final = 0.115 + _PEAK_HOLD_S
"""This long after its onset, a short pulse has left the loudness and a long one has not."""
_DETECTION_DELAY_S: Final = 0.015
"""The usual time from a pulse's onset to the jump in loudness."""

_MIN_CUE_S: Final = 0.3
_MAX_WORD_S: Final = 2.0
_MIN_WORD_CORRELATION: Final = 0.97
"""How closely an envelope must match a known word's to be recognised."""


@dataclass(frozen=True, eq=False)
class CochlearOutput:
    """One block of sound after the cochlea, at about 2 kHz. The left ear comes first.

    Attributes
    ----------
    times_s : ndarray, shape (n_times,)
        The times, from the block's first sample.
    envelope : ndarray, shape (2, n_times)
        The rectified and smoothed sound.
    loudness : ndarray, shape (2, n_times)
        The envelope's peak over the last 0.1 s.
    modulation : ndarray, shape (2, n_times)
        The fluctuation of amplitude and pitch. Full amplitude modulation peaks at 1.
    """

    times_s: FloatArray
    envelope: FloatArray
    loudness: FloatArray
    modulation: FloatArray


@cache
def _low_pass(sound_rate_hz: float) -> FloatArray:
    """Return the second-order sections of the filter that smooths rectified sound."""
    from scipy import signal

    return np.asarray(signal.bessel(6, 150, norm="mag", fs=sound_rate_hz, output="sos"))


@lru_cache(maxsize=_CACHED_BLOCKS)
def _rectify_and_smooth(
    sound: bytes, dtype: str, state: bytes, sound_rate_hz: float
) -> tuple[FloatArray, bytes]:
    """Return the envelopes of both ears' sound and of its slope, and the filter's new state.

    This is the slowest step of a simulation. Sessions repeat a few sounds, and the silence
    between them returns the filter to the same state, so the arguments are bytes that can be
    cached. ``sound`` has shape (1 + n_samples, 2), and starts with the previous block's last
    sample. The envelopes have shape (4, n_samples).
    """
    from scipy import signal

    samples = np.frombuffer(sound, dtype).reshape(-1, 2).T
    rectified = np.empty((4, samples.shape[1] - 1), dtype)
    rectified[:2] = samples[:, 1:]
    # The slope of a sound grows with its frequency, so its envelope also follows the pitch.
    np.subtract(samples[:, 1:], samples[:, :-1], out=rectified[2:])
    np.abs(rectified, out=rectified)
    rectified += 1e-12  # Keeps silence from decaying into slow denormal numbers.
    envelopes, new_state = signal.sosfilt(
        _low_pass(sound_rate_hz), rectified, zi=np.frombuffer(state).reshape(-1, 4, 2)
    )
    envelopes.flags.writeable = False
    return envelopes, new_state.tobytes()


class Cochlea:
    """An envelope follower for both ears, with automatic gain control.

    Parameters
    ----------
    sound_rate_hz : float
        The sampling rate of the sound.

    Attributes
    ----------
    rate_hz : float
        The sampling rate of the output.
    delay_s : float
        How long the filters delay the modulation.
    """

    def __init__(self, sound_rate_hz: float) -> None:
        from scipy import signal

        self._sound_rate_hz = sound_rate_hz
        self._stride = max(1, round(sound_rate_hz / _OUTPUT_RATE_HZ))
        self.rate_hz = sound_rate_hz / self._stride
        low_pass = _low_pass(sound_rate_hz)
        self._high_pass = signal.butter(1, 5, "highpass", fs=self.rate_hz, output="sos")
        low = signal.freqz_sos(low_pass, [_CENTRE_HZ], fs=sound_rate_hz)[1][0]
        high = signal.freqz_sos(self._high_pass, [_CENTRE_HZ], fs=self.rate_hz)[1][0]
        self._gain = (1 + abs(low)) / abs(low * high)
        self.delay_s = -float(np.angle(low * high)) / (2 * np.pi * _CENTRE_HZ)

        self._low_pass_state = np.zeros((len(low_pass), 4, 2)).tobytes()
        self._high_pass_state = np.zeros((len(self._high_pass), 2, 2))
        self._recent = np.zeros((4, round(_PEAK_HOLD_S * self.rate_hz)))
        self._last_sample: FloatArray = np.zeros((1, 2))
        self._n_heard = 0

    def hear(self, samples: FloatArray) -> CochlearOutput | None:
        """Process the next block, of shape (n_samples, 2). A very short one may give nothing."""
        from scipy import signal
        from scipy.ndimage import maximum_filter1d

        skip = -self._n_heard % self._stride
        self._n_heard += len(samples)
        envelopes = self._envelopes(samples)[:, skip :: self._stride]
        if not envelopes.size:
            return None

        n_history = self._recent.shape[1]
        history = np.hstack([self._recent, envelopes])
        self._recent = history[:, -n_history:]
        peaks = maximum_filter1d(history, n_history, origin=(n_history - 1) // 2)[:, n_history:]
        level, slope = np.split(envelopes / np.maximum(peaks, 1e-9), 2)
        audibility = np.minimum(peaks[:2] / _AUDIBLE, 1)
        fluctuation = (level + _PITCH_GAIN * (slope - level)) * audibility
        modulation, self._high_pass_state = signal.sosfilt(
            self._high_pass, fluctuation, zi=self._high_pass_state
        )
        times_s = np.arange(skip, len(samples), self._stride) / self._sound_rate_hz
        return CochlearOutput(times_s, envelopes[:2], peaks[:2], self._gain * modulation)

    def _envelopes(self, samples: FloatArray) -> FloatArray:
        sound = np.concatenate([self._last_sample, samples])
        self._last_sample = samples[-1:]
        too_long_to_cache = len(samples) > _MAX_CACHED_SAMPLES
        smooth = _rectify_and_smooth.__wrapped__ if too_long_to_cache else _rectify_and_smooth
        envelopes, self._low_pass_state = smooth(
            sound.tobytes(), sound.dtype.str, self._low_pass_state, self._sound_rate_hz
        )
        return envelopes


@dataclass(frozen=True)
class HeardPulse:
    """A pulse that the listener has detected.

    Attributes
    ----------
    onset_s : float
        When it began.
    ear : int
        0 for the left ear, and 1 for the right.
    attended : bool
        Whether the listener was attending to that ear.
    long : bool
        A long pulse (a target) is reported twice: as it begins, and again with this set.
    """

    onset_s: float
    ear: int
    attended: bool
    long: bool = False


class PulseDetector:
    """Finds pulses as sudden rises in loudness, in cochlear output sampled at ``rate_hz``."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._recent = np.zeros((2, round(_LONG_PULSE_S * rate_hz) + 1))
        self._n_seen = 0
        self._last_onset = [-np.inf, -np.inf]
        self._pending: list[tuple[int, HeardPulse]] = []

    def process(
        self, heard: CochlearOutput, attended_side: IntArray, onset_s: float
    ) -> list[HeardPulse]:
        """Return the pulses that begin, or prove long, in a block that starts at ``onset_s``."""
        n_history, size = self._recent.shape[1], attended_side.size
        history = np.hstack([self._recent, heard.loudness])
        self._recent = history[:, -n_history:]

        def ago(seconds: float) -> FloatArray:
            return history[:, n_history - round(seconds * self._rate_hz) :][:, :size]

        steady = (ago(_BEFORE_S) > _AUDIBLE) & (ago(_RISE_S) < _STEADY_RATIO * ago(_BEFORE_S))
        jumping = steady & (heard.loudness > _ONSET_RATIO * ago(_RISE_S))
        pulses = []
        for ear, at in np.argwhere(np.diff(jumping.astype(int), prepend=0) > 0).tolist():
            if self._n_seen + at - self._last_onset[ear] > _REFRACTORY_S * self._rate_hz:
                self._last_onset[ear] = self._n_seen + at
                began_s = onset_s + heard.times_s[at] - _DETECTION_DELAY_S
                pulses.append(HeardPulse(began_s, ear, bool(attended_side[at] == 2 * ear - 1)))
                self._pending.append((self._n_seen + at + n_history - 1, pulses[-1]))

        held = heard.loudness > 0.7 * ago(_LONG_PULSE_S - _RISE_S)
        for due, pulse in self._pending:
            if due < self._n_seen + size and held[pulse.ear, due - self._n_seen]:
                pulses.append(HeardPulse(pulse.onset_s, pulse.ear, pulse.attended, long=True))
        self._n_seen += size
        self._pending = [item for item in self._pending if item[0] >= self._n_seen]
        return pulses


class AttentionModel:
    """Decides which ear the listener attends to, from the sound alone.

    A cue is sound in one ear only, and holds until the next sound in both ears is over. If the
    cue is a known word, the listener attends to the ear that stands for their own answer.

    Attributes
    ----------
    intention : {"yes", "no"} or None
        The answer that the listener means to give.
    words : mapping of str to ndarray
        The envelope of each word that the listener knows.
    """

    def __init__(self, rate_hz: float) -> None:
        self.intention: Word | None = None
        self.words: Mapping[Word, FloatArray] = {}
        self._rate_hz = rate_hz
        self._attended_side = 0
        self._sounding = (False, False)
        self._sounding_s = 0.0
        self._utterance: list[FloatArray] = []

    def process(self, heard: CochlearOutput) -> IntArray:
        """Return the attended side at each time: -1 for left, 1 for right and 0 for neither."""
        audible = heard.loudness > _AUDIBLE
        attended_side = np.zeros(heard.times_s.size, dtype=int)
        changes = np.flatnonzero(np.diff(audible).any(axis=0)) + 1
        for start, stop in pairwise([0, *changes, attended_side.size]):
            left, right = map(bool, audible[:, start])
            if (left, right) != self._sounding:
                self._end_sound()
                self._sounding, self._sounding_s = (left, right), 0.0
            self._sounding_s += (stop - start) / self._rate_hz
            if left != right and self._sounding_s >= _MIN_CUE_S:
                self._attended_side = right - left
            if left != right and self._sounding_s <= _MAX_WORD_S:
                self._utterance.append(heard.envelope[int(right), start:stop])
            if left and right:
                attended_side[start:stop] = self._attended_side
        return attended_side

    def _end_sound(self) -> None:
        left, right = self._sounding
        if left and right and self._sounding_s >= _MIN_CUE_S:
            self._attended_side = 0
        if self._utterance and (word := self._recognise(np.concatenate(self._utterance))):
            spoken_side = right - left
            if self.intention is None:
                self._attended_side = 0
            else:
                self._attended_side = spoken_side if word == self.intention else -spoken_side
        self._utterance = []

    def _recognise(self, heard: FloatArray) -> Word | None:
        from scipy.signal import correlate

        correlations = {
            word: correlate(heard, known).max() / (np.linalg.norm(heard) * np.linalg.norm(known))
            for word, known in self.words.items()
        }
        best = max(correlations, key=correlations.__getitem__, default=None)
        return best if best and correlations[best] > _MIN_WORD_CORRELATION else None


@dataclass(frozen=True, eq=False)
class AssrDrive:
    """The input that drives the steady-state response.

    Attributes
    ----------
    times_s : ndarray, shape (n_times,)
        When it reaches the EEG.
    values : ndarray, shape (3, n_times)
        The left ear's modulation, the right ear's, and the attended side (-1, 0 or 1). Full
        modulation peaks at 1 when neither ear is attended.
    """

    times_s: FloatArray
    values: FloatArray


class AuditoryModel:
    """The whole auditory pathway, for a listener of one preset and sound at one sampling rate."""

    def __init__(self, preset: Preset, sound_rate_hz: float) -> None:
        self._gains = np.array([preset.ignored_gain, 1, preset.attended_gain])
        self._sound_rate_hz = sound_rate_hz
        self._cochlea = Cochlea(sound_rate_hz)
        self._pulse_detector = PulseDetector(self._cochlea.rate_hz)
        self.attention = AttentionModel(self._cochlea.rate_hz)

    def learn(self, words: Mapping[Word, FloatArray]) -> None:
        """Learn how each word sounds, from its mono samples."""
        self.attention.words = {
            word: heard.envelope[0]
            for word, samples in words.items()
            if (heard := Cochlea(self._sound_rate_hz).hear(np.column_stack([samples, samples])))
        }

    def hear(
        self, samples: FloatArray, onset_s: float
    ) -> tuple[AssrDrive, list[HeardPulse]] | None:
        """Process the next block of sound.

        Parameters
        ----------
        samples : ndarray, shape (n_samples, 2)
            The sound, left ear first.
        onset_s : float
            When its first sample is heard.

        Returns
        -------
        (AssrDrive, list of HeardPulse) or None
            None if the block is too short to give any output yet.
        """
        heard = self._cochlea.hear(samples)
        if heard is None:
            return None
        attended_side = self.attention.process(heard)
        modulation = heard.modulation * self._gains[[1 - attended_side, 1 + attended_side]]
        times_s = onset_s + _ASSR_LATENCY_S - self._cochlea.delay_s + heard.times_s
        drive = AssrDrive(times_s, np.vstack([modulation, attended_side]))
        return drive, self._pulse_detector.process(heard, attended_side, onset_s)
