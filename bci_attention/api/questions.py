"""Asking yes/no questions."""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from os import PathLike
from pathlib import Path
from queue import Queue
from typing import Any, Unpack
from zlib import crc32

import numpy as np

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
from bci_attention.api.sessions import review
from bci_attention.communication.stopping import check_answerable
from bci_attention.dataset.paradigms import load_design
from bci_attention.dataset.participants import describe_participant
from bci_attention.decoding.registry import make_decoders
from bci_attention.errors import InputError
from bci_attention.io.questions import MAX_QUESTIONS, Question, parse_question, read_questions
from bci_attention.messages import Message, Option
from bci_attention.protocol.phrases import check_language
from bci_attention.protocol.schedule import cued_trials
from bci_attention.session.observer import Observer
from bci_attention.session.plan import plan_session
from bci_attention.session.rigs import DeviceOptions
from bci_attention.session.run_session import conduct, starting_decoder
from bci_attention.tasks.questions.conversation import Script, simulated_answers
from bci_attention.tasks.questions.prompts import Prompts
from bci_attention.tasks.questions.question_queue import QuestionQueue, control_questions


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
    plan = plan_session(design, describe_participant(participant), Path(data), None, seed)
    plan = replace(plan, slot=replace(plan.slot, task="ask"), open_ended=True)
    if plan.paradigm.is_audiometry:
        raise InputError(
            "An audiometry cannot ask questions.", Message("Leave out {}.", Option.PARADIGM)
        )
    check_answerable(plan.paradigm)
    language = check_language(language)
    person = [seed, crc32(plan.slot.participant.encode()), plan.slot.session, 1]
    coins, order, mind = np.random.default_rng(person).spawn(3)
    if stream is not None:
        coins = np.random.default_rng()  # Nobody real gets a sequence that anyone has had before.
    known = control_questions(language, order)
    listed = [*_controls("--controls", controls, 0, known), *_questions(questions, known)]
    if not listed and requests is None:
        raise InputError("There is nothing to ask.", "Give questions, or a queue of requests.")
    open_ended = questions is None and requests is not None
    agenda = QuestionQueue(listed, known, requests, open_ended=open_ended)
    hybrid = bool(plan.paradigm.pulses.period_s)
    if train and not hybrid:
        raise InputError(
            Message("{} needs a paradigm with pulses, such as hybrid.", Option.TRAIN),
            "Leave it out.",
        )
    decoders = make_decoders(["hybrid" if hybrid else "matched"])

    with ExitStack() as stack:
        setup = source.open(stack, plan)
        talk = Prompts(language, None if voice is None else Path(voice), setup.rig.speaker.rate_hz)
        setup.notes.extend(talk.notes)
        start = starting_decoder(plan, setup, decoders)
        if train is None:
            train = hybrid and not (start and start.participant)
        intend = simulated_answers(setup.listener, talk, mind)
        training = cued_trials(plan.schedule) if train else ()
        script = Script(agenda, talk, language, training, coins, setup.available_s, intend)
        decider = conduct(
            plan, setup, decoders, observer, stop or threading.Event(), start, script, requests
        )
    return review(plan, decider, observer)


def _controls(option: str, number: int, least: int, known: Iterator[Question]) -> list[Question]:
    if not least <= number <= MAX_QUESTIONS:
        raise InputError(f"{option} cannot be {number}.", f"Use {least} to {MAX_QUESTIONS}.")
    return list(islice(known, number))


def _questions(
    questions: int | StrPath | Sequence[str] | None, known: Iterator[Question]
) -> list[Question]:
    if isinstance(questions, int):
        return _controls("--questions", questions, 1, known)
    if isinstance(questions, str | PathLike):
        if str(questions).endswith("?") and not Path(questions).is_file():
            raise InputError(
                Message("{} takes a file or a number, not a question.", Option.QUESTIONS),
                "Leave it out, and type the question when you are asked for one.",
            )
        return read_questions(Path(questions))
    if len(questions or ()) > MAX_QUESTIONS:
        raise InputError(f"There are over {MAX_QUESTIONS} questions.", "Ask fewer at a time.")
    return [parse_question(line) for line in questions or ()]
