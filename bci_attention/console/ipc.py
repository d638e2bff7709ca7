"""A job's end of the line to the console. Nothing here makes the session's loop wait."""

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


SHOWN_S: Final = 5
"""How much EEG is traced and judged."""
HALT: Final = "/halt"
_SEND_EVERY_S: Final = 0.1
_MOST_NEWS: Final = 100_000
"""Several times what the longest session has to tell, so that no answer is ever pushed out."""
_MOST_CHUNKS: Final = 2500

Message = tuple[str, tuple[Any, ...]]
"""The name of one of a ``Board``'s methods, and its arguments."""


class CalledOffError(Exception):
    """The job was stopped before its session began."""


class Relay(Observer):
    """Drops what it is told into bounded buffers, which a thread of its own sends on."""

    def __init__(self, outgoing: Connection) -> None:
        self.stop = threading.Event()
        self.requests: Queue[str] = Queue()
        self._outgoing = outgoing
        self._news: deque[Message] = deque(maxlen=_MOST_NEWS)
        self._step: deque[Message] = deque(maxlen=1)
        self._chunks: deque[tuple[FloatArray, tuple[str, ...], float]] = deque(maxlen=_MOST_CHUNKS)
        self._answers: list[Answer] = []
        self._closing = threading.Event()
        self._sender = threading.Thread(target=self._send_on, daemon=True)
        self._sender.start()

    def listen(self, incoming: Connection) -> None:
        """Take the console's lines. However the console goes away, that stops the job."""
        with suppress(EOFError, OSError):
            while (line := incoming.recv()) != HALT:
                self.requests.put(line)
        self.stop.set()

    def post(self, name: str, *arguments: Any) -> None:
        """Have one of the board's methods called."""
        self._news.append((name, arguments))

    def close(self) -> None:
        """Send what is left."""
        self._closing.set()
        self._sender.join()

    def _send_on(self) -> None:
        with suppress(OSError):
            while not self._closing.wait(_SEND_EVERY_S):
                self._send()
            self._send()

    def _send(self) -> None:
        batch = [*_drain(self._step), *_drain(self._news)]
        if chunks := _drain(self._chunks):
            _, channels, rate_hz = chunks[-1]
            samples_uv = np.hstack([chunk[0] for chunk in chunks])[:, -round(SHOWN_S * rate_hz) :]
            batch.append(("received", (samples_uv, channels, rate_hz)))
        if batch:
            self._outgoing.send(batch)

    def note(self, text: str) -> None:
        """Pass on a warning."""
        self.post("note", text)

    def ready(self, summary: str, duration_s: float) -> None:
        """Pass on the description, unless the session is no longer wanted."""
        if self.stop.is_set():
            raise CalledOffError
        self.post("ready", summary, duration_s)

    def progress(self, event: str, elapsed_s: float) -> None:
        """Keep only the latest."""
        self._step.append(("progress", (event, elapsed_s)))

    def decided(self, number: int, side: str | None, decisions: Mapping[str, str | None]) -> None:
        """Pass on a trial."""
        self.post("decided", number, side, dict(decisions))

    def weighed(self, evidence: float, threshold: float | None) -> None:
        """Pass on the evidence."""
        self.post("weighed", float(evidence), threshold and float(threshold))

    def received(self, samples_uv: FloatArray, channels: tuple[str, ...], rate_hz: float) -> None:
        """Keep the newest EEG."""
        self._chunks.append((samples_uv, channels, rate_hz))

    def paused(self, reason: str | None) -> None:
        """Pass on a pause, or its end."""
        self.post("paused", reason)

    def told(self, text: str) -> None:
        """Pass on a finding."""
        self.post("told", text)

    def waiting(self, *, paused: bool) -> None:
        """Pass on that the carer is wanted."""
        self.post("waiting", paused)

    def asking(self, number: int, question: str) -> None:
        """Pass on a question."""
        self.post("asking", number, question)

    def answered(self, answer: "Answer") -> None:
        """Pass on an answer, in the words that the report uses."""
        # A conversation has loaded these already, and other jobs should not have to.
        from bci_attention.communication.controls import answer_remark, judge_controls

        self._answers.append(answer)
        verdict = judge_controls(self._answers).sentence
        self.post("answered", answer.answer, answer.seconds, answer_remark(answer), verdict)


def _drain(buffer: deque[Any]) -> list[Any]:
    return [buffer.popleft() for _ in range(len(buffer))]
