"""Where electrodes sit: on a unit sphere, and on the flat map of Souza (2018)."""

from collections.abc import Sequence
from functools import cache
from typing import Final

import mne
import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.eeg.electrodes import site

RIM: Final = 0.51
"""The radius of the ring through Fpz, T7, Oz and T8."""

# Radius and degrees, with the right ear at 0 and the nose at 90.
# fmt: off
_PUBLISHED: Final = {
    "Fp1": (0.51, 108), "Fp2": (0.51, 72), "F7": (0.51, 144), "F8": (0.51, 36),
    "F3": (0.33, 129), "F4": (0.33, 51), "T7": (0.51, 180), "T8": (0.51, 0),
    "C3": (0.25, 180), "C4": (0.25, 0), "P7": (0.51, 225), "P8": (0.51, 315),
    "P3": (0.33, 231), "P4": (0.33, 309), "O1": (0.51, 252), "O2": (0.51, 288),
    "Fz": (0.25, 90), "Cz": (0.0, 0), "Pz": (0.25, 270), "Oz": (0.51, 270),
}
# fmt: on


@cache
def _sphere() -> dict[str, FloatArray]:
    points = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    return {name: point / np.linalg.norm(point) for name, point in points.items()}


def unit_vectors(electrodes: Sequence[str]) -> FloatArray:
    """Return each electrode's direction from the head's centre: right, forward and up."""
    return np.array([_sphere()[site(name)] for name in electrodes])


@cache
def _flat(electrode: str) -> complex:
    if electrode in _PUBLISHED:
        radius, degrees = _PUBLISHED[electrode]
        return complex(radius * np.exp(1j * np.radians(degrees)))
    right, forward, up = _sphere()[electrode]
    radius = RIM * np.arccos(up) / np.arccos(_sphere()["T8"][2])
    return complex(radius * np.exp(1j * np.arctan2(forward, right)))


def polar_positions(channels: Sequence[str]) -> ComplexArray:
    """Return ``A exp(jθ)`` for each channel. A derivation sits midway between its electrodes.

    The real part, which is the channel's weight in the attention index, is exactly zero
    on the midline.
    """
    points = np.array([np.mean([_flat(end) for end in site(name).split("-")]) for name in channels])
    points.real[np.abs(points.real) < 1e-6] = 0
    return points
