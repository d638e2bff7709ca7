"""Laying out tables for a terminal of any width, so that no value is dropped or cut in two."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from textwrap import fill, wrap
from typing import Final, Literal, TextIO

_GAP: Final = "  "
"""What stands before each column."""
_HANGING_INDENT: Final = "    "


@dataclass(frozen=True)
class Column:
    """A table's column, aligned to the left (``"<"``) or to the right (``">"``)."""

    heading: str
    cells: Sequence[str]
    align: Literal["<", ">"] = "<"


def terminal_width(stream: TextIO | None) -> int:
    """Return ``COLUMNS``, or else the width of a stream's terminal. A pipe has no limit."""
    with suppress(KeyError, ValueError):
        if (columns := int(os.environ["COLUMNS"])) > 0:
            return columns
    with suppress(OSError, ValueError):
        if stream is not None:
            return os.get_terminal_size(stream.fileno()).columns or sys.maxsize
    return sys.maxsize


def table_lines(columns: Sequence[Column], width: int) -> Iterator[str]:
    """Yield the lines of a table, in several blocks if it is wider than ``width``.

    Every block begins with the first column, which names the rows. A heading that fits in no block
    is folded over several lines. A cell never is, and a line is too long only if one cell makes it.
    """
    key = _padded(columns[0], width)
    room = width - len(_GAP + key.cells[0])
    blocks: list[list[_PaddedColumn]] = [[]]
    for column in columns[1:]:
        padded = _padded(column, room - len(_GAP))
        if blocks[-1] and sum(len(_GAP + one.cells[0]) for one in (*blocks[-1], padded)) > room:
            blocks.append([])
        blocks[-1].append(padded)
    for number, block in enumerate(blocks):
        if number:
            yield ""
        shown = (key, *block)
        for headings in zip_longest(*(one.headings for one in shown), fillvalue=""):
            pairs = zip(headings, shown, strict=True)
            yield "".join(_GAP + text.ljust(len(one.cells[0])) for text, one in pairs).rstrip()
        for cells in zip(*(one.cells for one in shown), strict=True):
            yield "".join(_GAP + cell for cell in cells).rstrip()


@dataclass(frozen=True)
class _PaddedColumn:
    """The lines of a column's heading, and its cells, all of one length."""

    headings: list[str]
    cells: list[str]


def _padded(column: Column, max_width: int) -> _PaddedColumn:
    width = max(1, min(len(column.heading), max_width), *map(len, column.cells))
    return _PaddedColumn(
        [f"{line:{column.align}{width}}" for line in wrap(column.heading, width)],
        [f"{cell:{column.align}{width}}" for cell in column.cells],
    )


def pack_fields(fields: Sequence[str], width: int) -> str:
    """Return one row's labelled values on as few lines as fit, breaking only between them."""
    lines = [fields[0]]
    for field in fields[1:]:
        if len(lines[-1] + _GAP + field.rstrip()) <= width:
            lines[-1] += _GAP + field
        else:
            lines += wrap_row(_HANGING_INDENT + field, width).splitlines()
    return "\n".join(line.rstrip() for line in lines)


def wrap_row(row: str, width: int) -> str:
    """Return a row of text, broken at its spaces if it is wider than ``width``."""
    if len(row) <= width:
        return row
    indent = _HANGING_INDENT if width > 2 * len(_HANGING_INDENT) else ""
    return fill(row, width, subsequent_indent=indent, break_on_hyphens=False)
