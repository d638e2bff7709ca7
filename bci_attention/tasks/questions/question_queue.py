"""The questions that wait to be asked, and the commands that the operator types in a conversation.

The operator is usually the participant's carer. Each line that they type is one of these:

- a command, which starts with a slash;
- a question, which the voice will speak;
- an empty line, for a question that they have just spoken aloud themselves;
- ``[yes]`` or ``[no]``, for such a spoken question whose answer they know.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from queue import Queue
from typing import Final

import numpy as np

from bci_attention.errors import InputError
from bci_attention.io.questions import Question, parse_question
from bci_attention.messages import choices
from bci_attention.protocol.phrases import CONTROL_QUESTIONS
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
_COMMAND_LIKE_WORDS: Final = (
    *(command.removeprefix("/") for command in COMMANDS),
    *("quit", "exit", "help", "parar", "sair", "pausa"),
)
"""Typed alone, these were surely meant as commands, and are not put to the participant."""
_BALANCED_RUN: Final = 6
"""Half of each run of so many control questions have the answer yes."""


def control_questions(language: str, rng: np.random.Generator) -> Iterator[Question]:
    """Yield questions with known answers for ever, in random order. Of each six, three are yes.

    The questions come in mirrored pairs, with opposite answers. One of every pair is asked, and
    then the others in the same order, so that no question returns until all have been asked.
    """
    questions = CONTROL_QUESTIONS[language]
    n_pairs = len(questions) // 2
    while True:
        pairs = rng.permutation(n_pairs)
        runs = [rng.permutation(_BALANCED_RUN) % 2 for _ in range(n_pairs // _BALANCED_RUN)]
        first_members = np.concatenate(runs)
        for members in (first_members, 1 - first_members):
            for pair, member in zip(pairs, members, strict=True):
                yield Question(*questions[2 * pair + member])


class QuestionQueue:
    """The questions still to ask, and what the operator wants the conversation to do next.

    Parameters
    ----------
    questions : sequence of Question
        The questions that are known at the start.
    controls : iterator of Question
        Supplies a control question whenever the operator asks for one.
    requests : queue.Queue of str or None
        The lines that the operator types, or ``None`` if nobody is there.
    open_ended : bool
        Whether the conversation waits for more when the questions run out.

    Attributes
    ----------
    pending : collections.deque of Question
        The questions still to ask, the next first.
    last_asked : Question or None
        The question that ``/again`` repeats.
    paused, stopping, recalibrating : bool
        Whether the operator wants a pause, the end or a new calibration.
    """

    def __init__(
        self,
        questions: Sequence[Question],
        controls: Iterator[Question],
        requests: Queue[str] | None,
        *,
        open_ended: bool,
    ) -> None:
        self.pending = deque(questions)
        self.last_asked: Question | None = None
        self.open_ended = open_ended
        self.paused = self.stopping = self.recalibrating = False
        self._controls = controls
        self._requests = requests

    def read(self, observer: Observer, *, waiting: bool = False) -> bool:
        """Act on the lines that have been typed, and return whether there were any.

        ``waiting`` says that the conversation is idle. An empty line counts only then, so that a
        stray Enter asks nothing.
        """
        any_typed = False
        for line in typed_lines(self._requests):
            any_typed, n_before = True, len(self.pending)
            try:
                self._handle_line(line, waiting=waiting)
            except InputError as error:
                observer.told(error.message)
                continue
            if line.lower() == Command.AGAIN:
                observer.told("Remember that each repeat is another chance of a chance answer.")
            if len(self.pending) > n_before and not waiting:
                observer.told(f"In line: {len(self.pending)} question(s).")
        return any_typed

    def read_in_a_fault(self, observer: Observer) -> bool:
        """Read what is typed while a device is lost, and return whether the operator wants to stop.

        No question can be heard or answered meanwhile, so none is kept.
        """
        for line in map(str.lower, typed_lines(self._requests)):
            if line == Command.STOP:
                self.stopping = True
            elif line == Command.PAUSE:
                self.paused = True
            else:
                observer.told("Nothing can be asked until the fault is over. That was not asked.")
        return self.stopping

    def _handle_line(self, line: str, *, waiting: bool) -> None:
        if not line and not waiting:
            return
        # Only a line with a slash is a command here, since any other may be a question.
        command = parse_command(line, COMMANDS) if line.startswith("/") else None
        if command is Command.RESUME or (self.paused and not line):
            self.paused = False
        elif command is Command.PAUSE:
            self.paused = True
        elif command is Command.STOP:
            self.stopping = True
        elif command is Command.CALIBRATE:
            self.recalibrating, self.paused = True, False
        else:
            question = self._question_from(line, command)
            # A question that ends a pause is the one that the operator has in mind now.
            if command is Command.AGAIN or self.paused:
                self.pending.appendleft(question)
            else:
                self.pending.append(question)
            self.paused = False

    def _question_from(self, line: str, command: Command | None) -> Question:
        """Return the question that a line asks for. One that was spoken aloud has no text."""
        if command is Command.AGAIN:
            if self.last_asked is None:
                raise InputError("There is no question to ask again yet.", "Type one.")
            return self.last_asked
        if command is Command.CONTROL:
            return next(self._controls)
        if line.lower().rstrip(".!") in _COMMAND_LIKE_WORDS:
            remedy = choices(line.lower(), [known.value for known in COMMANDS])
            raise InputError(f"{line} was not asked as a question.", remedy)
        if line.startswith("["):  # The known answer of a question that was spoken aloud.
            return Question("", parse_question(f"Spoken? {line}").expected)
        return parse_question(line) if line else Question("")
