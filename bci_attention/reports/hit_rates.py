"""Drawing hit rates: their axis, the level of chance, and each person as a point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from numpy.typing import ArrayLike

from bci_attention.arrays import FloatArray
from bci_attention.decoding.scores import USABLE_HIT_RATE
from bci_attention.reports.drawing import COLOURS, GREY, legend_below, new_figure, plain_text

_RATE_LIMITS: Final = (-0.03, 1.03)
_FLOOR_LABEL: Final = f"{USABLE_HIT_RATE:.0%} floor"
_ROW_HALF_HEIGHT: Final = 0.5
_TEXT_LINE_INCHES: Final = 0.17


@dataclass(frozen=True, eq=False)
class RateRow:
    """One row of `people_figure`, such as a decoder. All rates run from 0 to 1.

    Attributes
    ----------
    rate : float
        The rate over everybody.
    interval : tuple of float or None
        Its 95% confidence interval, if it has one.
    chance : float
        The rate that needs no response.
    people : array-like, shape (n_people,)
        Each person's own rate.
    """

    rate: float
    interval: tuple[float, float] | None
    chance: float
    people: ArrayLike


def format_hit_rate_axis(axes: Axes) -> None:
    """Make the y axis one of hit rates, with a line at the least usable rate."""
    axes.axhline(USABLE_HIT_RATE, color=GREY, linestyle=":", zorder=0, label=_FLOOR_LABEL)
    axes.set(ylim=_RATE_LIMITS, ylabel="hit rate")
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def draw_chance(
    axes: Axes, chance: ArrayLike, positions: ArrayLike = 0, half_width: float = 0.4
) -> None:
    """Mark the level of chance on a y axis of hit rates.

    Parameters
    ----------
    axes : Axes
        Where to draw.
    chance : float or array-like, shape (n_points,)
        The level of each point. If they share one, it is a line across the axes.
    positions : array-like, shape (n_points,)
        Otherwise each point gets a dash, at this place on the x axis.
    half_width : float
        Half the length of a dash, in the units of that axis.
    """
    levels = np.atleast_1d(np.asarray(chance, float))
    if np.ptp(levels) < 1e-9:
        axes.axhline(levels[0], color=GREY, zorder=1, label="chance")
    else:
        axes.plot(*_dashes(positions, levels, half_width), color=GREY, zorder=1, label="chance")


def _dashes(
    positions: ArrayLike, levels: ArrayLike, half_width: float
) -> tuple[FloatArray, FloatArray]:
    """Return the points of one line, which NaNs break into a dash at each position."""
    along = np.add.outer(np.asarray(positions, float), [-half_width, half_width, np.nan])
    return along.ravel(), np.repeat(np.asarray(levels, float), 3)


def draw_people(axes: Axes, x: ArrayLike, y: ArrayLike, label: str = "one person") -> None:
    """Draw a point for each person."""
    axes.plot(
        x,
        y,
        "o",
        color=COLOURS[0],
        markersize=5,
        alpha=0.65,
        markeredgewidth=0,
        zorder=3,
        label=label,
    )


def spread_ties(rates: ArrayLike, half_width: float) -> FloatArray:
    """Return an offset for each rate, so that points with the same percentage lie side by side."""
    rounded = np.round(np.asarray(rates, float), 2)
    offsets = np.zeros(rounded.size)
    for value in np.unique(rounded):
        tied = rounded == value
        offsets[tied] = np.linspace(-half_width, half_width, tied.sum() + 2)[1:-1]
    return offsets


def people_figure(
    title: str,
    panels: Mapping[str, Mapping[str, RateRow]],
    *,
    simulated: bool,
    measure: str = "hit rate",
    point: str = "one person",
) -> Figure:
    """Draw rates in named rows, each with its interval, its people and its level of chance.

    Parameters
    ----------
    title : str
        The figure's title.
    panels : mapping of str to mapping of str to RateRow
        Each panel's rows by name, under its title. A name has the same row in every panel.
    simulated : bool
        Whether the data are simulated.
    measure : str
        What the rates are. Only a hit rate gets a line at the least usable one.
    point : str
        What the legend calls a point.
    """
    names = list(dict.fromkeys(name for rows in panels.values() for name in rows))
    labels = [plain_text(name) for name in names]
    n_lines = max(label.count("\n") + 1 for label in labels)
    row_inches = max(0.42, 0.06 + _TEXT_LINE_INCHES * n_lines)
    figure = new_figure(title, 1.4 + row_inches * len(names), simulated=simulated)
    grid = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (heading, rows) in zip(grid, panels.items(), strict=True):
        _draw_rows(axes, [rows.get(name) for name in names], measure, point)
        if measure == "hit rate":
            axes.axvline(USABLE_HIT_RATE, color=GREY, linestyle=":", zorder=1, label=_FLOOR_LABEL)
        low, high = (f"{end(row.chance for row in rows.values()):.0%}" for end in (min, max))
        chance = f"chance {low}" if low == high else f"chance {low} to {high}"
        axes.set_title("\n".join(filter(None, (plain_text(heading, 50), chance))), size=10)
        axes.set(xlim=_RATE_LIMITS, xlabel=measure)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    grid[0].set_yticks(range(len(names)), labels)
    grid[0].set_ylim(len(names) - _ROW_HALF_HEIGHT, -_ROW_HALF_HEIGHT)
    legend_below(figure, 5)
    return figure


def _draw_rows(axes: Axes, rows: Sequence[RateRow | None], measure: str, point: str) -> None:
    """Draw one panel from the top down, with each row's rate as text at its right."""
    beside = axes.get_yaxis_transform()
    for y, row in enumerate(rows):
        if y % 2:
            axes.axhspan(y - _ROW_HALF_HEIGHT, y + _ROW_HALF_HEIGHT, color="#f3f3f3", zorder=0)
        if row is None:
            axes.text(0.03, y, "not scored", transform=beside, va="center", color=GREY, size=9)
            continue
        # The people lie below the interval, which would hide them.
        draw_people(axes, row.people, y + 0.2 + spread_ties(row.people, 0.28), point)
        axes.plot(row.rate, y - 0.2, "D", color="black", markersize=5, zorder=4, label=measure)
        if row.interval:
            axes.plot(row.interval, [y - 0.2] * 2, color="black", zorder=3, label="95% interval")
        axes.text(1.02, y, f"{row.rate:.0%}", transform=beside, va="center", size=9)
    chance = {y: row.chance for y, row in enumerate(rows) if row}
    along, levels = _dashes(list(chance), list(chance.values()), _ROW_HALF_HEIGHT)
    axes.plot(levels, along, color=GREY, zorder=1, label="chance")
