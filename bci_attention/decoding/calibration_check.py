"""Testing whether a calibration shows a response to the sounds in each ear.

The steady-state response is tested by the multiple magnitude-squared coherence (MSC), and the
event-related potential (ERP) to the pulses by Hotelling's T². Neither test needs attention or
labels. If no response is found, no question is answered.
"""

from dataclasses import dataclass
from typing import Final, Literal

import numpy as np
from scipy.special import betaincc

from bci_attention.arrays import FloatArray
from bci_attention.decoding.erp import (
    VAR_ORDER,
    VarNoise,
    delay_embed,
    sample_weights,
    scalp_maps,
    temporal_basis,
)
from bci_attention.decoding.erp_epochs import ErpEpoch
from bci_attention.decoding.features import EpochFeatures
from bci_attention.detection.coherence import multiple_coherence
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.windows import cut_windows
from bci_attention.protocol.events import SIDES, Side
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.schedule import Pulse

_FAMILY_ALPHA: Final = 0.05
"""The chance that any response is found in someone who has none. The tests share it equally."""
_WINDOWS_PER_CHANNEL: Final = 6
"""The multiple MSC needs far more windows than channels."""
_MIN_WINDOW_S: Final = 0.2
_MAX_NORM_MEDIANS: Final = 3
"""A window is scaled down to this many times the median window's norm."""
_ERP_LAGS_S: Final = np.array([0.1, 0.2])
"""The latencies of the N1 and the P2."""
_ERP_N_MAPS: Final = 2

ResponseKind = Literal["steady", "pulses"]


@dataclass(frozen=True)
class ResponseTest:
    """The result of testing for one kind of response in one ear.

    Attributes
    ----------
    kind : {"steady", "pulses"}
        The steady-state response to the tone, or the ERP to its pulses.
    side : {"left", "right"}
        The ear.
    p_value : float
        Uncorrected, to six significant digits.
    found : bool
        Whether it is significant after Bonferroni's correction.
    """

    kind: ResponseKind
    side: Side
    p_value: float
    found: bool


def find_responses(
    recording: Recording, event: Event, features: EpochFeatures, paradigm: Paradigm, *, pulses: bool
) -> tuple[ResponseTest, ...]:
    """Test a calibration for a response in each ear.

    Parameters
    ----------
    recording : Recording
        EEG that covers the calibration, in µV. All its channels are used.
    event : Event
        The calibration.
    features : EpochFeatures
        Its features, on the same channels.
    paradigm : Paradigm
        It gives the modulators and the longest window.
    pulses : bool
        Whether to test the ERPs too, if any pulses were played.

    Returns
    -------
    tuple of Response
        The left and the right steady-state response, and then the two ERPs if they were tested.
    """
    tests: dict[ResponseKind, list[float]] = {"steady": _assr_p_values(recording, event, paradigm)}
    if pulses and features.erp and features.erp.pulses:
        if features.assr.usable:
            tests["pulses"] = _erp_p_values(features.erp, features.channels)
        else:
            tests["pulses"] = [1.0, 1.0]
    alpha = _FAMILY_ALPHA / (len(SIDES) * len(tests))
    return tuple(
        ResponseTest(kind, side, float(f"{p_value:.6g}"), p_value < alpha)
        for kind, p_values in tests.items()
        for side, p_value in zip(SIDES, p_values, strict=True)
    )


def _assr_p_values(recording: Recording, event: Event, paradigm: Paradigm) -> list[float]:
    """Test each modulator by the multiple MSC, on windows short enough to outnumber the channels.

    A window must still be long enough to tell the modulators apart, and to hold four cycles.
    """
    rows, (left_hz, right_hz) = range(len(recording.channels)), paradigm.modulators_hz
    shortest_s = max(_MIN_WINDOW_S, 1 / abs(left_hz - right_hz), 4 / min(left_hz, right_hz))
    window_s = max(event.duration_s / (_WINDOWS_PER_CHANNEL * len(rows)), shortest_s)
    window_s = min(window_s, paradigm.analysis.window_s)
    windows = cut_windows(recording, event, rows, window_s, (left_hz, right_hz))
    p_values = []
    for coefficients in windows.coefficients[..., ~windows.broken]:
        if not coefficients.any():
            p_values.append(1.0)
            continue
        # A burst of muscle is scaled down, which leaves its phase as random as it was.
        norms = np.linalg.norm(coefficients, axis=0)
        excess = np.maximum(norms / (_MAX_NORM_MEDIANS * np.median(norms) + 1e-12), 1)
        _, p_value = multiple_coherence(coefficients / excess)
        p_values.append(p_value)
    return p_values


def _erp_p_values(epoch: ErpEpoch, channels: tuple[str, ...]) -> list[float]:
    """Test each ear's pulses for an ERP.

    Each pulse gives four features: the whitened EEG's projection onto an N1 and a P2, each on the
    two largest scalp maps. With no response their mean over pulses is zero.
    """
    n_channels, n_delays = len(channels), VAR_ORDER + 1
    whitener = VarNoise(epoch).whitener(epoch)
    whitened = whitener @ delay_embed(epoch.samples_uv)
    largest_maps = scalp_maps(channels)[:, :_ERP_N_MAPS]
    maps = whitener.reshape(n_channels, n_delays, n_channels) @ largest_maps
    on_maps = np.einsum("cls,ct->lst", maps, whitened * sample_weights(epoch, whitened))

    def features_of(pulse: Pulse) -> list[float]:
        courses = delay_embed(temporal_basis([pulse], _ERP_LAGS_S, epoch.usable.size))
        courses = courses.reshape(n_delays, _ERP_LAGS_S.size, -1)
        return list(np.einsum("lkt,lst->ks", courses, on_maps).ravel())

    return [
        _hotelling_p_value(np.array([features_of(one) for one in epoch.pulses if one.side == side]))
        for side in SIDES
    ]


def _hotelling_p_value(samples: FloatArray) -> float:
    """Test whether samples of shape (n_samples, n_features) have a mean of zero.

    Hotelling's T² is taken in its regression form, which allows dependent features. The R² of
    regressing a constant on the samples follows Beta(rank / 2, (n_samples - rank) / 2).
    """
    n_samples = len(samples)
    rank = np.linalg.matrix_rank(samples) if samples.size else 0
    if not 0 < rank < n_samples:
        return 1.0
    r_squared = np.sum(samples @ np.linalg.lstsq(samples, np.ones(n_samples))[0]) / n_samples
    # Rounding can put it just outside the distribution's support.
    return float(betaincc(rank / 2, (n_samples - rank) / 2, np.clip(r_squared, 0, 1)))
