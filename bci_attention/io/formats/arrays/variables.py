"""Searching the variables of a MATLAB or NumPy file for the samples and what describes them.

Variables nest in structs and cells, and are named as in MATLAB: ``data.trial{1}``. The ``as_``
functions convert a value whatever form its file's library gave it.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, Final

import numpy as np

from bci_attention.errors import InputError
from bci_attention.io.formats.arrays.containers import Array, LazyArray, Struct, load_array
from bci_attention.io.formats.base import MAX_CHANNELS
from bci_attention.messages import Message, Option, listed

TIME_NAME: Final = re.compile(r"(t|times?|timestamps?|timevec(tor)?|timeaxis)(s|sec|seconds|ms)?")
_MAX_DEPTH: Final = 6
_MAX_CELLS: Final = 32
"""Only this many cells of each cell array are searched."""
_MAX_LISTED: Final = 12
_METADATA_FIELDS: Final = ("chanlocs", "urchanlocs", "event", "urevent", "epoch", "cfg")
"""EEGLAB's and FieldTrip's fields that never hold samples, and are not searched."""
_HEADER_NAMES: Final = ("hdr", "header", "info", "meta", "params", "settings")
_UNUSABLE_CONTENT: Final = {
    "c": "complex numbers, as a spectrum does",
    "O": "Python objects or cells, which are never loaded",
    "U": "text",
    "S": "text",
    "V": "records with named fields",
    "b": "only true and false",
}
"""What an array holds that cannot be samples, by the kind of its dtype."""


@dataclass(frozen=True, eq=False)
class Variable:
    """A variable, a field of a struct or a cell.

    Attributes
    ----------
    name : str
        Its full name.
    value : object
        Its value.
    scopes : tuple of (str, Struct)
        The structs that hold it, innermost first, each after the prefix of its fields' names.
    """

    name: str
    value: Any
    scopes: tuple[tuple[str, Struct], ...] = ()

    @property
    def parent(self) -> Struct:
        """The struct that holds it."""
        return self.scopes[0][1]

    @property
    def size(self) -> int:
        """How many values it holds, if it is an array."""
        return prod(self.value.shape) if _is_array(self.value) else 0

    def __str__(self) -> str:
        return f"{self.name} ({shape_text(self.value)})" if _is_array(self.value) else self.name


def _is_array(value: Any) -> bool:
    return isinstance(value, LazyArray | np.ndarray)


def shape_text(array: Array) -> str:
    """Return an array's shape in words, such as ``3 by 6,000``."""
    return " by ".join(f"{length:,}" for length in array.shape) or "1"


def bare_name(name: str) -> str:
    """Return the last part of a variable's name, in lower case and without underscores."""
    return name.rpartition(".")[2].replace("_", "").lower()


def as_list(value: Any) -> Sequence[Any]:
    """Return the elements of a cell or struct array, even if a lone one came unwrapped."""
    if _is_array(value):
        return list(load_array(value).ravel()) if value.dtype.kind in "OUS" else []
    return value if isinstance(value, Sequence) and not isinstance(value, str) else [value]


def as_number(value: Any) -> float | None:
    """Return a value that is one finite number, and ``None`` for anything else."""
    if _is_array(value):
        value = load_array(value).item() if prod(value.shape) == 1 else None
    is_number = isinstance(value, int | float | np.integer | np.floating)
    return float(value) if is_number and np.isfinite(value) else None


def as_text(value: Any) -> str:
    """Return text or a number as text, and anything else as empty."""
    if isinstance(value, bytes):
        value = value.decode("utf-8", "replace")
    if isinstance(value, str):
        return value.strip("\0 ")
    number = as_number(value)
    return "" if number is None else f"{number:.15g}"


def as_texts(value: Any) -> list[str]:
    """Return a list of names, or the labels of a struct array of channels."""
    if _is_array(value) and prod(value.shape) > MAX_CHANNELS:
        return []
    items = as_list(value)
    if len(items) > MAX_CHANNELS:
        return []
    return [
        as_text(item.get("labels", item.get("label")) if isinstance(item, Mapping) else item)
        for item in items
    ]


def walk_variables(
    struct: Struct, scopes: tuple[tuple[str, Struct], ...] = (), prefix: str = ""
) -> Iterator[Variable]:
    """Yield every variable, field and cell, but no more than the first cells of a long list."""
    scopes = ((prefix, struct), *scopes)
    for key, value in struct.items():
        named = [(prefix + key, value)]
        is_cells = isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)
        if is_cells and key not in _METADATA_FIELDS and getattr(value, "dtype", object) == object:  # noqa: E721
            cells = value.flat if isinstance(value, np.ndarray) else value
            named += [
                (f"{prefix}{key}{{{number}}}", cell)
                for number, cell in zip(range(1, _MAX_CELLS + 1), cells, strict=False)
                if _is_array(cell) or isinstance(cell, Mapping)
            ]
        for name, item in named:
            yield Variable(name, item, scopes)
            if (
                isinstance(item, Mapping)
                and key not in _METADATA_FIELDS
                and len(scopes) < _MAX_DEPTH
            ):
                yield from walk_variables(item, scopes, f"{name}.")


def find_nearby(variable: Variable, names: re.Pattern[str]) -> Iterator[list[Variable]]:
    """Yield the variables whose bare names match, in groups from the nearest to the farthest."""
    for prefix, struct in variable.scopes:
        yield [
            Variable(prefix + key, struct[key]) for key in struct if names.fullmatch(bare_name(key))
        ]
        for key in struct:
            if bare_name(key) in _HEADER_NAMES and isinstance(inner := struct[key], Mapping):
                found = [name for name in inner if names.fullmatch(bare_name(name))]
                yield [Variable(f"{prefix}{key}.{name}", inner[name]) for name in found]


def _list_variables(variables: Sequence[Variable]) -> str:
    more = ["others"] if len(variables) > _MAX_LISTED else []
    return listed([*variables[:_MAX_LISTED], *more])


def find_variable(path: Path, variables: Sequence[Variable], name: str) -> Variable:
    """Return the variable that the user named, in full or by its last part."""
    for matches in (
        [variable for variable in variables if variable.name == name],
        [variable for variable in variables if variable.name.lower() == name.lower()],
        [variable for variable in variables if variable.name.lower().endswith(f".{name.lower()}")],
    ):
        if len(matches) == 1:
            return matches[0]
    largest_first = sorted(variables, key=lambda variable: -variable.size)
    raise InputError(
        f"{path} has no one variable called {name}. It has {_list_variables(largest_first)}.",
        Message("Choose one with {}.", Option.VARIABLE),
    )


def find_largest_array(path: Path, variables: Sequence[Variable]) -> Variable:
    """Return the array that is at least twice the size of any other, ignoring time vectors."""
    largest_first = sorted(variables, key=lambda variable: -variable.size)
    arrays = [variable for variable in largest_first if _is_array(variable.value)]
    arrays = [array for array in arrays if not TIME_NAME.fullmatch(bare_name(array.name))] or arrays
    numeric = [array for array in arrays if array.value.dtype.kind in "iufc" and array.size > 1]
    if len(numeric) > 1 and numeric[0].size < 2 * numeric[1].size:
        raise InputError(
            f"{path} has several arrays that could be the EEG: {_list_variables(numeric)}.",
            Message("Choose one with {}.", Option.VARIABLE),
        )
    if not numeric and len(arrays) != 1:
        present = _list_variables(largest_first) if largest_first else "nothing"
        raise InputError(
            f"{path} has no array of numbers. It has {present}.",
            "Save the samples as a plain array.",
        )
    return (numeric or arrays)[0]


def sample_array(path: Path, variable: Variable) -> Array:
    """Return a variable's array, if it can hold samples."""
    value = variable.value
    if not _is_array(value):
        content = "text" if isinstance(value, str) else "no array"
    elif value.dtype.kind not in "iuf":
        content = _UNUSABLE_CONTENT.get(value.dtype.kind, "no numbers")
    elif variable.size < 2:
        content = "one number" if variable.size else "nothing"
    else:
        array: Array = value
        return array
    raise InputError(
        f"{path} cannot be read: {variable} holds {content}.",
        Message(
            "Save the samples as a plain array of real numbers, or choose another with {}.",
            Option.VARIABLE,
        ),
    )
