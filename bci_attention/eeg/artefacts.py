"""The artefact rule of Souza (2018)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import minimum_filter1d

from bci_attention.arrays import FloatArray
from bci_attention.eeg.windows import Windows

BACKGROUND_S: Final = 20
LOST: Final = "samples lost or marked bad"
_LIMIT_SIGMAS: Final = 3
_SHARE_IN_A_ROW: Final = 0.05
_SHARE_IN_ALL: Final = 0.10


@dataclass(frozen=True)
class Rejection:
    """Why a window, counted from 0, was left out, and on which channels."""

    window: int
    reason: str
    channels: tuple[str, ...] = ()


def background_sigma(calibration: Windows, window_s: float) -> FloatArray:
    """Return each channel's standard deviation over the quietest 20 s of the calibration.

    Each channel has an equal say in which stretch is quietest. A stretch in which a channel
    went flat is a fault, not quiet.
    """
    variances = calibration.samples_uv[~calibration.broken].var(axis=-1)
    alive = variances.any(axis=0)
    whole = variances[variances[:, alive].all(axis=1)]
    if not whole.size:
        return np.full(variances.shape[1], np.inf)
    span = min(round(BACKGROUND_S / window_s), len(whole))
    stretches = sliding_window_view(whole, span, axis=0).mean(axis=-1)
    loudness = np.log(stretches[:, alive]).sum(axis=1)
    return np.asarray(np.sqrt(stretches[loudness.argmin()]))


def find_artefacts(
    windows: Windows, sigma_uv: FloatArray, channels: Sequence[str]
) -> list[Rejection]:
    """Return the windows to leave out. A fault on any channel rejects a window for all."""
    length = windows.samples_uv.shape[-1]
    beyond = np.abs(windows.samples_uv) > _LIMIT_SIGMAS * sigma_uv[:, np.newaxis]
    too_long = int(_SHARE_IN_A_ROW * length) + 1
    faults = {
        "over 10% of samples beyond 3 sigma": beyond.sum(axis=-1) > _SHARE_IN_ALL * length,
        "over 5% of samples in a row beyond 3 sigma": minimum_filter1d(
            beyond, too_long, mode="constant"
        ).any(axis=-1),
        "flat signal": ~windows.samples_uv.any(axis=-1) & (sigma_uv > 0),
    }
    rejections = []
    for window, broken in enumerate(windows.broken):
        if broken:
            rejections.append(Rejection(window, LOST))
        elif reason := next((name for name, hit in faults.items() if hit[window].any()), None):
            rows = np.flatnonzero(faults[reason][window])
            rejections.append(Rejection(window, reason, tuple(channels[row] for row in rows)))
    return rejections
