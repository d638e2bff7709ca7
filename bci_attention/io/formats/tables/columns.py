"""Inferring what each column of a text recording holds, from its name and its first values.

This is for tables from no known recorder. It also judges whether such a table is a recording at
all, since a folder of recordings often holds tables of events, participants and results too.
"""

import re
from dataclasses import dataclass, field
from typing import Final, Literal

import numpy as np

from bci_attention.errors import InputError
from bci_attention.io.formats.base import Channel, ReadHints
from bci_attention.io.formats.tables.header import UNIT_PATTERN, TableHead
from bci_attention.io.formats.tables.lines import NA_VALUES, TIME_OF_DAY, cell_at, is_value
from bci_attention.io.formats.tables.rows import RowReader
from bci_attention.io.formats.tables.timestamps import as_sample_counter, unix_unit_s
from bci_attention.io.text import split_cells
from bci_attention.messages import listed

_Role = Literal["channel", "time", "counter", "marker", "text", "empty"]

_FORMAT: Final = "text table"
_MIN_SIGNAL_ROWS: Final = 30
"""Fewer rows than this cannot show whether a column is a signal."""
_NAME_WITH_UNIT: Final = re.compile(
    rf"(?i)(.*?)(?: ?[(\[] ?({UNIT_PATTERN}) ?[)\]]|(?: in |[ _/])({UNIT_PATTERN}))"
)
"""Captures the label, and then a unit in brackets or a unit that ends the name."""
_TIME_PREFIXES_S: Final = {
    "mic": 1e-6,
    "u": 1e-6,
    "µ": 1e-6,
    "μ": 1e-6,
    "m": 1e-3,
    "n": 1e-9,
    "s": 1.0,
}
_GUESSED_ROLES: Final = {
    "time": "the time",
    "counter": "a count of the samples",
    "marker": "markers",
}
"""How the user is told of each role that was guessed for a column with no name."""

# These patterns apply to names as `_normalize` gives them.
_TIME_NAME: Final = re.compile(
    r"t|tempo|zeit|clock|elapsed|[uµμmn]?s(ecs?)?|(micro|milli)?seconds?|millis|"
    r"(\w+ )?(date ?)?times?( ?stamps?)?( \w+)?"
)
_COUNTER_NAME: Final = re.compile(
    r"(eeg )?(index|idx|counter|count|n|nr|no|row|unnamed 0|"
    r"(samples?|packets?|package|frame)( ?(index|idx|count(er)?|num(ber)?|no|nr|id))?)"
)
_MARKER_NAME: Final = re.compile(
    r"(\w+ )?(markers?|marks?|events?|trig(gers?)?|stim(ul(us|i))?|sti|status|labels?|"
    r"annotations?|ttl|marcador(es)?|eventos?)( ?(\d+|id|code|type|name|value|channel|int))*"
)
_ELECTRODE_NAME: Final = re.compile(
    r"(eeg )?((fp|af|f|ft|fc|t|c|tp|cp|p|po|o|i)(z|\d\d?)|[ame]\d+)|"
    r"(eeg|exg|ch(an(nel)?)?) ?\d+|eeg"
)
_ONSET_OR_PARTICIPANT_NAME: Final = re.compile(r"onsets?( \w+)?|participant id")
_RESULT_NAME: Final = re.compile(
    r"\b(participant|subject|person|trial|decoder|hit|itr|accuracy|score|p value|freq(uency)?|hz|"
    r"duration|latency|age|rt|response|channels?$|electrodes?$|windows?|start|stop|end|[xyz]$)\b"
)


@dataclass(frozen=True)
class ColumnLayout:
    """What each column of a table holds. Columns are counted from 0.

    Attributes
    ----------
    format : str
        The name of the format, for the user.
    channels : dict of int to Channel
        The columns of samples.
    time_column, counter_column : int or None
        The timestamps, and the sample or packet numbers.
    time_unit_s : float or None
        The unit of numeric timestamps, if it is known.
    marker_columns : dict of int to str
        The columns of event codes, with their names.
    text_columns : dict of int to str
        Other columns of text, which give markers only if they are mostly empty.
    digital_inputs : dict of int to str
        Columns that become channels only if they switch between 0 and 1.
    rate_hz : float or None
        The sampling rate that the file states or the recorder uses.
    skipped_rows : int
        How many of the first rows are not samples.
    has_event_rows : bool
        Whether a row with no samples is an event, which takes up no time.
    has_placeholders : bool
        Whether the recorder writes a row of zeros each time that it starts.
    slow_rows_remedy : str
        If given, rows that are too far apart for EEG are refused with this remedy.
    assumed : tuple of str
        A sentence for each guess.
    """

    format: str
    channels: dict[int, Channel]
    time_column: int | None = None
    time_unit_s: float | None = None
    counter_column: int | None = None
    marker_columns: dict[int, str] = field(default_factory=dict)
    text_columns: dict[int, str] = field(default_factory=dict)
    digital_inputs: dict[int, str] = field(default_factory=dict)
    rate_hz: float | None = None
    skipped_rows: int = 0
    has_event_rows: bool = False
    has_placeholders: bool = False
    slow_rows_remedy: str = ""
    assumed: tuple[str, ...] = ()


def infer_layout(
    head: TableHead, hints: ReadHints, *, from_head_alone: bool = False
) -> ColumnLayout:
    """Infer the layout of a table from no known recorder.

    Parameters
    ----------
    head : TableHead
        The start of the table.
    hints : Hints
        With no header, the number of labels that the user gave can make a last column of whole
        numbers a channel, where it would be taken for markers.
    from_head_alone : bool
        If True, the rest of the file is not searched for values in columns that start empty.

    Raises
    ------
    InputError
        If the table has a header, and a column of samples has no name in it.
    """
    if head.names:
        return _layout_from_names(head, from_head_alone)
    return _layout_from_values(head, hints)


def _layout_from_names(head: TableHead, from_head_alone: bool) -> ColumnLayout:
    columns = range(head.n_columns)
    labels, units = zip(*(_split_unit(head, column) for column in columns), strict=True)
    roles = [_role_from_name(head, column, _normalize(labels[column])) for column in columns]
    if not from_head_alone:
        _resolve_empty_columns(head, roles)
    channels = _columns_with(roles, "channel")
    if nameless := [column for column in channels if not labels[column]]:
        raise InputError(
            f"In {head.path}, column {nameless[0] + 1} has numbers but no name.",
            "Name it in the header line, or remove it.",
        )
    # Among several, a time that rises and a counter that has a name are preferred.
    times = sorted(_columns_with(roles, "time"), key=lambda column: not _rises(head, column))
    counters = sorted(_columns_with(roles, "counter"), key=lambda column: not labels[column])
    unused = [*times[1:], *counters[1:], *_columns_with(roles, "empty")]
    left_out = [labels[column] for column in unused if labels[column]]
    time_unit = (units[times[0]] or _normalize(labels[times[0]])) if times else ""
    return ColumnLayout(
        _FORMAT,
        {column: Channel(labels[column], units[column]) for column in channels},
        time_column=times[0] if times else None,
        time_unit_s=_time_unit_s(time_unit),
        counter_column=counters[0] if counters else None,
        marker_columns=_names_of(head, _columns_with(roles, "marker")),
        text_columns=_names_of(head, _columns_with(roles, "text")),
        rate_hz=head.rate_hz,
        assumed=(f"Columns left out as empty or spare: {listed(left_out)}.",) if left_out else (),
    )


def _layout_from_values(head: TableHead, hints: ReadHints) -> ColumnLayout:
    roles = [_role_from_values(head, column) for column in range(head.n_columns)]
    # After a channel, a column that rises is another channel, unless it holds Unix times.
    rises_after_channel = roles[:2] in (["channel", "time"], ["channel", "counter"])
    if rises_after_channel and not unix_unit_s(head.numbers(1)):
        roles[1] = "channel"
    channels = _columns_with(roles, "channel")
    if (
        len(channels) > 1
        and hints.channel_count != len(channels)
        and _looks_like_codes(head, channels[-1])
        and not _looks_like_codes(head, channels[-2])
    ):
        roles[channels.pop()] = "marker"
    return ColumnLayout(
        _FORMAT,
        {column: Channel(f"Ch {number}") for number, column in enumerate(channels, start=1)},
        time_column=roles.index("time") if "time" in roles else None,
        counter_column=roles.index("counter") if "counter" in roles else None,
        marker_columns=_names_of(head, _columns_with(roles, "marker")),
        text_columns=_names_of(head, _columns_with(roles, "text")),
        rate_hz=head.rate_hz,
        assumed=_describe_guesses(roles),
    )


def _describe_guesses(roles: list[_Role]) -> tuple[str, ...]:
    guesses: list[str] = []
    for column, role in enumerate(roles):
        if role in _GUESSED_ROLES:
            verb = "for" if guesses else "is taken for"
            guesses.append(f"column {column + 1} {verb} {_GUESSED_ROLES[role]}")
    if not guesses:
        return ()
    return (f"With no header line, {listed(guesses)}. Add a header line to say otherwise.",)


def _columns_with(roles: list[_Role], wanted: _Role) -> list[int]:
    return [column for column, role in enumerate(roles) if role == wanted]


def _names_of(head: TableHead, columns: list[int]) -> dict[int, str]:
    return {column: cell_at(head.names, column) or f"column {column + 1}" for column in columns}


def _normalize(name: str) -> str:
    """Return a column's name in lower case, with spaces for its punctuation."""
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def _split_unit(head: TableHead, column: int) -> tuple[str, str]:
    """Return a column's label, and its unit from its name or else from the row of units."""
    name = head.names[column]
    if (match := _NAME_WITH_UNIT.fullmatch(name)) and match[1]:
        label, bracketed, ending = match.groups()
        # An ending such as the S of EOG_S is part of the label.
        if bracketed or "v" in ending.lower() or _TIME_NAME.fullmatch(_normalize(label)):
            return label.strip(), bracketed or ending
    return name, cell_at(head.units, column).strip("-")


def _time_unit_s(unit: str) -> float | None:
    if re.fullmatch(f"(?i){UNIT_PATTERN}|millis", unit):
        for prefix, unit_s in _TIME_PREFIXES_S.items():
            if unit.lower().startswith(prefix):
                return unit_s
    return None


def _role_from_name(head: TableHead, column: int, name: str) -> _Role:
    cells = head.cells(column)
    if _MARKER_NAME.fullmatch(name):
        return "marker"
    if set(cells) <= {"", "n/a", "N/A"}:
        return "empty"
    if _TIME_NAME.fullmatch(name) or TIME_OF_DAY.fullmatch(cells[0]):
        return "time"
    if not head.holds_values(column) and not set(cells) <= set(NA_VALUES):
        return "text"
    if _COUNTER_NAME.fullmatch(name):
        return "counter"
    # A name of its own makes a steady rise a drifting channel, unless it is of Unix times.
    is_unnamed_first = column == 0 and (not name or name.isdigit())
    if is_unnamed_first or unix_unit_s(head.numbers(column)):
        role = _role_from_values(head, column)
        return "counter" if role == "channel" and not name else role
    return "channel"


def _role_from_values(head: TableHead, column: int) -> _Role:
    cells, numbers = head.cells(column), head.numbers(column)
    if TIME_OF_DAY.fullmatch(cells[0]) or (unix_unit_s(numbers) and _rises(head, column)):
        return "time"
    if not head.holds_values(column):
        return "channel" if set(cells) <= set(NA_VALUES) else "text"
    # Only the first two columns may be a counter, or a time from some other origin.
    if numbers.size < 4 or column > 1:
        return "channel"
    steps = np.diff(numbers)
    if np.median(steps) == 1 and as_sample_counter(numbers) is not None:
        return "counter"
    if np.mean(steps > 0) <= 0.05 or np.mean(steps >= 0) < 0.9:
        return "channel"
    # Timestamps with jitter step back now and then, but keep to a line.
    is_linear = np.corrcoef(np.arange(numbers.size), numbers)[0, 1] > 0.999
    return "time" if steps.min() >= 0 or is_linear else "channel"


def _rises(head: TableHead, column: int) -> bool:
    numbers = head.numbers(column)
    return numbers.size > 1 and bool(numbers[-1] > numbers[0])


def _looks_like_codes(head: TableHead, column: int) -> bool:
    """Return whether a column holds whole numbers that are not negative and seldom change."""
    numbers = head.numbers(column)
    are_codes = np.all((numbers == np.rint(numbers)) & (numbers >= 0))
    return bool(numbers.size > 1 and are_codes and np.mean(np.diff(numbers) == 0) > 0.8)


def _resolve_empty_columns(head: TableHead, roles: list[_Role]) -> None:
    """Update the role of each named column that starts empty, from its first entry."""
    empty = {column for column in _columns_with(roles, "empty") if head.names[column]}
    blocks = RowReader(head, min_cells=0).read_lines()
    while empty and (block := next(blocks, None)):
        _, lines = block
        for line in lines:
            cells = split_cells(line, head.delimiter)
            for column in list(empty):
                if (cell := cell_at(cells, column)) not in NA_VALUES:
                    roles[column] = "channel" if is_value(cell) else "text"
                    empty.remove(column)


def lists_events_or_participants(head: TableHead) -> bool:
    """Return whether a table has a row for each event or participant, not for each sample."""
    if not head.names:
        return _is_mne_event_list(head)
    names = [_normalize(name) for name in head.names]
    has_electrodes = any(map(_ELECTRODE_NAME.fullmatch, names))
    return any(map(_ONSET_OR_PARTICIPANT_NAME.fullmatch, names)) and not has_electrodes


def _is_mne_event_list(head: TableHead) -> bool:
    """Look for each event's sample, perhaps its time, the code before it and its own code."""
    n_columns = head.n_columns
    if n_columns not in (3, 4):
        return False
    columns = [head.numbers(column) for column in (0, n_columns - 2, n_columns - 1)]
    samples, previous_codes, codes = columns
    are_whole = all(np.array_equal(numbers, np.rint(numbers)) for numbers in columns)
    if not (are_whole and samples.size == previous_codes.size == codes.size > 1):
        return False
    is_consistent = (previous_codes[1:] == 0) | (previous_codes[1:] == codes[:-1])
    steps = np.diff(samples)
    return bool(steps.min() >= 0 and np.median(steps) > 10 and is_consistent.mean() > 0.9)


def looks_like_eeg(head: TableHead, layout: ColumnLayout) -> bool:
    """Return whether a table from no known recorder starts as EEG does, and not as results do."""
    if not layout.channels or lists_events_or_participants(head):
        return False
    names = [_normalize(name) for name in head.names]
    labels = [_normalize(channel.label) for channel in layout.channels.values()]
    n_electrodes = sum(bool(_ELECTRODE_NAME.fullmatch(label)) for label in labels) if names else 0
    has_volts = any("v" in channel.unit.lower() for channel in layout.channels.values())
    has_timing = layout.time_column is not None or layout.rate_hz is not None
    if has_timing and (n_electrodes or has_volts):
        return True
    if any(map(_RESULT_NAME.search, names)) and n_electrodes < 2:
        return False
    if any(name.startswith(("freq", "participant", "subject")) for name in names):
        return False
    if len(head.rows) < _MIN_SIGNAL_ROWS:
        # A short table that is very wide may be a recording with a row for each channel.
        return len(layout.channels) > (100 if names else _MIN_SIGNAL_ROWS)
    return n_electrodes > 0 or any(_fluctuates(head, column) for column in layout.channels)


def _fluctuates(head: TableHead, column: int) -> bool:
    """Return whether a column rises in over 2% of its steps, and falls in over 2% too."""
    steps = np.diff(head.numbers(column))
    return bool(min(np.sum(steps > 0), np.sum(steps < 0)) > steps.size / 50)
