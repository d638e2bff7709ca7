"""Lab Streaming Layer (LSL): loading and configuring liblsl, its clock, and our marker stream.

By default liblsl looks for streams on the whole network, by multicast and broadcast. We confine
it to this machine unless the user asks otherwise, so always get pylsl from `load_lsl`.
"""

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
_configured_scopes: set[bool] = set()
"""The value of ``network`` that liblsl was configured with. It reads its settings only once."""


@cache
def _import_pylsl() -> Any:
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError) as error:
        raise DeviceError(f"pylsl cannot be loaded: {error}.", "Install it again.") from error
    return pylsl


def load_lsl(*, network: bool = False) -> Any:
    """Return the pylsl module, confined to this machine unless ``network`` is set.

    A configuration file named by ``LSLAPICFG`` is the user's own choice, and takes precedence.

    Raises
    ------
    DeviceError
        If pylsl cannot be loaded, or this process has already used the other scope.
    """
    pylsl = _import_pylsl()
    if os.environ.get("LSLAPICFG"):
        return pylsl
    if not _configured_scopes:
        pylsl.set_config_content(_QUIET if network else _QUIET + THIS_MACHINE_ONLY)
        _configured_scopes.add(network)
    if network not in _configured_scopes:
        raise DeviceError("LSL's scope is fixed once it has run.", "Restart Python to change it.")
    return pylsl


class LslClock:
    """Real time, on the clock of LSL's timestamps."""

    def __init__(self, pylsl: Any) -> None:
        self._pylsl = pylsl

    def now(self) -> float:
        """Return the current time."""
        return float(self._pylsl.local_clock())

    def tick(self) -> None:
        """Sleep for a small share of the time that a decision may take."""
        time.sleep(0.002)

    def idle(self) -> None:
        """Sleep for less than a person would notice."""
        time.sleep(0.02)


class MarkerOutlet:
    """An LSL marker stream. Its fixed source ID lets a recorder find it again next session."""

    def __init__(self, pylsl: Any) -> None:
        info = pylsl.StreamInfo(MARKER_STREAM, "Markers", 1, 0, "string", MARKER_STREAM)
        self._outlet = pylsl.StreamOutlet(info)

    def mark(self, label: str, onset_s: float) -> None:
        """Send a marker, stamped with the event's onset."""
        self._outlet.push_sample([label], onset_s)

    def close(self) -> None:
        """Withdraw the stream."""
        self._outlet = None
