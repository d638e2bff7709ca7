"""The analysis of a conversation: from its rounds to its answers, and those answers in words."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from statistics import median
from typing import Any, ClassVar

from bci_attention.communication.answers import Answerer, Reply
from bci_attention.communication.controls import (
    SPOKEN_ALOUD,
    Answer,
    Communication,
    answer_line,
    bits_a_minute,
    describe_responses,
    judge_controls,
    make_answer,
)
from bci_attention.dataset.provenance import AskedQuestion
from bci_attention.dataset.recordings import SavedRecording
from bci_attention.decoding.base import Decoder, Inputs
from bci_attention.decoding.pipeline import Outcome
from bci_attention.eeg.recording import Event, Recording
from bci_attention.messages import listed
from bci_attention.protocol.events import OPEN_TRIAL
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.session.task import EegInfo
from bci_attention.tasks.trials import TrialAnalyzer, TrialResult

_UNKNOWN = AskedQuestion(text="(text not known)")
_SLACK_S = 0.5


@dataclass(frozen=True)
class Transcript:
    """The controls are judged by the answers that were given in the session."""

    answers: tuple[Answer, ...]
    communication: Communication
    notes: list[str]


def repeat_answers(replies: Sequence[Reply], asked: Sequence[AskedQuestion]) -> Transcript:
    """Match by time, so that an edited event table cannot put an answer to another question."""
    answers, live = [], []
    for position, reply in enumerate(replies, start=1):
        event = reply.question
        number, question = next(
            (
                (number, question)
                for number, question in enumerate(asked, start=1)
                if abs((question.sample or 0) - event.sample) < _SLACK_S * event.rate_hz
            ),
            (position, _UNKNOWN),
        )
        answer = make_answer(number, reply, question.text, question.expected, question.intended)
        answers.append(answer)
        live.append(replace(answer, answer=question.answer or answer.answer))
    notes = []
    if asked and len(asked) != sum(one.question != _UNKNOWN.text for one in answers):
        notes.append("Some of the session's questions are no longer among its events.")
    pairs = zip(answers, live, strict=True)
    if changed := [f"{then.number} (was {then.answer})" for now, then in pairs if now != then]:
        notes.append(
            f"These answers differ from those given in the session: {listed(changed)}. The error "
            "rate holds only for settings fixed beforehand, so the session's answers stand."
        )
    return Transcript(tuple(answers), judge_controls(live), notes)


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
    def communication(self) -> Communication:
        """How the control questions went."""
        return self.transcript.communication

    @property
    def itr(self) -> float | None:
        """The information transfer rate in bits a minute, over the whole recording."""
        return bits_a_minute(self.answers, self.duration_s)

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
            sentences.append(self._tally())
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
        lists, found = super().to_dict(), self.communication
        verdict = {"status": found.status, "sentence": found.sentence, "itr": self.itr}
        lists["sessions"][0]["communication"] = asdict(found) | verdict
        who = {"participant": self.participant, "session": self.session}
        lists["answers"] = [
            who | asdict(answer) | {"rounds": [asdict(one) for one in answer.rounds]}
            for answer in self.answers
        ]
        return lists

    def _tally(self) -> str:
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

    Questions are answered by the last of the decoders that gives evidence.
    """

    def __init__(
        self,
        paradigm: Paradigm,
        eeg: EegInfo,
        decoders: Mapping[str, Decoder],
        extra_inputs: Inputs = Inputs.CLEAN_WINDOWS,
    ) -> None:
        super().__init__(paradigm, eeg, decoders, extra_inputs)
        able = [name for name, decoder in decoders.items() if decoder.gives_evidence]
        self.answerer = Answerer(paradigm, self.pipeline.decoders[able[-1]] if able else None)

    def add(self, recording: Recording, event: Event) -> Sequence[Outcome]:
        """Take a finished event with its EEG, and return any practice trials that it decides."""
        if event.label == OPEN_TRIAL and self.answerer.expects_a_round:
            trial = self.pipeline.unscreened_trial(recording, event, self.paradigm.ask.windows)
            if trial:
                self.answerer.add_round(event, trial)
                return []
        self.answerer.add(event, self.pipeline.responses)
        return super().add(recording, event)

    def result(self, saved: SavedRecording) -> ConversationResult:
        """Join the answers, live or not, with the questions that the session saved."""
        practice = super().result(saved)
        asked = saved.provenance.questions if saved.provenance else ()
        transcript = repeat_answers(self.answerer.replies, asked)
        practice = replace(practice, notes=(*practice.notes, *transcript.notes))
        return ConversationResult(**vars(practice), transcript=transcript)
