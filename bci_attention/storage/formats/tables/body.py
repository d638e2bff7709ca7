"""A table's rows, parsed a block at a time."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.storage.formats.tables.cells import ABSENT, LARGEST, is_value, to_number, trimmed
from bci_attention.storage.formats.tables.head import BLANK, Head, is_comment
from bci_attention.storage.formats.tables.lines import read_blocks
from bci_attention.storage.text import split_cells

TextArray = NDArray[np.object_]

_BLOCK_BYTES: Final = 2_000_000
_SEPARATOR: Final = "\x1f"
"""Stands in for a separator that may also be inside a cell."""
_ROWS_COMPARED: Final = 20


@dataclass(frozen=True, eq=False)
class Rows:
    """Some consecutive rows. Their columns are found by their place in the table."""

    lines: list[int]
    numbers: dict[int, FloatArray]
    texts: dict[int, TextArray]


class Body:
    """The rows below a header. Each must have at least ``needed`` cells."""

    def __init__(self, head: Head, needed: int, skipped_rows: int = 0) -> None:
        self.warnings: list[str] = []
        self.empty_rows = 0
        """Those among the samples that have separators and no values."""
        self._head = head
        self._width = head.width
        self._needed = needed
        self._first = head.lines[skipped_rows]

    def parse(self, numeric: Collection[int], textual: Collection[int]) -> Iterator[Rows]:
        """Yield the columns that are asked for."""
        import pandas as pd

        for numbers, lines in self.lines():
            text, separator = self._regular(numbers, lines)
            table = pd.read_csv(
                io.BytesIO(text.encode()),
                sep=separator,
                decimal=self._head.decimal,
                names=range(self._width),
                usecols=[*numeric, *textual],
                dtype=dict.fromkeys(textual, object),
                na_values=dict.fromkeys(numeric, ABSENT),
                keep_default_na=False,
                quoting=csv.QUOTE_NONE,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
            )
            yield Rows(
                numbers,
                {at: self._numbers(table[at].to_numpy(), at, numbers, lines) for at in numeric},
                {at: table[at].to_numpy() for at in textual},
            )

    def lines(self) -> Iterator[tuple[list[int], list[str]]]:
        """Yield line numbers and lines, without blanks, remarks and a last row that is cut."""
        numbers: list[int] = []
        lines: list[str] = []
        unfinished, empty = False, 0
        for block in read_blocks(self._head.path, _BLOCK_BYTES):
            if len(lines) > _ROWS_COMPARED:
                yield numbers[:-_ROWS_COMPARED], lines[:-_ROWS_COMPARED]
                numbers, lines = numbers[-_ROWS_COMPARED:], lines[-_ROWS_COMPARED:]
            for number, line in enumerate(block.lines, block.first):
                start = line.lstrip(BLANK)[:1]
                if start and number >= self._first and not (start in "#%/" and is_comment(line)):
                    self.empty_rows, empty = self.empty_rows + empty, 0
                    numbers.append(number)
                    lines.append(line)
                    unfinished = block.unfinished and number == block.first + len(block.lines) - 1
                elif not start and numbers and self._head.separator in line:
                    empty += 1
        if len(lines) > 1 and self._is_cut(lines[-_ROWS_COMPARED:], unfinished):
            lines.pop()
            self.warnings.append(f"The last row, on line {numbers.pop()}, is cut off and left out.")
        if lines:
            yield numbers, lines

    def _is_cut(self, lines: list[str], unfinished: bool) -> bool:
        *above, last = [trimmed(split_cells(line, self._head.separator)) for line in lines]
        if len(last) < min(self._needed, *map(len, above)):
            return True
        cells = [row[len(last) - 1] for row in above if len(row) >= len(last)]
        if not (unfinished and cells and all(map(is_value, cells))):
            return False
        if not is_value(last[-1]):
            return last[-1] not in ABSENT
        # Where every row above has the same number of final digits, fewer show a cut.
        *digits, final = [len(re.split("[.,]", cell)[-1]) for cell in [*cells, last[-1]]]
        fixed = len(set(digits)) == 1 and all(len(cell) > 4 or not cell.isdigit() for cell in cells)
        lost_mark = last[-1].lstrip("-").isdigit() and not cells[0].lstrip("-").isdigit()
        return fixed and len(cells) > 9 and (final < digits[0] or lost_mark)

    def _regular(self, numbers: list[int], lines: list[str]) -> tuple[str, str]:
        """Return unquoted text with a cell for every column in each line, and its separator."""
        separator = self._head.separator
        text = "\n".join(lines)
        if separator == " " and '"' not in text and "(" not in text and "[" not in text:
            separator, lines = _SEPARATOR, [_SEPARATOR.join(line.split()) for line in lines]
        elif separator == " " or '"' in text:
            lines = [_SEPARATOR.join(split_cells(line, separator)) for line in lines]
            separator = _SEPARATOR
        regular = [
            line if line.count(separator) == self._width - 1 else self._fit(number, line, separator)
            for number, line in zip(numbers, lines, strict=True)
        ]
        return "\n".join(regular), separator

    def _fit(self, number: int, line: str, separator: str) -> str:
        cells = line.split(separator)
        if len(cells) < self._needed or "".join(cells[self._width :]).strip():
            commas = self._head.separator == "," and len(cells) > self._width
            remedy = (
                "If its numbers hold commas, save it with decimal points and no thousands marks."
                if commas
                else "Mend that line, or use the file as it was recorded."
            )
            raise InputError(
                f"{self._head.path}, line {number} has {len(cells)} values for {self._width} "
                f"columns. {remedy}"
            )
        return separator.join(cells[: self._width] + [""] * (self._width - len(cells)))

    def _numbers(
        self, parsed: NDArray[Any], column: int, numbers: list[int], lines: list[str]
    ) -> FloatArray:
        if parsed.dtype.kind in "iuf" and not (np.abs(parsed) > LARGEST).any():
            return parsed.astype(float)
        values = np.empty(len(lines))
        for row, line in enumerate(lines):
            cell = parsed[row]
            if not isinstance(cell, str):
                cell = "".join(split_cells(line, self._head.separator)[column : column + 1])
            value = to_number(cell.strip(), self._head.decimal)
            if value is None or abs(value) > LARGEST:
                raise InputError(
                    f"{self._head.path}, line {numbers[row]} has {cell.strip()[:40]!r} in column "
                    f"{column + 1}, which is not a plain number. Save it with decimal points and "
                    "no thousands separator, or use the file as it was recorded."
                )
            values[row] = value
        return values
