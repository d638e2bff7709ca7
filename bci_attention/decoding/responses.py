"""Which responses a calibration shows, in each ear."""

from dataclasses import dataclass, replace
from typing import Final, Literal

import numpy as np
from scipy.stats import beta

from bci_attention.decoding.hybrid.shapes import bumps, scalp_maps
from bci_attention.decoding.hybrid.whitening import ORDER, Whitening, lagged
from bci_attention.decoding.stretch import Stretch
from bci_attention.detection.default import find_response
from bci_attention.detection.fitting import filling_window_s
from bci_attention.detection.measuring import measure
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.stored import StoredRecording
from bci_attention.protocol.events import SIDES, Side
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.pulses import Pulse

LEVEL: Final = 0.05
"""The chance that any response is found in someone who has none."""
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
    part: Recording, event: Event, stretch: Stretch, paradigm: Paradigm, *, pulses: bool
) -> tuple[Response, ...]:
    """Test a calibration for the steady-state responses and, if asked, for those to pulses."""
    tests: dict[Literal["steady", "pulses"], list[float]] = {
        "steady": _steady(part, event, paradigm)
    }
    if pulses and stretch.slow.pulses:
        tests["pulses"] = _pulses(stretch) if stretch.steady.usable else [1.0, 1.0]
    return tuple(
        Response(kind, side, float(f"{p_value:.6g}"), p_value < LEVEL / (2 * len(tests)))
        for kind, p_values in tests.items()
        for side, p_value in zip(SIDES, p_values, strict=True)
    )


def _steady(part: Recording, event: Event, paradigm: Paradigm) -> list[float]:
    """Use the default detector, on every electrode."""
    left_hz, right_hz = paradigm.modulators_hz
    if event.duration_s < (about_s := max(1, 4 / min(left_hz, right_hz))):
        return [1.0, 1.0]
    calibration, *marks = (
        replace(one, sample=one.sample - part.first_sample) for one in (event, *part.events)
    )
    measurements = measure(
        StoredRecording.of(replace(part, events=tuple(marks))),
        range(len(part.channels)),
        [calibration],
        (left_hz, right_hz),
        filling_window_s(event.duration_s, about_s),
        tapered=True,
    )
    return [find_response(one).p_value if one.values.size else 1.0 for one in measurements]


def _pulses(stretch: Stretch) -> list[float]:
    """Use Hotelling's T² over pulses, on each one's whitened match with an N1 and a P2."""
    slow, size = stretch.slow, len(stretch.channels)
    whitener = Whitening(slow).filter(slow)
    white = whitener @ lagged(slow.samples_uv)
    maps = whitener.reshape(size, ORDER + 1, size) @ scalp_maps(stretch.channels)[:, :_MAPS]
    matches = np.einsum("cls,ct->lst", maps, white * Whitening.weights(slow, white))

    def features(pulse: Pulse) -> list[float]:
        times = lagged(bumps([pulse], _LAGS_S, slow.usable.size)).reshape(ORDER + 1, 2, -1)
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
