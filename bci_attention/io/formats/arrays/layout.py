"""Working out which axis of an array is time, which is channels and which, if any, is windows.

Some labs store a continuous recording as consecutive windows of equal length. Such an axis is told
from one of channels by continuity: each window starts close to where the one before it ends.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from math import erfc, sqrt
from pathlib import Path
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.errors import InputError
from bci_attention.io.formats.arrays.containers import Array
from bci_attention.io.formats.arrays.variables import shape_text
from bci_attention.messages import Message, Option

_MIN_WINDOWS: Final = 8
_MIN_WINDOW_SAMPLES: Final = 16
_MAX_WINDOW_SAMPLES: Final = 20_000
"""Longer rows are taken for windows only if they are seen to be continuous."""
_MAX_TESTED_WINDOWS: Final = 256
_CONTINUITY_P: Final = 1e-4
"""The significance level at which the steps between windows must be smaller than other steps."""
_CONTINUITY_RATIO: Final = 0.6
"""Their median must also be below this share of the other steps' median."""
_MAX_EXACT_TEST_SIZE: Final = 8
"""SciPy's Mann-Whitney test is exact up to this sample size, and approximate above it."""
_BY_CONTINUITY: Final = "because each starts where the last one ends"


@dataclass(frozen=True, eq=False)
class Layout:
    """An array, and which of its axes are time, channels and windows. Any other has length 1."""

    array: Array
    time_axis: int
    channel_axis: int | None = None
    window_axis: int | None = None

    def _length(self, axis: int | None) -> int:
        return 1 if axis is None else self.array.shape[axis]

    @property
    def channel_count(self) -> int:
        """The number of channels."""
        return self._length(self.channel_axis)

    @property
    def window_count(self) -> int:
        """The number of windows, which is 1 for an array that is not cut into any."""
        return self._length(self.window_axis)

    @property
    def window_length(self) -> int:
        """The number of samples in each window."""
        return self._length(self.time_axis)

    @property
    def count(self) -> int:
        """The number of samples in each channel."""
        return self.window_length * self.window_count

    def take(self, channels: slice, windows: slice, times: slice) -> FloatArray:
        """Return part of the array, shape (n_channels, n_windows * n_times)."""
        slices = {self.channel_axis: channels, self.window_axis: windows, self.time_axis: times}
        axes = range(len(self.array.shape))
        block = self.array[tuple(slices.get(axis, slice(None)) for axis in axes)]
        order = [axis for axis in slices if axis is not None]
        channel_count = 1 if self.channel_axis is None else block.shape[self.channel_axis]
        return np.moveaxis(block, order, range(len(order))).reshape(channel_count, -1)

    def read(self, rows: Sequence[int], start: int, stop: int) -> FloatArray:
        """Return samples with the windows joined, shape (len(rows), stop - start)."""
        length, lowest = self.window_length, min(rows)
        pieces = [
            self.take(
                slice(lowest, max(rows) + 1),
                slice(window, window + 1),
                slice(max(start - window * length, 0), min(stop - window * length, length)),
            )
            for window in range(start // length, (stop - 1) // length + 1)
        ]
        return np.hstack(pieces)[[row - lowest for row in rows]]

    def __str__(self) -> str:
        channels = "one channel" if self.channel_count == 1 else f"{self.channel_count:,} channels"
        samples = f"{self.window_length:,} samples"
        if self.window_axis is None:
            return f"{channels} of {samples}"
        return f"{channels} in {self.window_count:,} consecutive windows of {samples}"


def find_layout(path: Path, name: str, array: Array, label_count: int | None) -> tuple[Layout, str]:
    """Decide what each axis of an array is.

    Parameters
    ----------
    path : Path
        The file, for messages.
    name : str
        The variable, for messages.
    array : ndarray or LazyArray
        The samples.
    label_count : int, optional
        How many channel labels the user or the file gives.

    Returns
    -------
    layout : Layout
        The axes.
    assumed : str
        A sentence that gives the choice and its reason.

    Raises
    ------
    InputError
        If the axes cannot be told apart.
    """
    axes = [axis for axis, length in enumerate(array.shape) if length > 1]
    axes.sort(key=lambda axis: (array.shape[axis], -axis))
    if len(axes) == 1:
        layout = Layout(array, axes[0])
        return layout, f"{name} was read as {layout}."
    found = None
    remedy = "Save it as samples by channels."
    if len(axes) == 2:
        found = _layout_of_two_axes(array, axes[0], axes[1], label_count)
    elif len(axes) == 3:
        found = _layout_of_three_axes(array, axes, label_count)
        remedy = Message(
            "Name each channel with {}, or save it as samples by channels.", Option.LABELS
        )
    if found is None:
        raise InputError(
            f"{path} has {name} as {shape_text(array)}, and its axes cannot be told apart.", remedy
        )
    layout, reason = found
    choice = f"{name} ({shape_text(array)}) was read as {layout}, {reason}."
    return layout, Message("{} The number of names in {} overrules that.", choice, Option.LABELS)


def _layout_of_two_axes(
    array: Array, short: int, long: int, label_count: int | None
) -> tuple[Layout, str]:
    for channel_axis, time_axis in ((short, long), (long, short)):
        if array.shape[channel_axis] == label_count:
            return Layout(array, time_axis, channel_axis), "to match the labels"
    windowed = [Layout(array, long, window_axis=short), Layout(array, short, window_axis=long)]
    if label_count in (None, 1) and (layout := next(filter(_is_continuous, windowed), None)):
        return layout, _BY_CONTINUITY
    may_be_windows = array.shape[short] >= _MIN_WINDOWS and array.shape[long] <= _MAX_WINDOW_SAMPLES
    if label_count == 1 and may_be_windows:
        return windowed[0], "because there is one label"
    return Layout(array, long, short), "with time along the longer axis"


def _layout_of_three_axes(
    array: Array, axes: list[int], label_count: int | None
) -> tuple[Layout, str] | None:
    layouts = [Layout(array, *order) for order in permutations(axes[::-1])]
    layouts = [layout for layout in layouts if label_count in (None, layout.channel_count)]
    continuous = list(filter(_is_continuous, layouts))
    if len(continuous) == 1:
        return continuous[0], _BY_CONTINUITY
    if len(layouts) == 2 and layouts[0].window_length > layouts[1].window_length:
        return layouts[0], "to match the labels, with time along the longer of the other axes"
    return None


def _is_continuous(layout: Layout) -> bool:
    """Return whether each window of the middle channel starts where the one before it ends.

    Channels have no order in time. If the "windows" are really channels, the step from one's end
    to the next one's start is no smaller than that to its own start, or to the previous one's.
    """
    if layout.window_count < _MIN_WINDOWS or layout.window_length < _MIN_WINDOW_SAMPLES:
        return False
    middle = layout.channel_count // 2
    channel, windows = slice(middle, middle + 1), slice(_MAX_TESTED_WINDOWS)
    starts, ends = (
        layout.take(channel, windows, slice(sample, sample + 1))[0].astype(float)
        for sample in (0, layout.window_length - 1)
    )
    joins = np.abs(starts[1:] - ends[:-1])
    return all(
        np.median(joins) < _CONTINUITY_RATIO * np.median(steps)
        and _mann_whitney_p(joins, steps) < _CONTINUITY_P
        for steps in (np.abs(starts - ends), np.abs(starts[:-1] - ends[1:]))
    )


def _mann_whitney_p(smaller: FloatArray, larger: FloatArray) -> float:
    """Return the one-sided p-value of the Mann-Whitney U test, as SciPy computes it.

    Its normal approximation, corrected for ties and continuity, is written out here because
    scipy.stats takes a second to import.
    """
    if min(smaller.size, larger.size) <= _MAX_EXACT_TEST_SIZE:
        from scipy.stats import mannwhitneyu

        return float(mannwhitneyu(smaller, larger, alternative="less").pvalue)
    pair_count, total = smaller.size * larger.size, smaller.size + larger.size
    u = np.sum(smaller[:, None] < larger) + np.sum(smaller[:, None] == larger) / 2
    _, ties = np.unique(np.r_[smaller, larger], return_counts=True)
    variance = pair_count / 12 * (total + 1 - np.sum(ties**3 - ties) / (total * (total - 1)))
    z = (u - pair_count / 2 - 0.5) / sqrt(variance)
    return erfc(z / sqrt(2)) / 2
