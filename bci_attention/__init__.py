"""An auditory brain-computer interface: the EEG tells which ear is attended.

The names here are the public API. Everything in a submodule is internal, and may change.
They load on first use, so that the command line starts without a numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bci_attention.errors import BciAttentionError, DeviceError, InputError

if TYPE_CHECKING:
    from bci_attention.analysis.detection.results import Detected
    from bci_attention.analysis.inspection import Inspection
    from bci_attention.analysis.results import Results
    from bci_attention.api.analysis import analyze
    from bci_attention.api.checks import check
    from bci_attention.api.compare import compare
    from bci_attention.api.detection import detect
    from bci_attention.api.epochs import read_epochs
    from bci_attention.api.power import power
    from bci_attention.api.preparation import paradigms, reference_tone, render, set_level
    from bci_attention.api.questions import ask
    from bci_attention.api.recordings import inspect
    from bci_attention.api.search import search
    from bci_attention.api.sessions import run, simulate
    from bci_attention.api.studies import study
    from bci_attention.checks.results import Checkup
    from bci_attention.communication.controls import Answer
    from bci_attention.decoding.estimators import (
        ContralateralClassifier,
        HybridClassifier,
        MatchedClassifier,
        ModularClassifier,
    )
    from bci_attention.decoding.scores import Score
    from bci_attention.decoding.transformers import AttentionIndex, MagnitudeSquaredCoherence
    from bci_attention.decoding.trial import Segment, Trial
    from bci_attention.detection.audiometry import Threshold
    from bci_attention.evaluation.findings import Findings
    from bci_attention.session.observer import Observer

    __version__: str

# The module that defines each name. Type checkers cannot read this table, so the imports above
# repeat it, and a test holds the two together.
_HOMES = {
    "analysis.detection.results": ["Detected"],
    "analysis.inspection": ["Inspection"],
    "analysis.results": ["Results"],
    "api.analysis": ["analyze"],
    "api.checks": ["check"],
    "api.compare": ["compare"],
    "api.detection": ["detect"],
    "api.epochs": ["read_epochs"],
    "api.power": ["power"],
    "api.preparation": ["paradigms", "reference_tone", "render", "set_level"],
    "api.questions": ["ask"],
    "api.recordings": ["inspect"],
    "api.search": ["search"],
    "api.sessions": ["run", "simulate"],
    "api.studies": ["study"],
    "checks.results": ["Checkup"],
    "communication.controls": ["Answer"],
    "decoding.estimators": [
        "ContralateralClassifier",
        "HybridClassifier",
        "MatchedClassifier",
        "ModularClassifier",
    ],
    "decoding.scores": ["Score"],
    "decoding.transformers": ["AttentionIndex", "MagnitudeSquaredCoherence"],
    "decoding.trial": ["Segment", "Trial"],
    "detection.audiometry": ["Threshold"],
    "evaluation.findings": ["Findings"],
    "session.observer": ["Observer"],
}

__all__ = [
    "Answer",
    "AttentionIndex",
    "BciAttentionError",
    "Checkup",
    "ContralateralClassifier",
    "Detected",
    "DeviceError",
    "Findings",
    "HybridClassifier",
    "InputError",
    "Inspection",
    "MagnitudeSquaredCoherence",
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
    "power",
    "read_epochs",
    "reference_tone",
    "render",
    "run",
    "search",
    "set_level",
    "simulate",
    "study",
]


def __getattr__(name: str) -> object:
    """Import a public name's module when the name is first used."""
    if name == "__version__":
        from importlib.metadata import version  # It is slow to import.

        return version("bci-attention")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
