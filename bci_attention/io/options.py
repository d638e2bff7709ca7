"""What the user says of a recording, where the file does not say it or says it wrongly."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Final

from bci_attention.eeg.clock import Rate
from bci_attention.eeg.units import known_unit
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, choices
from bci_attention.protocol.events import EVENT_NAMES, is_ours

MIN_RATE_HZ: Final = 64
MAX_RATE_HZ: Final = 100_000
BAD: Final = "bad"


@dataclass(frozen=True)
class FileOptions:
    """``events`` is a file or a channel. ``event_names`` gives our name for each of their codes."""

    labels: Sequence[str] | None = None
    rate_hz: Rate | None = None
    unit: str | None = None
    variable: str | None = None
    events: str | None = None
    event_names: Mapping[str, str] = field(default_factory=dict)
    one_of_many: bool = False
    """Whether a code may be lacking here, as long as the user is told."""

    def __post_init__(self) -> None:
        rate = self.rate_hz
        if isinstance(rate, float | int) and not MIN_RATE_HZ <= rate <= MAX_RATE_HZ:
            raise InputError(
                Message("{} cannot be {:g}.", Option.RATE, rate),
                f"Give auto, or a rate between {MIN_RATE_HZ} and {MAX_RATE_HZ:,} Hz.",
            )
        if self.unit is not None:
            known_unit(self.unit)
        for code, name in self.event_names.items():
            if not (is_ours(name) or name == BAD):
                remedy = choices(name, [*EVENT_NAMES, "tones/LEVEL", BAD])
                raise InputError(
                    Message("{} cannot call {!r} {!r}.", Option.EVENT_NAMES, code, name), remedy
                )
