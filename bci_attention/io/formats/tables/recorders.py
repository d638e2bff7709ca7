"""The column layouts that known programs write: the OpenBCI GUI, muse-lsl, Mind Monitor, BrainFlow.

Each program's file is recognised by its header or, where it writes none, by its title or its
number of columns. All four write microvolts.
"""

import re
from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_attention.errors import InputError
from bci_attention.io.formats.base import Channel
from bci_attention.io.formats.tables.columns import ColumnLayout
from bci_attention.io.formats.tables.header import TableHead
from bci_attention.io.formats.tables.lines import TIME_OF_DAY, parse_cell, trimmed
from bci_attention.io.formats.tables.timestamps import SPREADSHEET_REMEDY, median_step, unix_unit_s
from bci_attention.messages import Message, Option

_MUSE_ELECTRODES: Final = ("TP9", "AF7", "AF8", "TP10")
_OPENBCI_CHANNEL_COUNTS: Final = (4, 8, 16)
"""Those of the Ganglion, the Cyton, and the Cyton with a Daisy."""
_OPENBCI_TITLE: Final = re.compile(r"(?im)^\W*OpenBCI Raw E[EX]G Data")
_STATED_CHANNEL_COUNT: Final = re.compile(r"(?i)number of channels\W+(\d{1,6})")
_MIN_RATE_ROWS: Final = 100
"""Fewer timestamps than this are too few to contradict a board's usual rate."""


@dataclass(frozen=True)
class _BrainFlowBoard:
    """A board's columns, counted from 0. The last two are always a timestamp and a marker."""

    name: str
    n_columns: int
    rate_hz: float
    eeg_columns: range
    counter_column: int = 0


_BRAINFLOW_BOARDS: Final = (
    _BrainFlowBoard("Cyton", 24, 250, range(1, 9)),
    _BrainFlowBoard("Cyton with Daisy", 32, 125, range(1, 17)),
    _BrainFlowBoard("synthetic board", 32, 250, range(1, 17)),
    _BrainFlowBoard("Ganglion", 15, 200, range(1, 5)),
    _BrainFlowBoard("Ganglion with WiFi", 25, 1600, range(1, 5)),
    _BrainFlowBoard("Unicorn", 19, 250, range(8), counter_column=15),
    _BrainFlowBoard("FreeEEG32", 35, 512, range(1, 33)),
)


def recorder_layout(head: TableHead) -> ColumnLayout | None:
    """Return the layout of a known program's file, or None for any other table."""
    names = [" ".join(name.lower().split()) for name in head.names]
    return (
        _openbci_layout(head, names)
        or _muse_lsl_layout(head, names)
        or _mind_monitor_layout(head, names)
        or _brainflow_layout(head)
    )


def _exg_channels(columns: range) -> dict[int, Channel]:
    return {column: Channel(f"EXG {n}", "uV") for n, column in enumerate(columns, start=1)}


def _openbci_layout(head: TableHead, names: list[str]) -> ColumnLayout | None:
    """Recognise the OpenBCI GUI's text. Its older versions write a title and no header."""
    titles = "\n".join(head.titles)
    channels = {
        column: Channel(f"EXG {int(match[1]) + 1}", "uV")
        for column, name in enumerate(names)
        if (match := re.fullmatch(r"exg channel (\d{1,3})", name))
    }
    is_openbci = (channels and "sample index" in names) if names else _OPENBCI_TITLE.search(titles)
    if not is_openbci:
        return None

    columns = range(head.n_columns)
    unix_units_s = {column: s for column in columns if (s := unix_unit_s(head.numbers(column)))}
    clock_columns = [column for column in columns if TIME_OF_DAY.fullmatch(head.cells(column)[-1])]
    named_columns = [column for column in unix_units_s if names and names[column] == "timestamp"]
    time_columns = [*named_columns, *unix_units_s, *clock_columns]
    time_column = time_columns[0] if time_columns else None

    assumed: tuple[str, ...] = ()
    if not names:
        max_channels = min([*time_columns, head.n_columns]) - 1
        n_channels, assumed = _count_openbci_channels(head, titles, max_channels)
        channels = _exg_channels(range(1, n_channels + 1))

    def columns_named(prefix: str) -> dict[int, str]:
        return {
            column: head.names[column]
            for column, name in enumerate(names)
            if name.startswith(prefix)
        }

    return ColumnLayout(
        "OpenBCI text",
        channels,
        time_column=time_column,
        time_unit_s=None if time_column is None else unix_units_s.get(time_column),
        counter_column=names.index("sample index") if names else 0,
        marker_columns=columns_named("marker"),
        digital_inputs=columns_named("digital"),
        rate_hz=head.rate_hz,
        skipped_rows=1 if _has_header_of_zeros(head, time_column) else 0,
        has_placeholders=True,
        assumed=assumed,
    )


def _count_openbci_channels(
    head: TableHead, titles: str, max_channels: int
) -> tuple[int, tuple[str, ...]]:
    """Return the number of channels in a file with no header, and a sentence if it is a guess."""
    assumed: tuple[str, ...] = ()
    if stated := _STATED_CHANNEL_COUNT.search(titles):
        count = int(stated[1])
    else:
        count = max((n for n in _OPENBCI_CHANNEL_COUNTS if n <= max_channels), default=max_channels)
        assumed = (f"The {count} columns after the counter are taken for the EEG channels.",)
    if not 0 < count <= max_channels:
        raise InputError(
            f"{head.path} should have {count} channels, but its rows have room for {max_channels}.",
            "Use the file as it was recorded.",
        )
    return count, assumed


def _has_header_of_zeros(head: TableHead, time_column: int | None) -> bool:
    """Return whether a first row of zeros stands in for the names of the columns.

    It is a sample instead if the table has no timestamps and its counter goes on with 1.
    """
    is_zeros = all(parse_cell(cell or "0", head.decimal_mark) == 0 for cell in head.rows[0])
    if not is_zeros or len(head.rows) < 2:
        return False
    return time_column is not None or head.numbers(0)[1:2].tolist() != [1]


def _muse_channels(names: list[str], prefix: str, auxiliary: dict[str, str]) -> dict[int, Channel]:
    """Return the headband's channels, or none unless all four electrodes are there."""
    known = {prefix + label.lower(): Channel(label, "uV") for label in _MUSE_ELECTRODES}
    if not known.keys() <= set(names):
        return {}
    known |= {name: Channel(label, "uV", "other") for name, label in auxiliary.items()}
    return {column: known[name] for column, name in enumerate(names) if name in known}


def _muse_lsl_layout(head: TableHead, names: list[str]) -> ColumnLayout | None:
    channels = _muse_channels(names, "", {"right aux": "Right AUX", "left aux": "Left AUX"})
    if not channels or "timestamps" not in names:
        return None
    time_column = names.index("timestamps")
    marker_columns = {
        column: name.capitalize()
        for column, name in enumerate(names)
        if re.fullmatch(r"marker\d*", name)
    }
    known = {time_column, *channels, *marker_columns}
    others = [column for column, name in enumerate(names) if name and column not in known]
    if any(map(head.holds_values, others)):
        return None
    return ColumnLayout(
        "muse-lsl CSV",
        channels,
        time_column=time_column,
        time_unit_s=unix_unit_s(head.numbers(time_column)) or 1.0,
        marker_columns=marker_columns,
        text_columns={column: head.names[column] for column in others},
        slow_rows_remedy=SPREADSHEET_REMEDY,
    )


def _mind_monitor_layout(head: TableHead, names: list[str]) -> ColumnLayout | None:
    names = [re.sub("[ _]", "", name) for name in names]
    channels = _muse_channels(names, "raw", {"auxright": "Right AUX", "auxleft": "Left AUX"})
    if not channels or "timestamp" not in names:
        return None
    time_column = names.index("timestamp")
    return ColumnLayout(
        "Mind Monitor CSV",
        channels,
        time_column=time_column,
        time_unit_s=unix_unit_s(head.numbers(time_column)),
        marker_columns={
            column: "Elements" for column, name in enumerate(names) if name == "elements"
        },
        has_event_rows=True,
        slow_rows_remedy=(
            "In Mind Monitor, set the recording interval to Constant, and record again."
        ),
    )


def _brainflow_layout(head: TableHead) -> ColumnLayout | None:
    """Recognise a board by its number of columns, since BrainFlow does not name them."""
    n_columns = head.n_columns
    boards = [board for board in _BRAINFLOW_BOARDS if board.n_columns == n_columns]
    if not boards or not all(name.isdigit() for name in trimmed(head.names)):
        return None
    time_column, marker_column = n_columns - 2, n_columns - 1
    times_s, counts = head.numbers(time_column), head.numbers(boards[0].counter_column)
    if min(times_s.size, counts.size) < 2 or unix_unit_s(times_s) != 1 or np.any(counts % 1):
        return None
    # The Daisy uses two packets for a sample, so its count goes up in twos.
    board = boards[0] if np.median(np.diff(counts)) == 2 else boards[-1]
    guess = f"Its {n_columns} columns are taken for those of BrainFlow's {board.name}"
    # Other boards and settings write as many columns at another rate.
    rate_hz, assumed = None, f"{guess}, though not at its usual rate."
    if 2 / 3 < median_step(times_s) * board.rate_hz < 3 / 2 or times_s.size < _MIN_RATE_ROWS:
        rate_hz = float(board.rate_hz)
        assumed = Message("{}, at {:g} Hz ({}).", guess, rate_hz, Option.RATE)
    return ColumnLayout(
        "BrainFlow CSV",
        _exg_channels(board.eeg_columns),
        time_column=time_column,
        time_unit_s=1.0,
        counter_column=board.counter_column,
        marker_columns={marker_column: "Marker"},
        rate_hz=rate_hz,
        has_placeholders=True,
        assumed=(assumed,),
    )
