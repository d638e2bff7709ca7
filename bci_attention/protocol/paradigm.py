"""A paradigm's settings. The defaults are those of Souza (2018)."""

from itertools import pairwise
from math import isqrt, log10
from typing import Annotated, Final, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from bci_attention.protocol.events import SIDES, Side

MAX_LEVEL_DB_SPL: Final = 85

CarrierHz = Annotated[float, Field(ge=100, le=16_000)]
ModulatorHz = Annotated[float, Field(ge=10, le=120)]


class Section(BaseModel):
    """A table of a paradigm file."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


def is_prime(number: int) -> bool:
    """Return whether a whole number is prime."""
    return number > 1 and all(number % divisor for divisor in range(2, isqrt(number) + 1))


def nearest_prime_frequency(frequency_hz: float, window_s: float) -> float:
    """Return the nearest frequency with a prime number of cycles in a window.

    Two such frequencies share no low harmonic. A tie goes to the lower prime.
    """
    cycles = frequency_hz * window_s
    # Bertrand's postulate puts a prime below twice any number.
    candidates = sorted(range(2, 2 * int(cycles) + 3), key=lambda count: abs(count - cycles))
    return next(filter(is_prime, candidates)) / window_s


_LEAST_SPACING_HZ: Final = 1.3


class TestTone(NamedTuple):
    """One of the tones that sound together."""

    side: Side
    carrier_hz: float
    modulator_hz: float


class Audiometry(Section):
    """Several tones an ear, at each level in turn. With no levels, the paradigm is not one."""

    levels_db_spl: tuple[Annotated[float, Field(ge=-10, strict=True)], ...] = Field(
        default=(), max_length=20, strict=False
    )
    carriers_hz: tuple[CarrierHz, ...] = Field(
        default=(500.0, 1000.0, 2000.0, 4000.0), min_length=1, max_length=6, strict=False
    )
    left_modulators_hz: tuple[ModulatorHz, ...] = Field(
        default=(81.06, 85.76, 90.46, 95.16), strict=False
    )
    right_modulators_hz: tuple[ModulatorHz, ...] = Field(
        default=(78.71, 83.41, 88.11, 92.81), strict=False
    )
    windows: int = Field(default=560, ge=15, le=3000)
    sweep_windows: int = Field(default=5, ge=1, le=20)
    rest_s: float = Field(default=2.0, ge=1, le=600)
    error_rate: float = Field(default=0.05, ge=0.001, le=0.2)
    method: Literal["default", "published", "uncorrected"] = "default"

    @field_validator(
        "levels_db_spl", "carriers_hz", "left_modulators_hz", "right_modulators_hz", mode="before"
    )
    @classmethod
    def _as_list(cls, value: object) -> object:
        if isinstance(value, str):
            try:
                return [float(part) for part in value.split(",") if part.strip()]
            except ValueError as error:
                raise ValueError("it must be numbers. Write it as [60, 40]") from error
        return [value] if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _can_be_played(self) -> Self:
        if len(set(self.levels_db_spl)) < len(self.levels_db_spl):
            raise ValueError("audiometry.levels_db_spl has a level twice. Keep one")
        most = MAX_LEVEL_DB_SPL - 10 * log10(len(self.carriers_hz))
        if max(self.levels_db_spl, default=0) > most:
            raise ValueError(
                f"together the tones would pass {MAX_LEVEL_DB_SPL} dB SPL, which can harm hearing. "
                f"Keep audiometry.levels_db_spl to {int(most)} or less"
            )
        if any(high < 1.99 * low for low, high in pairwise(sorted(self.carriers_hz))):
            raise ValueError("audiometry.carriers_hz would mask each other. Keep an octave apart")
        counts = {len(self.left_modulators_hz), len(self.right_modulators_hz)}
        if not counts <= {0, len(self.carriers_hz)} or counts == {0}:
            raise ValueError(
                "each of audiometry.carriers_hz needs a modulator in each ear that is tested. "
                "Make the lists equally long, or one ear's empty"
            )
        if min(self.carriers_hz) < 3 * max(self.left_modulators_hz + self.right_modulators_hz):
            raise ValueError("audiometry.carriers_hz must be three times any modulator. Raise it")
        return self

    def tones(self, window_s: float) -> tuple[TestTone, ...]:
        """Return the tones, each modulator moved to whole cycles in a window."""
        ears = (self.left_modulators_hz, self.right_modulators_hz)
        tones = tuple(
            TestTone(side, carrier_hz, round(modulator_hz * window_s) / window_s)
            for side, modulators_hz in zip(SIDES, ears, strict=True)
            for carrier_hz, modulator_hz in zip(self.carriers_hz, modulators_hz, strict=False)
        )
        for low, high in pairwise(sorted(tone.modulator_hz for tone in tones)):
            if high - low < _LEAST_SPACING_HZ:
                raise ValueError(
                    f"two of the audiometry's modulators would play at {low:.2f} and {high:.2f} "
                    f"Hz. Move them at least {_LEAST_SPACING_HZ} Hz apart"
                )
        return tones


PUBLISHED_WINDOW_S: Final = 1024 / 601.5
PUBLISHED_CHANNELS: Final = ("T3", "P3", "F3", "O1", "P4", "O2", "T4", "Pz", "Fz")
THESIS_SETS: Final = {
    "thesis-1": ("Fp1", "C3", "O2"),
    "thesis-2": ("T5", "Fp1", "C3", "P3", "F8", "T6", "Fp2", "C4"),
    "thesis-3": ("F7", "Fp1", "F8", "Fp2", "F4"),
    "thesis-4": ("F7", "Fp1", "P3", "O1", "F8", "T6", "Fp2", "C4"),
}
"""The subsets that won the thesis's search."""
NAMED_SETS: Final = {"default": PUBLISHED_CHANNELS, **THESIS_SETS}
MAX_SOUND_S: Final = 600
MAX_SESSION_S: Final = 4 * 3600
_SHORTEST_PERIOD_S: Final = 0.4

_Seconds = Annotated[float, Field(ge=0, le=MAX_SOUND_S)]
_Windows = Annotated[int, Field(ge=2, le=3000)]


class Ear(Section):
    """One ear's sound. A ``file`` takes the carrier's place."""

    carrier_hz: CarrierHz
    modulator_hz: ModulatorHz
    file: str = Field(default="", max_length=1000)


class LeftTone(Ear):
    """The left ear's tone."""

    carrier_hz: CarrierHz = 500.0
    modulator_hz: ModulatorHz = 32.0


class RightTone(Ear):
    """The right ear's tone."""

    carrier_hz: CarrierHz = 2000.0
    modulator_hz: ModulatorHz = 38.0


class Sound(Section):
    """What both tones share."""

    level_db_spl: float = Field(default=75.0, ge=0)
    depth: float = Field(default=1.0, gt=0, le=1)
    prime_cycles: bool = True
    kind: Literal["am", "fm", "mixed", "noise"] = "am"
    fm_depth: float = Field(default=0.2, gt=0, le=0.5)

    @field_validator("level_db_spl")
    @classmethod
    def _safe(cls, level: float) -> float:
        if level > MAX_LEVEL_DB_SPL:
            raise ValueError(
                f"anything above {MAX_LEVEL_DB_SPL} dB SPL can harm hearing and is refused. "
                f"Use {MAX_LEVEL_DB_SPL} or less"
            )
        return level


class Pulses(Section):
    """Swells of each ear's sound, in opposite phase. A period of 0 means none."""

    period_s: float = Field(default=0.0, ge=0, le=2)
    target_share: float = Field(default=0.15, ge=0, le=0.3)

    @field_validator("period_s")
    @classmethod
    def _leaves_room(cls, period_s: float) -> float:
        if 0 < period_s < _SHORTEST_PERIOD_S:
            raise ValueError(
                f"the two ears' pulses would overlap. Use {_SHORTEST_PERIOD_S} or more, or 0"
            )
        return period_s


class Ask(Section):
    """How a question is answered."""

    windows: int = Field(default=2, ge=2, le=30)
    silence_s: float = Field(default=0.5, ge=0.3, le=10)
    time_limit_s: float = Field(default=60.0, gt=0, le=MAX_SOUND_S)
    error_rate: float = Field(default=0.05, ge=1e-6, le=0.2)


class Calibration(Section):
    """Both tones, with attention on neither."""

    windows: _Windows = 20
    cue_s: _Seconds = 0.0
    rest_s: _Seconds = 0.0
    position: Literal["first", "shuffled"] = "first"


class Trials(Section):
    """A cue, silence, both tones and a rest, repeated."""

    count: int = Field(default=14, ge=1, le=1000)
    cue_s: float = Field(default=1.5, ge=0.5, le=MAX_SOUND_S)
    silence_s: _Seconds = 1.5
    windows: _Windows = 6
    rest_s: _Seconds = 5.0


class Analysis(Section):
    """How the EEG is read."""

    window_s: float = Field(default=PUBLISHED_WINDOW_S, ge=0.2, le=30)
    windows: _Windows = 6
    calibration_windows: _Windows = 20
    channels: tuple[str, ...] = Field(
        default=PUBLISHED_CHANNELS, min_length=1, max_length=512, strict=False
    )
    filter_channels: tuple[str, ...] = Field(default=(), max_length=512, strict=False)
    reference: tuple[str, ...] = Field(default=(), max_length=512, strict=False)

    @field_validator("channels", "filter_channels", "reference", mode="before")
    @classmethod
    def _split(cls, value: object) -> object:
        if isinstance(value, str):
            value = [name.strip() for name in value.replace(";", ",").split(",") if name.strip()]
        if isinstance(value, list) and len(value) == 1:
            return NAMED_SETS.get(str(value[0]).lower(), value)
        return value


class Paradigm(Section):
    """Every setting of one session."""

    format: Literal[1] = 1
    description: str = Field(default="", max_length=500)
    task: str = Field(default="", max_length=100, exclude_if=lambda name: not name)
    sessions: int = Field(default=1, ge=1, le=100)
    left: LeftTone = LeftTone()
    right: RightTone = RightTone()
    sound: Sound = Sound()
    pulses: Pulses = Pulses()
    calibration: Calibration = Calibration()
    trials: Trials = Trials()
    ask: Ask = Ask()
    analysis: Analysis = Analysis()
    audiometry: Audiometry = Audiometry()

    @property
    def modulators_hz(self) -> tuple[float, float]:
        """The left and right modulators, as played and analysed."""
        left, right = self.left.modulator_hz, self.right.modulator_hz
        if not self.sound.prime_cycles:
            return left, right
        window_s = self.analysis.window_s
        return nearest_prime_frequency(left, window_s), nearest_prime_frequency(right, window_s)

    @property
    def calibration_s(self) -> float:
        """How long the calibration plays."""
        return self.calibration.windows * self.analysis.window_s

    @property
    def listening_s(self) -> float:
        """How long both tones play in a trial."""
        return self.trials.windows * self.analysis.window_s

    @property
    def round_s(self) -> float:
        """How long both tones play in one round of a question."""
        return self.ask.windows * self.analysis.window_s

    @property
    def most_rounds(self) -> int:
        """How many rounds fit into a question's time limit."""
        return int(self.ask.time_limit_s / self.round_s + 1e-9)

    @model_validator(mode="after")
    def _tones_can_be_told_apart(self) -> Self:
        left, right = self.modulators_hz
        resolution_hz = 1 / self.analysis.window_s
        if abs(left - right) < 0.999 * resolution_hz:
            raise ValueError(
                f"left.modulator_hz and right.modulator_hz would play at {left:.2f} and "
                f"{right:.2f} Hz, which a window cannot tell apart. Move them further apart"
            )
        for ear, tone, modulator_hz in (("left", self.left, left), ("right", self.right, right)):
            if tone.carrier_hz < 3 * modulator_hz:
                raise ValueError(
                    f"{ear}.carrier_hz is too low to carry {modulator_hz:.2f} Hz. "
                    "Make it at least three times the modulator"
                )
        return self

    @model_validator(mode="after")
    def _fits_the_limits(self) -> Self:
        for key, length_s in (("calibration", self.calibration_s), ("trials", self.listening_s)):
            if length_s > MAX_SOUND_S:
                raise ValueError(
                    f"{key}.windows makes a sound of {length_s:.0f} s, and the limit is "
                    f"{MAX_SOUND_S} s. Use fewer windows"
                )
        trials, calibration = self.trials, self.calibration
        trial_s = trials.cue_s + trials.silence_s + self.listening_s + trials.rest_s
        total_s = calibration.cue_s + self.calibration_s + calibration.rest_s
        total_s += trials.count * trial_s
        remedy = "Lower trials.count or trials.rest_s"
        if self.audiometry.levels_db_spl:  # Its sweeps are played in place of the trials.
            self.audiometry.tones(self.analysis.window_s)  # Refuses tones that are too close.
            level_s = self.audiometry.windows * self.analysis.window_s + self.audiometry.rest_s
            total_s = len(self.audiometry.levels_db_spl) * level_s
            remedy = "Lower audiometry.windows, or test fewer levels"
        if total_s > MAX_SESSION_S:
            raise ValueError(
                f"the session would last {total_s / 3600:.1f} hours, and the limit is "
                f"{MAX_SESSION_S // 3600}. {remedy}"
            )
        return self
