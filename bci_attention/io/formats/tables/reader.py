"""Reading a text recording: its samples, timestamps and markers, in one pass over the file."""

import re
from array import array
from collections.abc import Sequence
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
    FileContents,
    Marker,
    ReadHints,
    SampleReader,
)
from bci_attention.io.formats.file_access import SampleCache
from bci_attention.io.formats.tables import timestamps
from bci_attention.io.formats.tables.columns import (
    ColumnLayout,
    infer_layout,
    lists_events_or_participants,
    looks_like_eeg,
)
from bci_attention.io.formats.tables.header import TableHead, check_decimal_commas, read_head
from bci_attention.io.formats.tables.lines import TRANSPOSE_REMEDY, LongLineError, is_number
from bci_attention.io.formats.tables.recorders import recorder_layout
from bci_attention.io.formats.tables.rows import MarkerColumn, ParsedRows, RowReader, parse_code
from bci_attention.messages import Message, Option

_MAX_COLUMNS: Final = 2 * MAX_CHANNELS
"""Leaves room for the columns that are not channels."""
_PLACEHOLDER_CODE: Final = "BAD_placeholder"
"""Marks the rows of zeros that some recorders write each time that they start."""
_ONLY_NUMBERS: Final = re.compile(rb'[-+\d.,;eE\s"\0]{900}$')


def looks_like_recording(path: Path) -> bool:
    """Return whether a text file starts as a recording does.

    A recording that will be refused counts too, so that a search of a folder reports it.
    """
    try:
        head = read_head(path)
    except LongLineError as error:
        return bool(_ONLY_NUMBERS.search(error.excerpt))
    except InputError:
        return False
    try:
        if head.n_columns > _MAX_COLUMNS or recorder_layout(head):
            return True
        return looks_like_eeg(head, infer_layout(head, ReadHints(), from_head_alone=True))
    except InputError:
        return not lists_events_or_participants(head)


def read_table_file(path: Path, hints: ReadHints) -> FileContents:
    """Read a recording that has a row for each sample and a column for each channel.

    The whole file is parsed once. Its samples are cached, on disk if they are many, so that they
    can then be read in any order.

    Parameters
    ----------
    path : Path
        The file.
    hints : Hints
        The user's sampling rate settles the unit of a time column. Their number of labels
        settles whether the last column of a table with no header is a channel.

    Returns
    -------
    Contents
        With the samples in the file's own unit.

    Raises
    ------
    InputError
        If the file is not a recording, or could be misread.
    """
    head = read_head(path)
    layout = _choose_layout(head, hints)
    try:
        table = _ParsedTable(head, layout)
    except OSError as error:
        raise InputError(
            f"The samples of {path} cannot be kept in the folder for temporary files: "
            f"{error.strerror}.",
            "Make room there, or export the recording as EDF or BDF.",
        ) from error
    n_samples = table.samples.count
    may_be_transposed = not head.names or layout.time_column is None
    if n_samples < 2 or (n_samples < len(layout.channels) and may_be_transposed):
        raise InputError(
            f"{path} has too few rows for a recording: {n_samples:,}, with {head.n_columns:,} "
            "columns.",
            f"{TRANSPOSE_REMEDY} Otherwise give the whole file.",
        )

    assumed = list(layout.assumed)
    rate_hz = hints.rate_hz or layout.rate_hz
    times_s = _convert_times(table, rate_hz, assumed)
    if not rate_hz and times_s is not None:
        rate_hz = 1 / timestamps.median_step(times_s)
    counter = timestamps.as_sample_counter(np.frombuffer(table.counts))
    if table.counts and counter is None:
        assumed.append("The column that counts the samples does not step evenly, and is left out.")
    channels, read = table.channels_and_reader()
    markers = table.markers(rate_hz, assumed)
    return FileContents(
        layout.format,
        channels,
        n_samples,
        read,
        layout.rate_hz,
        markers,
        times_s,
        counter=counter,
        assumed=tuple(assumed),
        warnings=tuple(table.warnings),
    )


def _choose_layout(head: TableHead, hints: ReadHints) -> ColumnLayout:
    too_wide = InputError(
        f"{head.path} has {head.n_columns:,} columns, and the limit is {MAX_CHANNELS:,} channels.",
        TRANSPOSE_REMEDY,
    )
    if head.n_columns > _MAX_COLUMNS:
        raise too_wide
    if lists_events_or_participants(head):
        raise InputError(
            f"{head.path} is a list of events or people, not a recording.", "Give the file of EEG."
        )
    check_decimal_commas(head)
    layout = recorder_layout(head) or infer_layout(head, hints)
    if len(layout.channels) > MAX_CHANNELS:
        raise too_wide
    if not layout.channels:
        raise InputError(f"{head.path} has no column of EEG samples.", "Give the file of EEG.")
    if layout.time_column is not None:
        timestamps.check_timestamp_digits(head, layout.time_column)
    return layout


class _ParsedTable:
    """Everything in a table's rows, which are parsed when it is made.

    Attributes
    ----------
    samples : Spool
        The channels, followed by the digital inputs.
    times : array of float
        In seconds if ``has_clock_times``, and otherwise in the file's own unit.
    counts : array of float
        The sample counter. Like ``times``, it is empty if the table has no such column.
    has_clock_times : bool
        Whether the time column holds dates or times of day, and not plain numbers.
    """

    def __init__(self, head: TableHead, layout: ColumnLayout) -> None:
        self.head, self.layout = head, layout
        self.samples = SampleCache(len(layout.channels) + len(layout.digital_inputs))
        self.times, self.counts = array("d"), array("d")
        self.has_clock_times = layout.time_column is not None and not any(
            map(is_number, head.cells(layout.time_column))
        )
        self.warnings: list[str] = []
        sources = layout.marker_columns | layout.text_columns
        self._code_columns = {column: MarkerColumn(name) for column, name in sources.items()}
        self._event_row_markers: list[Marker] = []
        self._placeholders = MarkerColumn("annotations")
        self._input_levels: dict[int, set[float]] = {
            column: set() for column in layout.digital_inputs
        }
        self._parse()

    def channels_and_reader(self) -> tuple[tuple[Channel, ...], SampleReader]:
        """Return the channels, with the digital inputs that switch, and a function to read them."""
        channels = dict(enumerate(self.layout.channels.values()))
        inputs = self.layout.digital_inputs
        for row, (column, label) in enumerate(inputs.items(), start=len(channels)):
            if self._input_levels[column] == {0, 1}:
                channels[row] = Channel(label, kind="other")
        cached_rows, read_cached = list(channels), self.samples.read

        def read(rows: Sequence[int], start: int, stop: int) -> FloatArray:
            return read_cached([cached_rows[row] for row in rows], start, stop)

        return tuple(channels.values()), read

    def markers(self, rate_hz: float | None, assumed: list[str]) -> tuple[Marker, ...]:
        """Return the markers in order. Each text column that is left out adds to ``assumed``."""
        sample_s = 1 / rate_hz if rate_hz else 0.0
        markers = self._event_row_markers + [
            replace(marker, duration_s=marker.duration_s or sample_s)
            for marker in self._placeholders.markers(rate_hz)
        ]
        for column, codes in self._code_columns.items():
            is_within_limit = len(markers) + codes.n_markers <= MAX_MARKERS
            if column in self.layout.marker_columns or (is_within_limit and codes.is_sparse):
                markers += codes.markers(rate_hz)
            else:
                assumed.append(
                    f"The text in {codes.source} is left out, as it fills too many rows to be "
                    "markers. Call the column Marker to have it read."
                )
        return tuple(sorted(markers, key=lambda marker: marker.sample))

    def _parse(self) -> None:
        layout = self.layout
        time = [] if layout.time_column is None else [layout.time_column]
        counter = [] if layout.counter_column is None else [layout.counter_column]
        numeric_columns = [*layout.channels, *layout.digital_inputs, *counter]
        text_columns = list(self._code_columns)
        if self.has_clock_times:
            text_columns += time
        else:
            numeric_columns += time
        # A row that has lost a cell shifts the rest, so it must reach every column that is full.
        full = [column for column in range(self.head.n_columns) if self._is_full(column)]
        min_cells = max([*layout.channels, *time, *counter, *full]) + 1
        reader = RowReader(self.head, min_cells, layout.skipped_rows)
        for rows in reader.parse(numeric_columns, text_columns):
            self._add_rows(rows)
        self.warnings += reader.warnings
        if reader.n_empty_rows and not (time or counter):
            self.warnings.append(
                f"{reader.n_empty_rows:,} row(s) among the samples are empty, and are passed over. "
                "If they are lost samples, all that follows is shifted: write NaN in them."
            )

    def _is_full(self, column: int) -> bool:
        cells = self.head.cells(column)
        return sum(map(bool, cells)) > 0.9 * len(cells) and not self.layout.has_event_rows

    def _add_rows(self, rows: ParsedRows) -> None:
        layout = self.layout
        columns = [*layout.channels, *layout.digital_inputs]
        samples = np.column_stack([rows.numbers[column] for column in columns])
        is_sample = np.ones(len(samples), dtype=bool)
        if layout.has_event_rows:
            is_sample[np.isnan(samples).all(axis=1)] = False
        self._add_markers(rows, is_sample)
        if layout.has_placeholders:
            has_signal = samples[:, : len(layout.channels)].any(axis=1)
            self._placeholders.extend(np.where(has_signal, "", _PLACEHOLDER_CODE))
        self.samples.append(samples[is_sample])
        for column, levels in self._input_levels.items():
            if len(levels) < 3:  # A third level is enough to show that an input is not binary.
                levels.update(np.unique(np.nan_to_num(rows.numbers[column]))[:3])
        if layout.counter_column is not None:
            self.counts.frombytes(rows.numbers[layout.counter_column][is_sample].tobytes())
        if layout.time_column is not None:
            self.times.frombytes(self._times(rows, layout.time_column)[is_sample].tobytes())

    def _add_markers(self, rows: ParsedRows, is_sample: BoolArray) -> None:
        for column, codes in self._code_columns.items():
            cells = rows.texts[column]
            if self.layout.has_event_rows:
                samples_before = self.samples.count + np.cumsum(is_sample) - is_sample
                self._event_row_markers += [
                    Marker(code, int(samples_before[row]), source=codes.source)
                    for row in np.flatnonzero(cells != "")
                    if (code := parse_code(cells[row]))
                ]
            elif codes.n_markers <= MAX_MARKERS:
                codes.extend(cells)
        n_markers = len(self._event_row_markers) + self._placeholders.n_markers
        n_markers += sum(self._code_columns[c].n_markers for c in self.layout.marker_columns)
        if n_markers > MAX_MARKERS:
            raise InputError(
                f"{self.head.path} has over {MAX_MARKERS:,} markers, which is the limit.",
                "If a marker column holds a signal, give it another name.",
            )

    def _times(self, rows: ParsedRows, column: int) -> FloatArray:
        if self.has_clock_times:
            return timestamps.parse_clock_times(self.head, rows.texts[column], rows.line_numbers)
        blank_rows = np.flatnonzero(np.isnan(rows.numbers[column]))
        if blank_rows.size:
            raise timestamps.bad_timestamp_error(self.head, rows.line_numbers[blank_rows[0]], "")
        return rows.numbers[column]


def _convert_times(
    table: _ParsedTable, rate_hz: float | None, assumed: list[str]
) -> FloatArray | None:
    """Convert a table's timestamps to seconds, in place, and return them if it has any.

    A time column that goes up in ones becomes the table's counter instead, unless the rate shows
    that it is in milliseconds. Each guess adds a sentence to ``assumed``.
    """
    if not table.times:
        return None
    path, layout, times = table.head.path, table.layout, np.frombuffer(table.times)
    if table.has_clock_times:
        timestamps.unwrap_midnights(times)
    step = timestamps.median_step(times)
    if step <= 0:
        raise InputError(f"The timestamps in {path} do not rise.", timestamps.SPREADSHEET_REMEDY)
    known_unit_s = layout.time_unit_s or timestamps.unix_unit_s(times[:1])
    unit_s = 1.0 if table.has_clock_times else known_unit_s
    if not unit_s:
        if step == 1 and abs((rate_hz or 0) / 1000 - 1) > 0.02:
            assumed.append(
                Message(
                    "The time column goes up in ones, and is taken to count the samples. "
                    "If it is in milliseconds, give {}.",
                    Option.RATE.set_to(1000),
                )
            )
            table.counts = table.times
            return None
        unit = timestamps.guess_time_unit(step, rate_hz)
        unit_s = timestamps.UNITS_S[unit]
        assumed.append(
            Message(
                "The time column is taken to be in {}, which gives about {:.0f} Hz ({}).",
                unit,
                1 / (step * unit_s),
                Option.RATE,
            )
        )
    if layout.slow_rows_remedy and step * unit_s * timestamps.MIN_ROW_RATE_HZ > 1:
        raise InputError(
            f"The timestamps in {path} are {step * unit_s:.2g} s apart, and EEG needs hundreds of "
            "rows a second.",
            layout.slow_rows_remedy,
        )
    times *= unit_s
    return times
