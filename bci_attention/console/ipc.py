"""Inter-process communication between a job's worker process and the console.

Two one-way pipes join them. The console sends operator commands as lines of text, and the worker
sends batches of state updates. Threads serve both pipes, so a slow or stalled console never makes
the session's loop wait. Updates are pickled, which keeps the parts of a `Message`.
"""

import threading
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import Queue
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from bci_attention.arrays import FloatArray
from bci_attention.session.observer import Observer

if TYPE_CHECKING:
    from bci_attention.communication.controls import Answer

LIVE_EEG_S: Final = 5
"""How much of the newest EEG the page draws and assesses."""
HALT: Final = "/halt"
"""The line that stops a job at once."""
_SEND_INTERVAL_S: Final = 0.1
_MAX_UPDATES: Final = 100_000
"""Several times the updates of the longest session, so that no answer is ever dropped."""
_MAX_CHUNKS: Final = 2500
"""Chunks of EEG that are buffered while the console is stalled. The oldest are dropped."""

StateUpdate = tuple[str, tuple[Any, ...]]
"""The name of a `JobState` method and its arguments, or ``"received"`` and a chunk of EEG."""


class JobCancelledError(Exception):
    """The job was stopped before its session began."""


class PipeObserver(Observer):
    """An observer that buffers each call, for a background thread to send to the console.

    Parameters
    ----------
    outgoing : Connection
        The pipe to the console.

    Attributes
    ----------
    stop : threading.Event
        Set when the console halts the job or goes away.
    requests : Queue of str
        The operator's commands and questions, for the session to read.
    """

    def __init__(self, outgoing: Connection) -> None:
        self.stop = threading.Event()
        self.requests: Queue[str] = Queue()
        self._outgoing = outgoing
        self._updates: deque[StateUpdate] = deque(maxlen=_MAX_UPDATES)
        self._latest_progress: deque[StateUpdate] = deque(maxlen=1)
        self._chunks: deque[tuple[FloatArray, tuple[str, ...], float]] = deque(maxlen=_MAX_CHUNKS)
        self._answers: list[Answer] = []
        self._closing = threading.Event()
        self._sender = threading.Thread(target=self._send_until_closed, daemon=True)
        self._sender.start()

    def receive_requests(self, incoming: Connection) -> None:
        """Queue the console's lines until it halts the job or its pipe closes, then stop."""
        with suppress(EOFError, OSError):
            while (line := incoming.recv()) != HALT:
                self.requests.put(line)
        self.stop.set()

    def post(self, method: str, *arguments: Any) -> None:
        """Queue a call to a method of the job's `JobState`."""
        self._updates.append((method, arguments))

    def close(self) -> None:
        """Send whatever is still buffered, and end the sending thread."""
        self._closing.set()
        self._sender.join()

    def note(self, text: str) -> None:
        """Forward a warning."""
        self.post("note", text)

    def ready(self, summary: str, duration_s: float) -> None:
        """Forward the session's description, or cancel the session if it has been stopped."""
        if self.stop.is_set():
            raise JobCancelledError
        self.post("ready", summary, duration_s)

    def progress(self, event: str, elapsed_s: float) -> None:
        """Forward the current event, in place of any that has not been sent yet."""
        self._latest_progress.append(("progress", (event, elapsed_s)))

    def decided(self, number: int, side: str | None, decisions: Mapping[str, str | None]) -> None:
        """Forward a trial's decisions."""
        self.post("decided", number, side, dict(decisions))

    def weighed(self, evidence: float, threshold: float | None) -> None:
        """Forward the evidence."""
        self.post("weighed", float(evidence), threshold and float(threshold))

    def received(self, samples_uv: FloatArray, channels: tuple[str, ...], rate_hz: float) -> None:
        """Buffer a chunk of EEG."""
        self._chunks.append((samples_uv, channels, rate_hz))

    def paused(self, reason: str | None) -> None:
        """Forward a pause, or its end."""
        self.post("paused", reason)

    def told(self, text: str) -> None:
        """Forward a finding."""
        self.post("told", text)

    def waiting(self, *, paused: bool) -> None:
        """Forward that the conversation is waiting for the carer."""
        self.post("waiting", paused)

    def asking(self, number: int, question: str) -> None:
        """Forward a question."""
        self.post("asking", number, question)

    def answered(self, answer: "Answer") -> None:
        """Forward an answer and the verdict of the controls, in the report's words."""
        # A conversation has loaded these already, and other jobs should not have to.
        from bci_attention.communication.controls import answer_remark, tally_controls

        self._answers.append(answer)
        verdict = tally_controls(self._answers).sentence
        self.post("answered", answer.answer, answer.seconds, answer_remark(answer), verdict)

    def _send_until_closed(self) -> None:
        with suppress(OSError):
            while not self._closing.wait(_SEND_INTERVAL_S):
                self._send_batch()
            self._send_batch()

    def _send_batch(self) -> None:
        batch = [*_drain(self._latest_progress), *_drain(self._updates)]
        if chunks := _drain(self._chunks):
            _, channels, rate_hz = chunks[-1]
            samples_uv = np.hstack([chunk[0] for chunk in chunks])
            newest_uv = samples_uv[:, -round(LIVE_EEG_S * rate_hz) :]
            batch.append(("received", (newest_uv, channels, rate_hz)))
        if batch:
            self._outgoing.send(batch)


def _drain(buffer: deque[Any]) -> list[Any]:
    """Take what a buffer holds now, while another thread may be appending to it."""
    return [buffer.popleft() for _ in range(len(buffer))]
