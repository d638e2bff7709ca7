"""The studies of response detection."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Final

from bci_attention.analysis.batch import Notes, ReadOptions
from bci_attention.analysis.detection.inputs import DetectionInput, each_listening, window_length_s
from bci_attention.analysis.detection.request import DetectionRequest
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.parallel import Progress
from bci_attention.studies.detectors.comparison import detectors_study
from bci_attention.studies.detectors.records import Examined, StudyPlan
from bci_attention.studies.detectors.sequential_rules import sequential_study

DETECTION_STUDIES: Final = {"detectors": detectors_study, "sequential": sequential_study}


def study_detection(
    name: str,
    paths: Sequence[Path],
    reading: ReadOptions,
    request: DetectionRequest,
    plan: StudyPlan,
    note: Callable[[str], None],
    progress: Progress | None,
) -> Findings:
    """Run one of them, on one recording at a time."""
    notes = Notes(note)
    warn = notes.warn

    recordings = each_listening(paths, reading, request, _examined, warn)
    findings = DETECTION_STUDIES[name](recordings, plan, progress or (lambda *_: None), warn)
    return replace(findings, notes=tuple(notes.texts))


def _examined(one: DetectionInput) -> Examined:
    name, events = one.saved.path.name, one.events
    asked = replace(one.request, detector="msc", window_s=one.paradigm_window_s)
    frequencies_hz = tuple(dict.fromkeys(asked.frequencies_hz))
    window_s = window_length_s(events, asked, name)
    return Examined(
        name, one.recording, tuple(one.rows), tuple(events), frequencies_hz, window_s, one.listener
    )
