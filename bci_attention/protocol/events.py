"""The names of events. Markers and saved recordings hold them, so they are a promise to users.

A name is a kind and a detail, with a slash between them as in MNE: ``cue/left``, ``listen/left``.
"""

import re
from typing import Final, Literal

Side = Literal["left", "right"]
"""An ear."""
SIDES: Final[tuple[Side, Side]] = ("left", "right")
Word = Literal["yes", "no"]
"""An answer that a participant can give."""
WORDS: Final[tuple[Word, Word]] = ("yes", "no")

CALIBRATION: Final = "calibration"
"""Both tones play, and the participant attends to neither."""
REST: Final = "rest"
CUES: Final = ("cue/left", "cue/right", "cue/both")
"""The tone of the ear to attend to plays alone. Both tones announce a calibration."""
OPEN_TRIAL: Final = "listen/open"
"""A trial with no cue, in which the participant chooses the ear: one round of a question."""
TRIALS: Final = ("listen/left", "listen/right", OPEN_TRIAL)
"""Both tones play, and the participant attends to one."""
TARGETS: Final = ("target/left", "target/right")
"""A long pulse within a trial, for the participant to count."""
PULSES: Final = ("pulse/left", "pulse/right")
"""Any other pulse. In another lab's recording, any stimulus of the left or the right stream."""
INNER_NAMES: Final = (*PULSES, *TARGETS)
"""The events that lie within a step."""
INSTRUCTION: Final = "speech/instruction"
QUESTION: Final = "speech/question"
YES_CUES: Final = ("cue/yes-left", "cue/yes-right")
"""Before a round, "yes" is said in the ear that is named, and "no" in the other."""
FEEDBACK: Final = "speech/feedback"
"""The answer is spoken back to the participant."""
STEP_NAMES: Final = (CALIBRATION, *CUES, *TRIALS, REST, INSTRUCTION, QUESTION, *YES_CUES, FEEDBACK)
"""The events that follow one another."""
EVENT_NAMES: Final = (*STEP_NAMES, *INNER_NAMES)
"""Every fixed name. An audiometry's sweeps are named after their level."""
STOPPED_PREFIX: Final = "stopped/"
"""Goes before the name of a step that was cut short, so that it is not analysed."""


def sweep_name(level_db: float) -> str:
    """Return the name of an audiometry's sweep, such as ``tones/60``."""
    return f"tones/{level_db:g}"


def sweep_level_db(label: str) -> float | None:
    """Return the level in dB SPL that a sweep's name gives, or ``None`` for any other event."""
    found = re.fullmatch(r"tones/(-?\d{1,3}(\.\d+)?)", label)
    return float(found[1]) if found else None


def is_analysed(label: str) -> bool:
    """Return whether an event is a calibration, a trial or a sweep."""
    return label == CALIBRATION or label in TRIALS or sweep_level_db(label) is not None


def is_known_event(label: str) -> bool:
    """Return whether a label is one of the event names of this package."""
    return label in EVENT_NAMES or sweep_level_db(label) is not None


def side_of(label: str) -> Side | None:
    """Return the ear that a cue, trial, pulse or target names, if it names one."""
    return next((side for side in SIDES if label.endswith(f"/{side}")), None)


def sounding_ears(label: str) -> tuple[Side, ...]:
    """Return the ears whose tone plays during an event."""
    if label not in (CALIBRATION, *CUES, *TRIALS):
        return ()
    side = side_of(label)
    return (side,) if side and label in CUES else SIDES
