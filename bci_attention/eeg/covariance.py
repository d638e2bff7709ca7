"""Covariances that can be inverted, whatever the reference."""

from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray

_RIDGE: Final = 2e-3
_FLOOR_UV2: Final = 1e-12


def regularised(covariances: FloatArray) -> FloatArray:
    """Raise the eigenvalues that a reference, a bridge or a dead electrode leaves at zero.

    The floor follows the median eigenvalue, which one wild electrode cannot move.
    """
    values, vectors = np.linalg.eigh(covariances)
    usual = np.median(values, axis=-1, keepdims=True)
    floor = np.maximum(_RIDGE * usual, 1e-9 * values[..., -1:] + _FLOOR_UV2)
    return np.asarray(vectors * np.maximum(values, floor)[..., np.newaxis, :] @ vectors.mT)
