"""The samples, times and codes in a table's rows, gathered in one pass."""

import re
from array import array
from dataclasses import replace
from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import BoolArray, FloatArray
from bci_attention.errors import InputError
from bci_attention.io.formats.base import (
    MAX_CHANNELS,
    MAX_MARKERS,
    Channel,
    Contents,
    Hints,
    Marker,
    Read,
)
from bci_attention.io.formats.file_access import Spool
from bci_attention.io.formats.tables import rows as clocks
from bci_attention.io.formats.tables.columns import (
    Plan,
    check_commas,
    holds_signals,
    is_list,
    plan_plain,
)
from bci_attention.io.formats.tables.header import (
    MAX_COLUMNS,
    TRANSPOSE,
    Head,
    LongLineError,
    is_number,
    read_head,
)
from bci_attention.io.formats.tables.recorders import plan_recorder
from bci_attention.io.formats.tables.rows import (
    Body,
    Codes,
    Rows,
    as_code,
    read_times_s,
    refuse_stamp,
)
from bci_attention.messages import Message, Option

_PLACEHOLDER: Final = "BAD_placeholder"


class Table:
    """``times`` are in the file's own unit, or in seconds if it ``has_clock``."""

    def __init__(self, head: Head, plan: Plan) -> None:
        self.head, self.plan = head, plan
        self.spool = Spool(len(plan.channels) + len(plan.inputs))
        self.times, self.counts = array("d"), array("d")
        self.has_clock = plan.time is not None and not any(map(is_number, head.cells(plan.time)))
        self._codes = {at: Codes(source) for at, source in (plan.markers | plan.notes).items()}
        self._events: list[Marker] = []
        self._placeholders = Codes("annotations")
        self._levels: dict[int, set[float]] = {at: set() for at in plan.inputs}
        time, counter = ([] if at is None else [at] for at in (plan.time, plan.counter))
        # A row that has lost a cell shifts the rest, so it must reach every column that is full.
        full = [at for at in range(head.width) if self._is_full(at)]
        body = Body(head, max([*plan.channels, *time, *counter, *full]) + 1, plan.skipped_rows)
        numeric = [*plan.channels, *plan.inputs, *counter, *([] if self.has_clock else time)]
        for rows in body.parse(numeric, [*self._codes, *(time if self.has_clock else [])]):
            self._add(rows)
        self.warnings = body.warnings
        if body.empty_rows and not (time or counter):
            self.warnings.append(
                f"{body.empty_rows:,} row(s) among the samples are empty, and are passed over. If "
                "they are lost samples, all that follows is shifted: write NaN in them."
            )

    def signals(self) -> tuple[tuple[Channel, ...], Read]:
        """Return the channels, with any digital inputs in use, and the way to read them."""
        channels = dict(enumerate(self.plan.channels.values()))
        for row, (at, label) in enumerate(self.plan.inputs.items(), start=len(channels)):
            if self._levels[at] == {0, 1}:
                channels[row] = Channel(label, kind="other")
        spooled, read = list(channels), self.spool.read
        return tuple(channels.values()), lambda rows, start, stop: read(
            [spooled[row] for row in rows], start, stop
        )

    def markers(self, rate_hz: float | None, assumed: list[str]) -> tuple[Marker, ...]:
        """Return the events in order, and add a sentence for each column that is left out."""
        row_s = 1 / rate_hz if rate_hz else 0.0
        markers = self._events + [
            replace(marker, duration_s=marker.duration_s or row_s)
            for marker in self._placeholders.markers(rate_hz)
        ]
        for at, codes in self._codes.items():
            room = len(markers) + codes.event_count <= MAX_MARKERS
            if at in self.plan.markers or (room and codes.is_sparse):
                markers += codes.markers(rate_hz)
            else:
                assumed.append(
                    f"The text in {codes.source} is left out, as it fills too many rows to be "
                    "markers. Call the column Marker to have it read."
                )
        return tuple(sorted(markers, key=lambda marker: marker.sample))

    def _is_full(self, column: int) -> bool:
        cells = self.head.cells(column)
        return sum(map(bool, cells)) > 0.9 * len(cells) and not self.plan.has_event_rows

    def _add(self, rows: Rows) -> None:
        plan = self.plan
        samples = np.column_stack([rows.numbers[at] for at in [*plan.channels, *plan.inputs]])
        kept = np.asarray(~np.isnan(samples).all(axis=1) | (not plan.has_event_rows))
        self._add_markers(rows, kept)
        if plan.has_placeholders:
            live = samples[:, : len(plan.channels)].any(axis=1)
            self._placeholders.add(np.where(live, "", _PLACEHOLDER))
        self.spool.append(samples[kept])
        for at, levels in self._levels.items():
            levels.update(np.unique(np.nan_to_num(rows.numbers[at]))[:3] if len(levels) < 3 else [])
        if plan.counter is not None:
            self.counts.frombytes(rows.numbers[plan.counter][kept].tobytes())
        if plan.time is not None:
            self.times.frombytes(self._times(rows, plan.time)[kept].tobytes())

    def _add_markers(self, rows: Rows, kept: BoolArray) -> None:
        for at, codes in self._codes.items():
            cells = rows.texts[at]
            if self.plan.has_event_rows:
                places = self.spool.count + np.cumsum(kept) - kept
                self._events += [
                    Marker(code, int(places[row]), source=codes.source)
                    for row in np.flatnonzero(cells != "")
                    if (code := as_code(cells[row]))
                ]
            elif codes.event_count <= MAX_MARKERS:
                codes.add(cells)
        columns = [self._placeholders, *(self._codes[at] for at in self.plan.markers)]
        if len(self._events) + sum(codes.event_count for codes in columns) > MAX_MARKERS:
            raise InputError(
                f"{self.head.path} has over {MAX_MARKERS:,} markers, which is the limit. "
                "If a marker column holds a signal, give it another name."
            )

    def _times(self, rows: Rows, column: int) -> FloatArray:
        if self.has_clock:
            return read_times_s(self.head, rows.texts[column], rows.lines)
        for row in np.flatnonzero(np.isnan(rows.numbers[column])):
            refuse_stamp(self.head, rows.lines[row], "")
        return rows.numbers[column]


_NUMBERS_ALONE: Final = re.compile(rb'[-+\d.,;eE\s"\0]{900}$')


def looks_like_recording(path: Path) -> bool:
    """Return whether a file starts as a recording does, even one that will be refused."""
    try:
        head = read_head(path)
    except LongLineError as error:
        return bool(_NUMBERS_ALONE.search(error.start))
    except InputError:
        return False
    try:
        if head.width > MAX_COLUMNS or plan_recorder(head):
            return True
        return holds_signals(head, plan_plain(head, Hints(), from_head_alone=True))
    except InputError:
        return not is_list(head)


def read_table_file(path: Path, hints: Hints) -> Contents:
    """Parse the whole file, once, and park its samples where they can be read in any order."""
    head = read_head(path)
    plan = _plan(head, hints)
    try:
        table = Table(head, plan)
    except OSError as error:
        raise InputError(
            f"The samples of {path} cannot be kept in the folder for temporary files: "
            f"{error.strerror}.",
            "Make room there, or export the recording as EDF or BDF.",
        ) from error
    count = table.spool.count
    if count < 2 or (count < len(plan.channels) and not (head.names and plan.time is not None)):
        raise InputError(
            f"{path} has too few rows for a recording: {count:,}, with {head.width:,} columns. "
            f"{TRANSPOSE} Otherwise give the whole file."
        )
    assumed = list(plan.assumed)
    stamps_s = _stamps_s(table, hints.rate_hz or plan.rate_hz, assumed)
    rate_hz = hints.rate_hz or plan.rate_hz
    if not rate_hz and stamps_s is not None:
        rate_hz = 1 / clocks.usual_step(stamps_s)
    counter = clocks.even_counter(np.frombuffer(table.counts))
    if table.counts and counter is None:
        assumed.append("The column that counts the samples does not step evenly, and is left out.")
    channels, read = table.signals()
    markers = table.markers(rate_hz, assumed)
    return Contents(
        plan.format,
        channels,
        count,
        read,
        plan.rate_hz,
        markers,
        stamps_s,
        counter=counter,
        assumed=tuple(assumed),
        warnings=tuple(table.warnings),
    )


def _plan(head: Head, hints: Hints) -> Plan:
    too_wide = InputError(
        f"{head.path} has {head.width:,} columns, and the limit is {MAX_CHANNELS:,} channels. "
        + TRANSPOSE
    )
    if head.width > MAX_COLUMNS:
        raise too_wide
    if is_list(head):
        raise InputError(
            f"{head.path} is a list of events or people, not a recording.", "Give the file of EEG."
        )
    check_commas(head)
    plan = plan_recorder(head) or plan_plain(head, hints)
    if len(plan.channels) > MAX_CHANNELS:
        raise too_wide
    if not plan.channels:
        raise InputError(f"{head.path} has no column of EEG samples.", "Give the file of EEG.")
    if plan.time is not None:
        clocks.check_digits(head, plan.time)
    return plan


def _stamps_s(table: Table, rate_hz: float | None, assumed: list[str]) -> FloatArray | None:
    if not table.times:
        return None
    plan, times = table.plan, np.frombuffer(table.times)
    if table.has_clock:
        clocks.pass_midnights(times)
    step = clocks.usual_step(times)
    if step <= 0:
        raise InputError(f"The timestamps in {table.head.path} do not rise. {clocks.AS_RECORDED}")
    unit_s = 1.0 if table.has_clock else plan.time_unit_s or clocks.unix_unit_s(times[:1])
    if not unit_s:
        if step == 1 and abs((rate_hz or 0) / 1000 - 1) > 0.02:
            assumed.append(
                Message(
                    "The time column goes up in ones, and is taken to count the samples. "
                    "If it is in milliseconds, give {} 1000.",
                    Option.RATE,
                )
            )
            table.counts = table.times
            return None
        unit = clocks.guess_unit(step, rate_hz)
        unit_s = clocks.UNITS_S[unit]
        assumed.append(
            Message(
                "The time column is taken to be in {}, which gives about {:.0f} Hz ({}).",
                unit,
                1 / (step * unit_s),
                Option.RATE,
            )
        )
    if plan.if_slow and step * unit_s * clocks.SLOWEST_HZ > 1:
        raise InputError(
            f"The timestamps in {table.head.path} are {step * unit_s:.2g} s apart, and EEG needs "
            f"hundreds of rows a second. {plan.if_slow}"
        )
    times *= unit_s
    return times
