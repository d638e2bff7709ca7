"""What a decoder is given. It holds no hint of the cued side."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Final

import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.decoding.features import EpochFeatures
from bci_attention.eeg.recording import Event
from bci_attention.eeg.windows import Rejection, Windows, find_artefacts

LEAST_WINDOWS: Final = 2


@dataclass(frozen=True, eq=False)
class Segment:
    """The clean windows of a trial or calibration."""

    coefficients: ComplexArray
    """By modulator (left, right), channel and window: microvolts, and phase at the onset."""
    samples_uv: FloatArray
    """By window, channel and time, less drift and mains."""
    rate_hz: float
    features: EpochFeatures | None = field(default=None, repr=False)
    """Internal: the same event unscreened, for our own spatial decoders."""


@dataclass(frozen=True, eq=False)
class Trial:
    """One stretch of listening, with the calibration that it is compared with."""

    listening: Segment
    calibration: Segment
    channels: tuple[str, ...]
    modulators_hz: tuple[float, float]


def is_clean(trial: Trial) -> bool:
    """Return whether the artefact rule left enough of a trial and of its calibration."""
    return min(len(trial.listening.samples_uv), len(trial.calibration.samples_uv)) >= LEAST_WINDOWS


def with_windows(trial: Trial, count: int, start: int = 0) -> Trial:
    """Return a trial with only ``count`` of its clean windows, or as many as it has."""
    chosen, whole = slice(start, start + count), trial.listening
    features = whole.features.first(count) if whole.features and not start else None
    part = Segment(
        whole.coefficients[..., chosen], whole.samples_uv[chosen], whole.rate_hz, features
    )
    return replace(trial, listening=part)


def fingerprint(trial: Trial) -> str:
    """Return a hash of a trial's contents, which equal trials share wherever they are in memory."""
    digest = hashlib.sha256()

    def add(value: object) -> None:
        if is_dataclass(value):
            for member in fields(value):
                add(getattr(value, member.name))
        elif isinstance(value, tuple | list):
            for item in value:
                add(item)
        else:
            array = np.asarray("" if value is None else value)
            if array.dtype.kind in "iuf":  # A rate of 250 equals a rate of 250.0.
                array = array.astype(float)
            digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())

    add(trial)
    return digest.hexdigest()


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
