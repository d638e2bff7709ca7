"""What each column of a table is for."""

from dataclasses import dataclass, field

from bci_attention.storage.formats.contents import Channel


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
