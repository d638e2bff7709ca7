"""The one registry of decoders: ours, those of installed packages, and ``module:Class``."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any, Final, Self

import numpy as np

from bci_attention.arrays import LabelArray
from bci_attention.decoding.base import (
    FOR_ORDINARY_CLASSIFIERS,
    Decoder,
    OnlineDecoder,
    refitted_online,
    wants_labels,
)
from bci_attention.decoding.coherence import ContralateralDecoder, ModularDecoder
from bci_attention.decoding.hybrid import HybridDecoder
from bci_attention.decoding.matched_filter import MatchedDecoder
from bci_attention.decoding.trial import Trial
from bci_attention.errors import InputError
from bci_attention.messages import Option, choices
from bci_attention.protocol.events import Side

ENTRY_POINT_GROUP: Final = "bci_attention.decoders"
PUBLISHED_DECODERS: Final = ("contralateral", "modular")
BASELINE_DECODERS: Final = ("bandpower-lda", "cca", "csp-lda", "riemann")
PULSE_BASELINES: Final = ("pulse-lda", "pulse-xdawn")

DECODERS: Final[dict[str, Callable[[], Any] | str]] = {
    "contralateral": ContralateralDecoder,
    "modular": ModularDecoder,
    "contralateral-corrected": partial(ContralateralDecoder, corrected=True),
    "modular-corrected": partial(ModularDecoder, corrected=True),
    "matched": MatchedDecoder,
    "hybrid": HybridDecoder,
    "bandpower-lda": "bci_attention.decoding.baselines:bandpower_lda",
    "cca": "bci_attention.decoding.baselines:canonical_correlation_lda",
    "csp-lda": "bci_attention.decoding.baselines:csp_lda",
    "riemann": "bci_attention.decoding.baselines:tangent_space_regression",
    "pulse-lda": "bci_attention.decoding.epoch_classifiers:shrinkage_lda",
    "pulse-xdawn": "bci_attention.decoding.epoch_classifiers:xdawn_tangent_space",
}
"""What makes each of our decoders. One that is given as text is imported only when it is used."""


class _PluginDecoder(Decoder):
    """Gives the decoder interface to a user's object, which need only have fit and predict."""

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit(self, X: Sequence[Trial], y: Sequence[Side] | None = None) -> Self:
        self.estimator.fit(*((X, y) if self.is_supervised else (X,)))
        return self

    def predict(self, X: Sequence[Trial]) -> LabelArray:
        return np.asarray(self.estimator.predict(X))

    @property
    def is_supervised(self) -> bool:
        return wants_labels(self.estimator)

    def online(self, name: str) -> OnlineDecoder:
        return refitted_online(name, self.estimator)


def decoder_names() -> list[str]:
    """Return the names of our decoders, and then of those that installed packages register."""
    return [*DECODERS, *sorted(entry_points(group=ENTRY_POINT_GROUP).names - DECODERS.keys())]


def is_registered(name: str) -> bool:
    """Return whether a name is one of `decoder_names`, and so names no code of its own."""
    return name in DECODERS or name in decoder_names()


def make_decoders(names: Iterable[str]) -> dict[str, Decoder]:
    """Make a new, unfitted decoder for each name.

    Parameters
    ----------
    names : iterable of str
        Registered names, or ``module:Class``. Our own names may be in any letter case.

    Returns
    -------
    dict of str to Decoder
        The decoders, under the names that results will use.

    Raises
    ------
    InputError
        If a name is unknown, or does not give a decoder.
    """
    spelt = [name.lower() if name.lower() in DECODERS else name for name in names]
    return {name: _make_decoder(name) for name in spelt}


def any_saves_model(names: Iterable[str]) -> bool:
    """Return whether any of a saved session's decoders can start from an earlier session's model.

    Only our own decoders are looked at, since a data file must not choose code to import.
    """
    ours = make_decoders(name for name in names if name in DECODERS)
    return any(decoder.saves_model for decoder in ours.values())


def _make_decoder(name: str) -> Decoder:
    factory = DECODERS.get(name) or _installed_or_dotted(name)
    try:
        made = (resolve_name(factory) if isinstance(factory, str) else factory)()
    except Exception as error:
        raise InputError(
            f"Decoder {name} cannot be loaded: {error}.",
            "Its module must be installed or on PYTHONPATH, and its class must need no arguments.",
            Option.DECODERS,
        ) from error
    if isinstance(made, Decoder):
        return made
    if not (hasattr(made, "fit") and hasattr(made, "predict")):
        raise InputError(
            f"{name} is not a decoder.", "Give it the methods fit and predict.", Option.DECODERS
        )
    # Left alone, a classifier of arrays would fail only once a session had given it labels.
    is_stock = type(made).__module__.startswith("sklearn.") and not hasattr(made, "supervised")
    if is_stock and wants_labels(made):
        raise InputError(
            f"Decoder {name} takes arrays, and not a list of trials.",
            FOR_ORDINARY_CLASSIFIERS,
            Option.DECODERS,
        )
    return _PluginDecoder(made)


def _installed_or_dotted(name: str) -> str:
    """Return the ``module:Class`` that a user's decoder is imported by."""
    if installed := entry_points(group=ENTRY_POINT_GROUP, name=name):
        return f"{installed[name].module}:{installed[name].attr or ''}"
    if ":" in name:
        return name
    remedy = choices(name, [*decoder_names(), "your own as module:Class"])
    raise InputError(f"There is no decoder {name}.", remedy, Option.DECODERS)
