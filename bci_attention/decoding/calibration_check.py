"""Which responses a calibration shows, in each ear."""

from dataclasses import dataclass
from typing import Final, Literal

import numpy as np
from scipy.stats import beta

from bci_attention.decoding.erp import ORDER, Whitening, lagged, scalp_maps, temporal_basis
from bci_attention.decoding.features import EpochFeatures, ErpEpoch
from bci_attention.detection.coherence import multiple_coherence
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.windows import cut_windows
from bci_attention.protocol.events import SIDES, Side
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.schedule import Pulse

LEVEL: Final = 0.05
"""The chance that any response is found in someone who has none."""
_WINDOWS_A_CHANNEL: Final = 6
_SHORTEST_WINDOW_S: Final = 0.2
_LOUD: Final = 3
_LAGS_S: Final = np.array([0.1, 0.2])
"""Those of the N1 and the P2."""
_MAPS: Final = 2


@dataclass(frozen=True)
class Response:
    """The test for one kind of response to one ear."""

    kind: Literal["steady", "pulses"]
    side: Side
    p_value: float
    found: bool


def find_responses(
    part: Recording, event: Event, stretch: EpochFeatures, paradigm: Paradigm, *, pulses: bool
) -> tuple[Response, ...]:
    """Test a calibration for the steady-state responses and, if asked, for those to pulses."""
    tests: dict[Literal["steady", "pulses"], list[float]] = {
        "steady": _steady(part, event, paradigm)
    }
    if pulses and stretch.erp and stretch.erp.pulses:
        tests["pulses"] = (
            _pulses(stretch.erp, stretch.channels) if stretch.assr.usable else [1.0, 1.0]
        )
    return tuple(
        Response(kind, side, float(f"{p_value:.6g}"), p_value < LEVEL / (2 * len(tests)))
        for kind, p_values in tests.items()
        for side, p_value in zip(SIDES, p_values, strict=True)
    )


def _steady(part: Recording, event: Event, paradigm: Paradigm) -> list[float]:
    """Use the multiple MSC, on windows short enough to far outnumber the electrodes."""
    rows, (left_hz, right_hz) = range(len(part.channels)), paradigm.modulators_hz
    shortest_s = max(_SHORTEST_WINDOW_S, 1 / abs(left_hz - right_hz), 4 / min(left_hz, right_hz))
    window_s = max(event.duration_s / (_WINDOWS_A_CHANNEL * len(rows)), shortest_s)
    window_s = min(window_s, paradigm.analysis.window_s)
    windows = cut_windows(part, event, rows, window_s, (left_hz, right_hz))
    p_values = []
    for coefficients in windows.coefficients[..., ~windows.broken]:
        if not coefficients.any():
            p_values.append(1.0)
            continue
        # A burst of muscle is scaled down, which leaves its phase as random as it was.
        sizes = np.linalg.norm(coefficients, axis=0)
        scales = np.maximum(sizes / (_LOUD * np.median(sizes) + 1e-12), 1)
        p_values.append(multiple_coherence(coefficients / scales)[1])
    return p_values


def _pulses(slow: ErpEpoch, channels: tuple[str, ...]) -> list[float]:
    """Use Hotelling's T² over pulses, on each one's whitened match with an N1 and a P2."""
    size = len(channels)
    whitener = Whitening(slow).filter(slow)
    white = whitener @ lagged(slow.samples_uv)
    maps = whitener.reshape(size, ORDER + 1, size) @ scalp_maps(channels)[:, :_MAPS]
    matches = np.einsum("cls,ct->lst", maps, white * Whitening.weights(slow, white))

    def features(pulse: Pulse) -> list[float]:
        times = lagged(temporal_basis([pulse], _LAGS_S, slow.usable.size)).reshape(ORDER + 1, 2, -1)
        return list(np.einsum("lkt,lst->ks", times, matches).ravel())

    p_values = []
    for side in SIDES:
        rows = np.array([features(pulse) for pulse in slow.pulses if pulse.side == side])
        rank = np.linalg.matrix_rank(rows) if rows.size else 0
        if not 0 < rank < len(rows):
            p_values.append(1.0)
            continue
        share = np.sum(rows @ np.linalg.lstsq(rows, np.ones(len(rows)))[0]) / len(rows)
        p_values.append(float(beta.sf(share, rank / 2, (len(rows) - rank) / 2)))
    return p_values
