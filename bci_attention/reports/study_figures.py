"""The figures of comparisons, searches and studies, drawn from their tables alone."""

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
from bci_attention.reports.drawing import COLOURS, new_figure, scalp_maps

_MARKERS: Final = "os^vDPX<>"
_THREE: Final = {
    "in_sample": "in-sample (optimistic)",
    "held_out": "held-out",
    "shuffled_median": "in-sample on shuffled labels (median)",
}
_MEASURES: Final = {
    "hit_rate": "hit rate",
    "itr": "ITR, listening (bit/min)",
    "itr_overall": "ITR, overall (bit/min)",
}


def _figure(findings: Findings, title: str, height: float) -> Figure:
    return new_figure(title, height, simulated=findings.simulated)


def _text(name: object) -> str:
    """Keep a user's dollar signs from starting a formula."""
    return str(name).replace("$", r"\$")


def _rate_axis(axes: Axes) -> None:
    axes.axhline(0.5, color="#777777", linewidth=0.8, zorder=0, label="50%")
    axes.axhline(USABLE_HIT_RATE, color="#777777", linestyle=":", zorder=0, label="70% floor")
    axes.set(ylim=(-0.03, 1.03), ylabel="hit rate")
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def _legend(figure: Figure, axes: Axes, columns: int = 4) -> None:
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)


def _curves(column: list[Axes], table: pd.DataFrame, x: str, by: str, name: str = "{}") -> None:
    """Draw the hit rate and both ITRs, a line for each value of ``by``, down a column of axes."""
    lines = table.groupby(by, sort=False)
    for number, (value, part) in enumerate(lines):
        colour, marker = COLOURS[number % len(COLOURS)], _MARKERS[number % len(_MARKERS)]
        places = part[x] + 0.4 * (number - (len(lines) - 1) / 2) / len(lines)
        for axes, measure in zip(column, _MEASURES, strict=True):
            label = _text(name.format(value))
            axes.plot(places, part[measure], color=colour, marker=marker, markersize=4, label=label)
        column[0].vlines(places, part["low"], part["high"], colour, linewidth=0.7, alpha=0.6)
    _rate_axis(column[0])
    for axes, (measure, label) in zip(column, _MEASURES.items(), strict=True):
        axes.set_ylabel(label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if measure != "hit_rate":
            top = 1.1 * max(1, table[measure].max())
            axes.set_ylim(-0.03 * top, top)


def _panels(
    figure: Figure, parts: dict[str, pd.DataFrame], x: str, by: str, name: str, x_label: str
) -> Figure:
    grid = figure.subplots(3, len(parts), sharex=True, squeeze=False, height_ratios=[2, 1.2, 1.2])
    for column, (title, part) in zip(grid.T, parts.items(), strict=True):
        _curves(list(column), part, x, by, name)
        column[0].set_title(title)
        column[-1].set_xlabel(x_label)
    _legend(figure, grid[0, 0])
    return figure


def comparison(findings: Findings) -> Figure:
    """Return each decoder's scores against the number of windows."""
    parts = dict(iter(findings.tables["scores"].groupby("scheme", sort=False)))
    figure = _figure(findings, "Decoders against the number of windows", 8.5)
    return _panels(figure, parts, "windows", "decoder", "{}", "windows (M)")


def search_overview(findings: Findings) -> Figure:
    """Return the three figures, and the search's results by subset size."""
    figure = _figure(findings, "The search, its held-out score, and shuffled labels", 4.6)
    null, sizes = figure.subplots(1, 2, sharey=True, width_ratios=[1, 2])
    (result,) = findings.tables["result"].itertuples()
    shuffles, by_size = findings.tables["shuffles"], findings.tables["sizes"]
    thickness = max(1 / result.trials, 0.002)
    null.barh(shuffles["in_sample"], shuffles["shuffles"], thickness, color=COLOURS[2])
    null.axhline(result.in_sample, color=COLOURS[0])
    null.axhline(result.held_out, color=COLOURS[1], linestyle="--")
    null.axhspan(result.low, result.high, color=COLOURS[1], alpha=0.12, linewidth=0)
    null.set(xlabel="shuffles", title="the whole search")
    sizes.plot("size", "in_sample", "o-", data=by_size, color=COLOURS[0], label=_THREE["in_sample"])
    sizes.plot("size", "held_out", "s--", data=by_size, color=COLOURS[1], label=_THREE["held_out"])
    sizes.axhline(result.shuffled_median, color=COLOURS[2], label=_THREE["shuffled_median"])
    sizes.set(xlabel="channels in the subset", title="the best of each size")
    sizes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _rate_axis(null)
    _rate_axis(sizes)
    sizes.set_ylabel("")
    _legend(figure, sizes, 3)
    return figure


def search_wins(findings: Findings) -> Figure:
    """Return how often channels and subsets won the 80/20 splits."""
    figure = _figure(findings, f"Wins in {len(findings.tables['splits'])} splits", 4.6)
    for axes, table, column, most in zip(
        figure.subplots(1, 2),
        (findings.tables["electrode_wins"], findings.tables["subset_wins"]),
        ("channel", "channels"),
        (20, 10),
        strict=True,
    ):
        top = table.head(most)
        names = [name if len(name) < 40 else f"{name[:37]}…" for name in top[column]]
        axes.barh(range(len(top)), top["wins"], color=COLOURS[0], tick_label=names)
        axes.set(xlabel="splits won", xlim=(0, len(findings.tables["splits"])))
        axes.invert_yaxis()
    return figure


def weekly_curves(findings: Findings) -> Figure:
    """Return each week's scores against the number of windows."""
    figure = _figure(findings, "Each week against the number of windows", 8)
    parts = {"": findings.tables["by_windows"]}
    return _panels(figure, parts, "windows", "week", "week {}", "windows (M)")


def _boxes(axes: Axes, people: pd.DataFrame, by: str) -> None:
    groups = dict(iter(people.groupby(by)["hit_rate"]))
    names = [f"{_text(name)[:30]}\nn = {len(rates)}" for name, rates in groups.items()]
    axes.boxplot(list(groups.values()), tick_labels=names, showfliers=False, widths=0.5)
    for place, rates in enumerate(groups.values(), start=1):
        spread = np.linspace(-0.2, 0.2, len(rates) + 2)[1:-1]
        axes.scatter(place + spread, rates, 14, COLOURS[0], alpha=0.6, zorder=3)


def weekly_people(findings: Findings) -> Figure:
    """Return people's hit rates by week, and Tukey's intervals."""
    figure = _figure(findings, "People's hit rates, week by week", 4.2)
    boxes, intervals = figure.subplots(1, 2)
    _boxes(boxes, findings.tables["people"], "week")
    _rate_axis(boxes)
    boxes.set_xlabel("week")
    pairs = findings.tables["tukey"]
    names = [f"week {row.week} less {row.against}" for row in pairs.itertuples()]
    intervals.hlines(names, pairs["low"], pairs["high"], COLOURS[0])
    intervals.plot(pairs["difference"], names, "o", color=COLOURS[0])
    intervals.axvline(0, color="#777777", linewidth=0.8)
    intervals.set(xlabel="difference, with Tukey's 95% interval", visible=bool(names))
    intervals.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    intervals.invert_yaxis()
    return figure


def carrier_cells(findings: Findings) -> Figure:
    """Return every cell's three figures, by carrier pair."""
    figure = _figure(findings, "The best subset for each carrier pair and window count", 7)
    by_decoder = findings.tables["searches"].groupby("decoder")
    rows = figure.subplots(len(by_decoder), sharex=True, squeeze=False)[:, 0]
    for axes, (decoder, table) in zip(rows, by_decoder, strict=True):
        pairs, names = pd.factorize(table["carriers"])
        steps, counts = pd.factorize(table["windows"])
        places = pairs + 0.7 * (steps - (len(counts) - 1) / 2) / len(counts)
        for (column, label), colour, marker in zip(_THREE.items(), COLOURS, "osx", strict=False):
            axes.scatter(places, table[column], 26, colour, marker=marker, label=label, zorder=3)
        axes.vlines(places, table["low"], table["high"], COLOURS[1], linewidth=0.7, alpha=0.6)
        _rate_axis(axes)
        axes.set(title=decoder, xticks=range(len(names)), xticklabels=names)
    rows[-1].set_xlabel(f"carriers, left/right; within each, M = {', '.join(map(str, counts))}")
    _legend(figure, rows[0], 3)
    return figure


def carrier_maps(findings: Findings) -> Figure | None:
    """Return maps of the mean coherence change."""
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
    """Return each rest's scores at each repetition."""
    titles = {"held-out": "held-out", "in-sample": _THREE["in_sample"]}
    by_figure = findings.tables["repetitions"].groupby("figure")
    parts = {titles[name]: part for name, part in by_figure}
    figure = _figure(findings, "Each rest, repetition by repetition", 8)
    return _panels(figure, parts, "trial", "rest_s", "{:g} s rest", "repetition")


def group_people(findings: Findings) -> Figure:
    """Return each person's hit rate, by group or against a quantity."""
    figure = _figure(findings, _text(findings.title), 4.4)
    axes, people = figure.subplots(), findings.tables["people"]
    if "groups" in findings.tables:
        _boxes(axes, people, "group")
    else:
        axes.scatter(people["group"], people["hit_rate"], 20, COLOURS[0])
    _rate_axis(axes)
    _legend(figure, axes)
    return figure


_BARS: Final = "Bars are 95% intervals."
FIGURES: Final[dict[str, list[tuple[Callable[[Findings], Figure | None], str]]]] = {
    "compare": [(comparison, f"Hit rate and both transfer rates. {_BARS}")],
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
        (weekly_people, "Each dot is one person's week. An interval that holds 0 shows no change."),
        (weekly_curves, f"The first M clean windows of each block. {_BARS}"),
    ],
    "carriers": [
        (carrier_cells, f"The three figures of every search. {_BARS}"),
        (carrier_maps, "Means over all trials, nose up. The arrow is the spatial coherence."),
    ],
    "repetition": [(repetition_curves, f"Hit rate and both transfer rates. {_BARS}")],
    "groups": [(group_people, "Each dot is one person.")],
}
