"""The figures of the studies ``detectors`` and ``sequential``.

Each is drawn from the tables of a `Findings`. `FIGURES`, at the end, lists the figures and
captions of each report.
"""

from collections.abc import Callable
from math import ceil
from typing import Final

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter

from bci_attention.evaluation.findings import Findings
from bci_attention.reports.drawing import GREY, legend_below, new_figure, plain_text, series_styles
from bci_attention.reports.hit_rates import RateRow, people_figure

RATE_COLUMNS: Final = {
    "detection_rate",
    "false_positive_rate",
    "false_positive_spread",
    "detection_area",
    "time_area",
    "time_share",
    "time_saved",
    "power",
}
"""The columns of these studies' tables that run from 0 to 1, and are shown as percentages."""
_PANELS_IN_A_ROW: Final = 4


def _rate_against_channels(findings: Findings, column: str, title: str) -> Figure:
    """Draw a rate with a panel for each detector, and a line for each source of critical values."""
    table = findings.tables["by_channels"]
    detectors = table.groupby("detector", sort=False)
    n_rows = max(1, ceil(len(detectors) / _PANELS_IN_A_ROW))
    figure = new_figure(
        f"{title} against the number of channels", 0.5 + 1.8 * n_rows, simulated=findings.simulated
    )
    grid = figure.subplots(n_rows, _PANELS_IN_A_ROW, sharex=True, sharey=True).ravel()
    styles = series_styles(sorted(table["source"].unique(), key=lambda source: source == "exact"))
    for axes, (detector, part) in zip(grid, detectors, strict=False):
        for source, line in part.groupby("source", sort=False):
            axes.plot(line["channels"], line[column], **styles[source])
        axes.axhline(
            findings.summary["alpha"], color=GREY, linestyle=":", label="chance (the level)"
        )
        axes.set_title(detector, size=10)
        axes.tick_params(labelbottom=True, labelsize=8)
    for axes in grid[len(detectors) :]:
        axes.set_visible(False)
    top = 1 if column == "detection_rate" else max(table[column].max(), 0.1)
    grid[0].set(ylim=(-0.04 * top, 1.04 * top), xticks=table["channels"].unique())
    grid[0].yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure, 5)
    return figure


def detection_rates(findings: Findings) -> Figure:
    """Draw the detection rate at the stimulus frequencies, against the number of channels."""
    return _rate_against_channels(findings, "detection_rate", "Detection")


def false_positive_rates(findings: Findings) -> Figure:
    """Draw the false-positive rate at the control frequencies, against the number of channels."""
    return _rate_against_channels(findings, "false_positive_rate", "False positives")


def roc_areas(findings: Findings) -> Figure:
    """Draw each detector's ROC area against the number of channels."""
    table = findings.tables["roc"]
    figure = new_figure("ROC areas", 4.4, simulated=findings.simulated)
    axes = figure.subplots()
    styles = series_styles(table["detector"])
    for number, (detector, line) in enumerate(table.groupby("detector", sort=False)):
        positions = line["channels"] + 0.44 * (number - (len(styles) - 1) / 2) / len(styles)
        area, error, style = line["roc_area"], line["roc_error"], styles[detector]
        axes.plot(positions, area, **style)
        axes.vlines(positions, area - error, area + error, style["color"], linewidth=0.6)
    axes.axhline(0.5, color=GREY, linestyle=":", label="chance")
    axes.set(xlabel="channels", ylabel="ROC area", xticks=table["channels"].unique())
    legend_below(figure)
    return figure


def detection_times(findings: Findings) -> Figure | None:
    """Draw the time to detection by channel count, and for each channel in order of rank."""
    table, ranking = findings.tables["times"], findings.tables["ranking_in_sample"]
    if table.empty:
        return None
    figure = new_figure("Time to detection", 4.2, simulated=findings.simulated)
    n_panels = 1 if ranking.empty else 2
    panels = figure.subplots(1, n_panels, sharey=True, squeeze=False)[0]
    by_count = panels[0]
    styles = series_styles(table["test"])
    for test, line in table.groupby("test", sort=False):
        by_count.plot(line["channels"], line["seconds"], **styles[test])
    by_count.set(xlabel="channels", ylabel="seconds", xticks=table["channels"].unique())
    if not ranking.empty:
        by_channel = panels[1]
        names = [plain_text(name) for name in ranking["channel"]]
        by_channel.bar(names, ranking["seconds"], color=GREY, label="msc on one channel")
        by_channel.tick_params("x", labelrotation=90, labelsize=8)
        by_channel.set_xlabel("best rank first (in-sample)")
    by_count.set_ylim(0, 1.08 * pd.concat([table, ranking])["seconds"].max())
    legend_below(figure)
    return figure


def power_curves(findings: Findings) -> Figure:
    """Draw the theoretical power, and the SNR that one more channel needs."""
    figure = new_figure("Power in theory, on independent channels", 3.8, simulated=False)
    *curves, added = figure.subplots(1, 3)
    power = findings.tables["power"]
    styles = series_styles(sorted(power["channels"]), "N = {}")
    for axes, (detector, part) in zip(curves, power.groupby("detector"), strict=True):
        for count, line in part.groupby("channels"):
            axes.plot(line["snr_db"], line["power"], markevery=4, **styles[count])
        axes.set(title=detector, xlabel="SNR in the bin (dB)", ylabel="detection", ylim=(0, 1.03))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    table = findings.tables["added_channel"]
    added.plot("channels", "snr_needed", "k-", data=table, label="each of N channels")
    added.plot("channels", "snr_of_one_more", "k--", data=table, label="one more channel")
    added.set(title="multiple-f, for 95%", xlabel="N", ylabel="SNR needed", ylim=(0, None))
    legend_below(figure, 7)
    return figure


def _draw_rules(axes: Axes, rules: pd.DataFrame, x: str, y: str) -> None:
    """Plot every rule in grey, and those on the simulated Pareto front in colour."""
    axes.scatter(rules[x], rules[y], 3, "#cccccc", linewidths=0, label="every rule")
    front = rules[rules["front"]]
    by_run = {"run 1": front[front["run"] == 1], "run 2 to 10": front[front["run"] > 1]}
    styles = series_styles(by_run, "simulated front, {}")
    for name, part in by_run.items():
        styles[name].update(linestyle="", markersize=4)
        axes.plot(part[x], part[y], **styles[name])


def rule_fronts(findings: Findings) -> Figure:
    """Draw detection against time for every rule, in simulation and on the recordings."""
    figure = new_figure("Detection against exam time", 7, simulated=findings.simulated)
    grid = figure.subplots(2, 2)
    for column, (last, rules) in zip(grid.T, findings.tables["rules"].groupby("last"), strict=True):
        _draw_rules(column[0], rules, "time_area", "detection_area")
        _draw_rules(column[1], rules, "time_share", "detection_rate")
        column[1].set_visible(rules["time_share"].notna().any())
        for axes, source in zip(column, ("simulated noise", "recordings"), strict=True):
            axes.set(title=f"{last} windows, {source}", xlabel="share of the exam used")
            axes.set_ylabel("detection")
            axes.xaxis.set_major_formatter(PercentFormatter(1))
            axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure)
    return figure


def rule_settings(findings: Findings) -> Figure:
    """Draw the ``first`` and ``step`` of the rules on the simulated Pareto front."""
    figure = new_figure("The settings on the front", 4, simulated=True)
    searched = findings.tables["rules"].groupby("last")
    for axes, (last, rules) in zip(figure.subplots(1, 2), searched, strict=True):
        _draw_rules(axes, rules, "first", "step")
        corner = np.array([[0.15, 0.15, 0.5], [0, 0.5, 0.5]]) * last
        axes.plot(*corner, "k:", label="the paper's advice: right of and below")
        axes.set(title=f"{last} windows", xlabel="first", ylabel="step")
    legend_below(figure, 2)
    return figure


def window_lengths(findings: Findings) -> Figure:
    """Draw one rule's scores against the number of windows that a sequential test is cut into."""
    table = findings.tables["window_lengths"]
    figure = new_figure("The length of a window", 3.6, simulated=findings.simulated)
    panels = {
        "detection": ("detection_area", "detection_rate"),
        "share of the exam used": ("time_area", "time_share"),
        "false positives": (None, "false_positive_rate"),
    }
    styles = series_styles(["simulated noise", "recordings"])
    for axes, (title, (simulated, recorded)) in zip(
        figure.subplots(1, 3), panels.items(), strict=True
    ):
        expected = table[simulated] if simulated else [findings.summary["alpha"]] * len(table)
        axes.plot(table["last"], expected, **styles["simulated noise"])
        axes.plot(table["last"], table[recorded], **styles["recordings"])
        axes.set(title=title, xlabel="windows in the exam", xscale="log")
        axes.set_xticks([32, 64, 128, 256], ["32", "64", "128", "256"])
        axes.xaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(figure)
    return figure


def _each_recording(findings: Findings, title: str, by: str, label_format: str) -> Figure | None:
    """Draw the detection rate of each recording, in a row for each value of ``by``."""
    table = findings.tables.get("by_recording")
    if table is None or table.empty:
        return None
    rows = {
        label_format.format(name): RateRow(rates.mean(), None, findings.summary["alpha"], rates)
        for name, rates in table.groupby(by, sort=False)["detection_rate"]
    }
    return people_figure(
        title, {"": rows}, simulated=findings.simulated, measure="detection", point="one recording"
    )


def detectors_by_recording(findings: Findings) -> Figure | None:
    """Draw each detector's detection rate in each recording, with the most channels."""
    return _each_recording(findings, "Detection in each recording", "detector", "{}")


def window_lengths_by_recording(findings: Findings) -> Figure | None:
    """Draw the detection rate in each recording, for each number of windows in an exam."""
    return _each_recording(findings, "Detection in each recording", "last", "{} windows")


FIGURES: Final[dict[str, list[tuple[Callable[[Findings], Figure | None], str]]]] = {
    "detectors": [
        (detection_rates, "Channels are added in the order given. Read this with the next figure."),
        (
            false_positive_rates,
            "At nearby frequencies with no stimulus. The table by_channels has the intervals.",
        ),
        (
            detectors_by_recording,
            "With the most channels, and exact or frequency-domain Cholesky critical values. The "
            "diamond is the mean over recordings, and chance is the tests' level.",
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
        (
            window_lengths_by_recording,
            "The same rules. The diamond is the mean over recordings, and chance is their level.",
        ),
    ],
}
"""For each study, the function that draws each figure, and its caption."""
