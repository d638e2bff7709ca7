"""Markers from annotations, with one name for every kind of discontinuity."""

import math
from collections.abc import Iterable
from typing import Any, Final

from bci_attention.storage.formats.contents import Marker

BOUNDARY: Final = "BAD_boundary"
_BOUNDARIES: Final = ("boundary", "edge boundary", "bad boundary", "new segment")


def make_markers(marks: Iterable[tuple[str, float, float]], count: int) -> tuple[Marker, ...]:
    """Return markers for codes with their samples and their durations in seconds."""
    markers = []
    breaks = set()
    for code, place, duration_s in marks:
        sample = round(float(place), 3)
        if code.lower().partition("/")[0] not in _BOUNDARIES:
            markers.append(Marker(code, sample, 0.0 if math.isnan(duration_s) else duration_s))
        elif 0 < sample <= count - 1 and sample not in breaks:
            breaks.add(sample)
            markers.append(Marker(BOUNDARY, sample))
    return tuple(markers)


def from_annotations(
    annotations: Any, rate_hz: float, count: int, first_s: float = 0.0
) -> tuple[Marker, ...]:
    """Return markers for MNE's annotations. ``first_s`` is the time of the first sample."""
    samples = (annotations.onset - first_s) * rate_hz
    codes = map(str, annotations.description)
    return make_markers(zip(codes, samples, annotations.duration.tolist(), strict=True), count)
