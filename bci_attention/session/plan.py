"""Everything that is settled before a device is opened."""

from dataclasses import dataclass
from pathlib import Path

from bci_attention.protocol.design import Condition, Design
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.schedule import Schedule, build_schedule
from bci_attention.storage.dataset import Slot, find_slot
from bci_attention.storage.participants import Participant, Roster


@dataclass(frozen=True)
class Plan:
    """Who hears what, and where it will be saved."""

    paradigm_name: str
    condition: Condition
    participant: Participant
    slot: Slot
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
