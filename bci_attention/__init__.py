"""An auditory brain-computer interface: the EEG tells which ear is attended.

The names here are the public API. Everything in a submodule is internal, and may change.
They load on first use, so that the command line starts without a numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bci_attention.errors import BciAttentionError, DeviceError, InputError

if TYPE_CHECKING:
    from bci_attention.api.analyses import analyze, inspect
    from bci_attention.api.checks import check
    from bci_attention.api.cohorts import simulate
    from bci_attention.api.conversations import ask
    from bci_attention.api.detections import detect
    from bci_attention.api.paradigm_files import paradigms
    from bci_attention.api.sessions import run
    from bci_attention.api.sound import reference_tone, render, set_level
    from bci_attention.api.studies import compare, search, study
    from bci_attention.decoding.communication import Answer
    from bci_attention.decoding.matched.decoder import MatchedClassifier
    from bci_attention.decoding.published import ContralateralClassifier, ModularClassifier
    from bci_attention.decoding.scores import Score
    from bci_attention.decoding.trial import Segment, Trial
    from bci_attention.detection.thresholds import Threshold
    from bci_attention.session.checks.checkup import Checkup
    from bci_attention.session.observer import Observer
    from bci_attention.studies.detected import Detected
    from bci_attention.studies.findings import Findings
    from bci_attention.studies.inspection import Inspection
    from bci_attention.studies.results import Results

_HOMES = {
    "api.analyses": ["analyze", "inspect"],
    "api.checks": ["check"],
    "api.cohorts": ["simulate"],
    "api.conversations": ["ask"],
    "api.detections": ["detect"],
    "studies.detected": ["Detected"],
    "api.paradigm_files": ["paradigms"],
    "api.sessions": ["run"],
    "api.sound": ["reference_tone", "render", "set_level"],
    "api.studies": ["compare", "search", "study"],
    "studies.findings": ["Findings"],
    "decoding.communication": ["Answer"],
    "decoding.matched.decoder": ["MatchedClassifier"],
    "decoding.published": ["ContralateralClassifier", "ModularClassifier"],
    "decoding.scores": ["Score"],
    "decoding.trial": ["Segment", "Trial"],
    "detection.thresholds": ["Threshold"],
    "session.checks.checkup": ["Checkup"],
    "session.observer": ["Observer"],
    "studies.inspection": ["Inspection"],
    "studies.results": ["Results"],
}

__all__ = [
    "Answer",
    "BciAttentionError",
    "Checkup",
    "ContralateralClassifier",
    "Detected",
    "DeviceError",
    "Findings",
    "InputError",
    "Inspection",
    "MatchedClassifier",
    "ModularClassifier",
    "Observer",
    "Results",
    "Score",
    "Segment",
    "Threshold",
    "Trial",
    "analyze",
    "ask",
    "check",
    "compare",
    "detect",
    "inspect",
    "paradigms",
    "reference_tone",
    "render",
    "run",
    "search",
    "set_level",
    "simulate",
    "study",
]


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
