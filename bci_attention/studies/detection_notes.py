"""What a reader of ``detect``'s results should be told besides."""

from collections.abc import Iterator
from itertools import product
from typing import Final

import numpy as np

from bci_attention.detection.default import ALPHA_HZ, Finding
from bci_attention.detection.measurement import Measurement
from bci_attention.eeg.windows import MAINS_HZ
from bci_attention.errors import listed
from bci_attention.studies.detection_request import DetectionRequest
from bci_attention.studies.wording import format_p

_NEAR_MAINS_HZ: Final = 0.3
_ALIASED_HARMONICS: Final = 5
_APART_CYCLES: Final = 0.7
"""Tones that differ by fewer cycles a window are not fitted apart."""


def on_mains(frequency_hz: float) -> str | None:
    """Name the mains line or harmonic that a frequency lies on, if any."""
    for mains_hz in MAINS_HZ:
        multiple = round(frequency_hz / mains_hz)
        if multiple and abs(frequency_hz - multiple * mains_hz) <= _NEAR_MAINS_HZ:
            return f"{'a harmonic of ' * (multiple > 1)}{mains_hz} Hz mains"
    return None


def request_notes(request: DetectionRequest, window_s: float) -> Iterator[str]:
    """Yield what holds for all the frequencies."""
    frequencies_hz = np.unique(request.frequencies_hz)
    if frequencies_hz.size < 2:
        return
    chance = 1 - (1 - request.alpha) ** frequencies_hz.size
    yield (
        f"Each of the {frequencies_hz.size} frequencies is tested at {100 * request.alpha:g}%. "
        f"With no response at all, one or more would be found {100 * chance:.2g}% of the time."
    )
    if (apart_hz := np.diff(frequencies_hz).min()) * window_s < _APART_CYCLES:
        yield (
            f"Windows of {window_s:.3g} s hardly tell apart frequencies that differ by "
            f"{apart_hz:.3g} Hz, so a response at one may show at the other. Try a longer --window."
        )


def frequency_notes(measured: Measurement, rate_hz: float, *, detected: bool) -> Iterator[str]:
    """Yield what else could lie at a frequency, and what had to be left out."""
    hz = measured.fit.frequency_hz
    if measured.dropped:
        yield f"Left out as flat, railed or lost for too long: {listed(measured.dropped)}."
    if line := on_mains(hz):
        yield f"{hz:g} Hz lies on {line}, which no test can tell from a response."
    elif detected and (line := _aliased(hz, rate_hz)):
        yield f"{hz:g} Hz is also where {line} falls when it is sampled at this rate."
    if detected and ALPHA_HZ[0] < hz < ALPHA_HZ[1]:
        yield f"{hz:g} Hz lies in the alpha band, whose rhythm can pass for a response."


def finding_notes(frequency_hz: float, finding: Finding) -> Iterator[str]:
    """Yield how a response that the default found differs from a locked one."""
    if finding.offset_hz:
        yield (
            f"The line tested at {frequency_hz:g} Hz is strongest at "
            f"{frequency_hz + finding.offset_hz:.3f} Hz, where its amplitude is given. The "
            "amplifier's clock may be off (see --rate), or the line may be something else."
        )
    elif finding.runs[-1]:
        yield (
            f"At {frequency_hz:g} Hz the evidence is from power, not from one phase throughout, "
            "so no phase is given."
        )


def quiet_note(
    frequency_hz: float, p_value: float, seconds: float, request: DetectionRequest
) -> str:
    """Say that a line is there outside what was tested too."""
    tested = "stretch" if request.event is None else "trials"
    return (
        f"There is also a line at {frequency_hz:g} Hz in {seconds:.0f} s outside the tested "
        f"{tested} ({format_p(p_value)}). If the sound was off then, this is interference and not "
        "a response. If it was on, that is to be expected."
    )


def _aliased(frequency_hz: float, rate_hz: float) -> str | None:
    for multiple, mains_hz in product(range(1, _ALIASED_HARMONICS + 1), MAINS_HZ):
        line_hz = multiple * mains_hz
        if abs(abs(line_hz - rate_hz * round(line_hz / rate_hz)) - frequency_hz) <= _NEAR_MAINS_HZ:
            return f"the {line_hz} Hz harmonic of {mains_hz} Hz mains"
    return None
