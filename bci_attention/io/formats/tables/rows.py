"""Parsing the rows of a text recording into numbers and markers, a block at a time.

A row that cannot be read for certain is refused with its line number. The exception is the last
row, which is left out with a warning if it was cut off, as happens when a recorder is stopped.
"""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.io.formats.base import Marker
from bci_attention.io.formats.tables.header import TableHead
from bci_attention.io.formats.tables.lines import (
    BLANK_CHARACTERS,
    MAX_MAGNITUDE,
    NA_VALUES,
    cell_at,
    is_comment,
    is_number,
    is_value,
    parse_cell,
    read_line_blocks,
    to_float,
    trimmed,
)
from bci_attention.io.text import split_cells

TextArray = NDArray[np.object_]

_BLOCK_BYTES: Final = 2_000_000
_SAFE_DELIMITER: Final = "\x1f"
"""Stands in for a delimiter that may also be inside a cell."""
_TAIL_ROWS: Final = 20
"""How many rows at the end of the file are compared, to tell whether the last was cut off."""
_MAX_SPARSE_FRACTION: Final = 0.1
"""A column of text is sparse if it is filled in at most this fraction of the rows."""


@dataclass(frozen=True, eq=False)
class ParsedRows:
    """Consecutive rows of a table.

    Attributes
    ----------
    line_numbers : list of int
        The line of each row, counted from 1.
    numbers : dict of int to ndarray, shape (n_rows,)
        The numeric columns by index. An empty cell is NaN.
    texts : dict of int to ndarray of str, shape (n_rows,)
        The text columns by index.
    """

    line_numbers: list[int]
    numbers: dict[int, FloatArray]
    texts: dict[int, TextArray]


class RowReader:
    """Reads the rows below a table's header.

    Parameters
    ----------
    head : TableHead
        The start of the table.
    min_cells : int
        A row with fewer cells is refused. Any other short row is padded.
    skipped_rows : int
        How many of the first rows are not samples.

    Attributes
    ----------
    warnings : list of str
        Complete once all the rows have been read.
    n_empty_rows : int
        How many rows among the samples had delimiters and no values. They are passed over.
    """

    def __init__(self, head: TableHead, min_cells: int, skipped_rows: int = 0) -> None:
        self.warnings: list[str] = []
        self.n_empty_rows = 0
        self._head = head
        self._n_columns = head.n_columns
        self._min_cells = min_cells
        self._first_line_number = head.line_numbers[skipped_rows]

    def parse(
        self, numeric_columns: Collection[int], text_columns: Collection[int]
    ) -> Iterator[ParsedRows]:
        """Yield some of the columns, a block of rows at a time."""
        for line_numbers, lines in self.read_lines():
            fitted, delimiter = self._make_rectangular(line_numbers, lines)
            parsed = self._parse_columns(fitted, delimiter, numeric_columns)
            numbers = {
                column: self._as_floats(parsed[column], column, line_numbers, lines)
                for column in numeric_columns
            }
            texts = {column: _text_column(fitted, delimiter, column) for column in text_columns}
            yield ParsedRows(line_numbers, numbers, texts)

    def read_lines(self) -> Iterator[tuple[list[int], list[str]]]:
        """Yield blocks of line numbers and lines, without blanks, comments or a cut-off row."""
        line_numbers: list[int] = []
        lines: list[str] = []
        is_unterminated = False
        n_trailing_empty = 0
        for block in read_line_blocks(self._head.path, _BLOCK_BYTES):
            # The last rows are held back, in case they turn out to end the file.
            if len(lines) > _TAIL_ROWS:
                yield line_numbers[:-_TAIL_ROWS], lines[:-_TAIL_ROWS]
                line_numbers, lines = line_numbers[-_TAIL_ROWS:], lines[-_TAIL_ROWS:]
            last_number = block.first_line_number + len(block.lines) - 1
            for number, line in block.numbered():
                initial = line.lstrip(BLANK_CHARACTERS)[:1]
                if not initial:
                    if lines and self._head.delimiter in line:
                        n_trailing_empty += 1
                    continue
                # The first character spares most lines the slower test for a comment.
                if number < self._first_line_number or (initial in "#%/" and is_comment(line)):
                    continue
                self.n_empty_rows += n_trailing_empty
                n_trailing_empty = 0
                line_numbers.append(number)
                lines.append(line)
                is_unterminated = block.is_unterminated and number == last_number
        if len(lines) > 1 and self._last_row_is_cut(lines[-_TAIL_ROWS:], is_unterminated):
            lines.pop()
            number = line_numbers.pop()
            self.warnings.append(f"The last row, on line {number}, is cut off and left out.")
        if lines:
            yield line_numbers, lines

    def _last_row_is_cut(self, lines: list[str], is_unterminated: bool) -> bool:
        *rows_above, last_row = [trimmed(split_cells(line, self._head.delimiter)) for line in lines]
        if len(last_row) < min(self._min_cells, *map(len, rows_above)):
            return True
        cells_above = [row[len(last_row) - 1] for row in rows_above if len(row) >= len(last_row)]
        if not (is_unterminated and cells_above and all(map(is_value, cells_above))):
            return False
        return _cell_is_cut(last_row[-1], cells_above)

    def _make_rectangular(self, line_numbers: list[int], lines: list[str]) -> tuple[list[str], str]:
        """Return unquoted lines that have a cell for every column, and their delimiter."""
        delimiter = self._head.delimiter
        text = "\n".join(lines)
        if delimiter == " " and '"' not in text and "(" not in text and "[" not in text:
            # The same as the next branch, and much faster.
            lines = [_SAFE_DELIMITER.join(line.split()) for line in lines]
            delimiter = _SAFE_DELIMITER
        elif delimiter == " " or '"' in text:
            lines = [_SAFE_DELIMITER.join(split_cells(line, delimiter)) for line in lines]
            delimiter = _SAFE_DELIMITER
        n_delimiters = self._n_columns - 1
        fitted = [
            line if line.count(delimiter) == n_delimiters else self._fit(number, line, delimiter)
            for number, line in zip(line_numbers, lines, strict=True)
        ]
        return fitted, delimiter

    def _fit(self, line_number: int, line: str, delimiter: str) -> str:
        """Pad a short row or drop a long row's empty cells, unless values are lacking or extra."""
        cells, n_columns = line.split(delimiter), self._n_columns
        if len(cells) < self._min_cells or "".join(cells[n_columns:]).strip():
            remedy = "Mend that line, or use the file as it was recorded."
            if self._head.delimiter == "," and len(cells) > n_columns:
                remedy = (
                    "If its numbers hold commas, save it with decimal points and no thousands "
                    "marks."
                )
            raise InputError(
                f"{self._head.path}, line {line_number} has {len(cells)} values for {n_columns} "
                "columns.",
                remedy,
            )
        return delimiter.join(cells[:n_columns] + [""] * (n_columns - len(cells)))

    def _parse_columns(
        self, lines: list[str], delimiter: str, columns: Collection[int]
    ) -> dict[int, NDArray[Any]]:
        """Return some columns, with NaN for empty cells. One that holds other text stays text."""
        import pandas as pd  # Slow to import, and a search of a folder only needs the headers.

        table = pd.read_csv(
            io.BytesIO("\n".join(lines).encode()),
            sep=delimiter,
            decimal=self._head.decimal_mark,
            names=range(self._n_columns),
            usecols=list(columns),
            na_values=NA_VALUES,
            keep_default_na=False,
            quoting=csv.QUOTE_NONE,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
        return {column: table[column].to_numpy() for column in columns}

    def _as_floats(
        self, parsed: NDArray[Any], column: int, line_numbers: list[int], lines: list[str]
    ) -> FloatArray:
        """Return a column's numbers, going cell by cell where pandas could not read them all."""
        if parsed.dtype.kind in "iuf" and not (np.abs(parsed) > MAX_MAGNITUDE).any():
            return parsed.astype(float)
        values = np.empty(len(lines))
        for row, line in enumerate(lines):
            cell = parsed[row]
            if not isinstance(cell, str):
                cell = cell_at(split_cells(line, self._head.delimiter), column)
            value = parse_cell(cell.strip(), self._head.decimal_mark)
            if value is None or abs(value) > MAX_MAGNITUDE:
                raise InputError(
                    f"{self._head.path}, line {line_numbers[row]} has {cell.strip()[:40]!r} in "
                    f"column {column + 1}, which is not a plain number.",
                    "Save it with decimal points and no thousands separator, or use the file as "
                    "it was recorded.",
                )
            values[row] = value
        return values


def _text_column(lines: list[str], delimiter: str, column: int) -> TextArray:
    cells = [line.split(delimiter)[column].lstrip(" ") for line in lines]
    return np.array(cells, dtype=object)


def _cell_is_cut(cell: str, cells_above: list[str]) -> bool:
    """Return whether the last cell of a file looks shorter than the values above it."""
    if not is_value(cell):
        return cell not in NA_VALUES
    # Where every row above has the same number of final digits, fewer show a cut.
    *digits_above, digits = [len(re.split("[.,]", text)[-1]) for text in [*cells_above, cell]]
    has_short_integers = any(len(text) <= 4 and text.isdigit() for text in cells_above)
    if len(cells_above) < 10 or len(set(digits_above)) > 1 or has_short_integers:
        return False
    lost_decimal_mark = cell.lstrip("-").isdigit() and not cells_above[0].lstrip("-").isdigit()
    return digits < digits_above[0] or lost_decimal_mark


class MarkerColumn:
    """Turns a column of codes into markers. One starts where a code appears or changes.

    Parameters
    ----------
    source : str
        The name by which the column is known to the user.

    Attributes
    ----------
    n_markers : int
        How many markers there are so far.
    """

    def __init__(self, source: str) -> None:
        self.source = source
        self.n_markers = 0
        self._run_starts: list[int] = []
        self._run_codes: list[str] = []
        self._n_rows = 0

    def extend(self, cells: TextArray) -> None:
        """Take the column's next cells."""
        changes = np.flatnonzero(cells[1:] != cells[:-1]) + 1
        for row in [0, *changes]:
            code = parse_code(cells[row])
            if self._run_codes and code == self._run_codes[-1]:
                continue
            self._run_starts.append(self._n_rows + int(row))
            self._run_codes.append(code)
            if code:
                self.n_markers += 1
        self._n_rows += len(cells)

    @property
    def is_sparse(self) -> bool:
        """Whether few rows hold a code."""
        return sum(length for _, _, length in self._runs()) <= _MAX_SPARSE_FRACTION * self._n_rows

    def markers(self, rate_hz: float | None) -> list[Marker]:
        """Return the markers. A code held over several rows has a duration, given the rate."""
        return [
            Marker(code, start, length / rate_hz if rate_hz and length > 1 else 0.0, self.source)
            for code, start, length in self._runs()
        ]

    def _runs(self) -> list[tuple[str, int, int]]:
        """Return the code, the first row and the number of rows of each marker."""
        runs = zip(self._run_codes, pairwise([*self._run_starts, self._n_rows]), strict=True)
        return [(code, start, stop - start) for code, (start, stop) in runs if code]


def parse_code(cell: str) -> str:
    """Return a cell's event code, with a number in its shortest form. Zero or nothing gives ""."""
    cell = cell.strip()
    if is_number(cell):
        number = to_float(cell)
        return f"{number:.15g}" if number else ""
    return "" if cell in NA_VALUES else unicodedata.normalize("NFC", cell)
