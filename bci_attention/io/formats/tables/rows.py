"""A table's rows, parsed a block at a time."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Final, NoReturn

import numpy as np
from numpy.typing import NDArray

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.errors import InputError
from bci_attention.io.formats.base import Marker
from bci_attention.io.formats.tables.header import (
    ABSENT,
    BLANK,
    CLOCK,
    LARGEST,
    Head,
    is_comment,
    is_number,
    is_value,
    read_blocks,
    to_number,
    trimmed,
)
from bci_attention.io.text import split_cells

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
                "columns.",
                remedy,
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
                    f"{column + 1}, which is not a plain number.",
                    "Save it with decimal points and no thousands separator, or use the file as "
                    "it was recorded.",
                )
            values[row] = value
        return values


_SPARSE: Final = 0.1


class Codes:
    """Follows one column. An event starts on the row where a code appears or changes."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.event_count = 0
        self._starts: list[int] = []
        self._codes: list[str] = []
        self._rows = 0

    def add(self, cells: TextArray) -> None:
        """Take the next rows."""
        for row in [0, *np.flatnonzero(cells[1:] != cells[:-1]) + 1]:
            code = as_code(cells[row])
            if not self._codes or code != self._codes[-1]:
                self._starts.append(self._rows + int(row))
                self._codes.append(code)
                self.event_count += bool(code)
        self._rows += len(cells)

    @property
    def is_sparse(self) -> bool:
        """Whether few rows hold a code."""
        return sum(length for _, _, length in self._runs()) <= _SPARSE * self._rows

    def markers(self, rate_hz: float | None) -> list[Marker]:
        """Return the events. One that is held over several rows lasts as long, given a rate."""
        return [
            Marker(code, start, length / rate_hz if rate_hz and length > 1 else 0.0, self.source)
            for code, start, length in self._runs()
        ]

    def _runs(self) -> list[tuple[str, int, int]]:
        runs = zip(self._codes, pairwise([*self._starts, self._rows]), strict=True)
        return [(code, start, stop - start) for code, (start, stop) in runs if code]


def as_code(cell: str) -> str:
    """Return a cell's code, with a number in its shortest form. No event gives an empty one."""
    cell = cell.strip()
    if is_number(cell):
        number = float(cell.replace(",", "."))
        return f"{number:.15g}" if number else ""
    return "" if cell in ABSENT else unicodedata.normalize("NFC", cell)


SLOWEST_HZ: Final = 20
UNITS_S: Final = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
AS_RECORDED: Final = "A spreadsheet may have changed them: use the file as it was recorded."
_DAY_S: Final = 86_400
_UNIX_YEARS_S: Final = (9e8, 4e9)
_ROUNDED: Final = re.compile(r"(?i)\d([.,]\d{1,5})?e\+?(0?9|1\d)")
_ISO_DATE: Final = re.compile(r"\d{4}-\d\d-\d\d[ T]")
_SURVEYED_ROWS: Final = 100_000


def unix_unit_s(times: FloatArray) -> float | None:
    """Return the unit in which numbers are dates of our era, if there is one."""
    middle = np.median(times) if times.size else 0
    earliest, latest = _UNIX_YEARS_S
    return next((unit for unit in UNITS_S.values() if earliest < middle * unit < latest), None)


def usual_step(times: FloatArray) -> float:
    """Return the time from row to row, unmoved by pauses and by rows that come in bursts."""
    times = times[:_SURVEYED_ROWS]
    lag = int(np.clip(times.size // 4, 1, 512))
    return float(np.median(times[lag:] - times[:-lag])) / lag


def guess_unit(step: float, rate_hz: float | None) -> str:
    """Return the unit that brings a step nearest to the rate, or else into the range of EEG."""
    if rate_hz:
        return min(UNITS_S, key=lambda name: abs(np.log(step * UNITS_S[name] * rate_hz)))
    return next((n for n, unit in UNITS_S.items() if step * unit * SLOWEST_HZ < 1), "seconds")


def check_digits(head: Head, column: int) -> None:
    """Refuse timestamps that a spreadsheet has cut down to a few digits."""
    cells = head.cells(column)
    if all(_ROUNDED.fullmatch(cell) for cell in cells if cell):
        refuse_stamp(head, head.lines[0], cells[0])


def refuse_stamp(head: Head, line: int, cell: str) -> NoReturn:
    """Refuse a row whose time cannot be used."""
    fault = f"{cell[:40]!r}, which is not a full time," if cell else "a blank"
    raise InputError(f"{head.path}, line {line} has {fault} among its timestamps. {AS_RECORDED}")


def read_times_s(head: Head, cells: TextArray, lines: list[int]) -> FloatArray:
    """Return dates and times as seconds. Unless a date is in ISO form, only its time is read."""
    import pandas as pd

    if _ISO_DATE.match(cells[0].strip()):
        texts = [cell.strip().replace(",", ".").upper() for cell in cells]
        dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        if not dates.hasnans:
            return np.asarray(dates.as_unit("us").asi8 / 1e6)
    times_s = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if not (found := CLOCK.fullmatch(cell.strip())):
            refuse_stamp(head, lines[row], cell)
        hour, minute, second, half = found.groups()
        hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
        times_s[row] = 3600 * hours + 60 * int(minute) + float(second.replace(",", "."))
    return times_s


def pass_midnights(times_s: FloatArray) -> None:
    """Make times of day go on rising after midnight."""
    for row in np.flatnonzero(np.diff(times_s) < -_DAY_S / 2)[:100]:
        times_s[row + 1 :] += _DAY_S


def even_counter(counts: FloatArray) -> IntArray | None:
    """Return a count in steps of one, or None unless nearly all its steps are the same."""
    steps = np.diff(counts[:_SURVEYED_ROWS])
    if not steps.size or not np.abs(counts[[counts.argmin(), counts.argmax()]]).max() < 2**53:
        return None
    step = np.median(steps)
    if step < 1 or np.mean(steps == step) < 0.8:
        return None
    small = max(counts.max(), -counts.min(), step) < 2**31
    whole: IntArray = counts.astype(np.int32) if small else counts.astype(np.int64)
    if not np.array_equal(whole, counts):
        return None
    whole //= int(step)
    return whole
