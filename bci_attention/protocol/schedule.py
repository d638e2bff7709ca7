"""From a paradigm to the timed steps of one person's session."""

from collections.abc import Sequence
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
    side_of,
    sounding_ears,
    sweep_name,
)
from bci_attention.protocol.paradigm import Paradigm, Pulses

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


def block_order(paradigm: Paradigm, *, seed: int, place: int, session: int) -> list[Side | None]:
    """Return the side to attend in each block; ``None`` is the calibration.

    ``place`` counts people within a condition from 0. Places 0 and 1 get mirrored orders, as
    do 2 and 3, so that each repetition is balanced over people. A shuffled calibration moves
    through every position, from pair to pair and from session to session.
    """
    check_seed(seed)
    if not 1 <= session <= _MAX_SESSION:
        raise InputError(
            Message("{} cannot be {}.", Option.SESSION, session), f"Use 1 to {_MAX_SESSION}."
        )
    count = paradigm.trials.count
    rng = np.random.default_rng([seed, session])
    ears = rng.permutation(np.arange(count) + rng.integers(2))
    order: list[Side | None] = [SIDES[(ear + place) % 2] for ear in ears]
    position = 0
    if paradigm.calibration.position == "shuffled":
        positions = np.random.default_rng(seed).permutation(count + 1)
        position = positions[(place // 2 + session) % (count + 1)]
    order.insert(position, None)
    return order


def build_schedule(paradigm: Paradigm, *, seed: int, place: int, session: int) -> Schedule:
    """Return every step of a session, in order. Silence after a cue is not a step."""
    order = block_order(paradigm, seed=seed, place=place, session=session)
    parts = _sweeps(paradigm) if paradigm.is_audiometry else _blocks(paradigm, order)
    steps = []
    onset_s = 0.0
    rng = np.random.default_rng([seed, session, place, 1])
    for label, duration_s in parts:
        if label and duration_s:
            targets = draw_targets(paradigm.pulses, label, duration_s, rng)
            steps.append(Step(label, onset_s, duration_s, targets))
        onset_s += duration_s
    return tuple(steps)


def _sweeps(paradigm: Paradigm) -> list[tuple[str | None, float]]:
    settings, parts = paradigm.audiometry, list[tuple[str | None, float]]()
    for level_db in settings.levels_db_spl:
        for done in range(0, settings.windows, settings.sweep_windows):
            windows = min(settings.sweep_windows, settings.windows - done)
            parts.append((sweep_name(level_db), windows * paradigm.analysis.window_s))
        parts.append((REST, settings.rest_s))
    return parts[:-1]


def _blocks(paradigm: Paradigm, order: list[Side | None]) -> list[tuple[str | None, float]]:
    trials, calibration = paradigm.trials, paradigm.calibration
    parts: list[tuple[str | None, float]] = []
    for side in order:
        if side is None:
            parts += [("cue/both", calibration.cue_s), (CALIBRATION, paradigm.calibration_s)]
            parts += [(REST, calibration.rest_s)]
        else:
            parts += [(f"cue/{side}", trials.cue_s), (None, trials.silence_s)]
            parts += [(f"listen/{side}", paradigm.listening_s), (REST, trials.rest_s)]
    if calibration.position == "shuffled":
        parts.pop()  # Shuffled blocks have rests between them only.
    return parts


def cued_trials(schedule: Schedule) -> Schedule:
    """Return a session's cues and trials alone, each cue followed by its trial."""
    return tuple(step for step in schedule if side_of(step.label))


def split_into_blocks(schedule: Schedule) -> list[Schedule]:
    """Return each calibration, trial or sweep, with the cue before it and the rest after it."""
    blocks: list[list[Step]] = [[]]
    for step in schedule:
        if step.label != REST and any(is_analysed(earlier.label) for earlier in blocks[-1]):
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
