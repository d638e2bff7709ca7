"""The event names, which are a promise to users."""

import re
from typing import Final, Literal

Side = Literal["left", "right"]
SIDES: Final[tuple[Side, Side]] = ("left", "right")
Word = Literal["yes", "no"]
WORDS: Final[tuple[Word, Word]] = ("yes", "no")

CALIBRATION: Final = "calibration"
REST: Final = "rest"
CUES: Final = ("cue/left", "cue/right", "cue/both")
OPEN_TRIAL: Final = "listen/open"
TRIALS: Final = ("listen/left", "listen/right", OPEN_TRIAL)
TARGETS: Final = ("target/left", "target/right")
INSTRUCTION: Final = "speech/instruction"
QUESTION: Final = "speech/question"
YES_CUES: Final = ("cue/yes-left", "cue/yes-right")
FEEDBACK: Final = "speech/feedback"
STEP_NAMES: Final = (CALIBRATION, *CUES, *TRIALS, REST, INSTRUCTION, QUESTION, *YES_CUES, FEEDBACK)
EVENT_NAMES: Final = (*STEP_NAMES, *TARGETS)
STOPPED_PREFIX: Final = "stopped/"


def sweep_name(level_db: float) -> str:
    """Return the name of an audiometry's sweep, such as ``tones/60``."""
    return f"tones/{level_db:g}"


def level_of(label: str) -> float | None:
    """Return the level that a sweep's name gives, or ``None`` for any other event."""
    found = re.fullmatch(r"tones/(-?\d{1,3}(\.\d+)?)", label)
    return float(found[1]) if found else None


def is_analysed(label: str) -> bool:
    """Return whether an event is a calibration, a trial or a sweep."""
    return label == CALIBRATION or label in TRIALS or level_of(label) is not None


def is_ours(label: str) -> bool:
    """Return whether an event has one of our names."""
    return label in EVENT_NAMES or level_of(label) is not None


def side_of(label: str) -> Side | None:
    """Return the ear that a cue, trial or target names, if it names one."""
    return next((side for side in SIDES if label.endswith(f"/{side}")), None)


def sounding_ears(label: str) -> tuple[Side, ...]:
    """Return the ears whose tone plays during an event."""
    if label not in (CALIBRATION, *CUES, *TRIALS):
        return ()
    side = side_of(label)
    return (side,) if side and label in CUES else SIDES
