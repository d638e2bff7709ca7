"""Text for users: messages that name an option, and the phrases that many messages share.

One option has three names. The terminal calls it ``--channels``, Python calls it ``channels``,
and the console has a field labelled "Electrodes". A `Message` therefore keeps the options that
it names apart from its other words, so that each front end can word them in its own way.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from enum import Enum
from string import Formatter
from typing import Final, Self

SIGNIFICANCE_LEVEL: Final = 0.05
"""A result is described as shown when its p-value is below this."""


class Option(Enum):
    """An option of the commands, as its Python keyword and its command-line flag."""

    ABOVE = "above", "--above"
    AGE = "age", "--age"
    ALPHA = "alpha", "--alpha"
    BACKGROUND = "background", "--background"
    BETWEEN = "between", "--between"
    BIPOLAR = "bipolar", "--bipolar"
    CHANNELS = "channels", "--channels"
    COLUMN = "column", "--column"
    COMPARISONS = "comparisons", "--comparisons"
    CONDITION = "condition", "--condition"
    CONTRAST = "contrast", "--contrast"
    CONTROLS = "controls", "--controls"
    CRITICAL = "critical", "--critical"
    DATA = "data", "--data"
    DECODER = "decoder", "--decoder"
    DECODERS = "decoders", "--decoder"
    DETECTOR = "detector", "--detector"
    DEVICE = "device", "--device"
    DIFFERENCE = "difference", "--difference"
    DIFFERENCE_SPREAD = "difference_spread", "--difference-spread"
    EARS = "ears", "--ears"
    ERROR_RATE = "error_rate", "--error-rate"
    ESTIMATORS = "estimators", "--estimator"
    EVENT_NAMES = "event_names", "--event"
    EVENTS = "events", "--events"
    FAST = "fast", "--fast"
    FOLDS = "folds", "--folds"
    FREQUENCIES = "frequencies_hz", "--frequency"
    GROUP = "group", "--group"
    HANDEDNESS = "handedness", "--handedness"
    HARMONICS = "harmonics", "--harmonics"
    HIT_RATE = "hit_rate", "--hit-rate"
    LABELS = "labels", "--labels"
    LISTENER = "listener", "--listener"
    LOOPBACK = "loopback", "--loopback"
    LOOPBACK_INPUT = "loopback_input", "--loopback-input"
    METHOD = "method", "--method"
    MODULATORS = "modulators_hz", "--modulators"
    NEIGHBOURS = "neighbours", "--neighbours"
    NETWORK = "network", "--network"
    ORDER = "order", "--order"
    OUT = "out", "--out"
    OVERRIDES = "overrides", "--set"
    PARADIGM = "paradigm", "--paradigm"
    PARTICIPANT = "participant", "--participant"
    PARTICIPANTS = "participants", "--participants"
    PIPELINES = "pipelines", "--pipeline"
    PORT = "port", "--port"
    PULSE_PIPELINES = "pulse_pipelines", "--pulse-pipeline"
    QUESTIONS = "questions", "--questions"
    RATE = "rate_hz", "--rate"
    RECORDS = "records", "--records"
    REFERENCE = "reference", "--reference"
    REPLAY = "replay", "--replay"
    RESAMPLE = "resample", "--resample"
    RESUME = "resume", "--resume"
    RULE = "rule", "--rule"
    SCHEDULER = "scheduler", "--scheduler"
    SECONDS = "seconds", "--seconds"
    SEED = "seed", "--seed"
    SEQUENTIAL = "sequential", "--sequential"
    SESSION = "session", "--session"
    SEX = "sex", "--sex"
    SHUFFLES = "shuffles", "--shuffles"
    SIMULATE = "simulate", "--simulate"
    SIMULATIONS = "simulations", "--simulations"
    SOUND_RATE = "sound_rate_hz", "--sound-rate"
    SPLITS = "splits", "--splits"
    SPREAD = "spread", "--spread"
    START = "start_s", "--start"
    STOP = "stop_s", "--stop"
    STREAM = "stream", "--stream"
    TARGET = "target", "--target"
    TIME_LIMIT = "time_limit_s", "--time-limit"
    TRAIN = "train", "--train"
    TRIALS = "trials", "--trials"
    UNIT = "unit", "--unit"
    VARIABLE = "variable", "--variable"
    WINDOW = "window_s", "--window"
    WINDOWS = "windows", "--windows"

    def __init__(self, keyword: str, flag: str) -> None:
        self.keyword = keyword
        self.flag = flag

    def mention(self) -> "Mention":
        """Return the option as a message names it."""
        return Mention(self, self.flag, f"`{self.keyword}`")

    def set_to(self, typed: object, python: str | None = None) -> "Mention":
        """Return the option with a value, such as ``--rate auto``.

        Parameters
        ----------
        typed : object
            The value as it is typed after the flag.
        python : str, optional
            The value as Python code, where that is not ``repr(typed)``.
        """
        code = repr(typed) if python is None else python
        return Mention(self, f"{self.flag} {typed}", f"`{self.keyword}={code}`", typed)


class Action(Enum):
    """Something that a user can do, as Python and as the terminal word it."""

    ANALYZE = "`analyze()`", "`bci-attention analyze`"
    ASK_AGAIN = "Request /again", "Type /again"
    CALIBRATE_LEVEL = "`set_level()`", "`bci-attention level`"
    COMPARE_ESTIMATOR = "`compare(estimators=...)`", "`compare --estimator`"
    COPY_PARADIGM = "a copy of a file from `paradigms()`", "`bci-attention paradigms NAME --copy`"
    INSPECT = "`inspect()`", "`bci-attention inspect`"
    POWER = "`power()`", "`bci-attention power`"
    RESUME = "request /resume", "resume it"
    SEARCH = "`search()`", "`bci-attention search`"
    STUDY_CARRIERS = "`study('carriers', ...)`", "`bci-attention study carriers`"
    STUDY_DETECTORS = "`study('detectors', ...)`", "`bci-attention study detectors`"
    STUDY_REPETITION = "`study('repetition', ...)`", "`bci-attention study repetition`"
    STUDY_WEEKLY = "`study('weekly', ...)`", "`bci-attention study weekly`"

    def mention(self) -> "Mention":
        """Return the action as a message names it."""
        python, terminal = self.value
        return Mention(self, terminal, python)


@dataclass(frozen=True)
class Mention:
    """One place in a message that names an option or an action.

    Attributes
    ----------
    subject : Option or Action
        What is named.
    terminal, python : str
        How the command line and the Python API word it.
    value : object
        The value that the message suggests for the option, if any.
    """

    subject: Option | Action
    terminal: str
    python: str
    value: object = None


Wording = Callable[[Mention], str]
"""How one front end names options and actions."""


class Message(str):
    """A sentence that names options.

    As a string it has the command line's wording, which is also what reports, JSON and saved
    sessions hold. An f-string or ``+`` makes a plain string of it, so put one message inside
    another by passing it as a value.

    Parameters
    ----------
    template : str
        Text with a ``{}`` for each value, as for `str.format`. It must be our own text: a path,
        or anything else that a user typed, goes in as a value.
    *values : object
        Options, actions, mentions, other messages, or anything that can be formatted.

    Examples
    --------
    >>> message = Message("{} cannot be {:g}.", Option.SEED, -1)
    >>> str(message)
    '--seed cannot be -1.'
    >>> message.worded(in_python)
    '`seed` cannot be -1.'
    """

    parts: tuple[str | Mention, ...]

    def __new__(cls, template: str, *values: object) -> Self:
        """Fill in the template."""
        formatter, remaining = Formatter(), iter(values)
        parts: list[str | Mention] = []
        for literal, field, format_spec, conversion in formatter.parse(template):
            parts.append(literal)
            if field is None:
                continue
            value = next(remaining)
            if isinstance(value, Option | Action):
                parts.append(value.mention())
            elif isinstance(value, Mention):
                parts.append(value)
            elif isinstance(value, Message):
                parts += value.parts
            else:
                parts.append(format(formatter.convert_field(value, conversion), format_spec or ""))
        message = super().__new__(cls, _render(parts, in_terminal))
        message.parts = tuple(parts)
        return message

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        # Messages are sent between processes, and must keep their parts.
        return type(self), ("{}" * len(self.parts), *self.parts)

    @classmethod
    def joined(cls, separator: str, values: Iterable[object]) -> Self:
        """Join values as `str.join` does, keeping the options that they name."""
        parts = [part for value in values for part in (separator, value)][1:]
        return cls("{}" * len(parts), *parts)

    @property
    def options(self) -> tuple[Option, ...]:
        """The options that the message names, in order."""
        subjects = (part.subject for part in self.parts if isinstance(part, Mention))
        return tuple(subject for subject in subjects if isinstance(subject, Option))

    def worded(self, wording: Wording) -> str:
        """Return the text as one front end words it."""
        return _render(self.parts, wording)


def _render(parts: Iterable[str | Mention], wording: Wording) -> str:
    return "".join(wording(part) if isinstance(part, Mention) else part for part in parts)


def in_terminal(mention: Mention) -> str:
    """Word an option as a flag, such as ``--rate auto``."""
    return mention.terminal


def in_python(mention: Mention) -> str:
    """Word an option as a keyword argument, such as ``rate_hz='auto'``."""
    return mention.python


def worded(text: str, wording: Wording) -> str:
    """Return any text as one front end words it. A plain string names no option."""
    return text.worded(wording) if isinstance(text, Message) else text


def listed(names: Iterable[object], conjunction: str = "and") -> str:
    """Join names as a sentence does: ``A, B and C``."""
    words = [str(name) for name in names]
    if len(words) <= 1:
        return words[0] if words else "none"
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}"


def choices(typed: str, known: Iterable[str]) -> str:
    """Return the remedy for a name that is not among the known ones."""
    names = list(known)
    if len(names) == 1:
        return f"Did you mean {names[0]}?"
    close = get_close_matches(typed, names, n=1)
    guess = f"Did you mean {close[0]}? " if close else ""
    return f"{guess}Choose from {listed(names, 'or')}."


def format_p(p_value: float) -> str:
    """Return a p-value as a paper would print it."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"


def rate_with_interval(rate: float, low: float, high: float) -> str:
    """Return a hit rate and its 95% confidence interval, each given from 0 to 1."""
    return f"{rate:.0%} (95% interval {low:.0%} to {high:.0%})"
