"""A text file of any size, a block of lines at a time."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Final

from bci_attention.errors import InputError
from bci_attention.storage.text import decode, wide_encoding

MAX_FILE_BYTES: Final = 20_000_000_000
MAX_LINE_BYTES: Final = 1_000_000
TRANSPOSE: Final = "If its channels are rows, save it with a column for each channel instead."


class LongLineError(InputError):
    """A line is too long to hold one sample."""

    def __init__(self, path: Path, start: bytes) -> None:
        super().__init__(
            f"{path} has a line over the limit of {MAX_LINE_BYTES:,} bytes. {TRANSPOSE}"
        )
        self.start = start


@dataclass(frozen=True)
class Block:
    """Whole lines, of which the first has the number ``first``."""

    first: int
    lines: list[str]
    unfinished: bool = False
    """Whether the file stops here without a line end."""


def read_blocks(path: Path, block_bytes: int) -> Generator[Block, None, None]:
    """Yield the file's lines, with plain minus signs and spaces."""
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path} is over the limit of {MAX_FILE_BYTES / 1e9:.0f} GB for a text "
                "recording. Export it as EDF, BDF or BrainVision."
            )
        with path.open("rb") as file:
            first = 1
            for text in _texts(file, block_bytes, path):
                text = text.replace("\u2212", "-").replace("\xa0", " ")
                lines = text.removesuffix("\n").split("\n")
                yield Block(first, lines, not text.endswith("\n"))
                first += len(lines)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error


def _texts(file: BinaryIO, block_bytes: int, path: Path) -> Iterator[str]:
    data = file.read(block_bytes)
    encoding = wide_encoding(data)
    feed, back, zero = (character.encode(encoding or "ascii") for character in "\n\r\0")
    while more := file.read(block_bytes):
        # A carriage return at the very end may be half of a pair.
        end = _after(data, feed) or _after(data[: -len(back)], back)
        if end:
            yield decode(data[:end], encoding, path)
        data = data[end:]
        if len(data) > MAX_LINE_BYTES:
            decode(data[:1024], encoding or "latin-1", path)
            raise LongLineError(path, data[:1024])
        data += more
    # A crash may leave half a character, or the rest of a disk block as zeros.
    size = len(zero)
    end = min(-(-len(data.rstrip(b"\0")) // size), len(data) // size) * size
    yield decode(data[:end], encoding, path).rstrip("\x1a")


def _after(data: bytes, character: bytes) -> int:
    """Return the place after a character's last appearance, or 0."""
    at = data.rfind(character)
    while at > 0 and at % len(character):
        at = data.rfind(character, 0, at + len(character) - 1)
    return at + len(character) if at >= 0 else 0
