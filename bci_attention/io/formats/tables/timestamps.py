"""A text recording's timestamps and sample counter.

A time column may hold dates, times of day, Unix times, or numbers in a unit that it does not
state. All become seconds. Timestamps that a spreadsheet has rounded are refused, because the
sampling rate and the lost samples are worked out from them.
"""

import re
from typing import Final

import numpy as np
from numpy.typing import NDArray

from bci_attention.arrays import FloatArray, IntArray
from bci_attention.errors import InputError
from bci_attention.io.formats.tables.header import TableHead
from bci_attention.io.formats.tables.lines import TIME_OF_DAY, to_float

MIN_ROW_RATE_HZ: Final = 20
"""Rows that come more slowly than this are not EEG."""
UNITS_S: Final = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
SPREADSHEET_REMEDY: Final = "A spreadsheet may have changed them: use the file as it was recorded."
_DAY_S: Final = 86_400
_MAX_MIDNIGHTS: Final = 100
_UNIX_RANGE_S: Final = (9e8, 4e9)
"""Unix times from 1998 to 2096."""
_ROUNDED_TIMESTAMP: Final = re.compile(r"(?i)\d([.,]\d{1,5})?e\+?(0?9|1\d)")
"""A Unix time as a spreadsheet shows it, such as ``1.51E+09``."""
_ISO_DATE: Final = re.compile(r"\d{4}-\d\d-\d\d[ T]")
_MAX_STEP_ROWS: Final = 100_000
"""A column's step is estimated from this many rows at most."""
_MAX_LAG_ROWS: Final = 512
_MIN_EVEN_FRACTION: Final = 0.8
"""The fraction of a counter's steps that must be equal. The rest may be wraps and losses."""


def check_timestamp_digits(head: TableHead, column: int) -> None:
    """Refuse timestamps that a spreadsheet has rounded to a few digits."""
    cells = head.cells(column)
    if all(_ROUNDED_TIMESTAMP.fullmatch(cell) for cell in cells if cell):
        raise bad_timestamp_error(head, head.line_numbers[0], cells[0])


def bad_timestamp_error(head: TableHead, line_number: int, cell: str) -> InputError:
    """Return the error for a row whose time cannot be used."""
    fault = f"{cell[:40]!r}, which is not a full time," if cell else "a blank"
    return InputError(
        f"{head.path}, line {line_number} has {fault} among its timestamps.", SPREADSHEET_REMEDY
    )


def parse_clock_times(
    head: TableHead, cells: NDArray[np.object_], line_numbers: list[int]
) -> FloatArray:
    """Convert dates and times of day to seconds.

    Parameters
    ----------
    head : TableHead
        The table, for error messages.
    cells : ndarray of str, shape (n_rows,)
        The time column.
    line_numbers : list of int
        The line of each cell.

    Returns
    -------
    ndarray, shape (n_rows,)
        Unix times if the dates are in ISO 8601. Any other date is ignored, and the times are
        seconds since midnight.
    """
    if _ISO_DATE.match(cells[0].strip()):
        import pandas as pd  # Slow to import, and few recordings have such dates.

        texts = [cell.strip().replace(",", ".").upper() for cell in cells]
        dates = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
        if not dates.hasnans:
            return np.asarray(dates.as_unit("us").asi8 / 1e6)
    times_s = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if not (match := TIME_OF_DAY.fullmatch(cell.strip())):
            raise bad_timestamp_error(head, line_numbers[row], cell)
        hour, minute, second, am_or_pm = match.groups()
        hours = int(hour)
        if am_or_pm:
            hours = hours % 12 + (12 if am_or_pm.lower() == "pm" else 0)
        times_s[row] = 3600 * hours + 60 * int(minute) + to_float(second)
    return times_s


def unwrap_midnights(times_s: FloatArray) -> None:
    """Add a day after each midnight, in place, so that times of day go on rising."""
    for row in np.flatnonzero(np.diff(times_s) < -_DAY_S / 2)[:_MAX_MIDNIGHTS]:
        times_s[row + 1 :] += _DAY_S


def unix_unit_s(times: FloatArray) -> float | None:
    """Return the unit, in seconds, that makes numbers plausible Unix times, if any does."""
    if not times.size:
        return None
    median = np.median(times)
    earliest_s, latest_s = _UNIX_RANGE_S
    return next((unit for unit in UNITS_S.values() if earliest_s < median * unit < latest_s), None)


def median_step(times: FloatArray) -> float:
    """Estimate the time from one row to the next.

    Differences are taken over many rows, so that rows which were stamped in bursts do not bias
    the estimate, and their median is taken, so that pauses do not.

    Parameters
    ----------
    times : ndarray, shape (n_rows,)
        At least two timestamps, in any unit.

    Returns
    -------
    float
        In the same unit.
    """
    times = times[:_MAX_STEP_ROWS]
    lag = int(np.clip(times.size // 4, 1, _MAX_LAG_ROWS))
    return float(np.median(times[lag:] - times[:-lag])) / lag


def guess_time_unit(step: float, rate_hz: float | None) -> str:
    """Return the name of the unit in which a step between rows is most plausible.

    That is the unit which best fits the sampling rate or, if the rate is unknown, the largest
    unit that makes the rows fast enough for EEG.
    """
    if rate_hz:
        return min(UNITS_S, key=lambda name: abs(np.log(step * UNITS_S[name] * rate_hz)))
    fast_enough = (name for name, unit_s in UNITS_S.items() if step * unit_s * MIN_ROW_RATE_HZ < 1)
    return next(fast_enough, "seconds")


def as_sample_counter(counts: FloatArray) -> IntArray | None:
    """Rescale a column of sample or packet numbers so that it goes up in ones.

    Parameters
    ----------
    counts : ndarray, shape (n_rows,)
        The column, which may wrap round.

    Returns
    -------
    ndarray of int, shape (n_rows,), or None
        None unless the numbers are whole and nearly all their steps are equal.
    """
    steps = np.diff(counts[:_MAX_STEP_ROWS])
    if not steps.size:
        return None
    # Beyond 2**53 a float cannot count in ones. Written so that NaN fails too.
    largest = np.maximum(counts.max(), -counts.min())
    if not largest < 2**53:
        return None
    step = np.median(steps)
    if step < 1 or np.mean(steps == step) < _MIN_EVEN_FRACTION:
        return None
    fits_int32 = max(largest, step) < 2**31
    counter: IntArray = counts.astype(np.int32) if fits_int32 else counts.astype(np.int64)
    if not np.array_equal(counter, counts):
        return None
    counter //= int(step)
    return counter
