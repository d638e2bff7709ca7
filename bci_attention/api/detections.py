"""Looking for steady-state responses."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Unpack

from bci_attention.api.options import FileArguments, StrPath, make_reading, numbers
from bci_attention.api.recovery import recover_sessions
from bci_attention.detection.critical import RECORDS
from bci_attention.detection.sequential.rule import parse_rule
from bci_attention.session.observer import Observer
from bci_attention.studies.detected import (
    Detected,
    check_sequential,
    detect_in_sequence,
    detect_once,
)
from bci_attention.studies.detection_request import DetectionRequest
from bci_attention.studies.listening import PLACEHOLDER_HZ, each_listening

Frequencies = float | str | Sequence[float | str]


def frequencies_or_own(frequencies_hz: Frequencies | None) -> tuple[float, ...]:
    """Return the typed frequencies, or the sign that each recording's own are meant."""
    return (
        PLACEHOLDER_HZ if frequencies_hz is None else tuple(numbers("--frequency", frequencies_hz))
    )


def detect(
    path: StrPath,
    *,
    frequencies_hz: Frequencies | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    trials: str | int | None = None,
    channels: str | Sequence[str] | None = None,
    bipolar: bool = False,
    detector: str = "default",
    critical: str | None = None,
    order: int | None = None,
    harmonics: int = 1,
    window_s: float | None = None,
    neighbours: int | None = None,
    resample: bool = False,
    alpha: float = 0.05,
    records: int = RECORDS,
    sequential: bool = False,
    rule: str | Sequence[int] | None = None,
    corrected: bool = True,
    seed: int = 0,
    paradigm: StrPath | None = None,
    observer: Observer | None = None,
    **file: Unpack[FileArguments],
) -> Detected:
    """Test a recording, or each in a folder, for a response at each frequency.

    Times count from the first sample or, with ``trials``, from each event of that code. A session
    of ours needs no frequencies. A ``rule``, or not ``corrected``, implies ``sequential``.
    """
    request = DetectionRequest(
        frequencies_or_own(frequencies_hz),
        start_s,
        stop_s,
        None if trials is None else str(trials),
        detector.lower(),
        critical and critical.lower(),
        order,
        harmonics,
        window_s,
        neighbours,
        resample,
        bipolar,
        alpha,
        records,
        seed,
    )
    observer, notes = observer or Observer(), list[str]()

    def warn(text: str) -> None:
        if text not in notes:
            notes.append(text)
            observer.note(text)

    work = partial(detect_once, warn)
    if sequential or rule is not None or not corrected:
        check_sequential(request)
        typed = rule if isinstance(rule, str | None) else ",".join(map(str, rule))
        work = partial(
            detect_in_sequence, None if typed is None else parse_rule(typed), corrected, warn
        )
    reading = make_reading(paradigm, None, None, channels, file)
    recover_sessions(Path(path), observer)
    found = each_listening([Path(path)], reading, request, work, warn)
    results = tuple(result for results in found for result in results)
    return Detected(results, tuple(notes))
