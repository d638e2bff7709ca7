"""The style of the reports' figures, and scalp maps of the change in coherence.

Figures are made without pyplot, so they need no display and leave no global state.
"""

from base64 import b64encode
from collections.abc import Collection, Iterable, Mapping, Sequence
from io import BytesIO
from typing import Final

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.eeg.electrodes import HEAD_RADIUS, polar_positions
from bci_attention.protocol.events import SIDES

COLOURS: Final = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""Okabe and Ito's colours, which stay distinct with any colour vision."""
GREY: Final = "#777777"
"""The colour of reference lines, such as the level of chance."""
_WIDTH_INCHES: Final = 9
_DPI: Final = 130
_MIN_COLOUR_LIMIT: Final = 0.3
"""The least MSC change at the end of a map's colour scale, so that noise does not look large."""
_MIN_ARROW_LIMIT: Final = 0.45
"""Likewise, the least spatial coherence that gets an arrow of full length."""


def new_figure(title: str, height_inches: float, *, simulated: bool) -> Figure:
    """Return an empty figure, whose title says so if its data are simulated."""
    figure = Figure(figsize=(_WIDTH_INCHES, height_inches), layout="constrained")
    figure.suptitle(f"{title} (simulated)" if simulated else title, fontweight="bold")
    return figure


def escape_mathtext(text: object) -> str:
    """Escape dollar signs in a user's text, which matplotlib would read as a formula."""
    return str(text).replace("$", r"\$")


def legend_below(figure: Figure, axes: Iterable[Axes], n_columns: int = 4) -> None:
    """Add one legend under a figure, with each label that these axes have, once."""
    handles = {
        label: handle
        for panel in axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        handles.values(), handles.keys(), loc="outside lower center", ncols=n_columns, frameon=False
    )


def data_url(figure: Figure | None) -> str | None:
    """Encode a figure as a PNG data URL, to embed in HTML. None gives None."""
    if figure is None:
        return None
    png = BytesIO()
    figure.savefig(png, format="png", dpi=_DPI, metadata={"Software": None})
    return "data:image/png;base64," + b64encode(png.getvalue()).decode()


def scalp_maps(
    changes: Mapping[str, FloatArray],
    vectors: Mapping[str, ComplexArray],
    channels: Sequence[str],
    in_use: Collection[str],
    *,
    simulated: bool,
) -> Figure | None:
    """Draw scalp maps of the change in MSC, a row for each condition and a column for each ear.

    Parameters
    ----------
    changes : mapping of str to ndarray, shape (2, n_channels)
        For each condition, the MSC less that of the calibration, at the left and right modulators.
    vectors : mapping of str to ndarray of complex, shape (2,)
        The spatial coherence of each change, which is drawn as an arrow. Its real part is the
        attention index (Souza 2018).
    channels : sequence of str
        The channels' names, which give their positions.
    in_use : collection of str
        The channels that the index uses. They are drawn filled, and the others hollow.
    simulated : bool
        Whether the data are simulated.

    Returns
    -------
    Figure or None
        None if there is no condition, or if the channels all lie on one line.
    """
    # Two derivations can share a midpoint, which a map cannot show.
    shown = np.sort(np.unique(polar_positions(channels).round(4), return_index=True)[1])
    shown_channels = [channels[index] for index in shown]
    positions = polar_positions(channels)[shown]
    offsets = positions - positions[0]
    if np.linalg.matrix_rank([offsets.real, offsets.imag], tol=1e-3) < 2 or not changes:
        return None
    title = "Coherence change from the calibration"
    figure = new_figure(title, 0.5 + 3.3 * len(changes), simulated=simulated)
    grid = figure.subplots(len(changes), 2, squeeze=False)
    limit = max(float(np.abs(list(changes.values())).max()), _MIN_COLOUR_LIMIT)
    scale = 0.9 * HEAD_RADIUS / max(float(np.abs(list(vectors.values())).max()), _MIN_ARROW_LIMIT)
    for row, (name, change) in zip(grid, changes.items(), strict=True):
        for axes, side, values, vector in zip(row, SIDES, change, vectors[name], strict=True):
            _draw_map(axes, values[shown], shown_channels, in_use, limit)
            axes.arrow(0, 0, scale * vector.real, scale * vector.imag, width=0.012, zorder=10,
                       length_includes_head=True, facecolor="black", edgecolor="white")  # fmt: skip
            axes.set_title(f"{name}, {side} modulator\nindex {vector.real:+.2f}", size=10)
    figure.colorbar(grid[0, 0].images[0], ax=grid, shrink=0.7, label="MSC, trial less calibration")
    return figure


def _draw_map(
    axes: Axes, values: FloatArray, channels: Sequence[str], in_use: Collection[str], limit: float
) -> None:
    points = polar_positions(channels)
    # Positions that all lie on one circle cannot be triangulated.
    jitter = np.random.default_rng(0).normal(0, 1e-5, (points.size, 2))
    mne.viz.plot_topomap(
        values,
        np.column_stack([points.real, points.imag]) + jitter,
        axes=axes,
        sphere=(0, 0, 0, HEAD_RADIUS),
        extrapolate="head",
        vlim=(-limit, limit),
        cmap="RdBu_r",
        contours=0,
        sensors=False,
        show=False,
    )
    fills = ["black" if name in in_use else "white" for name in channels]
    axes.scatter(points.real, points.imag, 18, fills, edgecolors="#444444", clip_on=False, zorder=9)
