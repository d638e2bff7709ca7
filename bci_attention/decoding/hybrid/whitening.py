"""The slow EEG's noise, as a vector autoregression that is learned as the session goes."""

from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.decoding.slow import RATE_HZ, Slow
from bci_attention.eeg.covariance import regularised

ORDER: Final = 3
_MEMORY_SAMPLES: Final = 300 * RATE_HZ
_RIDGE: Final = 0.02
"""Times the regressors a sample, and the median electrode's variance."""
_OUTLIER: Final = 1.5
_MISSING: Final = 1e4


def lagged(series: FloatArray) -> FloatArray:
    """Return rows by time as ``ORDER + 1`` blocks of rows, each one sample later than the last."""
    count = series.shape[1]
    return np.vstack([series[:, ORDER - lag : count - lag] for lag in range(ORDER + 1)])


def _usable(slow: Slow) -> FloatArray:
    return np.asarray(lagged(slow.usable[np.newaxis].astype(float)).min(axis=0))


class Whitening:
    """Starts from a calibration."""

    def __init__(self, calibration: Slow) -> None:
        size = len(calibration.samples_uv) * (ORDER + 1)
        self._scatter, self._count = np.zeros((size, size)), 0.0
        rows = lagged(calibration.samples_uv)
        self.learn(rows, _usable(calibration))
        weights = self.weights(calibration, self.filter(calibration) @ rows)
        self._scatter, self._count = np.zeros((size, size)), 0.0
        self.learn(rows, weights)

    def learn(self, rows: FloatArray, weights: FloatArray) -> None:
        """Take lagged samples, and how far each moment is to be trusted."""
        kept = min(1, _MEMORY_SAMPLES / max(self._count, 1))
        self._scatter = kept * self._scatter + (rows * weights) @ rows.T
        self._count = kept * self._count + weights.sum()

    def filter(self, slow: Slow) -> FloatArray:
        """Return what turns an event's lagged samples into white noise, deaf to dead electrodes."""
        size = len(slow.samples_uv)
        moments = self._scatter / max(self._count, 1)
        usual = float(np.median(np.diag(moments))) + 1e-12
        dead = np.tile(~slow.samples_uv.any(axis=1), ORDER + 1)
        moments = moments + np.diag(_MISSING * usual * dead)
        ridge = _RIDGE * usual * ORDER * size / max(self._count, 1) * np.eye(ORDER * size)
        taps = np.linalg.solve(moments[size:, size:] + ridge, moments[size:, :size])
        predictor = np.hstack([np.eye(size), -taps.T])
        errors = regularised(predictor @ moments @ predictor.T)
        return np.asarray(np.linalg.solve(np.linalg.cholesky(errors), predictor))

    @staticmethod
    def weights(slow: Slow, white: FloatArray) -> FloatArray:
        """Return each moment's weight: 1, less in a blink or a burst, and 0 where unusable."""
        return np.asarray(_usable(slow) / np.maximum(np.mean(white**2, axis=0) / _OUTLIER, 1))
