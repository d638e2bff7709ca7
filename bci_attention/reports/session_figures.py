"""The figures of a session's report.

With several sessions, the spectra and scalp maps show their mean. `FIGURES`, at the end, lists the
figures and captions of each section of the report.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from bci_attention.analysis.results import Results
from bci_attention.arrays import FloatArray
from bci_attention.decoding.coherence import spatial_coherence, vote
from bci_attention.eeg.electrodes import modern_name
from bci_attention.io.readers import identify_participant
from bci_attention.protocol.events import CALIBRATION, SIDES
from bci_attention.reports import evoked_figure
from bci_attention.reports.drawing import COLOURS, legend_below, new_figure, scalp_maps
from bci_attention.reports.hit_rates import RateRow, people_figure
from bci_attention.reports.people import score_people
from bci_attention.tasks.audiometry import Audiogram
from bci_attention.tasks.evoked import grand_average
from bci_attention.tasks.trials import TrialResult


@dataclass(frozen=True)
class _Style:
    """How one kind of event or answer is drawn. ``name`` is for the legend."""

    name: str
    colour: str
    marker: str
    line: str = "-"


_GREY: Final = "#666666"
_EVENT_STYLES: Final = {
    CALIBRATION: _Style("calibration", _GREY, "o"),
    "listen/left": _Style("attend left", COLOURS[0], "<"),
    "listen/right": _Style("attend right", COLOURS[1], ">", "--"),
    "listen/open": _Style("side unknown", COLOURS[2], "s"),
}
_ANSWER_STYLES: Final = {
    "yes": _Style("yes", COLOURS[0], "^"),
    "no": _Style("no", COLOURS[1], "v", "--"),
    "unsure": _Style("unsure", _GREY, "o", ":"),
}
_FINDING_MARKERS: Final = {"response": "o", "none": "x", "undecided": "$?$"}
# Beyond these counts, the numbers beside the points would hide each other.
_MAX_NUMBERED_TRIALS: Final = 30
_MAX_NUMBERED_ANSWERS: Final = 20


def hit_rates_figure(results: Results) -> Figure | None:
    """Plot each decoder's hit rate with each person's, if there are several people."""
    people = score_people(results)
    if len(people) < 2 or not results.is_scored:
        return None
    rows = {
        name: RateRow(
            score.hit_rate,
            score.interval,
            score.chance,
            [person.hits[name] / person.trials for person in people],
        )
        for name, score in results.scores.items()
    }
    title = f"Each decoder on {len(people)} people"
    return people_figure(title, {"": rows}, simulated=results.simulated)


def _has_indices(results: Results) -> bool:
    """Return whether there are scored trials with an attention index, and so with spectra."""
    trials = (trial for session in results.sessions for trial in session.trials)
    return results.is_scored and any(trial.outcome.index for trial in trials)


def index_figure(results: Results) -> Figure | None:
    """Plot each trial's two attention indices on each published classifier's decision regions."""
    if not _has_indices(results):
        return None
    figure = new_figure("Attention index, trial by trial", 5, simulated=results.simulated)
    indexed = [
        (trial.outcome, trial.outcome.index)
        for session in results.sessions
        for trial in session.trials
        if trial.outcome.index
    ]
    limit = 1.2 * max(float(np.abs([index for _, index in indexed]).max()), 0.1)
    grid = np.linspace(-limit, limit, 400)
    left, right = np.meshgrid(grid, grid)
    shades = ListedColormap([COLOURS[0], "white", COLOURS[1]])
    panels = figure.subplots(1, 2, sharey=True)
    for axes, decoder in zip(panels, ("contralateral", "modular"), strict=True):
        regions = vote(left, right, modular=decoder == "modular")
        extent = (-limit, limit, -limit, limit)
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
        for label, style in _EVENT_STYLES.items():
            points = [index for outcome, index in indexed if outcome.listening.event.label == label]
            if points:
                x, y = np.transpose(points)
                axes.scatter(x, y, c=style.colour, marker=style.marker, label=style.name, alpha=0.8)
        if len(results.sessions) == 1 and len(indexed) <= _MAX_NUMBERED_TRIALS:
            for outcome, index in indexed:
                axes.annotate(
                    str(outcome.number), index, (5, 3), textcoords="offset points", size=8
                )
        axes.set(title=decoder, xlabel="index at the left modulator (L)")
    panels[0].set_ylabel("index at the right modulator (R)")
    for colour, side in zip(COLOURS, SIDES, strict=False):
        # An image has no entry in a legend, so an empty patch stands for each shade.
        panels[-1].fill([], [], color=colour, alpha=0.2, label=f"says {side}")
    legend_below(figure, 5)
    return figure


def spectrum_figure(results: Results) -> Figure | None:
    """Plot power and MSC against frequency for each kind of event, and mark the modulators."""
    if not _has_indices(results):
        return None
    figure = new_figure("Spectra", 5.6, simulated=results.simulated)
    power, coherence = figure.subplots(2, sharex=True)
    measured = _sessions_with(results, CALIBRATION)
    grids_hz = [session.spectra.frequencies_hz for session in measured]
    grid_hz = np.unique(np.concatenate(grids_hz))
    for label, style in _EVENT_STYLES.items():
        if not (sessions := _sessions_with(results, label)):
            continue
        for axes, field in ((power, "power_uv2_hz"), (coherence, "coherence")):
            curves = [
                np.interp(
                    grid_hz, overview.frequencies_hz, getattr(overview.by_event[label], field)
                )
                for overview in (session.spectra for session in sessions)
            ]
            curve = _weighted_mean(sessions, label, curves)
            if axes is power:
                curve = np.maximum(curve, 1e-12)  # Its axis is logarithmic.
            axes.plot(
                grid_hz, curve, style.line, color=style.colour, linewidth=1.3, label=style.name
            )
    pairs = {session.paradigm.modulators_hz for session in measured}
    for side, hz in sorted({mark for pair in pairs for mark in zip(SIDES, pair, strict=True)}):
        for axes in (power, coherence):
            axes.axvline(hz, color="black", linestyle=":", linewidth=0.9, zorder=0)
        text = f"{side} ear\n{hz:.2f} Hz"
        power.text(hz, 1.02, text, transform=power.get_xaxis_transform(), ha="center", size=9)
    power.set(yscale="log", ylabel="power (µV²/Hz)")
    coherence.set(xlabel="frequency (Hz)", ylabel="coherence (corrected MSC)")
    legend_below(figure)
    return figure


def scalp_figure(results: Results) -> Figure | None:
    """Map the change in bias-corrected MSC from the calibration, by attended side and modulator.

    An arrow shows the spatial coherence of each change. There is no figure unless the sessions
    share three electrodes that are not in a line.
    """
    if not _has_indices(results):
        return None
    measured = _sessions_with(results, CALIBRATION)
    labels = [
        label for label in _EVENT_STYLES if label != CALIBRATION and _sessions_with(results, label)
    ]
    electrodes = [[modern_name(name) for name in session.spectra.channels] for session in measured]
    shared = [name for name in electrodes[0] if all(name in others for others in electrodes)]
    if not shared:
        return None
    maps, vectors = {}, {}
    for label in labels:
        sessions = _sessions_with(results, label)
        changes, arrows = [], []
        for session in sessions:
            change = session.spectra.by_event[label].change
            own = [modern_name(name) for name in session.spectra.channels]
            changes.append(change[:, [own.index(name) for name in shared]])
            arrow = spatial_coherence(change[:, : len(session.channels)], session.channels)
            arrows.append(np.array([arrow.real, arrow.imag]))
        title = _EVENT_STYLES[label].name
        maps[title] = _weighted_mean(sessions, label, changes)
        vectors[title] = np.array([1, 1j]) @ _weighted_mean(sessions, label, arrows)
    in_use = {modern_name(name) for session in measured for name in session.channels}
    return scalp_maps(maps, vectors, shared, in_use, simulated=results.simulated)


def _sessions_with(results: Results, label: str) -> list[TrialResult]:
    return [session for session in results.sessions if label in session.spectra.by_event]


def _weighted_mean(
    sessions: Sequence[TrialResult], label: str, values: list[FloatArray]
) -> FloatArray:
    """Average an array from each session, weighted by the session's count of that event."""
    counts = [session.spectra.by_event[label].count for session in sessions]
    return np.asarray(np.average(values, axis=0, weights=counts))


def evidence_figure(results: Results) -> Figure | None:
    """Plot each question's log odds of yes, round by round, if any question had a round."""
    answers = [answer for answer in results.answers if answer.rounds]
    if not answers:
        return None
    figure = new_figure("Evidence, round by round", 4.8, simulated=results.simulated)
    axes = figure.subplots()
    axes.axhline(0, color="black", linewidth=0.8)
    curves = [[0, *(round_.evidence for round_ in answer.rounds)] for answer in answers]
    limit = 1.15 * max(3, *(abs(value) for curve in curves for value in curve))
    numbers = defaultdict(list)
    for answer, curve in zip(answers, curves, strict=True):
        style = _ANSWER_STYLES[answer.answer]
        seconds = np.linspace(0, answer.seconds, len(curve))
        axes.plot(
            seconds,
            curve,
            style.line,
            color=style.colour,
            marker=style.marker,
            markevery=[-1],
            alpha=0.75,
            label=style.name,
        )
        # Lines that end close together share a label.
        numbers[answer.seconds, round(15 * curve[-1] / limit)].append((answer.number, curve[-1]))
    if len(answers) <= _MAX_NUMBERED_ANSWERS and len(results.sessions) == 1:
        for (end_s, _), ends in numbers.items():
            label = ", ".join(str(number) for number, _ in ends)
            axes.annotate(label, (end_s, ends[0][1]), (6, -3), textcoords="offset points", size=9)
    axes.set(xlabel="listening (s)", ylabel="evidence: yes above, no below", ylim=(-limit, limit))
    axes.set_xlim(0, 1.07 * max(answer.seconds for answer in answers))
    legend_below(figure)
    return figure


def audiogram_figure(audiogram: Audiogram) -> Figure | None:
    """Plot each sequential test's finding, and join the thresholds as an audiogram does."""
    if not audiogram.tone_results:
        return None
    title = "Responses by carrier and level"
    figure = new_figure(title, 4.2, simulated=bool(audiogram.listener))
    levels = sorted({test.level_db for test in audiogram.tone_results})
    carriers_hz = sorted({test.tone.carrier_hz for test in audiogram.tone_results})
    for axes, side, colour in zip(figure.subplots(1, 2, sharey=True), SIDES, COLOURS, strict=False):
        for finding, marker in _FINDING_MARKERS.items():
            points = [
                (carriers_hz.index(test.tone.carrier_hz), test.level_db)
                for test in audiogram.tone_results
                if (test.tone.side, test.finding) == (side, finding)
            ]
            if points:
                x, y = zip(*points, strict=True)
                axes.scatter(x, y, s=60, c="#333", marker=marker, zorder=3, label=finding)
        lowest = [threshold.level_db for threshold in audiogram.thresholds if threshold.ear == side]
        line = [float("nan") if level is None else level for level in lowest]
        label = f"lowest response, {side}"
        axes.plot(line, "o-", color=colour, markersize=15, markerfacecolor="none", label=label)
        axes.set_xticks(range(len(carriers_hz)), [f"{hz:g}" for hz in carriers_hz])
        axes.set(title=f"{side} ear", xlabel="carrier (Hz)", xlim=(-0.5, len(carriers_hz) - 0.5))
        axes.set(yticks=levels, ylim=(levels[-1] + 7, levels[0] - 7))
        axes.grid(color="#e2e2e2")
    figure.axes[0].set_ylabel(f"level of each tone, {audiogram.unit}")
    legend_below(figure, 3)
    return figure


def pulse_responses_figure(results: Results) -> Figure | None:
    """Plot the mean responses to attended and ignored pulses, if there were any."""
    rows = grand_average((identify_participant(one.path), one.evoked) for one in results.sessions)
    if not rows:
        return None
    return evoked_figure.draw_evoked(pd.DataFrame(rows), simulated=results.simulated)


FIGURES: Final[dict[str, list[tuple[Callable[[Results], Figure | None], str]]]] = {
    "answers": [
        (
            evidence_figure,
            "Each line is a question: the log odds of yes, if the listener is answering at all. It "
            "ends when its rounds agree better than chance allows, which depends on how steady the "
            "line is as well as on how far it goes. An unsure line is no answer, whichever way it "
            "leans.",
        )
    ],
    "scores": [
        (
            hit_rates_figure,
            "Bars are 95% intervals. Chance is the share of the more often cued ear in all the "
            "trials; the table below has each person's.",
        )
    ],
    "trials": [
        (
            index_figure,
            "An index is positive where coherence moved towards the right of the head. The shading "
            "is each published classifier's answer; white is undecided.",
        )
    ],
    "responses": [
        (pulse_responses_figure, evoked_figure.CAPTION),
        (
            spectrum_figure,
            "Means over the electrodes in use and the kept windows, less drift and mains. A "
            "response is a peak at its modulator. Coherence is corrected for the number of "
            "windows, so noise lies about zero in short trials and long calibrations alike.",
        ),
        (
            scalp_figure,
            "Seen from above, nose up. The arrow is the spatial coherence of the change, over the "
            "electrodes in use (filled dots). Its sideways part is the corrected attention index.",
        ),
    ],
}
"""For each section of the report, the function that draws each figure, and its caption.

A figure's files have its function's name, less ``_figure``. A function returns None if there is
nothing to draw.
"""
