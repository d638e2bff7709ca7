"""How far a session has got, for a bar that does not run on through pauses."""

from bci_attention.protocol.events import is_analysed


class Headway:
    """Takes what ``Observer.progress`` is given."""

    def __init__(self) -> None:
        self._event = ""
        self._kept_s = self._lost_s = 0.0

    def done_s(self, event: str, elapsed_s: float) -> float:
        """Return the elapsed time, less pauses and whatever has to be played again."""
        if event in ("paused", "waiting"):
            self._lost_s = elapsed_s - self._kept_s
        elif event != self._event and is_analysed(self._event):
            self._kept_s = elapsed_s - self._lost_s
        self._event = event
        return elapsed_s - self._lost_s
