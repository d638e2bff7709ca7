"""Checking typed settings, and saying what is wrong with them in the user's terms."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from bci_attention.errors import InputError, choices
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.sections import Section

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
            raise InputError(f"{min(twice)} is set twice. Keep one.")
        flat |= found
    return flat


def known_keys() -> list[str]:
    """Return the dotted key of every setting."""
    return list(flatten(Paradigm().model_dump()))


def build_paradigm(settings: Settings) -> Paradigm:
    """Return the paradigm with these settings, and the defaults for all others."""
    known = known_keys()
    nested: dict[str, Any] = {}
    for key, value in settings.items():
        if key not in known:
            raise InputError(f"there is no setting {key}. {_key_remedy(key, known)}")
        section, _, name = key.rpartition(".")
        table = nested.setdefault(section, {}) if section else nested
        worded = name in ("position", "kind", "method") and isinstance(value, str)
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
