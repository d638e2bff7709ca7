"""Walking a journal in flat memory, as far as it is sound. pyxdf would load all of it."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Final

import numpy as np
from numpy.typing import NDArray

from bci_attention.storage.journal import EEG, LOG
from bci_attention.storage.xdf import Tag, row_layout

_MAGIC: Final = b"XDF:"
_HEAD: Final = struct.Struct("<BIH")
_LARGEST_CHUNK_BYTES: Final = 200_000_000
_BLOCK_BYTES: Final = 1 << 20
_ROWS_AT: Final = 9
"""In a chunk of samples, after the stream's number and their count."""
_TAGS: Final = frozenset(map(int, Tag))
_SAMPLES, _CLOCK_OFFSET = int(Tag.SAMPLES), int(Tag.CLOCK_OFFSET)
_EEG_HEAD: Final = re.compile(b"(?s)\x04...." + struct.pack("<HIB", _SAMPLES, EEG, 4))


class Chunks:
    """Yields a journal's samples and clock offsets, as stream, whether samples, and content.

    The walk ends at any damage: past lost samples, every event would be in the wrong place.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.is_damaged = False
        """Whether the walk ended at something other than the end of the file."""

    def __iter__(self) -> Iterator[tuple[int, bool, bytes]]:
        with self._path.open("rb", buffering=_BLOCK_BYTES) as file:
            self.is_damaged = not _MAGIC.startswith(file.read(len(_MAGIC)))
            held = None
            while not self.is_damaged and len(head := file.read(_HEAD.size)) == _HEAD.size:
                width, length, tag = _HEAD.unpack(head)
                if width != 4 or tag not in _TAGS or not 2 < length <= _LARGEST_CHUNK_BYTES:
                    self.is_damaged = True  # It may have begun within the chunk that is held.
                    return
                if held:
                    yield held
                content, held = file.read(length - 2), None
                stream = int.from_bytes(content[:4], "little")
                if len(content) < length - 2 and _EEG_HEAD.search(content):
                    # A wrong length, which swallowed the chunks behind it, and not a cut.
                    self.is_damaged = True
                    return
                # Of a chunk that is cut off, only whole samples of EEG are any use.
                is_usable = len(content) == length - 2 or (tag, stream) == (_SAMPLES, EEG)
                if is_usable and tag in (_SAMPLES, _CLOCK_OFFSET) and EEG <= stream <= LOG:
                    held = stream, tag == _SAMPLES, content
            if held:
                yield held


def text_in(content: bytes) -> tuple[str, float]:
    """Return the one string in a chunk, and its stamp."""
    (stamp_s,) = struct.unpack_from("<d", content, _ROWS_AT + 1)
    return content[_ROWS_AT + 14 :].decode(), stamp_s


def offset_in(content: bytes) -> float:
    """Return a chunk's clock offset."""
    return float(struct.unpack_from("<d", content, 12)[0])


def rows_in(content: bytes, row_bytes: int) -> int:
    """Return how many whole samples a chunk of EEG holds."""
    return max(len(content) - _ROWS_AT, 0) // row_bytes


def read_rows(path: Path, channel_count: int, count: int) -> Iterator[NDArray[np.void]]:
    """Yield the first ``count`` samples with their stamps, about a megabyte at a time."""
    layout, block = row_layout(channel_count), bytearray()
    row_bytes = layout.itemsize
    for stream, is_samples, content in Chunks(path):
        if stream != EEG or not is_samples:
            continue
        rows = min(rows_in(content, row_bytes), count)
        block += content[_ROWS_AT : _ROWS_AT + rows * row_bytes]
        count -= rows
        if block and (len(block) >= _BLOCK_BYTES or not count):
            yield np.frombuffer(block, layout)
            block = bytearray()
        if not count:
            return
    raise OSError(f"{path} became shorter while it was read")
