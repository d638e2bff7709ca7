"""What all figures share."""

from base64 import b64encode
from collections.abc import Collection, Mapping, Sequence
from io import BytesIO
from typing import Final

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.eeg.electrodes import RIM, polar_positions
from bci_attention.protocol.events import SIDES

# Okabe and Ito's colours, which stay distinct with any colour vision.
COLOURS: Final = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")


def new_figure(title: str, height: float, *, simulated: bool) -> Figure:
    """Return a figure whose title says if its data are simulated."""
    figure = Figure(figsize=(9, height), layout="constrained")
    figure.suptitle(f"{title} (simulated)" if simulated else title, fontweight="bold")
    return figure


def data_url(figure: Figure | None) -> str | None:
    """Return a figure as an image to put inside a page."""
    if figure is None:
        return None
    png = BytesIO()
    figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
    return "data:image/png;base64," + b64encode(png.getvalue()).decode()


def scalp_maps(
    changes: Mapping[str, FloatArray],
    vectors: Mapping[str, ComplexArray],
    channels: Sequence[str],
    in_use: Collection[str],
    *,
    simulated: bool,
) -> Figure | None:
    """Return a row of maps for each named change (by modulator and channel), with its vectors.

    It takes three places on the scalp, not in a line, to draw one.
    """
    # Two derivations can share a midpoint, which a map cannot show.
    shown = np.sort(np.unique(polar_positions(channels).round(4), return_index=True)[1])
    places = polar_positions(channels)[shown]
    spans = [(places - places[0]).real, (places - places[0]).imag]
    if np.linalg.matrix_rank(spans, tol=1e-3) < 2 or not changes:
        return None
    title = "Coherence change from the calibration"
    figure = new_figure(title, 0.5 + 3.3 * len(changes), simulated=simulated)
    grid = figure.subplots(len(changes), 2, squeeze=False)
    limit = max(float(np.abs(list(changes.values())).max()), 0.3)
    scale = 0.9 * RIM / max(float(np.abs(list(vectors.values())).max()), 0.45)
    for row, (name, change) in zip(grid, changes.items(), strict=True):
        for axes, side, values, vector in zip(row, SIDES, change, vectors[name], strict=True):
            _draw_map(axes, values[shown], [channels[at] for at in shown], in_use, limit)
            axes.arrow(0, 0, scale * vector.real, scale * vector.imag, width=0.012, zorder=10,
                       length_includes_head=True, facecolor="black", edgecolor="white")  # fmt: skip
            axes.set_title(f"{name}, {side} modulator\nindex {vector.real:+.2f}", size=10)
    figure.colorbar(grid[0, 0].images[0], ax=grid, shrink=0.7, label="MSC, trial less calibration")
    return figure


def _draw_map(
    axes: Axes, values: FloatArray, channels: Sequence[str], in_use: Collection[str], limit: float
) -> None:
    points = polar_positions(channels)
    # Places that all lie on one circle cannot be triangulated.
    nudge = np.random.default_rng(0).normal(0, 1e-5, (points.size, 2))
    mne.viz.plot_topomap(
        values,
        np.column_stack([points.real, points.imag]) + nudge,
        axes=axes,
        sphere=(0, 0, 0, RIM),
        extrapolate="head",
        vlim=(-limit, limit),
        cmap="RdBu_r",
        contours=0,
        sensors=False,
        show=False,
    )
    fills = ["black" if name in in_use else "white" for name in channels]
    axes.scatter(points.real, points.imag, 18, fills, edgecolors="#444444", clip_on=False, zorder=9)
