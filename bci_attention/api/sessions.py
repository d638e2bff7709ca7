"""Running sessions: real, replayed and simulated."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bci_attention.api.options import DEFAULT_DATA, StrPath, merge_overrides, names
from bci_attention.decoding.registry import DEFAULT_DECODERS, make_decoders
from bci_attention.errors import InputError
from bci_attention.reports.page import render_report
from bci_attention.session.conduct import conduct
from bci_attention.session.observer import Observer
from bci_attention.session.plan import plan_session
from bci_attention.session.rigs import Room, open_replay, open_simulation, open_stream
from bci_attention.simulation.presets import find_preset
from bci_attention.storage.paradigms import load_design
from bci_attention.storage.participants import describe_participant
from bci_attention.storage.recordings import find_recordings, read_recording
from bci_attention.storage.text import write_new
from bci_attention.studies.analysis import summarise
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
    labels: str | Sequence[str] | None = None,
    unit: str | None = None,
    rate_hz: float | None = None,
    listener: str | None = None,
    background: StrPath | None = None,
    age: int | None = None,
    sex: str | None = None,
    handedness: str | None = None,
    group: str | None = None,
    observer: Observer | None = None,
    stop: threading.Event | None = None,
) -> Results:
    """Run a session, save it under ``data`` with its report, and return its live decisions.

    The EEG comes from one of ``stream``, ``simulate`` and ``replay``. The arguments are the
    options of ``bci-attention run``. Ctrl-C, setting ``stop`` or a device's failure ends the
    session early: it is saved all the same, and ``stopped`` in the result says why.
    """
    if isinstance(simulate, str):
        raise InputError(f"simulate is True or False. Write listener={simulate!r}.")
    given = {"--stream": stream, "--simulate": simulate or None, "--replay": replay}
    _check_source(
        [option for option, value in given.items() if value is not None],
        {
            ("--fast", "--simulate", "--replay"): fast or None,
            ("--labels", "--stream", "--replay"): labels,
            ("--unit", "--stream"): unit,
            ("--rate", "--replay"): rate_hz,
            ("--listener", "--simulate"): listener,
            ("--background", "--simulate"): background,
        },
    )
    design = load_design(paradigm, merge_overrides(overrides, windows, channels), condition)
    person = describe_participant(participant, age, sex, handedness, group)
    plan = plan_session(design, person, Path(data), session, seed)
    chosen = make_decoders(names(decoders) or DEFAULT_DECODERS)
    room = Room(fast, device, network)
    observer = observer or Observer()
    with ExitStack() as stack:
        if stream is not None:
            setup = open_stream(stack, plan, room, stream, names(labels), unit)
        elif replay is not None:
            setup = open_replay(stack, plan, room, _one_recording(replay), names(labels), rate_hz)
        else:
            real = None if background is None else _one_recording(background)
            setup = open_simulation(stack, plan, room, find_preset(listener or "typical"), real)
        decider = conduct(plan, setup, chosen, observer, stop or threading.Event())

    result = summarise(read_recording(plan.slot.recording), plan.paradigm, decider)
    for text in result.notes[len(decider.notes) :]:
        observer.note(text)
    made = result.provenance
    notes = (*(made.notes if made else ()), *result.notes)
    results = Results((result,), notes, plan.slot.report, made.stopped if made else None)
    write_new(plan.slot.report, render_report(results))
    return results


def _check_source(sources: list[str], dependent: Mapping[tuple[str, ...], object]) -> None:
    if len(sources) != 1:
        raise InputError(
            "A session needs one source of EEG. Give --stream NAME, --simulate or --replay FILE."
        )
    for (option, *suited), value in dependent.items():
        if value is not None and sources[0] not in suited:
            raise InputError(
                f"{option} goes with {' or '.join(suited)}, not {sources[0]}. Leave it out."
            )


def _one_recording(path: StrPath) -> Path:
    found = find_recordings(Path(path))
    if len(found) > 1:
        raise InputError(f"{path} holds {len(found)} recordings. Name one, such as {found[0]}.")
    return found[0]
