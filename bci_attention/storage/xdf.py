"""An append-only XDF 1.0 writer. pyxdf reads the format, but does not write it."""

import os
import struct
import xml.etree.ElementTree as ET
from collections.abc import Mapping, Sequence
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray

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
