"""The shapes that a response may take: smooth in time and over the scalp.

The weights of these shapes are taken to be independent, with a standard deviation of 1.
"""

from collections.abc import Sequence
from functools import cache
from typing import Final

import numpy as np
from scipy.spatial.distance import cdist

from bci_attention.arrays import FloatArray
from bci_attention.decoding.slow import RATE_HZ
from bci_attention.eeg.electrodes import TEN_TWENTY
from bci_attention.eeg.positions import unit_vectors
from bci_attention.protocol.pulses import Pulse

BUMP_S: Final = 0.05
PULSE_LAGS_S: Final = 0.08 + BUMP_S * np.arange(7)
TARGET_LAGS_S: Final = 0.15 + BUMP_S * np.arange(10)
SIZES_UV: Final = np.repeat([1.0, 0.8], [PULSE_LAGS_S.size, TARGET_LAGS_S.size])
"""The expected size of each bump: those that follow a pulse, then those that follow a target."""
MAPS: Final = 14
_SMOOTHNESS: Final = 0.65
_ANCHORS: Final = (*TEN_TWENTY, "TP9", "TP10", "Oz", "Fpz")


def bumps(pulses: Sequence[Pulse], lags_s: FloatArray, count: int) -> FloatArray:
    """Return, by lag and time, a bump after each pulse: up for the right ear, down for the left."""
    onsets_s = np.array([pulse.onset_s for pulse in pulses])
    signs = np.array([1.0 if pulse.side == "right" else -1.0 for pulse in pulses])
    since_s = np.arange(count)[:, np.newaxis] / RATE_HZ - onsets_s
    return np.asarray(np.exp(-0.5 * ((since_s - lags_s[:, None, None]) / BUMP_S) ** 2) @ signs)


def _kinship(electrodes: Sequence[str]) -> FloatArray:
    """Return how alike each electrode's response is expected to be to each anchor's.

    Auditory responses are largest over the front and centre. Any reference adds a constant.
    """
    places, anchors = unit_vectors(electrodes), unit_vectors(_ANCHORS)
    near = np.exp(-0.5 * (cdist(places, anchors) / _SMOOTHNESS) ** 2)
    central = [np.exp(-0.5 * cdist(at, unit_vectors(["FCz"])) ** 2) for at in (places, anchors)]
    return np.asarray(0.12 * near + 0.8 * central[0] @ central[1].T + 0.05)


@cache
def scalp_maps(channels: tuple[str, ...]) -> FloatArray:
    """Return the maps by channel, largest first. They are the same maps on any montage."""
    values, vectors = np.linalg.eigh(_kinship(_ANCHORS))
    projection = (vectors / np.sqrt(values))[:, ::-1][:, :MAPS]
    ends = [_kinship(name.split("-")) @ projection for name in channels]
    return np.array([end[0] - end[1:].sum(axis=0) for end in ends])
