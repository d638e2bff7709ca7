"""BIDS event tables."""

from collections.abc import Mapping
from math import isfinite
from pathlib import Path
from statistics import median
from typing import Final

from bci_attention.eeg.recording import SAMPLE_DECIMALS, Event, Recording
from bci_attention.errors import InputError
from bci_attention.storage.text import MISSING, format_table, read_table

COLUMNS: Final = {
    "trial_type": {
        "Description": "calibration; cue/left, cue/right or cue/both; listen/left or "
        "listen/right, by the ear to attend to; rest; target/left or target/right, a "
        "long pulse. In a conversation: speech/instruction, speech/question, speech/feedback; and "
        "each round's cue/yes-left or cue/yes-right, then listen/open. "
        "stopped/ marks a step that was cut short, "
        "and BAD_gap samples that were lost and filled in."
    },
    "rate_hz": {
        "Description": "The amplifier's rate, as fitted from its timestamps when the event ended",
        "Units": "Hz",
    },
    "decisions": {"Description": "What each decoder answered during the session"},
}


def format_events(recording: Recording, decisions: Mapping[float, Mapping[str, str | None]]) -> str:
    """Return a recording's events as a table, with the live decisions by first sample."""
    rows = [
        {
            "onset": round(event.sample / recording.rate_hz, 9),
            "duration": event.duration_s,
            "trial_type": event.label,
            "rate_hz": event.rate_hz,
            "decisions": " ".join(
                f"{name}={side or 'undecided'}"
                for name, side in decisions.get(event.sample, {}).items()
            )
            or MISSING,
        }
        for event in recording.events
    ]
    return format_table(["onset", "duration", *COLUMNS], rows)


def make_event(
    label: str, onset_s: float, duration_s: float, file_rate_hz: float, rate_hz: float | None = None
) -> Event:
    """Return an event from a file, where it is timed from the first sample."""
    sample = round(float(onset_s * file_rate_hz), SAMPLE_DECIMALS)
    return Event(label, sample, float(duration_s), rate_hz or file_rate_hz)


def read_events(path: Path, file_rate_hz: float) -> list[Event]:
    """Return a table's events. A missing duration is 0."""
    events = []
    for row in read_table(path, "onset")[1]:
        label = row.get("trial_type", row.get("value"))
        if label is None:
            raise InputError(f"{path} has no column trial_type. Put the events' names in one.")
        onset_s, duration_s, rate_hz = (
            _number(row, column, path) for column in ("onset", "duration", "rate_hz")
        )
        if onset_s is None:
            raise InputError(f"In {path}, a {label} event has no onset. Give it one, in seconds.")
        events.append(make_event(label, onset_s, duration_s or 0.0, file_rate_hz, rate_hz))
    # One event's rate can be far out, where a stalled stream came in a burst.
    usual_hz = median([event.rate_hz for event in events] or [file_rate_hz])
    if abs(usual_hz / file_rate_hz - 1) > 0.1:
        raise InputError(
            f"In {path}, rate_hz is {usual_hz:g} but the recording has {file_rate_hz:g} Hz. "
            "If it was resampled, delete that column."
        )
    return events


def _number(row: Mapping[str, str], column: str, path: Path) -> float | None:
    text = row.get(column, MISSING)
    if text.lower() == MISSING:
        return None
    try:
        number = float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        number = float("nan")
    if not isfinite(number) or (number < 0 and column != "onset"):
        raise InputError(f"In {path}, {text!r} is no {column}. Write a plain number, or n/a.")
    return number
