"""The operator: the commands that they type during a session, and Ctrl-C."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from functools import partial
from queue import Empty, Queue
from typing import Final

from bci_attention.errors import InputError
from bci_attention.messages import Action, Message, choices
from bci_attention.protocol.schedule import Schedule, concatenate_blocks, split_into_blocks
from bci_attention.session.faults import TrialAbortedError
from bci_attention.session.observer import Observer
from bci_attention.session.runner import Runner, SoundOf

AFTER_A_PAUSE_S: Final = 1.5
"""The silence between the end of a pause and the next sound."""
_STOP_SIGNALS: Final = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
"""Ctrl-C, a plain kill, a closed terminal and Ctrl-Break. No system has all four."""


class Command(StrEnum):
    """Every command that an operator can type. Each task takes some of them."""

    AGAIN = "/again"
    CALIBRATE = "/calibrate"
    CONTROL = "/control"
    PAUSE = "/pause"
    REPEAT = "/repeat"
    RESUME = "/resume"
    STOP = "/stop"


_PLAYBACK_COMMANDS: Final = (Command.PAUSE, Command.RESUME, Command.REPEAT, Command.STOP)
"""The commands of a session that follows a schedule."""


def typed_lines(requests: Queue[str] | None) -> Iterator[str]:
    """Yield each line that has been typed and not yet read, without waiting for more."""
    while requests:
        try:
            yield requests.get_nowait().strip()
        except Empty:
            return


def parse_command(line: str, allowed: Sequence[Command]) -> Command:
    """Return the command that a line gives, in any letter case and with or without its slash."""
    typed = f"/{line.lower().removeprefix('/')}"
    if typed not in allowed:
        known = [command.value for command in allowed]
        raise InputError(f"There is no command {line:.40}.", choices(typed, known))
    return Command(typed)


class Operator:
    """Pauses, repeats and stops a schedule as the operator asks.

    Parameters
    ----------
    requests : queue.Queue of str or None
        The lines that the operator types. With none, nobody is there and no pause waits.
    observer : Observer
        Is told of pauses, and of commands that cannot be obeyed.
    stop : threading.Event
        Is set when the operator stops the session.

    Attributes
    ----------
    present : bool
        Whether an operator is there.
    repeating : bool
        Whether they have asked for a repeat. The script clears it once it has obeyed.
    """

    def __init__(
        self, requests: Queue[str] | None, observer: Observer, stop: threading.Event
    ) -> None:
        self.present = requests is not None
        self.repeating = self._paused = False
        self._requests, self._observer, self._stop = requests, observer, stop

    def play_blocks(self, runner: Runner, schedule: Schedule, sound_of: SoundOf) -> None:
        """Play every block of a schedule whole, and again if a fault or a pause breaks it off.

        A block that was finished and is then repeated counts both times.
        """
        blocks, steps = split_into_blocks(schedule), schedule
        last_finished: list[Schedule] = []
        while blocks:
            try:
                runner.play(steps, sound_of, on_tick=partial(self.check, runner))
            except TrialAbortedError as aborted:
                done = runner.analysed_count
                last_finished = blocks[:done][-1:] or last_finished
                blocks = blocks[done:]
                # During a rest nothing was cut, so a repeat means the block that has just ended.
                asked_in_a_rest = aborted.cause == "operator" and not runner.cut_short
                if self.repeating and asked_in_a_rest and last_finished:
                    blocks = last_finished + blocks
                    runner.note("A finished trial or calibration was repeated, and counts twice.")
                if blocks:
                    self.wait_to_resume(runner, aborted)
                self.repeating = False
                steps = concatenate_blocks(blocks, runner.elapsed_s + AFTER_A_PAUSE_S)
            else:
                return

    def check(self, runner: Runner) -> None:
        """Read any commands, and raise `TrialAbortedError` if they ask for a pause or a repeat."""
        runner.should_stop_in_fault = self._wants_to_stop
        self._read_commands()
        if (self._paused or self.repeating) and not runner.can_repeat:
            self._paused = self.repeating = False
            self._observer.told("A replay cannot be paused or repeated.")
        if self._paused or self.repeating:
            action = "paused" if self._paused else "asked for a repeat"
            raise TrialAbortedError(f"The operator {action}.", "operator")

    def wait_to_resume(self, runner: Runner, aborted: TrialAbortedError) -> None:
        """Wait for the operator after their own pause, or after a fault in the sound."""
        self._paused |= self.present and aborted.cause == "sound"
        announced = aborted.cause != "operator" or self._paused
        if self._paused:
            by_operator = aborted.cause == "operator"
            why = aborted.reason if by_operator else f"The {aborted.cause} works again."
            self._observer.paused(Message("{} It goes on when you {}.", why, Action.RESUME))
        while self._paused:
            runner.wait()
            self._read_commands()
        if announced:
            self._observer.paused(None)  # No reason means that the session goes on.

    def _wants_to_stop(self) -> bool:
        self._read_commands()
        return self._stop.is_set()

    def _read_commands(self) -> None:
        for line in typed_lines(self._requests):
            try:
                if line in ("", "/"):  # Enter alone ends a pause.
                    command = Command.RESUME
                else:
                    command = parse_command(line.lower(), _PLAYBACK_COMMANDS)
            except InputError as error:
                self._observer.told(error.message)
                continue
            if command is Command.STOP:
                self._stop.set()
            else:
                self._paused = command is Command.PAUSE
                self.repeating |= command is Command.REPEAT


@contextmanager
def stop_on_signals(stop: threading.Event) -> Iterator[None]:
    """Set ``stop`` on Ctrl-C, a plain kill or a closed terminal.

    Only the main thread can handle signals, so in any other this does nothing.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    # Under nohup a closed terminal is meant to be ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        numbers.remove(signal.SIGHUP)
    previous = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
