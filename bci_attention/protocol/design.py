"""A paradigm file as a whole: shared settings, and conditions that differ between people."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Final

from bci_attention.errors import InputError, choices
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.settings import Settings, build_paradigm, flatten

MAX_CONDITIONS: Final = 100


@dataclass(frozen=True)
class Condition:
    """One variant of a paradigm. The name is ``None`` where there is only one."""

    name: str | None
    paradigm: Paradigm


@dataclass(frozen=True)
class Design:
    """A named paradigm, with the conditions that participants are spread over."""

    name: str
    conditions: tuple[Condition, ...]

    def assign(self, participant_number: int) -> tuple[Condition, int]:
        """Return a participant's condition, and their place in it from 0.

        People join a condition in pairs, so that its two mirrored orders stay balanced.
        """
        pair, member = divmod(participant_number - 1, 2)
        turn, position = divmod(pair, len(self.conditions))
        return self.conditions[position], 2 * turn + member


def build_design(
    name: str, table: Mapping[str, Any], overrides: Settings, condition: str | None = None
) -> Design:
    """Check a parsed paradigm file. Overrides win over the file and its conditions."""
    if not table:
        raise InputError("it holds no settings. Start from `bci-attention paradigms NAME --copy`.")
    shared = flatten({key: value for key, value in table.items() if key.lower() != "conditions"})
    variants = _variants(table, shared)
    if condition is not None:
        if not variants:
            raise InputError("it has no conditions. Leave out --condition.")
        if condition.lower() not in variants:
            raise InputError(f"there is no condition {condition}. {choices(condition, variants)}")
        variants = {condition.lower(): variants[condition.lower()]}

    conditions: dict[Paradigm, Condition] = {}
    for label, settings in variants.items():
        paradigm = build_paradigm({**shared, **settings, **overrides})
        # A condition whose setting was overridden no longer is what its name says.
        intact = all(overrides.get(key, value) == value for key, value in settings.items())
        if intact or paradigm not in conditions:
            conditions[paradigm] = Condition(label if intact else None, paradigm)
    if not conditions:
        return Design(name, (Condition(None, build_paradigm({**shared, **overrides})),))
    return Design(name, tuple(conditions.values()))


def _variants(table: Mapping[str, Any], shared: Settings) -> dict[str, Settings]:
    found: object = next((value for key, value in table.items() if key.lower() == "conditions"), {})
    if not isinstance(found, Mapping) or not all(isinstance(v, Mapping) for v in found.values()):
        raise InputError(
            "each line under [conditions] must be a name and its settings, "
            "such as short = { trials.rest_s = 2 }."
        )
    if len(found) > MAX_CONDITIONS:
        raise InputError(f"it has {len(found)} conditions. Keep to {MAX_CONDITIONS}.")
    variants: dict[str, Settings] = {}
    for label, nested in found.items():
        variants[label.lower()] = settings = flatten(nested)
        if both := settings.keys() & shared.keys():
            raise InputError(
                f"{min(both)} is set for everyone and again in condition {label}. "
                "Remove it from one of them, or remove [conditions]."
            )
    return variants
