"""The MSC and the attention index, as scikit-learn transformers of epoch arrays."""

from collections.abc import Sequence
from typing import Any, Final, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from bci_attention.arrays import FloatArray
from bci_attention.decoding.coherence import (
    spatial_coherence,
)
from bci_attention.decoding.trial import MIN_CLEAN_WINDOWS
from bci_attention.detection.coherence import bias_corrected_coherence, magnitude_squared_coherence
from bci_attention.eeg.electrodes import check_electrodes
from bci_attention.eeg.recording import USABLE_BANDWIDTH, Event, Recording
from bci_attention.eeg.windows import count_windows, cut_windows
from bci_attention.errors import InputError
from bci_attention.protocol.paradigm import PUBLISHED_WINDOW_S, Paradigm

_PUBLISHED_MODULATORS_HZ: Final = Paradigm().modulators_hz


def _coherence(
    X: Any, rate_hz: float, frequencies_hz: Sequence[float], window_s: float, *, corrected: bool
) -> FloatArray:
    """Take (n_epochs, n_channels, n_times) to MSC: (n_epochs, n_frequencies, n_channels)."""
    if not hasattr(X, "metadata") and len(X) and hasattr(X[0], "metadata"):
        X = np.concatenate([epochs.get_data(verbose="error") for epochs in X])
    epochs = X.get_data(verbose="error") if hasattr(X, "metadata") else np.asarray(X, dtype=float)
    if epochs.ndim != 3 or not np.isfinite(epochs).all():
        raise InputError(
            f"The epochs have shape {epochs.shape}, or values that are not finite.",
            "Give finite numbers in shape (n_epochs, n_channels, n_times).",
        )
    if not 0 < min(frequencies_hz) <= max(frequencies_hz) < USABLE_BANDWIDTH * rate_hz:
        raise InputError(
            f"{max(frequencies_hz):g} Hz cannot be measured at {rate_hz:g} samples a second.",
            "Check `rate_hz` and the frequencies.",
        )
    event = Event("", 0, epochs.shape[-1] / rate_hz, rate_hz)
    if not window_s > 0 or count_windows(event.duration_s, window_s) < MIN_CLEAN_WINDOWS:
        raise InputError(
            f"An epoch of {event.duration_s:.3g} s does not hold two windows of {window_s:.3g} s.",
            "Shorten `window_s`.",
        )
    coherence = bias_corrected_coherence if corrected else magnitude_squared_coherence
    rows, values = range(epochs.shape[1]), []
    for samples in epochs:
        # Rounding can leave the last window a sample short. The MSC has no unit, so any will do.
        scaled = np.pad(samples, ((0, 0), (0, 1)), "edge") / (np.ptp(samples, axis=1).max() or 1)
        recording = Recording(100 * scaled, tuple(map(str, rows)), rate_hz)
        windows = cut_windows(recording, event, rows, window_s, frequencies_hz)
        values.append(coherence(windows.coefficients[..., ~windows.broken]))
    return np.reshape(values, (len(epochs), len(frequencies_hz), len(rows)))


class MagnitudeSquaredCoherence(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Each channel's magnitude-squared coherence (MSC) with tones at some frequencies.

    An epoch is cut into windows, and none is rejected.

    Parameters
    ----------
    rate_hz : float
        The epochs' sampling rate.
    frequencies_hz : sequence of float
        By default, the published left and right modulators.
    window_s : float
        The length of a window. By default it is the published 1.702 s.
    corrected : bool
        Whether to give ``(M · MSC - 1) / (M - 1)`` for M windows, which averages zero in noise.
    """

    def __init__(
        self,
        rate_hz: float,
        frequencies_hz: Sequence[float] = _PUBLISHED_MODULATORS_HZ,
        window_s: float = PUBLISHED_WINDOW_S,
        corrected: bool = False,
    ) -> None:
        self.rate_hz = rate_hz
        self.frequencies_hz = frequencies_hz
        self.window_s = window_s
        self.corrected = corrected

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn nothing."""
        return self

    def transform(self, X: Any) -> FloatArray:
        """Take (n_epochs, n_channels, n_times) to (n_epochs, n_frequencies * n_channels).

        A row has every channel at the first frequency, then at the second, and so on.
        """
        frequencies_hz = np.atleast_1d(self.frequencies_hz).tolist()
        values = _coherence(
            X, self.rate_hz, frequencies_hz, self.window_s, corrected=self.corrected
        )
        return values.reshape(len(values), -1)


class AttentionIndex(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """The attention index of Souza (2018), at the left and at the right modulator.

    An epoch is cut into windows, and none is rejected.

    Parameters
    ----------
    channels : sequence of str
        The standard names of the epochs' electrodes, in order.
    rate_hz : float
        Their sampling rate.
    modulators_hz : pair of float
        The left and the right modulator. By default they are the published ones.
    window_s : float
        The length of a window. By default it is the published 1.702 s.
    corrected : bool
        Whether to use the bias-corrected MSC.
    calibration : ndarray, shape (n_channels, n_times), optional
        The EEG with no ear attended, whose MSC is the baseline. Without it, the baseline is the
        mean MSC of the epochs that are fitted, and the indices suit a trained classifier only.

    Attributes
    ----------
    baseline_ : ndarray, shape (2, n_channels)
        The MSC that is subtracted, at each modulator.
    """

    def __init__(
        self,
        channels: Sequence[str],
        rate_hz: float,
        modulators_hz: Sequence[float] = _PUBLISHED_MODULATORS_HZ,
        window_s: float = PUBLISHED_WINDOW_S,
        corrected: bool = False,
        calibration: FloatArray | None = None,
    ) -> None:
        self.channels = channels
        self.rate_hz = rate_hz
        self.modulators_hz = modulators_hz
        self.window_s = window_s
        self.corrected = corrected
        self.calibration = calibration

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the baseline. The labels are not used."""
        epochs = X if self.calibration is None else [self.calibration]
        self.baseline_ = self._coherence(epochs).mean(axis=0)
        return self

    def transform(self, X: Any) -> FloatArray:
        """Take (n_epochs, n_channels, n_times) to (n_epochs, 2)."""
        check_is_fitted(self)
        changes = self._coherence(X) - self.baseline_
        return spatial_coherence(changes, check_electrodes(self.channels)).real

    def _coherence(self, X: Any) -> FloatArray:
        values = _coherence(
            X, self.rate_hz, self.modulators_hz, self.window_s, corrected=self.corrected
        )
        if values.shape[1:] != (2, len(self.channels)):
            raise InputError(
                f"The epochs have {values.shape[2]} channels, `channels` names "
                f"{len(self.channels)}, and there are {values.shape[1]} modulators.",
                "Name every channel in order, and give a left and a right modulator.",
            )
        return values
