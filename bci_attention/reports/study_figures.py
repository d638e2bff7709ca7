"""The figures of ``compare``, ``search`` and the studies of attention.

Each is drawn from the tables of a `Findings` alone. `FIGURES`, at the end, lists the figures and
captions of each kind of report.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, Final

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bci_attention.decoding.coherence import spatial_coherence
from bci_attention.evaluation.findings import Findings
from bci_attention.messages import format_p
from bci_attention.reports import evoked_figure
from bci_attention.reports.drawing import (
    COLOURS,
    GREY,
    legend_below,
    new_figure,
    plain_text,
    scalp_maps,
    series_styles,
)
from bci_attention.reports.hit_rates import (
    RateRow,
    draw_chance,
    draw_people,
    format_hit_rate_axis,
    people_figure,
    spread_ties,
)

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
_CHANCE_CAPTION: Final = "Chance is the share of the more often cued ear."
_BARS_CAPTION: Final = f"Bars are 95% intervals. {_CHANCE_CAPTION}"
_DODGE: Final = 0.6
"""How much of a step on the x axis the series spread over, so that their bars do not overlap."""
_MAX_UPRIGHT_BOXES: Final = 6
"""With more boxes than this, their names are turned on their side."""


def _figure_for(findings: Findings, title: str, height_inches: float) -> Figure:
    return new_figure(title, height_inches, simulated=findings.simulated)


def _draw_table_chance(
    axes: Axes, findings: Findings, table: pd.DataFrame, positions: Any = 0, half_width: float = 0.4
) -> None:
    """Mark each row's level of chance or, if the table has none, that of all the trials."""
    if "chance" in table:
        draw_chance(axes, table["chance"], positions, half_width)
    elif findings.chance is not None:
        draw_chance(axes, findings.chance)


def _draw_score_curves(
    column: list[Axes],
    table: pd.DataFrame,
    x: str,
    by: str,
    styles: Mapping[Hashable, dict[str, Any]],
) -> None:
    """Draw the hit rate and both ITRs down a column of axes, a line for each value of ``by``."""
    step = _DODGE / len(styles)
    shifts = {name: step * (number - (len(styles) - 1) / 2) for number, name in enumerate(styles)}
    table = table.assign(position=table[x] + table[by].map(shifts))
    for name, line in table.groupby(by, sort=False):
        style, positions = styles[name], line["position"]
        for axes, measure in zip(column, _MEASURE_LABELS, strict=True):
            axes.plot(positions, line[measure], linewidth=1.2, **style)
        column[0].vlines(
            positions, line["low"], line["high"], style["color"], linewidth=0.7, alpha=0.6
        )
    draw_chance(column[0], table["chance"], table["position"], step / 2)
    format_hit_rate_axis(column[0])
    for axes, label in zip(column, _MEASURE_LABELS.values(), strict=True):
        axes.set_ylabel(label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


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
    grid = figure.subplots(
        3, len(tables), sharex=True, sharey="row", squeeze=False, height_ratios=[2, 1.2, 1.2]
    )
    whole = pd.concat(tables.values())
    styles = series_styles(whole[by], label_format)
    for column, (title, table) in zip(grid.T, tables.items(), strict=True):
        _draw_score_curves(list(column), table, x, by, styles)
        column[0].set_title(title)
        column[-1].set(xlabel=x_label, xlim=(whole[x].min() - 0.5, whole[x].max() + 0.5))
    for axes, measure in zip(grid[1:, 0], ("itr", "itr_overall"), strict=True):
        top = 1.1 * max(1, whole[measure].max())
        axes.set_ylim(-0.03 * top, top)
    legend_below(figure)


def _draw_box_plots(
    axes: Axes, findings: Findings, by: str, scores: pd.DataFrame, point: str = "one person"
) -> None:
    """Draw a box of the people's hit rates for each value of ``by``, and its row's chance."""
    groups = dict(iter(findings.tables["people"].groupby(by)["hit_rate"]))
    is_upright = len(groups) <= _MAX_UPRIGHT_BOXES
    width = 72 // len(groups) if is_upright else 32
    names = [f"{plain_text(name, width)}\nn = {len(rates)}" for name, rates in groups.items()]
    axes.boxplot(
        list(groups.values()),
        tick_labels=names,
        showfliers=False,
        widths=0.5,
        medianprops={"color": "black"},
    )
    if not is_upright:
        axes.tick_params("x", labelrotation=90, labelsize=8)
    positions = {name: position for position, name in enumerate(groups, start=1)}
    for name, rates in groups.items():
        draw_people(axes, positions[name] + spread_ties(rates, 0.24), rates, point)
    _draw_table_chance(axes, findings, scores, scores[by].map(positions))
    format_hit_rate_axis(axes)


def _rate_rows(
    findings: Findings,
    scores: pd.DataFrame,
    keys: list[str],
    label_format: str,
    rate: str = "hit_rate",
) -> dict[str, RateRow]:
    """Pair each row of ``scores`` with the people who have the same values of ``keys``.

    ``label_format`` makes a row's name from its columns, and ``rate`` is the column to draw.
    """
    people = findings.tables["people"]
    rows = {}
    for row in scores.to_dict("records"):
        is_own = (people[keys] == [row[key] for key in keys]).all(axis="columns")
        rows[label_format.format_map(row)] = RateRow(
            row[rate],
            (row["low"], row["high"]),
            row.get("chance", findings.chance),
            people.loc[is_own, "hit_rate"].to_numpy(),
        )
    return rows


def at_most_windows(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a table that are at its largest window count."""
    return scores[scores["windows"] == scores["windows"].max()]


def longest_trials(findings: Findings) -> str:
    """Return the words for a comparison's longest trials, such as "at 6 windows"."""
    if findings.summary.get("whole_trials"):
        return "on whole trials"
    return f"at {findings.tables['scores']['windows'].max()} windows"


def decoder_hit_rates(findings: Findings) -> Figure:
    """Draw each decoder's hit rate and its people, at the largest window count."""
    scores = at_most_windows(findings.tables["scores"])
    panels = {
        scheme: _rate_rows(findings, table, ["scheme", "decoder", "windows"], "{decoder}")
        for scheme, table in scores.groupby("scheme", sort=False)
    }
    title = f"Each decoder {longest_trials(findings)}"
    return people_figure(title, panels, simulated=findings.simulated)


def decoder_curves(findings: Findings) -> Figure | None:
    """Draw each decoder's scores against the number of windows, unless trials were used whole."""
    if findings.summary.get("whole_trials"):
        return None
    by_scheme = dict(iter(findings.tables["scores"].groupby("scheme", sort=False)))
    figure = _figure_for(findings, "Decoders against the number of windows", 8)
    _draw_score_panels(figure, by_scheme, x="windows", x_label="windows (M)", by="decoder")
    return figure


def search_overview(findings: Findings) -> Figure:
    """Draw the search's hit rates against their null distribution, and by subset size."""
    figure = _figure_for(findings, "The search, its held-out score, and shuffled labels", 4.6)
    null, sizes = figure.subplots(1, 2, width_ratios=[1, 2])
    (result,) = findings.tables["result"].itertuples()
    by_size = findings.tables["sizes"]
    if "shuffled_margins" in findings.tables:
        shuffles = findings.tables["shuffled_margins"]
        values, thickness, observed = shuffles["margin"], 0.01, result.margin
        null.set_ylabel("best margin score")
    else:
        shuffles = findings.tables["shuffles"]
        values, thickness = shuffles["in_sample"], max(1 / result.trials, 0.002)
        observed = result.in_sample
        null.set_ylabel("best in-sample hit rate")
        null.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    null.barh(values, shuffles["shuffles"], thickness, color=GREY, label="shuffled labels")
    null.axhline(observed, color="black", linestyle="-.", label="true labels")
    null.set(xlabel="shuffles", title=f"the test, {format_p(result.p_value)}")
    sizes.axhspan(result.low, result.high, color=COLOURS[1], alpha=0.12, linewidth=0)
    sizes.plot(
        "size", "in_sample", "o-", data=by_size, color=COLOURS[0], label=_SCORE_LABELS["in_sample"]
    )
    sizes.plot(
        "size", "held_out", "s--", data=by_size, color=COLOURS[1], label=_SCORE_LABELS["held_out"]
    )
    sizes.axhline(result.shuffled_median, color=COLOURS[2], label=_SCORE_LABELS["shuffled_median"])
    sizes.set(xlabel="channels in the subset", title="the best of each size")
    sizes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _draw_table_chance(sizes, findings, findings.tables["result"])
    format_hit_rate_axis(sizes)
    legend_below(figure, 3)
    return figure


def search_wins(findings: Findings) -> Figure:
    """Draw how often channels and subsets won the 80/20 splits."""
    n_splits = len(findings.tables["splits"])
    figure = _figure_for(findings, f"Wins in {n_splits} splits", 5.6)
    electrodes, subsets = figure.subplots(1, 2)
    panels = (
        (electrodes, findings.tables["electrode_wins"].head(20), "channel"),
        (subsets, findings.tables["subset_wins"].head(10), "channels"),
    )
    for axes, top, column in panels:
        names = [plain_text(name, 36) for name in top[column]]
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
    weeks = findings.tables["by_windows"].drop_duplicates("week")
    _draw_box_plots(boxes, findings, "week", weeks, "one person's week")
    boxes.set_xlabel("week")
    pairs = findings.tables["tukey"]
    names = [f"week {row.week} less {row.against}" for row in pairs.itertuples()]
    intervals.hlines(names, pairs["low"], pairs["high"], "black")
    intervals.plot(pairs["difference"], names, "D", color="black", markersize=5)
    intervals.axvline(0, color="black", linewidth=0.5)
    intervals.set(xlabel="difference, with Tukey's 95% interval", visible=bool(names))
    intervals.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    intervals.invert_yaxis()
    legend_below(figure)
    return figure


def carrier_searches(findings: Findings) -> Figure:
    """Draw the in-sample, held-out and shuffled hit rates of every search, by carrier pair."""
    figure = _figure_for(findings, "The best subset for each carrier pair and window count", 7)
    by_decoder = findings.tables["searches"].groupby("decoder")
    rows = figure.subplots(len(by_decoder), sharex=True, squeeze=False)[:, 0]
    styles = series_styles(_SCORE_LABELS.values())
    for axes, (decoder, table) in zip(rows, by_decoder, strict=True):
        pair_index, names = pd.factorize(table["carriers"])
        window_index, counts = pd.factorize(table["windows"])
        positions = pair_index + 0.7 * (window_index - (len(counts) - 1) / 2) / len(counts)
        for column, style in zip(_SCORE_LABELS, styles.values(), strict=True):
            axes.plot(positions, table[column], zorder=3, **style | {"linestyle": ""})
        colour = styles[_SCORE_LABELS["held_out"]]["color"]
        axes.vlines(positions, table["low"], table["high"], colour, linewidth=0.7, alpha=0.6)
        _draw_table_chance(axes, findings, table, positions, 0.35 / len(counts))
        format_hit_rate_axis(axes)
        axes.set(title=decoder, xticks=range(len(names)), xticklabels=names)
    rows[-1].set_xlabel(f"carriers, left/right; within each, M = {', '.join(map(str, counts))}")
    legend_below(figure, 3)
    return figure


def carrier_people(findings: Findings) -> Figure | None:
    """Draw each carrier pair's held-out hit rate and its people, at the largest window count."""
    if "people" not in findings.tables:
        return None
    searches = at_most_windows(findings.tables["searches"])
    keys = ["decoder", "carriers", "windows"]
    panels = {
        decoder: _rate_rows(findings, table, keys, "{carriers}", "held_out")
        for decoder, table in searches.groupby("decoder")
    }
    title = f"Each carrier pair at {searches['windows'].max()} windows, held-out"
    return people_figure(title, panels, simulated=findings.simulated)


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


def rest_people(findings: Findings) -> Figure | None:
    """Draw each rest's held-out hit rate and its people."""
    if "people" not in findings.tables:
        return None
    rows = _rate_rows(
        findings, findings.tables["rests"], ["rest_s"], "{rest_s:g} s rest", "held_out"
    )
    return people_figure("Each rest, held-out", {"": rows}, simulated=findings.simulated)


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
    is_crowded = len(findings.tables.get("groups", ())) > _MAX_UPRIGHT_BOXES
    figure = _figure_for(findings, plain_text(findings.title, 60), 6.4 if is_crowded else 4.4)
    axes, people = figure.subplots(), findings.tables["people"]
    if "groups" in findings.tables:
        _draw_box_plots(axes, findings, "group", findings.tables["groups"])
    else:
        draw_people(axes, people["group"], people["hit_rate"])
        _draw_table_chance(axes, findings, people, people["group"])
        format_hit_rate_axis(axes)
    legend_below(figure)
    return figure


def pulse_responses(findings: Findings) -> Figure | None:
    """Draw the grand-average responses to attended and ignored pulses, if there were any."""
    if "responses" not in findings.tables:
        return None
    return evoked_figure.draw_evoked(findings.tables["responses"], simulated=findings.simulated)


FIGURES: Final[dict[str, list[tuple[Callable[[Findings], Figure | None], str]]]] = {
    "compare": [
        (decoder_hit_rates, f"An undecided trial is a miss. {_BARS_CAPTION}"),
        (decoder_curves, f"Hit rate and both transfer rates. {_BARS_CAPTION}"),
        (pulse_responses, evoked_figure.CAPTION),
    ],
    "search": [
        (
            search_overview,
            "Left: the best subset's score, against the same search on shuffled labels. Right: "
            "the in-sample line is of the most hits, and the held-out line is chosen by the "
            "search's rule. The band is the whole search's held-out 95% interval. Picking the size "
            "with the best held-out score would be optimistic again.",
        ),
        (
            search_wins,
            "The splits share most of their people, so a channel can win often in pure noise. "
            "Midline channels weigh nothing, and are not shown.",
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
        (
            carrier_searches,
            f"The three figures of every search. Held-out is by margin. {_BARS_CAPTION}",
        ),
        (carrier_people, f"The subsets were chosen without the trials scored. {_BARS_CAPTION}"),
        (carrier_maps, "Means over all trials, nose up. The arrow is the spatial coherence."),
    ],
    "repetition": [
        (rest_people, f"The electrodes were chosen without the trials scored. {_BARS_CAPTION}"),
        (repetition_curves, f"Hit rate and both transfer rates. {_BARS_CAPTION}"),
    ],
    "groups": [(group_hit_rates, f"Each dot is one person. {_CHANCE_CAPTION}")],
}
"""For each kind of findings, the function that draws each figure, and its caption.

A figure's files have its function's name. A function returns None if there is nothing to draw.
"""
