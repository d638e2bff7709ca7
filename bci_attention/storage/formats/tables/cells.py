"""What one cell of a table holds."""

import re
from typing import Final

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
