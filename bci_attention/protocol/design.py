"""A paradigm file as a whole: shared settings, and conditions that differ between people."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Final

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, choices
from bci_attention.protocol.paradigm import Paradigm, Section

Settings = Mapping[str, Any]
"""Values by dotted key, such as ``trials.rest_s``."""

_REMEDIES = {
    "greater_than": "Use more than {gt:g}",
    "greater_than_equal": "Use {ge:g} or more",
    "less_than_equal": "Use {le:g} or less",
    "int_type": "Use a whole number, without quotes",
    "float_type": "Use a number, without quotes or unit",
    "finite_number": "Use a finite number",
    "bool_type": "Use true or false, without quotes",
    "string_type": "Use text in quotes",
    "literal_error": "Use {expected}",
    "tuple_type": "Use a list, in square brackets",
    "too_long": "Name at most {max_length}",
    "too_short": "Name at least one",
}


def flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested tables as values by dotted, lower-case key."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        key = prefix + name.strip().lower()
        found = flatten(value, f"{key}.") if isinstance(value, Mapping) else {key: value}
        if twice := flat.keys() & found.keys():
            raise InputError(f"{min(twice)} is set twice.", "Keep one.")
        flat |= found
    return flat


def known_keys() -> list[str]:
    """Return the dotted key of every setting."""
    return [*flatten(Paradigm().model_dump()), "task"]  # No task is dumped unless one is named.


def build_paradigm(settings: Settings) -> Paradigm:
    """Return the paradigm with these settings, and the defaults for all others."""
    known = known_keys()
    nested: dict[str, Any] = {}
    for key, value in settings.items():
        if key not in known:
            raise InputError(f"there is no setting {key}.", _key_remedy(key, known))
        section, _, name = key.rpartition(".")
        table = nested.setdefault(section, {}) if section else nested
        worded = name in ("position", "kind", "method", "task") and isinstance(value, str)
        table[name] = value.lower() if worded else value
    try:
        return Paradigm.model_validate(nested)
    except ValidationError as error:
        raise InputError(" ".join(map(_explain, error.errors()[:5]))) from error


def _key_remedy(key: str, known: list[str]) -> str:
    section, _, name = key.rpartition(".")
    elsewhere = [other for other in known if other.rpartition(".")[2] == name]
    field = Paradigm.model_fields.get(section)
    if field and isinstance(field.default, Section) and not elsewhere:
        return choices(key, [other for other in known if other.startswith(f"{section}.")])
    return choices(key, elsewhere or known)


def _explain(problem: ErrorDetails) -> str:
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    context = problem.get("ctx", {})
    if "." not in key and "error" in context:
        return f"{context['error']}."
    stated = f"{key} = {problem['input']!r:.60}"
    if key == "format" and isinstance(problem["input"], int):
        return f"{stated} is not a format that this version reads. Upgrade bci-attention."
    if problem["type"] == "value_error":
        return f"{stated}: {context['error']}."
    remedy = _REMEDIES.get(problem["type"])
    return f"{stated} is impossible. {remedy.format(**context) if remedy else problem['msg']}."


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
        raise InputError(
            "it holds no settings.", "Start from `bci-attention paradigms NAME --copy`."
        )
    shared = flatten({key: value for key, value in table.items() if key.lower() != "conditions"})
    variants = _variants(table, shared)
    if condition is not None:
        if not variants:
            raise InputError("it has no conditions.", Message("Leave out {}.", Option.CONDITION))
        if condition.lower() not in variants:
            raise InputError(f"there is no condition {condition}.", choices(condition, variants))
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
        raise InputError(f"it has {len(found)} conditions.", f"Keep to {MAX_CONDITIONS}.")
    variants: dict[str, Settings] = {}
    for label, nested in found.items():
        variants[label.lower()] = settings = flatten(nested)
        if both := settings.keys() & shared.keys():
            raise InputError(
                f"{min(both)} is set for everyone and again in condition {label}.",
                "Remove it from one of them, or remove [conditions].",
            )
    return variants
