"""Simulating many people."""

import re
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Final

from bci_attention.api.options import DEFAULT_DATA, StrPath
from bci_attention.api.recovery import recover_sessions
from bci_attention.api.sessions import conduct_any
from bci_attention.decoding.registry import default_decoders, make_decoders
from bci_attention.errors import InputError
from bci_attention.session.observer import Observer
from bci_attention.session.plan import plan_session
from bci_attention.session.rigs import Room, open_simulation
from bci_attention.simulation.presets import find_preset
from bci_attention.storage.discovery import find_recordings
from bci_attention.storage.paradigms import load_design
from bci_attention.storage.participants import Roster, describe_participant

MAX_PARTICIPANTS: Final = 1000


def simulate(
    paradigm: StrPath,
    *,
    participants: int,
    listener: str = "typical",
    background: StrPath | None = None,
    data: StrPath = DEFAULT_DATA,
    seed: int = 0,
    condition: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    group: str | None = None,
    observer: Observer | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> list[Path]:
    """Write a simulated cohort into ``data``, and return its recordings.

    People are called ``sim001`` and so on, after any who are there. Each has as many sessions as
    the paradigm says. ``background`` is a recording, or a folder of them to take in turn.
    ``progress`` is given what is being done, the sessions done and their total.
    """
    if not 1 <= participants <= MAX_PARTICIPANTS:
        raise InputError(f"--participants cannot be {participants}. Use 1 to {MAX_PARTICIPANTS}.")
    design, preset, root = (
        load_design(paradigm, overrides, condition),
        find_preset(listener),
        Path(data),
    )
    backgrounds = [] if background is None else find_recordings(Path(background))
    observer = observer or Observer()
    recover_sessions(root, observer)
    if 0 < len(backgrounds) < participants:
        observer.note(
            f"{participants} people share {len(backgrounds)} background recording(s), "
            "so their noise is not independent."
        )
    taken = [re.fullmatch(r"(?i)sim(\d+)", label) for label in Roster(root).labels]
    first = max((int(found[1]) for found in taken if found), default=0) + 1
    people = [
        number
        for number in range(first, first + participants)
        for _ in range(design.assign(number)[0].paradigm.sessions)
    ]
    stop = threading.Event()
    recordings = []
    for number in people:
        person = describe_participant(f"sim{number:03d}", group=group)
        plan = plan_session(design, person, root, None, seed)
        real = backgrounds[(number - 1) % len(backgrounds)] if backgrounds else None
        with ExitStack() as stack:
            setup = open_simulation(stack, plan, Room(fast=True), preset, real)
            decoders = make_decoders(default_decoders(plan.paradigm))
            conduct_any(plan, setup, decoders, observer, stop)
        # The seed gives these samples again, so their journal would only double the disk used.
        plan.slot.journal.unlink()
        with suppress(OSError):
            plan.slot.journal.parent.rmdir()
            plan.slot.journal.parent.parent.rmdir()
        if stop.is_set():
            raise KeyboardInterrupt
        recordings.append(plan.slot.recording)
        if progress:
            progress("simulating", len(recordings), len(people))
    return recordings
