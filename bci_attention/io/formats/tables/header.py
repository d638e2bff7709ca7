"""Finding a text recording's delimiter, decimal mark and header from its first lines.

The rows of numbers are found first, and they settle the delimiter. Above them there may be a row
of units, a row of column names, and titles or comments, which may state the sampling rate.
"""

import re
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.io.formats.tables.lines import (
    BLANK_CHARACTERS,
    MAX_MAGNITUDE,
    cell_at,
    is_comment,
    is_number,
    is_value,
    is_word,
    may_be_thousands,
    mostly_values,
    read_line_blocks,
    to_float,
    trimmed,
)
from bci_attention.io.text import find_delimiter, split_cells

UNIT_PATTERN: Final = (
    r"(?:[uµμmn]?v|(?:micro|milli)?volts?|[uµμmn]?s(?:ecs?)?|(?:micro|milli)?seconds?)"
)
"""A unit of voltage or of time."""
_DELIMITERS_BEFORE_COMMA: Final = "\t;| "
"""A comma may be a decimal mark, so it is the delimiter only when none of these is."""
_BLOCK_BYTES: Final = 65_536
_MAX_BLOCKS: Final = 8
_MAX_HEAD_LINES: Final = 400
_ENOUGH_LINES: Final = 40
"""How many lines are enough to show the layout."""
_UNIT_CELL: Final = re.compile(rf"(?i)[(\[]?({UNIT_PATTERN})[)\]]?")
_STATED_RATE: Final = re.compile(
    r"(?i)(?:\bsampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|\b(?:srate|sfreq|fs)|^\W*rate)(?:_hz)?"
    r'\W{0,3}(?:hz)?[\s:=,;|")\]]*(\d+(?:[.,]\d+)?) ?(k?hz)?'
)
"""Captures the number and its unit, in a line such as ``Sample Rate = 250 Hz``."""


@dataclass(frozen=True)
class TableHead:
    """The start of a table: its layout and its first rows. Columns are counted from 0.

    Attributes
    ----------
    path : Path
        The file.
    delimiter : str
        A space stands for any run of blanks.
    decimal_mark : {".", ","}
        The one that most of its numbers use.
    titles : list of str
        The lines above the samples, including the header but not the row of units.
    names, units : list of str
        Each column's name and unit. A list is empty where the table has no such row.
    rows : list of list of str
        The cells of the first rows of samples.
    line_numbers : list of int
        The line of each of ``rows``, counted from 1.
    """

    path: Path
    delimiter: str
    decimal_mark: str
    titles: list[str]
    names: list[str]
    units: list[str]
    rows: list[list[str]]
    line_numbers: list[int]

    @property
    def n_columns(self) -> int:
        """The number of names or, with no header, the most common number of cells."""
        return len(self.names) or _most_common_length(self.rows)

    @property
    def rate_hz(self) -> float | None:
        """The sampling rate, if a line above the samples states it."""
        match = next(filter(None, map(_STATED_RATE.search, self.titles)), None)
        if match is None:
            return None
        number, unit = match[1], match[2] or ""
        if unit.lower() == "khz":
            return 1000 * to_float(number)
        # No EEG is sampled below 50 Hz, so 1,000 is a thousand. But 250.000 is 250.
        if may_be_thousands(number) and number.endswith("00") and to_float(number) < 50:
            return float(re.sub("[.,]", "", number))
        return to_float(number) or None

    def cells(self, column: int) -> list[str]:
        """Return a column's first cells."""
        return [cell_at(row, column) for row in self.rows]

    def numbers(self, column: int) -> FloatArray:
        """Return those of a column's first cells that are numbers."""
        numbers = [to_float(cell) for cell in self.cells(column) if is_number(cell)]
        return np.array(numbers).clip(-MAX_MAGNITUDE, MAX_MAGNITUDE)

    def holds_values(self, column: int) -> bool:
        """Return whether a column starts with more values than words."""
        return mostly_values(self.cells(column))


def read_head(path: Path) -> TableHead:
    """Read the start of a table, and work out its layout.

    Raises
    ------
    InputError
        If the file cannot be read as text, or does not start with rows of numbers.
    """
    numbered_lines = _read_first_lines(path)
    lines = [line for _, line in numbered_lines]
    # The later lines are the least likely to be titles.
    uncommented = [line for line in lines if not is_comment(line)]
    typical_lines = uncommented[len(uncommented) // 2 :][-_ENOUGH_LINES:]
    delimiter = find_delimiter(typical_lines, _is_row_of_values, _DELIMITERS_BEFORE_COMMA) or ","

    rows = [split_cells(line, delimiter) for line in lines]
    typical_rows = [split_cells(line, delimiter) for line in typical_lines]
    start = _find_first_sample(lines, rows, typical_rows)
    if start is None:
        raise InputError(
            f"{path} holds no samples: it does not start with rows of numbers.",
            "Give a recording with a row for each sample and a column for each channel.",
        )
    sample_indices = [index for index in range(start, len(lines)) if not is_comment(lines[index])]
    sample_rows = [rows[index] for index in sample_indices]

    titles, units = lines[:start], []
    if (
        start > 1
        and _is_row_of_units(rows[start - 1])
        and _parse_names(lines[start - 2], delimiter, sample_rows)
    ):
        titles.pop()
        units = [cell.strip("()[]") for cell in rows[start - 1]]
    return TableHead(
        path=path,
        delimiter=delimiter,
        decimal_mark=_find_decimal_mark(sample_rows),
        titles=titles,
        names=_find_names(titles, delimiter, sample_rows),
        units=units,
        rows=sample_rows,
        line_numbers=[numbered_lines[index][0] for index in sample_indices],
    )


def _read_first_lines(path: Path) -> list[tuple[int, str]]:
    """Return the first lines that are not blank, with their numbers."""
    lines: list[tuple[int, str]] = []
    n_characters = 0
    with closing(read_line_blocks(path, _BLOCK_BYTES)) as blocks:
        for index, block in enumerate(blocks):
            lines += [(n, line) for n, line in block.numbered() if line.strip(BLANK_CHARACTERS)]
            n_characters += sum(map(len, block.lines))
            is_over_limit = index > _MAX_BLOCKS or n_characters > _MAX_BLOCKS * _BLOCK_BYTES
            if len(lines) >= _ENOUGH_LINES or is_over_limit:
                break
    return lines[:_MAX_HEAD_LINES]


def _is_row_of_values(cells: list[str], delimiter: str) -> bool:
    """Return whether a delimiter has split a row, and is not just padding in a row of commas."""
    if delimiter == " ":
        if any(cell.endswith(",") or ("," in cell and not is_number(cell)) for cell in cells):
            return False
    elif delimiter == "\t" and len(trimmed(cells)) == 1 and not is_number(cells[0]):
        return False
    return len(cells) > 1 and any(map(is_value, cells))


def _most_common_length(rows: list[list[str]]) -> int:
    return int(np.bincount([len(trimmed(row)) for row in rows]).argmax())


def _find_first_sample(
    lines: list[str], rows: list[list[str]], typical_rows: list[list[str]]
) -> int | None:
    """Return the index of the first row of samples, damaged or not."""
    columns = [list(cells) for cells in zip_longest(*typical_rows, fillvalue="")]
    numeric = [column for column, cells in enumerate(columns) if mostly_values(cells)]
    filled = [
        column for column in numeric if 2 * sum(map(bool, columns[column])) >= len(typical_rows)
    ]

    def has_no_words(row: list[str]) -> bool:
        return not any(is_word(cell_at(row, column)) for column in numeric)

    def is_intact(line: str, row: list[str]) -> bool:
        is_full = 2 * sum(is_value(cell_at(row, column)) for column in filled) > len(filled)
        return is_full and has_no_words(row) and not (is_comment(line) or _STATED_RATE.match(line))

    def may_be_damaged_sample(line: str, row: list[str]) -> bool:
        if is_comment(line) or _STATED_RATE.search(line):
            return False
        return mostly_values(row) or (has_no_words(row) and any(map(is_value, row)))

    start = next((index for index, row in enumerate(rows) if is_intact(lines[index], row)), None)
    if start is None:
        return None
    # Damaged rows must be refused later, and not passed over here as titles.
    while start > 0 and may_be_damaged_sample(lines[start - 1], rows[start - 1]):
        start -= 1
    if start + 1 < len(rows) and _is_row_of_column_numbers(rows[start], rows[start + 1]):
        return start + 1
    return start


def _is_row_of_column_numbers(row: list[str], next_row: list[str]) -> bool:
    """Return whether a row is a header that numbers the columns, as pandas writes by default."""
    values = [cell for cell in row if is_value(cell)]
    counts_up = any(values == [str(first + n) for n in range(len(values))] for first in (0, 1))
    has_fractions = not all(cell.lstrip("-").isdigit() for cell in next_row[1:] if cell)
    is_as_wide = len(trimmed(row)) >= len(trimmed(next_row))
    # Among whole numbers, a short run such as 0, 1 may well be a sample.
    return counts_up and is_as_wide and len(values) >= (2 if has_fractions else 4)


def _is_row_of_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell.strip("-\u2013")]
    units = [cell for cell in cells if _UNIT_CELL.fullmatch(cell) or cell[0] + cell[-1] in "()[]"]
    return 2 * len(units) >= len(cells)


def _find_names(titles: list[str], delimiter: str, rows: list[list[str]]) -> list[str]:
    """Return the names in the last title or, below comments, in the last line that is not one."""
    if not titles:
        return []
    if names := _parse_names(titles[-1], delimiter, rows):
        return names
    uncommented = [line for line in titles if not is_comment(line)]
    return _parse_names(uncommented[-1], delimiter, rows) if uncommented else []


def _parse_names(line: str, delimiter: str, rows: list[list[str]]) -> list[str]:
    """Return the column names in a line, or none if it is a title."""
    n_columns = _most_common_length(rows)
    names = trimmed(split_cells(line.lstrip("#%/ ") if is_comment(line) else line, delimiter))
    states_rate = _STATED_RATE.search(line) and len(names) < 5
    if states_rate or line.lower().lstrip('"').startswith("sep="):
        return []
    if is_comment(line):
        return names if len(names) == n_columns else []
    if len(names) == n_columns - 1 and [row[0] for row in rows[:3]] == ["1", "2", "3"]:
        return ["", *names]  # R gives its row numbers no name.
    has_too_few = len(names) == 1 < n_columns or 3 * len(names) < n_columns
    has_too_many = delimiter == " " and len(names) > n_columns + 1
    return [] if has_too_few or has_too_many else names


def _find_decimal_mark(rows: list[list[str]]) -> str:
    """Return the mark that most numbers use, among those where it cannot group thousands."""
    cells = [cell for row in rows for cell in row if is_number(cell) and not may_be_thousands(cell)]
    return "," if sum("," in cell for cell in cells) > sum("." in cell for cell in cells) else "."


def check_decimal_commas(head: TableHead) -> None:
    """Refuse a table with no header whose commas seem to be both delimiters and decimal marks.

    Each of its numbers would be read as two channels.
    """
    if head.names or head.delimiter != ",":
        return
    rows = [trimmed(row) for row in head.rows]
    if any("." in cell or "," in cell for row in rows for cell in row if ":" not in cell):
        return
    if example := _find_split_number(head, rows):
        line_number, cells = example
        raise InputError(
            f"{head.path}, line {line_number} has {','.join(cells)!r}, which may be one number or "
            "two.",
            "Save it with decimal points, or with semicolons between the columns.",
        )


def _find_split_number(head: TableHead, rows: list[list[str]]) -> tuple[int, list[str]] | None:
    """Return a line number and two cells there that look like the halves of one number."""
    # No program writes a whole number as 05 or as -0.
    for line_number, row in zip(head.line_numbers, rows, strict=True):
        for whole, fraction in pairwise(row):
            if re.fullmatch(r"0\d+", fraction) or (whole == "-0" and fraction.isdigit()):
                return line_number, [whole, fraction]
    # Counted from the right, fractions never have a sign, and the whole parts between them do.
    has_sign = [bool((head.numbers(column) < 0).any()) for column in range(head.n_columns)]
    fractions, wholes = has_sign[::-2], has_sign[-2::-2]
    if head.n_columns > 3 and all(wholes[:-1]) and not any(fractions):
        return head.line_numbers[0], rows[0][-2:]
    # OpenBCI's program always writes decimals.
    if any("openbci" in title.lower() for title in head.titles):
        return head.line_numbers[0], rows[0][1:3]
    return None
