"""What the carer wants next: the questions in line, and the commands that they type."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count
from queue import Queue
from typing import Final

import numpy as np

from bci_attention.errors import InputError
from bci_attention.io.questions import Question, parse_question
from bci_attention.messages import choices
from bci_attention.protocol.phrases import CONTROLS
from bci_attention.session.observer import Observer
from bci_attention.session.operator import Command, parse_command, typed_lines

COMMANDS: Final = (
    Command.AGAIN,
    Command.CONTROL,
    Command.PAUSE,
    Command.RESUME,
    Command.CALIBRATE,
    Command.STOP,
)
_BARE_COMMANDS: Final = (
    *(name[1:] for name in COMMANDS),
    "quit",
    "exit",
    "help",
    "parar",
    "sair",
    "pausa",
)


def control_questions(language: str, rng: np.random.Generator) -> Iterator[Question]:
    """Yield questions with known answers for ever: in each six, three are yes, in random order."""
    questions = CONTROLS[language]
    for _ in count():
        pairs = np.concatenate([rng.permutation(len(questions) // 2)] * 2)
        first = np.concatenate([rng.permutation(6) % 2 for _ in range(len(questions) // 12)])
        for pair, member in zip(pairs, [*first, *(1 - first)], strict=True):
            yield Question(*questions[2 * pair + member])


class QuestionQueue:
    """With ``open_ended``, the conversation waits for more when the questions run out."""

    def __init__(
        self,
        questions: Sequence[Question],
        controls: Iterator[Question],
        requests: Queue[str] | None,
        *,
        open_ended: bool,
    ) -> None:
        self.pending = deque(questions)
        self.open_ended = open_ended
        self.paused = self.stopping = self.recalibrating = False
        self.last: Question | None = None
        self._controls = controls
        self._requests = requests

    def read(self, observer: Observer, *, waiting: bool = False) -> bool:
        """Act on what has been typed, and return whether anything was.

        An empty line counts only while waiting, so that a stray Enter asks nothing.
        """
        typed = False
        for line in typed_lines(self._requests):
            typed = True
            try:
                before = len(self.pending)
                self._act(line, waiting=waiting)
                if line.lower() == Command.AGAIN:
                    observer.told("Remember that each repeat is another chance of a chance answer.")
                if len(self.pending) > before and not waiting:
                    observer.told(f"In line: {len(self.pending)} question(s).")
            except InputError as error:
                observer.told(error.message)
        return typed

    def read_in_a_fault(self, observer: Observer) -> bool:
        """Return whether the carer wants to stop. No question can be heard, so none is kept."""
        for line in map(str.lower, typed_lines(self._requests)):
            self.stopping |= line == Command.STOP
            self.paused |= line == Command.PAUSE
            if line not in (Command.STOP, Command.PAUSE):
                observer.told("Nothing can be asked until the fault is over. That was not asked.")
        return self.stopping

    def _act(self, line: str, *, waiting: bool) -> None:
        # Only a line with a slash is a command here, since any other may be a question.
        command = parse_command(line, COMMANDS) if line.startswith("/") else None
        if not line and (self.paused or not waiting):
            self.paused &= not waiting
        elif command in (Command.PAUSE, Command.RESUME):
            self.paused = command is Command.PAUSE
        elif command is Command.STOP:
            self.stopping = True
        elif command is Command.CALIBRATE:
            self.recalibrating, self.paused = True, False
        else:
            question = self._question(line, command)
            if command is Command.AGAIN or self.paused:  # After a pause, it is the one in mind.
                self.pending.appendleft(question)
            else:
                self.pending.append(question)
            self.paused = False

    def _question(self, line: str, command: Command | None) -> Question:
        if command is Command.AGAIN:
            if self.last is None:
                raise InputError("There is no question to ask again yet.", "Type one.")
            return self.last
        if command is Command.CONTROL:
            return next(self._controls)
        if line.lower().rstrip(".!") in _BARE_COMMANDS:
            remedy = choices(line.lower(), [one.value for one in COMMANDS])
            raise InputError(f"{line} was not asked as a question.", remedy)
        if line.startswith("["):  # The known answer of a question that was spoken aloud.
            return Question("", parse_question(f"Spoken? {line}").expected)
        return parse_question(line) if line else Question("")
