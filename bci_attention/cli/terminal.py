"""What a person sees while something runs. All of it goes to standard error."""

import os
import sys
import threading
from collections.abc import Mapping
from contextlib import redirect_stdout, suppress
from math import ceil
from queue import Queue
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from bci_attention.errors import InputError
from bci_attention.session.observer import Observer, SessionProgress

_LONGEST_LINE = 10_000


def at_a_keyboard() -> bool:
    """Return whether someone can type here. A job in the background would be stopped if it read."""
    with suppress(OSError, ValueError, AttributeError):
        if not sys.stdin.isatty():
            return False
        return not hasattr(os, "tcgetpgrp") or os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    return False


def _read_line() -> str | None:
    try:
        # The buffered reader's lock, held by a thread that waits for a line, would abort the exit.
        line = getattr(sys.stdin.buffer, "raw", sys.stdin.buffer).readline(_LONGEST_LINE)
    except (OSError, ValueError, AttributeError):
        return None
    with suppress(UnicodeDecodeError):
        return str(line.decode("utf-8-sig")) or None
    return str(line.decode("cp1252", "replace"))


class Keyboard:
    """A keyboard's lines count as they are typed. A pipe's are taken one at a time, when wanted."""

    def __init__(self) -> None:
        self.lines: Queue[str] = Queue()
        self.live = at_a_keyboard()
        self._wanted = threading.Semaphore(0)

    def start(self) -> None:
        """Begin to read."""
        threading.Thread(target=self._read, daemon=True).start()

    def want(self) -> None:
        """Let a pipe's next line through."""
        self._wanted.release()

    def _read(self) -> None:
        while (self.live or self._wanted.acquire()) and (line := _read_line()) is not None:
            self.lines.put(line)
        self.lines.put("/stop")


def clock_time(seconds: float) -> str:
    """Return minutes and seconds."""
    return "{}:{:02d}".format(*divmod(max(0, ceil(seconds)), 60))


class Terminal(Observer):
    """Shows warnings, each once, and a progress bar."""

    def __init__(self) -> None:
        self._console = Console(
            stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True
        )
        self._bar = Progress(
            TextColumn("{task.description:<13}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[left]}", markup=False),
            console=self._console,
            transient=True,
            refresh_per_second=4,
            disable=not self._console.is_terminal,
        )
        self._task = self._bar.add_task("", left="")
        self._said: set[str] = set()
        # Whatever a library or a user's decoder prints must stay out of the results.
        self._redirect = redirect_stdout(sys.stderr)

    def __enter__(self) -> Self:
        self._redirect.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()
        self._redirect.__exit__(None, None, None)

    def say(self, text: str) -> None:
        """Print a line above the bar. A terminal that has gone must not end a session."""
        with suppress(OSError):
            self._console.print(text)

    def show(self, description: str, done: float, total: float, left: str = "") -> None:
        """Move the bar."""
        self._bar.start()
        self._bar.update(
            self._task, description=description, completed=done, total=total, left=left
        )

    def count(self, doing: str, done: int, total: int) -> None:
        """Move the bar by whole items."""
        self.show(doing, done, total, f"{done} of {total}")

    def note(self, text: str) -> None:
        """Print a warning."""
        if text not in self._said:
            self._said.add(text)
            self.say(f"Note: {text}")

    def paused(self, reason: str | None) -> None:
        """Print why it has paused, or that it goes on."""
        self.say(f"Paused: {reason}" if reason else "Going on.")

    def told(self, text: str) -> None:
        """Print a finding."""
        self.say(text)


class SessionTerminal(Terminal):
    """Also shows the current step, the time left and each decision."""

    def __init__(self, *, wait: bool = False, keyboard: Keyboard | None = None) -> None:
        super().__init__()
        self._wait, self._keyboard = wait, keyboard
        self._duration_s = self._left_s = 0.0
        self._progress = SessionProgress()

    def ready(self, summary: str, duration_s: float) -> None:
        """Describe the session, and wait for Enter if asked to."""
        self._duration_s = duration_s
        self.say(f"{summary}\nLength: {clock_time(duration_s)}. Ctrl-C stops, and keeps the data.")
        if self._wait:
            self.say("The marker stream is up. Press Enter to start.")
            if not sys.stdin.readline():
                raise InputError("--wait got no Enter, as there is no keyboard.", "Leave it out.")
        if self._keyboard:
            self.say("Type pause, resume, repeat or stop, and press Enter.")
            self._keyboard.start()

    def agree(self, offer: str) -> bool:
        """Ask whether to go on with an earlier session."""
        self.say(f"{offer}\nGo on with it? Enter for yes, or n for a new session.")
        return not sys.stdin.readline().strip().lower().startswith("n")

    def progress(self, event: str, elapsed_s: float) -> None:
        """Move the bar."""
        done_s = self._progress.done_s(event, elapsed_s)
        self._left_s = self._duration_s - done_s
        self.show(event, done_s, self._duration_s, f"{clock_time(self._left_s)} left")

    def decided(self, number: int, side: str | None, decisions: Mapping[str, str | None]) -> None:
        """Print a trial's decisions."""
        answers = "  ".join(f"{name}: {one or 'undecided':<9}" for name, one in decisions.items())
        left = clock_time(self._left_s)
        self.say(f"Trial {number:>2}  cued {side or 'unknown':<5}  {answers}  {left} left")
