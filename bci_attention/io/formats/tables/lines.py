"""The lines and cells of a text recording.

A file may be far larger than memory, so it is decoded in blocks of whole lines. Each cell is
empty, a value (a number or a time, even one that a spreadsheet has damaged) or a word.
"""

import re
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Final

from bci_attention.errors import InputError
from bci_attention.io.text import decode, unreadable_file_error, wide_encoding

MAX_FILE_BYTES: Final = 20_000_000_000
MAX_LINE_BYTES: Final = 1_000_000
MAX_MAGNITUDE: Final = 1e30
"""The largest number that a cell may hold. Samples are kept as float32."""
TRANSPOSE_REMEDY: Final = (
    "If its channels are rows, save it with a column for each channel instead."
)
BLANK_CHARACTERS: Final = ' \t,;|"'
"""A line of these alone holds nothing."""
NA_VALUES: Final = (
    *("", "nan", "NaN", "NAN", "Nan", "-nan"),
    *("NA", "na", "n/a", "N/A", "null", "NULL"),
)
"""The ways in which programs write a cell that has no value."""
TIME_OF_DAY: Final = re.compile(
    r"(?i)(?:\d[\d/.-]{5,9}[ T_]+)?(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?) ?([ap]m)?(?:Z|[+-][\d:]+)?"
)
"""Captures the hour, the minute, the second and any AM or PM. A date may come first."""
_NUMBER: Final = re.compile(r"(?a)[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?")
_DAMAGED_NUMBER: Final = re.compile(
    r"(?i)['(]?[-+\u2013]?\d[\d.,'\u2019\u202f ]*(e[-+]?\d+)?[-)%]? ?([uµμm]?v)?|[-+]?inf(inity)?"
    r"|#(value!|n/a|ref!|div/0!|num!|name\?|null!|#+)"
)
"""A number with formatting or a unit, an infinity, or a spreadsheet's error code."""
_GROUPED_NUMBER: Final = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_EXCERPT_BYTES: Final = 1024


class LongLineError(InputError):
    """A line is too long to be one sample of each channel. ``excerpt`` is how it starts."""

    def __init__(self, cause: str, remedy: str = "", excerpt: bytes = b"") -> None:
        super().__init__(cause, remedy)
        self.excerpt = excerpt


@dataclass(frozen=True)
class LineBlock:
    """Consecutive whole lines of a file.

    Attributes
    ----------
    first_line_number : int
        Counted from 1.
    lines : list of str
        Without their line ends.
    is_unterminated : bool
        Whether the file stops here without a line end.
    """

    first_line_number: int
    lines: list[str]
    is_unterminated: bool

    def numbered(self) -> Iterator[tuple[int, str]]:
        """Return each line with its number."""
        return enumerate(self.lines, self.first_line_number)


def read_line_blocks(path: Path, block_bytes: int) -> Generator[LineBlock, None, None]:
    """Yield a file's lines in blocks, with Unicode minus signs and no-break spaces made plain.

    Raises
    ------
    LongLineError
        If a line is over `MAX_LINE_BYTES`.
    InputError
        If the file is too large, cannot be read or is not text.
    """
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(
                f"{path} is over the limit of {MAX_FILE_BYTES / 1e9:.0f} GB for a text recording.",
                "Export it as EDF, BDF or BrainVision.",
            )
        with path.open("rb") as file:
            line_number = 1
            for text in _decode_blocks(file, block_bytes, path):
                text = text.replace("\u2212", "-").replace("\xa0", " ")
                lines = text.removesuffix("\n").split("\n")
                yield LineBlock(line_number, lines, not text.endswith("\n"))
                line_number += len(lines)
    except OSError as error:
        raise unreadable_file_error(path, error) from error


def _decode_blocks(file: BinaryIO, block_bytes: int, path: Path) -> Iterator[str]:
    """Yield text that is cut at line ends, so that no character is split."""
    data = file.read(block_bytes)
    encoding = wide_encoding(data)
    line_feed, carriage_return = (end.encode(encoding or "ascii") for end in "\n\r")
    character_bytes = len(line_feed)
    while next_data := file.read(block_bytes):
        # A carriage return at the very end may be half of a pair.
        end = _after_last(data, line_feed) or _after_last(data[:-character_bytes], carriage_return)
        if end:
            yield decode(data[:end], encoding, path)
        data = data[end:]
        if len(data) > MAX_LINE_BYTES:
            excerpt = data[:_EXCERPT_BYTES]
            decode(excerpt, encoding or "latin-1", path)  # A binary file gets its own error.
            raise LongLineError(
                f"{path} has a line over the limit of {MAX_LINE_BYTES:,} bytes.",
                TRANSPOSE_REMEDY,
                excerpt,
            )
        data += next_data
    # A crash may leave half a character, or the rest of a disk block as zeros.
    n_before_zeros = (len(data.rstrip(b"\0")) + character_bytes - 1) // character_bytes
    n_characters = min(n_before_zeros, len(data) // character_bytes)
    yield decode(data[: n_characters * character_bytes], encoding, path).rstrip("\x1a")


def _after_last(data: bytes, character: bytes) -> int:
    """Return the offset after a character's last appearance, or 0 if it has none."""
    offset = data.rfind(character)
    # In UTF-16 and UTF-32, the same bytes may also straddle two other characters.
    while offset > 0 and offset % len(character):
        offset = data.rfind(character, 0, offset + len(character) - 1)
    return offset + len(character) if offset >= 0 else 0


def is_comment(line: str) -> bool:
    """Return whether a line is a comment. One that starts with ``#VALUE!`` or the like is not."""
    text = line.lstrip(' "')
    return text.startswith(("#", "%", "//")) and not is_value(re.split('[\t;,|" ]', text)[0])


def is_number(cell: str) -> bool:
    """Return whether a cell is a plain number, with a decimal point or a decimal comma."""
    return bool(_NUMBER.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Return whether a cell is a number or a time, or was one before a spreadsheet changed it."""
    return is_number(cell) or bool(
        cell.lower() == "nan" or TIME_OF_DAY.fullmatch(cell) or _DAMAGED_NUMBER.fullmatch(cell)
    )


def is_word(cell: str) -> bool:
    """Return whether a cell is neither empty nor a value."""
    return cell not in NA_VALUES and not is_value(cell)


def mostly_values(cells: list[str]) -> bool:
    """Return whether more cells are values than words."""
    return sum(map(is_value, cells)) > sum(map(is_word, cells))


def may_be_thousands(cell: str) -> bool:
    """Return whether a number's one point or comma could be a thousands separator."""
    return bool(_GROUPED_NUMBER.fullmatch(cell))


def to_float(number: str) -> float:
    """Convert a plain number, taking a comma for a decimal mark."""
    return float(number.replace(",", "."))


def parse_cell(cell: str, decimal_mark: str) -> float | None:
    """Return a cell's number, NaN if it is empty, or None if it is not a number beyond doubt."""
    if cell in NA_VALUES:
        return float("nan")
    if not is_number(cell) or (decimal_mark not in cell and may_be_thousands(cell)):
        return None
    return to_float(cell)


def trimmed(cells: list[str]) -> list[str]:
    """Return a row without the empty cells at its end."""
    return cells[: max((column + 1 for column, cell in enumerate(cells) if cell), default=0)]


def cell_at(cells: list[str], column: int) -> str:
    """Return one cell of a row, which is empty if the row is too short to have it."""
    return cells[column] if column < len(cells) else ""
