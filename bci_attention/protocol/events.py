"""The event names, which are a promise to users."""

from typing import Final, Literal

Side = Literal["left", "right"]
SIDES: Final[tuple[Side, Side]] = ("left", "right")

CALIBRATION: Final = "calibration"
REST: Final = "rest"
CUES: Final = ("cue/left", "cue/right", "cue/both")
TRIALS: Final = ("listen/left", "listen/right", "listen/open")
EVENT_NAMES: Final = (CALIBRATION, *CUES, *TRIALS, REST)
STOPPED_PREFIX: Final = "stopped/"


def side_of(label: str) -> Side | None:
    """Return the ear that a cue or trial names, if it names one."""
    return next((side for side in SIDES if label.endswith(f"/{side}")), None)


def sounding_ears(label: str) -> tuple[Side, ...]:
    """Return the ears whose tone plays during an event."""
    if label == REST:
        return ()
    side = side_of(label)
    return (side,) if side and label in CUES else SIDES
