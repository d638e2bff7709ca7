"""Samples parked in a temporary file, for formats that can only be read from the start."""

import tempfile
import weakref
from collections.abc import Sequence
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray

_IN_MEMORY_BYTES: Final = 32_000_000


class Spool:
    """Holds float32. The file goes when the spool does."""

    def __init__(self, channel_count: int) -> None:
        self.count = 0
        self._width = channel_count
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, samples: FloatArray) -> None:
        """Add samples, by time and channel."""
        self._file.seek(4 * self._width * self.count)
        with np.errstate(over="ignore"):
            self._file.write(np.ascontiguousarray(samples, dtype=np.float32).tobytes())
        self.count += len(samples)

    def read(self, rows: Sequence[int], start: int, stop: int) -> FloatArray:
        """Return samples by row and time."""
        self._file.seek(4 * self._width * start)
        data = self._file.read(4 * self._width * (stop - start))
        return np.frombuffer(data, np.float32).reshape(-1, self._width).T[list(rows)]
