"""Tables of numbers that are not recordings, or that would be misread as one."""

import re
from typing import Final

import numpy as np

from bci_attention.errors import InputError
from bci_attention.storage.formats.tables.cells import trimmed
from bci_attention.storage.formats.tables.head import Head
from bci_attention.storage.formats.tables.plain import words
from bci_attention.storage.formats.tables.plan import Plan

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
            f"{head.path}, line {found[0]} has {found[1]!r}, which may be one number or two. "
            "Save it with decimal points, or with semicolons between the columns."
        )
