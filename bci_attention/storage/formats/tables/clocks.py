"""A table's column of times, and its count of samples."""

import re
from typing import Final, NoReturn

import numpy as np

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.errors import InputError
from bci_attention.storage.formats.tables.body import TextArray
from bci_attention.storage.formats.tables.cells import CLOCK
from bci_attention.storage.formats.tables.head import Head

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
