"""Sound level calibration: from a level in dB SPL to a digital amplitude.

The operator plays a reference tone and measures it in each earphone with a sound level meter.
Other levels are scaled from those readings. Without readings the true level is unknown, so the
sound is kept to a low amplitude that stands for a nominal level.
"""

from dataclasses import dataclass
from math import log10
from typing import Final

from bci_attention.errors import InputError
from bci_attention.messages import Action, Message
from bci_attention.stimuli.tones import Tone, rms_of_unit_tone

UNCALIBRATED_PEAK: Final = 0.05
"""The peak of the loudest fully modulated tone that is played without meter readings."""
NOMINAL_DB_SPL: Final = 75
"""The level that this tone stands for, which is the level used by Souza (2018)."""
_REFERENCE_RMS: Final = UNCALIBRATED_PEAK * rms_of_unit_tone(1)
_PLAUSIBLE_DB_SPL: Final = (30, 130)

REFERENCE_TONE: Final = Tone(1000, 0, 0, _REFERENCE_RMS / rms_of_unit_tone(0))
"""What the meter measures: a steady tone with the power of the uncalibrated sound."""


@dataclass(frozen=True)
class MeterReadings:
    """What a sound level meter showed for the reference tone in each earphone."""

    left_db_spl: float
    right_db_spl: float

    def __post_init__(self) -> None:
        check_reading(self.left_db_spl)
        check_reading(self.right_db_spl)


def check_reading(db_spl: float) -> float:
    """Return a meter reading. Raise `InputError` if it is so far off that it must be mistyped."""
    low, high = _PLAUSIBLE_DB_SPL
    if not low <= db_spl <= high:
        raise InputError(
            f"A meter reading of {db_spl:g} dB SPL is not plausible.",
            f"Measure the reference tone again; it should lie between {low} and {high}.",
        )
    return db_spl


def nominal_level_db_spl(rms: float) -> float:
    """Return the level that a digital RMS stands for when there are no meter readings."""
    return NOMINAL_DB_SPL + 20 * log10(rms / _REFERENCE_RMS)


def amplitudes(
    level_db_spl: float, depth: float, readings: MeterReadings | None
) -> tuple[float, float]:
    """Return the peak amplitudes at which an AM tone has a given level in each ear.

    Parameters
    ----------
    level_db_spl : float
        The level of the tone's RMS.
    depth : float
        Its modulation depth, from 0 to 1.
    readings : MeterReadings or None
        The device's calibration. Without it, a level below `NOMINAL_DB_SPL` still softens the
        sound, but no level makes it louder.

    Returns
    -------
    left, right : float
        The peaks, where 1 is full scale.

    Raises
    ------
    InputError
        If the level would clip.
    """

    def peak(gain_db: float) -> float:
        return float(_REFERENCE_RMS * 10 ** (gain_db / 20) / rms_of_unit_tone(depth))

    if readings is None:
        uncalibrated = peak(min(level_db_spl - NOMINAL_DB_SPL, 0))
        return uncalibrated, uncalibrated
    left = peak(level_db_spl - readings.left_db_spl)
    right = peak(level_db_spl - readings.right_db_spl)
    if max(left, right) > 1:
        max_db_spl = level_db_spl - 20 * log10(max(left, right))
        raise InputError(
            f"{level_db_spl:g} dB SPL would clip: this device reaches {max_db_spl:.1f} dB SPL.",
            Message(
                "Lower sound.level_db_spl, or raise the volume and run {} again.",
                Action.CALIBRATE_LEVEL,
            ),
        )
    return left, right
