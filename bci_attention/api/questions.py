"""Asking yes/no questions."""

import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from queue import Queue
from typing import Any, Unpack

from bci_attention.analysis.results import Results
from bci_attention.api.arguments import (
    DEFAULT_DATA,
    EegSource,
    FileArguments,
    StrPath,
    file_options,
    merge_overrides,
)
from bci_attention.api.recordings import recover_sessions
from bci_attention.api.sessions import run_and_report
from bci_attention.dataset.paradigms import load_design
from bci_attention.dataset.participants import describe_participant
from bci_attention.session.observer import Observer
from bci_attention.session.plan import plan_session
from bci_attention.session.rigs import DeviceOptions
from bci_attention.tasks.questions.task import plan_conversation
from bci_attention.tasks.registry import task_for


def ask(
    *,
    participant: str,
    questions: int | StrPath | Sequence[str] | None = None,
    controls: int = 0,
    requests: Queue[str] | None = None,
    error_rate: float | None = None,
    time_limit_s: float | None = None,
    language: str = "en",
    voice: StrPath | None = None,
    train: bool | None = None,
    paradigm: StrPath = "hybrid",
    stream: str | None = None,
    simulate: bool = False,
    replay: StrPath | None = None,
    fast: bool = False,
    data: StrPath = DEFAULT_DATA,
    seed: int = 0,
    condition: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    windows: int | None = None,
    channels: str | Sequence[str] | None = None,
    device: str | None = None,
    network: bool = False,
    listener: str | None = None,
    background: StrPath | None = None,
    observer: Observer | None = None,
    stop: threading.Event | None = None,
    **file: Unpack[FileArguments],
) -> Results:
    """Hold a yes/no conversation, save it like any session, and return it with its ``answers``.

    ``questions`` is a list of them, the path of a file, or a number of control questions.
    ``requests`` takes lines as a carer types them: questions, and commands such as ``/stop``.
    Without ``questions`` the conversation lasts until that command. With no source of EEG named,
    the one EEG stream on LSL is used.
    """
    if stream is None and replay is None and not (simulate or fast or listener or background):
        stream = ""
    room = DeviceOptions(fast, device, network)
    source = EegSource(stream, simulate, replay, room, file_options(file), listener, background)
    short = {"ask.error_rate": error_rate, "ask.time_limit_s": time_limit_s, "ask.windows": windows}
    settings = merge_overrides(overrides, None, channels, file)
    settings |= {key: value for key, value in short.items() if value is not None}
    design = load_design(paradigm, settings, condition)
    observer = observer or Observer()
    recover_sessions(Path(data), observer)
    plan = plan_conversation(
        plan_session(design, task_for, describe_participant(participant), Path(data), None, seed),
        questions,
        controls,
        requests,
        language=language,
        voice=None if voice is None else Path(voice),
        train=train,
        live=stream is not None,
    )
    return run_and_report(
        plan, source, plan.task.decoder_names(None, None), observer, stop, requests
    )
