"""The bytes of an XDF file: writing its chunks, and walking through them again.

A file is ``XDF:`` and then chunks. Each chunk is its length, a two-byte tag and its content. The
content starts with a four-byte stream identifier, except in the file header and in boundaries.
A length or a count takes 1, 4 or 8 bytes, and is preceded by a byte that says which.
"""

import os
import re
import struct
import xml.etree.ElementTree as ET
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import IO, Final

import numpy as np

from bci_attention.arrays import FloatArray

MAGIC: Final = b"XDF:"
MAX_CHUNK_BYTES: Final = 200_000_000
"""A chunk is read whole, so this bounds the memory that a file can demand."""
WRITTEN_HEAD_BYTES: Final = 7
"""The size of a chunk's length and tag, as `XdfWriter` writes them."""

_BOUNDARY_SIGNATURE: Final = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_INTEGER_WIDTHS: Final = (1, 4, 8)
_LONGEST_HEAD_BYTES: Final = 11
_FOUR_BYTE_HEAD: Final = struct.Struct("<xIH")
_STAMP_BYTES: Final = 8
_WRITTEN_SAMPLES_AT: Final = 9
"""Where the samples start in a content that we wrote: after the stream and their count."""
_SEARCH_BLOCK_BYTES: Final = 1 << 20

XmlTree = Mapping[str, "str | float | XmlTree | list[XmlTree]"]
"""A header or footer. A list gives one element for each of its items."""


class Tag(IntEnum):
    """The kinds of chunk."""

    FILE_HEADER = 1
    STREAM_HEADER = 2
    SAMPLES = 3
    CLOCK_OFFSET = 4
    BOUNDARY = 5
    STREAM_FOOTER = 6


TAGS: Final = frozenset(map(int, Tag))


def sample_dtype(channel_count: int) -> np.dtype[np.void]:
    """Return the layout of one float32 sample with its timestamp."""
    return np.dtype([("size", "u1"), ("stamp", "<f8"), ("values", "<f4", (channel_count,))])


class XdfWriter:
    """Writes a new XDF file, unbuffered, so that a killed process loses no chunk."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb", buffering=0)
        self._footers: dict[int, dict[str, float]] = {}
        try:
            self._write(MAGIC)
            self._write_chunk(Tag.FILE_HEADER, _to_xml({"version": "1.0"}))
        except OSError:
            self.abandon()
            raise

    @property
    def descriptor(self) -> int:
        """The file descriptor, for a thread that flushes it to the disk."""
        return self._file.fileno()

    def add_stream(self, header: XmlTree) -> int:
        """Declare a stream, and return its identifier, which counts from 1."""
        stream = len(self._footers) + 1
        self._footers[stream] = {"first_timestamp": 0.0, "last_timestamp": 0.0, "sample_count": 0}
        self._write_chunk(Tag.STREAM_HEADER, _to_xml(header), stream)
        return stream

    def write_numbers(self, stream: int, samples: FloatArray, stamps_s: FloatArray) -> None:
        """Append samples, shape (n_channels, n_times), as float32 with their timestamps."""
        rows = np.empty(stamps_s.size, dtype=sample_dtype(len(samples)))
        rows["size"], rows["stamp"], rows["values"] = _STAMP_BYTES, stamps_s, samples.T
        self._write_samples(stream, stamps_s, rows.tobytes())

    def write_text(self, stream: int, text: str, stamp_s: float) -> None:
        """Append one string."""
        data = text.encode()
        stamp = struct.pack("<Bd", _STAMP_BYTES, stamp_s)
        self._write_samples(stream, [stamp_s], stamp + _encode_integer(len(data)) + data)

    def write_offset(self, stream: int, stream_time_s: float, offset_s: float) -> None:
        """Append a clock offset: what to add to a stream's timestamps for this machine's time."""
        self._write_chunk(Tag.CLOCK_OFFSET, struct.pack("<dd", stream_time_s, offset_s), stream)

    def write_boundary(self) -> None:
        """Mark a place from which a reader can resume after damage."""
        self._write_chunk(Tag.BOUNDARY, _BOUNDARY_SIGNATURE)

    def sync(self) -> None:
        """Write a boundary, and wait until everything so far is on the disk."""
        self.write_boundary()
        os.fsync(self.descriptor)

    def close(self) -> None:
        """Write the footers, wait for the disk, and close the file."""
        with self._file:
            for stream, footer in self._footers.items():
                self._write_chunk(Tag.STREAM_FOOTER, _to_xml(footer), stream)
            self.sync()

    def abandon(self) -> None:
        """Close the file with no further write, which might follow half a chunk."""
        with suppress(OSError):
            self._file.close()

    def _write_samples(
        self, stream: int, stamps_s: Sequence[float] | FloatArray, data: bytes
    ) -> None:
        self._write_chunk(Tag.SAMPLES, _encode_integer(len(stamps_s)) + data, stream)
        footer = self._footers[stream]
        if not footer["sample_count"]:
            footer["first_timestamp"] = stamps_s[0]
        footer["last_timestamp"] = stamps_s[-1]
        footer["sample_count"] += len(stamps_s)

    def _write_chunk(self, tag: Tag, content: bytes, stream: int | None = None) -> None:
        head = struct.pack("<H", tag) + (b"" if stream is None else struct.pack("<I", stream))
        self._write(_encode_integer(len(head) + len(content)) + head + content)

    def _write(self, data: bytes) -> None:
        remaining = memoryview(data)
        while remaining:
            remaining = remaining[self._file.write(remaining) :]


def _to_xml(tree: XmlTree) -> bytes:
    return b'<?xml version="1.0"?>' + ET.tostring(_to_element("info", tree))


def _to_element(name: str, tree: XmlTree) -> ET.Element:
    element = ET.Element(name)
    for key, value in tree.items():
        if isinstance(value, list):
            element.extend(_to_element(key, item) for item in value)
        elif isinstance(value, Mapping):
            element.append(_to_element(key, value))
        else:
            ET.SubElement(element, key).text = "".join(filter(str.isprintable, str(value)))
    return element


def _encode_integer(number: int) -> bytes:
    return struct.pack("<BI", 4, number)


def decode_integer(data: bytes) -> tuple[int, int]:
    """Return the length or count that ``data`` starts with, and its size. Both are 0 if none."""
    if not data or data[0] not in _INTEGER_WIDTHS or len(data) <= data[0]:
        return 0, 0
    size = 1 + data[0]
    return int.from_bytes(data[1:size], "little"), size


@dataclass(slots=True)  # Not frozen, which is slower to build: a journal has millions of chunks.
class XdfChunk:
    """Where one chunk lies in a file, or where one should have started.

    Attributes
    ----------
    start, content_start, end : int
        The byte positions of the chunk, of what follows its tag, and of its stated end.
    tag : int
        Its stated kind, which is a `Tag` if the chunk is whole.
    is_whole : bool
        Whether its length and tag are valid, and it ends within the file.
    looks_cut_off : bool
        Whether it is not whole, but does start as a chunk does. If it is neither, no chunk
        starts here, and the damage may have begun within the chunk before.
    """

    start: int
    content_start: int
    end: int
    tag: int
    is_whole: bool
    looks_cut_off: bool = False

    @property
    def length(self) -> int:
        """The stated size of the tag and the content together, in bytes."""
        return self.end - self.content_start + 2


def walk_chunks(file: IO[bytes], size: int) -> Iterator[XdfChunk]:
    """Yield each chunk of an XDF file, without reading its content.

    After a chunk that is not whole, the walk resumes behind the next boundary chunk. A caller
    that cannot use what follows damage stops there instead.

    Parameters
    ----------
    file : binary file
        The open file, whose `MAGIC` the caller has checked. The caller may seek and read in it
        between chunks.
    size : int
        Its size in bytes.
    """
    start = len(MAGIC)
    while start < size:
        file.seek(start)
        head = file.read(_LONGEST_HEAD_BYTES)
        if not head:  # The file has shrunk.
            return
        if head[0] == 4 and len(head) >= WRITTEN_HEAD_BYTES:  # The usual case, in one step.
            (length, tag), length_bytes = _FOUR_BYTE_HEAD.unpack_from(head), 5
        else:
            length, length_bytes = decode_integer(head)
            tag = int.from_bytes(head[length_bytes : length_bytes + 2], "little")
        content_start, end = start + length_bytes + 2, start + length_bytes + length
        if content_start <= end <= size and tag in TAGS:
            yield XdfChunk(start, content_start, end, tag, True)
            start = end
        else:
            may_have_tag = tag in TAGS or len(head) < _LONGEST_HEAD_BYTES
            looks_cut_off = head[0] in _INTEGER_WIDTHS and may_have_tag
            yield XdfChunk(start, content_start, end, tag, False, looks_cut_off)
            start = _end_of_next_boundary(file, start, size)


def _end_of_next_boundary(file: IO[bytes], position: int, size: int) -> int:
    for start in range(position, size, _SEARCH_BLOCK_BYTES):
        file.seek(start)
        block = file.read(_SEARCH_BLOCK_BYTES + len(_BOUNDARY_SIGNATURE))
        if (found := block.find(_BOUNDARY_SIGNATURE)) >= 0:
            return start + found + len(_BOUNDARY_SIGNATURE)
    return size


def decode_stream(content: bytes) -> int:
    """Return the identifier of the stream that a chunk's content belongs to."""
    return int.from_bytes(content[:4], "little")


def decode_offset(content: bytes) -> tuple[float, float]:
    """Return a clock offset's time by its stream's clock, and the offset, both in seconds."""
    time_s, offset_s = struct.unpack_from("<dd", content, 4)
    return time_s, offset_s


def decode_written_text(content: bytes) -> tuple[str, float]:
    """Return the string and the timestamp that `XdfWriter.write_text` wrote."""
    layout = "<BdBI"
    _, stamp_s, _, _ = struct.unpack_from(layout, content, _WRITTEN_SAMPLES_AT)
    return content[_WRITTEN_SAMPLES_AT + struct.calcsize(layout) :].decode(), stamp_s


def whole_written_samples(content: bytes, sample_bytes: int) -> bytes:
    """Return the whole samples that `XdfWriter.write_numbers` wrote, even if some are cut off."""
    count = max(len(content) - _WRITTEN_SAMPLES_AT, 0) // sample_bytes
    return content[_WRITTEN_SAMPLES_AT : _WRITTEN_SAMPLES_AT + count * sample_bytes]


def holds_written_samples(data: bytes, stream: int) -> bool:
    """Return whether a chunk of a stream's samples, as we write it, starts anywhere in ``data``."""
    after_length = re.escape(struct.pack("<HIB", Tag.SAMPLES, stream, 4))
    return re.search(b"(?s)\x04...." + after_length, data) is not None
