"""Decoders by name: ours, those of installed packages, and ``module:Class``."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from functools import partial
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Final, Protocol, Self, runtime_checkable

from bci_attention.arrays import LabelArray
from bci_attention.decoding.base import EvidenceClassifier, OnlineDecoder, Prediction
from bci_attention.decoding.coherence import UNDECIDED, ContralateralClassifier, ModularClassifier
from bci_attention.decoding.hybrid import HybridClassifier, HybridModel
from bci_attention.decoding.matched_filter import MatchedClassifier
from bci_attention.decoding.trial import Trial, is_clean
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, choices
from bci_attention.protocol.events import SIDES, Side
from bci_attention.protocol.paradigm import Paradigm

ENTRY_POINT_GROUP: Final = "bci_attention.decoders"
PUBLISHED_DECODERS: Final = ("contralateral", "modular")


@runtime_checkable
class Decoder(Protocol):
    """A scikit-learn estimator whose samples are trials."""

    def fit(self, X: Sequence[Trial], y: object = None) -> Self:
        """Learn from trials. In a session these are the trials so far, without labels."""

    def predict(self, X: Sequence[Trial]) -> LabelArray:
        """Return ``left``, ``right`` or ``undecided`` for each trial."""


_OURS: Final[dict[str, Callable[[], Decoder]]] = {
    "contralateral": ContralateralClassifier,
    "modular": ModularClassifier,
    "contralateral-corrected": partial(ContralateralClassifier, corrected=True),
    "modular-corrected": partial(ModularClassifier, corrected=True),
    "matched": MatchedClassifier,
    "hybrid": HybridClassifier,
}


def default_decoders(paradigm: Paradigm) -> tuple[str, ...]:
    """Return the decoders that suit a paradigm."""
    return ("matched", "hybrid") if paradigm.pulses.period_s else (*PUBLISHED_DECODERS, "matched")


def decoder_names() -> list[str]:
    """Return the name of every registered decoder."""
    return [*_OURS, *sorted(entry_points(group=ENTRY_POINT_GROUP).names - _OURS.keys())]


def _make_decoder(name: str, also_known: Iterable[str]) -> Decoder:
    """Return a new, unfitted decoder."""
    if name.lower() in _OURS:
        return _OURS[name.lower()]()
    installed = entry_points(group=ENTRY_POINT_GROUP, name=name)
    if not installed and ":" not in name:
        remedy = choices(name, [*decoder_names(), *also_known, "your own as module:Class"])
        raise InputError(f"There is no decoder {name}.", remedy)
    try:
        decoder = (installed[name].load() if installed else resolve_name(name))()
    except Exception as error:
        raise InputError(
            f"Decoder {name} cannot be loaded: {error}. Its module must be installed or on "
            "PYTHONPATH, and its class must need no arguments."
        ) from error
    if not isinstance(decoder, Decoder):
        raise InputError(f"{name} is not a decoder.", "Give it the methods fit and predict.")
    return decoder


def make_decoders(names: Sequence[str], also_known: Iterable[str] = ()) -> dict[str, Decoder]:
    """Return a new decoder for each name, under the name that results will use."""
    return {
        name.lower() if name.lower() in _OURS else name: _make_decoder(name, also_known)
        for name in names
    }


def started_from(decoders: Mapping[str, Decoder], start: HybridModel | None) -> dict[str, Decoder]:
    """Return the decoders, with the hybrid one starting from what is known already."""
    return {
        name: HybridClassifier(start) if name == "hybrid" else decoder
        for name, decoder in decoders.items()
    }


def follower_of(name: str, decoder: Decoder) -> OnlineDecoder:
    """Return a decoder as it works through one session."""
    return (
        decoder.follower() if isinstance(decoder, EvidenceClassifier) else _Refitted(name, decoder)
    )


class _Refitted:
    """Fits a fresh copy on the clean trials so far, for each new one. It sees no label."""

    def __init__(self, name: str, decoder: Decoder) -> None:
        self._name, self._decoder = name, decoder
        self._trials: list[Trial] = []

    def follow(self, trial: Trial) -> Prediction:
        if not is_clean(trial):
            return Prediction(None)
        if type(self._decoder) in (ContralateralClassifier, ModularClassifier):
            self._trials.clear()  # They learn nothing, and a long session's trials fill memory.
        self._trials.append(trial)
        decoder = deepcopy(self._decoder)
        try:
            decoder.fit(list(self._trials))
            (answer,) = decoder.predict([trial])
        except Exception as error:
            raise InputError(
                Message(
                    "Decoder {} failed with {!r}. It must take a list of trials, without "
                    "labels. For an ordinary scikit-learn classifier, use `compare {}`.",
                    self._name,
                    error,
                    Option.ESTIMATORS,
                )
            ) from error
        if answer not in (*SIDES, UNDECIDED, None):
            raise InputError(
                f"Decoder {self._name} answered {answer!r}. "
                "It must answer left, right or undecided."
            )
        return Prediction(next((side for side in SIDES if side == answer), None))

    def tell(self, sides: Sequence[Side], *, cued: bool) -> None:
        pass
