"""The LSL streams that can be seen."""

from dataclasses import dataclass
from typing import Any, Final

from bci_attention.devices.amplifier import addresses

_SEARCH_S: Final = 1.0


@dataclass(frozen=True)
class Stream:
    """What a stream declares. ``address`` is the shortest ``--stream`` that picks it alone."""

    name: str
    address: str
    host: str
    type: str
    channel_count: int
    rate_hz: float

    @property
    def is_eeg(self) -> bool:
        """Whether it says that it is EEG."""
        return self.type.lower() == "eeg"


def list_streams(pylsl: Any) -> list[Stream]:
    """Look for a second, and return the streams found, those of EEG first."""
    found = pylsl.resolve_streams(_SEARCH_S)
    taken = [address.lower() for info in found for address in addresses(info)]
    streams = [
        Stream(
            info.name(),
            min(addresses(info), key=lambda address: taken.count(address.lower())),
            info.hostname(),
            info.type(),
            int(info.channel_count()),
            float(info.nominal_srate()),
        )
        for info in found
    ]
    return sorted(streams, key=lambda stream: (not stream.is_eeg, stream.address))
