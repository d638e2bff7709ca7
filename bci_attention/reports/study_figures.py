"""The figures of ``compare``, ``search`` and the studies of attention.

Each is drawn from the tables of a `Findings` alone. `FIGURES`, at the end, lists the figures and
captions of each kind of report.
"""

from collections.abc import Callable
from typing import Final

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bci_attention.decoding.coherence import spatial_coherence
from bci_attention.decoding.scores import USABLE_HIT_RATE
from bci_attention.evaluation.findings import Findings
from bci_attention.reports.drawing import (
    COLOURS,
    GREY,
    escape_mathtext,
    legend_below,
    new_figure,
    scalp_maps,
)

_MARKERS: Final = "os^vDPX<>"
_SCORE_LABELS: Final = {
    "in_sample": "in-sample (optimistic)",
    "held_out": "held-out",
    "shuffled_median": "in-sample on shuffled labels (median)",
}
_MEASURE_LABELS: Final = {
    "hit_rate": "hit rate",
    "itr": "ITR, listening (bit/min)",
    "itr_overall": "ITR, overall (bit/min)",
}
_BARS_CAPTION: Final = "Bars are 95% intervals."


def _figure_for(findings: Findings, title: str, height_inches: float) -> Figure:
    return new_figure(title, height_inches, simulated=findings.simulated)


def _format_hit_rate_axis(axes: Axes) -> None:
    """Make the y axis one of hit rates, with lines at 50% and at the least usable rate."""
    axes.axhline(0.5, color=GREY, linewidth=0.8, zorder=0, label="50%")
    axes.axhline(USABLE_HIT_RATE, color=GREY, linestyle=":", zorder=0, label="70% floor")
    axes.set(ylim=(-0.03, 1.03), ylabel="hit rate")
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _draw_score_curves(
    column: list[Axes], table: pd.DataFrame, x: str, by: str, label_format: str
) -> None:
    """Draw the hit rate and both ITRs down a column of axes, a line for each value of ``by``."""
    lines = table.groupby(by, sort=False)
    for number, (value, line) in enumerate(lines):
        colour, marker = COLOURS[number % len(COLOURS)], _MARKERS[number % len(_MARKERS)]
        label = escape_mathtext(label_format.format(value))
        # The lines are shifted a little, so that their error bars do not overlap.
        shifted = line[x] + 0.4 * (number - (len(lines) - 1) / 2) / len(lines)
        for axes, measure in zip(column, _MEASURE_LABELS, strict=True):
            axes.plot(
                shifted, line[measure], color=colour, marker=marker, markersize=4, label=label
            )
        column[0].vlines(shifted, line["low"], line["high"], colour, linewidth=0.7, alpha=0.6)
    _format_hit_rate_axis(column[0])
    for axes, (measure, label) in zip(column, _MEASURE_LABELS.items(), strict=True):
        axes.set_ylabel(label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if measure != "hit_rate":
            top = 1.1 * max(1, table[measure].max())
            axes.set_ylim(-0.03 * top, top)


def _draw_score_panels(
    figure: Figure,
    tables: dict[str, pd.DataFrame],
    *,
    x: str,
    x_label: str,
    by: str,
    label_format: str = "{}",
) -> None:
    """Fill a figure with a column of score curves for each table, under its key as the title."""
    grid = figure.subplots(3, len(tables), sharex=True, squeeze=False, height_ratios=[2, 1.2, 1.2])
    for column, (title, table) in zip(grid.T, tables.items(), strict=True):
        _draw_score_curves(list(column), table, x, by, label_format)
        column[0].set_title(title)
        column[-1].set_xlabel(x_label)
    legend_below(figure, [grid[0, 0]])


def _draw_box_plots(axes: Axes, people: pd.DataFrame, by: str) -> None:
    """Draw a box of hit rates for each value of ``by``, with a dot for each row."""
    groups = dict(iter(people.groupby(by)["hit_rate"]))
    names = [f"{escape_mathtext(name)[:30]}\nn = {len(rates)}" for name, rates in groups.items()]
    axes.boxplot(list(groups.values()), tick_labels=names, showfliers=False, widths=0.5)
    for position, rates in enumerate(groups.values(), start=1):
        spread = np.linspace(-0.2, 0.2, len(rates) + 2)[1:-1]
        axes.scatter(position + spread, rates, 14, COLOURS[0], alpha=0.6, zorder=3)


def decoder_curves(findings: Findings) -> Figure:
    """Draw each decoder's scores against the number of windows."""
    by_scheme = dict(iter(findings.tables["scores"].groupby("scheme", sort=False)))
    figure = _figure_for(findings, "Decoders against the number of windows", 8.5)
    _draw_score_panels(figure, by_scheme, x="windows", x_label="windows (M)", by="decoder")
    return figure


def search_overview(findings: Findings) -> Figure:
    """Draw the search's hit rates against their null distribution, and by subset size."""
    figure = _figure_for(findings, "The search, its held-out score, and shuffled labels", 4.6)
    null, sizes = figure.subplots(1, 2, sharey=True, width_ratios=[1, 2])
    (result,) = findings.tables["result"].itertuples()
    shuffles, by_size = findings.tables["shuffles"], findings.tables["sizes"]
    thickness = max(1 / result.trials, 0.002)
    null.barh(shuffles["in_sample"], shuffles["shuffles"], thickness, color=COLOURS[2])
    null.axhline(result.in_sample, color=COLOURS[0])
    null.axhline(result.held_out, color=COLOURS[1], linestyle="--")
    null.axhspan(result.low, result.high, color=COLOURS[1], alpha=0.12, linewidth=0)
    null.set(xlabel="shuffles", title="the whole search")
    sizes.plot(
        "size", "in_sample", "o-", data=by_size, color=COLOURS[0], label=_SCORE_LABELS["in_sample"]
    )
    sizes.plot(
        "size", "held_out", "s--", data=by_size, color=COLOURS[1], label=_SCORE_LABELS["held_out"]
    )
    sizes.axhline(result.shuffled_median, color=COLOURS[2], label=_SCORE_LABELS["shuffled_median"])
    sizes.set(xlabel="channels in the subset", title="the best of each size")
    sizes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _format_hit_rate_axis(null)
    _format_hit_rate_axis(sizes)
    sizes.set_ylabel("")
    legend_below(figure, [sizes], 3)
    return figure


def search_wins(findings: Findings) -> Figure:
    """Draw how often channels and subsets won the 80/20 splits."""
    n_splits = len(findings.tables["splits"])
    figure = _figure_for(findings, f"Wins in {n_splits} splits", 4.6)
    electrodes, subsets = figure.subplots(1, 2)
    panels = (
        (electrodes, findings.tables["electrode_wins"].head(20), "channel"),
        (subsets, findings.tables["subset_wins"].head(10), "channels"),
    )
    for axes, top, column in panels:
        names = [name if len(name) < 40 else f"{name[:37]}…" for name in top[column]]
        axes.barh(range(len(top)), top["wins"], color=COLOURS[0], tick_label=names)
        axes.set(xlabel="splits won", xlim=(0, n_splits))
        axes.invert_yaxis()
    return figure


def weekly_curves(findings: Findings) -> Figure:
    """Draw each week's scores against the number of windows."""
    figure = _figure_for(findings, "Each week against the number of windows", 8)
    tables = {"": findings.tables["by_windows"]}
    _draw_score_panels(
        figure, tables, x="windows", x_label="windows (M)", by="week", label_format="week {}"
    )
    return figure


def weekly_box_plots(findings: Findings) -> Figure:
    """Draw the participants' hit rates by week, and Tukey's intervals between weeks."""
    figure = _figure_for(findings, "People's hit rates, week by week", 4.2)
    boxes, intervals = figure.subplots(1, 2)
    _draw_box_plots(boxes, findings.tables["people"], "week")
    _format_hit_rate_axis(boxes)
    boxes.set_xlabel("week")
    pairs = findings.tables["tukey"]
    names = [f"week {row.week} less {row.against}" for row in pairs.itertuples()]
    intervals.hlines(names, pairs["low"], pairs["high"], COLOURS[0])
    intervals.plot(pairs["difference"], names, "o", color=COLOURS[0])
    intervals.axvline(0, color=GREY, linewidth=0.8)
    intervals.set(xlabel="difference, with Tukey's 95% interval", visible=bool(names))
    intervals.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    intervals.invert_yaxis()
    return figure


def carrier_searches(findings: Findings) -> Figure:
    """Draw the in-sample, held-out and shuffled hit rates of every search, by carrier pair."""
    figure = _figure_for(findings, "The best subset for each carrier pair and window count", 7)
    by_decoder = findings.tables["searches"].groupby("decoder")
    rows = figure.subplots(len(by_decoder), sharex=True, squeeze=False)[:, 0]
    for axes, (decoder, table) in zip(rows, by_decoder, strict=True):
        pair_index, names = pd.factorize(table["carriers"])
        window_index, counts = pd.factorize(table["windows"])
        positions = pair_index + 0.7 * (window_index - (len(counts) - 1) / 2) / len(counts)
        for (column, label), colour, marker in zip(
            _SCORE_LABELS.items(), COLOURS, "osx", strict=False
        ):
            axes.scatter(positions, table[column], 26, colour, marker=marker, label=label, zorder=3)
        axes.vlines(positions, table["low"], table["high"], COLOURS[1], linewidth=0.7, alpha=0.6)
        _format_hit_rate_axis(axes)
        axes.set(title=decoder, xticks=range(len(names)), xticklabels=names)
    rows[-1].set_xlabel(f"carriers, left/right; within each, M = {', '.join(map(str, counts))}")
    legend_below(figure, [rows[0]], 3)
    return figure


def carrier_maps(findings: Findings) -> Figure | None:
    """Draw maps of the mean coherence change."""
    table = findings.tables["coherence_change"]
    if table.empty:
        return None
    channels = list(table["channel"].unique())
    changes = {
        f"attend {side}": part["change"].to_numpy().reshape(2, -1)
        for side, part in table.groupby("attended")
    }
    vectors = {name: spatial_coherence(change, channels) for name, change in changes.items()}
    return scalp_maps(changes, vectors, channels, channels, simulated=findings.simulated)


def repetition_curves(findings: Findings) -> Figure:
    """Draw each rest's scores at each repetition."""
    titles = {"held-out": "held-out", "in-sample": _SCORE_LABELS["in_sample"]}
    by_figure = findings.tables["repetitions"].groupby("figure")
    tables = {titles[name]: table for name, table in by_figure}
    figure = _figure_for(findings, "Each rest, repetition by repetition", 8)
    _draw_score_panels(
        figure, tables, x="trial", x_label="repetition", by="rest_s", label_format="{:g} s rest"
    )
    return figure


def group_hit_rates(findings: Findings) -> Figure:
    """Draw each participant's hit rate, by group or against a quantity."""
    figure = _figure_for(findings, escape_mathtext(findings.title), 4.4)
    axes, people = figure.subplots(), findings.tables["people"]
    if "groups" in findings.tables:
        _draw_box_plots(axes, people, "group")
    else:
        axes.scatter(people["group"], people["hit_rate"], 20, COLOURS[0])
    _format_hit_rate_axis(axes)
    legend_below(figure, [axes])
    return figure


FIGURES: Final[dict[str, list[tuple[Callable[[Findings], Figure | None], str]]]] = {
    "compare": [(decoder_curves, f"Hit rate and both transfer rates. {_BARS_CAPTION}")],
    "search": [
        (
            search_overview,
            "The in-sample line means something only where it stands clear of the shuffles. The "
            "band is the held-out 95% interval. Picking the size with the best held-out score "
            "would be optimistic again.",
        ),
        (
            search_wins,
            "The splits share most of their people, so a channel can win often in pure noise. "
            "Ties go to the smaller subset. Midline channels weigh nothing, and are not shown.",
        ),
    ],
    "weekly": [
        (
            weekly_box_plots,
            "Each dot is one person's week. An interval that holds 0 shows no change.",
        ),
        (weekly_curves, f"The first M clean windows of each block. {_BARS_CAPTION}"),
    ],
    "carriers": [
        (carrier_searches, f"The three figures of every search. {_BARS_CAPTION}"),
        (carrier_maps, "Means over all trials, nose up. The arrow is the spatial coherence."),
    ],
    "repetition": [(repetition_curves, f"Hit rate and both transfer rates. {_BARS_CAPTION}")],
    "groups": [(group_hit_rates, "Each dot is one person.")],
}
"""For each kind of findings, the function that draws each figure, and its caption."""
