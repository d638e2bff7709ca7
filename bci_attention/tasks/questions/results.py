"""Joining a recording's answers with the questions that its session saved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from bci_attention.communication.answers import Reply
from bci_attention.communication.controls import Answer, Communication, judge_controls, make_answer
from bci_attention.dataset.provenance import AskedQuestion
from bci_attention.messages import listed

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
