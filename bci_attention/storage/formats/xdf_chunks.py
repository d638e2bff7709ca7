"""A quick pass over an XDF file's chunks, which pyxdf is then given only the whole ones of."""

import io
import struct
import xml.etree.ElementTree as ET
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, Final

from bci_attention.errors import InputError
from bci_attention.storage.xdf import BOUNDARY_MARK, Tag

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
            raise InputError(f"{path} does not start as an XDF file does. Copy it again.")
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
                    f"{path} has a chunk of {length / 1e6:,.0f} MB, and the limit is "
                    f"{_MAX_CHUNK_BYTES // 10**6} MB. Write it in smaller chunks, or as EDF."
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
