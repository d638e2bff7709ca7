"""The ``ask`` command, and the terminal in which a carer types yes/no questions."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final

from typer import Option

import bci_attention
from bci_attention.cli import parameters as shared
from bci_attention.cli.output import print_session_and_exit
from bci_attention.cli.parameters import with_file_options
from bci_attention.cli.terminal import InputReader, Terminal, format_duration

if TYPE_CHECKING:
    from bci_attention.communication.controls import Answer


_INSTRUCTIONS: Final = (
    "Type a question, or speak it and press Enter. At any time: /control asks a question with a "
    "known answer, /again repeats the last, /pause, /calibrate, /stop. They act when the "
    "current sound ends."
)
_PHASES: Final = {"calibration": "Calibrating", "cue/left": "Practising", "cue/right": "Practising"}
"""The events that show a calibration or a practice to be under way."""
_TRIALS_PER_LINE: Final = 5
"""During practice, a line is printed after this many trials."""


class ConversationTerminal(Terminal):
    """A terminal with no progress bar, which would overwrite what the carer is typing.

    Parameters
    ----------
    reader : InputReader or None
        The source of the carer's questions and commands. It is started with the session.
    """

    def __init__(self, reader: InputReader | None) -> None:
        super().__init__()
        self._reader = reader
        self._gave_instructions = False
        self._phase = ""

    def ready(self, summary: str, duration_s: float) -> None:
        """Describe the session, and start reading the carer's input."""
        del duration_s
        self.write_line(
            f"{summary}\nAnswers must not decide care. Ctrl-C stops, and keeps the data."
        )
        if self._reader:
            self._reader.start()

    def progress(self, event: str, elapsed_s: float) -> None:
        """Print a line when the calibration or the practice begins."""
        if event == "waiting":
            self._phase = ""
        elif event in _PHASES and _PHASES[event] != self._phase:
            self._phase = _PHASES[event]
            self.write_line(
                f"{self._phase} ({format_duration(elapsed_s)} into the session). Please keep quiet."
            )

    def decided(self, number: int, side: str | None, decisions: Mapping[str, str | None]) -> None:
        """Print how many practice trials are done, every few trials."""
        del side, decisions
        if number % _TRIALS_PER_LINE == 0:
            self.write_line(f"  {number} trials done")

    def waiting(self, *, paused: bool) -> None:
        """Prompt for the carer's next line."""
        if paused:
            self.write_line("Paused. Press Enter to go on, or type /stop.")
        elif self._gave_instructions:
            self.write_line("\nNext question:")
        else:
            self.write_line(f"\n{_INSTRUCTIONS}")
            self._gave_instructions = True
        if self._reader:
            self._reader.request_line()

    def asking(self, number: int, question: str) -> None:
        """Print the question."""
        from bci_attention.communication.controls import SPOKEN_ALOUD

        self.write_line(f"Question {number}: {question or SPOKEN_ALOUD}")

    def answered(self, answer: "Answer") -> None:
        """Print the answer."""
        from bci_attention.communication.controls import answer_line

        self.write_line(f"  {answer_line(answer)}")


@with_file_options()
def ask(
    participant: shared.Participant,
    questions: Annotated[
        str | None,
        Option(
            metavar="FILE|N", help="Ask a file's questions, one a line, or N controls; then end."
        ),
    ] = None,
    controls: Annotated[
        int, Option(metavar="N", help="Begin with N questions whose answers are known; try 6.")
    ] = 0,
    error_rate: Annotated[
        str | None,
        Option(metavar="RATE", help="The most yeses and noes if nobody answers; usually 5%."),
    ] = None,
    time_limit: Annotated[
        float | None, Option(metavar="S", help='Seconds of listening before "unsure"; usually 60.')
    ] = None,
    language: Annotated[str, Option(metavar="en|pt", help="English or Portuguese.")] = "en",
    voice: Annotated[
        Path | None, Option(metavar="DIR", help="Recordings: yes.wav, no.wav, are you cold.wav.")
    ] = None,
    train: Annotated[
        bool | None, Option(help="Practise first; by default, if this person has no decoder.")
    ] = None,
    paradigm: Annotated[str, Option(metavar="NAME", help="A name or a TOML file.")] = "hybrid",
    stream: Annotated[
        str | None, Option(metavar="NAME", help="The LSL stream, if there are several.")
    ] = None,
    simulate: shared.Simulate = False,
    replay: shared.Replay = None,
    fast: shared.Fast = False,
    data: shared.Data = shared.DEFAULT_DATA,
    seed: shared.Seed = 0,
    condition: shared.Condition = None,
    settings: shared.Set = None,
    windows: Annotated[int | None, Option(metavar="M", help="Windows a round; usually 2.")] = None,
    channels: shared.Channels = None,
    device: shared.Device = None,
    network: shared.Network = False,
    listener: Annotated[str | None, shared.LISTENER] = None,
    background: shared.Background = None,
    as_json: shared.Json = False,
    **file_options: Any,
) -> None:
    """Ask yes/no questions, and get yes, no or unsure. Answers must not decide care.

    A question that is followed by its known answer, in square brackets, is a control.
    """
    reader = InputReader()
    reads_input = reader.interactive or questions is None
    count = questions is not None and re.fullmatch(r"[+-]?[0-9]{1,9}", questions.strip())
    with ConversationTerminal(reader if reads_input else None) as terminal:
        if not fast:
            terminal.write_line("Opening the devices, which can take half a minute.")
        results = bci_attention.ask(
            participant=participant,
            questions=int(count[0]) if count else questions,
            controls=controls,
            requests=reader.lines if reads_input else None,
            error_rate=shared.parse_fraction("--error-rate", error_rate),
            time_limit_s=time_limit,
            language=language,
            voice=voice,
            train=train,
            paradigm=paradigm,
            stream=stream,
            simulate=simulate,
            replay=replay,
            fast=fast,
            data=data,
            seed=seed,
            condition=condition,
            overrides=shared.parse_settings(settings),
            windows=windows,
            channels=channels,
            device=device,
            network=network,
            **file_options,
            listener=listener,
            background=background,
            observer=terminal,
        )
    print_session_and_exit(results, as_json=as_json)
