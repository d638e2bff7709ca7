"""The script of a yes/no conversation: calibration, practice, and then each question's rounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.communication.controls import (
    Answer,
    describe_practice,
    describe_responses,
    judge_controls,
    make_answer,
)
from bci_attention.dataset.provenance import AskedQuestion
from bci_attention.io.questions import Question
from bci_attention.messages import Action, Message
from bci_attention.protocol import events
from bci_attention.protocol.events import WORDS, Word
from bci_attention.protocol.paradigm import MAX_SOUND_S, Paradigm
from bci_attention.protocol.schedule import Schedule, Step, concatenate_blocks, draw_targets
from bci_attention.session.faults import TrialAbortedError
from bci_attention.session.runner import LEAD_OUT_S, Runner
from bci_attention.simulation.listener import SimulatedListener
from bci_attention.tasks.questions.prompts import Prompts
from bci_attention.tasks.questions.question_queue import QuestionQueue
from bci_attention.tasks.questions.results import ConversationAnalyzer
from bci_attention.tasks.sounds import ToneSounds

_LEAD_S: Final = 0.6
"""From deciding on a sound to its onset. The speaker needs 0.4 s."""
_THINKING_S: Final = 1.5


class _OutOfTimeError(Exception):
    """The next sound would end after the EEG does, or after the limit."""


@dataclass(frozen=True)
class Script:
    """What a conversation is to do."""

    queue: QuestionQueue
    prompts: Prompts
    training: Schedule
    """The cued trials to practise on, if any."""
    coins: np.random.Generator
    available_s: float
    intend: Callable[[Question], events.Word | None]
    """Has a simulated listener settle on an answer, and returns it for the record."""


class Conversation:
    """Each sound is chosen when the one before it has been analysed."""

    def __init__(
        self,
        script: Script,
        paradigm: Paradigm,
        runner: Runner,
        analyzer: ConversationAnalyzer,
        sounds: ToneSounds,
    ) -> None:
        self._script, self._paradigm, self._runner, self._sounds = script, paradigm, runner, sounds
        self._queue, self._prompts = script.queue, script.prompts
        self._pipeline, self._answerer = analyzer.pipeline, analyzer.answerer
        self._observer = runner.observer
        self._answers: list[Answer] = []
        self._practised = not script.training
        self._prompts.match_level(sounds.amplitudes, paradigm.sound.depth)

    def hold(self) -> None:
        """Talk until the questions run out or the carer stops."""
        queue = self._queue
        self._runner.gives_up = partial(queue.read_in_a_fault, self._observer)
        try:
            self._prepare()
            while self._wait(for_question=True):
                if queue.recalibrating:
                    self._prepare()
                else:
                    self._ask(queue.pending.popleft())
            self._say(events.INSTRUCTION, self._prompts.phrases("goodbye"))
        except _OutOfTimeError:
            self._runner.note(
                f"The conversation ended at {self._runner.elapsed_s:.0f} s, as the recording or "
                "the longest session was over."
            )
        finally:
            if queue.pending:
                self._runner.note(f"{len(queue.pending)} question(s) in line were not asked.")

    def _play(self, steps: Sequence[Step], speech: FloatArray | None = None) -> None:
        """Play steps as soon as can be. ``speech`` is the sound of the first.

        What a fault spoils is played again, but a question is not taken up where it broke off.
        """
        self._sounds.prepare(steps)
        while True:
            timed = concatenate_blocks([tuple(steps)], max(self._runner.elapsed_s + _LEAD_S, 0))
            if timed[-1].end_s + LEAD_OUT_S > self._script.available_s:
                raise _OutOfTimeError
            sound_of = partial(self._sound_of, timed[0], speech)
            try:
                self._runner.play(timed, sound_of)
                return
            except TrialAbortedError:
                self._observer.paused(None)
                if self._runner.analysed:
                    return
                if steps[0].label in (events.QUESTION, *events.YES_CUES):
                    raise
            finally:
                self._queue.read(self._observer)

    def _sound_of(self, first: Step, speech: FloatArray | None, step: Step) -> FloatArray | None:
        return speech if speech is not None and step == first else self._sounds.of(step)

    def _say(self, label: str, speech: FloatArray, *, then_s: float = 0.0) -> None:
        spoken = Step(label, 0, len(speech) / self._prompts.rate_hz)
        self._play([spoken, *[Step(events.REST, spoken.end_s, then_s)] * bool(then_s)], speech)

    def _wait(self, *, for_question: bool) -> bool:
        """Sit out any pause, wait for a question if one is wanted, and return whether to go on."""
        queue, resting, prompted = self._queue, False, False
        while not queue.stopping:
            if queue.paused != resting:
                resting, prompted = queue.paused, False
                self._say(
                    events.INSTRUCTION, self._prompts.phrases("pause" if resting else "resume")
                )
                continue
            ready = not for_question or queue.pending or queue.recalibrating
            if not resting and (ready or not queue.open_ended):
                return bool(ready)
            if not prompted:
                self._observer.waiting(paused=resting)
            if self._runner.elapsed_s > self._script.available_s - LEAD_OUT_S:
                raise _OutOfTimeError
            self._runner.wait()
            prompted = not queue.read(self._observer, waiting=True)
        return False

    def _prepare(self) -> None:
        self._queue.recalibrating = False
        self._say(events.INSTRUCTION, self._prompts.phrases("calibration"), then_s=_THINKING_S)
        usual_s = self._paradigm.calibration_s
        found = self._calibrate(usual_s)
        if not found and not self._queue.stopping:
            self._observer.told("No response was found yet. Calibrating again, for longer.")
            found = self._calibrate(2 * usual_s if 2 * usual_s <= MAX_SOUND_S else usual_s)
        self._observer.told(describe_responses(self._pipeline.responses))
        if not found:
            return
        if not self._practised and self._wait(for_question=False):
            self._practise()
        if self._wait(for_question=False):
            pulses = ["asking-pulses"] * bool(self._paradigm.pulses.period_s)
            self._say(
                events.INSTRUCTION, self._prompts.phrases("asking", *pulses), then_s=_THINKING_S
            )

    def _calibrate(self, duration_s: float) -> bool:
        self._play([Step(events.CALIBRATION, 0, duration_s)])
        return any(response.found for response in self._pipeline.responses)

    def _practise(self) -> None:
        self._practised = True
        self._say(events.INSTRUCTION, self._prompts.phrases("training"), then_s=_THINKING_S)
        steps = self._script.training
        for cue, trial in zip(steps[::2], steps[1::2], strict=True):
            if not self._wait(for_question=False):
                return
            self._play([cue, trial, Step(events.REST, trial.end_s, _LEAD_S)])
        outcomes = self._pipeline.outcomes
        hits = sum([*outcome.decisions.values()][-1] == outcome.side for outcome in outcomes)
        self._observer.told(describe_practice(hits, len(outcomes)))

    def _ask(self, question: Question) -> None:
        queue, replies, journal = (
            self._queue,
            self._answerer.replies,
            self._runner.journal,
        )
        queue.last, known = question, len(replies)
        intended = self._script.intend(question)
        number = len(self._answers) + 1
        self._observer.asking(number, question.text)
        speech = self._prompts.question(question.text)
        journal.add_question(AskedQuestion(**vars(question), intended=intended))
        spoiled = False
        try:
            self._say(events.QUESTION, speech, then_s=_THINKING_S)
            self._rounds(known)
        except TrialAbortedError:
            spoiled = queue.paused = True
        if len(replies) == known:
            self._runner.note("A question was not spoken whole, or no EEG came. Ask it again.")
        else:
            self._close(question, number, intended)
        if spoiled and not queue.open_ended:
            queue.paused = False  # A list may have nobody there to end a pause.
            if len(replies) == known:
                queue.pending.appendleft(question)

    def _rounds(self, known: int) -> None:
        queue, replies = self._queue, self._answerer.replies
        for _ in range(self._paradigm.most_rounds * (len(replies) > known)):
            if replies[-1].settled or queue.paused or queue.stopping:
                break
            self._round()
            for last in replies[-1].rounds[-1:]:
                self._observer.weighed(last.evidence, last.threshold)

    def _close(self, question: Question, number: int, intended: events.Word | None) -> None:
        queue, replies = self._queue, self._answerer.replies
        self._runner.journal.add_answer(replies[-1].answer)
        self._answers.append(
            make_answer(number, replies[-1], question.text, question.expected, intended)
        )
        self._observer.answered(self._answers[-1])
        if question.expected:
            self._observer.told(judge_controls(self._answers).sentence)
        if replies[-1].settled or not (queue.paused or queue.stopping):
            self._say(events.FEEDBACK, self._prompts.phrases(f"answer-{replies[-1].answer}"))
        elif queue.paused and not queue.open_ended:
            queue.pending.appendleft(question)
            self._observer.told("That question will be asked afresh after the pause.")
        elif queue.paused:
            # The carer may well have another in mind by then, and take this one's answer for it.
            self._observer.told(
                Message("Question {} is dropped. {} to ask it afresh.", number, Action.ASK_AGAIN)
            )

    def _round(self) -> None:
        paradigm, coins = self._paradigm, self._script.coins
        ear = int(coins.integers(2))
        words = self._prompts.cue(events.SIDES[ear])
        cue = Step(events.YES_CUES[ear], 0, len(words) / self._prompts.rate_hz)
        targets = draw_targets(paradigm.pulses, events.OPEN_TRIAL, paradigm.round_s, coins)
        onset_s = cue.end_s + paradigm.ask.silence_s
        self._play([cue, Step(events.OPEN_TRIAL, onset_s, paradigm.round_s, targets)], words)


def simulated_answers(
    listener: SimulatedListener | None, prompts: Prompts, rng: np.random.Generator
) -> Callable[[Question], Word | None]:
    """Teach a listener the two words, and return what settles their answer to each question.

    They get every control right, toss a coin for any other, and do not change their mind.
    """
    if listener is None:
        return lambda _question: None
    listener.learn(prompts.words)
    opinions: dict[str | int, tuple[Question, Word]] = {}

    def intend(question: Question) -> Word:
        key = question.text or id(question)  # A spoken question has no text to know it by.
        opinions.setdefault(key, (question, WORDS[rng.integers(2)]))
        answer = question.expected or opinions[key][1]
        listener.intend(answer)
        return answer

    return intend
