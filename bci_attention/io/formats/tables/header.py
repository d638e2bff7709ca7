"""A table's separator, titles and header, from its first lines."""

import re
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import BinaryIO, Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.io.formats.base import MAX_CHANNELS
from bci_attention.io.text import decode, split_cells, wide_encoding

ABSENT: Final = ("", "nan", "NaN", "NAN", "Nan", "-nan", "NA", "na", "n/a", "N/A", "null", "NULL")
LARGEST: Final = 1e30
CLOCK: Final = re.compile(
    r"(?i)(?:\d[\d/.-]{5,9}[ T_]+)?(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?) ?([ap]m)?(?:Z|[+-][\d:]+)?"
)
"""A time of day, after any date."""
_NUMBER: Final = re.compile(r"(?a)[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?")
_MANGLED: Final = re.compile(
    r"(?i)['(]?[-+\u2013]?\d[\d.,'\u2019\u202f ]*(e[-+]?\d+)?[-)%]? ?([uµμm]?v)?|[-+]?inf(inity)?"
    r"|#(value!|n/a|ref!|div/0!|num!|name\?|null!|#+)"
)
_GROUPED: Final = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    """Return whether a cell is a plain number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Return whether a cell is a number or a time, or was one before a spreadsheet changed it."""
    return is_number(cell) or bool(
        cell.lower() == "nan" or CLOCK.fullmatch(cell) or _MANGLED.fullmatch(cell)
    )


def is_word(cell: str) -> bool:
    """Return whether a cell holds something other than a value."""
    return cell not in ABSENT and not is_value(cell)


def may_be_thousands(cell: str) -> bool:
    """Return whether a number's one mark could be a thousands separator."""
    return bool(_GROUPED.fullmatch(cell))


def to_number(cell: str, decimal: str) -> float | None:
    """Return a cell's number, NaN if it is empty, or None if it is in any doubt."""
    if cell in ABSENT:
        return float("nan")
    if not is_number(cell) or (decimal not in cell and may_be_thousands(cell)):
        return None
    return float(cell.replace(",", "."))


def trimmed(cells: list[str]) -> list[str]:
    """Return a row without the empty cells at its end."""
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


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
                f"{path} is over the limit of {MAX_FILE_BYTES / 1000000000.0:.0f} GB for a text "
                "recording.",
                "Export it as EDF, BDF or BrainVision.",
            )
        with path.open("rb") as file:
            first = 1
            for text in _texts(file, block_bytes, path):
                text = text.replace("\u2212", "-").replace("\xa0", " ")
                lines = text.removesuffix("\n").split("\n")
                yield Block(first, lines, not text.endswith("\n"))
                first += len(lines)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.", "Check the path.") from error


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


BLANK: Final = ' \t,;|"'
MAX_COLUMNS: Final = 2 * MAX_CHANNELS
UNIT: Final = r"(?:[uµμmn]?v|(?:micro|milli)?volts?|[uµμmn]?s(?:ecs?)?|(?:micro|milli)?seconds?)"
_HEAD_BYTES: Final = 65_536
_HEAD_LINES: Final = 400
_FEWEST_LINES: Final = 40
_UNIT_CELL: Final = re.compile(rf"(?i)[(\[]?({UNIT})[)\]]?")
_RATE: Final = re.compile(
    r"(?i)(?:\bsampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|\b(?:srate|sfreq|fs)|^\W*rate)(?:_hz)?"
    r'\W{0,3}(?:hz)?[\s:=,;|")\]]*(\d+(?:[.,]\d+)?) ?(k?hz)?'
)


@dataclass(frozen=True)
class Head:
    """The start of a table. ``names`` and ``units`` are empty where it has no such row."""

    path: Path
    separator: str
    titles: list[str]
    names: list[str]
    units: list[str]
    lines: list[int]
    """The line number of each of the ``rows``."""
    rows: list[list[str]]
    decimal: str

    @property
    def width(self) -> int:
        """How many columns the table has."""
        return len(self.names) or _usual_width(self.rows)

    @property
    def rate_hz(self) -> float | None:
        """The rate that a line above the table states."""
        for title in self.titles:
            if found := _RATE.search(title):
                if (found[2] or "").lower() == "khz":
                    return 1000 * float(found[1].replace(",", "."))
                grouped = may_be_thousands(found[1]) and found[1].endswith("00")
                grouped &= float(found[1].replace(",", ".")) < 50
                return float(re.sub("[.,]", "" if grouped else ".", found[1])) or None
        return None

    def cells(self, column: int) -> list[str]:
        """Return a column's first cells."""
        return [row[column] if column < len(row) else "" for row in self.rows]

    def numbers(self, column: int) -> FloatArray:
        """Return those of a column's first cells that are numbers."""
        cells = filter(is_number, self.cells(column))
        return np.array([float(cell.replace(",", ".")) for cell in cells]).clip(-LARGEST, LARGEST)

    def holds_values(self, column: int) -> bool:
        """Return whether a column starts with more values than words."""
        return _holds_values(self.cells(column))


def read_head(path: Path) -> Head:
    """Return what the first lines show, or refuse a file with no rows of numbers."""
    numbered = _first_lines(path)
    lines = [line for _, line in numbered]
    sample = [line for line in lines if not is_comment(line)]
    sample = sample[len(sample) // 2 :][-_FEWEST_LINES:]
    separator = next((each for each in "\t;| " if _separates(each, sample)), ",")
    rows = [split_cells(line, separator) for line in lines]
    start = _find_start(lines, rows, [split_cells(line, separator) for line in sample])
    if start is None:
        raise InputError(
            f"{path} holds no samples: it does not start with rows of numbers.",
            "Give a recording with a row for each sample and a column for each channel.",
        )
    body = [at for at in range(start, len(lines)) if not is_comment(lines[at])]
    samples = [rows[at] for at in body]
    top, units = start, []
    if top > 1 and _is_units(rows[top - 1]) and _names(lines[top - 2], separator, samples):
        top, units = top - 1, [cell.strip("()[]") for cell in rows[top - 1]]
    above = [at for at in range(top) if at == top - 1 or not is_comment(lines[at])][-2:]
    names: list[str] = []
    for at in above[::-1]:
        names = _names(lines[at], separator, samples)
        if names or not is_comment(lines[at]):
            break
    numbers = [numbered[at][0] for at in body]
    return Head(path, separator, lines[:top], names, units, numbers, samples, _decimal(samples))


def is_comment(line: str) -> bool:
    """Return whether a line is a remark, as opposed to a row that starts with an error code."""
    start = line.lstrip(' "')
    return start.startswith(("#", "%", "//")) and not is_value(re.split('[\t;,|" ]', start)[0])


def _first_lines(path: Path) -> list[tuple[int, str]]:
    lines: list[tuple[int, str]] = []
    size = 0
    with closing(read_blocks(path, _HEAD_BYTES)) as blocks:
        for count, block in enumerate(blocks):
            lines += [each for each in enumerate(block.lines, block.first) if each[1].strip(BLANK)]
            size += sum(map(len, block.lines))
            if len(lines) >= _FEWEST_LINES or size > 8 * _HEAD_BYTES or count > 8:
                break
    return lines[:_HEAD_LINES]


def _separates(separator: str, lines: list[str]) -> bool:
    def splits(line: str) -> bool:
        cells = split_cells(line, separator)
        if separator == " ":
            words = [cell for cell in cells if "," in cell and not is_number(cell)]
            if words or any(cell.endswith(",") for cell in cells):
                return False
        elif separator == "\t" and len(trimmed(cells)) == 1 and not is_number(cells[0]):
            return False
        return len(cells) > 1 and any(map(is_value, cells))

    return 2 * sum(map(splits, lines)) >= max(len(lines), 1)


def _holds_values(cells: list[str]) -> bool:
    return sum(map(is_value, cells)) > sum(map(is_word, cells))


def _usual_width(rows: list[list[str]]) -> int:
    return int(np.bincount([len(trimmed(row)) for row in rows]).argmax())


def _find_start(lines: list[str], rows: list[list[str]], sample: list[list[str]]) -> int | None:
    """Return the place of the first row of samples, damaged or not."""
    columns = [list(column) for column in zip_longest(*sample, fillvalue="")]
    numeric = [at for at, column in enumerate(columns) if _holds_values(column)]
    filled = [at for at in numeric if 2 * sum(map(bool, columns[at])) >= len(sample)]

    def is_clean(row: list[str]) -> bool:
        return not any(is_word(row[at]) for at in numeric if at < len(row))

    def is_full(row: list[str]) -> bool:
        return 2 * sum(is_value(row[at]) for at in filled if at < len(row)) > len(filled)

    start = next(
        (
            at
            for at, row in enumerate(rows)
            if is_full(row)
            and is_clean(row)
            and not (is_comment(lines[at]) or _RATE.match(lines[at]))
        ),
        None,
    )
    if start is None:
        return None
    while start and not is_comment(lines[start - 1]) and not _RATE.search(lines[start - 1]):
        row = rows[start - 1]
        if not (_holds_values(row) or (is_clean(row) and any(map(is_value, row)))):
            break
        start -= 1
    return start + (start + 1 < len(rows) and _numbers_columns(rows[start], rows[start + 1]))


def _numbers_columns(row: list[str], below: list[str]) -> bool:
    """Return whether a row is a header that counts the columns, as pandas writes by default."""
    places = [at for at, cell in enumerate(row) if is_value(cell)]
    counts = any(
        [row[at] for at in places] == [str(first + n) for n in range(len(places))]
        for first in (0, 1)
    )
    fractions = not all(cell.lstrip("-").isdigit() for cell in below[1:] if cell)
    as_wide = len(trimmed(row)) >= len(trimmed(below))
    return counts and as_wide and len(places) >= (2 if fractions else 4)


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell.strip("-\u2013")]
    units = [cell for cell in cells if _UNIT_CELL.fullmatch(cell) or cell[0] + cell[-1] in "()[]"]
    return 2 * len(units) >= len(cells)


def _names(line: str, separator: str, rows: list[list[str]]) -> list[str]:
    """Return a header's names, or none for a title."""
    width = _usual_width(rows)
    names = trimmed(split_cells(line.lstrip("#%/ ") if is_comment(line) else line, separator))
    if (_RATE.search(line) and len(names) < 5) or line.lower().lstrip('"').startswith("sep="):
        return []
    if is_comment(line):
        return names if len(names) == width else []
    if len(names) == width - 1 and [row[0] for row in rows[:3]] == ["1", "2", "3"]:
        return ["", *names]  # R gives its row numbers no name.
    is_title = len(names) == 1 < width or 3 * len(names) < width
    return [] if is_title or (separator == " " and len(names) > width + 1) else names


def _decimal(rows: list[list[str]]) -> str:
    """Return the decimal mark. A comma counts only where it cannot be grouping thousands."""
    sure = [cell for row in rows for cell in row if is_number(cell) and not may_be_thousands(cell)]
    return "," if sum("," in cell for cell in sure) > sum("." in cell for cell in sure) else "."
