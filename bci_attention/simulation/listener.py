"""A listener who is given sound and gives EEG, and is told nothing else."""

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.recording import Recording
from bci_attention.simulation.head import response_pattern
from bci_attention.simulation.hearing import Drive, Hearing
from bci_attention.simulation.presets import Preset


class SimulatedListener:
    """Adds responses to a background, whose first sample is at time 0."""

    def __init__(
        self, preset: Preset, background: Recording, sound_rate_hz: float, rng: np.random.Generator
    ) -> None:
        self._background = background
        self._pattern_uv = response_pattern(preset, background, rng)
        self._hearing = Hearing(preset, sound_rate_hz)
        self._drives: list[Drive] = []

    def hear(self, samples: FloatArray, onset_s: float) -> None:
        """Take stereo samples (time by ear), the first of which sounds at ``onset_s``."""
        drive = self._hearing.hear(samples, onset_s)
        if not drive.times_s.size:
            return
        if self._drives:
            last = self._drives[-1]
            # Bridge blocks that run on from each other, or EEG samples would fall between them.
            if 0 < drive.times_s[0] - last.times_s[-1] < 0.001:
                times_s = np.concatenate([last.times_s[-1:] + 1e-9, drive.times_s])
                drive = Drive(times_s, np.hstack([last.values[:, -1:], drive.values]))
        self._drives.append(drive)

    def eeg(self, start: int, stop: int) -> FloatArray:
        """Return microvolts by channel and time. Stretches must be asked for in order."""
        samples = self._background.samples_uv[:, start:stop].astype(np.float32)
        times_s = (start + np.arange(samples.shape[1])) / self._background.rate_hz
        if not times_s.size:
            return samples
        self._drives = [drive for drive in self._drives if drive.times_s[-1] >= times_s[0]]
        for drive in self._drives:
            ears = [np.interp(times_s, drive.times_s, ear, 0, 0) for ear in drive.values]
            samples += self._pattern_uv @ np.array(ears)
        return samples
