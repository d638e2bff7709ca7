"""What an operator asks of a running session."""

import threading
from queue import Empty, Queue
from typing import Final

from bci_attention.errors import choices
from bci_attention.session.faults import SpoiledError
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
            raise SpoiledError(
                f"The operator {'paused' if self._paused else 'asked for a repeat'}.", "operator"
            )

    def sit_out(self, runner: Runner, spoiled: SpoiledError) -> None:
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
