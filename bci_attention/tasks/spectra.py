"""The mean spectra and scalp maps of a session, which its report draws.

They are computed while the recording is open, and are small enough to keep for every session of
a cohort. A result therefore holds no EEG, and can be reported after its file has gone.

In noise the magnitude-squared coherence (MSC) of M windows is 1/M, so a short trial would stand
above its longer calibration with no response at all. Every MSC here is corrected for that.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.decoding.pipeline import Outcome
from bci_attention.decoding.trial import Screening
from bci_attention.detection.coherence import bias_corrected_coherence
from bci_attention.eeg.electrodes import is_scalp, modern_name
from bci_attention.eeg.recording import LazyRecording
from bci_attention.eeg.windows import cut_windows
from bci_attention.protocol.events import CALIBRATION
from bci_attention.protocol.paradigm import Paradigm

_USUAL_MAX_HZ: Final = 48
"""Where the spectra end, just below the mains, unless a modulator needs more."""


@dataclass(frozen=True, eq=False)
class MeanSpectra:
    """The mean over the events of one name, on the windows that passed artefact rejection.

    Attributes
    ----------
    count : int
        How many events were averaged.
    power_uv2_hz : ndarray, shape (n_frequencies,)
        The power spectral density in µV²/Hz, averaged over the electrodes in use.
    coherence : ndarray, shape (n_frequencies,)
        The bias-corrected MSC, averaged over the electrodes in use.
    change : ndarray, shape (2, n_channels)
        The bias-corrected MSC at the left and the right modulator, less that in the calibration.
    """

    count: int
    power_uv2_hz: FloatArray
    coherence: FloatArray
    change: FloatArray


@dataclass(frozen=True, eq=False)
class SessionSpectra:
    """A session's mean spectra, for the calibration and for each kind of trial.

    Attributes
    ----------
    frequencies_hz : ndarray, shape (n_frequencies,)
        The Fourier frequencies of one window. The nearest to each modulator is moved onto it.
    channels : tuple of str
        The electrodes in use, and then the other scalp electrodes.
    by_event : dict of str to MeanSpectra
        The spectra, by event name.
    """

    frequencies_hz: FloatArray
    channels: tuple[str, ...]
    by_event: dict[str, MeanSpectra]


def average_spectra(
    recording: LazyRecording,
    paradigm: Paradigm,
    in_use: Sequence[str],
    outcomes: Sequence[Outcome],
) -> SessionSpectra:
    """Average the spectra of a session's trials, and of the calibrations that they used.

    Parameters
    ----------
    recording : LazyRecording
        The recording, referenced as it was for decoding.
    paradigm : Paradigm
        Gives the window length and the modulators.
    in_use : sequence of str
        The electrodes of the attention index.
    outcomes : sequence of Outcome
        The trials. Those that have no attention index are left out.

    Returns
    -------
    SessionSpectra
    """
    estimator = _SpectrumEstimator(recording, paradigm, in_use)
    decided = [outcome for outcome in outcomes if outcome.index]
    calibrations = {
        screening: estimator.estimate(screening)
        for screening in dict.fromkeys(outcome.calibration for outcome in decided)
    }
    # Each event, with the calibration that is its baseline. A calibration is its own.
    pairs: dict[str, list[tuple[_EventSpectra, _EventSpectra]]] = defaultdict(list)
    for calibration in calibrations.values():
        pairs[CALIBRATION].append((calibration, calibration))
    for outcome in decided:
        trial = estimator.estimate(outcome.listening)
        pairs[outcome.listening.event.label].append((trial, calibrations[outcome.calibration]))
    means = {label: _average(pairs[label]) for label in sorted(pairs)}
    return SessionSpectra(estimator.frequencies_hz, estimator.channels, means)


@dataclass(frozen=True, eq=False)
class _EventSpectra:
    """One event's spectra, and its MSC in shape (2, n_channels) at the two modulators."""

    power_uv2_hz: FloatArray
    coherence: FloatArray
    modulator_coherence: FloatArray


def _average(pairs: Sequence[tuple[_EventSpectra, _EventSpectra]]) -> MeanSpectra:
    changes = [
        event.modulator_coherence - baseline.modulator_coherence for event, baseline in pairs
    ]
    return MeanSpectra(
        count=len(pairs),
        power_uv2_hz=np.mean([event.power_uv2_hz for event, _ in pairs], axis=0),
        coherence=np.mean([event.coherence for event, _ in pairs], axis=0),
        change=np.mean(changes, axis=0),
    )


class _SpectrumEstimator:
    """Estimates the spectra of one recording's events, all on the same channels and frequencies."""

    def __init__(self, recording: LazyRecording, paradigm: Paradigm, in_use: Sequence[str]) -> None:
        self._recording, self._n_in_use = recording, len(in_use)
        self._window_s, self._modulators_hz = paradigm.analysis.window_s, paradigm.modulators_hz
        by_site = {modern_name(name): name for name in in_use}
        for name in filter(is_scalp, recording.channels):
            by_site.setdefault(modern_name(name), name)
        self.channels = tuple(by_site.values())
        self._rows = [recording.channels.index(name) for name in self.channels]

        max_hz = min(max(_USUAL_MAX_HZ, 1.2 * max(self._modulators_hz)), 0.49 * recording.rate_hz)
        self.frequencies_hz = np.arange(2, max_hz * self._window_s) / self._window_s
        for modulator_hz in self._modulators_hz:
            self.frequencies_hz[np.abs(self.frequencies_hz - modulator_hz).argmin()] = modulator_hz
        self._basis_rate_hz: float | None = None
        self._cosines = self._sines = np.empty((0, 0))

    def estimate(self, screening: Screening) -> _EventSpectra:
        """Return the spectra of the windows that were kept of one event."""
        kept, window_s = list(screening.kept), self._window_s
        event = replace(screening.event, duration_s=(kept[-1] + 1) * window_s)
        excerpt = self._recording.around(event, self._rows)
        # A gap on an electrode that is only mapped must not spoil a window that was kept.
        only_mapped = excerpt.samples_uv[self._n_in_use :]
        only_mapped[~np.isfinite(only_mapped).all(axis=1)] = 0
        windows = cut_windows(excerpt, event, range(len(self._rows)), window_s, self._modulators_hz)
        coefficients = self._transform(windows.samples_uv[kept, : self._n_in_use], event.rate_hz)
        # Refer every window's phase to the event's onset.
        to_onset = np.exp(-2j * np.pi * np.outer(kept, window_s * self.frequencies_hz))
        coefficients *= to_onset[:, np.newaxis]
        return _EventSpectra(
            power_uv2_hz=2 * window_s * np.mean(np.abs(coefficients) ** 2, axis=(0, 1)),
            coherence=bias_corrected_coherence(coefficients.T).mean(axis=1),
            modulator_coherence=bias_corrected_coherence(windows.coefficients[..., kept]),
        )

    def _transform(self, samples_uv: FloatArray, rate_hz: float) -> ComplexArray:
        """Take (n_windows, n_channels, n_times) to (n_windows, n_channels, n_frequencies).

        The frequencies are not those of an FFT, so each is correlated with the samples. The
        sines and cosines cost more than that, and are kept for as long as the rate stays.
        """
        n_times = samples_uv.shape[-1]
        if rate_hz != self._basis_rate_hz:
            radians = 2 * np.pi * np.outer(np.arange(n_times) / rate_hz, self.frequencies_hz)
            self._cosines, self._sines = np.cos(radians), np.sin(radians)
            self._basis_rate_hz = rate_hz
        return np.asarray((samples_uv @ self._cosines - 1j * (samples_uv @ self._sines)) / n_times)
