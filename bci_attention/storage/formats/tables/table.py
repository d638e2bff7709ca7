"""The samples, times and codes in a table's rows, gathered in one pass."""

from array import array
from dataclasses import replace
from typing import Final

import numpy as np

from bci_attention.arrays import BoolArray, FloatArray
from bci_attention.errors import InputError
from bci_attention.storage.formats.contents import MAX_MARKERS, Channel, Marker, Read
from bci_attention.storage.formats.spool import Spool
from bci_attention.storage.formats.tables.body import Body, Rows
from bci_attention.storage.formats.tables.cells import is_number
from bci_attention.storage.formats.tables.clocks import read_times_s, refuse_stamp
from bci_attention.storage.formats.tables.codes import Codes, as_code
from bci_attention.storage.formats.tables.head import Head
from bci_attention.storage.formats.tables.plan import Plan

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
