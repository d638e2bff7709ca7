"""How the evidence for each answer grew."""

from collections import defaultdict
from typing import Final

import numpy as np
from matplotlib.figure import Figure

from bci_attention.reports.drawing import COLOURS, new_figure
from bci_attention.studies.results import Results

# Colour, line and the marker at its end.
_STYLES: Final = {
    "yes": (COLOURS[0], "-", "^"),
    "no": (COLOURS[1], "--", "v"),
    "unsure": ("#666666", ":", "o"),
}
_MOST_NUMBERED: Final = 20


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
        colour, dashes, marker = _STYLES[answer.answer]
        seconds = np.linspace(0, answer.seconds, len(curve))
        (lines[answer.answer],) = axes.plot(
            seconds, curve, dashes, color=colour, marker=marker, markevery=[-1], alpha=0.75
        )
        # Lines that end close together share a label.
        numbers[answer.seconds, round(15 * curve[-1] / reach)].append((answer.number, curve[-1]))
    if len(answers) <= _MOST_NUMBERED and len(results.sessions) == 1:
        for (end_s, _), ends in numbers.items():
            label = ", ".join(str(number) for number, _ in ends)
            axes.annotate(label, (end_s, ends[0][1]), (6, -3), textcoords="offset points", size=9)
    axes.set(xlabel="listening (s)", ylabel="evidence: yes above, no below", ylim=(-reach, reach))
    axes.set_xlim(0, 1.07 * max(answer.seconds for answer in answers))
    shown = [word for word in _STYLES if word in lines]
    handles = [lines[word] for word in shown]
    figure.legend(handles, shown, loc="outside lower center", ncols=3, frameon=False)
    return figure
