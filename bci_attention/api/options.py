"""Arguments that several functions share."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Final

from bci_attention.errors import InputError
from bci_attention.protocol.settings import flatten
from bci_attention.storage.paradigms import load_design
from bci_attention.studies.analysis import Reading

DEFAULT_DATA: Final = "participants"
StrPath = str | PathLike[str]


def names(value: str | Sequence[str] | None) -> list[str] | None:
    """Return names from a list, from text with commas, or from a list of such texts."""
    if value is None:
        return None
    items = [value] if isinstance(value, str) else value
    if not all(isinstance(item, str) for item in items):
        raise InputError(f"{value!r} must be names. Give a decoder as its name, or module:Class.")
    return [name.strip() for item in items for name in item.split(",") if name.strip()]


def merge_overrides(
    overrides: Mapping[str, Any] | None, windows: int | None, channels: str | Sequence[str] | None
) -> dict[str, Any]:
    """Return the overrides, with the two that have arguments of their own."""
    short = {"analysis.windows": windows, "analysis.channels": names(channels)}
    short["analysis.filter_channels"] = names(channels)
    return flatten(overrides or {}) | {key: item for key, item in short.items() if item is not None}


def make_reading(
    paradigm: StrPath | None,
    overrides: Mapping[str, Any],
    labels: str | Sequence[str] | None,
    rate_hz: float | None,
) -> Reading:
    """Return how the user wants recordings read."""
    design = None if paradigm is None else load_design(paradigm)
    return Reading(overrides, design, names(labels), rate_hz)
