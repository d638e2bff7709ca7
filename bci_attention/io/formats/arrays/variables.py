"""Finding the samples among a file's variables, and the facts that are stored beside them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from math import prod
from pathlib import Path
from typing import Any, Final

import numpy as np
from scipy.stats import mannwhitneyu

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.io.formats.arrays.containers import Array, LazyArray, Struct, whole
from bci_attention.io.formats.base import MAX_CHANNELS
from bci_attention.messages import Message, Option, listed

TIME: Final = re.compile(r"(t|times?|timestamps?|timevec(tor)?|timeaxis)(s|sec|seconds|ms)?")
_MAX_DEPTH: Final = 6
_MAX_CELLS: Final = 32
_MAX_LISTED: Final = 12
_BOOKKEEPING: Final = ("chanlocs", "urchanlocs", "event", "urevent", "epoch", "cfg")
_REFUSED: Final = {
    "c": "complex numbers, as a spectrum does",
    "O": "Python objects or cells, which are never loaded",
    "U": "text",
    "S": "text",
    "V": "records with named fields",
    "b": "only true and false",
}


@dataclass(frozen=True, eq=False)
class Variable:
    """``scopes`` are the structs that hold it, innermost first, each with its dotted prefix."""

    name: str
    value: Any
    scopes: tuple[tuple[str, Struct], ...] = ()

    @property
    def size(self) -> int:
        """How many values it holds, if it is an array."""
        return prod(self.value.shape) if _is_array(self.value) else 0

    def __str__(self) -> str:
        return f"{self.name} ({shape_text(self.value)})" if _is_array(self.value) else self.name


def _is_array(value: Any) -> bool:
    return isinstance(value, LazyArray | np.ndarray)


def shape_text(array: Array) -> str:
    """Return a shape as a sentence gives it."""
    return " by ".join(f"{length:,}" for length in array.shape) or "1"


def plain(name: str) -> str:
    """Return a variable's own name, without case or underscores."""
    return name.rpartition(".")[2].replace("_", "").lower()


def as_list(value: Any) -> Sequence[Any]:
    """Return the elements of a cell or struct array. Both libraries unwrap a lone one."""
    if _is_array(value):
        return list(whole(value).ravel()) if value.dtype.kind in "OUS" else []
    return value if isinstance(value, Sequence) and not isinstance(value, str) else [value]


def as_number(value: Any) -> float | None:
    """Return a value that is one finite number."""
    if _is_array(value):
        value = whole(value).item() if prod(value.shape) == 1 else None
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


def walk(
    struct: Struct, scopes: tuple[tuple[str, Struct], ...] = (), prefix: str = ""
) -> Iterator[Variable]:
    """Yield every variable, field and cell, but no more than the first cells of a long list."""
    scopes = ((prefix, struct), *scopes)
    for key, value in struct.items():
        named = [(prefix + key, value)]
        is_cells = isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)
        if is_cells and key not in _BOOKKEEPING and getattr(value, "dtype", object) == object:  # noqa: E721
            cells = value.flat if isinstance(value, np.ndarray) else value
            named += [
                (f"{prefix}{key}{{{number}}}", cell)
                for number, cell in zip(range(1, _MAX_CELLS + 1), cells, strict=False)
                if _is_array(cell) or isinstance(cell, Mapping)
            ]
        for name, item in named:
            yield Variable(name, item, scopes)
            if isinstance(item, Mapping) and key not in _BOOKKEEPING and len(scopes) < _MAX_DEPTH:
                yield from walk(item, scopes, f"{name}.")


def beside(variable: Variable, names: re.Pattern[str]) -> Iterator[list[Variable]]:
    """Yield the variables with such names, in groups from the nearest to the farthest."""
    for prefix, struct in variable.scopes:
        yield [Variable(prefix + key, struct[key]) for key in struct if names.fullmatch(plain(key))]
        for key in struct:
            if plain(key) in ("hdr", "header", "info", "meta", "params", "settings") and isinstance(
                inner := struct[key], Mapping
            ):
                found = [name for name in inner if names.fullmatch(plain(name))]
                yield [Variable(f"{prefix}{key}.{name}", inner[name]) for name in found]


def _listing(variables: Sequence[Variable]) -> str:
    more = ["others"] if len(variables) > _MAX_LISTED else []
    return listed([*variables[:_MAX_LISTED], *more])


def find(path: Path, variables: Sequence[Variable], name: str) -> Variable:
    """Return the variable that the user named, in full or by its last part."""
    for matches in (
        [variable for variable in variables if variable.name == name],
        [variable for variable in variables if variable.name.lower() == name.lower()],
        [variable for variable in variables if variable.name.lower().endswith(f".{name.lower()}")],
    ):
        if len(matches) == 1:
            return matches[0]
    known = sorted(variables, key=lambda variable: -variable.size)
    raise InputError(
        f"{path} has no one variable called {name}. It has {_listing(known)}.",
        Message("Choose one with {}.", Option.VARIABLE),
    )


def choose(path: Path, variables: Sequence[Variable]) -> Variable:
    """Return the array that is at least twice the size of any other, times apart."""
    ranked = sorted(variables, key=lambda variable: -variable.size)
    arrays = [variable for variable in ranked if _is_array(variable.value)]
    arrays = [array for array in arrays if not TIME.fullmatch(plain(array.name))] or arrays
    numeric = [array for array in arrays if array.value.dtype.kind in "iufc" and array.size > 1]
    if len(numeric) > 1 and numeric[0].size < 2 * numeric[1].size:
        raise InputError(
            f"{path} has several arrays that could be the EEG: {_listing(numeric)}.",
            Message("Choose one with {}.", Option.VARIABLE),
        )
    if not numeric and len(arrays) != 1:
        raise InputError(
            f"{path} has no array of numbers. It has {_listing(ranked) if ranked else 'nothing'}.",
            "Save the samples as a plain array.",
        )
    return (numeric or arrays)[0]


def samples_of(path: Path, variable: Variable) -> Array:
    """Return a variable's array, if it can hold samples."""
    value = variable.value
    if not _is_array(value):
        content = "text" if isinstance(value, str) else "no array"
    elif value.dtype.kind not in "iuf":
        content = _REFUSED.get(value.dtype.kind, "no numbers")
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


_MIN_WINDOWS: Final = 8
_MIN_WINDOW_SAMPLES: Final = 16
_MAX_WINDOW_SAMPLES: Final = 20_000
_MAX_SEAMS: Final = 256
_SEAM_P: Final = 1e-4
_SEAM_RATIO: Final = 0.6


@dataclass(frozen=True, eq=False)
class Layout:
    """An array with the numbers of its axes. Any other axis has length 1."""

    array: Array
    time: int
    channel: int | None = None
    window: int | None = None

    def length(self, axis: int | None) -> int:
        """Return the length of an axis, which is 1 if there is none."""
        return 1 if axis is None else self.array.shape[axis]

    @property
    def count(self) -> int:
        """The samples in each channel."""
        return self.length(self.time) * self.length(self.window)

    def take(self, channels: slice, windows: slice, times: slice) -> FloatArray:
        """Return values by channel, and then by window and time together."""
        spans = {self.channel: channels, self.window: windows, self.time: times}
        axes = range(len(self.array.shape))
        block = self.array[tuple(spans.get(axis, slice(None)) for axis in axes)]
        order = [axis for axis in spans if axis is not None]
        width = 1 if self.channel is None else block.shape[self.channel]
        return np.moveaxis(block, order, range(len(order))).reshape(width, -1)

    def read(self, rows: Sequence[int], start: int, stop: int) -> FloatArray:
        """Return samples by row and time."""
        size, lowest = self.length(self.time), min(rows)
        pieces = [
            self.take(
                slice(lowest, max(rows) + 1),
                slice(window, window + 1),
                slice(max(start - window * size, 0), min(stop - window * size, size)),
            )
            for window in range(start // size, (stop - 1) // size + 1)
        ]
        return np.hstack(pieces)[[row - lowest for row in rows]]

    def __str__(self) -> str:
        width = self.length(self.channel)
        channels = "one channel" if width == 1 else f"{width:,} channels"
        samples = f"{self.length(self.time):,} samples"
        if self.window is None:
            return f"{channels} of {samples}"
        return f"{channels} in {self.length(self.window):,} consecutive windows of {samples}"


def _joins_up(layout: Layout) -> bool:
    """Return whether each window starts where the one before it ends.

    Channels have no order in time, so for them the step from one's end to the next one's start
    is no smaller than the step to its own start, or to the start of the one before.
    """
    size = layout.length(layout.time)
    if layout.length(layout.window) < _MIN_WINDOWS or size < _MIN_WINDOW_SAMPLES:
        return False
    middle = layout.length(layout.channel) // 2
    starts, ends = (
        layout.take(slice(middle, middle + 1), slice(_MAX_SEAMS), slice(at, at + 1))[0].astype(
            float
        )
        for at in (0, size - 1)
    )
    seams = np.abs(starts[1:] - ends[:-1])
    return all(
        np.median(seams) < _SEAM_RATIO * np.median(steps)
        and mannwhitneyu(seams, steps, alternative="less").pvalue < _SEAM_P
        for steps in (np.abs(starts - ends), np.abs(starts[:-1] - ends[1:]))
    )


def _two_axes(array: Array, short: int, long: int, width: int | None) -> tuple[Layout, str]:
    for channel, time in ((short, long), (long, short)):
        if array.shape[channel] == width:
            return Layout(array, time, channel), "to match the labels"
    as_windows = [Layout(array, long, window=short), Layout(array, short, window=long)]
    if width in (None, 1):
        for layout in filter(_joins_up, as_windows):
            return layout, "because each starts where the last one ends"
    if (
        width == 1
        and array.shape[short] >= _MIN_WINDOWS
        and array.shape[long] <= _MAX_WINDOW_SAMPLES
    ):
        return as_windows[0], "because there is one label"
    return Layout(array, long, short), "with time along the longer axis"


def _three_axes(array: Array, axes: list[int], width: int | None) -> tuple[Layout, str] | None:
    layouts = [Layout(array, *order) for order in permutations(axes[::-1])]
    layouts = [layout for layout in layouts if width in (None, layout.length(layout.channel))]
    joined = list(filter(_joins_up, layouts))
    if len(joined) == 1:
        return joined[0], "because each starts where the last one ends"
    if len(layouts) == 2 and layouts[0].length(layouts[0].time) > layouts[1].length(
        layouts[1].time
    ):
        return layouts[0], "to match the labels, with time along the longer of the other axes"
    return None


def find_layout(path: Path, name: str, array: Array, width: int | None) -> tuple[Layout, str]:
    """Return a layout, and a sentence that gives its reason. ``width`` counts the labels."""
    axes = [axis for axis, length in enumerate(array.shape) if length > 1]
    axes.sort(key=lambda axis: (array.shape[axis], -axis))
    if len(axes) == 1:
        layout = Layout(array, axes[0])
        return layout, f"{name} was read as {layout}."
    found = None
    if len(axes) == 2:
        found = _two_axes(array, axes[0], axes[1], width)
    elif len(axes) == 3:
        found = _three_axes(array, axes, width)
    if found is None:
        remedy = (
            Message("Name each channel with {}, or save", Option.LABELS)
            if len(axes) == 3
            else "Save"
        )
        raise InputError(
            f"{path} has {name} as {shape_text(array)}, and its axes cannot be told apart.",
            f"{remedy} it as samples by channels.",
        )
    layout, reason = found
    return layout, (
        Message(
            "{} ({}) was read as {}, {}. The number of names in {} overrules that.",
            name,
            shape_text(array),
            layout,
            reason,
            Option.LABELS,
        )
    )
