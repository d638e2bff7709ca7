"""The pipe from a job's worker to the console."""

import threading
from contextlib import closing

import numpy as np

from bci_attention.console.ipc import PipeObserver


class StalledConsole:
    def __init__(self):
        self.stalled, self.freed, self.messages = threading.Event(), threading.Event(), []

    def send(self, batch):
        self.stalled.set()
        assert self.freed.wait(60), "the session waited for the console"
        self.messages += batch


def test_a_stalled_console_holds_nothing_up_and_misses_only_old_eeg():
    console = StalledConsole()
    with closing(PipeObserver(console)) as observer:
        observer.note("First.")
        assert console.stalled.wait(60)
        for number in range(20_000):
            observer.received(np.full((1, 1), number), ("Cz",), 200.0)
            observer.progress("rest", number / 200)
            if number % 100 == 0:
                observer.decided(number // 100, "left", {})
        console.freed.set()

    def sent(wanted):
        return [arguments[0] for name, arguments in console.messages if name == wanted]

    assert sent("decided") == list(range(200))
    assert sent("progress") == ["rest"]
    np.testing.assert_array_equal(np.hstack(sent("received")), [np.arange(19_000, 20_000)])
