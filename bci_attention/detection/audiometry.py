"""An audiometry's exams, one for each tone and level: the same live as from a file."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Final, Literal

import numpy as np
from scipy import signal

from bci_attention.arrays import FloatArray
from bci_attention.detection.sequential.exam import Exam, make_probe, plan_exam
from bci_attention.detection.sequential.rules import published_rule
from bci_attention.eeg.electrodes import find_rows, is_scalp
from bci_attention.eeg.montage import Montage
from bci_attention.eeg.recording import USABLE_BANDWIDTH, Event, Recording
from bci_attention.eeg.windows import count_windows, cut_windows
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option
from bci_attention.protocol.events import level_of
from bci_attention.protocol.paradigm import Paradigm, TestTone

_PUBLISHED_BAND_HZ: Final = (65, 100)
_PUBLISHED_LIMIT_UV: Final = 15
_LEAST_SHARE: Final = 0.8
"""An exam that got less of its windows than this has not shown that there is no response."""

Finding = Literal["response", "none", "undecided"]


@dataclass(frozen=True)
class ToneExam:
    """``seconds`` of sound led to the finding, ``rejected`` windows among them."""

    tone: TestTone
    level_db: float
    finding: Finding
    p_value: float
    seconds: float
    rejected: int


class Audiometer:
    """Takes sweeps in order. Each is read from its own onset, so no clock's drift adds up."""

    def __init__(
        self,
        paradigm: Paradigm,
        channels: Sequence[str],
        rate_hz: float,
        source: str,
        aside: Collection[str] = (),
    ) -> None:
        settings, analysis = paradigm.audiometry, paradigm.analysis
        wanted = analysis.filter_channels
        self._montage = Montage(channels, analysis.reference, wanted, source, aside=aside)
        names = self._montage.channels
        usable = [name for name in names if is_scalp(name) and name not in aside]
        if not (wanted or usable):
            raise InputError(
                f"{source} has no usable electrode with a standard name.",
                Message("Name them with {}.", Option.LABELS),
            )
        self._rows = find_rows(names, wanted or usable, source, "--channels")
        self.channels = tuple(names[row] for row in self._rows)
        self.notes: list[str] = []
        self._window_s = analysis.window_s
        self._tones = settings.tones(self._window_s)
        self._published = settings.method != "default"
        self._modulators_hz = tuple(tone.modulator_hz for tone in self._tones)
        top_hz = max(*self._modulators_hz, self._published * _PUBLISHED_BAND_HZ[1])
        if top_hz >= USABLE_BANDWIDTH * rate_hz:
            raise InputError(
                f"{source} has {rate_hz:g} samples a second, too few for {top_hz:.2f} Hz.",
                "Record faster, or lower the modulators.",
            )
        self._probe = lru_cache(maxsize=1)(
            lambda hz: make_probe(self._modulators_hz, hz, self._window_s)
        )
        self._probe(rate_hz)  # What cannot be tested is refused now.
        self.plan = plan_exam(
            published_rule(settings.windows) if self._published else settings.windows,
            self.channels,
            "multiple-msc" if self._published else "default",
            alpha=settings.error_rate,
            corrected=settings.method != "uncorrected",
        )
        self._exams: dict[float, list[Exam]] = {}

    def add(self, recording: Recording, event: Event) -> tuple[()]:
        """Take a finished event. No trial ever comes of it."""
        level_db, count = level_of(event.label), count_windows(event.duration_s, self._window_s)
        if level_db is None or not count or self.settled(level_db):
            return ()
        exams = self._exams.setdefault(level_db, [Exam(self.plan) for _ in self._tones])
        part = self._montage.of(recording).of_event(event, self._rows)
        windows = cut_windows(
            part, event, range(len(self._rows)), self._window_s, self._modulators_hz
        )
        probe = self._probe(event.rate_hz)
        for samples_uv, start_s, broken in zip(
            windows.samples_uv, windows.starts_s, windows.broken, strict=True
        ):
            prepared = self._prepare(samples_uv, event.rate_hz) if not broken else None
            bins = None if prepared is None else probe.measure(prepared, start_s)
            for number, exam in enumerate(exams):
                exam.add(None if bins is None else bins[number])
        return ()

    def _prepare(self, samples_uv: FloatArray, rate_hz: float) -> FloatArray | None:
        """Filter and screen as published. The default weighs each window by its noise instead."""
        if not self._published:
            return samples_uv
        band = signal.butter(2, _PUBLISHED_BAND_HZ, "bandpass", fs=rate_hz, output="sos")
        filtered = np.asarray(signal.sosfiltfilt(band, samples_uv))
        return None if np.abs(filtered).max() > _PUBLISHED_LIMIT_UV else filtered

    def settled(self, level_db: float) -> bool:
        """Return whether every tone is decided at a level."""
        exams = self._exams.get(level_db, ())
        return bool(exams) and all(exam.verdict != "open" for exam in exams)

    @property
    def exams(self) -> tuple[ToneExam, ...]:
        """Each tone's result at each level that has been played."""
        return tuple(
            ToneExam(
                tone,
                level_db,
                self._finding(exam),
                float(f"{exam.p_value:.6g}"),
                exam.offered * self._window_s,
                exam.offered - exam.windows,
            )
            for level_db, exams in self._exams.items()
            for tone, exam in zip(self._tones, exams, strict=True)
        )

    def _finding(self, exam: Exam) -> Finding:
        if exam.verdict != "open":
            return exam.verdict
        last = self.plan.rule.last
        return (
            "none" if exam.offered >= last and exam.windows >= _LEAST_SHARE * last else "undecided"
        )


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
