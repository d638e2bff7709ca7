"""liblsl itself: how far it looks, its clock, and our marker stream."""

import os
import time
from functools import cache
from typing import Any, Final

from bci_attention.errors import DeviceError

MARKER_STREAM: Final = "bci-attention"
_QUIET: Final = "[log]\nlevel = -3\n"
THIS_MACHINE_ONLY: Final = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
"""
_scopes: set[bool] = set()


@cache
def _import() -> Any:
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError) as error:
        raise DeviceError(f"pylsl cannot be loaded: {error}.", "Install it again.") from error
    return pylsl


def load_lsl(*, network: bool = False) -> Any:
    """Return pylsl, confined to this machine unless ``network`` is set.

    A configuration file named by ``LSLAPICFG`` is the user's own choice, and stands.
    """
    pylsl = _import()
    if os.environ.get("LSLAPICFG"):
        return pylsl
    if not _scopes:
        pylsl.set_config_content(_QUIET if network else _QUIET + THIS_MACHINE_ONLY)
        _scopes.add(network)
    if network not in _scopes:
        raise DeviceError("LSL's scope is fixed once it has run. Restart Python to change it.")
    return pylsl


class LslClock:
    """Real time, on the clock that LSL stamps with."""

    def __init__(self, pylsl: Any) -> None:
        self._pylsl = pylsl

    def now(self) -> float:
        """Return the time."""
        return float(self._pylsl.local_clock())

    def tick(self) -> None:
        """Sleep for a small share of the time that a decision may take."""
        time.sleep(0.002)

    def idle(self) -> None:
        """Sleep for less than a person would notice."""
        time.sleep(0.02)


class MarkerOutlet:
    """Events as an LSL stream. Its fixed source ID lets a recorder find it again next session."""

    def __init__(self, pylsl: Any) -> None:
        info = pylsl.StreamInfo(MARKER_STREAM, "Markers", 1, 0, "string", MARKER_STREAM)
        self._outlet = pylsl.StreamOutlet(info)

    def mark(self, label: str, onset_s: float) -> None:
        """Send an event."""
        self._outlet.push_sample([label], onset_s)

    def close(self) -> None:
        """Withdraw the stream."""
        self._outlet = None
