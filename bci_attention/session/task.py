"""The interface of a task, which is a kind of session.

A task owns its schedule, its sounds, its analysis and its summary. The runner, the checks, the
analysis of saved recordings and the front ends use only this interface, and so never ask which
task they have. The tasks themselves are in `bci_attention.tasks`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, Self, TypeVar

from threadpoolctl import threadpool_limits

from bci_attention.arrays import FloatArray
from bci_attention.dataset.provenance import Provenance, simulated_listener
from bci_attention.dataset.recordings import SavedRecording
from bci_attention.eeg.recording import Event, Recording
from bci_attention.errors import InputError
from bci_attention.io.readers import identify_participant
from bci_attention.messages import Message, Option
from bci_attention.protocol.events import CALIBRATION
from bci_attention.protocol.paradigm import Paradigm
from bci_attention.protocol.schedule import LEAD_IN_S, Schedule, Step

if TYPE_CHECKING:
    from bci_attention.communication.controls import Answer
    from bci_attention.dataset.decoders import SavedDecoder
    from bci_attention.decoding.base import Decoder
    from bci_attention.decoding.hybrid import HybridModel
    from bci_attention.decoding.pipeline import Outcome
    from bci_attention.detection.audiometry import Threshold
    from bci_attention.session.operator import Operator
    from bci_attention.session.rigs import Setup
    from bci_attention.session.runner import Runner
    from bci_attention.stimuli.level import MeterReadings


@dataclass(frozen=True)
class EegInfo:
    """What is known of a stream or a recording before any sample is analysed.

    Attributes
    ----------
    name : str
        What messages call it.
    channels : sequence of str
        Its channels, in order.
    rate_hz : float
        Its sampling rate.
    bad_channels : collection of str
        Channels that are used only if the paradigm names them.
    trials_before : int
        The trials in the earlier parts of a resumed session.
    """

    name: str
    channels: Sequence[str]
    rate_hz: float
    bad_channels: Collection[str] = ()
    trials_before: int = 0

    @classmethod
    def of_recording(cls, saved: SavedRecording) -> Self:
        """Describe a saved recording."""
        recording = saved.recording
        before = saved.provenance.trials_before if saved.provenance else 0
        return cls(
            saved.path.name, recording.channels, recording.rate_hz, saved.excluded_channels, before
        )


@dataclass(frozen=True, kw_only=True)
class TaskResult(ABC):
    """What a task found in one recording.

    Attributes
    ----------
    path : Path
        The recording.
    provenance : Provenance or None
        How it was made, if one of our sessions made it.
    notes : tuple of str
        Warnings from its analysis.
    report_template : str or None
        The template in `bci_attention.reports` that shows it. The default shows its summary.
    """

    path: Path
    provenance: Provenance | None
    notes: tuple[str, ...] = ()
    report_template: ClassVar[str | None] = "summary.html"

    @abstractmethod
    def summary(self) -> list[str]:
        """Return what was found, as sentences."""

    @abstractmethod
    def to_dict(self) -> dict[str, list[dict[str, Any]]]:
        """Return the items that it adds to each list in the object that ``--json`` prints."""

    def terminal_lines(self, *, one_of_many: bool) -> list[str]:
        """Return what the terminal prints of it."""
        return [self.path.name, *self.summary()] if one_of_many else self.summary()

    @property
    def participant(self) -> str:
        """The participant's BIDS label, or else the file's name."""
        return identify_participant(self.path)[1]

    @property
    def session(self) -> int | None:
        """The session's number, where we recorded it."""
        return self.provenance.session if self.provenance else None

    @property
    def listener(self) -> str | None:
        """The simulated listener's preset, or ``None`` if the responses were not simulated."""
        return simulated_listener(self.path, self.provenance)

    @property
    def answers(self) -> "tuple[Answer, ...]":
        """The answers to any questions that were asked."""
        return ()

    @property
    def thresholds(self) -> "tuple[Threshold, ...]":
        """Any hearing thresholds that were measured."""
        return ()


class Analyzer(ABC):
    """A task's analysis. It is given events in order, by the runner or from a saved recording.

    Attributes
    ----------
    channels : tuple of str
        The electrodes that it reads.
    notes : list of str
        Warnings. The runner shows each as it is added.
    """

    channels: tuple[str, ...]
    notes: list[str]

    @abstractmethod
    def add(self, recording: Recording, event: Event) -> "Sequence[Outcome]":
        """Take a finished event with its EEG, and return any trials that it decides."""

    @abstractmethod
    def result(self, saved: SavedRecording) -> TaskResult:
        """Return what was found. Its notes begin with the analyzer's own."""

    @property
    def learned_model(self) -> "HybridModel | None":
        """What a decoder learned that the participant's next session can start from."""
        return None


class Sounds(Protocol):
    """A task's sounds, ready to play.

    ``amplitudes`` holds each ear's peak for one tone at the loudest level, where 1 is full scale.
    """

    amplitudes: tuple[float, float]

    def of(self, step: Step) -> FloatArray | None:
        """Return a step's samples in shape (n_samples, 2), or ``None`` if it is silent."""


@dataclass(frozen=True)
class SimulationSettings:
    """What a task needs of the simulated listener.

    Attributes
    ----------
    rate_hz : float
        The sampling rate of the synthetic EEG.
    by_octaves : bool
        Whether each octave is heard apart, with a threshold of its own.
    reuse_warning : str
        What to add to the warning that a real background is too short and is used again.
    """

    rate_hz: float = 601.5
    by_octaves: bool = False
    reuse_warning: str = ""


@dataclass(frozen=True)
class Replay:
    """The steps to play over a recording, how far into it to start, and any warnings."""

    schedule: Schedule
    skip_s: float
    notes: list[str]


@dataclass(frozen=True)
class Remainder:
    """The steps that would finish an interrupted session, and how far that session got."""

    schedule: Schedule
    trials_done: int
    trials_planned: int


AnalyzerT = TypeVar("AnalyzerT", bound=Analyzer)
SoundsT = TypeVar("SoundsT", bound=Sounds)


@dataclass(frozen=True)
class LiveSession(Generic[AnalyzerT, SoundsT]):
    """What a task's script has to work with.

    Attributes
    ----------
    setup : Setup
        The open devices, and the steps to play on them.
    analyzer : Analyzer
        The task's analyzer, to which the runner gives each finished event.
    sounds : Sounds
        The task's sounds, prepared for this speaker.
    operator : Operator
        Reads the operator's commands, and can play a schedule as they ask.
    saved_decoder : SavedDecoder or None
        What the decoders start from, if earlier sessions left anything.
    """

    setup: "Setup"
    analyzer: AnalyzerT
    sounds: SoundsT
    operator: "Operator"
    saved_decoder: "SavedDecoder | None"


class Task(ABC, Generic[AnalyzerT, SoundsT]):
    """A kind of session, with one paradigm's settings.

    A new task defines `schedule`, `sounds` and `analyzer`. The other members have defaults.

    Attributes
    ----------
    open_ended : bool
        Whether it goes on until it is ended, rather than to the end of its schedule.
    simulation : SimulationSettings
        What it needs of the simulated listener.
    language : str or None
        The language in which it speaks to the participant, if it speaks.
    """

    open_ended: ClassVar[bool] = False
    simulation: ClassVar[SimulationSettings] = SimulationSettings()
    language: str | None = None

    def __init__(self, paradigm: Paradigm) -> None:
        self.paradigm = paradigm

    # What is played.

    @abstractmethod
    def schedule(self, *, seed: int, place: int, session: int) -> Schedule:
        """Return every step of a session, in order.

        Parameters
        ----------
        seed : int
            Fixes whatever is drawn at random.
        place : int
            The participant's place in their condition, from 0, for counterbalancing.
        session : int
            The session's number, from 1.
        """

    @abstractmethod
    def sounds(self, schedule: Schedule, rate_hz: int, readings: "MeterReadings | None") -> SoundsT:
        """Prepare a schedule's sounds for a device, and refuse any that cannot be played."""

    @property
    def frequencies_hz(self) -> tuple[float, ...]:
        """Every frequency at which a response is looked for."""
        return self.paradigm.modulators_hz

    @property
    def level_db_spl(self) -> float:
        """The level of its loudest tone."""
        return self.paradigm.sound.level_db_spl

    @property
    def steady_event(self) -> str:
        """The name of the events in which all its tones play, which `detect` tests by default."""
        return CALIBRATION

    def moved_frequency(self, index: int, frequency_hz: float) -> dict[str, Any] | None:  # noqa: ARG002
        """Return the settings that move one of `frequencies_hz`, if it can be played there."""
        return None

    # How it is analysed.

    def decoder_names(self, requested: Sequence[str] | None, windows: int | None) -> Sequence[str]:
        """Return the decoders to run, given the user's options. By default there are none."""
        if requested or windows:
            raise InputError(
                "This task has no trials to decode.",
                Message("Leave out {} and {}.", Option.DECODERS, Option.WINDOWS),
            )
        return ()

    def default_decoders(self, saved: SavedRecording) -> Sequence[str]:  # noqa: ARG002
        """Return the decoders for a saved recording, if neither it nor the user names any."""
        return ()

    @abstractmethod
    def analyzer(self, eeg: EegInfo, decoders: "Mapping[str, Decoder]") -> AnalyzerT:
        """Return a new analyzer, and refuse EEG whose channels or rate do not suit."""

    def analyze(self, saved: SavedRecording, decoders: "Mapping[str, Decoder]") -> AnalyzerT:
        """Take a saved recording through an analyzer, as the live session did."""
        analyzer = self.analyzer(EegInfo.of_recording(saved), decoders)
        analyzer.notes[:0] = saved.notes
        with threadpool_limits(1):  # As in a live session, so that sums round alike.
            for event in saved.recording.events:
                if not event.is_bad:
                    analyzer.add(saved.recording.around(event), event)
        return analyzer

    # How it runs.

    def script(self, live: LiveSession[AnalyzerT, SoundsT]) -> "Callable[[Runner], None]":
        """Return what drives the runner. By default the schedule is played block by block.

        This is called before anything is recorded, so it may still refuse the session.
        """
        return lambda runner: live.operator.play_blocks(runner, live.setup.schedule, live.sounds.of)

    def replay(self, saved: SavedRecording, schedule: Schedule) -> Replay:
        """Fit the schedule to a recording that stands in for the amplifier."""
        name, available_s = saved.path.name, saved.recording.duration_s - LEAD_IN_S
        steps = tuple(step for step in schedule if step.end_s <= available_s)
        if not steps:
            raise InputError(f"{name} is shorter than one step.", "Replay a longer recording.")
        return Replay(steps, 0.0, [f"{name} is replayed, so this EEG does not hear these sounds."])

    def remainder(self, earlier: Provenance, events: Sequence[str]) -> Remainder | None:  # noqa: ARG002
        """Return what is left of a session that ended early, given the names of its events.

        By default a session cannot be resumed.
        """
        return None
