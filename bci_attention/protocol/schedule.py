"""The timing of a session: its steps, their grouping into blocks, and the pulses within a step.

A step is an event that is yet to happen, and a schedule is a session's steps in order. A block is
one analysed step with the cue before it and the rest after it, and is played again as a whole
after a fault or a pause.
"""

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

LEAD_IN_S: Final = 2.0
"""How much EEG is recorded before a session's first step."""
PULSE_WIDTH_S: Final = 0.08
"""How long an ordinary pulse lasts."""
TARGET_WIDTH_S: Final = 0.18
"""How long a target lasts."""
_FIRST_PULSE_S: Final = 0.1
"""The onset of a step's first pulse, which is the left ear's."""
_AFTER_TARGET_S: Final = 0.6
"""How long a trial must go on after a target's onset, so that it holds the target's ERP."""
_PULSES_PER_TURN: Final = 6
"""In the calibration, how many pulses one ear gets before it is the other's turn."""
_MAX_SEED: Final = 2**32 - 1
_MAX_SESSION: Final = 9999


class Pulse(NamedTuple):
    """A brief rise in the level of one ear's sound, timed from its step's onset."""

    side: Side
    onset_s: float


@dataclass(frozen=True)
class Step:
    """An event that is yet to happen.

    Attributes
    ----------
    label : str
        The event's name.
    onset_s, duration_s : float
        When it begins, from the session's first step, and how long it lasts.
    targets : tuple of Pulse
        Those of its pulses that are long, for the participant to count.
    always_analysed : bool
        Is set by a task that analyses events whose names `is_analysed` does not know.
    pulses : tuple of Pulse
        Every pulse that is played and marked in it, targets included.
    """

    label: str
    onset_s: float
    duration_s: float
    targets: tuple[Pulse, ...] = ()
    always_analysed: bool = False
    pulses: tuple[Pulse, ...] = ()

    @property
    def analysed(self) -> bool:
        """Whether its EEG is analysed, so that it must be played whole and on time."""
        return self.always_analysed or is_analysed(self.label)

    @property
    def end_s(self) -> float:
        """When it is over."""
        return self.onset_s + self.duration_s

    @property
    def pulse_steps(self) -> list["Step"]:
        """Its pulses and targets as events, timed from its own onset."""
        return [
            Step(f"target/{pulse.side}", pulse.onset_s, TARGET_WIDTH_S)
            if pulse in self.targets
            else Step(f"pulse/{pulse.side}", pulse.onset_s, PULSE_WIDTH_S)
            for pulse in self.pulses
        ]

    def with_pulses(self, settings: Pulses) -> "Step":
        """Return the step with the pulses that a paradigm gives it."""
        return replace(self, pulses=tuple(list_pulses(settings, self.label, self.duration_s)))


Schedule = tuple[Step, ...]
"""Steps in the order of their onsets."""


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


def list_pulses(settings: Pulses, label: str, duration_s: float) -> list[Pulse]:
    """Return a step's pulses, targets included. The right ear's come midway between the left's.

    In the calibration the ears take turns, since the responses to two streams with one period
    could not be told apart.

    Parameters
    ----------
    settings : Pulses
        The period of the pulses.
    label : str
        The step's name, which says in which ears a tone plays.
    duration_s : float
        The step's length.

    Returns
    -------
    list of Pulse
        In the order of their onsets. It is empty if the paradigm has no pulses.
    """
    if not settings.period_s:
        return []
    ears = sounding_ears(label)
    half_s = settings.period_s / 2
    count = int((duration_s - _FIRST_PULSE_S - PULSE_WIDTH_S) // half_s) + 1
    pulses = []
    for number in range(count):
        side = SIDES[number % 2]
        whose_turn = SIDES[number // (2 * _PULSES_PER_TURN) % 2]
        if side in ears and (label != CALIBRATION or side == whose_turn):
            pulses.append(Pulse(side, round(_FIRST_PULSE_S + number * half_s, 6)))
    return pulses


def draw_targets(
    settings: Pulses, label: str, duration_s: float, rng: np.random.Generator
) -> tuple[Pulse, ...]:
    """Draw which of a trial's pulses are targets.

    A target is never an ear's first pulse, never follows another in the same ear, and never lies
    at the very end of the trial.

    Parameters
    ----------
    settings : Pulses
        The period of the pulses, and the share of them that are targets.
    label : str
        The step's name. Only a trial has targets.
    duration_s : float
        The step's length.
    rng : numpy.random.Generator
        Gives one number for each pulse that could be a target.

    Returns
    -------
    tuple of Pulse
        In the order of their onsets.
    """
    if label not in TRIALS:
        return ()
    # The pulse after each target is passed over, so the others need more than the share.
    probability = settings.target_share / (1 - settings.target_share)
    targets = []
    ineligible_ears = set(SIDES)
    for pulse in list_pulses(settings, label, duration_s):
        if pulse.side in ineligible_ears:
            ineligible_ears.remove(pulse.side)
        elif pulse.onset_s + _AFTER_TARGET_S <= duration_s and rng.random() < probability:
            targets.append(pulse)
            ineligible_ears.add(pulse.side)
    return tuple(targets)


def check_seed(seed: int) -> None:
    """Refuse a seed that is negative, or does not fit in 32 bits."""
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
