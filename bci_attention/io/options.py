"""The options for reading a recording, which supply what its file omits or states wrongly."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Final

from bci_attention.eeg.sampling_rate import Rate
from bci_attention.eeg.units import check_unit
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, choices
from bci_attention.protocol.events import EVENT_NAMES, is_known_event

MIN_RATE_HZ: Final = 64
MAX_RATE_HZ: Final = 100_000
"""The range of sampling rates at which a file is read as EEG."""
BAD_EVENT: Final = "bad"
"""The event name with which a user marks a code's samples for rejection."""


@dataclass(frozen=True)
class FileOptions:
    """How to read one recording.

    Attributes
    ----------
    labels : sequence of str, optional
        The channels' labels, in the file's order.
    rate_hz : float or "auto", optional
        The true sampling rate. With "auto" it is estimated from the timestamps and the mains.
    unit : str, optional
        The unit of the EEG's numbers.
    variable : str, optional
        The array or stream that holds the EEG.
    events : str, optional
        The table, channel or stream that holds the events.
    event_names : mapping of str to str
        Our event name for each of the file's codes.
    in_batch : bool
        Whether the recording is one of a batch. If so, a code that it lacks is only a warning.
    """

    labels: Sequence[str] | None = None
    rate_hz: Rate | None = None
    unit: str | None = None
    variable: str | None = None
    events: str | None = None
    event_names: Mapping[str, str] = field(default_factory=dict)
    in_batch: bool = False

    def __post_init__(self) -> None:
        rate = self.rate_hz
        if isinstance(rate, float | int) and not MIN_RATE_HZ <= rate <= MAX_RATE_HZ:
            raise InputError(
                Message("{} cannot be {:g}.", Option.RATE, rate),
                f"Give auto, or a rate between {MIN_RATE_HZ} and {MAX_RATE_HZ:,} Hz.",
            )
        if self.unit is not None:
            check_unit(self.unit)
        for code, name in self.event_names.items():
            if not (is_known_event(name) or name == BAD_EVENT):
                remedy = choices(name, [*EVENT_NAMES, "tones/LEVEL", BAD_EVENT])
                raise InputError(
                    Message("{} cannot call {!r} {!r}.", Option.EVENT_NAMES, code, name), remedy
                )
