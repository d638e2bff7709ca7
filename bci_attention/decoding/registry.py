"""Decoders by name: ours, those of installed packages, and ``module:Class``."""

from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from functools import partial
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Final, Protocol, Self, runtime_checkable

from bci_attention.arrays import LabelArray
from bci_attention.decoding.published import UNDECIDED, ContralateralClassifier, ModularClassifier
from bci_attention.decoding.trial import Trial
from bci_attention.errors import InputError, choices
from bci_attention.protocol.events import SIDES, Side

ENTRY_POINT_GROUP: Final = "bci_attention.decoders"
DEFAULT_DECODERS: Final = ("contralateral", "modular")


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
}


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
        raise InputError(f"There is no decoder {name}. {remedy}")
    try:
        decoder = (installed[name].load() if installed else resolve_name(name))()
    except Exception as error:
        raise InputError(
            f"Decoder {name} cannot be loaded: {error}. Its module must be installed or on "
            "PYTHONPATH, and its class must need no arguments."
        ) from error
    if not isinstance(decoder, Decoder):
        raise InputError(f"{name} is not a decoder. Give it the methods fit and predict.")
    return decoder


def make_decoders(names: Sequence[str], also_known: Iterable[str] = ()) -> dict[str, Decoder]:
    """Return a new decoder for each name, under the name that results will use."""
    return {
        name.lower() if name.lower() in _OURS else name: _make_decoder(name, also_known)
        for name in names
    }


def ask(name: str, decoder: Decoder, trials: Sequence[Trial]) -> Side | None:
    """Return a decoder's answer to the last of the trials so far. It sees no label."""
    decoder = deepcopy(decoder)
    try:
        decoder.fit(list(trials))
        (answer,) = decoder.predict(list(trials[-1:]))
    except Exception as error:
        raise InputError(
            f"Decoder {name} failed with {error!r}. It must take a list of trials, without labels. "
            "For an ordinary scikit-learn classifier, use `compare --estimator`."
        ) from error
    if answer not in (*SIDES, UNDECIDED, None):
        raise InputError(
            f"Decoder {name} answered {answer!r}. It must answer left, right or undecided."
        )
    return next((side for side in SIDES if side == answer), None)
