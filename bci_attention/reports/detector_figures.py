"""The figures of the studies of detectors and of sequential rules."""

from collections.abc import Callable
from typing import Any, Final

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter

from bci_attention.evaluation.findings import Findings
from bci_attention.reports.drawing import COLOURS, new_figure

RATES: Final = {
    *("detection_rate", "false_positive_rate", "false_positive_spread", "detection_area"),
    *("time_area", "time_share", "time_saved", "power"),
}
"""The columns of these studies' tables that are shares."""
_MARKERS: Final = "os^vDPX<>*"
_GREY: Final = "#777777"


def _style(number: int) -> dict[str, Any]:
    return {
        "color": COLOURS[number % len(COLOURS)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "markersize": 4,
        "linestyle": "-" if number < len(COLOURS) else "--",
    }


def _legend(figure: Figure, columns: int = 4) -> Figure:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=columns, frameon=False
    )
    return figure


def _percent(axes: Axes, *, both: bool = False) -> None:
    for axis in (axes.yaxis, axes.xaxis)[: 1 + both]:
        axis.set_major_formatter(PercentFormatter(1))


def _against_channels(findings: Findings, column: str, title: str) -> Figure:
    table = findings.tables["by_channels"]
    figure = new_figure(
        f"{title} against the number of channels", 6.2, simulated=findings.simulated
    )
    grid = figure.subplots(3, 4, sharex=True, sharey=True).ravel()
    sources = sorted(table["source"].unique(), key=lambda source: source == "exact")
    detectors = table.groupby("detector", sort=False)
    for axes, (detector, part) in zip(grid, detectors, strict=False):
        for source, line in part.groupby("source", sort=False):
            axes.plot(line["channels"], line[column], label=source, **_style(sources.index(source)))
        axes.axhline(findings.summary["alpha"], color=_GREY, linestyle=":", label="the level")
        axes.set_title(detector, size=10)
        axes.tick_params(labelbottom=True, labelsize=8)
    for axes in grid[len(detectors) :]:
        axes.set_visible(False)
    top = 1 if column == "detection_rate" else max(table[column].max(), 0.1)
    grid[0].set(ylim=(-0.04 * top, 1.04 * top), xticks=table["channels"].unique())
    _percent(grid[0])
    return _legend(figure, 5)


def detection_rates(findings: Findings) -> Figure:
    """Return a panel for each detector, and a line for each source of critical values."""
    return _against_channels(findings, "detection_rate", "Detection")


def false_positive_rates(findings: Findings) -> Figure:
    """Return the same, beside the stimulus."""
    return _against_channels(findings, "false_positive_rate", "False positives")


def roc_areas(findings: Findings) -> Figure:
    """Return each detector's ROC area against the number of channels."""
    table = findings.tables["roc"]
    figure = new_figure("ROC areas", 4.4, simulated=findings.simulated)
    axes = figure.subplots()
    for number, (detector, line) in enumerate(table.groupby("detector", sort=False)):
        places = line["channels"] + 0.04 * (number - 5)
        axes.errorbar(
            places, line["roc_area"], line["roc_error"], elinewidth=0.6, label=detector,
            **_style(number),
        )  # fmt: skip
    axes.axhline(0.5, color=_GREY, linestyle=":", label="chance")
    axes.set(xlabel="channels", ylabel="ROC area", xticks=table["channels"].unique())
    return _legend(figure)


def detection_times(findings: Findings) -> Figure | None:
    """Return the time by channel count, and by single channel in the order of rank."""
    table, ranking = findings.tables["times"], findings.tables["ranking_in_sample"]
    if table.empty:
        return None
    figure = new_figure("Time to detection", 4.2, simulated=findings.simulated)
    first, *rest = figure.subplots(1, 1 + bool(len(ranking)), sharey=True, squeeze=False)[0]
    for number, (test, line) in enumerate(table.groupby("test", sort=False)):
        first.plot(
            line["channels"], line["seconds"], label=test, **_style(number) | {"markersize": 7}
        )
    first.set(xlabel="channels", ylabel="seconds", xticks=table["channels"].unique())
    for axes in rest:
        names = [name.replace("$", r"\$") for name in ranking["channel"]]
        axes.bar(names, ranking["seconds"], color=_GREY, label="msc on one channel")
        axes.tick_params("x", labelrotation=90, labelsize=8)
        axes.set_xlabel("best rank first (in-sample)")
    first.set_ylim(0, 1.08 * pd.concat([table, ranking])["seconds"].max())
    return _legend(figure)


def power_curves(findings: Findings) -> Figure:
    """Return the theoretical power, and the SNR that one more channel needs."""
    figure = new_figure("Power in theory, on independent channels", 3.8, simulated=False)
    *curves, added = figure.subplots(1, 3)
    for axes, (detector, part) in zip(
        curves, findings.tables["power"].groupby("detector"), strict=True
    ):
        for number, (count, line) in enumerate(part.groupby("channels")):
            axes.plot(
                line["snr_db"], line["power"], label=f"N = {count}", markevery=4, **_style(number)
            )
        axes.set(title=detector, xlabel="SNR in the bin (dB)", ylabel="detection", ylim=(0, 1.03))
        _percent(axes)
    table = findings.tables["added_channel"]
    added.plot("channels", "snr_needed", "k-", data=table, label="each of N channels")
    added.plot("channels", "snr_of_one_more", "k--", data=table, label="one more channel")
    added.set(title="multiple-f, for 95%", xlabel="N", ylabel="SNR needed", ylim=(0, None))
    return _legend(figure, 7)


def _front_points(axes: Axes, rules: pd.DataFrame, x: str, y: str) -> None:
    axes.scatter(rules[x], rules[y], 3, "#cccccc", linewidths=0, label="every rule")
    front = rules[rules["front"]]
    for number, (label, part) in enumerate(
        (("run 1", front[front["run"] == 1]), ("run 2 to 10", front[front["run"] > 1]))
    ):
        style: dict[str, Any] = _style(number) | {"linestyle": ""}
        axes.plot(part[x], part[y], label=f"simulated front, {label}", **style)


def rule_fronts(findings: Findings) -> Figure:
    """Return detection against time for every rule, in simulation and on the recordings."""
    figure = new_figure("Detection against exam time", 7, simulated=findings.simulated)
    grid = figure.subplots(2, 2)
    for column, (last, rules) in zip(grid.T, findings.tables["rules"].groupby("last"), strict=True):
        _front_points(column[0], rules, "time_area", "detection_area")
        _front_points(column[1], rules, "time_share", "detection_rate")
        column[1].set_visible(rules["time_share"].notna().any())
        for axes, source in zip(column, ("simulated noise", "recordings"), strict=True):
            axes.set(title=f"{last} windows, {source}", xlabel="share of the exam used")
            axes.set_ylabel("detection")
            _percent(axes, both=True)
    return _legend(figure)


def rule_settings(findings: Findings) -> Figure:
    """Return where the simulated front lies among the settings."""
    figure = new_figure("The settings on the front", 4, simulated=True)
    searched = findings.tables["rules"].groupby("last")
    for axes, (last, rules) in zip(figure.subplots(1, 2), searched, strict=True):
        _front_points(axes, rules, "first", "step")
        corner = np.array([[0.15, 0.15, 0.5], [0, 0.5, 0.5]]) * last
        axes.plot(*corner, "k:", label="the paper's advice: right of and below")
        axes.set(title=f"{last} windows", xlabel="first", ylabel="step")
    return _legend(figure, 2)


def window_lengths(findings: Findings) -> Figure:
    """Return one rule's scores against the number of windows that the exam is cut into."""
    table = findings.tables["window_lengths"]
    figure = new_figure("The length of a window", 3.6, simulated=findings.simulated)
    panels = {
        "detection": ("detection_area", "detection_rate"),
        "share of the exam used": ("time_area", "time_share"),
        "false positives": (None, "false_positive_rate"),
    }
    for axes, (title, (simulated, real)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        expected = table[simulated] if simulated else [findings.summary["alpha"]] * len(table)
        axes.plot(table["last"], expected, label="simulated noise", **_style(0))
        axes.plot(table["last"], table[real], label="recordings", **_style(1))
        axes.set(title=title, xlabel="windows in the exam", xscale="log")
        axes.set_xticks([32, 64, 128, 256], ["32", "64", "128", "256"])
        axes.xaxis.set_minor_locator(NullLocator())
        _percent(axes)
    return _legend(figure)


FIGURES: Final[dict[str, list[tuple[Callable[[Findings], Figure | None], str]]]] = {
    "detectors": [
        (detection_rates, "Channels are added in the order given. Read this with the next figure."),
        (
            false_positive_rates,
            "At nearby frequencies with no stimulus. The table by_channels has the intervals.",
        ),
        (
            roc_areas,
            "Of the p-values, from exact or frequency-domain Cholesky critical values. Bars are "
            "one standard error.",
        ),
        (
            detection_times,
            "The mean, with a miss counted as the whole exam. MSC is tested every 5 windows until "
            "3 in a row are significant, at the corrected level.",
        ),
        (power_curves, "From the noncentral distributions, not from the recordings."),
    ],
    "sequential": [
        (
            rule_fronts,
            "Up and to the left is better. The coloured rules were chosen in simulation; below, "
            "they are scored on every bipolar derivation of the recordings.",
        ),
        (rule_settings, "Every rule's level is set for the same false-positive rate."),
        (
            window_lengths,
            "The exam keeps its length, and is tested at every window from 15% of it on. The "
            "simulated responses are not the size of the recorded ones, so compare the trends.",
        ),
    ],
}
