"""The result of an audiometry, in figures and in words."""

from dataclasses import asdict, dataclass
from typing import Any, ClassVar

from bci_attention.detection.audiometry import Threshold, ToneExam, find_thresholds
from bci_attention.session.task import TaskResult


@dataclass(frozen=True, kw_only=True)
class Audiogram(TaskResult):
    """The result of one audiometry.

    Attributes
    ----------
    channels : tuple of str
        The electrodes that were tested.
    test : str
        The detector and the stopping rule, in words.
    false_positive_rate : float
        The chance that a tone which is not heard shows a response.
    exams : tuple of ToneExam
        The sequential test of each tone at each level.
    """

    channels: tuple[str, ...]
    test: str
    false_positive_rate: float
    exams: tuple[ToneExam, ...]
    report_template: ClassVar[str | None] = "audiogram.html"

    @property
    def thresholds(self) -> tuple[Threshold, ...]:
        """The lowest level with a response, by ear and carrier."""
        return find_thresholds(self.exams)

    @property
    def unit(self) -> str:
        """What the levels are in. Without meter readings they are only nominal."""
        calibrated = self.provenance and self.provenance.sound.level_db_spl is not None
        return "dB SPL" if calibrated else "dB (uncalibrated)"

    def summary(self) -> list[str]:
        """Return each tone's lowest level with a response, and then the caveats."""
        tones = [
            f"{one.ear.capitalize()}, {one.carrier_hz:g} Hz: {self.describe(one)}"
            for one in self.thresholds
        ]
        return [f"The lowest level with a response, in {self.unit}:", *tones, *self.caveats()]

    def terminal_lines(self, *, one_of_many: bool) -> list[str]:
        """Return the summary as a table under the file's name."""
        rows = [
            f"  {one.ear:<5} {one.carrier_hz:>5g} Hz  {self.describe(one)}"
            for one in self.thresholds
        ]
        heading = f"{self.path.name}: the lowest level with a response, in {self.unit}"
        return [heading, *rows, *self.caveats()]

    @staticmethod
    def describe(threshold: Threshold) -> str:
        """Return the lowest level with a response, and what limits that."""
        level_db, silent_db = threshold.level_db, threshold.silent_db
        if level_db is None:
            return "undecided" if silent_db is None else f"no response up to {silent_db:g}"
        if threshold.doubtful:
            return f"{level_db:g}, but none when louder: perhaps a false positive"
        return (
            f"{level_db:g} or lower"
            if silent_db is None
            else f"{level_db:g} (none at {silent_db:g})"
        )

    def caveats(self) -> list[str]:
        """Return what an audiometry's levels do and do not show."""
        if not self.exams:
            return ["No sweep was recorded whole, so there are no levels."]
        sentences = [
            f"A tone that is not heard shows a response by chance in "
            f"{100 * self.false_positive_rate:.2g}% of exams, and there were "
            f"{len(self.exams)}. A response appears only some way above the level at which a tone "
            "is first heard. This is not a diagnosis."
        ]
        if "uncorrected" in self.test:
            sentences.insert(0, "The exams use the published rule, uncorrected for repeated tests.")
        if self.unit != "dB SPL" and not self.listener:
            sentences.append("The levels are uncalibrated: only their differences mean anything.")
        return sentences

    def to_dict(self) -> dict[str, list[dict[str, Any]]]:
        """Return its item of the JSON's ``audiometry``."""
        audiometry = {
            "path": str(self.path),
            "participant": self.participant,
            "session": self.session,
            "listener": self.listener,
            "unit": self.unit,
            "channels": list(self.channels),
            "test": self.test,
            "false_positive_rate": self.false_positive_rate,
            "thresholds": [asdict(threshold) for threshold in self.thresholds],
            "exams": [
                {"ear": exam.tone.side, "carrier_hz": exam.tone.carrier_hz}
                | {key: value for key, value in vars(exam).items() if key != "tone"}
                for exam in self.exams
            ],
        }
        return {"audiometry": [audiometry]}
