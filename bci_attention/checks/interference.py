"""Interference near a modulator, and where to move the modulator."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from math import ceil, floor
from typing import Any, Final

from bci_attention.checks.eeg import Excerpt
from bci_attention.checks.results import Item
from bci_attention.eeg.quality import PIECE_S, Line, Quality, find_lines, least_height_db
from bci_attention.eeg.recording import USABLE_BANDWIDTH
from bci_attention.errors import InputError
from bci_attention.messages import Message, Option, listed
from bci_attention.protocol.design import build_paradigm, flatten
from bci_attention.session.task import Task

_NEAR_BINS: Final = 2
_CLEAR_BINS: Final = 3
"""A new modulator keeps further off, since lines wander."""
_MAINS_HZ: Final = (50, 60, 100, 120)
_REACH_HZ: Final = 12
_RESPONSE_HZ: Final = 0.2


def check_interference(
    excerpt: Excerpt, qualities: Sequence[Quality], task: Task[Any, Any]
) -> Item:
    """Look for lines near the modulators, on the electrodes that carry a signal."""
    recording, tested_hz = excerpt.recording, task.frequencies_hz
    live = [one.name for one in qualities if one.status in ("good", "mains")]
    if (
        not live
        or recording.duration_s < PIECE_S
        or max(tested_hz) >= USABLE_BANDWIDTH * recording.rate_hz
    ):
        text = f"It needs {PIECE_S} s of a good electrode, at a rate that holds the modulators."
        return Item("interference", "skipped", text)
    rows = [recording.channels.index(name) for name in live]
    lines = find_lines(recording.samples_uv[rows], recording.rate_hz)
    if excerpt.stimulated:
        lines = [one for one in lines if _gap_hz(one.frequency_hz, tested_hz) > _RESPONSE_HZ]
    near_hz = _NEAR_BINS / task.paradigm.analysis.window_s
    hits = [(one, hz) for one in lines for hz in tested_hz if abs(one.frequency_hz - hz) < near_hz]
    figures: dict[str, Any] = {"lines": [asdict(one) for one in lines]}
    if not hits:
        text = (
            f"No line of {least_height_db(recording.duration_s):.0f} dB or more is within "
            f"{near_hz:.1f} Hz of {listed((f'{hz:.2f}' for hz in tested_hz), 'or')} Hz."
        )
        return Item("interference", "ok", text, figures=figures)

    text = " ".join(
        f"A line at {one.frequency_hz:.1f} Hz stands {one.height_db:.0f} dB high, beside the "
        f"modulator at {hz:.2f} Hz."
        for one, hz in hits
    )
    remedy = "Find its source by switching off chargers, lamps and screens in turn."
    spoilt = sorted({tested_hz.index(hz) for _, hz in hits})
    if changes := cleaner_settings(task, spoilt, lines, recording.rate_hz):
        options = " ".join(
            Message("{} {}={}", Option.OVERRIDES, key, _typed(value))
            for key, value in changes.items()
        )
        remedy += f" Or run with `{options}`, which is clean here."
        figures["overrides"] = changes
    return Item("interference", "problem", text, remedy, figures)


def cleaner_settings(
    task: Task[Any, Any], spoilt: Sequence[int], lines: Sequence[Line], rate_hz: float
) -> dict[str, Any]:
    """Return settings that move these of ``tested_hz`` to the nearest clean places, if any."""
    changes: dict[str, Any] = {}
    for number in spoilt:
        for hz in _clean_places_hz(task, number, lines, rate_hz):
            change = task.moved_frequency(number, round(hz, 3))
            if change is None:
                continue
            try:
                task = type(task)(build_paradigm(flatten(task.paradigm.model_dump()) | change))
            except InputError:
                continue
            changes |= change
            break
        else:
            return {}
    return changes


def _clean_places_hz(
    task: Task[Any, Any], number: int, lines: Sequence[Line], rate_hz: float
) -> Iterator[float]:
    """Yield frequencies with whole cycles in a window, the nearest first."""
    window_s, period_s = task.paradigm.analysis.window_s, task.paradigm.pulses.period_s
    others_hz = list(task.frequencies_hz)
    old_hz = others_hz.pop(number)
    lines_hz = [*_MAINS_HZ, *(one.frequency_hz for one in lines)]
    harmonics_hz = [other * ratio for other in others_hz for ratio in (1 / 3, 1 / 2, 1, 2, 3)]
    low_hz, high_hz = old_hz - _REACH_HZ, min(old_hz + _REACH_HZ, USABLE_BANDWIDTH * rate_hz)
    counts = range(ceil(low_hz * window_s), floor(high_hz * window_s))
    for cycles in sorted(counts, key=lambda count: abs(count - old_hz * window_s)):
        hz = cycles / window_s
        # Pulses put lines at multiples of their rate, and as far each side of every modulator.
        pulsed_hz = [
            base + round((hz - base) * period_s) / period_s for base in (0, *others_hz) if period_s
        ]
        if (
            _gap_hz(hz, lines_hz) * window_s >= _CLEAR_BINS
            and _gap_hz(hz, harmonics_hz) * window_s > 1.5
            and _gap_hz(hz, pulsed_hz) * window_s > 0.5
        ):
            yield hz


def _gap_hz(hz: float, others_hz: Sequence[float]) -> float:
    return min((abs(hz - other) for other in others_hz), default=float("inf"))


def _typed(value: float | list[float]) -> str:
    return ",".join(f"{hz:g}" for hz in (value if isinstance(value, list) else [value]))
