"""The columns of a table from no known recorder, by their names and their first values."""

import re
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from bci_attention.errors import InputError
from bci_attention.io.formats.base import Channel, Hints
from bci_attention.io.formats.tables.header import ABSENT, CLOCK, UNIT, Head, is_value, trimmed
from bci_attention.io.formats.tables.rows import Body, even_counter, unix_unit_s
from bci_attention.io.text import split_cells
from bci_attention.messages import listed


@dataclass(frozen=True)
class Plan:
    """Columns are given by their place, from 0."""

    format: str
    channels: dict[int, Channel]
    time: int | None = None
    time_unit_s: float | None = None
    counter: int | None = None
    markers: dict[int, str] = field(default_factory=dict)
    """The source that each marker column is known by."""
    notes: dict[int, str] = field(default_factory=dict)
    """Other columns of text, which hold markers only if they are mostly empty."""
    inputs: dict[int, str] = field(default_factory=dict)
    """Digital inputs, which are kept only if they switch between 0 and 1."""
    rate_hz: float | None = None
    skipped_rows: int = 0
    has_event_rows: bool = False
    """Whether a row with no samples is an event, which takes up no time."""
    has_placeholders: bool = False
    """Whether the recorder writes a row of zeros each time that it starts."""
    if_slow: str = ""
    """The cause and the remedy, should the rows be too far apart for EEG."""
    assumed: tuple[str, ...] = ()


FORMAT: Final = "text table"
_WITH_UNIT: Final = re.compile(rf"(?i)(.*?)(?: ?[(\[] ?({UNIT}) ?[)\]]|(?: in |[ _/])({UNIT}))")
_TIME: Final = re.compile(
    r"t|tempo|zeit|clock|elapsed|[uµμmn]?s(ecs?)?|(micro|milli)?seconds?|millis|"
    r"(\w+ )?(date ?)?times?( ?stamps?)?( \w+)?"
)
_COUNTER: Final = re.compile(
    r"(eeg )?(index|idx|counter|count|n|nr|no|row|unnamed 0|"
    r"(samples?|packets?|package|frame)( ?(index|idx|count(er)?|num(ber)?|no|nr|id))?)"
)
_MARKER: Final = re.compile(
    r"(\w+ )?(markers?|marks?|events?|trig(gers?)?|stim(ul(us|i))?|sti|status|labels?|"
    r"annotations?|ttl|marcador(es)?|eventos?)( ?(\d+|id|code|type|name|value|channel|int))*"
)


def words(name: str) -> str:
    """Return a column's name in lower case, with spaces for its punctuation."""
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def plan_plain(head: Head, hints: Hints, *, from_head_alone: bool = False) -> Plan:
    """Return the plan of a table with or without a header."""
    return _named(head, from_head_alone) if head.names else _unnamed(head, hints)


def _named(head: Head, from_head_alone: bool) -> Plan:
    labels, units = zip(*(_label_and_unit(head, at) for at in range(head.width)), strict=True)
    roles = [_role(head, at, words(label)) for at, label in enumerate(labels)]
    if not from_head_alone:
        _settle_empty(head, roles)

    def having(role: str) -> list[int]:
        return [at for at, each in enumerate(roles) if each == role]

    if nameless := [at for at in having("channel") if not labels[at]]:
        raise InputError(
            f"In {head.path}, column {nameless[0] + 1} has numbers but no name.",
            "Name it in the header line, or remove it.",
        )
    times = sorted(having("time"), key=lambda at: not _rises(head, at))
    counters = sorted(having("counter"), key=lambda at: not labels[at])
    unused = [labels[at] for at in [*times[1:], *counters[1:], *having("empty")] if labels[at]]
    return Plan(
        FORMAT,
        {at: Channel(labels[at], units[at]) for at in having("channel")},
        times[0] if times else None,
        _time_unit_s(units[times[0]] or words(labels[times[0]])) if times else None,
        counters[0] if counters else None,
        {at: head.names[at] for at in having("marker")},
        {at: head.names[at] or f"column {at + 1}" for at in having("note")},
        rate_hz=head.rate_hz,
        assumed=(f"Columns left out as empty or spare: {listed(unused)}.",) if unused else (),
    )


def _label_and_unit(head: Head, column: int) -> tuple[str, str]:
    name = head.names[column]
    if (found := _WITH_UNIT.fullmatch(name)) and found[1]:
        unit = found[2] or found[3]
        # An ending such as the S of EOG_S is part of the label.
        if found[2] or "v" in unit.lower() or _TIME.fullmatch(words(found[1])):
            return found[1].strip(), unit
    return name, "".join(head.units[column : column + 1]).strip("-")


def _time_unit_s(unit: str) -> float | None:
    if not re.fullmatch(f"(?i){UNIT}|millis", unit):
        return None
    prefixes = {"mic": 1e-6, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "n": 1e-9, "s": 1.0}
    return next((s for prefix, s in prefixes.items() if unit.lower().startswith(prefix)), None)


def _role(head: Head, column: int, name: str) -> str:
    if _MARKER.fullmatch(name):
        return "marker"
    if set(head.cells(column)) <= {"", "n/a", "N/A"}:
        return "empty"
    if _TIME.fullmatch(name) or CLOCK.fullmatch(head.cells(column)[0]):
        return "time"
    if not head.holds_values(column) and not set(head.cells(column)) <= set(ABSENT):
        return "note"
    if _COUNTER.fullmatch(name):
        return "counter"
    if column == 0 or unix_unit_s(head.numbers(column)):
        role = _role_by_values(head, column)
        # A name of its own makes a steady rise a drifting channel.
        if not name or name.isdigit() or unix_unit_s(head.numbers(column)):
            return role if name or role != "channel" else "counter"
    return "channel"


def _role_by_values(head: Head, column: int) -> str:
    numbers = head.numbers(column)
    if CLOCK.fullmatch(head.cells(column)[0]) or (unix_unit_s(numbers) and _rises(head, column)):
        return "time"
    if not head.holds_values(column):
        return "channel" if set(head.cells(column)) <= set(ABSENT) else "note"
    if numbers.size < 4 or column > 1:
        return "channel"
    steps = np.diff(numbers)
    if np.median(steps) == 1 and even_counter(numbers) is not None:
        return "counter"
    if np.mean(steps > 0) <= 0.05 or np.mean(steps >= 0) < 0.9:
        return "channel"
    # Stamps with jitter step back now and then, but keep to a line.
    straight = np.corrcoef(np.arange(numbers.size), numbers)[0, 1] > 0.999
    return "time" if steps.min() >= 0 or straight else "channel"


def _rises(head: Head, column: int) -> bool:
    numbers = head.numbers(column)
    return numbers.size > 1 and bool(numbers[-1] > numbers[0])


def _settle_empty(head: Head, roles: list[str]) -> None:
    """Look further down for the first entry of each named column that starts empty."""
    empty = {at for at, role in enumerate(roles) if role == "empty" and head.names[at]}
    blocks = Body(head, needed=0).lines()
    while empty and (block := next(blocks, None)):
        for line in block[1]:
            cells = split_cells(line, head.separator)
            for at in [at for at in empty if at < len(cells) and cells[at] not in ABSENT]:
                roles[at] = "channel" if is_value(cells[at]) else "note"
                empty.remove(at)


def _unnamed(head: Head, hints: Hints) -> Plan:
    roles = [_role_by_values(head, at) for at in range(head.width)]
    if roles[1:2] in (["time"], ["counter"]) and roles[0] == "channel":
        roles[1] = roles[1] if unix_unit_s(head.numbers(1)) else "channel"
    channels = [at for at, role in enumerate(roles) if role == "channel"]
    if len(channels) > 1 and hints.channel_count != len(channels) and _is_codes(head, channels):
        roles[channels.pop()] = "marker"
    meanings = {"time": "the time", "counter": "a count of the samples", "marker": "markers"}
    guesses = [
        f"column {at + 1} for {meanings[role]}" for at, role in enumerate(roles) if role in meanings
    ]
    assumed = f"With no header line, {listed(guesses)}".replace(" for ", " is taken for ", 1)
    return Plan(
        FORMAT,
        {at: Channel(f"Ch {number}") for number, at in enumerate(channels, start=1)},
        roles.index("time") if "time" in roles else None,
        None,
        roles.index("counter") if "counter" in roles else None,
        {at: f"column {at + 1}" for at, role in enumerate(roles) if role == "marker"},
        {at: f"column {at + 1}" for at, role in enumerate(roles) if role == "note"},
        rate_hz=head.rate_hz,
        assumed=(f"{assumed}. Add a header line to say otherwise.",) if guesses else (),
    )


def _is_codes(head: Head, channels: list[int]) -> bool:
    """Return whether the last channel holds whole numbers that seldom change, unlike the rest."""

    def is_steady(column: int) -> bool:
        numbers = head.numbers(column)
        whole = np.all((numbers == np.rint(numbers)) & (numbers >= 0))
        return bool(numbers.size > 1 and whole and np.mean(np.diff(numbers) == 0) > 0.8)

    return is_steady(channels[-1]) and not is_steady(channels[-2])


_FEWEST_ROWS: Final = 30
_LIST_COLUMN: Final = re.compile(r"onsets?( \w+)?|participant id")
_RESULT_COLUMN: Final = re.compile(
    r"\b(participant|subject|person|trial|decoder|hit|itr|accuracy|score|p value|freq(uency)?|hz|"
    r"duration|latency|age|rt|response|channels?$|electrodes?$|windows?|start|stop|end|[xyz]$)\b"
)
_ELECTRODE: Final = re.compile(
    r"(eeg )?((fp|af|f|ft|fc|t|c|tp|cp|p|po|o|i)(z|\d\d?)|[ame]\d+)|"
    r"(eeg|exg|ch(an(nel)?)?) ?\d+|eeg"
)


def is_list(head: Head) -> bool:
    """Return whether a table lists events or people."""
    if head.names:
        names = [words(name) for name in head.names]
        return any(map(_LIST_COLUMN.fullmatch, names)) and not any(map(_ELECTRODE.fullmatch, names))
    if head.width not in (3, 4):
        return False
    # MNE writes each event's sample, perhaps its time, the code before it and its own code.
    samples, before, codes = (head.numbers(at) for at in (0, head.width - 2, head.width - 1))
    whole = all(np.array_equal(each, np.rint(each)) for each in (samples, before, codes))
    if not (whole and samples.size == before.size == codes.size > 1):
        return False
    follows = (before[1:] == 0) | (before[1:] == codes[:-1])
    steps = np.diff(samples)
    return bool(steps.min() >= 0 and np.median(steps) > 10 and follows.mean() > 0.9)


def holds_signals(head: Head, plan: Plan) -> bool:
    """Return whether a plain table's first rows look like EEG, rather than results."""
    if not plan.channels or is_list(head):
        return False
    labels = [words(channel.label) for channel in plan.channels.values()]
    electrodes = sum(bool(_ELECTRODE.fullmatch(label)) for label in labels) if head.names else 0
    volts = any("v" in channel.unit.lower() for channel in plan.channels.values())
    timed = plan.time is not None or plan.rate_hz is not None
    if timed and (electrodes or volts):
        return True
    if any(_RESULT_COLUMN.search(words(name)) for name in head.names) and electrodes < 2:
        return False
    if any(re.match(r"freq|participant|subject", words(name)) for name in head.names):
        return False
    if len(head.rows) < _FEWEST_ROWS:
        return len(plan.channels) > (100 if head.names else _FEWEST_ROWS)
    steps = (np.diff(head.numbers(at)) for at in plan.channels)
    return bool(electrodes) or any(min(np.sum(s > 0), np.sum(s < 0)) > s.size / 50 for s in steps)


def check_commas(head: Head) -> None:
    """Refuse a table with no header whose commas seem to be both separators and decimal marks."""
    if head.names or head.separator != ",":
        return
    rows = [trimmed(row) for row in head.rows]
    if any("." in cell or "," in cell for row in rows for cell in row if ":" not in cell):
        return
    padded = (
        (line, f"{row[at - 1]},{cell}")
        for line, row in zip(head.lines, rows, strict=True)
        for at, cell in enumerate(row)
        if at and (re.fullmatch(r"0\d+", cell) or (row[at - 1] == "-0" and cell.isdigit()))
    )
    found = next(padded, None)
    signs = [bool((head.numbers(at) < 0).any()) for at in range(head.width)]
    if not found and len(signs) > 3 and all(signs[-2::-2][:-1]) and not any(signs[::-2]):
        found = head.lines[0], ",".join(rows[0][-2:])
    if not found and any("openbci" in title.lower() for title in head.titles):
        found = head.lines[0], ",".join(rows[0][1:3])  # Its program always writes decimals.
    if found:
        raise InputError(
            f"{head.path}, line {found[0]} has {found[1]!r}, which may be one number or two.",
            "Save it with decimal points, or with semicolons between the columns.",
        )
