"""The columns that OpenBCI's program, BrainFlow, muse-lsl and Mind Monitor write."""

import re
from dataclasses import dataclass
from typing import Final

import numpy as np

from bci_attention.errors import InputError
from bci_attention.io.formats.base import Channel
from bci_attention.io.formats.tables.columns import Plan
from bci_attention.io.formats.tables.header import CLOCK, Head, to_number, trimmed
from bci_attention.io.formats.tables.rows import AS_RECORDED, unix_unit_s, usual_step
from bci_attention.messages import Message, Option

_MUSE: Final = ("TP9", "AF7", "AF8", "TP10")
_OPENBCI_COUNTS: Final = (4, 8, 16)
_CHANNEL_COUNT: Final = re.compile(r"(?i)number of channels\W+(\d{1,6})")


@dataclass(frozen=True)
class _Board:
    """BrainFlow ends each row with a time and a marker."""

    name: str
    width: int
    rate_hz: float
    eeg: range
    counter: int = 0


_BOARDS: Final = (
    _Board("Cyton", 24, 250, range(1, 9)),
    _Board("Cyton with Daisy", 32, 125, range(1, 17)),
    _Board("synthetic board", 32, 250, range(1, 17)),
    _Board("Ganglion", 15, 200, range(1, 5)),
    _Board("Ganglion with WiFi", 25, 1600, range(1, 5)),
    _Board("Unicorn", 19, 250, range(8), counter=15),
    _Board("FreeEEG32", 35, 512, range(1, 33)),
)


def plan_recorder(head: Head) -> Plan | None:
    """Return the plan of a known recorder's file."""
    names = [" ".join(name.lower().split()) for name in head.names]
    return (
        _openbci(head, names)
        or _muse_lsl(head, names)
        or _mind_monitor(head, names)
        or _brainflow(head)
    )


def _exg(columns: range) -> dict[int, Channel]:
    return {at: Channel(f"EXG {number}", "uV") for number, at in enumerate(columns, start=1)}


def _openbci(head: Head, names: list[str]) -> Plan | None:
    titles = "\n".join(head.titles)
    channels = {
        at: Channel(f"EXG {int(found[1]) + 1}", "uV")
        for at, name in enumerate(names)
        if (found := re.fullmatch(r"exg channel (\d{1,3})", name))
    }
    titled = re.search(r"(?im)^\W*OpenBCI Raw E[EX]G Data", titles)
    if not (channels and "sample index" in names) and (names or not titled):
        return None
    dated = [at for at in range(head.width) if unix_unit_s(head.numbers(at))]
    clocks = [at for at in range(head.width) if CLOCK.fullmatch(head.cells(at)[-1])]
    named = [at for at, name in enumerate(names) if name == "timestamp" and at in dated]
    assumed = []
    if not names:
        room = min([*dated, *clocks, head.width]) - 1
        if stated := _CHANNEL_COUNT.search(titles):
            count = int(stated[1])
        else:
            count = max((each for each in _OPENBCI_COUNTS if each <= room), default=room)
            assumed.append(f"The {count} columns after the counter are taken for the EEG channels.")
        if not 0 < count <= room:
            raise InputError(
                f"{head.path} should have {count} channels, but its rows have room for {room}.",
                "Use the file as it was recorded.",
            )
        channels = _exg(range(1, count + 1))
    time = next(iter(named + dated + clocks), None)
    # Zeros that do not lead into the count stand in for the names of the columns.
    blank = (
        all(to_number(cell or "0", head.decimal) == 0 for cell in head.rows[0])
        and len(head.rows) > 1
    )
    return Plan(
        "OpenBCI text",
        channels,
        time,
        unix_unit_s(head.numbers(time)) if time in dated and time is not None else None,
        counter=names.index("sample index") if names else 0,
        markers={at: head.names[at] for at, name in enumerate(names) if name.startswith("marker")},
        inputs={at: head.names[at] for at, name in enumerate(names) if name.startswith("digital")},
        rate_hz=head.rate_hz,
        skipped_rows=int(blank and (time is not None or head.numbers(0)[1:2].tolist() != [1])),
        has_placeholders=True,
        assumed=tuple(assumed),
    )


def _muse_channels(names: list[str], prefix: str, others: dict[str, str]) -> dict[int, Channel]:
    """Return the headband's channels, or none unless all four electrodes are there."""
    known = {prefix + label.lower(): Channel(label, "uV") for label in _MUSE}
    if not known.keys() <= set(names):
        return {}
    known |= {name: Channel(label, "uV", "other") for name, label in others.items()}
    return {at: known[name] for at, name in enumerate(names) if name in known}


def _muse_lsl(head: Head, names: list[str]) -> Plan | None:
    channels = _muse_channels(names, "", {"right aux": "Right AUX", "left aux": "Left AUX"})
    markers = {
        at: name.capitalize() for at, name in enumerate(names) if re.fullmatch(r"marker\d*", name)
    }
    if not channels or "timestamps" not in names:
        return None
    time = names.index("timestamps")
    rest = [at for at in range(head.width) if names[at] and at not in {time, *channels, *markers}]
    if any(map(head.holds_values, rest)):
        return None
    return Plan(
        "muse-lsl CSV",
        channels,
        time,
        unix_unit_s(head.numbers(time)) or 1.0,
        markers=markers,
        notes={at: head.names[at] for at in rest},
        if_slow=AS_RECORDED,
    )


def _mind_monitor(head: Head, names: list[str]) -> Plan | None:
    names = [re.sub("[ _]", "", name) for name in names]
    channels = _muse_channels(names, "raw", {"auxright": "Right AUX", "auxleft": "Left AUX"})
    if not channels or "timestamp" not in names:
        return None
    return Plan(
        "Mind Monitor CSV",
        channels,
        names.index("timestamp"),
        unix_unit_s(head.numbers(names.index("timestamp"))),
        markers={at: "Elements" for at, name in enumerate(names) if name == "elements"},
        has_event_rows=True,
        if_slow="In Mind Monitor, set the recording interval to Constant, and record again.",
    )


def _brainflow(head: Head) -> Plan | None:
    width = head.width
    boards = [board for board in _BOARDS if board.width == width]
    if not boards or not all(name.isdigit() for name in trimmed(head.names)):
        return None
    stamps_s, counts = head.numbers(width - 2), head.numbers(boards[0].counter)
    if min(stamps_s.size, counts.size) < 2 or unix_unit_s(stamps_s) != 1 or np.any(counts % 1):
        return None
    # The Daisy uses two packets for a sample, so its count goes up in twos.
    in_twos = np.median(np.diff(counts)) == 2
    board = boards[0] if in_twos else boards[-1]
    assumed = f"Its {width} columns are taken for those of BrainFlow's {board.name}"
    # Other boards and settings write as many columns at another rate.
    if 2 / 3 < usual_step(stamps_s) * board.rate_hz < 3 / 2 or stamps_s.size < 100:
        rate_hz, assumed = (
            float(board.rate_hz),
            Message("{}, at {:g} Hz ({}).", assumed, board.rate_hz, Option.RATE),
        )
    else:
        rate_hz, assumed = None, f"{assumed}, though not at its usual rate."
    return Plan(
        "BrainFlow CSV",
        _exg(board.eeg),
        width - 2,
        1.0,
        board.counter,
        {width - 1: "Marker"},
        rate_hz=rate_hz,
        has_placeholders=True,
        assumed=(assumed,),
    )
