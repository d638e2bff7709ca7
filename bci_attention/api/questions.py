"""`ask`: a conversation of yes/no questions, answered by attending to one ear."""

import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from queue import Queue
from typing import Any, Unpack

from bci_attention.analysis.results import Results
from bci_attention.api.arguments import (
    DEFAULT_DATA,
    FileArguments,
    PathOrRaw,
    StrPath,
    file_options,
    merge_overrides,
)
from bci_attention.api.eeg_source import EegSource
from bci_attention.api.recordings import recover_sessions
from bci_attention.api.sessions import run_and_report
from bci_attention.dataset.paradigms import load_design
from bci_attention.dataset.participants import parse_participant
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
    replay: PathOrRaw | None = None,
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
    background: PathOrRaw | None = None,
    observer: Observer | None = None,
    stop: threading.Event | None = None,
    **file: Unpack[FileArguments],
) -> Results:
    """Hold a yes/no conversation, save it like any session, and return it with its answers.

    Accuracy has been measured only in simulation, and the answers must not decide care.

    Parameters
    ----------
    participant : str
        A pseudonym. Use the same one each day, so that earlier practice is found.
    questions : sequence of str, path-like or int, optional
        The questions, a file with one on each line, or a number of our control questions. One that
        ends in ``[yes]`` or ``[no]`` is a control, whose answer is known. By default questions come
        from ``requests``, and the conversation lasts until ``/stop``.
    controls : int, default 0
        How many of our control questions to ask first.
    requests : queue.Queue of str, optional
        Lines as a carer types them: questions, and commands such as ``/again`` and ``/stop``.
    error_rate : float, optional
        The share of questions to which someone who is not answering may get a yes or a no. By
        default the paradigm says, usually 0.05.
    time_limit_s : float, optional
        The seconds of listening after which an answer is "unsure". By default the paradigm says,
        usually 60.
    language : {"en", "pt"}, default "en"
        The language that is spoken to the participant.
    voice : path-like, optional
        A folder of your own recordings of the questions and phrases. By default a synthetic voice
        speaks.
    train : bool, optional
        Whether to begin with cued practice. By default there is practice until one has gone well.
    paradigm : str or path-like, default "hybrid"
        A shipped paradigm's name, or a TOML file.
    stream, simulate, replay : optional
        The source of EEG, as for `run`. If none is given, the only EEG stream on LSL is used.
    windows : int, optional
        The windows in each round of a question. By default the paradigm says, usually 2.
    fast, data, seed, condition, overrides, channels, device, network, listener, background, stop
        As for `run`, with the same defaults.
    observer : Observer, optional
        Is given warnings, progress, questions, evidence and answers. Nothing is printed otherwise.
    **file
        The file arguments, as for `run`.

    Returns
    -------
    Results
        With ``answers``, and the paths of the transcript and the report. If the conversation ended
        early, ``stopped`` says why.

    Raises
    ------
    InputError
        If an argument or a question cannot be used.
    DeviceError
        If the sound device or the amplifier fails before any EEG has come.
    """
    has_no_file = replay is None and background is None
    if stream is None and has_no_file and not (simulate or fast or listener):
        stream = ""  # The only stream of type EEG.
    devices = DeviceOptions(fast, device, network)
    source = EegSource(stream, simulate, replay, devices, file_options(file), listener, background)
    ask_settings = {
        "ask.error_rate": error_rate,
        "ask.time_limit_s": time_limit_s,
        "ask.windows": windows,
    }
    settings = merge_overrides(overrides, file, channels=channels)
    settings |= {key: value for key, value in ask_settings.items() if value is not None}
    design = load_design(paradigm, settings, condition)
    observer = observer or Observer()
    recover_sessions(Path(data), observer)
    person = parse_participant(participant)
    plan = plan_conversation(
        plan_session(design, task_for, person, Path(data), None, seed),
        questions,
        controls,
        requests,
        language=language,
        voice=None if voice is None else Path(voice),
        train=train,
        live=stream is not None,
    )
    decoder_names = plan.task.decoder_names(None, None)
    return run_and_report(plan, source, decoder_names, observer, stop, requests)
