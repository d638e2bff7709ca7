"""The results of `detect`, and the two ways of getting them: a single test or sequential ones.

The sequential tests are imported where they are used, so that a single test starts sooner.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

from bci_attention.analysis.detection.inputs import DetectionInput, window_length_s
from bci_attention.analysis.detection.request import DetectionRequest, multiple_frequency_warnings
from bci_attention.analysis.detection.single_test import detect_responses, interference_warnings
from bci_attention.eeg.recording import Event
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, choices

if TYPE_CHECKING:
    from bci_attention.analysis.detection.sequential_tests import SequentialResult
    from bci_attention.analysis.detection.single_test import FrequencyResult
    from bci_attention.detection.sequential.rules import Rule


@dataclass(frozen=True)
class Detected:
    """What `detect` returns.

    Attributes
    ----------
    results : tuple of dict
        One for each recording and frequency, as in the JSON. Each has ``path``, ``frequency``,
        ``detected``, ``p_value`` and ``seconds``, and further keys that depend on the test.
    notes : tuple of str
        The warnings, each given once.
    """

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


def detect_once(warn: Callable[[str], None], source: DetectionInput) -> list[dict[str, Any]]:
    """Make a single test of each frequency in one recording.

    Returns
    -------
    list of dict
        An item of `Detected.results` for each frequency. Warnings are passed to ``warn``.
    """
    saved = source.saved
    tests = detect_responses(
        source.recording,
        source.rows,
        source.request,
        saved.path.name,
        file_rate_hz=saved.file_rate_hz,
        sample_at=saved.sample_at,
    )
    for warning in tests.notes:
        warn(warning)
    return [_as_dict(source, result) for result in tests.results]


def check_sequential(request: DetectionRequest) -> None:
    """Raise an `InputError` for an option that a sequential test cannot use."""
    from bci_attention.detection.sequential.evidence import SEQUENTIAL_DETECTORS

    if request.detector not in SEQUENTIAL_DETECTORS:
        raise InputError(
            Message("{} cannot use {}.", Option.SEQUENTIAL, request.detector),
            choices(request.detector, SEQUENTIAL_DETECTORS),
            Option.DETECTOR,
        )
    single_test_options = {
        Option.CRITICAL: request.critical,
        Option.HARMONICS: request.harmonics > 1,
        Option.RESAMPLE: request.resample,
        Option.BIPOLAR: request.bipolar,
    }
    for option, given in single_test_options.items():
        if given:
            raise InputError(
                Message("{} does not go with {}.", option, Option.SEQUENTIAL), "Leave one out."
            )


def detect_in_sequence(
    rule: "Rule | None", corrected: bool, warn: Callable[[str], None], source: DetectionInput
) -> list[dict[str, Any]]:
    """Make a sequential test of each frequency in one recording.

    Parameters
    ----------
    rule : Rule or None
        The stopping rule. By default it covers all the windows.
    corrected : bool
        Whether the level of each look allows for their number.
    warn : callable
        Takes each warning.
    source : DetectionInput

    Returns
    -------
    list of dict
        An item of `Detected.results` for each frequency.
    """
    from bci_attention.analysis.detection.sequential_tests import run_sequential_tests

    request, events = source.request, source.events
    window_s = msc_window_s(source, events)
    tests = run_sequential_tests(
        source.recording,
        source.rows,
        events,
        list(dict.fromkeys(request.frequencies_hz)),
        window_s,
        rule,
        request.detector,
        corrected=corrected,
        alpha=request.alpha,
        seed=request.seed,
    )

    plan = tests.plan
    warnings = [f"The rule {plan.rule} is {plan.label}."]
    warnings += multiple_frequency_warnings(request, window_s)
    if len(events) > 1:
        warnings.append(
            Message(
                "Trials are joined in phase at their markers; without {} they need not be.",
                Option.SEQUENTIAL,
            )
        )
    detected = {result.frequency_hz: result.detected for result in tests.results}
    warnings += interference_warnings(
        source.recording, source.rows, events, window_s, request, detected
    )
    for warning in warnings:
        warn(warning)

    shared = {
        "detector": request.detector,
        "window_s": window_s,
        "rule": str(plan.rule),
        "corrected": corrected,
        "test_level": plan.level,
        "false_positive_rate": plan.false_positive_rate,
    }
    return [_as_dict(source, result) | shared for result in tests.results]


def msc_window_s(source: DetectionInput, events: Sequence[Event]) -> float:
    """Return the window length for sequential tests, and for studies that compare detectors.

    It is the length that was asked for or, failing that, the paradigm's. With neither, it is what
    a single test by MSC would choose for ``events``, which are those of ``source``.
    """
    window_s = source.request.window_s or source.paradigm_window_s
    request = replace(source.request, detector="msc", window_s=window_s)
    return window_length_s(events, request, source.saved.path.name)


def _as_dict(
    source: DetectionInput, result: "FrequencyResult | SequentialResult"
) -> dict[str, Any]:
    fields = asdict(result)
    return {
        "frequency": fields.pop("frequency_hz"),
        **fields,
        "path": str(source.saved.path),
        "rate_hz": source.recording.rate_hz,
        "listener": source.listener,
    }
