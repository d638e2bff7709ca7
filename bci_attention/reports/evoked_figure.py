"""The grand-average responses to attended and to ignored pulses."""

from math import ceil
from typing import Final

import pandas as pd
from matplotlib.figure import Figure

from bci_attention.eeg.electrodes import modern_name
from bci_attention.reports.drawing import COLOURS, GREY, legend_below, new_figure, plain_text

CAPTION: Final = (
    "Means over each person's pulses and then over people, from 0.5 to 16 Hz, with no epoch "
    "rejected but for lost or bad samples. Responses to neighbouring pulses overlap, so an effect "
    "of attention can also show in the ignored trace. Electrodes are not chosen by their effect."
)
_PREFERRED: Final = ("F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4")
"""The electrodes that are drawn first, where there are too many to draw them all."""
_N_COLUMNS: Final = 3


def draw_evoked(responses: pd.DataFrame, *, simulated: bool) -> Figure:
    """Draw a panel for each of up to nine electrodes, from the rows of `grand_average`."""
    channels = list(responses["channel"].unique())
    if len(channels) > len(_PREFERRED):
        preferred = [name for site in _PREFERRED for name in channels if modern_name(name) == site]
        others = [name for name in channels if name not in preferred]
        spread = others[:: max(len(others) // max(len(_PREFERRED) - len(preferred), 1), 1)]
        channels = (preferred + spread)[: len(_PREFERRED)]
    n_people, n_columns = responses["people"].max(), min(len(channels), _N_COLUMNS)
    n_rows = ceil(len(channels) / n_columns)
    title = f"Responses to pulses, {n_people} {'people' if n_people > 1 else 'person'}"
    figure = new_figure(title, 1.0 + 1.9 * n_rows, simulated=simulated)
    panels = figure.subplots(n_rows, n_columns, sharey=True, squeeze=False).ravel()
    for axes, channel in zip(panels, channels, strict=False):
        rows = responses[responses["channel"] == channel]
        times_s, difference_uv = rows["time_s"], rows["attended_uv"] - rows["ignored_uv"]
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.plot(times_s, rows["attended_uv"], color=COLOURS[1], label="attended")
        axes.plot(times_s, rows["ignored_uv"], "--", color=COLOURS[0], label="ignored")
        axes.plot(
            times_s, difference_uv, color="black", linewidth=0.8, label="attended less ignored"
        )
        if (errors_uv := rows["difference_se_uv"]).notna().all():
            band = (difference_uv - errors_uv, difference_uv + errors_uv)
            label = "its standard error over people"
            axes.fill_between(times_s, *band, color="black", alpha=0.12, linewidth=0, label=label)
        axes.set_title(plain_text(channel), size=10)
        axes.set_xlim(0, times_s.max())
    for axes in panels[len(channels) :]:
        axes.set_visible(False)
    for axes in panels[: len(channels)][-n_columns:]:
        axes.set_xlabel("time from the pulse (s)")
    for axes in panels[::n_columns]:
        axes.set_ylabel("µV")
    legend_below(figure)
    return figure
