"""The settings of a session, one class for each table of a paradigm file.

The defaults are those of Souza (2018), and for an audiometry those of Zanotelli. The names of the
fields are keys in paradigm files and in saved sessions. The length of a sound is counted in
analysis windows, of ``analysis.window_s`` each.

A validator raises `ValueError` with a cause, a full stop and a remedy, which `build_paradigm` turns
into an `InputError`.
"""

from itertools import pairwise
from math import isqrt, log10
from typing import Annotated, Final, Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from bci_attention.protocol.events import SIDES, Side

PUBLISHED_WINDOW_S: Final = 1024 / 601.5
"""The analysis window of Souza (2018): 1,024 samples at that amplifier's rate."""
PUBLISHED_CHANNELS: Final = ("T3", "P3", "F3", "O1", "P4", "O2", "T4", "Pz", "Fz")
"""The electrodes of the published attention index."""
THESIS_SETS: Final = {
    "thesis-1": ("Fp1", "C3", "O2"),
    "thesis-2": ("T5", "Fp1", "C3", "P3", "F8", "T6", "Fp2", "C4"),
    "thesis-3": ("F7", "Fp1", "F8", "Fp2", "F4"),
    "thesis-4": ("F7", "Fp1", "P3", "O1", "F8", "T6", "Fp2", "C4"),
}
"""The subsets of electrodes that won the thesis's search."""
NAMED_SETS: Final = {"default": PUBLISHED_CHANNELS, **THESIS_SETS}
"""The names that can stand for a list of electrodes."""

MAX_LEVEL_DB_SPL: Final = 85
"""Anything louder can harm hearing."""
MAX_SOUND_S: Final = 600
"""The longest single sound."""
MAX_SESSION_S: Final = 4 * 3600
"""The longest schedule."""
_MIN_PULSE_PERIOD_S: Final = 0.4
"""With a shorter period, the two ears' pulses would overlap."""
_MIN_MODULATOR_SPACING_HZ: Final = 1.3
"""How far apart an audiometry's modulators must be (Zanotelli)."""

CarrierHz = Annotated[float, Field(ge=100, le=16_000)]
ModulatorHz = Annotated[float, Field(ge=10, le=120)]
_Seconds = Annotated[float, Field(ge=0, le=MAX_SOUND_S)]
MAX_WINDOWS: Final = 3000
"""The largest window count. For an analysis it stands for all that a trial has."""
_Windows = Annotated[int, Field(ge=2, le=MAX_WINDOWS)]


def is_prime(number: int) -> bool:
    """Return whether a whole number is prime."""
    return number > 1 and all(number % divisor for divisor in range(2, isqrt(number) + 1))


def nearest_prime_frequency(frequency_hz: float, window_s: float) -> float:
    """Return the nearest frequency with a prime number of cycles in a window.

    Two such frequencies share no low harmonic (Souza 2018).

    Parameters
    ----------
    frequency_hz : float
        The frequency that is asked for.
    window_s : float
        The length of the analysis window.

    Returns
    -------
    float
        The frequency in Hz. A tie goes to the lower prime.
    """
    cycles = frequency_hz * window_s
    # Bertrand's postulate puts a prime below twice any number.
    candidates = sorted(range(2, 2 * int(cycles) + 3), key=lambda count: abs(count - cycles))
    return next(filter(is_prime, candidates)) / window_s


class Section(BaseModel):
    """A table of a paradigm file."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class Ear(Section):
    """One ear's sound.

    Attributes
    ----------
    carrier_hz : float
        The pitch of the tone.
    modulator_hz : float
        The modulation frequency, at which the ASSR follows the tone. See ``sound.prime_cycles``.
    file : str
        Music or speech to play in place of the carrier, if any.
    """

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
    """What both ears' sounds share.

    Attributes
    ----------
    level_db_spl : float
        The level in each ear.
    depth : float
        The depth of the amplitude modulation, up to 1.
    prime_cycles : bool
        Whether each modulator moves to the nearest prime number of cycles in a window.
    kind : {"am", "fm", "mixed", "noise"}
        A tone that is modulated in amplitude, in frequency or in both, or modulated noise.
    fm_depth : float
        The frequency's swing from peak to peak, as a share of the carrier.
    """

    level_db_spl: float = Field(default=75.0, ge=0)
    depth: float = Field(default=1.0, gt=0, le=1)
    prime_cycles: bool = True
    kind: Literal["am", "fm", "mixed", "noise"] = "am"
    fm_depth: float = Field(default=0.2, gt=0, le=0.5)

    @field_validator("level_db_spl")
    @classmethod
    def _is_safe(cls, level: float) -> float:
        if level > MAX_LEVEL_DB_SPL:
            raise ValueError(
                f"anything above {MAX_LEVEL_DB_SPL} dB SPL can harm hearing and is refused. "
                f"Use {MAX_LEVEL_DB_SPL} or less"
            )
        return level


class Pulses(Section):
    """Brief rises in level, which alternate between the ears and evoke ERPs.

    Attributes
    ----------
    period_s : float
        The time from one pulse to the next in the same ear, or 0 for no pulses.
    target_share : float
        The share of a trial's pulses that are long, for the participant to count.
    """

    period_s: float = Field(default=0.0, ge=0, le=2)
    target_share: float = Field(default=0.15, ge=0, le=0.3)

    @field_validator("period_s")
    @classmethod
    def _pulses_do_not_overlap(cls, period_s: float) -> float:
        if 0 < period_s < _MIN_PULSE_PERIOD_S:
            raise ValueError(
                f"the two ears' pulses would overlap. Use {_MIN_PULSE_PERIOD_S} or more, or 0"
            )
        return period_s


class Ask(Section):
    """The rounds in which a yes/no question is answered.

    Attributes
    ----------
    windows : int
        How long both tones play in a round.
    silence_s : float
        The silence between a round's two words and its tones.
    time_limit_s : float
        How much listening a question gets before its answer is "unsure".
    error_rate : float
        The largest share of questions that get a yes or a no when nobody answers.
    """

    windows: int = Field(default=2, ge=2, le=30)
    silence_s: float = Field(default=0.5, ge=0.3, le=10)
    time_limit_s: float = Field(default=60.0, gt=0, le=MAX_SOUND_S)
    error_rate: float = Field(default=0.05, ge=1e-6, le=0.2)


class Calibration(Section):
    """The baseline, in which both tones play and the participant attends to neither.

    Attributes
    ----------
    windows : int
        How long it plays.
    cue_s, rest_s : float
        A cue in both ears before it, and a rest after it.
    position : {"first", "shuffled"}
        Whether it comes before the trials or among them.
    """

    windows: _Windows = 20
    cue_s: _Seconds = 0.0
    rest_s: _Seconds = 0.0
    position: Literal["first", "shuffled"] = "first"


class Trials(Section):
    """The cued trials. Each is a cue, a silence, both tones and a rest.

    Attributes
    ----------
    count : int
        How many there are.
    cue_s : float
        How long the tone of the ear to attend to plays alone.
    silence_s : float
        The silence after the cue.
    windows : int
        How long both tones play.
    rest_s : float
        The rest before the next cue.
    """

    count: int = Field(default=14, ge=1, le=1000)
    cue_s: float = Field(default=1.5, ge=0.5, le=MAX_SOUND_S)
    silence_s: _Seconds = 1.5
    windows: _Windows = 6
    rest_s: _Seconds = 5.0


class Analysis(Section):
    """How the EEG is analysed.

    Attributes
    ----------
    window_s : float
        The length of an analysis window.
    windows, calibration_windows : int
        How many clean windows are used of a trial, and of the calibration.
    channels : tuple of str
        The electrodes of the attention index.
    filter_channels : tuple of str
        The electrodes of the spatial filters. With none, all good scalp electrodes are used.
    reference : tuple of str
        The electrodes to re-reference to, or ``"average"``. With none, the EEG is as recorded.
    """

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
    def _as_names(cls, value: object) -> object:
        if isinstance(value, str):
            value = [name.strip() for name in value.replace(";", ",").split(",") if name.strip()]
        if isinstance(value, list) and len(value) == 1:
            return NAMED_SETS.get(str(value[0]).lower(), value)
        return value


class AudiometryTone(NamedTuple):
    """One of the tones that an audiometry plays at once."""

    side: Side
    carrier_hz: float
    modulator_hz: float


class Audiometry(Section):
    """An ASSR audiometry, which plays several tones in each ear at once, at each level in turn.

    Attributes
    ----------
    levels_db_spl : tuple of float
        The levels of each tone, in the order played. With none, the paradigm is not an audiometry.
    carriers_hz : tuple of float
        The pitches that are tested, at least an octave apart.
    left_modulators_hz, right_modulators_hz : tuple of float
        One modulator for each carrier, or none for an ear that is not tested.
    windows : int
        The most windows at one level.
    sweep_windows : int
        The windows in one sweep, which is one unbroken sound.
    rest_s : float
        The rest between levels.
    error_rate : float
        The false positive rate of each tone's sequential test.
    method : {"default", "published", "uncorrected"}
        Our sequential test, or the published one with or without a correction for its repeats.
    """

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
        max_level_db_spl = MAX_LEVEL_DB_SPL - 10 * log10(len(self.carriers_hz))
        if max(self.levels_db_spl, default=0) > max_level_db_spl:
            raise ValueError(
                f"together the tones would pass {MAX_LEVEL_DB_SPL} dB SPL, which can harm hearing. "
                f"Keep audiometry.levels_db_spl to {int(max_level_db_spl)} or less"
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

    def tones(self, window_s: float) -> tuple[AudiometryTone, ...]:
        """Return the tones, each modulator moved to whole cycles in a window."""
        ears = (self.left_modulators_hz, self.right_modulators_hz)
        tones = tuple(
            AudiometryTone(side, carrier_hz, round(modulator_hz * window_s) / window_s)
            for side, modulators_hz in zip(SIDES, ears, strict=True)
            for carrier_hz, modulator_hz in zip(self.carriers_hz, modulators_hz, strict=False)
        )
        for low, high in pairwise(sorted(tone.modulator_hz for tone in tones)):
            if high - low < _MIN_MODULATOR_SPACING_HZ:
                raise ValueError(
                    f"two of the audiometry's modulators would play at {low:.2f} and {high:.2f} "
                    f"Hz. Move them at least {_MIN_MODULATOR_SPACING_HZ} Hz apart"
                )
        return tones


class Paradigm(Section):
    """Every setting of one session.

    Attributes
    ----------
    format : int
        The version of the file format.
    description : str
        One line about the paradigm.
    task : str
        The name of a registered task. With none, the other settings decide the task.
    sessions : int
        How many sessions `simulate` gives each participant.
    left, right : Ear
        Each ear's sound.
    sound, pulses, calibration, trials, ask, analysis, audiometry : Section
        The other tables, each described by the class of its name.
    """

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
    def max_rounds(self) -> int:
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
