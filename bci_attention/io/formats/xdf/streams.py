"""Loading the streams of an XDF file that may be cut off or damaged.

A first pass indexes the streams, and finds the ranges of bytes that hold whole chunks. pyxdf then
decodes those ranges alone, one chunk at a time, so the EEG is never all in memory.
"""

import io
import logging
import xml.etree.ElementTree as ET
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyxdf

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.errors import InputError
from bci_attention.io.formats.base import MAX_MARKERS
from bci_attention.io.formats.file_access import SampleCache
from bci_attention.io.formats.xdf.chunks import (
    MAGIC,
    MAX_CHUNK_BYTES,
    Tag,
    XdfChunk,
    decode_integer,
    decode_offset,
    decode_stream,
    walk_chunks,
)
from bci_attention.io.formats.xdf.clocks import synchronise


@dataclass(eq=False)
class StreamInfo:
    """What the first pass learns of one stream.

    Attributes
    ----------
    number : int
        Its place among the file's streams, from 1, by which a user can choose it.
    identifier : int
        The number that its chunks carry.
    header : Element
        Its XML header.
    count : int
        The number of samples.
    has_footer : bool
        Whether the recorder closed it.
    offsets : list of (int, float, float)
        Each clock offset's byte position, time in seconds and value in seconds.
    """

    number: int
    identifier: int
    header: ET.Element
    count: int = 0
    has_footer: bool = False
    offsets: list[tuple[int, float, float]] = field(default_factory=list)

    def _header_field(self, name: str) -> str:
        return self.header.findtext(name, "").strip()

    @property
    def name(self) -> str:
        """The stream's name."""
        return self._header_field("name") or f"Stream {self.number}"

    @property
    def content_type(self) -> str:
        """The stated kind of content, such as EEG or Markers."""
        return self._header_field("type")

    @property
    def rate_hz(self) -> float:
        """The nominal sampling rate, which is 0 for an irregular stream."""
        return float(self._header_field("nominal_srate"))

    @property
    def channel_count(self) -> int:
        """The number of channels."""
        return int(self._header_field("channel_count"))

    @property
    def is_numeric(self) -> bool:
        """Whether its samples are numbers."""
        return self._header_field("channel_format") != "string"

    def __str__(self) -> str:
        rate = f"{self.rate_hz:g} Hz" if self.rate_hz else "irregular"
        content = f"{self.channel_count}-channel, {rate}" if self.is_numeric else "text"
        facts = (self.content_type, content, "" if self.count else "empty")
        return f'{self.number} "{self.name}" ({", ".join(filter(None, facts))})'


@dataclass(frozen=True)
class FileIndex:
    """A file's streams, the ranges of bytes that hold whole chunks, and whether it ends early."""

    streams: list[StreamInfo]
    intact_ranges: list[range]
    is_cut_off: bool


def index_file(path: Path, source: Path) -> FileIndex:
    """Index ``source``, which is ``path`` itself or its decompressed copy."""
    streams: dict[int, StreamInfo] = {}
    size = source.stat().st_size
    ranges = []
    range_start: int | None = 0
    # If damage turns up next, the file is trusted this far: it may have begun within samples.
    end = trusted_end = len(MAGIC)
    with source.open("rb") as file:
        if file.read(len(MAGIC)) != MAGIC:
            raise InputError(f"{path} does not start as an XDF file does.", "Copy it again.")
        for chunk in walk_chunks(file, size):
            if range_start is None:
                range_start = trusted_end = chunk.start
            if chunk.is_whole:
                _index_chunk(path, file, chunk, streams)
                end = chunk.end
                trusted_end = chunk.start if chunk.tag == Tag.SAMPLES else end
            else:
                ranges.append(range(range_start, end if chunk.looks_cut_off else trusted_end))
                range_start = None
    if range_start is not None:
        ranges.append(range(range_start, end))
    return FileIndex(list(streams.values()), list(filter(None, ranges)), is_cut_off=end < size)


def _index_chunk(
    path: Path, file: IO[bytes], chunk: XdfChunk, streams: dict[int, StreamInfo]
) -> None:
    if chunk.length > MAX_CHUNK_BYTES:
        raise InputError(
            f"{path} has a chunk of {chunk.length / 1e6:,.0f} MB, and the limit is "
            f"{MAX_CHUNK_BYTES // 10**6} MB.",
            "Write it in smaller chunks, or as EDF.",
        )
    if chunk.tag in (Tag.FILE_HEADER, Tag.BOUNDARY):
        return
    file.seek(chunk.content_start)
    if chunk.tag == Tag.STREAM_HEADER:
        content = file.read(chunk.end - chunk.content_start)
        text = content[4:].decode("utf-8", "replace")
        header = ET.fromstring(text)  # noqa: S314 - Expat limits entities, and fetches none
        identifier = decode_stream(content)
        streams[identifier] = StreamInfo(len(streams) + 1, identifier, header)
        return
    content = file.read(20)  # This holds the stream, and a count of samples or a clock offset.
    if stream := streams.get(decode_stream(content)):
        if chunk.tag == Tag.SAMPLES:
            stream.count += decode_integer(content[4:])[0]
        elif chunk.tag == Tag.CLOCK_OFFSET:
            stream.offsets.append((file.tell(), *decode_offset(content)))
        elif chunk.tag == Tag.STREAM_FOOTER:
            stream.has_footer = True


class StreamTimes:
    """One stream's timestamps, and where in the file they lie."""

    def __init__(self, stream: StreamInfo) -> None:
        self.stream = stream
        self._stamps_s = array("d")
        self._chunk_ends = array("q")
        self._cumulative_counts = array("q", [0])

    def add_stamps(self, stamps_s: FloatArray, chunk_end: int) -> None:
        """Append the timestamps of the chunk that ends at a byte position."""
        self._stamps_s.frombytes(stamps_s.tobytes())
        self._chunk_ends.append(chunk_end)
        self._cumulative_counts.append(len(self._stamps_s))

    def count_before(self, positions: FloatArray | IntArray) -> IntArray:
        """Return how many samples precede each byte position."""
        chunks = np.searchsorted(self._chunk_ends, positions, "right")
        return np.asarray(self._cumulative_counts)[chunks]

    def byte_positions(self) -> IntArray:
        """Return the byte position at which each sample's chunk ends."""
        return np.repeat(self._chunk_ends, np.diff(self._cumulative_counts))

    def synchronise(self) -> tuple[FloatArray, list[int]]:
        """Return the timestamps by the recorder's clock, and the first sample after each reset.

        The timestamps are changed in place, so call this only once.
        """
        stamps_s = np.frombuffer(self._stamps_s)
        offsets = np.array(self.stream.offsets, dtype=float).reshape(-1, 3)
        offsets[:, 0] = self.count_before(offsets[:, 0])
        return stamps_s, synchronise(stamps_s, offsets)


class MarkerStream(StreamTimes):
    """A stream of markers, whose ``codes`` have one row for each timestamp.

    A regular stream of numbers has a marker wherever it changes to a code other than 0.
    """

    def __init__(self, stream: StreamInfo) -> None:
        super().__init__(stream)
        self.codes: list[list[str]] = []
        self._last_values = np.zeros((1, stream.channel_count))

    def add(self, values: Any, stamps_s: FloatArray, chunk_end: int) -> None:
        """Append the markers in a chunk's values, shape (n_times, n_channels)."""
        if self.stream.is_numeric:
            if self.stream.rate_hz:
                levels = np.vstack([self._last_values, np.nan_to_num(values)])
                self._last_values = levels[-1:]
                is_onset = (levels[1:] != levels[:-1]) & (levels[1:] != 0)
                kept = is_onset.any(axis=1)
                values, stamps_s = np.where(is_onset, values, np.nan)[kept], stamps_s[kept]
            values = [["" if np.isnan(code) else f"{code:.10g}" for code in row] for row in values]
        if len(self.codes) <= MAX_MARKERS:
            self.codes += values
            self.add_stamps(stamps_s, chunk_end)


def load_streams(
    source: Path, index: FileIndex, eeg: StreamTimes, marker_streams: Sequence[MarkerStream]
) -> tuple[SampleCache, bool]:
    """Decode the file, and fill in ``eeg`` and ``marker_streams``.

    Returns
    -------
    samples : SampleCache
        The EEG.
    is_damaged : bool
        Whether pyxdf had to skip a damaged chunk.
    """
    samples = SampleCache(eeg.stream.channel_count)
    by_identifier = {markers.stream.identifier: markers for markers in marker_streams}
    failures: list[OSError] = []
    nothing = np.empty(0)

    def store(values: Any, stamps_s: FloatArray, header: Any, identifier: int) -> tuple[Any, ...]:
        try:
            if identifier in by_identifier:
                by_identifier[identifier].add(values, stamps_s, file.tell())
            else:
                samples.append(values)
                eeg.add_stamps(stamps_s, file.tell())
        except OSError as error:  # pyxdf would take a full disk for a damaged chunk.
            failures.append(error)
        return nothing, nothing, header

    with (
        io.FileIO(source) as whole_file,
        io.BufferedReader(_IntactRanges(whole_file, index.intact_ranges)) as file,
        _capture_pyxdf_errors() as errors,
    ):
        pyxdf.load_xdf(
            file,
            [eeg.stream.identifier, *by_identifier],
            on_chunk=store,
            synchronize_clocks=False,
            dejitter_timestamps=False,
        )
    if failures:
        raise failures[0]
    return samples, bool(errors)


class _IntactRanges(io.RawIOBase):
    """A view of a file that skips the bytes between some ranges. Positions are the file's own.

    Given a chunk that is cut off, pyxdf would make up the last sample or raise.
    """

    def __init__(self, file: io.FileIO, ranges: list[range]) -> None:
        self._file, self._ranges = file, ranges

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        position = self._file.tell()
        for intact in self._ranges:
            if position < intact.stop:
                position = self._file.seek(max(position, intact.start))
                return self._file.readinto(memoryview(buffer)[: intact.stop - position]) or 0
        return 0


@contextmanager
def _capture_pyxdf_errors() -> Iterator[list[logging.LogRecord]]:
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
