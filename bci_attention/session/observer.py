"""Watching a session."""

from collections.abc import Mapping


class Observer:
    """Is told what happens. Subclass it, and override what you want to see.

    Its methods run in the session's own loop, so all but ``ready`` must return quickly.
    """

    def note(self, text: str) -> None:
        """Take a warning."""

    def ready(self, summary: str, duration_s: float) -> None:
        """Take a description of the session, which starts when this returns."""

    def progress(self, event: str, elapsed_s: float) -> None:
        """Take the name of the current event. It is called many times a second."""

    def decided(self, number: int, side: str | None, decisions: Mapping[str, str | None]) -> None:
        """Take a trial's number, from 1, its cued side, and each decoder's answer."""
