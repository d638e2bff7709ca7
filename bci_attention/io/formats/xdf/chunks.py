"""A quick pass over an XDF file's chunks, which pyxdf is then given only the whole ones of."""

import io
import os
import struct
import xml.etree.ElementTree as ET
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import IO, Any, Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError

BOUNDARY_MARK: Final = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_STAMP_BYTES: Final = 8

Tree = Mapping[str, "str | float | Tree | list[Tree]"]


class Tag(IntEnum):
    """The kinds of chunk."""

    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


def _element(name: str, tree: Tree) -> ET.Element:
    element = ET.Element(name)
    for key, value in tree.items():
        if isinstance(value, list):
            element.extend(_element(key, item) for item in value)
        elif isinstance(value, Mapping):
            element.append(_element(key, value))
        else:
            ET.SubElement(element, key).text = "".join(filter(str.isprintable, str(value)))
    return element


def _xml(tree: Tree) -> bytes:
    return b'<?xml version="1.0"?>' + ET.tostring(_element("info", tree))


def _count(number: int) -> bytes:
    return struct.pack("<BI", 4, number)


def row_layout(channel_count: int) -> np.dtype[np.void]:
    """Return how one stamped float32 sample is laid out."""
    return np.dtype([("size", "u1"), ("stamp", "<f8"), ("values", "<f4", (channel_count,))])


class XdfWriter:
    """Hands each chunk to the system as it comes, so that a killed process loses none."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb", buffering=0)
        self._spans: dict[int, tuple[float, float, int]] = {}
        try:
            self._write(b"XDF:")
            self._chunk(Tag.FILE_HEADER, _xml({"version": "1.0"}))
        except OSError:
            self.abandon()
            raise

    @property
    def descriptor(self) -> int:
        """The open file, for whoever puts it on the disk."""
        return self._file.fileno()

    def _write(self, data: bytes) -> None:
        left = memoryview(data)
        while left:
            left = left[self._file.write(left) :]

    def _chunk(self, tag: Tag, content: bytes, stream: int | None = None) -> None:
        head = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream))
        self._write(_count(len(head) + len(content)) + head + content)

    def add_stream(self, header: Tree) -> int:
        """Declare a stream, and return its number."""
        stream = len(self._spans) + 1
        self._spans[stream] = (0.0, 0.0, 0)
        self._chunk(Tag.STREAM_HEADER, _xml(header), stream)
        return stream

    def _samples(self, stream: int, stamps_s: Sequence[float] | FloatArray, data: bytes) -> None:
        self._chunk(Tag.SAMPLES, _count(len(stamps_s)) + data, stream)
        first_s, _, count = self._spans[stream]
        first_s = first_s if count else stamps_s[0]
        self._spans[stream] = (first_s, stamps_s[-1], count + len(stamps_s))

    def write_numbers(self, stream: int, samples: FloatArray, stamps_s: FloatArray) -> None:
        """Append float32 samples, by channel and time."""
        rows = np.empty(stamps_s.size, dtype=row_layout(len(samples)))
        rows["size"], rows["stamp"], rows["values"] = _STAMP_BYTES, stamps_s, samples.T
        self._samples(stream, stamps_s, rows.tobytes())

    def write_text(self, stream: int, text: str, stamp_s: float) -> None:
        """Append one string."""
        data = text.encode()
        stamp = struct.pack("<Bd", _STAMP_BYTES, stamp_s)
        self._samples(stream, [stamp_s], stamp + _count(len(data)) + data)

    def write_offset(self, stream: int, stream_time_s: float, offset_s: float) -> None:
        """Append what must be added to a stream's stamps to get this machine's time."""
        self._chunk(Tag.CLOCK_OFFSET, struct.pack("<dd", stream_time_s, offset_s), stream)

    def write_boundary(self) -> None:
        """Mark a place that a reader can resume from."""
        self._chunk(Tag.BOUNDARY, BOUNDARY_MARK)

    def sync(self) -> None:
        """Write a boundary, and wait until all so far is on the disk."""
        self.write_boundary()
        os.fsync(self.descriptor)

    def close(self) -> None:
        """Write the footers, put all on the disk, and close."""
        with self._file:
            for stream, (first_s, last_s, count) in self._spans.items():
                footer = {"first_timestamp": first_s, "last_timestamp": last_s}
                self._chunk(Tag.STREAM_FOOTER, _xml({**footer, "sample_count": count}), stream)
            self.sync()

    def abandon(self) -> None:
        """Close with no further write, which would come after half a chunk."""
        with suppress(OSError):
            self._file.close()


_MAX_CHUNK_BYTES: Final = 200_000_000
_NUMBER_BYTES: Final = (1, 4, 8)
_SEARCH_BYTES: Final = 1 << 20


@dataclass(eq=False)
class Stream:
    """``number`` counts the file's streams from 1. ``offsets`` holds byte, time and offset."""

    number: int
    identifier: int
    header: ET.Element
    count: int = 0
    is_closed: bool = False
    offsets: list[tuple[int, float, float]] = field(default_factory=list)

    def text(self, name: str) -> str:
        """Return a field of the header."""
        return self.header.findtext(name, "").strip()

    @property
    def name(self) -> str:
        """The stream's name."""
        return self.text("name") or f"Stream {self.number}"

    @property
    def rate_hz(self) -> float:
        """The nominal rate, which is 0 for an irregular stream."""
        return float(self.text("nominal_srate"))

    @property
    def width(self) -> int:
        """The number of channels."""
        return int(self.text("channel_count"))

    @property
    def is_numeric(self) -> bool:
        """Whether its samples are numbers."""
        return self.text("channel_format") != "string"

    def __str__(self) -> str:
        rate = f"{self.rate_hz:g} Hz" if self.rate_hz else "irregular"
        content = f"{self.width}-channel, {rate}" if self.is_numeric else "text"
        facts = (self.text("type"), content, "" if self.count else "empty")
        return f'{self.number} "{self.name}" ({", ".join(filter(None, facts))})'


@dataclass(frozen=True)
class Survey:
    """``spans`` are the ranges of bytes that hold whole chunks."""

    streams: list[Stream]
    spans: list[range]
    is_cut_off: bool


def _number(data: bytes) -> tuple[int, int]:
    """Return a number of variable length, and the bytes that it takes, or 0 if it is not one."""
    if not data or data[0] not in _NUMBER_BYTES or len(data) <= data[0]:
        return 0, 0
    return int.from_bytes(data[1 : 1 + data[0]], "little"), 1 + data[0]


def _after_next_boundary(file: IO[bytes], place: int, size: int) -> int:
    for start in range(place, size, _SEARCH_BYTES):
        file.seek(start)
        found = file.read(_SEARCH_BYTES + len(BOUNDARY_MARK)).find(BOUNDARY_MARK)
        if found >= 0:
            return start + found + len(BOUNDARY_MARK)
    return size


def _note(file: IO[bytes], tag: int, length: int, streams: dict[int, Stream]) -> None:
    (identifier,) = struct.unpack("<I", file.read(4))
    if tag == Tag.STREAM_HEADER:
        text = file.read(length - 6).decode("utf-8", "replace")
        header = ET.fromstring(text)  # noqa: S314 - Expat limits entities, and fetches none
        streams[identifier] = Stream(len(streams) + 1, identifier, header)
    elif stream := streams.get(identifier):
        if tag == Tag.SAMPLES:
            stream.count += _number(file.read(9))[0]
        elif tag == Tag.CLOCK_OFFSET:
            time_s, offset_s = struct.unpack("<dd", file.read(16))
            stream.offsets.append((file.tell(), time_s, offset_s))
        elif tag == Tag.STREAM_FOOTER:
            stream.is_closed = True


def survey_chunks(path: Path, source: Path) -> Survey:
    """Return what is in ``source``, which holds the bytes of ``path`` unpacked."""
    streams: dict[int, Stream] = {}
    spans, size, tags = [], source.stat().st_size, set(Tag)
    with source.open("rb") as file:
        if file.read(4) != b"XDF:":
            raise InputError(f"{path} does not start as an XDF file does.", "Copy it again.")
        start, place, end, sound = 0, 4, 4, 4
        while place < size:
            file.seek(place)
            length, used = _number(head := file.read(11))
            tag = int.from_bytes(head[used : used + 2], "little")
            if length < 2 or place + used + length > size or tag not in tags:
                # Where no chunk starts, the damage began within the samples before.
                is_short = head[0] in _NUMBER_BYTES and (tag in tags or len(head) < 11)
                spans.append(range(start, place if is_short else sound))
                start = place = sound = _after_next_boundary(file, place, size)
                continue
            if length > _MAX_CHUNK_BYTES:
                raise InputError(
                    f"{path} has a chunk of {length / 1000000.0:,.0f} MB, and the limit is "
                    f"{_MAX_CHUNK_BYTES // 10**6} MB.",
                    "Write it in smaller chunks, or as EDF.",
                )
            if tag not in (Tag.FILE_HEADER, Tag.BOUNDARY):
                file.seek(place + used + 2)
                _note(file, tag, length, streams)
            end = place + used + length
            place, sound = end, place if tag == Tag.SAMPLES else end
    spans = [span for span in (*spans, range(start, place)) if span]
    return Survey(list(streams.values()), spans, is_cut_off=end < size)


class WholeChunks(io.RawIOBase):
    """A file with the bytes between its spans passed over. Positions are the file's own.

    From a chunk that is cut off, pyxdf would make up the last sample or raise.
    """

    def __init__(self, file: io.FileIO, spans: list[range]) -> None:
        self._file, self._spans = file, spans

    def readable(self) -> bool:
        """Return true."""
        return True

    def seekable(self) -> bool:
        """Return true."""
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Move in the file."""
        return self._file.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        """Fill a buffer, up to the end of a span."""
        place = self._file.tell()
        for span in self._spans:
            if place < span.stop:
                place = self._file.seek(max(place, span.start))
                return self._file.readinto(memoryview(buffer)[: span.stop - place]) or 0
        return 0
