"""The analysis of a conversation: from its rounds to its answers, and those answers in words.

The events of a conversation hold all that its answers depend on, so a saved one is answered again
by the same code that answered it live. The questions' texts come from the session's provenance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from statistics import median
from typing import Any, ClassVar, Final

from bci_attention.communication.answers import Answerer, Reply
from bci_attention.communication.controls import (
    SPOKEN_ALOUD,
    Answer,
    ControlTally,
    answer_line,
    conversation_itr,
    describe_responses,
    make_answer,
    tally_controls,
)
from bci_attention.dataset.provenance import AskedQuestion
from bci_attention.dataset.recordings import SavedRecording
from bci_attention.decoding.base import Decoder
from bci_attention.decoding.features import Inputs
from bci_attention.decoding.pipeline import Outcome
from bci_attention.eeg.recording import Event, Recording
from bci_attention.messages import listed
from bci_attention.protocol.events import OPEN_TRIAL
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.session.task import EegInfo
from bci_attention.tasks.trials import TrialAnalyzer, TrialResult, tone_pipeline

_UNKNOWN_QUESTION: Final = AskedQuestion(text="(text not known)")
_ONSET_TOLERANCE_S: Final = 0.5
"""How far a question's event may be from where the session saved it, and still be that question."""


@dataclass(frozen=True)
class Transcript:
    """A conversation's questions and answers.

    Attributes
    ----------
    answers : tuple of Answer
        The answers that this analysis gives, in order.
    communication : Communication
        How the control questions went. This is judged by the answers that were given live, since
        the error rate holds only for settings that were fixed beforehand.
    notes : list of str
        Warnings, where this analysis and the live session differ.
    """

    answers: tuple[Answer, ...]
    communication: ControlTally
    notes: list[str]


def make_transcript(replies: Sequence[Reply], asked: Sequence[AskedQuestion]) -> Transcript:
    """Join the replies that the EEG gives with the questions that the session saved.

    They are matched by time, so that an edited event table cannot put an answer to another
    question.
    """
    answers, live_answers = [], []
    for position, reply in enumerate(replies, start=1):
        number, question = _find_question(reply.question, asked) or (position, _UNKNOWN_QUESTION)
        answer = make_answer(number, reply, question.text, question.expected, question.intended)
        answers.append(answer)
        live_answers.append(replace(answer, answer=question.answer or answer.answer))
    notes = []
    n_matched = sum(answer.question != _UNKNOWN_QUESTION.text for answer in answers)
    if asked and n_matched != len(asked):
        notes.append("Some of the session's questions are no longer among its events.")
    changed = [
        f"{live.number} (was {live.answer})"
        for answer, live in zip(answers, live_answers, strict=True)
        if answer != live
    ]
    if changed:
        notes.append(
            f"These answers differ from those given in the session: {listed(changed)}. The error "
            "rate holds only for settings fixed beforehand, so the session's answers stand."
        )
    return Transcript(tuple(answers), tally_controls(live_answers), notes)


def _find_question(
    event: Event, asked: Sequence[AskedQuestion]
) -> tuple[int, AskedQuestion] | None:
    """Return the saved question that began when this event did, after its number from 1."""
    for number, question in enumerate(asked, start=1):
        if abs((question.sample or 0) - event.sample) < _ONSET_TOLERANCE_S * event.rate_hz:
            return number, question
    return None


@dataclass(frozen=True, kw_only=True)
class ConversationResult(TrialResult):
    """One conversation's answers. Its cued trials were the practice."""

    transcript: Transcript
    is_practice: ClassVar[bool] = True
    report_template: ClassVar[str | None] = "transcript.html"

    @property
    def answers(self) -> tuple[Answer, ...]:
        """The answers, in order."""
        return self.transcript.answers

    @property
    def communication(self) -> ControlTally:
        """How the control questions went."""
        return self.transcript.communication

    @property
    def itr(self) -> float | None:
        """The information transfer rate in bits a minute, over the whole recording."""
        return conversation_itr(self.answers, self.duration_s)

    @property
    def decoded_channels(self) -> tuple[str, ...]:
        """The electrodes of the spatial filters, which answer the questions."""
        return self.filter_channels

    def other_settings(self) -> dict[str, str]:
        """Return the report's row on how questions were answered."""
        ask = self.paradigm.ask
        rounds = f"rounds of {self.paradigm.round_s:.3g} s, for up to {ask.time_limit_s:g} s"
        return {"questions": f"{rounds}; error rate {100 * ask.error_rate:g}%"}

    def summary(self) -> list[str]:
        """Return what the controls, the calibration and the answers come to."""
        sentences = [self.communication.sentence]
        if self.responses:
            sentences.append(describe_responses(self.responses))
        if self.answers:
            sentences.append(self._describe_answers())
        caveat = "Accuracy has been measured only in simulation. Answers must not decide care."
        return [*sentences, caveat]

    def terminal_lines(self, *, one_of_many: bool) -> list[str]:
        """Return the transcript, and then the summary."""
        heading = [self.path.name] if one_of_many else []
        transcript = [
            f"{answer.number:>3}. {answer.question or SPOKEN_ALOUD}  {answer_line(answer)}"
            for answer in self.answers
        ]
        return [*heading, *transcript, *self.summary()]

    def to_dict(self) -> dict[str, list[dict[str, Any]]]:
        """Return its practice trials, its session and its answers, as ``--json`` prints them."""
        lists, communication = super().to_dict(), self.communication
        lists["sessions"][0]["communication"] = asdict(communication) | {
            "status": communication.status,
            "sentence": communication.sentence,
            "itr": self.itr,
        }
        lists["answers"] = [
            self._identity() | asdict(answer) | {"rounds": [asdict(one) for one in answer.rounds]}
            for answer in self.answers
        ]
        return lists

    def _describe_answers(self) -> str:
        """Return how many questions were answered, how fast, and how many could be chance."""
        given = [answer for answer in self.answers if not answer.reason]
        questions = "questions" if len(self.answers) > 1 else "question"
        if self.listener:
            questions = f"simulated {questions}"
        text = f"{len(given)} of {len(self.answers)} {questions} got a yes or a no"
        if given:
            listening_s = median(answer.seconds for answer in given)
            total_s = median(answer.total_seconds for answer in given)
            text += (
                f", after a median of {listening_s:.0f} s of listening and {total_s:.0f} s in all"
            )
        if given and self.itr is not None:
            text += f": {self.itr:.2f} bits a minute over the whole session"
        return (
            f"{text}. Someone who is not answering gets one by chance on up to "
            f"{100 * self.paradigm.ask.error_rate:g}% of questions."
        )


class ConversationAnalyzer(TrialAnalyzer):
    """Decides the practice trials, and weighs each round of a question towards an answer.

    Questions are answered by the last of the decoders that gives evidence. The parameters are
    those of `tone_pipeline`.

    Attributes
    ----------
    answerer : Answerer
        Holds the reply to each question so far.
    """

    def __init__(
        self,
        paradigm: Paradigm,
        eeg: EegInfo,
        decoders: Mapping[str, Decoder],
        extra_inputs: Inputs = Inputs.CLEAN_WINDOWS,
    ) -> None:
        self._tone_pipeline = tone_pipeline(paradigm, eeg, decoders, extra_inputs)
        super().__init__(paradigm, self._tone_pipeline)
        names = [name for name, decoder in decoders.items() if decoder.gives_evidence]
        self.answerer = Answerer(paradigm, self.pipeline.decoders[names[-1]] if names else None)

    def add(self, recording: Recording, event: Event) -> Sequence[Outcome]:
        """Take a finished event with its EEG, and return any practice trials that it decides."""
        if event.label == OPEN_TRIAL and self.answerer.expects_a_round:
            trial = self._tone_pipeline.unscreened_trial(
                recording, event, self.paradigm.ask.windows
            )
            if trial:
                self.answerer.add_round(event, trial)
                return []
        self.answerer.add(event, self.pipeline.responses)
        return super().add(recording, event)

    def result(self, saved: SavedRecording) -> ConversationResult:
        """Join the answers, live or not, with the questions that the session saved."""
        practice = super().result(saved)
        asked = saved.provenance.questions if saved.provenance else ()
        transcript = make_transcript(self.answerer.replies, asked)
        practice = replace(practice, notes=(*practice.notes, *transcript.notes))
        return ConversationResult(**vars(practice), transcript=transcript)
