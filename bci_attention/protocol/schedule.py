"""From a paradigm to the timed steps of one person's session."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Final, NamedTuple

import numpy as np

from bci_attention.errors import InputError
from bci_attention.messages import Message, Option
from bci_attention.protocol.events import (
    CALIBRATION,
    REST,
    SIDES,
    TRIALS,
    Side,
    is_analysed,
    sounding_ears,
)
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


LEAD_IN_S: Final = 2.0
"""How much EEG is recorded before a session's first step."""
_MAX_SEED: Final = 2**32 - 1
_MAX_SESSION: Final = 9999


@dataclass(frozen=True)
class Step:
    """An event that is to happen, timed from the session's start."""

    label: str
    onset_s: float
    duration_s: float
    targets: tuple[Pulse, ...] = ()
    """The pulses that are longer, for the listener to count."""
    always_analysed: bool = False
    """Set by a task that analyses events whose names `is_analysed` does not know."""

    @property
    def analysed(self) -> bool:
        """Whether its EEG is analysed, so that it must be played whole and on time."""
        return self.always_analysed or is_analysed(self.label)

    @property
    def end_s(self) -> float:
        """When it is over."""
        return self.onset_s + self.duration_s

    @property
    def target_steps(self) -> list["Step"]:
        """Its targets as events, timed from its own onset."""
        return [Step(f"target/{side}", onset_s, TARGET_WIDTH_S) for side, onset_s in self.targets]


Schedule = tuple[Step, ...]


def check_seed(seed: int) -> None:
    """Refuse a seed that the generator would."""
    if not 0 <= seed <= _MAX_SEED:
        raise InputError(
            Message("{} cannot be {}.", Option.SEED, seed),
            f"Use a whole number from 0 to {_MAX_SEED}.",
        )


def check_session(session: int) -> None:
    """Refuse a number that a session cannot have."""
    if not 1 <= session <= _MAX_SESSION:
        raise InputError(
            Message("{} cannot be {}.", Option.SESSION, session), f"Use 1 to {_MAX_SESSION}."
        )


def steps_in_order(parts: Iterable[tuple[str | None, float]]) -> Schedule:
    """Return steps that follow each other, from each one's name and duration in seconds.

    A part with no name is a silence that is not a step, and one with no duration is left out.
    """
    steps, onset_s = [], 0.0
    for label, duration_s in parts:
        if label and duration_s:
            steps.append(Step(label, onset_s, duration_s))
        onset_s += duration_s
    return tuple(steps)


def split_into_blocks(schedule: Schedule) -> list[Schedule]:
    """Return each calibration, trial or sweep, with the cue before it and the rest after it."""
    blocks: list[list[Step]] = [[]]
    for step in schedule:
        if step.label != REST and any(earlier.analysed for earlier in blocks[-1]):
            blocks.append([])
        blocks[-1].append(step)
    return [tuple(block) for block in blocks]


def concatenate_blocks(blocks: Sequence[Schedule], onset_s: float) -> Schedule:
    """Return blocks moved so that each follows the one before, from an onset."""
    steps: list[Step] = []
    for block in blocks:
        shift_s = (steps[-1].end_s if steps else onset_s) - block[0].onset_s
        steps += (replace(step, onset_s=step.onset_s + shift_s) for step in block)
    return tuple(steps)
