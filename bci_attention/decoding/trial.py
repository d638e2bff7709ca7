"""What a decoder is given. It holds no hint of the cued side."""

from dataclasses import dataclass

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
