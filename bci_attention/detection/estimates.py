"""A response's amplitude and phase on each channel, and the noise beside it."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.detection.coherence import power
from bci_attention.detection.measurement import Measurement
from bci_attention.detection.neighbours import Split

_NOISE_ROWS: Final = 100


@dataclass(frozen=True, eq=False)
class Estimates:
    """By channel. Both sizes are peak microvolts, and the amplitude includes the noise."""

    amplitudes_uv: FloatArray
    phases_deg: FloatArray | None
    """Of a cosine at the event's onset; None if there is no one phase."""
    noises_uv: FloatArray
    """The root mean square of the amplitudes that noise alone would give."""


def estimate(
    measurement: Measurement,
    montage: FloatArray,
    runs: IntArray | None = None,
    offset_hz: float = 0.0,
) -> Estimates:
    """Average all windows in phase or, given ``runs``, each run in phase and the runs in power.

    Each row of ``montage`` mixes the measured channels into one that is reported.
    """
    count = len(measurement.values)
    runs = np.zeros(count, dtype=int) if runs is None else runs
    split = Split.of(measurement, runs, _NOISE_ROWS)
    noise = power(split.noise[:: len(split.noise) // (4 * _NOISE_ROWS) + 1] @ montage.T)
    # The median of an exponential is ln 2 of its mean, and is not moved by other tones.
    noises_uv = np.sqrt(np.median(noise, axis=0) / np.log(2) * len(split.tested) / count)
    if runs[-1]:
        scatter = (split.tested.conj().T @ split.tested).real
        powers = np.maximum(np.sum(montage @ scatter * montage, axis=1), 0)
        return Estimates(np.sqrt(powers / count), None, noises_uv)
    mean = montage @ measurement.spectrum(np.array([offset_hz]))[:, 0]
    return Estimates(np.abs(mean), np.angle(mean, deg=True), noises_uv)
