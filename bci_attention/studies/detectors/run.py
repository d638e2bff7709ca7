"""Running a study of response detection: opening its recordings, and gathering its warnings."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Final

from bci_attention.analysis.batch import Notes, ReadOptions
from bci_attention.analysis.detection.inputs import (
    BatchRequest,
    DetectionInput,
    map_detection_inputs,
)
from bci_attention.analysis.detection.results import msc_window_s
from bci_attention.evaluation.findings import Findings
from bci_attention.evaluation.parallel import Progress
from bci_attention.messages import listed
from bci_attention.studies.detectors.comparison import detectors_study
from bci_attention.studies.detectors.inputs import StudyPlan, StudyRecording
from bci_attention.studies.detectors.sequential_rules import sequential_study

DETECTION_STUDIES: Final = {"detectors": detectors_study, "sequential": sequential_study}


def run_detection_study(
    name: str,
    paths: Sequence[Path],
    options: ReadOptions,
    request: BatchRequest,
    plan: StudyPlan,
    note: Callable[[str], None],
    progress: Progress | None,
) -> Findings:
    """Run one of `DETECTION_STUDIES`, which reads one recording at a time.

    Parameters
    ----------
    name : {"detectors", "sequential"}
        The study.
    paths : sequence of Path
        Recordings, or folders of them.
    options : ReadOptions
        How to read them.
    request : BatchRequest
        The frequencies that were played, and when.
    plan : StudyPlan
        The study's settings.
    note : callable
        Is given each warning.
    progress : callable or None
        Is given what is being done, the items done and their total.

    Returns
    -------
    Findings
        The study's tables and sentences, with its warnings.
    """
    notes = Notes(note)
    recordings = map_detection_inputs(_study_recording, paths, options, request, notes.warn)
    described: dict[str, str] = {}

    def describe(recording: StudyRecording) -> StudyRecording:
        eeg = recording.recording
        described[recording.name] = (
            f"EEG sampled at {eeg.rate_hz:.1f} Hz on "
            f"{listed(eeg.channels[row] for row in recording.rows)} was tested at "
            f"{listed(f'{hz:.2f}' for hz in recording.frequencies_hz)} Hz."
        )
        return recording

    study = DETECTION_STUDIES[name]
    findings = study(map(describe, recordings), plan, progress or (lambda *_: None), notes.warn)
    used = dict.fromkeys(described[one] for one in findings.summary["recordings"])
    methods = (*used, *findings.analysis_methods)
    return replace(findings, notes=tuple(notes.texts), analysis_methods=methods)


def _study_recording(opened: DetectionInput) -> StudyRecording:
    """Return a recording's epochs, with the window length that an MSC test of them would use."""
    name, events = opened.saved.path.name, opened.events
    return StudyRecording(
        name,
        opened.recording,
        tuple(opened.rows),
        tuple(events),
        tuple(dict.fromkeys(opened.request.frequencies_hz)),
        msc_window_s(opened, events),
        opened.listener,
    )
