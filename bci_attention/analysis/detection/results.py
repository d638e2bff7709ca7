"""What `detect` gives for each recording, by one test or by sequential ones."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

from bci_attention.analysis.detection.inputs import DetectionInput, window_length_s
from bci_attention.analysis.detection.request import DetectionRequest, request_notes
from bci_attention.analysis.detection.sequential_tests import examine
from bci_attention.analysis.detection.single_test import detect_responses, quiet_notes
from bci_attention.detection.sequential.evidence import DETECTORS
from bci_attention.detection.sequential.rules import Rule
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, choices


@dataclass(frozen=True)
class Detected:
    """``results`` has a dictionary for each recording and frequency, as in the JSON."""

    results: tuple[dict[str, Any], ...]
    notes: tuple[str, ...]

    @property
    def simulated(self) -> bool:
        """Whether any of the responses were simulated."""
        return any(result["listener"] for result in self.results)

    def to_dict(self) -> dict[str, Any]:
        """Return the object that ``--json`` prints."""
        return {
            "simulated": self.simulated,
            "results": list(self.results),
            "notes": list(self.notes),
        }


def _row(one: DetectionInput, result: Any) -> dict[str, Any]:
    values = asdict(result)
    return {
        "frequency": values.pop("frequency_hz"),
        **values,
        "path": str(one.saved.path),
        "rate_hz": one.recording.rate_hz,
        "listener": one.listener,
    }


def detect_once(warn: Callable[[str], None], one: DetectionInput) -> list[dict[str, Any]]:
    """Test each frequency on all that was chosen."""
    saved = one.saved
    found = detect_responses(
        one.recording,
        one.rows,
        one.request,
        saved.path.name,
        file_rate_hz=saved.file_rate_hz,
        sample_at=saved.sample_at,
    )
    for text in found.notes:
        warn(text)
    return [_row(one, result) for result in found.results]


def check_sequential(request: DetectionRequest) -> None:
    """Refuse the options that a sequential test has no use for."""
    if request.detector not in DETECTORS:
        remedy = choices(request.detector, DETECTORS)
        raise InputError(Message("{} cannot use {}.", Option.SEQUENTIAL, request.detector), remedy)
    unused = {
        "--critical": request.critical,
        "--harmonics": request.harmonics > 1,
        "--resample": request.resample,
        "--bipolar": request.bipolar,
    }
    if option := next((name for name, given in unused.items() if given), None):
        raise InputError(
            Message("{} does not go with {}.", option, Option.SEQUENTIAL), "Leave one out."
        )


def detect_in_sequence(
    rule: Rule | None, corrected: bool, warn: Callable[[str], None], one: DetectionInput
) -> list[dict[str, Any]]:
    """Test each frequency as the windows come, until it is decided."""
    request, events = one.request, one.events
    asked = replace(request, detector="msc", window_s=request.window_s or one.paradigm_window_s)
    window_s = window_length_s(events, asked, one.saved.path.name)
    frequencies_hz = list(dict.fromkeys(request.frequencies_hz))
    exams = examine(
        one.recording,
        one.rows,
        events,
        frequencies_hz,
        window_s,
        rule,
        request.detector,
        corrected=corrected,
        alpha=request.alpha,
        seed=request.seed,
    )
    plan = exams.plan
    notes = [f"The rule {plan.rule} is {plan.label}.", *request_notes(request, window_s)]
    if len(events) > 1:
        notes.append(
            Message(
                "Trials are joined in phase at their markers; without {} they need not be.",
                Option.SEQUENTIAL,
            )
        )
    found = {result.frequency_hz: result.detected for result in exams.results}
    for text in (
        *notes,
        *quiet_notes(one.recording, one.rows, events, window_s, request, found),
    ):
        warn(text)
    shared = {
        "detector": request.detector,
        "window_s": window_s,
        "rule": str(plan.rule),
        "corrected": corrected,
        "test_level": plan.level,
        "false_positive_rate": plan.false_positive_rate,
    }
    return [_row(one, result) | shared for result in exams.results]
