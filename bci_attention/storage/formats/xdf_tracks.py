"""Running pyxdf over a file, and keeping only what is needed of each chunk."""

import io
import logging
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.storage.formats.contents import MAX_MARKERS
from bci_attention.storage.formats.spool import Spool
from bci_attention.storage.formats.xdf_chunks import Stream, Survey, WholeChunks
from bci_attention.storage.formats.xdf_clocks import (
    synchronise,
)


class Track:
    """One stream's stamps, and where in the file they lie."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self._stamps_s, self._ends, self._counts = array("d"), array("q"), array("q", [0])

    def add_stamps(self, stamps_s: FloatArray, end: int) -> None:
        """Append the stamps of a chunk that ends at this byte."""
        self._stamps_s.frombytes(stamps_s.tobytes())
        self._ends.append(end)
        self._counts.append(len(self._stamps_s))

    def count_before(self, places: FloatArray | IntArray) -> IntArray:
        """Return how many samples precede each of these bytes."""
        return np.asarray(self._counts)[np.searchsorted(self._ends, places, "right")]

    def places(self) -> IntArray:
        """Return the byte at which each sample's chunk ends."""
        return np.repeat(self._ends, np.diff(self._counts))

    def synchronised(self) -> tuple[FloatArray, list[int]]:
        """Return the stamps by the recorder's clock, and its resets. Call it only once."""
        stamps_s = np.frombuffer(self._stamps_s)
        offsets = np.array(self.stream.offsets, dtype=float).reshape(-1, 3)
        offsets[:, 0] = self.count_before(offsets[:, 0])
        return stamps_s, synchronise(stamps_s, offsets)


class MarkerTrack(Track):
    """A regular stream of numbers has a marker wherever it changes to a code other than 0."""

    def __init__(self, stream: Stream) -> None:
        super().__init__(stream)
        self.codes: list[list[str]] = []
        self._last = np.zeros((1, stream.width))

    def add(self, values: Any, stamps_s: FloatArray, end: int) -> None:
        """Append the markers of a chunk that ends at this byte."""
        if self.stream.is_numeric:
            if self.stream.rate_hz:
                both = np.vstack([self._last, np.nan_to_num(values)])
                self._last, is_new = both[-1:], (both[1:] != both[:-1]) & (both[1:] != 0)
                kept = is_new.any(axis=1)
                values, stamps_s = np.where(is_new, values, np.nan)[kept], stamps_s[kept]
            values = [["" if np.isnan(code) else f"{code:.10g}" for code in row] for row in values]
        if len(self.codes) <= MAX_MARKERS:
            self.codes += values
            self.add_stamps(stamps_s, end)


@contextmanager
def _pyxdf_errors() -> Iterator[list[logging.LogRecord]]:
    logger, handler = logging.getLogger("pyxdf"), BufferingHandler(1 << 30)
    handler.setLevel(logging.ERROR)
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.propagate = propagate
        handler.buffer = []
        logger.removeHandler(handler)


def load_tracks(
    source: Path, survey: Survey, eeg: Track, tracks: Sequence[MarkerTrack]
) -> tuple[Spool, bool]:
    """Fill the tracks. Return the EEG's samples, and whether pyxdf had to pass over damage."""
    spool = Spool(eeg.stream.width)
    others = {track.stream.identifier: track for track in tracks}
    nothing = np.empty(0)

    def keep(values: Any, stamps_s: FloatArray, header: Any, identifier: int) -> tuple[Any, ...]:
        try:
            if identifier in others:
                others[identifier].add(values, stamps_s, file.tell())
            else:
                spool.append(values)
                eeg.add_stamps(stamps_s, file.tell())
        except OSError as error:  # pyxdf would take a full disk for a damaged chunk.
            failures.append(error)
        return nothing, nothing, header

    failures: list[OSError] = []
    with (
        io.FileIO(source) as plain,
        io.BufferedReader(WholeChunks(plain, survey.spans)) as file,
        _pyxdf_errors() as errors,
    ):
        pyxdf.load_xdf(
            file,
            [eeg.stream.identifier, *others],
            on_chunk=keep,
            synchronize_clocks=False,
            dejitter_timestamps=False,
        )
    if failures:
        raise failures[0]
    return spool, bool(errors)
