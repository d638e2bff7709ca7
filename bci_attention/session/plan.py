"""Planning a session, new or resumed: everything that is settled before a device is opened."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bci_attention.dataset.layout import SessionPaths, find_slot, next_part
from bci_attention.dataset.participants import Participant, Roster
from bci_attention.dataset.provenance import read_provenance
from bci_attention.errors import InputError
from bci_attention.io.event_tables import read_event_list
from bci_attention.io.sidecars import find_sidecar
from bci_attention.protocol.design import Condition, Design
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.schedule import (
    Schedule,
    check_seed,
    check_session,
)
from bci_attention.session.task import Task


@dataclass(frozen=True)
class Plan:
    """Who hears what, and where it will be saved."""

    task: Task[Any, Any]
    paradigm_name: str
    condition: Condition
    participant: Participant
    paths: SessionPaths
    seed: int
    schedule: Schedule
    place: int
    trials_before: int = 0
    resumes: str | None = None
    """Where the earlier part's EEG came from, if this goes on with a session."""

    @property
    def paradigm(self) -> Paradigm:
        """The settings of this participant's condition."""
        return self.condition.paradigm


def plan_session(
    design: Design,
    task_for: Callable[[Paradigm], Task[Any, Any]],
    participant: Participant,
    root: Path,
    session: int | None,
    seed: int,
) -> Plan:
    """Return the plan of a participant's session, by default their next. Nothing is written."""
    paths = find_slot(root, participant, design.name, session)
    condition, place = design.assign(Roster(root).number(paths.participant))
    check_seed(seed)
    check_session(paths.session)
    task = task_for(condition.paradigm)
    schedule = task.schedule(seed=seed, place=place, session=paths.session)
    return Plan(task, design.name, condition, participant, paths, seed, schedule, place)


@dataclass(frozen=True)
class Resumption:
    """The plan of what is left, and the offer in words."""

    plan: Plan
    offer: str


def find_resumption(fresh: Plan, session: int | None = None) -> Resumption | None:
    """Return how to finish a person's last session, if it had these settings and ended early."""
    paths = replace(fresh.paths, session=session or fresh.paths.session - 1)
    while replace(paths, part=paths.part + 1).recording.exists():
        paths = replace(paths, part=paths.part + 1)
    try:
        return _resumption(fresh, paths)
    except InputError:  # A damaged earlier session must not keep a new one from starting.
        return None


def _resumption(fresh: Plan, paths: SessionPaths) -> Resumption | None:
    earlier, table = read_provenance(paths.recording), find_sidecar(paths.recording, "events.tsv")
    if not (earlier and table and earlier.stopped) or earlier.place is None:
        return None
    same_task = earlier.paradigm == fresh.paradigm and earlier.language == fresh.task.language
    if not same_task or earlier.source.kind == "replay":
        return None
    remainder = fresh.task.remainder(earlier, [event.code for event in read_event_list(table)])
    if remainder is None:
        return None
    done = remainder.trials_done
    plan = replace(
        fresh,
        paths=next_part(paths),
        seed=earlier.seed,
        place=earlier.place,
        schedule=remainder.schedule,
        trials_before=done,
        resumes=earlier.source.origin,
    )
    return Resumption(
        plan,
        f"Session {paths.session} of participant {paths.participant} ended after {done} of "
        f"{remainder.trials_planned} trials, on {earlier.started:%Y-%m-%d}. It can go on from "
        f"trial {done + 1}, after a new calibration.",
    )
