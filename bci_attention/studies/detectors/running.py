"""The studies of response detection."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Final

from bci_attention.studies.detection_request import DetectionRequest
from bci_attention.studies.detection_stretches import window_length_s
from bci_attention.studies.detectors.examined import Examined, StudyPlan
from bci_attention.studies.detectors.study import detectors_study
from bci_attention.studies.detectors.tuning import sequential_study
from bci_attention.studies.findings import Findings
from bci_attention.studies.listening import Listening, each_listening
from bci_attention.studies.reading import Reading
from bci_attention.studies.workers import Progress

DETECTION_STUDIES: Final = {"detectors": detectors_study, "sequential": sequential_study}


def study_detection(
    name: str,
    paths: Sequence[Path],
    reading: Reading,
    request: DetectionRequest,
    plan: StudyPlan,
    note: Callable[[str], None],
    progress: Progress | None,
) -> Findings:
    """Run one of them, on one recording at a time."""
    notes: list[str] = []

    def warn(text: str) -> None:
        notes.append(text)
        note(text)

    recordings = each_listening(paths, reading, request, _examined, warn)
    findings = DETECTION_STUDIES[name](recordings, plan, progress or (lambda *_: None), warn)
    return replace(findings, notes=tuple(notes))


def _examined(one: Listening) -> Examined:
    name, events = one.saved.path.name, one.events
    asked = replace(one.request, detector="msc", window_s=one.paradigm_window_s)
    frequencies_hz = tuple(dict.fromkeys(asked.frequencies_hz))
    window_s = window_length_s(events, asked, name)
    return Examined(
        name, one.recording, tuple(one.rows), tuple(events), frequencies_hz, window_s, one.listener
    )
