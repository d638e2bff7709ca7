"""From an audiometry's exams to the lowest level with a response."""

from collections.abc import Sequence
from dataclasses import dataclass

from bci_attention.detection.audiometer import ToneExam


@dataclass(frozen=True)
class Threshold:
    """One ear and carrier. ``level_db`` is the lowest level with a response, if any had one.

    It is ``doubtful`` if a louder level had none, so that it may be a false positive.
    ``silent_db`` is the loudest level below it, or of all, that was shown to have none.
    """

    ear: str
    carrier_hz: float
    modulator_hz: float
    level_db: float | None
    silent_db: float | None
    doubtful: bool


def find_thresholds(exams: Sequence[ToneExam]) -> tuple[Threshold, ...]:
    """Return a threshold for each tone."""
    thresholds = []
    for tone in dict.fromkeys(exam.tone for exam in exams):
        heard, silent = (
            [exam.level_db for exam in exams if exam.tone == tone and exam.finding == finding]
            for finding in ("response", "none")
        )
        lowest = min(heard, default=None)
        below = [level for level in silent if lowest is None or level < lowest]
        doubtful = len(below) < len(silent)
        thresholds.append(Threshold(*tone, lowest, max(below, default=None), doubtful))
    return tuple(thresholds)
