"""Sequential tests of a saved recording, which is read no further than they need."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import floor

from bci_attention.arrays import ComplexArray
from bci_attention.detection.sequential.evidence import DEFAULT
from bci_attention.detection.sequential.exam import (
    NEIGHBOURS,
    Exam,
    ExamPlan,
    Probe,
    make_probe,
    plan_exam,
)
from bci_attention.detection.sequential.rules import MOST_WINDOWS, Rule, published_rule
from bci_attention.eeg.recording import BLOCK_VALUES, Event, StoredRecording
from bci_attention.eeg.windows import count_windows
from bci_attention.errors import InputError


@dataclass(frozen=True)
class ExamResult:
    """``detected`` is true exactly when ``p_value`` is below the plan's false-positive rate."""

    frequency_hz: float
    detected: bool
    p_value: float
    seconds: float
    """Of EEG up to the decision, with the spoilt windows."""
    windows: int
    spoilt: int
    ran_out: bool
    """Whether spoilt windows kept it from reaching the rule's last test."""


@dataclass(frozen=True, eq=False)
class Exams:
    """The plan has the ``rule``, each test's ``level``, ``false_positive_rate`` and ``label``."""

    plan: ExamPlan
    results: tuple[ExamResult, ...]


def examine(
    recording: StoredRecording,
    rows: Sequence[int],
    events: Sequence[Event],
    frequencies_hz: Sequence[float],
    window_s: float,
    rule: Rule | None = None,
    detector: str = DEFAULT,
    *,
    corrected: bool = True,
    alpha: float = 0.05,
    seed: int = 0,
) -> Exams:
    """Test each frequency over one event, or over several joined in phase at their onsets.

    With no rule, the default one covers all the windows; not ``corrected``, the published one.
    """
    count = sum(count_windows(event.duration_s, window_s) for event in events)
    if rule is not None and rule.last > count:
        raise InputError(
            f"The rule {rule} needs {rule.last} windows, and there are {count} of {window_s:g} s.",
            "Lower LAST, or use shorter windows.",
        )
    last = min(count, MOST_WINDOWS)
    plan = plan_exam(
        rule or (last if corrected else published_rule(last)),
        [recording.channels[row] for row in rows],
        detector,
        alpha=alpha,
        corrected=corrected,
        seed=seed,
    )
    exams = [Exam(plan) for _ in frequencies_hz]
    for bins in window_bins(recording, rows, events, frequencies_hz, window_s):
        verdicts = [exam.add(None if bins is None else bins[at]) for at, exam in enumerate(exams)]
        if "open" not in verdicts:
            break
    if (
        exams
        and exams[0].verdict == "open"
        and exams[0].windows < plan.rule.looks[plan.rule.run - 1]
    ):
        raise InputError(
            f"Only {exams[0].windows} of the {count} windows can be used, too few for the rule "
            f"{plan.rule}. The rest are flat, lost or marked bad.",
            "Choose another stretch.",
        )
    results = (
        ExamResult(
            hz,
            exam.verdict == "response",
            exam.p_value,
            exam.offered * window_s,
            exam.windows,
            exam.offered - exam.windows,
            exam.verdict == "open",
        )
        for hz, exam in zip(frequencies_hz, exams, strict=True)
    )
    return Exams(plan, tuple(results))


def window_bins(
    recording: StoredRecording,
    rows: Sequence[int],
    events: Sequence[Event],
    frequencies_hz: Sequence[float],
    window_s: float,
    sounding_hz: Sequence[float] | None = None,
    neighbours: int = NEIGHBOURS,
) -> Iterator[ComplexArray | None]:
    """Yield ``Probe.measure`` of each window, or None if it is marked bad or past the end."""

    @lru_cache(maxsize=1)
    def probe_at(rate_hz: float) -> Probe:
        return make_probe(frequencies_hz, rate_hz, window_s, sounding_hz, neighbours)

    for event in events:
        probe = probe_at(event.rate_hz)
        count = count_windows(event.duration_s, window_s)
        size = max(BLOCK_VALUES // (probe.length * len(rows)), 1)
        for first in range(0, count, size):
            numbers = range(first, min(first + size, count))
            starts = [floor(event.sample + n * window_s * event.rate_hz) for n in numbers]
            piece = recording.read(starts[0], starts[-1] + probe.length, rows)
            marks = [mark for mark in piece.events if mark.is_bad]
            for start in starts:
                at, stop = start - piece.first_sample, start + probe.length
                marked = any(start < mark.end_sample and mark.sample < stop for mark in marks)
                if marked or start < 0 or stop > recording.count:
                    yield None
                else:
                    samples_uv = piece.samples_uv[:, at : at + probe.length]
                    yield probe.measure(samples_uv, (start - event.sample) / event.rate_hz)
