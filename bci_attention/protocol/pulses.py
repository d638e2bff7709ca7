"""When each ear's pulses come, and which of them are targets."""

from typing import Final, NamedTuple

import numpy as np

from bci_attention.protocol.events import CALIBRATION, SIDES, TRIALS, Side, sounding_ears
from bci_attention.protocol.paradigm import Pulses

WIDTH_S: Final = 0.08
TARGET_WIDTH_S: Final = 0.18
_FIRST_S: Final = 0.1
_AFTER_TARGET_S: Final = 0.6
_TURN: Final = 6
"""Pulses in a row in one ear, in the calibration."""


class Pulse(NamedTuple):
    """One swell of one ear's sound, timed from its step's onset."""

    side: Side
    onset_s: float


def list_pulses(settings: Pulses, label: str, duration_s: float) -> list[Pulse]:
    """Return a step's pulses. The right ear's come midway between the left's.

    Two periodic responses cannot be told apart, so in the calibration the ears take turns.
    """
    if not settings.period_s:
        return []
    ears = sounding_ears(label)
    half_s = settings.period_s / 2
    count = int((duration_s - _FIRST_S - WIDTH_S) // half_s) + 1
    return [
        Pulse(SIDES[number % 2], round(_FIRST_S + number * half_s, 6))
        for number in range(count)
        if SIDES[number % 2] in ears
        and (label != CALIBRATION or number // (2 * _TURN) % 2 == number % 2)
    ]


def draw_targets(
    settings: Pulses, label: str, duration_s: float, rng: np.random.Generator
) -> tuple[Pulse, ...]:
    """Return a trial's targets. None is an ear's first pulse, follows another, or comes last."""
    if label not in TRIALS:
        return ()
    targets = []
    barred = set(SIDES)
    for pulse in list_pulses(settings, label, duration_s):
        if pulse.side in barred:
            barred.remove(pulse.side)
        elif pulse.onset_s + _AFTER_TARGET_S <= duration_s:
            share = settings.target_share
            if rng.random() < share / (1 - share):
                targets.append(pulse)
                barred.add(pulse.side)
    return tuple(targets)
