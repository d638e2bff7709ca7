"""The p-value of one test, on all the windows so far."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.detection.sequential.null import coherence_p
from bci_attention.errors import InputError, choices

DEFAULT: Final = "default"
DETECTORS: Final = (DEFAULT, "msc", "multiple-msc")
_COMPONENTS: Final = 4


@dataclass(frozen=True)
class Shape:
    """What sets a detector's distribution with no response."""

    rank: int
    borrowed: int = 0

    @property
    def least_windows(self) -> int:
        """The fewest windows that can be tested."""
        return max(2, self.rank + 1 - self.borrowed)


def shape_of(detector: str, channel_count: int) -> Shape:
    """Return the shape of a detector on so many channels."""
    if detector not in DETECTORS:
        raise InputError(f"There is no sequential test {detector}. {choices(detector, DETECTORS)}")
    if detector == "msc" and channel_count != 1:
        raise InputError(
            f"MSC tests one channel, not {channel_count}. Choose one with --channels, "
            "or use multiple-msc."
        )
    return Shape(channel_count)


class Evidence:
    """Sums over the windows so far."""

    def __init__(self, detector: str, channels: Sequence[str]) -> None:
        self._windows: list[ComplexArray] = []

    def add(self, bins: ComplexArray) -> None:
        """Take a window's coefficients by channel and bin."""
        self._windows.append(bins[:, 0])

    def p_value(self) -> FloatArray:
        """Return the p of a single test made now."""
        from bci_attention.detection.coherence import multiple_coherence

        return np.array(multiple_coherence(np.array(self._windows).T)[1])
