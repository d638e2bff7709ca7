"""A session report's figures. With several sessions, each shows their mean."""

from collections.abc import Sequence
from typing import Final

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bci_attention.arrays import FloatArray
from bci_attention.decoding.index import spatial_coherence
from bci_attention.decoding.published import vote
from bci_attention.eeg.electrodes import site
from bci_attention.protocol.events import CALIBRATION, SIDES
from bci_attention.reports.drawing import COLOURS, new_figure, scalp_maps
from bci_attention.studies.results import Results, SessionResult

# Name, colour and marker.
_STYLES: Final = {
    CALIBRATION: ("calibration", "#666666", "o"),
    "listen/left": ("attend left", COLOURS[0], "<"),
    "listen/right": ("attend right", COLOURS[1], ">"),
    "listen/open": ("side unknown", COLOURS[2], "s"),
}
_MOST_NUMBERED: Final = 30


def _having(results: Results, label: str) -> list[SessionResult]:
    return [session for session in results.sessions if label in session.overview.patterns]


def _mean(sessions: Sequence[SessionResult], label: str, values: list[FloatArray]) -> FloatArray:
    counts = [session.overview.patterns[label].count for session in sessions]
    return np.asarray(np.average(values, axis=0, weights=counts))


def index_figure(results: Results) -> Figure:
    """Return each trial's two indices, on the regions in which each classifier names each ear."""
    figure = new_figure("Attention index, trial by trial", 5.2, simulated=results.simulated)
    placed = [
        (trial.outcome, trial.outcome.index)
        for session in results.sessions
        for trial in session.trials
        if trial.outcome.index
    ]
    reach = 1.2 * max(float(np.abs([index for _, index in placed]).max()), 0.1)
    plane = np.linspace(-reach, reach, 400)
    left, right = np.meshgrid(plane, plane)
    shades = ListedColormap([COLOURS[0], "white", COLOURS[1]])
    panels = figure.subplots(1, 2, sharey=True)
    for axes, decoder in zip(panels, ("contralateral", "modular"), strict=True):
        regions = vote(left, right, modular=decoder == "modular")
        extent = (-reach, reach, -reach, reach)
        axes.imshow(
            regions,
            shades,
            alpha=0.13,
            origin="lower",
            extent=extent,
            aspect="auto",
            vmin=-1,
            vmax=1,
        )
        for label, (name, colour, marker) in _STYLES.items():
            if points := [index for one, index in placed if one.listening.event.label == label]:
                axes.scatter(*np.transpose(points), c=colour, marker=marker, label=name, alpha=0.8)
        if len(results.sessions) == 1 and len(placed) <= _MOST_NUMBERED:
            for one, index in placed:
                axes.annotate(str(one.number), index, (5, 3), textcoords="offset points", size=8)
        axes.set(title=decoder, xlabel="index at the left modulator (L)")
    panels[0].set_ylabel("index at the right modulator (R)")
    handles = panels[0].get_legend_handles_labels()[0]
    handles += [
        Patch(color=colour, alpha=0.2, label=f"says {side}")
        for colour, side in zip(COLOURS, SIDES, strict=False)
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False)
    return figure


def spectrum_figure(results: Results) -> Figure:
    """Return power and coherence against frequency, with the modulators marked."""
    figure = new_figure("Spectra", 5.6, simulated=results.simulated)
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
    if not shared:
        return None
    maps, vectors = {}, {}
    for label in labels:
        sessions = _having(results, label)
        changes, arrows = [], []
        for session in sessions:
            change = session.overview.patterns[label].change
            own = [site(name) for name in session.overview.channels]
            changes.append(change[:, [own.index(name) for name in shared]])
            arrow = spatial_coherence(change[:, : len(session.channels)], session.channels)
            arrows.append(np.array([arrow.real, arrow.imag]))
        maps[_STYLES[label][0]] = _mean(sessions, label, changes)
        vectors[_STYLES[label][0]] = np.array([1, 1j]) @ _mean(sessions, label, arrows)
    in_use = {site(name) for session in results.sessions for name in session.channels}
    return scalp_maps(maps, vectors, shared, in_use, simulated=results.simulated)
