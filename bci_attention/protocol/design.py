"""From a parsed paradigm file to its conditions, with a message for every setting that is wrong.

A file holds the settings that everyone shares and, under ``[conditions]``, those that differ
between participants. Each condition becomes one `Paradigm`, and all of them together a `Design`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Final

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from bci_attention.errors import InputError
from bci_attention.messages import Action, Message, Option, choices
from bci_attention.protocol.paradigm import Paradigm, Section

Settings = Mapping[str, Any]
"""Values by dotted key, such as ``trials.rest_s``."""

MAX_CONDITIONS: Final = 100
_MAX_PROBLEMS: Final = 5
"""The most wrong settings that one error lists."""
_CASELESS_SETTINGS: Final = ("position", "kind", "method", "task")
"""The settings whose value is one of a few words, in any letter case."""
_REMEDIES: Final = {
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
"""The remedy for each type of pydantic error."""


@dataclass(frozen=True)
class Condition:
    """One variant of a paradigm. It has no name if it is the only one, or was overridden."""

    name: str | None
    paradigm: Paradigm


@dataclass(frozen=True)
class Design:
    """A named paradigm, with the conditions that participants are spread over."""

    name: str
    conditions: tuple[Condition, ...]

    def assign(self, participant_number: int) -> tuple[Condition, int]:
        """Return the condition of a participant, numbered from 1, and their place in it from 0.

        Participants join a condition in pairs, so that its two mirrored orders stay balanced.
        """
        pair, member = divmod(participant_number - 1, 2)
        cycle, position = divmod(pair, len(self.conditions))
        return self.conditions[position], 2 * cycle + member


def build_design(
    name: str, table: Mapping[str, Any], overrides: Settings, condition: str | None = None
) -> Design:
    """Validate a parsed paradigm file.

    Parameters
    ----------
    name : str
        The paradigm's name.
    table : mapping
        The file's content, as nested tables.
    overrides : mapping
        Values by dotted key. They win over the file and its conditions.
    condition : str, optional
        The only condition to keep.

    Returns
    -------
    Design
        Conditions that the overrides make equal are merged.

    Raises
    ------
    InputError
        If a setting is unknown or impossible. Its cause is worded to follow the file's name.
    """
    if not table:
        raise InputError("it holds no settings.", Message("Start from {}.", Action.COPY_PARADIGM))
    shared = flatten_settings(
        {key: value for key, value in table.items() if key.lower() != "conditions"}
    )
    variants = _condition_settings(table, shared)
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


def _condition_settings(table: Mapping[str, Any], shared: Settings) -> dict[str, Settings]:
    """Return the settings of each condition, by its lower-case name."""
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
        variants[label.lower()] = settings = flatten_settings(nested)
        if both := settings.keys() & shared.keys():
            raise InputError(
                f"{min(both)} is set for everyone and again in condition {label}.",
                "Remove it from one of them, or remove [conditions].",
            )
    return variants


def flatten_settings(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested tables as values by dotted, lower-case key."""
    flat: dict[str, Any] = {}
    for name, value in table.items():
        key = prefix + name.strip().lower()
        found = flatten_settings(value, f"{key}.") if isinstance(value, Mapping) else {key: value}
        if twice := flat.keys() & found.keys():
            raise InputError(f"{min(twice)} is set twice.", "Keep one.")
        flat |= found
    return flat


def known_keys() -> list[str]:
    """Return the dotted key of every setting."""
    return [
        *flatten_settings(Paradigm().model_dump()),
        "task",
    ]  # No task is dumped unless one is named.


def build_paradigm(settings: Settings) -> Paradigm:
    """Return the paradigm with these settings, and the defaults for all others."""
    known = known_keys()
    nested: dict[str, Any] = {}
    for key, value in settings.items():
        if key not in known:
            raise InputError(f"there is no setting {key}.", _key_remedy(key, known))
        section, _, name = key.rpartition(".")
        table = nested.setdefault(section, {}) if section else nested
        caseless = name in _CASELESS_SETTINGS and isinstance(value, str)
        table[name] = value.lower() if caseless else value
    try:
        return Paradigm.model_validate(nested)
    except ValidationError as error:
        problems = error.errors()[:_MAX_PROBLEMS]
        *sentences, last_remedy = (text for problem in problems for text in _explain(problem))
        raise InputError(" ".join(sentences), last_remedy) from error


def _key_remedy(key: str, known: list[str]) -> str:
    """Suggest the setting that an unknown key was meant to be."""
    section, _, name = key.rpartition(".")
    elsewhere = [other for other in known if other.rpartition(".")[2] == name]
    field = Paradigm.model_fields.get(section)
    if field and isinstance(field.default, Section) and not elsewhere:
        return choices(key, [other for other in known if other.startswith(f"{section}.")])
    return choices(key, elsewhere or known)


def _explain(problem: ErrorDetails) -> tuple[str, str]:
    """Word one of pydantic's errors as a cause and a remedy."""
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    context = problem.get("ctx", {})
    stated = f"{key} = {problem['input']!r:.60}"
    if problem["type"] == "value_error":
        # Our validators end with the remedy. Those of a whole section name their own keys.
        cause, _, remedy = str(context["error"]).rpartition(". ")
        return f"{stated}: {cause}." if "." in key else f"{cause}.", f"{remedy}."
    if key == "format" and isinstance(problem["input"], int):
        return f"{stated} is not a format that this version reads.", "Upgrade bci-attention."
    template = _REMEDIES.get(problem["type"])
    remedy = template.format(**context) if template else problem["msg"]
    return f"{stated} is impossible.", f"{remedy}."
