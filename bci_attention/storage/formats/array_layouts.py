"""Which of an array's axes is time, which is channels, and which is consecutive windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path
from typing import Final

import numpy as np
from scipy.stats import mannwhitneyu

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.storage.formats.stored_arrays import Array
from bci_attention.storage.formats.variables import shape_text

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
        remedy = "Name each channel with --labels, or save" if len(axes) == 3 else "Save"
        raise InputError(
            f"{path} has {name} as {shape_text(array)}, and its axes cannot be told apart. "
            f"{remedy} it as samples by channels."
        )
    layout, reason = found
    return layout, (
        f"{name} ({shape_text(array)}) was read as {layout}, {reason}. "
        "The number of names in --labels overrules that."
    )
