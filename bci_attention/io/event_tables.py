"""Reading events from a file of their own.

The file may be a BIDS ``events.tsv``, a table that someone typed or saved from a spreadsheet, or
one of MNE's events files (``-eve.fif``, ``-eve.txt`` or ``.eve``).
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import Final

import mne

from bci_attention.errors import InputError
from bci_attention.io.text import MISSING, MissingColumnError, read_table, read_text
from bci_attention.protocol.events import is_known_event

_MAX_BYTES: Final = 20_000_000
_MAX_NUMBER: Final = 1e12
_UNITS_S: Final = {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 0.001, "min": 60}
_MNE_LINE: Final = re.compile(r"\s*(\d+)\s+(?:[\d.]+\s+)?0\s+(\d+)\s*|\s*(\d+)\s+\d+\s+(\d+)\s*")
"""The sample, perhaps its time, the code before the event, and the event's own code."""
_CLOCK_TIME: Final = re.compile(r"\d+(:[0-5]\d){1,2}(\.\d+)?")
"""Minutes and seconds, or hours, minutes and seconds."""


def _with_units(*names: str) -> dict[str, float]:
    """Return each way to spell a column, such as ``onset (ms)``, with its unit in seconds."""
    forms = ("{} ({})", "{}({})", "{} [{}]", "{}_{}", "{} {}")
    return {
        form.format(name, unit) if unit else name: unit_s
        for name in names
        for unit, unit_s in _UNITS_S.items()
        for form in forms
    }


# What people call each column. Where a table has several of one kind, the earliest here is taken.
_ONSET_COLUMNS: Final = _with_units(
    "onset", "start", "time", "start time", "from", "seconds", "início"
)
_SAMPLE_COLUMNS: Final = ("sample", "samples", "sample index", "sample_index", "row")
_END_COLUMNS: Final = _with_units("end", "stop", "end time", "to", "fim")
_DURATION_COLUMNS: Final = _with_units("duration", "length", "duração")
_CODE_COLUMNS: Final = (
    *("trial_type", "trial type", "event", "event_type", "label", "name", "description"),
    *("condition", "type", "evento", "code", "marker", "trigger", "value"),
)


@dataclass(frozen=True)
class ListedEvent:
    """An event as its file gives it, before it is placed in a recording.

    Attributes
    ----------
    code : str
        The event's name or number.
    onset : float
        From the start of the recording: in samples if ``in_samples``, and otherwise in seconds.
    duration_s : float
        Zero where the file gives none.
    in_samples : bool
        The unit of ``onset``.
    rate_hz : float or None
        The sampling rate at the time of the event, which our own tables record.
    """

    code: str
    onset: float
    duration_s: float = 0.0
    in_samples: bool = False
    rate_hz: float | None = None


def read_event_list(path: Path, first_sample: int = 0) -> list[ListedEvent]:
    """Return the events in a table or in one of MNE's events files.

    Parameters
    ----------
    path : Path
        The file of events.
    first_sample : int
        The number that MNE gives to the recording's first sample (``raw.first_samp``). It is
        subtracted from the samples in MNE's files, and does not apply to tables.
    """
    is_fif = path.name.lower().endswith((".fif", ".fif.gz"))
    rows = _read_mne_fif(path) if is_fif else _read_mne_text(path)
    if rows is None:
        return _read_event_table(path)
    return [
        ListedEvent(str(code), sample - first_sample, in_samples=True)
        for sample, code in rows
        if code
    ]


def _read_mne_fif(path: Path) -> list[tuple[int, int]]:
    """Return each event's sample and code."""
    try:
        events = mne.read_events(path, verbose="error").tolist()
    except Exception as error:  # MNE raises whatever a damaged file leads it to.
        raise InputError(
            f"{path} is not an MNE events file, or holds no event.", "Give the -eve.fif file."
        ) from error
    return [(event[0], event[-1]) for event in events]


def _read_mne_text(path: Path) -> list[tuple[int, int]] | None:
    """Return each event's sample and code, or None unless every line is in MNE's format."""
    if path.suffix.lower() in (".csv", ".tsv"):
        return None
    rows = []
    for line in filter(str.strip, read_text(path, _MAX_BYTES).split("\n")):
        if not (match := _MNE_LINE.fullmatch(line)):
            return None
        sample, code = (int(number) for number in match.groups() if number)
        rows.append((sample, code))
    return rows or None


def _read_event_table(path: Path) -> list[ListedEvent]:
    onset_columns = [*_ONSET_COLUMNS, *_SAMPLE_COLUMNS]
    try:
        names, rows = read_table(path, onset_columns)
    except MissingColumnError as error:
        raise InputError(
            f"{path} has no column onset.",
            "Begin it with the line onset,duration,trial_type, and give times in seconds.",
        ) from error
    columns = {name.lower() for name in names}

    def find_column(known: Iterable[str]) -> str:
        return next((name for name in known if name in columns), "")

    onset_column, code_column = find_column(onset_columns), find_column(_CODE_COLUMNS)
    if not (onset_column and code_column):
        raise InputError(f"{path} has no column trial_type.", "Put the events' names in one.")
    in_samples = onset_column in _SAMPLE_COLUMNS
    end_column = "" if in_samples else find_column(_END_COLUMNS)
    duration_column = find_column(_DURATION_COLUMNS)

    events = []
    for row in rows:
        code = _event_code(row, code_column)
        onset = _number(path, row, onset_column, _ONSET_COLUMNS.get(onset_column, 1), signed=True)
        if onset is None:
            if is_known_event(code.lower()):
                raise InputError(f"In {path}, a {code} event has no onset.", "Give it one.")
            continue
        duration_s = _number(path, row, duration_column, _DURATION_COLUMNS.get(duration_column, 1))
        end_s = _number(path, row, end_column, _END_COLUMNS.get(end_column, 1))
        if duration_s is None and end_s is not None:
            duration_s = end_s - onset
            if duration_s < 0:
                raise InputError(
                    f"In {path}, {code} at {onset:g} s ends before it starts.", "Swap them."
                )
        rate_hz = _number(path, row, "rate_hz", 1)
        events.append(ListedEvent(code, onset, duration_s or 0.0, in_samples, rate_hz))
    return events


def _event_code(row: Mapping[str, str], column: str) -> str:
    """Return a row's name joined to its BIDS ``value``, so that the user can map either."""
    name = row[column]
    if is_known_event(name.lower()) or name.lower().startswith("bad"):
        return name
    parts = [part for part in (name, row.get("value", MISSING)) if part.lower() != MISSING]
    return "/".join(dict.fromkeys(parts)) or MISSING


def _number(
    path: Path, row: Mapping[str, str], column: str, scale: float, *, signed: bool = False
) -> float | None:
    """Return a cell's number times ``scale``, or None if the cell or the column is missing."""
    text = row.get(column, MISSING)
    if text.lower() == MISSING:
        return None
    plain = text.replace(",", ".").replace("\u2212", "-")
    if _CLOCK_TIME.fullmatch(plain):
        parts = reversed(plain.split(":"))
        return sum(float(part) * 60**power for power, part in enumerate(parts))
    try:
        number = float(plain.lower().removesuffix("s") if scale == 1 else plain)
    except ValueError:
        number = float("nan")
    # As a sample, 15.872 is more likely to be grouped in thousands than to be a fraction.
    is_grouped = column in _SAMPLE_COLUMNS and re.fullmatch(r"\d{1,3}\.\d{3}", plain) and number % 1
    in_range = isfinite(number) and abs(number) <= _MAX_NUMBER and (signed or number >= 0)
    if is_grouped or not in_range:
        raise InputError(
            f"In {path}, {text[:40]!r} is no {column}.", "Write a plain number, or n/a."
        )
    return number * scale
