"""A session report's figures. With several sessions, each shows their mean."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Final

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bci_attention.analysis.results import Results
from bci_attention.arrays import FloatArray
from bci_attention.decoding.coherence import spatial_coherence, vote
from bci_attention.eeg.electrodes import site
from bci_attention.protocol.events import CALIBRATION, SIDES
from bci_attention.reports.drawing import COLOURS, new_figure, scalp_maps
from bci_attention.tasks.audiogram import Audiogram
from bci_attention.tasks.trials import TrialResult

# Name, colour and marker.
_STYLES: Final = {
    CALIBRATION: ("calibration", "#666666", "o"),
    "listen/left": ("attend left", COLOURS[0], "<"),
    "listen/right": ("attend right", COLOURS[1], ">"),
    "listen/open": ("side unknown", COLOURS[2], "s"),
}
_MOST_NUMBERED: Final = 30


def _having(results: Results, label: str) -> list[TrialResult]:
    return [session for session in results.sessions if label in session.overview.patterns]


def _mean(sessions: Sequence[TrialResult], label: str, values: list[FloatArray]) -> FloatArray:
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


# Colour, line and the marker at its end.
_ANSWER_STYLES: Final = {
    "yes": (COLOURS[0], "-", "^"),
    "no": (COLOURS[1], "--", "v"),
    "unsure": ("#666666", ":", "o"),
}
_MOST_NUMBERED_ANSWERS: Final = 20


def evidence_figure(results: Results) -> Figure | None:
    """Return a line for each question, or ``None`` if none was listened to."""
    answers = [answer for answer in results.answers if answer.rounds]
    if not answers:
        return None
    figure = new_figure("Evidence, round by round", 4.8, simulated=results.simulated)
    axes = figure.subplots()
    axes.axhline(0, color="black", linewidth=0.8)
    lines = {}
    curves = [[0, *(one.evidence for one in answer.rounds)] for answer in answers]
    reach = 1.15 * max(3, *(abs(value) for curve in curves for value in curve))
    numbers = defaultdict(list)
    for answer, curve in zip(answers, curves, strict=True):
        colour, dashes, marker = _ANSWER_STYLES[answer.answer]
        seconds = np.linspace(0, answer.seconds, len(curve))
        (lines[answer.answer],) = axes.plot(
            seconds, curve, dashes, color=colour, marker=marker, markevery=[-1], alpha=0.75
        )
        # Lines that end close together share a label.
        numbers[answer.seconds, round(15 * curve[-1] / reach)].append((answer.number, curve[-1]))
    if len(answers) <= _MOST_NUMBERED_ANSWERS and len(results.sessions) == 1:
        for (end_s, _), ends in numbers.items():
            label = ", ".join(str(number) for number, _ in ends)
            axes.annotate(label, (end_s, ends[0][1]), (6, -3), textcoords="offset points", size=9)
    axes.set(xlabel="listening (s)", ylabel="evidence: yes above, no below", ylim=(-reach, reach))
    axes.set_xlim(0, 1.07 * max(answer.seconds for answer in answers))
    shown = [word for word in _ANSWER_STYLES if word in lines]
    handles = [lines[word] for word in shown]
    figure.legend(handles, shown, loc="outside lower center", ncols=3, frameon=False)
    return figure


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
