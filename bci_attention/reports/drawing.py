"""The style, legends and files of the reports' figures, and scalp maps of coherence.

Figures are made without pyplot, so they need no display and leave no global state.
"""

from base64 import b64encode
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from io import BytesIO
from math import ceil
from textwrap import fill
from typing import Any, Final

import mne
import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from bci_attention.arrays import ComplexArray, FloatArray
from bci_attention.eeg.electrodes import HEAD_RADIUS, polar_positions
from bci_attention.protocol.events import SIDES

COLOURS: Final = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
"""Okabe and Ito's colours, which stay distinct with any colour vision."""
GREY: Final = "#777777"
"""The colour of reference lines, such as the level of chance."""
_MARKERS: Final = "os^vDPX<>*p"
"""Their number shares no factor with that of the colours, so no pair repeats in 77 series."""
_DASHES: Final = ("-", "--", "-.", ":")
_WIDTH_INCHES: Final = 9
_POINTS_PER_INCH: Final = 72
_LEGEND_FONT_POINTS: Final = 10
_LEGEND_HANDLE_EMS: Final = 3
"""The length of a line in the legend, which is enough to show its dashes."""
_FORMATS: Final[dict[str, dict[str, None]]] = {
    "png": {"Software": None},
    "svg": {"Creator": None, "Date": None},
    "pdf": {"Creator": None, "Producer": None, "CreationDate": None},
}
"""The metadata to leave out of each format, so that the same figure gives the same bytes."""
_FILE_SETTINGS: Final[dict[Any, Any]] = {
    "svg.fonttype": "none",  # Text stays text, and is not traced.
    "svg.hashsalt": "bci-attention",  # Without one, the elements' ids are random.
    "pdf.fonttype": 42,  # TrueType. Many journals refuse the default, Type 3.
}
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


def plain_text(text: object, width: int = 32) -> str:
    """Return a user's text as a figure can show it, whole, in lines of ``width`` characters.

    Matplotlib would read dollar signs as a formula, and SVG cannot hold control characters.
    """
    printable = "".join(char if char.isprintable() else " " for char in str(text))
    return fill(printable, width).replace("$", r"\$")


def series_styles(
    names: Iterable[Hashable], label_format: str = "{}"
) -> dict[Hashable, dict[str, Any]]:
    """Give each series a look of its own, to be used in every panel of a figure.

    Parameters
    ----------
    names : iterable
        Every series of the whole figure, such as a table's column. Repeats are ignored.
    label_format : str
        Makes a name into its entry in the legend.

    Returns
    -------
    dict
        For each name, the keyword arguments of `Axes.plot`. No two share both colour and marker.
    """
    styles = {}
    for number, name in enumerate(dict.fromkeys(names)):
        label = plain_text(label_format.format(name))
        is_numbered = number >= len(COLOURS) * len(_MARKERS)
        styles[name] = {
            "color": COLOURS[number % len(COLOURS)],
            "marker": f"${number + 1}$" if is_numbered else _MARKERS[number % len(_MARKERS)],
            "markersize": 9 if is_numbered else 5,
            "linestyle": _DASHES[number // len(COLOURS) % len(_DASHES)],
            # A legend leaves out a label that begins with an underscore.
            "label": f" {label}" if label.startswith("_") else label,
        }
    return styles


def legend_below(figure: Figure, max_columns: int = 4) -> None:
    """Add one legend for all panels, with each label once, and make the figure taller to hold it.

    It has as many columns as fit, up to ``max_columns``.
    """
    handles = {
        label: handle
        for axes in figure.axes
        if axes.get_visible()
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    font = FontProperties(size=_LEGEND_FONT_POINTS)
    text_points = max(
        text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]
        for label in handles
        for line in label.split("\n")
    )
    column_points = text_points + (_LEGEND_HANDLE_EMS + 2) * _LEGEND_FONT_POINTS
    n_columns = int(np.clip(_WIDTH_INCHES * _POINTS_PER_INCH // column_points, 1, max_columns))
    figure.legend(
        handles.values(),
        handles.keys(),
        loc="outside lower center",
        ncols=n_columns,
        frameon=False,
        prop=font,
        handlelength=_LEGEND_HANDLE_EMS,
        columnspacing=1,
    )
    # The tallest column has at most the tallest entries.
    heights_ems = sorted(1.2 * label.count("\n") + 1.5 for label in handles)
    legend_points = _LEGEND_FONT_POINTS * sum(heights_ems[-ceil(len(handles) / n_columns) :])
    figure.set_figheight(figure.get_figheight() + legend_points / _POINTS_PER_INCH)


def encode(figure: Figure, *, vectors: bool = False) -> dict[str, bytes]:
    """Return a figure as PNG and, if ``vectors``, as SVG and PDF, by the files' endings."""
    encoded = {}
    with rc_context(_FILE_SETTINGS):
        for ending in _FORMATS if vectors else ["png"]:
            file = BytesIO()
            figure.savefig(file, format=ending, dpi=_DPI, metadata=_FORMATS[ending])
            encoded[ending] = file.getvalue()
            figure.set_layout_engine("none")  # Laying out is slow, and once will do.
    return encoded


def data_url(figure: Figure) -> str:
    """Encode a figure as a PNG data URL, to embed in HTML."""
    return png_url(encode(figure)["png"])


def png_url(png: bytes) -> str:
    """Return a PNG file as a data URL."""
    return "data:image/png;base64," + b64encode(png).decode()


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
        For each condition, the bias-corrected MSC less that of the calibration, at the left and
        right modulators.
    vectors : mapping of str to ndarray of complex, shape (2,)
        The spatial coherence of each change, which is drawn as an arrow. Its real part is the
        bias-corrected attention index.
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
            axes.set_title(f"{name}, {side} modulator\ncorrected index {vector.real:+.2f}", size=10)
    label = "corrected MSC, trial less calibration"
    figure.colorbar(grid[0, 0].images[0], ax=grid, shrink=0.7, label=label)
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
