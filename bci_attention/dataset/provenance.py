"""How a session was made. It is saved with the recording, under a format version."""

import platform
from contextlib import suppress
from datetime import datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Final, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from bci_attention.dataset.decoders import SavedDecoder
from bci_attention.errors import InputError
from bci_attention.io.sidecars import own_sidecar, read_json
from bci_attention.protocol.events import Word
from bci_attention.protocol.paradigm import Paradigm

FORMAT: Final = 3
"""Each only adds: 2 the starting decoder and the questions; 3 audiometry, resuming."""
_PACKAGES: Final = (
    *("bci-attention", "numpy", "scipy", "scikit-learn", "mne", "pybv"),
    *("psychopy", "psychtoolbox", "pylsl", "espeakng-loader"),
)


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True)


class Source(_Part):
    """Where the EEG came from. ``listener`` names the preset, if responses were simulated."""

    kind: Literal["stream", "simulation", "replay"]
    name: str
    declared_rate_hz: float
    unit: str = "uV"
    listener: str | None = None

    @property
    def origin(self) -> str:
        """What keeps decoders of real, replayed and each kind of simulated EEG apart."""
        return f"{self.kind}/{self.listener}" if self.listener else self.kind


class AskedQuestion(_Part):
    """``intended`` is a simulated listener's answer, and ``answer`` what the carer was given."""

    text: str
    sample: float | None = None
    """Where its event begins. It has none if it was never spoken."""
    expected: Word | None = None
    intended: Word | None = None
    answer: Literal["yes", "no", "unsure"] | None = None


class Playback(_Part):
    """How the sound was played. ``level_db_spl`` is unknown without meter readings."""

    device: str
    rate_hz: int
    amplitudes: tuple[float, float]
    level_db_spl: float | None
    meter_readings_db_spl: tuple[float, float] | None
    level: str
    modulators_hz: tuple[float, ...]


class Provenance(_Part):
    """Everything that it takes to repeat a session and its analysis."""

    format: Literal[1, 2, 3] = FORMAT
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
    start_decoder: SavedDecoder | None = None
    place: int | None = None
    """The participant's place in the condition, which fixes the order."""
    trials_before: int = 0
    """Those of the earlier parts, if the session was resumed."""
    language: str | None = None
    """Set if the session is a conversation."""
    questions: tuple[AskedQuestion, ...] = ()
    notes: tuple[str, ...] = ()
    stopped: str | None = None
    """Why the session ended early, if it did."""

    @property
    def start(self) -> str:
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
    """Check what a file holds."""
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


SIDECAR_KEY: Final = "BCIAttention"


def read_provenance(path: Path) -> Provenance | None:
    """Return how a recording was made, if we made it."""
    sidecar = own_sidecar(path, "eeg.json")
    content = read_json(sidecar)
    return parse_provenance(content[SIDECAR_KEY], str(sidecar)) if SIDECAR_KEY in content else None
