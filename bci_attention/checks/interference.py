"""The check for narrow-band interference near a modulator.

A spectral line from a charger, a lamp or a screen is as coherent as an ASSR, so one that lies near
a modulator can hide a response or pass for one. Where there is such a line, the check proposes
the nearest modulator that is free of lines and that the task can play.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from math import ceil, floor
from typing import Any, Final

from bci_attention.checks.eeg import Excerpt
from bci_attention.checks.results import CheckItem
from bci_attention.eeg.quality import (
    LINE_SEGMENT_S,
    Quality,
    SpectralLine,
    find_lines,
    line_threshold_db,
)
from bci_attention.eeg.recording import USABLE_BANDWIDTH
from bci_attention.errors import InputError
from bci_attention.messages import Mention, Message, Option, listed
from bci_attention.protocol.design import build_paradigm, flatten_settings
from bci_attention.session.task import Task

# A bin is the frequency resolution of one window, which is 1 / window_s.
_NEAR_BINS: Final = 2
"""A line that is nearer than this to a modulator is a problem."""
_CLEAR_OF_LINES_BINS: Final = 3
"""A new modulator keeps further off, since lines wander."""
_CLEAR_OF_HARMONICS_BINS: Final = 1.5
_CLEAR_OF_PULSE_LINES_BINS: Final = 0.5
_HARMONIC_RATIOS: Final = (1 / 3, 1 / 2, 1, 2, 3)
_MAINS_HZ: Final = (50, 60, 100, 120)
_MAX_MOVE_HZ: Final = 12
_RESPONSE_TOLERANCE_HZ: Final = 0.2
"""If tones were playing, a line this near to a modulator is taken for the response."""


def check_interference(
    excerpt: Excerpt, qualities: Sequence[Quality], task: Task[Any, Any]
) -> CheckItem:
    """Look for spectral lines near the task's modulators.

    Parameters
    ----------
    excerpt : Excerpt
        The EEG.
    qualities : sequence of Quality
        The state of each electrode. Flat, railed and noisy ones are left out.
    task : Task
        Gives the modulators, and the settings that would move them.

    Returns
    -------
    CheckItem
        Its figures hold every line, and under ``overrides`` any settings that it proposes.
    """
    recording, modulators_hz = excerpt.recording, task.frequencies_hz
    usable = [quality.name for quality in qualities if quality.status in ("good", "mains")]
    if (
        not usable
        or recording.duration_s < LINE_SEGMENT_S
        or max(modulators_hz) >= USABLE_BANDWIDTH * recording.rate_hz
    ):
        text = (
            f"It needs {LINE_SEGMENT_S} s of a good electrode, at a rate that holds the modulators."
        )
        return CheckItem("interference", "skipped", text)
    rows = [recording.channels.index(name) for name in usable]
    lines = find_lines(recording.samples_uv[rows], recording.rate_hz)
    if excerpt.stimulated:
        lines = [
            line
            for line in lines
            if _distance_hz(line.frequency_hz, modulators_hz) > _RESPONSE_TOLERANCE_HZ
        ]
    near_hz = _NEAR_BINS / task.paradigm.analysis.window_s
    conflicts = [
        (line, modulator_hz)
        for line in lines
        for modulator_hz in modulators_hz
        if abs(line.frequency_hz - modulator_hz) < near_hz
    ]
    figures: dict[str, Any] = {"lines": [asdict(line) for line in lines]}
    if not conflicts:
        text = (
            f"No line of {line_threshold_db(recording.duration_s):.0f} dB or more is within "
            f"{near_hz:.1f} Hz of {listed((f'{hz:.2f}' for hz in modulators_hz), 'or')} Hz."
        )
        return CheckItem("interference", "ok", text, figures=figures)

    text = " ".join(
        f"A line at {line.frequency_hz:.1f} Hz stands {line.height_db:.0f} dB high, beside the "
        f"modulator at {modulator_hz:.2f} Hz."
        for line, modulator_hz in conflicts
    )
    remedy = "Find its source by switching off chargers, lamps and screens in turn."
    affected = sorted({modulators_hz.index(modulator_hz) for _, modulator_hz in conflicts})
    if overrides := propose_overrides(task, affected, lines, recording.rate_hz):
        remedy = Message("{} Or run with {}, which is clean here.", remedy, _mention(overrides))
        figures["overrides"] = overrides
    return CheckItem("interference", "problem", text, remedy, figures)


def propose_overrides(
    task: Task[Any, Any], affected: Sequence[int], lines: Sequence[SpectralLine], rate_hz: float
) -> dict[str, Any]:
    """Return settings that move some modulators to the nearest frequencies free of interference.

    Parameters
    ----------
    task : Task
        The task.
    affected : sequence of int
        Which of its ``frequencies_hz`` to move.
    lines : sequence of SpectralLine
        The lines to keep away from, besides the mains.
    rate_hz : float
        The EEG's sampling rate, which limits how high a modulator can be.

    Returns
    -------
    dict
        The paradigm's settings by dotted name. It is empty unless every one could be moved.
    """
    overrides: dict[str, Any] = {}
    for index in affected:
        for frequency_hz in _clean_frequencies_hz(task, index, lines, rate_hz):
            change = task.moved_frequency(index, round(frequency_hz, 3))
            if change is None:
                continue
            try:  # The next modulator must keep away from where this one now is.
                task = type(task)(
                    build_paradigm(flatten_settings(task.paradigm.model_dump()) | change)
                )
            except InputError:
                continue
            overrides |= change
            break
        else:
            return {}
    return overrides


def _clean_frequencies_hz(
    task: Task[Any, Any], index: int, lines: Sequence[SpectralLine], rate_hz: float
) -> Iterator[float]:
    """Yield where one modulator could go, with whole cycles in a window, the nearest first."""
    window_s, period_s = task.paradigm.analysis.window_s, task.paradigm.pulses.period_s
    others_hz = list(task.frequencies_hz)
    old_hz = others_hz.pop(index)
    lines_hz = [*_MAINS_HZ, *(line.frequency_hz for line in lines)]
    harmonics_hz = [other_hz * ratio for other_hz in others_hz for ratio in _HARMONIC_RATIOS]
    low_hz, high_hz = old_hz - _MAX_MOVE_HZ, min(old_hz + _MAX_MOVE_HZ, USABLE_BANDWIDTH * rate_hz)
    cycle_counts = range(ceil(low_hz * window_s), floor(high_hz * window_s))
    for cycles in sorted(cycle_counts, key=lambda count: abs(count - old_hz * window_s)):
        hz = cycles / window_s
        pulse_lines_hz = []
        if period_s:  # Pulses put lines at multiples of their rate from 0 and from each modulator.
            pulse_lines_hz = [
                base_hz + round((hz - base_hz) * period_s) / period_s for base_hz in (0, *others_hz)
            ]
        if (
            _distance_hz(hz, lines_hz) * window_s >= _CLEAR_OF_LINES_BINS
            and _distance_hz(hz, harmonics_hz) * window_s > _CLEAR_OF_HARMONICS_BINS
            and _distance_hz(hz, pulse_lines_hz) * window_s > _CLEAR_OF_PULSE_LINES_BINS
        ):
            yield hz


def _distance_hz(frequency_hz: float, others_hz: Sequence[float]) -> float:
    return min((abs(frequency_hz - other_hz) for other_hz in others_hz), default=float("inf"))


def _mention(overrides: Mapping[str, float | list[float]]) -> Mention:
    """Name all the settings in one mention, so that a front end can word them as one phrase."""
    settings = []
    for key, value in overrides.items():
        frequencies_hz = value if isinstance(value, list) else [value]
        settings.append(f"{key}={','.join(f'{hz:g}' for hz in frequencies_hz)}")
    flags = " ".join(f"{Option.OVERRIDES.flag} {setting}" for setting in settings)
    python = f"`{Option.OVERRIDES.keyword}={overrides!r}`"
    return Mention(Option.OVERRIDES, f"`{flags}`", python, value=", ".join(settings))
