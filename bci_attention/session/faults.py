"""What can go wrong in the room, and waiting for it to be put right."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Final, Literal

from bci_attention.devices.protocols import Rig
from bci_attention.errors import DeviceError

SILENCE_S: Final = 1.7
"""An amplifier that has sent nothing for this long has stalled."""
UNATTENDED_S: Final = 60
ATTENDED_S: Final = 1800
_STEADY_S: Final = 2.0
_RETRY_S: Final = 1.0


class TrialAbortedError(Exception):
    """The sound was stopped in mid-step, and what was playing is to be played again."""

    def __init__(self, reason: str, cause: Literal["amplifier", "sound", "operator"]) -> None:
        super().__init__(reason)
        self.cause = cause


@contextmanager
def as_a_sound_fault() -> Iterator[None]:
    """Turn the speaker's error into one that the session can get over."""
    try:
        yield
    except DeviceError as error:
        raise TrialAbortedError(error.message, "sound") from error


def await_amplifier(rig: Rig, silent_s: Callable[[], float], patience_s: float) -> None:
    """Return once EEG has flowed for a while. ``silent_s`` records, and says for how long not."""
    began_s = tried_s = flowing_s = rig.clock.now()
    while (now_s := rig.clock.now()) - flowing_s < _STEADY_S:
        if silent_s() > SILENCE_S:
            if now_s - began_s > patience_s:
                raise DeviceError(
                    f"No EEG came from {rig.amplifier.name} for {patience_s:g} s.",
                    "Check the amplifier and its program.",
                )
            if now_s - tried_s > _RETRY_S:
                rig.amplifier.reconnect()
                tried_s = rig.clock.now()
            flowing_s = rig.clock.now()
        rig.clock.tick()


def await_sound(rig: Rig, record: Callable[[], object], patience_s: float) -> None:
    """Return once the same sound device plays again. ``record`` is called meanwhile."""
    began_s = tried_s = rig.clock.now()
    while (now_s := rig.clock.now()) - began_s < patience_s:
        record()
        if now_s - tried_s > _RETRY_S:
            with suppress(DeviceError):
                rig.speaker.restore(record)
                return
            tried_s = rig.clock.now()
        rig.clock.tick()
    raise DeviceError(
        f'Sound device "{rig.speaker.name}" did not come back within {patience_s:g} s.',
        "Check its plug.",
    )
