"""What the carer wants next: the questions in line, and the commands that they type."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from queue import Empty, Queue
from typing import Final

import numpy as np

from bci_attention.errors import InputError, choices
from bci_attention.protocol.phrases import CONTROLS
from bci_attention.storage.questions import Question, parse_question

COMMANDS: Final = ("/again", "/control", "/pause", "/resume", "/calibrate", "/stop")


def control_questions(language: str, rng: np.random.Generator) -> Iterator[Question]:
    """Yield questions with known answers for ever: in each six, three are yes, in random order."""
    questions = CONTROLS[language]
    for _ in count():
        pairs = np.concatenate([rng.permutation(len(questions) // 2)] * 2)
        first = np.concatenate([rng.permutation(6) % 2 for _ in range(len(questions) // 12)])
        for pair, member in zip(pairs, [*first, *(1 - first)], strict=True):
            yield Question(*questions[2 * pair + member])


class Agenda:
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

    def read(self, note: Callable[[str], None], *, waiting: bool = False) -> bool:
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
                self._act(line, waiting=waiting)
            except InputError as error:
                note(str(error))
        return typed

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
            (self.pending.appendleft if command == "/again" else self.pending.append)(question)
            self.paused = False

    def _question(self, line: str, command: str) -> Question:
        if command == "/again":
            if self.last is None:
                raise InputError("There is no question to ask again yet. Type one.")
            return self.last
        if command == "/control":
            return next(self._controls)
        if line.startswith("/"):
            raise InputError(f"There is no command {line:.40}. {choices(command, COMMANDS)}")
        if command.rstrip(".!") in ("stop", "quit", "exit", "pause", "again", "help"):
            raise InputError(f"{line} was not asked as a question. {choices(command, COMMANDS)}")
        if line.startswith("["):  # The known answer of a question that was spoken aloud.
            return Question("", parse_question(f"Spoken? {line}").expected)
        return parse_question(line) if line else Question("")
