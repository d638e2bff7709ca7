"""The terminal while a command runs: the operator's input, warnings and the progress bar.

Everything here is written to standard error, which leaves standard output to the results.
"""

import os
import sys
import threading
from collections.abc import Mapping
from contextlib import redirect_stdout, suppress
from math import ceil
from queue import Queue
from typing import TYPE_CHECKING, Final, Self

from bci_attention.cli.tables import pack_fields, terminal_width
from bci_attention.errors import InputError
from bci_attention.session.observer import Observer, SessionProgress

if TYPE_CHECKING:
    from rich.progress import Progress

_MAX_LINE_BYTES: Final = 10_000
_BAR_WIDTH: Final = 40
_BAR_TEXT_WIDTH: Final = 34
"""The room that is kept for the words on both sides of the progress bar."""
_DROP_CONTROL_CODES: Final = str.maketrans("", "", "\a\b\v\f\r")
"""The codes that rich drops, so that a line is the same with and without the progress bar."""
_FORCE_TERMINAL: Final = ("FORCE_COLOR", "TTY_COMPATIBLE")
"""The environment variables that can make rich treat a pipe as a terminal."""


def has_keyboard() -> bool:
    """Return whether standard input is a terminal that this process may read.

    A process in the background may not: the shell would suspend it.
    """
    with suppress(OSError, ValueError, AttributeError):
        if not sys.stdin.isatty():
            return False
        return not hasattr(os, "tcgetpgrp") or os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    return False


def _read_line() -> str | None:
    """Return the next line of standard input, or ``None`` at its end."""
    try:
        # Read unbuffered: a thread that waits with the buffer's lock held aborts Python's exit.
        line = getattr(sys.stdin.buffer, "raw", sys.stdin.buffer).readline(_MAX_LINE_BYTES)
    except (OSError, ValueError, AttributeError):
        return None
    with suppress(UnicodeDecodeError):
        return str(line.decode("utf-8-sig")) or None
    return str(line.decode("cp1252", "replace"))


class InputReader:
    """Reads the operator's lines from standard input, in a background thread.

    Lines from a keyboard are queued as they are typed. Lines from a pipe are queued one at a
    time, on request. The end of the input is queued as ``/stop``.

    Attributes
    ----------
    lines : Queue of str
        The lines, for the session to read.
    interactive : bool
        Whether the input is a keyboard.
    """

    def __init__(self) -> None:
        self.lines: Queue[str] = Queue()
        self.interactive = has_keyboard()
        self._line_requested = threading.Semaphore(0)

    def start(self) -> None:
        """Start reading."""
        threading.Thread(target=self._read_lines, daemon=True).start()

    def request_line(self) -> None:
        """Let the next line of a pipe be read."""
        self._line_requested.release()

    def _read_lines(self) -> None:
        while True:
            if not self.interactive:
                self._line_requested.acquire()
            line = _read_line()
            if line is None:
                break
            self.lines.put(line)
        self.lines.put("/stop")


def format_duration(seconds: float) -> str:
    """Return a duration as minutes and seconds, such as ``2:05``, rounded up."""
    minutes, whole_seconds = divmod(max(0, ceil(seconds)), 60)
    return f"{minutes}:{whole_seconds:02d}"


def _make_progress_bar() -> "Progress | None":
    """Return a progress bar with one task, or ``None`` if standard error is not a terminal."""
    is_tty = False
    with suppress(ValueError, AttributeError):
        is_tty = sys.stderr.isatty()
    if not (is_tty or any(name in os.environ for name in _FORCE_TERMINAL)):
        return None
    # Rich takes about 0.1 s to import, which a run with no bar should not pay.
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn
    from rich.table import Column

    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    if not console.is_terminal:
        return None
    bar = Progress(
        TextColumn("{task.description:<13}", markup=False, table_column=Column(overflow="fold")),
        # In a narrow window the bar gives way, and the words fold rather than being cut.
        BarColumn(min(_BAR_WIDTH, max(1, console.width - _BAR_TEXT_WIDTH))),
        TextColumn("{task.fields[remaining]}", markup=False, table_column=Column(overflow="fold")),
        console=console,
        transient=True,
        refresh_per_second=4,
    )
    bar.add_task("", remaining="")
    return bar


class Terminal(Observer):
    """An observer that prints each warning once, and shows a progress bar.

    As a context manager it also redirects standard output to standard error, so that whatever a
    library or a user's decoder prints stays out of the results.
    """

    def __init__(self) -> None:
        self._bar: Progress | None = None
        self._bar_is_prepared = False
        self._printed_notes: set[str] = set()
        self._redirect = redirect_stdout(sys.stderr)

    def __enter__(self) -> Self:
        self._redirect.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()
        self._redirect.__exit__(None, None, None)

    def write_line(self, text: str) -> None:
        """Print a line above the progress bar."""
        with suppress(OSError):  # A terminal that has closed must not end a session.
            if self._bar is not None:
                self._bar.console.print(text)
            elif sys.stderr is not None:
                sys.stderr.write(f"{text.translate(_DROP_CONTROL_CODES).expandtabs()}\n")
                sys.stderr.flush()

    def prepare_bar(self) -> None:
        """Load the progress bar now, rather than when it is first shown."""
        if not self._bar_is_prepared:
            self._bar, self._bar_is_prepared = _make_progress_bar(), True

    def show_progress(
        self, description: str, done: float, total: float, remaining: str = ""
    ) -> None:
        """Update the progress bar. ``remaining`` is the text to its right."""
        self.prepare_bar()
        if self._bar is None:
            return
        self._bar.start()
        (task,) = self._bar.task_ids
        self._bar.update(
            task, description=description, completed=done, total=total, remaining=remaining
        )

    def show_count(self, description: str, done: int, total: int) -> None:
        """Update the progress bar with a count of items."""
        self.show_progress(description, done, total, f"{done} of {total}")

    def note(self, text: str) -> None:
        """Print a warning, unless it has been printed already."""
        if text not in self._printed_notes:
            self._printed_notes.add(text)
            self.write_line(f"Note: {text}")

    def paused(self, reason: str | None) -> None:
        """Print why the session has paused, or that it has resumed."""
        self.write_line(f"Paused: {reason}" if reason else "Going on.")

    def told(self, text: str) -> None:
        """Print a finding."""
        self.write_line(text)


class SessionTerminal(Terminal):
    """A terminal that also shows a session's current event, time left and decisions.

    Parameters
    ----------
    wait : bool
        Whether to wait for Enter before the session starts.
    reader : InputReader, optional
        The source of the operator's commands. It is started with the session.
    """

    def __init__(self, *, wait: bool = False, reader: InputReader | None = None) -> None:
        super().__init__()
        self._wait, self._reader = wait, reader
        self._duration_s = self._remaining_s = 0.0
        self._progress = SessionProgress()
        self.prepare_bar()  # An import in the session's loop would delay it.

    def ready(self, summary: str, duration_s: float) -> None:
        """Describe the session, and wait for Enter if asked to."""
        self._duration_s = duration_s
        self.write_line(
            f"{summary}\nLength: {format_duration(duration_s)}. Ctrl-C stops, and keeps the data."
        )
        if self._wait:
            self.write_line("The marker stream is up. Press Enter to start.")
            if not sys.stdin.readline():
                raise InputError("--wait got no Enter, as there is no keyboard.", "Leave it out.")
        if self._reader:
            self.write_line("Type pause, resume, repeat or stop, and press Enter.")
            self._reader.start()

    def confirm_resume(self, offer: str) -> bool:
        """Ask whether to resume a session that ended early."""
        self.write_line(f"{offer}\nGo on with it? Enter for yes, or n for a new session.")
        return not sys.stdin.readline().strip().lower().startswith("n")

    def progress(self, event: str, elapsed_s: float) -> None:
        """Update the progress bar and the time left."""
        done_s = self._progress.done_s(event, elapsed_s)
        self._remaining_s = self._duration_s - done_s
        self.show_progress(
            event, done_s, self._duration_s, f"{format_duration(self._remaining_s)} left"
        )

    def decided(self, number: int, side: str | None, decisions: Mapping[str, str | None]) -> None:
        """Print a trial's decisions."""
        fields = [
            f"Trial {number:>2}",
            f"cued {side or 'unknown':<5}",
            *(f"{name}: {decision or 'undecided':<9}" for name, decision in decisions.items()),
            f"{format_duration(self._remaining_s)} left",
        ]
        self.write_line(pack_fields(fields, terminal_width(sys.stderr)))
