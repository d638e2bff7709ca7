"""The record of how a session was made: its paradigm, seed, devices and software versions.

It is saved in the journal and in the recording's JSON sidecar, under a format version. The names of
the fields are therefore part of the file format.
"""

import platform
from contextlib import suppress
from datetime import datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Final, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from bci_attention.errors import InputError
from bci_attention.io.raw_path import RawPath
from bci_attention.io.sidecars import own_sidecar, read_json
from bci_attention.protocol.events import Word
from bci_attention.protocol.paradigm import Paradigm

FORMAT: Final = 4
"""Formats only add fields: 2 the starting decoder and the questions, 3 audiometry and resuming."""
SIDECAR_KEY: Final = "BCIAttention"
"""The key of the record in a recording's ``*_eeg.json``."""
_PACKAGES: Final = (
    *("bci-attention", "numpy", "scipy", "scikit-learn", "mne", "pybv"),
    *("psychopy", "psychtoolbox", "pylsl", "espeakng-loader"),
)
"""The packages whose versions are saved."""


def _validate_decoder(saved: object) -> object:
    # Every command reads provenance, and few sessions start from a decoder, whose module loads
    # the decoders' numerics.
    from bci_attention.dataset.decoders import SavedDecoder

    return SavedDecoder.model_validate(saved)


if TYPE_CHECKING:
    from bci_attention.dataset.decoders import SavedDecoder

    _StartDecoder = SavedDecoder
else:
    _StartDecoder = Annotated[Any, AfterValidator(_validate_decoder)]


class _FrozenModel(BaseModel):
    # Validators are built on first use, which another lab's recording never comes to.
    model_config = ConfigDict(frozen=True, defer_build=True)


class Source(_FrozenModel):
    """Where a session's EEG came from.

    Attributes
    ----------
    kind : {"stream", "simulation", "replay"}
        An amplifier's LSL stream, the simulated listener, or a recording.
    name : str
        The name of the stream, the listener or the file.
    declared_rate_hz : float
        The sampling rate that it declared, which may not be the true one.
    unit : str
        The unit in which its samples arrived.
    listener : str or None
        The simulated listener's preset, if the responses were simulated.
    """

    kind: Literal["stream", "simulation", "replay"]
    name: str
    declared_rate_hz: float
    unit: str = "uV"
    listener: str | None = None

    @property
    def origin(self) -> str:
        """The kind and any preset. A saved decoder is used only on EEG of the same origin."""
        return f"{self.kind}/{self.listener}" if self.listener else self.kind


class AskedQuestion(_FrozenModel):
    """One question of a conversation.

    Attributes
    ----------
    text : str
        The question, or nothing if the carer spoke it aloud.
    sample : float or None
        The sample at which its event begins, or ``None`` if it was never spoken.
    expected : {"yes", "no"} or None
        The right answer, if it is a control question.
    intended : {"yes", "no"} or None
        What a simulated listener meant to answer.
    answer : {"yes", "no", "unsure"} or None
        The answer that the carer was given.
    """

    text: str
    sample: float | None = None
    expected: Word | None = None
    intended: Word | None = None
    answer: Literal["yes", "no", "unsure"] | None = None


class Playback(_FrozenModel):
    """How the sound was played.

    Attributes
    ----------
    device : str
        The sound device's name.
    rate_hz : int
        Its sampling rate.
    amplitudes : tuple of float
        The left and right ear's peak for one tone at the loudest level, where 1 is full scale.
    level_db_spl : float or None
        That level, or ``None`` if the device has no sound level meter readings.
    meter_readings_db_spl : tuple of float or None
        The meter's readings of the reference tone, left and right.
    level : str
        The level in words: ``"75 dB SPL"``, say, or ``"uncalibrated"``.
    modulators_hz : tuple of float
        Every modulator, as it was played.
    """

    device: str
    rate_hz: int
    amplitudes: tuple[float, float]
    level_db_spl: float | None
    meter_readings_db_spl: tuple[float, float] | None
    level: str
    modulators_hz: tuple[float, ...]


class Provenance(_FrozenModel):
    """Everything that it takes to repeat a session and its analysis.

    Attributes
    ----------
    format : int
        The version of this record's format.
    participant : str
        The participant's BIDS label.
    session : int
        The session's number, from 1.
    started : datetime
        When the recording began.
    paradigm_name : str
        The name of the paradigm or of its file.
    condition : str or None
        The participant's condition, if the paradigm has conditions.
    paradigm : Paradigm
        Every setting, after the condition and any overrides.
    seed : int
        The seed of whatever was drawn at random.
    decoders : tuple of str
        The names of the decoders that ran live.
    source : Source
        Where the EEG came from.
    sound : Playback
        How the sound was played.
    versions : dict of str to str
        The versions of Python and of the packages that shape a session.
    start_decoder : SavedDecoder or None
        What the hybrid decoder started from.
    place : int or None
        The participant's place in their condition, which fixes the order of the trials.
    trials_before : int
        The trials in the earlier parts, if the session was resumed.
    language : str or None
        The language that was spoken, if the session is a conversation.
    questions : tuple of AskedQuestion
        A conversation's questions.
    notes : tuple of str
        The warnings of the live session.
    stopped : str or None
        Why the session ended early, if it did.
    """

    format: Literal[1, 2, 3, 4] = FORMAT
    participant: str
    session: int
    started: datetime
    paradigm_name: str
    condition: str | None
    paradigm: Paradigm
    seed: int
    decoders: tuple[str, ...]
    source: Source
    sound: Playback
    versions: dict[str, str]
    start_decoder: _StartDecoder | None = None
    place: int | None = None
    trials_before: int = 0
    language: str | None = None
    questions: tuple[AskedQuestion, ...] = ()
    notes: tuple[str, ...] = ()
    stopped: str | None = None

    @property
    def start_description(self) -> str:
        """Where the hybrid decoder starts from, in words."""
        if self.start_decoder is None:
            return "new, as no earlier practice went well enough to use"
        if self.start_decoder.participant is None:
            return "starting from other people's"
        return "from this person's earlier practice"


def installed_versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that shape a session."""
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return versions


def parse_provenance(saved: object, source: str) -> Provenance:
    """Validate a saved record.

    Parameters
    ----------
    saved : object
        The record, as parsed from JSON.
    source : str
        The file that it came from, for messages.

    Returns
    -------
    Provenance

    Raises
    ------
    InputError
        If it is damaged, or in a later format than this version reads.
    """
    if isinstance(saved, dict) and saved.get("format", FORMAT) not in range(1, FORMAT + 1):
        raise InputError(
            f"{source} is in format {saved['format']}, and this version reads up to {FORMAT}.",
            "Upgrade bci-attention.",
        )
    try:
        return Provenance.model_validate(saved)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"The session's settings in {source} are damaged at "
            f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}.",
            "Restore the file.",
        ) from error


def read_provenance(path: Path) -> Provenance | None:
    """Return the record in a recording's sidecar, or ``None`` if no session of ours made it."""
    sidecar = own_sidecar(path, "eeg.json")
    content = read_json(sidecar)
    return parse_provenance(content[SIDECAR_KEY], str(sidecar)) if SIDECAR_KEY in content else None


def simulated_listener(path: Path, provenance: Provenance | None) -> str | None:
    """Return the listener's preset, if a recording's responses are known to be simulated.

    A Raw has no provenance, as the user may have changed it since, but it is still simulated.
    """
    if isinstance(path, RawPath):
        return path.snapshot.listener
    return provenance.source.listener if provenance else None


def is_real(path: Path, provenance: Provenance | None) -> bool:
    """Return whether a recording is not known to be a simulated or replayed session."""
    if isinstance(path, RawPath):
        return path.snapshot.is_real
    return provenance is None or provenance.source.kind == "stream"
