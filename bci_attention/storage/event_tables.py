"""Writing BIDS event tables."""

from collections.abc import Mapping, Sequence
from typing import Final

from bci_attention.eeg.recording import Event
from bci_attention.storage.text import MISSING, format_table

COLUMNS: Final = {
    "trial_type": {
        "Description": "calibration; cue/left, cue/right or cue/both; listen/left or "
        "listen/right, by the ear to attend to; rest; target/left or target/right, a "
        "long pulse. In a conversation: speech/instruction, speech/question, speech/feedback; and "
        "each round's cue/yes-left or cue/yes-right, then listen/open. "
        "In an audiometry: tones/LEVEL, one sweep at that many dB. "
        "stopped/ marks a step that was cut short, "
        "and BAD_gap samples that were lost and filled in."
    },
    "rate_hz": {
        "Description": "The amplifier's rate, as fitted from its timestamps when the event ended",
        "Units": "Hz",
    },
    "decisions": {"Description": "What each decoder answered during the session"},
}


def format_events(
    events: Sequence[Event], rate_hz: float, decisions: Mapping[float, Mapping[str, str | None]]
) -> str:
    """Return a recording's events as a table, with the live decisions by first sample."""
    rows = [
        {
            "onset": round(event.sample / rate_hz, 9),
            "duration": event.duration_s,
            "trial_type": event.label,
            "rate_hz": event.rate_hz,
            "decisions": " ".join(
                f"{name}={side or 'undecided'}"
                for name, side in decisions.get(event.sample, {}).items()
            )
            or MISSING,
        }
        for event in events
    ]
    return format_table(["onset", "duration", *COLUMNS], rows)
