"""The kinds of simulated listener."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

from bci_attention.errors import InputError
from bci_attention.messages import choices

OCTAVES_HZ: Final = (250, 500, 1000, 2000, 4000, 8000)
_NORMAL_DB_SPL: Final = (25, 15, 15, 15, 15, 20)


@dataclass(frozen=True)
class Preset:
    """How a listener responds. Gains multiply the response to an ear in the calibration."""

    name: str
    summary: str
    attended_gain: float = 1.0
    ignored_gain: float = 1.0
    pulse_attention: float = 0.0
    """What attention adds to the responses to pulses, as a share of the typical listener's."""
    alpha_shift: float = 0.0
    """The share by which alpha rises at the back of the attended side, and falls at the other."""
    hears: bool = True
    far_side_coherence: float | None = None
    """If set, the far side of the head alone responds, with this MSC in the calibration."""
    ear_gains: tuple[float, float] = (1.0, 1.0)
    drift: float = 0.0
    """The standard deviation of the log of each ear's slowly wandering gain."""
    falls_asleep: bool = False
    thresholds_db_spl: tuple[Sequence[float], Sequence[float]] = (_NORMAL_DB_SPL, _NORMAL_DB_SPL)
    """The left and right ear's, at ``OCTAVES_HZ``. Only an audiometry is faint enough to tell."""


_ALPHA_SHIFT: Final = 0.03
_WEAK: Final = 0.07 / 0.2

PRESETS: Final = {
    preset.name: preset
    for preset in (
        Preset(
            "typical",
            "attention adds 20% to a 0.35 µV response",
            attended_gain=1.2,
            pulse_attention=1.0,
            alpha_shift=_ALPHA_SHIFT,
        ),
        Preset(
            "weak",
            "attention adds 7% to a 0.35 µV response",
            attended_gain=1.07,
            pulse_attention=_WEAK,
            alpha_shift=_WEAK * _ALPHA_SHIFT,
        ),
        Preset("absent", "responds to both tones, and attends to neither"),
        Preset(
            "lopsided", "attends to neither, and the left ear responds less", ear_gains=(0.4, 1)
        ),
        Preset("drifting", "attends to neither, and each ear's response wanders", drift=0.3),
        Preset("drowsy", "attends to neither, and falls asleep", falls_asleep=True),
        Preset(
            "impaired",
            "the right ear's thresholds are 15, 25, 45 and 70 dB SPL from 500 to 4,000 Hz",
            thresholds_db_spl=(_NORMAL_DB_SPL, (25, 15, 25, 45, 70, 80)),
        ),
        Preset("deaf", "no response at all", hears=False),
        Preset(
            "strong",
            "attention multiplies the response by ten, far more than in real people",
            attended_gain=10.0,
            ignored_gain=0.5,
            pulse_attention=3.0,
            far_side_coherence=0.35,
        ),
    )
}


def find_preset(name: str) -> Preset:
    """Return the preset of this name."""
    if name.lower() not in PRESETS:
        raise InputError(f"There is no simulated listener {name}.", choices(name, PRESETS))
    return PRESETS[name.lower()]
