"""Planning a session, new or resumed: everything that is settled before a device is opened.

A session that ended early is resumed as a further part of the same session, with its own
recording. That part keeps the first one's seed, so the remaining trials keep their order.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bci_attention.dataset.layout import SessionPaths, new_session_paths, next_part
from bci_attention.dataset.participants import Participant, ParticipantsTable
from bci_attention.dataset.provenance import read_provenance
from bci_attention.errors import InputError
from bci_attention.io.event_tables import read_event_list
from bci_attention.io.sidecars import find_sidecar
from bci_attention.protocol.design import Condition, Design
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.schedule import Schedule, check_seed, check_session
from bci_attention.session.task import Task


@dataclass(frozen=True)
class Plan:
    """Who hears what, and where it will be saved.

    Attributes
    ----------
    task : Task
        What the session does.
    paradigm_name : str
        The name of the paradigm or of its file.
    condition : Condition
        The participant's condition.
    participant : Participant
        Who takes part.
    paths : SessionPaths
        Where the session's files go.
    seed : int
        Fixes the order of the trials, and whatever else is drawn at random.
    schedule : tuple of Step
        The steps to play.
    place : int
        The participant's place in their condition, from 0, for counterbalancing.
    trials_before : int
        The trials in the earlier parts of a resumed session.
    resumed_origin : str or None
        If the session is resumed, the `Source.origin` of its earlier part's EEG.
    """

    task: Task[Any, Any]
    paradigm_name: str
    condition: Condition
    participant: Participant
    paths: SessionPaths
    seed: int
    schedule: Schedule
    place: int
    trials_before: int = 0
    resumed_origin: str | None = None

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
    """Plan a new session. Nothing is written.

    Parameters
    ----------
    design : Design
        The paradigm, with its conditions.
    task_for : callable
        Returns the task that a condition's settings describe.
    participant : Participant
        Who takes part. Their number decides their condition.
    root : Path
        The data folder.
    session : int or None
        The session's number, or ``None`` for the participant's next.
    seed : int
        Fixes whatever is drawn at random.

    Returns
    -------
    Plan
    """
    paths = new_session_paths(root, participant, design.name, session)
    condition, place = design.assign(ParticipantsTable(root).number(paths.participant))
    check_seed(seed)
    check_session(paths.session)
    task = task_for(condition.paradigm)
    schedule = task.schedule(seed=seed, place=place, session=paths.session)
    return Plan(task, design.name, condition, participant, paths, seed, schedule, place)


@dataclass(frozen=True)
class Resumption:
    """The plan for the rest of a session that ended early, and the sentences that offer it."""

    plan: Plan
    offer: str


def find_resumption(fresh: Plan, session: int | None = None) -> Resumption | None:
    """Find out whether an earlier session can be finished instead of starting a new one.

    Parameters
    ----------
    fresh : Plan
        The plan of the new session.
    session : int, optional
        The number of the session to finish. By default it is the participant's last.

    Returns
    -------
    Resumption or None
        ``None`` unless that session had the same settings, was no replay, and ended early at a
        point from which its task can go on.
    """
    paths = replace(fresh.paths, session=session or fresh.paths.session - 1)
    while replace(paths, part=paths.part + 1).recording.exists():
        paths = replace(paths, part=paths.part + 1)
    try:
        return _resume_after(fresh, paths)
    except InputError:  # A damaged earlier session must not keep a new one from starting.
        return None


def _resume_after(fresh: Plan, paths: SessionPaths) -> Resumption | None:
    """Plan the part that follows the one at ``paths``, if any can."""
    earlier = read_provenance(paths.recording)
    events_path = find_sidecar(paths.recording, "events.tsv")
    if not (earlier and events_path and earlier.stopped) or earlier.place is None:
        return None
    same_task = earlier.paradigm == fresh.paradigm and earlier.language == fresh.task.language
    if not same_task or earlier.source.kind == "replay":
        return None
    labels = [event.code for event in read_event_list(events_path)]
    remainder = fresh.task.remainder(earlier, labels)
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
        resumed_origin=earlier.source.origin,
    )
    return Resumption(
        plan,
        f"Session {paths.session} of participant {paths.participant} ended after {done} of "
        f"{remainder.trials_planned} trials, on {earlier.started:%Y-%m-%d}. It can go on from "
        f"trial {done + 1}, after a new calibration.",
    )
