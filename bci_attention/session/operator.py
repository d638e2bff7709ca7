"""What an operator asks of a running session."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from queue import Empty, Queue
from typing import Final

from bci_attention.messages import choices
from bci_attention.session.faults import TrialAbortedError
from bci_attention.session.observer import Observer
from bci_attention.session.runner import Runner

COMMANDS: Final = ("/pause", "/resume", "/repeat", "/stop")


class Controls:
    """With no ``requests`` nobody is there, so no pause waits for anyone."""

    def __init__(
        self, requests: Queue[str] | None, observer: Observer, stop: threading.Event
    ) -> None:
        self.attended = requests is not None
        self.repeating = self._paused = False
        self._requests, self._observer, self._stop = requests, observer, stop

    def check(self, runner: Runner) -> None:
        """Break off the sound if the operator wants a pause or a repeat."""
        runner.gives_up = self._stops
        self._read()
        if (self._paused or self.repeating) and not runner.can_repeat:
            self._paused = self.repeating = False
            self._observer.told("A replay cannot be paused or repeated.")
        if self._paused or self.repeating:
            raise TrialAbortedError(
                f"The operator {'paused' if self._paused else 'asked for a repeat'}.", "operator"
            )

    def sit_out(self, runner: Runner, spoiled: TrialAbortedError) -> None:
        """Wait for the operator after their own pause, or after a fault in what is heard."""
        self._paused |= self.attended and spoiled.cause == "sound"
        announced = spoiled.cause != "operator" or self._paused
        if self._paused:
            why = (
                str(spoiled) if spoiled.cause == "operator" else f"The {spoiled.cause} works again."
            )
            self._observer.paused(f"{why} It goes on when you resume it.")
        while self._paused:
            runner.wait()
            self._read()
        if announced:
            self._observer.paused(None)

    def _stops(self) -> bool:
        self._read()
        return self._stop.is_set()

    def _read(self) -> None:
        while self._requests:
            try:
                line = self._requests.get_nowait().strip().lower()
            except Empty:
                return
            command = f"/{line.removeprefix('/')}"
            if command == "/stop":
                self._stop.set()
            elif command == "/pause":
                self._paused = True
            elif command in ("/", "/resume", "/repeat"):
                self._paused, self.repeating = False, self.repeating or command == "/repeat"
            else:
                self._observer.told(f"There is no command {line:.40}. {choices(command, COMMANDS)}")


_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


@contextmanager
def stop_on_signals(stop: threading.Event) -> Iterator[None]:
    """Set ``stop`` on Ctrl-C, a plain kill or a closed terminal. Only the main thread can."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)]
    # Under nohup a closed terminal is meant to be ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        numbers.remove(signal.SIGHUP)
    previous = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
