"""The CSV files that muse-lsl records from a Muse headband."""

import csv
import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.recording import Event, Recording
from bci_attention.eeg.timeline import Gap, fill_gaps, gap_events
from bci_attention.eeg.timestamps import fit_clock, survey_stamps
from bci_attention.errors import InputError
from bci_attention.storage.text import read_text

_NOMINAL_RATE_HZ: Final = 256
_MAX_BYTES: Final = 500_000_000
_HEAD_BYTES: Final = 65_536
_LONGEST_FILL_S: Final = 60
_ELECTRODES: Final = ("tp9", "af7", "af8", "tp10")
_CHANNELS: Final = {name: name.upper() for name in _ELECTRODES} | {
    "right aux": "Right AUX",
    "left aux": "Left AUX",
}
_MARKER: Final = re.compile(r"marker\d*")


@dataclass(frozen=True)
class _Header:
    line: int
    separator: str
    names: list[str]

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(_CHANNELS[name] for name in self.names if name in _CHANNELS)

    @property
    def columns(self) -> list[int]:
        """The places of the timestamps, then the channels, then the markers."""
        channels = [at for at, name in enumerate(self.names) if name in _CHANNELS]
        markers = [at for at, name in enumerate(self.names) if _MARKER.fullmatch(name)]
        return [self.names.index("timestamps"), *channels, *markers]


def is_muse(path: Path) -> bool:
    """Return whether a file can be opened and has muse-lsl's header."""
    try:
        read_muse_channels(path)
    except InputError:
        return False
    return True


def read_muse_channels(path: Path) -> tuple[str, ...]:
    """Return the channels' names, from the start of the file alone."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    # The header is ASCII, which every encoding keeps once its zero bytes are dropped.
    return _find_header(
        head.replace(b"\0", b"").decode("ascii", "ignore").splitlines(), path
    ).channels


def read_muse(path: Path) -> Recording:
    """Return the recording, at the rate that its timestamps show, with an event for each marker.

    Where the timestamps jump, the lost samples are filled in and marked ``BAD_gap``.
    """
    read_muse_channels(path)  # Refuses another kind of table before reading all of it.
    lines = read_text(path, _MAX_BYTES).split("\n")
    header = _find_header(lines, path)
    table = _read_numbers(lines, header, path)
    if table.shape[1] < _NOMINAL_RATE_HZ:
        raise InputError(f"{path} holds under a second of EEG. Give the whole recording.")
    stamps_s, samples_uv, markers = np.split(table, [1, 1 + len(header.channels)])
    rate_hz, gaps = _fit_timing(stamps_s[0], path)
    events = gap_events(gaps, rate_hz)
    for row, column in np.argwhere(markers.T):
        sample = float(row + sum(gap.length for gap in gaps if gap.index <= row))
        events.append(Event(f"{markers[column, row]:.15g}", sample, 0.0, rate_hz))
    return Recording(
        fill_gaps(samples_uv.astype(np.float32, order="C"), gaps),
        header.channels,
        rate_hz,
        tuple(sorted(events, key=lambda event: event.sample)),
    )


def _find_header(lines: Iterable[str], path: Path) -> _Header:
    for number, line in enumerate(lines, start=1):
        for separator in ",;\t|":
            names = [
                " ".join(name.strip().strip('"\ufeff').lower().split())
                for name in line.split(separator)
            ]
            if {"timestamps", *_ELECTRODES} <= set(names):
                return _Header(number, separator, names)
    raise InputError(
        f"{path} is not a muse-lsl recording, the only CSV that can be read as EEG: it has no "
        "header with timestamps, TP9, AF7, AF8 and TP10. Export it as EDF, BDF or BrainVision."
    )


def _read_numbers(lines: list[str], header: _Header, path: Path) -> FloatArray:
    """Return the header's columns by row, without a last row that was cut off."""
    columns = header.columns
    width, values = max(columns) + 1, array("d")
    body = [
        (number, line)
        for number, line in enumerate(lines[header.line :], start=header.line + 1)
        if line.strip(' \xa0,;\t|"')
    ]
    for number, line in body:
        cells = _cells(line, header.separator)
        try:
            if len(cells) < width or any(map(str.strip, cells[len(header.names) :])):
                raise ValueError(f"it has {len(cells)} values for {len(header.names)} columns")
            values.extend([_number(cells[at]) for at in columns])
        except ValueError as error:
            unfinished = number == len(lines) or not any(cells[width - 1 :])
            if number == body[-1][0] and unfinished:
                break
            raise InputError(
                f"{path}, line {number} cannot be read: {error}. Use the file as muse-lsl wrote it."
            ) from error
    return np.array(values).reshape(-1, len(columns)).T


def _cells(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _number(cell: str) -> float:
    try:
        number = float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        number = float("nan")
    if not isfinite(number) or abs(number) > 1e15:
        raise ValueError(f"{cell[:40]!r} is not a plain number")
    return number


def _fit_timing(stamps_s: FloatArray, path: Path) -> tuple[float, list[Gap]]:
    # A spreadsheet may round the stamps to whole seconds, whose steps are not gaps.
    coarse = np.mean(np.diff(stamps_s) == 0) > 0.95
    breaks = [] if coarse else survey_stamps(stamps_s, _NOMINAL_RATE_HZ).breaks
    breaks = sorted({at for at in breaks if 0 < at < stamps_s.size})
    rate_hz, intercepts = fit_clock(np.arange(stamps_s.size), stamps_s, breaks)
    # The first Muse ran at 220 Hz.
    if not 0.8 <= rate_hz / _NOMINAL_RATE_HZ <= 1.2:
        raise InputError(
            f"The timestamps in {path} do not rise by about one second in {_NOMINAL_RATE_HZ} "
            "rows. A spreadsheet may have changed them: use the file as muse-lsl wrote it."
        )
    lost = np.diff(intercepts).clip(0, _LONGEST_FILL_S) * rate_hz
    return round(rate_hz, 6), [Gap(at, round(n)) for at, n in zip(breaks, lost, strict=True)]
