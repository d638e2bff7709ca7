"""Reading events from a file of their own: a BIDS table, a typed one, or MNE's list."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import Final

import mne

from bci_attention.errors import InputError
from bci_attention.io.text import MISSING, read_table, read_text
from bci_attention.protocol.events import is_ours

_MAX_BYTES: Final = 20_000_000
_UNITS: Final = {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 0.001, "min": 60}
_SAMPLES: Final = ("sample", "samples", "sample index", "sample_index", "row")
_NAMES: Final = (
    *("trial_type", "trial type", "event", "event_type", "label", "name", "description"),
    *("condition", "type", "evento", "code", "marker", "trigger", "value"),
)


def _spellings(*words: str) -> dict[str, float]:
    forms = ("{} ({})", "{}({})", "{} [{}]", "{}_{}", "{} {}")
    return {
        form.format(word, unit) if unit else word: seconds
        for word in words
        for unit, seconds in _UNITS.items()
        for form in forms
    }


_ONSETS: Final = _spellings("onset", "start", "time", "start time", "from", "seconds", "início")
_ENDS: Final = _spellings("end", "stop", "end time", "to", "fim")
_DURATIONS: Final = _spellings("duration", "length", "duração")


@dataclass(frozen=True)
class Listed:
    """An event as a list gives it. ``onset`` is in seconds, or else in the file's samples."""

    code: str
    onset: float
    duration_s: float = 0.0
    in_samples: bool = False
    rate_hz: float | None = None


def read_event_list(path: Path, first_sample: int = 0) -> list[Listed]:
    """Return a file's events. MNE's lists count from ``first_sample`` before the recording."""
    if path.name.lower().endswith((".fif", ".fif.gz")):
        try:
            rows = mne.read_events(path, verbose="error").tolist()
        except Exception as error:  # MNE raises whatever a damaged file leads it to.
            raise InputError(
                f"{path} is not an MNE events file, or holds no event.", "Give the -eve.fif file."
            ) from error
    elif (rows := _mne_text(path)) is None:
        return _read_event_table(path)
    return [Listed(str(row[-1]), row[0] - first_sample, in_samples=True) for row in rows if row[-1]]


def _mne_text(path: Path) -> list[list[int]] | None:
    """Return the sample and code of each line, where all have MNE's three or four numbers."""
    lines = filter(str.strip, read_text(path, _MAX_BYTES).split("\n"))
    pattern = re.compile(r"\s*(\d+)\s+(?:[\d.]+\s+)?0\s+(\d+)\s*|\s*(\d+)\s+\d+\s+(\d+)\s*")
    rows, typed = [], path.suffix.lower() in (".csv", ".tsv")
    for line in lines:
        if typed or not (found := pattern.fullmatch(line)):
            return None
        rows.append([int(number) for number in found.groups() if number])
    return rows or None


def _read_event_table(path: Path) -> list[Listed]:
    try:
        typed, rows = read_table(path, [*_ONSETS, *_SAMPLES])
    except InputError as error:
        if "has no column" not in str(error):
            raise
        raise InputError(
            f"{path} has no column onset.",
            "Begin it with the line onset,duration,trial_type, and give times in seconds.",
        ) from error
    columns = [name.lower() for name in typed]
    onset, end, duration, name = (
        next((known for known in kind if known in columns), None)
        for kind in ([*_ONSETS, *_SAMPLES], _ENDS, _DURATIONS, _NAMES)
    )
    if name is None or onset is None:
        raise InputError(f"{path} has no column trial_type.", "Put the events' names in one.")
    in_samples, events = onset in _SAMPLES, []
    for row in rows:
        code = _code(row, name)
        start = _number(row, onset, path, _ONSETS.get(onset, 1), signed=True)
        if start is None:
            if is_ours(code.lower()):
                raise InputError(f"In {path}, a {code} event has no onset.", "Give it one.")
            continue
        length_s = _number(row, duration, path, _DURATIONS.get(duration or "", 1))
        stop_s = None if in_samples else _number(row, end, path, _ENDS.get(end or "", 1))
        if length_s is None and stop_s is not None and (length_s := stop_s - start) < 0:
            raise InputError(f"In {path}, {code} at {start:g} s ends before it starts. Swap them.")
        rate_hz = _number(row, "rate_hz", path, 1)
        events.append(Listed(code, start, length_s or 0.0, in_samples, rate_hz))
    return events


def _code(row: Mapping[str, str], column: str) -> str:
    """Join a BIDS row's name and number, so that either can be mapped."""
    parts: Sequence[str] = [row[column], row.get("value", MISSING)]
    if is_ours(row[column].lower()) or row[column].lower().startswith("bad"):
        return row[column]
    return "/".join(dict.fromkeys(part for part in parts if part.lower() != MISSING)) or MISSING


def _number(
    row: Mapping[str, str], column: str | None, path: Path, scale: float, *, signed: bool = False
) -> float | None:
    text = row.get(column or "", MISSING)
    if text.lower() == MISSING:
        return None
    plain = text.replace(",", ".").replace("\u2212", "-")
    if column in _SAMPLES and re.fullmatch(r"\d{1,3}\.\d{3}", plain) and float(plain) % 1:
        plain = "grouped in thousands"
    if re.fullmatch(r"\d+(:[0-5]\d){1,2}(\.\d+)?", plain):
        return sum(float(part) * 60**at for at, part in enumerate(reversed(plain.split(":"))))
    try:
        number = float(plain.lower().removesuffix("s") if scale == 1 else plain)
    except ValueError:
        number = float("nan")
    if not isfinite(number) or abs(number) > 1e12 or (number < 0 and not signed):
        raise InputError(
            f"In {path}, {text[:40]!r} is no {column}.", "Write a plain number, or n/a."
        )
    return number * scale
