"""An audiometry as a figure."""

from typing import Final

from matplotlib.figure import Figure

from bci_attention.protocol.events import SIDES
from bci_attention.reports.drawing import COLOURS, new_figure
from bci_attention.studies.audiograms import Audiogram

_MARKS: Final = {"response": "o", "none": "x", "undecided": "$?$"}


def audiogram_figure(audiogram: Audiogram) -> Figure | None:
    """Return every exam's finding, with the lowest levels joined, as an audiogram is drawn."""
    if not audiogram.exams:
        return None
    title = "Responses by carrier and level"
    figure = new_figure(title, 4.2, simulated=bool(audiogram.listener))
    levels = sorted({exam.level_db for exam in audiogram.exams})
    carriers_hz = sorted({exam.tone.carrier_hz for exam in audiogram.exams})
    handles = {}
    for axes, side, colour in zip(figure.subplots(1, 2, sharey=True), SIDES, COLOURS, strict=False):
        for finding, mark in _MARKS.items():
            points = [
                (carriers_hz.index(exam.tone.carrier_hz), exam.level_db)
                for exam in audiogram.exams
                if (exam.tone.side, exam.finding) == (side, finding)
            ]
            if points:
                handles[finding] = axes.scatter(
                    *zip(*points, strict=True), s=60, c="#333", marker=mark, zorder=3
                )
        lowest = [one.level_db for one in audiogram.thresholds if one.ear == side]
        line = [float("nan") if level is None else level for level in lowest]
        (handles["lowest level with a response"],) = axes.plot(
            line, "o-", color=colour, markersize=15, markerfacecolor="none", linewidth=2
        )
        axes.set_xticks(range(len(carriers_hz)), [f"{hz:g}" for hz in carriers_hz])
        axes.set(title=f"{side} ear", xlabel="carrier (Hz)", xlim=(-0.5, len(carriers_hz) - 0.5))
        axes.set(yticks=levels, ylim=(levels[-1] + 7, levels[0] - 7))
        axes.grid(color="#e2e2e2")
    figure.axes[0].set_ylabel(f"level of each tone, {audiogram.unit}")
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=4, frameon=False)
    return figure
