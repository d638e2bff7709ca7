"""The command that asks yes/no questions."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import bci_attention
from bci_attention.cli import parameters as shared
from bci_attention.cli.output import answer_line, finish
from bci_attention.cli.parameters import reads_recordings
from bci_attention.cli.terminal import Keyboard, Terminal, clock_time

if TYPE_CHECKING:
    from bci_attention.communication.controls import Answer


_COMMANDS = (
    "Type a question, or speak it and press Enter. At any time: /control asks a question with a "
    "known answer, /again repeats the last, /pause, /calibrate, /stop. They act when the "
    "current sound ends."
)
_DOING = {"calibration": "Calibrating", "cue/left": "Practising", "cue/right": "Practising"}


class ConversationTerminal(Terminal):
    """Prints plain lines and no moving bar, which would overwrite what the carer is typing."""

    def __init__(self, keyboard: Keyboard | None) -> None:
        super().__init__()
        self._keyboard = keyboard
        self._prompted = False
        self._doing = ""

    def ready(self, summary: str, duration_s: float) -> None:
        """Describe the session, and begin to take what is typed."""
        del duration_s
        self.say(f"{summary}\nAnswers must not decide care. Ctrl-C stops, and keeps the data.")
        if self._keyboard:
            self._keyboard.start()

    def progress(self, event: str, elapsed_s: float) -> None:
        """Say when the calibration or the practice begins."""
        if event == "waiting":
            self._doing = ""
        elif _DOING.get(event, self._doing) != self._doing:
            self._doing = _DOING[event]
            self.say(
                f"{self._doing} ({clock_time(elapsed_s)} into the session). Please keep quiet."
            )

    def decided(self, number: int, side: str | None, decisions: Mapping[str, str | None]) -> None:
        """Show that the practice is moving."""
        del side, decisions
        if number % 5 == 0:
            self.say(f"  {number} trials done")

    def waiting(self, *, paused: bool) -> None:
        """Ask for the next line."""
        usual = "Next question:" if self._prompted else _COMMANDS
        self.say("Paused. Press Enter to go on, or type /stop." if paused else f"\n{usual}")
        self._prompted |= not paused
        if self._keyboard:
            self._keyboard.want()

    def asking(self, number: int, question: str) -> None:
        """Print the question."""
        self.say(f"Question {number}: {question or '(spoken aloud)'}")

    def answered(self, answer: "Answer") -> None:
        """Print the answer."""
        self.say(f"  {answer_line(answer)}")


@reads_recordings()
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
    data: shared.Data = shared.DATA,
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
    **file: Any,
) -> None:
    """Ask yes/no questions, and get yes, no or unsure. Answers must not decide care.

    A question that is followed by its known answer, in square brackets, is a control.
    """
    keyboard = Keyboard()
    reads = keyboard.live or questions is None
    numbered = questions is not None and re.fullmatch(r"[+-]?[0-9]{1,9}", questions.strip())
    with ConversationTerminal(keyboard if reads else None) as terminal:
        if not fast:
            terminal.say("Opening the devices, which can take half a minute.")
        results = bci_attention.ask(
            participant=participant,
            questions=int(numbered[0]) if numbered else questions,
            controls=controls,
            requests=keyboard.lines if reads else None,
            error_rate=shared.share("--error-rate", error_rate),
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
            overrides=shared.overrides(settings),
            windows=windows,
            channels=channels,
            device=device,
            network=network,
            **file,
            listener=listener,
            background=background,
            observer=terminal,
        )
    finish(results, as_json=as_json)
