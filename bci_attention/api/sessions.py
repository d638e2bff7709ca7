"""`run` and `simulate`: sessions with a live, replayed or simulated participant."""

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
    FileArguments,
    PathOrRaw,
    Paths,
    StrPath,
    file_options,
    merge_overrides,
    parse_names,
    parse_paths,
)
from bci_attention.api.eeg_source import EegSource
from bci_attention.api.recordings import recover_sessions, write_session_report
from bci_attention.dataset.paradigms import load_design
from bci_attention.dataset.participants import Participant, ParticipantsTable, parse_participant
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

_MAX_PARTICIPANTS: Final = 1000
"""The largest cohort that one call simulates."""


def run(
    paradigm: StrPath,
    *,
    participant: str,
    stream: str | None = None,
    simulate: bool = False,
    replay: PathOrRaw | None = None,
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
    background: PathOrRaw | None = None,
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
    """Run a session, save it as BIDS with its report, and return its live decisions.

    The EEG comes from exactly one of ``stream``, ``simulate`` and ``replay``. Ctrl-C, ``stop`` or
    a device's failure ends the session early. It is then saved and returned all the same, and
    ``stopped`` in the result says why.

    Parameters
    ----------
    paradigm : str or path-like
        A shipped paradigm's name, or a TOML file.
    participant : str
        A pseudonym of letters and digits. Its number picks the condition and the order of trials.
    stream : str, optional
        The name of the amplifier's LSL stream, or ``"NAME@HOST"`` if two share a name.
    simulate : bool, default False
        Whether the EEG comes from a simulated listener.
    replay : path-like or mne.io.Raw, optional
        A recording that stands in for the amplifier.
    fast : bool, default False
        Whether to simulate or replay silently, without waiting.
    data : path-like, default "participants"
        The data folder, a BIDS dataset. It is made if need be.
    session : int, optional
        The session's number, from 1. By default it is the participant's next.
    seed : int, default 0
        Fixes the orders, and any simulated listener.
    condition : str, optional
        The paradigm's condition to use, whatever the participant's number.
    overrides : mapping, optional
        Paradigm settings to change, by dotted key, as in ``{"trials.count": 4}``.
    windows, channels : optional
        The windows a trial and the electrodes, as for `analyze`.
    decoders : str or sequence of str, optional
        Registered names, or ``"module:Class"``. By default they are contralateral, modular and
        matched, or with pulses matched and hybrid.
    device : str, optional
        The sound device's name, or a unique part of it. Otherwise the default one is used.
    network : bool, default False
        Whether LSL reaches the lab's network, and not only this machine.
    listener : str, optional
        With ``simulate``, the listener's preset: typical (the default), weak, strong, deaf,
        impaired, absent, lopsided, drifting or drowsy.
    background : path-like or mne.io.Raw, optional
        With ``simulate``, real EEG to which the simulated responses are added.
    age : int, optional
        In years. This and the next three go into participants.tsv, and must not contradict it.
    sex : {"F", "M", "O"}, optional
    handedness : {"L", "R", "A"}, optional
    group : str, optional
        Any name.
    observer : Observer, optional
        Is given warnings, progress, EEG and decisions. Nothing is printed otherwise.
    stop : threading.Event, optional
        Set it from another thread to end the session.
    requests : queue.Queue of str, optional
        The operator's commands: ``/pause``, ``/resume``, ``/repeat`` and ``/stop``.
    resume : bool or callable, optional
        Whether to go on with the participant's last session, if that ended early. A function is
        given the offer in words, and decides. By default a new session starts, and a warning says
        how to resume. A replay always starts anew.
    **file
        The file arguments of `inspect`, for a replay or a background. A stream takes ``labels``
        and ``unit``, and any session takes ``reference`` and ``modulators_hz``.

    Returns
    -------
    Results
        The live decisions and scores, with the path of the report.

    Raises
    ------
    InputError
        If an argument cannot be used, or does not go with the source of EEG.
    DeviceError
        If the sound device or the amplifier fails before any EEG has come.
    """
    devices = DeviceOptions(fast, device, network)
    source = EegSource(stream, simulate, replay, devices, file_options(file), listener, background)
    settings = merge_overrides(overrides, file, windows=windows, channels=channels)
    design = load_design(paradigm, settings, condition)
    person = parse_participant(participant, age, sex, handedness, group)
    observer = observer or Observer()
    recover_sessions(Path(data), observer)
    if replay is not None:
        resume = False
    plan = _plan_new_or_resumed(design, person, Path(data), session, seed, resume, observer)
    decoder_names = plan.task.decoder_names(parse_names(decoders), windows)
    return run_and_report(plan, source, decoder_names, observer, stop, requests)


def _plan_new_or_resumed(
    design: Design,
    person: Participant,
    root: Path,
    session: int | None,
    seed: int,
    resume: bool | Callable[[str], bool] | None,
    observer: Observer,
) -> Plan:
    """Return the plan of a new session, or of the rest of one that ended early."""
    if resume is True:
        # Here the session's number names the one to resume, which is already taken.
        new = plan_session(design, task_for, person, root, None, seed)
        if resumption := find_resumption(new, session):
            return resumption.plan
        raise InputError(
            f"Participant {person.label} has no session of {design.name}, with these settings, "
            "that ended between its first trial and its last.",
            Message("Leave out {}.", Option.RESUME),
        )

    new = plan_session(design, task_for, person, root, session, seed)
    if resume is False or session is not None:
        return new
    resumption = find_resumption(new)
    if resumption is None:
        return new
    if resume is None:
        observer.note(
            Message(
                "{} For that, stop this new one and add {} {}.",
                resumption.offer,
                Option.SESSION.set_to(resumption.plan.paths.session),
                Option.RESUME,
            )
        )
        return new
    if callable(resume) and not resume(resumption.offer):
        return new
    return resumption.plan


def find_resume_offer(
    paradigm: StrPath,
    participant: str,
    *,
    data: StrPath = DEFAULT_DATA,
    channels: str | Sequence[str] | None = None,
) -> str | None:
    """Return the offer to resume a participant's last session, or None if it cannot be resumed."""
    design = load_design(paradigm, merge_overrides(None, {}, channels=channels))
    new = plan_session(design, task_for, parse_participant(participant), Path(data), None, 0)
    resumption = find_resumption(new)
    return resumption.offer if resumption else None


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
    # The analyzer's own notes were shown during the session.
    new_notes = (*result.notes[len(analyzer.notes) :], *saved.clock.notes)
    for text in new_notes:
        observer.note(text)
    session_notes = saved.provenance.notes if saved.provenance else ()
    notes = (*session_notes, *analyzer.notes, *new_notes)
    results = Results((result,), notes, stopped=finished.stopped)
    return write_session_report(plan.paths, results)


def simulate(
    paradigm: StrPath,
    *,
    participants: int,
    listener: str = "typical",
    background: Paths | None = None,
    data: StrPath = DEFAULT_DATA,
    seed: int = 0,
    condition: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    group: str | None = None,
    observer: Observer | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> list[Path]:
    """Write a simulated cohort as BIDS, and return its recordings.

    The participants are called ``sim001`` and so on, after any who are already there, and are
    spread over the paradigm's conditions. Each has as many sessions as the paradigm says. No
    reports are written.

    Parameters
    ----------
    paradigm : str or path-like
        A shipped paradigm's name, or a TOML file.
    participants : int
        How many to simulate, from 1 to 1000.
    listener : str, default "typical"
        The listeners' preset, as for `run`.
    background : path-like, mne.io.Raw, or a sequence of them, optional
        A real recording, or a folder or list of them to take in turn, to which the responses are
        added. By default the background EEG is synthetic.
    data : path-like, default "participants"
        The data folder.
    seed : int, default 0
        Fixes the orders and the listeners.
    condition, overrides : optional
        As for `run`.
    group : str, optional
        The group that participants.tsv gives them all.
    observer : Observer, optional
        Is given each session's warnings, progress and decisions.
    progress : callable, optional
        Is called with what is being done, the sessions done and their total.

    Returns
    -------
    list of Path
        Each session's BrainVision header.

    Raises
    ------
    InputError
        If an argument cannot be used.
    KeyboardInterrupt
        After Ctrl-C, once the session under way has been saved.
    """
    if not 1 <= participants <= _MAX_PARTICIPANTS:
        raise InputError(
            Message("{} cannot be {}.", Option.PARTICIPANTS, participants),
            f"Use 1 to {_MAX_PARTICIPANTS}.",
        )
    design = load_design(paradigm, overrides, condition)
    preset = find_preset(listener)
    root = Path(data)
    given = [] if background is None else parse_paths(background)
    backgrounds = [file for path in given for file in find_recordings(path)]
    observer = observer or Observer()
    recover_sessions(root, observer)
    if 0 < len(backgrounds) < participants:
        observer.note(
            f"{participants} people share {len(backgrounds)} background recording(s), "
            "so their noise is not independent."
        )
    first = _next_simulated_number(root)
    session_owners: list[int] = []  # A participant's number for each of their sessions.
    for number in range(first, first + participants):
        assigned, _ = design.assign(number)
        session_owners += [number] * assigned.paradigm.sessions

    stop = threading.Event()
    recordings = []
    for number in session_owners:
        person = parse_participant(f"sim{number:03d}", group=group)
        plan = plan_session(design, task_for, person, root, None, seed)
        real_eeg = backgrounds[(number - 1) % len(backgrounds)] if backgrounds else None
        with ExitStack() as stack:
            setup = open_simulation(stack, plan, DeviceOptions(fast=True), preset, real_eeg)
            decoders = make_decoders(plan.task.decoder_names(None, None))
            run_session(plan, setup, decoders, observer, stop)
        # The seed gives these samples again, so their journal would only double the disk used.
        _delete_journal(plan.paths.journal)
        if stop.is_set():
            raise KeyboardInterrupt
        recordings.append(plan.paths.recording)
        if progress:
            progress("simulating", len(recordings), len(session_owners))
    return recordings


def _next_simulated_number(root: Path) -> int:
    matches = [re.fullmatch(r"(?i)sim(\d+)", label) for label in ParticipantsTable(root).labels]
    return max((int(match[1]) for match in matches if match), default=0) + 1


def _delete_journal(journal: Path) -> None:
    """Delete a journal, and its session's and participant's folders if they are then empty."""
    journal.unlink()
    with suppress(OSError):
        journal.parent.rmdir()
        journal.parent.parent.rmdir()
