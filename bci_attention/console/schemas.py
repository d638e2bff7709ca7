"""The requests that the page can send, and the page's names for the options that they set.

No field is a path or names code to import. The field names are the JSON keys that the scripts in
``static`` use.
"""

from typing import Annotated, Final, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from bci_attention.errors import InputError
from bci_attention.io.questions import parse_question
from bci_attention.messages import Action, Mention, Option, worded
from bci_attention.protocol.events import Side, Word

_ShortText = Annotated[str, Field(max_length=300)]
_LongText = Annotated[str, Field(max_length=5000)]


class _StrictModel(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class NewParticipant(_StrictModel):
    """A participant to enrol."""

    pseudonym: _ShortText
    age: int | None = None
    sex: _ShortText | None = None
    handedness: _ShortText | None = None
    group: _ShortText | None = None


class SetupForm(_StrictModel):
    """The fields of the Set-up view. ``paradigm`` is looked up among those of the data folder."""

    participant: _ShortText = ""
    paradigm: _ShortText = "repetition"
    source: Literal["stream", "simulated"] = "stream"
    stream: _ShortText = ""
    labels: _LongText | None = None
    unit: _ShortText | None = None
    listener: _ShortText = "typical"
    fast: bool = False
    device: _ShortText | None = None
    electrodes: _LongText | None = None
    matched_only: bool = False

    @property
    def simulated(self) -> bool:
        """Whether the EEG comes from the simulated listener."""
        return self.source == "simulated"

    @property
    def decoders(self) -> str | None:
        """The one decoder that the page can choose in place of the paradigm's, if it is chosen."""
        return "matched" if self.matched_only else None


PAGE_WORDING: Final[dict[Option | Action, str]] = {
    Option.CHANNELS: "“Electrodes” under Set-up",
    Option.CONTROLS: "“Control questions first” under Questions",
    Option.DEVICE: "“Sound device” under Set-up (after a search)",
    Option.FAST: "“Fast” under Set-up",
    Option.LABELS: "“Channel names” under Set-up",
    Option.LISTENER: "“Kind of listener” under Set-up",
    Option.NETWORK: "--network to the console's command line",
    Option.PARADIGM: "“Paradigm” under Set-up",
    Option.PARTICIPANT: "“Participant” under Set-up",
    Option.RESUME: "“Go on from where it stopped” (choose “Start afresh”)",
    Option.SIMULATE: "the simulated listener",
    Option.STREAM: "“Stream” under Set-up (after a search)",
    Option.TRAIN: "“Practice” under Questions",
    Option.UNIT: "“Unit” under Set-up",
    Action.ASK_AGAIN: "Press “Ask again”",
    Action.CALIBRATE_LEVEL: "“Level calibration” under Checks",
    Action.RESUME: "press “Go on”",
}
"""What the page calls each option and action. Words in quotes are labels on the page."""

CHECK_WORDING: Final[dict[tuple[str, str], str]] = {
    ("sound", "skipped"): "It is left out for the simulated listener, unless a sound device is "
    "chosen.",
    ("ears", "skipped"): "Use “Left and right” on this page.",
    ("loopback", "skipped"): "It needs a cable, and the command line.",
}
"""The check items whose whole text differs on the page, by topic and status."""


def _word_mention(mention: Mention) -> str:
    subject, value = mention.subject, mention.value
    if subject is Option.DECODERS and value == "matched":
        return "“Use only the matched decoder”"
    if subject is Option.OVERRIDES and value is not None:
        return f"a paradigm file that sets {value}"
    if subject not in PAGE_WORDING:
        return f"{mention.terminal} (needs the command line)"
    if isinstance(subject, Option) and value is not None:
        return f"{PAGE_WORDING[subject]} set to {value}"
    return PAGE_WORDING[subject]


def word_for_page(text: str) -> str:
    """Return a message with its options and actions named as the page names them.

    A plain string is returned as it is. So call this before a `Message` passes through JSON,
    pydantic, an f-string or ``+``, each of which makes a plain string of it.
    """
    return worded(text, _word_mention)


class JobRequest(_StrictModel):
    """A request to start a job. Each kind of job reads only the fields that concern it."""

    kind: Literal[
        "session", "conversation", "preview", "search", "check", "side", "tone", "level", "report"
    ]
    form: SetupForm = SetupForm()
    resume: bool = False
    controls: int = 0
    language: _ShortText = "en"
    train: bool | None = None
    side: Side = "left"
    left_db_spl: float = 0
    right_db_spl: float = 0
    recording: _ShortText = ""

    @property
    def records_session(self) -> bool:
        """Whether the job records a participant's session, with trials or with questions."""
        return self.kind in ("session", "conversation")


class CommandRequest(_StrictModel):
    """An operator command for the running job. ``halt`` stops it without waiting for the sound."""

    job: int
    name: Literal["pause", "resume", "repeat", "stop", "halt", "again", "control", "calibrate"]

    @property
    def asks_question(self) -> bool:
        """Whether the participant will be asked a question."""
        return self.name in ("again", "control")

    @property
    def line(self) -> str:
        """The line that an operator would type for it in the terminal."""
        return f"/{self.name}"


class QuestionRequest(_StrictModel):
    """A carer's question for the running job. ``text`` is empty if they said it aloud."""

    job: int
    name: Literal["question"]
    text: _LongText
    expected: Word | None = None

    @property
    def asks_question(self) -> bool:
        """Whether the participant will be asked a question."""
        return True

    @property
    def line(self) -> str:
        """The line that a carer would type for it. Text that would be a command is refused."""
        text = " ".join(self.text.split())
        if text.startswith(("/", "[")):
            raise InputError(f"A question cannot start with {text[0]}.", "Begin with a word.")
        line = f"{text} [{self.expected}]" if self.expected else text
        if text:
            parse_question(line)  # Raises if the session would refuse it.
        return line.strip()


OperatorRequest = CommandRequest | QuestionRequest
OPERATOR_REQUEST: Final[TypeAdapter[OperatorRequest]] = TypeAdapter(
    Annotated[OperatorRequest, Field(discriminator="name")]
)
