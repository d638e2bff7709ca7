"""What the carer wants next: the questions in line, and the commands that they type."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count
from queue import Empty, Queue
from typing import Final

import numpy as np

from bci_attention.errors import InputError
from bci_attention.io.questions import Question, parse_question
from bci_attention.messages import choices
from bci_attention.protocol.phrases import CONTROLS
from bci_attention.session.observer import Observer

COMMANDS: Final = ("/again", "/control", "/pause", "/resume", "/calibrate", "/stop")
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
        while self._requests:
            try:
                line = self._requests.get_nowait().strip()
            except Empty:
                break
            typed = True
            try:
                before = len(self.pending)
                self._act(line, waiting=waiting)
                if line.lower() == "/again":
                    observer.told("Remember that each repeat is another chance of a chance answer.")
                if len(self.pending) > before and not waiting:
                    observer.told(f"In line: {len(self.pending)} question(s).")
            except InputError as error:
                observer.told(str(error))
        return typed

    def read_in_a_fault(self, observer: Observer) -> bool:
        """Return whether the carer wants to stop. Nothing else can be heard, so none is kept."""
        while self._requests and not self._requests.empty():
            line = self._requests.get_nowait().strip().lower()
            self.stopping |= line == "/stop"
            self.paused |= line == "/pause"
            if line not in ("/stop", "/pause"):
                observer.told("Nothing can be asked until the fault is over. That was not asked.")
        return self.stopping

    def _act(self, line: str, *, waiting: bool) -> None:
        command = line.lower()
        if not line and (self.paused or not waiting):
            self.paused &= not waiting
        elif command in ("/pause", "/resume"):
            self.paused = command == "/pause"
        elif command == "/stop":
            self.stopping = True
        elif command == "/calibrate":
            self.recalibrating, self.paused = True, False
        else:
            question = self._question(line, command)
            first = command == "/again" or self.paused  # After a pause, it is the one in mind.
            (self.pending.appendleft if first else self.pending.append)(question)
            self.paused = False

    def _question(self, line: str, command: str) -> Question:
        if command == "/again":
            if self.last is None:
                raise InputError("There is no question to ask again yet.", "Type one.")
            return self.last
        if command == "/control":
            return next(self._controls)
        if line.startswith("/"):
            raise InputError(f"There is no command {line:.40}.", choices(command, COMMANDS))
        if command.rstrip(".!") in _BARE_COMMANDS:
            raise InputError(f"{line} was not asked as a question.", choices(command, COMMANDS))
        if line.startswith("["):  # The known answer of a question that was spoken aloud.
            return Question("", parse_question(f"Spoken? {line}").expected)
        return parse_question(line) if line else Question("")
