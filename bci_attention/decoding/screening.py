"""Keeping an event's clean windows, by the published artefact rule."""

from collections.abc import Sequence
from dataclasses import dataclass

from bci_attention.arrays import FloatArray
from bci_attention.decoding.trial import Segment
from bci_attention.eeg.artefacts import Rejection, find_artefacts
from bci_attention.eeg.recording import Event
from bci_attention.eeg.windows import Windows


@dataclass(frozen=True)
class Screening:
    """Which windows of an event were used, and which were rejected on the way to them."""

    event: Event
    kept: tuple[int, ...]
    rejections: tuple[Rejection, ...]


def screen(
    event: Event, windows: Windows, sigma_uv: FloatArray, channels: Sequence[str], wanted: int
) -> tuple[Screening, Segment]:
    """Keep an event's first ``wanted`` clean windows, or as many as it has."""
    rejections = find_artefacts(windows, sigma_uv, channels)
    rejected = {rejection.window for rejection in rejections}
    kept = [number for number in range(windows.broken.size) if number not in rejected][:wanted]
    if len(kept) == wanted:
        rejections = [rejection for rejection in rejections if rejection.window < kept[-1]]
    segment = Segment(windows.coefficients[..., kept], windows.samples_uv[kept], event.rate_hz)
    return Screening(event, tuple(kept), tuple(rejections)), segment
