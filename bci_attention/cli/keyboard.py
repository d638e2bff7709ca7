"""Lines from standard input, read beside the session so that it never waits for them."""

import os
import sys
import threading
from contextlib import suppress
from queue import Queue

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
