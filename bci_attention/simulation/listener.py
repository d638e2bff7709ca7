"""The simulated listener, who is given sound and returns EEG.

The EEG is a background plus the responses to the samples that were played. The listener is never
told the cue or the schedule, and knows nothing of a question but their own answer.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.electrodes import unit_vectors
from bci_attention.eeg.recording import Recording
from bci_attention.protocol.events import Word
from bci_attention.simulation.hearing import AssrDrive, AuditoryModel, HeardPulse
from bci_attention.simulation.presets import Preset
from bci_attention.simulation.responses import (
    ERP_DURATION_S,
    ErpModel,
    assr_pattern,
    audiometry_drive,
)

_DRIFT_PERIODS_S: Final = np.array([23, 61, 170, 500])
"""The periods of the sinusoids whose sum is the drift in each ear's log gain."""
_ALPHA_HZ: Final = (7, 14)
_SLOW_WAVES_HZ: Final = (0.5, 5)
_FALLING_ASLEEP_S: Final = (300, 700)
"""When a drowsy listener begins to doze, and when their sleep is deepest."""
_DOZING_PERIOD_S: Final = 75
"""The period with which the depth of sleep waxes and wanes."""
# What the deepest sleep adds, as a fraction of the waking value.
_ASLEEP_RESPONSE: Final = -0.6
_ASLEEP_ALPHA: Final = -0.7
_ASLEEP_SLOW_WAVES: Final = 2.0


class _StreamingFilter:
    """An IIR filter of consecutive blocks, which starts settled on the first sample's offset."""

    def __init__(self, numerator: FloatArray, denominator: FloatArray) -> None:
        self._coefficients = numerator, denominator
        self._state: FloatArray | None = None

    def apply(self, samples: FloatArray) -> FloatArray:
        from scipy import signal

        if self._state is None:
            self._state = np.outer(samples[:, 0], signal.lfilter_zi(*self._coefficients))
        filtered, self._state = signal.lfilter(*self._coefficients, samples, zi=self._state)
        return np.asarray(filtered)


class BrainState:
    """Slow changes in the listener: drifting gains, drowsiness and alpha lateralisation.

    Its filters keep their state, so stretches of the background must be given in order.
    """

    def __init__(
        self, preset: Preset, channels: Sequence[str], rate_hz: float, rng: np.random.Generator
    ) -> None:
        from scipy import signal

        self._preset = preset
        self._phases = rng.uniform(0, 2 * np.pi, (2, _DRIFT_PERIODS_S.size, 1))
        right, forward, _ = unit_vectors(channels).T
        self._alpha_lateralisation = preset.alpha_shift * right * (1 - forward) / 2
        self._alpha, self._slow_waves = (
            _StreamingFilter(*signal.butter(1, band_hz, "bandpass", fs=rate_hz))
            for band_hz in (_ALPHA_HZ, _SLOW_WAVES_HZ)
        )

    def _sleep_depth(self, times_s: FloatArray) -> FloatArray:
        if not self._preset.falls_asleep:
            return np.zeros_like(times_s)
        depth = np.interp(times_s, _FALLING_ASLEEP_S, (0, 1))
        return np.asarray(depth * (0.75 + 0.25 * np.cos(2 * np.pi * times_s / _DOZING_PERIOD_S)))

    def gains(self, times_s: FloatArray) -> FloatArray:
        """Return the gain of the responses to each ear, with shape (2, n_times)."""
        gains = np.outer(self._preset.ear_gains, 1 + _ASLEEP_RESPONSE * self._sleep_depth(times_s))
        if self._preset.drift:
            waves = np.sin(2 * np.pi * times_s / _DRIFT_PERIODS_S[:, np.newaxis] + self._phases)
            gains *= np.exp(self._preset.drift * waves.sum(axis=1) * np.sqrt(2 / waves.shape[1]))
        return gains

    def rhythm_changes_uv(
        self, samples: FloatArray, times_s: FloatArray, attended_side: FloatArray
    ) -> FloatArray:
        """Return what to add to a stretch of background, of shape (n_channels, n_times).

        Posterior alpha rises on the attended side. Sleep lowers alpha and raises slow waves.
        """
        if not (self._preset.alpha_shift or self._preset.falls_asleep):
            return np.zeros_like(samples)
        sleep = self._sleep_depth(times_s)
        alpha_change = np.outer(self._alpha_lateralisation, attended_side) + _ASLEEP_ALPHA * sleep
        added = self._alpha.apply(samples) * alpha_change
        if self._preset.falls_asleep:
            added += self._slow_waves.apply(samples) * _ASLEEP_SLOW_WAVES * sleep
        return np.asarray(added)


class SimulatedListener:
    """One simulated person, who adds their responses to a background EEG.

    Parameters
    ----------
    preset : Preset
        The kind of listener.
    background : Recording
        EEG from scalp electrodes, whose first sample is at time 0. If it runs out it is played
        backwards and forwards, which leaves no step.
    sound_rate_hz : float
        The sampling rate of the sound.
    rng : numpy.random.Generator
        Draws the person's topographies, latencies and drift.
    pulses : bool
        Whether pulses evoke ERPs. Leaving them out can save loading the head model.
    by_octaves : bool
        Whether to model audiometry. Such a listener has a hearing threshold in each octave,
        does not attend, and must be given each sound whole.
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
        self._audiometry_rate_hz = sound_rate_hz if by_octaves else None
        assr_preset = replace(preset, far_side_coherence=None) if by_octaves else preset
        self._assr_uv = assr_pattern(assr_preset, background, rng)
        self._state = BrainState(preset, background.channels, background.rate_hz, rng)
        self._erps = ErpModel(preset, background.channels, rng) if pulses else None
        self._hearing = AuditoryModel(preset, sound_rate_hz)
        self._drives: list[AssrDrive] = []
        self._pulses: list[HeardPulse] = []

    def learn(self, words: Mapping[Word, FloatArray]) -> None:
        """Learn how "yes" and "no" sound, from their mono samples."""
        self._hearing.learn(words)

    def intend(self, answer: Word) -> None:
        """Choose the answer to give. The listener must still hear which ear stands for it."""
        self._hearing.attention.intention = answer

    def hear(self, samples: FloatArray, onset_s: float) -> None:
        """Hear samples of shape (n_samples, 2), the first of which sounds at ``onset_s``."""
        if not self._preset.hears:
            return
        if self._audiometry_rate_hz:
            self._drives.append(
                audiometry_drive(self._preset, samples, self._audiometry_rate_hz, onset_s)
            )
            return
        heard = self._hearing.hear(samples, onset_s)
        if heard is None:
            return
        drive, pulses = heard
        self._pulses += pulses
        if self._drives:
            last = self._drives[-1]
            # Bridge blocks that run on from each other, or EEG samples would fall between them.
            if 0 < drive.times_s[0] - last.times_s[-1] < 0.001:
                times_s = np.concatenate([last.times_s[-1:] + 1e-9, drive.times_s])
                drive = AssrDrive(times_s, np.hstack([last.values[:, -1:], drive.values]))
        self._drives.append(drive)

    def cut_off(self, time_s: float) -> None:
        """Discard the responses from this time on, because the sound was stopped."""
        parts = [(drive, drive.times_s < time_s) for drive in self._drives]
        self._drives = [
            AssrDrive(drive.times_s[kept], drive.values[:, kept])
            for drive, kept in parts
            if kept.any()
        ]
        self._pulses = [pulse for pulse in self._pulses if pulse.onset_s < time_s]

    def eeg(self, start: int, stop: int) -> FloatArray:
        """Return a stretch of the listener's EEG. Stretches must be asked for in order.

        Parameters
        ----------
        start, stop : int
            The range of sample numbers, at the background's rate.

        Returns
        -------
        ndarray of float32, shape (n_channels, stop - start)
            The EEG, in microvolts.
        """
        numbers = np.arange(start, stop)
        last = self._background.samples_uv.shape[1] - 1
        reflected = last - np.abs(numbers % (2 * last) - last)
        samples = self._background.samples_uv[:, reflected].astype(np.float32)
        if not numbers.size:
            return samples
        times_s = numbers / self._background.rate_hz
        self._drives = [drive for drive in self._drives if drive.times_s[-1] >= times_s[0]]
        self._pulses = [
            pulse for pulse in self._pulses if pulse.onset_s + ERP_DURATION_S > times_s[0]
        ]
        drive_values = np.zeros((3, numbers.size))
        for drive in self._drives:
            drive_values += [np.interp(times_s, drive.times_s, row, 0, 0) for row in drive.values]
        gains = self._state.gains(times_s)
        samples += self._state.rhythm_changes_uv(samples, times_s, drive_values[2])
        samples += self._assr_uv @ (gains * drive_values[:2])
        for pulse in self._pulses:
            span = slice(*np.searchsorted(times_s, [pulse.onset_s, pulse.onset_s + ERP_DURATION_S]))
            if self._erps and span.start < span.stop:
                samples[:, span] += gains[pulse.ear, span] * self._erps.response_uv(
                    pulse, times_s[span]
                )
        return samples
