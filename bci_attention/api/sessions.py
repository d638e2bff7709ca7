"""Running sessions: real, replayed and simulated."""

import re
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from queue import Queue
from typing import Any, Final, Unpack

from bci_attention.analysis.results import Results
from bci_attention.api.arguments import (
    DEFAULT_DATA,
    EegSource,
    FileArguments,
    StrPath,
    file_options,
    merge_overrides,
    names,
)
from bci_attention.api.recordings import recover_sessions, write_report
from bci_attention.dataset.paradigms import load_design
from bci_attention.dataset.participants import Participant, Roster, describe_participant
from bci_attention.dataset.recordings import read_recording
from bci_attention.decoding.registry import make_decoders
from bci_attention.errors import InputError
from bci_attention.io.readers import find_recordings
from bci_attention.messages import Message, Option
from bci_attention.protocol.design import Design
from bci_attention.session.observer import Observer
from bci_attention.session.plan import Plan, find_resumption, plan_session
from bci_attention.session.rigs import DeviceOptions, open_simulation
from bci_attention.session.run_session import run_session
from bci_attention.simulation.presets import find_preset
from bci_attention.tasks.registry import task_for


def run(
    paradigm: StrPath,
    *,
    participant: str,
    stream: str | None = None,
    simulate: bool = False,
    replay: StrPath | None = None,
    fast: bool = False,
    data: StrPath = DEFAULT_DATA,
    session: int | None = None,
    seed: int = 0,
    condition: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    windows: int | None = None,
    channels: str | Sequence[str] | None = None,
    decoders: str | Sequence[str] | None = None,
    device: str | None = None,
    network: bool = False,
    listener: str | None = None,
    background: StrPath | None = None,
    age: int | None = None,
    sex: str | None = None,
    handedness: str | None = None,
    group: str | None = None,
    observer: Observer | None = None,
    stop: threading.Event | None = None,
    requests: Queue[str] | None = None,
    resume: bool | Callable[[str], bool] | None = None,
    **file: Unpack[FileArguments],
) -> Results:
    """Run a session, save it under ``data`` with its report, and return its live decisions.

    The EEG comes from one of ``stream``, ``simulate`` and ``replay``. The arguments are the
    options of ``bci-attention run``. Ctrl-C, setting ``stop`` or a device's failure ends the
    session early: it is saved all the same, and ``stopped`` in the result says why.
    ``requests`` takes ``/pause``, ``/resume``, ``/repeat`` and ``/stop``. ``resume`` goes on with
    the person's last session if that ended early; a function is given the offer, and decides.
    """
    room = DeviceOptions(fast, device, network)
    source = EegSource(stream, simulate, replay, room, file_options(file), listener, background)
    design = load_design(paradigm, merge_overrides(overrides, windows, channels, file), condition)
    person = describe_participant(participant, age, sex, handedness, group)
    observer = observer or Observer()
    recover_sessions(Path(data), observer)
    plan = _plan(design, person, Path(data), session, seed, False if replay else resume, observer)
    decoder_names = plan.task.decoder_names(names(decoders), windows)
    return run_and_report(plan, source, decoder_names, observer, stop, requests)


def _plan(
    design: Design,
    person: Participant,
    root: Path,
    session: int | None,
    seed: int,
    resume: bool | Callable[[str], bool] | None,
    observer: Observer,
) -> Plan:
    fresh = plan_session(design, task_for, person, root, None if resume is True else session, seed)
    wanted = resume is True or (resume is not False and session is None)
    found = find_resumption(fresh, session) if wanted else None
    if resume is True and not found:
        raise InputError(
            f"Participant {person.label} has no session of {design.name}, with these settings, "
            "that ended between its first trial and its last.",
            Message("Leave out {}.", Option.RESUME),
        )
    if found and resume is None:
        flags = Message("{} {} {}", Option.SESSION, found.plan.paths.session, Option.RESUME)
        observer.note(f"{found.offer} For that, stop this new one and add {flags}.")
    elif found and (not callable(resume) or resume(found.offer)):
        return found.plan
    return fresh


def resumable(
    paradigm: StrPath,
    participant: str,
    *,
    data: StrPath = DEFAULT_DATA,
    channels: str | Sequence[str] | None = None,
) -> str | None:
    """Return the offer to go on with a person's last session, if there is one."""
    design = load_design(paradigm, merge_overrides(None, None, channels, {}))
    found = find_resumption(
        plan_session(design, task_for, describe_participant(participant), Path(data), None, 0)
    )
    return found.offer if found else None


def run_and_report(
    plan: Plan,
    source: EegSource,
    decoder_names: Sequence[str],
    observer: Observer,
    stop: threading.Event | None,
    requests: Queue[str] | None,
) -> Results:
    """Run a planned session, write its report and any transcript, and return its live results."""
    decoders = make_decoders(decoder_names)
    with ExitStack() as stack:
        setup = source.open(stack, plan)
        finished = run_session(plan, setup, decoders, observer, stop or threading.Event(), requests)
    analyzer, saved = finished.analyzer, read_recording(plan.paths.recording)
    result = analyzer.result(saved)
    new_notes = (*result.notes[len(analyzer.notes) :], *saved.clock.notes)
    for text in new_notes:
        observer.note(text)
    provenance = saved.provenance
    notes = (*(provenance.notes if provenance else ()), *analyzer.notes, *new_notes)
    results = Results((result,), notes, stopped=finished.stopped)
    return write_report(plan.paths, results)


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
        raise InputError(
            Message("{} cannot be {}.", Option.PARTICIPANTS, participants),
            f"Use 1 to {MAX_PARTICIPANTS}.",
        )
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
        plan = plan_session(design, task_for, person, root, None, seed)
        real = backgrounds[(number - 1) % len(backgrounds)] if backgrounds else None
        with ExitStack() as stack:
            setup = open_simulation(stack, plan, DeviceOptions(fast=True), preset, real)
            decoders = make_decoders(plan.task.decoder_names(None, None))
            run_session(plan, setup, decoders, observer, stop)
        # The seed gives these samples again, so their journal would only double the disk used.
        plan.paths.journal.unlink()
        with suppress(OSError):
            plan.paths.journal.parent.rmdir()
            plan.paths.journal.parent.parent.rmdir()
        if stop.is_set():
            raise KeyboardInterrupt
        recordings.append(plan.paths.recording)
        if progress:
            progress("simulating", len(recordings), len(people))
    return recordings
