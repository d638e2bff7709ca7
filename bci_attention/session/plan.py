"""Going on with a session that was stopped or killed."""

from dataclasses import dataclass, replace
from pathlib import Path

from bci_attention.dataset.layout import SessionPaths, find_slot, next_part
from bci_attention.dataset.participants import Participant, Roster
from bci_attention.dataset.provenance import read_provenance
from bci_attention.errors import InputError
from bci_attention.io.event_tables import read_event_list
from bci_attention.io.sidecars import find_sidecar
from bci_attention.protocol.design import Condition, Design
from bci_attention.protocol.events import CALIBRATION, TRIALS
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.schedule import (
    Schedule,
    build_schedule,
    concatenate_blocks,
    split_into_blocks,
)


@dataclass(frozen=True)
class Plan:
    """Who hears what, and where it will be saved."""

    paradigm_name: str
    condition: Condition
    participant: Participant
    slot: SessionPaths
    seed: int
    schedule: Schedule
    place: int
    trials_before: int = 0
    resumes: str | None = None
    """Where the earlier part's EEG came from, if this goes on with a session."""
    open_ended: bool = False
    """Whether it is a conversation, whose length is not the schedule's."""

    @property
    def paradigm(self) -> Paradigm:
        """The settings of this participant's condition."""
        return self.condition.paradigm


def plan_session(
    design: Design, participant: Participant, root: Path, session: int | None, seed: int
) -> Plan:
    """Return the plan of a participant's session, by default the next. Nothing is written."""
    slot = find_slot(root, participant, design.name, session)
    number = Roster(root).number(slot.participant)
    condition, place = design.assign(number)
    schedule = build_schedule(condition.paradigm, seed=seed, place=place, session=slot.session)
    return Plan(design.name, condition, participant, slot, seed, schedule, place)


@dataclass(frozen=True)
class Resumption:
    """The plan of what is left, and the offer in words."""

    plan: Plan
    offer: str


def find_resumption(fresh: Plan, session: int | None = None) -> Resumption | None:
    """Return how to finish a person's last session, if it had these settings and ended early."""
    slot = replace(fresh.slot, session=session or fresh.slot.session - 1)
    while replace(slot, part=slot.part + 1).recording.exists():
        slot = replace(slot, part=slot.part + 1)
    try:
        return _resumption(fresh, slot)
    except InputError:  # A damaged earlier session must not keep a new one from starting.
        return None


def _resumption(fresh: Plan, slot: SessionPaths) -> Resumption | None:
    made, table = read_provenance(slot.recording), find_sidecar(slot.recording, "events.tsv")
    if not (made and table and made.stopped) or made.place is None or made.language:
        return None
    if made.paradigm != fresh.paradigm or made.paradigm.is_audiometry:
        return None
    if made.source.kind == "replay":
        return None
    schedule = build_schedule(made.paradigm, seed=made.seed, place=made.place, session=slot.session)
    blocks = split_into_blocks(schedule)
    trials = [block for block in blocks if any(step.label in TRIALS for step in block)]
    labels, done = [event.code for event in read_event_list(table)], made.trials_before
    for label in labels if CALIBRATION in labels else ():
        done += label in TRIALS and any(s.label == label for b in trials[done:][:1] for s in b)
    if not 0 < done < len(trials):
        return None
    rest = [block for block in blocks if block not in trials] + trials[done:]
    plan = replace(
        fresh,
        slot=next_part(slot),
        seed=made.seed,
        place=made.place,
        schedule=concatenate_blocks(rest, 0.0),
        trials_before=done,
        resumes=made.source.origin,
    )
    return Resumption(
        plan,
        f"Session {slot.session} of participant {slot.participant} ended after {done} of "
        f"{len(trials)} trials, on {made.started:%Y-%m-%d}. It can go on from trial {done + 1}, "
        "after a new calibration.",
    )
