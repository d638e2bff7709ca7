"""Faults of the devices during a session, and waiting until a device works again.

A fault does not end a session. The runner stops the sound, marks what was playing as not to be
scored, and waits for the device. The task's script then plays that trial again.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Final, Literal

from bci_attention.devices.protocols import Rig
from bci_attention.errors import DeviceError

AMPLIFIER_TIMEOUT_S: Final = 1.7
"""An amplifier that has sent nothing for this long has stalled."""
UNATTENDED_TIMEOUT_S: Final = 60
"""How long a lost device is waited for when no operator is there."""
ATTENDED_TIMEOUT_S: Final = 1800
"""How long a lost device is waited for when an operator can put it right."""
_STEADY_EEG_S: Final = 2.0
"""How long the EEG must arrive without a stall before the session goes on."""
_RETRY_INTERVAL_S: Final = 1.0


class TrialAbortedError(Exception):
    """The sound was stopped in the middle of a step, which has to be played again.

    Attributes
    ----------
    reason : str
        What happened, as sentences for the operator. It may be a `Message`, so nest it as a value.
    cause : {"amplifier", "sound", "operator"}
        The device that failed, or ``"operator"`` for a pause or a repeat that was asked for.
    """

    def __init__(self, reason: str, cause: Literal["amplifier", "sound", "operator"]) -> None:
        super().__init__(reason)
        self.reason = reason
        self.cause = cause


@contextmanager
def abort_on_sound_error() -> Iterator[None]:
    """Make a `DeviceError` of the speaker abort the trial, rather than end the session."""
    try:
        yield
    except DeviceError as error:
        raise TrialAbortedError(error.message, "sound") from error


def wait_for_amplifier(rig: Rig, record: Callable[[], float], timeout_s: float) -> None:
    """Try to reconnect the amplifier, and return once its EEG has arrived steadily for a while.

    Parameters
    ----------
    rig : Rig
        The session's devices.
    record : callable
        Records whatever has arrived, and returns the seconds since anything last did.
    timeout_s : float
        How long to wait.

    Raises
    ------
    DeviceError
        If the amplifier is still silent after the timeout.
    """
    began_s = last_try_s = steady_since_s = rig.clock.now()
    while (now_s := rig.clock.now()) - steady_since_s < _STEADY_EEG_S:
        if record() > AMPLIFIER_TIMEOUT_S:
            if now_s - began_s > timeout_s:
                raise DeviceError(
                    f"No EEG came from {rig.amplifier.name} for {timeout_s:g} s.",
                    "Check the amplifier and its program.",
                )
            if now_s - last_try_s > _RETRY_INTERVAL_S:
                rig.amplifier.reconnect()
                last_try_s = rig.clock.now()
            steady_since_s = rig.clock.now()
        rig.clock.tick()


def wait_for_speaker(rig: Rig, record: Callable[[], object], timeout_s: float) -> None:
    """Try to reopen the same sound device, and return once it plays.

    Parameters
    ----------
    rig : Rig
        The session's devices.
    record : callable
        Is called throughout, so that the EEG is still recorded.
    timeout_s : float
        How long to wait.

    Raises
    ------
    DeviceError
        If the device has not come back after the timeout.
    """
    began_s = last_try_s = rig.clock.now()
    while (now_s := rig.clock.now()) - began_s < timeout_s:
        record()
        if now_s - last_try_s > _RETRY_INTERVAL_S:
            with suppress(DeviceError):
                rig.speaker.restore(record)
                return
            last_try_s = rig.clock.now()
        rig.clock.tick()
    raise DeviceError(
        f'Sound device "{rig.speaker.name}" did not come back within {timeout_s:g} s.',
        "Check its plug.",
    )
