"""A lab's event codes, in any spelling."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.recording import Event, StoredRecording
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, listed

_MOST_LISTED: Final = 30


def _key(code: str) -> str:
    """Make ``S  2``, ``s2`` and ``S 02`` one, and ``2.0`` and ``2``."""
    plain = re.sub(r"(?<=\d)[.,]0+$", "", "".join(code.casefold().split()).strip("\"'"))
    return re.sub(r"(?<![\d.,])0+(?=\d)", "", plain)


def labels_called(labels: Iterable[str], code: str, source: str) -> set[str]:
    """Return the labels that a typed code stands for, which may be none.

    Failing a whole label, it may be a group's name (``listen`` for ``listen/left`` and
    ``listen/right``), or one label's end (``S  2`` or ``2`` for ``Stimulus/S  2``).
    """
    keys, wanted = {label: _key(label) for label in labels}, _key(code)
    if exact := {label for label in keys if label == code}:
        return exact
    ways: list[tuple[Callable[[str], bool], bool]] = [
        (lambda key: key == wanted, False),
        (lambda key: key.startswith(f"{wanted}/"), False),
        (lambda key: key.endswith(f"/{wanted}"), True),
        (lambda key: key.endswith(f"stimulus/s{wanted}") or key == f"s{wanted}", True),
    ]
    for matches, must_be_one in ways:
        found = {label for label, key in keys.items() if matches(key)}
        if must_be_one and len({keys[label] for label in found}) > 1:
            raise InputError(
                f"In {source}, {code!r} could mean {listed(map(repr, sorted(found)), 'or')}.",
                "Write the code in full.",
            )
        if found:
            return found
    return set()


def list_codes(events: Sequence[Event]) -> str:
    """Return a sentence with each code and how often it comes."""
    counts = Counter(event.label for event in events if not event.is_bad).most_common()
    if not counts:
        return Message("It has no events: give a table of them with {}.", Option.EVENTS)
    shown = [f"{label[:60]!r} ({count})" for label, count in sorted(counts[:_MOST_LISTED])]
    more = [f"{len(counts) - _MOST_LISTED} rarer ones"] * (len(counts) > _MOST_LISTED)
    return f"Its events are {listed([*shown, *more])}."


def events_called(events: Sequence[Event], code: str, source: str) -> list[Event]:
    """Return the events of a typed code, of which there must be some."""
    found = labels_called({event.label for event in events}, code, source)
    if not found:
        raise InputError(f"{source} has no event {code!r}. {list_codes(events)}")
    return [event for event in events if event.label in found]


MAX_CHANGES: Final = 400_000


def find_triggers(recording: StoredRecording, row: int) -> list[tuple[int, str]] | None:
    """Return each sample where the channel takes on a code, or ``None`` if it is no trigger.

    A code is any value but zero and the one that the channel rests at between codes.
    """
    samples: list[int] = []
    values: list[float] = []
    last: FloatArray = np.array([np.inf])
    for start, stop in recording.blocks(0, recording.count):
        piece = np.nan_to_num(recording.fetch([row], start, stop)[0].astype(float)).round(4)
        changes = np.flatnonzero(np.diff(piece, prepend=last))
        samples += (start + changes).tolist()
        values += piece[changes].tolist()
        last = piece[-1:]
        if len(samples) > min(MAX_CHANGES, 10 + recording.count // 4):
            return None
    # A resting level is returned to after every code; a code that is merely held long is not.
    levels, counts = np.unique(values, return_counts=True)
    held = np.bincount(np.searchsorted(levels, values), np.diff([*samples, recording.count]))
    returned_to = 2 * counts[held.argmax()] >= len(values) - 2
    rests_at_zero = not returned_to or held[levels == 0].sum() > 0.05 * recording.count
    resting = 0 if rests_at_zero else levels[held.argmax()]
    return [
        (sample, f"{value:.15g}")
        for sample, value in zip(samples, values, strict=True)
        if value not in (0, resting)
    ]
