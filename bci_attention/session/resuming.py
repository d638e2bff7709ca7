"""Going on with a session that was stopped or killed."""

from dataclasses import dataclass, replace

from bci_attention.errors import InputError
from bci_attention.protocol.events import CALIBRATION, TRIALS
from bci_attention.protocol.schedule import blocks_of, build_schedule, in_a_row
from bci_attention.session.plan import Plan
from bci_attention.storage.dataset import Slot, next_part
from bci_attention.storage.sidecars import find_sidecar, read_provenance
from bci_attention.storage.typed_events import read_event_list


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


def _resumption(fresh: Plan, slot: Slot) -> Resumption | None:
    made, table = read_provenance(slot.recording), find_sidecar(slot.recording, "events.tsv")
    if not (made and table and made.stopped) or made.place is None or made.language:
        return None
    if made.paradigm != fresh.paradigm or made.paradigm.is_audiometry:
        return None
    if made.source.kind == "replay":
        return None
    schedule = build_schedule(made.paradigm, seed=made.seed, place=made.place, session=slot.session)
    blocks = blocks_of(schedule)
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
        schedule=in_a_row(rest, 0.0),
        trials_before=done,
        resumes=made.source.origin,
    )
    return Resumption(
        plan,
        f"Session {slot.session} of participant {slot.participant} ended after {done} of "
        f"{len(trials)} trials, on {made.started:%Y-%m-%d}. It can go on from trial {done + 1}, "
        "after a new calibration.",
    )
