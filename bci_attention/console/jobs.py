"""Starting, following and stopping the console's jobs.

A job is anything that takes time or opens a device: a session, a check, a preview of the EEG.
One runs at a time, in a process of its own, so that serving the page cannot disturb its timing.
"""

import multiprocessing
import threading
from contextlib import suppress
from itertools import count
from typing import Any, Final

from bci_attention.console.ipc import HALT, StateUpdate
from bci_attention.console.job_state import JobState
from bci_attention.console.live_eeg import LiveEeg
from bci_attention.console.schemas import CommandRequest, OperatorRequest
from bci_attention.console.worker import JobSpec, run_job
from bci_attention.errors import InputError

_INTERRUPTIBLE: Final = ("preview", "tone", "search", "check")
"""The kinds of job that write nothing, and so can be ended to make way for the next."""
_KILL_AFTER_S: Final = 3
"""How long an interruptible job has to stop by itself."""
_BUSY: Final = {
    "session": ("A session is running.", "Stop it first, under Session."),
    "conversation": ("Questions are being asked.", "End them first, under Questions."),
}
"""The cause and the remedy for a job that is refused, by the kind of job that is running."""


class Job:
    """A worker process, and the state that its updates maintain.

    Attributes
    ----------
    kind : str
        The kind of job, as in `JobRequest`.
    number : int
        Its serial number, by which requests address it.
    modulators_hz : tuple of float
        The frequencies that the page marks on the spectrum.
    live_eeg : LiveEeg or None
        The newest EEG that it has sent.
    ended : threading.Event
        Set once the process has exited.
    """

    def __init__(self, number: int, spec: JobSpec, modulators_hz: tuple[float, ...]) -> None:
        self.kind, self.number, self.modulators_hz = spec.request.kind, number, modulators_hz
        self.live_eeg: LiveEeg | None = None
        self.ended = threading.Event()
        self._state = JobState(number, spec.request)
        self._lock = threading.Lock()
        context = multiprocessing.get_context("spawn")
        worker_incoming, self._outgoing = context.Pipe(duplex=False)
        self._incoming, worker_outgoing = context.Pipe(duplex=False)
        self._process = context.Process(
            target=run_job, args=(spec, worker_incoming, worker_outgoing)
        )
        # Each end of a pipe must have one owner, or neither process would notice the other exit.
        with worker_incoming, worker_outgoing:
            self._process.start()
        threading.Thread(target=self._receive_updates, daemon=True).start()

    def snapshot(self) -> dict[str, Any]:
        """Return a copy of the job's state."""
        with self._lock:
            return self._state.snapshot()

    def send(self, request: OperatorRequest) -> None:
        """Send a command or a question to the worker."""
        line = HALT if request.name == "halt" else request.line
        with self._lock:
            if self.ended.is_set():
                return
            self._state.accept(request)
            with suppress(OSError):  # The worker has just exited, which the state will show.
                self._outgoing.send(line)

    def halt(self) -> None:
        """Stop the job at once, and wait until it has saved everything."""
        self.send(CommandRequest(job=self.number, name="halt"))
        if self.kind in _INTERRUPTIBLE and not self.ended.wait(_KILL_AFTER_S):
            self._process.kill()
        self.ended.wait()

    def _receive_updates(self) -> None:
        try:
            with suppress(EOFError, OSError):
                while True:
                    self._apply(self._incoming.recv())
        finally:
            with self._lock:
                self._incoming.close()
                self._outgoing.close()
            self._process.join()
            with self._lock:
                self.live_eeg = None
                self._state.end()
                self.ended.set()

    def _apply(self, batch: list[StateUpdate]) -> None:
        with self._lock:
            for method, arguments in batch:
                if method == "received":
                    self.live_eeg = LiveEeg.extended(self.live_eeg, *arguments)
                else:
                    getattr(self._state, method)(*arguments)


class JobRunner:
    """Runs one job at a time, and keeps the latest of each kind for a reloaded page to show.

    Parameters
    ----------
    network : bool
        Whether jobs may use LSL across the network.
    """

    def __init__(self, *, network: bool) -> None:
        self.network = network
        self._latest: dict[str, Job] = {}
        self._numbers = count(1)
        self._start_lock = threading.Lock()

    @property
    def running(self) -> Job | None:
        """The job that has not ended, if there is one."""
        return next((job for job in self._latest.values() if not job.ended.is_set()), None)

    def start(self, spec: JobSpec, modulators_hz: tuple[float, ...]) -> None:
        """Start a job. One that is running is halted if it is interruptible; otherwise, refuse."""
        with self._start_lock:
            if job := self.running:
                if job.kind not in _INTERRUPTIBLE:
                    cause, remedy = _BUSY.get(job.kind, ("The console is busy.", "Try again."))
                    raise InputError(cause, remedy)
                job.halt()
            job = Job(next(self._numbers), spec, modulators_hz)
            # A new dict, because other threads may be iterating over the old one.
            self._latest = self._latest | {job.kind: job}

    def send(self, request: OperatorRequest) -> None:
        """Send a request to the job that it was meant for, and never to a later one."""
        job = self.running
        if job is None or job.number != request.job:
            raise InputError("That has already ended.")
        job.send(request)

    def snapshot(self) -> dict[str, dict[str, Any]]:
        """Return the state of the latest job of each kind."""
        return {kind: job.snapshot() for kind, job in self._latest.items()}

    def close(self) -> None:
        """Halt any running job, and wait for it."""
        if job := self.running:
            job.halt()
