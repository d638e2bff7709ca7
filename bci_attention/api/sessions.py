"""Running sessions: real, replayed and simulated."""

import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from queue import Queue
from typing import Any, Unpack

from bci_attention.api.options import (
    DEFAULT_DATA,
    FileArguments,
    StrPath,
    file_options,
    merge_overrides,
    names,
)
from bci_attention.api.recovery import recover_sessions
from bci_attention.api.sources import EegSource
from bci_attention.decoding.decider import Decider
from bci_attention.decoding.registry import Decoder, default_decoders, make_decoders
from bci_attention.detection.audiometer import Audiometer
from bci_attention.errors import InputError
from bci_attention.protocol.design import Design
from bci_attention.reports.page import render_report
from bci_attention.session.audiometry import conduct_audiometry
from bci_attention.session.conduct import conduct, starting_decoder
from bci_attention.session.observer import Observer
from bci_attention.session.plan import Plan, plan_session
from bci_attention.session.resuming import find_resumption
from bci_attention.session.rigs import Room, Setup
from bci_attention.storage.paradigms import load_design
from bci_attention.storage.participants import Participant, describe_participant
from bci_attention.storage.recordings import read_recording
from bci_attention.storage.text import write_new
from bci_attention.storage.transcripts import write_transcript
from bci_attention.studies.analysis import summarise
from bci_attention.studies.audiograms import make_audiogram
from bci_attention.studies.results import Results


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
    room = Room(fast, device, network)
    source = EegSource(stream, simulate, replay, room, file_options(file), listener, background)
    design = load_design(paradigm, merge_overrides(overrides, windows, channels, file), condition)
    person = describe_participant(participant, age, sex, handedness, group)
    observer = observer or Observer()
    recover_sessions(Path(data), observer)
    plan = _plan(design, person, Path(data), session, seed, False if replay else resume, observer)
    if plan.paradigm.is_audiometry and (decoders or windows):
        raise InputError("An audiometry has no trials. Leave out --decoder and --windows.")
    chosen = make_decoders(names(decoders) or default_decoders(plan.paradigm))
    with ExitStack() as stack:
        setup = source.open(stack, plan)
        analyst = conduct_any(plan, setup, chosen, observer, stop or threading.Event(), requests)
    return review(plan, analyst, observer)


def _plan(
    design: Design,
    person: Participant,
    root: Path,
    session: int | None,
    seed: int,
    resume: bool | Callable[[str], bool] | None,
    observer: Observer,
) -> Plan:
    fresh = plan_session(design, person, root, None if resume is True else session, seed)
    wanted = resume is True or (resume is not False and session is None)
    found = find_resumption(fresh, session) if wanted else None
    if resume is True and not found:
        raise InputError(
            f"Participant {person.label} has no session of {design.name}, with these settings, "
            "that ended between its first trial and its last. Leave out --resume."
        )
    if found and resume is None:
        flags = f"--session {found.plan.slot.session} --resume"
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
        plan_session(design, describe_participant(participant), Path(data), None, 0)
    )
    return found.offer if found else None


def conduct_any(
    plan: Plan,
    setup: Setup,
    decoders: Mapping[str, Decoder],
    observer: Observer,
    stop: threading.Event,
    requests: Queue[str] | None = None,
) -> Decider | Audiometer:
    """Run and save the session of any paradigm."""
    if plan.paradigm.is_audiometry:
        return conduct_audiometry(plan, setup, observer, stop, requests)
    start = starting_decoder(plan, setup, decoders)
    return conduct(plan, setup, decoders, observer, stop, start, requests=requests)


def review(plan: Plan, analyst: Decider | Audiometer, observer: Observer) -> Results:
    """Return a saved session's live results, and write its report and any transcript."""
    slot, saved = plan.slot, read_recording(plan.slot.recording)
    if isinstance(analyst, Audiometer):
        audiogram = make_audiogram(saved, analyst)
        results = Results((), audiogram.notes, audiograms=(audiogram,))
    else:
        result = summarise(saved, plan.paradigm, analyst)
        results = Results((result,), result.notes)
    later = (*results.notes[len(analyst.notes) :], *saved.clock.notes)
    for text in later:
        observer.note(text)
    made = saved.provenance
    notes = (*(made.notes if made else ()), *analyst.notes, *later)
    results = replace(
        results, notes=notes, report=slot.report, stopped=made.stopped if made else None
    )
    if results.answers:
        write_transcript(slot.transcript, results.answers, simulated=results.simulated)
        results = replace(results, transcript=slot.transcript)
    write_new(slot.report, render_report(results))
    return results
