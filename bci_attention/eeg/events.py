"""Finding events by the codes that a user types, and reading codes from a trigger channel.

Recorders write one code in many ways, such as ``2``, ``2.0``, ``S  2`` and ``Stimulus/S  2``.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.eeg.recording import Event, LazyRecording
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, listed

_MAX_LISTED: Final = 30
"""How many different codes a message shows."""
_MAX_TRIGGER_CHANGES: Final = 400_000
"""A channel whose value changes more often than this is a signal, not a trigger channel."""


def _normalise_code(code: str) -> str:
    """Give ``S  2``, ``s2`` and ``S 02`` one spelling, and likewise ``2.0`` and ``2``."""
    plain = re.sub(r"(?<=\d)[.,]0+$", "", "".join(code.casefold().split()).strip("\"'"))
    return re.sub(r"(?<![\d.,])0+(?=\d)", "", plain)


def match_labels(labels: Iterable[str], code: str, source: str) -> set[str]:
    """Return the event labels that a typed code stands for.

    A code that matches no whole label may be a group's name (``listen`` for ``listen/left`` and
    ``listen/right``), or the end of one label (``S  2`` or ``2`` for ``Stimulus/S  2``).

    Parameters
    ----------
    labels : iterable of str
        The labels in the recording.
    code : str
        What the user typed.
    source : str
        What errors call the recording.

    Returns
    -------
    set of str
        The matching labels, which may be none.

    Raises
    ------
    InputError
        If the code is the end of several different labels.
    """
    keys, wanted = {label: _normalise_code(label) for label in labels}, _normalise_code(code)
    if exact := {label for label in keys if label == code}:
        return exact
    rules: list[tuple[Callable[[str], bool], bool]] = [
        (lambda key: key == wanted, False),
        (lambda key: key.startswith(f"{wanted}/"), False),
        (lambda key: key.endswith(f"/{wanted}"), True),
        (lambda key: key.endswith(f"stimulus/s{wanted}") or key == f"s{wanted}", True),
    ]
    for matches, must_be_unique in rules:
        found = {label for label, key in keys.items() if matches(key)}
        if must_be_unique and len({keys[label] for label in found}) > 1:
            raise InputError(
                f"In {source}, {code!r} could mean {listed(map(repr, sorted(found)), 'or')}.",
                "Write the code in full.",
            )
        if found:
            return found
    return set()


def describe_codes(events: Sequence[Event]) -> str:
    """Return a sentence that lists each code and its count. It may name an option."""
    counts = Counter(event.label for event in events if not event.is_bad).most_common()
    if not counts:
        return Message("It has no events: give a table of them with {}.", Option.EVENTS)
    shown = [f"{label[:60]!r} ({count})" for label, count in sorted(counts[:_MAX_LISTED])]
    if len(counts) > _MAX_LISTED:
        shown.append(f"{len(counts) - _MAX_LISTED} rarer ones")
    return f"Its events are {listed(shown)}."


def select_events(events: Sequence[Event], code: str, source: str) -> list[Event]:
    """Return the events that a typed code stands for. Raise `InputError` if there are none."""
    found = match_labels({event.label for event in events}, code, source)
    if not found:
        raise InputError(f"{source} has no event {code!r}.", describe_codes(events))
    return [event for event in events if event.label in found]


def find_triggers(recording: LazyRecording, row: int) -> list[tuple[int, str]] | None:
    """Read the events from a trigger (stim) channel.

    A code is any value other than zero and the baseline that the channel rests at between codes.

    Parameters
    ----------
    recording : LazyRecording
        The recording, which is read a block at a time.
    row : int
        The index of the channel.

    Returns
    -------
    list of (int, str) or None
        The sample at which each code begins, and the code. None if the channel changes too
        often to be a trigger channel.
    """
    samples: list[int] = []
    values: list[float] = []
    last: FloatArray = np.array([np.inf])
    for start, stop in recording.blocks(0, recording.count):
        block = np.nan_to_num(recording.fetch([row], start, stop)[0].astype(float)).round(4)
        changes = np.flatnonzero(np.diff(block, prepend=last))
        samples += (start + changes).tolist()
        values += block[changes].tolist()
        last = block[-1:]
        if len(samples) > min(_MAX_TRIGGER_CHANGES, 10 + recording.count // 4):
            return None
    # The channel returns to a baseline after every code, but not to a code that is held long.
    levels, counts = np.unique(values, return_counts=True)
    samples_at_level = np.bincount(
        np.searchsorted(levels, values), np.diff([*samples, recording.count])
    )
    returned_to = 2 * counts[samples_at_level.argmax()] >= len(values) - 2
    rests_at_zero = not returned_to or samples_at_level[levels == 0].sum() > 0.05 * recording.count
    baseline = 0 if rests_at_zero else levels[samples_at_level.argmax()]
    return [
        (sample, f"{value:.15g}")
        for sample, value in zip(samples, values, strict=True)
        if value not in (0, baseline)
    ]
