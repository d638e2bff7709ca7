"""The callbacks through which a caller follows a session: progress, warnings and decisions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from bci_attention.protocol.events import is_analysed

if TYPE_CHECKING:
    from bci_attention.arrays import FloatArray
    from bci_attention.communication.controls import Answer


class Observer:
    """Callbacks that report what a session or an analysis is doing.

    Subclass it, override the methods that you need, and pass an instance as ``observer``. Every
    method does nothing by default, and the package prints nothing by itself.

    Notes
    -----
    The methods are called from the loop that plays the sound and records the EEG, so all but
    `ready` must return quickly. An exception that one of them raises ends the session, after what
    was recorded has been saved.

    Examples
    --------
    >>> class Printer(Observer):
    ...     def decided(self, number, side, decisions):
    ...         print(number, side, decisions["matched"])
    """

    def note(self, text: str) -> None:
        """Receive a warning.

        Parameters
        ----------
        text : str
            The warning, in whole sentences.
        """

    def ready(self, summary: str, duration_s: float) -> None:
        """Receive a description of the session, which starts when this method returns.

        Parameters
        ----------
        summary : str
            A few lines that name the paradigm, the participant, the EEG and the sound device.
        duration_s : float
            The planned length, in seconds. It is 0 for a conversation, whose length is not known.
        """

    def progress(self, event: str, elapsed_s: float) -> None:
        """Receive the name of the current event, many times a second.

        Parameters
        ----------
        event : str
            An event's name, such as ``"listen/left"``, or else ``"starting"``, ``"paused"`` or
            ``"waiting"``.
        elapsed_s : float
            The time since the session's first step, in seconds, with any pauses.
        """

    def decided(self, number: int, side: str | None, decisions: Mapping[str, str | None]) -> None:
        """Receive the decisions on a trial.

        Parameters
        ----------
        number : int
            The trial's number, from 1.
        side : {"left", "right"} or None
            The cued ear, or ``None`` if there was no cue.
        decisions : mapping of str to {"left", "right"} or None
            The decision of each decoder, by its name. ``None`` means undecided.
        """

    def weighed(self, evidence: float, threshold: float | None) -> None:
        """Receive the evidence after a trial, or after a round of a question.

        Parameters
        ----------
        evidence : float
            For a trial, the log odds that the right ear was attended. For a question, the log odds
            of yes, over its rounds so far.
        threshold : float or None
            For a question, how large the evidence must be to give an answer, if any evidence
            could give one yet. For a trial it is ``None``.
        """

    def received(self, samples_uv: "FloatArray", channels: tuple[str, ...], rate_hz: float) -> None:
        """Receive the newest EEG.

        Parameters
        ----------
        samples_uv : ndarray, shape (n_channels, n_times)
            The samples that have just arrived, in microvolts. Do not change them.
        channels : tuple of str
            The name of each row.
        rate_hz : float
            The sampling rate that the amplifier declares.
        """

    def paused(self, reason: str | None) -> None:
        """Learn that the session has paused, or that it goes on.

        Parameters
        ----------
        reason : str or None
            Why it has paused and what will end the pause, or ``None`` when it goes on.
        """

    def told(self, text: str) -> None:
        """Receive a finding, or a reply to the operator's command.

        Parameters
        ----------
        text : str
            For example, what a calibration, the practice trials, the control questions or one
            level of an audiometry showed.
        """

    def waiting(self, *, paused: bool) -> None:
        """Learn that a conversation is waiting for the carer's next line.

        Parameters
        ----------
        paused : bool
            Whether it waits for the end of a pause, rather than for a question.
        """

    def asking(self, number: int, question: str) -> None:
        """Receive the question that is about to be asked.

        Parameters
        ----------
        number : int
            The question's number, from 1.
        question : str
            Its text, which is empty if the carer spoke it aloud.
        """

    def answered(self, answer: "Answer") -> None:
        """Receive an answer, just before the participant hears it.

        Parameters
        ----------
        answer : Answer
            The question, and whether the EEG said yes or no, or was unsure.
        """


class SessionProgress:
    """Works out how much of a schedule is done, from the arguments of `Observer.progress`."""

    def __init__(self) -> None:
        self._event = ""
        self._completed_s = 0.0  # Up to the end of the last calibration, trial or sweep.
        self._lost_s = 0.0

    def done_s(self, event: str, elapsed_s: float) -> float:
        """Return the elapsed time, less pauses and whatever has to be played again."""
        if event in ("paused", "waiting"):
            self._lost_s = elapsed_s - self._completed_s
        elif event != self._event and is_analysed(self._event):
            self._completed_s = elapsed_s - self._lost_s
        self._event = event
        return elapsed_s - self._lost_s
