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
from typing import TYPE_CHECKING, Any
from zlib import crc32

import numpy as np

from bci_attention.communication.stopping import check_answerable
from bci_attention.dataset.provenance import Provenance
from bci_attention.dataset.recordings import SavedRecording
from bci_attention.decoding.base import Decoder
from bci_attention.decoding.features import Inputs
from bci_attention.errors import InputError
from bci_attention.io.questions import MAX_QUESTIONS, Question, parse_question, read_questions
from bci_attention.messages import Message, Option
from bci_attention.protocol.events import side_of
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.phrases import check_language
from bci_attention.protocol.schedule import Schedule
from bci_attention.session.task import EegInfo, LiveSession, Replay, SimulationSettings
from bci_attention.stimuli.level import MeterReadings
from bci_attention.tasks.attention import AttentionTask
from bci_attention.tasks.questions.question_queue import QuestionQueue, control_questions
from bci_attention.tasks.questions.results import ConversationAnalyzer

if TYPE_CHECKING:
    from bci_attention.session.plan import Plan
    from bci_attention.session.runner import Runner
    from bci_attention.tasks.sounds import ToneSounds


@dataclass(frozen=True)
class ConversationOptions:
    """What the operator chooses for one conversation.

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
    round_rng : numpy.random.Generator
        Draws which ear means yes in each round, and the round's targets.
    answer_rng : numpy.random.Generator
        Draws a simulated listener's answers.
    """

    queue: QuestionQueue
    language: str
    voice: Path | None
    train: bool | None
    round_rng: np.random.Generator
    answer_rng: np.random.Generator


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
    ) -> "ToneSounds":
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

    def script(self, live: "LiveSession[Any, ToneSounds]") -> "Callable[[Runner], None]":
        """Prepare the speech, and return the conversation."""
        # Analysing a saved conversation must not load the voice or the simulator.
        from bci_attention.tasks.questions.conversation import (
            Conversation,
            ConversationSetup,
            simulated_answers,
        )
        from bci_attention.tasks.questions.prompts import Prompts

        options, setup = self._options, live.setup
        if options is None:
            raise InputError("There are no questions to ask.", "Hold a conversation with `ask`.")
        prompts = Prompts(options.language, options.voice, setup.rig.speaker.rate_hz)
        setup.notes.extend(prompts.notes)
        train = options.train
        if train is None:
            has_own_decoder = live.saved_decoder and live.saved_decoder.participant
            train = bool(self.paradigm.pulses.period_s) and not has_own_decoder
        practice = tuple(step for step in setup.schedule if side_of(step.label)) if train else ()
        script = ConversationSetup(
            queue=options.queue,
            prompts=prompts,
            practice=practice,
            round_rng=options.round_rng,
            available_s=setup.available_s,
            simulate_answer=simulated_answers(setup.listener, prompts, options.answer_rng),
        )
        return lambda runner: Conversation(
            script, self.paradigm, runner, live.analyzer, live.sounds
        ).run()

    def replay(self, saved: SavedRecording, schedule: Schedule) -> Replay:
        """Ask the questions over any recording, until it runs out."""
        note = f"{saved.path.name} is replayed, so this EEG does not hear these questions."
        return Replay(schedule, 0.0, [note])

    def remainder(self, earlier: Provenance, events: Sequence[str]) -> None:
        """Return nothing, since a conversation is not resumed."""


def plan_conversation(
    plan: "Plan",
    questions: int | str | PathLike[str] | Sequence[str] | None,
    controls: int,
    requests: Queue[str] | None,
    *,
    language: str,
    voice: Path | None,
    train: bool | None,
    live: bool,
) -> "Plan":
    """Turn the plan of a cued attention session into that of a conversation.

    Parameters
    ----------
    plan : Plan
        The plan, whose calibration and trials become the conversation's practice.
    questions : int, path, sequence of str or None
        A number of control questions, a file of questions, or their texts. With ``None`` the
        conversation goes on for as long as the operator types questions.
    controls : int
        How many control questions to ask first.
    requests : queue.Queue of str or None
        The lines that the operator types, if there is an operator.
    language, voice, train
        As in `ConversationOptions`.
    live : bool
        Whether a real person listens. If so, the seed does not fix which ear means yes.

    Returns
    -------
    Plan

    Raises
    ------
    InputError
        If there is nothing to ask, the questions cannot be read, or the paradigm does not suit.
    """
    if not isinstance(plan.task, AttentionTask):
        raise InputError(
            "An audiometry cannot ask questions.", Message("Leave out {}.", Option.PARADIGM)
        )
    check_answerable(plan.paradigm)
    language = check_language(language)
    seeds = [plan.seed, crc32(plan.paths.participant.encode()), plan.paths.session, 1]
    round_rng, control_rng, answer_rng = np.random.default_rng(seeds).spawn(3)
    if live:  # No real participant may get a sequence of ears that anyone has had before.
        round_rng = np.random.default_rng()
    control_supply = control_questions(language, control_rng)
    to_ask = _take_controls(control_supply, controls, Option.CONTROLS, minimum=0)
    to_ask += _list_questions(questions, control_supply)
    if not to_ask and requests is None:
        raise InputError("There is nothing to ask.", "Give questions, or a queue of requests.")
    if train and not plan.paradigm.pulses.period_s:
        raise InputError(
            Message("{} needs a paradigm with pulses, such as hybrid.", Option.TRAIN),
            "Leave it out.",
        )
    open_ended = questions is None and requests is not None
    queue = QuestionQueue(to_ask, control_supply, requests, open_ended=open_ended)
    options = ConversationOptions(queue, language, voice, train, round_rng, answer_rng)
    task = QuestionsTask(plan.paradigm, options)
    return replace(plan, task=task, paths=replace(plan.paths, task="ask"))


def _take_controls(
    supply: Iterator[Question], count: int, option: Option, *, minimum: int
) -> list[Question]:
    """Return the number of control questions that an option asks for."""
    if not minimum <= count <= MAX_QUESTIONS:
        raise InputError(
            Message("{} cannot be {}.", option, count), f"Use {minimum} to {MAX_QUESTIONS}."
        )
    return list(islice(supply, count))


def _list_questions(
    questions: int | str | PathLike[str] | Sequence[str] | None, control_supply: Iterator[Question]
) -> list[Question]:
    if questions is None:
        return []
    if isinstance(questions, int):
        return _take_controls(control_supply, questions, Option.QUESTIONS, minimum=1)
    if isinstance(questions, str | PathLike):
        if str(questions).endswith("?") and not Path(questions).is_file():
            raise InputError(
                Message("{} takes a file or a number, not a question.", Option.QUESTIONS),
                "Leave it out, and type the question when you are asked for one.",
            )
        return read_questions(Path(questions))
    if len(questions) > MAX_QUESTIONS:
        raise InputError(f"There are over {MAX_QUESTIONS} questions.", "Ask fewer at a time.")
    return [parse_question(line) for line in questions]
