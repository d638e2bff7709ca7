"""The task that asks yes/no questions.

It calibrates and practises as the cued attention task does. Then, for each question, "yes" is
spoken in one ear and "no" in the other, and the participant attends to the ear that said their
answer. Such rounds are repeated until the evidence suffices or the time is up.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from os import PathLike
from pathlib import Path
from queue import Queue
from typing import Any
from zlib import crc32

import numpy as np

from bci_attention.communication.stopping import check_answerable
from bci_attention.dataset.provenance import Provenance
from bci_attention.dataset.recordings import SavedRecording
from bci_attention.decoding.base import Decoder, Inputs
from bci_attention.errors import InputError
from bci_attention.io.questions import MAX_QUESTIONS, Question, parse_question, read_questions
from bci_attention.messages import Message, Option
from bci_attention.protocol.events import side_of
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.phrases import check_language
from bci_attention.protocol.schedule import Schedule
from bci_attention.session.plan import Plan
from bci_attention.session.runner import Runner
from bci_attention.session.task import EegInfo, LiveSession, Replay, SimulationSettings
from bci_attention.stimuli.level import MeterReadings
from bci_attention.tasks.attention import AttentionTask
from bci_attention.tasks.questions.conversation import Conversation, Script, simulated_answers
from bci_attention.tasks.questions.prompts import Prompts
from bci_attention.tasks.questions.question_queue import QuestionQueue, control_questions
from bci_attention.tasks.questions.results import ConversationAnalyzer
from bci_attention.tasks.sounds import ToneSounds


@dataclass(frozen=True)
class ConversationOptions:
    """What a carer chooses for one conversation.

    Attributes
    ----------
    queue : QuestionQueue
        The questions to ask.
    language : str
        The language of the spoken prompts.
    voice : Path or None
        A folder of recorded prompts.
    train : bool or None
        Whether to practise first. ``None`` means unless the participant has a saved decoder.
    coins : numpy.random.Generator
        Draws which ear means yes in each round.
    opinions : numpy.random.Generator
        Draws a simulated listener's answers.
    """

    queue: QuestionQueue
    language: str
    voice: Path | None
    train: bool | None
    coins: np.random.Generator
    opinions: np.random.Generator


class QuestionsTask(AttentionTask):
    """A yes/no conversation. Without ``options`` it can only analyse a saved one."""

    open_ended = True
    simulation = SimulationSettings(rate_hz=250)

    def __init__(self, paradigm: Paradigm, options: ConversationOptions | None = None) -> None:
        super().__init__(paradigm)
        self._options = options
        self.language = options.language if options else None

    def sounds(
        self, schedule: Schedule, rate_hz: int, readings: MeterReadings | None
    ) -> ToneSounds:
        """Prepare the tones. Which steps are played is only decided as the conversation goes."""
        return super().sounds((), rate_hz, readings)

    def decoder_names(self, requested: Sequence[str] | None, windows: int | None) -> Sequence[str]:
        """Return the best decoder that the paradigm allows."""
        return requested or ["hybrid" if self.paradigm.pulses.period_s else "matched"]

    def analyzer(
        self,
        eeg: EegInfo,
        decoders: Mapping[str, Decoder],
        extra_inputs: Inputs = Inputs.CLEAN_WINDOWS,
    ) -> ConversationAnalyzer:
        """Return an analyzer that also answers questions."""
        return ConversationAnalyzer(self.paradigm, eeg, decoders, extra_inputs)

    def script(self, live: LiveSession[Any, ToneSounds]) -> Callable[[Runner], None]:
        """Prepare the speech, and return the conversation."""
        options, setup = self._options, live.setup
        if options is None:
            raise InputError("There are no questions to ask.", "Hold a conversation with `ask`.")
        prompts = Prompts(options.language, options.voice, setup.rig.speaker.rate_hz)
        setup.notes.extend(prompts.notes)
        train = options.train
        if train is None:
            has_own_decoder = live.saved_decoder and live.saved_decoder.participant
            train = bool(self.paradigm.pulses.period_s) and not has_own_decoder
        practice = tuple(step for step in setup.schedule if train and side_of(step.label))
        intend = simulated_answers(setup.listener, prompts, options.opinions)
        script = Script(options.queue, prompts, practice, options.coins, setup.available_s, intend)
        return lambda runner: Conversation(
            script, self.paradigm, runner, live.analyzer, live.sounds
        ).hold()

    def replay(self, saved: SavedRecording, schedule: Schedule) -> Replay:
        """Ask the questions over any recording, until it runs out."""
        note = f"{saved.path.name} is replayed, so this EEG does not hear these questions."
        return Replay(schedule, 0.0, [note])

    def remainder(self, earlier: Provenance, events: Sequence[str]) -> None:
        """Return nothing, since a conversation is not resumed."""


def plan_conversation(
    plan: Plan,
    questions: int | str | PathLike[str] | Sequence[str] | None,
    controls: int,
    requests: Queue[str] | None,
    *,
    language: str,
    voice: Path | None,
    train: bool | None,
    live: bool,
) -> Plan:
    """Turn the plan of a cued attention session into that of a conversation.

    The arguments are those of `bci_attention.ask`, and ``live`` says that a real person listens.
    """
    if not isinstance(plan.task, AttentionTask):
        raise InputError(
            "An audiometry cannot ask questions.", Message("Leave out {}.", Option.PARADIGM)
        )
    check_answerable(plan.paradigm)
    language = check_language(language)
    person = [plan.seed, crc32(plan.paths.participant.encode()), plan.paths.session, 1]
    coins, order, opinions = np.random.default_rng(person).spawn(3)
    if live:
        coins = np.random.default_rng()  # Nobody real gets a sequence that anyone has had before.
    known = control_questions(language, order)
    listed = [*_controls(Option.CONTROLS, controls, 0, known), *_questions(questions, known)]
    if not listed and requests is None:
        raise InputError("There is nothing to ask.", "Give questions, or a queue of requests.")
    if train and not plan.paradigm.pulses.period_s:
        raise InputError(
            Message("{} needs a paradigm with pulses, such as hybrid.", Option.TRAIN),
            "Leave it out.",
        )
    open_ended = questions is None and requests is not None
    queue = QuestionQueue(listed, known, requests, open_ended=open_ended)
    options = ConversationOptions(queue, language, voice, train, coins, opinions)
    task = QuestionsTask(plan.paradigm, options)
    return replace(plan, task=task, paths=replace(plan.paths, task="ask"))


def _controls(option: Option, number: int, least: int, known: Iterator[Question]) -> list[Question]:
    if not least <= number <= MAX_QUESTIONS:
        raise InputError(
            Message("{} cannot be {}.", option, number), f"Use {least} to {MAX_QUESTIONS}."
        )
    return list(islice(known, number))


def _questions(
    questions: int | str | PathLike[str] | Sequence[str] | None, known: Iterator[Question]
) -> list[Question]:
    if isinstance(questions, int):
        return _controls(Option.QUESTIONS, questions, 1, known)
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
