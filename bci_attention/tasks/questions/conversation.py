"""The course of a yes/no conversation: calibration, practice, and then each question's rounds.

Unlike the other tasks, a conversation has no fixed schedule. Each sound is chosen only when the
one before it has been analysed, and the operator may add questions, pause or stop at any time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.communication.answers import Reply
from bci_attention.communication.controls import (
    Answer,
    describe_practice,
    describe_responses,
    make_answer,
    tally_controls,
)
from bci_attention.dataset.provenance import AskedQuestion
from bci_attention.io.questions import Question
from bci_attention.messages import Action, Message
from bci_attention.protocol.events import (
    CALIBRATION,
    FEEDBACK,
    INSTRUCTION,
    OPEN_TRIAL,
    QUESTION,
    REST,
    SIDES,
    WORDS,
    YES_CUES,
    Word,
)
from bci_attention.protocol.paradigm import MAX_SOUND_S, Paradigm
from bci_attention.protocol.schedule import Schedule, Step, concatenate_blocks, draw_targets
from bci_attention.session.faults import TrialAbortedError
from bci_attention.session.runner import LEAD_OUT_S, Runner
from bci_attention.simulation.listener import SimulatedListener
from bci_attention.tasks.questions.prompts import Prompts
from bci_attention.tasks.questions.question_queue import QuestionQueue
from bci_attention.tasks.questions.results import ConversationAnalyzer
from bci_attention.tasks.sounds import ToneSounds

_SCHEDULE_AHEAD_S: Final = 0.6
"""The time from choosing a sound to its onset. The speaker needs 0.4 s."""
_THINKING_S: Final = 1.5
"""The silence after an instruction or a question, in which the participant takes it in."""


class _OutOfTimeError(Exception):
    """The next sound would end after a replayed recording does, or after the longest session."""


@dataclass(frozen=True)
class ConversationSetup:
    """What one conversation is to ask, and with what.

    Attributes
    ----------
    queue : QuestionQueue
        The questions, and the operator's commands.
    prompts : Prompts
        The speech.
    practice : tuple of Step
        Cues and trials to practise on, alternately. It is empty if there is no practice.
    round_rng : numpy.random.Generator
        Draws which ear means yes in each round, and the round's targets.
    available_s : float
        How long the session may last.
    simulate_answer : callable
        Has a simulated listener choose an answer to a question, and returns it to be saved.
        It returns ``None`` if the listener is not simulated.
    """

    queue: QuestionQueue
    prompts: Prompts
    practice: Schedule
    round_rng: np.random.Generator
    available_s: float
    simulate_answer: Callable[[Question], Word | None]


class Conversation:
    """Drives the runner through a conversation.

    Parameters
    ----------
    setup : ConversationSetup
        What to ask.
    paradigm : Paradigm
        Gives the lengths of the calibration and the rounds, and the most rounds for a question.
    runner : Runner
        Plays the steps, and gives their EEG to ``analyzer``.
    analyzer : ConversationAnalyzer
        Is consulted after each step, to choose the next.
    sounds : ToneSounds
        The tones, which also set the level of the speech.
    """

    def __init__(
        self,
        setup: ConversationSetup,
        paradigm: Paradigm,
        runner: Runner,
        analyzer: ConversationAnalyzer,
        sounds: ToneSounds,
    ) -> None:
        self._setup, self._paradigm, self._runner, self._sounds = setup, paradigm, runner, sounds
        self._queue, self._prompts = setup.queue, setup.prompts
        self._pipeline, self._answerer = analyzer.pipeline, analyzer.answerer
        self._observer = runner.observer
        self._answers: list[Answer] = []
        self._needs_practice = bool(setup.practice)
        self._prompts.match_level(sounds.amplitudes, paradigm.sound.depth)

    def run(self) -> None:
        """Ask questions until they run out, the operator stops or the time is over."""
        queue = self._queue
        self._runner.should_stop_in_fault = partial(queue.read_in_a_fault, self._observer)
        try:
            self._calibrate_and_practise()
            while self._wait_until_ready(for_question=True):
                if queue.recalibrating:
                    self._calibrate_and_practise()
                else:
                    self._ask(queue.pending.popleft())
            self._say(INSTRUCTION, self._prompts.phrases("goodbye"))
        except _OutOfTimeError:
            self._runner.note(
                f"The conversation ended at {self._runner.elapsed_s:.0f} s, as the recording or "
                "the longest session was over."
            )
        finally:
            if queue.pending:
                self._runner.note(f"{len(queue.pending)} question(s) in line were not asked.")

    # Before the questions.

    def _calibrate_and_practise(self) -> None:
        """Calibrate and, if that finds a response, practise once and explain how to answer.

        With no response, the calibration is tried once more. If that fails too, the questions are
        still asked, and every answer is unsure until a later calibration finds a response.
        """
        self._queue.recalibrating = False
        self._instruct("calibration")
        usual_s = self._paradigm.calibration_s
        has_response = self._calibrate(usual_s)
        if not has_response and not self._queue.stopping:
            self._observer.told("No response was found yet. Calibrating again, for longer.")
            # Twice as long, or the same length again if that would exceed the longest sound.
            has_response = self._calibrate(2 * usual_s if 2 * usual_s <= MAX_SOUND_S else usual_s)
        self._observer.told(describe_responses(self._pipeline.responses))
        if not has_response:
            return
        if self._needs_practice and self._wait_until_ready(for_question=False):
            self._practise()
        if not self._wait_until_ready(for_question=False):
            return
        if self._paradigm.pulses.period_s:
            self._instruct("asking", "asking-pulses")
        else:
            self._instruct("asking")

    def _calibrate(self, duration_s: float) -> bool:
        """Play a calibration, and return whether it found a response in either ear."""
        self._play([Step(CALIBRATION, 0, duration_s)])
        return any(response.found for response in self._pipeline.responses)

    def _practise(self) -> None:
        """Play the cued trials, and report how many the last decoder got right."""
        self._needs_practice = False
        self._instruct("training")
        steps = self._setup.practice
        for cue, trial in zip(steps[::2], steps[1::2], strict=True):
            if not self._wait_until_ready(for_question=False):
                return
            self._play([cue, trial, Step(REST, trial.end_s, _SCHEDULE_AHEAD_S)])
        outcomes = self._pipeline.outcomes
        hits = sum(list(outcome.decisions.values())[-1] == outcome.side for outcome in outcomes)
        self._observer.told(describe_practice(hits, len(outcomes)))

    # One question.

    def _ask(self, question: Question) -> None:
        """Speak a question, play its rounds, and report its answer."""
        queue, replies = self._queue, self._answerer.replies
        queue.last_asked = question
        n_earlier_replies = len(replies)
        intended = self._setup.simulate_answer(question)
        number = len(self._answers) + 1
        self._observer.asking(number, question.text)
        speech = self._prompts.question(question.text)
        self._runner.journal.add_question(AskedQuestion(**vars(question), intended=intended))
        aborted = False
        try:
            self._say(QUESTION, speech, silence_s=_THINKING_S)
            if len(replies) > n_earlier_replies:
                self._play_rounds()
        except TrialAbortedError:
            aborted = queue.paused = True
        # The analyzer opens a reply only when it has the whole question, with its EEG.
        was_recorded = len(replies) > n_earlier_replies
        if was_recorded:
            self._report_answer(number, question, intended, replies[-1])
            self._give_feedback(number, question, replies[-1])
        else:
            self._runner.note("A question was not spoken whole, or no EEG came. Ask it again.")
        if aborted and not queue.open_ended:
            queue.paused = False  # With a list of questions, nobody may be there to end a pause.
            if not was_recorded:
                queue.pending.appendleft(question)

    def _play_rounds(self) -> None:
        """Play rounds until the question is settled or interrupted, or has had all that it may."""
        queue, replies = self._queue, self._answerer.replies
        for _ in range(self._paradigm.max_rounds):
            if replies[-1].settled or queue.paused or queue.stopping:
                break
            self._play_round()
            if rounds := replies[-1].rounds:
                self._observer.weighed(rounds[-1].evidence, rounds[-1].threshold)

    def _play_round(self) -> None:
        """Say "yes" in a random ear and "no" in the other, and then play both tones."""
        paradigm, rng = self._paradigm, self._setup.round_rng
        yes_ear = int(rng.integers(2))
        words = self._prompts.cue(SIDES[yes_ear])
        cue = Step(YES_CUES[yes_ear], 0, len(words) / self._prompts.rate_hz)
        targets = draw_targets(paradigm.pulses, OPEN_TRIAL, paradigm.round_s, rng)
        onset_s = cue.end_s + paradigm.ask.silence_s
        self._play([cue, Step(OPEN_TRIAL, onset_s, paradigm.round_s, targets)], words)

    def _report_answer(
        self, number: int, question: Question, intended: Word | None, reply: Reply
    ) -> None:
        """Save an answer, and show it to the operator."""
        self._runner.journal.add_answer(reply.answer)
        answer = make_answer(number, reply, question.text, question.expected, intended)
        self._answers.append(answer)
        self._observer.answered(answer)
        if question.expected:
            self._observer.told(tally_controls(self._answers).sentence)

    def _give_feedback(self, number: int, question: Question, reply: Reply) -> None:
        """Tell the participant their answer, or else the operator what a pause did to it."""
        queue = self._queue
        if reply.settled or not (queue.paused or queue.stopping):
            self._say(FEEDBACK, self._prompts.phrases(f"answer-{reply.answer}"))
        elif queue.paused and not queue.open_ended:
            queue.pending.appendleft(question)
            self._observer.told("That question will be asked afresh after the pause.")
        elif queue.paused:
            # The operator may have another in mind by then, and take this one's answer for it.
            self._observer.told(
                Message("Question {} is dropped. {} to ask it afresh.", number, Action.ASK_AGAIN)
            )

    # Waiting and playing.

    def _wait_until_ready(self, *, for_question: bool) -> bool:
        """Wait for any pause to end, and for a question if one is wanted.

        Return whether the conversation goes on. The start and the end of a pause are spoken.
        """
        queue = self._queue
        pause_announced = operator_prompted = False
        while not queue.stopping:
            if queue.paused != pause_announced:
                pause_announced, operator_prompted = queue.paused, False
                phrase = "pause" if pause_announced else "resume"
                self._say(INSTRUCTION, self._prompts.phrases(phrase))
                continue
            ready = not for_question or bool(queue.pending) or queue.recalibrating
            if not queue.paused and (ready or not queue.open_ended):
                return ready
            if not operator_prompted:
                self._observer.waiting(paused=pause_announced)
            if self._runner.elapsed_s > self._setup.available_s - LEAD_OUT_S:
                raise _OutOfTimeError
            self._runner.wait()
            any_typed = queue.read(self._observer, waiting=True)
            operator_prompted = not any_typed  # Each line that is typed gets a new prompt.
        return False

    def _instruct(self, *phrases: str) -> None:
        self._say(INSTRUCTION, self._prompts.phrases(*phrases), silence_s=_THINKING_S)

    def _say(self, label: str, speech: FloatArray, *, silence_s: float = 0.0) -> None:
        """Play speech as an event with this label, and then any silence as a rest."""
        steps = [Step(label, 0, len(speech) / self._prompts.rate_hz)]
        if silence_s:
            steps.append(Step(REST, steps[0].end_s, silence_s))
        self._play(steps, speech)

    def _play(self, steps: Sequence[Step], speech: FloatArray | None = None) -> None:
        """Play steps as soon as possible. ``speech`` is the sound of the first.

        Steps that a device's fault breaks off are played again. A question or a round raises
        `TrialAbortedError` instead, since a question is not taken up where it broke off.
        """
        steps = [step.with_pulses(self._paradigm.pulses) for step in steps]
        self._sounds.prepare(steps)
        while True:
            onset_s = max(self._runner.elapsed_s + _SCHEDULE_AHEAD_S, 0)
            timed = concatenate_blocks([tuple(steps)], onset_s)
            if timed[-1].end_s + LEAD_OUT_S > self._setup.available_s:
                raise _OutOfTimeError
            try:
                self._runner.play(timed, partial(self._sound_of, timed[0], speech))
                return
            except TrialAbortedError:
                self._observer.paused(None)  # None means that the session has resumed.
                if self._runner.analysed_count:  # The fault came after the part that matters.
                    return
                if steps[0].label in (QUESTION, *YES_CUES):
                    raise
            finally:
                self._queue.read(self._observer)

    def _sound_of(self, first: Step, speech: FloatArray | None, step: Step) -> FloatArray | None:
        if speech is not None and step == first:
            return speech
        return self._sounds.of(step)


def simulated_answers(
    listener: SimulatedListener | None, prompts: Prompts, rng: np.random.Generator
) -> Callable[[Question], Word | None]:
    """Teach a simulated listener the two words, and return what makes them choose each answer.

    They get every control question right. They answer any other at random, and give the same
    answer if it is asked again.

    Parameters
    ----------
    listener : SimulatedListener or None
        The listener, or ``None`` if the EEG is real or replayed.
    prompts : Prompts
        The speech, from which they learn how "yes" and "no" sound.
    rng : numpy.random.Generator
        Draws the answers.

    Returns
    -------
    callable
        Takes a question, sets the listener's intention, and returns it. With no listener it
        returns ``None``.
    """
    if listener is None:
        return lambda _question: None
    listener.learn(prompts.words)
    # Each question is kept with its answer, so that its `id` is not given to another.
    chosen: dict[str | int, tuple[Question, Word]] = {}

    def choose_answer(question: Question) -> Word:
        # A question has no text if the operator, such as a carer, said it instead of typing it.
        key = question.text or id(question)
        _, random_answer = chosen.setdefault(key, (question, WORDS[rng.integers(2)]))
        answer = question.expected or random_answer
        listener.intend(answer)
        return answer

    return choose_answer
