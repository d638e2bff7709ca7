"""What a decoder is given. It holds no hint of the cued side."""

from dataclasses import dataclass, replace

from bci_attention.arrays import ComplexArray, FloatArray


@dataclass(frozen=True, eq=False)
class Segment:
    """The clean windows of a trial or calibration."""

    coefficients: ComplexArray
    """By modulator (left, right), channel and window: microvolts, and phase at the onset."""
    samples_uv: FloatArray
    """By window, channel and time, less drift and mains."""
    rate_hz: float


@dataclass(frozen=True, eq=False)
class Trial:
    """One stretch of listening, with the calibration that it is compared with."""

    listening: Segment
    calibration: Segment
    channels: tuple[str, ...]
    modulators_hz: tuple[float, float]


def with_windows(trial: Trial, count: int, start: int = 0) -> Trial:
    """Return a trial with only ``count`` of its clean windows, or as many as it has."""
    chosen, whole = slice(start, start + count), trial.listening
    part = Segment(whole.coefficients[..., chosen], whole.samples_uv[chosen], whole.rate_hz)
    return replace(trial, listening=part)
