"""The console's jobs, one at a time, each in a process of its own."""

import multiprocessing
import threading
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, Final

from bci_attention.console.ipc import HALT, Message
from bci_attention.console.job_state import Board
from bci_attention.console.live_eeg import Signals
from bci_attention.console.schemas import Command, Question
from bci_attention.console.worker import JobSpec, work
from bci_attention.errors import InputError

_GIVES_WAY: Final = ("preview", "tone", "search", "check")
"""Jobs that write nothing, and so can be ended for the next."""
_GIVE_WAY_S: Final = 3
_BUSY: Final = {
    "session": "A session is running. Stop it first, under Session.",
    "conversation": "Questions are being asked. End them first, under Questions.",
}


class Job:
    """A child process, and the board that its messages keep up to date."""

    def __init__(self, number: int, task: JobSpec, modulators_hz: tuple[float, ...]) -> None:
        self.order, self.number, self.modulators_hz = task.order, number, modulators_hz
        self.signals: Signals | None = None
        self.ended = threading.Event()
        self._board = Board(number, task.order)
        self._lock = threading.Lock()
        context = multiprocessing.get_context("spawn")
        their_lines, self._lines = context.Pipe(duplex=False)
        self._news, their_news = context.Pipe(duplex=False)
        self._process = context.Process(target=work, args=(task, their_lines, their_news))
        # Each end must have one owner, or neither side would notice the other go.
        with their_lines, their_news:
            self._process.start()
        threading.Thread(target=self._follow, daemon=True).start()

    def _follow(self) -> None:
        try:
            with suppress(EOFError, OSError):
                while True:
                    self._take(self._news.recv())
        finally:
            with self._lock:
                self._news.close()
                self._lines.close()
            self._process.join()
            with self._lock:
                self.signals = None
                self._board.end()
                self.ended.set()

    def _take(self, batch: list[Message]) -> None:
        with self._lock:
            for name, arguments in batch:
                if name == "received":
                    self.signals = Signals.after(self.signals, *arguments)
                else:
                    getattr(self._board, name)(*arguments)

    def view(self) -> dict[str, Any]:
        """Return its board, as it stands."""
        with self._lock:
            return self._board.view()

    def request(self, request: Command | Question) -> None:
        """Pass on a command or a question."""
        line = HALT if request.name == "halt" else request.line
        with self._lock:
            if self.ended.is_set():
                return
            self._board.request(request)
            with suppress(OSError):  # It has just ended, which the board will show.
                self._lines.send(line)

    def halt(self) -> None:
        """Stop at once, and wait until all is saved."""
        self.request(Command(job=self.number, name="halt"))
        if self.order.kind in _GIVES_WAY and not self.ended.wait(_GIVE_WAY_S):
            self._process.kill()
        self.ended.wait()


class Desk:
    """Keeps the latest job of each kind, so that a reloaded page can show them all."""

    def __init__(self, data: Path, *, network: bool) -> None:
        self.data, self.network = data, network
        self._jobs: dict[str, Job] = {}
        self._numbers = count(1)
        self._starting = threading.Lock()

    @property
    def running(self) -> Job | None:
        """The job that has not ended, if there is one."""
        return next((job for job in self._jobs.values() if not job.ended.is_set()), None)

    def start(self, task: JobSpec, modulators_hz: tuple[float, ...]) -> None:
        """Start a job, unless another is running that must not be disturbed."""
        with self._starting:
            if job := self.running:
                if job.order.kind not in _GIVES_WAY:
                    raise InputError(_BUSY.get(job.order.kind, "The console is busy. Try again."))
                job.halt()
            job = Job(next(self._numbers), task, modulators_hz)
            self._jobs = self._jobs | {task.order.kind: job}

    def request(self, request: Command | Question) -> None:
        """Pass a request to the job that it was meant for, and never to a later one."""
        job = self.running
        if job is None or job.number != request.job:
            raise InputError("That has already ended.")
        job.request(request)

    def view(self) -> dict[str, dict[str, Any]]:
        """Return each kind's latest board."""
        return {kind: job.view() for kind, job in self._jobs.items()}

    def close(self) -> None:
        """Stop any job, and wait for it."""
        if job := self.running:
            job.halt()
