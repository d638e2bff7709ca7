"""The report's figures. With several sessions, each shows their mean."""

from collections.abc import Sequence
from typing import Final

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bci_attention.arrays import FloatArray
from bci_attention.decoding.index import spatial_coherence
from bci_attention.eeg.electrodes import site
from bci_attention.eeg.positions import RIM, polar_positions
from bci_attention.protocol.events import CALIBRATION, SIDES
from bci_attention.studies.results import Results, SessionResult

# Name, colour and marker. The colours stay distinct with any colour vision.
_STYLES: Final = {
    CALIBRATION: ("calibration", "#666666", "o"),
    "listen/left": ("attend left", "#0072b2", "<"),
    "listen/right": ("attend right", "#d55e00", ">"),
    "listen/open": ("side unknown", "#009e73", "s"),
}
_MOST_NUMBERED: Final = 30


def _figure(results: Results, title: str, height: float) -> Figure:
    figure = Figure(figsize=(9, height), layout="constrained")
    figure.suptitle(f"{title} (simulated)" if results.simulated else title, fontweight="bold")
    return figure


def _having(results: Results, label: str) -> list[SessionResult]:
    return [session for session in results.sessions if label in session.overview.patterns]


def _mean(sessions: Sequence[SessionResult], label: str, values: list[FloatArray]) -> FloatArray:
    counts = [session.overview.patterns[label].count for session in sessions]
    return np.asarray(np.average(values, axis=0, weights=counts))


def index_figure(results: Results) -> Figure:
    """Return each trial's two indices, on the regions that the classifiers divide."""
    figure = _figure(results, "Attention index, trial by trial", 5.2)
    axes = figure.subplots()
    outcomes = [t.outcome for s in results.sessions for t in s.trials if t.outcome.index]
    for label, (name, colour, marker) in _STYLES.items():
        points = [o.index for o in outcomes if o.index and o.listening.event.label == label]
        if points:
            x, y = np.transpose(points)
            axes.scatter(x, y, c=colour, marker=marker, label=name, alpha=0.8, zorder=3)
    if len(results.sessions) == 1 and len(outcomes) <= _MOST_NUMBERED:
        for outcome in outcomes:
            point = outcome.index or (0, 0)
            axes.annotate(str(outcome.number), point, (5, 3), textcoords="offset points", size=8)
    reach = 1.3 * max(float(np.abs([o.index for o in outcomes if o.index]).max()), 0.1)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))
    axes.set(xlabel="index at the left modulator (L)", ylabel="index at the right modulator (R)")
    for ends in ([[-1, 1], [0, 0]], [[0, 0], [-1, 1]], [[0, -1], [0, 1]]):
        axes.plot(*(reach * np.array(ends)), color="#999999", linewidth=0.8)
    for x, y, text in (
        (0.8, 0.93, "both say left"),
        (0.2, 0.07, "both say right"),
        (0.8, 0.07, "undecided"),
        (0.33, 0.93, "modular: right\ncontralateral: left"),
        (0.11, 0.58, "modular: left\ncontralateral: right"),
    ):
        axes.text(x, y, text, transform=axes.transAxes, ha="center", va="center", color="#555555")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def spectrum_figure(results: Results) -> Figure:
    """Return power and coherence against frequency, with the modulators marked."""
    figure = _figure(results, "Spectra", 5.6)
    power, coherence = figure.subplots(2, sharex=True)
    grid_hz = np.unique(np.concatenate([s.overview.frequencies_hz for s in results.sessions]))
    for label, (name, colour, _) in _STYLES.items():
        if not (sessions := _having(results, label)):
            continue
        for axes, field in ((power, "power_uv2_hz"), (coherence, "coherence")):
            curves = [
                np.interp(grid_hz, view.frequencies_hz, getattr(view.patterns[label], field))
                for view in (session.overview for session in sessions)
            ]
            curve = np.maximum(_mean(sessions, label, curves), 1e-12)
            dashes = "--" if label == "listen/right" else "-"
            axes.plot(grid_hz, curve, dashes, color=colour, linewidth=1.3, label=name)
    pairs = {session.paradigm.modulators_hz for session in results.sessions}
    for side, hz in sorted({mark for pair in pairs for mark in zip(SIDES, pair, strict=True)}):
        for axes in (power, coherence):
            axes.axvline(hz, color="black", linestyle=":", linewidth=0.9, zorder=0)
        text = f"{side} ear\n{hz:.2f} Hz"
        power.text(hz, 1.02, text, transform=power.get_xaxis_transform(), ha="center", size=9)
    power.set(yscale="log", ylabel="power (µV²/Hz)")
    coherence.set(xlabel="frequency (Hz)", ylabel="coherence (MSC)", ylim=(0, None))
    power.legend(loc="lower left", frameon=False)
    return figure


def scalp_figure(results: Results) -> Figure | None:
    """Return maps of the coherence change, or ``None`` with under three shared electrodes."""
    labels = [label for label in _STYLES if label != CALIBRATION and _having(results, label)]
    sites = [[site(name) for name in s.overview.channels] for s in results.sessions]
    shared = [name for name in sites[0] if all(name in others for others in sites)]
    # Two derivations can share a midpoint, which a map cannot show.
    shared = list(dict(zip(polar_positions(shared).round(4), shared, strict=True)).values())
    if len(shared) < 3:
        return None
    maps, vectors = [], []
    for label in labels:
        sessions = _having(results, label)
        changes, arrows = [], []
        for session in sessions:
            change = session.overview.patterns[label].change
            own = [site(name) for name in session.overview.channels]
            changes.append(change[:, [own.index(name) for name in shared]])
            arrow = spatial_coherence(change[:, : len(session.channels)], session.channels)
            arrows.append(np.column_stack([arrow.real, arrow.imag]))
        maps.append(_mean(sessions, label, changes))
        vectors.append(_mean(sessions, label, arrows))

    figure = _figure(results, "Coherence change from the calibration", 0.5 + 3.3 * len(labels))
    grid = figure.subplots(len(labels), 2, squeeze=False)
    limit = max(float(np.abs(maps).max()), 0.3)
    scale = 0.9 * RIM / max(float(np.linalg.norm(vectors, axis=-1).max()), 0.45)
    in_use = {site(name) for session in results.sessions for name in session.channels}
    for row, label in enumerate(labels):
        for column, side in enumerate(SIDES):
            axes, vector = grid[row, column], vectors[row][column]
            _draw_map(axes, maps[row][column], shared, in_use, limit)
            axes.arrow(0, 0, *(scale * vector), width=0.012, length_includes_head=True,
                       facecolor="black", edgecolor="white", zorder=10)  # fmt: skip
            title = f"{_STYLES[label][0]}, {side} modulator\nindex {vector[0]:+.2f}"
            axes.set_title(title, size=10)
    figure.colorbar(grid[0, 0].images[0], ax=grid, shrink=0.7, label="MSC, trial less calibration")
    return figure


def _draw_map(
    axes: Axes, values: FloatArray, channels: Sequence[str], in_use: set[str], limit: float
) -> None:
    points = polar_positions(channels)
    mne.viz.plot_topomap(
        values,
        np.column_stack([points.real, points.imag]),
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
