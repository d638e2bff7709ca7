"""All that the page can ask for. No field is a path, or names code to import."""

from typing import Annotated, Final, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from bci_attention.errors import InputError
from bci_attention.io.questions import parse_question
from bci_attention.protocol.events import Side, Word

_Name = Annotated[str, Field(max_length=300)]
_Names = Annotated[str, Field(max_length=5000)]


class _Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Newcomer(_Strict):
    """A participant to add."""

    pseudonym: _Name
    age: int | None = None
    sex: _Name | None = None
    handedness: _Name | None = None
    group: _Name | None = None


class Form(_Strict):
    """The set-up view. ``paradigm`` is looked up among those that the folder offers."""

    participant: _Name = ""
    paradigm: _Name = "repetition"
    source: Literal["stream", "simulated"] = "stream"
    stream: _Name = ""
    labels: _Names | None = None
    unit: _Name | None = None
    listener: _Name = "typical"
    fast: bool = False
    device: _Name | None = None
    electrodes: _Names | None = None
    matched_only: bool = False

    @property
    def simulated(self) -> bool:
        """Whether the EEG is the simulated listener's."""
        return self.source == "simulated"

    @property
    def decoders(self) -> str | None:
        """The one decoder that the page can ask for, in place of the paradigm's."""
        return "matched" if self.matched_only else None


class Order(_Strict):
    """A job to start. Each kind reads the fields that concern it."""

    kind: Literal[
        "session", "conversation", "preview", "search", "check", "side", "tone", "level", "report"
    ]
    form: Form = Form()
    resume: bool = False
    controls: int = 0
    language: _Name = "en"
    train: bool | None = None
    side: Side = "left"
    left_db_spl: float = 0
    right_db_spl: float = 0
    recording: _Name = ""

    @property
    def records(self) -> bool:
        """Whether it is a participant's session, of either kind."""
        return self.kind in ("session", "conversation")


class Command(_Strict):
    """A button pressed for the running job. ``halt`` stops it at once."""

    job: int
    name: Literal["pause", "resume", "repeat", "stop", "halt", "again", "control", "calibrate"]

    @property
    def asks(self) -> bool:
        """Whether it puts a question."""
        return self.name in ("again", "control")

    @property
    def line(self) -> str:
        """What a person would type for it."""
        return f"/{self.name}"


class Question(_Strict):
    """A carer's question. It is empty if they said it aloud."""

    job: int
    name: Literal["question"]
    text: _Names
    expected: Word | None = None

    @property
    def asks(self) -> bool:
        """Whether it puts a question."""
        return True

    @property
    def line(self) -> str:
        """What a person would type for it."""
        text = " ".join(self.text.split())
        if text.startswith(("/", "[")):
            raise InputError(f"A question cannot start with {text[0]}.", "Begin with a word.")
        line = f"{text} [{self.expected}]" if self.expected else text
        if text:
            parse_question(line)
        return line.strip()


REQUEST: Final[TypeAdapter[Command | Question]] = TypeAdapter(
    Annotated[Command | Question, Field(discriminator="name")]
)
